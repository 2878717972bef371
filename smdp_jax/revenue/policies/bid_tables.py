"""A policy's bid prices on a grid of days and seats sold, which a booking system can load."""

import math
from typing import NamedTuple

import numpy as np

from smdp_jax.base.host_types import FloatArray, IntArray
from smdp_jax.core.policy import Policy
from smdp_jax.revenue.policies.control_forms import BidPricePolicy
from smdp_jax.revenue.policies.dlp import LinearProgramPolicy
from smdp_jax.revenue.policies.policy_queries import bid_prices, host_scenario
from smdp_jax.revenue.scenario.demand_curves import demand_to_come
from smdp_jax.revenue.scenario.scenario import Scenario
from smdp_jax.revenue.simulation.views import view_of

# Limits that keep a table small enough to load, and quick to fill.
MAX_CELLS = 200_000  # periods × counts of seats, over all legs
_MAX_PROGRAM_COLUMNS = 100_000  # of all the linear programs behind one table
_MAX_NETWORK_OUTPUTS = 3_000_000  # legs × passes through an actor
_MIN_PERIODS = 20
_MIN_COUNTS = 5  # with fewer, a coupled leg gets only its usual load
_OVERSOLD_DEVIATIONS = 3  # of the shows: past that, a bid price is all but the bump cost

# Periods start as a power of ten days, and are then cut in ten where prices move fast.
_MIN_ROUND_PERIODS = 40
_MAX_SPLITS = 3
_BUSY_SHARE = 0.05  # of all requests: a period that brings more is cut


class BidTable(NamedTuple):
    """Each leg's bid prices, by period and by seats sold. Legs may differ in their counts."""

    edges: FloatArray  # [periods + 1] days before departure, falling
    seats: list[FloatArray]  # for each leg, [periods, counts] seats sold
    prices: list[FloatArray]  # for each leg, [periods, counts] money, at the middle of each period


def couples_legs(policy: Policy) -> bool:
    """Whether a leg's bid price depends on the load of the others."""
    solved_jointly = isinstance(policy, LinearProgramPolicy)
    is_neural = not isinstance(policy, BidPricePolicy)
    legs_respond = getattr(policy, "response", None) is not None
    has_several_legs = len(view_of(policy).scenario.capacity) > 1
    return has_several_legs and (solved_jointly or is_neural or legs_respond)


def counts_live_bookings(policy: Policy) -> bool:
    """Whether each live booking counts as a whole seat, and not as its probability of using one."""
    return not view_of(policy).scenario.overbooking and not isinstance(policy, LinearProgramPolicy)


def build_bid_table(policy: Policy) -> BidTable:
    """Tabulate each leg's bid prices, on as fine a grid as is quick to fill.

    Where legs are coupled, the other legs stand at their `usual_load`.
    """
    scenario, coupled = host_scenario(policy), couples_legs(policy)
    legs, cells = len(scenario.capacity), MAX_CELLS
    if isinstance(policy, LinearProgramPolicy):
        cells = min(cells, _MAX_PROGRAM_COLUMNS // len(scenario.fare))
    elif coupled:
        cells = min(cells, _MAX_NETWORK_OUTPUTS // legs)
    max_sold = _max_seats_sold(scenario)
    edges = _day_edges(scenario, max(cells // int(sum(max_sold + 1)), _MIN_PERIODS))
    days = (edges[:-1] + edges[1:]) / 2
    load = usual_load(scenario, days)
    points = min(cells // (legs * len(days)), max_sold.max() + 1)
    if coupled and points < min(_MIN_COUNTS, max_sold.max() + 1):
        prices = bid_prices(policy, days, load)
        return BidTable(edges, list(load.T[..., None]), list(prices.T[..., None]))

    counts = np.round(np.linspace(0, max_sold, max(points, 2)))  # [points, legs]
    if coupled:
        # The axes are the leg that is varied, the period, the count, and the leg that is priced.
        varied = np.eye(legs, dtype=bool)[:, None, None]
        prices = bid_prices(policy, days[:, None], np.where(varied, counts, load[:, None]))
        by_leg = [prices[leg, ..., leg] for leg in range(legs)]
    else:
        prices = bid_prices(policy, days[:, None], counts if scenario.is_network else counts[:, 0])
        by_leg = list(np.moveaxis(prices.reshape(len(days), -1, legs), -1, 0))

    table = BidTable(edges, seats=[], prices=[])
    for leg, leg_prices in enumerate(by_leg):
        # Rounding repeats some counts on a leg that is smaller than the largest.
        seats, first = np.unique(counts[:, leg], return_index=True)
        table.seats.append(np.tile(seats, (len(days), 1)))
        table.prices.append(leg_prices[:, first])
    return table


def usual_load(scenario: Scenario, days: FloatArray) -> FloatArray:
    """[days, legs] whole seats sold, if each leg fills in step with its demand, up to capacity."""
    seats_taken = scenario.uses * scenario.seat_probability[:, None]
    total = scenario.demand @ seats_taken
    so_far = total - demand_to_come(scenario, 1 - days / scenario.horizon_days) @ seats_taken
    return np.floor(so_far.clip(0) * scenario.capacity / np.maximum(total, scenario.capacity))


def _max_seats_sold(scenario: Scenario) -> IntArray:
    """[legs] the count of seats sold past which a bid price hardly changes."""
    if not scenario.overbooking:
        return np.asarray(scenario.capacity, int) - 1
    deviation = np.sqrt(scenario.capacity * (1 - scenario.seat_probability.min()))
    return np.ceil(scenario.capacity + _OVERSOLD_DEVIATIONS * deviation + 1).astype(int)


def _day_edges(scenario: Scenario, max_periods: int) -> FloatArray:
    """Falling days before departure: a scenario's own periods, or else round ones."""
    horizon = float(scenario.horizon_days)
    edges: FloatArray
    if scenario.periods:
        edges = np.linspace(0, horizon, scenario.periods + 1)
    else:
        step = 10.0 ** math.floor(math.log10(horizon / _MIN_ROUND_PERIODS))
        edges = np.append(step * np.arange(math.ceil(horizon / step - 1e-4)), horizon)
        for _ in range(_MAX_SPLITS):
            edges = _split_coarse_periods(scenario, edges)
    if (surplus := len(edges) - 1 - max_periods) > 0:
        # The cube joins mostly the early periods, in which prices move least.
        kept = np.arange(max_periods + 1)
        edges = edges[kept + np.round(surplus * (kept / max_periods) ** 3).astype(int)]
    return edges[::-1]


def _split_coarse_periods(scenario: Scenario, edges: FloatArray) -> FloatArray:
    """Cut a period in ten if it is busy, or lasts days and ends within ten lengths of departure."""
    widths = np.diff(edges)
    requests = np.diff(demand_to_come(scenario, 1 - edges / edges[-1]).sum(axis=1))
    coarse = requests > max(_BUSY_SHARE * scenario.demand.sum(), 1)
    coarse |= (widths > 1) & (edges[:-1] < 10 * widths)
    tenths = edges[:-1][coarse, None] + widths[coarse, None] * np.arange(1, 10) / 10
    return np.union1d(edges, tenths)
