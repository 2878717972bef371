import jax
import jax.numpy as jnp
import numpy as np
from scipy import special, stats

from smdp_jax.core.randomness import softmax_action, step_key, threefry, uniform_streams

KEY = jax.random.key(5)


def test_the_cipher_is_jaxs_own():
    words = threefry(KEY, jnp.uint32(0), jnp.uint32(77))
    assert np.array(words).tolist() == jax.random.key_data(jax.random.fold_in(KEY, 77)).tolist()


def test_streams_are_uniform_and_unrelated():
    first, second = np.asarray(uniform_streams(KEY, 20_000, 2))
    assert stats.kstest(first, "uniform").pvalue > 0.001
    assert abs(np.corrcoef(first, second)[0, 1]) < 4 / np.sqrt(20_000)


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
