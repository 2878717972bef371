"""What `controls` and `quote` both plan from: a forecast, standing rules and a model of prices.

Each of these reaches the planner as a change to the demand to come. Standing rules remove the
requests that they refuse, customers who choose become marginal demand, and an elasticity turns each
class into slices of falling marginal revenue. The planner itself knows of none of them.
"""

import dataclasses
import functools
from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from smdp_jax.base.errors import InputError, collect_warnings
from smdp_jax.base.host_types import BoolArray, FloatArray
from smdp_jax.revenue.bookings.future_demand import Demand, HeldUnits
from smdp_jax.revenue.bookings.upgrades import Pools
from smdp_jax.revenue.planning.next_day import NextSale, forecast_next_sale, to_marginal_demand
from smdp_jax.revenue.planning.pooling import pool_demand, pool_held
from smdp_jax.revenue.planning.pricing import Pricing
from smdp_jax.revenue.planning.seat_demand import SeatDemand, build_seat_demand
from smdp_jax.revenue.planning.seat_values import SeatPlanner
from smdp_jax.revenue.planning.standing_rules import RuleLimits
from smdp_jax.revenue.readers.histories.overrides import (
    DemandOverride,
    parse_override,
    parse_overrides,
)
from smdp_jax.revenue.readers.histories.rules_file import WrittenRule, read_rules_file
from smdp_jax.revenue.readers.tables.date_ranges import DateLike, DateRange
from smdp_jax.revenue.workflows.dated_history import DatedHistory, GivenMoney, read_dated_history
from smdp_jax.revenue.workflows.earlier_run import EarlierRun
from smdp_jax.revenue.workflows.forecast_dates import (
    OpenDates,
    find_open_dates,
    parse_forecast_days,
)
from smdp_jax.revenue.workflows.forecast_demand import Forecast, make_forecast
from smdp_jax.revenue.workflows.given_prices import (
    check_price_options,
    find_priced_classes,
    make_pricing,
)
from smdp_jax.revenue.workflows.jobs import JobProgress, progress_of_job
from smdp_jax.revenue.workflows.planning_methods import PlanningMethod
from smdp_jax.revenue.workflows.turned_away import with_turned_away_requests
from smdp_jax.revenue.workflows.workflow_options import CapacityLike, ControlOptions
from smdp_jax.tables.table_format import TableSource

_ELASTICITY_IS_GIVEN = (
    "The price elasticity is the one that you gave. It cannot be estimated from bookings alone, "
    "since prices rise when demand does. The forecast is of demand at the usual prices."
)


@dataclasses.dataclass(frozen=True)
class PlanningContext:
    """All that a plan is made from.

    Its arrays cover the resources of `forecast.demand`, of which `forecast.listed` picks those
    that the user sees.
    """

    history: DatedHistory
    forecast: Forecast
    method: PlanningMethod
    choice_weights: FloatArray | None  # [resources, classes], if customers choose
    pricing: Pricing | None  # if prices are to be chosen
    has_rules: bool  # whether the user gave a table of standing rules
    limits: RuleLimits  # what those allow; without them, anything
    demand_by_rule: NDArray[np.object_]  # [resources] what a rule sets, such as "+30%", or ""

    @functools.cached_property
    def pools(self) -> Pools:
        """The pools that upgrades make of the resources. Each pool is planned alone."""
        return self.history.upgrades.pools(self.forecast.demand.resources)

    @functools.cached_property
    def pooled_held(self) -> HeldUnits:
        """What the live bookings hold of each pool."""
        return pool_held(self.forecast.held, self.pools)

    @functools.cached_property
    def sale(self) -> NextSale:
        """What one more sale would be like tomorrow."""
        return forecast_next_sale(self.forecast.demand)

    def sellable_demand(self, pricing: Pricing | None) -> Demand:
        """Return the requests that the rules let in, each at the revenue that it would add."""
        demand, fees = self.forecast.demand, self.history.cancel_fees
        if self.has_rules:
            is_priced = ~pricing.fixed if pricing else np.zeros(len(fees), bool)
            demand = self.limits.allowed(demand, is_priced)
        if self.choice_weights is not None:
            demand = to_marginal_demand(demand, fees, self.choice_weights)
        return pricing.offered(demand, self.forecast.held) if pricing else demand

    def seat_demand(self, pricing: Pricing | None, elapsed: float | None = None) -> SeatDemand:
        """Return the demand that each pool's planner sees.

        Args:
            pricing: How prices are chosen, or None to sell at the usual ones.
            elapsed: The share of tomorrow that has passed. By default, that of its tables.
        """
        fees = self.history.cancel_fees
        if self.choice_weights is not None:
            fees = np.zeros_like(fees)  # the marginal fares include them
        elapsed = self.history.planning_moment if elapsed is None else elapsed
        pooled = pool_demand(self.sellable_demand(pricing), self.pools)
        return build_seat_demand(pooled, self.pooled_held, fees, elapsed=elapsed)

    def make_planner(self, demand: SeatDemand, on_progress: JobProgress | None) -> SeatPlanner:
        """Return the method's planner. One that learns is trained on this demand."""
        return self.method.make_planner(lambda: demand, progress_of_job(on_progress, "train"))


