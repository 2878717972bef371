"""A policy's figures as JAX expressions around two linear solves, for JAX to differentiate.

The solves run on the host. The unknown x of a chain's equations holds the gain in x[0] and the
relative values in x[1:], that of state 0 being 0.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from smdp_jax.core.errors import RunError
from smdp_jax.finite.chain import Chain
from smdp_jax.finite.host import on_host, split_traced
from smdp_jax.finite.model import FiniteSMDP
from smdp_jax.finite.results import ExactEvaluation
from smdp_jax.finite.tables import Tables


def differentiable_figures(
    model: FiniteSMDP, policy: Any, rate: Any, theta: Any
) -> ExactEvaluation:
    """As `evaluate_exact`, but with no checks, and in JAX's precision between the solves."""
    if policy.ndim == 1:
        policy = jax.nn.one_hot(jnp.asarray(policy).astype(int), model.num_actions)
    weights = (policy * model.allowed).T
    weights = weights / weights.sum(axis=0)
    model = model.normalised()

    def mean(values: Any) -> Any:
        return (model.expect(values) * weights).sum(axis=0)

    flow = _solve(model, weights, None, jnp.zeros(model.num_states).at[0].set(1), transposed=True)
    stationary = flow / flow.sum()
    reward, time = stationary @ mean(model.rewards), stationary @ mean(model.times)
    gain = reward / time
    penalty = mean((model.rewards - reward) ** 2)
    variance = stationary @ penalty / time
    rewards, times = model.aligned(model.rewards, model.times)
    paced = stationary @ mean((rewards - gain * times) ** 2) / time

    worth = mean(model.rewards) if theta is None else mean(model.rewards) - theta * penalty
    solution = _solve(model, weights, rate, worth)
    relative = solution.at[0].set(0)
    if rate is None:
        values = relative - stationary @ (mean(model.times) * relative) / time
    else:
        values = relative + solution[0] / rate
    score = gain if theta is None else gain - theta * variance
    return ExactEvaluation(gain, variance, paced, score, values, stationary, jnp.bool_(True))


def _solve(
    model: FiniteSMDP, weights: Any, rate: Any, target: Any, transposed: bool = False
) -> Any:
    """x with (I − D) h + g τ = target, or the solution of the transposed equations."""
    moves, times = model.probabilities, model.times
    if rate is not None:
        moves = moves * model.by_transition(jnp.exp(-rate * times))
        times = -jnp.expm1(-rate * times) / rate
    time = (model.expect(times) * weights).sum(axis=0)

    def equations(solution: jax.Array) -> jax.Array:
        relative = solution.at[0].set(0)
        here = model.by_transition(jnp.broadcast_to(relative, weights.shape))
        falls = (model.row_sums(moves * (here - model.at_successor(relative))) * weights).sum(
            axis=0
        )
        return falls + time * (solution[0] if rate is None else solution[0] + rate * relative)

    traced, join = split_traced((model, weights, rate))
    fixed = join(jax.lax.stop_gradient(traced))  # derivatives come from `equations` alone

    def solver(function: Any) -> Any:
        failure = np.full(model.num_states, np.nan)
        return lambda _, b: jnp.asarray(on_host(function, failure, *fixed, b))

    target = jnp.asarray(target, dtype=float)
    solvers = solver(_solve_forward), solver(_solve_backward)
    if not transposed:
        return jax.lax.custom_linear_solve(equations, target, *solvers)
    transpose = jax.linear_transpose(equations, jax.ShapeDtypeStruct(target.shape, target.dtype))
    return jax.lax.custom_linear_solve(lambda y: transpose(y)[0], target, *reversed(solvers))


def _solve_forward(model: FiniteSMDP, weights: Any, rate: Any, target: np.ndarray) -> np.ndarray:
    if not target.any():
        return target
    chain = _chain(model, weights, rate)
    if not rate and chain.has_several_classes():
        raise RunError("the long run has no derivative where the policy has several closed classes")
    gains, relative = chain.solve(target)
    return np.append(gains[0] + chain.rate * relative[0], relative[1:] - relative[0])


def _solve_backward(model: FiniteSMDP, weights: Any, rate: Any, target: np.ndarray) -> np.ndarray:
    if not target.any():
        return target
    chain = _chain(model, weights, rate)
    if not rate and chain.has_several_classes():
        if target[1:].any():
            return np.full(len(target), np.nan)
        # Any stationary flow will do here, and keeps NaN out of the discounted values' gradient.
        shares = chain.stationary()[0]
        return shares * target[0] / (shares @ chain.time)
    inflow = np.append(chain.rate * target[0] - target[1:].sum(), target[1:])
    return chain.solve_transposed(inflow, target[0])


def _chain(model: FiniteSMDP, weights: np.ndarray, rate: Any) -> Chain:
    if not np.isfinite(weights).all() or not np.isfinite(model.probabilities).all():
        raise RunError("the model or the policy holds NaN")
    return Tables.of(model.normalised(), float(rate or 0)).chain(weights / weights.sum(axis=0))
