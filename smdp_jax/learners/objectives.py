"""What a learner maximises, stated as the target of its temporal-difference error.

A transition from state i to state j pays r and takes time t. Every learner moves its value of i
towards

    target = w + d · J(j)
    w      = r − θ (r − centre)² − ψ t     the adjusted reward
    d      = exp(−γ t)                     the discount

θ weighs a penalty on variance, γ is the discount rate, and ψ estimates the gain, which is the
average reward for each unit of time. With ρ, ϱ and τ the running means of r, r² and t, the centre
of the penalty is ρ in Method I and (ρ / τ) t in Method II. The three classes differ only in ψ:

    Objective               ψ = 0
    CentredObjective        ψ = (ρ − θ (ϱ − ρ²)) / τ
    DifferentialObjective   ψ follows the critic's errors

Under a discount, ψ is discounted as it accrues, so ψ t becomes ψ (1 − d) / γ.

References:
    Gosavi (2007), "Adaptive Critics for Airline Revenue Management", POMS.
    Wan, Naik and Sutton (2021), "Learning and Planning in Average-Reward Markov Decision
    Processes", ICML.
"""

from typing import NamedTuple

import jax.numpy as jnp

from smdp_jax.base.argument_checks import not_none
from smdp_jax.base.pytrees import pytree, static
from smdp_jax.base.schemas import stored
from smdp_jax.base.types import Array, ArrayLike, Numeric
from smdp_jax.core.records import Outcome

# Stands in for a discount rate of 0 in (1 − exp(−γ t)) / γ. As a power of two it changes no digit.
_NEGLIGIBLE_RATE = 2.0**-70
# The differential gain's step size is c / (c + steps so far), with this c. A larger one forgets
# the early errors sooner, and leaves the estimate noisier.
_GAIN_STEP_SCALE = 5


@stored("Sum", fields="total error")
class CompensatedSum(NamedTuple):
    """Kahan's summation. In float32 a plain sum stops growing after 2²⁴ terms, and this at 2⁴⁸."""

    total: Numeric  # []
    error: Numeric  # [], what rounding has added to the total

    def add(self, term: Numeric) -> "CompensatedSum":
        term = term - self.error
        total = self.total + term
        return CompensatedSum(total, (total - self.total) - term)


@stored("Averages", fields="steps rewards squares times")
class RunningMeans(NamedTuple):
    """The running means ρ, ϱ and τ, kept as sums over transitions.

    A sum that the objective never reads is None, which spares each step the work.
    """

    steps: CompensatedSum | None = None  # of 1
    rewards: CompensatedSum | None = None  # of r
    squares: CompensatedSum | None = None  # of r²
    times: CompensatedSum | None = None  # of t

    def add(self, outcome: Outcome, valid: ArrayLike = True) -> "RunningMeans":
        """Count one transition, or those of an array of transitions that are `valid`."""

        def added(sum_so_far: CompensatedSum | None, terms: ArrayLike) -> CompensatedSum | None:
            return None if sum_so_far is None else sum_so_far.add(jnp.where(valid, terms, 0).sum())

        reward = jnp.asarray(outcome.reward, float)
        return RunningMeans(
            steps=added(self.steps, jnp.ones_like(reward)),
            rewards=added(self.rewards, reward),
            squares=added(self.squares, reward**2),
            times=added(self.times, outcome.time),
        )

    @property
    def reward(self) -> Array:
        """ρ, the mean reward of a transition."""
        return _safe_ratio(_total(self.rewards), _total(self.steps))

    @property
    def gain(self) -> Array:
        """ρ / τ, the reward for each unit of time."""
        return _safe_ratio(_total(self.rewards), _total(self.times))

    @property
    def variance(self) -> Array:
        """(ϱ − ρ²) / τ, the variance for each unit of time."""
        squared_deviations = _total(self.squares) - _total(self.rewards) * self.reward
        return _safe_ratio(squared_deviations, _total(self.times))


@stored("Tracked", fields="averages price=gain")
class ObjectiveState(NamedTuple):
    """What an objective keeps from one step to the next."""

    averages: RunningMeans
    gain: Array | None = None  # [], ψ, where it is learned from the critic's errors


