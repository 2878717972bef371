"""A plain booking system that reads a table must answer as the policy does."""

import jax
import numpy as np
import pytest

import smdp_jax as sj
from experiments.revenue.control_tables import BookingSystem, read_rows
from smdp_jax.core.policy import NeuralPolicy, TablePolicy
from smdp_jax.revenue.learning.feature_view import FeatureView
from smdp_jax.revenue.learning.table_views import PaperView, TableView
from smdp_jax.revenue.policies import bid_tables
from smdp_jax.revenue.policies.control_tables import build_control_table
from smdp_jax.revenue.policies.lagrangian import LagrangianPolicy
from smdp_jax.revenue.reports.results_folder import write_net_fares
from smdp_jax.revenue.simulation.request_stream import NO_PRODUCT
from smdp_jax.revenue.simulation.saved_policy import observe_bookings
from smdp_jax.revenue.simulation.views import Request, View
from smdp_jax.storage.csv_output import write_csv

CLASSES = [
    {"name": "=1+1", "fare": 300, "demand": 4, "cancel_probability": 0.3, "cancel_fee": 20},
    {"name": "M", "fare": 170, "demand": 7, "no_show_probability": 0.1},
    {"name": "Q", "fare": 90, "demand": 12, "cancel_probability": 0.1, "cancel_fee": 60},
]
FLIGHT = sj.load_scenario(
    {"capacity": 10, "horizon_days": 50, "bump_cost": 500, "classes": CLASSES}
)
NETWORK = sj.load_scenario(
    {
        "horizon_days": 50,
        "overbooking": False,
        "legs": [{"name": "a", "capacity": 6}, {"name": "@b", "capacity": 9}],
        "products": [
            own | {"legs": legs}
            for own, legs in zip(CLASSES, (["a", "@b"], ["a"], ["@b"]), strict=True)
        ],
    }
)


def random_table(view):
    return TablePolicy(np.random.default_rng(0).normal(size=(view.num_states, 2)), view)


def random_actor(scenario):
    view, random = FeatureView(scenario), np.random.default_rng(0)
    architecture = jax.jit(FeatureView.architecture)(view)
    shapes = jax.eval_shape(lambda key: architecture.init(key, (4,))[0], jax.random.key(0))
    weights = jax.tree.map(lambda x: 0.25 * random.normal(size=x.shape), shapes)
    return NeuralPolicy(architecture, weights, None, view)


def random_leg_costs():
    costs = np.sort(np.random.default_rng(0).uniform(0, 250, (8, 2, 10)))
    return LagrangianPolicy(View(NETWORK), costs, np.array([[0, 1], [0, -1], [1, -1]]), 1)


def agreement(policy, method, folder, preset="default", count=500):
    """On random live bookings, at the middle of a random day, where bid prices are taken."""
    scenario, table, random = (
        policy.view.scenario,
        build_control_table(policy),
        np.random.default_rng(1),
    )
    write_csv(path := folder / f"{method}.{table.kind}.csv", table.header, table.rows)
    write_net_fares(folder / "net-fares.csv", scenario)
    system, names = BookingSystem(path, scenario, preset), scenario.class_names

    days = random.integers(50, size=count) + 0.5 + 1e-4
    asked, held = random.integers(3, size=count), random.integers(3, size=(count, 15))
    held[np.arange(15) >= random.integers(16, size=(count, 1))] = NO_PRODUCT
    if not scenario.overbooking:
        loads = np.cumsum(scenario.uses[held], axis=1)
        held[(loads > scenario.capacity).any(axis=-1)] = NO_PRODUCT
    sold_at = random.uniform(days[:, None], 50, held.shape)
    requests = Request(asked, days, scenario.fare[asked])
    bookings = Request(held, sold_at, scenario.fare[held])

    def decide(policy, request, live):
        return policy.act(observe_bookings(policy.view, request, live, None))

    expected = np.asarray(jax.jit(jax.vmap(decide, (None, 0, 0)))(policy, requests, bookings))
    assert 0.1 < expected.mean() < 0.9
    answers = [
        system.sells(names[row], day, [(names[k], u) for k, u in zip(*live, strict=True) if k >= 0])
        for row, day, *live in zip(asked, days, held, sold_at, strict=True)
    ]
    return np.mean(expected == answers)


