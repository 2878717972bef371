"""A loop on a CPU: a group of lanes at a time, and each group as one kernel if XLA can make one.

XLA otherwise dispatches each operation of each step. Only hundreds of lanes make up for that cost,
and so many lanes' tables do not fit in a core's cache. A kernel has no such cost, so a group needs
only enough lanes to fill the vector instructions.
"""

import dataclasses
import functools
import math
import operator
from typing import NamedTuple

import jax
import jax.numpy as jnp

from smdp_jax.base.types import Array
from smdp_jax.loops.fast_loop.internals import (
    ClosedJaxpr,
    Jaxpr,
    JaxprEqn,
    ShapedArray,
    jaxpr_as_fun,
    jaxprs_in_params,
)
from smdp_jax.loops.fast_loop.jaxprs import build_jaxpr, simplify, type_of, types_of
from smdp_jax.loops.fast_loop.known_operations import CALLS, CONTROL, REDUCTIONS, SCATTERS, SIMPLE
from smdp_jax.loops.fast_loop.lanes import run_lanes
from smdp_jax.loops.fast_loop.traced_loop import LoopFunction, TracedLoop, loop_p
from smdp_jax.loops.fast_loop.vector_steps import can_run_vector_steps, run_vector_steps
from smdp_jax.loops.fast_loop.xla_hints import call_as_kernel, fence

# Tuning constants. A wider group makes more use of vectors, and crowds the cache more.
_MIN_VECTORISED_LANES = 32  # fewer go one after another
_MIN_WIDTH = 64
_MAX_WIDTH = 128
_LARGE_STATE_BYTES = 2**14  # of one lane, beyond which a group has the least width
_VECTOR_WIDTH = 16  # float32 in a 512-bit vector. A group's width is a multiple of it.

_KERNEL_OPERATIONS = SIMPLE | CALLS | CONTROL  # what a kernel can hold
# XLA hands large ones of these to a library, or to several threads, which no kernel can call.
_KERNEL_OPERATIONS_IF_SMALL = REDUCTIONS | {"cond"}
_MAX_SMALL_SIZE = 2_048
_MAX_UNROLLED_PRODUCT = 128  # rows or columns of a matrix whose product is written out


class CpuPlan(NamedTuple):
    """How a CPU runs a loop."""

    run: LoopFunction
    is_kernel: bool


def width_for(lanes: int, state_bytes: int) -> int:
    """How many lanes a CPU steps together, of so many that each carry so many bytes."""
    if lanes < _MIN_VECTORISED_LANES:
        return 1
    widest = _MAX_WIDTH if state_bytes <= _LARGE_STATE_BYTES else _MIN_WIDTH
    num_groups = math.ceil(lanes / widest)
    even_share = math.ceil(lanes / num_groups)
    return max(math.ceil(even_share / _VECTOR_WIDTH) * _VECTOR_WIDTH, _MIN_WIDTH)


@functools.lru_cache(maxsize=32)  # an inner loop is planned for its outer one, and then for itself
def plan_for_cpu(loop: TracedLoop, argument_types: tuple[ShapedArray, ...]) -> CpuPlan:
    """Plan a loop for arguments of these types, by splitting its outermost `vmap` into groups."""
    all_at_once = CpuPlan(functools.partial(run_lanes, loop, on_cpu=True), is_kernel=False)
    lanes = loop.lane_shape(argument_types)
    num_lanes, inner_lanes = math.prod(lanes), math.prod(lanes[1:])
    is_sequential = loop.brief or num_lanes < _MIN_VECTORISED_LANES
    if is_sequential and not loop.large_steps:
        loop = dataclasses.replace(loop, step=_unroll_small_products(loop.step))
    if not fits_in_kernel(loop.step.jaxpr, is_final=False):
        return all_at_once

    if is_sequential or inner_lanes >= _MIN_VECTORISED_LANES:
        width = 1
    else:
        state_bytes = sum(x.size * x.dtype.itemsize for x in loop.carry_types)
        width = math.ceil(width_for(num_lanes, state_bytes) / inner_lanes)
    if not lanes or width == lanes[0] > 1:
        return _plan_one_group(loop, argument_types)

    def type_in_group(aval: ShapedArray, axis: int | None) -> ShapedArray:
        if axis is None:
            return aval
        group_axis = (width,) if width > 1 else ()
        return aval.update(shape=aval.shape[:axis] + group_axis + aval.shape[axis + 1 :])

    group = loop if width > 1 else dataclasses.replace(loop, lane_axes=loop.lane_axes[1:])
    inner = plan_for_cpu(group, tuple(map(type_in_group, argument_types, loop.lane_axes[0])))
    if not inner.is_kernel:
        return all_at_once
    return CpuPlan(functools.partial(_run_in_groups, inner.run, loop, width), is_kernel=True)


