"""The learner protocol: four pure functions of a state."""

from typing import Any

import jax

from smdp_jax.base.pytrees import pytree
from smdp_jax.core.process import Process
from smdp_jax.core.records import Observation, Transition


class Learner:
    """Subclass this to write a learner. Its state is any pytree of arrays.

    Attributes that are floats or arrays are its settings, which `grad` and `sweep` reach.
    """

    @property
    def tabular(self) -> bool:
        """Whether it reads an observation's `state`, rather than its `features`."""
        return True

    def init(self, key: jax.Array, process: Process) -> Any:
        """The state before any experience."""
        raise NotImplementedError

    def act(self, state: Any, observation: Observation, key: jax.Array) -> jax.Array:
        """An allowed action, exploration included."""
        raise NotImplementedError

    def update(self, state: Any, transition: Transition) -> Any:
        """The state after one more transition."""
        raise NotImplementedError

    def policy(self, state: Any, process: Process) -> Any:
        """What has been learned: a `Policy`, or a function from an observation to an action."""
        raise NotImplementedError

    def critic(self, state: Any, process: Process) -> Any:
        """The learned values, if any: an array by state, or a function of the features."""
        return None

    def critic_error(self, state: Any, transition: Transition) -> Any:
        """How far the critic is from its target on one transition, if it can tell."""
        return None

    def resumed(self, state: Any, process: Process) -> Any:
        """An earlier run's state, made ready to go on under this process."""
        return state

    def default_steps(self, process: Process) -> int:
        """How long to train when the caller does not say."""
        return 1_000_000


class BatchLearner(Learner):
    """A learner that can also take many transitions at once, which `train` then prefers."""

    batch: int  # blocks, explored side by side between updates
    replicas: int  # how many neighbouring blocks share their chance, each exploring on its own

    def update_batch(
        self, state: Any, transitions: Transition, lengths: jax.Array, key: jax.Array
    ) -> Any:
        """Learn from [steps, blocks] transitions, of which each block's first `lengths` count."""
        raise NotImplementedError


@pytree
class LearnerWrapper(Learner):
    """A learner that changes part of another, whose state it keeps as `inner`."""

    inner: Any

    def act(self, state: Any, observation: Observation, key: jax.Array) -> jax.Array:
        return self.inner.act(state.inner, observation, key)

    def policy(self, state: Any, process: Process) -> Any:
        return self.inner.policy(state.inner, process)

    def critic(self, state: Any, process: Process) -> Any:
        return self.inner.critic(state.inner, process)

    def critic_error(self, state: Any, transition: Transition) -> Any:
        return self.inner.critic_error(state.inner, transition)
