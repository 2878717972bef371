"""Departures drawn from many forecasts, so that one policy learns to serve them all.

A departure's demand is pooled into a few levels of value, in units of its own mean value. As in
`seat_values`, the state is the count of passengers who will fly.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy import special

from smdp_jax.base.pytrees import pytree, static
from smdp_jax.core.process import Process
from smdp_jax.core.records import Observation, Outcome, Preview
from smdp_jax.revenue.planning.forecast_network import LayerArchitecture, ValueLayers, to_features
from smdp_jax.revenue.planning.seat_demand import SeatDemand
from smdp_jax.revenue.planning.seat_values import show_deviation

LEVELS = 12
_POOL = 256  # forecasts, a fixed number so that one compilation serves every history
_MOST_DEMAND = 2.0  # cabins' worth, in one episode


class ForecastSummary(NamedTuple):
    """Forecasts of P departures, in B periods from departure back and G levels, cheapest first."""

    expected_shows: Any  # [P, B, G]
    variance: Any  # [P, B, G]
    value: Any  # [P, G] in units
    unit: Any  # [P] the mean value of a flyer
    bump_cost: Any  # [P] in units
    blur: Any  # [P] the standard deviation of a full cabin's shows
    level_error: Any  # [P]
    capacity: Any  # [P]

    def layers(self, left: jax.Array) -> ValueLayers:
        """Of one departure, when the share `left` [B] of each period is still to come."""
        expected_shows = left[:, None] * self.expected_shows
        higher_demand = jnp.cumsum(expected_shows[:, ::-1], axis=1)[:, ::-1]
        demand, variance = higher_demand.sum(axis=0), jnp.cumsum((left @ self.variance)[::-1])[::-1]
        later = (jnp.cumsum(higher_demand[:, 0]) - higher_demand[:, 0] / 2) / (demand[0] + 1e-6)
        value = jnp.minimum(self.value, self.bump_cost)
        height = jnp.diff(value, prepend=0)
        bearable = jnp.clip((value - height / 2) / self.bump_cost, 0.001, 0.999)
        return ValueLayers(
            height=height,
            demand=demand,
            deviation=jnp.sqrt(variance + (self.level_error * demand) ** 2 + 0.01),
            oversale=self.blur * special.ndtri(bearable),
            earliness=later @ higher_demand / (demand + 1e-6),
        )


def summarise(demand: SeatDemand) -> ForecastSummary:
    """Each level holds about as many of a departure's flyers as any other."""
    departures, periods, _ = shape = demand.value.shape
    expected_shows, value = (
        x.reshape(departures, -1) for x in (demand.expected_shows, demand.value)
    )
    capacity, bump_cost = demand.resources.capacity, demand.resources.bump_cost
    order = np.argsort(value, axis=1, kind="stable")
    ranked = np.take_along_axis(expected_shows, order, axis=1)
    total = np.maximum(expected_shows.sum(axis=1), 1e-9)
    level = np.empty(order.shape, int)
    below = (np.cumsum(ranked, axis=1) - ranked / 2) / total[:, None]
    np.put_along_axis(level, order, np.minimum(below * LEVELS, LEVELS - 1).astype(int), axis=1)
    departure, period, _ = (index.ravel() for index in np.indices(shape))
    cell = (departure * periods + period) * LEVELS + level.ravel()

    def pooled(weights: np.ndarray | float) -> np.ndarray:
        sums = np.bincount(cell, expected_shows.ravel() * weights, departures * periods * LEVELS)
        return sums.reshape(departures, periods, LEVELS)

    counts, revenue = pooled(1), pooled(value.ravel()).sum(axis=1)
    unit = np.maximum(revenue.sum(axis=1) / total, 1e-3 * bump_cost)
    means = np.maximum.accumulate(revenue / np.maximum(counts.sum(axis=1), 1e-12), axis=1)
    variance, blur = counts * demand.variance[..., None], show_deviation(demand)
    traits = bump_cost / unit, blur, demand.level_error, np.maximum(capacity, 1)
    return ForecastSummary(counts, variance, means / unit[:, None], unit, *traits)


class DepartureNoise(NamedTuple):
    """One departure's chance: R requests, of which the first `length` come."""

    length: Any  # [] int32
    free: Any  # [] seats at the start
    value: Any  # [R]
    layers: ValueLayers  # each [R, G], as forecast when the request comes
    bump_cost: Any  # []
    blur: Any  # []


class PendingRequest(NamedTuple):
    """A request that waits for its answer."""

    free: Any
    gain: Any  # from selling: its value, less the bumping that it is expected to add
    layers: ValueLayers


