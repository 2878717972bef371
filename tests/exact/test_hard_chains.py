import tracemalloc

import numpy as np
import pytest
from scipy import sparse

import smdp_jax as sj
from smdp_jax.exact.policy_chain import PolicyChain


def birth_death(up, down):
    up, down = np.append(up[:-1], 0), np.append(0, down[1:])
    diagonals = [down[1:], np.maximum(1 - up - down, 0), up[:-1]]
    return sparse.diags_array(diagonals, offsets=[-1, 0, 1], format="csr")


def walk(states, up, down):
    return birth_death(np.full(states, up), np.full(states, down))


def random_rows(random, states, successors):
    weights = random.dirichlet(np.ones(successors), states).ravel()
    indices = np.repeat(np.arange(states), successors), random.integers(states, size=len(weights))
    return sparse.csr_array((weights, indices), shape=(states, states))


def bellman_gap(P, R, best):
    """By Odoni's bound, how far any policy's gain can be from the one found."""
    backup = np.max([R[:, a] + matrix @ best.values for a, matrix in enumerate(P)], axis=0)
    return abs(backup - best.values - best.gain).max()


@pytest.mark.parametrize("shape", ["flat", "tilted", "two wells"])
@pytest.mark.parametrize("states", [200, 3000])
def test_long_birth_death_chains_against_their_closed_form(shape, states):
    position = np.linspace(-1, 1, states)
    tilt = {"flat": 0, "tilted": 0.2, "two wells": 30 / states * np.sin(np.pi * position)}[shape]
    up, down = np.full(states, 0.3) + tilt, np.full(states, 0.3) - tilt
    logs = np.append(0, np.cumsum(np.log(up[:-1] / down[1:])))
    shares = np.exp(logs - logs.max()) / np.exp(logs - logs.max()).sum()
    P = birth_death(up, down)
    model = sj.finite_smdp(P.toarray()[None] if states == 200 else [P], position + 2)
    result = sj.evaluate_exact(model, np.zeros(states, dtype=int))
    np.testing.assert_allclose(result.stationary, shares, rtol=1e-9, atol=1e-150)
    assert result.gain == pytest.approx(shares @ position + 2, rel=1e-12)


@pytest.mark.parametrize("leak", [1e-6, 1e-12, 1e-17])
def test_clusters_that_rarely_meet(leak):
    # Within the first cluster, action 1 pays less now but leads to the state that pays more.
    P = np.zeros((2, 4, 4))
    P[:, 2:, 2:], P[0, :2, 0], P[1, :2, 1] = 0.5, 1, 1
    P = P * (1 - leak) + leak * np.eye(4)[[2, 2, 0, 0]]
    R = np.array([[1, 0.9], [1.0002, 1.0001], [5, 5], [5, 5]])
    best = sj.solve_exact(sj.finite_smdp(P, R))
    assert best.policy[1] == 1
    assert best.gain == pytest.approx(3.00005, abs=max(leak, 1e-14))


@pytest.mark.parametrize("rate", [None, 1e-7])
def test_a_prize_at_the_far_end_of_a_river(rate):
    states = 3000
    R = np.zeros((states, 2))
    R[0, 0], R[-1, 1] = 0.005, 1
    best = sj.solve_exact(
        sj.finite_smdp([walk(states, 0.0, 1.0), walk(states, 0.35, 0.05)], R), rate
    )
    assert best.policy.all()
    assert best.gain == pytest.approx(6 / 7, rel=1e-13)


def test_a_chain_in_which_poor_policies_dig_deep_wells():
    P = [walk(1000, 0.6, 0.3), walk(1000, 0.3, 0.6)]
    R = np.random.default_rng(0).random((1000, 2))
    assert bellman_gap(P, R, sj.solve_exact(sj.finite_smdp(P, R))) < 1e-10


def test_a_long_cycle():
    states = 5000
    ring = sparse.eye_array(states, k=1) + sparse.eye_array(states, k=1 - states)
    R, T = np.random.default_rng(0).random((2, states))
    assert sj.solve_exact(sj.finite_smdp([ring], R, T)).gain == pytest.approx(
        R.sum() / T.sum(), rel=1e-13
    )


def test_a_large_sparse_model_is_never_made_dense():
    random, states = np.random.default_rng(0), 20_000
    P, R = [random_rows(random, states, 4) for _ in range(2)], random.random((states, 2))
    tracemalloc.start()
    model = sj.finite_smdp(P, R)
    average, discounted = sj.solve_exact(model), sj.solve_exact(model, -np.log(0.9))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < states**2 / 8
    assert bellman_gap(P, R, average) < 1e-12
    backup = np.max([R[:, a] + 0.9 * P[a] @ discounted.values for a in range(2)], axis=0)
    np.testing.assert_allclose(discounted.values, backup, rtol=1e-12)


@pytest.mark.parametrize("method", ["iterate", "factorise", "reduce", "iterate at length"])
@pytest.mark.parametrize("dense", [False, True])
@pytest.mark.parametrize("rate", [0, 0.1])
def test_every_method_solves_the_same_equations(method, dense, rate):
    random, states = np.random.default_rng(0), 300
    near = sum(sparse.eye_array(states, k=k) for k in range(-30, 40)) * random.random(states)
    P = sparse.csr_array(near / near.sum(axis=1)[:, None])
    reward, time = random.uniform(0.5, 2, (2, states))
    chain = PolicyChain(P.toarray() if dense else P, 1 - rate * time, time, rate)
    chain._untried = [method]
    gains, relative = chain.solve(reward)
    np.testing.assert_allclose(reward - gains * time + chain.step(relative), relative, atol=1e-10)
    inflow = reward - reward.mean() + rate * 3 / states
    flow = chain.solve_transposed(inflow, 3)
    np.testing.assert_allclose(inflow + chain.step(flow, transposed=True), flow, atol=1e-10)
    assert flow @ time == pytest.approx(3, abs=1e-8)


@pytest.mark.parametrize("method", ["iterate", "reduce"])
def test_several_closed_classes(method):
    P = np.array([[0, 1, 0, 0], [1, 0, 0, 0], [0.1, 0, 0.6, 0.3], [0, 0, 0, 1]])
    chain = PolicyChain(P, None, np.array([1.0, 3, 1, 2]), 0)
    chain._untried = [method]
    assert chain.solve(np.array([4.0, 0, 9, 10]))[0] == pytest.approx([1, 1, 4, 5], rel=1e-12)
    assert chain.stationary()[0] == pytest.approx([0.5, 0.5, 0, 1], abs=1e-12)
