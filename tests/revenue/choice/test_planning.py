"""Plans and bounds under choice, against published values and against listing every subset."""

import json

import numpy as np
import pytest

import smdp_jax as sj
from smdp_jax.cli.main import run
from smdp_jax.revenue.policies.choice.cdlp import solve_cdlp
from smdp_jax.revenue.policies.choice.efficient_sets import efficient_sets
from smdp_jax.revenue.policies.choice.exact_offers import best_offers
from smdp_jax.revenue.policies.choice.marginal_emsr import marginal_scenario
from smdp_jax.revenue.policies.choice.offer_search import LocalSearch
from smdp_jax.revenue.policies.marginal_fares import apply_buy_down
from smdp_jax.revenue.scenario.scenario import scenario_to_dict


def subsets(classes):
    return (np.arange(2**classes)[:, None] >> np.arange(classes)) % 2 > 0


def ranked_flight(fares, lists, seats=100):
    classes = [{"name": name, "fare": fare} for name, fare in fares.items()]
    segments = [{"name": own, "demand": size, "prefers": list(own)} for own, size in lists.items()]
    keys = {"capacity": seats, "horizon_days": 10, "overbooking": False}
    return sj.load_scenario(keys | {"classes": classes, "segments": segments})


@pytest.mark.parametrize(
    ("seats", "no_purchase", "optimum", "linear"),
    [
        (40, 1, 39_995.18, 40_000),
        (60, 1, 58_454.75, 59_200),
        (100, 1, 87_233.34, 88_000),
        (80, 2, 66_170.95, 67_200),
    ],
)
def test_one_leg_is_exact(problems, seats, no_purchase, optimum, linear):
    scenario = problems.one_leg(seats, no_purchase)
    assert sj.upper_bound(scenario).value == pytest.approx(optimum, abs=0.01)
    assert solve_cdlp(scenario).value == pytest.approx(linear, abs=0.01)


def test_dp_offers_what_is_optimal(problems):
    scenario = problems.one_leg(60, 1)
    revenue = problems.Optimum(scenario).revenue_of(sj.plan(scenario, "dp"))
    assert revenue == pytest.approx(58_454.75, abs=0.01)


@pytest.mark.parametrize(
    ("seats", "no_purchase", "optimum", "linear"),
    [
        ((18, 30, 24), (1, 5, 5, 1), 56_542.80, 56_884.13),
        ((18, 30, 24), (5, 20, 10, 5), 52_725.71, 53_819.91),
        ((30, 50, 40), (1, 5, 5, 1), 78_330.78, 79_155.65),
    ],
)
def test_parallel_flights(problems, seats, no_purchase, optimum, linear):
    scenario = problems.parallel_flights(seats, no_purchase)
    assert solve_cdlp(scenario).value == pytest.approx(linear, abs=0.01)
    assert optimum < sj.upper_bound(scenario).value < linear - 10


def test_network_policies_near_the_optimum(problems):
    scenario = problems.three_cities()
    optimum = problems.Optimum(scenario).revenue
    assert optimum < sj.upper_bound(scenario).value < solve_cdlp(scenario).value
    assert problems.Optimum(scenario).revenue_of(sj.plan(scenario, "lagrangian")) > 0.995 * optimum
    assert problems.Optimum(scenario).revenue_of(sj.plan(scenario, "dlp")) > 0.98 * optimum


def test_efficient_sets_need_not_be_nested_by_fare():
    lists = {"Y": 0.1, "MY": 0.2, "M": 0.2, "KM": 0.2, "K": 0.3}
    flight = ranked_flight({"Y": 800, "M": 500, "K": 450}, lists)
    segments = flight.segments
    (frontier,) = efficient_sets(segments, segments.demand[None], flight.fare, np.ones(3))
    assert frontier.sets.astype(int).tolist() == [[0, 0, 0], [1, 0, 0], [1, 0, 1], [1, 1, 1]]
    np.testing.assert_allclose(frontier.marginal_fares, [800, 450, 200])
    np.testing.assert_allclose(marginal_scenario(flight).fare, [800, 200, 450])


