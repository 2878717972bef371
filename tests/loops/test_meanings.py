"""A user's step and update mean in `train` and `evaluate` what they mean in `lax.scan`."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.sharding import NamedSharding, PartitionSpec

import smdp_jax as sj
from tests.loops.subjects import KEY, learner, ring


def six_steps(start, rule, seeds, **options):
    def learned(key):
        return sj.train(key, ring(), learner(start, rule), steps=6).state.learner

    return jax.jit(jax.vmap(learned, **options))(jax.random.split(KEY, seeds))


@pytest.mark.parametrize("seeds", [31, 32])
def test_writes_of_many_kinds_in_one_update(seeds):
    def rule(old, s):
        rows = old["rows"].at[s].add(1)
        return {
            "applied": old["applied"].at[s].apply(lambda value: value + 1),
            "traces": old["traces"].at[:].add(1),
            "values": old["values"].at[s].add(10),
            "signs": old["signs"].at[s + 3].add(1),
            "rows": rows,
            "read": rows[jnp.uint8(s + 100)],
            "scalar": old["scalar"].at[...].add(1),
        }

    start = {"applied": np.ones(3), "traces": np.zeros(3), "values": np.zeros(3), "read": 0.0}
    start |= {"signs": np.full(3, -0.0), "rows": np.arange(300.0), "scalar": np.zeros(())}
    actual = jax.device_get(six_steps(start, rule, seeds))
    expected = {"applied": 3, "traces": 6, "values": 20, "read": 102, "scalar": 6}
    assert {name: np.unique(actual[name]).item() for name in expected} == expected
    assert np.signbit(actual["signs"]).all()


def test_a_processs_own_state_under_a_narrow_index_and_shifted_in_place():
    def step(key, state, action):
        rows, shelf = state[0].at[action].add(1), state[1].at[0, 0].add(1).reshape(8, 16) + 1
        shelf = shelf.at[1:].set(shelf[:-1]).reshape(1, 8, 16)
        # The top row gains 2 a step, the next equals it, and each further one is 1 less.
        return (rows, shelf), rows[jnp.uint8(action + 102)], shelf[0, 0, 0] - shelf[0, 7, 0]

    start = np.arange(300.0), np.zeros((1, 8, 16), np.int32)
    process = sj.process(init=lambda key: start, step=step, num_actions=1)
    actual = sj.evaluate(KEY, process, lambda state: 0, steps=1)
    assert (actual.rewards == 256 * 102).all() and (actual.times == 256 * 6).all()
    assert sj.train(KEY, process, learner(), steps=512).curve.gain[-1] == 102 / 6


def test_a_call_to_the_host_on_a_random_number():
    def doubled(key, state):
        draw = jax.random.uniform(key)
        return jax.pure_callback(lambda x: np.float32(2 * x), draw, draw) / draw

    assert sj.train(KEY, ring(doubled), learner(), steps=9).curve.gain == 2
    assert sj.evaluate(KEY, ring(doubled, ends=True), lambda state: 0, episodes=3).mean == 2 * 3


def test_a_mean_over_the_seeds():
    def rule(table, s):
        return table.at[s].add(jax.lax.pmean(jax.lax.axis_index("seeds") + 0.0, "seeds"))

    assert (six_steps(np.zeros(3), rule, 33, axis_name="seeds") == 2 * 16).all()


def test_a_users_own_rule_for_vmap_sees_all_the_seeds():
    seeds = jax.custom_batching.custom_vmap(lambda s: 1.0)
    seeds.def_vmap(lambda size, batched, s: (jnp.float32(size), False))

    def rule(table, s):
        return table.at[s].add(seeds(table[s]))

    def learned(start):
        return sj.train(KEY, ring(), learner(start, rule), steps=6).state.learner

    assert (jax.jit(jax.vmap(learned))(np.zeros((5, 3))) == 2 * 5).all()


def test_references_that_a_step_makes_or_is_given():
    steps = jax.new_ref(jnp.int32(0))

    def reward(key, state):
        own = jax.new_ref(jnp.float32(state))
        own[...] += 1
        return own[...]

    def rule(learned, state):
        steps[...] += 1
        return learned

    assert sj.train(KEY, ring(reward), learner(0.0, rule), steps=6).curve.gain == 2
    assert steps[...] == 6


def test_an_explicit_mesh_and_seeds_that_are_split_over_it():
    process, mesh = ring(lambda key, state: jax.random.uniform(key)), jax.make_mesh((2,), ("x",))

    def run(key):
        trained = sj.train(key, process, sj.sm_disc(preset="paper"), steps=30)
        return trained.critic, sj.evaluate(key, process, trained.policy, steps=1).gain

    keys = jax.random.split(KEY, 4)
    split = jax.device_put(keys, NamedSharding(mesh, PartitionSpec("x")))
    critics, gains = jax.jit(jax.vmap(run))(split)
    assert critics.sharding.spec[0] == "x"
    with jax.set_mesh(mesh):
        jax.jit(jax.vmap(run)).lower(split)
        critic, gain = jax.jit(run)(jax.random.split(jax.random.key(0), 4)[3])
    np.testing.assert_allclose([*np.array(critics)[3], np.array(gains)[3]], [*critic, gain], 1e-5)
