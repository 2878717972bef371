"""Howard's policy iteration, for a discount, a sure end, or states that all reach each other.

It solves the optimality equation of `matrix_model` by repeating two steps:

    evaluate    h = r_π − g τ_π + D_π h                    for the gain g and relative values h
    improve     π ← argmax_a [r_a − g τ_a + D_a h − h]     wherever that advantage is positive

Stopping rule: a policy is returned only if no action has an advantage of more than ε, counting
the rounding that the advantage may hold. ε is 10⁻⁸ of the scale of a step's reward. No other policy
can then earn more than ε extra for each step that it takes. So the gain is within ε / (mean time of
a step) of the best, a discounted value within ε / (γ min τ), and a total within ε times the best
policy's expected steps. If this cannot be shown, the result is a `RunError`.

The rest of the module only saves iterations, each of which costs a linear solve. Cheap sweeps
choose the first policy, and two kinds of jump hasten progress along long chains of states.

References:
    Howard (1960), Dynamic Programming and Markov Processes.
    Puterman (1994), Markov Decision Processes, chapters 6, 8 and 11.
"""

import dataclasses
from typing import NamedTuple

import numpy as np
from scipy import sparse

from smdp_jax.base.errors import RunError
from smdp_jax.base.host_types import BoolArray, FloatArray, IntArray
from smdp_jax.exact.connectivity import can_reach, route_to_goal, support_graph
from smdp_jax.exact.error_bounds import OPTIMALITY_TOLERANCE
from smdp_jax.exact.matrix_model import EQUALITY_TOLERANCE, MatrixModel, under_policy
from smdp_jax.exact.model_checks import check_no_overflow
from smdp_jax.exact.policy_chain import PolicyChain

MAX_ITERATIONS = 500  # a backstop: policy iteration commonly ends within a few tens
# What rounding may add to a sum, as a share of its terms: about 20 units in the last place.
_ROUNDING = 4e-15
# An action must be this much better to replace another, as a share of a typical reward.
_MIN_IMPROVEMENT = 1e-12
# The discounts for each step by which an undiscounted problem is approached, if it fails directly.
_VANISHING_DISCOUNTS = (1e-3, 1e-6, 1e-9)

# The rest are tuning constants. They trade cheap sweeps against linear solves, and so change the
# time taken and not the guarantee.
_DISCOUNTED_START_ROUNDS = 30
_FAST_CONTRACTION = 0.1  # if a backup shrinks the span of the changes this much, it is used alone
_SWEEPS_PER_LOG_SETTLED = 1.5  # see `_start_discounted`
_UNDISCOUNTED_START_STATES = 10_000  # in a smaller model, exact evaluations are cheap enough
_UNDISCOUNTED_START_ROUNDS = 60
_SWEEPS_PER_ROUND = 100
_STABLE_ROUNDS = 3  # without a change of policy, after which the sweeps stop
_MAX_MOVE_PROBABILITY = 0.95  # below 1, so that the model with equal times is aperiodic
_JUMP_PERIOD = 8  # iterations between two shortcuts, and before the first look ahead
_SHORTCUT_PHASE = 6  # the iteration of each period in which a shortcut is tried
_SHORTCUT_GOAL_WIDTH = 8  # typical rewards below the highest value, within which a state is a goal


class Optimum(NamedTuple):
    """A policy that has met the stopping rule."""

    policy: IntArray  # [S]
    gain: float  # with a discount, the values are gain / γ + relative
    relative: FloatArray  # [S]
    chain: PolicyChain
    tied: BoolArray  # [A, S] the actions that are as good as the policy's


class _Start(NamedTuple):
    policy: IntArray  # [S]
    relative: FloatArray | None = None  # [S] an estimate of its relative values


class _Advantages(NamedTuple):
    values: FloatArray  # [A, S] over the policy's own action, and −∞ for a forbidden one
    rounding: FloatArray  # [] or [S] how much of them may be rounding


