"""A policy as a table that a booking system can load. Each row holds for a stretch of days.

| Kind              | For                                 | A row gives                           |
|-------------------|-------------------------------------|---------------------------------------|
| bid-prices        | A policy that prices seats          | The bid price at a count of seats     |
| offers            | The same, where customers choose    | The seats sold at which a class opens |
| booking-limits    | Static EMSR, or a user's own limits | A class's nested limit                |
| protection-levels | Re-solved EMSR                      | The seats protected against a class   |
| open-ranges       | A tabular learner                   | The loads at which a class is open    |
"""

import functools
import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import ArrayLike

from smdp_jax.base.argument_checks import not_none
from smdp_jax.base.host_types import FloatArray, IntArray
from smdp_jax.base.types import Array, SomeArray
from smdp_jax.core.policy import Policy, TablePolicy
from smdp_jax.revenue.policies.bid_tables import BidTable, build_bid_table, usual_load
from smdp_jax.revenue.policies.control_forms import BookingLimits, ProtectionLevels
from smdp_jax.revenue.policies.policy_queries import (
    has_bid_prices,
    host_scenario,
    map_in_chunks,
    offers,
)
from smdp_jax.revenue.simulation.views import Request, mean_fare, view_of

CONTROL_TABLE_KINDS = ("bid-prices", "booking-limits", "protection-levels", "open-ranges", "offers")
_DAY_COLUMNS = ("days_before", "until_days_before")
_DIGITS = 7  # as many as single precision holds

_MAX_OFFER_QUERIES = 4_000_000  # states × classes, which keeps a table of offers quick to fill
_MIN_OFFER_PERIODS = 10

# A tabular learner's bins are found by probing its view, up to a load that no flight reaches.
_MIN_PROBES = 20_000
_MAX_SEATS_LOAD = 2  # times the capacity
_MAX_FARES_LOAD = 5  # times the capacity at the mean fare

Cell = str | int | float | None  # None stands for no limit


class ControlTable(NamedTuple):
    """A policy's controls, as they are written to a CSV file.

    Attributes:
        kind: "bid-prices", "offers", "booking-limits", "protection-levels" or "open-ranges".
        header: The names of the columns.
        rows: The cells, in which None stands for no limit.
        bids: For "bid-prices" and "offers", the bid prices as arrays.
    """

    kind: str
    header: tuple[str, ...]
    rows: list[tuple[Cell, ...]]
    bids: BidTable | None = None

    def __repr__(self) -> str:
        return f"ControlTable({self.kind!r}, {len(self.rows):,} rows of {', '.join(self.header)})"


def build_control_table(policy: Policy) -> ControlTable | None:
    """Tabulate the form of control that the policy has. One that sells to all has none."""
    if has_bid_prices(policy):
        customers_choose = view_of(policy).scenario.segments is not None
        return _offer_table(policy) if customers_choose else _bid_price_table(policy)
    if isinstance(policy, BookingLimits):
        return _booking_limit_table(policy)
    if isinstance(policy, ProtectionLevels):
        return _protection_table(policy)
    if isinstance(policy, TablePolicy):
        return _open_range_table(policy)
    return None


def round_for_table(number: float) -> float | int | None:
    """Round to the digits that single precision holds. Infinity becomes an empty cell."""
    if not math.isfinite(number):
        return None
    number = float(f"{number:.{_DIGITS}g}")
    return int(number) if number.is_integer() else number


