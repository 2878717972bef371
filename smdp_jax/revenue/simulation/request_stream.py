"""One departure's requests, with all that chance holds for each. None of it depends on a policy."""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from smdp_jax.core.randomness import uniform_pair, uniforms
from smdp_jax.loops.dispatch import fence
from smdp_jax.revenue.scenario.demand_curves import period_demand, period_edges
from smdp_jax.revenue.scenario.scenario import Scenario
from smdp_jax.revenue.scenario.structure import class_factor_variance
from smdp_jax.revenue.simulation.vectorised import (
    count_at_least,
    count_true,
    look_up,
    sums_before,
    up_to,
)

NO_PRODUCT = -1  # the class of a step that brings no request
NEVER = -1.0  # the cancellation day of a ticket that is kept

_GAPS, _MARKS_AND_FATES = range(2)  # streams of uniforms


class RequestStream(NamedTuple):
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


@jax.jit  # so that it is traced once for all learners and policies
def draw_requests(key: jax.Array, scenario: Scenario) -> RequestStream:
    """Simulate one departure's demand. More room leaves the requests that fit unchanged."""
    factors = _demand_factors(key, scenario) if scenario.structure.uncertain else 1.0
    demand = jnp.asarray(period_demand(scenario)) * factors
    size = scenario.structure.room + 2
    if scenario.periods:
        count = jnp.int32(scenario.periods)
    else:
        clock, count = _clock(key, size, _totals(demand)[-1][-1])

    marks = functools.partial(uniform_pair, key, _MARKS_AND_FATES)
    mark, fate = up_to(jnp.minimum(count + 1, size), size, marks)
    if scenario.periods:
        product, elapsed = _one_a_period(demand, mark)
    else:
        product, elapsed = _poisson(demand, jnp.asarray(period_edges(scenario)), clock, mark)
    product, days = fence((product, scenario.horizon_days * (1 - elapsed)))
    # One number settles a ticket's fate: below the chance of cancelling, it is also the moment.
    cancelling = look_up(scenario.cancel_probability, product)
    cancels = (fate < cancelling) & scenario.structure.cancels
    cancel_days = jnp.where(cancels, days * fate / jnp.maximum(cancelling, fate), NEVER)
    showing = look_up(scenario.show_probability, product)
    fare = look_up(scenario.fare, product)
    requests = _lay_out(product, days, fare, cancel_days, 1 - fate > showing, count)

    fate_chance = jnp.where(requests.shows, showing, 1 - cancelling - showing)
    chance = jnp.where(cancels, cancelling, fate_chance) * look_up(scenario.demand, product)
    asked = requests.product != NO_PRODUCT
    log_likelihood = jnp.log(jnp.where(asked & (chance > 0), chance, 1)).sum()
    if scenario.periods:
        idle = jnp.where(asked[1:-1], 1, jnp.maximum(1 - demand.sum(axis=1), 1e-12))
        return requests._replace(log_likelihood=log_likelihood + jnp.log(idle).sum())
    return requests._replace(log_likelihood=log_likelihood - demand.sum())


def _lay_out(
    product: jax.Array,
    days: jax.Array,
    fare: jax.Array,
    cancel_days: jax.Array,
    no_show: jax.Array,
    count: jax.Array,
) -> RequestStream:
    """From arrays whose requests are entries 1 to `count`, and whose days start at the opening."""
    room, step = product.shape[0] - 2, jnp.arange(product.shape[0], dtype=jnp.int32)
    kept = jnp.minimum(count, room).astype(jnp.int32)
    present = (step > 0) & (step <= kept)
    days, cancel_days = fence((jnp.where(step <= kept, days, 0), cancel_days))
    cancels = present & (cancel_days >= 0)
    unaware = jnp.minimum(count_at_least(days, cancel_days, kept + 1), room + 1)
    product, fare, shows, cancel_step = fence(
        (
            jnp.where(present, product, NO_PRODUCT),
            fare,
            ~cancels & ~no_show,
            jnp.where(cancels, jnp.clip(unaware, step + 1, kept + 1), 0),
        )
    )
    return RequestStream(
        product, days, fare, shows, cancel_step, count=kept, overflowed=count > room
    )


def _clock(key: jax.Array, size: int, end: jax.Array) -> tuple[jax.Array, jax.Array]:
    """0 and then the times of a unit-rate Poisson process, and how many come before the end."""
    clock, before = sums_before(fence(-jnp.log(fence(uniforms(key, size, _GAPS)))), end)
    return clock, jnp.maximum(before - 1, 0)


def _totals(demand: jax.Array) -> tuple[jax.Array, jax.Array, jax.Array]:
    """[P, K] demand summed up to each class, each period's, and that up to each period's end."""
    by_class = jnp.cumsum(jax.lax.stop_gradient(demand), axis=1)
    return by_class, by_class[:, -1], jnp.cumsum(by_class[:, -1])


def _poisson(
    demand: jax.Array, edges: jax.Array, clock: jax.Array, mark: jax.Array
) -> tuple[jax.Array, jax.Array]:
    """Classes, and the clock mapped through the inverse of cumulative [P, K] demand."""
    periods, classes = demand.shape
    by_class, sizes, ends = _totals(demand)
    period = count_true(lambda row: ends[row] <= clock, periods - 1)
    size, start, end = (look_up(table, period) for table in (sizes, edges[:-1], edges[1:]))
    within = jnp.clip(1 - (look_up(ends, period) - clock) / jnp.maximum(size, 1e-30), 0, 1)
    elapsed = jnp.where(clock > 0, jnp.minimum(start + within * (end - start), end), 0)
    product = count_true(lambda row: by_class[period, row] <= mark * size, classes - 1)
    return jnp.broadcast_to(product, mark.shape), elapsed


def _one_a_period(demand: jax.Array, mark: jax.Array) -> tuple[jax.Array, jax.Array]:
    by_class = jnp.cumsum(demand, axis=1)
    periods, classes = by_class.shape
    period = jnp.arange(-1, periods + 1)
    product = count_true(lambda row: by_class[period, row] <= mark, classes)
    elapsed = jnp.maximum(period + 0.5, 0) / periods
    return jnp.where(product < classes, product, NO_PRODUCT), elapsed


def _demand_factors(key: jax.Array, scenario: Scenario) -> jax.Array:
    """[K] the common gamma factor times each class's own, all of mean 1."""
    own = class_factor_variance(scenario.demand, scenario.demand_sd)
    variance = jax.lax.stop_gradient(jnp.append(own, scenario.demand_cv**2))
    spread = variance > 1e-7
    variance = jnp.where(spread, variance, 1)
    factors = jnp.where(spread, jax.random.gamma(key, 1 / variance) * variance, 1)
    return factors[:-1] * factors[-1]
