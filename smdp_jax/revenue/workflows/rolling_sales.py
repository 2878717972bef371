"""`controls`, rolled through the past: plan at the end of each day, then answer the next day's."""

import functools
from collections.abc import Callable

import numpy as np

from smdp_jax.revenue.bookings.baselines import chronological_order
from smdp_jax.revenue.bookings.bookings import Bookings
from smdp_jax.revenue.bookings.future_demand import HeldUnits, ShowProbabilities
from smdp_jax.revenue.bookings.grouping import expand_ranges, rank_within_group, rows_of_groups
from smdp_jax.revenue.bookings.resources import KEYS_PER_DAY
from smdp_jax.revenue.forecasting.route_forecasters import MIN_PAST_DATES, RouteForecasters
from smdp_jax.revenue.planning.seat_demand import revenue_per_show
from smdp_jax.revenue.workflows.dated_history import DatedHistory
from smdp_jax.revenue.workflows.jobs import Report
from smdp_jax.revenue.workflows.rolling_plans import RollingPlans

# Days between fits. They double before the first departure of the test, when requests are few and
# early, and again for stays and trips, whose plans take most of the time.
_REFIT_DAYS = 14

# What each unit would cost, given its link, and the flyers held there with their variance.
_Cost = Callable[[np.ndarray, np.ndarray, np.ndarray], np.ndarray]


def roll(
    history: DatedHistory, tested: Bookings, plans: RollingPlans, report: Report
) -> np.ndarray:
    """[2, N] whom the policy sells to, and whom EMSR-b. Other requests are only learnt from."""
    sales, ends = np.zeros((2, len(tested.row)), bool), np.zeros(len(tested.row), int)
    np.maximum.at(ends, tested.uses.request, tested.uses.key // KEYS_PER_DAY)
    order, forecasters = chronological_order(tested), None
    days, starts = np.unique(tested.booked_on[order], return_index=True)
    for done, rows in enumerate(np.split(order, starts[1:])):
        report(done / len(days))
        as_of = int(days[done]) - 1
        period = _REFIT_DAYS << (
            int(as_of + 1 < tested.dates[0]) + bool(forecasters and forecasters.is_network)
        )
        if (
            not forecasters
            or forecasters.flown < MIN_PAST_DATES
            or as_of - forecasters.as_of >= period
        ):
            forecasters = RouteForecasters(history.bookings, as_of, history.calendar)
        sold = np.flatnonzero(sales.any(axis=0) & (ends > as_of))
        known, today = tested.requests(sold).known_on(as_of), tested.requests(rows)
        live = known.requests(~known.cancelled), sales[:, sold[~known.cancelled]]
        sales[:, rows] = _sell(today, *live, forecasters, as_of, plans, history.fees)
    report(1)
    return sales


def _sell(
    today: Bookings,
    live: Bookings,
    sold: np.ndarray,
    forecasters: RouteForecasters,
    as_of: int,
    plans: RollingPlans,
    fees: np.ndarray,
) -> list[np.ndarray]:
    """Both methods' answers to one day's requests, given [2, N] whom each has `sold` to so far."""
    uses, fresh, lasting = (
        today.uses,
        forecasters.chances(today, as_of),
        forecasters.chances(live, as_of),
    )
    asked = today.resources.at(np.unique(uses.key))
    place, product = asked.find(uses.key), today.product[uses.request]
    # With nothing to forecast from, each sells until it is full.
    worth, most = np.zeros(len(today.row)), asked.capacity[place] - 0.5

    def within_limit(
        link: np.ndarray, expected_shows: np.ndarray, variance: np.ndarray
    ) -> np.ndarray:
        return np.where(expected_shows > most[link], np.inf, 0)

    def bid_price(link: np.ndarray, expected_shows: np.ndarray, variance: np.ndarray) -> np.ndarray:
        return values.bid_price(place[link], expected_shows, variance)

    if planned := forecasters.flown >= MIN_PAST_DATES:
        holdings = functools.partial(HeldUnits.of, live, lasting, sold=sold[0])
        values, protection, price = plans.of(asked, forecasters, as_of, holdings)
        most = asked.capacity[place] - fresh.flies[uses.request] / 2 - protection[place, product]
        usual = np.bincount(uses.request, price[place, product] * uses.units)
        fare = np.nan_to_num(np.where(np.isnan(today.fare), usual, today.fare))
        worth = revenue_per_show(fare, fees[today.product] * today.size, fresh.stays, fresh.flies)
    turns = _turns(uses.request, place)
    rules = bid_price if planned else within_limit, within_limit
    held = (HeldUnits.of(live, lasting, asked, own) for own in sold)
    return [_answer(today, place, turns, fresh, worth, *x) for x in zip(held, rules, strict=True)]


def _turns(request: np.ndarray, place: np.ndarray) -> np.ndarray:
    """[N] each request comes one turn after the last earlier one on any of its resources."""
    turns, taken = [], [0] * (place.max() + 1)
    for links in np.split(place, np.flatnonzero(np.diff(request)) + 1):
        own = links.tolist()
        turns.append(max(taken[at] for at in own))
        for at in own:
            taken[at] = turns[-1] + 1
    return np.array(turns)


def _answer(
    today: Bookings,
    place: np.ndarray,
    turns: np.ndarray,
    chances: ShowProbabilities,
    worth: np.ndarray,
    held: HeldUnits,
    cost: _Cost,
) -> np.ndarray:
    """[N] whether each request is `worth` the cost of all its units, which rises with each sale."""
    uses, order, sold = today.uses, np.argsort(turns, kind="stable"), np.zeros(len(turns), bool)
    links = rows_of_groups(uses.request, order)[1]
    link = links[expand_ranges(0, uses.units[links])[0]]  # of each unit, turn by turn
    request, at = uses.request[link], place[link]
    before = rank_within_group(request * len(held.expected_shows) + at)
    flies, variance = chances.flies[request], chances.variance[request] * uses.units[link]
    expected_shows, spread = held.expected_shows.copy(), held.variance.copy()
    edges = np.searchsorted(turns[request], np.arange(turns.max() + 2)).tolist()
    for now in map(slice, edges, edges[1:]):
        costs = cost(link[now], expected_shows[at[now]] + before[now], spread[at[now]])
        sells = (worth >= np.bincount(request[now], costs, len(worth)))[request[now]]
        sold[request[now]] = sells
        np.add.at(expected_shows, at[now], sells * flies[now])
        np.add.at(spread, at[now], sells * variance[now])
    return sold
