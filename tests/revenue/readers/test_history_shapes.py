"""Invented exports in the styles of real systems. Cells are split at semicolons, rows at |."""

import warnings

import numpy as np
import pytest

import smdp_jax as sj
from smdp_jax.revenue.readers.histories.history_file import ReadOptions, read_history
from smdp_jax.tables.table_format import TableFormat

pytestmark = pytest.mark.filterwarnings("ignore::smdp_jax.InputWarning")
MARCH_13 = 20160


@pytest.fixture
def read(tmp_path):
    def call(text, as_of=None, attributes=(), **form):
        path = tmp_path / "export.csv"
        path.write_text(text.replace("|", "\n"), encoding="utf-8")
        options = ReadOptions(as_of=as_of, attributes=attributes)
        return read_history(path, TableFormat(**form), options)

    return call


def warned(file):
    return " ".join(file.table.warnings)


# Each holds, for 13 March 2025: two seats kept from 40 days out at 90, and one at 70 that was
# booked 30 days out and cancelled.
@pytest.mark.parametrize(
    "text",
    [
        "PNR;PNR_CREATE_DT;FLT_NBR;DEP_DT;DEP_TM;ARR_DT;BKG_CLS;PAX_CNT;SEG_STATUS;FARE_AMT"
        "|A;01FEB25;1;13MAR25;0715;13MAR25;Y;2;HK;90|B;11FEB25;1;13MAR25;0715;14MAR25;Y;1;XX;70",
        "ARRIVAL;DEPARTURE;ADULTS;NO_OF_ROOMS;RESV_STATUS;INSERT_DATE;EFFECTIVE_RATE_AMOUNT"
        "|13-MAR-25;14-MAR-25;4;2;CHECKED OUT;01-FEB-25;90"
        "|13-MAR-25;15-MAR-25;2;1;CXL;11-FEB-25;70",
        "Check-in;Check-out;Booked on;Status;Rooms;People;Total price"
        "|2025-03-13;2025-03-16;2025-02-01;ok;2;3;540|2025-03-13;2025-03-14;2025-02-11;"
        "cancelled_by_guest;1;2;70",
        "Anreise;Abreise;Buchungsdatum;Anzahl Zimmer;Personen;Preis pro Nacht;Storniert am"
        "|13.03.2025;15.03.2025;01.02.2025;2;4;90,00 €;|13.03.2025;14.03.2025;11.02.2025;1;2;70 €;"
        "20.02.2025",
        "N° de vol;Date de départ;Réservé le;Nombre de passagers;Prix du billet;Statut"
        "|1;13 mars 2025;1er février 2025;2;90;Confirmée|1;13 mars 2025;mar. 11 févr. 2025;1;70;"
        "Annulée",
        "Volo;Data di partenza;Data prenotazione;Passeggeri;Prezzo;Stato"
        "|1;13/03/2025;01/02/2025;2;90;Confermata|1;13/03/2025;11/02/2025;1;70;Cancellata",
        "Data do voo;Data da reserva;Nº de passageiros;Preço;Situação"
        "|13/03/2025;01/02/2025;2;R$ 90;Voado|13/03/2025;11/02/2025;1;R$ 70;Cancelada",
        "Año;Mes;Día;Días de antelación;Plazas;Importe;Cancelada"
        "|2025;marzo;13;40;2;180;No|2025;marzo;13;30;1;70;Sí",
        "dep_year;dep_month;dep_day;book_year;book_month;book_day;adults;children;fare;cancelled"
        "|2025;3;13;2025;2;1;1;1;90;0|2025;3;13;2025;2;11;1;0;70;1",
        "booking date;lead time;seats;fare;status|2025-02-01;40;2;90;|2025-02-11;30;;70;void",
        "pnr;flight date;days out;party size;price;status|A;2025-03-13;-40;2;90;OK"
        "|A;2025-03-13;-40;2;90;OK|B;2025-03-13;-30;1;70;CXL|C;2025-03-13;-9;1;70;Waitlisted",
        "Arrival date;Departure date;Stay date;Nights;Lead time (hours);Rooms;Rate;Status"
        "|2025-03-12;2025-03-15;2025-03-13;3;960;2;90;|2025-03-13;2025-03-14;2025-03-13;1;720;1;70;CXL",
        "arrival;lead time;pax;rate;status|2025-03-13 15:00;40;2;90;|2025-03-13 19:30;40;3;90;"
        "|2025-03-13 14:00;30;2;70;Canceled||Total bookings;3|Segment;Count|Web;3",
    ],
)
def test_styles_of_export(read, text):
    history = read(text).flown.single_units()
    assert history.dates.tolist() == [MARCH_13]
    assert history.booked_days.tolist() == [40, 40, 30]
    assert history.fare.tolist() == [90, 90, 70]
    assert history.cancelled.tolist() == [False, False, True]


