"""The derivatives of a policy's exact evaluation, by the implicit function theorem.

Every result is a simple expression in the solutions of two linear systems: the stationary
distribution and the values. If A x = b, then A dx = db − dA x, so a derivative takes one more solve
with the same matrix. Here A is written in JAX, for JAX to differentiate, and the solves are left to
the host through `lax.custom_linear_solve`.

In a model with no terminal states, the system is the Poisson equation of `chain_equations`,

    (I − D) h + g τ = r,    h[0] = 0,

whose unknown x holds g in x[0] and h in x[1:]. With terminal states it is (I − D) v = r, over the
states that have not ended.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from smdp_jax.base.errors import RunError
from smdp_jax.base.host_types import BoolArray, FloatArray
from smdp_jax.base.products import matmul
from smdp_jax.base.types import Array, PyTree, SomeArray
from smdp_jax.exact.double_precision import call_in_float64, stop_traced_gradient
from smdp_jax.exact.episode_totals import EpisodicChain, values_until
from smdp_jax.exact.finite_model import FiniteSMDP, by_transition
from smdp_jax.exact.matrix_model import MatrixModel
from smdp_jax.exact.policy_chain import PolicyChain
from smdp_jax.exact.solutions import ExactEvaluation


class _ControlledModel(NamedTuple):
    """All that fixes the matrix D and the durations τ."""

    model: FiniteSMDP
    policy: SomeArray  # [A, S] probabilities
    discount_rate: SomeArray | None = None  # []


def evaluate_differentiably(
    model: FiniteSMDP, policy: SomeArray, discount_rate: SomeArray | None, theta: SomeArray | None
) -> ExactEvaluation:
    """As `evaluate_exact`, but with no checks, and in JAX's precision between the solves."""
    if policy.ndim == 1:
        policy = jax.nn.one_hot(jnp.asarray(policy).astype(int), model.num_actions)
    weights = (policy * model.allowed).T
    weights = weights / weights.sum(axis=0)
    model = model.normalised()
    undiscounted = _ControlledModel(model, weights)
    discounted = _ControlledModel(model, weights, discount_rate)

    def under_policy(values: SomeArray) -> SomeArray:
        return (values * weights).sum(axis=0)

    if model.terminal is None:
        # The transposed system with this right side says that y = y D, and y · τ = 1.
        unit_total = jnp.zeros(model.num_states).at[0].set(1)
        flow = _solve_poisson(undiscounted, unit_total, transposed=True)
    else:
        assert model.start is not None
        closed, may_never_end = call_in_float64(
            _host_closed_states,
            stop_traced_gradient(undiscounted),
            on_failure=(np.ones(model.num_states, dtype=bool), np.True_),
        )
        flow = _solve_until(undiscounted, closed, model.start, transposed=True)
        flow = jnp.where(closed, 0, flow) * jnp.where(may_never_end, jnp.nan, 1)
    stationary = flow / flow.sum()
    times = under_policy(model.expect(model.times))
    mean_reward, mean_time = (
        matmul(stationary, under_policy(model.mean_reward())),
        matmul(stationary, times),
    )
    gain = mean_reward / mean_time
    penalty = under_policy(model.mean_square(mean_reward))
    variance = matmul(stationary, penalty) / mean_time
    method2_variance = matmul(stationary, under_policy(model.mean_square(gain=gain))) / mean_time

    reward = under_policy(model.mean_reward(discount_rate))
    reward = reward - (0 if theta is None else theta * penalty)
    if model.terminal is not None:
        ended = closed if discount_rate is None else model.terminal > 0
        values = _solve_until(discounted, ended, jnp.where(ended, 0, reward))
    else:
        solution = _solve_poisson(discounted, reward)
        relative = solution.at[0].set(0)
        if discount_rate is None:
            values = relative - matmul(stationary, times * relative) / mean_time
        else:
            values = relative + solution[0] / discount_rate
    score = gain if theta is None else gain - theta * variance
    converged = jnp.bool_(True)
    result = ExactEvaluation(gain, variance, method2_variance, score, values, stationary, converged)
    amounts = model.mean_amounts()
    return result.updated(
        averages=jax.tree.map(lambda x: matmul(stationary, under_policy(x)) / mean_time, amounts)
    )


# The equations, in JAX.


def _solve_poisson(system: _ControlledModel, target: SomeArray, transposed: bool = False) -> Array:
    """x with (I − D) h + g τ = target, or the solution of the transposed equations."""
    identity_minus_d, duration = _chain_operator(system)

    def left_side(solution: Array) -> Array:
        return identity_minus_d(solution.at[0].set(0)) + duration * solution[0]

    return _linear_solve(
        left_side, target, _host_poisson, _host_poisson_transposed, (system,), transposed
    )


def _solve_until(
    system: _ControlledModel, ended: SomeArray, target: SomeArray, transposed: bool = False
) -> Array:
    """v with (I − D) v = target, where D has no step from or to the [S] flagged states."""
    identity_minus_d, _ = _chain_operator(system)

    def left_side(values: Array) -> Array:
        return jnp.where(ended, values, identity_minus_d(jnp.where(ended, 0, values)))

    return _linear_solve(
        left_side, target, _host_values_until, _host_visits_until, (system, ended), transposed
    )


