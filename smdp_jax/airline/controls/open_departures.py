"""Seat costs for many departures at once, each with its own demand still to come.

As in `dynamic_program`, the state is the count of passengers who will fly. Who fails to show is not
known until departure, so the last row of costs is blurred by that doubt.
"""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from scipy import special

_BATCH = 16
_SLIGHT = 0.04  # a chance of a party, or an error, that is not worth the time
_REQUESTS_PER_STEP = 0.5  # of Heun's method
_NODES, _NODE_WEIGHTS = special.roots_hermitenorm(15)


class Demand(NamedTuple):
    """What F departures will yet be offered: B periods from departure back, K classes, Q prices."""

    flyers: np.ndarray  # [F, B, K] requests, each counted by its chance of flying
    value: np.ndarray  # [F, B, K, Q] revenue for each such flyer, all equally likely
    dispersion: np.ndarray  # [K] variance over mean, which is above 1 where parties book together
    level_error: np.ndarray  # [F] the forecast's own relative standard error
    shows: float  # the share of a departure's last live bookings that fly


class Cabin(NamedTuple):
    capacity: int
    bump_cost: float

    @property
    def counts(self) -> int:
        """The counts of flyers that a table covers. Past them, one more is bumped for certain."""
        return self.capacity + 3 * math.isqrt(self.capacity) + 4

    def blur(self, shows: float) -> float:
        """The standard deviation of a full cabin's shows."""
        return math.sqrt(self.capacity * max(1 - shows, 1e-9))

    def last_costs(self, shows: float) -> np.ndarray:
        """[counts] the cost of one more flyer when no request is left."""
        excess = np.arange(self.counts) + 0.5 - self.capacity
        return self.bump_cost * special.ndtr(excess / self.blur(shows))


# Whatever gives [F, counts] costs of one more flyer: `seat_costs`, or a trained network.
Planner = Callable[[Demand, Cabin], np.ndarray]


def seat_costs(demand: Demand, cabin: Cabin) -> np.ndarray:
    """[F, counts] the cost of one more flyer now, by the flyers already held."""
    # Each of a party is followed by another with this chance, which gives the dispersion.
    followed = (demand.dispersion - 1) / (demand.dispersion + 1)
    most = followed.max()
    doublings = math.ceil(math.log2(math.log(0.01) / math.log(most))) if most > _SLIGHT else 0
    error = np.where(demand.level_error > _SLIGHT, demand.level_error, 0)[:, None, None]
    last = cabin.last_costs(demand.shows)
    # Departures with like demand take like numbers of steps.
    order = np.argsort(demand.flyers.sum(axis=(1, 2)), kind="stable")
    costs = np.empty((len(order), cabin.counts))
    for batch in batches(order):
        flyers, value = demand.flyers[batch], demand.value[batch]
        # The costs are averaged over a high and a low level of demand.
        levels = (1 - error[batch], 1 + error[batch]) if error[batch].any() else (1,)
        solved = [_solve(level * flyers, value, followed, last, doublings) for level in levels]
        costs[batch] = np.mean(solved, axis=0)
    return costs


def batches(departures: np.ndarray) -> np.ndarray:
    """Rows of one size, so that one compilation serves any number. The first is repeated to fit."""
    return np.pad(departures, (-len(departures) % _BATCH, 0), mode="edge").reshape(-1, _BATCH)


def bid_price(costs: np.ndarray, flyers: np.ndarray, doubt: np.ndarray) -> np.ndarray:
    """The cost from [..., counts] `costs`, where the flyers held have this mean and variance."""
    # Reading between two counts already spreads the mean by a variance of about a sixth.
    spread = np.sqrt(np.maximum(doubt - 1 / 6, 0))
    counts = np.clip(flyers[..., None] + spread[..., None] * _NODES, 0, costs.shape[-1] - 1)
    below = np.minimum(counts.astype(int), costs.shape[-1] - 2)
    low, high = (np.take_along_axis(costs, at, axis=-1) for at in (below, below + 1))
    return (low + (counts - below) * (high - low)) @ _NODE_WEIGHTS / _NODE_WEIGHTS.sum()


def gain_over_first_come(
    demand: Demand, cabin: Cabin, costs: np.ndarray, flyers: np.ndarray
) -> np.ndarray:
    """[F] what the program expects to add to selling to all comers until the cabin is full."""
    # An empty seat's worth is the sum of the costs of filling it and all after it.
    above = np.clip(np.arange(cabin.counts) + 1 - flyers[:, None], 0, 1)
    always = np.maximum(demand.value - cabin.bump_cost, 0).mean(axis=3)
    best = np.sum(above * (costs - cabin.last_costs(demand.shows)), axis=1)
    best += np.sum(demand.flyers * always, axis=(1, 2))

    asked, worth = demand.flyers[:, ::-1], demand.value[:, ::-1].mean(axis=3)
    mean = np.cumsum(asked.sum(axis=2), axis=1)
    variance = (
        np.cumsum(asked @ demand.dispersion, axis=1) + (demand.level_error[:, None] * mean) ** 2
    )
    free, deviation = np.maximum(cabin.capacity - flyers, 0)[:, None], np.sqrt(variance + 1e-9)

    def beyond(seats: np.ndarray | float) -> np.ndarray:
        z = (mean - seats) / deviation
        return deviation * (z * special.ndtr(z) + np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi))

    sold = np.diff(mean * (1 - beyond(free) / np.maximum(beyond(0), 1e-12)), prepend=0)
    price = np.sum(asked * worth, axis=2) / np.maximum(asked.sum(axis=2), 1e-12)
    return np.maximum(best - np.sum(sold * price, axis=1), 0)


@functools.partial(jax.jit, static_argnames="doublings")
def _solve(
    flyers: jax.Array, value: jax.Array, followed: jax.Array, last: jax.Array, doublings: int
) -> jax.Array:
    def earlier(costs: jax.Array, period: tuple[jax.Array, jax.Array]) -> tuple[jax.Array, None]:
        asked, worth = period
        steps = jnp.ceil(asked.sum() / _REQUESTS_PER_STEP).astype(jnp.int32)

        def advanced(costs: jax.Array) -> jax.Array:
            gains = jnp.maximum(worth[..., None] - costs, 0).mean(axis=1)
            rise = asked / jnp.maximum(steps, 1) @ _over_parties(gains, followed, doublings)
            return costs - jnp.diff(rise, append=rise[-1])

        def step(_: jax.Array, costs: jax.Array) -> jax.Array:
            return (costs + advanced(advanced(costs))) / 2

        return jax.lax.fori_loop(0, steps, step, costs), None

    return jax.vmap(lambda *periods: jax.lax.scan(earlier, last, periods)[0])(flyers, value)


def _over_parties(gains: jax.Array, followed: jax.Array, doublings: int) -> jax.Array:
    """[K, counts] averaged over a request's place in its party, which is geometric."""
    for gap in (2**power for power in range(doublings)):
        later = jnp.pad(gains, ((0, 0), (0, gap)), mode="edge")[:, gap:]
        odds = followed[:, None] ** gap
        gains = (gains + odds * later) / (1 + odds)
    return gains