@pytest.mark.parametrize(
    "text",
    [
        "date;time;days out|2025-03-13;7:15 AM;3|2025-03-13;7:45 PM;3|2025-03-13;7:15 AM;1",
        "flight date;std;days out|2025-03-13;715;3|2025-03-13;1945;3|2025-03-13;715;1",
        "year;month;day;hour;minute;days out|2025;3;13;7;15;3|2025;3;13;19;45;3|2025;3;13;7;15;1",
    ],
)
def test_a_time_beside_its_date_tells_departures_apart(read, text):
    history = read(text).flown.single_units()
    assert (tuple(history.resources.names), history.booked_days.tolist()) == (
        ("07:15", "19:45"),
        [3, 1, 3],
    )


def test_times_beside_both_dates(read):
    header = "Date of Journey;Departure Time;Date of Purchase;Time of Purchase"
    assert read(f"{header}|2025-03-13;07:15;2025-03-11;19:15").flown.single_units().booked_days == [
        1.5
    ]
    text = "Date;Time;Booking Date;Booking Time|2025-03-13;07:15;2025-03-11;19:15"
    assert read(text).flown.single_units().booked_days == [1.5]
    text = "flight date;booked on;time|2025-03-13;2025-03-11;06:00|2025-03-13;2025-03-11;18:00"
    history = read(text).flown.single_units()
    assert (history.resources.count, history.booked_days.tolist()) == (1, [1.75, 1.25])


@pytest.mark.parametrize(
    ("rows", "cancelled", "no_show"),
    [
        ("1;1|1;0|0;0", [0, 1, 0], [1, 0, 0]),  # a no-show's booking is cancelled too
        ("1;1|0;1|0;0", [1, 0, 0], [0, 1, 0]),  # all who did not fly are no-shows
    ],
)
def test_flags_that_overlap(read, rows, cancelled, no_show):
    history = read(
        "flight;days out;cancelled;no show|a;9;" + rows.replace("|", "|a;9;")
    ).flown.single_units()
    assert (history.cancelled.tolist(), history.no_show.tolist()) == (cancelled, no_show)


