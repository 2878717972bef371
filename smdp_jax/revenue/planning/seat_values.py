"""The seat program for many dated resources at once, each with its own demand still to come.

The state is the count of passengers who will fly. Who fails to show is not known until departure,
so the last row of costs is blurred by the spread of that number.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from scipy import special

from smdp_jax.loops.dispatch import fence
from smdp_jax.revenue.bookings.future_demand import PARTY_SIZES
from smdp_jax.revenue.bookings.resources import Resources
from smdp_jax.revenue.planning.seat_demand import SeatDemand
from smdp_jax.revenue.policies.bellman_step import step_back

_BATCH = 32
_SLIGHT = 0.04  # a chance of a cluster, or an error, that is not worth the time
# Heun's method aims at this many steps, with from half a cluster to nearly one in each.
_STEPS, _CLUSTERS_PER_STEP = 60, (0.5, 0.9)
_DOUBLINGS = 6  # a cluster has up to 2⁶ seats
_NARROWEST = 64
_NODES, _NODE_WEIGHTS = special.roots_hermitenorm(15)


class SeatValues(NamedTuple):
    """The cost of one more flyer on each of R resources, by the flyers already held."""

    resources: Resources
    costs: np.ndarray  # [R, W] at the last W counts under `most_flyers`. Lower ones cost the first

    def bid_price(
        self, place: np.ndarray, expected_shows: np.ndarray, variance: np.ndarray
    ) -> np.ndarray:
        """On the resources at these places, where the flyers held have this mean and variance."""
        width = self.costs.shape[1]
        column = expected_shows + width - max_expected_shows(self.resources.capacity[place])
        # Reading between two counts already spreads the mean by a variance of about a sixth.
        spread = np.sqrt(np.maximum(variance - 1 / 6, 0))
        columns = (column[..., None] + spread[..., None] * _NODES).clip(0, width - 1)
        below = np.minimum(columns.astype(int), width - 2)
        low, high = (self.costs[place[..., None], at] for at in (below, below + 1))
        return (low + (columns - below) * (high - low)) @ _NODE_WEIGHTS / _NODE_WEIGHTS.sum()


SeatPlanner = Callable[[SeatDemand], SeatValues]  # `seat_values`, or a trained network


def max_expected_shows(capacity: np.ndarray) -> np.ndarray:
    """Past so many, one more is bumped for certain."""
    return capacity + 3 * np.floor(np.sqrt(capacity)) + 4


def free_seats(capacity: np.ndarray, width: int) -> np.ndarray:
    """[R, width] at each column of a table of costs."""
    return (capacity - max_expected_shows(capacity))[:, None] + width - np.arange(width)


def show_deviation(demand: SeatDemand) -> np.ndarray:
    """[R] the standard deviation of a full resource's shows."""
    return np.sqrt(np.maximum(demand.resources.capacity * (1 - demand.shows), 1e-9))


def terminal_seat_values(demand: SeatDemand, width: int | None = None) -> SeatValues:
    """When no request is left."""
    resources = demand.resources
    free = free_seats(
        resources.capacity, width or int(max_expected_shows(resources.capacity).max())
    )
    bumped = special.ndtr((0.5 - free) / show_deviation(demand)[:, None])
    return SeatValues(resources, resources.bump_cost[:, None] * bumped)


def solve_seat_values(demand: SeatDemand) -> SeatValues:
    """By dynamic programming. Where the forecast errs, it is the mean of a high and a low level."""
    capacity, by_period = demand.resources.capacity, demand.expected_shows.sum(axis=2)
    total, error = by_period.sum(axis=1), demand.level_error * (demand.level_error > _SLIGHT)
    # Demand that is more spread than Poisson comes in clusters, in which each request is followed
    # by another with this chance.
    followed = (demand.dispersion - 1) / (demand.dispersion + 1)
    followed *= np.sum(followed * by_period, axis=1, keepdims=True) > _SLIGHT * total[:, None]
    sizes, doublings = PARTY_SIZES[: demand.parties.shape[2]], _DOUBLINGS * bool(followed.any())
    clusters = by_period * (1 - followed) * (demand.parties @ (1 / np.array(sizes)))

    # Seats that no likely demand reaches cost nothing, and are left out of the work.
    deviation = np.sqrt(np.sum(by_period * demand.variance, axis=1) * (1 + error))
    reach = total * (1 + error) + 5 * deviation + 3 * show_deviation(demand) + 4 * sizes[-1]
    needed = max_expected_shows(capacity) - np.maximum(capacity - reach, 0)
    widths = np.maximum(2 ** np.ceil(np.log2(needed)).astype(int), _NARROWEST)
    last = terminal_seat_values(demand, widths.max()).costs

    place = np.append(np.arange(len(total)), np.flatnonzero(error))
    level = np.append(1 + error, 1 - error[error > 0])
    clusters /= np.clip(clusters.sum(axis=1, keepdims=True) / _STEPS, *_CLUSTERS_PER_STEP)
    steps = np.ceil(level[:, None] * clusters[place] - 1e-6).astype(np.int32)
    costs = np.zeros((len(place), last.shape[1]))
    for width in np.unique(widths).tolist():
        alike = np.flatnonzero(widths[place] == width)
        for batch in fixed_size_batches(alike[np.argsort(steps[alike].sum(axis=1), kind="stable")]):
            own = place[batch]
            expected_shows = level[batch, None, None] * demand.expected_shows[own]
            periods = (
                expected_shows,
                demand.value[own],
                demand.parties[own],
                followed[own],
                steps[batch],
            )
            costs[batch, -width:] = _solve(last[own, -width:], periods, sizes, doublings)
    high, low = np.split(costs, [len(total)])
    high[error > 0] = (high[error > 0] + low) / 2
    return SeatValues(demand.resources, high)


