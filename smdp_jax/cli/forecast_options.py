"""The flags that the commands on open dates share."""

import datetime
import functools
import inspect
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Annotated, Any

import typer

from smdp_jax.cli import table_options as options
from smdp_jax.cli.output import Seed
from smdp_jax.cli.settings_file import load_settings


def _day(text: str) -> str:
    ago = {"today": 0, "yesterday": 1}.get(text)
    return text if ago is None else str(datetime.date.today() - datetime.timedelta(ago))


History = Annotated[Path, typer.Argument(help="Bookings or snapshots, as CSV, xlsx or Parquet.")]
AsOf = Annotated[
    str,
    typer.Option(
        "--as-of",
        metavar="DATE",
        callback=_day,
        help="Know what the file records by this day's end. Also today or yesterday.",
    ),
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
    Path | None,
    typer.Option("--out", metavar="DIR", help="A folder for CSV files and a page, or a file.xlsx."),
]
Rules = Annotated[
    Path | None, typer.Option(metavar="FILE", help="Standing rules by date, which always win.")
]
Elasticity = Annotated[
    float | None, typer.Option(help="Choose prices: at 1.5, one 1% higher loses 1.5% of requests.")
]
PriceLimit = Annotated[float | None, typer.Option(help="A limit on the prices that are chosen.")]
Config = Annotated[
    Path | None,
    typer.Option(
        metavar="FILE.toml",
        is_eager=True,
        callback=load_settings,
        help="Flags, which those that are typed overrule.",
    ),
]

# By the study's argument: the flag, its default, and what reads its text.
_SHARED: dict[str, tuple[Any, Any, Any]] = {
    "capacity": (Capacity, None, options.seats),
    "bump_cost": (BumpCost, None, None),
    "inventory": (Inventory, None, None),
    "through": (Through, None, None),
    "method": (Method, "dp", None),
    "seed": (Seed, 0, None),
    "attributes": (Attributes, None, None),
    "holidays": (Holidays, None, None),
    "events": (Events, None, None),
    "ignore": (Ignore, None, None),
    "overrides": (Overrides, None, functools.partial(options.pairs, "--override")),
    "fares": (options.Fares, None, functools.partial(options.amounts, "--fare")),
    "cancel_fees": (options.CancelFees, None, functools.partial(options.amounts, "--cancel-fee")),
    "closures": (options.Closures, None, None),
    "market_share": (options.MarketShare, None, None),
    "elasticity": (Elasticity, None, None),
    "min_price": (PriceLimit, None, None),
    "max_price": (PriceLimit, None, None),
    "rules": (Rules, None, None),
}
FORECASTING = ("capacity", "inventory", "attributes", "holidays", "events", "ignore")
OPEN_DATES = ("through", "overrides", "closures", "market_share")
PLANNING = ("bump_cost", "method", "seed", "fares", "cancel_fees")
PRICES_AND_RULES = ("elasticity", "min_price", "max_price", "rules")


def shares(*groups: Sequence[str]) -> Callable[..., Any]:
    """Give a command these flags, those of a table and `--config`, as the study's `settings`."""
    names = [name for name in _SHARED if any(name in group for group in groups)]

    def decorated(command: Callable[..., None]) -> Callable[..., None]:
        @functools.wraps(command)
        def with_flags(form: Any, context: typer.Context, config: Any, **flags: Any) -> None:
            settings = dict(vars(form))
            pinned = options.pairs("--column", (context.default_map or {}).get("columns"))
            settings["columns"] = pinned | settings["columns"]
            for name in names:
                value, read = flags.pop(name), _SHARED[name][2]
                settings |= {name: read(value)} if read else {} if value is None else {name: value}
            command(settings=settings, **flags)

        own = dict(inspect.signature(command).parameters)
        parameter = functools.partial(inspect.Parameter, kind=own.pop("settings").kind)
        more = [parameter(x, annotation=_SHARED[x][0], default=_SHARED[x][1]) for x in names]
        more += [parameter("config", annotation=Config, default=None), parameter("form")]
        every = [*own.values(), *more, parameter("context", annotation=typer.Context)]
        with_flags.__signature__ = inspect.Signature(every)  # type: ignore[attr-defined]
        return options.reads_table(with_flags)

    return decorated


def inputs(history: Path, settings: dict[str, Any]) -> list[Path]:
    """The files that a command reads."""
    return [history, *(value for value in settings.values() if isinstance(value, Path))]
