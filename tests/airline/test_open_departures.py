"""Many departures planned at once, against closed forms and a plain NumPy program."""

import jax
import numpy as np
import pytest
from scipy import stats

import smdp_jax as sj
from smdp_jax.airline.controls.daily_rules import availability
from smdp_jax.airline.controls.open_departures import (
    Cabin,
    Demand,
    bid_price,
    gain_over_first_come,
    seat_costs,
)
from smdp_jax.airline.learning.forecast_planner import forecast_learner, learned_costs
from smdp_jax.airline.learning.forecast_process import forecast_process

CABIN = Cabin(20, 500.0)


def demand_of(flyers, values, dispersion=1.0):
    """From [F, B, K] flyers and [K] values."""
    flyers = np.asarray(flyers, float)
    value = np.broadcast_to(np.asarray(values, float)[:, None], (*flyers.shape, 1))
    return Demand(flyers, value, np.full(len(values), dispersion), np.zeros(len(flyers)), 1.0)


@pytest.mark.parametrize("dispersion", [1.0, 4.0])
def test_with_one_fare_a_seat_costs_the_fare_times_the_chance_of_selling_it(dispersion):
    means = np.array([3.0, 12.0, 30.0])
    flyers = means[:, None, None] * np.array([[0.5, 0], [0.5, 0]])
    costs = seat_costs(demand_of(flyers, [100, 0], dispersion), CABIN)
    rng, ends = np.random.default_rng(0), 2 / (1 + dispersion)
    for mean, own in zip(means, costs, strict=True):
        parties = rng.poisson(mean * ends, 200_000)
        asked = parties + rng.negative_binomial(parties + 1e-9, ends)
        sells = [np.mean(asked >= 20 - held) for held in range(20)]
        assert own[:20] == pytest.approx(100 * np.array(sells), abs=1.5)
        assert own[20:] == pytest.approx(500)


def test_cheap_before_dear_gives_littlewoods_rule_and_its_gain():
    demand = demand_of([[[8, 0], [0, 60]]], [300, 100])
    costs = seat_costs(demand._replace(flyers=demand.flyers * [1, 0]), CABIN)
    one, none = np.ones((1, 2)), np.zeros(1)
    protected = int(stats.poisson.isf(1 / 3, 8))
    seats = availability(costs, CABIN, none, none, one * [300, 100], one, one)
    assert seats.tolist() == [[20, 20 - protected]]
    gain = np.sum(300 * stats.poisson.sf(np.arange(protected), 8) - 100)
    planned = seat_costs(demand, CABIN)
    assert gain_over_first_come(demand, CABIN, planned, none) == pytest.approx(gain, rel=0.01)


@pytest.mark.parametrize(("stays", "shows"), [(0.8, 1.0), (1.0, 0.9)])
def test_overbooking_matches_the_binomial_limit(stays, shows):
    cabin, none, one = Cabin(100, 400.0), np.zeros(1), np.ones((1, 1))
    value, last = 150 * one / shows, cabin.last_costs(shows)[None]
    level = availability(last, cabin, none, none, value, stays * one, stays * shows * one)
    assert level[0, 0] == pytest.approx(
        sj.overbooking_limit(100, stays * shows, 150 * stays, 400), abs=1
    )


def test_doubt_about_who_will_fly_blurs_the_bid_price():
    costs = np.arange(40.0) ** 2
    assert bid_price(costs, np.array(20.0), np.array(9.0)) == pytest.approx(409, abs=0.1)


def test_one_actor_prices_quiet_and_busy_departures():
    """It is only traced here. experiments/long_training.py checks what it learns."""
    levels = np.linspace(0.5, 1.5, 5)[:, None, None]
    demand = demand_of(levels * np.array([[6, 2], [2, 20]]), [300, 100])
    process = forecast_process([demand], CABIN)
    shapes = jax.eval_shape(
        lambda: sj.train(jax.random.key(0), process, forecast_learner(), flights=1_600).policy
    )
    untrained = jax.tree.map(lambda x: np.zeros(x.shape, x.dtype), shapes.weights)
    costs = learned_costs(untrained, demand, CABIN)
    assert costs.shape == seat_costs(demand, CABIN).shape and np.isfinite(costs).all()