# Each has 4, 12, 10 and 18 bookings on hand at 30, 14, 7 and 0 days before 13 March 2025.
@pytest.mark.parametrize(
    ("text", "columns"),
    [
        ("date;D-30;D-14;D-7;D-0;Total|2025-03-13;4;12;10;18;18", {"on_hand": "D-30"}),
        ("date;0;7;14;30|2025-03-13;18;10;12;4", {"on_hand": "0"}),
        ("date;otb_30;otb_14;otb_7;otb_0;rev_30;rev_0|2025-03-13;4;12;10;18;400;1800", {}),
        ("date;30 days;14 days;7 days;Final|2025-03-13;4;8;-2;8", {}),
        ("stay date;2025-02-11;2025-02-27;2025-03-06;2025-03-13|2025-03-13;4;8;-2;8", {}),
        ("date;Dmin030;Dmin014;Dmin007;Dplus000;Dplus001|13032025;4;8;-2;8;5", {}),
        (";-1;0;7;14;30|2025-03-13;5;8;-2;8;4", {}),
        ("Row Labels;30;14;7;0|2025-03-13;4;8;-2;8", {}),
        ("date;dtd;seats|2025-03-13;30;4|2025-03-13;14;8|2025-03-13;7;-2|2025-03-13;0;8", {}),
        ("date;dtd;cum bkgs|2025-03-13;0;18|2025-03-13;7;10|2025-03-13;14;12|2025-03-13;30;4", {}),
        (
            "Stay Date;Snapshot Date;Rooms OTB|2025-03-13;2025-02-11;4|2025-03-13;2025-02-27;12"
            "|2025-03-13;2025-03-06;10|2025-03-13;2025-03-13;18|2025-03-13;2025-03-15;17",
            {},
        ),
        (
            "date;days out;new bookings;cancellations"
            "|2025-03-13;30;4;0|2025-03-13;14;9;1|2025-03-13;7;1;3|2025-03-13;0;8;0",
            {},
        ),
    ],
)
def test_shapes_of_snapshots(read, text, columns):
    file = read(text, columns=columns)
    assert file.snapshots.days.tolist() == [30, 14, 7, 0]
    assert file.snapshots.on_hand.tolist() == [4, 12, 10, 18]
    assert file.flown.single_units().dates.tolist() == [MARCH_13]
    assert np.isnan(file.flown.single_units().fare).all()
    # The two that were cancelled are the last two made before the fall.
    assert [np.sum(file.flown.single_units().booked_days >= days) for days in (30, 14, 7, 0)] == [
        4,
        10,
        10,
        18,
    ]


@pytest.mark.parametrize("mean", [0.5, 5, 50])
@pytest.mark.parametrize("header", ["bookings", "seats"])
def test_counts_show_by_themselves_whether_they_are_cumulative(read, header, mean):
    new = np.random.default_rng(0).poisson(mean, (5, 30))
    for counts in (new, new.cumsum(axis=1)):
        rows = [f"f{flight};{29 - day};{count}" for (flight, day), count in np.ndenumerate(counts)]
        history = read("|".join([f"flight;days out;{header}", *rows])).flown.single_units()
        assert history.sum_by_resource().tolist() == new.sum(axis=1).tolist()


def test_snapshots_with_a_column_for_each_departure_or_class(read):
    turned = read("days before;2025-03-13;2025-03-14|30;3;0|7;10;0|0;20;0").flown.single_units()
    assert turned.sum_by_resource().tolist() == [20, 0]
    by_class = read("date;days out;Y;Q|2025-03-13;30;1;5|2025-03-13;0;8;25").flown.single_units()
    assert (by_class.class_names, np.bincount(by_class.product).tolist()) == (("Q", "Y"), [25, 8])


def test_revenue_on_the_books_gives_the_mean_fare(read):
    text = "date;days out;rooms otb;revenue otb|2025-03-13;9;1;50|2025-03-13;0;4;400"
    assert read(text).flown.single_units().fare.tolist() == [100] * 4


def test_a_count_beside_single_bookings_is_no_snapshot(read):
    text = "flight;days out;cancel days;on hand|a;9;;0|a;8;2;1|a;3;;2"
    assert read(text).flown.single_units().cancelled.tolist() == [False, True, False]
    running = "|".join(["flight;days out;seats sold", *(f"a;{9 - n // 2};{n}" for n in range(20))])
    assert read(running).snapshots is None


@pytest.mark.parametrize("key", ["session id", "remark"])
def test_offers_keep_their_sets(read, key):
    rows = ["1;Q;50;yes", "1;Y;150;no", "2;Q;50;no", "2;Y;150;no", "3;Y;150;yes"]
    file = read("|a;5;".join([f"flight;days out;{key};class;price;chosen", *rows]))
    offered, bought = file.offers.sets(2)
    assert offered.tolist() == [[1, 1], [1, 1], [0, 1]]
    assert bought.tolist() == [[1, 0], [0, 0], [0, 1]]
    assert file.flown.single_units().fare.tolist() == [50, 150]


