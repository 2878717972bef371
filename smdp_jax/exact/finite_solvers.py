"""Solving a finite model: directly, or under `jit`, `vmap` and `grad`.

This module checks the arguments, and connects the solvers to JAX. The work is done on the host,
which has double precision and sparse elimination: by `optimal_policy`, `policy_evaluation` and
`memoryless_policies`. Those are imported on first use, as SciPy is slow to load.
"""

import dataclasses
import functools
from collections.abc import Callable, Mapping
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from smdp_jax.base.argument_checks import check_number
from smdp_jax.base.derivatives import gradient_only
from smdp_jax.base.errors import InputError, RunError
from smdp_jax.base.host_types import FloatArray, IntArray
from smdp_jax.base.pytrees import is_traced
from smdp_jax.base.types import Array, Numeric, SomeArray
from smdp_jax.core.constraints import read_constraints
from smdp_jax.core.policy import PolicyLike
from smdp_jax.core.process import Process
from smdp_jax.exact.double_precision import TracedPartition, call_in_float64, stop_traced_gradient
from smdp_jax.exact.error_bounds import guaranteed_error
from smdp_jax.exact.finite_model import FiniteSMDP
from smdp_jax.exact.from_arrays import read_array
from smdp_jax.exact.model_checks import check_model, check_policy_shape, read_policy_probabilities
from smdp_jax.exact.solutions import ExactEvaluation, ExactNumber, ExactSolution, known
from smdp_jax.processes.user_policies import as_policy


class _Problem(NamedTuple):
    """A model and a criterion, any of whose numbers may be traced."""

    model: FiniteSMDP
    discount_rate: SomeArray | None  # []
    theta: SomeArray | None  # []


def solve_finite(
    model: Process, discount_rate: Numeric | None, theta: Numeric | None
) -> ExactSolution:
    """`solve_exact`, for a finite model."""
    problem = _read_problem(model, discount_rate, theta)
    _check_criterion(problem)
    num_states = problem.model.num_states
    policy, host_values = call_in_float64(
        functools.partial(_solve_on_host, recheck=_may_be_unchecked(problem.model)),
        stop_traced_gradient(problem),
        on_failure=(np.full(num_states, -1, dtype=np.int32), np.full(num_states, np.nan)),
    )

    @functools.cache
    def evaluation() -> ExactEvaluation:
        return evaluate_finite(problem.model, policy, problem.discount_rate, problem.theta)

    def error_bound() -> ExactNumber:
        return guaranteed_error(*problem, policy, evaluation)

    if problem.discount_rate is None:
        return ExactSolution.from_evaluation(
            policy, evaluation().converged, evaluation, error_bound
        )
    values: SomeArray = host_values
    if is_traced(problem):  # The evaluation is for the derivative alone, and `jit` drops it if not.
        values = values + gradient_only(evaluation().values)
    solution = ExactSolution.from_evaluation(policy, policy[0] >= 0, evaluation, error_bound)
    return dataclasses.replace(solution, late_values=known(values))


def solve_finite_constrained(model: Process, constraints: Mapping[str, Numeric]) -> ExactSolution:
    """`solve_exact` under constraints, for a finite model."""
    finite = _read_problem(model, None, None).model
    limits = read_constraints(constraints, finite.amount_names)
    nan, shape = np.float64(np.nan), finite.allowed.shape
    policy, multipliers, gap = call_in_float64(
        functools.partial(_constrain_on_host, recheck=_may_be_unchecked(finite)),
        *stop_traced_gradient((finite, limits)),
        on_failure=(np.full(shape, nan), dict.fromkeys(limits, nan), nan),
    )
    evaluation = evaluate_finite(finite, policy, None, None)
    if is_traced(evaluation) and finite.terminal is None:
        # By the envelope theorem, the optimum moves as the Lagrangian does at a fixed policy.
        slack = sum(
            multipliers[name] * (limits[name] - evaluation.averages[name]) for name in limits
        )
        gain = evaluation.gain + gradient_only(slack)
        evaluation = evaluation.updated(gain=gain, score=gain)

    def error_bound() -> ExactNumber:
        return gap + guaranteed_error(finite, None, None, policy, known(evaluation))

    result = ExactSolution.from_evaluation(
        policy, evaluation.converged, known(evaluation), error_bound
    )
    return dataclasses.replace(result, multipliers=multipliers)


