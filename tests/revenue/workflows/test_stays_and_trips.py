"""Whole stays, connections, parties and capacities, from a file to controls and backtests."""

import csv
import errno
import json
import re

import numpy as np
import pytest

import smdp_jax as sj
from experiments.revenue import daily_hub
from smdp_jax.cli.main import run

pytestmark = pytest.mark.filterwarnings("ignore::smdp_jax.InputWarning")

TODAY = np.datetime64("2025-03-01")
FLAGS = ["--as-of", str(TODAY), "--bump-cost", "300"]
STAYS = "reservation id,arrival,check-out,booked on,cancelled on,rooms,ADR"


def on(days):
    return TODAY + np.timedelta64(int(days), "D")


@pytest.fixture
def save(tmp_path):
    def call(header, rows, name="export.csv"):
        lines = [header, *(",".join(map(str, row)) for row in rows)]
        (tmp_path / name).write_text("\n".join(lines), encoding="utf-8")
        return str(tmp_path / name)

    return call


def controls(path, capacity=None, **settings):
    return sj.controls(path, capacity, 300, str(TODAY), **settings)


def entry(result, day, name=""):
    return next(
        x for x in result.departures() if (x["flight"], x["departure_date"]) == (name, str(on(day)))
    )


@pytest.fixture
def sold_out(save):
    rows = [(on(day), 5, on(day - 20), 100) for day in range(-30, 21) for _ in range(2)]
    return save("arrival date,nights,booked on,ADR", rows)


@pytest.fixture
def two_aircraft(save):
    sizes = [("S1", 10)] * 10 + [("B2", 30)] * 30
    rows = [(name, on(day), n, on(day - 20), 100) for day in range(-30, 21) for name, n in sizes]
    return save("flight number,flight date,capacity,booked on,fare", rows)


def hotel(seed=0):
    """Rows of `STAYS` in whole days, in the order of booking."""
    rng, rows = np.random.default_rng(seed), []
    for number, day in enumerate(np.repeat(np.arange(-40, 12), 5)):
        lead, nights = rng.integers(12), rng.integers(1, 5)
        gone = on(day - rng.integers(lead + 1)) if rng.random() < 0.2 else ""
        rooms, rate = rng.choice([1, 1, 2]), 60 + 8 * (12 - lead) + rng.integers(30)
        rows.append([f"R{number}", on(day), on(day + nights), on(day - lead), gone, rooms, rate])
    return sorted(rows, key=lambda row: row[3])


def occupancy(rows):
    nights = {}
    for _, arrival, leaves, _, _, rooms, _ in rows:
        for night in np.arange(arrival, leaves):
            nights[night] = nights.get(night, 0) + rooms
    return nights


def test_a_full_hotel_is_closed_and_speaks_of_rooms(sold_out, tmp_path, capsys):
    assert run(["controls", sold_out, "--capacity", "10", *FLAGS, "--out", str(tmp_path)]) == 0
    said = capsys.readouterr().out + re.sub(
        "(?s)<style.*</style>|<.*?>", "", (tmp_path / "controls.html").read_text()
    )
    assert "open nights" in said and not re.search(r"(?i)seat|boarding|departures?\b", said)
    with (tmp_path / "stays.csv").open() as file:
        hurdles = {(x["arrival_date"], x["nights"]): x["hurdle"] for x in csv.DictReader(file)}
    assert hurdles[str(on(4)), "1"] == "" != hurdles[str(on(24)), "14"]
    whole, first = (entry(controls(sold_out, 10, columns=x), 4) for x in ({}, {"nights": ""}))
    assert (whole["on_hand"], whole["open_classes"], whole["closed_to_arrival"]) == (10, [], True)
    assert (first["on_hand"], first["open_classes"]) == (2, ["all"])


def test_rooms_on_hand_are_counted_on_every_night(save):
    rows = hotel()
    live = occupancy(x for x in rows if x[3] <= TODAY and (x[4] == "" or x[4] > TODAY))
    result = sj.forecast(save(STAYS, rows), str(TODAY))
    assert result.on_hand.tolist() == [live.get(night, 0) for night in result.dates]
    nightly = [(x[0], night, *x[3:]) for x in rows for night in np.arange(x[1], x[2])]
    header = "reservation id,stay date,booked on,cancelled on,rooms,ADR"
    assert sj.forecast(save(header, nightly), str(TODAY)).departures() == result.departures()


