"""Histories of single bookings: their dates, statuses, classes and faults."""

import datetime

import numpy as np
import openpyxl
import pytest

import smdp_jax as sj
from smdp_jax.revenue.readers.histories.history_file import ReadOptions, read_history
from smdp_jax.tables.table_format import TableFormat

HEADER = "flight,class,booked_days_before,cancelled_days_before,no_show,fare\n"
IN_DAYS = HEADER + "a,Y,30,,0,300\na,Q,12,3,0,100\nb,Q,40,,1,110\nb,Y,0,,0,320\n"
DEPARTURES = [datetime.datetime(2024, 3, 15)] * 2 + [datetime.datetime(2024, 4, 2)] * 2


def read(tmp_path, text, *dates, classes=None, strict=True, **form):
    path = tmp_path / "history.csv"
    path.write_text(text, encoding="utf-8")
    options = ReadOptions(
        **dict(zip(("start", "end"), dates, strict=False)), classes=classes, strict=strict
    )
    return read_history(path, TableFormat(**form), options)


def dated_rows(spell):
    yield ["Departure Date", "Class", "Booked on", "Cancellation date", "No-show", "Price"]
    for departure, line in zip(DEPARTURES, IN_DAYS.splitlines()[1:], strict=True):
        _, name, booked, cancelled, no_show, fare = line.split(",")
        days = ("0", booked, cancelled)
        leaves, *events = (d and spell(departure - datetime.timedelta(int(d))) for d in days)
        yield [leaves, name, *events, ["no", "Yes"][int(no_show)], fare]


def dated(spell=lambda date: f"{date:%Y-%m-%d}"):
    return "".join(";".join(row) + "\n" for row in dated_rows(spell))


def assert_is_the_sample(history):
    assert [history.class_names[k] for k in history.product] == ["Y", "Q", "Q", "Y"]
    assert history.first_resource.tolist() == [0, 0, 1, 1]
    assert history.booked_days.tolist() == [30, 12, 40, 0]
    np.testing.assert_array_equal(history.cancelled_days, [np.nan, 3, np.nan, np.nan])
    assert history.cancelled.tolist() == [False, True, False, False]
    assert history.no_show.tolist() == [False, False, True, False]
    assert history.fare.tolist() == [300, 100, 110, 320]


def test_days(tmp_path):
    assert_is_the_sample(read(tmp_path, IN_DAYS).flown.single_units())
    assert_is_the_sample(read(tmp_path, IN_DAYS.replace(",,", ",NULL,")).flown.single_units())


@pytest.mark.parametrize(
    "pattern",
    [
        *("%Y-%m-%d", "%Y/%m/%d", "%Y%m%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%d.%m.%y"),
        *("%m/%d/%y", "%d-%b-%y", "%d%b%Y", "%d %B %Y", "%b %d, %Y", "%A, %B %dth, %Y"),
        *("%Y年%m月%d日", "%Y-%m-%dT%H:%M:%S.000Z", "%Y-%m-%d %H:%M+02:00", "%m/%d/%Y 12:00 AM"),
    ],
)
def test_spellings_of_dates(tmp_path, pattern):
    history = read(tmp_path, dated(lambda date: date.strftime(pattern))).flown.single_units()
    assert_is_the_sample(history)
    assert history.dates.tolist() == [19797, 19815]


@pytest.mark.parametrize(
    ("origin", "per_day"), [((1899, 12, 30), 1), ((1970, 1, 1), 86_400), ((1970, 1, 1), 86_400_000)]
)
def test_serial_numbers_and_unix_time(tmp_path, origin, per_day):
    text = dated(lambda date: str((date - datetime.datetime(*origin)).days * per_day))
    assert_is_the_sample(read(tmp_path, text, "2024-03-15", "2024-04-02").flown.single_units())


def test_a_workbooks_own_dates(tmp_path):
    book = openpyxl.Workbook()
    for row in dated_rows(lambda date: date):
        book.active.append(row)
    book.save(tmp_path / "history.xlsx")
    assert_is_the_sample(
        read_history(tmp_path / "history.xlsx", TableFormat()).flown.single_units()
    )


