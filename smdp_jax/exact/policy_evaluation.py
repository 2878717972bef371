"""The long-run statistics and the values of one policy, on the host in double precision.

Let a step pay r and take the time t, and let E be the mean over steps under the stationary
distribution of a closed class. With ρ = E r and τ = E t,

    gain             = ρ / τ
    variance         = E (r − ρ)² / τ
    method2_variance = E (r − gain · t)² / τ
    score            = gain − θ · variance.

A policy may have several closed classes. A statistic is then reported only if they all agree on
it, as it otherwise depends on the starting state. The values solve the `chain_equations` for the
reward r − θ (r − ρ)².
"""

import warnings
from typing import NamedTuple

import numpy as np

from smdp_jax.base.errors import InputError, InputWarning
from smdp_jax.base.host_types import FloatArray
from smdp_jax.exact.chain_equations import Occupancy
from smdp_jax.exact.episode_totals import EpisodicChain, values_until
from smdp_jax.exact.finite_model import FiniteSMDP
from smdp_jax.exact.matrix_model import EQUALITY_TOLERANCE, MatrixModel, PolicyArray, under_policy
from smdp_jax.exact.model_checks import check_no_overflow
from smdp_jax.exact.policy_chain import SMALL_CHAIN, PolicyChain
from smdp_jax.exact.solutions import ExactEvaluation

# A mean reward this small beside its standard deviation is what rounding has left of a mean of 0.
_ZERO_MEAN_TOLERANCE = 1e-14


class RewardMoments(NamedTuple):
    """The mean and the variance of one step's undiscounted reward."""

    mean: FloatArray  # [A, S]
    variance: FloatArray  # [A, S]

    @staticmethod
    def from_smdp(model: FiniteSMDP) -> "RewardMoments":
        mean = np.asarray(model.mean_reward())
        variance = np.asarray(model.mean_square(mean))
        is_zero = (abs(mean) <= _ZERO_MEAN_TOLERANCE * np.sqrt(variance)) & np.isfinite(variance)
        return RewardMoments(np.where(is_zero, 0.0, mean), variance)

    def mean_square_about(self, centre: float | FloatArray) -> FloatArray:
        """[A, S] E (r − centre)², without the cancellation of E r² − 2 centre E r + centre²."""
        return self.variance + (self.mean - centre) ** 2


class LongRunAverages:
    """Averages over each of the C closed classes of an undiscounted chain.

    Args:
        occupancy: The chain's stationary distributions.
        times: [S] the mean time of a step under the policy.
        policy: [S] actions, or [A, S] probabilities.
        moments: Of the model's rewards.

    Attributes:
        mean_time: [C] τ.
        mean_reward: [C] ρ.
        gain: [C] ρ / τ.
        variance: [C] E (r − ρ)² / τ.
    """

    def __init__(
        self, occupancy: Occupancy, times: FloatArray, policy: PolicyArray, moments: RewardMoments
    ) -> None:
        self.shares, self.classes = occupancy
        self.policy = policy
        self.mean_time = self._sum_by_class(self.shares * times)
        self.mean_reward = self.per_step(moments.mean)
        self.gain = self.mean_reward / self.mean_time
        self.variance = self.per_time(moments.mean_square_about(self.mean_reward[self.classes]))

    def per_step(self, values: FloatArray) -> FloatArray:
        """[C] the mean of [A, S] values for each step."""
        return self._sum_by_class(self.shares * under_policy(values, self.policy))

    def per_time(self, values: FloatArray) -> FloatArray:
        """[C] the mean of [A, S] values for each unit of time."""
        return self.per_step(values) / self.mean_time

    def describe_disagreement(self, name: str, by_class: FloatArray, scale: float) -> str | None:
        """Say how a [C] statistic differs between classes, unless rounding at this scale may."""
        if np.ptp(by_class) <= EQUALITY_TOLERANCE * scale:
            return None
        lowest, highest = (
            f"{by_class[c]:.12g} from state {(self.shares * (self.classes == c)).argmax()}"
            for c in (by_class.argmin(), by_class.argmax())
        )
        return f"the policy's {name} depends on the starting state: it is {lowest} and {highest}"

    def _sum_by_class(self, values: FloatArray) -> FloatArray:
        return np.asarray(np.bincount(self.classes, values), float)


class _Statistics(NamedTuple):
    """The long-run statistics of `ExactEvaluation`."""

    gain: np.float64
    variance: np.float64
    method2_variance: np.float64
    score: np.float64
    averages: dict[str, np.float64]


def evaluate_policy(
    model: FiniteSMDP, policy: PolicyArray, discount_rate: float, theta: float
) -> ExactEvaluation:
    """Do the work of `evaluate_exact`, on a concrete model and a policy that has been checked.

    Args:
        model: With NumPy arrays.
        policy: [S] actions, or [A, S] probabilities.
        discount_rate: γ, or 0 for none.
        theta: θ, or 0 for none.
    """
    evaluate = _evaluate_continuing if model.terminal is None else _evaluate_episodic
    return evaluate(model, policy, RewardMoments.from_smdp(model), discount_rate, theta)


