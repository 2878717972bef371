"""The flags that `forecast`, `controls` and `backtest` share."""

from pathlib import Path
from typing import Annotated

import typer

History = Annotated[Path, typer.Argument(help="Bookings or snapshots, as CSV, TSV or xlsx.")]
Tonight = Annotated[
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
Capacity = Annotated[int, typer.Option("--capacity", min=1, help="Seats on each departure.")]
BumpCost = Annotated[float, typer.Option("--bump-cost", help="The cost of denying one boarding.")]
Method = Annotated[
    str, typer.Option("--method", metavar="dp|neural-ac", help="What sets the bid prices.")
]
Out = Annotated[
    Path | None, typer.Option("--out", metavar="DIR", help="A folder for the CSV files and a page.")
]
