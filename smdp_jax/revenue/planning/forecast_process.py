"""A process whose episodes are drawn from many forecasts, so that one policy learns them all.

A departure's demand is pooled into a few levels of value, in units of its own mean value. As in
`seat_values.py`, the state counts expected shows and not bookings, so there are no cancellations.
An episode is the rest of one departure's sales, from a random moment and a random load.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy import special

from smdp_jax.base.host_types import FloatArray, IntArray
from smdp_jax.base.products import matmul
from smdp_jax.base.pytrees import pytree, static
from smdp_jax.base.types import Array, PRNGKey, SomeArray
from smdp_jax.core.process import Process
from smdp_jax.core.records import Observation, Outcome, Preview
from smdp_jax.revenue.planning.forecast_network import LayerArchitecture, ValueLayers, to_features
from smdp_jax.revenue.planning.seat_demand import SeatDemand
from smdp_jax.revenue.planning.seat_values import show_deviation

_POOL_SIZE = 256  # forecasts, a fixed number so that one compilation serves every history

# Tuning constants. Larger ones follow the forecasts more closely, and take more time.
_LEVELS = 12  # of value
_MAX_DEMAND = 2.0  # in one episode, as a multiple of the capacity
# A block has room for that demand times a margin, and a few requests more.
_BLOCK_MARGIN, _SPARE_REQUESTS = 1.25, 16
# An episode starts with at most its demand times a margin free, and a few seats more. With more
# than that, every request should be sold, and there is nothing to learn.
_FREE_SEAT_MARGIN, _SPARE_SEATS = 1.3, 3

_MIN_UNIT_SHARE = 1e-3  # of the bump cost, for a departure whose demand is worth nothing


class ForecastSummary(NamedTuple):
    """The forecasts of some departures.

    Periods run from departure back, and levels from the lowest value up. Values are in each
    departure's own `unit`.
    """

    expected_shows: SomeArray  # [departures, periods, levels]
    variance: SomeArray  # [departures, periods, levels], of those shows
    value: SomeArray  # [departures, levels], of one show
    unit: SomeArray  # [departures], money: the mean value of a show
    bump_cost: SomeArray  # [departures]
    show_deviation: SomeArray  # [departures], the standard deviation of a full cabin's shows
    level_error: SomeArray  # [departures], the forecast's own relative standard error
    capacity: SomeArray  # [departures], seats

    def layers(self, share_left: Array) -> ValueLayers:
        """The layers of a single departure, when [periods] shares of its demand are yet to come."""
        shows = share_left[:, None] * self.expected_shows
        at_or_above = jnp.cumsum(shows[:, ::-1], axis=1)[:, ::-1]  # [periods, levels]
        demand = at_or_above.sum(axis=0)
        variance = jnp.cumsum(matmul(share_left, self.variance)[::-1])[::-1]
        by_period = at_or_above[:, 0]
        share_later = (jnp.cumsum(by_period) - by_period / 2) / (demand[0] + 1e-6)
        value = jnp.minimum(self.value, self.bump_cost)
        height = jnp.diff(value, prepend=0)
        # As for a newsvendor, overselling pays until bumping is as likely as value / bump cost.
        critical_ratio = jnp.clip((value - height / 2) / self.bump_cost, 0.001, 0.999)
        return ValueLayers(
            height=height,
            demand=demand,
            deviation=jnp.sqrt(variance + (self.level_error * demand) ** 2 + 0.01),
            oversale=special.ndtri(critical_ratio) * self.show_deviation,
            earliness=matmul(share_later, at_or_above) / (demand + 1e-6),
        )


def summarise_demand(demand: SeatDemand) -> ForecastSummary:
    """Pool each departure's demand into levels of value, which hold about as many shows each."""
    departures, periods, _ = demand.value.shape
    shows = demand.expected_shows.reshape(departures, -1)
    value = demand.value.reshape(departures, -1)
    total = np.maximum(shows.sum(axis=1), 1e-9)
    departure, period, _ = (index.ravel() for index in np.indices(demand.value.shape))
    cell = (departure * periods + period) * _LEVELS + _assign_levels(shows, value, total).ravel()

    def pool(weights: FloatArray | float) -> FloatArray:
        sums = np.bincount(cell, shows.ravel() * weights, departures * periods * _LEVELS)
        return np.asarray(sums, float).reshape(departures, periods, _LEVELS)

    pooled_shows, revenue = pool(1), pool(value.ravel()).sum(axis=1)
    bump_cost = demand.resources.bump_cost
    unit = np.maximum(revenue.sum(axis=1) / total, _MIN_UNIT_SHARE * bump_cost)
    # An empty level takes the value of the one below it.
    means = np.maximum.accumulate(revenue / np.maximum(pooled_shows.sum(axis=1), 1e-12), axis=1)
    return ForecastSummary(
        expected_shows=pooled_shows,
        variance=pooled_shows * demand.variance[..., None],
        value=means / unit[:, None],
        unit=unit,
        bump_cost=bump_cost / unit,
        show_deviation=show_deviation(demand),
        level_error=demand.level_error,
        capacity=np.maximum(demand.resources.capacity, 1),
    )