def test_a_cheap_long_stay_is_refused_over_a_high_rate_saturday(save):
    rows = [
        (on(day), nights, on(day - lead), plan, rate)
        for day in range(-400, 13)
        for nights, lead, plan, rate, count in (
            (3, 12, "Long", 50, 2),
            (1, 2, "Short", 200, 12 * (day % 7 == 0)),
        )
        for _ in range(count * (day <= lead))
    ]
    result = controls(
        save("arrival date,nights,booked on,rate plan,ADR", rows), 8, through="2025-03-20"
    )
    refused = [
        x["arrival_date"][-2:] for x in result.stays() if x["nights"] == 3 and x["hurdle"] > 150
    ]
    assert refused == ["06", "07", "08", "13", "14", "15", "20"]
    # At 50 a night, Saturday's bid price of nearly 200 takes several nights to cover.
    long = result.forecast.class_names.index("Long")
    saturday, thursday = result.stay_rules.min_stay[[6, 11], long]
    assert saturday == 1 + np.argmax(50 * np.arange(1, 15) >= result.stay_rules.hurdle[6]) >= 4
    assert thursday == 1


def test_a_backtest_of_stays_agrees_with_plain_python_and_sees_no_future(save):
    rows, first = hotel(), on(-12)
    result = sj.backtest(save(STAYS, rows), 9, 300, str(first))
    tested = [row for row in rows if row[1] >= first]
    assert all(sold in (0, row[5]) for sold, row in zip(result.accepted, tested, strict=True))

    def earned(sold):
        kept = [row for row in sold if row[4] == ""]
        walked = sum(max(rooms - 9, 0) for rooms in occupancy(kept).values())
        return sum(x[5] * x[6] * (x[2] - x[1]).astype(int) for x in kept) - 300 * walked

    first_come = []
    for row in tested:
        live = [x for x in first_come if x[4] == "" or x[4] >= row[3]]
        first_come += [row] * bool(max(occupancy([*live, row])[x] for x in occupancy([row])) <= 9)
    totals = {name: each.revenue.sum() for name, each in result.results.items()}
    assert totals["policy"] == pytest.approx(
        earned(x for x, n in zip(tested, result.accepted, strict=True) if n)
    )
    assert totals["first-come-first-served"] == pytest.approx(earned(first_come))
    assert totals["first-come-first-served"] < totals["policy"] < totals["hindsight"]

    def other_future(row):
        if row[3] > on(-5):
            return [*row[:2], row[2] + np.timedelta64(9, "D"), row[3], "", 3, 999]
        return (
            [*row[:4], row[1] if row[4] == "" else "", *row[5:]]
            if row[1] > on(-5) and (row[4] == "" or row[4] > on(-5))
            else row
        )

    after = sj.backtest(save(STAYS, map(other_future, rows)), 9, 300, str(first))
    early = np.array([row[3] <= on(-5) for row in tested])
    assert np.array_equal(result.accepted[early], after.accepted[early])
    assert result.is_short and 0 < np.mean(result.accepted[early] > 0) < 1


@pytest.fixture(scope="module")
def hub():
    rng = np.random.default_rng(0)
    trips = [(("IN",), 100, 3), (("OUT",), 100, 16), (("IN", "OUT"), 150, 8)]
    network = daily_hub.Hub({"IN": 30, "OUT": 12}, trips)
    return network, daily_hub.requests(rng, network, np.arange(on(-70), on(20)))


def test_the_legs_of_a_trip_are_sold_together_and_the_scarce_one_bears_its_fare(hub, tmp_path):
    network, made = hub
    path = daily_hub.write_export(tmp_path / "hub.csv", made)
    result = sj.controls(path, network.capacity, 1_500, str(TODAY), through=str(on(70)))
    slack, scarce = (entry(result, 70, leg) for leg in ("IN", "OUT"))
    assert [slack["demand_to_come"], scarce["demand_to_come"]] == pytest.approx([11, 24], rel=0.15)
    truth = sj.plan(sj.load_scenario(network.scenario_keys()), "lagrangian")
    assert [slack["bid_price"], scarce["bid_price"]] == pytest.approx(
        sj.bid_prices(truth, 60, np.zeros(2)), abs=12
    )

    def decisions(rows):
        path.write_text("\n".join([daily_hub.HEADER, *map(",".join, rows)]))
        return sj.backtest(path, network.capacity, 1_500, str(on(17))).accepted

    rows = [line.split(",") for line in path.read_text().splitlines()[1:]]
    tested, sold = [row for row in rows if row[2] >= str(on(17))], decisions(rows)
    assert len({(row[0], answer) for row, answer in zip(tested, sold, strict=True)}) == len(
        {row[0] for row in tested}
    )
    early = np.array([row[3] <= str(on(-10)) for row in tested])
    after = decisions([[*x[:4], "New", "999"] if x[3] > str(on(-10)) else x for x in rows])
    assert np.array_equal(sold[early], after[early]) and 0 < sold[early].mean() < 1


