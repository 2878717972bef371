"""Many resources planned at once, against closed forms and computed optima."""

import jax
import numpy as np
import pytest
from scipy import stats

import smdp_jax as sj
from experiments.revenue.open_departures import demand_of, empty_costs
from smdp_jax.revenue.bookings.future_demand import HeldUnits
from smdp_jax.revenue.bookings.upgrades import NO_UPGRADES
from smdp_jax.revenue.planning.availability import compute_availability, emsr_protection
from smdp_jax.revenue.planning.forecast_process import make_forecast_process
from smdp_jax.revenue.planning.learned_seat_values import (
    compute_learned_seat_values,
    make_forecast_learner,
)
from smdp_jax.revenue.planning.pooling import UnitCosts
from smdp_jax.revenue.planning.seat_values import (
    first_come_revenue,
    revenue_to_come,
    solve_seat_values,
    terminal_seat_values,
)


def when_empty(values):
    return UnitCosts.of(values, NO_UPGRADES.pools(values.resources), HeldUnits(*np.zeros((4, 1))))


@pytest.mark.parametrize("dispersion", [1.0, 4.0])
def test_with_one_fare_a_seat_costs_the_fare_times_the_probability_of_selling_it(dispersion):
    means, seats = np.array([3.0, 12.0, 30.0]), [150, 9, 20]
    expected_shows = means[:, None, None] * np.array([[0.5, 0], [0.5, 0]])
    costs = empty_costs(
        solve_seat_values(demand_of(expected_shows, [100, 0], seats, dispersion=dispersion)), 160
    )
    rng, ends = np.random.default_rng(0), 2 / (1 + dispersion)
    for mean, capacity, own in zip(means, seats, costs, strict=True):
        clusters = rng.poisson(mean * ends, 200_000)
        asked = clusters + rng.negative_binomial(clusters + 1e-9, ends)
        sells = [np.mean(asked >= capacity - held) for held in range(capacity)]
        assert own[:capacity] == pytest.approx(100 * np.array(sells), abs=1.5)
        assert own[capacity:] == pytest.approx(500)


@pytest.mark.parametrize(
    ("probabilities", "optima"),
    [
        ([0.65, 0.25, 0.05, 0.05], [3_837, 6_463, 10_241, 12_559]),
        ([1, 0, 0, 0], [3_554, 5_655, 8_391, 9_610]),
    ],
)
@pytest.mark.optimised
def test_parties_that_are_taken_whole_reach_their_optimum(probabilities, optima):
    seats, units = np.array([50, 100, 200, 300]), np.multiply(probabilities, [1, 2, 3, 4])
    expected_shows = np.tile(units.sum() * np.array([15, 40, 50, 55, 120]), (4, 1, 1))
    demand = demand_of(
        expected_shows, [100, 60, 40, 35, 15], seats, 1e4, parties=units / units.sum()
    )
    costs = empty_costs(solve_seat_values(demand), 300)
    assert np.sum(costs * (np.arange(300) < seats[:, None]), axis=1) == pytest.approx(
        optima, rel=0.002
    )


def test_low_before_high_gives_littlewoods_rule_and_its_gain():
    demand = demand_of([[[8, 0], [0, 60]]], [300, 100])
    later, one = (
        solve_seat_values(demand._replace(expected_shows=demand.expected_shows * [1, 0])),
        np.ones((1, 2)),
    )
    protected = int(stats.poisson.isf(1 / 3, 8))
    assert compute_availability(when_empty(later), one * [300, 100], one, one).tolist() == [
        [20, 20 - protected]
    ]
    gain = np.sum(300 * stats.poisson.sf(np.arange(protected), 8) - 100)
    planned = revenue_to_come(demand, solve_seat_values(demand), np.zeros(1))
    planned -= first_come_revenue(demand, np.zeros(1))
    assert planned == pytest.approx(gain, rel=0.01)


def test_emsr_b_on_many_resources_is_the_static_rule():
    held = emsr_protection(demand_of([[[45, 17, 40]]], [567, 1050, 534], bump_cost=2_000))
    levels = sj.protection_levels([1050, 567, 534], [17, 45, 40], np.sqrt([17, 45, 40]))
    assert held[0] == pytest.approx([levels[0], 0, levels[1]], abs=1e-3)


@pytest.mark.parametrize(("survival", "shows"), [(0.8, 1.0), (1.0, 0.9)])
def test_overbooking_matches_the_binomial_limit(survival, shows):
    last, one = (
        terminal_seat_values(demand_of([[[0]]], [0], 100, 400, show_rate=shows)),
        np.ones((1, 1)),
    )
    level = compute_availability(
        when_empty(last), 150 * one / shows, survival * one, survival * shows * one
    )
    assert level[0, 0] == pytest.approx(
        sj.overbooking_limit(100, survival * shows, 150 * survival, 400), abs=1
    )


def test_the_variance_of_the_shows_blurs_the_bid_price():
    values = terminal_seat_values(demand_of([[[0]]], [0], 25))._replace(
        costs=np.arange(44.0)[None] ** 2
    )
    assert values.bid_price(np.array(0), np.array(20.0), np.array(9.0)) == pytest.approx(
        409, abs=0.1
    )


def test_one_actor_prices_quiet_and_busy_departures_of_any_size():
    levels = np.linspace(0.5, 1.5, 5)[:, None, None]
    demand = demand_of(levels * np.array([[6, 2], [2, 20]]), [300, 100], [20, 20, 20, 20, 12])
    process = make_forecast_process(demand)
    run = sj.train(jax.random.key(0), process, make_forecast_learner(process), flights=1_600)
    trained, best = run.policy.weights, empty_costs(solve_seat_values(demand), 22)
    for actor in (jax.tree.map(np.zeros_like, trained), trained):
        costs = empty_costs(compute_learned_seat_values(actor, demand), 22)
        assert np.abs(costs - best).mean() < 0.15 * best.mean()
        assert costs[4, 12] == pytest.approx(500) and costs[4, 11] < 400