def _bid_price_table(policy: Policy) -> ControlTable:
    bids, leg_names = build_bid_table(policy), view_of(policy).scenario.leg_names
    edges = [round_for_table(edge) for edge in bids.edges]
    # Far from any fare, single precision leaves specks such as 1e-30. So digits are counted from
    # the highest price, and adding 0.0 turns −0.0 into 0.0.
    highest = max(prices.max() for prices in bids.prices)
    decimals = _DIGITS - math.ceil(math.log10(highest + 1e-30))
    rows: list[tuple[Cell, ...]] = []
    for leg, (seats, prices) in enumerate(zip(bids.seats, bids.prices, strict=True)):
        leg_cell = leg_names[leg : leg + 1]  # empty for a single flight
        counts, rounded = seats.astype(int).tolist(), (prices.round(decimals) + 0.0).tolist()
        for period, days in enumerate(itertools.pairwise(edges)):
            cells = zip(counts[period], rounded[period], strict=True)
            rows += [(*leg_cell, *days, count, price) for count, price in cells]
    header = (*(["leg"] if leg_names else []), *_DAY_COLUMNS, "seats_sold", "bid_price")
    return ControlTable("bid-prices", header, rows, bids)


def _offer_table(policy: Policy) -> ControlTable:
    """Where customers choose, a bid price alone does not say which classes are open.

    The grid is that of the bid prices, or a coarser one. Other legs stand at their usual load.
    """
    scenario, bids = host_scenario(policy), build_bid_table(policy)
    states_per_period = sum(seats.shape[1] for seats in bids.seats)
    affordable = _MAX_OFFER_QUERIES // (states_per_period * len(scenario.fare))
    stride = math.ceil(len(bids.edges) / max(affordable, _MIN_OFFER_PERIODS))
    edges = np.append(bids.edges[:-1:stride], 0)
    days = (edges[:-1] + edges[1:]) / 2

    rows: list[tuple[Cell, ...]] = []
    for leg, leg_seats in enumerate(bids.seats):
        counts = leg_seats[0]
        seats = np.repeat(usual_load(scenario, days)[:, None], len(counts), axis=1)
        if len(counts) > 1:
            seats[..., leg] = counts
        else:  # the answer at the usual load stands for every count
            counts = np.zeros(1)
        is_open = offers(policy, days[:, None], seats if scenario.is_network else seats[..., 0])
        seat_edges = np.append(counts, np.inf if scenario.overbooking else scenario.capacity[leg])
        for product in np.flatnonzero(scenario.uses[:, leg]):
            names = scenario.class_names[product], *scenario.leg_names[leg : leg + 1]
            for start, end in _constant_runs(is_open[..., product]):
                for seat_range in _open_ranges(is_open[start, :, product], seat_edges):
                    numbers = edges[start], edges[end], *seat_range
                    rows.append((*names, *map(round_for_table, numbers)))
    leg_column = ["leg"] if scenario.is_network else []
    header = ("class", *leg_column, *_DAY_COLUMNS, "seats_sold_from", "seats_sold_under")
    return ControlTable("offers", header, rows, bids)


def _booking_limit_table(policy: BookingLimits) -> ControlTable:
    names, ranks = view_of(policy).scenario.class_names, np.asarray(policy.view.rank)
    rows: list[tuple[Cell, ...]] = [
        (names[k], int(ranks[k]) + 1, *cells)
        for k in np.argsort(ranks, kind="stable")
        for cells in _stretches(policy, policy.limits[:, k])
    ]
    return ControlTable("booking-limits", ("class", "rank", *_DAY_COLUMNS, "booking_limit"), rows)


def _protection_table(policy: ProtectionLevels) -> ControlTable:
    rows: list[tuple[Cell, ...]] = [
        (name, *cells)
        for k, name in enumerate(view_of(policy).scenario.class_names)
        for cells in _stretches(policy, policy.protected[:, k])
    ]
    return ControlTable("protection-levels", ("class", *_DAY_COLUMNS, "protected_seats"), rows)


def _stretches(policy: Policy, by_period: SomeArray) -> Iterator[tuple[Cell, Cell, Cell]]:
    """The first day, last day and value of each stretch over which a control stays the same."""
    values = np.asarray(by_period)
    edges = np.linspace(float(view_of(policy).scenario.horizon_days), 0, len(values) + 1)
    for start, end in _constant_runs(values):
        first_day, last_day = round_for_table(edges[start]), round_for_table(edges[end])
        yield first_day, last_day, round_for_table(values[start])