def export(night):
    """What a system would have exported on one night, of the same 600 bookings."""
    rng = np.random.default_rng(1)
    arrival, lead = rng.integers(0, 40, 600), rng.integers(0, 30, 600)
    statuses = rng.choice(["Check-Out", "Canceled", "No-Show"], 600, p=[0.6, 0.3, 0.1])
    ends = np.where(statuses == "Canceled", arrival - (lead * rng.random(600)).astype(int), arrival)
    rows = ["arrival;lead time;segment;deposit;rooms;status;status date"]
    for n in np.flatnonzero(arrival - lead <= night):
        known = (statuses[n], ends[n]) if ends[n] <= night else ("Confirmed", arrival[n] - lead[n])
        day, changed = np.datetime64("2025-03-13") + np.array([arrival[n], known[1]])
        segment = "Late" if arrival[n] - lead[n] > 25 else "AB"[n % 2]
        rows.append(f"{day};{lead[n]};{segment};{n % 3};{1 + n % 2};{known[0]};{changed}")
    return "|".join(rows)


def test_as_of_gives_what_an_export_made_that_night_gives(read):
    whole, nightly = (read(export(night), "2025-04-02", ["deposit"]) for night in (99, 20))
    np.testing.assert_equal(whole.bookings, nightly.bookings)
    assert whole.flown.dates.max() == MARCH_13 + 20 < whole.bookings.dates.max()
    assert 0 < whole.flown.no_show.sum() == whole.bookings.no_show.sum()
    assert whole.bookings.class_names == ("A", "B")
    assert len(np.unique(whole.bookings.attributes)) == 3
    assert "pass --as-of 2025-04-02" in warned(read(export(20)))
    assert not warned(read(export(99)))
    with pytest.raises(sj.InputError, match="records nothing by --as-of 2024-01-01"):
        read(export(99), "2024-01-01")


def test_snapshots_still_on_sale(read):
    text = "date;D-14;D-7;D-0|2025-03-13;5;10;20|2025-03-20;6;12;{}"
    for last in ("", "0", "30"):
        file = read(text.format(last), "2025-03-13")
        assert (file.flown.resources.count, file.bookings.sum_by_resource().tolist()) == (
            1,
            [20, 12],
        )
    assert "still on sale" in warned(read(text.format("")))
    assert "1 of 2 departures have no count at 0" in warned(
        read(text.format(30).replace(";20|", ";|"))
    )


def test_where(read):
    text = "Hotel Name;arrival;days out;floor|A;03/13/2025;1;1.0|b;03/13/2025;2;2|C;03/14/2025;3;1"
    for where, days in [
        ({"hotel name": ["a", "B"]}, [2, 1]),
        ({"floor": 1, "arrival": "2025-03-14"}, [3]),
        ({"booked_days_before": "2"}, [2]),
    ]:
        assert read(text, where=where).flown.single_units().booked_days.tolist() == days
    with pytest.raises(
        sj.InputError, match=r"no row has 'D' in column 'Hotel Name'.*'A', 'b', 'C'"
    ):
        read(text, where={"Hotel Name": "D"})
    with pytest.raises(sj.InputError, match="no column is called 'wing'"):
        read(text, where={"wing": "D"})


@pytest.mark.parametrize(
    ("header", "first", "second", "warning"),
    [
        ("ORIG", "LIS", "OPO", "'ORIG' splits the file into 2 routes"),
        ("Cabina", "J", "Y", "2 cabins"),
        ("pax", "two", "four", "'pax' is not used, as 'two', 'four' cannot be read"),
        ("currency", "EUR", "USD", "several currencies"),
        ("result", "On time", "Cancelled", "--column status='result'"),
        ("seats in group", "1", "4", "--column seats='seats in group'"),
    ],
)
def test_an_ignored_column_that_matters_gets_a_warning(read, header, first, second, warning):
    assert warning in warned(read(f"flight;days out;{header}|a;9;{first}|a;5;{second}"))
    assert warning not in warned(read(f"flight;days out;{header}|a;9;{first}|a;5;{first}"))


