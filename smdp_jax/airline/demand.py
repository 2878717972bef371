"""One departure's requests, with all that chance holds for each. None of it depends on a policy."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from smdp_jax.airline.curves import period_demand, period_edges
from smdp_jax.airline.scenario import Scenario, own_variance
from smdp_jax.core.randomness import uniforms

NOBODY = -1  # the class of a step that brings no request
NEVER = -1.0  # the cancellation day of a ticket that is kept

_SHORT_SEARCH = 8


class Requests(NamedTuple):
    """A departure's steps, earliest first: the opening of sales, `count` requests, and padding.

    The opening and the padding are of class `NOBODY`. The padding, of at least one entry, is at
    day 0 and stands for the departure.
    """

    product: Any  # [N] int32, the class
    days: Any  # [N] before departure
    fare: Any  # [N]
    shows: Any  # [N] bool: the passenger would neither cancel nor miss the flight
    cancel_step: Any  # [N] int32, the first step that knows of the cancellation, or 0 if never
    count: Any  # [] int32
    overflowed: Any  # [] bool: more requests came than there was room for
    log_likelihood: Any = 0.0  # [] but for terms that no setting changes


def list_requests(
    horizon_days: Any,
    product: jax.Array,
    days: jax.Array,
    fare: jax.Array,
    cancel_days: jax.Array,
    no_show: jax.Array,
    count: jax.Array,
) -> Requests:
    """Lay out the first `count` entries of arrays that are sorted by falling `days`.

    `cancel_days` is `NEVER` for a ticket that is kept. A request made at the very moment of a
    cancellation does not know of it yet.
    """
    room = product.shape[0]
    present = jnp.arange(room) < count
    days = jnp.where(present, days, 0)
    cancels = present & (cancel_days >= 0)
    earlier = count_true(lambda row: days[row] >= cancel_days, room)
    kept = jnp.minimum(count, room).astype(jnp.int32)
    cancel_step = jnp.clip(earlier, jnp.arange(1, room + 1, dtype=jnp.int32), kept) + 1
    return Requests(
        product=jnp.pad(jnp.where(present, product, NOBODY), 1, constant_values=NOBODY),
        days=jnp.pad(days, 1).at[0].set(jnp.maximum(horizon_days, days[0])),
        fare=jnp.pad(fare, 1),
        shows=jnp.pad(~cancels & ~no_show, 1),
        cancel_step=jnp.pad(jnp.where(cancels, cancel_step, 0), 1),
        count=kept,
        overflowed=count > room,
    )


def draw_requests(key: jax.Array, scenario: Scenario) -> Requests:
    """Simulate one departure's demand. More room leaves the requests that fit unchanged."""
    arrivals = _one_a_period if scenario.periods else _poisson
    product, elapsed, count = arrivals(key, scenario)
    days = scenario.horizon_days * (1 - elapsed)
    row = jnp.maximum(product, 0)
    # One number settles a ticket's fate: below the chance of cancelling, it is also the moment.
    fate = uniforms(key, product.shape[0], stream=2)
    cancelling = jnp.asarray(scenario.cancel_probability)[row]
    cancels = (fate < cancelling) & scenario._cancels
    cancel_days = jnp.where(cancels, days * fate / jnp.maximum(cancelling, fate), NEVER)
    no_show = 1 - fate > jnp.asarray(scenario.show_probability)[row]
    fare = jnp.asarray(scenario.fare)[row]
    return list_requests(scenario.horizon_days, product, days, fare, cancel_days, no_show, count)


def count_true(holds: Callable[[Any], jax.Array], size: int) -> jax.Array:
    """For each of many queries, how many of `size` rows hold, given that those rows come first."""
    if size <= _SHORT_SEARCH:
        return sum((holds(row).astype(jnp.int32) for row in range(size)), jnp.int32(0))

    def refine(step: jax.Array, found: jax.Array) -> jax.Array:
        reach = found + (jnp.int32(1 << (size.bit_length() - 1)) >> step.astype(jnp.int32))
        return jnp.where((reach <= size) & holds(jnp.minimum(reach, size) - 1), reach, found)

    nothing = jnp.zeros_like(holds(0), dtype=jnp.int32)
    return jax.lax.fori_loop(0, size.bit_length(), refine, nothing)


def _poisson(key: jax.Array, scenario: Scenario) -> tuple[jax.Array, jax.Array, jax.Array]:
    """A unit-rate Poisson process, mapped through the inverse of cumulative demand."""
    room, edges = scenario._room, jnp.asarray(period_edges(scenario))
    demand = jnp.asarray(period_demand(scenario))
    if scenario._uncertain:
        demand = demand * _demand_factors(key, scenario)
    periods, classes = demand.shape
    by_class = jnp.cumsum(demand, axis=1)
    sizes = by_class[:, -1]
    ends = jnp.cumsum(sizes)

    gaps = -jnp.log(uniforms(key, room + 1, stream=0))
    # Summed in order, so that rounding never puts a request before an earlier one.
    _, clock = jax.lax.scan(lambda now, gap: (now + gap, now + gap), jnp.zeros_like(gaps[0]), gaps)
    count = jnp.sum(clock < ends[-1], dtype=jnp.int32)
    clock = clock[:room]

    period = count_true(lambda row: ends[row] <= clock, periods - 1) if periods > 1 else 0
    size = sizes[period]
    within = jnp.clip(1 - (ends[period] - clock) / jnp.maximum(size, 1e-30), 0, 1)
    elapsed = jnp.minimum(edges[period] + within * jnp.diff(edges)[period], edges[period + 1])
    mark = uniforms(key, room, stream=1) * size
    product = count_true(lambda row: by_class[period, row] <= mark, classes - 1)
    return jnp.broadcast_to(product, (room,)), jax.lax.stop_gradient(elapsed), count


def _one_a_period(key: jax.Array, scenario: Scenario) -> tuple[jax.Array, jax.Array, jax.Array]:
    by_class = jnp.cumsum(jnp.asarray(period_demand(scenario)), axis=1)
    periods, classes = by_class.shape
    period, mark = jnp.arange(periods), uniforms(key, periods, stream=1)
    product = count_true(lambda row: by_class[period, row] <= mark, classes)
    elapsed = (period + 0.5) / periods
    return jnp.where(product < classes, product, NOBODY), elapsed, jnp.int32(periods)


def _demand_factors(key: jax.Array, scenario: Scenario) -> jax.Array:
    """[K] the common gamma factor times each class's own, all of mean 1."""
    own = own_variance(scenario.demand, scenario.demand_sd)
    variance = jax.lax.stop_gradient(jnp.append(own, scenario.demand_cv**2))
    spread = variance > 1e-7
    variance = jnp.where(spread, variance, 1)
    factors = jnp.where(spread, jax.random.gamma(key, 1 / variance) * variance, 1)
    return factors[:-1] * factors[-1]
