"""What differs between today's files for the booking system and those of an earlier run.

For each table of `controls` there is a table of changes. It has the rows that are new or differ,
and the name of each that has gone, so applying it to the old file gives the new one.
"""

from collections.abc import Collection

from smdp_jax.base.host_types import Json, JsonObject
from smdp_jax.revenue.workflows.earlier_run import KEY_COLUMNS, EarlierRows, EarlierRun
from smdp_jax.revenue.workflows.output_tables import HeadedRows, TableRows, header_of

# For each table that a booking system loads, the name of its table of changes.
CHANGE_TABLES = {
    "controls": "changes",
    "availability": "availability_changes",
    "stays": "stays_changes",
    "od_availability": "od_availability_changes",
}


def list_changes(
    earlier: EarlierRun, tables: dict[str, TableRows], loaded: Collection[str]
) -> dict[str, TableRows]:
    """Compare today's tables with the earlier ones.

    Args:
        earlier: The run to compare with.
        tables: Today's, by name.
        loaded: The columns that a booking system loads.

    Returns:
        Each table of changes, by the name of its file. A row gains `change`, which is "added",
        "changed" or "removed", and `reload`, which lists the `loaded` columns that moved.
    """
    return {
        changes: _compare_rows(
            earlier.tables.get(name, {}), tables[name], KEY_COLUMNS[name], loaded
        )
        for name, changes in CHANGE_TABLES.items()
        if name in tables
    }


def _compare_rows(
    earlier: EarlierRows, rows: TableRows, key_columns: tuple[str, ...], loaded: Collection[str]
) -> TableRows:
    """Return today's rows that are new or differ, and then those that have gone."""
    unmatched, changes = dict(earlier), HeadedRows([*header_of(rows), "change", "reload"])
    for row in rows:
        old = unmatched.pop(tuple(str(row[column]) for column in key_columns), {})
        differing = [column for column in row if old.get(column) != _as_text(row[column])]
        if differing:
            moved = (column for column in differing if not _is_reordered(column, old, row))
            reload = "|".join(column for column in moved if column in loaded)
            changes.append(row | {"change": "changed" if old else "added", "reload": reload})

    blank_row = dict.fromkeys(header_of(rows))
    for key in unmatched:
        name: JsonObject = dict(zip(key_columns, key, strict=True))
        if "nights" in name:  # a number in today's rows, and a column must have one type
            name["nights"] = int(name["nights"])
        changes.append(blank_row | name | {"change": "removed", "reload": ""})
    return changes


def _is_reordered(column: str, old: dict[str, str], new: JsonObject) -> bool:
    """Whether a cell lists the same open classes as before, which swap places as fares move."""
    if column != "open_classes" or column not in old:
        return False
    return sorted(old[column].split("|")) == sorted(new[column].split("|"))


def _as_text(value: Json) -> str:
    """Return a value as the CSV file holds it."""
    return "" if value is None else str(value)
