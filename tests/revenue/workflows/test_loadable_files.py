"""The files of `controls` agree with each other, and are safe to load."""

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from scipy import stats

import smdp_jax as sj
from experiments.revenue.sales_ledger import sell_first_come
from experiments.revenue.simulated_demand import (
    FIRST_TESTED,
    Segment,
    Shape,
    draw_requests,
    format_date,
)
from experiments.revenue.simulated_flights import write_flight_export
from experiments.revenue.simulated_hotels import write_hotel_export
from smdp_jax.revenue.reports.controls_report import build_page

pytestmark = pytest.mark.filterwarnings("ignore::smdp_jax.InputWarning")

TODAY, AS_OF, EVEN = FIRST_TESTED, format_date(FIRST_TESTED), (1.0,)


def export(folder, *segments, capacity=20, load=1.4, ceiling=99, seed=0, write=write_hotel_export):
    shape = Shape(capacity, 400, load, 20, segments, 60)
    requests = draw_requests(np.random.default_rng(seed), shape, range(TODAY - 60, TODAY + 20))
    sales = sell_first_come(shape._replace(capacity=ceiling), requests, TODAY).export(TODAY)
    return write(folder / "export.csv", shape, sales)


def check_flight_files(tables):
    """Whatever one file allows of a day's first sale on one resource, no other bars."""
    dates = {(row["flight"], row["departure_date"]): row for row in tables["controls"]}
    for row in tables["availability"]:
        date = dates[row["flight"], row["departure_date"]]
        price = row.get("price") or row["fare"]
        covers = row["lowest_fare"] is not None and price >= row["lowest_fare"]
        listed = row["class"] in date["open_classes"].split("|")
        assert bool(row["open"]) == (row["available"] > 0) == listed
        assert covers == listed or ("price" in row and not listed)
        assert row["available"] <= max(date["overbooking_level"] - date["on_hand"], 0)


def check_hotel_files(tables):
    """The same for every stay that lies within the listed nights, at each rate plan's rates."""
    nights = {(row["flight"], row["departure_date"]): row for row in tables["controls"]}
    plans = {(x["flight"], x["departure_date"], x["class"]): x for x in tables["availability"]}
    for stay in tables["stays"]:
        room, length, hurdle = stay["flight"], stay["nights"], stay["hurdle"]
        dates = (np.datetime64(stay["arrival_date"]) + np.arange(length, dtype="m8[D]")).astype(str)
        if (room, dates[-1]) not in nights:
            continue
        covered = [nights[room, date] for date in dates]
        has_room = all(night["on_hand"] < night["overbooking_level"] for night in covered)
        assert (hurdle is not None) == has_room
        for name in {name for kind, _, name in plans if kind == room}:
            rows = [plans[room, date, name] for date in dates]
            pays = has_room and round(sum(row["fare"] for row in rows), 2) >= hurdle
            least, most = rows[0]["min_stay"] or 99, rows[0]["max_stay"] or 14
            if length <= most + 1 or least == 99:
                assert pays == (least <= length <= most)
            if length == 1:
                assert pays == bool(rows[0]["open"])
            assert not pays or length >= covered[0]["min_stay"]


