"""The folder that `--since` names: the tables of an earlier run of `controls`, read once.

Any release may have written it, so a later one must do without the columns that it has added since.
"""

import csv
import dataclasses
import functools
import math
from collections.abc import Iterable
from pathlib import Path
from typing import TypeAlias

import numpy as np

from smdp_jax.base.errors import InputError, warn
from smdp_jax.base.host_types import FloatArray, PathLike
from smdp_jax.storage.csv_output import unescape_formula
from smdp_jax.storage.file_sets import is_half_replaced
from smdp_jax.storage.text_files import decode_text, read_bytes

RULES_TABLE = "rules_in_force"
# For each table that a later run reads, the columns that together name a row.
KEY_COLUMNS = {
    "controls": ("flight", "departure_date"),
    "availability": ("flight", "departure_date", "class"),
    "stays": ("flight", "arrival_date", "nights"),
    "od_availability": ("itinerary", "departure_date", "class"),
    RULES_TABLE: ("flight", "departure_date", "class"),
}

RowKey: TypeAlias = tuple[str, ...]
EarlierRows: TypeAlias = dict[RowKey, dict[str, str]]
"""The rows of a CSV file as text, each under the cells of its key columns."""

_MAX_BYTES = 1_000_000_000  # of one file, which is read into memory whole


@dataclasses.dataclass(frozen=True)
class EarlierRun:
    """What `controls --out` wrote into a folder."""

    folder: PathLike

    @classmethod
    def of(cls, folder: PathLike | None) -> "EarlierRun | None":
        """Return the run of the option `since`, if that is given."""
        return None if folder is None else cls(folder)

    @functools.cached_property
    def tables(self) -> dict[str, EarlierRows]:
        """The tables that it has, by name.

        Raises:
            InputError: If the folder has no controls.csv, a file lacks its key columns, or the
                files are not all of one run.
        """
        if not self._path("controls").is_file():
            raise InputError(
                f"--since {self.folder} has no controls.csv: give the --out of an earlier run"
            )
        tables = {name: self._read(name) for name in KEY_COLUMNS if self._path(name).is_file()}
        self._check_one_run(tables)
        return tables

    def check(self) -> None:
        """Read the tables now, so that a fault in them shows at once."""
        _ = self.tables

    def numbers(self, table: str, column: str, keys: Iterable[RowKey]) -> FloatArray:
        """Return a column's number in each of some rows, or NaN where there is none."""
        rows = self.tables.get(table, {})
        texts = [rows.get(key, {}).get(column, "") for key in keys]
        numbers = {text: _parse_number(text) for text in dict.fromkeys(texts)}
        if faulty := [text for text, number in numbers.items() if text and math.isnan(number)]:
            warn(
                f"{self._path(table)} has {faulty[0][:40]!r} under {column!r}, which is not a "
                "number and counts as unknown: keep the files as `controls` wrote them"
            )
        return np.array([numbers[text] for text in texts])

    def public_rates(self, keys: list[RowKey], class_name: str) -> FloatArray:
        """Return a class's rate on each resource: as the public one, or else as its own price."""
        rows = self.tables["controls"]
        was_public = [rows.get(key, {}).get("public_class") == class_name for key in keys]
        own = self.numbers("availability", "price", ((*key, class_name) for key in keys))
        return np.where(was_public, self.numbers("controls", "public_rate", keys), own)

    def _path(self, table: str) -> Path:
        return Path(self.folder, f"{table}.csv")

    def _read(self, table: str) -> EarlierRows:
        path, key_columns = self._path(table), KEY_COLUMNS[table]
        text = decode_text(read_bytes(path, _MAX_BYTES), str(path))
        reader = csv.DictReader(text.splitlines(keepends=True), restval="")
        if not set(key_columns) <= set(reader.fieldnames or ()):
            raise InputError(
                f"{path} is not as `controls` wrote it: give --since a folder whose files have not "
                "been edited"
            )
        rows: Iterable[dict[str, str]] = reader
        if "'" in text:
            rows = (
                {name: unescape_formula(x) for name, x in row.items() if name} for row in reader
            )
        return {tuple(row[column] for column in key_columns): row for row in rows}

    def _check_one_run(self, tables: dict[str, EarlierRows]) -> None:
        """Refuse files of different runs, since nobody can say which the system has loaded."""
        days = {
            f"{name}.csv": day
            for name, rows in tables.items()
            if (day := next(iter(rows.values()), {}).get("as_of"))
        }
        if len(set(days.values())) > 1:
            evidence = ", ".join(f"{file} is as of {day}" for file, day in days.items())
        elif is_half_replaced(self._path("controls")):
            evidence = "the last was stopped as it replaced them"
        else:
            return
        raise InputError(
            f"--since {self.folder} holds files of different runs ({evidence}): run once without "
            "--since, and load the whole files"
        )


def _parse_number(text: str) -> float:
    try:
        number = float(text)
    except ValueError:
        return math.nan
    return number if math.isfinite(number) else math.nan


def row_keys(flights: np.ndarray, dates: np.ndarray) -> list[RowKey]:
    """Return the key in controls.csv of each resource, from its name and its date."""
    return list(
        zip(flights.tolist(), dates.astype("datetime64[D]").astype(str).tolist(), strict=True)
    )
