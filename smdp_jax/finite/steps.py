"""Means over one step, which pays r = lump sum + rate · t in a fixed or exponential time t.

Each works in NumPy, and so in double precision, unless it is given traced arrays.
"""

from typing import Any

from smdp_jax.core.pytree import numerics_for
from smdp_jax.finite.model import FiniteSMDP


def discounting(model: FiniteSMDP, times: Any, rate: Any) -> tuple[Any, Any]:
    """The means of exp(−γ t) and of (1 − exp(−γ t)) / γ, for steps of these mean times."""
    if model.sojourn:
        return 1 / (1 + rate * times), times / (1 + rate * times)
    xp = numerics_for(times, rate)
    return xp.exp(-rate * times), -xp.expm1(-rate * times) / rate


def mean_reward(model: FiniteSMDP, rate: Any = None) -> Any:
    """[A, S] what a step is worth as it begins, at a discount rate or at none."""
    if model.reward_rates is None:
        return model.expect(model.rewards)
    times = model.times if rate is None else discounting(model, model.times, rate)[1]
    rates, times = model.aligned(model.reward_rates, times)
    return model.expect(model.rewards) + model.expect(rates * times)


def mean_square(model: FiniteSMDP, centre: Any = 0.0, pace: Any = None) -> Any:
    """[A, S] E (r − centre − pace · t)². Each of the two is one number, or [A, S]."""
    if model.reward_rates is None and pace is None:
        rewards, centre = model.aligned(model.rewards, centre)
        return model.expect((rewards - centre) ** 2)
    rates, pace = (0.0 if x is None else x for x in (model.reward_rates, pace))
    rewards, times, rates, centre, pace = model.aligned(
        model.rewards, model.times, rates, centre, pace
    )
    flow = (rates - pace) * times  # an exponential time's deviation equals its mean
    return model.expect((rewards - centre + flow) ** 2 + (flow**2 if model.sojourn else 0))
