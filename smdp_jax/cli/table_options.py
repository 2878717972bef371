"""The flags of every command that reads a table, and a fare table in place of a scenario."""

from typing import Annotated

import typer

from smdp_jax.core.errors import InputError
from smdp_jax.files.table import TableFormat

Columns = Annotated[
    list[str] | None,
    typer.Option(
        "--column",
        metavar="OURS=THEIRS",
        help="Your header for one of our columns; nothing after = leaves it unread. Repeatable.",
    ),
]
Encoding = Annotated[
    str | None, typer.Option("--encoding", metavar="NAME", help="The code page, such as cp1250.")
]
Decimal = Annotated[
    str | None,
    typer.Option("--decimal", metavar="point|comma", help="The decimal mark, if 1.050 is unclear."),
]
DateOrder = Annotated[
    str | None,
    typer.Option("--date-order", metavar="dmy|mdy|ymd", help="For dates such as 01/02/2024."),
]
Sheet = Annotated[
    str | None, typer.Option("--sheet", metavar="NAME", help="The workbook's sheet to read.")
]
Statuses = Annotated[
    list[str] | None,
    typer.Option(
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
    typer.Option("--horizon-days", help="Days from the opening of sales to departure."),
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