def test_the_order_of_day_and_month_is_never_guessed(tmp_path):
    text = "departure,class,booking date,cancel date\n03/04/2024,Y,01/02/2024,\n"
    with pytest.raises(sj.InputError, match=r"line 2.*two ways: pass --date-order dmy or"):
        read(tmp_path, text)
    assert read(tmp_path, text, date_order="dmy").flown.single_units().booked_days == [62]
    assert read(tmp_path, text, date_order="mdy").flown.single_units().booked_days == [62]
    assert read(tmp_path, text, date_order="mdy").flown.single_units().dates == [19786]
    with pytest.raises(sj.InputError, match="two ways"):
        read(tmp_path, dated(lambda date: f"{date:%y-%m-%d}"))


def test_times_of_day_and_zones(tmp_path):
    header = "departure,class,booking date,cancel date\n"
    text = header + "2024-03-15T12:00+02:00,Y,2024-03-13T22:00Z,2024-03-14 11:00 PM -05:00\n"
    history = read(tmp_path, text).flown.single_units()
    assert (history.booked_days, history.cancelled_days) == ([1.5], [0.25])
    # The booking is on the day of a departure with no time, and is cancelled on that day too.
    file = read(tmp_path, header + "2024-03-15,Y,2024-03-15 18:00,2024-03-15\n")
    assert (file.flown.single_units().booked_days, file.flown.single_units().cancelled_days) == (
        [0.25],
        [0.25],
    )
    assert "end of its day" in file.notes[0]


def test_a_status_with_its_date(tmp_path):
    text = (
        "arrival_date,lead_time,market_segment,adr,reservation_status,reservation_status_date\n"
        "2024-03-15,30,Y,300,Check-Out,2024-03-19\n2024-03-15,12,Q,100,Canceled,2024-03-12\n"
        "2024-04-02,40,Q,110,No-Show,2024-04-02\n2024-04-02,0,Y,320,Check-Out,2024-04-03\n"
    )
    assert_is_the_sample(read(tmp_path, text).flown.single_units())
    columns = {"flight": "arrival_date", "cancelled_days_before": "reservation_status_date"}
    assert_is_the_sample(read(tmp_path, text, columns=columns).flown.single_units())
    text = text.replace("Canceled", "Dropped")
    with pytest.raises(sj.InputError, match=r"line 3.*'Dropped' is not a known status.*--status"):
        read(tmp_path, text)
    assert_is_the_sample(
        read(tmp_path, text, statuses={"dropped": "cancelled"}).flown.single_units()
    )


def test_a_column_called_cancelled_is_read_by_its_content(tmp_path):
    assert_is_the_sample(
        read(tmp_path, IN_DAYS.replace("ed_days_before,no", "ed,no")).flown.single_units()
    )
    assert_is_the_sample(
        read(tmp_path, dated().replace("Cancellation date", "Canceled")).flown.single_units()
    )
    flags = read(
        tmp_path, "flight,class,lead time,cancelled\na,Y,9,1\na,Y,8,0\n"
    ).flown.single_units()
    assert flags.cancelled.tolist() == [True, False]
    assert np.isnan(flags.cancelled_days).all()


def test_cancellations_are_not_missed_in_silence(tmp_path):
    with pytest.warns(sj.InputWarning, match="'when it was cancelled' does, pass --column cancel"):
        read(tmp_path, IN_DAYS.replace("cancelled_days_before", "when it was cancelled"))
    with pytest.warns(sj.InputWarning, match="no column gives cancellations"):
        read(tmp_path, IN_DAYS.replace("cancelled_days_before", "dropped"))


def test_one_flight_on_two_dates_is_two_departures(tmp_path):
    text = "flight no,flight date,class,days out,cancelled\n"
    text += "X1,2024-03-16,Y,5,\nX1,2024-03-15,Y,5,\nX2,2024-03-15,Y,5,\nX1,2024-03-16,Y,5,\n"
    file = read(tmp_path, text)
    assert (file.flown.single_units().first_resource.tolist(), file.flown.row.tolist()) == (
        [0, 1, 2, 2],
        [1, 2, 0, 3],
    )