def _evaluate_continuing(
    model: FiniteSMDP, policy: PolicyArray, moments: RewardMoments, rate: float, theta: float
) -> ExactEvaluation:
    chain = MatrixModel.from_smdp(model).chain(policy)
    # The rewards go first: if iteration fails on them, the shares are not left to it either.
    relative = chain.solve(under_policy(moments.mean, policy)).relative
    averages = LongRunAverages(chain.stationary(), chain.duration, policy, moments)
    gain_scale = averages.per_time(abs(moments.mean)).max()
    if not rate and (fault := averages.describe_disagreement("gain", averages.gain, gain_scale)):
        raise InputError(
            f"{fault}, which it never leaves, or too rarely to compute. Give a discount_rate "
            "for each state's value, or make a model of each closed set of states"
        )
    statistics = _statistics(model, averages, moments, theta, needs_score=bool(theta and not rate))

    reward = _step_reward(model, policy, moments, rate)
    if theta:
        centre = _eventual_mean_reward(chain, averages)
        reward = reward - theta * under_policy(moments.mean_square_about(centre), policy)
    if rate:
        discounted = MatrixModel.from_smdp(model, rate).chain(policy).solve(reward)
        values = discounted.gains / rate + discounted.relative
    else:
        values = _centre_values(
            chain, averages, chain.solve(reward).relative if theta else relative
        )
    check_no_overflow(values, averages.variance)
    return _as_evaluation(statistics, values, averages)


def _evaluate_episodic(
    model: FiniteSMDP, policy: PolicyArray, moments: RewardMoments, rate: float, theta: float
) -> ExactEvaluation:
    check_no_overflow(moments.mean_square_about(0))
    episodes = EpisodicChain(model, MatrixModel.from_smdp(model), policy)
    averages = LongRunAverages(episodes.stationary(), episodes.chain.duration, policy, moments)
    reward = _step_reward(model, policy, moments, rate)
    if theta:
        scale = averages.per_step(abs(moments.mean)).max()
        if fault := averages.describe_disagreement("mean reward", averages.mean_reward, scale):
            raise InputError(
                f"{fault}, where it never ends. So the variance that theta penalises has no "
                "single mean to be measured from: leave theta out"
            )
        penalty = moments.mean_square_about(averages.mean_reward[0])
        reward = reward - theta * under_policy(penalty, policy)
    if rate:
        values = values_until(MatrixModel.from_smdp(model, rate), policy, reward, episodes.terminal)
    else:
        values = episodes.totals(reward)
    unbounded = ~np.isfinite(values) & (episodes.start > 0)
    if unbounded.any():
        state = unbounded.argmax()
        message = (
            f"the policy may never end from state {state}, and its total there is unbounded or has "
            f"no limit: values[{state}] is {values[state]}. A discount_rate makes it finite"
        )
        warnings.warn(message, InputWarning, stacklevel=2)
    statistics = _statistics(model, averages, moments, theta, needs_score=False)
    return _as_evaluation(statistics, values, averages)


def _step_reward(
    model: FiniteSMDP, policy: PolicyArray, moments: RewardMoments, rate: float
) -> FloatArray:
    """[S] the mean reward of the policy's step, discounted to the step's beginning."""
    return under_policy(np.asarray(model.mean_reward(rate)) if rate else moments.mean, policy)


def _eventual_mean_reward(chain: PolicyChain, averages: LongRunAverages) -> float | FloatArray:
    """ρ or, if there are several classes, [S] its mean over those that each state leads to."""
    if len(averages.mean_reward) == 1:
        return averages.mean_reward[0]
    return chain.solve(averages.mean_reward[averages.classes] * chain.duration).gains


def _centre_values(
    chain: PolicyChain, averages: LongRunAverages, relative: FloatArray
) -> FloatArray:
    """As `PolicyChain.centre`, but a large chain with one class is spared that solve."""
    if len(averages.gain) > 1 or len(relative) <= SMALL_CHAIN:
        return chain.centre(relative)
    time_shares = averages.shares * chain.duration
    return relative - time_shares @ relative / time_shares.sum()


def _statistics(
    model: FiniteSMDP,
    averages: LongRunAverages,
    moments: RewardMoments,
    theta: float,
    needs_score: bool,
) -> _Statistics:
    """The long-run statistics. One that depends on the start is NaN, with a warning."""
    gain, variance = averages.gain, averages.variance
    gain_by_pair = np.broadcast_to(gain[averages.classes], moments.mean.shape)
    method2_variance = averages.per_time(np.asarray(model.mean_square(gain=gain_by_pair)))
    gain_scale = averages.per_time(abs(moments.mean)).max()
    variance_scale = variance.max() + EQUALITY_TOLERANCE * averages.per_time(moments.mean**2).max()

    amounts = {name: np.asarray(means) for name, means in model.mean_amounts().items()}

    statistics, faults = {}, {}
    for name, by_class, scale in (
        ("gain", gain, gain_scale),
        ("variance", variance, variance_scale),
        ("method2_variance", method2_variance, variance_scale + method2_variance.max()),
        ("score", gain - theta * variance, gain_scale + theta * variance_scale),
        *(
            (f"averages[{name!r}]", averages.per_time(means), averages.per_time(abs(means)).max())
            for name, means in amounts.items()
        ),
    ):
        fault = averages.describe_disagreement(name, by_class, scale)
        statistics[name] = np.float64(np.nan) if fault else by_class[0]
        if fault:
            faults[name] = fault
    if needs_score and "score" in faults:
        raise InputError(f"{faults['score']}. Make a model of each closed set of states")
    if faults:
        first_fault = next(iter(faults.values()))
        cause = first_fault if averages.mean_time.all() else "the policy's episodes take no time"
        warnings.warn(f"{cause}. So these are NaN: {', '.join(faults)}", InputWarning, stacklevel=2)
    named = {name: statistics.pop(f"averages[{name!r}]") for name in amounts}
    return _Statistics(**statistics, averages=named)


def _as_evaluation(
    statistics: _Statistics, values: FloatArray, averages: LongRunAverages
) -> ExactEvaluation:
    stationary = averages.shares / len(averages.gain)  # several closed classes weigh the same
    evaluation = ExactEvaluation(*statistics[:-1], values, stationary, converged=np.True_)
    return evaluation.updated(averages=statistics.averages)
