"""Exports whose headers mislead or say nothing, and whose values must tell how to read them."""

import datetime
import itertools

import numpy as np
import pytest

import smdp_jax as sj

pytestmark = pytest.mark.filterwarnings("ignore::smdp_jax.InputWarning")
DAY = datetime.timedelta(1)
DAYS = [datetime.date(2025, 1, 1) + n * DAY for n in range(70)]
TODAY = datetime.date(2025, 3, 1)
every_way = pytest.mark.parametrize("way", ["csv", "german", "xlsx", "parquet"])


def doors(first=1):
    return [(x, 1, x - (10 + n) * DAY, first + n, 100) for x in DAYS for n in range(6)]


def stays(seed=0):
    """Yield the arrival, nights, day of booking, rate and rooms of some random bookings."""
    rng = np.random.default_rng(seed)
    for day, _ in itertools.product(DAYS, range(5)):
        booked = min(day - int(rng.exponential(20)) * DAY, TODAY - int(rng.integers(9)) * DAY)
        rooms = int(rng.choice([1, 2, 3], p=[0.85, 0.1, 0.05]))
        yield day, int(rng.geometric(0.4)), booked, float(rng.integers(160, 260)) / 2, rooms


def truth(with_rooms=True):
    """The rooms and the revenue of `stays` on 8 March."""
    night = datetime.date(2025, 3, 8)
    held = [
        (rooms if with_rooms else 1, rate)
        for day, nights, _, rate, rooms in stays()
        if day <= night < day + nights * DAY
    ]
    return sum(rooms for rooms, _ in held), sum(rooms * rate for rooms, rate in held)


@every_way
def test_a_number_on_a_door_is_no_count(export, way):
    read = export("Arrival,Nights,Booked on,Room No,Rate", doors(), way)
    assert (read.on_hand(), read.warned) == (6, "")
    assert "never repeat within a date; if it is, pass --column seats='Room No'" in read.notes


@pytest.mark.parametrize("first", [1, 101])
@pytest.mark.parametrize("name", ["Room Number", "Room #", "Zimmer Nr.", "Zimmer", "N° chambre"])
def test_other_headers_of_doors(export, name, first):
    assert export(f"Arrival,Nights,Booked on,{name},Rate", doors(first)).on_hand() == 6


def test_the_flag_overrules_the_values(export):
    columns = {"seats": "Room No"}
    read = export("Arrival,Nights,Booked on,Room No,Rate", doors(), columns=columns)
    assert (read.on_hand(), read.warned) == (21, "")


@pytest.mark.parametrize("name", ["Room No", "Rooms", "Qty", "Count"])
def test_a_true_count_is_kept_under_any_of_those_headers(export, name):
    read = export(f"Arrival,Nights,Booked on,Rate,{name},Status", [(*x, "OK") for x in stays()])
    assert (read.on_hand(), read.revenue()) == truth()


@pytest.mark.parametrize("name", ["#", "No.", "Pax No", "Seat number"])
def test_numbers_of_rows_or_of_passengers_are_no_counts(export, name):
    sales = [(x, x - (10 + n) * DAY, k + 1) for x in DAYS for n in range(4) for k in range(n + 1)]
    own = {"Pax No": [k for *_, k in sales], "Seat number": list(range(1, 11)) * len(DAYS)}
    numbers = own.get(name, range(1, len(sales) + 1))
    rows = [(n, day, booked, 90) for n, (day, booked, _) in zip(numbers, sales, strict=True)]
    assert export(f"{name},Flight date,Booked on,Fare", rows).on_hand() == 10


def sharers(rates):
    """Eight rooms a night at 120: the first has one guest, and the others have three."""
    return [
        (f"R{n}{room}", 900 + 8 * n + room, 101 + room, x - (12 + room) * DAY, x, x + DAY, rate)
        for n, x in enumerate(DAYS)
        for room in range(8)
        for rate in (rates if room else [120])
    ]


@every_way
def test_guests_who_share_a_room_take_one(export, way):
    header = "Guest,Share ID,Room,Created,Check-in,Check-out,Rate"
    read = export(header, sharers([120, 0, 0]), way)
    assert (read.on_hand(), read.revenue()) == (8, 960)
    assert len(read.file.set_aside[0].lines) == 14 * len(DAYS)
    assert export(header, sharers([120, 0, 0]), way, columns={"room_number": ""}).on_hand() == 22


