"""Groups of flags that several commands share: one for each record of `workflow_options`.

    TableFlags                   limits, fit, replay, solve, frontier, sweep
      HistoryFlags               accuracy
        CapacityFlags
          ForecastFlags          forecast
          PlanningFlags          backtest
            ControlFlags (both)  controls, quote; in `control_flags`

A group is a dataclass whose fields are Typer options, and its `parse` gives the workflow's options.
A command takes a group as one keyword argument, and `expand_flag_groups` shows Typer the fields in
its place. So a flag that is added to a group reaches all of its commands, and their settings file.
"""

import dataclasses
import functools
import inspect
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, TypeAlias

import typer

from smdp_jax.cli import flags
from smdp_jax.cli.settings_file import load_settings

if TYPE_CHECKING:
    from smdp_jax.revenue.workflows.workflow_options import (
        CapacityOptions,
        ForecastOptions,
        HistoryOptions,
        PlanningOptions,
    )
    from smdp_jax.tables.table_format import TableOptions

Command: TypeAlias = Callable[..., None]


@dataclasses.dataclass(frozen=True, kw_only=True)
class TableFlags:
    """How to read a table, where the file does not say so itself."""

    where: Annotated[
        list[str] | None,
        typer.Option(
            "--where",
            metavar="COLUMN=VALUE",
            help="Read only the rows that have this value in this column, such as hotel=Harbour. "
            "Repeat the flag for more columns or more values. By default all rows are read.",
        ),
    ] = None
    columns: Annotated[
        list[str] | None,
        typer.Option(
            "--column",
            metavar="OURS=THEIRS",
            help="Say which of your headers holds one of the columns that smdp-jax reads, such as "
            "fare=ADR. Leave out the header, as in fare=, to read no such column. Repeatable. By "
            "default columns are recognised by their headers.",
        ),
    ] = None
    statuses: Annotated[
        list[str] | None,
        typer.Option(
            "--status",
            metavar="WORD=STATUS",
            help="What a word in a history's status column means: kept, cancelled, no-show or "
            "not-booked. For example, XX=cancelled. Repeatable. Common words are recognised "
            "without it.",
        ),
    ] = None
    encoding: Annotated[
        str | None,
        typer.Option(
            metavar="NAME",
            help="The text encoding of the file, such as cp1250. By default it is detected.",
        ),
    ] = None
    decimal: Annotated[
        str | None,
        typer.Option(
            metavar="point|comma",
            help="The decimal mark. By default it is detected, so give it only if a number such "
            "as 1.050 can be read two ways.",
        ),
    ] = None
    date_order: Annotated[
        str | None,
        typer.Option(
            metavar="dmy|mdy|ymd",
            help="The order of day, month and year. By default it is detected, so give it only if "
            "a date such as 01/02/2024 can be read two ways.",
        ),
    ] = None
    sheet: Annotated[
        str | None,
        typer.Option(
            metavar="NAME",
            help="The sheet to read from an xlsx workbook. By default the sheet that holds the "
            "table is detected.",
        ),
    ] = None
    time_zone: Annotated[
        str | None,
        typer.Option(
            metavar="NAME",
            help="The IANA time zone in which a file's instants become dates, such as "
            "Europe/Lisbon. It also says which day today is. Give it if the file has times in "
            "UTC. By default times are taken as they are written.",
        ),
    ] = None

    def parse(self) -> "TableOptions":
        where: dict[str, list[str]] = {}
        for entry in self.where or ():
            ((column, value),) = flags.parse_pairs("--where", [entry]).items()
            where.setdefault(column, []).append(value)
        return {
            "where": where,
            "columns": flags.parse_pairs("--column", self.columns),
            "statuses": flags.parse_pairs("--status", self.statuses),
            "encoding": self.encoding,
            "decimal": {".": "point", ",": "comma"}.get(self.decimal or "", self.decimal),
            "date_order": self.date_order,
            "sheet": self.sheet,
            "time_zone": self.time_zone,
        }

    def list_input_files(self) -> list[Path]:
        """Return the files that these flags name, which no output may replace."""
        return [value for value in vars(self).values() if isinstance(value, Path)]


@dataclasses.dataclass(frozen=True, kw_only=True)
class HistoryFlags(TableFlags):
    """What may be given beside a dated history, and the settings file that may give any flag."""

    inventory: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE",
            help="A table of capacities by date, with the columns date and capacity and, "
            "optionally, flight, cabin, room type and bump cost. On its dates it overrides the "
            "flags and the history.",
        ),
    ] = None
    attributes: Annotated[
        list[str] | None,
        typer.Option(
            "--attribute",
            metavar="COLUMN",
            help="A column of the history that helps to predict cancellations, such as "
            "deposit_type. Its value must be known at the time of booking. Repeatable.",
        ),
    ] = None
    holidays: Annotated[
        list[str] | None,
        typer.Option(
            metavar="COUNTRY",
            help="Learn how the public holidays of a country affect demand. Give its ISO code, "
            "such as PT, or a region, such as US-CA. Repeatable.",
        ),
    ] = None
    events: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE",
            help="A table of events, such as trade fairs, with the columns name, from and to. The "
            "effect of an event on demand is learnt from the past dates with the same name.",
        ),
    ] = None
    ignore: Annotated[
        list[str] | None,
        typer.Option(
            metavar="FIRST..LAST",
            help="Past dates that the forecast should not learn from, such as 2020-03..2021-05 "
            "for a period of closure. Repeatable.",
        ),
    ] = None
    config: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE.toml",
            is_eager=True,
            callback=load_settings,
            help="A TOML file of settings, whose keys are flags without their dashes, such as "
            "capacity = 24. Flags on the command line override it.",
        ),
    ] = None
    context: typer.Context

    def parse(self) -> "HistoryOptions":
        # A typed --column adds to those of the settings file, where other flags replace them.
        columns_in_file = (self.context.default_map or {}).get("columns")
        table = TableFlags.parse(self)
        return {
            **table,
            "columns": flags.parse_pairs("--column", columns_in_file) | dict(table["columns"]),
            "inventory": self.inventory,
            "attributes": self.attributes or (),
            "holidays": self.holidays or (),
            "events": self.events,
            "ignore": self.ignore or (),
        }