@settings(max_examples=10, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(
    is_hotel=st.booleans(),
    seed=st.integers(0, 99),
    overbooked=st.integers(0, 3),
    cancels=st.tuples(*[st.sampled_from([0, 0.1, 0.6])] * 2),
    no_shows=st.sampled_from([0, 0.2]),
    spread=st.sampled_from([0, 0.3]),
    bump_cost=st.sampled_from([120, 400, 1e8]),
    extra=st.sampled_from([{}, {"cancel_fees": {"Low": 90}}, {"market_share": 0.7}]),
)
def test_a_first_sale_that_one_file_allows_is_barred_by_no_other(
    tmp_path, is_hotel, seed, overbooked, cancels, no_shows, spread, bump_cost, extra
):
    stays = (0.4, 0.3, 0.3) if is_hotel else EVEN
    low = Segment("Low", 90, 0.6, (0.7, 0.3), cancels[0], 0, stays, rate_deviation=spread)
    high = Segment("High", 150, 0.4, (0.2, 0.8), cancels[1], no_shows, stays)
    write = write_hotel_export if is_hotel else write_flight_export
    path = export(
        tmp_path, low, high, capacity=8, load=2, ceiling=8 + overbooked, seed=seed, write=write
    )
    tables = sj.controls(path, 8, bump_cost, AS_OF, **extra).tables()
    check_flight_files(tables)
    if is_hotel:
        check_hotel_files(tables)
    assert len(tables["availability"]) >= 30


def test_no_stay_over_a_full_night_has_a_hurdle(tmp_path):
    path = export(tmp_path, Segment("BAR", 100, 1, EVEN, 0.04, nights=(1 / 7,) * 7), load=0.1)
    rows = path.read_text().splitlines()
    cells = dict(zip(rows[0].split(","), rows[-1].split(","), strict=True))
    cells |= {"Arrival": format_date(TODAY + 25), "Nights": "1", "Cancelled on": ""}
    path.write_text("\n".join([*rows, *[",".join(cells.values())] * 10]))
    result = sj.controls(path, 10, 300, AS_OF, through=format_date(TODAY + 30))
    assert result.forecast.on_hand[24] >= result.overbooking_level[24]
    assert np.isnan(result.stay_rules.hurdle[22, 2:]).all()
    assert result.stay_rules.max_stay[22, 0] == 2
    check_hotel_files(result.tables())


def test_one_flaky_class_does_not_set_the_level(tmp_path):
    direct, flaky = (
        Segment("Direct", 100, 18 / 19, EVEN, 0.05),
        Segment("Flaky", 100, 1 / 19, EVEN, 0.7),
    )
    result = sj.controls(export(tmp_path, direct, flaky, load=0.95), 20, 400, AS_OF)
    assert 20 <= result.overbooking_level.min() <= result.overbooking_level.max() <= 23
    assert result.available.max() <= 23


def test_the_expected_walks_are_those_of_selling_up_to_the_level(tmp_path):
    """With ample demand and only no-shows, each night ends at its level, with binomial shows."""
    path = export(tmp_path, Segment("BAR", 150, 1, EVEN, 0, 0.15), capacity=30, load=2)
    result = sj.controls(path, 30, 400, AS_OF)
    held = np.maximum(result.overbooking_level, result.forecast.on_hand)[:, None]
    shows = np.arange(100)
    walks = np.sum(stats.binom.pmf(shows, held, 0.85) * np.maximum(shows - 30, 0), axis=1)
    far = result.forecast.days_before > 14
    assert result.expected_denied[far].mean() == pytest.approx(walks[far].mean(), rel=0.3)
    assert result.expected_denied[0] == pytest.approx(walks[0], rel=0.1)
    assert f"{result.expected_denied.sum():,.0f}<small>in all" in build_page(result)


@pytest.fixture
def busy(tmp_path):
    return export(
        tmp_path, Segment("Saver", 90, 0.5, EVEN, 0.2), Segment("Flex", 180, 0.5, EVEN, 0.1)
    )


def test_a_huge_bump_cost_forbids_overbooking_and_keeps_the_bid_prices(busy):
    large, huge = (sj.controls(busy, 20, cost, AS_OF) for cost in (10_000, 999_999_999))
    has_room = large.forecast.on_hand < 15
    assert large.bid_price[has_room].mean() > 40
    np.testing.assert_allclose(huge.bid_price[has_room], large.bid_price[has_room], rtol=0.05)
    assert np.all(huge.overbooking_level == 20)


@pytest.mark.parametrize(("cost", "named"), [(50, "'Flex', 'Saver'"), (150, "'Flex',"), (400, "")])
def test_a_bump_cost_under_the_fares_is_warned_of(busy, cost, named):
    warnings = [x for x in sj.controls(busy, 20, cost, AS_OF).forecast.warnings if "walk cost" in x]
    assert len(warnings) == bool(named) and all(named in text for text in warnings)


def test_a_contract_keeps_its_price_and_free_rooms_stay_free(tmp_path):
    plans = [("BAR", 150, 0.8), ("Contract", 90, 0.15), ("Free", 0, 0.045), ("Free", 30, 0.005)]
    path = export(tmp_path, *(Segment(*plan, EVEN) for plan in plans), load=0.5)
    result = sj.controls(path, 20, 400, AS_OF, elasticity=1.5, fixed_prices=["contract"])
    bar, contract, free = (set(x[~np.isnan(x)].round(2)) for x in result.prices.T)
    assert (contract, free) == ({90}, {0}) and 150 not in bar
    with pytest.raises(sj.InputError, match="--fixed-price Staff: the history's rate plans are"):
        sj.controls(path, 20, 400, AS_OF, elasticity=1.5, fixed_prices=["Staff"])
