"""The keyword arguments that the workflows share, each declared once.

A workflow takes them as `**options: Unpack[...]`, checks their names with `check_option_names`,
and hands the whole record down. Each step then reads the options that concern it, and supplies
their defaults. So a new option is a line here, and a line where it is used.

    TableOptions                   limits, fit_scenario, replay
      HistoryOptions               accuracy
        ForecastOptions            forecast
        PlanningOptions            backtest
          ControlOptions (both)    controls, quote

This module loads no JAX.
"""

import difflib
import inspect
from collections.abc import Callable, Mapping, Sequence
from typing import TypeAlias, cast

from smdp_jax.revenue.readers.fares.fare_seats import GivenCapacity
from smdp_jax.revenue.readers.tables.date_ranges import DateLike
from smdp_jax.revenue.readers.tables.table_format import TableFormat, TableOptions, TableSource

CapacityLike: TypeAlias = int | Mapping[str, int] | GivenCapacity | None
"""Seats or rooms: one number for all, or a number by flight, cabin or room type."""

ClassAmounts: TypeAlias = float | Mapping[str, float] | None
"""Money: one amount for all classes, or an amount by the name of a class."""


class HistoryOptions(TableOptions, total=False):
    """What may be given beside a dated history. `forecast` describes each in full."""

    inventory: TableSource | None  # capacities and bump costs by date
    attributes: Sequence[str]  # columns that may bear on cancelling
    holidays: Sequence[str]  # countries whose holidays are learnt
    events: TableSource | None  # named ranges of dates
    ignore: Sequence[str]  # ranges of dates that nothing is learnt from


class ForecastOptions(HistoryOptions, total=False):
    """What shapes the forecast of open dates. `forecast` describes each in full."""

    through: DateLike  # the last date to forecast
    overrides: Mapping[str, str | float] | None  # the user's own word on some dates' demand
    closures: TableSource | None  # when each class was closed
    market_share: float | None  # the share of customers who buy when all is open


class PlanningOptions(HistoryOptions, total=False):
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
    rules: TableSource | None  # standing rules, which overrule the plan


def check_option_names(
    function: Callable[..., object], options: Mapping[str, object], declared: type
) -> None:
    """Refuse a keyword that a workflow does not take, as Python would for a plain parameter.

    Args:
        function: The public function that was called.
        options: What its `**options` collected.
        declared: The `TypedDict` that lists the options that it takes.

    Raises:
        TypeError: Naming the function and the keyword, and the nearest keyword that it does take.
    """
    unknown = [name for name in options if name not in declared.__annotations__]
    if not unknown:
        return
    parameters = inspect.signature(function).parameters.values()
    known = [each.name for each in parameters if each.kind is not each.VAR_KEYWORD]
    nearest = difflib.get_close_matches(unknown[0], [*known, *declared.__annotations__], n=1)
    hint = f". Did you mean {nearest[0]!r}?" if nearest else ""
    raise TypeError(
        f"{function.__name__}() got an unexpected keyword argument {unknown[0]!r}{hint}"
    )


def table_format_of(options: TableOptions) -> TableFormat:
    """Return how to read a table, from a record that may hold other options too."""
    own = {name: value for name, value in options.items() if name in TableOptions.__annotations__}
    return TableFormat(**cast(TableOptions, own))
