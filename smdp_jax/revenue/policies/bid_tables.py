"""A policy's bid prices, at any state or on a grid that a booking system can load."""

import math
from typing import Any, NamedTuple

import numpy as np

from smdp_jax.revenue.policies.control_forms import BidPricePolicy
from smdp_jax.revenue.policies.dlp import LinearProgramPolicy
from smdp_jax.revenue.policies.policy_queries import bid_prices, host_scenario
from smdp_jax.revenue.scenario.demand_curves import demand_to_come
from smdp_jax.revenue.scenario.scenario import Scenario

MOST_CELLS = 200_000
_MOST_COLUMNS = 100_000  # of all the linear programs behind one table
_MOST_OUTPUTS = 3_000_000  # legs × passes through an actor
_FEWEST_PERIODS = 20
_FEWEST_COUNTS = 5
_MOST_SPLITS = 3
_BUSY_SHARE = 0.05  # of all requests, in one period


class BidTable(NamedTuple):
    edges: np.ndarray  # [T + 1] days before departure, falling
    seats: list[np.ndarray]  # for each leg, [T, S] seats sold
    prices: list[np.ndarray]  # for each leg, [T, S] at the middle of each period


def couples_legs(policy: Any) -> bool:
    """Whether a leg's bid price depends on the load of the others."""
    jointly = isinstance(policy, LinearProgramPolicy) or not isinstance(policy, BidPricePolicy)
    jointly |= getattr(policy, "response", None) is not None
    return jointly and len(policy.view.scenario.capacity) > 1


def counts_live_bookings(policy: Any) -> bool:
    """Whether each live booking counts as a whole seat, rather than as its chance of using one."""
    return not policy.view.scenario.overbooking and not isinstance(policy, LinearProgramPolicy)


def build_bid_table(policy: Any) -> BidTable:
    """Each leg's bid prices by day and seats sold, on as fine a grid as is quick to fill.

    Where legs are coupled, the other legs stand at their `usual_load`.
    """
    scenario, coupled = host_scenario(policy), couples_legs(policy)
    legs, cells = len(scenario.capacity), MOST_CELLS
    if isinstance(policy, LinearProgramPolicy):
        cells = min(cells, _MOST_COLUMNS // len(scenario.fare))
    elif coupled:
        cells = min(cells, _MOST_OUTPUTS // legs)
    tops = _most_seats(scenario)
    edges = _day_edges(scenario, max(cells // int(sum(tops + 1)), _FEWEST_PERIODS))
    days = (edges[:-1] + edges[1:]) / 2
    load, points = usual_load(scenario, days), min(cells // (legs * len(days)), tops.max() + 1)
    if coupled and points < min(_FEWEST_COUNTS, tops.max() + 1):
        prices = bid_prices(policy, days, load)
        return BidTable(edges, list(load.T[..., None]), list(prices.T[..., None]))

    counts = np.round(np.linspace(0, tops, max(points, 2)))
    if coupled:
        varied = np.eye(legs, dtype=bool)[:, None, None]
        found = bid_prices(policy, days[:, None], np.where(varied, counts, load[:, None]))
        by_leg = [found[leg, ..., leg] for leg in range(legs)]
    else:
        found = bid_prices(policy, days[:, None], counts if scenario.is_network else counts[:, 0])
        by_leg = list(np.moveaxis(found.reshape(len(days), -1, legs), -1, 0))
    kept = [np.unique(column, return_index=True) for column in counts.T]
    return BidTable(
        edges,
        [np.tile(seats, (len(days), 1)) for seats, _ in kept],
        [prices[:, first] for prices, (_, first) in zip(by_leg, kept, strict=True)],
    )


def usual_load(scenario: Scenario, days: np.ndarray) -> np.ndarray:
    """[T, L] whole seats sold, if each leg fills in step with its demand, up to its capacity."""
    taken = scenario.uses * scenario.seat_probability[:, None]
    wanted = scenario.demand @ taken
    asked = wanted - demand_to_come(scenario, 1 - days / scenario.horizon_days) @ taken
    return np.floor(asked.clip(0) * scenario.capacity / np.maximum(wanted, scenario.capacity))


def _most_seats(scenario: Scenario) -> np.ndarray:
    """[L] the count of seats sold past which a bid price hardly changes."""
    if not scenario.overbooking:
        return scenario.capacity.astype(int) - 1
    deviation = np.sqrt(scenario.capacity * (1 - scenario.seat_probability.min()))
    return np.ceil(scenario.capacity + 3 * deviation + 1).astype(int)


def _day_edges(scenario: Scenario, most: int) -> np.ndarray:
    """A scenario's own periods, or else round ones. If over `most`, the earlier ones are joined."""
    horizon = float(scenario.horizon_days)
    if scenario.periods:
        edges = np.linspace(0, horizon, scenario.periods + 1)
    else:
        step = 10.0 ** math.floor(math.log10(horizon / 40))
        edges = np.append(step * np.arange(math.ceil(horizon / step - 1e-4)), horizon)
        for _ in range(_MOST_SPLITS):
            edges = _split_coarse(scenario, edges)
    if (spare := len(edges) - 1 - most) > 0:
        kept = np.arange(most + 1)
        edges = edges[kept + np.round(spare * (kept / most) ** 3).astype(int)]
    return edges[::-1]


def _split_coarse(scenario: Scenario, edges: np.ndarray) -> np.ndarray:
    """Cut a period in ten if it is busy, or lasts days and ends within ten lengths of departure."""
    widths = np.diff(edges)
    requests = np.diff(demand_to_come(scenario, 1 - edges / edges[-1]).sum(axis=1))
    coarse = requests > max(_BUSY_SHARE * scenario.demand.sum(), 1)
    coarse |= (widths > 1) & (edges[:-1] < 10 * widths)
    tenths = edges[:-1][coarse, None] + widths[coarse, None] * np.arange(1, 10) / 10
    return np.union1d(edges, tenths)
