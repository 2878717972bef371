"""Learners find known optima, and their critics can be differentiated.

The longer runs are in experiments/long_training.py.
"""

import dataclasses

import jax
import numpy as np
import pytest

import smdp_jax as sj
from experiments.library.problems import section_4_2, tijms
from smdp_jax.api.train import prepare_training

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


def test_the_critics_derivatives_match_finite_differences():
    process, rule = prepare_training(sj.load_scenario("late-business"), sj.neural_ac())
    critic, random = (
        jax.jit(lambda: rule.critic(rule.init(KEY, process), process))(),
        np.random.default_rng(0),
    )
    weights = jax.tree.map(lambda x: 0.3 * random.normal(size=x.shape), critic.weights)
    with jax.enable_x64():
        critic = jax.tree.map(
            lambda x: np.array(x, float), dataclasses.replace(critic, weights=weights)
        )
        point, nudges = np.array([41.3, 1.0, 27.6]), 1e-5 * np.eye(3)
        value, gradient = jax.jit(critic), jax.jit(jax.grad(critic))
        for function, derivative in ((value, gradient), (gradient, jax.jit(jax.hessian(critic)))):
            differences = [(function(point + h) - function(point - h)) / 2e-5 for h in nudges]
            np.testing.assert_allclose(derivative(point), differences, rtol=1e-4, atol=1e-4)
        assert np.abs(gradient(point)).min() > 1

        @jax.jit
        def scaled(factor):
            return critic(point, jax.tree.map(lambda w: factor * w, critic.weights))

        difference = float(scaled(1 + 1e-6) - scaled(1 - 1e-6)) / 2e-6
        assert float(jax.grad(scaled)(1.0)) == pytest.approx(difference, rel=1e-5)
