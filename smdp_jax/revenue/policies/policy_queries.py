"""What a policy has on offer, at any state."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from smdp_jax.base.argument_checks import check_number
from smdp_jax.base.errors import InputError
from smdp_jax.core.records import Observation
from smdp_jax.revenue.policies.control_forms import BidPricePolicy
from smdp_jax.revenue.policies.emsr import live_show_rate
from smdp_jax.revenue.scenario.scenario import Scenario
from smdp_jax.revenue.simulation.choice_simulator import OfferContext, OfferingPolicy
from smdp_jax.revenue.simulation.views import Request, RequestContext, View, mean_fare


def offers(policy: Any, days_before: Any, seats_sold: Any) -> np.ndarray:
    """[..., K] whether each class is open, in the order of `scenario.class_names`.

    The arguments are those of `bid_prices`, and any policy for a scenario will do. Nested booking
    limits count bookings by class, so for them all `seats_sold` are taken to be in the cheapest.
    """
    policy = getattr(policy, "policy", policy)
    if not isinstance(getattr(policy, "view", None), View):
        raise InputError("offers come from a policy that was planned or trained for a scenario")
    shape, *columns = states_at(policy, days_before, seats_sold)
    found = in_chunks(_offers, policy, *columns).astype(bool)
    return found.reshape(*shape[:-1], len(policy.view.scenario.class_names))


@jax.jit
def _offers(policy: Any, days: jax.Array, seats: jax.Array, live: jax.Array) -> jax.Array:
    scenario = policy.view.scenario

    def one(days: jax.Array, seats: jax.Array, live: jax.Array) -> jax.Array:
        tallies = {
            "live": live,
            "expected_shows": seats[None],
            "nested": jnp.full(len(scenario.fare), live[0]),
            "fares": live[0] * mean_fare(scenario, scenario.fare),
        }
        shelf = OfferContext(tallies, days, scenario.fare, None)
        return OfferingPolicy(policy).act(Observation(None, context=shelf))

    return jax.vmap(one)(days, seats, live)


_CHUNK = 4_096


def has_bid_prices(policy: Any) -> bool:
    """A planned policy prices seats itself, and a neural one through its architecture."""
    return hasattr(getattr(policy, "architecture", policy), "bid_prices")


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
            return policy.bid_prices(
                RequestContext(request, time_left, 0.0, 1.0, None, live, seats)
            )
        features = jnp.concatenate([jnp.stack([days, 1.0]), scenario.capacity - seats])
        return policy.architecture.bid_prices(policy.weights, features)

    return jax.vmap(one)(days, seats, live)
