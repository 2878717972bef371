"""The sales of a backtest: plan at the end of each day, and then answer the next day's requests.

Two methods answer the same requests, each with its own bookings on hand. The policy sells when a
request's expected revenue covers the bid prices of all the units that it takes. EMSR-b sells while
the expected shows are within the limit of the request's class.

Each sale raises the cost of the next, so requests on one resource must be answered in order. Those
that share no resource need not be, and are answered together in one *turn*, as arrays.
"""

import functools
import itertools
from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np

from smdp_jax.base.host_types import BoolArray, FloatArray, IntArray, ProgressCallback
from smdp_jax.revenue.bookings.baselines import chronological_order
from smdp_jax.revenue.bookings.bookings import Bookings
from smdp_jax.revenue.bookings.future_demand import HeldUnits, ShowProbabilities
from smdp_jax.revenue.bookings.grouping import rank_within_group, rows_of_groups
from smdp_jax.revenue.bookings.resources import KEYS_PER_DAY
from smdp_jax.revenue.forecasting.route_forecasters import MIN_PAST_DATES, RouteForecasters
from smdp_jax.revenue.planning.seat_demand import revenue_per_show
from smdp_jax.revenue.planning.seat_values import SeatValues
from smdp_jax.revenue.workflows.dated_history import DatedHistory
from smdp_jax.revenue.workflows.rolling_plans import PlanningDay, RollingPlans

# The days between fits of the forecasters, which trades running time against fresh models.
_REFIT_DAYS = 14

_UnitCost: TypeAlias = Callable[[IntArray, FloatArray, FloatArray], FloatArray]
"""The cost of each of some units, given its link from a request to a resource, and the mean and
the variance of the shows that the resource already holds."""


class RollingSales(NamedTuple):
    """[requests] whether each method sells to each request."""

    policy: BoolArray
    emsr: BoolArray


