"""The flags of every command that reads a table, and its account of how it read one."""

import contextlib
import functools
import inspect
import re
import sys
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from smdp_jax.base.errors import InputError
from smdp_jax.cli.output import note, say
from smdp_jax.storage.atomic import is_open_as

if TYPE_CHECKING:
    from smdp_jax.revenue.readers.fares.fare_seats import GivenCapacity as SeatCounts
    from smdp_jax.revenue.readers.tables.table import TableReading
    from smdp_jax.revenue.readers.tables.table_format import TableFormat

    Form = TableFormat
else:
    Form = object  # so that help needs no reader of tables

Columns = Annotated[
    list[str] | None,
    typer.Option(
        "--column",
        metavar="OURS=THEIRS",
        help="Your header for one of our columns; nothing after = leaves it unread. Repeatable.",
    ),
]
Closures = Annotated[
    Path | None,
    typer.Option(help="When each class was closed, to estimate the demand that was turned away."),
]
MarketShare = Annotated[
    float | None,
    typer.Option(help="The share of customers who buy when all is open, to fit how they choose."),
]
Where = Annotated[
    list[str] | None,
    typer.Option(
        "--where",
        metavar="COLUMN=VALUE",
        help="Keep only the rows with this value. Repeat it for more columns, or more values.",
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
        help="What a status word means: kept, cancelled, no-show or not-booked. Repeatable.",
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
AsOf = Annotated[
    str | None,
    typer.Option("--as-of", metavar="DATE", help="Ignore what the file records after this day."),
]
Seats = Annotated[
    list[str] | None,
    typer.Option(
        "--capacity",
        metavar="[NAME=]SEATS",
        help="Seats on the flight, or on one leg, cabin or departure by its name. Repeatable.",
    ),
]
HorizonDays = Annotated[
    float | None,
    typer.Option("--horizon-days", help="Days from the opening of sales to departure."),
]
BumpCost = Annotated[
    float | None,
    typer.Option("--bump-cost", help="The cost of denying one boarding. It allows overbooking."),
]
Fares = Annotated[
    list[str] | None,
    typer.Option(
        "--fare",
        metavar="CLASS=AMOUNT",
        help="A fare in place of the file's, or one AMOUNT for all classes. Repeatable.",
    ),
]
CancelFees = Annotated[
    list[str] | None,
    typer.Option(
        "--cancel-fee", metavar="CLASS=AMOUNT", help="What is kept of a cancellation. Repeatable."
    ),
]


_TABLE_FLAGS = {
    "where": Where,
    "columns": Columns,
    "statuses": Statuses,
    "encoding": Encoding,
    "decimal": Decimal,
    "date_order": DateOrder,
    "sheet": Sheet,
}


def reads_table(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command the flags that say how to read a table, which reach it as its `form`."""

    @functools.wraps(command)
    def with_flags(**flags: Any) -> None:
        command(form=_table_format(**{name: flags.pop(name) for name in _TABLE_FLAGS}), **flags)

    own = dict(inspect.signature(command).parameters)
    kind = own.pop("form").kind
    more = (inspect.Parameter(x, kind, default=None, annotation=y) for x, y in _TABLE_FLAGS.items())
    with_flags.__signature__ = inspect.Signature([*own.values(), *more])  # type: ignore[attr-defined]
    with_flags.__annotations__ = {
        name: each.annotation for name, each in own.items()
    } | _TABLE_FLAGS
    return with_flags


def _table_format(
    where: list[str] | None,
    columns: list[str] | None,
    statuses: list[str] | None,
    encoding: str | None,
    decimal: str | None,
    date_order: str | None,
    sheet: str | None,
) -> "TableFormat":
    from smdp_jax.revenue.readers.tables.table_format import TableFormat

    decimal = {".": "point", ",": "comma"}.get(decimal or "", decimal)
    chosen, fates = pairs("--column", columns), pairs("--status", statuses)
    kept: dict[str, list[str]] = {}
    for entry in where or ():
        ((name, value),) = pairs("--where", [entry]).items()
        kept.setdefault(name, []).append(value)
    return TableFormat(chosen, encoding, decimal, date_order, sheet, fates, kept)


def seats(entries: list[str] | None) -> "SeatCounts":
    """The values of --capacity, such as 100, AB=100, or AB=100,BC=80."""
    from smdp_jax.revenue.readers.fares import fare_seats

    given = {}
    for entry in (part for whole in entries or () for part in re.split(r"(?<=\d),(?=.+=)", whole)):
        name, _, number = (part.strip() for part in entry.rpartition("="))
        if not number.isdecimal() or not int(number):
            raise InputError(f"--capacity {entry}: give a whole number of seats, at least 1")
        given[name] = int(number)
    return fare_seats.GivenCapacity.of(fare_seats.GivenCapacity(given.pop("", None), given))


def beside(out: Path | None, as_json: bool) -> contextlib.AbstractContextManager[Any]:
    """Where a file is written to standard output, what is printed goes to standard error."""
    taken = out is not None and is_open_as(out) and not as_json
    return contextlib.redirect_stdout(sys.stderr) if taken else contextlib.nullcontext()


def show_reading(reading: "TableReading | None", as_json: bool) -> None:
    """Say how a table was read, before the results. JSON has standard output to itself."""
    if reading is not None:
        text = "\n".join(reading.lines())
        note(text) if as_json else say(f"{text}\n")


def pairs(flag: str, entries: list[str] | None) -> dict[str, str]:
    """The values of a repeated flag of the form name=value."""
    found: dict[str, str] = {}
    for entry in entries or ():
        name, equals, value = entry.partition("=")
        if not equals or found.setdefault(name.strip(), value.strip()) != value.strip():
            raise InputError(f"{flag} {entry}: write it as name=value, once for each name")
    return found


def amounts(flag: str, entries: list[str] | None) -> dict[str, float] | float:
    try:
        if entries and len(entries) == 1 and "=" not in entries[0]:
            return float(entries[0])
        return {name: float(amount) for name, amount in pairs(flag, entries).items()}
    except ValueError:
        raise InputError(f"{flag}: write it as CLASS=AMOUNT, such as Y=350, once a class") from None
