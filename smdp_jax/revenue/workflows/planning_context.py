"""From a history to the cost of one more unit on each open resource, under the user's rules."""

import dataclasses
import math
import numbers
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from smdp_jax.base.argument_checks import MAX_MONEY, check_number
from smdp_jax.base.errors import InputError, collect_warnings
from smdp_jax.base.host_types import PathLike
from smdp_jax.revenue.planning.pricing import Pricing
from smdp_jax.revenue.planning.seat_demand import SeatDemand, build_seat_demand
from smdp_jax.revenue.planning.seat_values import SeatPlanner, SeatValues
from smdp_jax.revenue.planning.standing_rules import RuleLimits
from smdp_jax.revenue.readers.histories.history_file import DateLike
from smdp_jax.revenue.readers.histories.overrides import parse_amount, parse_overrides
from smdp_jax.revenue.readers.histories.rules_file import RulesFile, read_rules
from smdp_jax.revenue.workflows.closed_classes import completed, marginal_demand
from smdp_jax.revenue.workflows.dated_history import DatedHistory, read_dated_history
from smdp_jax.revenue.workflows.forecast_demand import (
    Forecast,
    forecast_days,
    make_forecast,
    open_resources,
)
from smdp_jax.revenue.workflows.jobs import OnProgress
from smdp_jax.revenue.workflows.planning_methods import Method, planning_method

_MOST_ELASTIC, _LEAST_ELASTIC = 20, 0.05
_GIVEN_ELASTICITY = (
    "The elasticity is the one given. Bookings alone cannot tell it, since prices rise when demand "
    "does. The forecast is at the usual prices."
)


@dataclasses.dataclass(frozen=True)
class PlanningContext:
    """What `controls` and `quote` share. Tables are of all the resources of `forecast.demand`."""

    history: DatedHistory
    forecast: Forecast
    weights: np.ndarray | None  # [R, ...] where customers choose
    limits: RuleLimits
    ruled: np.ndarray | None  # [R] whether a rule sets the demand; None without a file of rules
    pricing: Pricing | None
    method: Method

    @property
    def whole_stays(self) -> bool:
        return _whole_stays(self.history)

    def seats(self, pricing: Pricing | None, elapsed: float = 0.5) -> SeatDemand:
        """After this share of tomorrow."""
        demand, held, fees = self.forecast.demand, self.forecast.held, self.history.fees
        if self.ruled is not None:
            demand = self.limits.allowed(demand, priced=pricing is not None)
        if self.weights is not None:
            demand, fees = marginal_demand(demand, fees, self.weights), 0 * fees
        return build_seat_demand(
            pricing.offered(demand, held) if pricing else demand, held, fees, elapsed=elapsed
        )

    def planner(self, seats: SeatDemand, on_progress: OnProgress) -> SeatPlanner:
        report = on_progress or (lambda name, share: None)
        return self.method(lambda: seats, lambda share: report("train", share))


def settled(values: SeatValues) -> SeatValues:
    """Under a millionth of the bump cost, a cost is rounding error."""
    return values._replace(
        costs=values.costs * (values.costs > 1e-6 * values.resources.bump_cost[:, None])
    )


def build_planning_context(
    history: PathLike,
    as_of: DateLike,
    *,
    through: DateLike = None,
    method: str = "dp",
    seed: int = 0,
    overrides: Mapping[str, str | float] | None = None,
    closures: PathLike | None = None,
    market_share: float | None = None,
    rules: PathLike | None = None,
    elasticity: float | None = None,
    min_price: float | None = None,
    max_price: float | None = None,
    attributes: Sequence[str] = (),
    on_progress: OnProgress = None,
    tried: bool = True,
    reading: Mapping[str, Any],
    **given: Any,
) -> PlanningContext:
    """As `controls` says. The rest is `given` to `read_dated_history`."""
    changes, planning = parse_overrides(overrides), planning_method(method, seed)
    today, last = forecast_days(as_of, through)
    _check_prices(elasticity, min_price, max_price, market_share)
    with collect_warnings() as warned:
        dated = read_dated_history(history, reading, as_of=as_of, attributes=attributes, **given)
        standing = RulesFile([], [], [])
        if rules is not None:
            standing = read_rules(rules, dated.file, _whole_stays(dated))
        wanted = open_resources(dated, today, last, changes)
        dated.capacities.check(wanted.resources)
        names, ruling = wanted.resources.route_names, []
        for rule, amount, place in zip(*standing, strict=True):
            if max_price is not None and rule.floor > max_price and rule.last > today:
                raise InputError(f"{place}: the floor is above --max-price: change one of them")
            if amount:
                ruling.append(
                    parse_amount(f"{place}, demand {amount}", names[rule.routes], *rule[:2], amount)
                )
        completion = completed(dated, closures, market_share, today)
        seen = make_forecast(
            dated, completion, today, wanted, changes + ruling, warned, on_progress, tried
        )
    resources, ruled = seen.demand.resources, None
    limits = RuleLimits.of(standing.rules, resources, len(seen.class_names))
    if rules is not None:
        covered = [x.covers(resources.names, resources.dates) for x in ruling]
        ruled = np.any([np.zeros(resources.count, bool), *covered], axis=0)
    pricing = None
    if elasticity is not None:
        lowest = np.maximum(limits.floor[:, :-1], min_price or 0)
        pricing = Pricing(float(elasticity), lowest, max_price or math.inf)
        seen.assumptions.append(_GIVEN_ELASTICITY)
    weights = None if completion.weights is None else completion.weights[resources.route]
    return PlanningContext(dated, seen, weights, limits, ruled, pricing, planning)


def _whole_stays(history: DatedHistory) -> bool:
    return history.file.lodging and not history.file.first_nights


def _check_prices(elasticity: Any, lowest: Any, highest: Any, market_share: Any) -> None:
    check_number("--min-price", lowest, most=MAX_MONEY)
    check_number("--max-price", highest, most=MAX_MONEY, positive=True)
    if elasticity is None:
        if lowest is not None or highest is not None:
            raise InputError(
                "--min-price and --max-price limit chosen prices: give --elasticity too"
            )
    elif (
        not isinstance(elasticity, numbers.Real)
        or not _LEAST_ELASTIC <= float(elasticity) <= _MOST_ELASTIC
    ):
        raise InputError(
            f"--elasticity must be from {_LEAST_ELASTIC} to {_MOST_ELASTIC}, with no minus sign, "
            f"not {elasticity}: at 1.5, a price 1% higher loses 1.5% of the requests"
        )
    elif market_share is not None:
        raise InputError("--elasticity and --market-share are two models of a customer: give one")
    elif (lowest or 0) > (highest or math.inf):
        raise InputError("--min-price is above --max-price: swap them")