@dataclasses.dataclass(frozen=True, kw_only=True)
class CapacityFlags(HistoryFlags):
    """How the capacities bear on sales."""

    no_unconstrain: Annotated[
        bool,
        typer.Option(
            "--no-unconstrain",
            help="Take sales for demand. By default, where capacities are known, demand allows for "
            "the days on which a date was sold out or closed. A backtest does so only with "
            "--closed-loop.",
        ),
    ] = False
    upgrades: Annotated[
        list[str] | None,
        typer.Option(
            "--upgrade",
            metavar="LOWER=HIGHER",
            help="A booking of one room type or cabin may be housed in another at its own price, "
            "such as Standard=Deluxe. Each needs its own capacity. Repeatable, and chains.",
        ),
    ] = None

    def parse(self) -> "CapacityOptions":
        return {
            **HistoryFlags.parse(self),
            "unconstrain": not self.no_unconstrain,
            "upgrades": self.upgrades,
        }


@dataclasses.dataclass(frozen=True, kw_only=True)
class ForecastFlags(CapacityFlags):
    """Which dates are on sale, and what the history does not show of their demand."""

    through: Annotated[
        str | None,
        typer.Option(
            metavar="DATE",
            help="The last departure date or night to cover, such as 2025-05-31, or +120 for so "
            "many days after --as-of. Dates up to it are included even if they have no booking "
            "yet. By default the last date that has a booking.",
        ),
    ] = None
    overrides: Annotated[
        list[str] | None,
        typer.Option(
            "--override",
            metavar="DATE=AMOUNT",
            help="Set a date's demand to come yourself, as a number (2025-06-14=120) or as a "
            "change to the forecast (2025-06-14=+30%). Write FIRST..LAST for a range of dates, "
            "and NAME@DATE for one flight or room type. Repeatable.",
        ),
    ] = None
    since: Annotated[
        Path | None,
        typer.Option(
            metavar="DIR",
            help="The --out folder of an earlier run of controls, such as yesterday's. Demand then "
            "allows for what the earlier runs closed, and controls lists what has changed.",
        ),
    ] = None
    closures: flags.ClosuresFile = None
    market_share: flags.MarketShare = None

    def parse(self) -> "ForecastOptions":
        return {
            **CapacityFlags.parse(self),
            "through": self.through,
            "since": self.since,
            "overrides": flags.parse_pairs("--override", self.overrides),
            "closures": self.closures,
            "market_share": self.market_share,
        }


@dataclasses.dataclass(frozen=True, kw_only=True)
class PlanningFlags(CapacityFlags):
    """What turns a forecast into bid prices: the method, and the amounts of money."""

    method: Annotated[
        str,
        typer.Option(
            metavar="dp|neural-ac",
            help="How bid prices are computed: by a dynamic program (dp), or by a neural "
            "actor-critic that is trained on the forecasts (neural-ac).",
        ),
    ] = "dp"
    seed: flags.Seed = 0
    fares: flags.Fares = None
    cancel_fees: flags.CancelFees = None

    def parse(self) -> "PlanningOptions":
        return {
            **CapacityFlags.parse(self),
            "method": self.method,
            "seed": self.seed,
            "fares": flags.parse_amounts("--fare", self.fares),
            "cancel_fees": flags.parse_amounts("--cancel-fee", self.cancel_fees),
        }


def expand_flag_groups(command: Command, before: Callable[[], None] | None = None) -> Command:
    """Return the command as Typer needs it, with a parameter for each flag of its group.

    Args:
        command: A function of single flags, and of a group as a keyword-only argument.
        before: Called first, whenever the command runs.
    """
    groups: dict[str, type] = {}
    parameters: list[inspect.Parameter] = []
    for parameter in inspect.signature(command).parameters.values():
        if parameter.kind is parameter.KEYWORD_ONLY:
            groups[parameter.name] = parameter.annotation
            parameters += _list_parameters(parameter.annotation)
        else:
            parameters.append(parameter)

    @functools.wraps(command)
    def expanded(**values: object) -> None:
        if before:
            before()
        for name, group in groups.items():
            members = {field.name: values.pop(field.name) for field in dataclasses.fields(group)}
            values[name] = group(**members)
        command(**values)

    expanded.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    expanded.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return expanded


def _list_parameters(group: type[TableFlags]) -> list[inspect.Parameter]:
    """Return a group's fields in the order of the help: its own first, and then inherited ones."""
    parameters = inspect.signature(group).parameters
    return [parameters[name] for base in group.__mro__ for name in inspect.get_annotations(base)]