def test_one_leg_of_a_trip_may_be_cancelled(save):
    rows = [
        (f"P{day}", leg, on(day + later), on(day - 9), on(day - 4) if later else "", 100)
        for day in range(-30, 9)
        for leg, later in (("AB", 0), ("BA", 2))
    ]
    result = sj.forecast(
        save("PNR,flight,departure date,booked on,cancelled on,fare", rows), str(TODAY)
    )
    held = dict(
        zip(zip(result.flights, result.days_before, strict=True), result.on_hand, strict=True)
    )
    assert [held["AB", 4], held["BA", 6], held["BA", 7]] == [1, 0, 1]


def test_a_party_is_replayed_whole(save):
    flight = {"capacity": 4, "horizon_days": 9, "overbooking": False}
    policy = sj.plan(
        sj.load_scenario(flight | {"classes": [{"name": "Y", "fare": 10, "demand": 3}]}),
        "accept-all",
    )
    rows = [("a", 8, 3, 5), ("a", 7, 2, ""), ("a", 4, 4, ""), ("a", 3, 1, "")]
    result = sj.replay(policy, save("flight,days before,passengers,cancelled days", rows))
    assert result.accepted.tolist() == [3, 0, 4, 0]
    assert result.gain()[0] == result.gain("first-come-first-served")[0] == 40


def test_capacities_come_from_the_inventory_then_flags_then_the_column(two_aircraft, save):
    own = controls(two_aircraft)
    assert own.capacity[:2].tolist() == [30, 10] and not own.available.any()
    inventory = save(
        "Date;Flight;Seats;Bump cost", [("04.03.2025;s1;12;900",), ("13.03.2025;;0;",)], "seats.csv"
    )
    result = controls(two_aircraft, {"B2": 40}, inventory=inventory)
    seats = [entry(result, day, name)["capacity"] for day in (2, 3, 12) for name in ("B2", "S1")]
    assert seats == [40, 10, 40, 12, 0, 0]
    assert result.bump_cost[4:6].tolist() == [300, 900] and result.available[5, 0] == 2
    assert any("'capacity' and --capacity differ" in text for text in result.forecast.warnings)


@pytest.mark.parametrize("header", ["stay date,room type", "departure date,cabin"])
def test_named_cabins_and_room_types_have_their_own_capacities(header, save):
    kinds = [("Suite", 300, 2)] * 2 + [("Double", 100, 10)] * 3
    rows = [
        (on(day), kind, on(day - 20), rate, n) for day in range(-30, 21) for kind, rate, n in kinds
    ]
    path = save(f"{header},booked on,price,capacity", rows)
    for result in (controls(path, {"Suite": 2, "double": 10}), controls(path)):
        assert [bool(entry(result, 3, name)["open_classes"]) for name in ("Suite", "Double")] == [
            0,
            1,
        ]
    assert entry(controls(path, 12), 3)["on_hand"] == 5


def test_the_overbooking_level_is_smooth_and_not_the_number_on_hand(save, two_aircraft):
    assert set(controls(two_aircraft, 7).overbooking_level) == {7}
    rng = np.random.default_rng(0)
    rows = [
        (on(day), on(day - lead), on(gone) if rng.random() < lead / 200 and gone <= 0 else "", 100)
        for day in range(-200, 71)
        for lead in rng.integers(121, size=40)
        for gone in [day - rng.integers(lead + 1)] * bool(day <= lead)
    ]
    levels = controls(
        save("departure date,booked on,cancelled on,fare", rows), 100
    ).overbooking_level
    assert levels[0] < 103 and levels[-1] > 130 and np.abs(np.diff(levels)).max() <= 4


def test_the_page_blames_low_fares_and_has_every_warning(save, tmp_path, capsys):
    rng = np.random.default_rng(0)
    sales = [
        (day, "Bést", rng.integers(40, 201), rng.integers(15))
        for day in range(-60, 15)
        for _ in range(26)
    ]
    sales += [(day, "Free", 0, 3) for day in range(-60, 15, 10)]
    path = tmp_path / "rates.csv"
    rows = [
        f"{on(day)},{on(day - lead)},{name},{fare}"
        for day, name, fare, lead in sales
        if day <= lead
    ]
    path.write_text("\n".join(["departure date,booked on,class,fare", *rows]), encoding="cp1252")
    for command in (["controls", "--capacity", "20", *FLAGS], ["forecast", *FLAGS[:2]]):
        assert run([*command, str(path), "--out", str(tmp_path), "--json"]) == 0
        printed, page = capsys.readouterr(), (tmp_path / f"{command[0]}.html").read_text()
        for said in (printed.err, page, " ".join(json.loads(printed.out)["warnings"])):
            assert all(
                x in said for x in ("was guessed", "gives cancellations", "history is short")
            )
    assert "<h1>Refuse fares under" in (tmp_path / "controls.html").read_text()
    marked = [
        (tmp_path / f"{x}.csv").read_bytes()[:3] == b"\xef\xbb\xbf"
        for x in ("demand", "availability", "forecast")
    ]
    assert marked == [True, False, False]


