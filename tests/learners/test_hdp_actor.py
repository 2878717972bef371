"""`hdp` with an actor, and its warnings. Long runs are in experiments/."""

import functools
import json
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import smdp_jax as sj
from smdp_jax.api.train import prepare_training
from smdp_jax.core.lookahead import bellman_backup
from smdp_jax.core.settling import Settling
from smdp_jax.learners.neural.option_values import backup_options, count_valuations
from smdp_jax.storage.archive import read_archive
from smdp_jax.sweeps.digests import describe_subject
from smdp_jax.sweeps.manifest import SweepManifest, describe_design, learner_to_resume
from tests.exact.test_hidden_states import BEST_OF_THE_COUNT, HIDDEN_SHOP
from tests.processes.test_clocks import MIXTURE

KEY, SAMPLES = jax.random.key(0), Path(__file__).parents[1] / "samples" / "policies-v4"


def value(state):
    return -jnp.sum(state.ravel() ** 2 * (1.0 + jnp.arange(state.size))) - state.sum() ** 2


def routing():
    """Each of 6 streams sends its jobs to one of 6 queues."""

    def events(jobs, routes):
        moves = jnp.vstack([jax.nn.one_hot(routes, 6, dtype=int), -jnp.eye(6, dtype=int)])
        return sj.Events(jobs + moves, jnp.append(jnp.full(6, 0.5), jobs > 0), reward=routes[0])

    return sj.process(init=lambda key: jnp.zeros(6, int), events=events, num_actions=(6,) * 6)


@pytest.mark.parametrize(
    ("model", "state", "action", "valuations", "is_exact"),
    [
        (sj.problems.reentrant(2).process.view, [1, 0, 2, 3, 1, 0], [0, 1], 1 + 8, True),
        (routing(), [1, 0, 2, 3, 1, 0], [0, 1, 5, 2, 2, 0], 1 + 12 + 36, True),
        (sj.problems.lost_sales(9, 3).process, [7, 2, 5], 4, 1 + 20 + 9, False),
    ],
    ids=["rates", "routes", "orders"],
)
def test_every_option_is_valued_without_bias(model, state, action, valuations, is_exact):
    process, state, action = model.in_parts(), jnp.array(state), jnp.array(action)
    assert count_valuations(process) == valuations
    draws = (jnp.arange(2_000) + 0.5) / 2_000
    back_up = functools.partial(backup_options, process, value, 0.1, state, action)
    errors = jax.jit(jax.vmap(back_up))(draws).options.td_error

    def changed(index):
        return action.at[index[0]].set(index[1]) if action.ndim else jnp.int32(index[0])

    options = jnp.stack([changed(index) for index in np.ndindex(errors.shape[1:])])
    exact = functools.partial(bellman_backup, process, value, 0.1, process.observe(state))
    expected = jax.jit(jax.vmap(exact))(options).td_error.reshape(errors.shape[1:])
    assert errors.mean(axis=0) == pytest.approx(np.asarray(expected), rel=2e-3, abs=0.05)
    assert bool(errors.std(axis=0).max() < 1e-3) == is_exact


@pytest.mark.parametrize(
    ("process", "has_actor"),
    [
        (sj.problems.criss_cross().process, False),
        (sj.problems.criss_cross(clocks=MIXTURE).process, True),
        (sj.problems.reentrant(2).process, True),
        (sj.problems.lost_sales(9, 3).process, True),
        (HIDDEN_SHOP, True),
    ],
)
def test_there_is_an_actor_where_a_lookahead_would_peek_or_cost_too_much(process, has_actor):
    assert bool(prepare_training(process, sj.hdp()).learner.arguments["actor"]) == has_actor


def test_a_folder_of_an_earlier_release_keeps_its_design():
    inventory, learner = sj.problems.lost_sales(9, 3).process, sj.hdp()
    subject, design = describe_subject(inventory, learner), {"design": ["actor"]}
    assert describe_design(*prepare_training(inventory, learner)) == design
    assert learner_to_resume(SweepManifest(subject | design, {}, {}), learner, subject) is learner
    earlier = learner_to_resume(SweepManifest(subject, {}, {}), learner, subject)
    assert describe_design(*prepare_training(inventory, earlier)) == {}


