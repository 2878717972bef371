"""The fast loop as a JAX primitive.

`vmap` only notes which of its arguments have lanes, so how to run it is settled last, when the
platform and all the lanes are known. Its derivative and its checks are the plain loop's.
"""

import dataclasses
import functools
from typing import Any

import jax
import jax.numpy as jnp

from smdp_jax.base.debugging import is_debugging
from smdp_jax.loops import plain_loop
from smdp_jax.loops.fast_loop import cpu_kernels as kernels
from smdp_jax.loops.fast_loop import known_operations as forms
from smdp_jax.loops.fast_loop import lanes
from smdp_jax.loops.fast_loop.hoisting import hoist
from smdp_jax.loops.fast_loop.internals import (
    JaxprEqn,
    SymbolicZero,
    Zero,
    checkify_jaxpr,
    dce_rules,
    error_checks,
    fancy_primitive_batchers,
    jaxpr_as_fun,
    lower_fun,
    primitive_jvps,
    register_lowering,
)
from smdp_jax.loops.fast_loop.jaxprs import Arrays, closed, flattened
from smdp_jax.loops.fast_loop.traced_loop import Loop, loop_p
from smdp_jax.loops.fast_loop.xla_hints import fence, takes_hints
from smdp_jax.loops.indexing import row_at

# On a CPU each of these is a loop of its own, so they are drawn for all steps beforehand.
_DRAWS = ("random_bits", "random_fold_in", "random_gamma", "random_split")


def scan(
    step: plain_loop.Step, carry: Any, count: Any, most: int, long: bool, brief: bool
) -> tuple[Any, Any] | None:
    """As `loops.scan`, or None if the step does something that is not among the known `forms`."""

    def filled_step(i: jax.Array, carry: Any, filler: Any) -> Any:
        carry, outputs = step(carry, i)
        return carry, filler, outputs

    # A loop tells its lanes by its last carry, so it needs one.
    start = carry, () if jax.tree.leaves(carry) else jnp.int32(0)
    traced, shapes = jax.make_jaxpr(filled_step, return_shape=True)(jnp.int32(0), *start)
    if not forms.is_known(traced.jaxpr):
        return None
    program = flattened(traced, final=False).jaxpr
    index, *others = program.invars
    program = closed(program, program.eqns, [index, *program.constvars, *others], program.outvars)
    shared, rows, rest = hoist(program.jaxpr, traced.consts, 0 if long else most, _DRAWS, {}, brief)
    loop = Loop(rest, most, long, brief, len(shared), len(rows), (True,) * len(rest.out_avals))
    count = jnp.int32(jnp.minimum(count, most))
    results = loop_p.bind(count, *shared, *fence(rows), *jax.tree.leaves(start), loop=loop)
    carry, _, outputs = jax.tree.unflatten(jax.tree.structure(shapes), results)
    return carry, outputs


def _plainly(loop: Loop, *arguments: Any) -> list[Any]:
    """What the loop means."""

    def one_lane(*arguments: Any) -> list[Any]:
        count, shared, rows, carry = loop.split(arguments)

        def step(carry: Arrays, i: jax.Array) -> Any:
            results = jaxpr_as_fun(loop.step)(i, *shared, *(row_at(x, i) for x in rows), *carry)
            return results[: len(carry)], results[len(carry) :]

        carry, outputs = plain_loop.scan(step, carry, count, loop.most, loop.long)
        return loop.kept([*carry, *outputs])

    return loop.over_lanes(one_lane)(*arguments)


def _differentiate(primals: Any, tangents: Any, *, loop: Loop) -> Any:
    """Constants stay constants, or 0 times an infinite slope would be NaN."""
    moving = {i: slope for i, slope in enumerate(tangents) if not isinstance(slope, Zero)}
    moved: list[bool] = []

    @jax.custom_jvp
    def watched(results: Any) -> Any:
        return results

    @functools.partial(watched.defjvp, symbolic_zeros=True)
    def _(primals: Any, tangents: Any) -> Any:
        moved.extend(not isinstance(slope, SymbolicZero) for slope in tangents[0])
        return primals[0], tangents[0]

    def run(changed: dict[int, Any]) -> Any:
        inputs = [changed.get(i, leaf) for i, leaf in enumerate(primals)]
        return watched(_plainly(loop, *inputs))

    results, slopes = jax.jvp(run, ({i: primals[i] for i in moving},), (moving,))
    return results, [
        slope if moved and moved[i] else Zero(jax.typeof(results[i]).to_tangent_aval())
        for i, slope in enumerate(slopes)
    ]


def _check(*given: Any, loop: Loop) -> Any:
    """Without a rule, `checkify` would pass over the step, and find nothing wrong."""
    first = -len(loop.step.in_avals)
    (*context, error, kinds), arguments = given[:first], given[first:]  # which varies with JAX
    plain = jax.make_jaxpr(functools.partial(_plainly, loop))(*arguments)
    return checkify_jaxpr(*context, plain, kinds, error, *arguments)


def _add_lanes(axis: Any, arguments: Any, dimensions: Any, *, loop: Loop) -> Any:
    if all(dimension is None for dimension in dimensions):
        results = loop_p.bind(*arguments, loop=loop)
        return results, [None] * len(results)
    first_carry = len(arguments) - loop.carries
    fixed, pairs = arguments[:first_carry], list(zip(arguments, dimensions, strict=True))
    carry = [
        jax.lax.broadcast(x, [axis.size]) if at is None else jnp.moveaxis(x, at, 0)
        for x, at in pairs[first_carry:]
    ]
    axes = (*dimensions[:first_carry], *[0] * len(carry)), *loop.axes
    results = loop_p.bind(*fixed, *carry, loop=dataclasses.replace(loop, axes=axes))
    return results, [at % x.ndim for x, at in zip(results, loop.result_axes, strict=True)]


def _drop_unused(used: list[bool], *context: Any) -> Any:
    equation = next(x for x in context if isinstance(x, JaxprEqn))  # its place varies with JAX
    if not any(used):
        return [False] * len(equation.invars), None
    loop, needed = equation.params["loop"].giving(used)
    inputs = [x for x, wanted in zip(equation.invars, needed, strict=True) if wanted]
    outputs = [x for x, wanted in zip(equation.outvars, used, strict=True) if wanted]
    return needed, equation.replace(invars=inputs, outvars=outputs, params={"loop": loop})


def _lower(cpu: bool, context: Any, *arguments: Any, loop: Loop) -> Any:
    run: Any = functools.partial(lanes.run, loop, False)
    if 0 in loop.lanes(context.avals_in):
        run = functools.partial(_plainly, loop)
    elif cpu and takes_hints(context):
        run = kernels.program(loop, tuple(context.avals_in)).run
    return lower_fun(run)(context, *arguments)


@functools.partial(jax.jit, static_argnames="loop")
def _eagerly(*arguments: Any, loop: Loop) -> Any:
    return loop_p.bind(*arguments, loop=loop)


def _evaluate(*arguments: Any, loop: Loop) -> Any:
    if is_debugging():  # which would take `_eagerly` apart, and so come back here
        return _plainly(loop, *arguments)
    return _eagerly(*arguments, loop=loop)


loop_p.def_impl(_evaluate)
loop_p.def_abstract_eval(lambda *arguments, loop: loop.result_types(arguments))
primitive_jvps[loop_p] = _differentiate
fancy_primitive_batchers[loop_p] = _add_lanes
error_checks[loop_p] = _check
dce_rules[loop_p] = _drop_unused
register_lowering(loop_p, functools.partial(_lower, False))
register_lowering(loop_p, functools.partial(_lower, True), platform="cpu")
