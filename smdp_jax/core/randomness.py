"""Uniform random numbers for blocks of noise, and actions drawn from them."""

from typing import Any

import jax
import jax.numpy as jnp

from smdp_jax.base.errors import InputError
from smdp_jax.loops.dispatch import fence

_ROTATIONS = ((13, 15, 26, 6), (17, 29, 16, 24))


@jax.jit
def threefry(key: jax.Array, left: jax.Array, right: jax.Array) -> tuple[jax.Array, jax.Array]:
    """Threefry-2x32, the cipher behind `jax.random`, of two arrays of counters.

    JAX's own runs as a loop on CPU, which cannot fuse with its consumers. Written out, it can.
    """
    words = jax.random.key_data(as_threefry_key(key))
    schedule = (words[0], words[1], words[0] ^ words[1] ^ jnp.uint32(0x1BD11BDA))
    left, right = left + schedule[0], right + schedule[1]
    for group in range(5):
        for bits in _ROTATIONS[group % 2]:
            left = left + right
            right = ((right << bits) | (right >> (32 - bits))) ^ left
        left = left + schedule[(group + 1) % 3]
        right = right + schedule[(group + 2) % 3] + jnp.uint32(group + 1)
    return left, right


def is_key(array: Any) -> bool:
    """Whether an array, or the type of one, holds keys."""
    return hasattr(array, "dtype") and jax.dtypes.issubdtype(array.dtype, jax.dtypes.prng_key)


def as_threefry_key(key: jax.Array) -> jax.Array:
    """Any key as a Threefry key. Under `vmap`, an `rbg` key's draws depend on its neighbours."""
    words = jax.random.key_data(key)
    if words.ndim != 1:
        raise InputError(f"expected one key, not {words.shape[:-1]}: use jax.vmap or sweep")
    key = _as_key(words[:2])
    for i in range(2, len(words)):
        key = jax.random.fold_in(key, words[i])
    return key


def step_key(key: jax.Array, i: Any, stream: int = 0) -> jax.Array:
    """The key of step `i` in a block. It costs no cipher, as any two keys draw independently."""
    words = jax.random.key_data(key)
    return _as_key(jnp.stack([words[0] + jnp.uint32(stream + 1), words[1] + jnp.uint32(i)]))


def fold_in_each(key: jax.Array, numbers: jax.Array) -> jax.Array:
    """A key for each of the numbers."""
    return jax.vmap(jax.random.fold_in, (None, 0))(key, numbers)


def uniforms(key: jax.Array, size: int, stream: Any = 0) -> jax.Array:
    """[size] numbers strictly between 0 and 1. A longer draw starts with the shorter one.

    Streams of one key are independent of each other and of keys folded or split from it.
    """
    pairs = uniform_pair(key, stream, jnp.arange(-(-size // 2), dtype=jnp.uint32))
    return jnp.stack(pairs, axis=-1).ravel()[:size]


def uniform_pair(key: jax.Array, stream: Any = 0, place: Any = 0) -> tuple[jax.Array, jax.Array]:
    """Two independent numbers at each place of a stream, from the two words of one cipher."""
    first, second = map(_to_unit, threefry(key, jnp.uint32(stream + 1), jnp.uint32(place)))
    # As one complex number, since a CPU would run the cipher once for each array that it fills.
    both = fence(jax.lax.complex(first, second))
    return both.real.astype(float), both.imag.astype(float)


def uniform(key: jax.Array, place: Any = 0) -> jax.Array:
    """The first of a `uniform_pair`."""
    return _to_unit(threefry(key, jnp.uint32(1), jnp.uint32(place))[0]).astype(float)


def _to_unit(word: jax.Array) -> jax.Array:
    """The centre of one of 2²³ equal cells, which is as fine as single precision goes near 1."""
    return ((word >> 9).astype(jnp.int32).astype(jnp.float32) + 0.5) * 2.0**-23


def sample_index(weights: jax.Array, uniform: jax.Array) -> jax.Array:
    """An index drawn in proportion to [A] weights. One of weight 0 is never drawn."""
    cumulative = jnp.cumsum(weights)
    drawn = jnp.sum(cumulative <= uniform * cumulative[-1], dtype=jnp.int32)
    # Rounding in the sum could otherwise land on an index of weight 0.
    possible = (weights > 0) & (jnp.arange(weights.shape[0]) >= drawn)
    return jnp.where(possible.any(), jnp.argmax(possible), jnp.argmax(weights)).astype(jnp.int32)


def softmax_action(key: jax.Array, preferences: jax.Array, allowed: jax.Array) -> jax.Array:
    """An allowed action drawn from the softmax of [A] preferences."""
    draw = uniform(key)
    if preferences.shape[0] == 2:
        second = jnp.log(draw / (1 - draw)) > preferences[0] - preferences[1]
        return (allowed[1] & (second | ~allowed[0])).astype(jnp.int32)
    masked = jnp.where(allowed, preferences, -jnp.inf)
    # Even preferences that have diverged give an allowed action, so that no error blames that.
    return sample_index(jnp.where(allowed, jnp.exp(masked - masked.max()), 0), draw)


def _as_key(words: jax.Array) -> jax.Array:
    return jax.random.wrap_key_data(words, impl="threefry2x32")
