"""The tables of a result: as lists of entries, and as data frames."""

import importlib.util
from typing import Any

import numpy as np

from smdp_jax.base.argument_checks import check_choice
from smdp_jax.base.errors import InputError

TableRows = list[dict[str, Any]]
_BACKENDS = ("pandas", "polars", "pyarrow")


class TabularResult:
    def tables(self) -> dict[str, TableRows]:
        """By name, the rows that `--out` writes."""
        raise NotImplementedError

    def frame(self, table: str | None = None, backend: str | None = None) -> Any:
        """One of `tables`, by default the first, for "pandas", "polars" or "pyarrow".

        By default it is for the first of those that is installed.
        """
        return as_frame(self.tables(), table, backend)


def as_frame(tables: dict[str, TableRows], table: str | None, backend: str | None) -> Any:
    import narwhals as nw

    check_choice("table", table := table or next(iter(tables)), tables)
    check_choice("backend", backend or _BACKENDS[0], _BACKENDS)
    wanted = [backend] if backend else _BACKENDS
    installed: list[Any] = [name for name in wanted if importlib.util.find_spec(name)]
    if not installed:
        raise InputError(f"a frame needs {' or '.join(wanted)}: install it with pip")
    rows = tables[table]
    columns = {name: [row[name] for row in rows] for name in (rows[0] if rows else ())}
    return nw.from_dict(columns, backend=installed[0]).to_native()


def entries(**columns: np.ndarray | list[Any]) -> TableRows:
    lists = (x.tolist() if isinstance(x, np.ndarray) else x for x in columns.values())
    return [dict(zip(columns, row, strict=True)) for row in zip(*lists, strict=True)]


def or_none(values: np.ndarray, decimals: int) -> list[Any]:
    """Rounded, and with None for NaN."""
    return np.where(np.isnan(values), np.array(None), values.round(decimals)).tolist()
