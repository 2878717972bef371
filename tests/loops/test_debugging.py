"""JAX's own ways to debug reach into a user's step."""

import traceback

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.experimental import checkify

import smdp_jax as sj
from smdp_jax.base.pytrees import is_traced
from tests.loops.subjects import KEY, learner, ring


def counting(ends):
    def step(key, count, action):
        reward = jnp.sqrt(300.0 - count)  # the line to blame
        return (count + 1, reward, 1.0, count > 400)[: 3 + ends]

    return sj.process(init=lambda key: 0, step=step, num_actions=1)


@pytest.mark.parametrize(
    "run",
    [
        lambda: sj.train(KEY, counting(False), learner(), steps=1_000),
        lambda: sj.evaluate(KEY, counting(True), lambda count: 0, episodes=2),
    ],
    ids=["train", "evaluate"],
)
def test_a_nan_is_raised_at_the_users_line(run):
    with jax.debug_nans(True), pytest.raises(FloatingPointError, match="sqrt") as raised:
        run()
    assert any("the line to blame" in frame.line for frame in traceback.extract_tb(raised.tb))


def test_another_fault_keeps_its_cause_under_debug_nans():
    with jax.debug_nans(True), pytest.raises(sj.RunError, match="state 2, which is out of range"):
        sj.train(KEY, ring(num_states=2), learner(), steps=9)


def test_checkify_finds_an_index_out_of_range_in_a_step():
    def run(size):
        process = ring(lambda key, state: jnp.ones(size)[state])
        return sj.train(KEY, process, learner(), steps=4).curve

    errors = [checkify.checkify(lambda n=n: run(n), checkify.index_checks)()[0] for n in (2, 3)]
    assert "index 2 is out of bounds" in errors[0].get() and errors[1].get() is None


def test_without_jit_a_user_sees_numbers_and_the_same_run():
    seen = []

    def reward(key, state):
        seen.append(is_traced((key, state)))
        return jax.random.uniform(key)

    def rule(table, state):
        seen.append(is_traced((table, state)))
        return table.at[state].add(1)

    def run():
        return sj.train(KEY, ring(reward), learner(np.zeros(3), rule), steps=5)

    with jax.disable_jit(), jax.debug_nans(True):
        slow = run()
    assert len(seen) == 2 * 5 + 1 and not any(seen)  # with one trial, which finds the state's type
    assert slow.state.learner.tolist() == [2, 2, 1]
    assert slow.curve.gain == pytest.approx(run().curve.gain)
