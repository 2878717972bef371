"""An interval of `evaluate` holds or warns, and a derivative is right or refused."""

import warnings

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import signal, stats

import smdp_jax as sj
from smdp_jax.training.diagnostics import Segments, doubt_of_chains
from smdp_jax.training.evaluation import _widening

KEY = jax.random.key(0)


def events(jobs, action, params):
    arrival, service, _ = params
    return sj.Events(
        jobs + np.array([1, -1]),
        rate=jnp.array([arrival, service * (jobs > 0)]),
        reward_rate=-1.0 * jobs,
        info={"served": np.array([0, 1])},
        info_rate={"jobs": jobs},
    )


def start(key, params):
    return params[2]


def queue(arrival, service=1.0, first=0):
    return sj.process(init=start, events=events, num_actions=1, params=(arrival, service, first))


def serve(state):
    return 0


def quietly(*arguments, **options):
    with warnings.catch_warnings(action="error"):
        return sj.evaluate(*arguments, **options)


@pytest.mark.optimised
def test_averages_are_over_time_and_a_long_warm_up_is_found():
    usual, crowded = (quietly(KEY, queue(0.5, first=jobs), serve) for jobs in (0, 2_500))
    assert usual.warm_up < 3_400 and 7_500 < crowded.warm_up < 19_000
    for result in (usual, crowded):
        for name, truth in (("jobs", 1), ("served", 0.5)):
            assert abs(result.averages[name] - truth) < 3.5 * result.averages_stderr[name] < 0.04
        assert result.statistics.keys() == {"served"} and "'jobs'" in repr(result)
    with pytest.warns(RuntimeWarning, match=r"may be too small.* steps=\d+_000_000 or more"):
        sj.evaluate(KEY, queue(0.99), serve)


@pytest.mark.parametrize(
    ("relaxation", "noise", "warns"), [(10, 0, False), (400, 0, True), (1e5, 14, True)]
)
def test_the_warning_follows_the_relaxation_time(relaxation, noise, warns):
    """Chains of 1,600 steps of an autoregression. In the last, noise masks a nearly fixed level."""
    rng, decay, doubts = np.random.default_rng(0), np.exp(-1 / relaxation), []
    for _ in range(20):
        shocks = rng.normal(size=(32, 1_600)) * np.sqrt(1 - decay**2)
        shocks[:, 0] = rng.normal(size=32)
        series = signal.lfilter([1], [1, -decay], shocks) + noise * rng.normal(size=shocks.shape)
        totals, steps = series.reshape(32, 16, 100).sum(axis=2), np.full(16, 100)
        doubts.append(doubt_of_chains(Segments(totals, 0 * totals + steps, {}, steps, 0, 0)))
    assert sum(bool(doubt) == warns for doubt in doubts) >= 19


@pytest.mark.parametrize(
    ("prize", "stays", "message"),
    [(0, 1 - 1e-9, "the gain stays near 100"), (1e12, 0, r"pays 1e\+12"), (0, 0.5, None)],
)
def test_an_event_too_rare_to_be_met_is_looked_into(prize, stays, message):
    P = [[[0.5, 0.5 - 1e-9, 1e-9], [0.5, 0.5 - 1e-9, 1e-9], [1 - stays, 0, stays]]]
    R = [[[0, 0, prize], [1, 1, prize], [100, 100, 100]]]
    model = sj.finite_smdp(P, R, start=[1, 0, 0])
    if message is None:
        assert quietly(KEY, model, [0, 0, 0], steps=40_000).gain == pytest.approx(0.5, abs=0.01)
        return
    with pytest.warns(RuntimeWarning, match=f"probability 1e-09 a step .*{message}"):
        sj.evaluate(KEY, model, [0, 0, 0], steps=40_000)


def test_second_derivatives_through_discrete_draws_are_refused():
    def gain(service, cost=1.0):
        model = sj.finite_smdp(jnp.array([[[service, 1 - service], [0.5, 0.5]]]), [cost**2, 0])
        return sj.evaluate(KEY, model, [0, 0], steps=1_000).gain

    for second in (jax.hessian(gain), jax.grad(lambda cost: jax.jit(jax.grad(gain))(0.5, cost))):
        with pytest.raises(sj.InputError, match=r"a second derivative .* would be wrong"):
            jax.eval_shape(second, 0.5)
    model = sj.finite_smdp([[[1.0]]], 0)

    def smooth(cost):
        return sj.evaluate(KEY, sj.finite_smdp(model.probabilities, cost**2), [0], steps=100).gain

    assert jax.jit(jax.jacfwd(jax.jacfwd(smooth)))(0.5) == pytest.approx(2)


@pytest.mark.optimised
def test_a_flight_s_second_derivative_is_right():
    sold = {"name": "A", "fare": 100, "demand": 6}
    flight = sj.load_scenario(
        {"capacity": 4, "horizon_days": 9, "bump_cost": 150, "classes": [sold]}
    )
    policy = sj.plan(flight, "accept-all")

    def mean(demand, key):
        return sj.evaluate(key, flight.replace(demand=demand), policy, flights=4_000).mean

    second = jax.jit(jax.jacfwd(jax.jacfwd(mean)))
    found = np.array([second(4.0, key) for key in jax.random.split(KEY, 16)])
    expected = -150 * stats.poisson.pmf(3, 4)
    assert abs(found.mean() - expected) < 4 * stats.sem(found) < abs(expected) / 3


def test_every_product_asks_for_full_precision():
    """On a TPU, any other would be rounded to bfloat16."""
    flight = sj.load_scenario("gosavi-2007")

    def programs(service):
        model = queue(0.5, service)
        runs = [sj.train(KEY, model, make(), steps=256) for make in (sj.hdp, sj.neural_ac)]
        on_flight = sj.train(KEY, flight, sj.neural_ac(), flights=16)
        return (
            runs,
            on_flight,
            jax.jvp(lambda x: sj.evaluate(KEY, queue(0.5, x), serve).gain, (service,), (1.0,)),
        )

    text = str(jax.make_jaxpr(programs)(1.0))
    assert text.count("dot_general[") == text.count("precision=(Precision.HIGHEST, Pre") > 20


def test_an_interval_from_few_and_skewed_chains_holds():
    draws = np.random.default_rng(0).exponential(size=(20_000, 32))
    means = draws.mean(axis=1)
    plain = 1.96 * draws.std(axis=1, ddof=1) / 32**0.5
    widened = plain * _widening(draws - means[:, None])
    assert np.mean(abs(means - 1) < plain) < 0.93 < 0.945 < np.mean(abs(means - 1) < widened) < 0.96
