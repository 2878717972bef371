import jax
import jax.numpy as jnp
import numpy as np
from scipy import special, stats

from smdp_jax.core.randomness import softmax_action, step_key, threefry, uniforms

KEY = jax.random.key(5)


def test_the_cipher_is_jaxs_own():
    words = threefry(KEY, jnp.uint32(0), jnp.uint32(77))
    assert np.array(words).tolist() == jax.random.key_data(jax.random.fold_in(KEY, 77)).tolist()


def test_streams_and_the_words_of_a_cipher_are_uniform_and_unrelated():
    streams = jax.jit(lambda: [uniforms(KEY, 40_000, stream) for stream in (0, 1)])()
    words = np.reshape(streams, (2, -1, 2)).transpose(0, 2, 1).reshape(4, -1)
    assert all(stats.kstest(word, "uniform").pvalue > 0.001 for word in words)
    assert abs(np.corrcoef(words) - np.eye(4)).max() < 4 / np.sqrt(20_000)


def test_a_longer_draw_starts_with_the_shorter():
    short, long = jax.jit(lambda: (uniforms(KEY, 5), uniforms(KEY, 8)))()
    np.testing.assert_array_equal(short, long[:5])


def test_actions_follow_the_softmax_of_those_allowed():
    keys = jax.vmap(step_key, (None, 0))(KEY, np.arange(40_000))
    draw = jax.jit(jax.vmap(softmax_action, (0, None, None)))
    for allowed in ([1, 1], [0, 1], [1, 0], [1, 0, 1], [0, 1, 1]):
        count, allowed = len(allowed), np.array(allowed, bool)
        preferences = np.array([0.3, -0.8, 1.1])[:count]
        actions = draw(keys, preferences, allowed)
        expected = special.softmax(np.where(allowed, preferences, -np.inf))
        shares = np.bincount(actions, minlength=count) / len(keys)
        assert (abs(shares - expected) <= 4 * np.sqrt(expected * (1 - expected) / len(keys))).all()
