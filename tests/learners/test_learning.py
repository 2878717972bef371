"""Learners find known optima, and their critics can be differentiated."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import smdp_jax as sj
from experiments.problems import section_4_2, tijms, two_state
from smdp_jax.airline.simulation.booking_desk import SavedPolicy

KEY = jax.random.key(0)


@pytest.mark.parametrize(
    "learner", [sj.sm_dcac(theta=0.15), sj.sm_dcac(theta=0.15, method=2), sj.sm_ac2(0.15)]
)
def test_risk_methods_find_the_optimum_of_section_4_2(learner):
    model = sj.finite_smdp(**section_4_2())
    policies = [sj.train(jax.random.key(s), model, learner, steps=20_000).policy for s in range(50)]
    assert (np.array(policies) == [0, 1]).all()


@pytest.mark.parametrize("learner", [sj.sm_dcac(), sj.sm_disc(), sj.sm_ac2()])
def test_forbidden_actions_and_units_do_not_matter(learner):
    arrays = tijms()
    for money, time in [(1, 1), (1e3, 1e-3), (1e-3, 1e3)]:
        model = sj.finite_smdp(**arrays | {"R": arrays["R"] * money, "T": arrays["T"] * time})
        assert sj.train(KEY, model, learner).policy.tolist() == [0, 0, 0, 1, 1]


def test_the_mlp_finds_exact_optima():
    for arrays, theta, best in [(section_4_2(), 0.15, [0, 1]), (section_4_2(), 0.0, [1, 0])]:
        run = sj.train(KEY, sj.finite_smdp(**arrays), sj.neural_ac(theta=theta))
        assert run.policy.tolist() == best
    run = sj.train(KEY, sj.finite_smdp(**two_state()), sj.neural_ac(theta=0.0), steps=400_000)
    assert run.policy.tolist() == [0, 1]


def test_sm_dcac_beats_the_paper_on_its_flight():
    flight = sj.load_scenario("gosavi-2007")
    run = sj.train(KEY, flight, sj.sm_dcac(), flights=20_000)
    assert sj.evaluate(KEY, flight, run.policy, flights=1_000).gain > 230


def test_sm_dcac_learns_to_keep_half_of_a_large_flight_for_late_business():
    classes = [
        {"name": "leisure", "fare": 100, "demand": 800, "booking_curve": [0.5, 0.3, 0.2, 0]},
        {"name": "business", "fare": 600, "demand": 200, "booking_curve": [0, 0, 0.2, 0.8]},
    ]
    flight = sj.load_scenario(
        {"capacity": 400, "horizon_days": 100, "bump_cost": 900, "classes": classes}
    )
    policy = sj.train(KEY, flight, sj.sm_dcac()).policy
    # If demand were sure, half of the seats would go to each class.
    assert sj.evaluate(KEY, flight, policy, flights=300).mean > 0.94 * (200 * 100 + 200 * 600)
    # Training met neither an early business request nor an empty flight on its last day.
    decide = SavedPolicy(policy, "sm-dcac")
    assert decide("business", 95)
    assert decide("business", 1)


@pytest.fixture(scope="module")
def late_business():
    flight = sj.load_scenario("late-business")
    learners = (sj.neural_ac(risk_aversion=aversion) for aversion in (0.0, 0.001))
    return flight, *(sj.train(KEY, flight, learner) for learner in learners)


def test_the_mlp_nears_the_bound_and_trades_revenue_for_safety(late_business):
    flight, *runs = late_business
    neutral, averse = (sj.evaluate(KEY, flight, run.policy, flights=2_000) for run in runs)
    assert neutral.mean > 0.99 * 20_983 - 3 * neutral.stderr
    assert averse.mean > 0.93 * neutral.mean
    assert averse.risk().sd.value < 0.75 * neutral.risk().sd.value


def test_the_critics_derivatives_match_finite_differences(late_business):
    with jax.enable_x64():
        critic = jax.tree.map(lambda x: jnp.asarray(x, float), late_business[1].critic)
        point, nudges = np.array([41.3, 1.0, 27.6]), 1e-5 * np.eye(3)
        value, slope = jax.jit(critic), jax.jit(jax.grad(critic))
        for function, derivative in ((value, slope), (slope, jax.jit(jax.hessian(critic)))):
            differences = [(function(point + h) - function(point - h)) / 2e-5 for h in nudges]
            np.testing.assert_allclose(derivative(point), differences, rtol=1e-4, atol=1e-4)
        # Around here the dynamic program prices a seat near the cheap fare.
        assert 50 < slope(point)[2] < 200

        @jax.jit
        def scaled(factor):
            return critic(point, jax.tree.map(lambda w: factor * w, critic.weights))

        difference = float(scaled(1 + 1e-6) - scaled(1 - 1e-6)) / 2e-6
        assert float(jax.grad(scaled)(1.0)) == pytest.approx(difference, rel=1e-5)
