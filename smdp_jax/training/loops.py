"""A `lax.scan` that stops early, and is fast under `vmap` and differentiable all the same.

The loop is a JAX primitive. `vmap` only notes which of its arguments have lanes, so how to run it
is settled last, when the platform and all the lanes are known. Its derivative is a plain scan's.
"""

import dataclasses
import functools
import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax.custom_derivatives import SymbolicZero
from jax.extend.core import JaxprEqn, jaxpr_as_fun
from jax.interpreters import ad, batching, mlir
from jax.interpreters import partial_eval as pe

from smdp_jax.core.compiler import fence, takes_hints
from smdp_jax.core.errors import InputError
from smdp_jax.training import kernels, lanes
from smdp_jax.training.jaxprs import Arrays, closed, flattened, hoist
from smdp_jax.training.loop import Loop, loop_p

# On a CPU each of these is a loop of its own, so they are drawn for all steps beforehand.
_DRAWS = ("random_bits", "random_fold_in", "random_gamma", "random_split")


def scan(
    step: Callable[[Any, jax.Array], tuple[Any, Any]],
    carry: Any,
    count: Any,
    most: int,
    *,
    long: bool = False,
    brief: bool = False,
) -> tuple[Any, Any]:
    """As `lax.scan(step, carry, arange(most))`, but for the first `count` steps only.

    The later outputs are 0. Under `vmap`, each lane may have a count of its own.

    Args:
        long: Whether a step is a large piece of work. Nothing is then worked out ahead for all
            steps at once, and reverse mode keeps only some of the carries.
        brief: Whether compiling will take longer than all the work. A CPU then takes its lanes one
            after another, which compiles sooner.
    """
    structure: Any
    # A loop tells its lanes by its last carry, so it needs one.
    leaves, structure = jax.tree.flatten((carry, () if jax.tree.leaves(carry) else 0))
    leaves = [jnp.asarray(leaf, jnp.result_type(leaf)) for leaf in leaves]

    def flat_step(i: jax.Array, *leaves: Any) -> tuple[list[Any], Any]:
        carry, filler = structure.unflatten(leaves)
        carry, outputs = step(carry, i)
        return jax.tree.map(_like, structure.flatten_up_to((carry, filler)), list(leaves)), outputs

    traced, shapes = jax.make_jaxpr(flat_step, return_shape=True)(jnp.int32(0), *leaves)
    program = flattened(traced).jaxpr
    index, *others = program.invars
    program = closed(program, program.eqns, [index, *program.constvars, *others], program.outvars)
    ahead = 0 if long else most
    shared, rows, rest = hoist(program.jaxpr, traced.consts, ahead, _DRAWS, {}, brief)
    loop = Loop(rest, most, long, brief, len(shared), len(rows), (True,) * len(rest.out_avals))
    run: Any = functools.partial(loop_p.bind, loop=loop)
    # `checkify` cannot see into the primitive.
    if any(type(effect).__name__ == "ErrorEffect" for effect in rest.effects):
        run = functools.partial(_plain_scan, loop)
    results = run(jnp.int32(count), *shared, *fence(rows), *leaves)
    leaves, outputs = jax.tree.unflatten(jax.tree.structure(shapes), results)
    return structure.unflatten(leaves)[0], outputs


def _like(new: Any, old: jax.Array) -> jax.Array:
    """A loop needs one type throughout. A Python number takes that of the place where it stands."""
    exact = getattr(new, "dtype", None) == old.dtype
    if jnp.shape(new) != old.shape or not (exact or jnp.result_type(new, old) == old.dtype):
        raise InputError(
            f"a step turns a state's {jax.typeof(old)} into {jax.typeof(new)}: start it as that"
        )
    return new if exact and not jax.typeof(new).weak_type else jnp.asarray(new, old.dtype)


