"""Solving a process of events: with matrices if it is small, and from its events if it is large.

The finite model of a process may have more states than the user sees: see `hidden_states`.
"""

import dataclasses
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, TypeVar, cast

import jax
import numpy as np

from smdp_jax.base.argument_checks import check_number, not_none
from smdp_jax.base.errors import InputError, RunError, warn
from smdp_jax.base.host_types import IntArray
from smdp_jax.base.products import matmul
from smdp_jax.base.progress import StatusLine
from smdp_jax.base.pytrees import array_namespace, is_traced
from smdp_jax.base.types import Array, Numeric, PyTree, SomeArray
from smdp_jax.core.constraints import read_constraints
from smdp_jax.core.policy import PolicyLike
from smdp_jax.exact.double_precision import stop_traced_gradient
from smdp_jax.exact.finite_model import FiniteSMDP
from smdp_jax.exact.finite_solvers import (
    evaluate_finite,
    search_memoryless,
    solve_finite,
    solve_finite_constrained,
)
from smdp_jax.exact.from_events import matrices_fit
from smdp_jax.exact.hidden_states import FullModel, full_model, indistinguishable_states
from smdp_jax.exact.solutions import ExactEvaluation, ExactNumber, ExactSolution, known
from smdp_jax.exact.state_tables import policy_in_batches, tabulate_policy
from smdp_jax.exact.states import batches
from smdp_jax.exact.states.listing import StateList, listing_of
from smdp_jax.processes.phase_process import NO_ACTION
from smdp_jax.processes.user_process import UserProcess

if TYPE_CHECKING:
    from smdp_jax.exact.large.solvers import LargeSolver  # which loads SciPy

T = TypeVar("T")

# A process with more states than this, or more events over all its actions, counts as large.
MAX_SMALL_STATES, MAX_SMALL_EVENTS = 20_000, 5_000_000
# Where at most so many states share each value of one number, the matrices have a narrow band.
_NARROW = 8


def solve_process(
    process: UserProcess,
    discount_rate: Numeric | None,
    theta: Numeric | None,
    constraints: Mapping[str, Numeric] | None,
    status: StatusLine,
) -> ExactSolution:
    """`solve_exact`, for a process of events."""
    limits = constraints and read_constraints(constraints, process.amount_names)
    listed = listing_of(process, status).states
    groups = indistinguishable_states(process)
    # With only one of the two functions, some learners still see the whole state.
    hides = groups is not None and bool(process.index_fn and process.features_fn)
    if limits and (hides or process.has_clocks_with_memory):
        raise InputError(
            "the exact optimum under constraints needs a policy that sees the whole state, and "
            "clocks or index and features hide a part of it: give the constraints to train"
        )

    def from_events(solver: "LargeSolver") -> ExactSolution:
        return solver.solve_within(cast(dict[str, float], limits)) if limits else solver.solve()

    def with_matrices() -> ExactSolution:
        full = _full_model(process, discount_rate, theta)
        if limits:
            return _in_users_states(full, solve_finite_constrained(full.model, limits))
        solution = solve_finite(full.model, discount_rate, theta)
        if full.fits or hides:
            by_visible = not_none(groups) if hides else np.arange(full.num_visible)
            solution = _solve_memoryless(full, by_visible, solution, discount_rate, theta, hides)
        return _in_users_states(full, solution)

    needs_matrices = hides or is_traced(limits)
    method = None if needs_matrices else from_events
    solution = _by_size(process, discount_rate, theta, status, method, with_matrices)
    if not limits:
        if groups is not None and not hides:
            _warn_if_actions_differ(process, groups, solution.policy)
        solution.policy = process.actions.decode(cast(Array, solution.policy))
    solution.states = listed.states
    if listed.has_end:
        _warn_of_random_start(listed, solution.values)
    return solution


def evaluate_process(
    process: UserProcess,
    policy: PolicyLike,
    discount_rate: Numeric | None,
    theta: Numeric | None,
    status: StatusLine,
) -> ExactEvaluation:
    """`evaluate_exact`, for a process of events."""
    listed = listing_of(process, status).states

    def from_events(solver: "LargeSolver") -> ExactEvaluation:
        from smdp_jax.exact.large.solvers import choices_of

        return solver.evaluate(choices_of(policy_in_batches(process, policy)))

    def with_matrices() -> ExactEvaluation:
        full = _full_model(process, discount_rate, theta)
        table = full.expand_policy(tabulate_policy(process, policy))
        result = _without_variances(full, evaluate_finite(full.model, table, discount_rate, theta))
        return result.updated(
            values=result.values[full.representatives],
            stationary=full.share_of_decisions(result.stationary),
            clock_fits=full.fits,
        )

    result = _by_size(process, discount_rate, theta, status, from_events, with_matrices)
    if listed.has_end:
        _warn_of_random_start(listed, result.values)
    return result


