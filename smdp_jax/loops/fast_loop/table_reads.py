"""Reading single entries of many lanes' tables as those of one, as XLA is slow with pairs."""

import functools
import math
from typing import Any

import jax
import jax.numpy as jnp

from smdp_jax.loops.fast_loop.internals import (
    Primitive,
    fancy_primitive_batchers,
    lower_fun,
    register_lowering,
)
from smdp_jax.loops.fast_loop.jaxprs import array_type
from smdp_jax.loops.fast_loop.xla_hints import fence, takes_hints
from smdp_jax.loops.indexing import row_at

take_p = Primitive("take")
take_p.multiple_results = True
Offsets = tuple[int, ...]


def take(table: jax.Array, places: Any, offsets: Offsets = (0,)) -> list[jax.Array]:
    """`[table[places + n] for n in offsets]` of a flat table, in range and with no slope."""
    return take_p.bind(table, jnp.uint32(places), offsets=offsets, axis=0, by_lane=False)


# The table's entries lie along `axis`, and its other axes are lanes. Those are also the last axes
# of the results and, if they differ `by_lane`, of the places.


def _take(pooled: bool, table: Any, places: Any, offsets: Offsets, axis: int, by_lane: bool) -> Any:
    lanes = table.shape[:axis] + table.shape[axis + 1 :]
    if not places.ndim:
        return fence(
            [jax.lax.dynamic_index_in_dim(table, places + n, axis, False) for n in offsets]
        )
    if lanes and not (by_lane and pooled and table.size < 2**31):
        read: Any = _gather
        for _ in lanes:
            read = jax.vmap(read, (-1, -1 if by_lane else None), -1)
        return [read(jnp.moveaxis(table, axis, 0), places + n) for n in offsets]
    stride = math.prod(table.shape[axis + 1 :])
    before, after = (jnp.arange(n, dtype=jnp.uint32) for n in (math.prod(lanes[:axis]), stride))
    starts = (before[:, None] * (table.shape[axis] * stride) + after).reshape(lanes)
    flat = fence(fence(places * stride + starts).ravel())
    pool = fence(table.ravel())
    found = (_gather(pool, flat + n * stride) for n in offsets)
    return [fence(x).reshape(places.shape) for x in found]


def _gather(table: jax.Array, places: jax.Array) -> jax.Array:
    return jax.vmap(row_at, (None, 0))(table, places.ravel()).reshape(places.shape)


def _types(table: Any, places: Any, offsets: Offsets, axis: int, by_lane: bool) -> Any:
    lanes = () if by_lane else table.shape[:axis] + table.shape[axis + 1 :]
    return [array_type(places.shape + lanes, table.dtype)] * len(offsets)


def _add_lanes(
    _: Any, arguments: Any, axes: Any, offsets: Offsets, axis: int, by_lane: bool
) -> Any:
    (table, places), (of_table, of_places) = arguments, axes
    settings = {"offsets": offsets, "axis": axis, "by_lane": by_lane}
    if of_table is None and of_places is None:
        return take_p.bind(*arguments, **settings), [None] * len(offsets)
    if of_table is None:  # as more places in the same table
        places = jnp.moveaxis(places, of_places, 0)
        return take_p.bind(table, places, **settings), [0] * len(offsets)
    lane = of_table - (of_table > axis)
    axis += of_table <= axis
    lanes = table.shape[:axis] + table.shape[axis + 1 :]
    own = places.ndim - (of_places is not None) - by_lane * (len(lanes) - 1)
    if by_lane or of_places is not None:
        places = places[None] if of_places is None else jnp.moveaxis(places, of_places, 0)
        places = places if by_lane else places[..., *[None] * (len(lanes) - 1)]
        places = jnp.moveaxis(places, 0, own + lane)
        places, by_lane = jnp.broadcast_to(places, places.shape[:own] + lanes), True
    found = take_p.bind(table, places, offsets=offsets, axis=axis, by_lane=by_lane)
    return found, [own + lane] * len(offsets)


def _lower(cpu: bool, context: Any, *arguments: Any, **settings: Any) -> Any:
    read = functools.partial(_take, cpu and takes_hints(context), **settings)
    return lower_fun(read)(context, *arguments)


take_p.def_impl(functools.partial(_take, False))
take_p.def_abstract_eval(_types)
fancy_primitive_batchers[take_p] = _add_lanes
register_lowering(take_p, functools.partial(_lower, False))
register_lowering(take_p, functools.partial(_lower, True), platform="cpu")
