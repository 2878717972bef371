"""The value of a policy from a log alone, with a standard error.

The estimate is the policy's exact value on the model that is fitted to the log. So it needs no
probabilities of the logged actions, and for finite states it has the least variance possible.

Its error comes from the delta method. Let the policy take action a in state s at the rate x(s, a),
and let the log have n(s, a) rows there. With the TD errors δ = r − gain · t + h(s′) − h(s),

    variance of the gain = Σ x(s, a)² Var(δ | s, a) / n(s, a).

References:
    Mannor, Simester, Sun and Tsitsiklis (2007), "Bias and Variance Approximation in Value Function
    Estimates".
    Yin and Wang (2020), "Asymptotically Efficient Off-Policy Evaluation for Tabular Reinforcement
    Learning".
"""

import dataclasses
from collections.abc import Hashable, Mapping
from typing import NamedTuple

import numpy as np

from smdp_jax.base.errors import InputError, warn
from smdp_jax.base.host_types import BoolArray, FloatArray, IntArray
from smdp_jax.core.policy import PolicyLike
from smdp_jax.exact.finite_model import FiniteSMDP
from smdp_jax.exact.finite_solvers import evaluate_finite
from smdp_jax.logs.fitting import model_of_rows, start_counts, successors
from smdp_jax.logs.policies import read_policy
from smdp_jax.logs.reading import Log, LogSource, read_log
from smdp_jax.logs.support import count_pairs, default_min_count, supported_rows
from smdp_jax.training.printing import describe_number, describe_result
from smdp_jax.training.risk import Z_95, Estimate

_MAX_UNSUPPORTED = 0.01  # the share of a policy's steps that the log may know nothing of
_ROUNDING = 1e-12


class LogEvaluation(NamedTuple):
    """What `evaluate_log` returns. Its numbers are NumPy's, as it is made on the host.

    Attributes:
        gain: The policy's estimated reward per unit time.
        gain_stderr: Its standard error.
        mean: The mean total reward of an episode, or None if the log has no episodes.
        stderr: Its standard error, or None.
        unsupported: The share of the policy's steps of which the log shows nothing.
        interval: An `Estimate` of the gain, with its 95% interval.

    Example:
        >>> import smdp_jax as sj
        >>> log = {"state": [0] * 4, "action": [0] * 4, "next_state": [0] * 4, "time": [2] * 4}
        >>> sj.evaluate_log(log | {"reward": [1, 3, 1, 3]}, [0]).interval
        1 (95% interval 0.4342 to 1.566)
    """

    gain: np.float64
    gain_stderr: np.float64
    mean: np.float64 | None
    stderr: np.float64 | None
    unsupported: np.float64

    @property
    def interval(self) -> Estimate:
        bounds = self.gain + Z_95 * self.gain_stderr * np.array([0, -1, 1])
        return Estimate(*bounds)

    def __repr__(self) -> str:
        estimates = {"gain": (self.gain, self.gain_stderr), "mean": (self.mean, self.stderr)}
        lines = {
            name: f"{describe_number(value)} ± {describe_number(error, digits=2)}"
            for name, (value, error) in estimates.items()
            if value is not None
        }
        return describe_result("Evaluation from a log, ± a standard error", lines)


