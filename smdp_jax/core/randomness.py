"""Random numbers that are cheap inside a loop, and discrete draws made from them.

They come from Threefry-2x32, the counter-based generator behind `jax.random`: each pair of counters
is enciphered under the key. Here one counter is a stream and the other a position in it, so any
number can be had on its own, without splitting keys.

Reference: Salmon, Moraes, Dror and Shaw (2011), "Parallel random numbers: as easy as 1, 2, 3".
"""

import jax
import jax.numpy as jnp

from smdp_jax.base.errors import InputError
from smdp_jax.base.types import Array, PRNGKey
from smdp_jax.loops.dispatch import fence

# The constants of Threefry-2x32 with 20 rounds, which are five groups of four.
_ROTATIONS = ((13, 15, 26, 6), (17, 29, 16, 24))
_KEY_PARITY = 0x1BD11BDA
_ROUND_GROUPS = 5

_MANTISSA_BITS = 23  # of a float32, and so as fine as uniform numbers can be spaced near 1


@jax.jit
def threefry(key: PRNGKey, left: Array, right: Array) -> tuple[Array, Array]:
    """Encipher two uint32 arrays of counters, and return two arrays of random words.

    JAX's own version runs as a loop on a CPU, which cannot fuse with the code that uses its result.
    Written out, it can.
    """
    words = jax.random.key_data(as_threefry_key(key))
    schedule = (words[0], words[1], words[0] ^ words[1] ^ jnp.uint32(_KEY_PARITY))
    left, right = left + schedule[0], right + schedule[1]
    for group in range(_ROUND_GROUPS):
        for bits in _ROTATIONS[group % 2]:
            left = left + right
            right = ((right << bits) | (right >> (32 - bits))) ^ left
        left = left + schedule[(group + 1) % 3]
        right = right + schedule[(group + 2) % 3] + jnp.uint32(group + 1)
    return left, right


def is_key(array: object) -> bool:
    """Whether an array, or the abstract type of one, holds random keys."""
    return hasattr(array, "dtype") and jax.dtypes.issubdtype(array.dtype, jax.dtypes.prng_key)


def as_threefry_key(key: PRNGKey) -> PRNGKey:
    """Convert a key of any kind. Under `vmap`, an `rbg` key's draws depend on its neighbours."""
    words = jax.random.key_data(key)
    if words.ndim != 1:
        raise InputError(f"expected one key, not {words.shape[:-1]}: use jax.vmap or sweep")
    key = _wrap_words(words[:2])
    for i in range(2, len(words)):
        key = jax.random.fold_in(key, words[i])
    return key


def step_key(key: PRNGKey, step: Array | int, stream: int = 0) -> PRNGKey:
    """Return the key of one step of a block.

    It adds to the block's key and enciphers nothing, since any two keys draw independently.
    """
    words = jax.random.key_data(key)
    return _wrap_words(jnp.stack([words[0] + jnp.uint32(stream + 1), words[1] + jnp.uint32(step)]))


def fold_in_each(key: PRNGKey, numbers: Array) -> Array:
    """Return [n] keys: `jax.random.fold_in` of each of [n] numbers."""
    return jax.vmap(jax.random.fold_in, (None, 0))(key, numbers)


def uniforms(key: PRNGKey, size: int, stream: Array | int = 0) -> Array:
    """Return [size] numbers strictly between 0 and 1. A longer draw starts with the shorter one.

    The streams of one key are independent of each other, and of keys folded or split from it.
    """
    num_pairs = (size + 1) // 2
    pairs = uniform_pair(key, stream, jnp.arange(num_pairs, dtype=jnp.uint32))
    return jnp.stack(pairs, axis=-1).ravel()[:size]


def uniform_pair(
    key: PRNGKey, stream: Array | int = 0, position: Array | int = 0
) -> tuple[Array, Array]:
    """Return two independent uniform numbers for each position in a stream, from one cipher."""
    first, second = map(_to_unit, threefry(key, jnp.uint32(stream + 1), jnp.uint32(position)))
    # As one complex number, since a CPU would run the cipher once for each array that it fills.
    both = fence(jax.lax.complex(first, second))
    return both.real.astype(float), both.imag.astype(float)


def uniform(key: PRNGKey, position: Array | int = 0) -> Array:
    """Return the first number of the `uniform_pair` at a position of stream 0."""
    word, _ = threefry(key, jnp.uint32(1), jnp.uint32(position))
    return _to_unit(word).astype(float)


def sample_index(weights: Array, draw: Array) -> Array:
    """Draw an index in proportion to its weight, by inverting the cumulative distribution.

    Args:
        weights: [n], 0 or more. An index of weight 0 is never drawn.
        draw: [] a uniform number.

    Returns:
        [] int32.
    """
    cumulative = jnp.cumsum(weights)
    drawn = jnp.sum(cumulative <= draw * cumulative[-1], dtype=jnp.int32)
    # Rounding in the sum could otherwise land on an index of weight 0.
    possible = (weights > 0) & (jnp.arange(weights.shape[0]) >= drawn)
    return jnp.where(possible.any(), jnp.argmax(possible), jnp.argmax(weights)).astype(jnp.int32)


def softmax_action(key: PRNGKey, preferences: Array, allowed: Array) -> Array:
    """Draw an allowed action from the softmax of [actions] or [parts, options] preferences."""
    if preferences.ndim == 2:
        return jax.vmap(_softmax_index)(uniforms(key, len(allowed)), preferences, allowed)
    return _softmax_index(uniform(key), preferences, allowed)


def _softmax_index(draw: Array, preferences: Array, allowed: Array) -> Array:
    if preferences.shape[0] == 2:  # the logit of the draw can be computed ahead of the loop
        prefers_second = jnp.log(draw / (1 - draw)) > preferences[0] - preferences[1]
        return (allowed[1] & (prefers_second | ~allowed[0])).astype(jnp.int32)
    masked = jnp.where(allowed, preferences, -jnp.inf)
    # Even preferences that have diverged give an allowed action, so no error blames the action.
    return sample_index(jnp.where(allowed, jnp.exp(masked - masked.max()), 0), draw)


def _to_unit(word: Array) -> Array:
    """Map a random word to the centre of one of 2²³ equal cells between 0 and 1."""
    cell = (word >> (32 - _MANTISSA_BITS)).astype(jnp.int32)
    return (cell.astype(jnp.float32) + 0.5) * 2.0**-_MANTISSA_BITS


def _wrap_words(words: Array) -> PRNGKey:
    return jax.random.wrap_key_data(words, impl="threefry2x32")