@pytest.mark.parametrize("rates", [[0, 120, None], [40, 40, 40], [120, 120, 120], [70, 30, 20]])
@pytest.mark.parametrize("key", ["Room", "Unit no", "Kamer", "Pokój", "Qx"])
def test_sharers_however_the_room_is_named_and_priced(export, key, rates):
    rows = [row[2:] for row in sharers(rates)]
    read = export(f"{key},Created,Check-in,Check-out,Rate", rows)
    assert (read.on_hand(), read.revenue()) == (8, 960)


@pytest.mark.parametrize("rates", [[120, 0, 0], [40, 40, 40]])
def test_sharers_who_have_no_room_yet(export, rates):
    rows = [(ref, door if x[1] <= TODAY else "", *x) for ref, _, door, *x in sharers(rates)]
    read = export("Reservation number,Room,Created,Check-in,Check-out,Rate", rows)
    assert (read.on_hand(), read.revenue()) == (8, 960)


def test_rows_of_one_reference_are_guests_only_if_the_rest_says_so(export):
    header = "Reservation number,Created,Check-in,Check-out,Rate"
    guests, rooms = ([(x[0], *x[3:]) for x in sharers(rates)] for rates in ([120, 0, 0], [120] * 3))
    assert export(header, guests).on_hand() == 8
    read = export(header, rooms)
    assert read.on_hand() == 22
    assert "--column room_number='Reservation number'" in read.warned
    assert export(header, rooms, capacity=8).on_hand() == 8


def test_rows_of_one_room_type_are_not_one_room(export):
    rows = [(*x[:4], ("Double", "Twin")[n % 2]) for n, x in enumerate(stays())]
    assert export("Arrival,Nights,Booked on,Rate,Room", rows).on_hand() == truth(False)[0]


@every_way
def test_a_hotel_may_note_its_guests_flights(export, way):
    flights = ("ZZ10", "ZZ24", "YY3", "")
    rows = [(x, x + DAY, x - (11 + n) * DAY, 150, flights[n % 4]) for x in DAYS for n in range(12)]
    read = export("Check-in,Check-out,Booked on,Rate,Flight number", rows, way)
    assert (read.file.lodging, read.file.routes.names.tolist(), read.on_hand()) == (True, [""], 12)


@pytest.mark.parametrize("header", ["Sailing number", "Train"])
def test_stays_on_board_keep_their_vessel(export, header):
    rows = [(f"S{n % 2}", x, 2, x - (11 + n) * DAY, 1) for x in DAYS for n in range(6)]
    read = export(f"{header},Departure date,Nights,Booked on,Rooms", rows)
    assert (read.file.lodging, read.file.routes.names.tolist()) == (True, ["S0", "S1"])


def test_a_journeys_duration_is_no_length_of_stay(export):
    rows = [(x, booked, 1 + nights, rate) for x, nights, booked, rate, _ in stays()]
    read = export("Service date,Booked on,Duration,Price", rows)
    assert (read.file.lodging, read.on_hand()) == (False, 5)


def test_a_number_beside_stays_of_one_night_counts_no_room_nights(export):
    rows = [(x, x + DAY, booked, 1 + nights) for x, nights, booked, *_ in stays()]
    assert export("Arrival,Check-out,Booked on,Duration", rows).on_hand() == 5


@pytest.mark.parametrize(
    ("header", "days"),
    [("Return date", 7), ("Arrival date", 0), ("Arrival date", 1), ("Length of stay", None)],
)
def test_an_airlines_later_date_is_no_end_of_a_stay(export, header, days):
    rows = [
        ("ZZ10", x, booked, nights if days is None else x + days * DAY)
        for x, nights, booked, *_ in stays()
    ]
    read = export(f"Flight,Departure date,Booked on,{header}", rows)
    assert (read.file.lodging, read.on_hand(), read.warned) == (False, 5, "")


@every_way
@pytest.mark.parametrize("columns", [{}, {"departure_date": "Eerste dag"}])
def test_a_flat_whose_headers_are_not_known(export, way, columns):
    rows = [(x, x + 3 * DAY, 3, x - 20 * DAY, 2, 1, 240) for x in DAYS[::3]]
    header = "Eerste dag,Laatste dag,# overn.,Booked on,# adults,# children,Total"
    read = export(header, rows, way, columns=columns)
    assert [(read.on_hand(x), read.revenue(x)) for x in DAYS[60:63]] == [(1, 80)] * 3
    assert "'Laatste dag' as the end of a stay" in read.warned


@every_way
@pytest.mark.parametrize("columns", [{}, {"departure_date": "Pick-up date"}])
def test_a_date_soon_after_the_start_ends_a_hire(export, way, columns):
    rows = [(x - (11 + n) * DAY, x, x + 4 * DAY, "Compact", 40) for x in DAYS for n in range(5)]
    header = "Reservation date,Pick-up date,Return date,Car class,Daily rate"
    assert export(header, rows, way, columns=columns).on_hand() == 20


