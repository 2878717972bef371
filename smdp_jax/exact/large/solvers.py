"""`solve_exact` and `evaluate_exact` for a large process with concrete numbers."""

import functools
from collections.abc import Iterable

import numpy as np

from smdp_jax.base.host_types import FloatArray
from smdp_jax.base.progress import StatusLine
from smdp_jax.exact.constrained import Column, maximise_within_limits
from smdp_jax.exact.large.event_model import Choices, EventModel
from smdp_jax.exact.large.iteration import Iteration, Values
from smdp_jax.exact.large.kernels import Weights
from smdp_jax.exact.solutions import ExactEvaluation, ExactSolution, known
from smdp_jax.exact.states.listing import Listing


class LargeSolver:
    """Solves one listed process. It is also the `Oracle` of its constrained problems.

    Its methods raise `RunError` if an iteration does not converge.
    """

    def __init__(self, listing: Listing, discount_rate: float, status: StatusLine) -> None:
        listed, process = listing.states, listing.twin.view
        self.num_actions = process.num_actions
        self._has_end = listed.has_end
        self._discount_rate = discount_rate
        self._status = status
        self._long_run = self._objective = Iteration(EventModel(process, listed, 0.0, status))
        if discount_rate:
            self._objective = Iteration(EventModel(process, listed, discount_rate, status))

    def solve(self) -> ExactSolution:
        """Return the best policy. What needs its long run is left until it is read."""
        best = self._objective.values(Weights())
        evaluation = functools.cache(functools.partial(self._complete, best))
        bound = known(np.float64(best.error_bound))
        solution = ExactSolution.from_evaluation(
            best.choices.actions[:, 0], np.True_, evaluation, bound
        )
        if self._discount_rate or self._has_end:
            solution.late_values = known(best.values)
        else:
            solution.late_gain = known((np.float64(best.gain),) * 2)
        return solution

    def solve_within(self, limits: dict[str, float]) -> ExactSolution:
        """Return the best policy whose averages are at most these limits."""
        best = maximise_within_limits(self, limits)
        values = self._objective.values(Weights(), choices_of([best.probabilities]))
        evaluation, bound = known(self._complete(values)), known(best.gap + values.error_bound)
        solution = ExactSolution.from_evaluation(best.probabilities, np.True_, evaluation, bound)
        solution.multipliers = best.multipliers
        return solution

    def evaluate(self, policy: Choices) -> ExactEvaluation:
        """Return the statistics of a policy."""
        return self._complete(self._objective.values(Weights(), policy))

    def best(self, reward: float, prices: dict[str, float], time_price: float) -> Column:
        policy = self._long_run.values(Weights(reward, prices, time_price)).choices
        flow, means = self._long_run.flow(policy), self._long_run.model.moments(policy)
        amounts = {name: float(flow @ values) for name, values in means.amounts.items()}
        totals = float(flow @ means.reward), float(flow @ means.time)
        return Column(policy.actions[:, 0], flow, *totals, amounts)

    def check_one_long_run(self, probabilities: FloatArray) -> None:
        """Do nothing, as the evaluation of such a policy would not converge."""

    def _complete(self, result: Values) -> ExactEvaluation:
        """Add the long-run statistics to a policy's values."""
        model, policy, values = self._long_run.model, result.choices, result.values
        with self._status:
            if self._discount_rate:  # this fails unless there is one long run
                self._long_run.values(Weights(), policy)
            shares = self._long_run.flow(policy)
            shares /= shares.sum()
            means = model.moments(policy)
            mean_reward, mean_time = shares @ means.reward, shares @ means.time
            gain = mean_reward / mean_time
            means = model.moments(policy, mean_reward, gain)
        if not (self._discount_rate or self._has_end):
            values = values - (shares * means.time) @ values / mean_time
        variances = shares @ means.about_mean / mean_time, shares @ means.about_gain / mean_time
        averages = {name: shares @ amounts / mean_time for name, amounts in means.amounts.items()}
        evaluation = ExactEvaluation(gain, *variances, gain, values, shares, np.True_)
        return evaluation.updated(averages=averages)


def choices_of(tables: Iterable[FloatArray]) -> Choices:
    """Return a policy from the [B, A] probabilities of each batch of states, less their zeros."""
    parts = []
    for table in tables:
        width = np.count_nonzero(table, axis=1).max()
        actions = np.argsort(-table, axis=1, kind="stable")[:, :width].astype(np.int32)
        parts.append(Choices(actions, np.take_along_axis(table, actions, axis=1)))
    width = max(part.actions.shape[1] for part in parts)

    def padded(table: np.ndarray) -> np.ndarray:
        return np.pad(table, ((0, 0), (0, width - table.shape[1])))

    actions, probabilities = (np.vstack(list(map(padded, own))) for own in zip(*parts, strict=True))
    # An action of probability 0 may be forbidden, and its events need not make sense.
    return Choices(np.where(probabilities > 0, actions, actions[:, :1]), probabilities)
