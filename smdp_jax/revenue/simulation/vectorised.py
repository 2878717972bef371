"""Work on a departure's arrays of requests, in forms that vectorise."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax.custom_batching import custom_vmap

from smdp_jax.loops.dispatch import fence, scan, take

_SHORT_SEARCH = 8
_CHUNK = 16
_PIVOTS = 32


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


@custom_vmap
def sums_before(terms: jax.Array, limit: jax.Array) -> tuple[jax.Array, jax.Array]:
    """At each place the sum of the earlier terms, and how many of those sums are below the limit.

    They are added in order, so that no rounding makes them fall.
    """
    sums = _in_order(terms, limit, unroll=8)[0]
    return sums, jnp.sum(sums < limit, dtype=jnp.int32)


@sums_before.def_vmap
def _sums_in_lanes(lanes: int, batched: Any, terms: jax.Array, limit: jax.Array) -> Any:
    terms = terms if batched[0] else jnp.broadcast_to(terms, (lanes, *terms.shape))
    sums, below = _in_order(terms.T, limit, unroll=1)
    return (sums.T, below), (True, True)


def _in_order(terms: jax.Array, limit: jax.Array, unroll: int) -> tuple[jax.Array, jax.Array]:
    def add(before: Any, term: jax.Array) -> Any:
        total, below = before
        return (total + term, below + (total < limit)), total

    start = jnp.zeros_like(terms[0]), jnp.zeros_like(terms[0], jnp.int32)
    (_, below), sums = jax.lax.scan(add, start, terms, unroll=unroll)
    return sums, below


def up_to(count: Any, size: int, entries: Callable[..., Any], *columns: jax.Array) -> Any:
    """[size] arrays, of which `entries(places, *columns there)` fills the first `count` or more.

    The rest is 0. A departure's arrays have room for a rare worst case, and most of it is not used.
    """
    chunks = -(-size // _CHUNK)
    padded = [fence(jnp.pad(x, (0, chunks * _CHUNK - size))) for x in columns]

    def fill(_: None, chunk: jax.Array) -> tuple[None, Any]:
        first = (chunk * _CHUNK).astype(jnp.uint32)
        own = (jax.lax.dynamic_slice_in_dim(x, first, _CHUNK) for x in padded)
        return None, entries(first + jnp.arange(_CHUNK, dtype=jnp.uint32), *own)

    filled = scan(fill, None, (count + _CHUNK - 1) // _CHUNK, chunks, large_steps=True)[1]
    return jax.tree.map(lambda x: fence(x.ravel())[:size], filled)


def count_at_least(falling: jax.Array, values: jax.Array, count: Any) -> jax.Array:
    """For each of the first `count` values, how many entries of a falling array are as large.

    Comparing with a few evenly spaced entries vectorises, so only the rest is left to bisection.
    """
    falling, values = jax.lax.stop_gradient((falling, values))
    size = len(falling)
    widest = 1 << ((size - 1) // _PIVOTS).bit_length()
    pivots = fence(jax.lax.slice(falling, [widest - 1], [size], [widest]))

    def search(_: jax.Array, values: jax.Array) -> jax.Array:
        above = ((pivot >= values).astype(jnp.int32) for pivot in jnp.unstack(pivots))
        found = widest * sum(above, jnp.int32(0))
        for power in reversed(range(widest.bit_length() - 1)):
            found, stride = fence(found), 1 << power
            row = found + stride - 1
            holds = (row < size) & (take(falling, jnp.minimum(row, size - 1)) >= values)
            found += jnp.where(holds, stride, 0)
        return found

    return up_to(count, len(values), search, values)
