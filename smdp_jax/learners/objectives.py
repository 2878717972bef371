"""What an actor-critic maximises, and the running means that its objectives need."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from smdp_jax.core.errors import check_choice, check_number
from smdp_jax.core.pytree import pytree, static
from smdp_jax.core.records import Outcome

# The default discount over an episode, or else over one typical step.
DEFAULT_DISCOUNT = 0.01


class Averages(NamedTuple):
    """Means per transition since training began, from compensated sums.

    A plain float32 sum stops growing after 2²⁴ terms. These stay right to about 2⁴⁸.
    """

    sums: jax.Array  # [4] of 1, reward, reward² and time
    errors: jax.Array  # [4] what rounding has added to each

    @staticmethod
    def empty() -> "Averages":
        return Averages(jnp.zeros(4), jnp.zeros(4))

    def add(self, reward: Any, time: Any, weight: Any = True) -> "Averages":
        """Count one transition, or those of an array where `weight` is true."""
        terms = (jnp.ones_like(reward), reward, reward**2, time)
        term = jnp.stack([jnp.sum(jnp.where(weight, x, 0)) for x in terms]) - self.errors
        sums = self.sums + term
        return Averages(sums, (sums - self.sums) - term)

    @property
    def steps(self) -> jax.Array:
        return self.sums[..., 0]

    @property
    def reward(self) -> jax.Array:
        """The paper's ρ."""
        return self.sums[..., 1] / jnp.maximum(self.steps, 1)

    @property
    def squared_reward(self) -> jax.Array:
        """The paper's ϱ."""
        return self.sums[..., 2] / jnp.maximum(self.steps, 1)

    @property
    def time(self) -> jax.Array:
        """The paper's τ."""
        return self.sums[..., 3] / jnp.maximum(self.steps, 1)

    def per_time(self, amount: jax.Array) -> jax.Array:
        """A mean per transition as a rate, or 0 before any time has passed."""
        return jnp.where(self.time > 0, amount / jnp.where(self.time > 0, self.time, 1), 0)


@pytree
class Objective:
    """The w and d of the critic's target, w + d · J(next state)."""

    theta: Any  # None for no penalty
    discount_rate: Any  # None when not discounted, or until a learner's `init` sets the default
    discounted: bool = static()
    method: int = static()  # 1 centres the penalty on ρ, and 2 on (ρ / τ) t

    @property
    def needs_averages(self) -> bool:
        return self.theta is not None or not self.discounted

    def penalty(self, averages: Averages, reward: Any, time: Any) -> Any:
        if self.theta is None:
            return 0.0
        centre = averages.reward if self.method == 1 else averages.per_time(averages.reward) * time
        return self.theta * (reward - centre) ** 2

    def worth(self, averages: Averages, outcome: Outcome, *, centred: bool) -> jax.Array:
        """The target's w. Centring takes off ψ for each unit of time, and so ψ / γ from values."""
        worth = outcome.signal - self.penalty(averages, outcome.reward, outcome.time)
        return (
            worth - self.score(averages) * self.discounted_time(outcome.time) if centred else worth
        )

    def score(self, averages: Averages) -> jax.Array:
        """The paper's ψ: the gain less θ times the variance."""
        if self.theta is None:
            return averages.per_time(averages.reward)
        variance = averages.squared_reward - averages.reward**2
        return averages.per_time(averages.reward - self.theta * variance)

    def discount(self, time: Any) -> Any:
        return jnp.exp(-self.discount_rate * time) if self.discounted else 1.0

    def discounted_time(self, time: Any) -> Any:
        """What a rate of 1 is worth over `time`: (1 − d) / γ, or the time itself."""
        if not self.discounted:
            return time
        return -jnp.expm1(-self.discount_rate * time) / self.discount_rate


def objective(discounted: bool, discount_rate: Any, theta: Any, method: int) -> Objective:
    """A checked objective."""
    check_number("discount_rate", discount_rate, positive=True)
    check_number("theta", theta)
    check_choice("method", method, (1, 2))
    return Objective(theta, discount_rate, discounted, method)
