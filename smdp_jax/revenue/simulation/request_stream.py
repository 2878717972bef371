"""Draw all the requests of one departure, before any policy answers them.

Each request has a class, a time, and what will become of its booking if it is sold. None of that
depends on the policy, so every policy can be run on the same requests.

Requests are a non-homogeneous Poisson process, drawn by inversion: the times of a process of rate 1
are mapped through the inverse of cumulative demand. A scenario with `periods` has at most one
request in each period instead. Uncertain demand is multiplied by gamma factors of mean 1.
"""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp

from smdp_jax.base.types import Array, Numeric, PRNGKey, SomeArray
from smdp_jax.core.randomness import uniform_pair, uniforms
from smdp_jax.loops.dispatch import fence
from smdp_jax.revenue.scenario.demand_curves import period_demand, period_edges
from smdp_jax.revenue.scenario.scenario import Scenario
from smdp_jax.revenue.scenario.structure import class_factor_variance
from smdp_jax.revenue.simulation.vectorised import (
    count_at_least,
    count_true,
    fill_prefix,
    look_up,
    sums_before,
)

NO_PRODUCT = -1  # the class of a step that brings no request
NEVER = -1.0  # the cancellation day of a booking that is kept

# Independent streams of uniform numbers, from one departure's key.
_GAP_STREAM, _CLASS_AND_STATUS_STREAM = range(2)
# A gamma factor with less variance than this is taken to be 1, which float32 could not tell apart.
_MIN_FACTOR_VARIANCE = 1e-7


class RequestStream(NamedTuple):
    """A departure's steps, earliest first: the opening of sales, `count` requests, and padding.

    The opening and the padding have the class `NO_PRODUCT`. The padding, of at least one entry, is
    at day 0 and stands for the departure.
    """

    product: SomeArray  # [steps] int32, the class
    days: Array  # [steps], before departure
    fare: Array  # [steps], money
    shows: Array  # [steps] bool: the passenger would neither cancel nor miss the flight
    cancel_step: SomeArray  # [steps] int32, the first step that knows that it cancels; 0 if never
    count: Array  # type: ignore[assignment]  # [] int32
    overflowed: Array  # [] bool: more requests came than there was room for
    log_likelihood: Numeric = 0.0  # [], but for terms that no setting changes


class _Arrivals(NamedTuple):
    product: Array  # [steps] int32
    elapsed: Array  # [steps], the share of the horizon that has passed


class _CumulativeDemand(NamedTuple):
    """Expected requests, added up for sampling. None of it has a gradient."""

    by_class: Array  # [periods, classes], within each period, up to and including each class
    in_period: Array  # [periods]
    by_period: Array  # [periods], up to the end of each period


@jax.jit  # so that it is traced once for all learners and policies
def draw_requests(key: PRNGKey, scenario: Scenario) -> RequestStream:
    """Simulate one departure's demand.

    Args:
        key: Decides all of it. Giving the arrays more room leaves the requests that fit unchanged.
        scenario: One without segments, or the `arrivals` of one with them.

    Returns:
        A stream of `scenario.structure.max_requests + 2` steps.
    """
    factors = _draw_demand_factors(key, scenario) if scenario.structure.uncertain else 1.0
    demand = jnp.asarray(period_demand(scenario)) * factors
    size = scenario.structure.max_requests + 2
    if scenario.periods:
        count = jnp.int32(scenario.periods)
    else:
        clock, count = _draw_unit_poisson(key, size, _accumulate(demand).by_period[-1])

    draw_pairs = functools.partial(uniform_pair, key, _CLASS_AND_STATUS_STREAM)
    class_draw, status_draw = fill_prefix(jnp.minimum(count + 1, size), size, draw_pairs)
    if scenario.periods:
        arrivals = _periodic_arrivals(demand, class_draw)
    else:
        edges = jnp.asarray(period_edges(scenario))
        arrivals = _poisson_arrivals(demand, edges, clock, class_draw)
    product, days = fence((arrivals.product, (1 - arrivals.elapsed) * scenario.horizon_days))

    # One number settles a booking's status. Below the probability of cancelling, it cancels, and
    # the number also gives the moment. Within the probability of showing from 1, it shows.
    p_cancel = look_up(scenario.cancel_probability, product)
    cancels = (status_draw < p_cancel) & scenario.structure.cancels
    cancel_days = jnp.where(cancels, days * status_draw / jnp.maximum(p_cancel, status_draw), NEVER)
    p_show = look_up(scenario.show_probability, product)
    fare = look_up(scenario.fare, product)
    requests = lay_out_requests(product, days, fare, cancel_days, 1 - status_draw > p_show, count)

    # The likelihood gives `grad` its way to demand, and to the probabilities of each status.
    p_if_kept = jnp.where(requests.shows, p_show, 1 - p_cancel - p_show)
    p_status = jnp.where(cancels, p_cancel, p_if_kept)
    intensity = p_status * look_up(scenario.demand, product)
    present = requests.product != NO_PRODUCT
    log_likelihood = jnp.log(jnp.where(present & (intensity > 0), intensity, 1)).sum()
    if scenario.periods:
        p_idle = jnp.where(present[1:-1], 1, jnp.maximum(1 - demand.sum(axis=1), 1e-12))
        return requests._replace(log_likelihood=log_likelihood + jnp.log(p_idle).sum())
    return requests._replace(log_likelihood=log_likelihood - demand.sum())


