"""Sweeps that rank by the learner's objective, keep policies, or run in episodes."""

import jax
import numpy as np
import pytest

import smdp_jax as sj
from experiments.library.problems import two_state
from smdp_jax.api.train import prepare_training
from smdp_jax.processes.user_policies import as_policy
from smdp_jax.sweeps.objective_values import sample_objective
from smdp_jax.sweeps.run_metrics import MetricAccumulator, ObjectiveSample, RunSample
from tests.sweeps import machine

QUIET = {"progress": False, "chunk_size": 1}


def columns_of(process, *samples):
    accumulator = MetricAccumulator(process)
    for sample in samples:
        accumulator.add(jax.tree.map(lambda x: np.asarray(x)[None], sample), None)
    return {name: x[0] for name, x in accumulator.columns().items()}


def objective_of(model, learner, policy, **length):
    """The plain rewards only centre a penalty, so the exact gain stands in for them."""

    def simulate(process):
        found = sj.evaluate(jax.random.key(0), process, table, **length)
        return RunSample(found.rewards, found.times, {}, False)

    table = as_policy(model, policy)
    plain = RunSample(np.full(2, sj.evaluate_exact(model, policy).gain), np.ones(2), {}, False)
    objective = jax.jit(lambda: sample_objective(model, learner, plain, simulate))()
    columns = columns_of(model, plain._replace(objective=objective))
    return columns["objective_value"], columns["objective_stderr"]


def test_method_two_s_discounted_value_of_the_start():
    problem = two_state()
    model = sj.finite_smdp(**problem, start=[1, 0])
    paced = problem["R"] - sj.evaluate_exact(model, [0, 1]).gain * problem["T"]
    penalised = sj.finite_smdp(**problem | {"R": problem["R"] - 0.02 * paced**2})
    value, stderr = objective_of(model, sj.sm_dcac(0.05, theta=0.02, method=2), [0, 1])
    assert abs(value - sj.evaluate_exact(penalised, [0, 1], 0.05).values[0]) < 4 * stderr < 1


def test_the_discounted_return_of_an_episode():
    model = sj.finite_smdp([[[0.9, 0.1], [0, 1]]], 1, 2, terminal=[0, 1], reward_rate=3)
    value, stderr = objective_of(model, sj.sm_disc(0.05), [0, 0], episodes=2000)
    assert abs(value - sj.evaluate_exact(model, [0, 0], 0.05).values[0]) < 4 * stderr < 2


def test_risk_aversion_gives_the_certainty_equivalent():
    flight = prepare_training(sj.load_scenario("gosavi-2007"), sj.sm_ac2())[0]
    batches = np.random.default_rng(0).normal(2e6, 300, (2, 5000))
    ones = np.ones(5000)
    columns = columns_of(
        flight, *(RunSample(x, ones, {}, False, ObjectiveSample(x, ones, 0.002)) for x in batches)
    )
    error = columns["objective_value"] - (2e6 - 0.002 * 300**2 / 2)
    assert abs(error) < 4 * columns["objective_stderr"] < 15


def test_a_learner_that_ignores_theta_wins_on_reward_and_loses_on_the_objective(tmp_path):
    # Without an actor's step, the policy stays at the first action, which is the gamble here.
    P, R = np.full((2, 2, 2), 0.5), np.array([[[0, 6], [0, 6]], [[2, 2], [2, 2]]])
    model, learner = sj.finite_smdp(P, R), sj.sm_ac2(0.5)
    asked = {"seeds": 2, "grid": {"actor_step": [0, 0.3]}, "steps": 20_000} | QUIET
    result = sj.sweep(
        model, learner, **asked, rank_by="objective", keep_policies=True, out=tmp_path
    )
    table = result.table
    assert (result.metric, result.best) == ("objective_value", 1)
    assert table["gain"][:2].min() > table["gain"][2:].max()
    for run in range(4):
        exact = sj.evaluate_exact(model, result.policy(run), theta=0.5).score
        assert (
            abs(table["objective_value"][run] - exact) <= 4 * table["objective_stderr"][run] + 1e-4
        )
    assert result.fresh["mean"] == pytest.approx(2, abs=1e-3)

    loaded = sj.load_sweep(tmp_path)
    assert (loaded.best, loaded.policy(3).tolist()) == (1, [1, 1])
    np.testing.assert_array_equal(loaded.critic(3), result.critic(3))
    with pytest.raises(sj.InputError, match=r"other settings \(rank_by"):
        sj.sweep(model, learner, **asked, keep_policies=True, out=tmp_path)
    with pytest.raises(sj.InputError, match="from 0 to 3"):
        result.policy(4)


def test_episodes_are_ranked_by_their_return_and_a_neural_policy_comes_back(tmp_path):
    def step(key, position, action, params):
        return position + action + 0.5, params["wage"], 1.0, position >= 2

    walk = sj.process(
        init=lambda key, params: 0.0,
        step=step,
        num_actions=2,
        features=lambda position, params: position[None],
        params={"wage": 1.0},
    )
    learner = sj.neural_ac(hidden=[4], preset="paper")
    asked = {"seeds": [7], "grid": {"wage": [-1, 2]}, "steps": 1000, "eval_episodes": 2} | QUIET
    result = sj.sweep(walk, learner, **asked, keep_policies=True, out=tmp_path)
    assert (result.metric, result.best) == ("return_per_episode", 1)
    assert result.returns.shape == result.curves.steps.shape

    with pytest.raises(sj.InputError, match="the process and the learner too"):
        sj.load_sweep(tmp_path).policy(1)
    with pytest.raises(sj.InputError, match="another learner"):
        sj.load_sweep(tmp_path, walk, sj.neural_ac())
    loaded = sj.load_sweep(tmp_path, walk, learner)
    policy, position, steps = jax.jit(loaded.policy(1)), np.float32(0), 1
    while position < 2:
        position, steps = position + np.float32(policy(position) + 0.5), steps + 1
    assert result.table["return_per_episode"][1] == 2 * steps
    at_the_start = jax.jit(lambda critic: critic([0.0]))
    assert at_the_start(loaded.critic(0)) < 0 < at_the_start(loaded.critic(1))


@pytest.mark.parametrize(
    ("change", "message"),
    [({"rank_by": "speed"}, "reward, objective"), ({"eval_episodes": 9}, "a process that ends")],
)
def test_a_bad_choice_is_named(change, message):
    with pytest.raises(sj.InputError, match=message):
        machine.run(**change)
