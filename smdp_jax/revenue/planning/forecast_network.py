"""An actor and a critic that read a departure's forecast, and so serve any date.

The value of requests is cut into layers. A layer earns its height on each seat that goes to a
request worth at least as much. With D the number of such requests to come,

    value of the free seats ≈ Σ over layers of height · E min(D, free seats)

That would be exact with foresight. But requests are answered one by one, so one small MLP, which
all layers share, learns to correct each term.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp

from smdp_jax.base.argument_checks import not_none
from smdp_jax.base.products import matmul
from smdp_jax.base.pytrees import pytree
from smdp_jax.base.types import Array, PRNGKey
from smdp_jax.core.networks import Architecture, MLPWeights, mlp_apply, mlp_init
from smdp_jax.core.records import Observation

_NUM_INPUTS, _NUM_OUTPUTS = 6, 4  # of the MLP, for one layer
_DEFAULT_HIDDEN = (12,)  # a tuning constant: a wider MLP can correct more, and slows every step
_LOGISTIC_SCALE = 0.59  # in standard deviations, of the logistic curve nearest the normal one


class ValueLayers(NamedTuple):
    """The demand to come for one departure, from the lowest layer of value up."""

    height: Array  # [layers], in mean values of a show
    demand: Array  # [layers], the expected shows whose value reaches the layer
    deviation: Array  # [layers], the standard deviation of that demand
    oversale: Array  # [layers], seats beyond the capacity that it pays for, as some will not show
    earliness: Array  # [layers], the share of all demand that comes after the layer's


def to_features(free_seats: Array, layers: ValueLayers) -> Array:
    """[1 + 5 · layers] the [] free seats, and then the layers, field by field."""
    return jnp.concatenate([free_seats[None], *layers])


def value_of_seats(weights: MLPWeights, layers: ValueLayers, free_seats: Array) -> Array:
    """[...] what the requests to come are worth with [...] free seats, in mean values of a show."""
    height, demand, deviation, oversale, earliness = layers
    # Each input is shifted and scaled to lie within about ±2.
    inputs = [
        jnp.log(demand + 0.3) / 2 - 1,
        jnp.log(deviation**2 / (demand + 0.01)) / 2,  # the dispersion
        2 * demand / (demand[0] + 1e-6) - 1,  # the layer's share of all demand
        2 * jnp.cumsum(height) / (height.sum() + 1e-6) - 1,  # how high up it lies
        4 * earliness - 2,
        jnp.tanh(oversale / deviation),
    ]
    # With outputs of 0, as at the start of training, these corrections change nothing.
    shift, widening, lift, level = mlp_apply(weights, jnp.stack(inputs, axis=1)).T
    centre = demand + shift * deviation
    scale = _LOGISTIC_SCALE * deviation * jnp.exp(widening / 2)
    seats = jnp.maximum(free_seats[..., None] + oversale, 0)
    # E min(D, seats), for a logistic D whose negative part counts as 0.
    sold = scale * (jax.nn.softplus(centre / scale) - jax.nn.softplus((centre - seats) / scale))
    return matmul(sold * jnp.exp(lift / 4) + level * deviation, height)


@pytree
class LayerArchitecture(Architecture):
    """Both the actor and the critic are `value_of_seats`, each with weights of its own."""

    def init(self, key: PRNGKey, hidden: tuple[int, ...] | None) -> tuple[MLPWeights, MLPWeights]:
        weights = mlp_init(key, (_NUM_INPUTS, *(hidden or _DEFAULT_HIDDEN), _NUM_OUTPUTS))
        return weights, weights

    def reward_scale(self) -> Array:
        return jnp.ones(())

    def logits(self, actor: MLPWeights, observation: Observation) -> Array:
        preview = not_none(observation.preview)
        # An action changes the free seats alone, so the MLP runs once for both.
        layers, free_seats = _read_layers(preview.features[0]), preview.features[:, 0]
        return preview.shaped_reward + value_of_seats(actor, layers, free_seats)

    def value(self, critic: MLPWeights, features: Array) -> Array:
        return value_of_seats(critic, _read_layers(features), features[0])


def _read_layers(features: Array) -> ValueLayers:
    return ValueLayers(*features[1:].reshape(len(ValueLayers._fields), -1))
