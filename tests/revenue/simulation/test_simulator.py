"""The simulator against a plain event-by-event one, and its demand against closed forms."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import smdp_jax as sj
from smdp_jax.revenue.learning.feature_view import FeatureView
from smdp_jax.revenue.learning.table_views import PaperView, TableView
from smdp_jax.revenue.simulation.request_stream import (
    NEVER,
    NO_PRODUCT,
    draw_requests,
    lay_out_requests,
)
from smdp_jax.revenue.simulation.simulator import make_simulator
from smdp_jax.training.rollout import follow_policy

ROOM = 64
FLIGHT = {
    "capacity": 12,
    "horizon_days": 30,
    "bump_cost": 500,
    "classes": [
        {"name": "Y", "fare": 400, "demand": 6, "cancel_probability": 0.3, "cancel_fee": 20}
        | {"booking_curve": [0, 0.2, 0.8], "no_show_probability": 0.1},
        {"name": "M", "fare": 250, "demand": 0},
        {"name": "Q", "fare": 100, "demand": 20, "cancel_probability": 0.2, "cancel_fee": 60}
        | {"booking_curve": [0.7, 0.3], "no_show_probability": 0.25},
    ],
}


def random_requests(random, count=40):
    """Whole days, so that sales and cancellations often share a moment."""
    days = np.sort(random.integers(0, 31, ROOM))[::-1].astype(float)
    days[count:] = 0
    cancels = np.where(random.random(ROOM) < 0.3, np.floor(days * random.random(ROOM)), NEVER)
    product = random.integers(0, 3, ROOM)
    fare = np.array([400.0, 250, 100])[product] + random.integers(0, 30, ROOM)
    return [product, days, fare, cancels, random.random(ROOM) < 0.15, np.int32(count)]


def event_by_event(scenario, requests, decide):
    product, days, fare, cancels, no_show, count = requests
    events = [(-days[i], 0, i) for i in range(count)]
    events += [(-cancels[i], 1, i) for i in range(count) if cancels[i] >= 0]
    live, revenue, decisions = set(), 0.0, []
    for _, is_cancellation, i in sorted(events):
        if not is_cancellation:
            decisions.append(decide(i, sorted(live)))
            if decisions[-1]:
                live.add(i)
                revenue += fare[i]
        elif i in live:
            live.remove(i)
            revenue -= fare[i] - scenario.cancel_fee[product[i]]
    bumped = max(sum(not no_show[i] for i in live) - scenario.capacity[0], 0)
    return revenue - bumped * scenario.bump_cost[0], bumped, decisions


def list_requests(horizon_days, *requests):
    """The first `count` of requests that are sorted by falling days, as a departure's noise."""
    product, days, *others = (jnp.pad(column, 1) for column in requests[:-1])
    return lay_out_requests(product, days.at[0].set(horizon_days), *others, requests[-1])


@jax.jit
def simulate(scenario, policy, requests):
    noise = list_requests(scenario.horizon_days, *requests)
    return follow_policy(make_simulator(scenario, policy.view), policy, (), noise)


@pytest.mark.parametrize("count", [0, 1, 40, ROOM])
def test_booking_limits_agree_with_a_plain_simulator(count):
    scenario, limits = sj.load_scenario(FLIGHT), [16, 11, 7]
    policy, random = sj.limits_policy(scenario, limits), np.random.default_rng(count)
    for _ in range(25):
        requests = random_requests(random, count)

        def decide(i, live, product=requests[0]):
            return sum(product[j] >= product[i] for j in live) < limits[product[i]]

        revenue, bumped, decisions = event_by_event(scenario, requests, decide)
        block = simulate(scenario, policy, requests)
        assert block.actions[1 : count + 1].tolist() == decisions
        assert block.totals.reward == revenue
        assert block.statistics["denied"][0] == bumped
        assert block.totals.time == 30


def test_a_booking_system_gets_the_simulators_decisions(tmp_path):
    scenario = sj.load_scenario(FLIGHT)
    policy = sj.plan(scenario, "dp")
    sj.save_policy(tmp_path / "dp.policy", policy)
    saved_policy, names = sj.load_policy(tmp_path / "dp.policy"), scenario.class_names
    for seed in range(5):
        requests = random_requests(np.random.default_rng(seed))
        product, days, fare = requests[:3]

        def decide(i, live, product=product, days=days, fare=fare):
            bookings = [(names[product[j]], days[j]) for j in live]
            return saved_policy(names[product[i]], days[i], bookings, fare=fare[i])

        revenue, _, decisions = event_by_event(scenario, requests, decide)
        block = simulate(scenario, policy, requests)
        assert 5 < sum(decisions) < 35
        assert block.actions[1:41].tolist() == decisions
        assert block.totals.reward == revenue


