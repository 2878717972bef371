"""Groups of flags that several commands share.

A group is a dataclass whose fields are Typer options. A command takes it as one keyword argument,
and `expand_flag_groups` shows Typer the fields in its place. A group's `parse` gives the keyword
arguments of the workflows. So a flag that is added to a group reaches every command that takes it,
and their settings file.
"""

import dataclasses
import functools
import inspect
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, TypeAlias, TypedDict

import typer

from smdp_jax.cli import flags
from smdp_jax.cli.settings_file import load_settings

if TYPE_CHECKING:
    from smdp_jax.revenue.readers.fares.fare_seats import GivenCapacity
    from smdp_jax.revenue.readers.tables.table_format import TableOptions

Command: TypeAlias = Callable[..., None]


@dataclasses.dataclass(frozen=True, kw_only=True)
class FlagGroup:
    """The base class of all groups."""


def expand_flag_groups(command: Command, before: Callable[[], None] | None = None) -> Command:
    """Return the command as Typer needs it, with a parameter for each flag of each of its groups.

    Args:
        command: A function of flags, and of groups as keyword-only arguments.
        before: Called first, whenever the command runs.
    """
    groups: dict[str, type[FlagGroup]] = {}
    parameters: list[inspect.Parameter] = []
    for parameter in inspect.signature(command).parameters.values():
        if FlagGroup in getattr(parameter.annotation, "__mro__", ()):
            groups[parameter.name] = parameter.annotation
            parameters += inspect.signature(parameter.annotation).parameters.values()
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


def list_input_files(*groups: FlagGroup) -> list[Path]:
    """Return the files that these groups name, which no output may replace."""
    values = (getattr(group, field.name) for group in groups for field in dataclasses.fields(group))
    return [value for value in values if isinstance(value, Path)]


@dataclasses.dataclass(frozen=True, kw_only=True)
class TableFlags(FlagGroup):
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
            "columns": self.parse_columns(),
            "statuses": flags.parse_pairs("--status", self.statuses),
            "encoding": self.encoding,
            "decimal": {".": "point", ",": "comma"}.get(self.decimal or "", self.decimal),
            "date_order": self.date_order,
            "sheet": self.sheet,
        }

    def parse_columns(self) -> dict[str, str]:
        return flags.parse_pairs("--column", self.columns)


@dataclasses.dataclass(frozen=True, kw_only=True)
class ConfigurableTableFlags(TableFlags):
    """The same with `--config`, for the commands on dated resources."""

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

    def parse_columns(self) -> dict[str, str]:
        """A typed `--column` adds to those of the settings file, where other flags replace them."""
        in_file = (self.context.default_map or {}).get("columns")
        return flags.parse_pairs("--column", in_file) | super().parse_columns()


class ForecastArguments(TypedDict):
    capacity: "GivenCapacity"
    inventory: Path | None
    attributes: list[str]
    holidays: list[str]
    events: Path | None
    ignore: list[str]


@dataclasses.dataclass(frozen=True, kw_only=True)
class ForecastFlags(FlagGroup):
    """What any forecast may be told, beside the history."""

    capacity: Annotated[
        list[str] | None,
        typer.Option(
            metavar="[NAME=]N",
            help="Seats or rooms: of all, or of a flight, cabin or room type. Repeatable. Without "
            "it, the history's own column.",
        ),
    ] = None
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

    def parse(self) -> ForecastArguments:
        return ForecastArguments(
            capacity=flags.parse_capacity(self.capacity),
            inventory=self.inventory,
            attributes=self.attributes or [],
            holidays=self.holidays or [],
            events=self.events,
            ignore=self.ignore or [],
        )


class OpenDateArguments(TypedDict):
    through: str | None
    overrides: dict[str, str]
    closures: Path | None
    market_share: float | None


@dataclasses.dataclass(frozen=True, kw_only=True)
class OpenDateFlags(FlagGroup):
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

    def parse(self) -> OpenDateArguments:
        return OpenDateArguments(
            through=self.through,
            overrides=flags.parse_pairs("--override", self.overrides),
            closures=self.closures,
            market_share=self.market_share,
        )


class PlanningArguments(TypedDict):
    bump_cost: float | None
    method: str
    seed: int
    fares: dict[str, float] | float
    cancel_fees: dict[str, float] | float


@dataclasses.dataclass(frozen=True, kw_only=True)
class PlanningFlags(FlagGroup):
    """What turns a forecast into bid prices: the method, and the amounts of money."""

    bump_cost: Annotated[
        float | None,
        typer.Option(help="The cost of denying one boarding, or one room for a night."),
    ] = None
    method: Annotated[
        str, typer.Option(metavar="dp|neural-ac", help="What sets the bid prices.")
    ] = "dp"
    seed: flags.Seed = 0
    fares: flags.Fares = None
    cancel_fees: flags.CancelFees = None

    def parse(self) -> PlanningArguments:
        return PlanningArguments(
            bump_cost=self.bump_cost,
            method=self.method,
            seed=self.seed,
            fares=flags.parse_amounts("--fare", self.fares),
            cancel_fees=flags.parse_amounts("--cancel-fee", self.cancel_fees),
        )


class PricingArguments(TypedDict):
    elasticity: float | None
    min_price: float | None
    max_price: float | None
    rules: Path | None


@dataclasses.dataclass(frozen=True, kw_only=True)
class PricingFlags(FlagGroup):
    """The choice of prices, and the standing rules."""

    elasticity: Annotated[
        float | None,
        typer.Option(help="Choose prices: at 1.5, one 1% higher loses 1.5% of requests."),
    ] = None
    min_price: Annotated[float | None, typer.Option(help="The lowest price to choose.")] = None
    max_price: Annotated[float | None, typer.Option(help="The highest price to choose.")] = None
    rules: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Standing rules by date, which always win.")
    ] = None

    def parse(self) -> PricingArguments:
        return PricingArguments(
            elasticity=self.elasticity,
            min_price=self.min_price,
            max_price=self.max_price,
            rules=self.rules,
        )
