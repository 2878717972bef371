"""A policy's bid prices, at any state or on a grid that a booking system can load."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from smdp_jax.airline.controls.dlp import LinearProgramPolicy
from smdp_jax.airline.controls.emsr import live_show_rate
from smdp_jax.airline.controls.forms import BidPricePolicy
from smdp_jax.airline.model.curves import demand_to_come
from smdp_jax.airline.model.scenario import Scenario
from smdp_jax.airline.simulation.views import Request, Situation
from smdp_jax.core.errors import InputError, check_number

MOST_CELLS = 200_000
_MOST_COLUMNS = 100_000  # of all the linear programs behind one table
_MOST_OUTPUTS = 3_000_000  # legs × passes through an actor
_FEWEST_PERIODS = 20
_FEWEST_COUNTS = 5
_MOST_SPLITS = 3
_BUSY_SHARE = 0.05  # of all requests, in one period
_CHUNK = 4_096


class BidTable(NamedTuple):
    edges: np.ndarray  # [T + 1] days before departure, falling
    seats: list[np.ndarray]  # for each leg, [T, S] seats sold
    prices: list[np.ndarray]  # for each leg, [T, S] at the middle of each period


def has_bid_prices(policy: Any) -> bool:
    """A planned policy prices seats itself, and a neural one through its architecture."""
    return hasattr(getattr(policy, "architecture", policy), "bid_prices")


def couples_legs(policy: Any) -> bool:
    """Whether a leg's bid price depends on the load of the others."""
    jointly = isinstance(policy, LinearProgramPolicy) or not isinstance(policy, BidPricePolicy)
    jointly |= getattr(policy, "response", None) is not None
    return jointly and len(policy.view.scenario.capacity) > 1


def counts_live_bookings(policy: Any) -> bool:
    """Whether each live booking counts as a whole seat, rather than as its chance of using one."""
    return not policy.view.scenario.overbooking and not isinstance(policy, LinearProgramPolicy)


def bid_prices(policy: Any, days_before: Any, seats_sold: Any) -> np.ndarray:
    """What one more seat costs under `dp`, `dlp`, `lagrangian` or `neural-ac`.

    The arguments broadcast. On a network, `seats_sold` and the result have a last axis of legs.

    Args:
        policy: A policy, or a loaded policy file.
        seats_sold: The live bookings, each counted as its chance of using a seat. Without
            overbooking each counts as 1, except for `dlp`.
    """
    policy = getattr(policy, "policy", policy)
    if not has_bid_prices(policy):
        raise InputError("this policy has no bid prices: use dp, dlp, lagrangian or neural-ac")
    shape, *columns = states_at(policy, days_before, seats_sold)
    prices = in_chunks(_prices, policy, *columns).astype(float)
    return prices.reshape(shape if policy.view.scenario.is_network else shape[:-1])


def states_at(policy: Any, days_before: Any, seats_sold: Any) -> tuple[Any, ...]:
    """The shape [..., L] of `bid_prices`' arguments, then [N] days, [N, L] seats and bookings."""
    check_number("days_before", days_before)
    check_number("seats_sold", seats_sold)
    scenario = host_scenario(policy)
    days, seats, legs = np.asarray(days_before), np.asarray(seats_sold), len(scenario.capacity)
    seats = seats if scenario.is_network else seats[..., None]
    try:
        shape = np.broadcast_shapes((*days.shape, legs), seats.shape)
    except ValueError:
        shape = ()
    if shape[-1:] != (legs,):
        axis = f", with a last axis of {legs} legs" if scenario.is_network else ""
        raise InputError(f"seats_sold must broadcast against days_before{axis}")
    days = np.minimum(np.broadcast_to(days, shape[:-1]).ravel(), scenario.horizon_days)
    seats = np.broadcast_to(seats, shape).reshape(-1, legs)
    # Seat costs are averaged over who will fly, for which the usual mix of bookings stands in.
    moments, moment = np.unique(days, return_inverse=True)
    shows = live_show_rate(scenario, 1 - moments / scenario.horizon_days)[moment, None]
    most = max(scenario.structure.room, 4 * scenario.structure.typical_seats)
    seats = np.minimum(seats, most)
    live = np.clip(np.round(seats / shows), np.ceil(seats), most)
    return shape, *(column.astype(float) for column in (days, seats, live))


def bid_table(policy: Any) -> BidTable:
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


def host_scenario(policy: Any) -> Scenario:
    return jax.tree.map(lambda leaf: np.asarray(leaf, dtype=float), policy.view.scenario)


def in_chunks(function: Callable[..., Any], policy: Any, *columns: np.ndarray) -> np.ndarray:
    """`function(policy, *columns)` on runs of one length, so that it compiles once."""
    size, count = max(_CHUNK // len(policy.view.scenario.capacity), 16), len(columns[0])
    policy, parts = jax.device_put(policy), []
    for first in range(0, count, size):
        rows = np.minimum(np.arange(first, first + size), count - 1)
        parts.append(np.asarray(function(policy, *(column[rows] for column in columns))))
    return np.concatenate(parts)[:count] if parts else np.zeros(0)


@jax.jit
def _prices(policy: Any, days: jax.Array, seats: jax.Array, live: jax.Array) -> jax.Array:
    scenario = policy.view.scenario

    def one(days: jax.Array, seats: jax.Array, live: jax.Array) -> jax.Array:
        if isinstance(policy, BidPricePolicy):
            request, time_left = Request(0, days, 0.0), days / scenario.horizon_days
            return policy.bid_prices(Situation(request, time_left, 0.0, 1.0, None, live, seats))
        features = jnp.concatenate([jnp.stack([days, 1.0]), scenario.capacity - seats])
        return policy.architecture.bid_prices(policy.weights, features)

    return jax.vmap(one)(days, seats, live)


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
