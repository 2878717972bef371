"""Run a policy on recorded requests, in place of simulated ones.

The history becomes one list of events in order of time: each departure's opening, its requests, and
their cancellations. So the policy learns of a cancellation only when it happens.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from smdp_jax.base.host_types import BoolArray
from smdp_jax.base.pytrees import select
from smdp_jax.base.types import Array, PyTree, SomeArray
from smdp_jax.core.policy import Policy
from smdp_jax.loops.dispatch import scan
from smdp_jax.loops.indexing import row_at
from smdp_jax.revenue.bookings.bookings import Bookings
from smdp_jax.revenue.simulation.request_stream import NO_PRODUCT
from smdp_jax.revenue.simulation.views import Request, Tallies, view_of

# Kinds of event. Padding is all zeros, and so is the cancellation of no seats.
_CANCELLATION, _OPENING, _REQUEST = range(3)


class _RecordedEvents(NamedTuple):
    """The events of all departures end to end, each departure's in order of time."""

    kind: SomeArray  # [events] int
    request: Request  # [events], at the fare of one seat
    party_size: SomeArray  # [events]
    request_event: SomeArray  # [events] int, the index of the event that made the request


class _Departure(NamedTuple):
    """What the policy knows of the departure on sale. Each opening resets it."""

    tallies: Tallies
    seen: Array | None  # [classes], seats asked for so far, if the view counts them
    memory: PyTree  # the policy's own


class _Carry(NamedTuple):
    departure: _Departure
    seats_sold: Array  # [events], up to the one before the last
    last_sold: Array  # [], at the last event


def answer_recorded_requests(policy: Policy, bookings: Bookings) -> BoolArray:
    """Whether the policy sells each request. It sells a party whole if it would sell its last seat.

    Args:
        policy: One for a flight, whose classes are the bookings' products.
        bookings: The requests, sorted by departure.

    Returns:
        [requests] bool.
    """
    horizon, count = float(view_of(policy).scenario.horizon_days), len(bookings.row)
    cancelled = np.flatnonzero(bookings.cancelled_days > 0)
    first_of_departure = np.flatnonzero(np.diff(bookings.first_resource, prepend=-1))
    row = np.concatenate([np.arange(count), cancelled, first_of_departure])
    counts = [count, len(cancelled), len(first_of_departure)]
    kind = np.repeat([_REQUEST, _CANCELLATION, _OPENING], counts)
    opening_days = np.full(len(first_of_departure), np.inf)
    days = np.concatenate([bookings.booked_days, bookings.cancelled_days[cancelled], opening_days])

    # The sort is stable, so a request made at the very moment of a cancellation comes first.
    order = np.lexsort((-days, bookings.first_resource[row]))
    row, kind, event_of_request = row[order], kind[order], np.argsort(order)[:count]
    opening = kind == _OPENING
    request = Request(
        product=np.where(opening, NO_PRODUCT, bookings.product[row]),
        days=np.where(opening, horizon, bookings.booked_days[row].clip(max=horizon)),
        fare=(bookings.fare / bookings.size)[row] * ~opening,
    )
    events = _RecordedEvents(kind, request, bookings.size[row] * 1.0, event_of_request[row])

    # Padding to a power of two means few compilations.
    padding = (1 << len(order).bit_length()) - len(order)
    sold = _answer_events(policy, jax.tree.map(lambda x: np.pad(x, (0, padding)), events))
    return np.asarray(sold)[event_of_request]


@jax.jit
def _answer_events(policy: Policy, events: _RecordedEvents) -> Array:
    """[events] bool, true at each request that is sold."""
    view, count = view_of(policy), len(events.kind)
    any_request = jax.tree.map(lambda column: column[0], events.request)
    empty = _Departure(
        tallies=jax.tree.map(jnp.zeros_like, view.tally(any_request)),
        seen=jnp.zeros(len(view.scenario.class_names)) if view.counts_requests else None,
        memory=policy.start(),
    )
    empty = jax.tree.map(jnp.asarray, empty)

    def step(carry: _Carry, i: Array) -> tuple[_Carry, Array]:
        # The last answer is written before anything is read, so that XLA need not copy them all.
        seats_sold = carry.seats_sold.at[jnp.maximum(i - 1, 0)].set(carry.last_sold)
        kind, request, size, request_event = jax.tree.map(lambda x: row_at(x, i), events)
        tallies, seen, memory = select(kind == _OPENING, empty, carry.departure)
        one_seat = view.tally(request)

        def with_seats(seats: Array) -> Tallies:
            return jax.tree.map(lambda total, one: total + seats * one, tallies, one_seat)

        next_memory, action = policy.step(memory, view.observe(with_seats(size - 1), request, seen))
        sold = jnp.where((kind == _REQUEST) & (action == 1), size, 0)
        cancels = (kind == _CANCELLATION) & (size > 0)
        change = jnp.where(cancels, -row_at(seats_sold, request_event), sold)
        if seen is not None:
            seen += (kind == _REQUEST) * size * (jnp.arange(len(seen)) == request.product)
        memory = select(kind == _CANCELLATION, memory, next_memory)
        return _Carry(_Departure(with_seats(change), seen, memory), seats_sold, sold), sold > 0

    _, answers = scan(step, _Carry(empty, jnp.zeros(count), jnp.zeros(())), count, count)
    return answers
