"""The learners by their published names."""

from collections.abc import Sequence
from typing import Any

import optax

from smdp_jax.core.errors import InputError, check_choice, check_count, check_number
from smdp_jax.core.learner import Learner
from smdp_jax.learners.batched import BatchedLearner
from smdp_jax.learners.neural import SingleSampleLearner
from smdp_jax.learners.objectives import Objective, objective
from smdp_jax.learners.tabular import ActorCritic, QLearner

PRESETS = ("default", "paper")


def sm_dcac(
    discount_rate: Any = None,
    *,
    theta: Any = None,
    method: int = 1,
    preset: str = "default",
    critic_step: Any = None,
    critic_decay: Any = None,
    actor_step: Any = None,
    actor_decay: Any = None,
    q0: Any = None,
) -> Learner:
    """The discounted actor-critic SM-DCAC and, with `theta`, its Methods I and II.

    After a step from i to j under action a, which pays r and takes time t:

        target   = r − θ (r − centre)² + exp(−γ t) J(j)
        J(i)    += μ (target − J(i))
        Q(i, a) += η (target − J(i)), clipped to ±q0

    Numbers may be traced. Those left at None come from the preset and the process.

    Args:
        discount_rate: γ, per unit of time. By default 1% over a typical step, or over a flight.
        theta: The weight of the variance penalty.
        method: 1 centres the penalty on the mean reward ρ, and 2 on (ρ / τ) t.
        preset: "default", or "paper" for the published state, step sizes and exploration.
        critic_step: μ is this over (visits of i)^`critic_decay`, or in the paper's preset this
            times log(k + 1) / (k + 1) at step k.
        actor_step: η is this over (visits of i)^`actor_decay` and over the typical error at i, or
            in the paper's preset this over k + 1.
        q0: The limit on preferences, which keeps every action explored.
    """
    goal = objective(True, discount_rate, theta, method)
    return _actor_critic(goal, preset, critic_step, critic_decay, actor_step, actor_decay, q0)


def sm_ac2(
    theta: Any = None,
    *,
    preset: str = "default",
    critic_step: Any = None,
    critic_decay: Any = None,
    actor_step: Any = None,
    actor_decay: Any = None,
    q0: Any = None,
) -> Learner:
    """The average-reward actor-critic SM-AC² and, with `theta`, the undiscounted procedure.

    It is `sm_dcac`, whose settings it shares, with the target

        r − θ (r − ρ)² − ψ t + J(j),

    where ψ is the running gain less θ times the running variance.
    """
    goal = objective(False, None, theta, 1)
    return _actor_critic(goal, preset, critic_step, critic_decay, actor_step, actor_decay, q0)


def sm_disc(
    discount_rate: Any = None,
    *,
    preset: str = "default",
    critic_step: Any = None,
    critic_decay: Any = None,
    exploration: Any = None,
) -> Learner:
    """SM-DISC, which is Q-learning with transition times:

        Q(i, a) += μ (r + exp(−γ t) max Q(j, ·) − Q(i, a))

    `exploration` is the chance of a uniformly random action, which is 1 in the paper's preset. The
    other settings are those of `sm_dcac`, with visits counted by state and action.
    """
    check_number("exploration", exploration, most=1)
    paper = _check_steps(preset, critic_step, critic_decay)
    goal = objective(True, discount_rate, None, 1)
    return QLearner(goal, critic_step, critic_decay, paper, exploration)


def neural_ac(
    discount_rate: Any = None,
    *,
    theta: Any = None,
    method: int = 1,
    risk_aversion: Any = None,
    preset: str = "default",
    optimizer: optax.GradientTransformation | None = None,
    learning_rate: Any = None,
    entropy: Any = None,
    trace_decay: Any = None,
    hidden: Sequence[int] | None = None,
    batch: int | None = None,
) -> Learner:
    """An MLP actor and critic, under any objective of `sm_dcac` or `sm_ac2`.

    Numbers may be traced, but for `hidden` and `batch`. Those left at None follow the process.

    Args:
        discount_rate: γ, per unit of time. By default there is no discount, as in `sm_ac2`.
        theta: The weight of the penalty on the variance of one transition's reward.
        method: As in `sm_dcac`. Method 2 needs a discount.
        risk_aversion: The α of an exponential utility of a whole flight's revenue.
        preset: "default" learns from batches, and "paper" from one transition at a time.
        optimizer: Any of optax's. By default Adam with a falling step, or in the paper's preset
            plain gradient descent.
        learning_rate: Scales the optimizer's steps. It is 1 for an optimizer of your own.
        entropy: The weight of the entropy bonus: on a flight, a temperature in mean fares.
        trace_decay: The λ of multi-step returns.
        hidden: The sizes of the hidden layers.
        batch: The flights, or chains of 256 steps, in one batch.
    """
    check_choice("preset", preset, PRESETS)
    check_number("risk_aversion", risk_aversion)
    check_number("learning_rate", learning_rate)
    check_number("entropy", entropy, positive=True)
    check_number("trace_decay", trace_decay, most=1)
    if preset == "paper" and (trace_decay is not None or batch is not None):
        raise InputError("the paper's preset learns from one step: leave out trace_decay and batch")
    goal = objective(discount_rate is not None, discount_rate, theta, method)
    if method == 2 and discount_rate is None:
        raise InputError("Method II is discounted: give a discount_rate")
    sizes = None if hidden is None else tuple(check_count("hidden", size) for size in hidden)
    batch = None if batch is None else check_count("batch", batch, most=4_096)
    kind = SingleSampleLearner if preset == "paper" else BatchedLearner
    return kind(goal, risk_aversion, learning_rate, entropy, trace_decay, optimizer, sizes, batch)


def _actor_critic(
    goal: Objective,
    preset: str,
    critic_step: Any,
    critic_decay: Any,
    actor_step: Any,
    actor_decay: Any,
    q0: Any,
) -> Learner:
    paper = _check_steps(preset, critic_step, critic_decay, actor_step, actor_decay)
    check_number("q0", q0, positive=True)
    return ActorCritic(goal, critic_step, critic_decay, paper, actor_step, actor_decay, q0)


def _check_steps(
    preset: str,
    critic_step: Any,
    critic_decay: Any,
    actor_step: Any = None,
    actor_decay: Any = None,
) -> bool:
    """Check the step sizes, and say whether the preset is the paper's."""
    check_choice("preset", preset, PRESETS)
    check_number("critic_step", critic_step)
    check_number("actor_step", actor_step)
    for name, decay in (("critic_decay", critic_decay), ("actor_decay", actor_decay)):
        check_number(name, decay, most=1)
        if decay is not None and preset == "paper":
            raise InputError(f"the paper's preset fixes how steps decay: leave out {name}")
    return preset == "paper"