@pytree
class Objective:
    """The total reward, discounted or not. It takes ψ to be 0, so time costs nothing.

    Attributes:
        discount_rate: γ, for each unit of time. For no discount give None, or give 0 to share a
            compiled program with runs that have one.
        theta: θ, the weight of the variance penalty, or None for no penalty.
        method: 1 centres the penalty on ρ, and 2 on (ρ / τ) t.
    """

    discount_rate: Numeric | None
    theta: Numeric | None = None
    method: int = static(default=1)

    def init(self) -> ObjectiveState:
        return ObjectiveState(self._initial_means())

    def track(
        self, state: ObjectiveState, outcome: Outcome, valid: ArrayLike = True
    ) -> ObjectiveState:
        """Add one transition to the running means, or those of an array that are `valid`."""
        return state._replace(averages=state.averages.add(outcome, valid))

    def target(self, state: ObjectiveState, outcome: Outcome, next_value: Numeric) -> Array:
        """w + d · J(j), where `next_value` is J(j). After an episode's end J(j) counts as 0."""
        reward = self.adjusted_reward(state, outcome)
        return jnp.add(reward, self.discount(outcome) * jnp.where(outcome.done, 0, next_value))

    def adjusted_reward(self, state: ObjectiveState, outcome: Outcome) -> Numeric:
        """w. What accrues at a steady rate, as ψ does, is discounted as it accrues."""
        lump_sum = outcome.signal - outcome.rate * outcome.time - self._penalty(state, outcome)
        reward_rate = outcome.rate - self.gain(state)
        if isinstance(reward_rate, float) and not reward_rate:
            return lump_sum
        if self.discount_rate is None:
            return lump_sum + reward_rate * outcome.time
        rate = jnp.maximum(self.discount_rate, _NEGLIGIBLE_RATE)
        return lump_sum - reward_rate * jnp.expm1(-rate * outcome.time) / rate

    def discount(self, outcome: Outcome) -> Numeric:
        """d = exp(−γ t)."""
        return 1.0 if self.discount_rate is None else jnp.exp(-self.discount_rate * outcome.time)

    def gain(self, state: ObjectiveState) -> Numeric:
        """ψ, which is taken off the reward for each unit of time."""
        return 0.0

    def update_gain(self, state: ObjectiveState, error: Array) -> ObjectiveState:
        """Learn from the critic's temporal-difference error, if ψ is learned that way."""
        return state

    def value_offset(self, state: ObjectiveState) -> Numeric:
        """ψ / γ: how much lower every discounted value is for having ψ taken off the rewards."""
        if self.discount_rate is None:
            return 0.0
        return _safe_ratio(self.gain(state), self.discount_rate)

    def _penalty(self, state: ObjectiveState, outcome: Outcome) -> Numeric:
        if self.theta is None:
            return 0.0
        averages = state.averages
        centre = averages.reward if self.method == 1 else averages.gain * outcome.time
        return self.theta * (outcome.reward - centre) ** 2

    def _initial_means(
        self, *, steps: bool = False, rewards: bool = False, times: bool = False
    ) -> RunningMeans:
        """Zeros for the sums that ψ needs. A variance penalty needs all four."""
        zero = CompensatedSum(jnp.zeros(()), jnp.zeros(()))
        if self.theta is not None:
            return RunningMeans(zero, zero, zero, zero)
        return RunningMeans(
            steps=zero if steps else None,
            rewards=zero if rewards else None,
            times=zero if times else None,
        )


@pytree
class CentredObjective(Objective):
    """Takes ψ to be the running gain less θ times the running variance, as Gosavi (2007) does.

    Under a discount, taking ψ off the rewards changes no ranking of actions. It spares the values
    a long climb from zero.
    """

    def init(self) -> ObjectiveState:
        return ObjectiveState(self._initial_means(rewards=True, times=True))

    def gain(self, state: ObjectiveState) -> Array:
        averages = state.averages
        return averages.gain - (0 if self.theta is None else self.theta * averages.variance)


@pytree
class DifferentialObjective(Objective):
    """Learns ψ from the critic's errors δ, by differential TD learning (Wan and others, 2021).

        ψ += step · δ / τ

    ψ is then the gain of the policy that the critic values, however the run explores.
    """

    def init(self) -> ObjectiveState:
        return ObjectiveState(self._initial_means(steps=True, times=True), gain=jnp.zeros(()))

    def gain(self, state: ObjectiveState) -> Array:
        return not_none(state.gain)

    def update_gain(self, state: ObjectiveState, error: Array) -> ObjectiveState:
        steps, times = _total(state.averages.steps), _total(state.averages.times)
        step_size = _GAIN_STEP_SCALE / (_GAIN_STEP_SCALE + steps)
        return state._replace(gain=self.gain(state) + step_size * _safe_ratio(error * steps, times))


def _total(running_sum: CompensatedSum | None) -> Numeric:
    return not_none(running_sum).total


def _safe_ratio(numerator: Numeric, denominator: Numeric) -> Array:
    """The ratio, or 0 while there is nothing to divide by. Its gradient is never NaN."""
    return jnp.where(denominator > 0, numerator / jnp.where(denominator > 0, denominator, 1), 0)