def _assign_levels(shows: FloatArray, value: FloatArray, total: FloatArray) -> IntArray:
    """The level of each of [departures, entries], by the share of shows that are worth less."""
    order = np.argsort(value, axis=1, kind="stable")
    ranked = np.take_along_axis(shows, order, axis=1)
    share_below = (np.cumsum(ranked, axis=1) - ranked / 2) / total[:, None]
    level = np.empty(order.shape, int)
    np.put_along_axis(level, order, np.minimum(share_below * _LEVELS, _LEVELS - 1).astype(int), 1)
    return level


class DepartureNoise(NamedTuple):
    """All that is random in one episode. Of its requests, the first `length` come."""

    length: Array  # [] int32
    free_seats: Array  # [], at the start
    value: Array  # [requests], of each
    layers: ValueLayers  # each [requests, levels], as forecast when the request comes
    bump_cost: Array  # []
    show_deviation: Array  # []


class PendingRequest(NamedTuple):
    """The state: a request for one seat that waits for its answer."""

    free_seats: Array  # []
    margin: Array  # [], its value, less the bump cost that selling it is expected to add
    layers: ValueLayers


@pytree
class ForecastProcess(Process):
    """The process above. Actions are 0 to refuse and 1 to sell.

    Attributes:
        pool: The forecasts that episodes are drawn from.
        capacity: The largest among all departures.
    """

    pool: ForecastSummary
    capacity: int = static()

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
        return int(_BLOCK_MARGIN * _MAX_DEMAND * self.capacity) + _SPARE_REQUESTS

    @property
    def typical_steps(self) -> int:
        return self.capacity // 2 + 2

    def time_scale(self) -> Array:
        return jnp.ones(())

    def architecture(self) -> LayerArchitecture:
        return LayerArchitecture()

    def initial(self, key: PRNGKey) -> tuple[()]:
        return ()

    def draw(self, key: PRNGKey) -> DepartureNoise:
        episode_key, party_key = jax.random.split(key)
        pool_draw, share_left, load_draw, error_draw = jax.random.uniform(episode_key, (4,))
        gap_draws, level_draws, size_draws = jax.random.uniform(
            party_key, (3, self.block_size), minval=1e-7
        )
        index = (pool_draw * _POOL_SIZE).astype(int)
        forecast: ForecastSummary = jax.tree.map(lambda x: jnp.asarray(x)[index], self.pool)

        # Requests come in parties of geometric size, whose mean gives the forecast's variance.
        dispersion = jnp.maximum(forecast.variance / (forecast.expected_shows + 1e-9), 1)
        mean_size = (1 + dispersion) / 2
        parties_by_level = jnp.cumsum(forecast.expected_shows / mean_size, axis=1)
        parties = parties_by_level[:, -1] + 1e-9  # [periods]
        total_shows = forecast.expected_shows.sum() + 1e-9

        # A clock counts down the parties that are still expected. The first comes at once, and the
        # forecast is one standard error too high or too low.
        share_left *= jnp.minimum(_MAX_DEMAND * forecast.capacity / total_shows, 1)
        speed = 1 + jnp.sign(error_draw - 0.5) * forecast.level_error
        clock = share_left * parties.sum() + jnp.cumsum(jnp.log(gap_draws).at[0].set(0)) / speed
        periods_left = jnp.clip((clock[:, None] - jnp.cumsum(parties) + parties) / parties, 0, 1)
        period = jnp.maximum(jnp.sum(periods_left > 0, axis=1) - 1, 0)
        passed = parties_by_level[period, :-1] < (level_draws * parties[period])[:, None]
        level = jnp.sum(passed, axis=1)
        log_p_larger = jnp.log(1 - 1 / mean_size[period, level] + 1e-9).clip(max=-1e-3)
        size = 1 + jnp.floor(jnp.log(size_draws) / log_p_larger)

        # Each member of a party that comes before departure makes a request.
        party_ends = jnp.cumsum(size * (clock >= 0))
        party = jnp.searchsorted(party_ends, jnp.arange(self.block_size), side="right")
        party = party.clip(max=self.block_size - 1)
        most_free = _FREE_SEAT_MARGIN * share_left * total_shows + _SPARE_SEATS
        return DepartureNoise(
            length=jnp.minimum(party_ends[-1], self.block_size).astype(jnp.int32),
            free_seats=jnp.ceil(load_draw * jnp.minimum(most_free, forecast.capacity)),
            value=jnp.asarray(forecast.value)[level[party]],
            layers=jax.vmap(forecast.layers)(periods_left[party]),
            bump_cost=jnp.asarray(forecast.bump_cost),
            show_deviation=jnp.asarray(forecast.show_deviation),
        )

    def length(self, noise: DepartureNoise) -> Array:
        return noise.length

    def open(self, carry: tuple[()], noise: DepartureNoise) -> PendingRequest:
        return _pending_request(noise.free_seats, noise, 0)

    def observe(self, state: PendingRequest) -> Observation:
        sold = jnp.arange(2.0)  # by action
        afterstates = jax.vmap(to_features, (0, None))(state.free_seats - sold, state.layers)
        preview = Preview(sold * state.margin, sold * state.margin, afterstates)
        return Observation(jnp.ones(2, bool), features=afterstates[0], preview=preview)

    def step(
        self, state: PendingRequest, action: Array, noise: DepartureNoise, i: Array
    ) -> tuple[PendingRequest, Outcome]:
        following = jnp.minimum(i + 1, self.block_size - 1)
        next_state = _pending_request(state.free_seats - action, noise, following)
        done = i + 1 >= noise.length
        return next_state, Outcome(action * state.margin, 1 / noise.length, done=done)

    def close(self, state: PendingRequest) -> tuple[()]:
        return ()


def make_forecast_process(demand: SeatDemand) -> ForecastProcess:
    """The process over a sample of these departures, spaced evenly by their total demand."""
    summary = summarise_demand(demand)
    order = np.argsort(summary.expected_shows.sum(axis=(1, 2)), kind="stable")
    sample = order[np.linspace(len(order) - 1, 0, _POOL_SIZE).round().astype(int)]
    pool = ForecastSummary(*(column[sample] for column in summary))
    return ForecastProcess(pool, int(summary.capacity.max()))


def _pending_request(free_seats: Array, noise: DepartureNoise, i: int | Array) -> PendingRequest:
    # The probability that one more show is bumped, if the shows are normal.
    p_bumped = special.ndtr((0.5 - free_seats) / noise.show_deviation)
    margin = noise.value[i] - noise.bump_cost * p_bumped
    return PendingRequest(free_seats, margin, jax.tree.map(lambda x: x[i], noise.layers))
