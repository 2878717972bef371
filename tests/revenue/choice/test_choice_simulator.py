"""The simulator under choice, against closed forms and plain NumPy on the same customers."""

import csv
import json

import jax
import numpy as np
import pytest

import smdp_jax as sj
from smdp_jax.cli.main import run
from smdp_jax.revenue.simulation.choice_simulator import prepare_simulation
from smdp_jax.training.rollout import follow_policy

KEY, FLIGHTS = jax.random.key(0), 4_000


def revenue(scenario, policy):
    return sj.evaluate(KEY, scenario, policy, flights=FLIGHTS)


@pytest.mark.filterwarnings("ignore:the fare of")
def test_fixed_offers_sell_their_expected_shares(flight):
    roomy = flight.replace(bump_cost=0)
    for offer in ([1, 1, 1], [1, 1, 0], [1, 0, 1]):
        # Y's limit covers all classes, and each class minds its own limit alone.
        result = revenue(roomy, sj.limits_policy(flight, np.where(offer, np.inf, 0)))
        sales = flight.segments.sales(flight.segments.demand, np.array(offer, bool))
        assert abs(result.mean - sales @ flight.net_fare) < 3.5 * result.stderr
        flown = 25 * result.statistics["load_factor"] + result.statistics["denied"]
        assert flown.mean() == pytest.approx(sales @ flight.show_probability, abs=0.35)


def test_a_plain_simulator_earns_the_same_from_the_same_customers(flight):
    limits = np.array([30, 22, 6])
    policy = sj.limits_policy(flight, limits)
    process, policy = prepare_simulation(flight, policy)

    def fly(key):
        customers = process.draw(key)
        return customers, follow_policy(process, policy, (), customers).totals.reward

    everyone, rewards = jax.device_get(jax.jit(jax.vmap(fly))(jax.random.split(KEY, 30)))
    for number, reward in enumerate(rewards):
        arrivals, *by_slot, _ = jax.tree.map(lambda x, at=number: x[at], everyone)
        tickets, total = [], 0.0
        for day, products, ranks, draws in zip(arrivals.days, *by_slot, strict=True):
            live = np.array([product for product, until, _ in tickets if until < day], int)
            for slot in np.argsort(ranks)[: np.isfinite(ranks).sum()]:
                product, draw = products[slot], draws[slot]
                if np.sum(live >= product) < limits[product]:
                    cancels = draw < flight.cancel_probability[product]
                    until = day * draw / flight.cancel_probability[product] if cancels else -1
                    tickets.append((product, until, 1 - draw <= flight.show_probability[product]))
                    total += (flight.cancel_fee if cancels else flight.fare)[product]
                    break
        total -= 600 * max(sum(shows for *_, shows in tickets) - 25, 0)
        assert reward == pytest.approx(total, abs=0.1)


def test_solve_says_what_to_offer_and_what_ignoring_choice_costs(flight, tmp_path, capsys):
    sj.save_scenario(tmp_path / "flight.toml", flight)
    flags = ["--methods", "dp", "--eval-flights", "2000", "--out", str(tmp_path), "--json"]
    assert run(["solve", str(tmp_path / "flight.toml"), *flags]) == 0
    report = json.loads(capsys.readouterr().out)
    (dp,) = report["results"]
    assert 0.97 < dp["share_of_bound"] < 1
    assert dp["gain_over_baseline"] > 3 * dp["gain_stderr"]
    unaware = report["ignoring_choice"]
    assert unaware["cost_per_flight"] > 3 * unaware["cost_stderr"]
    assert "What to offer" in (tmp_path / "report.html").read_text(encoding="utf-8")

    # The table, the policy's offers and its answers to single requests all agree.
    saved, seats = sj.load_policy(dp["policy"]), np.arange(32)
    with open(dp["controls"], newline="") as file:
        rows = [
            (name, *(float(x or "inf") for x in rest)) for name, *rest in list(csv.reader(file))[1:]
        ]
    for day in (28.05, 10.05, 0.05):
        listed = np.zeros((len(seats), 3), bool)
        for name, start, end, low, high in rows:
            listed[:, "YMQ".index(name)] |= (end < day < start) & (low <= seats) & (seats < high)
        np.testing.assert_array_equal(sj.offers(saved, day, seats), listed)
        assert listed.any() and not listed[-1, 1:].any()
    assert [saved(name, day) for name in "YMQ"] == listed[0].tolist()


def test_what_cannot_heed_choice_refuses_it(flight):
    from smdp_jax.gym import FlightEnv

    for call in (
        lambda: FlightEnv(flight),
        lambda: sj.frontier(flight),
        lambda: sj.sweep(flight, sj.sm_dcac(), seeds=2),
        lambda: sj.replay(sj.plan(flight, "accept-all"), "history.csv"),
        lambda: sj.plan(flight, "dp", risk_aversion=0.001),
        lambda: sj.plan(flight, "emsr-b", preset="paper"),
    ):
        with pytest.raises(sj.InputError, match="does not take a scenario with segments"):
            call()
