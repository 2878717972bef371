"""The policy protocol, and the kinds of policy that learners return."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import jax
import jax.numpy as jnp

from smdp_jax.base.errors import InputError
from smdp_jax.base.pytrees import pytree, static
from smdp_jax.base.schemas import stored
from smdp_jax.core.networks import Architecture, PlainArchitecture
from smdp_jax.core.process import Process
from smdp_jax.core.records import Observation, Preview

# Finite, so that differences and gradients of masked preferences are never NaN.
FORBIDDEN = -1e30


def mask_preferences(preferences: jax.Array, allowed: jax.Array) -> jax.Array:
    return jnp.where(allowed, preferences, FORBIDDEN)


def greedy_action(preferences: jax.Array, allowed: jax.Array) -> jax.Array:
    """The best allowed action, the first on a tie."""
    if preferences.shape == (2,):  # a comparison fuses with its neighbours, and a search does not
        return (allowed[1] & ((preferences[1] > preferences[0]) | ~allowed[0])).astype(jnp.int32)
    return jnp.argmax(mask_preferences(preferences, allowed), axis=-1).astype(jnp.int32)


class Policy:
    """A rule for acting. Subclasses are pytrees."""

    if TYPE_CHECKING:

        @property
        def view(self) -> Any:
            """What turns the states of a process into this policy's observations."""

    def act(self, observation: Observation) -> jax.Array:
        raise NotImplementedError

    def __call__(self, state: Any) -> jax.Array:
        """The action in a state of the process that it was learned on."""
        if not isinstance(self.view, Process):
            raise InputError("this policy holds no process to observe: use act(observation)")
        return self.view.actions.decode(self.act(self.view.observe(state)))

    def start(self) -> Any:
        """The memory that a policy carries through an episode. Most have none."""
        return ()

    def step(self, memory: Any, observation: Observation) -> tuple[Any, jax.Array]:
        """Act within an episode. Only a policy with memory overrides this."""
        return memory, self.act(observation)

    def chances(self, observation: Observation) -> jax.Array:
        """[A] of each action."""
        return jax.nn.one_hot(self.act(observation), len(observation.allowed))

    def draw(self, memory: Any, observation: Observation, key: Any) -> tuple[Any, jax.Array, Any]:
        """As `step`, and the log-probability of the action if it is drawn by known chances."""
        return *self.step(memory, observation), None


@stored("TablePolicy", fields="preferences view", kind="table")
@pytree
class TablePolicy(Policy):
    """Takes the allowed action with the highest entry in the state's row."""

    preferences: jax.Array  # [S, A]
    view: Any = None

    def act(self, observation: Observation) -> jax.Array:
        require_single_policy(jnp.ndim(self.preferences) == 2)
        row = jnp.asarray(self.preferences)[observation.state]
        # A saved list of actions does not know how many more there are.
        return greedy_action(row, observation.allowed[: len(row)])


@stored("NeuralPolicy", fields="architecture weights penalty view", kind="neural")
@pytree
class NeuralPolicy(Policy):
    """Takes the allowed action that the actor prefers, or the centre of its continuous ones."""

    architecture: Architecture
    weights: Any
    penalty: Any = None  # θ and the centre of a variance penalty, which previews must bear too
    view: Any = None

    def act(self, observation: Observation) -> jax.Array:
        preferences = self.preferences(observation)
        if box := self.architecture.box():
            return box.from_unit(preferences)
        return greedy_action(preferences, observation.allowed)

    def preferences(self, observation: Observation) -> jax.Array:
        if isinstance(self.architecture, PlainArchitecture):
            require_single_policy(jnp.ndim(self.architecture.moments.count) == 0)
        if preview := observation.preview:
            observation = observation._replace(
                preview=preview._replace(credit=self.at_once(preview))
            )
        return self.architecture.logits(self.weights, observation)

    def at_once(self, preview: Preview) -> jax.Array:
        """[A] what each action is worth before chance moves."""
        if self.penalty is None:
            return preview.credit
        theta, centre = self.penalty
        return preview.credit - theta * (preview.reward - centre) ** 2


@stored("FunctionPolicy", fields="function arguments view")
@pytree
class FunctionPolicy(Policy):
    """Takes the action that `function(observation, *arguments)` gives."""

    function: Callable[..., Any] = static()
    arguments: tuple[Any, ...] = ()
    view: Any = None

    def act(self, observation: Observation) -> jax.Array:
        return self.function(observation, *self.arguments)


def require_single_policy(single: bool) -> None:
    if not single:
        raise InputError("this is a batch of policies: use jax.vmap, or pick one with jax.tree.map")
