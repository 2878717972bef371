"""The policy of a closed-loop backtest, which holds only what a real user would.

It learns from an export of its own sales, and from the record of its own controls, as `controls
--since` does. It sells by the tables that `controls` writes, which stand for a whole day: a request
must pay the hurdle of its stay or the lowest fares of its flights, and fit under every overbooking
level. A request for one flight must also fit in its class's availability.
"""

import numpy as np

from smdp_jax.base.host_types import BoolArray, FloatArray, IntArray
from smdp_jax.revenue.bookings.baselines import sell_first_come
from smdp_jax.revenue.bookings.bookings import Bookings
from smdp_jax.revenue.bookings.future_demand import HeldUnits
from smdp_jax.revenue.bookings.past_controls import (
    PastControls,
    is_worth_recording,
    level_to_record,
)
from smdp_jax.revenue.bookings.realised_revenue import count_shows
from smdp_jax.revenue.bookings.resources import KEYS_PER_DAY, Resources
from smdp_jax.revenue.estimation.completion import Completion, LostDemand, estimate_lost_demand
from smdp_jax.revenue.forecasting.route_forecasters import RouteForecasters
from smdp_jax.revenue.forecasting.route_schedules import RouteSchedules
from smdp_jax.revenue.planning.loadable import DayControls, make_loadable
from smdp_jax.revenue.planning.next_day import compute_day_offer
from smdp_jax.revenue.planning.standing_rules import RuleLimits
from smdp_jax.revenue.workflows.dated_history import DatedHistory
from smdp_jax.revenue.workflows.rolling_plans import DayPlans
from smdp_jax.revenue.workflows.turned_away import on_all_resources

# A history was sold under a capacity if its shows exceeded that on at most this share of its dates.
_MAX_OVERSOLD_SHARE = 0.02
# Dates with no booking get controls as far ahead as this share of sales is made. A request for a
# still later date has its controls made when it comes.
_HORIZON_QUANTILE = 0.999


