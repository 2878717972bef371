"""The process protocol: what `train` and `evaluate` need of a semi-Markov decision process.

Noise is drawn first, for a block of steps, and each step is then deterministic. Two policies that
are given one key therefore meet the same noise, and the draws of a block are made in vectors. A
run has this shape:

    carry = process.initial(key)
    for each block:
        noise = process.draw(block_key)
        state = process.open(carry, noise)
        for i in range(process.length(noise)):
            action = policy.act(process.observe(state))
            state, outcome = process.step(state, action, noise, i)
        carry = process.close(state)
"""

from typing import TYPE_CHECKING, NamedTuple, Protocol

import jax
import jax.numpy as jnp

from smdp_jax.base.argument_checks import not_none
from smdp_jax.base.debugging import shapes_of
from smdp_jax.base.errors import InputError
from smdp_jax.base.types import Array, Numeric, PRNGKey, PyTree
from smdp_jax.core.actions import ActionSpace
from smdp_jax.core.constraints import Prices
from smdp_jax.core.events import Successors
from smdp_jax.core.faults import Fault, StepCheck
from smdp_jax.core.networks import Architecture
from smdp_jax.core.records import Observation, Outcome

# A longer block amortises its fixed cost, and a shorter one lets a neural learner, which updates
# between blocks, do so more often. Seeded results depend on it.
BLOCK_SIZE = 256
# The entry of `statistics` that counts customers who were turned away, where a process has one. It
# gives `Risk.bump_chance`, and is the amount that constraints may limit in each episode.
DENIALS = "denied"
# A step of padding, after a block's last real one, is counted as this many times cheaper.
_PADDING_STEPS_PER_STEP = 10


class PolicyView(Protocol):
    """What a policy keeps so that it sees states later as it saw them in training.

    For most processes it is the process itself. A domain may give a record of its own, which its
    processes know how to use. Either way it is a pytree.
    """

    @property
    def num_states(self) -> int | None:
        """The rows of a table over what it shows, or `None` if there is no finite index."""


class Alternatives(NamedTuple):
    """All E events that could follow an action."""

    states: PyTree  # of [E, ...], each as `step` would return it
    probabilities: Array  # [E]
    lump_sums: Array  # [E]