def sell_day_by_day(
    history: DatedHistory, tested: Bookings, plans: RollingPlans, report: ProgressCallback
) -> RollingSales:
    """Answer the tested requests in the order in which they were made.

    Args:
        history: All requests, tested or not, which the forecasters learn from as they come.
        tested: The requests to answer, on resources with their capacities.
        plans: The source of each day's plans.
        report: Called with the fraction of the days that is done.
    """
    count = tested.request_count
    sales = RollingSales(policy=np.zeros(count, bool), emsr=np.zeros(count, bool))
    last_date = np.zeros(count, int)  # of each request's last leg or night
    np.maximum.at(last_date, tested.uses.request, tested.uses.key // KEYS_PER_DAY)

    order = chronological_order(tested)
    days, day_starts = np.unique(tested.booked_on[order], return_index=True)
    forecasters = None
    for done, todays_rows in enumerate(np.split(order, day_starts[1:])):
        report(done / len(days))
        as_of = int(days[done]) - 1
        if forecasters is None or _needs_refit(forecasters, as_of, tested.dates[0]):
            forecasters = RouteForecasters(history.bookings, as_of, history.calendar)

        sold_rows = np.flatnonzero((sales.policy | sales.emsr) & (last_date > as_of))
        sold = tested.select_requests(sold_rows).known_on(as_of)
        live_rows = sold_rows[~sold.cancelled]
        answers = _sell_one_day(
            today=tested.select_requests(todays_rows),
            live=sold.select_requests(~sold.cancelled),
            live_sales=RollingSales(sales.policy[live_rows], sales.emsr[live_rows]),
            as_of=as_of,
            forecasters=forecasters,
            plans=plans,
            cancel_fees=history.cancel_fees,
        )
        sales.policy[todays_rows] = answers.policy
        sales.emsr[todays_rows] = answers.emsr
    report(1)
    return sales


def _needs_refit(forecasters: RouteForecasters, as_of: int, first_tested_date: int) -> bool:
    """Whether the forecasters are too old on this day, or have too little history to be used."""
    period = _REFIT_DAYS
    if as_of + 1 < first_tested_date:  # requests are still few, and early
        period *= 2
    if forecasters.is_network:  # the plans of stays and trips take most of the time
        period *= 2
    return forecasters.past_count < MIN_PAST_DATES or as_of - forecasters.as_of >= period


class _DayRequests(NamedTuple):
    """One day's requests, as both methods see them. A *link* joins a request to one resource."""

    bookings: Bookings
    probabilities: ShowProbabilities  # each [requests]
    value: FloatArray  # [requests], expected revenue over the probability of showing
    resource: IntArray  # [links], an index into the resources that the day asks for
    turn: IntArray  # [requests]


def _sell_one_day(
    *,
    today: Bookings,
    live: Bookings,
    live_sales: RollingSales,
    as_of: int,
    forecasters: RouteForecasters,
    plans: RollingPlans,
    cancel_fees: FloatArray,
) -> RollingSales:
    """Return both methods' answers to the requests of the day after `as_of`.

    Args:
        today: That day's requests, in order.
        live: The earlier requests that either method sold, and that are not cancelled so far.
        live_sales: Which of those each method sold.
        as_of: The day before, in days since 1970.
        forecasters: The latest that were fitted.
        plans: The source of the day's plans.
        cancel_fees: [classes] money that is kept of a cancelled unit.
    """
    uses = today.uses
    asked = today.resources.at(np.unique(uses.key))
    resource, product = asked.find(uses.key), today.product[uses.request]  # each [links]
    probabilities = forecasters.show_probabilities(today, as_of)
    held_on = functools.partial(HeldUnits.of, live, forecasters.show_probabilities(live, as_of))

    if forecasters.past_count < MIN_PAST_DATES:
        # With nothing to forecast from, both methods sell until the resource is full.
        value: FloatArray = np.zeros(today.request_count)
        policy_cost = emsr_cost = _cost_by_limit(asked.capacity[resource] - 0.5)
    else:
        held_by_policy = functools.partial(held_on, sold=live_sales.policy)
        plan = plans.for_next_day(asked, PlanningDay(as_of, forecasters, held_by_policy))
        usual_fare = np.bincount(uses.request, plan.usual_price[resource, product] * uses.units)
        fare = np.nan_to_num(np.where(np.isnan(today.fare), usual_fare, today.fare))
        fee = cancel_fees[today.product] * today.size
        show = probabilities.show_probability
        value = revenue_per_show(fare, fee, probabilities.survival_probability, show)
        policy_cost = _cost_by_bid_price(plan.values, resource)
        # A unit is sold if at least half of its expected show fits under the limit.
        room = asked.capacity[resource] - show[uses.request] / 2
        emsr_cost = _cost_by_limit(room - plan.protection[resource, product])

    turn = _assign_turns(uses.request, resource)
    requests = _DayRequests(today, probabilities, value, resource, turn)
    return RollingSales(
        policy=_answer_in_turns(requests, held_on(asked, live_sales.policy), policy_cost),
        emsr=_answer_in_turns(requests, held_on(asked, live_sales.emsr), emsr_cost),
    )


def _cost_by_bid_price(values: SeatValues, resource: IntArray) -> _UnitCost:
    """A unit costs the bid price of its link's resource."""
    return lambda link, shows, variance: values.bid_price(resource[link], shows, variance)


def _cost_by_limit(limit: FloatArray) -> _UnitCost:
    """A unit is free while the expected shows are within its link's limit, and is then refused."""
    return lambda link, shows, variance: np.where(shows > limit[link], np.inf, 0)


def _assign_turns(request: IntArray, resource: IntArray) -> IntArray:
    """Give each request the turn after that of the last earlier one on any of its resources.

    Args:
        request: [links] the request of each link, never falling.
        resource: [links] its resource.
    """
    turns, next_free_turn = [], [0] * (resource.max() + 1)
    for links in np.split(resource, np.flatnonzero(np.diff(request)) + 1):
        taken = links.tolist()
        turn = max(next_free_turn[each] for each in taken)
        for each in taken:
            next_free_turn[each] = turn + 1
        turns.append(turn)
    return np.array(turns)


def _answer_in_turns(requests: _DayRequests, held: HeldUnits, unit_cost: _UnitCost) -> BoolArray:
    """Return [requests] whether each one's value covers the cost of all the units that it takes."""
    uses, turn = requests.bookings.uses, requests.turn

    # List every unit that is asked for, turn by turn. Each of these arrays is [units].
    _, links_by_turn = rows_of_groups(uses.request, np.argsort(turn, kind="stable"))
    link = np.repeat(links_by_turn, uses.units[links_by_turn])
    request, resource = uses.request[link], requests.resource[link]
    # A party shows together, so each of its units comes on top of those before it.
    earlier_in_party = rank_within_group(request * len(held.units) + resource)
    added_shows = requests.probabilities.show_probability[request]
    added_variance = requests.probabilities.variance[request] * uses.units[link]

    shows, variance = held.expected_shows.copy(), held.variance.copy()
    sold = np.zeros(len(turn), bool)
    turn_starts = np.searchsorted(turn[request], np.arange(turn.max() + 2)).tolist()
    for start, stop in itertools.pairwise(turn_starts):
        units = slice(start, stop)
        buyer, taken = request[units], resource[units]
        costs = unit_cost(link[units], shows[taken] + earlier_in_party[units], variance[taken])
        sells = (requests.value >= np.bincount(buyer, costs, len(sold)))[buyer]
        sold[buyer] = sells
        np.add.at(shows, taken, sells * added_shows[units])
        np.add.at(variance, taken, sells * added_variance[units])
    return sold