def test_rows_on_a_schedule_are_not_taken_for_bookings_in_silence(read):
    rows = [f"{flight};{days};{50 - days}" for flight in "ab" for days in (30, 10, 0)]
    assert "--column on_hand=HEADER" in warned(read("|".join(["flight;days out;load", *rows])))


def test_a_price_that_grows_with_its_party_is_a_total(read):
    rows = [f"a;{n};{1 + n % 3};{100 * (1 + n % 3)}" for n in range(40)]
    text = "|".join(["flight;days out;pax;price", *rows])
    assert set(read(text).flown.single_units().fare) == {100}
    assert "if it is, pass --column fare='price'" in " ".join(read(text).notes)
    assert set(read(text, columns={"fare": "price"}).flown.single_units().fare) == {100, 200, 300}
    assert set(read(text, columns={"total_fare": "price"}).flown.single_units().fare) == {100}


def test_a_rare_date_that_does_not_exist_is_set_aside(read):
    file = read("arrival;days out" + "|2/28/2018;5" * 1000 + "|2018-2-29;5")
    assert [entry.lines.tolist() for entry in file.set_aside] == [[1002]]


def test_replay_writes_the_seats_sold_to_each_party(tmp_path):
    (tmp_path / "in.csv").write_text("flight,days out,pax,cancelled\na,9,2,0\na,5,4,0\na,1,1,0\n")
    classes = [{"name": "Y", "fare": 100, "demand": 1}]
    flight = {"capacity": 3, "horizon_days": 20, "overbooking": False, "classes": classes}
    policy = sj.plan(sj.load_scenario(flight), "accept-all")
    with warnings.catch_warnings(action="error", category=sj.InputWarning):
        result = sj.replay(policy, tmp_path / "in.csv", decisions=tmp_path / "out.csv")
    assert (result.accepted.tolist(), result.requests) == ([2, 0, 1], 7)
    assert (tmp_path / "out.csv").read_text().splitlines()[1] == "a,9,2,0,2"


@pytest.mark.parametrize(
    ("header", "departure", "seat", "fare_class"),
    [
        ("flight date;seats", "departure", "seat", "class"),
        ("arrival;rooms", "night", "room", "rate plan"),
    ],
)
def test_messages_use_a_hotels_words_or_an_airlines(read, header, departure, seat, fare_class):
    rows = [f"2025-03-{day};1;{days};0" for day in (11, 12, 13) for days in range(20)]
    rows += ["2025-03-13;;5;0", "2025-03-13;1;-2;0", "2025-06-01;1;200;0"]
    file = read("|".join([f"{header};days out;cancelled", *rows]))
    assert f"the {departure} of 2025-06-01 looks still on sale" in warned(file)
    assert file.set_aside[0].reason.startswith("a booking after departure")  # programs match it
    assert file.notes == [
        f"Rows with no number of {seat}s (1) take one.",
        f"No column gives a {fare_class}, so all bookings count as one {fare_class}.",
    ]


@pytest.mark.parametrize(
    ("header", "full", "partly_empty", "empty", "nights"),
    [
        ("nights", "2", "3", "", 2 * 8 + 3 + 1),
        ("nights,check-out", "2,2025-03-10", "3,", ",", 2 * 8 + 3 + 1),
        ("week nights,weekend nights", "1,1", "3,", ",", 2 * 8 + 3 + 1),
        ("week nights,weekend nights", "1,1", ",2", ",", 2 * 8 + 2 + 1),
    ],
)
def test_only_a_stay_with_no_length_at_all_takes_one_night(
    export, header, full, partly_empty, empty, nights
):
    lengths = [*[full] * 8, partly_empty, empty]
    rows = [
        f"2025-03-08,2025-02-{10 + row},{cells}".split(",") for row, cells in enumerate(lengths)
    ]
    hotel = export(f"arrival,booked on,{header}", rows)
    assert sum(hotel.on_hand(f"2025-03-{day:02}") for day in range(8, 13)) == nights
    assert "Rows with no length of stay (1) take one night." in hotel.notes