def build_planning_context(
    history: TableSource,
    options: ControlOptions,
    earlier: EarlierRun | None,
    *,
    as_of: DateLike,
    capacity: CapacityLike,
    bump_cost: float | None,
    on_progress: JobProgress | None,
    calibrate_intervals: bool = True,
) -> PlanningContext:
    """Read the history and the standing rules, and forecast the open dates.

    The arguments are those of `controls`, `earlier` is the run that its `since` names, and
    `calibrate_intervals` is as in `make_forecast`.
    """
    # Options are checked first, since a large history takes a while to read.
    overrides = parse_overrides(options["overrides"])
    method = PlanningMethod.of(options)
    days = parse_forecast_days(as_of, options)
    check_price_options(options)
    money = GivenMoney.of(bump_cost, options)

    rules_source = options["rules"]
    with collect_warnings() as warnings:
        dated = read_dated_history(
            history,
            options,
            as_of=days.as_of,
            capacity=capacity,
            money=money,
            upgrades=options["upgrades"],
        )
        priced_classes = find_priced_classes(options, dated)
        rules = [] if rules_source is None else read_rules_file(rules_source, dated.file)
        open_dates = find_open_dates(dated, days, overrides)
        dated.capacities.check(open_dates.resources)
        _check_floors(rules, options["max_price"], days.as_of)
        rule_overrides = _parse_demand_rules(rules, open_dates)
        dated = with_turned_away_requests(dated, options, earlier, open_dates.schedules, days.as_of)
        forecast = make_forecast(
            dated,
            open_dates,
            overrides + rule_overrides,
            on_progress,
            calibrate_intervals=calibrate_intervals,
        )

    resources = forecast.demand.resources
    limits = RuleLimits.of([each.rule for each in rules], resources, len(forecast.class_names))
    demand_by_rule = np.full(resources.count, "", object)
    for written in rules:
        if written.demand:
            demand_by_rule[written.rule.covers(resources)] = written.demand
    pricing = make_pricing(options, limits, priced_classes)
    assumptions = forecast.assumptions + ([_ELASTICITY_IS_GIVEN] if pricing else [])
    weights_by_route = dated.completion.weights
    return PlanningContext(
        history=dated,
        forecast=dataclasses.replace(forecast, assumptions=assumptions, warnings=warnings),
        method=method,
        choice_weights=None if weights_by_route is None else weights_by_route[resources.route],
        pricing=pricing,
        has_rules=rules_source is not None,
        limits=limits,
        demand_by_rule=demand_by_rule,
    )


def name_binding_rules(binds: Mapping[str, BoolArray]) -> list[list[str]]:
    """Turn a [resources] mask for each kind of rule into the names of those that bind on each."""
    by_resource = zip(*binds.values(), strict=True)
    return [[name for name, flag in zip(binds, row, strict=True) if flag] for row in by_resource]


def _check_floors(rules: Sequence[WrittenRule], max_price: float | None, as_of: int) -> None:
    """Refuse a rule for dates to come whose floor no allowed price could meet."""
    for written in rules:
        if max_price is not None and written.rule.floor > max_price and written.rule.last > as_of:
            raise InputError(
                f"{written.location}: the floor is above --max-price: change one of them"
            )


def _parse_demand_rules(
    rules: Sequence[WrittenRule], open_dates: OpenDates
) -> list[DemandOverride]:
    """Return an override for each rule that sets the demand to come."""
    route_names = open_dates.resources.route_names
    return [
        parse_override(
            f"{written.location}, demand {written.demand}",
            route_names[written.rule.routes],
            DateRange(written.rule.first, written.rule.last),
            written.demand,
        )._replace(weekdays=np.flatnonzero(written.rule.weekdays).tolist())
        for written in rules
        if written.demand
    ]
