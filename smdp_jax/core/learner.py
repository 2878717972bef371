"""The learner protocol: `init` and `update` are pure transforms of a state."""

from typing import Any

import jax

from smdp_jax.core.policy import Policy
from smdp_jax.core.process import Process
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

    def default_steps(self, process: Process) -> int:
        """How long to train when the caller does not say."""
        raise NotImplementedError

    def init(self, key: jax.Array, process: Process) -> Any:
        raise NotImplementedError

    def act(self, state: Any, observation: Observation, uniform: jax.Array) -> jax.Array:
        """An exploring action, decided by one uniform random number."""
        raise NotImplementedError

    def update(self, state: Any, transition: Transition) -> Any:
        """Learn from one transition."""
        raise NotImplementedError

    def update_batch(
        self, state: Any, transitions: Transition, lengths: jax.Array, key: jax.Array
    ) -> Any:
        """Learn from [steps, blocks] transitions, of which each block's first `lengths` count."""
        raise NotImplementedError

    def policy(self, state: Any, process: Process) -> Policy:
        """What has been learned, without exploration."""
        raise NotImplementedError

    def critic(self, state: Any) -> Any:
        """The learned values: an array by state, or a function of the features."""
        raise NotImplementedError
