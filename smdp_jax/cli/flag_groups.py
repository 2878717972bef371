"""Groups of flags that several commands share: one for each record of `workflow_options`.

    TableFlags                   limits, fit, replay, solve, frontier, sweep
      HistoryFlags               accuracy
        ForecastFlags            forecast
        PlanningFlags            backtest
          ControlFlags (both)    controls, quote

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
    from smdp_jax.revenue.readers.tables.table_format import TableOptions
    from smdp_jax.revenue.workflows.workflow_options import (
        ControlOptions,
        ForecastOptions,
        HistoryOptions,
        PlanningOptions,
    )

Command: TypeAlias = Callable[..., None]


@dataclasses.dataclass(frozen=True, kw_only=True)
class TableFlags:
    """How to read a table, where the file does not say so itself."""

    where: Annotated[
        list[str] | None,
        typer.Option(
            "--where",
            metavar="COLUMN=VALUE",
            help="Keep only the rows with this value. Repeat it for more columns, or more values.",
        ),
    ] = None
    columns: Annotated[
        list[str] | None,
        typer.Option(
            "--column",
            metavar="OURS=THEIRS",
            help="Your header for one of our columns; nothing after = leaves it unread. "
            "Repeatable.",
        ),
    ] = None
    statuses: Annotated[
        list[str] | None,
        typer.Option(
            "--status",
            metavar="WORD=STATUS",
            help="What a status word means: kept, cancelled, no-show or not-booked. Repeatable.",
        ),
    ] = None
    encoding: Annotated[
        str | None, typer.Option(metavar="NAME", help="The code page, such as cp1250.")
    ] = None
    decimal: Annotated[
        str | None,
        typer.Option(metavar="point|comma", help="The decimal mark, if 1.050 is unclear."),
    ] = None
    date_order: Annotated[
        str | None, typer.Option(metavar="dmy|mdy|ymd", help="For dates such as 01/02/2024.")
    ] = None
    sheet: Annotated[
        str | None, typer.Option(metavar="NAME", help="The workbook's sheet to read.")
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
            metavar="FILE", help="Capacities and bump costs by date, which overrule the rest."
        ),
    ] = None
    attributes: Annotated[
        list[str] | None,
        typer.Option(
            "--attribute",
            metavar="COLUMN",
            help="Something known at booking that may bear on cancelling. Repeatable.",
        ),
    ] = None
    holidays: Annotated[
        list[str] | None,
        typer.Option(
            metavar="COUNTRY",
            help="Learn this country's holidays: PT, or US-CA for a region. Repeatable.",
        ),
    ] = None
    events: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE",
            help="Rows of name, from and to. A name's past dates teach its future ones.",
        ),
    ] = None
    ignore: Annotated[
        list[str] | None,
        typer.Option(metavar="FIRST..LAST", help="Learn nothing from these. Repeatable."),
    ] = None
    config: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE.toml",
            is_eager=True,
            callback=load_settings,
            help="Flags, which those that are typed overrule.",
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
class ForecastFlags(HistoryFlags):
    """Which dates are on sale, and what the history does not show of their demand."""

    through: Annotated[
        str | None,
        typer.Option(
            metavar="DATE", help="The last departure or night. Includes those with no booking yet."
        ),
    ] = None
    overrides: Annotated[
        list[str] | None,
        typer.Option(
            "--override",
            metavar="DATE=AMOUNT",
            help="A date's requests to come, as 120 or +30%. Also FLIGHT@FIRST..LAST. Repeatable.",
        ),
    ] = None
    closures: flags.ClosuresFile = None
    market_share: flags.MarketShare = None

    def parse(self) -> "ForecastOptions":
        return {
            **HistoryFlags.parse(self),
            "through": self.through,
            "overrides": flags.parse_pairs("--override", self.overrides),
            "closures": self.closures,
            "market_share": self.market_share,
        }


@dataclasses.dataclass(frozen=True, kw_only=True)
class PlanningFlags(HistoryFlags):
    """What turns a forecast into bid prices: the method, and the amounts of money."""

    method: Annotated[
        str, typer.Option(metavar="dp|neural-ac", help="What sets the bid prices.")
    ] = "dp"
    seed: flags.Seed = 0
    fares: flags.Fares = None
    cancel_fees: flags.CancelFees = None

    def parse(self) -> "PlanningOptions":
        return {
            **HistoryFlags.parse(self),
            "method": self.method,
            "seed": self.seed,
            "fares": flags.parse_amounts("--fare", self.fares),
            "cancel_fees": flags.parse_amounts("--cancel-fee", self.cancel_fees),
        }


@dataclasses.dataclass(frozen=True, kw_only=True)
class ControlFlags(ForecastFlags, PlanningFlags):
    """All of the above, with the choice of prices and the standing rules."""

    elasticity: Annotated[
        float | None,
        typer.Option(help="Choose prices: at 1.5, one 1% higher loses 1.5% of requests."),
    ] = None
    min_price: Annotated[float | None, typer.Option(help="The lowest price to choose.")] = None
    max_price: Annotated[float | None, typer.Option(help="The highest price to choose.")] = None
    rules: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Standing rules by date, which always win.")
    ] = None

    def parse(self) -> "ControlOptions":
        return {
            **ForecastFlags.parse(self),
            **PlanningFlags.parse(self),
            "elasticity": self.elasticity,
            "min_price": self.min_price,
            "max_price": self.max_price,
            "rules": self.rules,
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
