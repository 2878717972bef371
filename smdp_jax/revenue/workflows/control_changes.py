"""What differs between today's files for the booking system and an earlier run's."""

import csv
from pathlib import Path
from typing import Any

from smdp_jax.base.errors import InputError
from smdp_jax.base.host_types import PathLike
from smdp_jax.revenue.workflows.output_tables import TableRows
from smdp_jax.storage.csv_output import unescape_formula
from smdp_jax.storage.text_files import decode_text, read_bytes

# Each table's file of changes, and the columns that name a row.
CHANGE_TABLES = {
    "controls": ("changes", ("flight", "departure_date")),
    "availability": ("availability_changes", ("flight", "departure_date", "class")),
    "stays": ("stays_changes", ("flight", "arrival_date", "nights")),
}
_LOADED = {"bid_price", "open_classes", "overbooking_level", "min_stay", "closed_to_arrival"}
_LOADED |= {"open", "available", "lowest_fare", "price", "hurdle"}
_MAX_BYTES = 1_000_000_000

Earlier = dict[str, dict[tuple[str, ...], dict[str, str]]]


def read_earlier(folder: PathLike) -> Earlier:
    """By table, each row under the cells that name it."""
    found: Earlier = {}
    for table, (_, keys) in CHANGE_TABLES.items():
        path = Path(folder, f"{table}.csv")
        if table != "controls" and not path.exists():
            continue
        if not path.is_file():
            raise InputError(
                f"--since {folder} has no controls.csv: give the --out of an earlier run"
            )
        rows = csv.DictReader(
            decode_text(read_bytes(path, _MAX_BYTES), str(path)).splitlines(True), restval=""
        )
        if not set(keys) <= set(rows.fieldnames or ()):
            raise InputError(
                f"{path} is not as `controls` wrote it: give --since an untouched folder"
            )
        cells = ({name: unescape_formula(row[name]) for name in row if name} for row in rows)
        found[table] = {tuple(row[key] for key in keys): row for row in cells}
    return found


def changes(earlier: Earlier, tables: dict[str, TableRows]) -> dict[str, TableRows]:
    """For each table, today's rows that are new or differ, and then those that went."""
    found = {}
    for table, rows in tables.items():
        (name, keys), before, listed = CHANGE_TABLES[table], dict(earlier.get(table, {})), []
        for row in rows:
            old = before.pop(tuple(str(row[key]) for key in keys), None)
            differing = [x for x in row if old is None or not _same(old.get(x), row[x])]
            if differing:
                moved = "|".join(x for x in differing if x in _LOADED)
                listed.append(row | {"change": "changed" if old else "added", "reload": moved})
        blank = dict.fromkeys(rows[0] if rows else ())
        gone = (
            {key: int(x) if key == "nights" else x for key, x in zip(keys, cells, strict=True)}
            for cells in before
        )
        found[name] = listed + [blank | x | {"change": "removed", "reload": ""} for x in gone]
    return found


def _same(text: str | None, value: Any) -> bool:
    return text == ("" if value is None else str(value))
