"""However a CPU groups its lanes, and whatever a step holds, a loop gives what `lax.scan` gives."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.experimental import checkify
from jax.sharding import NamedSharding, PartitionSpec

from experiments.library.generated_loops import lax_scan
from smdp_jax.loops.dispatch import scan
from smdp_jax.loops.fast_loop import take

MAX_COUNT = 6


def rounds_of_steps(loop, seed):
    """Like training: three tables of one length pass through two loops, of uneven lengths."""

    def one_round(tables, number):
        def step(carry, i):
            (Q, V, visits), s = carry
            after = (s * 3 + seed + i) % 11
            error = number + V[after] - Q[s, i % 2]
            return (
                (Q.at[s, i % 2].add(error), V.at[s].set(Q[s, 0]), visits.at[s].add(1)),
                after,
            ), s

        (tables, _), seen = loop(step, (tables, seed % 11), (seed + number) % MAX_COUNT, MAX_COUNT)
        return tables, seen

    tables = jnp.zeros((11, 2)), jnp.arange(11.0), jnp.zeros(11)
    return loop(one_round, tables, 2 + seed % 3, 4, large_steps=True)


def assert_same(function, *arguments):
    actual, expected = (
        jax.jit(function, static_argnums=0)(x, *arguments) for x in (scan, lax_scan)
    )
    np.testing.assert_equal(jax.device_get(actual), jax.device_get(expected))


@pytest.mark.parametrize("lanes", [(), (1,), (3,), (40,), (257,), (2, 33), (50, 3), (0,)], ids=str)
def test_any_number_of_lanes(lanes):
    def run(loop, seeds):
        function = functools.partial(rounds_of_steps, loop)
        for _ in lanes:
            function = jax.vmap(function)
        return function(seeds)

    assert_same(run, jnp.arange(np.prod(lanes, dtype=int)).reshape(lanes) + 4)


def test_lanes_of_a_brief_loop():
    def run(loop, seeds):
        brief = functools.partial(loop, brief=True)
        return jax.vmap(lambda seed: rounds_of_steps(brief, seed))(seeds)

    assert_same(run, jnp.arange(40))


def test_lanes_that_are_split_between_devices():
    mesh = jax.sharding.Mesh(np.array(jax.devices()), ("lanes",))
    seeds = jax.device_put(jnp.arange(80), NamedSharding(mesh, PartitionSpec("lanes")))
    assert_same(lambda loop, seeds: jax.vmap(lambda s: rounds_of_steps(loop, s))(seeds), seeds)


def test_double_precision():
    with jax.enable_x64():
        assert_same(lambda loop, x: jax.vmap(lambda s: rounds_of_steps(loop, s))(x), jnp.arange(40))


STEPS = {
    "unused and empty": lambda x, i: ((x[0], jnp.zeros(0), 2.0, x[3]), i),
    "swapped": lambda x, i: ((x[0], x[1], x[3], x[2] + 1), x[2]),
    "sorted": lambda x, i: ((jnp.sort(x[0] * (i - 2)), *x[1:]), x[0][0]),
    "products": lambda x, i: ((x[0] @ jnp.triu(jnp.ones((20, 20))) % 7, *x[1:]), x[0] @ x[0]),
    "large": lambda x, i: (x, (jnp.arange(100_000.0) % (x[3] + 2 + i)).max()),
    "branches": lambda x, i: (
        (jax.lax.cond(x[3] > i, lambda t: t.at[i].add(1), jnp.flip, x[0]), *x[1:]),
        jax.lax.while_loop(lambda n: n < x[3], lambda n: n + 2, i),
    ),
}


@pytest.mark.parametrize("lanes", [1, 33])
@pytest.mark.parametrize("kind", STEPS)
def test_any_kind_of_step(kind, lanes):
    def one(loop, x):
        return loop(STEPS[kind], (jnp.arange(20.0), jnp.zeros(0), 1.0, x), 5, MAX_COUNT)

    assert_same(lambda loop, x: jax.vmap(lambda x: one(loop, x))(x), jnp.arange(lanes) + 0.0)


def test_a_step_may_call_the_host():
    heard = []

    def step(total, i):
        jax.debug.callback(lambda i: heard.append(int(i)), i)
        return total + i, None

    assert jax.jit(lambda: scan(step, 0, 4, MAX_COUNT)[0])() == 6
    jax.effects_barrier()
    assert sorted(heard) == [0, 1, 2, 3]


def test_a_check_in_a_step_is_reported():
    def step(total, i):
        checkify.check(total < 3, "the total is {total}", total=total)
        return total + i, None

    def run(count):
        rounds = scan(
            lambda total, _: scan(step, total, count, MAX_COUNT), 0, 1, 4, large_steps=True
        )
        return rounds[0]

    assert checkify.checkify(run)(3)[0].get() is None
    assert "the total is 3" in checkify.checkify(run)(4)[0].get()


@pytest.mark.parametrize("inner", [(0, 0), (1, None), (None, 0)], ids=str)
@pytest.mark.parametrize("outer", [(0, 0), (0, None), (None, 0)], ids=str)
def test_take_is_indexing(outer, inner):
    rng = np.random.default_rng(0)
    table, indices = rng.normal(size=9).astype("f4"), rng.integers(8, size=2)
    for size, (of_table, of_indices) in ((3, inner), (4, outer)):
        if of_table is not None:
            table = np.stack([table + n for n in range(size)], of_table)
        if of_indices is not None:
            indices = np.stack([(indices + n) % 8 for n in range(size)], of_indices)

    def both(table, indices):
        return take(table, indices, (0, 1)), [table[indices], table[indices + 1]]

    actual, expected = jax.jit(jax.vmap(jax.vmap(both, inner), outer))(table, indices)
    np.testing.assert_array_equal(actual, expected)


def test_one_table_can_be_written_whole_into_another():
    def run(loop, start):
        def step(carry, i):
            history, values = carry
            return (history.at[i].set(values), values.at[i].add(1.0)), None

        return loop(step, (jnp.zeros((MAX_COUNT, MAX_COUNT)), start), 4, MAX_COUNT)[0]

    starts = jnp.arange(2.0 * MAX_COUNT).reshape(2, MAX_COUNT)
    actual, expected = (jax.vmap(functools.partial(run, loop))(starts) for loop in (scan, lax_scan))
    jax.tree.map(np.testing.assert_array_equal, actual, expected)