@pytest.mark.parametrize(
    ("method", "make", "preset"),
    [
        ("emsr-b", lambda: sj.plan(FLIGHT, "emsr-b"), "default"),
        ("emsr-b", lambda: sj.plan(FLIGHT.replace(bump_cost=310), "emsr-b"), "default"),
        ("emsr-b", lambda: sj.plan(FLIGHT, "emsr-b", preset="paper"), "paper"),
        ("lagrangian", random_leg_costs, "default"),
        ("sm-ac2", lambda: random_table(PaperView(FLIGHT)), "paper"),
    ],
)
def test_a_table_gives_every_answer_of_its_policy(method, make, preset, tmp_path):
    assert agreement(make(), method, tmp_path, preset) == 1


@pytest.mark.parametrize(
    ("method", "make"),
    [
        ("dp", lambda: sj.plan(FLIGHT, "dp")),
        ("emsr-b-resolved", lambda: sj.plan(FLIGHT, "emsr-b-resolved")),
        ("neural-ac", lambda: random_actor(FLIGHT)),
        ("sm-ac2", lambda: random_table(TableView(FLIGHT))),
    ],
)
def test_with_fractions_of_a_seat_only_close_calls_differ(method, make, tmp_path):
    assert agreement(make(), method, tmp_path) >= 0.98


def test_a_table_prints_its_size_and_columns():
    table = build_control_table(sj.limits_policy(FLIGHT, [12, 8, 4]))
    assert repr(table) == (
        "ControlTable('booking-limits', 3 rows of class, rank, days_before, until_days_before, "
        "booking_limit)"
    )


def test_periods_are_finest_just_before_departure():
    def widths(flight, max_periods=1_000):
        edges = bid_tables._day_edges(flight, max_periods)
        assert (edges[0], edges[-1]) == (flight.horizon_days, 0)
        return (-np.diff(edges)).round(6).tolist()

    long = FLIGHT.replace(horizon_days=425)
    assert widths(long) == [5] + [10] * 32 + [1] * 100
    joined = widths(long, max_periods=20)
    assert len(joined) == 20 and joined[-3:] == [1, 1, 1] and min(joined) > 0
    rush = [own | {"booking_curve": [0.01] * 49 + [0.51]} for own in CLASSES]
    flight = sj.load_scenario(
        {"capacity": 9, "horizon_days": 50, "bump_cost": 500, "classes": rush}
    )
    assert widths(flight.replace(demand=6)) == [1] * 49 + [0.1] * 10


def test_bid_prices_broadcast_and_match_a_closed_form():
    # With one seat and one class, the bid price is the fare times the probability of any request.
    one_seat = {"capacity": 1, "horizon_days": 10, "overbooking": False}
    flight = sj.load_scenario(one_seat | {"classes": [{"name": "Y", "fare": 80, "demand": 2}]})
    days = np.array([[10], [5], [0.5], [0]])
    prices = sj.bid_prices(sj.plan(flight, "dp"), days, [0, 0])
    np.testing.assert_allclose(prices, np.tile(80 * -np.expm1(-days / 5), 2), atol=0.01)


@pytest.mark.parametrize(
    ("make", "days", "seats", "cause"),
    [
        (lambda: sj.plan(FLIGHT, "emsr-b"), 1, 1, "no bid prices"),
        (random_leg_costs, -1, [0, 0], "days_before"),
        (random_leg_costs, 1, [0, np.nan], "seats_sold"),
        (random_leg_costs, 1, [0, 0, 0], "2 legs"),
    ],
)
def test_bid_prices_refuse_bad_input(make, days, seats, cause):
    with pytest.raises(sj.InputError, match=cause):
        sj.bid_prices(make(), days, seats)


@pytest.mark.parametrize(("cells", "counts"), [(240, {6}), (100, {1})])
def test_a_large_network_gets_a_coarser_table(cells, counts, monkeypatch, tmp_path):
    monkeypatch.setattr(bid_tables, "MAX_CELLS", cells)
    policy = sj.plan(NETWORK, "dlp")
    table = build_control_table(policy)
    assert len(table.rows) <= cells
    assert min(seats.shape[1] for seats in table.bids.seats) in counts

    write_csv(tmp_path / "bids.csv", table.header, table.rows)
    rows = [row for row in read_rows(tmp_path / "bids.csv") if row["leg"] == "@b"]
    days = np.array([(row["days_before"] + row["until_days_before"]) / 2 for row in rows])
    seats = bid_tables.usual_load(NETWORK, days)
    seats[:, 1] = [row["seats_sold"] for row in rows]
    expected = sj.bid_prices(policy, days, seats)[:, 1]
    assert expected.max() > 0
    np.testing.assert_allclose([row["bid_price"] for row in rows], expected, atol=1e-3)
