"""What differs between today's files for the booking system and those of an earlier run.

For each table of `controls` there is a table of changes. It has the rows that are new or differ,
and the name of each that has gone, so applying it to the old file gives the new one.
"""

import csv
from collections.abc import Collection
from pathlib import Path
from typing import NamedTuple, TypeAlias

from smdp_jax.base.errors import InputError
from smdp_jax.base.host_types import Json, JsonObject, PathLike
from smdp_jax.revenue.workflows.output_tables import TableRows
from smdp_jax.storage.csv_output import unescape_formula
from smdp_jax.storage.file_sets import is_half_replaced
from smdp_jax.storage.text_files import decode_text, read_bytes


class ChangeTable(NamedTuple):
    """How the changes to one table are listed."""

    file_name: str  # without ".csv"
    key_columns: tuple[str, ...]  # those that together name a row


CHANGE_TABLES = {
    "controls": ChangeTable("changes", ("flight", "departure_date")),
    "availability": ChangeTable("availability_changes", ("flight", "departure_date", "class")),
    "stays": ChangeTable("stays_changes", ("flight", "arrival_date", "nights")),
}

EarlierRows: TypeAlias = dict[tuple[str, ...], dict[str, str]]
"""The rows of a CSV file as text, each under the cells of its key columns."""

_MAX_BYTES = 1_000_000_000  # of one file, which is read into memory whole


def read_earlier_tables(folder: PathLike) -> dict[str, EarlierRows]:
    """Read the tables that `controls --out` wrote into a folder, by name.

    Raises:
        InputError: If the folder has no controls.csv, a file lacks its key columns, or the files
            are not all of one run.
    """
    tables = {}
    for name, change_table in CHANGE_TABLES.items():
        path = Path(folder, f"{name}.csv")
        if name != "controls" and not path.exists():
            continue
        if not path.is_file():
            raise InputError(
                f"--since {folder} has no controls.csv: give the --out of an earlier run"
            )
        tables[name] = _read_rows(path, change_table.key_columns)
    _check_one_run(folder, tables)
    return tables


def _check_one_run(folder: PathLike, tables: dict[str, EarlierRows]) -> None:
    """Refuse files of different runs, since nobody can say which of them the system has loaded."""
    days = {
        f"{name}.csv": day
        for name, rows in tables.items()
        if (day := next(iter(rows.values()), {}).get("as_of"))
    }
    if len(set(days.values())) > 1:
        evidence = ", ".join(f"{file} is as of {day}" for file, day in days.items())
    elif is_half_replaced(Path(folder, "controls.csv")):
        evidence = "the last was stopped as it replaced them"
    else:
        return
    raise InputError(
        f"--since {folder} holds files of different runs ({evidence}): run once without --since, "
        "and load the whole files"
    )


def _read_rows(path: Path, key_columns: tuple[str, ...]) -> EarlierRows:
    text = decode_text(read_bytes(path, _MAX_BYTES), str(path))
    reader = csv.DictReader(text.splitlines(keepends=True), restval="")
    if not set(key_columns) <= set(reader.fieldnames or ()):
        raise InputError(
            f"{path} is not as `controls` wrote it: give --since a folder whose files have not "
            "been edited"
        )
    rows = ({name: unescape_formula(cell) for name, cell in row.items() if name} for row in reader)
    return {tuple(row[column] for column in key_columns): row for row in rows}


def list_changes(
    earlier: dict[str, EarlierRows], tables: dict[str, TableRows], loaded: Collection[str]
) -> dict[str, TableRows]:
    """Compare today's tables with the earlier ones.

    Args:
        earlier: From `read_earlier_tables`.
        tables: Today's, by the same names.
        loaded: The columns that a booking system loads.

    Returns:
        Each table of changes, by the name of its file. A row gains `change`, which is "added",
        "changed" or "removed", and `reload`, which lists the `loaded` columns that moved.
    """
    changes = {}
    for name, rows in tables.items():
        file_name, key_columns = CHANGE_TABLES[name]
        changes[file_name] = _compare_rows(earlier.get(name, {}), rows, key_columns, loaded)
    return changes


def _compare_rows(
    earlier: EarlierRows, rows: TableRows, key_columns: tuple[str, ...], loaded: Collection[str]
) -> TableRows:
    """Return today's rows that are new or differ, and then those that have gone."""
    unmatched, changes = dict(earlier), []
    for row in rows:
        old = unmatched.pop(tuple(str(row[column]) for column in key_columns), {})
        differing = [column for column in row if old.get(column) != _as_text(row[column])]
        if differing:
            reload = "|".join(column for column in differing if column in loaded)
            changes.append(row | {"change": "changed" if old else "added", "reload": reload})

    blank_row = dict.fromkeys(rows[0] if rows else ())
    for key in unmatched:
        name: JsonObject = dict(zip(key_columns, key, strict=True))
        if "nights" in name:  # a number in today's rows, and a column must have one type
            name["nights"] = int(name["nights"])
        changes.append(blank_row | name | {"change": "removed", "reload": ""})
    return changes


def _as_text(value: Json) -> str:
    """Return a value as the CSV file holds it."""
    return "" if value is None else str(value)
