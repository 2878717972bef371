"""Solving a process of events as a finite model, which may have more states than the user sees."""

from typing import cast

import numpy as np

from smdp_jax.base.argument_checks import not_none
from smdp_jax.base.errors import InputError, warn
from smdp_jax.base.host_types import IntArray
from smdp_jax.base.pytrees import is_traced
from smdp_jax.base.types import Array, Numeric, SomeArray
from smdp_jax.core.policy import PolicyLike
from smdp_jax.exact.double_precision import stop_traced_gradient
from smdp_jax.exact.finite_model import FiniteSMDP
from smdp_jax.exact.finite_solvers import evaluate_finite, search_memoryless, solve_finite
from smdp_jax.exact.from_events import state_index_of, tabulate_policy
from smdp_jax.exact.hidden_states import FullModel, full_model, indistinguishable_states
from smdp_jax.exact.solutions import ExactEvaluation, ExactNumber, ExactSolution, LongRunStatistics
from smdp_jax.processes.phase_process import NO_ACTION
from smdp_jax.processes.user_process import UserProcess


def solve_process(
    process: UserProcess, discount_rate: Numeric | None, theta: Numeric | None
) -> ExactSolution:
    """`solve_exact`, for a process of events."""
    full = _full_model(process, discount_rate, theta)
    solution = solve_finite(full.model, discount_rate, theta)
    # With only one of the two functions, some learners still see the whole state.
    groups = indistinguishable_states(process)
    hides = groups is not None and bool(process.index_fn and process.features_fn)
    if full.fits or hides:
        by_visible = not_none(groups) if hides else np.arange(full.num_visible)
        informed = solution
        solution = _solve_memoryless(full, by_visible, informed.policy, discount_rate, theta)
        solution.upper_bound = _objective(full.model, informed, discount_rate)
        if hides:
            _warn_of_gap(_objective(full.model, solution, discount_rate), solution.upper_bound)

    actions = solution.policy[full.representatives]
    if groups is not None and not hides:
        _warn_if_actions_differ(process, groups, actions)
    solution.policy = process.actions.decode(cast(Array, actions))
    solution.values = solution.values[full.representatives]
    solution.states, solution.clock_fits = state_index_of(process).graph.states, full.fits
    return solution


def _solve_memoryless(
    full: FullModel,
    group_of_visible: IntArray,
    informed: SomeArray,
    discount_rate: Numeric | None,
    theta: Numeric | None,
) -> ExactSolution:
    """The best policy found that takes one action in each group of the user's states."""
    groups = np.where(full.held == NO_ACTION, np.append(group_of_visible, -1)[full.visible], -1)
    policy = search_memoryless(full.model, groups, informed, discount_rate, theta)
    result = _without_variances(full, evaluate_finite(full.model, policy, discount_rate, theta))
    statistics = LongRunStatistics(result.gain, result.variance, result.score)
    return ExactSolution(policy, result.values, result.converged, lambda: statistics)


def evaluate_process(
    process: UserProcess, policy: PolicyLike, discount_rate: Numeric | None, theta: Numeric | None
) -> ExactEvaluation:
    """`evaluate_exact`, for a process of events."""
    full = _full_model(process, discount_rate, theta)
    table = full.expand_policy(tabulate_policy(process, policy))
    result = _without_variances(full, evaluate_finite(full.model, table, discount_rate, theta))
    return result._replace(
        values=result.values[full.representatives],
        stationary=full.share_of_decisions(result.stationary),
    ).with_clock_fits(full.fits)


def _full_model(
    process: UserProcess, discount_rate: Numeric | None, theta: Numeric | None
) -> FullModel:
    if process.has_clocks_with_memory and (is_traced(theta) or np.any(np.asarray(theta))):
        raise InputError(
            "theta cannot be used with clocks that have memory: it penalises the variance of one "
            "step, which the model splits into phases"
        )
    return full_model(process, is_discounted=discount_rate is not None)


def _without_variances(full: FullModel, result: ExactEvaluation) -> ExactEvaluation:
    """The variances of a model with phases are those of its own steps, and not of the user's."""
    if not full.fits:
        return result
    nan = np.nan * stop_traced_gradient(result.variance)
    return result._replace(variance=nan, method2_variance=nan)


def _objective(model: FiniteSMDP, solution: ExactSolution, rate: Numeric | None) -> ExactNumber:
    if rate is None and model.terminal is None:
        return solution.score
    starts = np.flatnonzero(not_none(model.start))  # another state's total may be infinite
    return cast(ExactNumber, not_none(model.start)[starts] @ solution.values[starts])


def _warn_of_gap(found: ExactNumber, bound: ExactNumber) -> None:
    if not is_traced((found, bound)) and not np.isclose(found, bound, rtol=1e-6, atol=0):
        warn(
            f"index and features hide a part of the state, so this is the best policy found that "
            f"acts on them alone. It earns {found:.6g}, and one that saw the whole state would "
            f"earn {bound:.6g}"
        )


def _warn_if_actions_differ(process: UserProcess, groups: IntArray, actions: SomeArray) -> None:
    if is_traced(actions) or len(np.unique([groups, actions], axis=1).T) == groups.max() + 1:
        return
    given, other = ("index", "features") if process.index_fn else ("features", "index")
    warn(
        f"this policy acts differently in states that have the same {given}, so a learner that "
        f"sees no more may earn less. If the rest of the state is hidden, give {other} too"
    )
