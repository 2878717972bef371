"""A trained neural critic, as a function that users can call and differentiate."""

import math

import jax
import jax.numpy as jnp

from smdp_jax.base.errors import InputError
from smdp_jax.base.pytrees import pytree, static
from smdp_jax.base.schemas import stored
from smdp_jax.base.types import Array, ArrayLike, Numeric, PyTree
from smdp_jax.core.networks import Architecture


@stored("Critic", fields="weights architecture scale offset num_features")
@pytree
class Critic:
    """The value function that `neural_ac` or `hdp` learned, which is a run's `critic`.

    Call it on features to get values, which are `scale · network(features) + offset`.

    Attributes:
        weights: The network's weights, a pytree of arrays.
        architecture: How the weights and the features make a value.
        scale: [] The reward that an output of 1 stands for.
        offset: [] The part of every value that the network leaves out, in units of reward.
        num_features: The length of a vector of features.

    Note:
        It is a pytree. Calling it is pure, and twice differentiable in both the features and the
        weights, so `jit`, `vmap`, `grad` and `hessian` all apply. A critic from `vmap(train)` has a
        leading axis of runs in every array.

    Example:
        A finite model's features are its states, one-hot.

        >>> import jax, numpy as np, smdp_jax as sj
        >>> model = sj.finite_smdp([np.eye(2), 1 - np.eye(2)], np.array([[1.0, 0], [3, 0]]))
        >>> learner = sj.neural_ac(0.1, preset="paper", hidden=[4])
        >>> critic = sj.train(jax.random.key(0), model, learner, steps=100).critic
        >>> critic
        Critic(2 features, 17 weights)
        >>> critic(np.eye(2)).shape
        (2,)
    """

    weights: PyTree
    architecture: Architecture
    scale: Array
    offset: Numeric
    num_features: int = static()

    def __call__(self, features: ArrayLike, weights: PyTree = None) -> Array:
        """Value some states.

        Args:
            features: [..., features] of the states.
            weights: Weights to use in place of the critic's own, in the same form.

        Returns:
            [...] values, in units of reward. A critic of many runs puts their axes first.

        Raises:
            InputError: If the last axis of `features` has the wrong length.
        """
        features = jnp.asarray(features, dtype=float)
        if features.shape[-1:] != (self.num_features,):
            raise InputError(
                f"the critic takes [..., {self.num_features}] features, not {features.shape}"
            )

        def value(critic: Critic, weights: PyTree, features: Array) -> Array:
            return critic.scale * critic.architecture.value(weights, features) + critic.offset

        for _ in range(features.ndim - 1):
            value = jax.vmap(value, (None, None, 0))
        for _ in range(jnp.ndim(self.scale)):
            value = jax.vmap(value, (0, 0, None))
        return value(self, self.weights if weights is None else weights, features)

    def __repr__(self) -> str:
        # JAX also prints pytrees whose leaves are not arrays, so none is taken to have a shape.
        runs = getattr(self.scale, "shape", ())
        shapes = (getattr(leaf, "shape", ()) for leaf in jax.tree.leaves(self.weights))
        count = sum(math.prod(shape[len(runs) :]) for shape in shapes)
        batch = f", for {' × '.join(map(str, runs))} runs" if runs else ""
        return f"Critic({self.num_features:,} features, {count:,} weights{batch})"
