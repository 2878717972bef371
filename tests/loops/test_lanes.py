"""Many seeds in one loop: the same runs as alone, with no copy of a table at any step."""

import re

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import smdp_jax as sj
from experiments.library.problems import tijms
from smdp_jax.api.train import prepare_training
from smdp_jax.loops.dispatch import is_fast, scan
from smdp_jax.loops.fast_loop import cpu_kernels
from smdp_jax.sweeps import device_layout
from smdp_jax.sweeps.compiled_runs import DeviceLayout, EvaluationSpec
from tests.learners.test_protocol import Counting

FLIGHT = sj.load_scenario("gosavi-2007")
SEEDS = jnp.arange(7)
fast_only = pytest.mark.skipif(not is_fast(), reason="the plain loop rewrites nothing")


def critics(learner):
    return jax.jit(
        jax.vmap(lambda s: sj.train(jax.random.key(s), FLIGHT, learner, flights=40).critic)
    )


def test_a_run_is_the_same_alone_and_in_a_lane():
    learner = sj.sm_dcac(preset="paper")
    alone = sj.train(jax.random.key(3), FLIGHT, learner, flights=40).critic
    assert np.count_nonzero(alone) > 20
    np.testing.assert_array_equal(critics(learner)(SEEDS)[3], alone)


def test_a_lane_ignores_its_position_and_its_neighbours():
    many = critics(sj.sm_dcac())
    first, second = many(jnp.arange(140)), many(jnp.arange(140)[::-1] + 3)
    np.testing.assert_array_equal(first[3:], second[::-1][:-3])
    # On some CPUs, vectors round otherwise than single numbers do.
    alone = sj.train(jax.random.key(3), FLIGHT, sj.sm_dcac(), flights=40).critic
    np.testing.assert_allclose(first[3], alone, rtol=1e-3, atol=0.1)


@fast_only
@pytest.mark.parametrize(
    ("process", "learner", "swept"),
    [
        (FLIGHT, sj.sm_dcac(), False),
        (FLIGHT, sj.sm_dcac(), True),
        (FLIGHT, sj.sm_dcac(preset="paper"), True),
        (sj.finite_smdp(**tijms()), sj.sm_disc(), False),
        (sj.finite_smdp(**tijms()), sj.sm_ac2(0.1), True),
    ],
)
def test_our_learners_get_one_kernel_and_packed_tables(process, learner, swept, monkeypatch):
    made, program = [], cpu_kernels.plan_for_cpu

    def spy(loop, types):
        made.append((loop, program(loop, types)))
        return made[-1][1]

    monkeypatch.setattr(cpu_kernels, "plan_for_cpu", spy)
    program.cache_clear()
    run = jax.vmap(lambda s: sj.train(jax.random.key(s), process, learner, steps=999).state)
    if swept:  # under a mesh, as a sweep runs it, JAX traces other operations
        mesh, split = jax.sharding.Mesh(jax.devices()[:1], "runs"), jax.P("runs")
        run = jax.shard_map(run, mesh=mesh, in_specs=split, out_specs=split, check_vma=False)
    assert "xla_cpu_small_call" in jax.jit(run).lower(jnp.arange(64)).as_text()
    assert all(x.is_kernel for _, x in made) and any(loop.max_count >= 2_048 for loop, _ in made)
    steps = [loop for loop, _ in made if not loop.large_steps]
    rows = prepare_training(process, learner)[0].num_states
    for loop in steps:
        carry = enumerate(loop.carry_types)
        assert {p for p, x in carry if x.shape[:1] == (rows,)} <= loop.tables.keys()
    assert any(loop.packed for loop in steps)


@fast_only
@pytest.mark.parametrize("learner", [sj.sm_dcac(), Counting()], ids=["ours", "a user's"])
def test_no_loop_selects_a_whole_table(learner):
    exported = jax.export.export(critics(learner), platforms=["cpu", "cuda", "tpu"])(SEEDS)
    text = exported.mlir_module()
    chosen = re.findall(r"stablehlo.select .* tensor<([\dx]+)x[fi]32>", text)
    sizes = [np.prod([int(n) for n in shape.split("x")]) for shape in chosen]
    # The few that are left turn the finished tables into a critic, outside the loops.
    assert "stablehlo.scatter" in text and sum(size >= 7 * 4_381 for size in sizes) <= 1


def test_rbg_keys_ignore_their_neighbours():
    model = sj.process(
        init=lambda key: 0,
        step=lambda key, state, action: (0, jax.random.normal(key), 1.0),
        num_actions=1,
        num_states=1,
    )

    @jax.jit
    @jax.vmap
    def critic(seed):
        key = jax.random.key(seed, impl="rbg")
        return sj.train(key, model, sj.sm_disc(preset="paper"), steps=300).critic[0]

    first, second = critic(jnp.array([1, 2])), critic(jnp.array([5, 2]))
    assert first[0] != second[0] and first[1] == second[1]


def awkward(carry, i):
    """Reads after writes, of entries, rows and sets; and writes that miss, repeat or are undone."""
    table, wide, seed = carry
    row, other = (seed + 3 * i) % 7 - 1, (seed * i) % 5
    first = table.at[row, 1].add(1.0 + i).at[other].set(table[row] + 2)
    second = first.at[jnp.stack([other, row, other]), 0].subtract(first[other, 1])
    wide = wide.at[other].add(jnp.arange(12.0) * second[row, 0])
    seen = (
        second[jnp.stack([row, other])].sum() + wide[other].sum() + wide[2, 1:4].sum() + first.max()
    )
    return (jnp.where(i % 3 == seed % 3, first, second), wide, seed), seen


def test_deferred_writes_change_no_result():
    def run(loop, seed):
        return loop((jnp.arange(10.0).reshape(5, 2), jnp.zeros((5, 12)), seed))

    def plain(carry):
        carry, seen = jax.lax.scan(awkward, carry, jnp.arange(9))
        return carry, jnp.pad(seen, (0, 2))

    expected = jax.vmap(lambda seed: run(plain, seed))(SEEDS)
    actual = jax.vmap(lambda seed: run(lambda carry: scan(awkward, carry, 9, 11), seed))(SEEDS)
    alone = run(lambda carry: scan(awkward, carry, 9, 11), SEEDS[4])
    np.testing.assert_equal(jax.device_get(actual), jax.device_get(expected))
    np.testing.assert_equal(
        jax.device_get(alone), jax.tree.map(lambda x: np.asarray(x[4]), expected)
    )


def test_an_accelerators_budget_covers_the_evaluation(monkeypatch):
    monkeypatch.setattr(device_layout, "_on_accelerator", lambda: True)
    program = jax.jit(lambda x: jnp.sort(jnp.outer(x, x))[:, 0]).lower(jnp.ones(4_096)).compile()
    one_run = program.memory_analysis().temp_size_in_bytes
    lanes = device_layout.layout_for_evaluation(
        DeviceLayout(None, 1_000), EvaluationSpec(128, None, False), lambda _: program
    ).lanes
    assert 1_000 % lanes == 0
    assert device_layout.ACCELERATOR_BYTES / 2 < lanes * one_run <= device_layout.ACCELERATOR_BYTES
