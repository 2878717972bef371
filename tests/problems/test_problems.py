"""The benchmark problems are the published ones, and their baselines run."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import smdp_jax as sj
from smdp_jax import problems

KEY = jax.random.key(0)
MIXTURE = sj.clocks.hyperexponential([0.5, 0.5], [1.8, 0.2])


@pytest.mark.parametrize(("stations", "family"), [(2, 1), (5, 1), (2, 2), (5, 2)])
def test_every_station_of_a_line_has_a_load_of_nine_tenths(stations, family):
    line, jobs = problems.reentrant(stations, family).process, jnp.ones(3 * stations, int)
    by_option = [line.in_parts().events(jobs, jnp.full(stations, option)) for option in range(3)]
    rates = np.max([events.rate for events in by_option], axis=0)
    moves, streams = np.asarray(by_option[0].state - jobs), 3 - family
    flows = np.linalg.solve(moves[streams:].T, -rates[:streams] @ moves[:streams])
    assert (flows / rates[streams:]).reshape(-1, 3).sum(axis=1) == pytest.approx(0.9)


def test_a_line_s_baselines_and_published_figures():
    problem, jobs = problems.reentrant(2), jnp.array([9, 1, 1, 1, 9, 0])
    actions = {name: rule(jobs).tolist() for name, rule in problem.baselines.items()}
    assert actions == {"cmu": [1, 0], "last buffer first": [2, 1], "max weight": [0, 1]}
    result = sj.evaluate(KEY, problem.process, problem.baselines["cmu"], steps=2_000_000)
    assert result.gain == pytest.approx(-17.4, abs=4 * result.gain_stderr)
    arguments = (10, 2, None), (7, 1, MIXTURE), (8, 1, MIXTURE), (2, 1, sj.clocks.fixed())
    assert [problems.reentrant(*x).best_known for x in arguments] == [-75.5, -108.0, None, None]


@pytest.mark.parametrize(
    "problem",
    [
        problems.two_state_mdp(),
        problems.two_state_smdp(),
        problems.admission_control(load=1.5, reward=6),
        problems.lost_sales(4, 2),
    ],
)
def test_the_optimum_is_the_best_known_and_no_baseline_beats_it(problem):
    optimum = sj.solve_exact(problem.process).gain
    assert optimum == pytest.approx(problem.best_known, abs=0.005)
    for rule in problem.baselines.values():
        assert sj.evaluate_exact(problem.process, rule).gain <= optimum + 1e-9


def test_the_tuned_baseline_is_the_published_one():
    problem = problems.lost_sales(4, 6)
    result = sj.evaluate(KEY, problem.process, problem.baselines["capped base-stock"])
    assert result.gain == pytest.approx(-5.037, abs=4 * result.gain_stderr)


def test_perishables_sell_the_oldest_first_and_substitute():
    problem, stock = problems.perishables(), jnp.array([[6, 3], [1, 2]])
    events = jax.jit(problem.process.in_parts().events)(stock, jnp.array([4, 5]))
    random, size = np.random.default_rng(0), 200_000
    for_a, for_b = random.poisson(5, (2, size))
    sold_a = np.minimum(for_a + random.binomial(np.maximum(for_b - 3, 0), 0.5), 9)
    sold_b = np.minimum(for_b, 3)
    left = np.minimum(9 - sold_a, 3), np.minimum(3 - sold_b, 2)
    probabilities = np.asarray(events.probability)
    means = np.tensordot(probabilities, events.state, 1)
    assert probabilities.sum() == pytest.approx(1)
    assert means.ravel() == pytest.approx([left[0].mean(), 4, left[1].mean(), 5], abs=0.012)
    assert probabilities @ events.reward == pytest.approx(np.mean(sold_a + sold_b) - 4.5, abs=0.025)
    assert problem.baselines["order-up-to"](stock).tolist() == [2, 7]


def test_the_n_model_s_threshold_beats_always_helping():
    problem = problems.n_model(room=60)
    always, threshold = (
        sj.evaluate_exact(problem.process, x).gain for x in problem.baselines.values()
    )
    assert threshold > always + 10


def test_prices_approach_the_published_ones():
    problem = problems.pricing(seats=2, periods=10_000)
    price = problem.baselines["fixed price"](None)
    requests = 10 * np.exp(1 - price)
    revenue = price * (2 - (2 + requests) * np.exp(-requests))
    assert (problem.best_known, revenue) == pytest.approx((4.1109, 3.8924), abs=1e-3)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: problems.reentrant(1), "at least 2 stations"),
        (lambda: problems.reentrant(2, family=3), "family must be one of 1, 2"),
        (lambda: problems.criss_cross("XX"), "load must be one of IL"),
        (lambda: problems.lost_sales(0, 2), "penalty must be a finite number, above 0"),
        (lambda: problems.lost_sales(4, 2, "normal"), "demand must be one of poisson, geometric"),
        (lambda: problems.perishables(demands=[5]), "each need two numbers"),
        (lambda: problems.pricing(periods=5), "at least 10"),
    ],
)
def test_an_argument_out_of_range_is_named(make, message):
    with pytest.raises(sj.InputError, match=message):
        make()