def _chain_operator(system: _ControlledModel) -> tuple[Callable[[Array], Array], SomeArray]:
    """The function v ↦ (I − D) v, and the [S] durations τ."""
    model, policy, rate = system
    weights, durations = model.probabilities, model.times
    if rate is not None:
        factors, durations = model.discounting(model.times, rate)
        weights = weights * by_transition(model.pattern, factors)
    duration = (model.expect(durations) * policy).sum(axis=0)

    def identity_minus_d(values: Array) -> Array:
        # As rows of D sum to 1 − γ τ, this is Σ D[i, j] (v[i] − v[j]) + γ τ[i] v[i]. Taking the
        # differences first keeps their digits where the values are large and alike.
        at_origin = by_transition(model.pattern, jnp.broadcast_to(values, policy.shape))
        by_pair = model.row_sums(weights * (at_origin - model.at_successor(values)))
        differences = jnp.asarray((by_pair * policy).sum(axis=0))
        return differences if rate is None else differences + rate * duration * values

    return identity_minus_d, duration


def _linear_solve(
    left_side: Callable[[Array], Array],
    target: SomeArray,
    solve: Callable[..., FloatArray],
    solve_transposed: Callable[..., FloatArray],
    arguments: tuple[PyTree, ...],
    transposed: bool,
) -> Array:
    """Solve `left_side(x) = target`, or its transpose, with derivatives from `left_side`.

    Args:
        left_side: A linear function of [S] unknowns.
        target: [S].
        solve: The host's solver, which is called as `solve(*arguments, target)`.
        solve_transposed: The same for the transposed system.
        arguments: What the host needs to set the system up.
        transposed: Whether the transposed system is the one to solve.
    """
    constants, right_side = stop_traced_gradient(arguments), jnp.asarray(target, dtype=float)

    def call_solver(solver: Callable[..., FloatArray], _: object, b: Array) -> Array:
        failure = np.full(right_side.shape, np.nan)
        return jnp.asarray(call_in_float64(solver, *constants, b, on_failure=failure))

    forward = functools.partial(call_solver, solve)
    backward = functools.partial(call_solver, solve_transposed)
    if not transposed:
        return jax.lax.custom_linear_solve(left_side, right_side, forward, backward)
    like = jax.ShapeDtypeStruct(right_side.shape, right_side.dtype)
    transpose = jax.linear_transpose(left_side, like)
    return jax.lax.custom_linear_solve(lambda y: transpose(y)[0], right_side, backward, forward)


# Their solvers, on the host.


def _host_poisson(system: _ControlledModel, target: FloatArray) -> FloatArray:
    if not target.any():
        return target
    chain = _host_chain(system)
    if not chain.discount_rate and chain.has_several_classes():
        raise RunError("the long run has no derivative where the policy has several closed classes")
    gains, relative = chain.solve(target)
    # Taking a constant c off h adds γ c to g.
    return np.append(gains[0] + chain.discount_rate * relative[0], relative[1:] - relative[0])


def _host_poisson_transposed(system: _ControlledModel, target: FloatArray) -> FloatArray:
    if not target.any():
        return target
    chain = _host_chain(system)
    total, later_inflow = target[0], target[1:]
    if not chain.discount_rate and chain.has_several_classes():
        if later_inflow.any():
            return np.full(len(target), np.nan)
        # Any stationary flow will do here, and keeps NaN out of the discounted values' gradient.
        shares = chain.stationary().shares
        return shares * total / (shares @ chain.duration)
    # The inflow to state 0 is whatever balances the loss to the discount.
    inflow = np.append(chain.discount_rate * total - later_inflow.sum(), later_inflow)
    return chain.solve_transposed(inflow, total)


def _host_values_until(
    system: _ControlledModel, ended: BoolArray, target: FloatArray
) -> FloatArray:
    matrices, policy = _host_matrices(system)
    return np.where(ended, target, values_until(matrices, policy, target, ended))


def _host_visits_until(
    system: _ControlledModel, ended: BoolArray, target: FloatArray
) -> FloatArray:
    matrices, policy = _host_matrices(system)
    visits = target.copy()
    if not ended.all():
        visits[~ended] = matrices.until(ended).chain(policy[:, ~ended]).visits(target[~ended])
    return visits


def _host_closed_states(system: _ControlledModel) -> tuple[BoolArray, np.bool_]:
    """[S] flags of the policy's closed classes, and whether an episode may never end."""
    episodes = EpisodicChain(system.model, *_host_matrices(system))
    return episodes.classes >= 0, episodes.trapping.any()


def _host_chain(system: _ControlledModel) -> PolicyChain:
    matrices, policy = _host_matrices(system)
    return matrices.chain(policy)


def _host_matrices(system: _ControlledModel) -> tuple[MatrixModel, FloatArray]:
    """The matrices and the [A, S] policy, with single precision's rounding divided out."""
    model, policy = system.model, np.asarray(system.policy)
    if not np.isfinite(policy).all() or not np.isfinite(model.probabilities).all():
        raise RunError("the model or the policy holds NaN")
    matrices = MatrixModel.from_smdp(model.normalised(), float(system.discount_rate or 0))
    return matrices, policy / policy.sum(axis=0)
