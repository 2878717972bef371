"""Reading and writing parts of an array inside a loop, in the forms that XLA compiles best.

Unlike `table[i]` these do not wrap negative indices, which spares a test at each step. An index
that is out of range is clamped.
"""

import jax
import jax.numpy as jnp

from smdp_jax.base.types import Array, Numeric, SomeArray


def row_at(table: SomeArray, i: Numeric) -> Array:
    """`table[i]`."""
    return jax.lax.dynamic_index_in_dim(table, i, keepdims=False, allow_negative_indices=False)


def entry_at(table: SomeArray, *index: Numeric) -> Array:
    """`table[index]`, with one number for each axis."""
    # Flattening the table first would keep a large one out of a single CPU kernel.
    starts = [jnp.int32(i) for i in index]
    entry = jax.lax.dynamic_slice(table, starts, (1,) * len(index), allow_negative_indices=False)
    return entry.reshape(())


def with_row(table: Array, i: Numeric, row: Array) -> Array:
    """`table.at[i].set(row)`, but with no scatter, which no single CPU kernel can hold."""
    return jax.lax.dynamic_update_index_in_dim(table, row, i, 0, allow_negative_indices=False)
