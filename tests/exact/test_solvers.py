import itertools
import warnings

import numpy as np
import pytest
from scipy import sparse

import smdp_jax as sj
from experiments.library.problems import random_smdp, section_4_2, tijms, two_state

POLICIES = [(0, 0), (0, 1), (1, 0), (1, 1)]


def test_table_2():
    model = sj.finite_smdp(**section_4_2())
    table = [(5.828571, 30.142041), (8.625, 31.284375), (11.04, 287.2384), (10.95, 187.5475)]
    for policy, expected in zip(POLICIES, table, strict=True):
        result = sj.evaluate_exact(model, policy)
        assert (result.gain, result.variance) == pytest.approx(expected, abs=5e-7)
    assert list(sj.solve_exact(model).policy) == [1, 0]
    assert list(sj.solve_exact(model, theta=0.15).policy) == [0, 1]
    printed = sj.finite_smdp(**section_4_2(printed=True))
    assert list(sj.solve_exact(printed, theta=0.15).policy) == [0, 0]


def test_the_two_state_smdp():
    model = sj.finite_smdp(**two_state())
    gains = [sj.evaluate_exact(model, policy).gain for policy in POLICIES]
    assert gains == pytest.approx([0.156442, 2.104478, 0.179592, 0.268519], abs=5e-7)
    best = sj.solve_exact(sj.finite_smdp(**two_state() | {"T": None}), -np.log(0.8))
    assert list(best.policy) == [1, 0]
    assert best.values == pytest.approx([53.0333, 51.8667], abs=5e-5)


def test_tijms():
    best = sj.solve_exact(sj.finite_smdp(**tijms()))
    assert list(best.policy) == [0, 0, 0, 1, 1]
    assert best.gain == pytest.approx(-0.4337899543, abs=5e-11)


def awkward_problem(seed):
    """Rows so thin that periodic, transient and multichain policies are common."""
    random = np.random.default_rng(seed)
    states, actions = random.integers(1, 6), random.integers(1, 4)
    shape = (actions, states, states)
    P = random.random(shape) * (random.random(shape) < random.choice([0.05, 0.3, 1]))
    P += np.eye(states)[random.integers(states, size=shape[:2])]
    allowed = random.random((states, actions)) < 0.8
    allowed[np.arange(states), random.integers(actions, size=states)] = True
    ties = random.random() < 0.3
    return {
        "P": P / P.sum(axis=2, keepdims=True),
        "R": random.integers(3, size=shape) * 1.0 if ties else random.normal(2, 4, shape),
        "T": np.ones(shape) if ties else random.uniform(0.1, 5, shape),
        "allowed": allowed,
    }


def each_policy(P, R, T, allowed):
    for policy in itertools.product(*map(np.flatnonzero, allowed)):
        yield policy, *(x[policy, np.arange(len(policy))] for x in (P, R, T))


def scores_by_start(P, R, T, theta):
    limit = (P + np.eye(len(P))) / 2
    for _ in range(40):
        limit = limit @ limit
        limit /= limit.sum(axis=1, keepdims=True)
    reward, square, time = (limit @ (P * x).sum(axis=1) for x in (R, R**2, T))
    return limit @ ((reward - theta * (square - reward**2)) / time)


