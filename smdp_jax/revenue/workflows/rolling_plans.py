"""The plans of a backtest, each made again when it has grown stale."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from smdp_jax.revenue.bookings.future_demand import Demand, HeldUnits
from smdp_jax.revenue.bookings.grouping import safe_divide
from smdp_jax.revenue.bookings.lead_times import band_of
from smdp_jax.revenue.bookings.resources import KEYS_PER_DAY, Resources
from smdp_jax.revenue.forecasting.route_forecasters import RouteForecasters
from smdp_jax.revenue.planning.availability import emsr_protection
from smdp_jax.revenue.planning.seat_demand import SeatDemand, build_seat_demand
from smdp_jax.revenue.planning.seat_values import SeatPlanner, SeatValues
from smdp_jax.revenue.workflows.dated_history import DatedHistory
from smdp_jax.revenue.workflows.planning_methods import Method

_RETRAIN_DAYS = 273
# Stays and trips are dearer to plan, so there a plan stands until this many deviations of the
# demand to come have arrived, or for so many days. Any other stands for a day.
_STALE, _LONGEST_PLAN = 0.2, 16
_NEIGHBOURS = 21  # days on either side of a plan, within which stays and trips bear on it

Holdings = Callable[[Resources], HeldUnits]


class _Plan(NamedTuple):
    until: int  # the first day on which it no longer holds
    costs: np.ndarray  # a row of `SeatValues`
    protection: np.ndarray  # [K] of EMSR-b
    price: np.ndarray  # [K] that a request with no fare is taken to pay


class RollingPlans:
    """For the resources from day `first` on, and up to `last` or whenever they are asked for."""

    def __init__(self, history: DatedHistory, first: int, last: int | None, method: Method) -> None:
        self._history, self._first, self._last, self._method = history, first, last, method
        self._plans: dict[int, _Plan] = {}
        self._planner: SeatPlanner | None = None
        self._trained_on = 0

    def of(
        self, asked: Resources, forecasters: RouteForecasters, as_of: int, held: Holdings
    ) -> tuple[SeatValues, np.ndarray, np.ndarray]:
        """Seat values, [R, K] protection levels and [R, K] prices, for the day after `as_of`."""
        self._plans = {key: plan for key, plan in self._plans.items() if plan.until > as_of + 1}
        if set(asked.keys.tolist()) - self._plans.keys():
            self._replan(asked, forecasters, as_of, held)
        _, rows, protection, price = zip(*map(self._plans.get, asked.keys.tolist()), strict=True)
        costs = np.empty((len(rows), max(map(len, rows))))
        for wide, row in zip(costs, rows, strict=True):
            wide[: -len(row)], wide[-len(row) :] = row[0], row
        return SeatValues(asked, costs), np.array(protection), np.array(price)

    def _replan(
        self, asked: Resources, forecasters: RouteForecasters, as_of: int, held: Holdings
    ) -> None:
        """Resources that share requests are planned together, whenever one of them is needed."""
        on_sale = forecasters.on_sale(as_of)
        known = on_sale.with_resources(asked.keys).resources
        known = known.take(known.dates > as_of)

        def forecast(resources: Resources, wanted: Resources) -> tuple[Demand, SeatDemand]:
            resources = self._history.capacities.for_planning(resources)
            demand, early = (
                forecasters.demand(on_sale, as_of, resources),
                resources.dates < self._first,
            )
            demand.requests[early], demand.tomorrow[early] = 0, 0  # whose sales hold no seats here
            places = resources.find(wanted.keys)
            return demand, build_seat_demand(demand, held(resources), self._history.fees, places)

        def year_ahead() -> SeatDemand:
            keys = np.union1d(known.keys, forecasters.timetable.keys(as_of + 1, as_of + 365))
            year = known.at(keys[keys // KEYS_PER_DAY >= max(as_of + 1, self._first)])
            return forecast(year, year)[1]

        if not self._planner or as_of - self._trained_on >= _RETRAIN_DAYS:
            self._planner, self._trained_on = self._method(year_ahead, None), as_of
        tested = (known.dates >= self._first) & (known.dates <= (self._last or np.inf))
        needed = (forecasters.is_network & tested) | np.isin(known.keys, asked.keys)
        stale = known.take(needed & ~np.isin(known.keys, list(self._plans)))
        reach = min(forecasters.longest, _NEIGHBOURS)
        near = np.isin(known.dates, stale.dates[:, None] + np.arange(-reach, reach + 1))
        demand, seats = forecast(known.take(near), stale)

        place = demand.resources.find(stale.keys)
        days = (
            _lifetimes(demand, seats, place)
            if forecasters.is_network
            else np.ones(stale.count, int)
        )
        until = ((as_of + 1) // days + 1) * days
        price = demand.price[place, band_of(demand.ahead[place] - 1)]
        plans = until.tolist(), self._planner(seats).costs, emsr_protection(seats), price
        self._plans |= zip(stale.keys.tolist(), map(_Plan, *plans), strict=True)


def _lifetimes(demand: Demand, seats: SeatDemand, place: np.ndarray) -> np.ndarray:
    """The days that each plan stands. Powers of two fall due together, so most days have few."""
    tomorrow = safe_divide(demand.tomorrow, demand.requests.sum(axis=1))[:, None]
    daily = demand.carried(demand.requests * demand.flies * tomorrow).sum(axis=(1, 2))[place]
    expected_shows = seats.expected_shows.sum(axis=2)
    variance = (
        np.sum(expected_shows * seats.variance, axis=1)
        + (seats.level_error * expected_shows.sum(1)) ** 2
    )
    days = np.minimum(
        safe_divide(_STALE * np.sqrt(variance), daily, np.inf), demand.ahead[place] / 2
    )
    return 2 ** np.log2(days.clip(1, _LONGEST_PLAN)).astype(int)
