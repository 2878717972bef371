"""What to offer, as a table. Under choice a bid price alone does not say which classes are open.

A policy as a table for a booking system. Each row holds for a stretch of days.
"""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from smdp_jax.core.policy import TablePolicy
from smdp_jax.revenue.policies.bid_tables import BidTable, build_bid_table, usual_load
from smdp_jax.revenue.policies.control_forms import BookingLimits, ProtectionLevels
from smdp_jax.revenue.policies.policy_queries import (
    has_bid_prices,
    host_scenario,
    in_chunks,
    offers,
)
from smdp_jax.revenue.simulation.views import Request, mean_fare

_MOST_ANSWERS = 4_000_000  # states × classes
_FEWEST_OFFER_PERIODS = 10


def offer_ranges(policy: Any, bids: BidTable) -> list[tuple[Any, ...]]:
    """Rows of a class, its leg on a network, two days, and the seats sold between which it is open.

    The grid is that of the bid prices, or a coarser one. Other legs stand at their usual load.
    """
    scenario = host_scenario(policy)
    counts = [seats[0] if len(seats[0]) > 1 else None for seats in bids.seats]
    states = sum(1 if own is None else len(own) for own in counts)
    periods = max(_MOST_ANSWERS // (states * len(scenario.fare)), _FEWEST_OFFER_PERIODS)
    edges = np.append(bids.edges[: -1 : -(-len(bids.edges) // periods)], 0)
    days, rows = (edges[:-1] + edges[1:]) / 2, []
    for leg, own in enumerate(counts):
        seats = np.repeat(usual_load(scenario, days)[:, None], 1 if own is None else len(own), 1)
        if own is not None:
            seats[..., leg] = own
        found = offers(policy, days[:, None], seats if scenario.is_network else seats[..., 0])
        starts = np.zeros(1) if own is None else own
        ends = np.append(starts, np.inf if scenario.overbooking else scenario.capacity[leg])
        for product in np.flatnonzero(scenario.uses[:, leg]):
            is_open = found[..., product]
            first = np.flatnonzero(np.append(True, (is_open[1:] != is_open[:-1]).any(axis=1)))
            for period, last in zip(first, [*first[1:], len(days)], strict=True):
                turns = np.flatnonzero(np.diff(is_open[period], prepend=False, append=False))
                names = scenario.class_names[product], *scenario.leg_names[leg : leg + 1]
                rows += [
                    (names, edges[period], edges[last], *x) for x in ends[turns].reshape(-1, 2)
                ]
    return rows


CONTROL_TABLE_KINDS = ("bid-prices", "booking-limits", "protection-levels", "open-ranges", "offers")
_DAYS = ("days_before", "until_days_before")
_FEWEST_PROBES = 20_000


class ControlTable(NamedTuple):
    kind: str
    header: tuple[str, ...]
    rows: list[tuple[Any, ...]]  # None stands for no limit
    bids: BidTable | None = None


def build_control_table(policy: Any) -> ControlTable | None:
    """The form of control that the policy has, or None if it sells to all."""
    if has_bid_prices(policy):
        return _offers(policy) if policy.view.scenario.segments else _bid_prices(policy)
    if isinstance(policy, BookingLimits):
        ranks = np.asarray(policy.view.rank)
        rows = [(name, int(ranks[k]) + 1, *rest) for k, name, *rest in _runs(policy, policy.limits)]
        rows.sort(key=lambda row: row[1])
        return ControlTable("booking-limits", ("class", "rank", *_DAYS, "booking_limit"), rows)
    if isinstance(policy, ProtectionLevels):
        rows = [row[1:] for row in _runs(policy, policy.held)]
        return ControlTable("protection-levels", ("class", *_DAYS, "protected_seats"), rows)
    return _open_ranges(policy) if isinstance(policy, TablePolicy) else None


def round_for_table(number: float) -> float | int | None:
    """To the seven digits that single precision holds. Infinity is an empty cell."""
    if not math.isfinite(number):
        return None
    number = float(f"{number:.7g}")
    return int(number) if number.is_integer() else number


def _bid_prices(policy: Any) -> ControlTable:
    bids, names = build_bid_table(policy), policy.view.scenario.leg_names
    edges = [round_for_table(edge) for edge in bids.edges]
    # Far from any fare, single precision leaves specks such as 1e-30.
    decimals = 7 - math.ceil(math.log10(max(prices.max() for prices in bids.prices) + 1e-30))
    rows = [
        (*names[leg : leg + 1], *edges[period : period + 2], seats, price)
        for leg, prices in enumerate(bids.prices)
        for period, row in enumerate((prices.round(decimals) + 0.0).tolist())
        for seats, price in zip(bids.seats[leg][period].astype(int).tolist(), row, strict=True)
    ]
    header = (*(["leg"] if names else []), *_DAYS, "seats_sold", "bid_price")
    return ControlTable("bid-prices", header, rows, bids)


def _offers(policy: Any) -> ControlTable:
    bids, leg = build_bid_table(policy), ["leg"] * policy.view.scenario.is_network
    rows = [
        (*names, *map(round_for_table, numbers)) for names, *numbers in offer_ranges(policy, bids)
    ]
    header = ("class", *leg, *_DAYS, "seats_sold_from", "seats_sold_under")
    return ControlTable("offers", header, rows, bids)


def _runs(policy: Any, table: Any) -> Iterator[tuple[Any, ...]]:
    """Of a [T, K] table, each stretch over which a class's entry stays the same."""
    scenario, table = host_scenario(policy), np.asarray(table)
    edges = [
        round_for_table(edge) for edge in np.linspace(scenario.horizon_days, 0, len(table) + 1)
    ]
    for row, name in enumerate(scenario.class_names):
        starts = _starts(table[:, row])
        for start, end in zip(starts, [*starts[1:], len(table)], strict=True):
            yield row, name, edges[start], edges[end], round_for_table(table[start, row])


def _open_ranges(policy: TablePolicy) -> ControlTable:
    """Where a tabular learner sells. Its answers need not be nested, so they make no limit."""
    scenario = host_scenario(policy)
    by_fares = "fares" in jax.eval_shape(policy.view.tally, Request(0, 0.0, 0.0))
    capacity, horizon = float(scenario.capacity[0]), float(scenario.horizon_days)
    most = 5 * capacity * float(mean_fare(scenario, scenario.fare)) if by_fares else 2 * capacity

    def answers(product: Any, days: Any, load: Any) -> np.ndarray:
        columns = np.broadcast_arrays(product, days, load)
        found = in_chunks(_state_and_action, policy, *(column.ravel() for column in columns))
        return found.reshape(*columns[0].shape, 2)

    # The bins are found by asking the view, so this holds whatever scales it uses.
    days, loads = np.append(horizon, _probes(horizon)[:0:-1]), _probes(most)
    days = days[_starts(answers(0, days, 0.0)[:, 0])]
    loads = loads[_starts(answers(0, horizon, loads)[:, 0])]
    days, loads = np.append(days, 0), np.append(loads, np.inf)
    middles = (days[:-1] + days[1:]) / 2, (loads[:-1] + np.minimum(loads[1:], most)) / 2
    sells = answers(*np.ix_(np.arange(len(scenario.fare)), *middles))[..., 1]

    rows = []
    for row, period in np.ndindex(sells.shape[:2]):
        turns = np.flatnonzero(np.diff(sells[row, period], prepend=0, append=0))
        rows += [
            (scenario.class_names[row], *map(round_for_table, (*days[period : period + 2], *ends)))
            for ends in loads[turns].reshape(-1, 2)
        ]
    load = "fares_sold" if by_fares else "seats_sold"
    return ControlTable("open-ranges", ("class", *_DAYS, f"{load}_from", f"{load}_under"), rows)


def _probes(end: float) -> np.ndarray:
    """Round numbers from 0 to just under `end`."""
    per_unit = 10.0 ** math.ceil(math.log10(_FEWEST_PROBES / end))
    return np.arange(math.ceil(end * per_unit - 0.01)) / per_unit


def _starts(values: np.ndarray) -> np.ndarray:
    return np.flatnonzero(np.append(True, values[1:] != values[:-1]))


@jax.jit
def _state_and_action(policy: TablePolicy, product: Any, days: Any, load: Any) -> jax.Array:
    def one(product: jax.Array, days: jax.Array, load: jax.Array) -> jax.Array:
        tallies = {"live": load[None], "expected_shows": load[None, None], "fares": load}
        observation = policy.view.observe(tallies, Request(product, days, jnp.zeros(())), None)
        action = policy.act(observation._replace(allowed=jnp.ones(2, bool)))
        return jnp.stack([observation.state, action])

    return jax.vmap(one)(product, days, load)
