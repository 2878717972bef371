import itertools

import numpy as np
import pytest
from scipy import sparse

import smdp_jax as sj
from experiments.library.problems import random_smdp


@pytest.mark.parametrize(("sojourn", "is_random"), [("fixed", 0), ("exponential", 1)])
def test_one_state_with_a_lump_sum_and_a_rate(sojourn, is_random):
    lump, rate, time, discount = 5, 3, 2, 0.25
    model = sj.finite_smdp([[[1]]], lump, time, reward_rate=rate, sojourn=sojourn)
    result = sj.evaluate_exact(model, [0], discount)
    factor = 1 / (1 + discount * time) if is_random else np.exp(-discount * time)
    assert result.values == pytest.approx([lump / (1 - factor) + rate / discount])
    assert result.gain == pytest.approx(lump / time + rate)
    assert result.variance == pytest.approx(is_random * rate**2 * time)
    assert result.method2_variance == pytest.approx(is_random * lump**2 / time)


def test_a_continuous_time_chain_is_solved_by_its_generator():
    random = np.random.default_rng(0)
    flows, earnings = random.random((6, 6)) * (1 - np.eye(6)), random.normal(size=6)
    leaving = flows.sum(axis=1)
    P = [sparse.csr_array(flows / leaving[:, None])]
    model = sj.finite_smdp(P, 0, 1 / leaving, reward_rate=earnings, sojourn="exponential")
    expected = np.linalg.solve(np.diag(0.1 + leaving) - flows, earnings)
    np.testing.assert_allclose(sj.solve_exact(model, 0.1).values, expected, rtol=1e-12)


def test_staying_put_for_an_exponential_time_has_a_variance():
    model = sj.finite_smdp(
        np.ones((2, 1, 1)), [[0, 2]], reward_rate=[[3, 0]], sojourn="exponential"
    )
    assert [sj.solve_exact(model, theta=theta).policy[0] for theta in (0.11, 0.12)] == [0, 1]


@pytest.mark.parametrize("seed", range(3))
def test_every_criterion_against_quadrature_and_enumeration(seed):
    problem, states = random_smdp(seed, states=3, actions=3), np.arange(3)
    rates = np.random.default_rng(seed).normal(2, 3, (3, 3))
    model = sj.finite_smdp(**problem, reward_rate=rates, sojourn="exponential")
    nodes, weights = np.polynomial.laguerre.laggauss(40)
    gains, scores, values = [], [], []
    for policy in itertools.product(range(3), repeat=3):
        P, R, T = (problem[name][policy, states][..., None] for name in "PRT")
        probability, t, rate = P * weights, T * nodes, rates[states, policy][:, None, None]
        shares = np.linalg.matrix_power(P[..., 0], 500)[0]
        flow, r = shares[:, None, None] * probability, R + rate * t
        reward, time = (flow * r).sum(), (flow * t).sum()
        variance, paced = ((flow * (r - x) ** 2).sum() / time for x in (reward, reward / time * t))
        ahead = np.exp(-0.2 * t)
        earned = (probability * (R + rate * (1 - ahead) / 0.2)).sum(axis=(1, 2))
        gains.append(reward / time)
        scores.append(reward / time - 0.1 * variance)
        values.append(np.linalg.solve(np.eye(3) - (probability * ahead).sum(axis=2), earned))
        result = sj.evaluate_exact(model, policy, 0.2)
        np.testing.assert_allclose(result[:3], (gains[-1], variance, paced), rtol=1e-10)
        np.testing.assert_allclose(result.values, values[-1], rtol=1e-10)
    assert sj.solve_exact(model).gain == pytest.approx(max(gains), rel=1e-10)
    assert sj.solve_exact(model, theta=0.1).score == pytest.approx(max(scores), rel=1e-10)
    assert sj.solve_exact(model, 0.2).values == pytest.approx(np.max(values, axis=0), rel=1e-10)
