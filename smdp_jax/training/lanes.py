"""What a loop needs so that many seeds, its lanes, step together quickly under `vmap`.

Each function is plain for one seed, and has a rule of its own for many. None is differentiated.
"""

import functools
from typing import Any

import jax
import jax.numpy as jnp
from jax.custom_batching import custom_vmap

from smdp_jax.core.indexing import row_at

NOWHERE = -1  # the address of a write that is not made
_IN_BOUNDS: dict[str, Any] = {"mode": "promise_in_bounds", "wrap_negative_indices": False}


@custom_vmap
def longest(count: jax.Array) -> jax.Array:
    """The count or, under `vmap`, the greatest of all lanes.

    A loop whose length differs by lane chooses between the old and the new of all that it carries,
    whole tables included, at every step.
    """
    return count


@longest.def_vmap
def _longest(lanes: int, batched: Any, counts: jax.Array) -> tuple[jax.Array, bool]:
    return longest(counts.max()), False


@custom_vmap
def within(i: jax.Array, count: jax.Array) -> jax.Array:
    """Whether step `i`, in a loop as long as the `longest` count, is one of this lane's own."""
    return jnp.bool_(True)


@within.def_vmap
def _within(lanes: int, batched: Any, i: jax.Array, counts: jax.Array) -> tuple[jax.Array, bool]:
    return i < counts, True


@custom_vmap
def read(table: jax.Array, address: jax.Array) -> jax.Array:
    """One entry of a flat table."""
    return row_at(table, address)


@read.def_vmap
def _read(lanes: int, batched: Any, table: jax.Array, address: jax.Array) -> tuple[Any, bool]:
    if not batched[0]:
        return table.at[address].get(**_IN_BOUNDS), True
    if table.size >= 2**31:
        return table.at[jnp.arange(lanes), address].get(**_IN_BOUNDS), True
    return table.ravel().at[_offsets(table) + address].get(**_IN_BOUNDS), True


@functools.cache
def writer(adds: bool) -> Any:
    """`write(table, address, values)` puts or adds [N] values in a row into a flat table."""

    @custom_vmap
    def write(table: jax.Array, address: jax.Array, values: jax.Array) -> jax.Array:
        # By slices, since a scatter would keep one seed's loop out of a single CPU kernel.
        start = [jnp.maximum(address, 0)]
        old = jax.lax.dynamic_slice(table, start, values.shape, allow_negative_indices=False)
        new = jnp.where(address == NOWHERE, old, old + values if adds else values)
        return jax.lax.dynamic_update_slice(table, new, start, allow_negative_indices=False)

    @write.def_vmap
    def _(lanes: int, batched: Any, *arguments: jax.Array) -> tuple[jax.Array, bool]:
        table, address, values = (
            x if has else jnp.broadcast_to(x, (lanes, *x.shape))
            for x, has in zip(arguments, batched, strict=True)
        )
        if table.size >= 2**31:
            return jax.vmap(functools.partial(scatter, adds))(table, address, values), True
        address = jnp.where(address == NOWHERE, NOWHERE, _offsets(table) + address)
        return scatter(adds, table.ravel(), address, values).reshape(table.shape), True

    return write


def scatter(adds: bool, table: jax.Array, address: jax.Array, values: jax.Array) -> jax.Array:
    """Put or add [..., N] values at [...] addresses of a flat table."""
    axes = jax.lax.ScatterDimensionNumbers((address.ndim,), (), (0,))
    change = jax.lax.scatter_add if adds else jax.lax.scatter
    return change(table, address[..., None], values, axes, mode="drop")


def _offsets(tables: jax.Array) -> jax.Array:
    """The [lanes, size] tables are one, in which each lane has an offset."""
    return jnp.arange(len(tables), dtype=jnp.int32) * tables.shape[1]
