"""The keyword arguments that the workflows share, each declared once.

A workflow takes them as `**options: Unpack[...]`. `show_options` lists them in its signature, and
`complete_options` checks their names and fills in the defaults. The workflow then hands the whole
record down, and each step reads what concerns it. So a new option is a line here, a line in the
docstring of each function that takes it, and a line where it is used.

    TableOptions                   limits, fit_scenario, replay
      HistoryOptions               accuracy
        CapacityOptions
          ForecastOptions          forecast
          PlanningOptions          backtest
            ControlOptions (both)  controls, quote

This module loads no JAX.
"""

import difflib
import inspect
from collections.abc import Callable, Mapping, Sequence
from typing import TypeAlias, TypeVar, Unpack, cast, get_args

from smdp_jax.base.host_types import PathLike
from smdp_jax.revenue.readers.fares.fare_seats import GivenCapacity
from smdp_jax.revenue.readers.tables.date_ranges import DateLike
from smdp_jax.tables.table_format import TableFormat, TableOptions, TableSource

CapacityLike: TypeAlias = int | Mapping[str, int] | GivenCapacity | None
"""Seats or rooms: one number for all, or a number by flight, cabin or room type."""

ClassAmounts: TypeAlias = float | Mapping[str, float] | None
"""Money: one amount for all classes, or an amount by the name of a class."""


UpgradesLike: TypeAlias = Mapping[str, str | Sequence[str]] | Sequence[str | Sequence[str]] | None
"""The higher room types or cabins of each lower one: as a dict, as pairs or as "LOWER=HIGHER"."""


class HistoryOptions(TableOptions, total=False):
    """What may be given beside a dated history. `forecast` describes each in full."""

    inventory: TableSource | None  # capacities and bump costs by date
    attributes: Sequence[str]  # columns that may bear on cancelling
    holidays: Sequence[str]  # countries whose holidays are learnt
    events: TableSource | None  # named ranges of dates
    ignore: Sequence[str]  # ranges of dates that nothing is learnt from


class CapacityOptions(HistoryOptions, total=False):
    """How the capacities bear on sales. `forecast` describes each in full."""

    unconstrain: bool  # whether demand allows for the time in which it could not be sold
    upgrades: UpgradesLike


class ForecastOptions(CapacityOptions, total=False):
    """What shapes the forecast of open dates. `forecast` describes each in full."""

    through: DateLike  # the last date to forecast
    overrides: Mapping[str, str | float] | None  # the user's own word on some dates' demand
    since: PathLike | None  # the folder of an earlier run of `controls`
    closures: TableSource | None  # when each class was closed
    market_share: float | None  # the share of customers who buy when all is open


class PlanningOptions(CapacityOptions, total=False):
    """What turns a forecast into bid prices. `controls` describes each in full."""

    method: str  # "dp" or "neural-ac"
    seed: int  # of the training of "neural-ac"
    fares: ClassAmounts  # in place of the history's
    cancel_fees: ClassAmounts  # what is kept of a cancellation


class ControlOptions(ForecastOptions, PlanningOptions, total=False):
    """All of the above, with prices and standing rules. `controls` describes each in full."""

    elasticity: float | None  # of demand, with which prices are chosen
    min_price: float | None
    max_price: float | None
    fixed_prices: Sequence[str]  # classes whose prices are not chosen
    public_rate: str | None  # the class whose price all the others follow
    max_step: float | str | None  # of that price since the earlier run, such as 15 or "10%"
    rules: TableSource | None  # standing rules, which overrule the plan


# Any other option is None by default. Those of `TableOptions` have theirs in `TableFormat`.
DEFAULT_OPTIONS: ControlOptions = {
    "attributes": (),
    "holidays": (),
    "ignore": (),
    "unconstrain": True,
    "fixed_prices": (),
    "method": "dp",
    "seed": 0,
}

WorkflowT = TypeVar("WorkflowT", bound=Callable[..., object])
OptionsT = TypeVar("OptionsT", bound=TableOptions)


def show_options(workflow: WorkflowT) -> WorkflowT:
    """Make `help` and `inspect.signature` list a workflow's options, each with its default.

    Only the options of how to read a table are left under `**options`. The function itself is
    returned, and no wrapper, so that warnings still point to the line that called it.
    """
    signature = inspect.signature(workflow)
    *named, rest = signature.parameters.values()
    options = [
        inspect.Parameter(
            name, rest.KEYWORD_ONLY, default=DEFAULT_OPTIONS.get(name), annotation=kind
        )
        for name, kind in _declared_options(workflow).items()
        if name not in TableOptions.__annotations__
    ]
    rest = rest.replace(annotation=Unpack[TableOptions])
    vars(workflow)["__signature__"] = signature.replace(parameters=[*named, *options, rest])
    return workflow


def complete_options(workflow: Callable[..., object], options: OptionsT) -> OptionsT:
    """Return the keywords that a workflow was given, with the default of each that was left out.

    Raises:
        TypeError: As `check_option_names` does.
    """
    check_option_names(workflow, options)
    names = _declared_options(workflow).keys() - TableOptions.__annotations__.keys()
    defaults = {name: DEFAULT_OPTIONS.get(name) for name in names}
    return cast(OptionsT, {**defaults, **options})


def check_option_names(workflow: Callable[..., object], options: Mapping[str, object]) -> None:
    """Refuse a keyword that a workflow does not take, as Python would for a plain parameter.

    Raises:
        TypeError: Naming the function and the keyword, and the nearest keyword that it does take.
    """
    declared = _declared_options(workflow)
    unknown = [name for name in options if name not in declared]
    if not unknown:
        return
    *named, _ = inspect.signature(workflow).parameters
    nearest = difflib.get_close_matches(unknown[0], [*named, *declared], n=1)
    hint = f". Did you mean {nearest[0]!r}?" if nearest else ""
    raise TypeError(
        f"{workflow.__name__}() got an unexpected keyword argument {unknown[0]!r}{hint}"
    )


def _declared_options(workflow: Callable[..., object]) -> dict[str, object]:
    """Return the type of each field of the `TypedDict` that a workflow's `**` parameter unpacks."""
    *_, name = inspect.signature(workflow).parameters
    (declared,) = get_args(inspect.get_annotations(workflow)[name])
    return inspect.get_annotations(declared)


def table_format_of(options: TableOptions) -> TableFormat:
    """Return how to read a table, from a record that may hold other options too."""
    own = {name: value for name, value in options.items() if name in TableOptions.__annotations__}
    return TableFormat(**cast(TableOptions, own))
