"""The learner protocol: `init` and `update` are pure transforms of a state."""

from typing import Any

import jax

from smdp_jax.core.policy import Policy
from smdp_jax.core.process import Process
from smdp_jax.core.randomness import softmax_noise
from smdp_jax.core.records import Observation, Transition


class Learner:
    """Subclasses are pytrees whose leaves are their numeric settings."""

    @property
    def view(self) -> str:
        """The kind of observation that it asks the process for."""
        raise NotImplementedError

    def batch_size(self, process: Process) -> int | None:
        """How many blocks one update takes, or None if it updates after every transition."""
        return None

    def replicas(self, process: Process) -> int:
        """How many neighbouring blocks of a batch share their noise, each exploring on its own."""
        return 1

    def default_steps(self, process: Process) -> int:
        """How long to train when the caller does not say."""
        raise NotImplementedError

    def init(self, key: jax.Array, process: Process) -> Any:
        raise NotImplementedError

    def cues(self, state: Any, uniforms: jax.Array, num_actions: int) -> Any:
        """For each step of a block, what can be worked out beforehand from a uniform number.

        That is the exploration noise, and any step size that follows the step count alone.
        """
        return softmax_noise(uniforms, num_actions)

    def act(self, state: Any, observation: Observation, cue: Any) -> jax.Array:
        """An exploring action."""
        raise NotImplementedError

    def update(self, state: Any, transition: Transition) -> Any:
        """Learn from one transition."""
        return self.commit(*self.propose(state, transition, None))

    def propose(self, state: Any, transition: Transition, cue: Any) -> tuple[Any, Any]:
        """`update`, less any writes to large tables, which it returns. The cue only saves work."""
        raise NotImplementedError

    def commit(self, state: Any, writes: Any) -> Any:
        return state

    def idle_writes(self, state: Any, observation: Observation) -> Any:
        """Writes of the shape that `propose` returns, which change nothing."""
        return ()

    def update_batch(
        self, state: Any, transitions: Transition, lengths: jax.Array, key: jax.Array
    ) -> Any:
        """Learn from [steps, blocks] transitions, of which each block's first `lengths` count."""
        raise NotImplementedError

    def policy(self, state: Any, process: Process) -> Policy:
        """What has been learned, without exploration."""
        raise NotImplementedError

    def critic(self, state: Any, process: Process) -> Any:
        """The learned values: an array by state, or a function of the features."""
        raise NotImplementedError