def test_marginal_fares_when_all_buy_down():
    fares = dict(zip("ABCDEF", (1200, 1000, 800, 600, 400, 200), strict=True))
    means = (31.2, 10.9, 14.8, 19.9, 26.9, 36.3)
    flight = ranked_flight(fares, {"FEDCBA"[: 6 - row]: mean for row, mean in enumerate(means)})
    np.testing.assert_allclose(
        marginal_scenario(flight).fare, [1200, 427.5, 231.1, 28.1, 0, 0], atol=0.05
    )
    limits = sj.plan(flight, "emsr-b").limits[0]
    assert limits[0] == 100 and np.all(np.diff(limits[:4]) < 0) and not limits[4:].any()


@pytest.mark.parametrize("seed", range(6))
def test_best_offers_match_every_subset(random_flight, seed):
    flight, random = random_flight(seed, 10, 7), np.random.default_rng(seed)
    segments = flight.segments
    margins = flight.fare - random.uniform(0, 500, (20, 10))
    customers = np.tile(segments.demand, (20, 1))
    sales = segments.sales(segments.demand, subsets(10))
    most = np.max(margins @ sales.T, axis=1)

    best = best_offers(segments, customers, margins)
    np.testing.assert_allclose([best.gains, best.bounds], [most, most])
    np.testing.assert_allclose(np.sum(segments.sales(customers, best.offers) * margins, 1), most)
    hurried = best_offers(segments, customers, margins, work=1)
    assert np.all(hurried.gains <= most + 1e-9) and np.all(most <= hurried.bounds + 1e-9)

    (frontier,) = efficient_sets(segments, segments.demand[None], flight.fare, np.ones(10))
    costs = np.linspace(0, 900, 50)[:, None]
    np.testing.assert_allclose(
        np.max(frontier.revenue - costs * frontier.seats, axis=1),
        np.max(sales @ flight.fare - costs * sales.sum(axis=1), axis=1),
    )

    # A local search never loses, and stops only where no single change gains.
    local, offer = LocalSearch(segments, customers.T, margins.T), (margins.T > 0) * 1.0
    for _ in range(20):
        before, offer = local.gains(offer).sum(axis=0), local.improve(offer)
        assert np.all(local.gains(offer).sum(axis=0) >= before - 1e-9)
    index = offer.T.astype(int) @ 2 ** np.arange(10)
    nearby = np.take_along_axis(margins @ sales.T, index[:, None] ^ 2 ** np.arange(10), axis=1)
    assert np.all(nearby.max(axis=1) <= before + 1e-9)


def test_sixty_classes_need_no_list_of_subsets(random_flight):
    flight = random_flight(0, 60, 12)
    bound = sj.upper_bound(flight)
    assert "optimum" in bound.kind
    assert 0.9 * solve_cdlp(flight).value < bound.value < solve_cdlp(flight).value


@pytest.mark.parametrize("changes", [{}, {"demand_cv": 0.3}])
def test_customers_with_one_choice_are_independent_demand(changes):
    """The bound of the usual flight comes from other code."""
    flight = sj.load_scenario("late-business").replace(**changes)
    keys = scenario_to_dict(flight)
    keys["segments"] = [{"name": "none", "demand": 0, "prefers": ["leisure"]}]
    bound = sj.upper_bound(sj.load_scenario(keys)).value
    assert bound == pytest.approx(sj.upper_bound(flight).value, rel=2e-4)


def test_limits_on_marginal_fares(tmp_path, capsys):
    """Fiig et al. (2010)."""
    (tmp_path / "fares.csv").write_text(
        "class,fare,demand,sd\nA,1200,31.2,11.2\nB,1000,10.9,6.6\nC,800,14.8,7.7\n"
        "D,600,19.9,8.9\nE,400,26.9,10.4\nF,200,36.3,12\n"
    )
    run(["limits", str(tmp_path / "fares.csv"), "--capacity", "100", "--buy-down", "--json"])
    classes = json.loads(capsys.readouterr().out)["classes"]
    marginal = [entry["marginal_fare"] for entry in classes]
    np.testing.assert_allclose(marginal, [1200, 427.5, 231.1, 28.1, 0, 0], atol=0.05)
    assert [100 - entry["booking_limit"] for entry in classes] == [0, 35, 52, 84, 100, 100]


def test_an_inefficient_class_opens_with_the_next():
    fares, demand, deviations = apply_buy_down(*np.array([[100, 60, 59], [10, 1, 30], [1, 3, 4.0]]))
    np.testing.assert_allclose(fares, [100, *[(59 * 41 - 1000) / 31] * 2])
    np.testing.assert_allclose([demand, deviations], [[10, 0, 31], [1, 0, 5]])