def search_memoryless(
    model: FiniteSMDP,
    groups: IntArray,
    informed: SomeArray,
    discount_rate: Numeric | None,
    theta: Numeric | None,
) -> SomeArray:
    """`memoryless_policies.best_memoryless_policy`, for arguments that may be traced."""
    return call_in_float64(
        functools.partial(_search_on_host, groups=groups, recheck=_may_be_unchecked(model)),
        *stop_traced_gradient((_read_problem(model, discount_rate, theta), informed)),
        on_failure=np.full(len(groups), -1, np.int32),
    )


def evaluate_finite(
    model: Process, policy: PolicyLike, discount_rate: Numeric | None, theta: Numeric | None
) -> ExactEvaluation:
    """`evaluate_exact`, for a finite model."""
    problem = _read_problem(model, discount_rate, theta)
    if callable(policy):
        runnable = as_policy(problem.model, policy)
        policy = jax.vmap(runnable.action_probabilities)(problem.model.all_observations())
    table = read_array("policy", policy)
    check_policy_shape(problem.model, table)
    if not is_traced((table, problem.model.allowed)):  # so that a fault raises, even under `jit`
        read_policy_probabilities(problem.model, np.asarray(table))

    nan, nans = np.float64(np.nan), np.full(problem.model.num_states, np.nan)
    failure = ExactEvaluation(nan, nan, nan, nan, nans, nans, converged=np.False_)
    evaluate = functools.partial(
        call_in_float64,
        functools.partial(_evaluate_on_host, recheck=_may_be_unchecked(problem.model)),
        on_failure=failure.updated(averages=dict.fromkeys(problem.model.amount_names, nan)),
    )
    if not is_traced((problem, table)):
        return evaluate(problem, table)
    return _with_derivatives(evaluate, problem, table)


def _with_derivatives(
    evaluate: Callable[[_Problem, SomeArray], ExactEvaluation], problem: _Problem, policy: SomeArray
) -> ExactEvaluation:
    """`evaluate(problem, policy)`, with its derivatives taken from `implicit_derivatives`."""
    arguments = TracedPartition((problem, policy))

    @jax.custom_jvp
    def evaluate_leaves(*leaves: Array) -> ExactEvaluation:
        return jax.tree.map(jnp.asarray, evaluate(*arguments.combine(leaves)))

    @evaluate_leaves.defjvp
    def _(
        leaves: tuple[Array, ...], tangents: tuple[Array, ...]
    ) -> tuple[ExactEvaluation, ExactEvaluation]:
        from smdp_jax.exact.implicit_derivatives import evaluate_differentiably

        def differentiable(*leaves: Array) -> ExactEvaluation:
            (model, discount_rate, theta), policy = arguments.combine(leaves)
            return evaluate_differentiably(model, policy, discount_rate, theta)

        result = evaluate_leaves(*leaves)
        _, derivatives = jax.jvp(differentiable, leaves, tangents)
        nan_if_failed = jnp.where(result.converged, 1, jnp.nan)
        numbers = jax.tree.map(lambda x: x * nan_if_failed, derivatives.updated(converged=None))
        return result, numbers.updated(converged=derivatives.converged)

    return evaluate_leaves(*arguments.traced)


# Checking the arguments.


def _read_problem(model: object, discount_rate: object, theta: object) -> _Problem:
    if not isinstance(model, FiniteSMDP):
        raise InputError(f"model must come from finite_smdp, but it is a {type(model).__name__}")
    if model.allowed.ndim != 2:
        raise InputError("model is a batch of models: use jax.vmap to take them one at a time")
    problem = _Problem(
        model, _read_setting("discount_rate", discount_rate), _read_setting("theta", theta)
    )
    _check_settings(problem)
    return problem


