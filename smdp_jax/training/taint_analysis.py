"""A taint analysis that warns when a gradient would miss a discrete draw.

Comparisons and roundings have no gradient. In `jax.random.uniform(key) < p`, the parameter `p`
sets the probability of the result, and yet automatic differentiation sees no effect at all. Only a
log-probability can tell it that effect (see `score_function`). A user who gives none would get a
wrong gradient in silence.

So one call of each of the user's functions is traced, and two taints are propagated through the
jaxpr: "depends on a parameter that is being differentiated" and "depends on a random key". A
discrete value that has both is a hidden draw. The analysis runs while the program is traced, and
adds nothing to it.
"""

from __future__ import annotations

import enum
import functools
import operator
import warnings
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, NamedTuple

import jax
import jax.numpy as jnp

from smdp_jax.base.debugging import is_jit_disabled
from smdp_jax.base.derivatives import is_symbolic_zero
from smdp_jax.base.pytrees import is_traced
from smdp_jax.base.types import Array, PRNGKey, PyTree
from smdp_jax.core.actions import BoxSpace
from smdp_jax.core.learner import Learner
from smdp_jax.core.policy import Policy
from smdp_jax.core.process import Process
from smdp_jax.core.records import Observation, Outcome, Transition
from smdp_jax.processes.user_policies import UserPolicy
from smdp_jax.processes.user_process import UserProcess

if TYPE_CHECKING:
    from jax.extend.core import Jaxpr, JaxprEqn


class Taint(enum.Flag):
    """What a value depends on."""

    NONE = 0
    DIFFERENTIATED = enum.auto()  # it varies smoothly with a parameter that is being differentiated
    RANDOM = enum.auto()
    HIDDEN_DRAW = enum.auto()  # a discrete result of something that was both


# Primitives, by name.
_ROUNDINGS = {"floor", "ceil", "round", "sign"}  # whose results are floats, and yet discrete
_EQUALITY_TESTS = {"eq", "ne", "is_finite"}  # whose results on real numbers almost never change
_CALLS = {"jit", "remat2", "closed_call"}
_LOOPS = {"scan", "while"}

# For each of the user's functions, how to mend a hidden draw in it.
_ADVICE = {
    "step": "return an Outcome with the draw's log_probability, or give the process by its events",
    "events": "let the parameter change a rate or a probability smoothly",
    "init": "draw it in the first step, with its log_probability",
    "the policy": "let it return each action's probability, and take no key",
    "the learner's update": "pass its error through transition.outcome.weighed",
}


class _Probe(NamedTuple):
    """The results of one call of each of the user's functions: as values, shapes or taints."""

    results: dict[str, PyTree]  # of the functions in which to look for hidden draws, as in _ADVICE
    next_state: PyTree


def check_for_hidden_draws(
    process: Process, policy: Policy | None = None, learner: Learner | None = None
) -> bool:
    """Give a `RuntimeWarning` for each function with a hidden draw, if a gradient is being taken.

    Args:
        process: The process that is trained or evaluated.
        policy: The policy, if one is evaluated.
        learner: The learner, if it is the user's own.

    Returns:
        Whether any of their real parameters is traced, so that a gradient may be taken.
    """
    if is_jit_disabled():
        return False
    key = jax.random.key(0)
    state, key, action = jax.eval_shape(
        lambda: (process.initial(key), key, process.actions.default_action())
    )
    probe = functools.partial(_call_user_functions, process, policy, learner)
    program, shapes = jax.make_jaxpr(probe, return_shape=True)(state, key, action)
    # The program's constants are all the parameters, whether they were passed or closed over.
    traced = {index: value for index, value in enumerate(program.consts) if is_traced(value)}

    # Under `jit` one cannot yet tell which of them a gradient will be taken in. JAX calls a
    # custom JVP rule exactly when one is, with a symbolic zero as the tangent of each other.
    def on_differentiation(_: Sequence[Array], tangents: Sequence[object]) -> tuple[Array, Array]:
        parameters = [Taint.NONE] * len(program.consts)
        for index, tangent in zip(traced, tangents, strict=True):
            if not is_symbolic_zero(tangent):
                parameters[index] = Taint.DIFFERENTIATED
        for function in _functions_with_hidden_draws(program.jaxpr, parameters, state, shapes):
            message = (
                f"the gradient misses a discrete draw, and may be wrong: in {function}, a "
                "parameter that is differentiated decides a random choice. To fix it, "
                f"{_ADVICE[function]}"
            )
            warnings.warn(message, RuntimeWarning, stacklevel=2)
        return jnp.zeros(()), jnp.zeros(())

    if traced:
        hook = jax.custom_jvp(lambda *parameters: jnp.zeros(()))
        hook.defjvp(on_differentiation, symbolic_zeros=True)
        hook(*traced.values())
    return any(jnp.issubdtype(value.dtype, jnp.floating) for value in traced.values())


def _call_user_functions(
    process: Process,
    policy: Policy | None,
    learner: Learner | None,
    state: PyTree,
    key: PRNGKey,
    action: Array,
) -> _Probe:
    observation = process.observe(state)
    results = {"init": process.initial(key)}
    if policy is not None:
        drawn = policy.draw((), observation, key)
        if isinstance(process.actions, BoxSpace):  # only a continuous action carries a gradient
            action = drawn.action
    if isinstance(policy, UserPolicy):
        results["the policy"] = policy.answer(observation, key)

    next_state, outcome = process.step(state, action, process.draw(key), jnp.int32(0))
    if isinstance(process, UserProcess) and process.lists_events:
        results["events"] = process.events(observation.context, action)
    elif outcome.log_probability is None:
        results["step"] = next_state, outcome

    if (
        learner is not None
        and outcome.log_probability is not None
        and not _reads_log_probability(learner, process, observation, outcome)
    ):
        # To such a learner the step's draw is hidden, so report a draw with that probability.
        results["the learner's update"] = outcome.log_probability > jax.random.uniform(key)
    return _Probe(results, next_state)


