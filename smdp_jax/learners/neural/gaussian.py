"""The clipped Gaussian policy, for continuous actions.

An actor gives the mean of each number in an action, on a scale whose bounds are −1 and 1:

    action = clip(mean + σ z, −1, 1), with z standard normal

σ falls on a schedule. Under PPO a learned σ collapses long before noisy rewards have placed the
mean.

References:
    Fujita and Maeda (2018), "Clipped Action Policy Gradient".
"""

import jax.numpy as jnp
from jax.scipy import special, stats

from smdp_jax.base.types import Array, Numeric, PRNGKey
from smdp_jax.core.actions import BoxSpace
from smdp_jax.core.randomness import uniforms

# The updates after which σ has halved. Fewer give a precise policy sooner, and explore less.
_UPDATES_TO_HALVE = 1_500
_AT_BOUND = 1e-5  # an action this near to a bound was clipped, allowing for rounding


def standard_deviation(initial: Numeric, updates: Array) -> Array:
    """σ after so many updates of the weights."""
    return jnp.divide(initial, 1 + updates / _UPDATES_TO_HALVE)


def sample(key: PRNGKey, mean: Array, deviation: Array, box: BoxSpace) -> Array:
    """Draw an action of the box's shape and units, about a flat `mean` on the scale of ±1."""
    return box.from_unit(mean + deviation * special.ndtri(uniforms(key, len(mean))))


def log_probability(action: Array, mean: Array, deviation: Array, box: BoxSpace) -> Array:
    """[] the log-probability of an action from `sample`, but for a term that the mean leaves alone.

    An action at a bound has all the probability that lies beyond that bound.
    """
    scaled = jnp.ravel(2 * (action - box.default_action()) / (box.high - box.low))
    z = (scaled - mean) / deviation
    log_tail = special.log_ndtr(-jnp.sign(scaled) * z)
    return jnp.where(jnp.abs(scaled) < 1 - _AT_BOUND, stats.norm.logpdf(z), log_tail).sum()


def bound_penalty(mean: Array) -> Array:
    """[] a penalty on means outside the bounds, since one that strays far would never come back."""
    return jnp.sum(jnp.maximum(jnp.abs(mean) - 1, 0) ** 2)
