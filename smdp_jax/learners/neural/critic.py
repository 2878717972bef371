"""A trained neural critic, as a function of the features."""

from typing import Any

import jax
import jax.numpy as jnp

from smdp_jax.base.errors import InputError
from smdp_jax.base.pytrees import pytree, static
from smdp_jax.base.schemas import stored
from smdp_jax.core.networks import Architecture


@stored("Critic", fields="weights architecture scale offset num_features")
@pytree
class Critic:
    """Calling it is pure and twice differentiable."""

    weights: Any
    architecture: Architecture
    scale: Any
    offset: Any
    num_features: int = static()

    def __call__(self, features: Any, weights: Any = None) -> jax.Array:
        """Values in the reward's units, under its own weights or those given.

        [..., F] features give [...]. A critic of many runs puts their axes first.
        """
        features = jnp.asarray(features, dtype=float)
        if features.shape[-1:] != (self.num_features,):
            raise InputError(
                f"the critic takes [..., {self.num_features}] features, not {features.shape}"
            )

        def value(critic: Critic, weights: Any, features: jax.Array) -> jax.Array:
            return critic.scale * critic.architecture.value(weights, features) + critic.offset

        for axes in [(None, None, 0)] * (features.ndim - 1) + [(0, 0, None)] * jnp.ndim(self.scale):
            value = jax.vmap(value, axes)
        return value(self, self.weights if weights is None else weights, features)
