"""Look-ups, searches and sums over a departure's requests, in forms that vectorise on a CPU.

Each has a plain equivalent in `jax.numpy`, which its docstring names. XLA runs a gather or a
`searchsorted` one entry at a time, which would slow the drawing of requests.
"""

from collections.abc import Callable
from typing import TypeVar

import jax
import jax.numpy as jnp
from jax.custom_batching import custom_vmap

from smdp_jax.base.types import Array, ArrayLike, Numeric
from smdp_jax.loops.dispatch import fence, scan, take

# Tuning constants, for speed alone. Larger ones take fewer gathers or loop steps, but more
# arithmetic and more time to compile.
_MAX_UNROLLED_ROWS = 8  # up to this many rows are each compared in turn, with no gather
_CHUNK = 16  # entries that are filled at once
_PIVOTS = 32  # the most entries that a search compares with before it bisects
_SUM_UNROLL = 8

EntriesT = TypeVar("EntriesT")


def look_up(table: ArrayLike, rows: ArrayLike) -> Array:
    """`table[rows]` of a flat table, for rows that are in range."""
    table = jnp.asarray(table)
    if len(table) > _MAX_UNROLLED_ROWS:
        return table.at[rows].get(mode="clip", wrap_negative_indices=False)
    entries = jnp.broadcast_to(table[0], jnp.shape(rows))
    for row in range(1, len(table)):
        entries = jnp.where(rows == row, table[row], entries)
    return entries


def count_true(holds: Callable[[int | Array], Array], size: int) -> Array:
    """For each of many queries, how many rows pass a test. It is a `searchsorted`.

    Args:
        holds: From a row, or an array with a row for each query, to whether each query passes
            there. The rows that pass must come before those that fail.
        size: The number of rows.

    Returns:
        An int32 count for each query.
    """
    if size <= _MAX_UNROLLED_ROWS:
        return sum((holds(row).astype(jnp.int32) for row in range(size)), jnp.int32(0))

    def try_next_bit(step: Array, count: Array) -> Array:
        larger = count + (jnp.int32(1 << (size.bit_length() - 1)) >> step.astype(jnp.int32))
        return jnp.where((larger <= size) & holds(jnp.minimum(larger, size) - 1), larger, count)

    zeros = jnp.zeros_like(holds(0), dtype=jnp.int32)
    return jax.lax.fori_loop(0, size.bit_length(), try_next_bit, zeros)


@custom_vmap
def sums_before(terms: Array, limit: Array) -> tuple[Array, Array]:
    """An exclusive `cumsum` of [size] terms, and how many of its sums are below the limit.

    The terms are added in order, so that no rounding makes the sums fall.
    """
    sums, _ = _add_in_order(terms, limit, unroll=_SUM_UNROLL)
    return sums, jnp.sum(sums < limit, dtype=jnp.int32)


@sums_before.def_vmap
def _batched_sums_before(
    batch_size: int, is_batched: list[bool], terms: Array, limit: Array
) -> tuple[tuple[Array, Array], tuple[bool, bool]]:
    """With the batch axis last, each addition is one vector operation."""
    terms_are_batched, _ = is_batched
    if not terms_are_batched:
        terms = jnp.broadcast_to(terms, (batch_size, *terms.shape))
    sums, below = _add_in_order(terms.T, limit, unroll=1)
    return (sums.T, below), (True, True)


def _add_in_order(terms: Array, limit: Array, unroll: int) -> tuple[Array, Array]:
    def add(carry: tuple[Array, Array], term: Array) -> tuple[tuple[Array, Array], Array]:
        total, below = carry
        return (total + term, below + (total < limit)), total

    start = jnp.zeros_like(terms[0]), jnp.zeros_like(terms[0], jnp.int32)
    (_, below), sums = jax.lax.scan(add, start, terms, unroll=unroll)
    return sums, below


def fill_prefix(
    count: Numeric, size: int, entries: Callable[..., EntriesT], *columns: Array
) -> EntriesT:
    """`entries(arange(size), *columns)`, worked out for only the first `count` entries or so.

    A departure's arrays have room for a rare worst case, and most of that room is not used.

    Args:
        count: [] How many entries are needed. It may be traced.
        size: The length of the results.
        entries: From some indices, and the columns' entries at them, to arrays of that length.
        columns: [size] arrays.

    Returns:
        [size] arrays, which are 0 after the last chunk that was needed.
    """
    chunks = -(-size // _CHUNK)
    padded = [fence(jnp.pad(column, (0, chunks * _CHUNK - size))) for column in columns]

    def fill_chunk(_: None, chunk: Array) -> tuple[None, EntriesT]:
        start = (chunk * _CHUNK).astype(jnp.uint32)
        slices = (jax.lax.dynamic_slice_in_dim(column, start, _CHUNK) for column in padded)
        return None, entries(start + jnp.arange(_CHUNK, dtype=jnp.uint32), *slices)

    _, filled = scan(fill_chunk, None, (count + _CHUNK - 1) // _CHUNK, chunks, large_steps=True)
    return jax.tree.map(lambda x: fence(x.ravel())[:size], filled)


def count_at_least(falling: Array, values: Array, count: Numeric) -> Array:
    """`searchsorted(-falling, -values, "right")`, for the first `count` values.

    That is how many entries of a falling array are at least as large as each value. Comparing with
    a few evenly spaced pivots vectorises, so only the rest of the search is left to bisection.
    """
    falling, values = jax.lax.stop_gradient((falling, values))
    size = len(falling)
    spacing = 1 << ((size - 1) // _PIVOTS).bit_length()
    pivots = fence(jax.lax.slice(falling, [spacing - 1], [size], [spacing]))

    def search(_: Array, values: Array) -> Array:
        passed = ((pivot >= values).astype(jnp.int32) for pivot in jnp.unstack(pivots))
        counts = spacing * sum(passed, jnp.int32(0))
        for power in reversed(range(spacing.bit_length() - 1)):
            counts, stride = fence(counts), 1 << power
            row = counts + stride - 1
            holds = (row < size) & (take(falling, jnp.minimum(row, size - 1)) >= values)
            counts += jnp.where(holds, stride, 0)
        return counts

    return fill_prefix(count, len(values), search, values)
