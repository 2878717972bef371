"""An actor and a critic that read a departure's forecast, and so serve any date.

Value is cut into layers. A layer earns its height on each seat that goes to a request worth at
least as much, so it is worth about height × min(such requests, seats). One small MLP, shared by all
layers, learns how far that is off, since requests are answered one by one and without foresight.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from smdp_jax.base.pytrees import pytree
from smdp_jax.core import networks
from smdp_jax.core.records import Observation

_INPUTS, _HIDDEN, _OUTPUTS = 6, (12,), 4
_LOGISTIC_WIDTH = 0.59  # in standard deviations, of the logistic curve nearest the normal one


class ValueLayers(NamedTuple):
    """[G] each, from the lowest layer up."""

    height: Any
    demand: Any  # expected flyers who reach the layer
    deviation: Any
    oversale: Any  # seats beyond the capacity that the layer pays for, as some will not show
    earliness: Any  # the share of all demand that comes after the layer's


def to_features(free: jax.Array, layers: ValueLayers) -> jax.Array:
    return jnp.concatenate([free[None], *layers])


def worth(weights: networks.MLPWeights, layers: ValueLayers, free: jax.Array) -> jax.Array:
    """[...] what the requests to come are worth, with [...] `free` seats."""
    height, demand, deviation, oversale, earliness = layers
    features = [
        jnp.log(demand + 0.3) / 2 - 1,
        jnp.log(deviation**2 / (demand + 0.01)) / 2,
        2 * demand / (demand[0] + 1e-6) - 1,
        2 * jnp.cumsum(height) / (height.sum() + 1e-6) - 1,
        4 * earliness - 2,
        jnp.tanh(oversale / deviation),
    ]
    shift, widen, lift, base = networks.mlp_apply(weights, jnp.stack(features, axis=1)).T
    centre, width = demand + shift * deviation, _LOGISTIC_WIDTH * deviation * jnp.exp(widen / 2)
    seats = jnp.maximum(free[..., None] + oversale, 0)
    sold = width * (jax.nn.softplus(centre / width) - jax.nn.softplus((centre - seats) / width))
    return (sold * jnp.exp(lift / 4) + base * deviation) @ height


@pytree
class LayerArchitecture(networks.Architecture):
    def init(self, key: jax.Array, hidden: tuple[int, ...] | None) -> tuple[Any, Any]:
        weights = networks.mlp_init(key, (_INPUTS, *(hidden or _HIDDEN), _OUTPUTS))
        return weights, weights

    def reward_scale(self) -> jax.Array:
        return jnp.ones(())

    def logits(self, actor: networks.MLPWeights, observation: Observation) -> jax.Array:
        preview = observation.preview
        assert preview is not None
        return preview.shaped_reward + worth(
            actor, _layers(preview.features[0]), preview.features[:, 0]
        )

    def value(self, critic: networks.MLPWeights, features: jax.Array) -> jax.Array:
        return worth(critic, _layers(features), features[0])


def _layers(features: jax.Array) -> ValueLayers:
    return ValueLayers(*features[1:].reshape(len(ValueLayers._fields), -1))