def policy_iteration(
    model: MatrixModel, reward: FloatArray, start: IntArray | None = None
) -> Optimum:
    """Find the best policy.

    Args:
        model: It has a discount or an end, or else its states can all reach each other.
        reward: [A, S] the mean reward of a step.
        start: [S] the first policy. If the model `must_end`, it is needed, and must surely end.

    Raises:
        RunError: If no policy can be shown to be the best.
    """
    policy, guess = _choose_start(model, reward) if start is None else _Start(start)
    try:
        return _iterate(model, reward, policy, guess)
    except RunError:
        if model.discount_rate and not model.must_end:
            raise
    # A poor policy can shut the process in for so long that its values lose all their digits. A
    # discount bounds them, and as it vanishes its best policy comes near the one sought.
    for loss in _VANISHING_DISCOUNTS:
        discounted = _iterate(_with_discount(model, loss), reward, policy)
        policy = _keep_ending(model, discounted.policy, policy)
    return _iterate(model, reward, policy)


def _iterate(
    model: MatrixModel, reward: FloatArray, policy: IntArray, guess: FloatArray | None = None
) -> Optimum:
    """Evaluate and improve until the stopping rule is met, from a guess of the relative values."""
    seen: set[int] = set()
    highest_gain = -np.inf
    for iteration in range(MAX_ITERATIONS):
        # In exact arithmetic no policy comes twice, so a repeat means that rounding is deciding.
        repeated = hash(policy.tobytes()) in seen
        seen.add(hash(policy.tobytes()))

        # Evaluate.
        chain, earned = model.chain(policy), under_policy(reward, policy)
        gains, relative = chain.solve(earned, guess)
        check_no_overflow(gains, relative)
        if np.ptp(gains):
            rerouted = _route_to_best_class(model, chain, policy, gains, earned)
            if rerouted is not None:
                if repeated:
                    break
                policy = rerouted
                continue
        if not model.discount_rate and chain.has_several_classes():
            # Left free, each class's level would shift from one policy to the next, and cycle.
            relative = chain.centre(relative)
        gain, guess = gains.max(), relative
        typical = _typical_reward(earned, gain, chain)
        tolerance = OPTIMALITY_TOLERANCE * (typical + abs(earned).mean())
        if not model.discount_rate and gain < highest_gain - tolerance / chain.duration.mean():
            break  # only lost digits can make the gain fall
        highest_gain = max(highest_gain, gain)

        # Stop, if no action is better.
        advantage, rounding = _advantages(model, chain, reward, policy, gain, relative, typical)
        improvable = advantage.max(axis=0) > rounding + _MIN_IMPROVEMENT * typical
        if repeated or not improvable.any():
            tied = advantage >= -rounding - EQUALITY_TOLERANCE * typical
            advantage[policy, np.arange(len(policy))] = -np.inf
            if (advantage.max(axis=0) + rounding).max() <= tolerance:
                return Optimum(policy, gain, relative, chain, tied)
            break

        # Improve. Along a long chain an improvement may travel only one state an iteration, so a
        # run that goes on for long also tries to jump ahead.
        policy = _keep_ending(model, np.where(improvable, _greedy(advantage), policy), policy)
        if iteration % _JUMP_PERIOD == _SHORTCUT_PHASE:
            goal = relative >= relative.max() - _SHORTCUT_GOAL_WIDTH * typical
            policy = _keep_ending(model, _try_shortcut(model, reward, policy, goal), policy)
        elif iteration >= _JUMP_PERIOD and iteration % 2:
            improved = _look_ahead(model, advantage, policy, sweeps=2 ** (iteration // 2))
            policy = _keep_ending(model, improved, policy)
    raise RunError(
        "policy iteration did not converge: some states are left so rarely that double precision "
        "cannot rank their actions. A larger discount_rate makes it easier"
    )


def _typical_reward(earned: FloatArray, gain: float, chain: PolicyChain) -> float:
    """The size of the terms r and g τ in a step, which a few huge rewards do not distort."""
    nonzero = abs(earned[earned != 0])
    return abs(gain) * chain.duration.mean() + (np.median(nonzero) if nonzero.size else 0)


def _advantages(
    model: MatrixModel,
    chain: PolicyChain,
    reward: FloatArray,
    policy: IntArray,
    gain: float,
    relative: FloatArray,
    typical: float,
) -> _Advantages:
    """How much better each action is than the policy's, given that policy's evaluation."""
    advantage = reward - gain * model.duration
    rounding = _ROUNDING * abs(relative).max()
    if rounding <= _MIN_IMPROVEMENT * typical:
        advantage += model.expected_next(relative)
    else:
        # Slow mixing makes the values so large that their last digits matter, so refine them once.
        # What they leave unexplained is a reward with the same best policy, and small values.
        drift = model.drift(relative)
        advantage += drift.change
        correction = chain.solve(under_policy(advantage, policy))
        further_drift = model.drift(correction.relative)
        advantage += further_drift.change - correction.gains * model.duration
        magnitude = drift.magnitude + further_drift.magnitude
        # Rounding matters only in the actions that could be as good as the policy's.
        error = _ROUNDING * magnitude
        contending = advantage + error >= under_policy(advantage - error, policy)
        rounding = _ROUNDING * np.where(contending & model.allowed, magnitude, 0).max(axis=0)
    advantage -= under_policy(advantage, policy)
    advantage[~model.allowed] = -np.inf
    return _Advantages(advantage, rounding)


def _greedy(action_values: FloatArray) -> IntArray:
    """[S] `argmax` of [A, S] values, which NumPy does slowly along a short first axis."""
    highest = action_values.max(axis=0)
    best = np.zeros(len(highest), dtype=np.int32)
    all_lower = np.ones(len(highest), dtype=bool)
    for row in action_values[:-1]:
        all_lower &= row < highest
        best += all_lower
    return best


def _route_to_best_class(
    model: MatrixModel, chain: PolicyChain, policy: IntArray, gains: FloatArray, earned: FloatArray
) -> IntArray | None:
    """A policy that leaves the poorer closed classes for the best, or None if all earn as much."""
    best = gains >= gains.max() - EQUALITY_TOLERANCE * chain.solve(abs(earned)).gains.max()
    if best.all():
        return None
    recurrent = chain.stationary().shares > 0
    return route_to_goal(model.matrix, model.allowed, policy, best & recurrent).policy


def _keep_ending(model: MatrixModel, policy: IntArray, earlier: IntArray) -> IntArray:
    """The policy, with the `earlier` actions wherever it must end and has no way to."""
    if not model.must_end:
        return policy
    chain = model.chain(policy)
    may_end_next = chain.duration > 0  # see `MatrixModel.until`
    return np.where(can_reach(support_graph(chain.matrix), may_end_next), policy, earlier)


def _with_discount(model: MatrixModel, loss: float) -> MatrixModel:
    """An undiscounted model, with up to this share of the future lost at each step."""
    if model.must_end:
        return dataclasses.replace(
            model,
            discount=np.full(model.duration.shape, 1 - loss),
            duration=loss + (1 - loss) * model.duration,
            must_end=False,
        )
    rate = loss / model.duration.max()
    return dataclasses.replace(model, discount=1 - rate * model.duration, discount_rate=rate)


# Choosing the first policy.


def _choose_start(model: MatrixModel, reward: FloatArray) -> _Start:
    """A good first policy: the myopic one, improved by cheap sweeps where they save time."""
    reward = np.where(model.allowed, reward, -np.inf)
    myopic = _greedy(reward)
    if model.discount_rate:
        return _start_discounted(model, reward, myopic)
    if len(myopic) > _UNDISCOUNTED_START_STATES:
        return _start_undiscounted(model, reward, myopic)
    return _Start(myopic)


def _start_discounted(model: MatrixModel, reward: FloatArray, policy: IntArray) -> _Start:
    """Modified policy iteration: a Bellman backup, and then a few sweeps of the greedy policy."""
    values = under_policy(reward, policy)
    span = np.ptp(values)
    for _ in range(_DISCOUNTED_START_ROUNDS):
        action_values = model.expected_next(values)
        action_values += reward
        earlier_policy, policy = policy, _greedy(action_values)
        backed_up = under_policy(action_values, policy)
        earlier_span, span = span, np.ptp(backed_up - values)
        values = backed_up
        changes = np.count_nonzero(policy != earlier_policy)
        if not changes:
            break
        # While the span shrinks fast, backups alone are quicker than copying out a chain to sweep.
        if span > _FAST_CONTRACTION * earlier_span:
            chain, earned = model.chain(policy), under_policy(reward, policy)
            # The fewer actions still change, the finer the values that it takes to settle them.
            for _ in range(2 + int(_SWEEPS_PER_LOG_SETTLED * np.log(len(policy) / changes))):
                values = earned + chain.step(values)
    return _Start(policy, values)


def _start_undiscounted(model: MatrixModel, reward: FloatArray, policy: IntArray) -> _Start:
    """Modified policy iteration, on an equivalent model whose steps all take the same time.

    By Schweitzer's (1971) transformation, a step of that model makes the original move with a
    probability in inverse proportion to its duration, and otherwise stays put.
    """
    duration = np.where(model.allowed, model.duration, np.inf)
    if not duration.min() or isinstance(model.matrix, np.ndarray):
        return _Start(policy)
    move_probability = _MAX_MOVE_PROBABILITY * duration.min() / duration
    values, stable_rounds = np.zeros(len(policy)), 0
    for _ in range(_UNDISCOUNTED_START_ROUNDS):
        moves = under_policy(move_probability, policy)
        moving = sparse.diags_array(moves) @ model.chain(policy).matrix
        matrix = (moving + sparse.diags_array(1 - moves)).tocsr()
        earned = moves * under_policy(reward, policy)
        for _ in range(_SWEEPS_PER_ROUND):
            values = matrix @ values + earned
        increments = move_probability * (reward + model.expected_next(values) - values)
        earlier_policy, policy = policy, _greedy(np.where(model.allowed, increments, -np.inf))
        stable_rounds = stable_rounds + 1 if np.array_equal(policy, earlier_policy) else 0
        if stable_rounds == _STABLE_ROUNDS:
            break
    return _Start(policy, values)


# Jumping ahead.


def _try_shortcut(
    model: MatrixModel, reward: FloatArray, policy: IntArray, goal: BoolArray
) -> IntArray:
    """Head straight for the [S] goal states, from wherever that does better than the policy."""
    route = route_to_goal(model.matrix, model.allowed, policy, goal)
    direct_policy = _keep_ending(model, route.policy, policy)
    current = model.chain(policy).solve(under_policy(reward, policy))
    direct = model.chain(direct_policy).solve(under_policy(reward, direct_policy))
    rate = model.discount_rate
    if not rate:
        margin = OPTIMALITY_TOLERANCE * abs(current.gains).max()
        return direct_policy if direct.gains.min() > current.gains.max() + margin else policy
    lead = (direct.gains - current.gains) / rate + (direct.relative - current.relative)
    margins = OPTIMALITY_TOLERANCE * abs(current.gains / rate + current.relative)
    return np.where(lead > margins, direct_policy, policy)


def _look_ahead(
    model: MatrixModel, advantage: FloatArray, policy: IntArray, sweeps: int
) -> IntArray:
    """Value iteration with the advantages as rewards, which can only improve the policy."""
    values = advantage.max(axis=0)
    for _ in range(min(sweeps, len(policy))):
        action_values = advantage + model.expected_next(values)
        values = action_values.max(axis=0)
    improvable = under_policy(action_values, policy) < values * (1 - _MIN_IMPROVEMENT)
    return np.where(improvable, _greedy(action_values), policy)