def _read_setting(name: str, value: object) -> SomeArray | None:
    if value is None:
        return None
    number = read_array(name, value)
    if number.ndim:
        raise InputError(f"{name} must be one number: for several, use jax.vmap")
    return number


def _check_settings(problem: _Problem) -> None:
    check_number("discount_rate", problem.discount_rate, positive=True)
    check_number("theta", problem.theta)


def _check_criterion(problem: _Problem) -> None:
    """Refuse a penalty on the variance where the long run is not what is optimised."""
    if not (is_traced(problem.theta) or problem.theta):
        return
    if problem.model.terminal is not None:
        raise InputError(
            "theta needs a model with no terminal states: gain − θ · variance is a statistic of "
            "the long run. To optimise it over repeated episodes, lead the last step back to the "
            "start"
        )
    if problem.discount_rate is not None:
        raise InputError(
            "give discount_rate or theta, not both: gain − θ · variance has no discount. For the "
            "penalised discounted values of a policy, use evaluate_exact"
        )


def _may_be_unchecked(model: FiniteSMDP) -> bool:
    """Whether the model is, or has been, in JAX's hands: then it may be rounded and unchecked."""
    return any(isinstance(leaf, jax.Array) for leaf in jax.tree.leaves(model))


# On the host, where what was traced can at last be checked.


def _checked_model(problem: _Problem, recheck: bool) -> FiniteSMDP:
    _check_settings(problem)
    if not recheck:
        return problem.model
    check_model(problem.model)
    return problem.model.normalised()


def _evaluate_on_host(problem: _Problem, policy: np.ndarray, recheck: bool) -> ExactEvaluation:
    from smdp_jax.exact.policy_evaluation import evaluate_policy

    model = _checked_model(problem, recheck)
    probabilities = read_policy_probabilities(model, policy)
    return evaluate_policy(
        model,
        probabilities if policy.ndim == 2 else policy.astype(int),
        discount_rate=float(problem.discount_rate or 0),
        theta=float(problem.theta or 0),
    )


def _solve_on_host(problem: _Problem, recheck: bool) -> tuple[IntArray, FloatArray]:
    """The [S] best actions, and their [S] values if there is a discount, or else zeros."""
    from smdp_jax.exact import optimal_policy

    model = _checked_model(problem, recheck)
    values: FloatArray = np.zeros(model.num_states)
    if problem.discount_rate:
        rate = float(problem.discount_rate)
        policy, values = optimal_policy.maximise_discounted_value(model, rate)
    elif model.terminal is None:
        policy = optimal_policy.maximise_long_run_score(model, float(problem.theta or 0))
    else:
        policy = optimal_policy.maximise_total(model)
    return policy.astype(np.int32), values


def _constrain_on_host(
    model: FiniteSMDP, limits: dict[str, float], recheck: bool
) -> tuple[FloatArray, dict[str, np.float64], np.float64]:
    from smdp_jax.exact.constrained import MatrixOracle, maximise_within_limits

    model = _checked_model(_Problem(model, None, None), recheck)
    limits = {name: float(limit) for name, limit in read_constraints(limits, limits).items()}
    best = maximise_within_limits(MatrixOracle(model), limits)
    return best.probabilities, best.multipliers, best.gap


def _search_on_host(
    problem: _Problem, informed: IntArray, groups: IntArray, recheck: bool
) -> IntArray:
    from smdp_jax.exact.memoryless_policies import best_memoryless_policy

    if informed.min() < 0:
        raise RunError("the model with its whole state seen could not be solved")
    model, rate, theta = _checked_model(problem, recheck), problem.discount_rate, problem.theta
    policy = best_memoryless_policy(model, groups, informed, float(rate or 0), float(theta or 0))
    return policy.astype(np.int32)