def test_a_full_disk_leaves_the_old_set_of_files(sold_out, tmp_path, monkeypatch):
    command = ["controls", sold_out, *FLAGS, "--out", str(tmp_path / "out"), "--capacity"]
    assert run([*command, "10"]) == 0
    before, room = {x: x.read_bytes() for x in (tmp_path / "out").iterdir()}, [None] * 3

    def fsync(descriptor):
        if not room:
            raise OSError(errno.ENOSPC, "No space left on device")
        room.pop()

    monkeypatch.setattr("os.fsync", fsync)
    assert run([*command, "12"]) == 2
    assert {x: x.read_bytes() for x in (tmp_path / "out").iterdir()} == before


@pytest.mark.parametrize(
    ("flags", "inventory", "message"),
    [
        ("--column capacity= --capacity S1=10", "", "no capacity is given for 'B2' on 2025-03-02"),
        ("--capacity S9=10", "", "S9=: .* name one of 'B2', 'S1'"),
        ("", "2025-03-04,S1,9|2025-03-04,S9,9", "line 3, column 'flight': 'S9' names nothing"),
        ("", "2025-03-04,S1,9|2025-03-04,S1,8", "line 3 contradicts line 2"),
        ("", "2025-03-04,S1,9.5", "line 2, column 'capacity': '9.5' must be a whole number"),
        ("--out {}", "2025-03-04,S1,9", "would overwrite an input"),
        ("--out {0} --closures {0}/controls.csv", "", "would overwrite an input"),
    ],
)
def test_bad_capacities_get_a_message(two_aircraft, tmp_path, capsys, flags, inventory, message):
    (tmp_path / "controls.csv").write_text(f"date,flight,capacity|{inventory}".replace("|", "\n"))
    more = ["--inventory", str(tmp_path / "controls.csv")] * bool(inventory)
    assert run(["controls", two_aircraft, *FLAGS, *flags.format(tmp_path).split(), *more]) == 2
    assert re.search(message, capsys.readouterr().err)


def test_a_check_out_before_its_arrival_and_an_idle_inventory_row_are_named(save):
    path = save(STAYS, [*hotel(), ["X", on(-3), on(-5), on(-9), "", 1, 90]])
    with pytest.raises(sj.InputError, match=r"line 262 .* a check-out before its arrival"):
        sj.backtest(path, 9, 300, str(on(-12)))
    inventory = save("date,rooms", [("2052-03-04", 5), ("2025-03-04", 5)], "rooms.csv")
    said = " ".join(sj.forecast(path, str(TODAY), inventory=inventory).warnings)
    assert (
        "check-out before its arrival (line 262)" in said
        and "line 2: this row names nothing" in said
    )


def test_the_resort_hotel_has_the_rooms_on_hand_of_a_plain_count(data_dir):
    path, today, count = (
        data_dir / "bookings" / "resort_hotel_full.csv",
        np.datetime64("2017-03-01"),
        {},
    )
    months = "JanFebMarAprMayJunJulAugSepOctNovDec"
    with path.open() as file:
        for row in csv.DictReader(file):
            year, month, day = (row[f"arrival_date_{x}"] for x in ("year", "month", "day_of_month"))
            arrival = np.datetime64(
                f"{year}-{months.index(month[:3]) // 3 + 1:02}-{day:0>2}"
            ).astype(int)
            gone = row["is_canceled"] == "1" and row["reservation_status_date"] <= str(today)
            if (
                arrival - int(row["lead_time"]) <= today.astype(int)
                and not gone
                and float(row["adr"]) >= 0
            ):
                for night in range(
                    int(row["stays_in_weekend_nights"]) + int(row["stays_in_week_nights"])
                ):
                    count[arrival + night] = count.get(arrival + night, 0) + 1
    result = sj.forecast(path, str(today), capacity=187)
    assert result.on_hand.tolist() == [count.get(night, 0) for night in result.dates.astype(int)]
