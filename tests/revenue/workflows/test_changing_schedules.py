"""Room types that have ended, and flights that an inventory cancels or adds."""

import numpy as np
import pytest

import smdp_jax as sj
from smdp_jax.cli.main import run

pytestmark = pytest.mark.filterwarnings("ignore::smdp_jax.InputWarning")

TODAY = np.datetime64("2025-02-28")  # a Friday
ROOMS = {"Standard": 5, "Deluxe": 5}


def save(path, header, rows):
    path.write_text("\n".join([header, *(",".join(map(str, row)) for row in rows)]))
    return path


def hotel(folder, annex_nights):
    """Two types that sell every night, and an annex that sells these nights, counted from today."""
    stays = [(name, day) for name in ROOMS for day in range(-60, 10)]
    stays += [("Annex", day) for day in annex_nights]
    rows = [
        (TODAY + day, 1, TODAY + day - lead, "", name, 100)
        for name, day in stays
        for lead in (3, 10, 12)
    ]
    return save(folder / "hotel.csv", "Arrival,Nights,Booked on,Cancelled on,Room type,ADR", rows)


@pytest.mark.parametrize(
    ("annex_nights", "given"), [([-50], {}), ([-50], {"Annex": 0}), (range(-60, -7), {})]
)
def test_a_room_type_that_has_ended_needs_no_capacity(tmp_path, annex_nights, given):
    result = sj.controls(hotel(tmp_path, annex_nights), ROOMS | given, 400, str(TODAY))
    assert set(result.forecast.flights) == set(ROOMS)
    assert any("ended" in text and "'Annex'" in text for text in result.forecast.assumptions)
    assert not any("Annex" in text for text in result.forecast.warnings)


@pytest.mark.parametrize("annex", [[], ["--capacity", "Annex=0"]])
@pytest.mark.parametrize(
    "command",
    [
        "forecast",
        "quote --bump-cost 400 --date 2025-03-05 --size 2 --flight Deluxe",
        "backtest --bump-cost 400 --from 2025-02-27",
    ],
)
def test_the_other_commands_leave_it_out_too(tmp_path, capsys, command, annex):
    flags = ["--as-of", str(TODAY), "--capacity", "Standard=5,Deluxe=5", *annex, "--json"]
    assert run([*command.split(), str(hotel(tmp_path, [-50])), *flags]) == 0
    assert "are left out: 'Annex'" in capsys.readouterr().out


@pytest.mark.parametrize("annex_nights", [[-50, 5], [-3]])
def test_a_room_type_that_may_still_sell_needs_a_capacity(tmp_path, annex_nights):
    with pytest.raises(sj.InputError, match="no capacity is given for 'Annex'"):
        sj.controls(hotel(tmp_path, annex_nights), ROOMS, 400, str(TODAY))


def test_only_a_name_in_a_history_may_have_no_capacity(tmp_path):
    fares = save(tmp_path / "fares.csv", "flight,class,fare,mean,sd", [("A", "Y", 300, 9, 3)])
    assert run(["limits", str(fares), "--capacity", "A=0"]) == 2
    assert run(["solve", str(fares), "--capacity", "A=0"]) == 2
    assert run(["forecast", str(hotel(tmp_path, [])), "--as-of", "today", "--capacity", "0"]) == 2


@pytest.fixture(scope="module")
def flights(tmp_path_factory):
    """ZZ10 flies daily, and ZZ20 on Fridays. Each gets a request on each of its last 20 days."""
    rng = np.random.default_rng(0)
    rows = [
        (name, TODAY + day, lead, "", int(rng.random() < 0.1), 100 if lead > 5 else 300)
        for name, step in (("ZZ10", 1), ("ZZ20", 7))
        for day in range(-140, 20, step)
        for lead in range(20)
    ]
    header = "flight,departure date,days before,cancelled days,no show,fare"
    return save(tmp_path_factory.mktemp("flights") / "flights.csv", header, rows)


def plan(flights, listed, capacity=12, **options):
    """Each departure's controls, by its flight and its days from today, and the forecast."""
    rows = [(name, TODAY + day, seats) for name, day, seats in listed]
    inventory = save(flights.with_name("seats.csv"), "flight,date,capacity", rows)
    result = sj.controls(flights, capacity, 600, str(TODAY), inventory=inventory, **options)
    return {
        (row["flight"], row["days_before"]): row for row in result.departures()
    }, result.forecast


@pytest.mark.parametrize("day", [3, 19, 25])
def test_a_cancelled_flight_sells_nothing_and_gains_nothing(flights, day):
    rows, _ = plan(flights, [("ZZ10", day, 0)], through=str(TODAY + 30))
    cancelled = rows["ZZ10", day]
    assert cancelled["demand_to_come"] == cancelled["expected_gain"] == 0
    assert (
        cancelled["final"] == cancelled["on_hand"] == pytest.approx(cancelled["final_high"], abs=1)
    )
    assert cancelled["open_classes"] == [] and cancelled["overbooking_level"] == 0


def test_an_added_date_is_planned_like_its_route(flights):
    listed = [("ZZ20", 10, 12), ("ZZ20", 25, 12), ("ZZ20", 40, 12), ("", 11, 12)]
    rows, forecast = plan(flights, listed, through=str(TODAY + 30))
    assert [day for name, day in rows if name == "ZZ20"] == [7, 10, 14, 21, 25, 28]
    assert rows["ZZ20", 10]["demand_to_come"] == pytest.approx(10, rel=0.05)
    assert rows["ZZ20", 25]["bid_price"] == pytest.approx(rows["ZZ20", 28]["bid_price"], rel=0.05)
    assert any("inventory has them: ZZ20 2025-03-10" in text for text in forecast.assumptions)
    assert not any("seats.csv" in text for text in forecast.warnings)


@pytest.mark.parametrize(
    ("listed", "capacity"),
    [
        ([("ZZ30", 10, 8), ("ZZ30", 11, 8)], 12),
        ([("XY99", 10, 8)], 12),
        ([("ZZ30", 10, 8)], dict.fromkeys(["ZZ10", "ZZ20", "ZZ30"], 12)),
    ],
)
def test_a_new_flight_number_is_planned_like_an_average_flight(flights, listed, capacity):
    rows, forecast = plan(flights, listed, capacity)
    name = listed[0][0]
    assert [day for flight, day in rows if flight == name] == [day for _, day, _ in listed]
    assert rows[name, 10]["capacity"] == 8 and 0 < rows[name, 10]["bid_price"] < 300
    assert rows[name, 10]["demand_to_come"] == pytest.approx(10, rel=0.05)
    assert any(f"no flight '{name}'" in text for text in forecast.warnings)


def test_a_lone_name_that_is_nearly_a_flights_is_taken_for_a_slip(flights):
    with pytest.raises(sj.InputError, match=r"'ZZ1O' names nothing .* --capacity ZZ1O=N"):
        plan(flights, [("ZZ1O", 10, 8)])