def _reads_log_probability(
    learner: Learner, process: Process, observation: Observation, outcome: Outcome
) -> bool:
    """Whether a learner's update depends on an outcome's log-probability."""

    def update(log_probability: Array) -> PyTree:
        transition = Transition(
            observation,
            process.actions.default_action(),
            outcome._replace(log_probability=log_probability),
            observation,
        )
        return learner.update(learner.init(jax.random.key(0), process), transition)

    return any(_propagate(jax.make_jaxpr(update)(0.0).jaxpr, [Taint.DIFFERENTIATED]))


def _functions_with_hidden_draws(
    jaxpr: Jaxpr, parameters: list[Taint], state: PyTree, shapes: _Probe
) -> list[str]:
    """Return the names of the user's functions whose results depend on a hidden draw.

    Args:
        jaxpr: That of `_call_user_functions`.
        parameters: The taint of each of its constants.
        state: The shapes of its argument `state`.
        shapes: The shapes of its result.
    """
    key_and_action = [Taint.RANDOM, Taint.RANDOM]
    # Any part of a state may be random. It depends on a parameter if the initial state does, or if
    # some number of steps make it so. Iterating finds that fixed point.
    state_taints = [Taint.RANDOM] * len(jax.tree.leaves(state))
    while True:
        outputs = _propagate(jaxpr, [*state_taints, *key_and_action], parameters)
        probe: _Probe = jax.tree.unflatten(jax.tree.structure(shapes), outputs)
        initial, stepped = jax.tree.leaves(probe.results["init"]), jax.tree.leaves(probe.next_state)
        widened = [
            taint | ((at_start | after_step) & Taint.DIFFERENTIATED)
            for taint, at_start, after_step in zip(state_taints, initial, stepped, strict=True)
        ]
        if widened == state_taints:
            break
        state_taints = widened
    return [
        function
        for function in _ADVICE
        if Taint.HIDDEN_DRAW in _union(jax.tree.leaves(probe.results.get(function)))
    ]


# Propagating taints


def _propagate(
    jaxpr: Jaxpr, arguments: list[Taint], constants: list[Taint] | None = None
) -> list[Taint]:
    """Return the taints of a jaxpr's results. Its constants have none, unless they are given."""
    if constants is None:
        constants = [Taint.NONE] * len(jaxpr.constvars)
    # By `id`, since a literal cannot be hashed. It is never entered, and so has no taint.
    variables = map(id, (*jaxpr.constvars, *jaxpr.invars))
    taints = dict(zip(variables, (*constants, *arguments), strict=True))
    for equation in jaxpr.eqns:
        inputs = [taints.get(id(variable), Taint.NONE) for variable in equation.invars]
        outputs = _propagate_equation(equation, inputs)
        taints.update(zip(map(id, equation.outvars), outputs, strict=True))
    return [taints.get(id(variable), Taint.NONE) for variable in jaxpr.outvars]


def _propagate_equation(equation: JaxprEqn, inputs: list[Taint]) -> list[Taint]:
    primitive, bodies = equation.primitive.name, _inner_jaxprs(equation)
    if primitive in _CALLS:
        return _propagate(bodies[0], inputs)
    if primitive == "cond":
        branch_index, *operands = inputs
        by_branch = [_propagate(branch, operands) for branch in bodies]
        return [branch_index | _union(output) for output in zip(*by_branch, strict=True)]
    taint = _union(inputs)
    if primitive in _LOOPS:  # assume that any input of a loop may reach any of its outputs
        taint |= _union(_union(_propagate(body, [taint] * len(body.invars))) for body in bodies)
    dtypes = [output.aval.dtype for output in equation.outvars]  # type: ignore[attr-defined]
    return [_output_taint(primitive, taint, jnp.issubdtype(x, jnp.inexact)) for x in dtypes]


def _output_taint(primitive: str, inputs: Taint, is_real: bool) -> Taint:
    """Return the taint of one output of a primitive, given the union of its inputs' taints."""
    if is_real and primitive not in _ROUNDINGS:
        return inputs
    discrete = inputs & ~Taint.DIFFERENTIATED  # a discrete value has no gradient to pass on
    # The draws within a loop were found in its body, and its counter is not one.
    if primitive in _EQUALITY_TESTS or primitive in _LOOPS:
        return discrete
    is_draw = Taint.DIFFERENTIATED in inputs and Taint.RANDOM in inputs
    return discrete | Taint.HIDDEN_DRAW if is_draw else discrete


def _inner_jaxprs(equation: JaxprEqn) -> list[Jaxpr]:
    """Return the jaxprs among an equation's parameters, such as a loop's body."""
    parameters = jax.tree.leaves(equation.params)
    unwrapped = [value.jaxpr if hasattr(value, "jaxpr") else value for value in parameters]
    return [value for value in unwrapped if hasattr(value, "eqns")]


def _union(taints: Iterable[Taint]) -> Taint:
    return functools.reduce(operator.or_, taints, Taint.NONE)
