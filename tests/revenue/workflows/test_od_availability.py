"""An airline's availability by origin and destination."""

import numpy as np
import pytest

import smdp_jax as sj
from smdp_jax.revenue.reports.controls_report import build_json, build_page
from smdp_jax.revenue.workflows import control_itineraries
from tests.revenue.workflows.small_hotel import on, plan, write_rules

pytestmark = pytest.mark.filterwarnings("ignore::smdp_jax.InputWarning")

SEATS = {"Z1": 10, "A2": 30, "B3": 30}
STATIONS = {"Z1": ("OPO", "LIS"), "A2": ("LIS", "JFK"), "B3": ("LIS", "GRU")}
# Each trip's flights with their days, its Saver fare, and its requests in each class.
TRIPS = [([("Z1", 0)], 60, 4), ([("A2", 0)], 300, 5), ([("B3", 0)], 280, 3)]
TRIPS += [([("Z1", 0), ("A2", 0)], 330, 2), ([("Z1", 0), ("B3", 1)], 100, 1)]
# The columns of stations, and their cells from the ends of a flight and of its trip.
LAYOUTS = {
    "": lambda leg, trip: [],
    "From,To": lambda leg, trip: leg,
    "Origin Airport,Destination Airport": lambda leg, trip: trip,
    "Route": lambda leg, trip: ["-".join(leg)],
}


def write_hub(folder, layout="From,To"):
    rng = np.random.default_rng(0)
    rows = [f"PNR,Flight,Flight date,Booked on,Class,Fare,{layout}".strip(",")]
    for day in range(-30, 12):
        for legs, fare, mean in TRIPS:
            ends = STATIONS[legs[0][0]][0], STATIONS[legs[-1][0]][1]
            for name, times in [("Saver", 1), ("Flex", 2)] * mean:
                reference, booked = f"P{len(rows)}", on(day - rng.integers(14))
                for flight, later in legs:
                    cells = (
                        reference,
                        flight,
                        on(day + later),
                        booked,
                        name,
                        fare * times / len(legs),
                    )
                    rows.append(
                        ",".join(map(str, [*cells, *LAYOUTS[layout](STATIONS[flight], ends)]))
                    )
    (folder / "hub.csv").write_text("\n".join(rows))
    return folder / "hub.csv"


def plan_hub(path, **options):
    return plan(path, capacity=SEATS, through=on(10), **options)


@pytest.mark.parametrize("layout", LAYOUTS)
def test_each_itinerary_is_named_by_its_stations_or_else_by_its_flights(tmp_path, layout):
    rows = plan_hub(write_hub(tmp_path, layout)).tables()["od_availability"]
    names = {row["itinerary"]: (row["origin"], row["destination"]) for row in rows}
    wanted = STATIONS | {"Z1|A2": ("OPO", "JFK"), "Z1|B3+1": ("OPO", "GRU")}
    by_flights = {name: (name[:2], name.split("|")[-1][:2]) for name in wanted}
    assert names == (wanted if layout else by_flights)
    assert len(rows) == 5 * 2 * 10
    assert {x["fare"] for x in rows if x["itinerary"] == "Z1|A2"} == {330, 660}


@pytest.mark.parametrize(
    "options", [{}, {"elasticity": 1.5}, {"elasticity": 1.5, "public_rate": "Flex"}]
)
def test_a_trip_s_controls_follow_from_those_of_its_flights(tmp_path, options):
    rules = write_rules(tmp_path, f"from,flight,class,closed\n{on(9)},A2,Saver,yes")
    tables = plan_hub(write_hub(tmp_path), rules=rules, **options).tables()
    dates = {(x["flight"], x["departure_date"]): x for x in tables["controls"]}
    classes = {(x["flight"], x["departure_date"], x["class"]): x for x in tables["availability"]}
    seen = set()
    for row in tables["od_availability"]:
        start = np.datetime64(row["departure_date"])
        legs = [
            (x[:2], str(start + np.timedelta64(int("+" in x), "D")))
            for x in row["itinerary"].split("|")
        ]
        if legs[-1] not in dates:
            continue
        own = [classes[*leg, row["class"]] for leg in legs]
        if len(legs) == 1:
            assert all(row[key] == own[0][key] for key in row.keys() & own[0].keys())
            continue
        bid_price = sum(dates[leg]["bid_price"] for leg in legs)
        room = min(dates[leg]["overbooking_level"] - dates[leg]["on_hand"] for leg in legs)
        is_barred = any(x["lowest_fare"] is None for x in own)
        assert row["bid_price"] == pytest.approx(bid_price)
        assert row["open"] <= row["available"] <= max(room, 0) * (not is_barred)
        if row["open"]:
            assert row.get("price", row["fare"]) >= row["lowest_fare"] >= bid_price - 0.03
        elif not options:
            assert is_barred or room <= 0 or row["fare"] < bid_price
        seen.add((row["open"], min(x["open"] for x in own), is_barred))
    assert seen >= {(1, 1, False), (0, 0, True)} and (options or (1, 0, False) in seen)


def test_a_trip_may_sell_the_seats_whose_displacement_its_fare_covers(tmp_path):
    path = write_hub(tmp_path)
    rows = plan_hub(path).tables()["od_availability"]
    (row,) = (
        x
        for x in rows
        if (x["itinerary"], x["class"], x["departure_date"]) == ("Z1|B3+1", "Flex", on(9))
    )
    group = {"date": on(9), "flights": ["Z1", f"B3@{on(10)}"], "unconstrain": False}
    sizes = row["available"] + np.arange(-1, 2)
    totals = [sj.quote(path, SEATS, 600, on(0), size=size, **group).lowest_total for size in sizes]
    last_sold, first_refused = np.diff(totals)
    assert row["available"] > 1 and last_sold < row["fare"] < first_refused


def test_the_table_is_in_the_json_on_the_page_and_among_the_changes(tmp_path, monkeypatch):
    path = write_hub(tmp_path)
    plan_hub(path, out=tmp_path / "old")
    result = plan_hub(path, day=1, since=tmp_path / "old")
    assert len(build_json(result, [])["od_availability"]) == len(result.frame("od_availability"))
    assert "OPO to JFK (Z1, A2)" in build_page(result)
    changes = result.changes["od_availability_changes"]
    assert {x["departure_date"] for x in changes if x["change"] == "removed"} == {on(1)}
    assert any("lowest_fare" in row["reload"] for row in changes)

    monkeypatch.setattr(control_itineraries, "MAX_ROWS", 80)
    cut_short = plan_hub(path)
    assert "Z1|B3+1" not in cut_short.itineraries.itinerary
    assert "leaves out the 2 rarest" in cut_short.forecast.warnings[-1]
