"""Moving out of a loop the work that does not depend on its carry.

Work that is the same at every step is done once. Work that depends only on the step's number, such
as its random draws, can be done for all steps at once, where it vectorises. That takes memory, so
it is done only for costly operations, and what follows from them.
"""

import dataclasses
import functools
from collections.abc import Container, Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp

from smdp_jax.base.types import Array
from smdp_jax.loops.fast_loop.internals import (
    ClosedJaxpr,
    Jaxpr,
    JaxprEqn,
    Literal,
    Var,
    jaxpr_as_fun,
)
from smdp_jax.loops.fast_loop.jaxprs import (
    backward_slice,
    build_jaxpr,
    type_of,
    types_of,
    variables_in,
)
from smdp_jax.loops.fast_loop.known_operations import is_movable
from smdp_jax.loops.fast_loop.traced_loop import TracedLoop
from smdp_jax.loops.fast_loop.xla_hints import fence

COSTLY_ARITHMETIC = ("rsqrt", "div", "exp", "expm1", "log", "sqrt")
_CHEAPER_TO_REPEAT = ("broadcast_in_dim", "iota", "unstack")  # than to store
_EXTRACTIONS = ("slice", "squeeze")
_MAX_STORED = 2**20  # numbers in one value that is computed ahead, over all steps: 4 MB of float32
_COUNTER_UNROLL = 8  # a counter's step is so small that the loop around it would cost more


class Hoisted(NamedTuple):
    """A step, split into what was computed ahead and what remains."""

    shared: list[Array]  # the same at every step
    per_step: list[Array]  # [steps, ...]
    step: ClosedJaxpr  # of (i, *shared, *a row of each per_step, *carry)


class _Partition(NamedTuple):
    """A step's equations, by when they can be computed. One that is repeated is in both lists."""

    before_loop: list[JaxprEqn]
    in_loop: list[JaxprEqn]
    invariant: set[Var]  # the same at every step
    stored_by_step: set[Var]  # to be computed ahead for all steps


def hoist(
    step: Jaxpr,
    constants: Sequence[Array],
    num_steps: int,
    costly: Container[str],
    *,
    counters: dict[Var, Array],
    brief: bool,
) -> Hoisted:
    """Compute now what can be known of a step before the loop.

    Args:
        step: A program of `(i, *constants, *carry)`.
        constants: The values of those arguments.
        num_steps: How many steps to compute ahead for. With 0, only invariant work is moved.
        costly: The primitives whose results are to be stored for each step.
        counters: [num_steps] the values of any carries that are known beforehand.
        brief: Whether compiling time matters most. Single numbers then stay in their arrays, since
            each copy is more to compile.
    """
    index, *rest = step.invars
    inputs, carry = rest[: len(constants)], rest[len(constants) :]
    partition = _partition(step, inputs, {index, *counters}, num_steps, costly, brief)
    in_loop, needed = backward_slice(partition.in_loop, step.outvars)
    shared = [var for var in needed if var in partition.invariant]
    per_step = [var for var in needed if var in partition.stored_by_step]

    # Compute them by one `vmap` over the steps, from the columns of values that are known.
    before_loop, _ = backward_slice(partition.before_loop, shared + per_step)
    columns = {index: jnp.arange(num_steps, dtype=jnp.int32)} | counters
    values_of_inputs = dict(zip(inputs, constants, strict=True))
    columns |= _consecutive_reads(before_loop, index, values_of_inputs, num_steps)
    before_loop = [equation for equation in before_loop if equation.outvars[0] not in columns]
    compute = jaxpr_as_fun(build_jaxpr(step, before_loop, [*inputs, *columns], shared + per_step))
    axes = [None] * len(shared) + [0] * len(per_step)
    values = jax.vmap(functools.partial(compute, *constants), out_axes=axes)(*columns.values())

    remaining = build_jaxpr(step, in_loop, [index, *shared, *per_step, *carry], step.outvars)
    return Hoisted(values[: len(shared)], values[len(shared) :], remaining)


