"""The search for the best policy that takes one action in each group of states.

A policy that cannot tell some states apart must act alike in them. Finding the best such policy is
NP-hard (Littman, 1994), so there are two methods.

If there are few policies, all are evaluated. Otherwise the search is policy iteration on groups: an
action's advantage in a group is its mean over the group's states, weighed by how often the present
policy visits them (Jaakkola, Singh and Jordan, 1995). A change of action also changes those
weights, so it is kept only if an exact evaluation shows that it helps. When no such change does,
the most promising changes in a single group are tried. The result is a local optimum.

References:
    Littman (1994), "Memoryless policies: theoretical limitations and practical results".
    Jaakkola, Singh and Jordan (1995), "Reinforcement learning algorithm for partially observable
    Markov decision problems".
"""

import itertools
import math
import warnings
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from smdp_jax.base.argument_checks import not_none
from smdp_jax.base.errors import InputError, InputWarning, RunError
from smdp_jax.base.host_types import FloatArray, IntArray
from smdp_jax.exact.finite_model import FiniteSMDP, by_transition
from smdp_jax.exact.policy_evaluation import evaluate_policy

# Tuning constants. Policies are enumerated, or single changes tried, up to this many at a time.
_MAX_TRIALS, _MIN_TRIALS = 256, 4
_STATES_OF_ALL_TRIALS = 200_000  # which lowers that number for a large model
_MAX_ROUNDS = 200
_UNVISITED_WEIGHT = 1e-12  # so that a group that is never visited still gets a sensible action
_TOLERANCE = 1e-10  # of the objective, below which a change is rounding


class _Trial(NamedTuple):
    """A policy, and what evaluating it showed."""

    actions: IntArray  # [groups]
    objective: float  # −∞ if it has none, as when its gain depends on the start
    advantages: FloatArray | None = None  # [groups, A] over the group's own action


def best_memoryless_policy(
    model: FiniteSMDP, groups: IntArray, informed: IntArray, discount_rate: float, theta: float
) -> IntArray:
    """Return the [S] actions of the best policy found, by its score or the value of its start.

    Args:
        model: With NumPy arrays.
        groups: [S] the group of each state, from 0, or −1 for one that keeps its informed action.
            The states of a group allow the same actions.
        informed: [S] the best actions for a policy that tells all states apart.
        discount_rate: γ, or 0 for none.
        theta: θ, or 0 for none.

    Raises:
        InputError: If no policy that was tried has a finite objective.
    """
    search = _Search(model, groups, informed, discount_rate, theta)
    if np.array_equal(search.by_state(informed[search.first_states]), informed):
        return informed
    options = [np.flatnonzero(allowed) for allowed in search.allowed]
    if sum(math.log(len(own)) for own in options) <= math.log(search.max_trials) + 1e-9:
        trials = map(search.evaluate, map(np.array, itertools.product(*options)))
    else:
        trials = map(search.improve, search.starting_policies())
    best = max(trials, key=lambda trial: trial.objective)
    if best.objective == -np.inf:
        raise InputError(
            "no policy was found that acts only on what it can see, and whose reward is finite and "
            "the same from every start: give a discount_rate"
        )
    return search.by_state(best.actions)


class _Search:
    def __init__(
        self,
        model: FiniteSMDP,
        groups: IntArray,
        informed: IntArray,
        discount_rate: float,
        theta: float,
    ) -> None:
        self.model, self.informed = model, informed
        self.discount_rate, self.theta = discount_rate, theta
        self.free = np.flatnonzero(groups >= 0)
        _, first, self.groups = np.unique(groups[self.free], return_index=True, return_inverse=True)
        self.first_states = self.free[first]
        self.allowed = np.asarray(model.allowed)[self.first_states] > 0
        affordable = _STATES_OF_ALL_TRIALS // model.num_states
        self.max_trials = min(max(affordable, _MIN_TRIALS), _MAX_TRIALS)

    def by_state(self, actions: IntArray) -> IntArray:
        policy = self.informed.copy()
        policy[self.free] = actions[self.groups]
        return policy

    def starting_policies(self) -> list[IntArray]:
        """The best actions under the informed policy's values, and its actions in first states."""
        starts = [self.informed[self.first_states]]
        _, advantages = self._assess(self.informed)
        if advantages is not None and np.any(advantages.argmax(axis=1) != starts[0]):
            starts.append(advantages.argmax(axis=1))
        return starts

    def evaluate(self, actions: IntArray) -> _Trial:
        return _Trial(actions, *self._assess(self.by_state(actions)))

    def improve(self, actions: IntArray) -> _Trial:
        """Climb from a policy until none of the changes that are tried helps."""
        trial = self.evaluate(actions)
        for _ in range(_MAX_ROUNDS):
            if trial.advantages is None:
                break
            to_beat = trial.objective + _TOLERANCE * abs(trial.objective)
            neighbours = map(self.evaluate, self._changes(trial))
            better = next((other for other in neighbours if other.objective > to_beat), None)
            if better is None:
                break
            trial = better
        return trial

    def _changes(self, trial: _Trial) -> Iterator[IntArray]:
        """Policies to try: with all the changes that promise to help, with fewer, and with one."""
        advantages = not_none(trial.advantages)
        best_actions, gains = advantages.argmax(axis=1), advantages.max(axis=1)
        ranked = np.argsort(-gains, kind="stable")[: np.count_nonzero(gains > 0)]
        while len(ranked) > 1:
            changed = trial.actions.copy()
            changed[ranked] = best_actions[ranked]
            yield changed
            ranked = ranked[: len(ranked) // 2]

        # Changes in groups that are hardly visited would otherwise use up the trials.
        matters = np.abs(advantages) > _TOLERANCE * abs(trial.objective)
        singles = np.argwhere(self.allowed & matters)
        order = np.argsort(-advantages[tuple(singles.T)], kind="stable")
        for group, action in singles[order[: self.max_trials]]:
            changed = trial.actions.copy()
            changed[group] = action
            yield changed

    def _assess(self, policy: IntArray) -> tuple[float, FloatArray | None]:
        """The objective of [S] actions, and the [groups, A] advantages under their values."""
        model, rate = self.model, self.discount_rate
        try:
            with warnings.catch_warnings(action="ignore", category=InputWarning):
                result = evaluate_policy(model, policy, rate, self.theta)
        except (InputError, RunError):
            return -np.inf, None
        values = np.nan_to_num(result.values, nan=-1e100, neginf=-1e100, posinf=1e100)
        is_long_run = not rate and model.terminal is None
        objective = float(result.score if is_long_run else not_none(model.start) @ values)

        next_values = model.at_successor(values)
        if rate:
            factors = model.discounting(model.times, rate).factor
            next_values = by_transition(model.pattern, factors) * next_values
        backups = model.mean_reward(rate or None) + model.expect(next_values)
        if is_long_run:
            backups = backups - result.gain * model.expect(model.times)
        by_state = (backups - backups[policy, np.arange(len(policy))]).T[self.free]
        weights = np.nan_to_num(result.stationary[self.free]) + _UNVISITED_WEIGHT
        advantages = np.zeros(self.allowed.shape)
        np.add.at(advantages, self.groups, weights[:, None] * by_state)
        return objective, np.where(self.allowed, advantages, -np.inf)