class ClosedLoop:
    """What the policy has sold and closed so far, and the forecasters that follow from that."""

    def __init__(self, history: DatedHistory, is_tested: BoolArray, unconstrain: bool) -> None:
        """Start with no answer to the [requests] of the history that are tested."""
        self._history, self._unconstrain = history, unconstrain
        bookings = history.bookings
        bookings = bookings.with_resources(history.with_companions(bookings.resources).keys)
        self._requests = bookings._replace(
            resources=history.capacities.for_planning(bookings.resources)
        )
        self._tested_rows = np.flatnonzero(is_tested)
        self._sold = np.zeros(bookings.request_count, bool)
        # A date appears in an export with its first sale, whatever was asked before.
        self._opened = np.full(bookings.resources.count, np.nan)
        self._enter(np.flatnonzero(_sell_untested(history, self._requests, is_tested)))
        self._horizon = 0  # the days ahead for which there are controls
        self._controls = [PastControls.none(len(bookings.class_names))]
        self._model: LostDemand | None = None
        self._lost: Bookings | None = None

    def fit(self, as_of: int) -> RouteForecasters:
        """Fit the forecasters anew, to the export as it stands at the end of that day."""
        history, export = self._history, self._export(as_of)
        schedules = RouteSchedules(export, as_of, history.calendar.ignored)
        if self._unconstrain and np.any(export.start_dates <= as_of):
            sales = export.select_resources(export.resources.opened <= as_of)
            sales = on_all_resources(history, sales, schedules, as_of)
            controls = PastControls.join(self._controls)
            self._model = estimate_lost_demand(sales, as_of, controls, history.upgrades)
            self._lost = self._model and self._model.so_far()
        if export.request_count:
            days_ahead = export.uses.key // KEYS_PER_DAY - export.booked_on[export.uses.request]
            self._horizon = int(np.quantile(days_ahead, _HORIZON_QUANTILE)) + 1
        completed = Completion(self._lost).added_to(export)
        return RouteForecasters(completed, as_of, history.calendar, schedules)

    def follow(self, forecasters: RouteForecasters, as_of: int) -> RouteForecasters:
        """Bring fitted forecasters up to the end of one more day, without fitting them again."""
        export = self._export(as_of)
        if self._model and self._lost:
            longest = export.itineraries.offset.max()
            on_sale = export.select_resources(export.dates >= as_of - longest)
            that_day = self._model.on_later_day(on_sale, self._controls[-1], as_of)
            self._lost = self._lost.with_requests(that_day)
        return forecasters.following(Completion(self._lost).added_to(export))

    def keys_on_sale(self, forecasters: RouteForecasters, as_of: int) -> IntArray:
        """The resources that get controls for the next day, whether or not anyone will ask."""
        is_booked = (self._opened <= as_of) & (self._requests.dates > as_of)
        scheduled = forecasters.schedules.keys(as_of + 1, as_of + self._horizon)
        return np.union1d(self._requests.resources.keys[is_booked], scheduled)

    def load(self, plans: DayPlans, held: HeldUnits, as_of: int) -> DayControls:
        """Return the tables of the next day, and put them on record."""
        history, resources = self._history, plans.resources
        offer = compute_day_offer(
            plans.values,
            plans.pools,
            held,
            plans.sale,
            cancel_fees=history.cancel_fees,
            choice_weights=None,
            pricing=None,
        )
        no_rules = RuleLimits.of([], resources, len(history.cancel_fees))
        tables = make_loadable(
            offer, plans.sale, resources, held, no_rules, whole_stays=history.file.whole_stays
        )

        day = np.full(resources.count, as_of + 1)
        closed = (tables.available == 0) & ~np.isnan(tables.price)
        level = level_to_record(tables.level, held.units, resources.capacity)
        bid_price = tables.bid_price.round(tables.decimals)
        controls = PastControls(resources.keys, day, day, bid_price, level, closed)
        is_kept = is_worth_recording(bid_price, closed.any(axis=1), held.units, resources.capacity)
        self._controls.append(controls.take(is_kept))
        return tables

    def sell(
        self,
        today: Bookings,
        fare: FloatArray,
        resources: Resources,
        tables: DayControls,
        held: HeldUnits,
    ) -> BoolArray:
        """Answer one day's requests, which pay these [requests] fares, by that day's tables."""
        uses, count = today.uses, today.request_count
        resource, product = resources.find(uses.key), today.product[uses.request]  # each [links]
        room = (tables.level - held.units)[resource]
        least = tables.nightly_hurdle[resource]
        if not self._history.file.whole_stays:
            # A class that a flight has never sold has no row, and must pay the bid price.
            lowest_fare = tables.lowest_fare[resource, product]
            least = np.where(np.isnan(lowest_fare), least, lowest_fare)
            available = tables.available[resource, product]
            is_one_flight = np.bincount(uses.request)[uses.request] == 1
            room = np.where(is_one_flight & (available > 0), available, room)
        least_total = np.bincount(uses.request, least.round(tables.decimals) * uses.units, count)
        pays = fare >= least_total - today.units * 10.0**-tables.decimals / 2

        sold, taken = np.zeros(count, bool), np.zeros(resources.count)
        first_link = np.searchsorted(uses.request, np.arange(count + 1))
        for request in np.flatnonzero(pays).tolist():
            links = slice(first_link[request], first_link[request + 1])
            if np.all(taken[resource[links]] + uses.units[links] <= room[links]):
                sold[request] = True
                np.add.at(taken, resource[links], uses.units[links])
        return sold

    def record_sales(self, tested_rows: IntArray, sold: BoolArray) -> None:
        """Enter the answers to some of the tested requests into the export."""
        self._enter(self._tested_rows[tested_rows[sold]])

    def _enter(self, rows: IntArray) -> None:
        self._sold[rows] = True
        sales = self._requests.select_requests(rows)
        resource = sales.resources.find(sales.uses.key)
        np.fmin.at(self._opened, resource, sales.booked_on[sales.uses.request])

    def _export(self, as_of: int) -> Bookings:
        """The sales by the end of that day, as they are known then."""
        requests = self._requests
        requests = requests._replace(resources=requests.resources._replace(opened=self._opened))
        return requests.select_requests(self._sold & (requests.booked_on <= as_of)).known_on(as_of)


def _sell_untested(history: DatedHistory, requests: Bookings, is_tested: BoolArray) -> BoolArray:
    """Return [requests] whether each of those outside the test is in the export.

    They are sold first come, first served. But if the earlier ones fitted the capacity, then they
    are a real export's sales, and stay as they are.
    """
    sold = np.zeros(requests.request_count, bool)
    untested = requests.select_requests(~is_tested)
    sold[~is_tested] = sell_first_come(untested, overnight=True, upgrades=history.upgrades)

    first_day = requests.start_dates[is_tested].min()
    is_earlier = requests.start_dates < first_day
    denied = history.upgrades.count_denied(requests.resources, count_shows(requests, is_earlier))
    if np.mean(denied[requests.dates < first_day] > 0.5) <= _MAX_OVERSOLD_SHARE:
        sold |= is_earlier
    return sold
