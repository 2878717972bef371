"""A warning where a slope is asked for, and would miss a discrete draw.

A comparison or a rounding has no slope. If one depends both on chance and on a number that is being
differentiated, that number moves a chance, and only a log-probability can tell by how much.
"""

import functools
import operator
import warnings
from collections.abc import Iterable
from typing import Any

import jax
import jax.numpy as jnp

from smdp_jax.base.debugging import is_jit_disabled
from smdp_jax.base.pytrees import is_traced
from smdp_jax.core.actions import BoxSpace
from smdp_jax.core.learner import Learner
from smdp_jax.core.process import Process
from smdp_jax.core.records import Observation, Outcome, Transition
from smdp_jax.processes.user_policies import UserPolicy
from smdp_jax.processes.user_process import UserProcess

_MOVED, _RANDOM, _JUMPS = 1, 2, 4  # what is known of a value, as bits
_ROUNDINGS = {"floor", "ceil", "round", "sign"}
_HARMLESS = {"eq", "ne", "is_finite"}  # on real numbers, these change with no chance at all
_ADVICE = {
    "step": "return an Outcome with the draw's log_probability, or give the process by its events",
    "events": "let the number move a rate or a probability smoothly",
    "init": "draw it in the first step, with its log_probability",
    "the policy": "let it return each action's chance, and take no key",
    "the learner's update": "pass its error through transition.outcome.weighed",
}


def check_for_hidden_draws(
    process: Process, policy: Any = None, learner: Learner | None = None
) -> bool:
    """Whether any number is traced. Under `grad` or `jvp`, this warns as the program is traced.

    A `learner` is the user's own.
    """
    if is_jit_disabled():
        return False
    key = jax.random.key(0)
    inputs = jax.eval_shape(lambda: (process.initial(key), key, process.actions.default_action()))
    trial = functools.partial(_trial, process, policy, learner)
    program, shapes = jax.make_jaxpr(trial, return_shape=True)(*inputs)
    places = [at for at, number in enumerate(program.consts) if is_traced(number)]

    def slopes(_: Any, tangents: Any) -> tuple[jax.Array, jax.Array]:
        known = [0] * len(program.consts)
        for at, tangent in zip(places, tangents, strict=True):
            known[at] = 0 if type(tangent).__name__ == "SymbolicZero" else _MOVED
        for name in _culprits(program.jaxpr, known, inputs, shapes):
            message = (
                f"the slope misses a discrete draw, and may be wrong: in {name}, a number that is "
                f"differentiated decides a choice by chance. To mend it, {_ADVICE[name]}"
            )
            warnings.warn(message, RuntimeWarning, stacklevel=2)
        return jnp.zeros(()), jnp.zeros(())

    if places:
        hook = jax.custom_jvp(lambda *numbers: jnp.zeros(()))
        hook.defjvp(slopes, symbolic_zeros=True)
        hook(*(program.consts[at] for at in places))
    return any(jnp.issubdtype(program.consts[at].dtype, jnp.floating) for at in places)


def _trial(
    process: Process, policy: Any, learner: Any, state: Any, key: Any, action: Any
) -> dict[str, Any]:
    """One call of each of the user's functions."""
    seen, found = process.observe(state), {"init": process.initial(key)}
    if policy is not None:  # a discrete action has no slope, but a continuous one passes it on
        drawn = policy.draw((), seen, key)[1]
        action = drawn if isinstance(process.actions, BoxSpace) else action
    if isinstance(policy, UserPolicy):
        found["the policy"] = policy.answer(seen, key)
    following, outcome = process.step(state, action, process.draw(key), jnp.int32(0))
    if isinstance(process, UserProcess) and process.lists_events:
        found["events"] = process.events(state, action)
    elif outcome.log_probability is None:
        found["step"] = following, outcome
    if (
        learner
        and outcome.log_probability is not None
        and not _weighs(learner, process, seen, outcome)
    ):
        found["the learner's update"] = outcome.log_probability > jax.random.uniform(key)
    return found | {"state": following}


def _weighs(learner: Learner, process: Process, seen: Observation, outcome: Outcome) -> bool:
    def update(log_probability: jax.Array) -> Any:
        step = (
            seen,
            process.actions.default_action(),
            outcome._replace(log_probability=log_probability),
            seen,
        )
        return learner.update(learner.init(jax.random.key(0), process), Transition(*step))

    program = jax.make_jaxpr(update)(0.0).jaxpr
    return any(_spread(program, [0] * len(program.constvars) + [_MOVED]))


def _culprits(program: Any, known: list[int], inputs: Any, shapes: Any) -> list[str]:
    """A state is random, and it is moved wherever the start or any step may have moved it."""
    state, earlier = [_RANDOM] * len(jax.tree.leaves(inputs[0])), None
    while state != earlier:
        marks = jax.tree.unflatten(
            jax.tree.structure(shapes), _spread(program, [*known, *state, _RANDOM, _RANDOM])
        )
        columns = zip(state, *map(jax.tree.leaves, (marks["init"], marks["state"])), strict=True)
        state, earlier = [own | ((first | later) & _MOVED) for own, first, later in columns], state
    return [name for name in _ADVICE if any(x & _JUMPS for x in jax.tree.leaves(marks.get(name)))]


def _spread(program: Any, marks: list[int]) -> list[int]:
    """What is known of a jaxpr's results, from what is of its constants and its arguments."""
    known = dict(zip(map(id, (*program.constvars, *program.invars)), marks, strict=True))
    for equation in program.eqns:
        name, given = equation.primitive.name, [known.get(id(x), 0) for x in equation.invars]
        inner: list[Any] = [getattr(x, "jaxpr", x) for x in jax.tree.leaves(equation.params)]
        inner, whole = [x for x in inner if hasattr(x, "eqns")], _union(given)
        if name in ("jit", "remat2", "closed_call"):
            found = _spread(inner[0], [0] * len(inner[0].constvars) + given)
        elif name == "cond":
            each = (_spread(x, [0] * len(x.constvars) + given[1:]) for x in inner)
            found = [given[0] | _union(column) for column in zip(*each, strict=True)]
        else:
            if name in ("scan", "while"):  # in which anything may reach anything
                whole |= _union(
                    _union(_spread(x, [0] * len(x.constvars) + [whole] * len(x.invars)))
                    for x in inner
                )
            found = [_result(name, whole, x.aval.dtype) for x in equation.outvars]
        known.update(zip(map(id, equation.outvars), found, strict=True))
    return [known.get(id(x), 0) for x in program.outvars]


def _result(operation: str, marks: int, dtype: Any) -> int:
    if operation in _HARMLESS:
        return marks & ~_MOVED
    if jnp.issubdtype(dtype, jnp.inexact) and operation not in _ROUNDINGS:
        return marks
    jumps = marks & _MOVED and marks & _RANDOM and operation not in ("scan", "while")
    return marks & ~_MOVED | (_JUMPS if jumps else 0)


def _union(marks: Iterable[int]) -> int:
    return functools.reduce(operator.or_, marks, 0)
