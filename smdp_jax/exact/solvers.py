"""The exact solvers as users call them: directly, or under `jit`, `vmap` and `grad`.

The work is done on the host, where it has double precision and sparse elimination. The modules that
do it are imported on first use, as SciPy is slow to load.
"""

import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from smdp_jax.base.argument_checks import check_number
from smdp_jax.base.errors import InputError
from smdp_jax.base.pytrees import gradient_only, is_traced
from smdp_jax.exact.double_precision import call_in_float64, split_traced
from smdp_jax.exact.finite_model import FiniteSMDP
from smdp_jax.exact.from_arrays import read_array
from smdp_jax.exact.from_events import as_model, policy_table, rows_of
from smdp_jax.exact.model_checks import check_model, check_policy_shape, policy_weights
from smdp_jax.exact.solutions import ExactEvaluation, ExactSolution
from smdp_jax.processes.user_process import UserProcess


def evaluate_exact(
    model: Any, policy: Any, discount_rate: Any = None, theta: Any = None
) -> ExactEvaluation:
    """The gain, variances, values and stationary distribution of a policy.

    The results are NumPy float64. Under a JAX transform they are JAX arrays in JAX's precision, and
    are differentiable in all four arguments. With terminal states, the values run until the end,
    and the other figures are those of one episode after another. A step limit plays no part.

    Args:
        model: From `finite_smdp`, or a process of `events`, whose states are then in the order of
            `solve_exact(model).states`.
        policy: [S] actions, or [S, A] probabilities. With `events`, also a learned policy or a
            function of the state.
        discount_rate: γ. A step's lump sum comes first, and what follows is worth exp(−γ t).
        theta: θ, for `score`. The values are then those of the reward r − θ (r − ρ)².

    Raises:
        InputError: for a faulty policy or, with no discount, a gain that depends on the start.
        RunError: if the equations do not converge. Traced code sets `converged` instead of either.
    """
    if isinstance(model, UserProcess):
        finite, size = as_model(model), rows_of(model).count
        table = policy_table(model, policy, finite.num_states)
        found = evaluate_exact(finite, table, discount_rate, theta)
        return found._replace(values=found.values[:size], stationary=found.stationary[:size])
    rate, theta = _read_settings(model, discount_rate, theta)
    policy = read_array("policy", policy)
    check_policy_shape(model, policy)
    if not is_traced((policy, model.allowed)):
        policy_weights(model, policy)
    evaluate = functools.partial(_evaluate, recheck=_was_traced(model))
    traced, join = split_traced((model, policy, rate, theta))
    nan, nans = np.float64(np.nan), np.full(model.num_states, np.nan)
    failure = ExactEvaluation(nan, nan, nan, nan, nans, nans, np.False_)
    if not traced:
        return call_in_float64(evaluate, failure, *join([]))

    @jax.custom_jvp
    def figures(*leaves: Any) -> ExactEvaluation:
        return jax.tree.map(jnp.asarray, call_in_float64(evaluate, failure, *join(leaves)))

    @figures.defjvp
    def _(leaves: Any, tangents: Any) -> tuple[ExactEvaluation, ExactEvaluation]:
        from smdp_jax.exact.implicit_derivatives import differentiable_figures

        result = figures(*leaves)
        slopes = jax.jvp(lambda *x: differentiable_figures(*join(x)), leaves, tangents)[1]
        poison = jnp.where(result.converged, 1, jnp.nan)
        return result, ExactEvaluation._make([*(x * poison for x in slopes[:-1]), slopes.converged])

    return figures(*traced)


