"""A policy's figures as JAX expressions around two linear solves, for JAX to differentiate.

The solves run on the host. The unknown x of a chain's equations holds the gain in x[0] and the
relative values in x[1:], that of state 0 being 0. With terminal states it is the values themselves.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from smdp_jax.base.errors import RunError
from smdp_jax.exact.double_precision import call_in_float64, split_traced
from smdp_jax.exact.episode_totals import Episodes, values_until
from smdp_jax.exact.finite_model import FiniteSMDP, discounting, mean_reward, mean_square
from smdp_jax.exact.matrix_model import Tables
from smdp_jax.exact.policy_chain import PolicyChain
from smdp_jax.exact.solutions import ExactEvaluation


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
        return (values * weights).sum(axis=0)

    if model.terminal is None:
        first = jnp.zeros(model.num_states).at[0].set(1)
        flow = _solve(model, weights, None, first, transposed=True)
    else:
        failure = np.ones(model.num_states, dtype=bool), np.True_
        closed, stuck = call_in_float64(_closed_states, failure, *_held((model, weights)))
        flow = _solve_until(model, weights, None, closed, model.start, transposed=True)
        flow = jnp.where(closed, 0, flow) * jnp.where(stuck, jnp.nan, 1)
    stationary = flow / flow.sum()
    times = mean(model.expect(model.times))
    reward, time = stationary @ mean(mean_reward(model)), stationary @ times
    gain = reward / time
    penalty = mean(mean_square(model, reward))
    variance = stationary @ penalty / time
    paced = stationary @ mean(mean_square(model, pace=gain)) / time

    worth = mean(mean_reward(model, rate)) - (0 if theta is None else theta * penalty)
    if model.terminal is not None:
        ended = closed if rate is None else model.terminal > 0
        values = _solve_until(model, weights, rate, ended, jnp.where(ended, 0, worth))
    else:
        solution = _solve(model, weights, rate, worth)
        relative = solution.at[0].set(0)
        level = -stationary @ (times * relative) / time if rate is None else solution[0] / rate
        values = relative + level
    score = gain if theta is None else gain - theta * variance
    return ExactEvaluation(gain, variance, paced, score, values, stationary, jnp.bool_(True))


def _solve(
    model: FiniteSMDP, weights: Any, rate: Any, target: Any, transposed: bool = False
) -> Any:
    """x with (I − D) h + g τ = target, or the solution of the transposed equations."""
    fall, time = _operator(model, weights, rate)

    def equations(solution: jax.Array) -> jax.Array:
        return fall(solution.at[0].set(0)) + time * solution[0]

    solvers = _solve_forward, _solve_backward
    return _linear_solve(equations, target, solvers, (model, weights, rate), transposed)


def _solve_until(
    model: FiniteSMDP, weights: Any, rate: Any, ended: Any, target: Any, transposed: bool = False
) -> Any:
    """v with (I − D) v = target, where D has no step from or to the `ended` states."""
    fall = _operator(model, weights, rate)[0]

    def equations(values: jax.Array) -> jax.Array:
        return jnp.where(ended, values, fall(jnp.where(ended, 0, values)))

    solvers = _values_until, _visits_until
    return _linear_solve(equations, target, solvers, (model, weights, rate, ended), transposed)


def _operator(model: FiniteSMDP, weights: Any, rate: Any) -> tuple[Callable[[Any], Any], Any]:
    """The function I − D, which takes differences first, and the [S] times τ."""
    moves, times = model.probabilities, model.times
    if rate is not None:
        factors, times = discounting(model, times, rate)
        moves = moves * model.by_transition(factors)
    time = (model.expect(times) * weights).sum(axis=0)

    def fall(values: jax.Array) -> jax.Array:
        here = model.by_transition(jnp.broadcast_to(values, weights.shape))
        falls = (model.row_sums(moves * (here - model.at_successor(values))) * weights).sum(axis=0)
        return falls if rate is None else falls + rate * time * values

    return fall, time


def _linear_solve(
    equations: Callable[[Any], Any], target: Any, solvers: Any, arguments: Any, transposed: bool
) -> Any:
    """Solve by the host's pair of `solvers`, of which the second takes the transposed equations."""
    fixed, target = _held(arguments), jnp.asarray(target, dtype=float)

    def solver(function: Any) -> Any:
        failure = np.full(target.shape, np.nan)
        return lambda _, b: jnp.asarray(call_in_float64(function, failure, *fixed, b))

    forward, backward = map(solver, solvers)
    if not transposed:
        return jax.lax.custom_linear_solve(equations, target, forward, backward)
    transpose = jax.linear_transpose(equations, jax.ShapeDtypeStruct(target.shape, target.dtype))
    return jax.lax.custom_linear_solve(lambda y: transpose(y)[0], target, backward, forward)


def _held(arguments: Any) -> Any:
    """The arguments of a host call, out of reach of derivatives, which come from the equations."""
    traced, join = split_traced(arguments)
    return join(jax.lax.stop_gradient(traced))


def _closed_states(model: FiniteSMDP, weights: np.ndarray) -> tuple[np.ndarray, Any]:
    """The states of the policy's closed classes, and whether an episode may never end."""
    episodes = Episodes(model, *_tables(model, weights, None))
    return episodes.classes >= 0, episodes.stuck.any()


def _values_until(model: FiniteSMDP, weights: Any, rate: Any, ended: Any, target: Any) -> Any:
    return np.where(ended, target, values_until(*_tables(model, weights, rate), target, ended))


def _visits_until(model: FiniteSMDP, weights: Any, rate: Any, ended: Any, target: Any) -> Any:
    (tables, policy), visits = _tables(model, weights, rate), target.copy()
    if not ended.all():
        visits[~ended] = tables.until(ended).chain(policy[:, ~ended]).visits(target[~ended])
    return visits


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


def _chain(model: FiniteSMDP, weights: np.ndarray, rate: Any) -> PolicyChain:
    tables, policy = _tables(model, weights, rate)
    return tables.chain(policy)


def _tables(model: FiniteSMDP, weights: np.ndarray, rate: Any) -> tuple[Tables, np.ndarray]:
    if not np.isfinite(weights).all() or not np.isfinite(model.probabilities).all():
        raise RunError("the model or the policy holds NaN")
    return Tables.of(model.normalised(), float(rate or 0)), weights / weights.sum(axis=0)
