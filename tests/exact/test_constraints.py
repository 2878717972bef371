"""Constrained optima, against a linear program over the flows of every state and action."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import optimize

import smdp_jax as sj
from experiments.library.constraints import admission


def random_arrays(seed, states=7, actions=3):
    rng = np.random.default_rng(seed)
    P = rng.dirichlet(0.4 * np.ones(states), (actions, states))
    R, T, wear, heat = rng.uniform(0.2, 3, (4, states, actions))
    return P, 1e3 * R, T, 1e-4 * wear, heat


def linear_program(P, R, T, excesses, start=None):
    """The best gain or, with a start, total; and the multipliers."""
    states = P.shape[1]
    balance = (np.eye(states)[:, None] - P.transpose(1, 0, 2)).reshape(-1, states).T
    rows, totals = np.vstack([balance, T.ravel()]), np.append(np.zeros(states), 1)
    if start is not None:
        rows, totals = balance, start
    excesses = np.array([x.ravel() for x in excesses])
    scales = abs(excesses).max(axis=1)
    result = optimize.linprog(-R.ravel(), excesses / scales[:, None], 0 * scales, rows, totals)
    return -result.fun, -result.ineqlin.marginals / scales


@pytest.mark.parametrize("seed", range(6))
def test_two_limits_at_once(seed):
    P, R, T, wear, heat = random_arrays(seed)
    model = sj.finite_smdp(P, R, T, info={"wear": wear}, info_rate={"heat": heat})
    limits = {name: 0.9 * x for name, x in sj.solve_exact(model).averages.items()}
    best = sj.solve_exact(model, constraints=limits)
    excesses = wear - limits["wear"] * T, (heat - limits["heat"]) * T
    gain, multipliers = linear_program(P, R, T, excesses)
    assert best.gain == pytest.approx(gain, rel=1e-8) and best.error_bound < 1e-5 * gain
    assert [best.multipliers[name] for name in limits] == pytest.approx(multipliers, rel=1e-5)
    assert 1 <= np.count_nonzero(best.policy) - len(R) <= 2
    again = sj.evaluate_exact(model, best.policy).averages
    assert all(again[name] <= limit * (1 + 1e-9) for name, limit in limits.items())


def test_episodes_maximise_their_total():
    P, R, T, wear, _ = random_arrays(0)
    going_on, start = slice(-1), np.eye(7)[0]
    model = sj.finite_smdp(P, R, T, info={"wear": wear}, terminal=np.eye(7)[-1], start=start)
    limit = 0.8 * sj.solve_exact(model).averages["wear"]
    best = sj.solve_exact(model, constraints={"wear": limit})
    inner = P[:, going_on, going_on], R[going_on], T[going_on], [(wear - limit * T)[going_on]]
    total, (multiplier,) = linear_program(*inner, start[going_on])
    assert [best.values[0], best.multipliers["wear"]] == pytest.approx([total, multiplier], 1e-6)


def test_a_queue_admits_at_random_at_one_threshold(tmp_path):
    queue = admission()
    best = sj.solve_exact(queue, constraints={"jobs": 1.5})
    admit = best.policy[:, 1]
    assert admit[:3].tolist() == [1, 1, 1] and 0 < admit[3] < 1 and admit[4] == 0
    weights = np.cumprod([1, *0.9 * admit[:4]])
    assert np.average(np.arange(5), weights=weights) == pytest.approx(1.5, rel=1e-6)
    assert best.gain == pytest.approx(1 - weights[0] / weights.sum(), rel=1e-6)

    sj.save_policy(tmp_path / "best.policy", best)
    loaded = sj.load_policy(tmp_path / "best.policy", queue)
    assert sj.evaluate_exact(queue, loaded).gain == pytest.approx(best.gain, rel=1e-6)
    with pytest.raises(sj.InputError, match=r"policy\(state, key\)"):
        loaded(3)
    assert int(loaded(4, jax.random.key(0))) == 0

    loose = sj.solve_exact(queue, constraints={"jobs": 99})
    assert loose.multipliers == {"jobs": 0} and loose.gain == sj.solve_exact(queue).gain


def test_the_gradient_in_a_limit_is_its_multiplier():
    model = sj.finite_smdp([[[1.0]], [[1.0]]], [[1.0, 7.0]], info={"cost": [[0.0, 2.0]]})
    gain = jax.jit(
        jax.value_and_grad(lambda x: sj.solve_exact(model, constraints={"cost": x}).gain)
    )
    assert jnp.array(gain(0.5)).tolist() == pytest.approx([2.5, 3])


@pytest.mark.parametrize(
    ("limits", "message"),
    [
        ({"a": 0.5}, "no policy keeps 'a' at or under 0.5: the least that it can average is 1$"),
        ({"a": 1.2, "b": 1.2}, "not all at once. The nearest policy has 'a' at 2 for a limit of"),
        ({"c": 1}, "does not report. It has 'a', 'b'"),
        ({"a": np.nan}, "one finite number"),
    ],
)
def test_limits_that_cannot_be_met_say_so(limits, message):
    model = sj.finite_smdp([[[1.0]], [[1.0]]], 0, info={"a": [[1.0, 3.0]], "b": [[3.0, 1.0]]})
    with pytest.raises(sj.InputError, match=message):
        sj.solve_exact(model, constraints=limits)
