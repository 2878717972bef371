"""What a learner maximises: the w and the d of its target, w + d · (value of the next state)."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from smdp_jax.base.pytrees import pytree, static
from smdp_jax.base.schemas import stored
from smdp_jax.core.records import Outcome

_NO_DISCOUNT = 2.0**-70  # stands in for a rate of 0, and changes no digit
_PRICE_STEP = 5  # over the number of steps so far


@stored("Sum", fields="total error")
class CompensatedSum(NamedTuple):
    """A compensated sum. In float32 a plain one stops growing after 2²⁴ terms, and this at 2⁴⁸."""

    total: Any
    error: Any  # what rounding has added

    def plus(self, term: Any) -> "CompensatedSum":
        term = term - self.error
        total = self.total + term
        return CompensatedSum(total, (total - self.total) - term)


@stored("Averages", fields="steps rewards squares times")
class RunningMeans(NamedTuple):
    """The paper's running means, from sums over transitions. A sum that is not needed is None."""

    steps: Any
    rewards: Any
    squares: Any
    times: Any

    def add(self, outcome: Outcome, counted: Any = True) -> "RunningMeans":
        """Count one transition, or those of an array where `counted` is true."""
        reward = jnp.asarray(outcome.reward, float)
        terms = jnp.ones_like(reward), reward, reward**2, outcome.time
        pairs = zip(self, terms, strict=True)
        return RunningMeans(*(s and s.plus(jnp.where(counted, term, 0).sum()) for s, term in pairs))

    @property
    def reward(self) -> jax.Array:
        """ρ, the mean reward of a transition."""
        return _ratio(self.rewards.total, self.steps.total)

    @property
    def gain(self) -> jax.Array:
        """ρ / τ, the reward per unit of time."""
        return _ratio(self.rewards.total, self.times.total)

    @property
    def variance(self) -> jax.Array:
        """(ϱ − ρ²) / τ."""
        return _ratio(self.squares.total - self.rewards.total * self.reward, self.times.total)


@stored("Tracked", fields="averages price=gain")
class ObjectiveState(NamedTuple):
    """What an objective keeps from one step to the next."""

    averages: RunningMeans
    gain: Any = None  # ψ, where it is learned


@pytree
class Objective:
    """w = r − θ (r − centre)² − ψ t and d = exp(−γ t). Here time is free: ψ is 0."""

    discount_rate: Any  # γ; for no discount None, or 0 to share a program with one
    theta: Any = None  # None for no penalty
    method: int = static(default=1)  # 1 centres the penalty on ρ, and 2 on (ρ / τ) t

    def init(self) -> ObjectiveState:
        return ObjectiveState(self._averages())

    def track(
        self, tracked: ObjectiveState, outcome: Outcome, counted: Any = True
    ) -> ObjectiveState:
        return tracked._replace(averages=tracked.averages.add(outcome, counted))

    def target(self, tracked: ObjectiveState, outcome: Outcome, ahead: Any) -> jax.Array:
        return self.worth(tracked, outcome) + self.discount(outcome) * jnp.where(
            outcome.done, 0, ahead
        )

    def worth(self, tracked: ObjectiveState, outcome: Outcome) -> jax.Array:
        """w. Whatever comes at a steady rate is discounted as it comes."""
        at_once = outcome.signal - outcome.rate * outcome.time - self._penalty(tracked, outcome)
        steady = outcome.rate - self.gain(tracked)
        if isinstance(steady, float) and not steady:
            return at_once
        if self.discount_rate is None:
            return at_once + steady * outcome.time
        rate = jnp.maximum(self.discount_rate, _NO_DISCOUNT)
        return at_once - steady * jnp.expm1(-rate * outcome.time) / rate

    def discount(self, outcome: Outcome) -> Any:
        """d."""
        return 1.0 if self.discount_rate is None else jnp.exp(-self.discount_rate * outcome.time)

    def gain(self, tracked: ObjectiveState) -> Any:
        """ψ, the price of a unit of time."""
        return 0.0

    def correct(self, tracked: ObjectiveState, error: Any) -> ObjectiveState:
        """Learn from the critic's error."""
        return tracked

    def offset(self, tracked: ObjectiveState) -> Any:
        """ψ / γ, which the price of time takes off every discounted value."""
        return 0.0 if self.discount_rate is None else _ratio(self.gain(tracked), self.discount_rate)

    def _penalty(self, tracked: ObjectiveState, outcome: Outcome) -> Any:
        if self.theta is None:
            return 0.0
        averages = tracked.averages
        centre = averages.reward if self.method == 1 else averages.gain * outcome.time
        return self.theta * (outcome.reward - centre) ** 2

    def _averages(self, *needed: str) -> RunningMeans:
        zero = CompensatedSum(jnp.zeros(()), jnp.zeros(()))
        kept = needed if self.theta is None else RunningMeans._fields
        return RunningMeans(*(zero if name in kept else None for name in RunningMeans._fields))


@pytree
class CentredObjective(Objective):
    """ψ is the paper's: the running gain less θ times the running variance.

    Under a discount that moves no fixed point, and spares values a long climb from zero.
    """

    def init(self) -> ObjectiveState:
        return ObjectiveState(self._averages("rewards", "times"))

    def gain(self, tracked: ObjectiveState) -> jax.Array:
        averages = tracked.averages
        return averages.gain - (0 if self.theta is None else self.theta * averages.variance)


@pytree
class DifferentialObjective(Objective):
    """ψ follows the critic's errors, so it is the learned policy's however the run explores.

    This is differential TD learning (Wan, Naik and Sutton, 2021).
    """

    def init(self) -> ObjectiveState:
        return ObjectiveState(self._averages("steps", "times"), jnp.zeros(()))

    def gain(self, tracked: ObjectiveState) -> jax.Array:
        return tracked.gain

    def correct(self, tracked: ObjectiveState, error: Any) -> ObjectiveState:
        steps, times = tracked.averages.steps.total, tracked.averages.times.total
        step = _PRICE_STEP / (_PRICE_STEP + steps)
        return tracked._replace(gain=tracked.gain + step * _ratio(error * steps, times))


def _ratio(above: jax.Array, below: jax.Array) -> jax.Array:
    """0 before there is anything to divide by."""
    return jnp.where(below > 0, above / jnp.where(below > 0, below, 1), 0)