def _plan_one_group(loop: TracedLoop, argument_types: tuple[ShapedArray, ...]) -> CpuPlan:
    """Run all the lanes together, as one kernel if the rewritten loop fits in one."""
    rewritten = functools.partial(run_lanes, loop.with_all_results(), on_cpu=True)
    if loop.on_vectors and can_run_vector_steps(loop):
        rewritten = functools.partial(run_vector_steps, loop.with_all_results())
    traced = simplify(jax.make_jaxpr(rewritten)(*argument_types))
    run: LoopFunction = jaxpr_as_fun(traced)
    is_kernel = fits_in_kernel(traced.jaxpr, is_final=True)
    if is_kernel:
        num_fixed = len(argument_types) - loop.num_carries
        run = functools.partial(call_as_kernel, run, num_maybe_unused=num_fixed)
    return CpuPlan(lambda *arguments: loop.select_used(run(*arguments)), is_kernel)


def fits_in_kernel(jaxpr: Jaxpr, *, is_final: bool) -> bool:
    """Whether one kernel can hold a program. Until it is final, scatters may yet be deferred."""
    for equation in jaxpr.eqns:
        nested = jaxprs_in_params(equation.params)
        if not _operation_fits(equation, is_final):
            return False
        if not all(fits_in_kernel(each, is_final=is_final) for each in nested):
            return False
    return True


def _operation_fits(equation: JaxprEqn, is_final: bool) -> bool:
    name, input_types = equation.primitive.name, types_of(equation.invars)
    if equation.primitive is loop_p:
        loop = equation.params["loop"]
        if is_final:
            return plan_for_cpu(loop, input_types).is_kernel
        return fits_in_kernel(loop.step.jaxpr, is_final=False)
    if name in REDUCTIONS and jnp.issubdtype(input_types[0].dtype, jnp.integer):
        return True
    if name in _KERNEL_OPERATIONS_IF_SMALL:
        arrays = types_of(equation.outvars) if name == "cond" else input_types
        return all(x.size <= _MAX_SMALL_SIZE for x in arrays)
    return name in _KERNEL_OPERATIONS or (name in SCATTERS and not is_final)


def _unroll_small_products(step: ClosedJaxpr) -> ClosedJaxpr:
    """Write each product of a vector and a small matrix as a sum of rows, which fits a kernel."""
    jaxpr = step.jaxpr
    equations = [_unroll_product(x) if _is_small_product(x) else x for x in jaxpr.eqns]
    if all(map(operator.is_, equations, jaxpr.eqns)):
        return step  # the same object, which caches go by
    return build_jaxpr(jaxpr, equations, jaxpr.invars, jaxpr.outvars)


def _is_small_product(equation: JaxprEqn) -> bool:
    if equation.primitive.name != "dot_general":
        return False
    (contracted, _), (batched, _) = equation.params["dimension_numbers"]
    operands, dtype = types_of(equation.invars), type_of(equation.outvars[0]).dtype
    return (
        sorted(x.ndim for x in operands) == [1, 2]
        and len(contracted) == 1
        and not batched
        and all(x.dtype == dtype and x.size for x in operands)
        and all(max(x.shape) <= _MAX_UNROLLED_PRODUCT for x in operands)
        and dtype in (jnp.float32, jnp.float64)
    )


def _unroll_product(equation: JaxprEqn) -> JaxprEqn:
    ((left_axis,), (right_axis,)), _ = equation.params["dimension_numbers"]

    def product(left: Array, right: Array) -> Array:
        left_terms = jnp.unstack(fence(left), axis=left_axis)
        right_terms = jnp.unstack(fence(right), axis=right_axis)
        return fence(functools.reduce(jnp.add, map(jnp.multiply, left_terms, right_terms)))

    (call,) = jax.make_jaxpr(jax.jit(product))(*types_of(equation.invars)).eqns
    return call.replace(invars=equation.invars, outvars=equation.outvars)


def _run_in_groups(
    run: LoopFunction, loop: TracedLoop, width: int, *arguments: Array
) -> list[Array]:
    """`run` on `width` of the outermost lanes at a time. At a width of 1 it gets no such axis."""
    num_lanes = len(arguments[-1])
    num_groups = math.ceil(num_lanes / width)

    def split(x: Array, axis: int | None) -> Array | None:
        """[groups, ...], or None if all lanes share it. Copies of the last lane fill up a group."""
        if axis is None:
            return None
        x = jnp.moveaxis(x, axis, 0)
        padding = jnp.broadcast_to(x[-1], (num_groups * width - num_lanes, *x.shape[1:]))
        x = jnp.concatenate([x, padding])
        if width == 1:
            return x
        return jnp.moveaxis(x.reshape(num_groups, width, *x.shape[1:]), 1, axis + 1)

    def run_group(own: list[Array | None]) -> list[Array]:
        return run(*(shared if x is None else x for x, shared in zip(own, arguments, strict=True)))

    def merge(x: Array, axis: int) -> Array:
        if width > 1:
            x = jnp.moveaxis(x, 1 if axis == 0 else -1, 1)
            x = x.reshape(num_groups * width, *x.shape[2:])
        return jnp.moveaxis(x[:num_lanes], 0, axis)

    results = jax.lax.map(run_group, list(map(split, arguments, loop.lane_axes[0])))
    return list(map(merge, results, loop.result_axes))
