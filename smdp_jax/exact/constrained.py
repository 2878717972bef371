"""The best policy whose averages keep within limits, by column generation.

A policy's *flows* say how often it takes each action in each state. Its reward and its amounts are
linear in them, and a mixture of two policies' flows is that of a random policy. So the problem is
a linear program over mixtures of deterministic policies:

    maximise Σ wₖ rewardₖ    where    Σ wₖ excessₖ ≤ 0,    Σ wₖ = 1,    w ≥ 0.

An excess is an amount less its limit, for each unit of time or over an episode. The program is
solved for the few policies that are known. Its multipliers λ then price the amounts, and the best
policy for the reward r − λ · excess is an ordinary problem. If that policy beats the mixture at
those prices it joins the program, and otherwise the mixture is optimal.

A first phase does the same for the largest excess, to find a mixture that meets the limits at all.

References:
    Dantzig and Wolfe (1960), "Decomposition principle for linear programs".
    Altman (1999), Constrained Markov Decision Processes.
"""

import dataclasses
from typing import NamedTuple, Protocol

import numpy as np
from scipy import optimize

from smdp_jax.base.errors import InputError, RunError
from smdp_jax.base.host_types import FloatArray, IntArray
from smdp_jax.exact import optimal_policy
from smdp_jax.exact.connectivity import closed_classes, support_graph
from smdp_jax.exact.episode_totals import EpisodicChain
from smdp_jax.exact.finite_model import FiniteSMDP
from smdp_jax.exact.matrix_model import MatrixModel, under_policy

