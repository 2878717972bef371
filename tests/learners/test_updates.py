"""Each update against one worked by hand."""

import math

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest

import smdp_jax as sj
from experiments.problems import section_4_2
from smdp_jax.core.records import Outcome, Transition
from smdp_jax.learners.detours import NO_DETOUR, detour
from smdp_jax.learners.objectives import Averages

MODEL = sj.finite_smdp(**section_4_2())
# After one earlier step that paid 2 in time 1, this one pays 6 in time 3: ρ = 4, ϱ = 20, τ = 2.
EARLIER, DISCOUNT = Averages.empty().add(2.0, 1.0), math.exp(-0.1 * 3)


def step(model):
    here, there = model.observe(jnp.int32(0)), model.observe(jnp.int32(1))
    return Transition(here, jnp.int32(1), Outcome(jnp.float32(6), jnp.float32(3)), there)


def updated(learner, table):
    state = learner.init(jax.random.key(0), MODEL)
    averages = None if state.averages is None else EARLIER
    state = state._replace(table=jnp.array(table, float), steps=jnp.int32(1), averages=averages)
    return np.asarray(jax.jit(learner.update)(state, step(MODEL)).table)


@pytest.mark.parametrize(
    ("learner", "target"),
    [
        (sj.sm_dcac(0.1, preset="paper"), 6 + DISCOUNT * 10),
        (sj.sm_dcac(0.1, theta=0.5, preset="paper"), 6 - 0.5 * (6 - 4) ** 2 + DISCOUNT * 10),
        (sj.sm_dcac(0.1, theta=0.5, method=2, preset="paper"), 6 - 0 + DISCOUNT * 10),
        (sj.sm_ac2(preset="paper"), 6 - 2 * 3 + 10),
        (sj.sm_ac2(0.5, preset="paper"), 6 - 2 - (4 - 0.5 * (20 - 16)) / 2 * 3 + 10),
    ],
)
def test_the_papers_actor_critic(learner, target):
    value = 1 + math.log(3) / 3 * (target - 1)
    expected = [[0.2, 0.003 + 0.001 / 3 * (target - value), value], [0, 0, 10]]
    np.testing.assert_allclose(updated(learner, [[0.2, 0.003, 1], [0, 0, 10]]), expected, rtol=1e-5)


def test_preferences_are_clipped():
    learner = sj.sm_dcac(0.1, preset="paper", actor_step=100, q0=0.5)
    assert updated(learner, [[0, 0, 1], [0, 0, 10]])[0, 1] == 0.5


def test_the_default_actor_critic():
    target = 6 - 2 * (1 - DISCOUNT) / 0.1 + DISCOUNT * 10
    value = 1 + 4**-0.6 * (target - 1)
    squared = 9 + 4**-0.6 * ((target - value) ** 2 - 9)
    preference = 0.5 + 0.3 * 4**-0.3 * (target - value) / math.sqrt(squared)
    table = updated(sj.sm_dcac(0.1), [[0.2, 0.5, 1, 3, 9], [0, 0, 10, 0, 0]])
    np.testing.assert_allclose(table[0], [0.2, preference, value, 4, squared], rtol=1e-5)


@pytest.mark.parametrize(
    ("preset", "step_size", "target"),
    [
        ("paper", math.log(3) / 3, 6 + DISCOUNT * 8),
        ("default", 5**-0.6, 6 - 2 * (1 - DISCOUNT) / 0.1 + DISCOUNT * 8),
    ],
)
def test_q_learning(preset, step_size, target):
    table = updated(sj.sm_disc(0.1, preset=preset), [[1, 2, 7, 4], [8, 5, 0, 0]])
    np.testing.assert_allclose(table[0], [1, 2 + step_size * (target - 2), 7, 5], rtol=1e-5)


def test_the_single_sample_neural_update():
    learner = sj.neural_ac(0.1, preset="paper", hidden=(), optimizer=optax.sgd(0.01))
    model = MODEL.prepare("features")
    state = learner.init(jax.random.key(0), model)
    state = jax.jit(learner.update)(state._replace(averages=EARLIER), step(model))
    # All weights start at 0, and the first w sets the unit of reward, so the error is its sign.
    assert state.scale == pytest.approx(6 - 2 * (1 - DISCOUNT) / 0.1, rel=1e-5)
    (actor,), (critic,) = state.weights
    np.testing.assert_allclose(critic["weights"], [[0.01], [0]], rtol=1e-5)
    np.testing.assert_allclose(actor["weights"], [[0, 0.01], [0, 0]], rtol=1e-5)

    again = jax.jit(learner.update)(state._replace(averages=EARLIER), step(model))
    error = 1 + DISCOUNT * 0.01 - 0.02
    np.testing.assert_allclose(again.weights.critic[0]["bias"], [0.01 + 0.01 * error], rtol=1e-5)


def test_running_means_outlast_single_precision():
    long_run = Averages(jnp.array([1, 3, 9, 2]) * 2.0**25, jnp.zeros(4))
    more = jax.lax.fori_loop(0, 2**20, lambda _, sums: sums.add(0.7, 0.1), long_run)
    assert more.steps == 2**25 + 2**20
    assert more.reward == pytest.approx((32 * 3 + 0.7) / 33, rel=1e-6)
    assert more.time == pytest.approx((32 * 2 + 0.1) / 33, rel=1e-6)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: sj.sm_dcac(0), "discount_rate must be"),
        (lambda: sj.sm_ac2(float("nan")), "theta must be"),
        (lambda: sj.sm_dcac(method=3), "method must be"),
        (lambda: sj.sm_disc(exploration=2), "at most 1"),
        (lambda: sj.sm_disc(preset="Paper"), "preset must be"),
        (lambda: sj.sm_dcac(preset="paper", actor_decay=0.5), "leave out actor_decay"),
        (lambda: sj.neural_ac(theta=0.1, method=2), "give a discount_rate"),
        (lambda: sj.neural_ac(hidden=[0]), "hidden must be"),
        (lambda: sj.train(jax.random.key(0), MODEL, sj.neural_ac(risk_aversion=1)), "use theta"),
    ],
)
def test_bad_settings_are_refused(make, message):
    with pytest.raises(sj.InputError, match=message):
        make()


def test_a_detour_is_one_stretch_of_one_action():
    uniforms = jax.random.uniform(jax.random.key(0), (4_000, 130))
    forced = np.asarray(jax.vmap(lambda row: detour(row, 100.0, 2))(uniforms))
    on = forced != NO_DETOUR
    assert (np.abs(np.diff(on.astype(int), prepend=0, append=0)).sum(axis=1) <= 2).all()
    assert not ((forced == 0).any(axis=1) & (forced == 1).any(axis=1)).any()
    assert on.sum(axis=1).max() == 30
    assert (forced[on] == 1).mean() == pytest.approx(0.5, abs=0.04)
    # Both ends of the episode are explored alike.
    assert on[:, 0].mean() == pytest.approx(on[:, 99].mean(), abs=0.025)