def cases(count, settings):
    """Each setting meets odd seeds and even ones, and so sparse models and dense."""
    return [(seed, settings[seed // 2 % len(settings)]) for seed in range(count)]


def model_of(problem, seed):
    P = [sparse.csr_array(matrix) for matrix in problem["P"]] if seed % 2 else problem["P"]
    return sj.finite_smdp(**problem | {"P": P})


@pytest.mark.parametrize(("seed", "theta"), cases(120, [0, 0.05, 0.5, 20]))
def test_the_long_run_optimum_agrees_with_enumeration(seed, theta):
    problem = awkward_problem(seed)
    scores = {policy: scores_by_start(*rows, theta) for policy, *rows in each_policy(**problem)}
    best = np.max(list(scores.values()), axis=0)
    if np.ptp(best) > 1e-9:
        with pytest.raises(sj.InputError, match="depends on the starting state"):
            sj.solve_exact(model_of(problem, seed), theta=theta)
        return
    with warnings.catch_warnings(action="ignore", category=sj.InputWarning):
        solution = sj.solve_exact(model_of(problem, seed), theta=theta)
    assert solution.score == pytest.approx(best[0], abs=1e-10)
    assert scores[tuple(solution.policy)] == pytest.approx(best, abs=1e-10)
    if not theta:
        P, R, T, allowed = problem.values()
        action_values = (P * (R - solution.gain * T + solution.values)).sum(axis=2)
        assert np.where(allowed.T, action_values, -np.inf).max(axis=0) == pytest.approx(
            solution.values
        )


@pytest.mark.parametrize(("seed", "rate"), cases(60, [1e-4, 0.05, 3, 1e3]))
def test_the_discounted_optimum_agrees_with_enumeration(seed, rate):
    problem = awkward_problem(seed)
    values = {
        policy: np.linalg.solve(np.eye(len(P)) - P * np.exp(-rate * T), (P * R).sum(axis=1))
        for policy, P, R, T in each_policy(**problem)
    }
    best = np.max(list(values.values()), axis=0)
    solution = sj.solve_exact(model_of(problem, seed), rate)
    assert solution.values == pytest.approx(best, rel=1e-10, abs=1e-10)
    assert values[tuple(solution.policy)] == pytest.approx(best, rel=1e-10, abs=1e-10)


def test_the_risk_search_passes_a_local_optimum():
    # Each action is a local optimum in y. The best is neither the safest nor the richest.
    P = np.full((3, 2, 2), 0.5)
    R = np.array([[[0, 0], [0, 0]], [[49, 51], [49, 51]], [[90, 110], [90, 110]]])
    best = sj.solve_exact(sj.finite_smdp(P, R), theta=2)
    assert list(best.policy) == [1, 1]
    assert best.score == pytest.approx(48, rel=1e-14)


@pytest.mark.parametrize("seed", [0, 1])
def test_a_random_policy_against_its_definition(seed):
    problem = random_smdp(seed, states=6, actions=3)
    P, R, T = problem.values()
    policy = np.random.default_rng(seed).dirichlet(np.ones(3), 6)
    moves = policy.T[..., None] * P
    shares = np.linalg.matrix_power(moves.sum(axis=0), 200)[0]
    flow = shares[:, None] * moves
    reward, time = (flow * R).sum(), (flow * T).sum()
    result = sj.evaluate_exact(model_of(problem, seed), policy, discount_rate=0.2, theta=0.3)
    assert result.stationary == pytest.approx(shares, rel=1e-12)
    assert result.gain == pytest.approx(reward / time, rel=1e-12)
    assert result.variance == pytest.approx((flow * (R - reward) ** 2).sum() / time, rel=1e-12)
    paced = (flow * (R - reward / time * T) ** 2).sum() / time
    assert result.method2_variance == pytest.approx(paced, rel=1e-12)
    target = R - 0.3 * (R - reward) ** 2 + np.exp(-0.2 * T) * result.values
    assert result.values == pytest.approx((moves * target).sum(axis=(0, 2)), rel=1e-12)


def test_a_large_mean_does_not_swamp_the_variance():
    problem = section_4_2()
    model = sj.finite_smdp(problem["P"], problem["R"] + 1e9)
    assert sj.evaluate_exact(model, [0, 1]).variance == pytest.approx(31.284375, rel=1e-7)
    assert list(sj.solve_exact(model, theta=0.15).policy) == [0, 1]


@pytest.mark.parametrize("rate", [1e-9, 1e-14, 1e-30])
def test_a_vanishing_discount_gives_the_average_reward_optimum(rate):
    model = sj.finite_smdp(**random_smdp(0))
    average, discounted = sj.solve_exact(model), sj.solve_exact(model, rate)
    np.testing.assert_array_equal(discounted.policy, average.policy)
    assert discounted.values * rate == pytest.approx(average.gain, rel=max(10 * rate, 1e-14))


@pytest.mark.parametrize("options", [{}, {"theta": 1.0}, {"discount_rate": 0.1}])
def test_all_zero_rewards(options):
    best = sj.solve_exact(sj.finite_smdp(**tijms() | {"R": 0}), **options)
    assert (best.gain, best.variance, abs(best.values).max()) == (0, 0, 0)


def test_a_gain_that_depends_on_the_start():
    model = sj.finite_smdp(np.eye(2)[None], [1, 2])
    with pytest.raises(sj.InputError, match="2 from state 1 and only 1 from state 0"):
        sj.solve_exact(model)
    with pytest.raises(sj.InputError, match="1 from state 0 and 2 from state 1"):
        sj.evaluate_exact(model, [0, 0])
    discounted = sj.solve_exact(model, np.log(2))
    assert discounted.values == pytest.approx([2, 4], rel=1e-14)
    with pytest.warns(sj.InputWarning, match="gain depends on the starting state"):
        assert np.isnan(discounted.gain)


@pytest.mark.parametrize(
    ("policy", "message"),
    [
        ([0, 0, 0, 1], r"policy has shape \(4,\)"),
        ([0, 0, 2, 1, 1], r"policy\[2\] is 2"),
        ([0, -1, 0, 1, 1], r"policy\[1\] is -1"),
        ([0, 0.5, 0, 1, 1], r"policy\[1\] is 0.5"),
        ([0, 0, 0, 0, 0], r"policy\[4\] takes action 0"),
        ([[1, 0], [0.5, 0.4], [1, 0], [0, 1], [0, 1]], r"policy\[1\] sums to 0.9"),
        ([[1, 0], [2, -1], [1, 0], [0, 1], [0, 1]], r"policy\[1, 1\] is -1"),
    ],
)
def test_a_bad_policy_is_named(policy, message):
    with pytest.raises(sj.InputError, match=message):
        sj.evaluate_exact(sj.finite_smdp(**tijms()), policy)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"discount_rate": 0}, "discount_rate must be a finite number, above 0"),
        ({"theta": -1}, "theta must be"),
        ({"theta": [0, 1]}, "vmap"),
        ({"theta": 1, "discount_rate": 1}, "not both"),
    ],
)
def test_a_bad_setting_is_named(options, message):
    with pytest.raises(sj.InputError, match=message):
        sj.solve_exact(sj.finite_smdp(**tijms()), **options)


def test_not_converging_and_overflow_are_reported(monkeypatch):
    with pytest.raises(sj.RunError, match="overflows"):
        sj.solve_exact(sj.finite_smdp(**tijms() | {"R": 1e200}), 1e-200)
    monkeypatch.setattr("smdp_jax.exact.policy_iteration.MAX_ITERATIONS", 0)
    with pytest.raises(sj.RunError, match="did not converge"):
        sj.solve_exact(sj.finite_smdp(**tijms()))
