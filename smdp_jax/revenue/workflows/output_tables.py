"""How a workflow's result presents itself: as rows, as a data frame, and as a short summary.

This module loads no JAX.
"""

import importlib.util
from collections.abc import Iterable, Sequence, Sized
from typing import Literal, TypeAlias

import numpy as np
from numpy.typing import NDArray

from smdp_jax.base.argument_checks import check_choice
from smdp_jax.base.errors import InputError
from smdp_jax.base.host_types import FloatArray, Foreign, Json, JsonObject
from smdp_jax.base.phrases import format_count

TableRows: TypeAlias = list[JsonObject]
"""A table as `--json` lists it: a dict for each row, with the same keys in the same order."""

OutputColumn: TypeAlias = NDArray[np.generic] | Sequence[Json]
"""One value for each row of a table."""

COUNT_DECIMALS = 3  # of expected counts, such as the requests to come

_BACKENDS: tuple[Literal["pandas", "polars", "pyarrow"], ...] = ("pandas", "polars", "pyarrow")


class HeadedRows(list[JsonObject]):
    """Rows that know their columns, so that a table has them even when it is empty."""

    def __init__(self, header: Iterable[str], rows: Iterable[JsonObject] = ()) -> None:
        super().__init__(rows)
        self.header = list(header)


def header_of(rows: TableRows) -> list[str]:
    """Return the names of a table's columns."""
    return list(rows[0]) if rows else rows.header if isinstance(rows, HeadedRows) else []


class TabularResult:
    """A result whose tables can be written as CSV files, or returned as data frames."""

    def tables(self) -> dict[str, TableRows]:
        """Return the rows that `--out` writes, by the name of their file."""
        raise NotImplementedError

    def frame(self, table: str | None = None, backend: str | None = None) -> Foreign:
        """Return one of the `tables` as a data frame.

        Args:
            table: The name of the table. By default the first.
            backend: "pandas", "polars" or "pyarrow". By default the first that is installed.

        Raises:
            InputError: If there is no such table, or the library is not installed.
        """
        tables = self.tables()
        table = table or next(iter(tables))
        check_choice("table", table, tables)
        return rows_as_frame(tables[table], backend)


def rows_as_frame(rows: TableRows, backend: str | None) -> Foreign:
    """Return rows as a data frame of the named library, or else of the first that is installed."""
    import narwhals  # only those who ask for a frame wait for it to load

    if backend:
        check_choice("backend", backend, _BACKENDS)
    wanted = [name for name in _BACKENDS if name == backend or not backend]
    installed = [name for name in wanted if importlib.util.find_spec(name)]
    if not installed:
        raise InputError(f"a frame needs {' or '.join(wanted)}: install it with pip")
    columns = {name: [row[name] for row in rows] for name in header_of(rows)}
    return narwhals.from_dict(columns, backend=installed[0]).to_native()


def rows_from_columns(columns: dict[str, OutputColumn]) -> TableRows:
    """Turn columns of one length into rows of plain Python values."""
    lists = [each.tolist() if isinstance(each, np.ndarray) else each for each in columns.values()]
    rows = zip(*lists, strict=True)
    return HeadedRows(columns, (dict(zip(columns, row, strict=True)) for row in rows))


def round_or_none(values: FloatArray, decimals: int) -> NDArray[np.object_]:
    """Round an array, and put None in place of NaN, which JSON does not have."""
    return np.where(np.isnan(values), np.array(None), values.round(decimals))


def round_significant(number: float, digits: int) -> float:
    """Round a number to so many significant digits."""
    return float(f"{number:.{digits}g}")


def format_summary(headline: str, *details: str) -> str:
    """Return a result's `repr`: a headline, and below it those details that are not empty."""
    return "\n  ".join([headline, *filter(None, details)])


def format_notes(assumptions: Sized, warnings: Sized) -> str:
    """Return the line of a summary that points to a result's `assumptions` and `warnings`."""
    assumed = format_count(len(assumptions), "assumption")
    return f"{assumed} and {format_count(len(warnings), 'warning')}"
