"""What the stopping rule of `policy_iteration` guarantees, in the units of a result."""

from collections.abc import Callable

import jax
import numpy as np

from smdp_jax.base.pytrees import array_namespace
from smdp_jax.base.types import SomeArray
from smdp_jax.exact.finite_model import FiniteSMDP
from smdp_jax.exact.solutions import ExactEvaluation, ExactNumber

# No action may improve on the policy by more than this share of the scale of a step's reward.
OPTIMALITY_TOLERANCE = 1e-8


def guaranteed_error(
    model: FiniteSMDP,
    discount_rate: SomeArray | None,
    theta: SomeArray | None,
    policy: SomeArray,
    evaluation: Callable[[], ExactEvaluation],
) -> ExactNumber:
    """Return the most that another policy can earn above one that has met the rule.

    It can gain ε in each step. So the bound is ε times the steps in a unit of time, in a discounted
    future, or in an episode. Those of an episode are counted under the policy that was found.
    """
    xp = array_namespace(model, discount_rate, theta, policy)
    is_allowed, times = model.allowed.T > 0, model.expect(model.times)
    if policy.ndim == 1:
        policy = policy[:, None] == np.arange(model.num_actions)
    rewards = xp.where(policy.T > 0, abs(model.mean_reward(discount_rate)), 0)
    if theta is not None:
        rewards = rewards + 2 * theta * (model.mean_square() * (policy.T > 0) + rewards.max() ** 2)
    if discount_rate is not None:
        times = model.expect(model.discounting(model.times, discount_rate).duration)
    is_timed = is_allowed & (times > 0)
    shortest = xp.where(is_timed, times, np.inf).min()
    highest_rate = (rewards / xp.where(is_timed, times, shortest)).max()

    # The scale is a typical reward, a mean reward, and the gain times a mean duration.
    if discount_rate is not None:
        steps, by_gain = 1 / (discount_rate * shortest), highest_rate * times.max()
        if model.terminal is not None:
            by_gain = highest_rate / discount_rate
    elif model.terminal is None:
        steps, by_gain = 1 / shortest, xp.abs(evaluation().score) * times.max()
    else:
        ending = model.expect(model.at_successor(model.terminal) + 0 * model.probabilities)
        with np.errstate(divide="ignore"):  # a policy may never end
            steps = 1 / (evaluation().stationary * (policy * ending.T).sum(axis=1)).sum()
        values = evaluation().values
        by_gain = xp.where(xp.isfinite(values), abs(values), 0).max()
    bound = OPTIMALITY_TOLERANCE * (2 * rewards.max() + by_gain) * steps
    return np.float64(bound) if xp is np else jax.lax.stop_gradient(bound)