class Process:
    """A semi-Markov decision process: in a state, an action earns a reward and takes a time.

    Get one from `smdp_jax.process`, `finite_smdp`, `from_gymnax` or `from_gymnasium`. A process is
    a pytree whose numbers are leaves, and every method is pure, so it can be an argument of `jit`,
    `vmap` and `grad`.

    By default, its methods assume a process that never ends and uses one random key per step.

    Attributes:
        num_actions: How many actions there are. It is 1 for continuous actions.
        num_states: The number of rows in a tabular learner's table, or `None` if the states are not
            numbered.
        num_features: The length of an observation's `features`.
        max_episode_steps: The number of steps after which an episode is truncated, or `None`.

    Example:
        >>> import smdp_jax as sj
        >>> counter = sj.process(
        ...     init=lambda key: 0,
        ...     step=lambda key, count, action: ((count + action) % 3, 1.0 * count, 1.0),
        ...     num_actions=2,
        ...     num_states=3,
        ... )
        >>> isinstance(counter, sj.Process), counter.num_states, counter.num_actions
        (True, 3, 2)
        >>> counter.observe(2).features.tolist()
        [0.0, 0.0, 1.0]

    References:
        Puterman (1994), "Markov Decision Processes", chapter 11.
    """

    # What the process is like

    if TYPE_CHECKING:  # a subclass may have these as fields or as properties

        @property
        def num_actions(self) -> int: ...

        @property
        def num_states(self) -> int | None: ...

    max_episode_steps: int | None = None

    @property
    def num_features(self) -> int:
        """The length of an observation's `features`."""
        observation, _ = self.transition_shapes()
        return not_none(observation.features).shape[0]

    @property
    def actions(self) -> ActionSpace:
        """The kind of action that it takes."""
        return ActionSpace()

    @property
    def ends(self) -> bool:
        """Whether a step may be `done` or `truncated`. The next step then starts from `initial`."""
        return False

    @property
    def lists_events(self) -> bool:
        """Whether it can list all that may follow an action, through `successors`."""
        return False

    @property
    def steps_on_vectors(self) -> bool:
        """Whether a step is mostly arithmetic on short vectors. It is a hint for speed."""
        return self.lists_events

    @property
    def has_clocks_with_memory(self) -> bool:
        """Whether the future depends on how far clocks have run, which no observation shows."""
        return False

    @property
    def markov_model(self) -> "Process | None":
        """A process whose `successors` tell the whole future of an observation's `context`.

        There is none if it lists no events, or has clocks with memory.
        """
        return self if self.lists_events else None

    @property
    def view(self) -> PolicyView:
        """What a policy that is learned here must keep."""
        return self

    def time_scale(self) -> Array:
        """Return [] the time of a whole episode if a block is one, and else of a typical step.

        Default discount rates follow from it.
        """
        raise NotImplementedError

    @property
    def amount_names(self) -> tuple[str, ...]:
        """The names of its `averages`, which constraints may limit."""
        _, outcome = self.transition_shapes()
        return tuple({**(outcome.info or {}), **(outcome.info_rate or {})})

    def transition_shapes(self) -> tuple[Observation, Outcome]:
        """Return the shapes and types of what one step shows, without running it."""
        return shapes_of(_first_step, self)

    # Other forms of the same process

    def in_parts(self) -> "Process":
        """Return it with its actions in parts, if they have parts that are masked one by one."""
        return self

    def with_prices(self, prices: Prices) -> "Process":
        """Return it with its named amounts charged to its reward."""
        raise NotImplementedError

    def original(self) -> "Process":
        """Return the process that this one stands in for in training. Policies are judged there."""
        return self

    # Blocks of noise

    @property
    def block_is_episode(self) -> bool:
        """Whether each block is one whole episode, whose length the noise fixes.

        Such a process is trained and evaluated for a number of episodes, which the argument
        `flights` gives. It reports `statistics` in place of `info`, and gradients reach its
        discrete draws through `log_likelihood`. Its states may hold the episode's future, so
        policies are given only observations.
        """
        return False

    @property
    def block_size(self) -> int:
        """The most steps that a block holds."""
        return BLOCK_SIZE

    @property
    def typical_steps(self) -> int:
        """About how many steps a block takes."""
        return self.block_size

    def affordable_steps(self, steps: int) -> int:
        """Return `steps`, or fewer where blocks are mostly padding, which takes time too."""
        cost_of_block = max(self.typical_steps, self.block_size // _PADDING_STEPS_PER_STEP)
        return steps * self.typical_steps // cost_of_block

    def draw(self, key: PRNGKey) -> PyTree:
        """Return all the noise of one block. It may not depend on the policy."""
        return key

    def length(self, noise: PyTree) -> Array | int:
        """Return the number of steps in this block."""
        return self.block_size

    def max_length(self, noise: PyTree) -> int:
        """Return the most steps that noise of this shape holds. Recorded noise has its own."""
        return self.block_size

    def overflowed(self, noise: PyTree) -> Array:
        """Return [] whether the block needed more steps than `block_size`."""
        return jnp.bool_(False)

    def log_likelihood(self, noise: PyTree) -> Numeric:
        """Return [] the log-likelihood of the block's discrete draws, for `grad` to reach them."""
        return 0.0

    # Stepping

    def initial(self, key: PRNGKey) -> PyTree:
        """Return what the first block, or a new episode, starts from."""
        raise NotImplementedError

    def open(self, carry: PyTree, noise: PyTree) -> PyTree:
        """Return the state at the start of a block."""
        return carry

    def observe(self, state: PyTree) -> Observation:
        """Return what a learner or a policy sees of a state."""
        raise NotImplementedError

    def step(self, state: PyTree, action: Array, noise: PyTree, i: Array) -> tuple[PyTree, Outcome]:
        """Take step `i` of the block, and return the next state and the outcome."""
        raise NotImplementedError

    def close(self, state: PyTree) -> PyTree:
        """Return what the next block opens from."""
        return state

    def after_action_drawn(self, state: PyTree, log_probability: Array) -> PyTree:
        """Return the state once a random policy has drawn an action of this log-probability."""
        return state

    def statistics(self, state: PyTree) -> dict[str, Array]:
        """Return metrics other than the reward, by name, from the last state of an episode."""
        return {}

    # Checks that are made as it runs

    def checks(self, observation: Observation) -> list[StepCheck]:
        """Return the conditions on a state that could not be checked beforehand."""
        return []

    def action_checks(self, observation: Observation, action: Array) -> list[StepCheck]:
        """Return the conditions that the model must meet under this action."""
        return []

    def fault(self, observation: Observation | None = None) -> Fault:
        """Return the record of no fault, with whatever would name this observation's state."""
        return Fault()

    # What a process may also tell a learner or a solver

    def successors(self, state: PyTree, action: Array) -> Successors:
        """Return all that `step` could give. Only a process that `lists_events` has this."""
        raise NotImplementedError

    def alternatives(self, state: PyTree, action: Array) -> Alternatives | None:
        """Return where `step` could lead, if it knows. Estimates are checked for the rare ones."""
        return None

    def hidden_features(self, state: PyTree) -> Array:
        """Return [hidden] what its `features` leave out of a state, which only a critic may see."""
        return jnp.zeros(0)

    def architecture(self) -> Architecture | None:
        """Return an actor and a critic that are shaped for this process, if it has any."""
        return None

    def all_observations(self) -> Observation | None:
        """Return every state's observation, stacked by index, if the states can be listed."""
        return None


def check_is_process(process: object) -> None:
    """Refuse an argument that is not a process."""
    if not isinstance(process, Process):
        raise InputError(f"expected a model, scenario or process, not {type(process).__name__}")


@jax.jit  # so that each kind of process is traced once
def _first_step(process: Process) -> tuple[Observation, Outcome]:
    key, action = jax.random.key(0), process.actions.default_action()
    noise = process.draw(key)
    state = process.open(process.initial(key), noise)
    observation = process.observe(state)
    _, outcome = process.step(state, action, noise, jnp.int32(0))
    return observation, outcome
