"""Planned policies and bounds against published and independently computed values."""

import jax
import numpy as np
import pytest
from scipy import stats

import smdp_jax as sj
from smdp_jax.revenue.workflows import flight_evaluation

pytestmark = pytest.mark.filterwarnings("ignore:the fare of")

# Lawhead and Gosavi (2019): EMSR-b's limits and revenue a day. Then the bound.
FOUR_FARES = {
    1: ([129, 122, 107, 68], 163.79, 174.72),
    2: ([129, 123, 108, 69], 163.53, 175.03),
    3: ([129, 122, 107, 68], 138.56, 150.74),
    4: ([129, 122, 106, 69], 152.06, 163.66),
    5: ([129, 122, 106, 69], 140.24, 152.94),
    6: ([129, 121, 109, 74], 170.18, 178.85),
    7: ([129, 122, 109, 72], 154.68, 165.70),
    8: ([129, 120, 108, 73], 144.55, 156.28),
    9: ([129, 121, 107, 75], 157.01, 167.06),
    10: ([129, 123, 110, 75], 195.25, 201.48),
}


def measure(scenario, policy):
    """As `evaluate`, but all policies share the program that draws."""
    return flight_evaluation.evaluate_on_flights(jax.random.key(1), scenario, policy, 4_096)


def assert_gain(evaluation, expected, slack=0.0):
    assert abs(evaluation.gain - expected) < slack + 3 * evaluation.gain_stderr


def test_the_papers_flight():
    flight = sj.load_scenario("gosavi-2007")
    assert sj.upper_bound(flight).value == pytest.approx(24_050.7, abs=0.2)
    published = sj.plan(flight, "emsr-a", preset="paper")
    assert published.limits.tolist() == [[125, 114, 87]]
    assert_gain(measure(flight, published), 211.3, slack=0.1)
    assert_gain(measure(flight, sj.limits_policy(flight, [np.inf] * 3)), 202.4, slack=0.1)
    assert_gain(measure(flight, sj.plan(flight, "dp")), 239.3, slack=0.1)
    assert measure(flight, sj.plan(flight, "emsr-b-resolved")).gain > 236
    # Without any overbooking EMSR earns about 225.
    assert measure(flight, sj.plan(flight, "emsr-b")).gain > 232


def test_the_four_fare_cases():
    for case, (limits, revenue, bound) in FOUR_FARES.items():
        named = sj.load_scenario(f"four-fare-{case}")
        # Under one name, all ten share a compilation.
        flight = sj.load_scenario("four-fare-1").replace(
            fare=named.fare, cancel_fee=named.cancel_fee
        )
        assert sj.upper_bound(flight).value / 100 == pytest.approx(bound, abs=0.01)
        assert_gain(measure(flight, sj.limits_policy(flight, limits)), revenue, slack=0.85)
        recomputed = sj.plan(flight, "emsr-b", preset="paper").limits[0].tolist()
        assert recomputed == ([129, 121, 107, 69] if case == 3 else limits)


@pytest.mark.optimised
def test_exponential_utility_traces_the_reference_frontier():
    flight = sj.load_scenario("late-business")
    assert sj.upper_bound(flight).value == pytest.approx(20_983, abs=1)
    for aversion, mean, sd in [
        (0.0, 20_939, 2_375),
        (0.0005, 20_643, 1_862),
        (0.001, 19_992, 1_464),
    ]:
        result = measure(flight, sj.plan(flight, "dp", risk_aversion=aversion))
        assert abs(result.mean - mean) < 30 + 3 * result.stderr
        assert result.risk().sd.low - 60 < sd < result.risk().sd.high + 60
    neutral = sj.plan(flight, "dp", risk_aversion=0.0).costs
    np.testing.assert_allclose(neutral, sj.plan(flight, "dp").costs, atol=0.01)

    costly = flight.replace(
        fare=flight.fare * 1e3, cancel_fee=flight.cancel_fee * 1e3, bump_cost=9e5
    )
    averse = sj.plan(costly, "dp", risk_aversion=1.0)
    assert np.isfinite(averse.costs).all()
    result = measure(costly, averse)
    assert result.mean > 0
    assert not result.statistics["denied"].any()


def one_class(demand, **keys):
    flight = {"capacity": 10, "horizon_days": 5, "bump_cost": 300}
    return sj.load_scenario(
        flight | {"classes": [{"name": "A", "fare": 100, "demand": demand}]} | keys
    )


