"""The fast loop as a JAX primitive, with its rule for each of JAX's transforms.

`vmap` only notes which of its arguments have lanes. How to run the loop is settled last, when it is
lowered, and the platform and all the lanes are known. Its derivative and its checks are those of
the plain loop.
"""

import dataclasses
import functools
import itertools
from collections.abc import Sequence
from typing import cast

import jax
import jax.numpy as jnp

from smdp_jax.base.debugging import is_debugging
from smdp_jax.base.types import Array, Numeric, PyTree
from smdp_jax.loops import plain_loop
from smdp_jax.loops.fast_loop import cpu_kernels
from smdp_jax.loops.fast_loop.hoisting import hoist
from smdp_jax.loops.fast_loop.internals import (
    AxisData,
    IrValues,
    JaxprEqn,
    LoweringRuleContext,
    ShapedArray,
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
from smdp_jax.loops.fast_loop.jaxprs import build_jaxpr, simplify
from smdp_jax.loops.fast_loop.known_operations import is_known
from smdp_jax.loops.fast_loop.lanes import run_lanes
from smdp_jax.loops.fast_loop.traced_loop import LoopFunction, TracedLoop, loop_p
from smdp_jax.loops.fast_loop.xla_hints import accepts_hints, fence
from smdp_jax.loops.indexing import row_at
from smdp_jax.loops.plain_loop import Carry, Output, StepFunction

# On a CPU each of these is a loop of its own, so they are drawn for all steps beforehand.
_RANDOM_DRAWS = ("random_bits", "random_fold_in", "random_gamma", "random_split")


def scan(
    step: StepFunction[Carry, Output],
    carry: Carry,
    count: Numeric,
    max_count: int,
    large_steps: bool,
    brief: bool,
    on_vectors: bool,
) -> tuple[Carry, Output] | None:
    """As `dispatch.scan`, or None if the step does something that is not a known operation."""

    def padded_step(i: Array, carry: Carry, padding: PyTree) -> tuple[Carry, PyTree, Output]:
        carry, output = step(carry, i)
        return carry, padding, output

    # A loop tells its lanes by its last carry, so it needs one.
    start = carry, () if jax.tree.leaves(carry) else jnp.int32(0)
    traced, shapes = jax.make_jaxpr(padded_step, return_shape=True)(jnp.int32(0), *start)
    if not is_known(traced.jaxpr):
        return None

    # What the step closes over becomes arguments, through which `vmap` and `grad` can reach it.
    jaxpr = simplify(traced, differentiable=True).jaxpr
    index, *carried = jaxpr.invars
    inputs = [index, *jaxpr.constvars, *carried]
    jaxpr = build_jaxpr(jaxpr, jaxpr.eqns, inputs, jaxpr.outvars).jaxpr
    steps_ahead = 0 if large_steps else max_count
    hoisted = hoist(jaxpr, traced.consts, steps_ahead, _RANDOM_DRAWS, counters={}, brief=brief)
    loop = TracedLoop(
        step=hoisted.step,
        max_count=max_count,
        large_steps=large_steps,
        brief=brief,
        on_vectors=on_vectors,
        num_shared=len(hoisted.shared),
        num_per_step=len(hoisted.per_step),
        used=(True,) * len(hoisted.step.out_avals),
    )
    count = jnp.int32(jnp.minimum(count, max_count))
    arguments = count, *hoisted.shared, *fence(hoisted.per_step), *jax.tree.leaves(start)
    results = loop_p.bind(*arguments, loop=loop)
    carry, _, outputs = jax.tree.unflatten(jax.tree.structure(shapes), results)
    return carry, outputs


def _run_plain(loop: TracedLoop, *arguments: Array) -> list[Array]:
    """What the primitive means: the plain loop, under each `vmap`."""

    def one_lane(*arguments: Array) -> list[Array]:
        count, shared, per_step, carry = loop.split(arguments)

        def step(carry: list[Array], i: Array) -> tuple[list[Array], list[Array]]:
            rows = [row_at(x, i) for x in per_step]
            results = jaxpr_as_fun(loop.step)(i, *shared, *rows, *carry)
            return results[: len(carry)], results[len(carry) :]

        carry, outputs = plain_loop.scan(step, carry, count, loop.max_count, loop.large_steps)
        return loop.select_used([*carry, *outputs])

    return loop.over_lanes(one_lane)(*arguments)


@functools.partial(jax.jit, static_argnames="loop")
def _run_compiled(*arguments: Array, loop: TracedLoop) -> list[Array]:
    return loop_p.bind(*arguments, loop=loop)


def _eager_rule(*arguments: Array, loop: TracedLoop) -> list[Array]:
    if is_debugging():  # which would take `_run_compiled` apart, and so come back here
        return _run_plain(loop, *arguments)
    return _run_compiled(*arguments, loop=loop)


def _jvp_rule(
    primals: Sequence[Array], tangents: Sequence[Array | Zero], *, loop: TracedLoop
) -> tuple[list[Array], list[Array | Zero]]:
    """Differentiate the plain loop.

    A tangent that is known to be zero stays symbolic, on the way in and on the way out. As an array
    of zeros it could meet an infinite derivative, and give NaN.
    """
    perturbed = {i: tangent for i, tangent in enumerate(tangents) if not isinstance(tangent, Zero)}
    result_is_perturbed: list[bool] = []

    # `jax.jvp` turns symbolic zeros into arrays, so this identity notes them just before it does.
    @jax.custom_jvp
    def note_zeros(results: list[Array]) -> list[Array]:
        return results

    @functools.partial(note_zeros.defjvp, symbolic_zeros=True)
    def _(primals: tuple[PyTree], tangents: tuple[PyTree]) -> tuple[PyTree, PyTree]:
        result_is_perturbed.extend(not isinstance(x, SymbolicZero) for x in tangents[0])
        return primals[0], tangents[0]

    def run(changed: dict[int, Array]) -> list[Array]:
        inputs = [changed.get(i, primal) for i, primal in enumerate(primals)]
        return note_zeros(_run_plain(loop, *inputs))

    results, result_tangents = jax.jvp(run, ({i: primals[i] for i in perturbed},), (perturbed,))
    flags = result_is_perturbed or [False] * len(results)  # the rule is skipped if all are zero
    return results, [
        tangent if is_perturbed else Zero(jax.typeof(result).to_tangent_aval())
        for result, tangent, is_perturbed in zip(results, result_tangents, flags, strict=True)
    ]


def _checkify_rule(*given: PyTree, loop: TracedLoop) -> PyTree:
    """Check the plain loop. Without a rule, `checkify` would pass over the step."""
    num_arguments = len(loop.step.in_avals)
    *context, error, enabled_errors = given[:-num_arguments]  # the context varies with JAX
    arguments = given[-num_arguments:]
    plain = jax.make_jaxpr(functools.partial(_run_plain, loop))(*arguments)
    return checkify_jaxpr(*context, plain, enabled_errors, error, *arguments)


def _batching_rule(
    axis: AxisData,
    arguments: Sequence[Array],
    batch_axes: Sequence[int | None],
    *,
    loop: TracedLoop,
) -> tuple[list[Array], Sequence[int | None]]:
    """Note one more `vmap` in `lane_axes`, and give the whole carry its lanes, on axis 0."""
    if all(batch_axis is None for batch_axis in batch_axes):
        results = loop_p.bind(*arguments, loop=loop)
        return results, [None] * len(results)
    first_carry = len(arguments) - loop.num_carries
    carry = [
        jax.lax.broadcast(x, [axis.size]) if at is None else jnp.moveaxis(x, at, 0)
        for x, at in zip(arguments[first_carry:], batch_axes[first_carry:], strict=True)
    ]
    new_axes = (*batch_axes[:first_carry], *[0] * len(carry))
    batched = dataclasses.replace(loop, lane_axes=(new_axes, *loop.lane_axes))
    results = loop_p.bind(*arguments[:first_carry], *carry, loop=batched)
    return results, [at % x.ndim for x, at in zip(results, loop.result_axes, strict=True)]


def _dead_code_rule(used: list[bool], *context: object) -> tuple[list[bool], JaxprEqn | None]:
    """Given which results are used, say which arguments are, and give the smaller equation."""
    equation = next(x for x in context if isinstance(x, JaxprEqn))  # its position varies with JAX
    if not any(used):
        return [False] * len(equation.invars), None
    loop, needed = equation.params["loop"].without_dead_code(used)
    return needed, equation.replace(
        invars=list(itertools.compress(equation.invars, needed)),
        outvars=list(itertools.compress(equation.outvars, used)),
        params={"loop": loop},
    )


def _lowering_rule(
    on_cpu: bool, context: LoweringRuleContext, *operands: IrValues, loop: TracedLoop
) -> Sequence[IrValues]:
    argument_types = cast(tuple[ShapedArray, ...], tuple(context.avals_in))
    run: LoopFunction
    if 0 in loop.lane_shape(argument_types):
        run = functools.partial(_run_plain, loop)
    elif on_cpu and accepts_hints(context):
        run = cpu_kernels.plan_for_cpu(loop, argument_types).run
    else:
        run = functools.partial(run_lanes, loop, on_cpu=False)
    return lower_fun(run)(context, *operands)


loop_p.def_impl(_eager_rule)
loop_p.def_abstract_eval(lambda *argument_types, loop: loop.result_types(argument_types))
primitive_jvps[loop_p] = _jvp_rule
fancy_primitive_batchers[loop_p] = _batching_rule
error_checks[loop_p] = _checkify_rule
dce_rules[loop_p] = _dead_code_rule
register_lowering(loop_p, functools.partial(_lowering_rule, False))
register_lowering(loop_p, functools.partial(_lowering_rule, True), platform="cpu")