def _plain_scan(loop: Loop, *arguments: Any) -> list[Any]:
    """What the loop means, for one lane."""
    loop, arguments = loop.prepared(arguments)
    count, shared, rows, carry = loop.split(arguments)

    def take(i: jax.Array, row: Arrays, carry: Arrays) -> Any:
        results = jaxpr_as_fun(loop.step)(i, *shared, *row, *carry)
        return results[: len(carry)], results[len(carry) :]

    def skip(i: jax.Array, row: Arrays, carry: Arrays) -> Any:
        return carry, [jnp.zeros(x.shape, x.dtype) for x in loop.outputs]

    def body(carry: Arrays, numbered: Any) -> Any:
        return jax.lax.cond(numbered[0] < count, take, skip, *numbered, carry)

    def stretch(carry: Arrays, steps: jax.Array) -> Any:
        return jax.lax.scan(jax.checkpoint(body, prevent_cse=False), carry, (steps, []))

    if not loop.long:
        carry, outputs = jax.lax.scan(body, carry, (jnp.arange(loop.most, dtype=jnp.int32), rows))
        return loop.kept([*carry, *outputs])
    # In stretches, so that reverse mode keeps as many carries as the root of the steps.
    root = math.isqrt(loop.most - 1) + 1
    steps = jnp.arange(root * -(-loop.most // root), dtype=jnp.int32).reshape(-1, root)
    carry, outputs = jax.lax.scan(jax.checkpoint(stretch, prevent_cse=False), carry, steps)
    return loop.kept([*carry, *(x.reshape(-1, *x.shape[2:])[: loop.most] for x in outputs)])


def _differentiate(primals: Any, tangents: Any, *, loop: Loop) -> Any:
    """Constants stay constants, or 0 times an infinite slope would be NaN."""
    moving = {i: slope for i, slope in enumerate(tangents) if not isinstance(slope, ad.Zero)}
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
        return watched(loop.over_lanes(functools.partial(_plain_scan, loop))(*inputs))

    results, slopes = jax.jvp(run, ({i: primals[i] for i in moving},), (moving,))
    return results, [
        slope if moved and moved[i] else ad.Zero(jax.typeof(results[i]).to_tangent_aval())
        for i, slope in enumerate(slopes)
    ]


def _add_lanes(axis: Any, arguments: Any, dimensions: Any, *, loop: Loop) -> Any:
    if all(dimension is None for dimension in dimensions):
        results = loop_p.bind(*arguments, loop=loop)
        return results, [None] * len(results)
    first_carry = len(arguments) - loop.carries
    fixed, pairs = arguments[:first_carry], list(zip(arguments, dimensions, strict=True))
    mesh_axis = axis.explicit_mesh_axis
    carry = [batching.bdim_at_front(x, at, axis.size, mesh_axis) for x, at in pairs[first_carry:]]
    axes = (*dimensions[:first_carry], *[0] * len(carry)), *loop.axes
    results = loop_p.bind(*fixed, *carry, loop=dataclasses.replace(loop, axes=axes))
    return results, [at % x.ndim for x, at in zip(results, loop.result_axes, strict=True)]


def _types(*arguments: Any, loop: Loop) -> Any:
    return loop.result_types(arguments), loop.step.effects


def _drop_unused(used: list[bool], *context: Any) -> Any:
    equation = next(x for x in context if isinstance(x, JaxprEqn))  # its place varies with JAX
    if not any(used) and not equation.effects:
        return [False] * len(equation.invars), None
    loop, needed = equation.params["loop"].giving(used)
    inputs = [x for x, wanted in zip(equation.invars, needed, strict=True) if wanted]
    outputs = [x for x, wanted in zip(equation.outvars, used, strict=True) if wanted]
    return needed, equation.replace(invars=inputs, outvars=outputs, params={"loop": loop})


def _lower(cpu: bool, context: Any, *arguments: Any, loop: Loop) -> Any:
    run: Any = functools.partial(lanes.run, loop, False)
    if 0 in loop.lanes(context.avals_in):
        run = loop.over_lanes(functools.partial(_plain_scan, loop))
    elif cpu and takes_hints(context):
        run = kernels.program(loop, tuple(context.avals_in)).run
    return mlir.lower_fun(run)(context, *arguments)


@functools.partial(jax.jit, static_argnames="loop")
def _eagerly(*arguments: Any, loop: Loop) -> Any:
    return loop_p.bind(*arguments, loop=loop)


def _evaluate(*arguments: Any, loop: Loop) -> Any:
    with jax.disable_jit(False):
        return _eagerly(*arguments, loop=loop)


loop_p.def_impl(_evaluate)
loop_p.def_effectful_abstract_eval(_types)
ad.primitive_jvps[loop_p] = _differentiate
batching.fancy_primitive_batchers[loop_p] = _add_lanes
pe.dce_rules[loop_p] = _drop_unused
mlir.register_lowering(loop_p, functools.partial(_lower, False))
mlir.register_lowering(loop_p, functools.partial(_lower, True), platform="cpu")