@pytest.mark.parametrize("view", [PaperView, TableView, FeatureView])
def test_changing_the_future_changes_nothing_seen_before(view):
    scenario = sj.load_scenario(FLIGHT | {"demand_cv": 0.3})
    process = make_simulator(scenario, view(scenario))

    @jax.jit
    def observations(requests):
        noise = list_requests(30.0, *requests)

        def step(state, i):
            seen = process.observe(state)
            return process.step(state, seen.allowed[1].astype(int), noise, i)[0], seen

        return jax.lax.scan(step, process.open((), noise), np.arange(41, dtype=np.int32))[1]

    for seed in range(10):
        random = np.random.default_rng(seed)
        past = random_requests(random)
        product, days, fare, cancels, no_show, count = (np.copy(x) for x in past)
        now = days[19]
        product[20:], days[20:] = 2 - product[20:], days[20:] / 2
        # Every ticket that is live now ends with the opposite status.
        cancels = np.where(cancels > now, cancels, np.where(cancels < 0, 0, NEVER))
        future = [product, days, fare, cancels, ~no_show, count - 3]
        leaves = list(zip(*(jax.tree.leaves(observations(x)) for x in (past, future)), strict=True))
        assert all(np.array_equal(a[:21], b[:21]) for a, b in leaves)
        assert not all(np.array_equal(a, b) for a, b in leaves)


def test_demand_has_the_stated_moments_curves_and_statuses():
    classes = [*FLIGHT["classes"][:2], FLIGHT["classes"][2] | {"demand_sd": 8}]
    scenario, flights = sj.load_scenario(FLIGHT | {"demand_cv": 0.25, "classes": classes}), 6_000
    keys = jax.random.split(jax.random.key(0), flights)
    drawn = jax.device_get(jax.jit(jax.vmap(lambda key: draw_requests(key, scenario)))(keys))

    def assert_mean(sample, expected):
        assert abs(sample.mean() - expected) < 4 * sample.std() / np.sqrt(sample.size)

    assert not drawn.overflowed.any()
    assert (np.diff(drawn.days) <= 0).all()
    assert ((drawn.product != NO_PRODUCT).sum(1) == drawn.count).all()
    high_fare, none, cheap = ((drawn.product == row).sum(1) for row in range(3))
    assert not none.any()
    assert_mean(high_fare, 6)
    assert_mean(cheap, 20)
    assert_mean((high_fare - 6) ** 2, 6 + 36 * 0.25**2)
    assert_mean((cheap - 20) ** 2, 20 + 400 * ((1 + 44 / 400) * (1 + 0.25**2) - 1))
    assert_mean((high_fare - 6) * (cheap - 20), 120 * 0.25**2)
    assert drawn.days[drawn.product == 0].max() <= 20
    assert_mean(drawn.days[drawn.product == 0] < 10, 0.8)
    assert_mean(drawn.days[drawn.product == 2] > 22.5, 0.35)
    assert_mean(drawn.cancel_step[drawn.product == 0] > 0, 0.3)
    assert_mean(drawn.shows[drawn.product == 2], 0.8 * 0.75)
    # A later request knows of a cancellation if its uniformly random moment lies before it.
    step = np.arange(drawn.days.shape[1])
    earlier = (drawn.cancel_step > 0) & (step < 10) & (drawn.count >= 10)[:, None]
    probability = 1 - drawn.days[:, 10:11] / np.maximum(drawn.days, 1e-9)
    assert_mean(((drawn.cancel_step <= 10) - probability)[earlier], 0)


def test_more_requests_than_room_is_an_error():
    scenario = sj.load_scenario(FLIGHT)
    policy = sj.limits_policy(scenario, [16, 11, 7])

    def revenue(level):
        busier = scenario.replace(demand=level * scenario.demand)
        return sj.evaluate(jax.random.key(0), busier, policy, flights=8)

    jax.jit(revenue)(1.0).check()
    with pytest.raises(sj.RunError, match="more requests"):
        jax.jit(revenue)(10.0).check()