_MAX_POLICIES = 1_000  # a backstop: a few tens are usual
_TOLERANCE = 1e-9  # of the gap and of an excess, as a share of their scales
_HIGHS_OPTIONS = {"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10}


class Column(NamedTuple):
    """A deterministic policy, with its totals in a unit of time or, if episodes end, in one."""

    actions: IntArray  # [S]
    flow: FloatArray  # [S] the steps from each state
    reward: float
    time: float
    amounts: dict[str, float]


class Oracle(Protocol):
    """Solves a model with no constraints."""

    num_actions: int

    def best(self, reward: float, prices: dict[str, float], time_price: float) -> Column:
        """Return the best policy for `reward` times the reward, less these prices."""

    def check_one_long_run(self, probabilities: FloatArray) -> None:
        """Refuse [S, A] probabilities whose averages would depend on the starting state."""


class ConstrainedOptimum(NamedTuple):
    """The result of `maximise_within_limits`."""

    probabilities: FloatArray  # [S, A]
    multipliers: dict[str, np.float64]
    gap: np.float64  # the most that another mixture can earn above it


class _Mixture(NamedTuple):
    weights: FloatArray  # [columns]
    prices: FloatArray  # [limits]
    value: float
    gap: float = np.inf


def maximise_within_limits(oracle: Oracle, limits: dict[str, float]) -> ConstrainedOptimum:
    """Find the best policy whose averages are at most these limits.

    Raises:
        InputError: If there is none. The message says how low the averages can go.
    """
    program = _Program(oracle, limits)
    nearest = program.optimise(slack=None)
    if nearest.value < -_TOLERANCE:
        raise InputError(program.describe_infeasible(nearest))
    best = program.optimise(slack=max(-nearest.value, 0))

    used = [
        (weight, own)
        for weight, own in zip(best.weights, program.columns, strict=False)
        if weight > 0
    ]
    states = np.arange(len(program.columns[0].actions))
    flows = np.zeros((len(states), oracle.num_actions))
    for weight, column in used:
        flows[states, column.actions] += weight * column.flow
    # A state that the mixture never visits gets an action that leads back to those that it does.
    unvisited = np.flatnonzero(~flows.any(axis=1))
    flows[unvisited, max(used, key=lambda pair: pair[0])[1].actions[unvisited]] = 1
    flows /= flows.sum(axis=1, keepdims=True)
    multipliers = dict(zip(limits, best.prices, strict=True))
    if len(used) > 1:
        oracle.check_one_long_run(flows)
    return ConstrainedOptimum(flows, multipliers, np.float64(max(best.gap, 0)))


class _Program:
    """The linear program over the policies that are known so far."""

    def __init__(self, oracle: Oracle, limits: dict[str, float]) -> None:
        self.oracle = oracle
        self.names, self.limits = list(limits), np.array(list(limits.values()))
        self.columns = [oracle.best(1.0, {}, 0.0)]
        # HiGHS's tolerances are absolute, so each row is scaled: by its limit, unless that is 0.
        free = self.columns[0]
        sizes = np.where(self.limits, abs(self.limits) * free.time, abs(self._excess(free)))
        self.scales = np.where(sizes > 0, sizes, 1)

    def optimise(self, slack: float | None) -> _Mixture:
        """Maximise the reward with this scaled excess allowed or, with None, minimise that."""
        reward_weight = float(slack is not None)
        for _ in range(_MAX_POLICIES):
            mixture = self._least_excess() if slack is None else self._most_reward(slack)
            if slack is None and mixture.value >= 0:
                return mixture
            if reward_weight and not mixture.prices.any() and mixture.weights[0] > 1 - _TOLERANCE:
                return mixture._replace(gap=0.0)  # no limit binds
            new = self._best_at(reward_weight, mixture.prices)
            *known, value = (
                reward_weight * column.reward - mixture.prices @ self._excess(column)
                for column in (*self.columns, new)
            )
            scale = reward_weight * abs(new.reward) + mixture.prices @ self.scales
            if value - max(known) <= _TOLERANCE * scale:
                return mixture._replace(gap=float(value - max(known)))
            self.columns.append(new)
        raise RunError(f"the constrained optimum was not found among {_MAX_POLICIES:,} policies")

    def describe_infeasible(self, nearest: _Mixture) -> str:
        """Say which limit cannot be met alone or, if each can, how near they come together."""
        for position, (name, limit) in enumerate(zip(self.names, self.limits, strict=True)):
            least = self._least_average(position)
            if least > limit:
                return (
                    f"no policy keeps {name!r} at or under {limit:g}: the least that it can "
                    f"average is {least:.6g}"
                )
        pairs = list(zip(nearest.weights, self.columns, strict=False))
        time = sum(weight * column.time for weight, column in pairs)
        reached = ", ".join(
            f"{name!r} at {sum(w * column.amounts[name] for w, column in pairs) / time:.6g} for "
            f"a limit of {limit:g}"
            for name, limit in zip(self.names, self.limits, strict=True)
        )
        return f"each constraint can be met, but not all at once. The nearest policy has {reached}"

    def _least_average(self, position: int) -> float:
        """By Dinkelbach's method, as an episode's average is a ratio of two totals."""
        name = self.names[position]
        least, best = np.inf, self.columns[0]
        while best.time and (average := best.amounts[name] / best.time) < least:
            least, best = average, self.oracle.best(0.0, {name: 1.0}, -average)
        return least

    def _best_at(self, reward_weight: float, prices: FloatArray) -> Column:
        named = dict(zip(self.names, prices.tolist(), strict=True))
        return self.oracle.best(reward_weight, named, -float(prices @ self.limits))

    def _excess(self, column: Column) -> FloatArray:
        return np.array([column.amounts[name] for name in self.names]) - self.limits * column.time

    def _rows(self) -> FloatArray:
        """[limits, columns] the scaled excesses."""
        return np.column_stack([self._excess(column) / self.scales for column in self.columns])

    def _least_excess(self) -> _Mixture:
        """One more unknown, the last, stands for the largest excess."""
        rows, count = self._rows(), len(self.columns)
        rows = np.column_stack([rows, -np.ones(len(rows))])
        is_excess = np.arange(count + 1) == count
        return self._solve(-1.0 * is_excess, rows, 0.0, 1.0 * ~is_excess)

    def _most_reward(self, slack: float) -> _Mixture:
        rewards = np.array([column.reward for column in self.columns])
        return self._solve(rewards - rewards[0], self._rows(), slack, np.ones(len(rewards)))

    def _solve(
        self, gains: FloatArray, rows: FloatArray, slack: float, is_weight: FloatArray
    ) -> _Mixture:
        unit = abs(gains).max() or 1.0
        bounds = np.full(len(rows), slack)
        result = optimize.linprog(
            -gains / unit, rows, bounds, [is_weight], [1], method="highs-ds", options=_HIGHS_OPTIONS
        )
        if not result.success:
            raise RunError(f"the linear program of the constraints failed: {result.message}")
        prices = np.maximum(-result.ineqlin.marginals, 0) * unit / self.scales
        return _Mixture(result.x, prices, -result.fun * unit)


class MatrixOracle:
    """An `Oracle` for a concrete finite model."""

    def __init__(self, model: FiniteSMDP) -> None:
        self.model = model
        self.num_actions = model.num_actions
        self.matrices = MatrixModel.from_smdp(model)
        self.reward = np.asarray(model.mean_reward())
        self.amounts = {name: np.asarray(x) for name, x in model.mean_amounts().items()}

    def best(self, reward: float, prices: dict[str, float], time_price: float) -> Column:
        model, times = self.model, self.matrices.duration
        priced = reward * self.reward - time_price * times
        priced -= sum(price * self.amounts[name] for name, price in prices.items())
        if model.terminal is None:
            priced_model = dataclasses.replace(model, rewards=priced, reward_rates=None)
            actions = optimal_policy.maximise_long_run_score(priced_model, theta=0.0)
            flow = self.matrices.chain(actions).stationary().shares
            flow = flow / (flow @ under_policy(times, actions))
        else:
            priced *= 1 - np.asarray(model.terminal)
            priced_model = dataclasses.replace(model, rewards=priced, reward_rates=None)
            actions = optimal_policy.maximise_total(priced_model)
            flow = self._visits(actions)

        def total(values: FloatArray) -> float:
            return float(flow @ under_policy(values, actions))

        amounts = {name: total(values) for name, values in self.amounts.items()}
        return Column(actions, flow, total(self.reward), total(times), amounts)

    def check_one_long_run(self, probabilities: FloatArray) -> None:
        graph = support_graph(self.matrices.chain(probabilities.T).matrix)
        if self.model.terminal is not None or closed_classes(graph).max() == 0:
            return
        raise InputError(
            "the best way to meet the constraints divides the time among sets of states that never "
            "lead to each other, which no rule of the state alone can do. Add a small probability "
            "of moving between them"
        )

    def _visits(self, actions: IntArray) -> FloatArray:
        """[S] the steps from each state in one episode."""
        episodes = EpisodicChain(self.model, self.matrices, actions)
        if episodes.trapping.any():
            raise InputError(
                "constraints need episodes that end, and at some prices of the amounts the best "
                "policy goes on for ever: forbid the actions that let it"
            )
        return episodes.visits()
