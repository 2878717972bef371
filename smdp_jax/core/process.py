"""The process protocol: chance is drawn first, in blocks, and each step is then deterministic."""

from typing import TYPE_CHECKING, Any

import jax
import jax.numpy as jnp

from smdp_jax.base.debugging import shapes_of
from smdp_jax.core.actions import ActionSpace
from smdp_jax.core.events import Successors
from smdp_jax.core.faults import Fault, StepCheck
from smdp_jax.core.networks import Architecture
from smdp_jax.core.records import Observation, Outcome

BLOCK_SIZE = 256


class Process:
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

    max_episode_steps: int | None = None  # after which an episode is truncated

    @property
    def actions(self) -> ActionSpace:
        return ActionSpace()

    @property
    def lists_events(self) -> bool:
        """Whether it has `successors`."""
        return False

    @property
    def ends(self) -> bool:
        """Whether any step may be `done` or `truncated`. The next then starts from `initial`."""
        return False

    @property
    def block_is_episode(self) -> bool:
        """Whether each block is one whole episode, whose length no action changes."""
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
        return self.transition_shapes()[0].features.shape[0]

    @property
    def view(self) -> Any:
        """What a policy must keep in order to see later as it saw here."""
        return self

    def affordable_steps(self, steps: int) -> int:
        """`steps`, or fewer where blocks are mostly padding, which costs a little too."""
        return steps * self.typical_steps // max(self.typical_steps, self.block_size // 10)

    def initial(self, key: jax.Array) -> Any:
        """What the first block opens from."""
        raise NotImplementedError

    def draw(self, key: jax.Array) -> Any:
        """All the chance in one block. It may not depend on the policy."""
        return key

    def length(self, noise: Any) -> Any:
        """The steps in this block."""
        return self.block_size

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
        """What a learner or a policy sees of a state."""
        raise NotImplementedError

    def step(self, state: Any, action: jax.Array, noise: Any, i: jax.Array) -> tuple[Any, Outcome]:
        """Take step `i` of the block."""
        raise NotImplementedError

    def successors(self, state: Any, action: jax.Array) -> Successors:
        """All that `step` could give."""
        raise NotImplementedError

    def after_action_drawn(self, state: Any, log_probability: jax.Array) -> Any:
        """The state, once a policy has drawn its action with this chance."""
        return state

    def fault(self, observation: Observation | None = None) -> Fault:
        """The record of no fault, with whatever names the state of this observation."""
        return Fault()

    def action_checks(self, observation: Observation, action: jax.Array) -> list[StepCheck]:
        """What the model must keep to under this action."""
        return []

    def checks(self, observation: Observation) -> list[StepCheck]:
        """What a state must keep to, where that could not be checked beforehand."""
        return []

    def close(self, state: Any) -> Any:
        """What the next block opens from."""
        return state

    def statistics(self, state: Any) -> dict[str, jax.Array]:
        """Figures other than reward that describe a finished episode."""
        return {}

    def time_scale(self) -> jax.Array:
        """The length of a whole episode, or else of a typical step. Default discounts follow it."""
        raise NotImplementedError

    def architecture(self) -> Architecture | None:
        """An actor and a critic that are shaped for this process, if it has any."""
        return None

    def all_observations(self) -> Observation | None:
        """Every state's observation, stacked by index, if a policy can be listed as an array."""
        return None

    def transition_shapes(self) -> tuple[Observation, Outcome]:
        """The shapes and types of what one step shows."""
        return shapes_of(_first_step, self)


@jax.jit  # so that each kind of process is traced once
def _first_step(process: Process) -> tuple[Observation, Outcome]:
    key, action = jax.random.key(0), process.actions.first()
    noise = process.draw(key)
    state = process.open(process.initial(key), noise)
    return process.observe(state), process.step(state, action, noise, jnp.int32(0))[1]
