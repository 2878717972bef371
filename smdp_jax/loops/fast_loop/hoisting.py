"""Doing ahead, for all steps at once, the work that does not depend on the carry. It vectorises."""

import dataclasses
import functools
from collections.abc import Container
from typing import Any

import jax
import jax.numpy as jnp

from smdp_jax.loops.fast_loop.internals import (
    ClosedJaxpr,
    Jaxpr,
    JaxprEqn,
    Literal,
    Var,
    jaxpr_as_fun,
)
from smdp_jax.loops.fast_loop.jaxprs import Arrays, closed, leading_to, types_of, variables
from smdp_jax.loops.fast_loop.known_operations import is_movable
from smdp_jax.loops.fast_loop.traced_loop import Loop
from smdp_jax.loops.fast_loop.xla_hints import fence

# Cheaper to do again than to store.
_FREE = ("broadcast_in_dim", "iota", "unstack")
_PICKS = ("slice", "squeeze")
DEAR = ("rsqrt", "div", "exp", "expm1", "log", "sqrt")
_MOST_STORED = 2**20  # numbers in one value that is drawn ahead, over all steps


def with_dear_work_ahead(loop: Loop, arguments: Arrays) -> tuple[Loop, tuple[Any, ...]]:
    """For one lane, which vectorises only over its steps."""
    count, shared, rows, carry = loop.split(arguments)
    ahead, counters = (*DEAR, "random_wrap"), _counters(loop, carry)
    fixed, more, step = hoist(loop.step.jaxpr, shared, loop.most, ahead, counters, loop.brief)
    loop = dataclasses.replace(loop, step=step, shared=len(fixed), rows=len(more) + len(rows))
    return loop, (count, *fixed, *fence(more), *rows, *carry)


def _counters(loop: Loop, carry: Arrays) -> dict[Var, jax.Array]:
    """At each step, the whole numbers in the carry that follow from themselves alone."""
    program, found = loop.step.jaxpr, {}
    for old, new, first in zip(program.invars[-len(carry) :], program.outvars, carry, strict=False):
        equations, needed = leading_to(program.eqns, [new])
        alone = needed == [old] and all(map(is_movable, equations))
        if alone and first.dtype == jnp.int32 and not first.ndim:
            found[old] = _iterates(closed(program, equations, [old], [new]), first, loop.most)
    return found


def _iterates(function: ClosedJaxpr, first: jax.Array, count: int) -> jax.Array:
    def step(now: jax.Array, _: None) -> tuple[jax.Array, jax.Array]:
        return jaxpr_as_fun(function)(now)[0], now

    return jax.lax.scan(step, first, length=count, unroll=8)[1]


def hoist(
    program: Jaxpr,
    given: Arrays,
    steps: int,
    worth_it: Container[str],
    counters: dict[Var, Any],
    brief: bool,
) -> tuple[Arrays, Arrays, ClosedJaxpr]:
    """Split a program of `(i, *given, *carry)` into what can be known beforehand, and the rest.

    Returns what all steps share; for each of so many `steps`, whatever follows from the primitives
    that are `worth_it`; and the program of `(i, *shared, *ahead, *carry)` that remains. If the
    loop is `brief`, single numbers stay in their arrays, since each copy is more to compile.
    """
    index, inputs, carry = program.invars[0], *_cut(program.invars[1:], len(given))
    shared, by_step, ahead = set(inputs), {index, *counters}, set[Var]()
    early, late = [], []
    for equation in program.eqns:
        needs, outputs = set(variables(equation.invars)), equation.outvars
        small = all(0 < out.size * steps <= _MOST_STORED for out in types_of(outputs))
        known = needs <= shared | by_step and is_movable(equation)
        if known and needs <= shared:
            shared.update(outputs)
        elif known and small:
            by_step.update(outputs)
            # A test of a number is left to the step, or XLA would work that number out again.
            follows = not needs.isdisjoint(ahead) and types_of(outputs)[0].dtype != bool
            if follows or equation.primitive.name in worth_it:
                ahead.update(outputs)
        else:
            known = False
        early += [equation] * known
        name = equation.primitive.name
        free = name in _FREE or (brief and name in _PICKS and types_of(outputs)[0].size == 1)
        stored = known and set(outputs) <= shared | ahead and not free
        late += [equation] * (not stored)

    late, needed = leading_to(late, program.outvars)
    fixed, rows = ([var for var in needed if var in known] for known in (shared, ahead))
    early = leading_to(early, fixed + rows)[0]
    columns = {index: jnp.arange(steps, dtype=jnp.int32)} | counters
    columns |= _in_order(early, index, dict(zip(inputs, given, strict=True)), steps)
    early = [equation for equation in early if equation.outvars[0] not in columns]
    work_out = jaxpr_as_fun(closed(program, early, [*inputs, *columns], fixed + rows))
    axes = [None] * len(fixed) + [0] * len(rows)
    values = jax.vmap(functools.partial(work_out, *given), out_axes=axes)(*columns.values())
    rest = closed(program, late, [index, *fixed, *rows, *carry], program.outvars)
    return *_cut(values, len(fixed)), rest


def _in_order(equations: list[JaxprEqn], i: Var, given: dict[Var, Any], steps: int) -> Any:
    """The reads of row i, or i + 1, for all steps as one slice. `vmap` would gather them."""
    offsets, found = {i: 0}, dict[Var, Any]()
    for equation in equations:
        name, (out, *_) = equation.primitive.name, equation.outvars
        first, second, *_ = *equation.invars, None, None
        if name == "add" and first is i and isinstance(second, Literal):
            offsets[out] = int(second.val)
        elif name == "dynamic_slice" and isinstance(second, Var) and second in offsets:
            whole, start = given.get(first) if isinstance(first, Var) else None, offsets[second]
            fits = whole is not None and 0 <= start <= len(whole) - steps
            if fits and out.aval.shape == (1, *whole.shape[1:]):
                found[out] = whole[start : start + steps, None]
    return found


def _cut(items: Arrays, place: int) -> tuple[Arrays, Arrays]:
    return items[:place], items[place:]
