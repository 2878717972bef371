"""The simulator's searches and sums, beside NumPy's."""

import jax
import numpy as np
import pytest

from smdp_jax.revenue.simulation.vectorised import count_at_least, sums_before


@pytest.mark.parametrize("size", [1, 32, 33, 231, 1_025])
def test_count_at_least(size):
    rng = np.random.default_rng(size)
    falling = -np.sort(-rng.integers(50, size=(3, size))).astype("f4")
    values = rng.integers(-1, 52, size=(3, size)).astype("f4")
    counts = np.array([0, size // 2, size])
    actual = np.asarray(jax.jit(jax.vmap(count_at_least))(falling, values, counts))
    for row, count in enumerate(counts):
        expected = (falling[row] >= values[row, :count, None]).sum(axis=1)
        np.testing.assert_array_equal(actual[row, :count], expected)


def test_sums_are_added_in_order_alone_and_under_vmap():
    terms = np.random.default_rng(0).exponential(size=(3, 100)).astype("f4")
    expected = np.pad(np.cumsum(terms, axis=1)[:, :-1], ((0, 0), (1, 0)))
    wanted = expected, (expected < 50).sum(axis=1)
    batched = jax.jit(jax.vmap(sums_before, (0, None)))(terms, 50.0)
    np.testing.assert_equal(jax.device_get(batched), wanted)
    alone = jax.jit(sums_before)(terms[1], 50.0)
    np.testing.assert_equal(jax.device_get(alone), (wanted[0][1], wanted[1][1]))
