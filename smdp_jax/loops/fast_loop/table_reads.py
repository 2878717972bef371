"""Reading single entries of a flat table, in a way that stays quick under `vmap`.

`vmap` turns `table[i]` into a gather by pairs of a lane and an index, which XLA's CPU compiler does
slowly. `take` is a primitive that keeps track of the lanes itself. On a CPU it then treats all the
lanes' tables as one flat array, and gathers by a single address.

Its parameters are the `offsets` of `take`, and two more. The table's entries lie along `axis`, and
its other axes are lanes. Those are also the last axes of the results and, if the indices differ
`by_lane`, of the indices.
"""

import functools
import math
from collections.abc import Callable, Sequence

import jax
import jax.numpy as jnp

from smdp_jax.base.types import Array, Numeric
from smdp_jax.loops.fast_loop.internals import (
    AxisData,
    IrValues,
    LoweringRuleContext,
    Primitive,
    ShapedArray,
    fancy_primitive_batchers,
    lower_fun,
    register_lowering,
)
from smdp_jax.loops.fast_loop.jaxprs import array_type
from smdp_jax.loops.fast_loop.table_analysis import INDEX_LIMIT
from smdp_jax.loops.fast_loop.xla_hints import accepts_hints, fence
from smdp_jax.loops.indexing import row_at

take_p = Primitive("take")
take_p.multiple_results = True


def take(table: Array, indices: Numeric, offsets: tuple[int, ...] = (0,)) -> list[Array]:
    """`[table[indices + n] for n in offsets]` of a flat table, in range and with no gradient."""
    return take_p.bind(table, jnp.uint32(indices), offsets=offsets, axis=0, by_lane=False)


def _read(
    may_pool: bool,
    table: Array,
    indices: Array,
    *,
    offsets: tuple[int, ...],
    axis: int,
    by_lane: bool,
) -> list[Array]:
    """What the primitive does. If it `may_pool`, it reads all lanes' tables as one."""
    if not indices.ndim:
        return fence(
            [jax.lax.dynamic_index_in_dim(table, indices + n, axis, False) for n in offsets]
        )
    lanes = _lane_shape(table.shape, axis)
    if lanes and not (by_lane and may_pool and table.size < INDEX_LIMIT):
        gather: Callable[[Array, Array], Array] = _gather
        for _ in lanes:
            gather = jax.vmap(gather, (-1, -1 if by_lane else None), -1)
        return [gather(jnp.moveaxis(table, axis, 0), indices + n) for n in offsets]
    stride = math.prod(table.shape[axis + 1 :])
    outer, inner = (jnp.arange(n, dtype=jnp.uint32) for n in (math.prod(lanes[:axis]), stride))
    lane_starts = (outer[:, None] * (table.shape[axis] * stride) + inner).reshape(lanes)
    addresses = fence(fence(indices * stride + lane_starts).ravel())
    pool = fence(table.ravel())
    return [fence(_gather(pool, addresses + n * stride)).reshape(indices.shape) for n in offsets]


def _gather(table: Array, indices: Array) -> Array:
    return jax.vmap(row_at, (None, 0))(table, indices.ravel()).reshape(indices.shape)


def _lane_shape(table_shape: tuple[int, ...], axis: int) -> tuple[int, ...]:
    return table_shape[:axis] + table_shape[axis + 1 :]


def _result_types(
    table: ShapedArray, indices: ShapedArray, *, offsets: tuple[int, ...], axis: int, by_lane: bool
) -> list[ShapedArray]:
    lanes = () if by_lane else _lane_shape(table.shape, axis)
    return [array_type(indices.shape + lanes, table.dtype)] * len(offsets)


def _batching_rule(
    _: AxisData,
    arguments: Sequence[Array],
    batch_axes: Sequence[int | None],
    *,
    offsets: tuple[int, ...],
    axis: int,
    by_lane: bool,
) -> tuple[list[Array], Sequence[int | None]]:
    (table, indices), (table_axis, indices_axis) = arguments, batch_axes
    bind = functools.partial(take_p.bind, offsets=offsets)
    if table_axis is None:
        if indices_axis is None:
            return bind(table, indices, axis=axis, by_lane=by_lane), [None] * len(offsets)
        indices = jnp.moveaxis(indices, indices_axis, 0)  # as more indices into the same table
        return bind(table, indices, axis=axis, by_lane=by_lane), [0] * len(offsets)

    # The table gains an axis of lanes, and stays as it lies. The indices are made to match it.
    position_among_lanes = table_axis - (table_axis > axis)
    axis += table_axis <= axis
    lanes = _lane_shape(table.shape, axis)
    earlier_lane_axes = len(lanes) - 1
    own_axes = indices.ndim - (indices_axis is not None) - by_lane * earlier_lane_axes
    result_axis = own_axes + position_among_lanes
    if by_lane or indices_axis is not None:
        indices = indices[None] if indices_axis is None else jnp.moveaxis(indices, indices_axis, 0)
        if not by_lane:
            indices = indices[..., *[None] * earlier_lane_axes]
        indices = jnp.moveaxis(indices, 0, result_axis)
        indices, by_lane = jnp.broadcast_to(indices, indices.shape[:own_axes] + lanes), True
    return bind(table, indices, axis=axis, by_lane=by_lane), [result_axis] * len(offsets)


def _lowering_rule(
    on_cpu: bool, context: LoweringRuleContext, *operands: IrValues, **params: object
) -> Sequence[IrValues]:
    read = functools.partial(_read, on_cpu and accepts_hints(context))
    return lower_fun(read)(context, *operands, **params)


take_p.def_impl(functools.partial(_read, False))
take_p.def_abstract_eval(_result_types)
fancy_primitive_batchers[take_p] = _batching_rule
register_lowering(take_p, functools.partial(_lowering_rule, False))
register_lowering(take_p, functools.partial(_lowering_rule, True), platform="cpu")
