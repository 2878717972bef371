"""Evaluation, its gradients and its risk metrics, against closed forms."""

import jax
import numpy as np
import pytest
from scipy import stats

import smdp_jax as sj
from experiments.library.problems import tijms
from smdp_jax.training.risk import compute_risk

KEY = jax.random.key(0)


def test_a_listed_policy_earns_its_exact_gain():
    model = sj.finite_smdp(**tijms())
    result = sj.evaluate(KEY, model, np.array([0, 0, 0, 1, 1]), steps=400_000)
    assert abs(result.gain + 0.43379) < 3.5 * result.gain_stderr < 0.01
    with pytest.raises(sj.InputError, match="action 1 is not allowed in state 0"):
        sj.evaluate(KEY, model, np.array([1, 0, 0, 1, 1]))
    with pytest.raises(sj.InputError, match="each of 5 states"):
        sj.evaluate(KEY, model, np.array([0, 0]))


@pytest.mark.optimised
def test_gradients_reach_fares_demand_and_probabilities():
    sold = {"name": "A", "fare": 100, "demand": 8, "cancel_probability": 0.25, "cancel_fee": 20}
    flight = sj.load_scenario(
        {"capacity": 6, "horizon_days": 9, "bump_cost": 150, "classes": [sold]}
    )
    policy = sj.plan(flight, "accept-all")
    point = {"fare": 100.0, "demand": 8.0, "bump_cost": 150.0, "cancel_probability": 0.25}

    def exact(fare, demand, bump_cost, cancel_probability):
        expected_shows = demand * (1 - cancel_probability)
        bumped = stats.poisson.sf(np.arange(6, 60), expected_shows).sum()
        return fare * expected_shows + 20 * demand * cancel_probability - bump_cost * bumped

    @jax.jit
    @jax.grad
    def gradients(settings, key):
        return sj.evaluate(key, flight.replace(**settings), policy, flights=2_000).mean

    samples = [gradients(point, key) for key in jax.random.split(KEY, 16)]
    for name, value in point.items():
        expected = (exact(**point | {name: value + 1e-6}) - exact(**point)) / 1e-6
        found = np.array([sample[name] for sample in samples])
        assert abs(found.mean() - expected) < 4 * stats.sem(found) < abs(expected), name


def test_risk_intervals_cover_the_truth_of_a_normal():
    rewards = np.random.default_rng(0).normal(1e9, 1e8, (400, 2_000))
    risk, z = compute_risk(rewards, rewards > 1.2e9, 0.9e9, 0.05), stats.norm.ppf(0.05)
    tail_mean = 1e9 - 1e8 * stats.norm.pdf(z) / 0.05
    truths = 1e8, 1e9 + 1e8 * z, tail_mean, stats.norm.cdf(-1), stats.norm.cdf(-2)
    for estimate, truth in zip(risk, truths, strict=True):
        covered = np.mean((estimate.low < truth) & (truth < estimate.high))
        assert abs(covered - 0.95) < 3.5 * np.sqrt(0.95 * 0.05 / 400)
    traced = jax.jit(lambda x: compute_risk(x, None, None, 0.05))(rewards[0] * 1e3)
    np.testing.assert_allclose(traced.sd, np.array(risk.sd)[:, 0] * 1e3, rtol=1e-4)