def hoist_costly_arithmetic(
    loop: TracedLoop, arguments: Sequence[Array]
) -> tuple[TracedLoop, tuple[Array, ...]]:
    """Hoist logarithms, roots and the like from a loop with no lanes to vectorise them over.

    Returns:
        The new loop, and its arguments.
    """
    count, shared, per_step, carry = loop.split(arguments)
    hoisted = hoist(
        loop.step.jaxpr,
        shared,
        loop.max_count,
        (*COSTLY_ARITHMETIC, "random_wrap"),
        counters=_find_counters(loop, carry),
        brief=loop.brief,
    )
    loop = dataclasses.replace(
        loop,
        step=hoisted.step,
        num_shared=len(hoisted.shared),
        num_per_step=len(hoisted.per_step) + len(per_step),
    )
    return loop, (count, *hoisted.shared, *fence(hoisted.per_step), *per_step, *carry)


def _partition(
    step: Jaxpr,
    constants: Sequence[Var],
    known_by_step: set[Var],
    num_steps: int,
    costly: Container[str],
    brief: bool,
) -> _Partition:
    """Sort a step's equations. The variables that are `known_by_step` grow as it goes."""
    before_loop, in_loop = [], []
    invariant, stored_by_step = set(constants), set[Var]()
    for equation in step.eqns:
        name, outputs = equation.primitive.name, equation.outvars
        inputs = set(variables_in(equation.invars))
        is_known = inputs <= invariant | known_by_step and is_movable(equation)
        is_small = all(0 < out.size * num_steps <= _MAX_STORED for out in types_of(outputs))
        if is_known and inputs <= invariant:
            invariant.update(outputs)
        elif is_known and is_small:
            known_by_step.update(outputs)
            # A comparison is left to the step, or XLA would compute the number compared again.
            follows = not inputs.isdisjoint(stored_by_step) and type_of(outputs[0]).dtype != bool
            if follows or name in costly:
                stored_by_step.update(outputs)
        else:
            in_loop.append(equation)
            continue
        before_loop.append(equation)
        extracts_number = name in _EXTRACTIONS and type_of(outputs[0]).size == 1
        is_repeated = name in _CHEAPER_TO_REPEAT or (brief and extracts_number)
        if is_repeated or not set(outputs) <= invariant | stored_by_step:
            in_loop.append(equation)
    return _Partition(before_loop, in_loop, invariant, stored_by_step)


def _consecutive_reads(
    equations: list[JaxprEqn], index: Var, constants: dict[Var, Array], num_steps: int
) -> dict[Var, Array]:
    """The reads of row i, or i + k, of a constant, for all steps as one slice and not a gather."""
    offsets, reads = {index: 0}, {}  # the variables that are i + k, each with its k
    for equation in equations:
        name, result = equation.primitive.name, equation.outvars[0]
        if name not in ("add", "dynamic_slice") or len(equation.invars) < 2:
            continue
        first, second = equation.invars[:2]
        if name == "add":
            if first is index and isinstance(second, Literal):
                offsets[result] = int(second.val)
        elif isinstance(first, Var) and isinstance(second, Var):
            if first not in constants or second not in offsets:
                continue
            array, start = constants[first], offsets[second]
            is_whole_row = type_of(result).shape == (1, *array.shape[1:])
            if is_whole_row and 0 <= start <= len(array) - num_steps:
                reads[result] = array[start : start + num_steps, None]
    return reads


def _find_counters(loop: TracedLoop, carry: Sequence[Array]) -> dict[Var, Array]:
    """[max_count] the values of each integer in the carry that follows from itself alone."""
    jaxpr, counters = loop.step.jaxpr, {}
    for old, new, first in zip(jaxpr.invars[-len(carry) :], jaxpr.outvars, carry, strict=False):
        equations, needed = backward_slice(jaxpr.eqns, [new])
        is_autonomous = needed == [old] and all(map(is_movable, equations))
        if is_autonomous and first.dtype == jnp.int32 and not first.ndim:
            update = build_jaxpr(jaxpr, equations, [old], [new])
            counters[old] = _iterate(update, first, loop.max_count)
    return counters


def _iterate(update: ClosedJaxpr, first: Array, count: int) -> Array:
    """[count] first, update(first), update(update(first)), and so on."""

    def step(value: Array, _: None) -> tuple[Array, Array]:
        (following,) = jaxpr_as_fun(update)(value)
        return following, value

    _, values = jax.lax.scan(step, first, length=count, unroll=_COUNTER_UNROLL)
    return values