def _by_size(
    process: UserProcess,
    discount_rate: Numeric | None,
    theta: Numeric | None,
    status: StatusLine,
    from_events: Callable[["LargeSolver"], T] | None,
    with_matrices: Callable[[], T],
) -> T:
    """Use the method that suits the model. Matrices also settle what an iteration cannot."""
    listing = listing_of(process)
    is_plain = not (process.has_clocks_with_memory or is_traced(theta) or np.any(np.asarray(theta)))
    if not (from_events and is_plain and _is_large(listing.states)):
        return with_matrices()
    if (
        _has_traced_numbers(process, listing.states, discount_rate)
        or np.size(np.asarray(discount_rate)) > 1
    ):
        return with_matrices()
    from smdp_jax.exact.large.solvers import LargeSolver

    check_number("discount_rate", discount_rate, positive=True)
    try:
        return from_events(LargeSolver(listing, float(discount_rate or 0), status))
    except batches.TracedNumbers:
        pass
    except RunError:
        if not matrices_fit(listing.states):
            raise
    status.show(f"solving {listing.states.num_states:,} states with their matrices")
    return with_matrices()


def _is_large(listed: StateList) -> bool:
    size = listed.num_states
    if size <= MAX_SMALL_STATES and size * listed.shapes.events_per_state <= MAX_SMALL_EVENTS:
        return False
    # The values along one long queue lose their digits in an iteration, and not in an elimination.
    first = batches.columns(listed.narrow)[0]
    is_banded = _NARROW * (1 + np.count_nonzero(first[1:] != first[:-1])) >= size
    return not (is_banded and listed.shapes.num_events <= _NARROW and matrices_fit(listed))


def _has_traced_numbers(process: UserProcess, listed: StateList, others: PyTree) -> bool:
    """Whether any are among the process's leaves, or the values that its events close over."""
    events = jax.make_jaxpr(process.successors)(listed.shapes.state, np.int32(0))
    return is_traced((process, events.consts, others))


def _in_users_states(full: FullModel, solution: ExactSolution) -> ExactSolution:
    rows = full.representatives
    values = known(solution.values[rows])
    return dataclasses.replace(
        solution, policy=solution.policy[rows], late_values=values, clock_fits=full.fits
    )


def _solve_memoryless(
    full: FullModel,
    group_of_visible: IntArray,
    informed: ExactSolution,
    discount_rate: Numeric | None,
    theta: Numeric | None,
    warns_of_gap: bool,
) -> ExactSolution:
    """The best policy found that takes one action in each group of the user's states."""
    groups = np.where(full.held == NO_ACTION, np.append(group_of_visible, -1)[full.visible], -1)
    policy = search_memoryless(full.model, groups, informed.policy, discount_rate, theta)
    result = _without_variances(full, evaluate_finite(full.model, policy, discount_rate, theta))
    found, bound = (_objective(full.model, x, discount_rate) for x in (result, informed))
    if warns_of_gap:
        _warn_of_gap(found, bound)
    gap = stop_traced_gradient(array_namespace(bound, found).abs(bound - found))
    error_bound = known(gap + informed.error_bound)
    solution = ExactSolution.from_evaluation(policy, result.converged, known(result), error_bound)
    return dataclasses.replace(solution, upper_bound=bound)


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
    return result.updated(variance=nan, method2_variance=nan)


def _objective(
    model: FiniteSMDP, solution: ExactSolution | ExactEvaluation, rate: Numeric | None
) -> ExactNumber:
    if rate is None and model.terminal is None:
        return solution.score
    starts = np.flatnonzero(not_none(model.start))  # another state's total may be infinite
    return cast(ExactNumber, matmul(not_none(model.start)[starts], solution.values[starts]))


def _warn_of_gap(found: ExactNumber, bound: ExactNumber) -> None:
    if not is_traced((found, bound)) and not np.isclose(found, bound, rtol=1e-6, atol=0):
        warn(
            f"index and features hide a part of the state, so this is the best policy found that "
            f"acts on them alone. It earns {found:.6g}, and one that saw the whole state would "
            f"earn {bound:.6g}"
        )


def _warn_if_actions_differ(process: UserProcess, groups: IntArray, actions: SomeArray) -> None:
    if is_traced(actions) or _is_constant_in_groups(groups, actions):
        return
    given, other = ("index", "features") if process.index_fn else ("features", "index")
    warn(
        f"this policy acts differently in states that have the same {given}, so a learner that "
        f"sees no more may earn less. If the rest of the state is hidden, give {other} too"
    )


def _warn_of_random_start(listed: StateList, values: SomeArray) -> None:
    draws, weights = listed.start.draws, listed.start_probabilities
    if not draws:
        return
    precision = ""
    if not is_traced(values):
        weights, values = weights[weights > 0], values[weights > 0]
        with np.errstate(invalid="ignore"):  # a total may be infinite
            mean = weights @ values
            error = np.sqrt(weights @ (values - mean) ** 2 / draws)
        precision = f" The mean value of the start is {mean:.6g} ± {error:.2g}."
    warn(
        f"init is random, so its probabilities are estimated from {draws:,} draws. The gain and "
        f"the other long-run statistics are then estimates, though the values are exact."
        f"{precision} For an exact answer, start in one state whose events make the draw, "
        "in a time of 0"
    )


def _is_constant_in_groups(groups: IntArray, values: SomeArray) -> bool:
    of_group = np.zeros(len(groups), values.dtype)
    of_group[groups] = values
    return np.array_equal(of_group[groups], values)
