"""Reading and writing inside a loop, in the forms that XLA compiles best."""

import functools
import math
from typing import Any

import jax
import jax.numpy as jnp
from jax.extend.core import Primitive
from jax.interpreters import batching, mlir

from smdp_jax.core.compiler import fence, takes_hints

take_p = Primitive("take")
take_p.multiple_results = True


def row_at(table: jax.Array, i: Any) -> jax.Array:
    return jax.lax.dynamic_index_in_dim(table, i, keepdims=False, allow_negative_indices=False)


def with_row(table: jax.Array, i: Any, row: jax.Array) -> jax.Array:
    # `.at[i].set` is a scatter, which would keep the loop out of a single CPU kernel.
    return jax.lax.dynamic_update_index_in_dim(table, row, i, 0, allow_negative_indices=False)


def take(table: jax.Array, places: Any, count: int = 1) -> list[jax.Array]:
    """`[table[places + n] for n in range(count)]` of a flat table, in range and with no slope.

    Under `vmap` a CPU reads all lanes' tables as one, as XLA is slow with pairs of indices.
    """
    return take_p.bind(table, jnp.uint32(places), count=count, axis=0, by_lane=False)


# The table's entries lie along `axis`, and its other axes are lanes. Those are also the last axes
# of the results and, if they differ `by_lane`, of the places.


def _take(pooled: bool, table: Any, places: Any, count: int, axis: int, by_lane: bool) -> Any:
    lanes = table.shape[:axis] + table.shape[axis + 1 :]
    if not places.ndim:
        return fence(
            [jax.lax.dynamic_index_in_dim(table, places + n, axis, False) for n in range(count)]
        )
    if lanes and not (by_lane and pooled and table.size < 2**31):
        read: Any = _gather
        for _ in lanes:
            read = jax.vmap(read, (-1, -1 if by_lane else None), -1)
        return [read(jnp.moveaxis(table, axis, 0), places + n) for n in range(count)]
    stride = math.prod(table.shape[axis + 1 :])
    before, after = (jnp.arange(n, dtype=jnp.uint32) for n in (math.prod(lanes[:axis]), stride))
    starts = (before[:, None] * (table.shape[axis] * stride) + after).reshape(lanes)
    flat = fence(fence(places * stride + starts).ravel())
    pool = fence(table.ravel())
    found = (_gather(pool, flat + n * stride) for n in range(count))
    return [fence(x).reshape(places.shape) for x in found]


def _gather(table: jax.Array, places: jax.Array) -> jax.Array:
    return jax.vmap(row_at, (None, 0))(table, places.ravel()).reshape(places.shape)


def _types(table: Any, places: Any, count: int, axis: int, by_lane: bool) -> Any:
    lanes = () if by_lane else table.shape[:axis] + table.shape[axis + 1 :]
    return [jax.core.ShapedArray(places.shape + lanes, table.dtype)] * count


def _add_lanes(arguments: Any, axes: Any, count: int, axis: int, by_lane: bool) -> Any:
    (table, places), (of_table, of_places) = arguments, axes
    if of_table is None:  # as more places in the same table
        places = jnp.moveaxis(places, of_places, 0)
        return take_p.bind(table, places, count=count, axis=axis, by_lane=by_lane), [0] * count
    lane = of_table - (of_table > axis)
    axis += of_table <= axis
    lanes = table.shape[:axis] + table.shape[axis + 1 :]
    own = places.ndim - (of_places is not None) - by_lane * (len(lanes) - 1)
    if by_lane or of_places is not None:
        places = places[None] if of_places is None else jnp.moveaxis(places, of_places, 0)
        places = places if by_lane else places[..., *[None] * (len(lanes) - 1)]
        places = jnp.moveaxis(places, 0, own + lane)
        places, by_lane = jnp.broadcast_to(places, places.shape[:own] + lanes), True
    return take_p.bind(table, places, count=count, axis=axis, by_lane=by_lane), [own + lane] * count


def _lower(cpu: bool, context: Any, *arguments: Any, **settings: Any) -> Any:
    read = functools.partial(_take, cpu and takes_hints(context), **settings)
    return mlir.lower_fun(read)(context, *arguments)


take_p.def_impl(functools.partial(_take, False))
take_p.def_abstract_eval(_types)
batching.primitive_batchers[take_p] = _add_lanes
mlir.register_lowering(take_p, functools.partial(_lower, False))
mlir.register_lowering(take_p, functools.partial(_lower, True), platform="cpu")
