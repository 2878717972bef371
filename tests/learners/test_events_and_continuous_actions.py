"""Learners on processes of events, and with continuous actions. Long runs are in experiments/."""

from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import smdp_jax as sj
from experiments.library.control_problems import Pendulum
from smdp_jax.base.pytrees import pytree

KEY, SAMPLES = jax.random.key(0), Path(__file__).parents[1] / "samples" / "policies-v3"


def events(jobs, fast):
    rates = jnp.array([0.8 * (jobs < 15), (0.7 + 1.3 * fast) * (jobs > 0)])
    return sj.Events(jobs + jnp.array([1, -1]), rates, reward_rate=-jobs - 6.0 * fast)


QUEUE = sj.process(init=lambda key: 0, events=events, num_actions=2)


@pytest.mark.optimised
def test_hdp_finds_the_optimum_and_its_values_and_its_policy_can_be_saved(tmp_path):
    run = sj.train(KEY, QUEUE, sj.hdp(0.05), steps=400_000, eval_every=100_000)
    best = sj.solve_exact(QUEUE, 0.05)
    assert sj.evaluate_exact(QUEUE, run.policy, 0.05).values[:6] == pytest.approx(best.values[:6])
    assert run.critic(best.states[:6, None]) == pytest.approx(best.values[:6], rel=0.01)
    steps, gain, stderr, _, error = run.evaluations
    assert steps.tolist() == pytest.approx([1e5, 2e5, 3e5, 4e5], rel=0.03)
    assert abs(gain[-1] - best.gain) < 4 * stderr[-1] and error[-1] < min(error[0], 0.1)

    sj.save_policy(tmp_path / "hdp.policy", run.policy)
    loaded = sj.load_policy(tmp_path / "hdp.policy", QUEUE)
    assert jax.vmap(loaded)(best.states).tolist() == jax.vmap(run.policy)(best.states).tolist()
    with pytest.raises(sj.InputError, match=r"load_policy\(path, process\)"):
        sj.load_policy(tmp_path / "hdp.policy")(3)


def test_hdp_takes_a_process_of_any_class_that_lists_its_events():
    @pytree
    class OwnQueue(sj.Process):
        num_actions, num_states, lists_events = 2, None, True
        initial, observe, step = QUEUE.initial, QUEUE.observe, QUEUE.step
        successors, time_scale = QUEUE.successors, QUEUE.time_scale

    run = jax.eval_shape(lambda: sj.train(KEY, OwnQueue(), sj.hdp(hidden=[2]), steps=8_192))
    assert run.critic.num_features == 1


def test_a_stored_policy_of_version_3_opens():
    model = sj.problems.criss_cross("BL", room=9).process
    policy = sj.load_policy(SAMPLES / "hdp.policy")
    assert sj.evaluate_exact(model, policy).gain == pytest.approx(-0.843, rel=0.01)


@pytest.mark.parametrize(("name", "action"), [("vectors", [1, 2]), ("box", [0.5, 2.0])])
def test_stored_actions_keep_their_form(name, action):
    """Each was trained to take that action."""
    policy = sj.load_policy(SAMPLES / f"{name}.policy")
    assert policy(jnp.zeros(1)).tolist() == pytest.approx(action, abs=0.1)


def test_a_table_finds_its_own_rows_and_evaluating_changes_no_run():
    plain, watched = (
        sj.train(KEY, QUEUE, sj.sm_ac2(), steps=200_000, eval_every=x) for x in (None, 50_000)
    )
    assert plain.critic.tolist() == watched.critic.tolist() and plain.evaluations is None
    best, ours = sj.solve_exact(QUEUE).gain, sj.evaluate_exact(QUEUE, plain.policy).gain
    assert ours == pytest.approx(best, rel=0.05)
    assert watched.evaluations.gain[-1] == pytest.approx(ours, rel=0.05)
    assert sj.evaluate(KEY, QUEUE, plain.policy, steps=200_000).gain == pytest.approx(
        ours, rel=0.03
    )


@pytest.mark.optimised
def test_continuous_prices_beat_the_best_fixed_one():
    shop = sj.problems.pricing(seats=2, periods=30).process
    policy = sj.train(KEY, shop, sj.neural_ac(1e-4), steps=2_000_000).policy
    learned, fixed = (sj.evaluate(KEY, shop, x, episodes=20_000) for x in (policy, lambda _: 2.3))
    assert learned.mean > max(fixed.mean + 0.1, 0.99 * 4.1109)
    assert policy(jnp.array([1, 30])) > policy(jnp.array([2, 3])) + 1
    with pytest.raises(sj.RunError, match="forbidden action"):
        sj.evaluate(KEY, shop, lambda _: 6.5, episodes=2)


def test_gymnax_actions_keep_their_shape_and_bounds():
    pendulum, learner = sj.from_gymnax(Pendulum()), sj.neural_ac(entropy=5.0)
    state, seen = learner.init(KEY, pendulum), pendulum.observe(pendulum.initial(KEY))
    actions = jax.vmap(lambda key: learner.act(state, seen, key))(jax.random.split(KEY, 50))
    assert actions.shape == (50, 1) and (np.min(actions), np.max(actions)) == (-2, 2)


@pytest.mark.parametrize(
    ("process", "learner", "message"),
    [
        (sj.problems.pricing().process, sj.sm_ac2(), "continuous actions"),
        (
            sj.problems.pricing().process,
            sj.hdp(),
            "hdp needs a process with events= and num_actions",
        ),
        (sj.finite_smdp(np.ones((1, 1, 1)), 0), sj.hdp(), "hdp needs"),
        (sj.load_scenario("gosavi-2007"), sj.hdp(), "hdp takes no scenario"),
    ],
)
def test_a_learner_says_what_it_cannot_take(process, learner, message):
    with pytest.raises(sj.InputError, match=message):
        sj.train(KEY, process, learner, steps=10)
