"""MLPs as plain pytrees, and the protocol by which a process shapes an actor and a critic."""

import dataclasses
import itertools
from collections.abc import Callable
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp

from smdp_jax.base.errors import InputError
from smdp_jax.base.pytrees import pytree, static
from smdp_jax.base.schemas import stored
from smdp_jax.core.actions import BoxSpace
from smdp_jax.core.randomness import uniforms
from smdp_jax.core.records import Observation

MLPWeights = list[dict[str, jax.Array]]

_FARTHEST = 5.0  # standard deviations


def mlp_init(key: jax.Array, sizes: tuple[int, ...]) -> MLPWeights:
    """Random hidden layers and a last layer of zeros, so that learning starts unbiased."""
    layers = []
    for depth, (inputs, outputs) in enumerate(itertools.pairwise(sizes)):
        weights = jnp.zeros((inputs, outputs))
        if depth < len(sizes) - 2:
            drawn = uniforms(key, weights.size, stream=depth).reshape(weights.shape)
            weights = (2 * drawn - 1) * (3 / inputs) ** 0.5
        layers.append({"weights": weights, "bias": jnp.zeros(outputs)})
    return layers


def mlp_apply(layers: MLPWeights, x: jax.Array, activation: Any = jnp.tanh) -> jax.Array:
    """The activation is smooth, so second derivatives mean something."""
    for layer in layers[:-1]:
        x = activation(x @ layer["weights"] + layer["bias"])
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

    def box(self) -> BoxSpace | None:
        """Continuous actions' bounds. `logits` are then the means of a draw."""
        return None

    def reward_scale(self) -> jax.Array | None:
        """The size of a typical reward, or None if the learner must measure it."""
        return None

    def fitted(self, features: jax.Array, counted: jax.Array) -> Self:
        """Itself, after meeting those of [..., F] features that are [...] `counted`."""
        return self


class Network(NamedTuple):
    """`init(key, inputs, outputs)` gives weights, and `apply(weights, x)` maps one vector."""

    init: Callable[[jax.Array, int, int], Any]
    apply: Callable[[Any, jax.Array], jax.Array]


@stored("Spread", fields="count mean variance", kind="spread")
@pytree
class RunningMoments:
    """The mean and the variance of each feature so far."""

    count: Any  # []
    mean: Any  # [F]
    variance: Any  # [F]

    def add(self, features: jax.Array, counted: jax.Array) -> "RunningMoments":
        """Count those of [..., F] features that are [...] `counted`."""
        features, counted = features.reshape(-1, len(self.mean)), counted.reshape(-1, 1)
        # Measuring from a real feature keeps a large offset from swamping a small spread.
        origin = jnp.where(self.count > 0, self.mean, features[0])
        count = self.count + counted.sum()
        gaps = jnp.where(counted, features - origin, 0)
        shift = gaps.sum(axis=0) / count
        second = (self.count * self.variance + (gaps**2).sum(axis=0)) / count
        return RunningMoments(count, origin + shift, jnp.maximum(second - shift**2, 0))

    def z_scores(self, features: jax.Array) -> jax.Array:
        """Features in standard deviations. One that never varied is 0."""
        varied = self.variance > 0
        return (features - self.mean) * varied * jax.lax.rsqrt(jnp.where(varied, self.variance, 1))


@stored(
    "PlainArchitecture",
    fields="spread=moments unit outputs network bounds",
    kind="plain-network",
    added=("bounds",),
)
@pytree
class PlainArchitecture(Architecture):
    """Two separate networks on the standardised features: MLPs, or the user's own.

    Where a process previews its actions, the actor too values the state after each.
    """

    moments: RunningMoments
    unit: Any  # of the rewards in previews
    outputs: int = static()  # of the actor
    network: Network | None = static(default=None)
    bounds: BoxSpace | None = None

    def box(self) -> BoxSpace | None:
        return self.bounds

    def init(self, key: jax.Array, hidden: tuple[int, ...] | None) -> tuple[Any, Any]:
        def weights(key: jax.Array, outputs: int) -> Any:
            example = jax.eval_shape(self._inputs, self.moments.mean)
            inputs = len(example)
            if self.network is None:
                return mlp_init(key, (inputs, *((32, 32) if hidden is None else hidden), outputs))
            made = self.network.init(key, inputs, outputs)
            shape = jax.eval_shape(self.network.apply, made, example).shape
            if shape != (outputs,):
                raise InputError(f"the network's apply gave shape {shape}, not ({outputs},)")
            return made

        actor_key, critic_key = jax.random.split(key)
        return weights(actor_key, self.outputs), weights(critic_key, 1)

    def logits(self, actor: Any, observation: Observation) -> jax.Array:
        if preview := observation.preview:
            after = jax.vmap(self.value, (None, 0))(actor, preview.features)
            return preview.shaped_reward / self.unit + after
        return self._apply(actor, observation.features)

    def value(self, critic: Any, features: jax.Array) -> jax.Array:
        return self._apply(critic, features)[0]

    def reward_scale(self) -> jax.Array | None:
        return self.unit

    def fitted(self, features: jax.Array, counted: jax.Array) -> Self:
        return dataclasses.replace(self, moments=self.moments.add(features, counted))

    def _apply(self, weights: Any, features: jax.Array) -> jax.Array:
        return (self.network.apply if self.network else mlp_apply)(weights, self._inputs(features))

    def _inputs(self, features: jax.Array) -> jax.Array:
        z_scores = self.moments.z_scores(features)
        # A rare feature is many deviations out. This bends it in, smoothly.
        return z_scores * jax.lax.rsqrt(1 + (z_scores / _FARTHEST) ** 2)