def _open_range_table(policy: TablePolicy) -> ControlTable:
    """Where a tabular learner sells. Its answers need not be nested, so they make no limit."""
    scenario = host_scenario(policy)
    any_request = Request(product=0, days=0.0, fare=0.0)
    load_is_fares = "fares" in jax.eval_shape(view_of(policy).tally, any_request)
    capacity, horizon = float(scenario.capacity[0]), float(scenario.horizon_days)
    if load_is_fares:
        max_load = _MAX_FARES_LOAD * capacity * float(mean_fare(scenario, scenario.fare))
    else:
        max_load = _MAX_SEATS_LOAD * capacity

    # A bin starts wherever the view's state changes, so this holds whatever scales it uses.
    days, loads = np.append(horizon, _probes(horizon)[:0:-1]), _probes(max_load)
    day_edges = np.append(days[_run_starts(_probe(policy, 0, days, 0.0).state)], 0)
    load_edges = np.append(loads[_run_starts(_probe(policy, 0, horizon, loads).state)], np.inf)
    middle_days = (day_edges[:-1] + day_edges[1:]) / 2
    middle_loads = (load_edges[:-1] + np.minimum(load_edges[1:], max_load)) / 2
    sells = _probe(policy, *np.ix_(np.arange(len(scenario.fare)), middle_days, middle_loads)).action

    rows: list[tuple[Cell, ...]] = []
    for k, period in np.ndindex(sells.shape[:2]):
        for load_range in _open_ranges(sells[k, period], load_edges):
            numbers = day_edges[period], day_edges[period + 1], *load_range
            rows.append((scenario.class_names[k], *map(round_for_table, numbers)))
    load = "fares_sold" if load_is_fares else "seats_sold"
    header = ("class", *_DAY_COLUMNS, f"{load}_from", f"{load}_under")
    return ControlTable("open-ranges", header, rows)


class _Answers(NamedTuple):
    state: IntArray  # the row of the learner's table
    action: IntArray  # 1 to sell


def _probe(policy: TablePolicy, product: ArrayLike, days: ArrayLike, load: ArrayLike) -> _Answers:
    """What a tabular policy sees and does at each state. The arguments broadcast."""
    columns = np.broadcast_arrays(product, days, load)
    pairs = map_in_chunks(_state_and_action, policy, *(column.ravel() for column in columns))
    return _Answers(*pairs.T.reshape(2, *columns[0].shape))


@jax.jit
@functools.partial(jax.vmap, in_axes=(None, 0, 0, 0))
def _state_and_action(policy: TablePolicy, product: Array, days: Array, load: Array) -> Array:
    # The one load stands for every tally that a tabular view may read.
    tallies = {"live": load[None], "expected_shows": load[None, None], "fares": load}
    observation = view_of(policy).observe(tallies, Request(product, days, jnp.zeros(())), None)
    action = policy.act(observation._replace(allowed=jnp.ones(2, bool)))
    return jnp.stack([not_none(observation.state), action])


def _probes(end: float) -> FloatArray:
    """Closely spaced round numbers, from 0 to just under `end`."""
    per_unit = 10.0 ** math.ceil(math.log10(_MIN_PROBES / end))
    return np.arange(math.ceil(end * per_unit - 0.01)) / per_unit


def _run_starts(values: np.ndarray) -> IntArray:
    """The index at which each run of equal entries, or of equal rows, starts."""
    changed = (values[1:] != values[:-1]).any(axis=tuple(range(1, values.ndim)))
    return np.flatnonzero(np.append(True, changed))


def _constant_runs(values: np.ndarray) -> Iterator[tuple[int, int]]:
    """The start and the end of each such run."""
    return itertools.pairwise([*_run_starts(values), len(values)])


def _open_ranges(is_open: np.ndarray, edges: FloatArray) -> FloatArray:
    """[ranges, 2] where each run of open bins starts and ends, given their [bins + 1] edges."""
    turns = np.flatnonzero(np.diff(is_open.astype(int), prepend=0, append=0))
    return edges[turns].reshape(-1, 2)