@pytest.mark.parametrize(
    ("header", "cells"),
    [
        ("Check-out,Rooms,Price", lambda x, n, p, r: (x + n * DAY, r, p * n * r)),
        ("Check-out,Rooms,Amount", lambda x, n, p, r: (x + n * DAY, r, p)),
        ("Check-out,Room nights,Total", lambda x, n, p, r: (x + n * DAY, n * r, p * n * r)),
        (
            "Check-out,Room,Total",
            lambda x, n, p, r: (x + n * DAY, "12," * (r - 1) + "7A", p * n * r),
        ),
        ("Check-out,Count (nights),Rooms,ADR", lambda x, n, p, r: (x + n * DAY, n, r, p)),
        ("Last night,Rooms,ADR", lambda x, n, p, r: (x + (n - 1) * DAY, r, p)),
        ("End date,Rooms,ADR", lambda x, n, p, r: (x + (n - 1) * DAY, r, p)),
        ("Nights,Rooms,Rate,Total", lambda x, n, p, r: (n, r, "BAR", p * n * r)),
        ("Nights,Rooms,Paid,Total", lambda x, n, p, r: (n, r, p * n * r * (x < TODAY), p * n * r)),
        ("Nights,Rooms,price_cents", lambda x, n, p, r: (n, r, 100 * p)),
        ("Qa,Qb,Qc,Qd", lambda x, n, p, r: (x + n * DAY, r, p * n * r / 8, p * n * r)),
        ("Qa,Qb,Qc", lambda x, n, p, r: (n, r, p * n * r)),
    ],
)
def test_lengths_sizes_and_prices_are_told_by_how_they_go_together(export, header, cells):
    rows = [(x, booked, *cells(x, n, rate, rooms)) for x, n, booked, rate, rooms in stays()]
    read = export(f"Arrival,Booked on,{header}", rows)
    assert (read.on_hand(), read.revenue()) == truth()


@pytest.mark.parametrize("night", ["Stay date", "Qa"])
def test_a_row_for_each_night(export, night):
    rows = [
        (x, x + nights * DAY, x + n * DAY, booked, rate, rooms)
        for x, nights, booked, rate, rooms in stays()
        for n in range(nights)
    ]
    read = export(f"Arrival,Departure,{night},Booked on,Rate,Rooms", rows)
    assert (read.on_hand(), read.revenue()) == truth()


def test_a_party_on_several_rows_with_no_reference(export):
    rows = [(x, b, size, fare * size) for x, size, b, fare, _ in stays() for _ in range(size)]
    read = export("Flight date,Booked on,Party size,Total price", rows)
    held = [(size, fare) for x, size, _, fare, _ in stays() if str(x) == "2025-03-08"]
    assert (read.on_hand(), read.revenue()) == (
        sum(n for n, _ in held),
        sum(n * x for n, x in held),
    )


@every_way
def test_a_word_in_place_of_a_rate(export, way):
    rows = [[x, 1, x - (11 + n) * DAY, "BAR", 100.5] for x in DAYS for n in range(10)]
    for row in rows[24::25]:
        row[-1] = "SUPPRESSED"
    read = export("Arrival,Nights,Booked on,Rate code,Rate", rows, way)
    assert (read.on_hand(), np.isnan(read.file.bookings.fare).sum()) == (10, 28)
    assert "('SUPPRESSED') in 28 rows" in read.warned


@pytest.mark.parametrize(
    ("header", "came", "absent"),
    [
        *((name, "Show", "No-show") for name in ("Boarded", "No show", "Qa")),
        ("Boarded", "Boarded", "Did not show"),
        ("Boarded", "yes", "no"),
        ("No show", "no", "yes"),
    ],
)
def test_words_for_showing_mean_the_same_under_any_header(export, header, came, absent):
    rows = [
        (x, x - (11 + n) * DAY, 100, came if n else absent) for x in DAYS[:60] for n in range(10)
    ]
    path = export(f"Flight date,Booked on,Fare,{header}", rows).path
    assert sj.fit_scenario(path, 12).scenario.no_show_probability == pytest.approx(0.1)


def test_a_flag_that_makes_most_bookings_no_shows_gets_a_warning(export):
    rows = [(x, x - (11 + n) * DAY, int(n == 0)) for x in DAYS[:60] for n in range(10)]
    assert "--column no_show='Boarded'" in export("Flight date,Booked on,Boarded", rows).warned