@pytest.mark.parametrize("aversion", [None, 0.004])
def test_dp_is_exact_when_all_classes_fail_to_show_alike(aversion):
    fares, probabilities, seats, shows = np.array([300, 100]), np.array([0.2, 0.6]), 6, 0.8
    classes = [
        {
            "name": str(fare),
            "fare": fare,
            "demand": 20 * probability,
            "no_show_probability": 1 - shows,
        }
        for fare, probability in zip(fares.tolist(), probabilities.tolist(), strict=True)
    ]
    flight = one_class(0, capacity=seats, bump_cost=900, periods=20, classes=classes)

    def certainty_equivalent(amounts, probabilities):
        if aversion is None:
            return (probabilities * amounts).sum(-1)
        return -np.log((probabilities * np.exp(-aversion * amounts)).sum(-1)) / aversion

    # The state is the count of bookings, and nobody knows who shows until departure.
    counts = np.arange(40)
    values = certainty_equivalent(
        -900 * (counts - seats).clip(0), stats.binom.pmf(counts, counts[:, None], shows)
    )
    for _ in range(19):
        best = np.maximum(np.append(fares, -np.inf) + values[1:, None], values[:-1, None])
        values = certainty_equivalent(best, np.append(probabilities, 1 - probabilities.sum()))
    policy = sj.plan(flight, "dp", risk_aversion=aversion)
    prices = sj.bid_prices(policy, 5 - 0.125, shows * counts[:10])
    np.testing.assert_allclose(shows * prices, -np.diff(values)[:10], rtol=2e-3)


def test_risk_aversion_traces():
    flight, aversions = sj.load_scenario("late-business"), np.array([0, 0.001])
    traced = jax.jit(jax.vmap(lambda x: sj.plan(flight, "dp", risk_aversion=x).costs))(aversions)
    for costs, aversion in zip(np.asarray(traced), aversions.tolist(), strict=True):
        alone = sj.plan(flight, "dp", risk_aversion=aversion).costs
        np.testing.assert_allclose(costs, alone, atol=0.05)


@pytest.mark.parametrize("demand", [0, 12, 400])
def test_one_class_earns_its_expected_sales(demand):
    flight = one_class(demand)
    expected = 100 * stats.poisson.sf(np.arange(10), demand).sum()
    assert sj.upper_bound(flight).value == pytest.approx(expected, rel=1e-4)
    for method in ("emsr-a", "emsr-b"):
        assert (sj.plan(flight, method).limits == 10).all()
    assert (sj.plan(flight, "emsr-b-resolved").protected == 0).all()
    assert np.max(sj.plan(flight, "dp").costs[:, :10]) <= 100.01


def test_bounds_under_uncertain_demand():
    def expected(cv):
        return 100 * stats.nbinom.sf(np.arange(10), cv**-2, 1 / (1 + 12 * cv**2)).sum()

    common = sj.upper_bound(one_class(12, demand_cv=0.5))
    assert expected(0.5) <= common.value < 1.002 * expected(0.5)
    own = [{"name": "A", "fare": 100, "demand": 12, "demand_sd": np.sqrt(12 + 36)}]
    counted = sj.upper_bound(one_class(12, classes=own))
    assert "number of requests" in counted.kind
    assert expected(0.5) <= counted.value < 1.005 * expected(0.5)


def test_a_bound_prints_its_value_and_kind():
    bound = sj.upper_bound(one_class(12))._replace(value=1234.5678)
    assert repr(bound) == f"UpperBound(value=1234.57, kind={bound.kind!r})"


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda flight: sj.plan(flight, "emsr"), "must be one of"),
        (lambda flight: sj.plan(flight, "emsr-b", risk_aversion=0.1), "is for dp"),
        (lambda flight: sj.plan(flight, "dp", risk_aversion=-1), "risk_aversion must be"),
        (lambda flight: sj.limits_policy(flight, [1, 2]), "each of Y, M, Q"),
        (lambda flight: sj.plan(sj.load_scenario("small-hub"), "dp"), "is for one leg"),
    ],
)
def test_bad_plans_are_refused(call, message):
    with pytest.raises(sj.InputError, match=message):
        call(sj.load_scenario("gosavi-2007"))