def solve_exact(model: Any, discount_rate: Any = None, theta: Any = None) -> ExactSolution:
    """The best deterministic policy, with its gain, variance, score and values.

    By default it has the highest gain or, in a model with terminal states, the highest expected
    total from every state; of tied policies, it is the likeliest to end, and then the quickest.
    With `discount_rate` it has the highest discounted value in every state; with `theta`, the
    highest gain − θ · variance of all policies. Precision and transforms are as for
    `evaluate_exact`, and derivatives hold the policy fixed. A process of `events` is solved over
    the `states` that it can reach.

    Raises:
        InputError: if, with no discount, the best gain depends on the starting state, or the best
            total is unbounded.
        RunError: if the policy cannot be shown to be the best. Traced code sets `converged` instead
            of either.
    """
    if isinstance(model, UserProcess):
        best, rows = solve_exact(as_model(model), discount_rate, theta), rows_of(model)
        best.policy = model.actions.decode(best.policy[: rows.count])
        best.values, best.states = best.values[: rows.count], rows.graph.states
        return best
    rate, theta = _read_settings(model, discount_rate, theta)
    penalised = theta is not None and (is_traced(theta) or theta)
    if penalised and model.terminal is not None:
        raise InputError(
            "theta needs a model with no terminal states: gain − θ · variance is a figure of the "
            "long run. To optimise it over repeated episodes, lead the last step back to the start"
        )
    if penalised and rate is not None:
        raise InputError(
            "give discount_rate or theta, not both: gain − θ · variance has no discount. For the "
            "penalised discounted values of a policy, use evaluate_exact"
        )
    traced, join = split_traced((model, rate, theta))
    failure = np.full(model.num_states, -1, dtype=np.int32), np.full(model.num_states, np.nan)
    solve = functools.partial(_solve, recheck=_was_traced(model))
    policy, values = call_in_float64(solve, failure, *join(jax.lax.stop_gradient(traced)))

    @functools.cache
    def evaluation() -> ExactEvaluation:
        return evaluate_exact(model, policy, rate, theta)

    def long_run() -> tuple[Any, ...]:
        return evaluation().gain, evaluation().variance, evaluation().score

    if rate is None:
        return ExactSolution(policy, evaluation().values, evaluation().converged, long_run)
    if traced:
        values = values + gradient_only(evaluation().values)
    return ExactSolution(policy, values, policy[0] >= 0, long_run)


def _read_settings(model: Any, discount_rate: Any, theta: Any) -> list[Any]:
    if not isinstance(model, FiniteSMDP):
        raise InputError(f"model must come from finite_smdp, but it is a {type(model).__name__}")
    if model.allowed.ndim != 2:
        raise InputError("model is a batch of models: use jax.vmap to take them one at a time")
    settings = []
    for name, value in (("discount_rate", discount_rate), ("theta", theta)):
        number = None if value is None else read_array(name, value)
        if number is not None and number.ndim:
            raise InputError(f"{name} must be one number: for several, use jax.vmap")
        settings.append(number)
    _check_settings(*settings)
    return settings


def _check_settings(rate: Any, theta: Any) -> None:
    check_number("discount_rate", rate, positive=True)
    check_number("theta", theta)


def _was_traced(model: FiniteSMDP) -> bool:
    """Whether the model is, or has been, in JAX's hands: then it may be rounded and unchecked."""
    return any(isinstance(leaf, jax.Array) for leaf in jax.tree.leaves(model))


def _concrete(model: FiniteSMDP, rate: Any, theta: Any, recheck: bool) -> tuple[Any, float, float]:
    """The arguments on the host, where what was traced can at last be checked."""
    _check_settings(rate, theta)
    if recheck:
        check_model(model)
        model = model.normalised()
    return model, float(rate or 0), float(theta or 0)


def _evaluate(model: FiniteSMDP, policy: Any, rate: Any, theta: Any, recheck: bool) -> Any:
    from smdp_jax.exact.policy_evaluation import evaluate

    model, rate, theta = _concrete(model, rate, theta, recheck)
    weights = policy_weights(model, policy)
    return evaluate(model, weights if policy.ndim == 2 else policy.astype(int), rate, theta)


def _solve(model: FiniteSMDP, rate: Any, theta: Any, recheck: bool) -> tuple[Any, Any]:
    """The policy, and its values where they come with it."""
    from smdp_jax.exact.optimal_policy import discounted_optimum, long_run_optimum, total_optimum

    model, rate, theta = _concrete(model, rate, theta, recheck)
    if rate:
        policy, values = discounted_optimum(model, rate)
    else:
        policy = long_run_optimum(model, theta) if model.terminal is None else total_optimum(model)
        values = np.zeros(model.num_states)
    return policy.astype(np.int32), values