@pytest.mark.optimised
def test_the_actor_finds_the_best_policy_of_what_it_can_see():
    policy = sj.train(KEY, HIDDEN_SHOP, sj.hdp(), steps=300_000).policy
    assert sj.evaluate_exact(HIDDEN_SHOP, policy).gain == pytest.approx(
        BEST_OF_THE_COUNT, rel=0.005
    )


@pytest.mark.optimised
def test_a_sweep_learns_on_phases_and_is_scored_on_the_clocks():
    each = [sj.clocks.exponential(), sj.clocks.fixed(phases=2)]
    queue = sj.problems.admission_control(reward=6, clocks=each).process
    options = {"steps": 300_000, "eval_steps": 400_000, "keep_policies": True}
    result = sj.sweep(queue, sj.hdp(), seeds=1, progress=False, **options)
    with pytest.warns(sj.InputWarning, match="fits a clock poorly"):
        best, learned = sj.solve_exact(queue), sj.evaluate_exact(queue, result.policy(0))
    assert learned.gain == pytest.approx(best.gain, rel=0.005)
    # Fixed times earn more than the two phases that stood for them.
    assert result.table["gain"][0] > 1.03 * learned.gain


def test_the_gradient_of_a_large_critic_is_refused():
    def first_value(speed):
        def events(jobs, action, speed):
            return sj.Events(1 - jobs[None], speed[None], reward_rate=jobs.sum())

        wide = sj.process(init=lambda *_: jnp.zeros(20), events=events, num_actions=1, params=speed)
        learner = sj.hdp(actor=True, hidden=[])
        return learner.critic(learner.init(KEY, wide), wide)(jnp.zeros(20))

    with pytest.raises(sj.InputError, match="would be unreliable"):
        jax.eval_shape(jax.grad(first_value), jnp.float32(1))


def test_a_stored_policy_of_version_4_opens():
    header, _ = read_archive(SAMPLES / "gated.policy", "policy", 4)
    assert header["format_version"] == 4
    policy = sj.load_policy(SAMPLES / "gated.policy", sj.problems.reentrant(2).process)
    answers = json.loads((SAMPLES / "answers.json").read_text())
    assert jax.vmap(policy)(jnp.array(answers["states"])).tolist() == answers["actions"]


def doubt(cost, feature=lambda noise, batch: noise, batches=60):
    """What is said of 32 chains, given each batch's mean cost, and its feature."""
    random, settling = np.random.default_rng(0), Settling.empty(32, 1, min_batches=10)
    for batch in range(batches):
        noise = random.normal(size=(2, 16, 32))
        seen = sj.Observation(None, features=feature(noise[0], batch)[..., None])
        outcome = sj.Outcome(noise[1] - cost(batch), np.ones((16, 32)))
        settling = add_batch(settling, sj.Transition(seen, None, outcome, None))
    return settling.describe()


add_batch = jax.jit(Settling.add)


def test_each_sign_of_an_unsettled_run_is_named():
    chains = np.arange(32.0)
    assert doubt(lambda batch: 5 + 50 * 0.7**batch) is None
    assert doubt(lambda batch: 0) is None
    assert doubt(lambda batch: 5, lambda noise, batch: 0 * noise + chains) is None
    assert "may be unstable" in doubt(lambda batch: batch)
    assert "still rises" in doubt(lambda batch: 100 - batch)
    assert "feature 0 changes too slowly" in doubt(lambda _: 5, lambda noise, _: noise + chains)
    assert "at least 81,920 steps" in doubt(lambda batch: 5, batches=9)


def test_an_overloaded_queue_warns():
    def events(jobs, action):
        return sj.Events(jobs + jnp.array([1, -1]), jnp.array([1.2, jobs > 0]), reward_rate=-jobs)

    queue = sj.process(init=lambda key: 0, events=events, num_actions=1)
    with pytest.warns(RuntimeWarning, match="may be unstable under every policy"):
        sj.train(KEY, queue, sj.hdp(hidden=[], batch=8), steps=20_480)
