"""The policy protocol, and the two kinds of policy that learners return."""

from typing import TYPE_CHECKING, Any

import jax
import jax.numpy as jnp

from smdp_jax.core.networks import Architecture
from smdp_jax.core.pytree import pytree
from smdp_jax.core.records import Observation, Preview

# Finite, so that differences and gradients of masked preferences are never NaN.
FORBIDDEN = -1e30


def mask(preferences: jax.Array, allowed: jax.Array) -> jax.Array:
    return jnp.where(allowed, preferences, FORBIDDEN)


def greedy(preferences: jax.Array, allowed: jax.Array) -> jax.Array:
    """The best allowed action, the first on a tie."""
    return jnp.argmax(mask(preferences, allowed), axis=-1).astype(jnp.int32)


class Policy:
    """A deterministic rule. Subclasses are pytrees."""

    if TYPE_CHECKING:

        @property
        def view(self) -> Any:
            """What `Environment.prepare` needs to give this policy its observations."""

    def act(self, observation: Observation) -> jax.Array:
        raise NotImplementedError

    def start(self) -> Any:
        """The memory that a policy carries through an episode. Most have none."""
        return ()

    def step(self, memory: Any, observation: Observation) -> tuple[Any, jax.Array]:
        """Act within an episode. Only a policy with memory overrides this."""
        return memory, self.act(observation)


@pytree
class TablePolicy(Policy):
    """Takes the allowed action with the highest entry in the state's row."""

    preferences: jax.Array  # [S, A]
    view: Any = None

    def act(self, observation: Observation) -> jax.Array:
        return greedy(jnp.asarray(self.preferences)[observation.state], observation.allowed)


@pytree
class NeuralPolicy(Policy):
    """Takes the allowed action that the actor prefers."""

    architecture: Architecture
    weights: Any
    penalty: Any = None  # θ and the centre of a variance penalty, which previews must bear too
    view: Any = None

    def act(self, observation: Observation) -> jax.Array:
        return greedy(self.preferences(observation), observation.allowed)

    def preferences(self, observation: Observation) -> jax.Array:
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