def test_a_departure_that_is_no_date(tmp_path):
    assert_is_the_sample(
        read(tmp_path, IN_DAYS.replace("flight", "departure")).flown.single_units()
    )
    text = IN_DAYS.replace("\n", ",LIS\n").replace("LIS", "departure", 1)
    assert_is_the_sample(read(tmp_path, text).flown.single_units())
    text = IN_DAYS.replace("\na,", "\n2024-03-15,").replace("\nb,", "\n2024-03-15 extra,")
    assert_is_the_sample(read(tmp_path, text).flown.single_units())


@pytest.mark.parametrize("header", ["flight", "Flight ID", "Flight number"])
@pytest.mark.parametrize("columns", [False, True])
def test_a_flight_that_is_a_date(tmp_path, header, columns):
    text = IN_DAYS.replace("\na,", "\n2024-03-15,").replace("\nb,", "\n2024-04-02,")
    file = read(
        tmp_path, text.replace("flight", header), columns={"flight": header} if columns else {}
    )
    assert file.reading.columns["departure_date"] == header
    assert not file.table.warnings
    assert_is_the_sample(file.flown.single_units())


def test_spellings_of_one_class_are_merged_and_listed(tmp_path):
    text = IN_DAYS.replace("b,Y", "b,ｙ.")
    file = read(tmp_path, text)
    assert_is_the_sample(file.flown.single_units())
    assert file.notes == ["Class 'ｙ.' is another spelling of 'Y'."]
    assert_is_the_sample(read(tmp_path, text, classes="YQ").flown.single_units())
    both = read(tmp_path, IN_DAYS.replace("Q", "y"), classes="Yy")
    assert both.flown.single_units().product.tolist() == [0, 1, 1, 0]


def test_date_ranges_include_both_ends(tmp_path):
    assert read(tmp_path, dated(), None, "2024-03").flown.row.tolist() == [0, 1]
    assert read(tmp_path, dated(), "2024-03-16", datetime.date(2024, 4, 2)).flown.row.tolist() == [
        2,
        3,
    ]
    for text, dates, message in [
        (dated(), ("2024-05", None), "from 2024-03-15 to 2024-04-02"),
        (dated(), ("1/2/2024", None), "write a date as"),
        (IN_DAYS, ("2024-05", None), "no departure dates"),
    ]:
        with pytest.raises(sj.InputError, match=message):
            read(tmp_path, text, *dates)


@pytest.mark.parametrize(
    ("row", "reason"),
    [
        ("b,Z,5,,0,100", "an unknown class"),
        ("b,,5,,0,100", "no class"),
        (",Y,5,,0,100", "no flight"),
        ("b,Y,5,6,0,100", "a cancellation before its booking"),
        ("b,Y,5,-1,0,100", "a cancellation after departure"),
        ("b,Y,-5,,0,100", "a booking after departure"),
        ("b,Y,NaN,,0,100", "no time of booking"),
    ],
)
def test_a_faulty_row_is_an_error_or_is_listed(tmp_path, row, reason):
    with pytest.raises(sj.InputError, match=f"history.csv, line 6 .* has {reason}"):
        read(tmp_path, IN_DAYS + row, classes="YQ")
    file = read(tmp_path, IN_DAYS + row, classes="YQ", strict=False)
    assert_is_the_sample(file.flown.single_units())
    (entry,) = file.set_aside
    assert entry.reason.startswith(reason)
    assert entry.lines.tolist() == [6]
    with pytest.raises(sj.InputError, match="most rows are faulty"):
        read(tmp_path, IN_DAYS + f"{row}\n" * 5, classes="YQ", strict=False)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("2024-03-03", "2024-02-30", "line 3, column 'Booked on'.*not a date"),
        ("2024-03-03", "2024-03-03 25:00", "line 3.*not a date"),
        ("Yes", "maybe", "line 4.*neither yes nor no"),
        ("Departure Date", "Day", "--column flight=HEADER"),
    ],
)
def test_unreadable_cells_say_where_they_are(tmp_path, old, new, message):
    with pytest.raises(sj.InputError, match=message):
        read(tmp_path, dated().replace(old, new))
