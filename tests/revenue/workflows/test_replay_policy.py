"""`replay`, against the same sales worked out in plain Python."""

import csv
import itertools

import numpy as np
import pytest

import smdp_jax as sj

HEADER = ["flight", "class", "booked_days_before", "cancelled_days_before", "no_show", "fare"]
SEATS, BUMP_COST, FEES, LIMITS = 3, 250, {"Y": 0, "=Q": 30}, {"Y": 5, "=Q": 2}
# The scenario expects no cancellation, so the history brings what the policy was not made for.
FLIGHT = {
    "capacity": SEATS,
    "horizon_days": 5,
    "bump_cost": BUMP_COST,
    "classes": [
        {"name": "Y", "fare": 200, "demand": 3},
        {"name": "=Q", "fare": 100, "demand": 5, "cancel_fee": 30},
    ],
}


def draw(sizes, names=tuple(FEES), seed=0):
    """Shuffled rows in whole days, so that ties abound. Some come before sales open."""
    rng, rows = np.random.default_rng(seed), []
    for flight in np.repeat(range(len(sizes)), sizes):
        booked = int(rng.integers(8))
        cancelled = int(rng.integers(booked + 1)) if rng.random() < 0.3 else None
        status = [cancelled, int(rng.random() < 0.1)]
        rows.append(
            [f"{flight:03}", str(rng.choice(names)), booked, *status, rng.integers(50, 300)]
        )
    return [rows[at] for at in rng.permutation(len(rows))]


def write(tmp_path, rows):
    with open(tmp_path / "history.csv", "w", newline="") as stream:
        csv.writer(stream).writerows([HEADER, *rows])
    return tmp_path / "history.csv"


def by_flight(rows):
    return [[row for row in rows if row[0] == name] for name in sorted({row[0] for row in rows})]


def revenue(sold):
    flying = sum(row[3] is None and not row[4] for row in sold)
    paid = sum(row[5] if row[3] is None else FEES[row[1]] for row in sold)
    return paid - BUMP_COST * max(flying - SEATS, 0)


def event_by_event(requests, is_open):
    sold = []
    for request in sorted(requests, key=lambda row: -row[2]):
        if is_open(request, [row for row in sold if row[3] is None or row[3] <= request[2]]):
            sold.append(request)
    return sold


def under_limit(request, live):
    return sum(request[1] in ("Y", row[1]) for row in live) < LIMITS[request[1]]


def subsets(requests):
    for mask in itertools.product([0, 1], repeat=len(requests)):
        yield list(itertools.compress(requests, mask))


@pytest.fixture(scope="module")
def policy():
    return sj.limits_policy(sj.load_scenario(FLIGHT), list(LIMITS.values()))


@pytest.fixture(scope="module")
def rows():
    return draw([10, 1, 7, 9] * 5)


def test_replay_agrees_with_plain_python(tmp_path, policy, rows):
    result = sj.replay(policy, write(tmp_path, rows), decisions=tmp_path / "out.csv")
    flights = by_flight(rows)
    sales = [event_by_event(flight, under_limit) for flight in flights]
    first_come = [event_by_event(flight, lambda _, live: len(live) < SEATS) for flight in flights]
    expected = {
        "policy": list(map(revenue, sales)),
        "first-come-first-served": list(map(revenue, first_come)),
        "hindsight": [max(map(revenue, subsets(flight))) for flight in flights],
    }
    assert {key: result.results[key].revenue.tolist() for key in expected} == expected
    assert np.all(result.results["emsr-b"].revenue <= expected["hindsight"])
    gains = np.subtract(expected["policy"], expected["first-come-first-served"])
    paired = gains.mean(), gains.std(ddof=1) / np.sqrt(len(gains))
    assert result.gain(over="first-come-first-served") == pytest.approx(paired)

    sold = {id(row) for flight in sales for row in flight}
    header, *written = csv.reader((tmp_path / "out.csv").read_text().splitlines())
    assert header == [*HEADER, "accepted"]
    assert written == [
        [
            "" if cell is None else str(cell).replace("=", "'=")
            for cell in [*row, int(id(row) in sold)]
        ]
        for row in rows
    ]
    sj.replay(policy, tmp_path / "out.csv", decisions=tmp_path / "again.csv")
    assert (tmp_path / "again.csv").read_text() == (tmp_path / "out.csv").read_text()


def test_the_future_changes_no_earlier_decision(tmp_path, policy, rows):
    def other_future(row):
        if row[2] < 4:
            return [row[0], "Y", 3 - row[2], None, 0, 99]
        return row if row[3] is not None and row[3] > 4 else [*row[:3], 4, 0, row[5]]

    before = sj.replay(policy, write(tmp_path, rows)).accepted
    after = sj.replay(policy, write(tmp_path, map(other_future, rows))).accepted
    past = np.array([row[2] >= 4 for row in rows])
    np.testing.assert_array_equal(before[past], after[past])
    assert np.any(before != after)


def test_moments_too_close_for_single_precision_keep_their_order(tmp_path, policy, rows):
    rows = [row for row in rows if row[0] != "000"] + [["000", "=Q", 5, 4 + 1e-9, 0, 1]]
    rows += [["000", "=Q", days, None, 0, 1] for days in (5, 4 + 2e-9, 4, *[0] * 6)]
    assert sj.replay(policy, write(tmp_path, rows)).accepted[-10:-5].tolist() == [1, 1, 0, 1, 0]


@pytest.mark.filterwarnings("ignore::smdp_jax.InputWarning")
def test_a_network_has_hindsight_by_linear_program(tmp_path, monkeypatch):
    monkeypatch.setattr("smdp_jax.revenue.bookings.baselines._REQUESTS_PER_PROGRAM", 10)
    routes = {"a": ["a"], "b": ["b"], "ab": ["a", "b"]}
    network = {
        "horizon_days": 9,
        "bump_cost": 120,
        "legs": [{"name": "a", "capacity": 2}, {"name": "b", "capacity": 1}],
        "products": [{"name": k, "legs": v, "fare": 90, "demand": 3} for k, v in routes.items()],
    }

    def earned(sold):
        sold = [row for row in sold if row[3] is None]
        a, b = (sum(leg in routes[row[1]] and not row[4] for row in sold) for leg in "ab")
        return sum(row[5] for row in sold) - 120 * (max(a - 2, 0) + max(b - 1, 0))

    rows = draw([8] * 6, tuple(routes))
    result = sj.replay(sj.plan(sj.load_scenario(network), "accept-all"), write(tmp_path, rows))
    assert list(result.results) == ["policy", "first-come-first-served", "hindsight"]
    assert result.results["policy"].revenue.tolist() == list(map(earned, by_flight(rows)))
    # Legs in a line make the program's optimum whole.
    best = [max(map(earned, subsets(flight))) for flight in by_flight(rows)]
    np.testing.assert_allclose(result.results["hindsight"].revenue, best)


def test_bad_rows_stop_a_replay_unless_skipped(tmp_path, policy, rows):
    path = write(tmp_path, [*rows, ["000", "Z", 1, None, 0, 5]])
    with pytest.raises(sj.InputError, match=r"line 137 .*'Z'.* unknown class.*--skip-bad-rows"):
        sj.replay(policy, path)
    with pytest.warns(sj.InputWarning, match="set aside 1 row with an unknown class"):
        assert sj.replay(policy, path, skip_bad_rows=True).accepted[135:].tolist() == [False]
    with pytest.raises(sj.InputError, match="overwrite an input"):
        sj.replay(policy, path, decisions=path)
