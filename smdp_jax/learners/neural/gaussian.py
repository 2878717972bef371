"""Continuous actions: a normal draw, clipped to the bounds (Fujita and Maeda, 2018).

An actor gives the means, on a scale whose bounds are −1 and 1. The deviation falls on a schedule,
since under PPO a learned one collapses long before noisy rewards have placed the mean.
"""

import jax
import jax.numpy as jnp
from jax.scipy import special, stats

from smdp_jax.core.actions import BoxSpace
from smdp_jax.core.randomness import uniforms

_HALVED_BY = 1_500  # updates


def deviation(first: jax.Array, updates: jax.Array) -> jax.Array:
    return first / (1 + updates / _HALVED_BY)


def draw(key: jax.Array, mean: jax.Array, deviation: jax.Array, box: BoxSpace) -> jax.Array:
    return box.from_unit(mean + deviation * special.ndtri(uniforms(key, len(mean))))


def log_probability(
    action: jax.Array, mean: jax.Array, deviation: jax.Array, box: BoxSpace
) -> jax.Array:
    """A bound has all the chance that lies beyond it."""
    unit = jnp.ravel(2 * (action - box.default_action()) / (box.high - box.low))
    score = (unit - mean) / deviation
    beyond = special.log_ndtr(-jnp.sign(unit) * score)
    return jnp.where(jnp.abs(unit) < 1 - 1e-5, stats.norm.logpdf(score), beyond).sum()


def overshoot(mean: jax.Array) -> jax.Array:
    """A penalty, since a mean that strays far beyond a bound would never come back."""
    return jnp.sum(jnp.maximum(jnp.abs(mean) - 1, 0) ** 2)
