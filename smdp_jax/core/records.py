"""The records that pass between a process and a learner. Shapes are for one step of one seed."""

from typing import NamedTuple

import jax

from smdp_jax.base.derivatives import gradient_only
from smdp_jax.base.schemas import stored
from smdp_jax.base.types import Array, Flag, Numeric, PyTree


@stored("Preview", fields="reward credit=shaped_reward features")
class Preview(NamedTuple):
    """The afterstate of each action: what it does at once, before anything random happens."""

    reward: Array  # [actions]
    shaped_reward: Array  # [actions], what `Outcome.signal` would be
    features: Array  # [actions, features], of the state just after the action


@stored("Observation", fields="allowed state features preview context")
class Observation(NamedTuple):
    """All that a policy or a learner may see of a state. It never reveals the future.

    It is a pytree, so it passes through `jit`, `vmap` and `grad`.

    Attributes:
        allowed: [actions] bool, the actions that may be taken. Where an action is chosen in parts,
            it is [parts, options].
        state: [] int32, the state's row in a tabular learner's tables. `None` if the process does
            not number its states.
        features: [features], the input of a neural learner.
        preview: The immediate reward and the features just after each action, before anything
            random happens (its afterstate). `None` if the process cannot provide them.
        context: Whatever the process's own policies need. For a process made by
            `smdp_jax.process`, it is the user's state.

    Example:
        >>> import jax.numpy as jnp
        >>> import smdp_jax as sj
        >>> observation = sj.Observation(allowed=jnp.array([True, False]), state=jnp.int32(0))
        >>> policy = sj.TablePolicy(jnp.array([[0.0, 9.0]]))
        >>> int(policy.act(observation))  # the action that it prefers is not allowed
        0
    """

    allowed: Array
    state: Array | None = None
    features: Array | None = None
    preview: Preview | None = None
    context: PyTree = None


def step_amounts(
    info: dict[str, Array] | None, info_rate: dict[str, Array] | None, time: Numeric
) -> dict[str, Array]:
    """Return what is counted in a step plus what accrues during it, by name."""
    amounts = dict(info or {})
    for name, rate in (info_rate or {}).items():
        amounts[name] = amounts.get(name, 0) + rate * time
    return amounts


@stored(
    "Outcome",
    fields="reward time done truncated rate credit luck log_probability info info_rate",
    added=("log_probability", "info", "info_rate"),
)
class Outcome(NamedTuple):
    """What one step earns, and how long it takes. Every number is a scalar.

    A process's `step` may return `(state, Outcome(...))`. It is a pytree, so it passes through
    `jit`, `vmap` and `grad`.

    Attributes:
        reward: The step's total reward, including what accrues at `rate`.
        time: How long the step takes, 0 or more, in the process's own unit of time.
        done: Whether the episode ends here, so that the next state has a value of 0.
        truncated: Whether the episode is cut off here, so that the next state keeps its value.
        rate: The reward rate, per unit time. Of the `reward`, `rate * time` accrues during the
            step, and the rest is a lump sum at its start. The split matters under a discount.
        credit: An optional shaped reward, which is a less noisy substitute for the reward. Its
            total over an episode must have the same mean. Learners read `signal`, which is `credit`
            if there is one, and otherwise `reward`.
        luck: The random part of the reward that `credit` leaves out. Over an episode, `credit` and
            `luck` add up to the actual reward. Risk-averse learners need it.
        log_probability: The log-probability of the step's discrete draws. With it, gradients
            include the effect of parameters on the probabilities of those draws.
        info: A dict of amounts that the step counts, such as jobs lost, by name.
        info_rate: A dict of amounts per unit time that accrue while the step lasts, such as jobs
            waiting. `evaluate` reports both kinds per unit time as its `averages`.

    Example:
        >>> import smdp_jax as sj
        >>> outcome = sj.Outcome(reward=-7.0, time=2.0, rate=-1.0)  # 5 at once, and 2 over time
        >>> outcome.signal, outcome.done
        (-7.0, False)

    References:
        Glynn (1990), "Likelihood ratio gradient estimation for stochastic systems".
    """

    reward: Numeric
    time: Numeric
    done: Flag = False
    truncated: Flag = False
    rate: Numeric = 0.0
    credit: Numeric | None = None
    luck: Numeric = 0.0
    log_probability: Array | None = None
    info: dict[str, Array] | None = None
    info_rate: dict[str, Array] | None = None

    @property
    def amounts(self) -> dict[str, Array]:
        """What the step adds to each named total: its `info`, and its `info_rate` over its time."""
        return step_amounts(self.info, self.info_rate, self.time)

    @property
    def signal(self) -> Numeric:
        """The reward to learn from: the shaped reward where there is one, and else the reward."""
        return self.reward if self.credit is None else self.credit

    def weighed(self, amount: Array) -> Array:
        """Return `amount`, with the likelihood-ratio term `amount * ∇ log p` added to its gradient.

        A learner passes its TD error through this, so that the gradient of what it learns counts
        how the parameters change the probability of the outcome.

        Args:
            amount: [] a number that depends on this outcome.

        Returns:
            [] the same number.
        """
        if self.log_probability is None:
            return amount
        return amount + gradient_only(self.log_probability * jax.lax.stop_gradient(amount))


@stored("Transition", fields="observation action outcome next_observation")
class Transition(NamedTuple):
    """One step of experience, as a learner's `update` takes it.

    It is a pytree, so it passes through `jit`, `vmap` and `grad`.

    Attributes:
        observation: What was seen before the action.
        action: [] int32, or the real numbers of a continuous action.
        outcome: What the step earned, and how long it took.
        next_observation: What was seen after it.

    Example:
        >>> import jax.numpy as jnp
        >>> import smdp_jax as sj
        >>> allowed = jnp.ones(2, bool)
        >>> transition = sj.Transition(
        ...     sj.Observation(allowed, state=jnp.int32(0)),
        ...     action=jnp.int32(1),
        ...     outcome=sj.Outcome(reward=5.0, time=0.5),
        ...     next_observation=sj.Observation(allowed, state=jnp.int32(1)),
        ... )
        >>> transition.outcome.time
        0.5
    """

    observation: Observation
    action: Array
    outcome: Outcome
    next_observation: Observation
