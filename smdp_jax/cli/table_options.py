"""The flags of every command that reads a table, and a fare table in place of a scenario."""

import warnings
from pathlib import Path
from typing import Annotated, Any

import typer

from smdp_jax.airline.scenario import Scenario
from smdp_jax.core.errors import InputError, InputWarning
from smdp_jax.files.fare_table import read_fare_table
from smdp_jax.files.scenario_file import load_scenario
from smdp_jax.files.table import TableFormat

TABLE_SUFFIXES = (".csv", ".tsv", ".tab", ".xlsx", ".xlsm", ".xls")
DEFAULT_HORIZON_DAYS = 100.0


def table_flag(*names: str, metavar: str, help: str) -> Any:
    return typer.Option(*names, metavar=metavar, help=help, rich_help_panel="Reading the table")


Columns = Annotated[
    list[str] | None,
    table_flag(
        "--column",
        metavar="OURS=THEIRS",
        help="Your header for one of our columns; nothing after = leaves it unread. Repeatable.",
    ),
]
Encoding = Annotated[
    str | None, table_flag("--encoding", metavar="NAME", help="The code page, such as cp1250.")
]
Decimal = Annotated[
    str | None,
    table_flag("--decimal", metavar="point|comma", help="The decimal mark, if 1.050 is unclear."),
]
DateOrder = Annotated[
    str | None,
    table_flag("--date-order", metavar="dmy|mdy|ymd", help="For dates such as 01/02/2024."),
]
Sheet = Annotated[
    str | None, table_flag("--sheet", metavar="NAME", help="The workbook's sheet to read.")
]
Statuses = Annotated[
    list[str] | None,
    table_flag(
        "--status",
        metavar="WORD=FATE",
        help="What a word in the status column means: kept, cancelled or no-show. Repeatable.",
    ),
]
Start = Annotated[
    str | None,
    typer.Option("--from", metavar="DATE", help="The first departure: 2016-09-01, or 2016-09."),
]
End = Annotated[
    str | None,
    typer.Option("--to", metavar="DATE", help="The last departure: 2016-08-31, or 2016-08."),
]
Capacity = Annotated[int | None, typer.Option("--capacity", min=1, help="Seats on the flight.")]
HorizonDays = Annotated[
    float | None,
    typer.Option(
        "--horizon-days", "--horizon", help="Days from the opening of sales to departure."
    ),
]
BumpCost = Annotated[
    float | None,
    typer.Option("--bump-cost", help="The cost of denying one boarding. It allows overbooking."),
]


def table_format(
    columns: list[str] | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
    date_order: str | None = None,
    statuses: list[str] | None = None,
) -> TableFormat:
    decimal = {".": "point", ",": "comma"}.get(decimal or "", decimal)
    chosen, fates = pairs("--column", columns), pairs("--status", statuses)
    return TableFormat(chosen, encoding, decimal, date_order, sheet, fates)


def pairs(flag: str, entries: list[str] | None) -> dict[str, str]:
    """The values of a repeated flag of the form name=value."""
    found: dict[str, str] = {}
    for entry in entries or ():
        name, equals, value = entry.partition("=")
        if not equals or found.setdefault(name.strip(), value.strip()) != value.strip():
            raise InputError(f"{flag} {entry}: write it as name=value, once for each name")
    return found


def load_scenario_or_table(
    source: str,
    capacity: int | None = None,
    horizon_days: float | None = None,
    bump_cost: float | None = None,
    form: TableFormat | None = None,
) -> Scenario:
    """A scenario with the flags' numbers in place of its own, or the flight of a fare table."""
    suffix = Path(source).suffix.lower()
    # A .txt file is a network unless a capacity is given, which a network has no use for.
    if suffix in TABLE_SUFFIXES or (suffix == ".txt" and capacity is not None):
        table = read_fare_table(source, form)
        if capacity is None:
            raise InputError(f"{source} is a fare table, which has no seats: pass --capacity")
        if bump_cost is None and (table.cancel_probability + table.no_show_probability).any():
            message = f"{source}: the flight is not overbooked; pass --bump-cost to allow that"
            warnings.warn(message, InputWarning, stacklevel=2)
        horizon = DEFAULT_HORIZON_DAYS if horizon_days is None else horizon_days
        return table.scenario(capacity, horizon, bump_cost)
    scenario = load_scenario(source)
    if bump_cost is not None and not scenario.overbooking:
        raise InputError(f"{source} does not allow overbooking, so --bump-cost has no use: drop it")
    flags = {"capacity": capacity, "horizon_days": horizon_days, "bump_cost": bump_cost}
    changes = {name: value for name, value in flags.items() if value is not None}
    return scenario.replace(**changes) if changes else scenario
