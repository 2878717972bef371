from types import SimpleNamespace

import gymnasium
import numpy as np
import pytest
from gymnasium.envs.toy_text import CliffWalkingEnv, TaxiEnv

import smdp_jax as sj


def value_iteration(env, factor, sweeps=2000):
    """The best values of Gymnasium's own table."""
    table = env.unwrapped.P
    rows = [(s, a, *outcome) for s in table for a in table[s] for outcome in table[s][a]]
    state, action, probability, successor, reward, ended = map(np.array, zip(*rows, strict=True))
    values, actions = np.zeros(len(table)), action.max() + 1
    for _ in range(sweeps):
        terms = probability * (reward + factor * values[successor] * ~ended)
        values = np.bincount(state * actions + action, terms).reshape(-1, actions).max(axis=1)
    return values


ENVIRONMENTS = {
    "taxi": lambda: gymnasium.wrappers.TimeLimit(TaxiEnv(), 200),
    "lake": lambda: gymnasium.make("FrozenLake-v1"),
    "large lake": lambda: gymnasium.make("FrozenLake8x8-v1"),
    "cliff": CliffWalkingEnv,
    "slippery cliff": lambda: CliffWalkingEnv(is_slippery=True),
}


@pytest.mark.parametrize(
    ("name", "limit"),
    [("taxi", 200), ("lake", 100), ("large lake", 200), ("cliff", None), ("slippery cliff", None)],
)
def test_the_model_is_the_table(name, limit):
    env = ENVIRONMENTS[name]()
    model, start = sj.from_gymnasium(env), env.unwrapped.initial_state_distrib
    assert (model.num_states, model.max_episode_steps) == (env.observation_space.n, limit)
    np.testing.assert_allclose(model.start, start)
    values = sj.solve_exact(model, discount_rate=-np.log(0.95)).values
    np.testing.assert_allclose(values[start > 0], value_iteration(env, 0.95)[start > 0], rtol=1e-9)


def test_outcomes_with_one_successor_keep_their_own_rewards():
    model = sj.from_gymnasium(CliffWalkingEnv(is_slippery=True))
    up_from_the_start = model.pattern.rows == 36
    assert sorted(model.rewards[up_from_the_start]) == [-100, -1, -1]


def test_a_state_entered_both_ways_does_not_become_terminal():
    table = [[[(0.5, 0, 1.0, False), (0.5, 0, 3.0, True)]]]
    model = sj.from_gymnasium(SimpleNamespace(P=table), start=[1])
    np.testing.assert_array_equal(model.terminal, [0, 1])
    assert sj.solve_exact(model, np.log(2)).values == pytest.approx([2 / 0.75, 0])


def fickle_taxi():
    env = TaxiEnv()
    env.fickle_passenger = True  # which is an argument only from Gymnasium 1.2
    return env


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: gymnasium.make("Blackjack-v1"), "BlackjackEnv has no transition table"),
        (fickle_taxi, "fickle"),
        (lambda: SimpleNamespace(P=[[[(1, 0, 0, False)]]]), "give start"),
        (lambda: SimpleNamespace(P=[[[(1, 0, 0)]]]), "must list"),
        (lambda: SimpleNamespace(P=[[[(1, -1, 0, False)]]]), "from 0"),
    ],
)
def test_what_cannot_be_read_is_named(make, message):
    with pytest.raises(sj.InputError, match=message):
        sj.from_gymnasium(make())
