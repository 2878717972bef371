"""The plans of a backtest, each made when it is first needed and again when it has grown stale.

A resource that shares no request with another is planned afresh each day on which it is asked for.
Stays and trips tie resources together and take far longer to plan, so there a plan stands until
enough of its demand has come to change it.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from smdp_jax.base.host_types import FloatArray, IntArray
from smdp_jax.revenue.bookings.future_demand import Demand, HeldUnits
from smdp_jax.revenue.bookings.grouping import find_indices, safe_divide
from smdp_jax.revenue.bookings.lead_times import CALENDAR_YEAR, WEEK, band_of
from smdp_jax.revenue.bookings.resources import KEYS_PER_DAY, Resources
from smdp_jax.revenue.bookings.upgrades import Pools
from smdp_jax.revenue.forecasting.forecaster import PRICE_POINTS
from smdp_jax.revenue.forecasting.route_forecasters import RouteForecasters
from smdp_jax.revenue.planning.availability import emsr_protection
from smdp_jax.revenue.planning.next_day import NextSale, forecast_next_sale
from smdp_jax.revenue.planning.pooling import pool_demand, pool_held
from smdp_jax.revenue.planning.seat_demand import SeatDemand, build_seat_demand
from smdp_jax.revenue.planning.seat_values import SeatPlanner, SeatValues
from smdp_jax.revenue.workflows.dated_history import DatedHistory
from smdp_jax.revenue.workflows.planning_methods import PlanningMethod

# All of these trade a backtest's running time against how closely it follows a nightly run.
# An actor is trained on the year ahead, and again before that year is out.
_RETRAIN_DAYS = 39 * WEEK
# With stays or trips, a plan stands until this many standard deviations of its demand to come have
# arrived, and for at most so many days.
_STALE_DEVIATIONS = 0.2
_MAX_PLAN_DAYS = 16
# Resources further than this from a planned date, either way, are taken not to bear on it.
_MAX_NEIGHBOUR_DAYS = 21


class PlanningDay(NamedTuple):
    """What is known at the end of one day of a backtest."""

    as_of: int  # days since 1970
    forecasters: RouteForecasters  # which may have been fitted on an earlier day
    held_on: Callable[[Resources], HeldUnits]  # what the policy's own sales hold on any resources


class DayPlans(NamedTuple):
    """The plans of some resources. Each pool that upgrades make of them has its own."""

    resources: Resources  # with their capacities
    pools: Pools
    values: SeatValues  # of the pools
    protection: FloatArray  # [pools, classes], units that EMSR-b holds against each class
    usual_price: FloatArray  # [resources, classes], taken to be paid by a request with no fare
    sale: NextSale


class _PoolPlan(NamedTuple):
    """One pool's row of `DayPlans`, with its home resource's rows, and how long it holds."""

    expires_on: int  # the first day on which it does not hold
    costs: FloatArray  # [counts of shows], a row of `SeatValues.costs`
    bump_cost: float  # that those were planned for
    late_variance: float  # that those allow for
    protection: FloatArray  # [classes]
    usual_price: FloatArray  # [classes]
    sale: NextSale


class RollingPlans:
    """A cache of plans, which plans again whatever is missing or has expired."""

    def __init__(
        self,
        history: DatedHistory,
        method: PlanningMethod,
        first_day: int,
        last_day: int | None,
        elapsed: float,
    ) -> None:
        """Start with no plan, for a test of the dates from `first_day` to `last_day`, if any.

        Each plan is for the moment at which the share `elapsed` of its first day has passed.
        """
        self._elapsed = elapsed
        self._history = history
        self._method = method
        self._first_day = first_day
        self._last_day = last_day or np.inf
        self._plans: dict[int, _PoolPlan] = {}  # by the id of the pool
        self._planner: SeatPlanner | None = None
        self._trained_on = 0

    def for_next_day(self, asked: Resources, pools: Pools, day: PlanningDay) -> DayPlans:
        """Return the plans by which these resources and their pools sell on the day after `day`.

        The resources must have their capacities, and include all that upgrades join to them.
        """
        self._plans = {
            pool: plan for pool, plan in self._plans.items() if plan.expires_on > day.as_of + 1
        }
        ids = pools.ids(asked).tolist()
        if any(pool not in self._plans for pool in ids):
            self._replan(asked, day)
        plans = [self._plans[pool] for pool in ids]
        pooled = pools.as_resources(asked)._replace(
            bump_cost=np.array([x.bump_cost for x in plans])
        )
        own_plans = plans[: asked.count]
        return DayPlans(
            resources=asked,
            pools=pools,
            values=SeatValues(
                pooled,
                _stack_costs([plan.costs for plan in plans]),
                np.array([plan.late_variance for plan in plans]),
            ),
            protection=np.array([plan.protection for plan in plans]),
            usual_price=np.array([plan.usual_price for plan in own_plans]),
            sale=NextSale._make(map(np.array, zip(*(x.sale for x in own_plans), strict=True))),
        )

    def _replan(self, asked: Resources, day: PlanningDay) -> None:
        """Plan the asked pools that lack a plan and, with stays or trips, all that lack one."""
        history, as_of, forecasters = self._history, day.as_of, day.forecasters
        on_sale = forecasters.on_sale(as_of)
        known = on_sale.with_resources(asked.keys).resources
        known = history.with_companions(known.take(known.dates > as_of))

        def forecast(resources: Resources, wanted: IntArray | None = None) -> _PoolForecast:
            """Return the demand on `resources`, and what the pools with these ids see of it."""
            resources = history.capacities.for_planning(resources)
            demand = forecasters.demand(on_sale, as_of, resources)
            # Requests that start before the test are not answered, and so take no seat in it.
            before_test = resources.dates < self._first_day
            demand.requests[before_test] = 0
            demand.tomorrow[before_test] = 0
            pools = history.upgrades.pools(resources)
            ids = pools.ids(resources)
            rows = find_indices(ids if wanted is None else wanted, ids)
            pooled, held = pool_demand(demand, pools), pool_held(day.held_on(resources), pools)
            seat_demand = build_seat_demand(pooled, held, history.cancel_fees, rows, self._elapsed)
            return _PoolForecast(demand, pooled, seat_demand, rows, pools.home[rows])

        def forecast_year_ahead() -> SeatDemand:
            scheduled = forecasters.schedules.keys(as_of + 1, as_of + CALENDAR_YEAR)
            keys = np.union1d(known.keys, scheduled)
            year = known.at(keys[keys // KEYS_PER_DAY >= max(as_of + 1, self._first_day)])
            return forecast(year).seat_demand

        if self._planner is None or as_of - self._trained_on >= _RETRAIN_DAYS:
            self._planner = self._method.make_planner(forecast_year_ahead)
            self._trained_on = as_of

        in_test = (known.dates >= self._first_day) & (known.dates <= self._last_day)
        needed = known.take((forecasters.is_network & in_test) | np.isin(known.keys, asked.keys))
        stale = np.setdiff1d(history.upgrades.pools(needed).ids(needed), list(self._plans))
        radius = min(forecasters.longest, _MAX_NEIGHBOUR_DAYS)
        near_dates = np.unique(stale // KEYS_PER_DAY)[:, None] + np.arange(-radius, radius + 1)
        demand, pooled, seat_demand, rows, homes = forecast(
            known.take(np.isin(known.dates, near_dates)), stale
        )

        lifetime: IntArray = np.ones(len(stale), int)
        if forecasters.is_network:
            lifetime = _choose_lifetimes(pooled, seat_demand, rows)
        # A plan expires on the next day that is a multiple of its lifetime.
        expires_on = (((as_of + 1) // lifetime + 1) * lifetime).tolist()
        values, protection = self._planner(seat_demand), emsr_protection(seat_demand)
        usual_price = demand.price[homes, band_of(demand.ahead[homes] - 1)]
        sale = forecast_next_sale(demand)
        # Where no price varies there is one multiple, and plans of different days must stack.
        multiples = np.broadcast_to(sale.price_multiples, (*sale.fare.shape, PRICE_POINTS))
        sale = sale._replace(price_multiples=multiples)
        for index, (pool, home) in enumerate(zip(stale.tolist(), homes, strict=True)):
            self._plans[pool] = _PoolPlan(
                expires_on=expires_on[index],
                costs=values.costs[index],
                bump_cost=values.resources.bump_cost[index],
                late_variance=values.late_variance[index],
                protection=protection[index],
                usual_price=usual_price[index],
                sale=NextSale._make(column[home] for column in sale),
            )


class _PoolForecast(NamedTuple):
    demand: Demand  # on some resources
    pooled: Demand  # the same, on their pools
    seat_demand: SeatDemand  # of the pools that are to be planned
    rows: IntArray  # [planned pools], the index of each in `pooled`
    homes: IntArray  # [planned pools], the index of its home in `demand`


def _stack_costs(rows: list[FloatArray]) -> FloatArray:
    """Stack rows of different widths. Below its first count, a row keeps its first cost."""
    costs = np.empty((len(rows), max(len(row) for row in rows)))
    for padded, row in zip(costs, rows, strict=True):
        padded[: -len(row)] = row[0]
        padded[-len(row) :] = row
    return costs


def _choose_lifetimes(demand: Demand, seat_demand: SeatDemand, rows: IntArray) -> IntArray:
    """Return the days for which each new plan stands, at most half of those that are left.

    They are powers of two, so that plans expire together and most days have few to make.

    Args:
        demand: The requests to come, on the planned resources and their neighbours.
        seat_demand: What the planned resources see of them.
        rows: [planned resources] the index of each in `demand`.
    """
    share_tomorrow = safe_divide(demand.tomorrow, demand.requests.sum(axis=1))[:, None]
    shows_tomorrow = demand.requests * demand.show_probability * share_tomorrow
    shows_a_day = demand.units_by_resource(shows_tomorrow).sum(axis=(1, 2))[rows]

    shows_by_period = seat_demand.expected_shows.sum(axis=2)
    arrival_variance = np.sum(shows_by_period * seat_demand.variance, axis=1)
    level_variance = (seat_demand.level_error * shows_by_period.sum(axis=1)) ** 2
    deviation = np.sqrt(arrival_variance + level_variance)

    days_to_stale = safe_divide(_STALE_DEVIATIONS * deviation, shows_a_day, np.inf)
    days = np.minimum(days_to_stale, demand.ahead[rows] / 2).clip(1, _MAX_PLAN_DAYS)
    return 2 ** np.log2(days).astype(int)
