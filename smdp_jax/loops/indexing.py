"""Reading and writing a row inside a loop, in the forms that XLA compiles best."""

from typing import Any

import jax


def row_at(table: jax.Array, i: Any) -> jax.Array:
    return jax.lax.dynamic_index_in_dim(table, i, keepdims=False, allow_negative_indices=False)


def with_row(table: jax.Array, i: Any, row: jax.Array) -> jax.Array:
    # `.at[i].set` is a scatter, which would keep the loop out of a single CPU kernel.
    return jax.lax.dynamic_update_index_in_dim(table, row, i, 0, allow_negative_indices=False)
