"""Multilayer perceptrons (MLPs) as plain pytrees, and the architectures that are made of them.

An `Architecture` says how weights turn an observation into an actor's preferences and a critic's
value. A process may offer one that is shaped for it. Otherwise a learner takes
`PlainArchitecture`, which is two MLPs on the standardised features.
"""

import dataclasses
import itertools
from collections.abc import Callable
from typing import NamedTuple, Self

import jax
import jax.numpy as jnp

from smdp_jax.base.argument_checks import not_none
from smdp_jax.base.errors import InputError
from smdp_jax.base.products import matmul
from smdp_jax.base.pytrees import pytree, static
from smdp_jax.base.schemas import stored
from smdp_jax.base.types import Array, PRNGKey, PyTree
from smdp_jax.core.actions import BoxSpace
from smdp_jax.core.randomness import uniforms
from smdp_jax.core.records import Observation

# For each layer, its [inputs, outputs] "weights" and its [outputs] "bias". Files store these keys.
MLPWeights = list[dict[str, Array]]

_DEFAULT_HIDDEN = (32, 32)
# Inputs are bent smoothly to within this many standard deviations. A rare feature lies far out,
# and would otherwise saturate the first layer.
_MAX_Z_SCORE = 5.0


def mlp_init(key: PRNGKey, sizes: tuple[int, ...]) -> MLPWeights:
    """Weights for an MLP whose outputs all start at 0, so that no action is preferred at first.

    Hidden layers are uniform with a variance of 1 / inputs, and the last layer is zeros.

    Args:
        key: Draws the hidden layers.
        sizes: The sizes of the input, of each hidden layer and of the output.
    """
    layers = []
    for depth, (inputs, outputs) in enumerate(itertools.pairwise(sizes)):
        weights = jnp.zeros((inputs, outputs))
        if depth < len(sizes) - 2:
            drawn = uniforms(key, weights.size, stream=depth).reshape(weights.shape)
            weights = (2 * drawn - 1) * (3 / inputs) ** 0.5
        layers.append({"weights": weights, "bias": jnp.zeros(outputs)})
    return layers


def mlp_apply(
    layers: MLPWeights, x: Array, activation: Callable[[Array], Array] = jnp.tanh
) -> Array:
    """Map [..., inputs] to [..., outputs]. A smooth activation gives it second derivatives."""
    for layer in layers[:-1]:
        x = activation(matmul(x, layer["weights"]) + layer["bias"])
    return matmul(x, layers[-1]["weights"]) + layers[-1]["bias"]


class Architecture:
    """An actor and a critic, for one observation at a time. Subclasses are pytrees.

    It holds no weights. Its fields are constants of the process, or statistics of the features.
    """

    def init(self, key: PRNGKey, hidden: tuple[int, ...] | None) -> tuple[PyTree, PyTree]:
        """The weights of the actor and of the critic. None asks for the default layer sizes."""
        raise NotImplementedError

    def logits(self, actor: PyTree, observation: Observation) -> Array:
        """[actions] preferences, before forbidden actions are masked."""
        raise NotImplementedError

    def value(self, critic: PyTree, features: Array) -> Array:
        """[] the critic's value of [features], in units of `reward_scale`."""
        raise NotImplementedError

    def box(self) -> BoxSpace | None:
        """The bounds of the actions, if they are continuous. `logits` are then their means."""
        return None

    def reward_scale(self) -> Array | None:
        """[] the size of a typical reward, or None if the learner must measure it."""
        return None

    def update_statistics(self, features: Array, valid: Array) -> Self:
        """A copy that has also seen those of [..., features] which are [...] `valid`."""
        return self


class Network(NamedTuple):
    """A user's own network, as a pair of pure functions."""

    init: Callable[[PRNGKey, int, int], PyTree]  # from a key, inputs and outputs to weights
    apply: Callable[[PyTree, Array], Array]  # from weights and [inputs] to [outputs]

    def checked_init(self, key: PRNGKey, inputs: int, outputs: int) -> PyTree:
        """Return its first weights, or raise `InputError` if they give another shape of output."""
        weights = self.init(key, inputs, outputs)
        shape = jax.eval_shape(self.apply, weights, jnp.zeros(inputs)).shape
        if shape != (outputs,):
            raise InputError(f"the network's apply gave shape {shape}, not ({outputs},)")
        return weights


@stored("Spread", fields="count mean variance", kind="spread")
@pytree
class RunningMoments:
    """The mean and the variance of each feature, over all that have been seen."""

    count: Array  # []
    mean: Array  # [features]
    variance: Array  # [features]

    def add(self, features: Array, valid: Array) -> "RunningMoments":
        """Count those of [..., features] that are [...] `valid`."""
        features, valid = features.reshape(-1, len(self.mean)), valid.reshape(-1, 1)
        # Measuring from a typical value keeps a large mean from swamping a small variance.
        origin = jnp.where(self.count > 0, self.mean, features[0])
        count = self.count + valid.sum()
        deviations = jnp.where(valid, features - origin, 0)
        shift = deviations.sum(axis=0) / count
        second_moment = (self.count * self.variance + (deviations**2).sum(axis=0)) / count
        return RunningMoments(count, origin + shift, jnp.maximum(second_moment - shift**2, 0))

    def z_scores(self, features: Array) -> Array:
        """[..., features] in standard deviations from their means. One that never varied is 0."""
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

    Where a process previews its actions, the actor too is a value function. It prefers an action by
    its reward plus the value of the state just after it.

    Attributes:
        moments: Of the features, for standardising them.
        unit: [] The size of a typical reward, if the process knows one. Previews need it.
        outputs: The size of the actor's output.
        network: The user's own, or None for an MLP.
        bounds: Those of the actions, if they are continuous.
    """

    moments: RunningMoments
    unit: Array | None
    outputs: int = static()
    network: Network | None = static(default=None)
    bounds: BoxSpace | None = None

    def init(self, key: PRNGKey, hidden: tuple[int, ...] | None) -> tuple[PyTree, PyTree]:
        actor_key, critic_key = jax.random.split(key)
        return (
            self._init_network(actor_key, hidden, self.outputs),
            self._init_network(critic_key, hidden, 1),
        )

    def logits(self, actor: PyTree, observation: Observation) -> Array:
        if preview := observation.preview:
            afterstate_values = jax.vmap(self.value, (None, 0))(actor, preview.features)
            return preview.shaped_reward / not_none(self.unit) + afterstate_values
        return self._apply(actor, not_none(observation.features))

    def value(self, critic: PyTree, features: Array) -> Array:
        return self._apply(critic, features)[0]

    def box(self) -> BoxSpace | None:
        return self.bounds

    def reward_scale(self) -> Array | None:
        return self.unit

    def update_statistics(self, features: Array, valid: Array) -> Self:
        return dataclasses.replace(self, moments=self.moments.add(features, valid))

    def _init_network(self, key: PRNGKey, hidden: tuple[int, ...] | None, outputs: int) -> PyTree:
        inputs = len(jax.eval_shape(self._inputs, self.moments.mean))
        if self.network is None:
            hidden = _DEFAULT_HIDDEN if hidden is None else hidden
            return mlp_init(key, (inputs, *hidden, outputs))
        return self.network.checked_init(key, inputs, outputs)

    def _apply(self, weights: PyTree, features: Array) -> Array:
        apply = self.network.apply if self.network else mlp_apply
        return apply(weights, self._inputs(features))

    def _inputs(self, features: Array) -> Array:
        z_scores = self.moments.z_scores(features)
        return z_scores * jax.lax.rsqrt(1 + (z_scores / _MAX_Z_SCORE) ** 2)