def evaluate_log(
    log: LogSource,
    policy: PolicyLike | Mapping[Hashable, Hashable],
    *,
    columns: Mapping[str, str] | None = None,
) -> LogEvaluation:
    """Estimate what a policy would earn, from transitions that were logged under other policies.

    It needs no probabilities of the logged actions, but the logged state must hold all that their
    choice depended on. A policy that was chosen on this same log looks better than it is, so fit on
    one part of a log and evaluate on another. It runs on the host.

    Args:
        log: As for `fit_smdp`.
        policy: [states] actions or [states, actions] probabilities, numbered as in `fit_smdp`; a
            result that has those as its `policy`; or a dict or a function from the log's own label
            of a state to that of an action.
        columns: As for `fit_smdp`.

    Returns:
        A `LogEvaluation`, with the `gain` and its `gain_stderr`.

    Raises:
        InputError: If the log is invalid, or shows nothing of over 1% of the policy's steps. The
            message names the state. For fewer steps it is a warning, and the policy is taken to do
            there as the log did.

    Example:
        >>> import numpy as np
        >>> import smdp_jax as sj
        >>> rng = np.random.default_rng(0)
        >>> fast = rng.integers(2, size=10_000)
        >>> log = {
        ...     "state": 0 * fast,
        ...     "action": fast,
        ...     "reward": np.where(fast, 2.0, 3.0),
        ...     "time": rng.exponential(np.where(fast, 1.0, 2.0)),
        ...     "next_state": 0 * fast,
        ... }
        >>> result = sj.evaluate_log(log, [1])
        >>> bool(abs(result.gain - 2) < 3 * result.gain_stderr < 0.1)
        True
    """
    steps = read_log(log, columns)
    rows = supported_rows(steps, min_count=1)
    model, counts = model_of_rows(steps, rows), count_pairs(steps, rows)
    wanted, unknown_actions = read_policy(steps, policy, np.flatnonzero(counts.any(axis=1)))

    followed = _followed(model, wanted, counts, default_min_count(steps))
    try:
        result = evaluate_finite(model, followed, None, None)
    except InputError:
        raise InputError(
            "as far as the log shows, this policy stays for ever in one of several sets of states, "
            "and its gain depends on which: evaluate the rows of each set apart"
        ) from None
    shares = np.asarray(result.stationary)
    unsupported = _check_support(steps, rows, shares[: len(counts)], wanted, unknown_actions)

    flows = shares[:, None] * followed  # for each step
    mean_time = np.sum(flows.T * model.expect(model.times))
    gain, values = np.float64(result.gain), np.asarray(result.values)
    if model.terminal is None:
        variance = _variance(steps, rows, flows, steps.reward - gain * steps.time, values)
        return LogEvaluation(gain, np.sqrt(variance) / mean_time, None, None, unsupported)

    starts = start_counts(steps, rows)
    ending = np.bincount(
        steps.state[rows] * counts.shape[1] + steps.action[rows], steps.done[rows], counts.size
    )
    ends_per_step = flows[: len(counts)].ravel() @ (ending / np.maximum(counts.ravel(), 1))
    if not ends_per_step > _ROUNDING:
        raise InputError("as far as the log shows, this policy's episodes may never end")

    def error_of_total(rewards: FloatArray, totals: FloatArray) -> np.float64:
        of_start = np.cov(totals[: len(starts)][starts > 0], fweights=starts[starts > 0], ddof=0)
        of_steps = _variance(steps, rows, flows / ends_per_step, rewards, totals)
        return np.sqrt(of_steps + of_start / starts.sum())

    excess_model = dataclasses.replace(
        model, reward_rates=-gain * (1 - model.terminal) + 0 * model.allowed.T
    )
    excesses = np.asarray(evaluate_finite(excess_model, followed, None, None).values)
    gain_stderr = (
        error_of_total(steps.reward - gain * steps.time, excesses) * ends_per_step / mean_time
    )
    mean = np.average(values[: len(starts)][starts > 0], weights=starts[starts > 0])
    return LogEvaluation(gain, gain_stderr, mean, error_of_total(steps.reward, values), unsupported)


def _followed(model: FiniteSMDP, wanted: FloatArray, counts: IntArray, enough: int) -> FloatArray:
    """The policy on the model. Where the log has nothing to say of an action, it does as the log.

    An action with few rows gets one more, in which it does so too. A few rows that all happen to
    lead one way could otherwise shut the policy in for ever.
    """
    for_the_end = (0, model.num_states - len(counts)), (0, 0)
    counts, wanted = np.pad(counts, for_the_end), np.pad(wanted, for_the_end)
    usual = np.where(counts.any(axis=1, keepdims=True), counts, model.allowed)
    followed = wanted * np.where(counts < enough, counts / (counts + 1), 1)
    rest = 1 - followed.sum(axis=1, keepdims=True)
    return followed + np.where(rest > _ROUNDING, rest, 0) * usual / usual.sum(axis=1, keepdims=True)


def _variance(
    log: Log, rows: BoolArray, flows: FloatArray, rewards: FloatArray, values: FloatArray
) -> np.float64:
    """The formula above, for [S, A] flows and the [S] values of [N] rewards."""
    rows = rows & (flows[log.state, log.action] > 0)
    pairs: IntArray = log.state[rows] * flows.shape[1] + log.action[rows]
    used, pairs, counts = np.unique(pairs, return_inverse=True, return_counts=True)
    targets = rewards[rows] + values[successors(log)[rows]]
    squares = np.bincount(pairs, (targets - (np.bincount(pairs, targets) / counts)[pairs]) ** 2)
    # A few rows that happen to agree do not show that there is no noise. So the degree of freedom
    # that each pair's mean takes is filled by the variance of all the pairs.
    pooled = squares.sum() / max((counts - 1).sum(), 1)
    return np.float64(flows.ravel()[used] ** 2 @ ((squares + pooled) / counts**2))


def _check_support(
    log: Log, rows: BoolArray, shares: FloatArray, wanted: FloatArray, unknown: dict[int, Hashable]
) -> np.float64:
    """Return the share of the policy's steps that the log cannot follow, or refuse it."""
    logged, kept = count_pairs(log), count_pairs(log, rows)
    by_pair = wanted * (1 - kept / np.maximum(logged, 1))
    by_state = shares * (by_pair.sum(axis=1) + (1 - wanted.sum(axis=1)).clip(0))
    total, state = by_state.sum(), int(by_state.argmax())
    if total <= _ROUNDING:
        return np.float64(0)
    action = int(by_pair[state].argmax())
    label = unknown.get(state, log.action_labels[action])
    fault = "which the log never took there"
    if state not in unknown and logged[state, action]:
        fault = "which leads to a state from which the log shows no way on"
    message = (
        f"the policy leaves the log's support in {total:.2%} of its steps: in state "
        f"{log.state_labels[state]!r} it takes action {label!r}, {fault}"
    )
    if total > _MAX_UNSUPPORTED:
        raise InputError(f"{message}. Log more, or keep to the actions that fit_smdp allows")
    warn(f"{message}. It is taken to do there as the log did")
    return total
