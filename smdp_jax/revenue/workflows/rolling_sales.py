"""The sales of a backtest: plan at the end of each day, and then answer the next day's requests.

Two methods answer the same requests, each with its own bookings on hand. The policy sells when a
request's expected revenue covers the bid prices of all the units that it takes. EMSR-b sells while
the expected shows are within the limit of the request's class. In a closed loop, `closed_loop`
answers for the policy instead.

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
from smdp_jax.revenue.planning.pooling import pool_held
from smdp_jax.revenue.planning.seat_demand import revenue_per_show
from smdp_jax.revenue.planning.seat_values import SeatValues
from smdp_jax.revenue.workflows.closed_loop import ClosedLoop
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
    history: DatedHistory,
    tested: Bookings,
    plans: RollingPlans,
    report: ProgressCallback,
    loop: ClosedLoop | None = None,
) -> RollingSales:
    """Answer the tested requests in the order in which they were made.

    Args:
        history: All requests, tested or not, which the forecasters learn from as they come.
        tested: The requests to answer, on resources with their capacities.
        plans: The source of each day's plans.
        report: Called with the fraction of the days that is done.
        loop: In a closed loop, what takes the place of the history and answers for the policy.
    """
    count = tested.request_count
    sales = RollingSales(policy=np.zeros(count, bool), emsr=np.zeros(count, bool))
    last_date = np.zeros(count, int)  # of each request's last leg or night
    np.maximum.at(last_date, tested.uses.request, tested.uses.key // KEYS_PER_DAY)

    order = chronological_order(tested)
    booked_on = tested.booked_on[order]
    # A closed loop cannot tell that nobody will ask, so it has controls for those days too.
    days = np.arange(booked_on[0], booked_on[-1] + 1) if loop else np.unique(booked_on)
    forecasters = None
    for done, todays_rows in enumerate(np.split(order, np.searchsorted(booked_on, days[1:]))):
        report(done / len(days))
        as_of = int(days[done]) - 1
        if forecasters is None or _needs_refit(forecasters, as_of, tested.dates[0]):
            if loop:
                forecasters = loop.fit(as_of)
            else:
                forecasters = RouteForecasters(history.bookings, as_of, history.calendar)
        elif loop:
            forecasters = loop.follow(forecasters, as_of)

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
            history=history,
            loop=loop,
        )
        sales.policy[todays_rows] = answers.policy
        sales.emsr[todays_rows] = answers.emsr
        if loop:
            loop.record_sales(todays_rows, answers.policy)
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
    """One day's requests, as both methods see them. A *link* joins a request to one pool."""

    probabilities: ShowProbabilities  # each [requests]
    value: FloatArray  # [requests], expected revenue over the probability of showing
    turn: IntArray  # [requests]
    request: IntArray  # [links], never falling
    pool: IntArray  # [links], an index into the pools of the resources that the day asks for
    units: IntArray  # [links]


def _sell_one_day(
    *,
    today: Bookings,
    live: Bookings,
    live_sales: RollingSales,
    as_of: int,
    forecasters: RouteForecasters,
    plans: RollingPlans,
    history: DatedHistory,
    loop: ClosedLoop | None,
) -> RollingSales:
    """Return both methods' answers to the requests of the day after `as_of`.

    Args:
        today: That day's requests, in order. In a closed loop there may be none.
        live: The earlier requests that either method sold, and that are not cancelled so far.
        live_sales: Which of those each method sold.
        as_of: The day before, in days since 1970.
        forecasters: The latest that were fitted.
        plans: The source of the day's plans.
        history: For its capacities, upgrades and cancellation fees.
        loop: The policy, in a closed loop.
    """
    uses, tested = today.uses, today.resources
    keys = np.unique(uses.key)
    if loop:  # whose record covers all that is on sale
        on_sale = loop.keys_on_sale(forecasters, as_of)
        dates = on_sale // KEYS_PER_DAY
        keys = np.union1d(keys, on_sale[(dates >= tested.dates[0]) & (dates <= tested.dates[-1])])
    asked = history.capacities.for_planning(history.with_companions(tested.at(keys)))
    pools = history.upgrades.pools(asked)
    held_on = functools.partial(HeldUnits.of, live, forecasters.show_probabilities(live, as_of))
    held = held_on(asked, live_sales.policy)

    plan = tables = None
    if forecasters.past_count >= MIN_PAST_DATES and asked.count:
        held_by_policy = functools.partial(held_on, sold=live_sales.policy)
        plan = plans.for_next_day(asked, pools, PlanningDay(as_of, forecasters, held_by_policy))
        tables = loop.load(plan, held, as_of) if loop else None
    if not today.request_count:
        return RollingSales(np.zeros(0, bool), np.zeros(0, bool))

    resource = asked.find(uses.key)
    link, pool = pools.links(resource)
    request, capacity = uses.request[link], pools.total(asked.capacity)[pool]  # each [links]
    probabilities = forecasters.show_probabilities(today, as_of)
    if plan is None:
        # With nothing to forecast from, both methods sell until the resource is full.
        value: FloatArray = np.zeros(today.request_count)
        policy_cost = emsr_cost = _cost_by_limit(capacity - 0.5)
    else:
        usual_price = plan.usual_price[resource, today.product[uses.request]]
        usual_fare = np.bincount(uses.request, usual_price * uses.units)
        fare = np.nan_to_num(np.where(np.isnan(today.fare), usual_fare, today.fare))
        fee = history.cancel_fees[today.product] * today.size
        show = probabilities.show_probability
        value = revenue_per_show(fare, fee, probabilities.survival_probability, show)
        policy_cost = _cost_by_bid_price(plan.values, pool)
        # A unit is sold if at least half of its expected show fits under the limit.
        room = capacity - show[request] / 2
        emsr_cost = _cost_by_limit(room - plan.protection[pool, today.product[request]])

    turn = _assign_turns(request, pool)
    requests = _DayRequests(probabilities, value, turn, request, pool, uses.units[link])
    if loop and tables:
        policy = loop.sell(today, fare, asked, tables, held)
    else:
        policy = _answer_in_turns(requests, pool_held(held, pools), policy_cost)
    held_by_emsr = pool_held(held_on(asked, live_sales.emsr), pools)
    return RollingSales(policy, _answer_in_turns(requests, held_by_emsr, emsr_cost))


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
    turn = requests.turn

    # List every unit that is asked for, turn by turn. Each of these arrays is [units].
    _, links_by_turn = rows_of_groups(requests.request, np.argsort(turn, kind="stable"))
    link = np.repeat(links_by_turn, requests.units[links_by_turn])
    request, resource = requests.request[link], requests.pool[link]
    # A party shows together, so each of its units comes on top of those before it.
    earlier_in_party = rank_within_group(request * len(held.units) + resource)
    added_shows = requests.probabilities.show_probability[request]
    added_variance = requests.probabilities.variance[request] * requests.units[link]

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
