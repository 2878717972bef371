"""A step on short vectors, run across the lanes, gives what the plain loop does."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import smdp_jax as sj
from smdp_jax.loops import plain_loop
from smdp_jax.loops.dispatch import is_fast, scan
from smdp_jax.loops.fast_loop import cpu_kernels
from smdp_jax.loops.indexing import row_at

pytestmark = pytest.mark.skipif(not is_fast(), reason="the plain loop rewrites nothing")

TABLE = np.random.default_rng(0).integers(-3, 4, (7, 12), dtype=np.int32)
PICKS = np.array([[0, 11, 3], [3, -1, 5]])


def step(carry, i):
    """It is in whole numbers, so that the order of sums does not matter."""
    vector, offset = carry
    grid, index = vector.reshape(3, 4), vector[0] - 1  # which may be out of range
    with_nans = jnp.where(vector == 5, jnp.nan, vector % 3)
    facts = [
        grid.sum(axis=0),
        grid.T.max(axis=1),
        grid.min(),
        (grid > 2).any(axis=1),
        (grid > 0).all(axis=0),
        jnp.argmax(grid, axis=1),
        jnp.argmin(with_nans),
        jnp.argmax(with_nans),
        jax.lax.cumsum(grid, axis=1, reverse=True),
        jnp.cumsum(vector),
        vector[PICKS],
        vector.at[np.array([2, 40])].get(mode="fill", fill_value=7),
        vector[grid[0]],
        row_at(grid, index),
        row_at(jnp.minimum(vector + TABLE, 6), index),
        row_at(jnp.broadcast_to(grid[:, :1], (3, 5)) * 2, index),
        row_at(TABLE * offset, i),
        jnp.stack([grid[0], TABLE[0, :4]], axis=1),
        jnp.pad(vector[::-2], 1),
        jax.lax.fori_loop(0, 2, lambda _, x: 2 * x + 1, grid[1]),
    ]
    output = jnp.concatenate([jnp.ravel(fact).astype(jnp.int32) for fact in facts])
    return ((jnp.roll(vector, 1) + output.sum() + offset * TABLE[1]) % 11, offset), output


@pytest.fixture
def runs(monkeypatch):
    """The loops that were run in that way."""
    made, run = [], cpu_kernels.run_vector_steps
    monkeypatch.setattr(cpu_kernels, "run_vector_steps", lambda *x: made.append(x[0]) or run(*x))
    cpu_kernels.plan_for_cpu.cache_clear()
    return made


def test_every_rewrite_keeps_the_result(runs):
    carry = jnp.asarray(np.random.default_rng(1).integers(11, size=(70, 12))), jnp.arange(70)
    fast = jax.jit(jax.vmap(lambda x: scan(step, x, 5, 6, on_vectors=True)))(carry)
    plain = jax.jit(jax.vmap(lambda x: plain_loop.scan(step, x, 5, 6)))(carry)
    assert runs
    jax.tree.map(np.testing.assert_array_equal, fast, plain)


def test_a_network_under_a_fixed_rule_is_one_kernel(runs):
    line = sj.problems.reentrant(10)
    evaluate = jax.jit(lambda key: sj.evaluate(key, line.process, line.baselines["cmu"]).gain)
    assert "xla_cpu_small_call" in evaluate.lower(jax.random.key(0)).as_text() and runs
