"""`dlp` and `lagrangian`, against exact programs and published bounds."""

import csv

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import integrate, stats

import smdp_jax as sj
from smdp_jax.revenue.policies import lagrangian
from smdp_jax.revenue.policies.dlp import LinearProgram
from smdp_jax.revenue.policies.dynamic_program import build_time_grid, solve_flight_program
from smdp_jax.revenue.policies.fare_split import optimise_split
from smdp_jax.revenue.policies.upper_bounds import dlp_bound
from smdp_jax.revenue.scenario.demand_curves import period_demand
from smdp_jax.revenue.simulation.simulator import make_simulator
from smdp_jax.revenue.simulation.views import Request
from smdp_jax.storage.policy_file import load_policy, save_policy
from smdp_jax.training.rollout import follow_policy

KEY = jax.random.key(3)
PERIODS, SEATS = 20, (4, 6)
EARLY, LATE = [0.8, 0.2], [0.3, 0.7]
PRODUCTS = (
    ("west", ["w"], 40, 3, EARLY),
    ("east", ["e"], 55, 5, EARLY),
    ("both", ["w", "e"], 85, 3, EARLY),
    ("west flex", ["w"], 150, 1, LATE),
    ("both flex", ["w", "e"], 260, 2, LATE),
)


def two_legs(products=PRODUCTS, product_keys=None, **keys):
    columns = ("name", "legs", "fare", "demand", "booking_curve")
    return sj.load_scenario(
        {
            "horizon_days": PERIODS,
            "overbooking": False,
            "legs": [{"name": name, "capacity": n} for name, n in zip("we", SEATS, strict=True)],
            "products": [
                dict(zip(columns, row, strict=True)) | (product_keys or {}) for row in products
            ],
        }
        | keys
    )


@pytest.fixture(scope="module")
def small():
    return two_legs(periods=PERIODS)


def sales_gain(network, values, requests, sells=None):
    """What requests add to the exact values [shows west, shows east], by `sells` or at best."""
    total = np.zeros_like(values)
    for row, (west, east) in enumerate(network.uses.astype(int)):
        after = np.pad(values, (0, 1), constant_values=np.nan)
        if network.overbooking:
            after[-1] = after[-2] - network.bump_cost[0]
            after[:, -1] = after[:, -2] - network.bump_cost[1]
        cost = values - after[west:, east:][: SEATS[0] + 1, : SEATS[1] + 1]
        gain = network.net_fare[row] - network.seat_probability[row] * cost
        total += requests[row] * np.where(gain > 0 if sells is None else sells[row], gain, 0)
    return total


def exact_value(network, sells=(None,) * PERIODS):
    values = np.zeros(np.add(SEATS, 1))
    for requests, rule in zip(period_demand(network)[::-1], sells[::-1], strict=False):
        if network.periods:
            values = values + sales_gain(network, values, requests, rule)
            continue

        def derivative(_, flat, requests=requests):
            return sales_gain(network, flat.reshape(np.add(SEATS, 1)), requests).ravel()

        solved = integrate.solve_ivp(derivative, (0, 1), values.ravel(), rtol=1e-8, atol=1e-8)
        values = solved.y[:, -1].reshape(values.shape)
    return values[0, 0]


@jax.jit
def decisions(policy):
    """[period, product, sold west, sold east] whether the policy sells."""

    def decide(period, row, west, east):
        scenario, sold = policy.view.scenario, jnp.array([west, east], float)
        request = Request(row, PERIODS - period - 0.5, scenario.fare[row])
        return policy.act(
            policy.view.observe({"live": sold, "expected_shows": sold[None]}, request, None)
        )

    shape = (PERIODS, len(PRODUCTS), *np.add(SEATS, 1))
    return jax.vmap(decide)(*jnp.indices(shape).reshape(4, -1)).reshape(shape)


def test_the_optimum_lies_between_the_policies_and_the_bounds(small):
    unguarded, linear, relaxed = (
        exact_value(small, np.asarray(decisions(sj.plan(small, method))))
        for method in ("accept-all", "dlp", "lagrangian")
    )
    best, bound = exact_value(small), sj.upper_bound(small).value
    assert unguarded < linear < relaxed <= best < bound < dlp_bound(small)
    assert relaxed > 0.99 * best
    assert bound < 1.04 * best