def lay_out_requests(
    product: Array, days: Array, fare: Array, cancel_days: Array, no_show: Array, count: Array
) -> RequestStream:
    """Mark the opening and the padding, and find the step that first knows of each cancellation.

    Args:
        product: [steps] int32. Here and below, the requests are entries 1 to `count`.
        days: [steps] before departure, falling from the opening of sales in entry 0.
        fare: [steps] money.
        cancel_days: [steps] before departure, or `NEVER`.
        no_show: [steps] bool.
        count: [] The number of requests, which may be more than fit.
    """
    room, step = product.shape[0] - 2, jnp.arange(product.shape[0], dtype=jnp.int32)
    kept = jnp.minimum(count, room).astype(jnp.int32)
    present = (step > 0) & (step <= kept)
    days, cancel_days = fence((jnp.where(step <= kept, days, 0), cancel_days))
    cancels = present & (cancel_days >= 0)
    steps_before = jnp.minimum(count_at_least(days, cancel_days, kept + 1), room + 1)
    product, fare, shows, cancel_step = fence(
        (
            jnp.where(present, product, NO_PRODUCT),
            fare,
            ~cancels & ~no_show,
            jnp.where(cancels, jnp.clip(steps_before, step + 1, kept + 1), 0),
        )
    )
    return RequestStream(
        product, days, fare, shows, cancel_step, count=kept, overflowed=count > room
    )


def _draw_unit_poisson(key: PRNGKey, size: int, end: Array) -> tuple[Array, Array]:
    """0 and then the times of a Poisson process of rate 1, and how many come before the end."""
    gaps = fence(-jnp.log(fence(uniforms(key, size, _GAP_STREAM))))
    clock, before_end = sums_before(gaps, end)
    return clock, jnp.maximum(before_end - 1, 0)


def _accumulate(demand: Array) -> _CumulativeDemand:
    by_class = jnp.cumsum(jax.lax.stop_gradient(demand), axis=1)
    return _CumulativeDemand(by_class, by_class[:, -1], jnp.cumsum(by_class[:, -1]))


def _poisson_arrivals(demand: Array, edges: Array, clock: Array, class_draw: Array) -> _Arrivals:
    """Map a clock of rate 1 through the inverse of cumulative demand, and draw each class.

    Args:
        demand: [periods, classes] expected requests.
        edges: [periods + 1] shares of the horizon.
        clock: [steps] times, in expected requests so far.
        class_draw: [steps] uniform numbers.
    """
    periods, classes = demand.shape
    cumulative = _accumulate(demand)
    period = count_true(lambda row: cumulative.by_period[row] <= clock, periods - 1)
    total = look_up(cumulative.in_period, period)
    start, end = look_up(edges[:-1], period), look_up(edges[1:], period)
    remaining = look_up(cumulative.by_period, period) - clock
    within = jnp.clip(1 - remaining / jnp.maximum(total, 1e-30), 0, 1)
    elapsed = jnp.where(clock > 0, jnp.minimum(start + within * (end - start), end), 0)
    product = count_true(
        lambda row: cumulative.by_class[period, row] <= class_draw * total, classes - 1
    )
    return _Arrivals(jnp.broadcast_to(product, class_draw.shape), elapsed)


def _periodic_arrivals(demand: Array, class_draw: Array) -> _Arrivals:
    """At most one request in the middle of each period, by [periods, classes] probabilities."""
    by_class = jnp.cumsum(demand, axis=1)
    periods, classes = by_class.shape
    period = jnp.arange(-1, periods + 1)  # with the opening and the padding
    product = count_true(lambda row: by_class[period, row] <= class_draw, classes)
    elapsed = jnp.maximum(period + 0.5, 0) / periods
    return _Arrivals(jnp.where(product < classes, product, NO_PRODUCT), elapsed)


def _draw_demand_factors(key: PRNGKey, scenario: Scenario) -> Array:
    """[classes] the gamma factor that all classes share times each one's own, all of mean 1."""
    own_variance = class_factor_variance(scenario.demand, scenario.demand_sd)
    variance = jax.lax.stop_gradient(jnp.append(own_variance, scenario.demand_cv**2))
    varies = variance > _MIN_FACTOR_VARIANCE
    variance = jnp.where(varies, variance, 1)
    factors = jnp.where(varies, jax.random.gamma(key, 1 / variance) * variance, 1)
    own, shared = factors[:-1], factors[-1]
    return own * shared
