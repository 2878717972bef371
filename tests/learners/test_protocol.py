"""Every learner, ours and a user's own, through the public protocol."""

import dataclasses
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest

import smdp_jax as sj

KEY = jax.random.key(0)


def step(key, state, action):
    """Staying pays 1 in state 0, and 6 over a time of 2 in state 1. Moving pays nothing."""
    reward = jnp.where(action == 1, 0.0, 1.0 + 5 * state)
    return jnp.where(action == 1, 1 - state, state), reward, 1.0 + state * (1 - action)


TWO_ROOMS = sj.process(init=lambda key: 0, step=step, num_actions=2, num_states=2)


@pytest.mark.parametrize("make", [sj.sm_dcac, sj.sm_disc, sj.sm_ac2, sj.neural_ac])
def test_a_users_own_loop_finds_the_optimum(make):
    learner = make()

    def one_step(loop, key):
        learned, state = loop
        here = TWO_ROOMS.observe(state)
        action = learner.act(learned, here, key)
        state, reward, time = step(None, state, action)
        seen = sj.Transition(here, action, sj.Outcome(reward, time), TWO_ROOMS.observe(state))
        return (learner.update(learned, seen), state), None

    @jax.jit
    def actions():
        start = learner.init(KEY, TWO_ROOMS), 0
        (learned, _), _ = jax.lax.scan(one_step, start, jax.random.split(KEY, 10_000))
        policy = learner.policy(learned, TWO_ROOMS)
        return [policy.act(TWO_ROOMS.observe(state)) for state in range(2)]

    assert actions() == [1, 0]


class Counting(sj.Learner):
    """It reads what it has just written, and keeps a table of its own only after some steps."""

    def __init__(self, rate=0.1, warm_up=3):
        self.rate, self.warm_up = rate, warm_up

    def init(self, key, process):
        shape = process.num_states, process.num_actions
        return {"Q": jnp.zeros(shape), "visits": jnp.zeros(shape, int), "steps": 0}

    def act(self, state, observation, key):
        return jax.random.categorical(key, jnp.where(observation.allowed, 0, -jnp.inf))

    def update(self, state, transition):
        here, action, outcome, there = transition
        visits, Q = state["visits"].at[here.state, action].add(1), state["Q"]
        target = outcome.reward + jnp.exp(-self.rate * outcome.time) * Q[there.state].max()
        error = (target - Q[here.state, action]) / jnp.sqrt(visits[here.state, action])
        Q = jnp.where(state["steps"] < self.warm_up, Q, Q.at[here.state, action].add(error))
        return {"Q": Q, "visits": visits, "steps": state["steps"] + 1}

    def policy(self, state, process):
        return lambda seen: jnp.argmax(jnp.where(seen.allowed, state["Q"][seen.state], -jnp.inf))

    def critic(self, state, process):
        return state["Q"].max(axis=1)


def test_a_users_learner_trains_evaluates_and_sweeps():
    run = sj.train(KEY, TWO_ROOMS, Counting(), steps=20_000)
    assert run.policy.tolist() == [1, 0]
    assert run.state.learner["visits"].sum() == 20_000
    assert run.critic[1] == pytest.approx(6 / (1 - np.exp(-0.2)), rel=1e-3)
    # So short a sight never leaves the first room.
    swept = sj.sweep(TWO_ROOMS, Counting(), seeds=2, grid={"rate": [0.1, 5]}, steps=20_000)
    assert swept.table["gain"].tolist() == [3, 3, 1, 1]


def test_a_users_learner_takes_a_flight_under_vmap():
    flight = sj.load_scenario("gosavi-2007").replace(capacity=4, demand=[1, 2, 3])
    train = jax.jit(jax.vmap(lambda key: sj.train(key, flight, Counting(), flights=20)))
    runs = jax.device_get(train(jax.random.split(KEY)))
    visits, steps = runs.state.learner["visits"].sum(axis=(1, 2)), runs.curve.steps[:, -1]
    assert visits.tolist() == steps.tolist() and steps[0] != steps[1]
    policy = jax.tree.map(lambda x: x[0], runs.policy)
    assert sj.evaluate(KEY, flight, policy, flights=50).mean > 0


