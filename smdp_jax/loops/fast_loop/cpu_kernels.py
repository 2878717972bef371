"""A loop on a CPU: a few lanes at a time, each group as one kernel where XLA can make one.

XLA otherwise dispatches each operation of each step, which only hundreds of lanes make up for, and
their tables do not fit in a core's cache.
"""

import dataclasses
import functools
import math
import operator
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from smdp_jax.loops.fast_loop import known_operations as forms
from smdp_jax.loops.fast_loop import lanes
from smdp_jax.loops.fast_loop.internals import (
    ClosedJaxpr,
    Jaxpr,
    JaxprEqn,
    jaxpr_as_fun,
    jaxprs_in_params,
)
from smdp_jax.loops.fast_loop.jaxprs import closed, flattened, types_of
from smdp_jax.loops.fast_loop.traced_loop import Loop, loop_p
from smdp_jax.loops.fast_loop.xla_hints import as_one_kernel, fence

# Fewer lanes than the first go one after another, and a group has from the second to the third.
_FEWEST, _NARROWEST, _WIDEST = 32, 64, 128
_LARGE_STATE = 2**14  # bytes of one lane, beyond which the widest group crowds the cache
_VECTOR = 16

_INLINE = forms.SIMPLE | forms.CALLS | forms.CONTROL  # what a kernel can hold
# XLA hands large ones of these to a library, or to several threads.
_INLINE_IF_SMALL = forms.REDUCTIONS | {"cond"}
_SMALL = 2_048


class Program(NamedTuple):
    run: Callable[..., list[Any]]
    is_kernel: bool


def width_for(lanes: int, state_bytes: int) -> int:
    """How many of so many lanes a CPU steps together."""
    if lanes < _FEWEST:
        return 1
    widest = _WIDEST if state_bytes <= _LARGE_STATE else _NARROWEST
    share = math.ceil(lanes / math.ceil(lanes / widest))
    return max(share + -share % _VECTOR, _NARROWEST)


@functools.lru_cache(maxsize=32)
def program(loop: Loop, types: tuple[Any, ...]) -> Program:
    """How a CPU runs this loop on arguments of these types."""
    whole = Program(functools.partial(lanes.run, loop, True), False)
    sizes = loop.lanes(types)
    count, within = math.prod(sizes), math.prod(sizes[1:])
    in_turn = loop.brief or count < _FEWEST
    if in_turn and not loop.long:
        loop = dataclasses.replace(loop, step=_without_products(loop.step))
    if not fits(loop.step.jaxpr, finished=False):
        return whole
    state_bytes = sum(x.size * x.dtype.itemsize for x in loop.step.out_avals[: loop.carries])
    width = 1 if in_turn or within >= _FEWEST else -(-width_for(count, state_bytes) // within)
    if not sizes or width == sizes[0] > 1:
        complete = dataclasses.replace(loop, used=(True,) * len(loop.used))
        traced = flattened(jax.make_jaxpr(functools.partial(lanes.run, complete, True))(*types))
        run, is_kernel = jaxpr_as_fun(traced), fits(traced.jaxpr)
        if is_kernel:
            run = functools.partial(as_one_kernel, run, kept=len(types) - loop.carries)
        return Program(lambda *arguments: loop.kept(run(*arguments)), is_kernel)

    def of_group(x: Any, axis: int | None) -> Any:
        if axis is None:
            return x
        return x.update(shape=x.shape[:axis] + (width,) * (width > 1) + x.shape[axis + 1 :])

    group = loop if width > 1 else dataclasses.replace(loop, axes=loop.axes[1:])
    inner = program(group, tuple(map(of_group, types, loop.axes[0])))
    return (
        Program(functools.partial(_in_groups, inner.run, loop, width), True)
        if inner.is_kernel
        else whole
    )


def fits(jaxpr: Jaxpr, finished: bool = True) -> bool:
    """Whether one kernel can hold this. Until it is `finished`, scatters may yet be deferred."""
    for equation in jaxpr.eqns:
        name, types = equation.primitive.name, types_of(equation.invars)
        if equation.primitive is loop_p:
            loop = equation.params["loop"]
            inline = program(loop, types).is_kernel if finished else fits(loop.step.jaxpr, False)
        elif name in _INLINE_IF_SMALL:
            arrays = types_of(equation.outvars) if name == "cond" else types
            whole_numbers = name != "cond" and jnp.issubdtype(types[0].dtype, jnp.integer)
            inline = whole_numbers or all(x.size <= _SMALL for x in arrays)
        else:
            inline = name in _INLINE or (name in forms.SCATTERS and not finished)
        if not inline or not all(fits(x, finished) for x in jaxprs_in_params(equation.params)):
            return False
    return True


def _without_products(step: ClosedJaxpr) -> ClosedJaxpr:
    """With each product of a vector and a small matrix written out as a sum of rows."""

    def written_out(equation: JaxprEqn) -> JaxprEqn:
        if equation.primitive.name != "dot_general":
            return equation
        axes, batch = equation.params["dimension_numbers"]
        *types, out = types_of([*equation.invars, *equation.outvars])
        plain = sorted(x.ndim for x in types) == [1, 2] and len(axes[0]) == 1 and not batch[0]
        small = plain and all(
            x.dtype == out.dtype and x.size and max(x.shape) <= _WIDEST for x in types
        )
        if not (small and out.dtype in (jnp.float32, jnp.float64)):
            return equation

        def product(*pair: jax.Array) -> jax.Array:
            left, right = (
                jnp.unstack(fence(x), axis=axis) for x, (axis,) in zip(pair, axes, strict=True)
            )
            return fence(functools.reduce(jnp.add, map(jnp.multiply, left, right)))

        (call,) = jax.make_jaxpr(jax.jit(product))(*types).eqns
        return call.replace(invars=equation.invars, outvars=equation.outvars)

    whole = step.jaxpr
    equations = list(map(written_out, whole.eqns))
    changed = any(map(operator.is_not, equations, whole.eqns))
    return closed(whole, equations, whole.invars, whole.outvars) if changed else step


def _in_groups(run: Callable[..., list[Any]], loop: Loop, width: int, *arguments: Any) -> list[Any]:
    """`run` on `width` lanes at a time. Copies of the last lane fill up the last group."""
    count, axes = len(arguments[-1]), loop.axes[0]
    groups = -(-count // width)

    def grouped(x: jax.Array, axis: int | None) -> jax.Array | None:
        if axis is None:
            return None
        x = jnp.moveaxis(x, axis, 0)
        x = jnp.concatenate([x, jnp.broadcast_to(x[-1], (groups * width - count, *x.shape[1:]))])
        return (
            x if width == 1 else jnp.moveaxis(x.reshape(groups, width, *x.shape[1:]), 1, axis + 1)
        )

    def one_group(own: list[Any]) -> list[Any]:
        return run(*(whole if x is None else x for x, whole in zip(own, arguments, strict=True)))

    def joined(x: jax.Array, axis: int) -> jax.Array:
        if width > 1:
            x = jnp.moveaxis(x, 1 if axis == 0 else -1, 1)
            x = x.reshape(groups * width, *x.shape[2:])
        return jnp.moveaxis(x[:count], 0, axis)

    results = jax.lax.map(one_group, list(map(grouped, arguments, axes)))
    return list(map(joined, results, loop.result_axes))
