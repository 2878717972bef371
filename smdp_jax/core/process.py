"""The process protocol: chance is drawn first, in blocks, and each step is then deterministic."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import jax
import jax.numpy as jnp

from smdp_jax.core.networks import Architecture, PlainArchitecture
from smdp_jax.core.records import Observation, Outcome

BLOCK_SIZE = 256


class Environment:
    """Anything that `train` and `evaluate` accept."""

    def prepare(self, view: Any) -> Process:
        """The process as one learner or policy sees it.

        A learner asks for a kind of view by name: "table", "paper" or "features". A policy hands
        back the `view` that it was made under.
        """
        raise NotImplementedError


class Process(Environment):
    """A semi-Markov decision process. Subclasses are pytrees, and every method is pure.

    A block of steps runs as `open`, then `observe` and `step` in turn, then `close`. The defaults
    suit a process that goes on for ever and takes one key a step.
    """

    if TYPE_CHECKING:

        @property
        def num_actions(self) -> int: ...

        @property
        def num_states(self) -> int | None:
            """The rows of a table over this process, or None if it has no finite index."""

    @property
    def episodic(self) -> bool:
        """Whether a block is one whole episode, independent of all others."""
        return False

    @property
    def block_size(self) -> int:
        """The most steps that a block holds."""
        return BLOCK_SIZE

    @property
    def typical_steps(self) -> int:
        """About how many steps a block takes."""
        return self.block_size

    @property
    def num_features(self) -> int:
        def features(key: jax.Array) -> jax.Array:
            return self.observe(self.open(self.initial(key), self.draw(key))).features

        return jax.eval_shape(features, jax.random.key(0)).shape[0]

    @property
    def view(self) -> Any:
        """What a policy must keep in order to see later as it saw here."""
        return None

    def affordable(self, steps: int) -> int:
        """`steps`, or fewer where blocks are mostly padding, which costs a little too."""
        return steps * self.typical_steps // max(self.typical_steps, self.block_size // 10)

    def prepare(self, view: Any) -> Process:
        return self

    def initial(self, key: jax.Array) -> Any:
        """What the first block opens from."""
        raise NotImplementedError

    def draw(self, key: jax.Array) -> Any:
        """All the chance in one block. It may not depend on the policy."""
        return jax.random.split(key, self.block_size)

    def length(self, noise: Any) -> jax.Array:
        """The steps in this block."""
        return jnp.int32(self.block_size)

    def room(self, noise: Any) -> int:
        """The most steps that noise of this shape holds. Recorded noise can have its own shape."""
        return self.block_size

    def overflowed(self, noise: Any) -> jax.Array:
        """Whether the block needed more steps than `block_size`."""
        return jnp.bool_(False)

    def log_likelihood(self, noise: Any) -> Any:
        """Of the block's discrete draws, through which `grad` reaches their probabilities."""
        return 0.0

    def open(self, carry: Any, noise: Any) -> Any:
        """The state at the start of a block."""
        return carry

    def observe(self, state: Any) -> Observation:
        raise NotImplementedError

    def step(self, state: Any, action: jax.Array, noise: Any, i: jax.Array) -> tuple[Any, Outcome]:
        """Take step `i` of the block."""
        raise NotImplementedError

    def close(self, state: Any) -> Any:
        """What the next block opens from."""
        return state

    def statistics(self, state: Any) -> dict[str, jax.Array]:
        """Figures other than reward that describe a finished episode."""
        return {}

    def time_scale(self) -> jax.Array:
        """The length of an episode, or else of a typical step. Default discounts follow it."""
        raise NotImplementedError

    def architecture(self) -> Architecture:
        """The shape of a neural actor and critic that suits this process."""
        return PlainArchitecture(self.num_features, self.num_actions)

    def fill_gaps(self, preferences: jax.Array, visits: jax.Array) -> jax.Array:
        """A learned [S, A] table, with a sensible answer where [S] visits are too few for one."""
        return preferences

    def all_observations(self) -> Observation | None:
        """Every state's observation, stacked by index, if a policy can be listed as an array."""
        return None