def test_a_state_that_changes_its_type_is_refused():
    @dataclasses.dataclass(frozen=True)
    class Halving(Counting):
        rate: float = 0.1
        warm_up: int = 0

        def update(self, state, transition):
            return state | {"visits": state["visits"] / 2}

    with pytest.raises(sj.InputError, match=r"int32\[2,2\] into float32\[2,2\]"):
        sj.train(KEY, TWO_ROOMS, Halving(), steps=10)


class Linear(NamedTuple):
    matrix: jax.Array
    bias: jax.Array


LINEAR = (
    lambda key, inputs, outputs: Linear(jnp.zeros((inputs, outputs)), jnp.zeros(outputs)),
    lambda weights, x: x @ weights.matrix + weights.bias,
)


def guessing(features):
    """Action 1 pays 1 if the state's first number is positive, and action 0 if it is not."""

    def step(key, state, action):
        return jax.random.normal(key, (2,)), 1.0 * (action == (state[0] > 0)), 1.0

    return sj.process(init=lambda key: jnp.ones(2), step=step, num_actions=2, features=features)


@pytest.fixture(scope="module")
def guessed():
    process = guessing(lambda state: 10_000 + 1_000 * state)
    learner = sj.neural_ac(0.5, network=LINEAR)
    train = jax.vmap(lambda key: sj.train(key, process, learner, steps=60_000))
    return process, jax.device_get(train(jax.random.split(KEY, 2)))


def test_a_users_network_learns_from_raw_units_and_is_saved(guessed, tmp_path):
    process, runs = guessed
    policy, states = jax.tree.map(lambda x: x[0], runs.policy), jnp.array([[0.3, -1], [-0.3, 1]])
    sj.save_policy(tmp_path / "own.policy", policy)
    loaded = sj.load_policy(tmp_path / "own.policy", process, network=LINEAR)
    assert jax.vmap(policy)(states).tolist() == jax.vmap(loaded)(states).tolist() == [1, 0]
    bare = sj.load_policy(tmp_path / "own.policy", network=LINEAR)
    assert sj.evaluate(KEY, process, bare, steps=10_000).gain > 0.95
    with pytest.raises(sj.InputError, match=r"load_policy\(path, process\)"):
        bare(states[0])
    with pytest.raises(sj.InputError, match="pass it as network"):
        sj.load_policy(tmp_path / "own.policy")
    with pytest.raises(sj.InputError, match="batch of policies"):
        runs.policy(states[0])


def test_a_critic_takes_batches_and_puts_runs_first(guessed):
    critics, features = guessed[1].critic, 10_000 + 500 * np.arange(12.0).reshape(3, 2, 2)
    second = jax.tree.map(lambda x: x[1], critics)
    singly = [[second(row) for row in rows] for rows in features]
    assert len(np.unique(singly)) == 6 and critics(features).shape == (2, 3, 2)
    np.testing.assert_allclose([second(features), critics(features)[1]], [singly] * 2, rtol=1e-6)
    with pytest.raises(sj.InputError, match=r"\[..., 2\] features"):
        second(np.ones(3))


@pytest.mark.parametrize(
    "optimizer",
    [
        optax.chain(optax.adam(0.01), optax.contrib.reduce_on_plateau(patience=100)),
        optax.polyak_sgd(0.3),
        optax.contrib.sophia(0.3),
    ],
    ids=["plateau", "polyak", "sophia"],
)
def test_optimisers_that_need_more_than_a_gradient(optimizer):
    learner = sj.neural_ac(optimizer=optimizer, hidden=())
    assert sj.train(KEY, TWO_ROOMS, learner, steps=60_000).policy.tolist() == [1, 0]


def test_lookahead_is_refused():
    with pytest.raises(sj.InputError, match="lookahead"):
        sj.train(KEY, TWO_ROOMS, sj.neural_ac(optimizer=optax.lookahead(optax.sgd(0.1), 5, 0.5)))