def fixed_size_batches(resources: np.ndarray) -> np.ndarray:
    """Rows of one size, so that one compilation serves any number. The first is repeated to fit."""
    return np.pad(resources, (-len(resources) % _BATCH, 0), mode="edge").reshape(-1, _BATCH)


def revenue_to_come(demand: SeatDemand, best: SeatValues, expected_shows: np.ndarray) -> np.ndarray:
    """[R] what the program expects to earn from now on, less the bumping that it adds."""
    resources, width = demand.resources, best.costs.shape[1]
    free = (resources.capacity - expected_shows)[:, None]
    # An empty seat's worth is the sum of the costs of filling it and all after it.
    above = np.clip(free + 1 - free_seats(resources.capacity, width), 0, 1)
    value = np.sum(above * (best.costs - terminal_seat_values(demand, width).costs), axis=1)
    always = np.maximum(demand.value - resources.bump_cost[:, None, None], 0)
    return value + np.sum(demand.expected_shows * always, axis=(1, 2))


def first_come_revenue(demand: SeatDemand, expected_shows: np.ndarray) -> np.ndarray:
    """[R] the same, of selling to all comers until the resource is full."""
    free = (demand.resources.capacity - expected_shows)[:, None]
    asked, revenue = (
        x.sum(axis=2)[:, ::-1]
        for x in (demand.expected_shows, demand.expected_shows * demand.value)
    )
    mean = np.cumsum(asked, axis=1)
    variance = np.cumsum(asked * demand.variance[:, ::-1], axis=1)
    deviation = np.sqrt(variance + (demand.level_error[:, None] * mean) ** 2 + 1e-9)

    def beyond(seats: np.ndarray | float) -> np.ndarray:
        z = (mean - seats) / deviation
        return deviation * (z * special.ndtr(z) + np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi))

    served = 1 - beyond(np.maximum(free, 0)) / np.maximum(beyond(0), 1e-12)
    sold = np.diff(mean * served, prepend=0)
    return np.sum(sold * revenue / np.maximum(asked, 1e-12), axis=1)


@functools.partial(jax.jit, static_argnums=(2, 3))
def _solve(
    last: jax.Array, periods: tuple[jax.Array, ...], sizes: tuple[int, ...], doublings: int
) -> jax.Array:
    def earlier(costs: jax.Array, period: tuple[jax.Array, ...]) -> tuple[jax.Array, None]:
        expected_shows, value, parties, followed, steps = period
        asked = expected_shows / jnp.maximum(steps, 1)

        def selling(*by_size: jax.Array) -> jax.Array:
            cost = jnp.stack(by_size)
            gains = sum(n * jnp.maximum(v - cost, 0) for n, v in zip(asked, value, strict=True))
            rise = fence(jnp.sum(parties[:, None] * gains, axis=0))
            return _over_clusters(rise, followed, doublings)

        def stage(number: jax.Array, both: tuple[jax.Array, jax.Array]) -> tuple[jax.Array, ...]:
            start, trial = both
            trial = trial + step_back(trial, selling, sizes=sizes)[1]
            second = number % 2 == 1
            trial = jnp.where(second, (start + trial) / 2, trial)
            return jnp.where(second, trial, start), trial

        return jax.lax.fori_loop(0, 2 * steps, stage, (costs, costs))[0], None

    return jax.vmap(lambda costs, own: jax.lax.scan(earlier, costs, own)[0])(last, periods)


def _over_clusters(rise: jax.Array, followed: jax.Array, doublings: int) -> jax.Array:
    """[counts] averaged over a request's place in its cluster, which is geometric."""
    for gap in (2**power for power in range(doublings)):
        later, odds = jnp.pad(rise, (0, gap), mode="edge")[gap:], followed**gap
        rise = fence((rise + odds * later) / (1 + odds))
    return rise
