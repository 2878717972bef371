"""One departure's requests, with all that chance holds for each. None of it depends on a policy."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from smdp_jax.airline.model.curves import period_demand, period_edges
from smdp_jax.airline.model.scenario import Scenario
from smdp_jax.airline.model.structure import own_variance
from smdp_jax.core.randomness import uniform_streams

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
    opening = jnp.maximum(horizon_days, jnp.where(count > 0, days[0], 0))
    columns = product, days, fare, cancel_days, no_show
    product, days, fare, cancel_days, no_show = (jnp.pad(column, 1) for column in columns)
    return _lay_out(product, days.at[0].set(opening), fare, cancel_days, no_show, count)


def draw_requests(key: jax.Array, scenario: Scenario) -> Requests:
    """Simulate one departure's demand. More room leaves the requests that fit unchanged."""
    gap, mark, fate = uniform_streams(key, scenario.structure.room + 2, 3)
    factors = _demand_factors(key, scenario) if scenario.structure.uncertain else 1.0
    demand = jnp.asarray(period_demand(scenario)) * factors
    if scenario.periods:
        product, elapsed, count = _one_a_period(demand, mark)
    else:
        product, elapsed, count = _poisson(demand, jnp.asarray(period_edges(scenario)), gap, mark)
    days = scenario.horizon_days * (1 - elapsed)
    # One number settles a ticket's fate: below the chance of cancelling, it is also the moment.
    cancelling = look_up(scenario.cancel_probability, product)
    cancels = (fate < cancelling) & scenario.structure.cancels
    cancel_days = jnp.where(cancels, days * fate / jnp.maximum(cancelling, fate), NEVER)
    showing = look_up(scenario.show_probability, product)
    fare = look_up(scenario.fare, product)
    requests = _lay_out(product, days, fare, cancel_days, 1 - fate > showing, count)

    fate_chance = jnp.where(requests.shows, showing, 1 - cancelling - showing)
    chance = jnp.where(cancels, cancelling, fate_chance) * look_up(scenario.demand, product)
    asked = requests.product != NOBODY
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
) -> Requests:
    """From arrays whose requests are entries 1 to `count`, and whose days start at the opening."""
    room, step = product.shape[0] - 2, jnp.arange(product.shape[0], dtype=jnp.int32)
    kept = jnp.minimum(count, room).astype(jnp.int32)
    present = (step > 0) & (step <= kept)
    days = jnp.where(step <= kept, days, 0)
    cancels = present & (cancel_days >= 0)
    unaware = count_true(lambda row: look_up(days, row) >= cancel_days, room + 1)
    return Requests(
        product=jnp.where(present, product, NOBODY),
        days=days,
        fare=fare,
        shows=~cancels & ~no_show,
        cancel_step=jnp.where(cancels, jnp.clip(unaware, step + 1, kept + 1), 0),
        count=kept,
        overflowed=count > room,
    )


def look_up(table: Any, rows: Any) -> jax.Array:
    """`table[rows]`, for rows in range. Choosing among a few vectorises, and a gather does not."""
    table = jnp.asarray(table)
    if len(table) > _SHORT_SEARCH:
        return table.at[rows].get(mode="clip", wrap_negative_indices=False)
    found = jnp.broadcast_to(table[0], jnp.shape(rows))
    for row in range(1, len(table)):
        found = jnp.where(rows == row, table[row], found)
    return found


def count_true(holds: Callable[[Any], jax.Array], size: int) -> jax.Array:
    """For each of many queries, how many of `size` rows hold, given that those rows come first."""
    if size <= _SHORT_SEARCH:
        return sum((holds(row).astype(jnp.int32) for row in range(size)), jnp.int32(0))

    def refine(step: jax.Array, found: jax.Array) -> jax.Array:
        reach = found + (jnp.int32(1 << (size.bit_length() - 1)) >> step.astype(jnp.int32))
        return jnp.where((reach <= size) & holds(jnp.minimum(reach, size) - 1), reach, found)

    nothing = jnp.zeros_like(holds(0), dtype=jnp.int32)
    return jax.lax.fori_loop(0, size.bit_length(), refine, nothing)


def _poisson(
    demand: jax.Array, edges: jax.Array, gap: jax.Array, mark: jax.Array
) -> tuple[jax.Array, jax.Array, jax.Array]:
    """A unit-rate Poisson process, mapped through the inverse of cumulative [P, K] demand."""
    periods, classes = demand.shape
    by_class = jnp.cumsum(jax.lax.stop_gradient(demand), axis=1)
    sizes = by_class[:, -1]
    ends = jnp.cumsum(sizes)
    # Summed in order, so that rounding never puts a request before an earlier one.
    _, clock = jax.lax.scan(lambda now, log: (now - log, now), jnp.zeros_like(gap[0]), jnp.log(gap))
    count = jnp.sum(clock[1:] < ends[-1], dtype=jnp.int32)

    period = count_true(lambda row: ends[row] <= clock, periods - 1)
    size, start, end = (look_up(table, period) for table in (sizes, edges[:-1], edges[1:]))
    within = jnp.clip(1 - (look_up(ends, period) - clock) / jnp.maximum(size, 1e-30), 0, 1)
    elapsed = jnp.where(clock > 0, jnp.minimum(start + within * (end - start), end), 0)
    product = count_true(lambda row: by_class[period, row] <= mark * size, classes - 1)
    return jnp.broadcast_to(product, mark.shape), elapsed, count


def _one_a_period(demand: jax.Array, mark: jax.Array) -> tuple[jax.Array, jax.Array, jax.Array]:
    by_class = jnp.cumsum(demand, axis=1)
    periods, classes = by_class.shape
    period = jnp.arange(-1, periods + 1)
    product = count_true(lambda row: by_class[period, row] <= mark, classes)
    elapsed = jnp.maximum(period + 0.5, 0) / periods
    return jnp.where(product < classes, product, NOBODY), elapsed, jnp.int32(periods)


def _demand_factors(key: jax.Array, scenario: Scenario) -> jax.Array:
    """[K] the common gamma factor times each class's own, all of mean 1."""
    own = own_variance(scenario.demand, scenario.demand_sd)
    variance = jax.lax.stop_gradient(jnp.append(own, scenario.demand_cv**2))
    spread = variance > 1e-7
    variance = jnp.where(spread, variance, 1)
    factors = jnp.where(spread, jax.random.gamma(key, 1 / variance) * variance, 1)
    return factors[:-1] * factors[-1]
