"""The flags that `forecast`, `controls`, `backtest` and `accuracy` share."""

from pathlib import Path
from typing import Annotated

import typer

History = Annotated[Path, typer.Argument(help="Bookings or snapshots, as CSV, TSV or xlsx.")]
AsOf = Annotated[
    str,
    typer.Option("--as-of", metavar="DATE", help="Know what the file records by this day's end."),
]
Through = Annotated[
    str | None,
    typer.Option(
        "--through", metavar="DATE", help="The last departure. Includes those with no booking yet."
    ),
]
Attributes = Annotated[
    list[str] | None,
    typer.Option(
        "--attribute",
        metavar="COLUMN",
        help="Something known at booking that may bear on cancelling. Repeatable.",
    ),
]
Overrides = Annotated[
    list[str] | None,
    typer.Option(
        "--override",
        metavar="DATE=AMOUNT",
        help="A date's requests to come, as 120 or +30%. Also FLIGHT@FIRST..LAST. Repeatable.",
    ),
]
Holidays = Annotated[
    list[str] | None,
    typer.Option(
        "--holidays",
        metavar="COUNTRY",
        help="Learn this country's holidays: PT, or US-CA for a region. Repeatable.",
    ),
]
Events = Annotated[
    Path | None,
    typer.Option(
        metavar="FILE", help="Rows of name, from and to. A name's past dates teach its future ones."
    ),
]
Ignore = Annotated[
    list[str] | None,
    typer.Option("--ignore", metavar="FIRST..LAST", help="Learn nothing from these. Repeatable."),
]
Capacity = Annotated[
    list[str] | None,
    typer.Option(
        "--capacity",
        metavar="[NAME=]N",
        help="Seats or rooms: of all, or of a flight, cabin or room type. Repeatable. Without it, "
        "the history's own column.",
    ),
]
Inventory = Annotated[
    Path | None,
    typer.Option(
        metavar="FILE", help="Capacities and bump costs by date, which overrule the rest."
    ),
]
BumpCost = Annotated[
    float | None,
    typer.Option("--bump-cost", help="The cost of denying one boarding, or one room for a night."),
]
Method = Annotated[
    str, typer.Option("--method", metavar="dp|neural-ac", help="What sets the bid prices.")
]
Out = Annotated[
    Path | None, typer.Option("--out", metavar="DIR", help="A folder for the CSV files and a page.")
]