def test_statuses_in_another_language_are_told_by_their_rows(export):
    def status(n, day):
        return ("Dd", day - DAY) if n == 0 else ("Nn" if n == 1 and day < TODAY else "Qq", None)

    rows = [(x, 1, x - 30 * DAY, *status(n, min(x, TODAY))) for x in DAYS for n in range(10)]
    rows.append((TODAY, 1, TODAY, "Qq", None))
    read = export("Arrival,Nights,Booked on,Qa,Qb", rows)
    assert read.file.table.guessed_statuses == {"Dd": "cancelled", "Nn": "no-show", "Qq": "kept"}
    assert read.on_hand() == 9
    assert "--status WORD=" in read.warned


def test_a_deadline_that_every_booking_has_cancels_none(export):
    rows = [(*row, row[0] - DAY) for row in doors()]
    read = export("Arrival,Nights,Booked on,Door,Rate,Cancellation date", rows, as_of=None)
    assert read.on_hand() == 6
    assert "'Cancellation date'" in read.warned + read.notes


def test_bookings_with_no_rate_plan_still_hold_rooms(export):
    rows = [(*row, "" if n % 3 else "BAR") for n, row in enumerate(doors())]
    read = export("Arrival,Nights,Booked on,Door,Rate,Rate plan", rows)
    assert (read.on_hand(), read.file.bookings.class_names) == (6, ("BAR", "unclassified"))


def test_two_likely_readings_name_the_flag_for_the_other(export):
    rows = [(x, n, booked, rate, rate * 1.2) for x, n, booked, rate, _ in stays()]
    header = "Arrival,Nights,Booked on,Net price,Selling price"
    assert "pass --column fare='Selling price'" in export(header, rows).warned
    assert not export(header, rows, columns={"fare": "Selling price"}).warned


@pytest.mark.parametrize(
    ("header", "cell"),
    [
        ("Cancellation reason", "Illness"),
        ("Status date", "soon"),
        ("Adults", "2 + baby"),
        ("Booked on", "by phone"),
        ("Arrival time", "late"),
        ("Departure time", "25:99"),
        ("Total", "n/a 5"),
        ("Printed", "2025-03-01"),
        ("Original rate", "x1"),
    ],
)
def test_an_unused_column_never_stops_a_run(export, header, cell):
    rows = [(*row, cell) for row in stays()]
    read = export(f"Arrival,Nights,Booked on,Rate,Rooms,{header}", rows)
    assert (read.on_hand(), read.revenue()) == truth()


def test_a_large_file_is_judged_by_rows_from_all_of_it(export):
    rows = [("A", x, x + DAY, x - (10 + n % 20) * DAY, "Live") for x in DAYS for n in range(90)]
    rows += [("B", *row[1:4], "Cancelled") for row in rows[::3]]
    header = "Hotel,Arrival,Qa,Booked on,Qb"
    assert export(header, rows).on_hand() == 90
    assert export(header, rows, where={"Booked on": "2025-02-20"}).columns["check_out_date"] == "Qa"


@every_way
def test_shares_of_the_rooms_are_no_counts(export, way):
    header = ",".join(["stay date", *(f"otb_{k}" for k in range(15))])
    rows = [(x, *(round(0.8 - 0.04 * k, 2) for k in range(15))) for x in DAYS]
    with pytest.raises(sj.InputError, match=r"only 0\.8, so they are shares of the rooms"):
        export(header, rows, way)
    percentages = [(x, *(80.5 - 4 * k for k in range(15))) for x in DAYS]
    assert "if they are percentages" in export(header, percentages, way).warned


@every_way
def test_a_row_of_values_is_not_taken_for_the_header(export, way):
    header = ",".join(["site,ds,fair,wd", *(f"otb_{k}" for k in range(15))])
    rows = [("north", x, "no", f"{x:%a}", *range(40, 10, -2)) for x in DAYS]
    with pytest.raises(sj.InputError, match=r"The header has .*'ds'"):
        export(header, rows, way, where={"site": "north"})
    read = export(header, rows, way, where={"site": "north"}, columns={"departure_date": "ds"})
    assert read.on_hand("2025-03-01") == 40


def test_far_more_rooms_than_the_capacity_get_a_warning(export):
    path = export("Arrival,Nights,Booked on,Rooms,Rate", [(*x[:3], 3, 90) for x in doors()]).path
    for run in (sj.check, sj.forecast):
        over, fitting = (run(path, capacity=n, as_of=TODAY).warnings for n in (6, 18))
        assert any("18 rooms for 6" in text and "--column seats=" in text for text in over)
        assert not any("far more than the capacity" in text for text in fitting)