def test_dlp_keeps_its_bids_between_solutions_and_batches_the_host(small, monkeypatch):
    policy = sj.plan(small, "dlp")
    fresh = np.asarray(decisions(policy))
    stacks, solve = [], LinearProgram.bid_prices

    def counted(program, seats, demand):
        stacks.append(len(seats))
        return solve(program, seats, demand)

    @jax.jit
    def fly(scenario, policy):
        process = make_simulator(scenario, policy.view)
        noise = jax.vmap(process.draw)(jax.random.split(KEY, 100))
        return noise.product, jax.vmap(lambda x: follow_policy(process, policy, (), x).actions)(
            noise
        )

    monkeypatch.setattr(LinearProgram, "bid_prices", counted)
    # Two programs under one vmap. Doubling all fares changes no decision.
    doubled = small.replace(fare=2 * small.fare)
    both = jax.tree.map(lambda *x: np.stack(x), (small, policy), (doubled, sj.plan(doubled, "dlp")))
    products, actions = map(np.asarray, jax.vmap(fly)(*both))
    assert len(stacks) == 2 * 5
    assert stacks[0] == 1 < max(stacks) <= 35
    np.testing.assert_array_equal(*actions)

    for asked, answers in zip(products[0, :, 1:], actions[0, :, 1:], strict=True):
        sold = np.zeros(2, int)
        for period, (row, answer) in enumerate(zip(asked, answers, strict=False)):
            if period % (PERIODS // 5) == 0:
                held = fresh[period, :, *sold]
            assert answer == (row >= 0 and held[row] and np.all(sold + small.uses[row] <= SEATS))
            sold += answer * small.uses[row].astype(int)


CANCELLING = {"cancel_probability": 0.2, "cancel_fee": 10, "no_show_probability": 0.1}


@pytest.mark.parametrize(
    "keys", [{}, {"overbooking": True, "bump_cost": 300, "product_keys": CANCELLING}]
)
def test_bounds_hold_under_poisson_demand(keys):
    network = two_legs(**keys)
    best, bound = exact_value(network), sj.upper_bound(network)
    assert best < bound.value < min(1.04 * best, dlp_bound(network))
    assert ("reveals" in bound.kind) == bool(keys)


@pytest.mark.parametrize("overbooking", [True, False])
def test_legs_that_share_nothing_are_single_flights(overbooking):
    keys = {"overbooking": overbooking, "bump_cost": 300}
    products = [(name, legs[-1:], *rest) for name, legs, *rest in PRODUCTS]
    network = two_legs(products, CANCELLING, **keys)
    flights = [
        two_legs(
            [row for row in products if row[1] == [leg]],
            CANCELLING,
            legs=[{"name": leg, "capacity": seats}],
            **keys,
        )
        for leg, seats in zip("we", SEATS, strict=True)
    ]
    apart = sum(sj.upper_bound(flight).value for flight in flights)
    assert apart <= sj.upper_bound(network).value <= 1.001 * apart
    costs = sj.plan(network, "lagrangian").costs[:: lagrangian._POISSON_ROWS // 4]
    for leg, flight in enumerate(flights):
        alone = sj.plan(flight, "dp").costs
        if overbooking:  # the legs' programs then count who will show, and `dp` counts bookings
            grid = build_time_grid(flight)
            alone = solve_flight_program(flight, grid.requests, grid.substeps).costs
        alone = np.asarray(alone)[:, : SEATS[leg]]
        np.testing.assert_allclose(costs[:, leg, : SEATS[leg]], alone[:: len(alone) // 4], atol=0.6)


def test_a_network_of_one_leg_is_the_single_flight():
    classes = [{"name": name, "fare": fare, "demand": n} for name, _, fare, n, _ in PRODUCTS]
    keys = {"horizon_days": 9, "bump_cost": 300}
    flight = sj.load_scenario(keys | {"capacity": 6, "classes": classes})
    products = [entry | {"legs": ["only"]} for entry in classes]
    legs = [{"name": "only", "capacity": 6}]
    network = sj.load_scenario(keys | {"legs": legs, "products": products})
    assert sj.upper_bound(network) == sj.upper_bound(flight)
    assert dlp_bound(network) == pytest.approx(2 * 260 + 150 + 3 * 85)
    np.testing.assert_array_equal(sj.plan(network, "lagrangian").costs, sj.plan(flight, "dp").costs)


def test_the_linear_bound_oversells_when_that_pays():
    with pytest.warns(sj.InputWarning, match="unlimited overbooking"):
        network = two_legs([("west", ["w"], 100, 10, [1])], overbooking=True, bump_cost=70)
    assert dlp_bound(network) == pytest.approx(10 * 100 - (10 - 4) * 70)


def test_the_bound_under_uncertain_demand_matches_the_negative_binomial():
    products = [("west", ["w"], 100, 5, [1]), ("east", ["e"], 50, 4, [1])]
    bound = sj.upper_bound(two_legs(products, demand_cv=0.5))
    # With one product to a leg it is best to sell to all, and foresight gains nothing.
    best = sum(
        fare * stats.nbinom(4, 4 / (4 + demand)).sf(np.arange(seats)).sum()
        for (_, _, fare, demand, _), seats in zip(products, SEATS, strict=True)
    )
    assert best <= bound.value <= 1.02 * best
    assert "known in advance" in bound.kind


def test_lagrangian_comes_near_its_bound_with_cancellations_and_bumping():
    network = sj.load_scenario("small-hub")
    earned = sj.evaluate(KEY, network, sj.plan(network, "lagrangian"), flights=2_000)
    bound = sj.upper_bound(network).value
    assert 0.97 * bound < earned.mean < bound - 3 * earned.stderr


def test_policy_and_bound_plan_once(monkeypatch):
    network, calls, optimise = two_legs(periods=PERIODS), [], optimise_split
    monkeypatch.setattr(lagrangian, "optimise_split", lambda *x: calls.append(x) or optimise(*x))
    sj.plan(network, "lagrangian"), sj.upper_bound(network)
    assert len(calls) == 1


@pytest.mark.parametrize("method", ["dlp", "lagrangian"])
def test_a_saved_policy_answers_one_request(small, method, tmp_path):
    save_policy(tmp_path / "policy", sj.plan(small, method), method)
    saved_policy = load_policy(tmp_path / "policy")
    nearly_full = [("west", 19)] * 3
    assert not saved_policy("west", 12.5, nearly_full)
    assert saved_policy("both flex", 12.5, nearly_full)
    assert saved_policy("west", 0.5, nearly_full)
    assert not saved_policy("both flex", 0.5, [*nearly_full, ("west", 2)])


def test_published_bounds(data_dir):
    with open(data_dir / "network" / "published.csv", newline="") as file:
        rows = list(csv.DictReader(file))[:6]
    for row in rows:
        network = sj.load_scenario(data_dir / "network" / f"{row['instance']}.txt")
        assert dlp_bound(network) == pytest.approx(float(row["bound_dlp"]), abs=1)
    assert float(row["shao_revenue"]) < sj.upper_bound(network).value < float(row["shao_bound"])
