"""MLPs as plain pytrees, and the protocol by which a process shapes an actor and a critic."""

import itertools
from typing import Any

import jax
import jax.numpy as jnp

from smdp_jax.core.pytree import pytree, static
from smdp_jax.core.randomness import uniforms
from smdp_jax.core.records import Observation

Layers = list[dict[str, jax.Array]]


def mlp_init(key: jax.Array, sizes: tuple[int, ...]) -> Layers:
    """Random hidden layers and a last layer of zeros, so that learning starts unbiased."""
    layers = []
    for depth, (inputs, outputs) in enumerate(itertools.pairwise(sizes)):
        weights = jnp.zeros((inputs, outputs))
        if depth < len(sizes) - 2:
            drawn = uniforms(key, weights.size, stream=depth).reshape(weights.shape)
            weights = (2 * drawn - 1) * (3 / inputs) ** 0.5
        layers.append({"weights": weights, "bias": jnp.zeros(outputs)})
    return layers


def mlp_apply(layers: Layers, x: jax.Array) -> jax.Array:
    """The activation is smooth, so second derivatives mean something."""
    for layer in layers[:-1]:
        x = jnp.tanh(x @ layer["weights"] + layer["bias"])
    return x @ layers[-1]["weights"] + layers[-1]["bias"]


class Architecture:
    """An actor and a critic for one observation. Subclasses are pytrees."""

    def init(self, key: jax.Array, hidden: tuple[int, ...] | None) -> tuple[Any, Any]:
        """The weights of the actor and of the critic. None asks for the default layer sizes."""
        raise NotImplementedError

    def logits(self, actor: Any, observation: Observation) -> jax.Array:
        """[A] preferences, before forbidden actions are masked."""
        raise NotImplementedError

    def value(self, critic: Any, features: jax.Array) -> jax.Array:
        """The critic's value, in units of `reward_scale`."""
        raise NotImplementedError

    def reward_scale(self) -> jax.Array | None:
        """The size of a typical reward, or None if the learner must measure it."""
        return None


@pytree
class PlainArchitecture(Architecture):
    """Two separate MLPs on the process's features."""

    num_features: int = static()
    num_actions: int = static()

    def init(self, key: jax.Array, hidden: tuple[int, ...] | None) -> tuple[Layers, Layers]:
        sizes = (self.num_features, *((32, 32) if hidden is None else hidden))
        actor_key, critic_key = jax.random.split(key)
        return mlp_init(actor_key, (*sizes, self.num_actions)), mlp_init(critic_key, (*sizes, 1))

    def logits(self, actor: Layers, observation: Observation) -> jax.Array:
        return mlp_apply(actor, observation.features)

    def value(self, critic: Layers, features: jax.Array) -> jax.Array:
        return mlp_apply(critic, features)[0]
