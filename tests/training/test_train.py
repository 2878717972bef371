"""`train` on a process of the user's own: transforms, going on, curves and divergence."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import smdp_jax as sj
from experiments.library.problems import tijms

KEY = jax.random.key(0)
TRACES = []


def step(key, state, action, price):
    """Action 1 pays `price` and takes twice as long on average. The state only alternates."""
    TRACES.append(1)
    return 1 - state, jnp.where(action == 1, price, 1.0), (1 + action) * jax.random.exponential(key)


def init(key, price):
    return 0


def shop(price):
    return sj.process(init=init, step=step, num_actions=2, num_states=2, params=price)


def test_a_learner_weighs_time_and_numbers_need_no_new_trace():
    assert sj.train(KEY, shop(1.5), sj.sm_ac2(), steps=25_600).policy.tolist() == [0, 0]
    traced = len(TRACES)
    assert sj.train(KEY, shop(2.5), sj.sm_ac2(), steps=51_200).policy.tolist() == [1, 1]
    assert len(TRACES) == traced


def test_a_finished_run_gives_its_policy_inside_jit():
    run = sj.train(KEY, shop(2.5), sj.sm_ac2(), steps=25_600)
    assert jax.jit(lambda state: run.policy[state])(0) == 1


def test_going_on_is_the_same_as_never_stopping():
    shares = []
    whole = sj.train(KEY, shop(2.5), sj.sm_ac2(), steps=51_200, on_progress=shares.append)
    half = sj.train(KEY, shop(2.5), sj.sm_ac2(), steps=25_600)
    rest = sj.train(KEY, shop(2.5), sj.sm_ac2(), steps=25_600, state=half.state)
    np.testing.assert_array_equal(rest.critic, whole.critic)
    assert shares == sorted(shares)
    assert shares[-1] == 1
    with pytest.raises(sj.InputError, match="another kind of learner"):
        sj.train(KEY, shop(2.5), sj.sm_disc(), steps=10, state=half.state)


@pytest.mark.parametrize("steps", [7, 1_000_003])
def test_the_curve_is_bounded_and_the_steps_exact(steps):
    run = sj.train(KEY, shop(2.5), sj.sm_ac2(), steps=steps)
    assert len(run.curve.gain) <= 100
    assert run.curve.steps[-1] == run.state.learner.inner.inner.k == steps


def test_vmap_matches_single_runs_and_marks_a_diverged_one():
    def run(seed, price, step_size):
        learner = sj.sm_ac2(actor_step=step_size)
        return sj.train(jax.random.key(seed), shop(price), learner, steps=25_600)

    prices = jnp.array([1.5, jnp.nan, 2.5])
    runs = jax.jit(jax.vmap(run))(jnp.array([0, 41, 0]), prices, jnp.full(3, 0.3))
    assert runs.diverged.tolist() == [False, True, False]
    with pytest.warns(RuntimeWarning, match=r"run 1 \(seed 41\)"):
        assert runs.policy.tolist() == [[0, 0], [-1, -1], [1, 1]]
    alone = sj.train(KEY, shop(2.5), sj.sm_ac2(), steps=25_600)
    np.testing.assert_allclose(runs.curve.gain[2], alone.curve.gain, rtol=1e-4)
    with pytest.raises(sj.RunError, match=r"failed for seed 41 .* reward that is NaN or infinite"):
        sj.train(jax.random.key(41), shop(float("inf")), sj.sm_ac2(), steps=25_600)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [({"steps": 0}, "steps must be"), ({"steps": 1.5}, "whole"), ({"flights": 5}, "for scenarios")],
)
def test_bad_lengths_are_refused(arguments, message):
    with pytest.raises(sj.InputError, match=message):
        sj.train(KEY, shop(1.0), sj.sm_ac2(), **arguments)


@pytest.mark.parametrize(
    ("name", "learner"),
    [
        ("gosavi-2007", sj.sm_dcac(theta=0.1, method=2)),
        ("gosavi-2007", sj.sm_disc(preset="paper")),
        ("late-business-uncertain", sj.sm_ac2(0.1, preset="paper")),
        ("small-hub", sj.neural_ac(risk_aversion=0.1)),
        (None, sj.neural_ac()),
        (None, sj.neural_ac(0.1, theta=0.1, preset="paper")),
    ],
)
def test_training_lowers_for_accelerators_without_the_host(name, learner):
    process = sj.load_scenario(name) if name else sj.finite_smdp(**tijms())
    run = jax.jit(lambda key: jax.tree.leaves(sj.train(key, process, learner, steps=10_000)))
    text = jax.export.export(run, platforms=["cuda", "tpu"])(KEY).mlir_module()
    assert "stablehlo.while" in text
    assert not any(word in text for word in ("callback", "stablehlo.send", "outfeed"))
