"""A policy's answers to recorded requests, of which it sees each cancellation only afterwards."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from smdp_jax.base.pytrees import select
from smdp_jax.core.policy import Policy
from smdp_jax.loops.dispatch import scan
from smdp_jax.loops.indexing import row_at
from smdp_jax.revenue.bookings.bookings import Bookings
from smdp_jax.revenue.simulation.request_stream import NO_PRODUCT
from smdp_jax.revenue.simulation.views import Request

_CANCELLATION, _OPENING, _REQUEST = range(3)


class _Events(NamedTuple):
    """[E] of all departures end to end, each in order of time. Padding cancels no seats."""

    kind: np.ndarray
    request: Request  # at the price of one seat
    size: np.ndarray
    sale: np.ndarray  # the number of the event at which the request was made


def answer_recorded_requests(policy: Policy, bookings: Bookings) -> np.ndarray:
    """[N] whether the policy sells. It sells a party whole, if it would sell its last seat."""
    horizon, count = float(policy.view.scenario.horizon_days), len(bookings.row)
    gone = np.flatnonzero(bookings.cancelled_days > 0)
    opening = np.flatnonzero(np.diff(bookings.departure, prepend=-1))
    request = np.concatenate([np.arange(count), gone, opening])
    kind = np.repeat([_REQUEST, _CANCELLATION, _OPENING], [count, len(gone), len(opening)])
    days = bookings.booked_days, bookings.cancelled_days[gone], np.full(len(opening), np.inf)
    # The sort is stable, so a request made at the very moment of a cancellation comes first.
    order = np.lexsort((-np.concatenate(days), bookings.departure[request]))
    request, kind, made = request[order], kind[order], np.argsort(order)[:count]
    product = np.where(kind == _OPENING, NO_PRODUCT, bookings.product[request])
    left = np.where(kind == _OPENING, horizon, bookings.booked_days[request].clip(max=horizon))
    asked = Request(product, left, (bookings.fare / bookings.size)[request] * (kind != _OPENING))
    events = _Events(kind, asked, bookings.size[request] * 1.0, made[request])
    # Few distinct lengths mean few compilations.
    spare = (1 << len(order).bit_length()) - len(order)
    return np.asarray(_follow(policy, jax.tree.map(lambda x: np.pad(x, (0, spare)), events)))[made]


@jax.jit
def _follow(policy: Policy, events: _Events) -> jax.Array:
    view, count = policy.view, len(events.kind)
    nothing = jax.tree.map(jnp.zeros_like, view.tally(jax.tree.map(lambda x: x[0], events.request)))
    seen = jnp.zeros(len(view.scenario.class_names)) if view.counts_requests else None
    start = jax.tree.map(jnp.asarray, (nothing, seen, policy.start()))

    def step(loop: Any, i: jax.Array) -> tuple[Any, jax.Array]:
        state, sold, last = loop
        # The last answer is written before anything is read, so that XLA need not copy them all.
        sold = sold.at[jnp.maximum(i - 1, 0)].set(last)
        kind, request, size, sale = jax.tree.map(lambda column: row_at(column, i), events)
        (tallies, seen, memory), own = select(kind == _OPENING, start, state), view.tally(request)

        def with_seats(seats: jax.Array) -> Any:
            return jax.tree.map(lambda total, one: total + seats * one, tallies, own)

        after, action = policy.step(memory, view.observe(with_seats(size - 1), request, seen))
        sells = jnp.where((kind == _REQUEST) & (action == 1), size, 0)
        change = jnp.where((kind == _CANCELLATION) & (size > 0), -row_at(sold, sale), sells)
        if seen is not None:
            seen += (kind == _REQUEST) * size * (jnp.arange(len(seen)) == request.product)
        memory = select(kind == _CANCELLATION, memory, after)
        return ((with_seats(change), seen, memory), sold, sells), sells > 0

    return scan(step, (start, jnp.zeros(count), jnp.zeros(())), count, count)[1]