@pytree
class ForecastProcess(Process):
    """An episode is the rest of one departure's sales, from a random moment and load."""

    pool: ForecastSummary
    capacity: int = static()  # the largest

    @property
    def num_actions(self) -> int:
        return 2

    @property
    def num_states(self) -> None:
        return None

    @property
    def block_is_episode(self) -> bool:
        return True

    @property
    def block_size(self) -> int:
        return int(1.25 * _MOST_DEMAND * self.capacity) + 16

    @property
    def typical_steps(self) -> int:
        return self.capacity // 2 + 2

    def time_scale(self) -> jax.Array:
        return jnp.ones(())

    def architecture(self) -> LayerArchitecture:
        return LayerArchitecture()

    def initial(self, key: jax.Array) -> tuple[()]:
        return ()

    def draw(self, key: jax.Array) -> DepartureNoise:
        first_key, key = jax.random.split(key)
        pick, share, load, coin = jax.random.uniform(first_key, (4,))
        gaps, choices, sizes = jax.random.uniform(key, (3, self.block_size), minval=1e-7)
        own = jax.tree.map(lambda x: jnp.asarray(x)[(pick * _POOL).astype(int)], self.pool)
        # Requests come in parties of geometric size, on a clock that counts expected parties.
        mean_size = (1 + jnp.maximum(own.variance / (own.expected_shows + 1e-9), 1)) / 2
        parties = jnp.cumsum(own.expected_shows / mean_size, axis=1)
        rates, total = parties[:, -1] + 1e-9, own.expected_shows.sum() + 1e-9
        share *= jnp.minimum(_MOST_DEMAND * own.capacity / total, 1)
        speed = 1 + jnp.sign(coin - 0.5) * own.level_error
        clock = share * rates.sum() + jnp.cumsum(jnp.log(gaps).at[0].set(0)) / speed
        left = jnp.clip((clock[:, None] - jnp.cumsum(rates) + rates) / rates, 0, 1)
        period = jnp.maximum(jnp.sum(left > 0, axis=1) - 1, 0)
        level = jnp.sum(parties[period, :-1] < (choices * rates[period])[:, None], axis=1)
        size = 1 + jnp.floor(
            jnp.log(sizes) / jnp.log(1 - 1 / mean_size[period, level] + 1e-9).clip(max=-1e-3)
        )
        ends = jnp.cumsum(size * (clock >= 0))
        party = jnp.searchsorted(ends, jnp.arange(self.block_size), side="right").clip(
            max=self.block_size - 1
        )
        return DepartureNoise(
            length=jnp.minimum(ends[-1], self.block_size).astype(jnp.int32),
            free=jnp.ceil(load * jnp.minimum(1.3 * share * total + 3, own.capacity)),
            value=own.value[level[party]],
            layers=jax.vmap(own.layers)(left[party]),
            bump_cost=own.bump_cost,
            blur=own.blur,
        )

    def length(self, noise: DepartureNoise) -> jax.Array:
        return noise.length

    def open(self, carry: Any, noise: DepartureNoise) -> PendingRequest:
        return _pending_request(noise.free, noise, 0)

    def observe(self, state: PendingRequest) -> Observation:
        sold = jnp.arange(2.0)
        after = jax.vmap(to_features, (0, None))(state.free - sold, state.layers)
        preview = Preview(sold * state.gain, sold * state.gain, after)
        return Observation(jnp.ones(2, bool), features=after[0], preview=preview)

    def step(
        self, state: PendingRequest, action: jax.Array, noise: DepartureNoise, i: jax.Array
    ) -> tuple[PendingRequest, Outcome]:
        following = _pending_request(
            state.free - action, noise, jnp.minimum(i + 1, self.block_size - 1)
        )
        return following, Outcome(action * state.gain, 1 / noise.length, done=i + 1 >= noise.length)

    def close(self, state: PendingRequest) -> tuple[()]:
        return ()


def make_forecast_process(demand: SeatDemand) -> ForecastProcess:
    """Over an even sample of these departures."""
    summary = summarise(demand)
    order = np.argsort(summary.expected_shows.sum(axis=(1, 2)), kind="stable")
    sample = order[np.linspace(len(order) - 1, 0, _POOL).round().astype(int)]
    return ForecastProcess(
        ForecastSummary(*(x[sample] for x in summary)), int(summary.capacity.max())
    )


def _pending_request(free: jax.Array, noise: DepartureNoise, i: Any) -> PendingRequest:
    bumping = noise.bump_cost * special.ndtr((0.5 - free) / noise.blur)
    return PendingRequest(
        free, noise.value[i] - bumping, jax.tree.map(lambda x: x[i], noise.layers)
    )
