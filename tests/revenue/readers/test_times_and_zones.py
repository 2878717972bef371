"""Which day an event belongs to: time zones, a hotel's night audit, and how files store times."""

import datetime
import io
import subprocess
import sys
import zoneinfo

import holidays
import numpy as np
import openpyxl
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from openpyxl.utils.datetime import CALENDAR_MAC_1904
from pyarrow import parquet

import smdp_jax as sj
from smdp_jax.revenue.readers.histories.calendar_file import _find_days_off
from smdp_jax.revenue.readers.tables.relative_dates import RunDates
from smdp_jax.revenue.readers.tables.time_zones import find_utc_offsets

pytestmark = pytest.mark.filterwarnings("ignore::smdp_jax.InputWarning")
DAY, HOUR = datetime.timedelta(1), datetime.timedelta(hours=1)
DAYS = [datetime.datetime(2025, 1, 1) + n * DAY for n in range(100)]  # with a change of the clocks
TODAY = datetime.datetime(2025, 3, 1)


def in_utc(local, zone):
    return local.replace(tzinfo=zoneinfo.ZoneInfo(zone)).astimezone(datetime.UTC)


def saturdays(write):
    """Stays of one night, whose times `write` spells. Saturdays sell 12, and other nights 3."""
    return [
        (write(x), write(x + DAY), write(x - (40 + n) * DAY + 11 * HOUR), 100)
        for x in DAYS
        for n in range(12 if x.weekday() == 5 else 3)
    ]


@pytest.mark.parametrize("is_told", [False, True])
@pytest.mark.parametrize("zone", ["Europe/Berlin", "Europe/London", "Asia/Tokyo", "America/Lima"])
def test_stays_that_start_at_local_midnight_in_utc(export, zone, is_told):
    rows = saturdays(lambda x: f"{in_utc(x, zone):%FT%TZ}")
    read = export("Check-in,Check-out,Created,Rate", rows, time_zone=zone if is_told else None)
    dates = ("2025-03-07", "2025-03-08", "2025-04-04", "2025-04-05")
    assert list(map(read.on_hand, dates)) == [3, 12, 3, 12]
    assert ("--time-zone" in read.warned) != is_told


@pytest.mark.parametrize(
    ("header", "write"),
    [
        ("CheckInUtc,CheckOutUtc,CreatedUtc", lambda x: x.replace(tzinfo=None)),
        ("Check-in (UTC),Check-out (UTC),Created (UTC)", lambda x: x.replace(tzinfo=None)),
        ("Check-in,Check-out,Created", lambda x: int(x.timestamp())),
        ("Check-in,Check-out,Created", lambda x: x.astimezone(datetime.timezone(-5 * HOUR))),
    ],
)
def test_other_ways_to_write_an_instant(export, header, write):
    rows = saturdays(lambda x: write(in_utc(x, "Asia/Tokyo")))
    assert export(f"{header},Rate", rows, time_zone="asia/tokyo").on_hand() == 12


@pytest.mark.parametrize("form", ["%F", "%FT00:00:00Z", "%F 15:00"])
def test_dates_and_local_times_are_not_moved(export, form):
    rows = saturdays(lambda x: x.strftime(form))
    for zone in (None, "America/Los_Angeles", "Pacific/Auckland"):
        read = export("Check-in,Check-out,Created,Rate", rows, time_zone=zone)
        assert (read.on_hand(), read.warned) == (12, "")


def test_an_evening_flight_in_parquet_without_arrows_metadata(export, tmp_path):
    leaves = [x + 18 * HOUR for x in DAYS for _ in range(12 if x.weekday() == 5 else 3)]
    instants = [in_utc(x, "America/Los_Angeles") for x in leaves]
    table = pa.table({"departure": instants, "booked_at": [x - 50 * DAY for x in instants]})
    parquet.write_table(table, tmp_path / "trips", store_schema=False)
    assert "--time-zone" in export.read(tmp_path / "trips").warned
    read = export.read(tmp_path / "trips", time_zone="America/Los_Angeles")
    assert (read.on_hand(), read.file.routes.names.tolist(), read.warned) == (12, ["18:00"], "")


@pytest.mark.parametrize("name", ["Europe/Berlin", "Australia/Lord_Howe", "Asia/Kathmandu"])
def test_offsets_are_those_of_the_standard_library(name):
    zone, instants = zoneinfo.ZoneInfo(name), np.arange(1.70e9, 1.74e9, 5_003.0)
    expected = [datetime.datetime.fromtimestamp(x, zone).utcoffset().seconds for x in instants]
    assert find_utc_offsets(instants, zone).tolist() == expected


def test_an_unknown_zone_is_refused_with_the_nearest():
    with pytest.raises(sj.InputError, match=r"--time-zone Los Angeles: .*America/Los_Angeles"):
        sj.check("any.csv", time_zone="Los Angeles")


@pytest.mark.parametrize("way", ["csv", "german", "xlsx", "parquet"])
def test_a_hotels_day_runs_past_midnight(export, way):
    rows = [(x, 2, x - (11 + n) * DAY + 15 * HOUR, None) for x in DAYS[:70] for n in range(6)]
    rows += [(x, 2, x + DAY + (n + 0.25) * HOUR, None) for x in DAYS[:59] for n in range(4)]
    rows += [(x, 2, x - 5 * DAY, x + DAY + 3 * HOUR) for x in DAYS[:59]]
    read = export("Arrival,Nights,Created,Cancelled on", rows, way)
    assert (read.on_hand("2025-02-20"), read.file.set_aside) == (20, [])
    assert read.file.bookings.cancelled.sum() == 59
    forecast = sj.forecast(read.path, "2025-03-01", through="2025-03-09")
    assert forecast.final[-1] == pytest.approx(20, abs=0.5)


@pytest.mark.parametrize(
    ("header", "late", "too_late"),
    [
        ("Created", "2025-02-21", "2025-02-22"),
        ("Created", "2025-02-21 05:30", "2025-02-21 16:00"),
        ("Lead time", -1, -2),
    ],
)
def test_only_the_morning_after_belongs_to_a_hotels_day(export, header, late, too_late):
    usual = 9 if header == "Lead time" else "2025-02-11"
    rows = [("2025-02-20", when) for when in (usual, usual, usual, late, too_late)]
    assert export(f"Arrival,{header}", rows).on_hand("2025-02-20") == 4
    assert export(f"Flight date,{header}", rows).on_hand("2025-02-20") == 3


def test_a_guest_may_book_after_the_hour_of_check_in(export):
    rows = [("2025-02-20 15:00", f"2025-02-20 {hour}:00") for hour in (10, 19, 23)]
    assert export("Arrival,Created", rows).on_hand("2025-02-20") == 3


def test_odd_types_in_parquet(export, tmp_path):
    stamps = np.array(["2025-03-08", "2025-03-08"], "M8[ns]")
    columns = {
        "arrival": pa.array(stamps),
        "booked on": pa.array(stamps - np.timedelta64(30 * 86_400 * 10**9 + 1, "ns")),
        "year 30000": pa.array([10**7] * 2, pa.date32()),
        "far": pa.array([2**62] * 2, pa.timestamp("ms")),
        "ticks": pa.array([1, 2], pa.time64("ns")),
        "waits": pa.array([1, 2], pa.duration("ns")),
        "nested": pa.array([[{"at": 1}], None], pa.list_(pa.struct({"at": pa.timestamp("ns")}))),
        "bytes": [b"\xff", b"\0"],
    }
    table = pa.table(columns).append_column("bytes", pa.array([1, 2]))
    parquet.write_table(table, tmp_path / "odd")
    period = pd.DataFrame({"arrival": pd.PeriodIndex(stamps, freq="D"), "lead time": 30})
    period.to_parquet(tmp_path / "period")
    never = [datetime.datetime(9999, 12, 31), datetime.datetime(2025, 2, 20)]
    table = pa.table({"arrival": stamps, "lead time": [30, 30], "cancelled on": never})
    parquet.write_table(table, tmp_path / "int96", use_deprecated_int96_timestamps=True)

    assert [export.read(tmp_path / x).on_hand() for x in ("odd", "period", "int96")] == [2, 2, 1]
    assert export.read(period).on_hand() == 2
    far = pl.DataFrame({"arrival": ["2025-03-08"], "lead time": 30, "far": 10**7})
    assert export.read(far.with_columns(pl.col("far").cast(pl.Date))).on_hand() == 1
    without_pandas = (
        "import sys; sys.modules['pandas'] = None\n"
        "from smdp_jax.tables.sheets import open_sheets\n"
        "for name in sys.argv[1:]: print(list(open_sheets(name, 10**6, None, None)[0].rows())[1])"
    )
    command = [sys.executable, "-c", without_pandas, tmp_path / "odd", tmp_path / "period"]
    assert subprocess.check_output(command, text=True).count("['2025-03-08'") == 2


@pytest.mark.parametrize("way", ["frame", "csv", "xlsx", "fraction"])
def test_lengths_of_time_as_times_of_day_and_lead_times(export, way):
    header = "flight date,departure time,lead time (hours)"
    rows = [("2025-03-08", hours * HOUR, 15.2 * DAY) for hours in (6, 12)]
    frame = pd.DataFrame(rows, columns=header.split(","))
    if way == "frame":
        read = export.read(frame)
    elif way == "csv":
        read = export(header, [x.split(",") for x in frame.to_csv(index=False).splitlines()[1:]])
    else:
        fractions = [(date, time / DAY, lead / HOUR) for date, time, lead in rows]
        read = export(header, rows if way == "xlsx" else fractions, "xlsx")
    assert read.file.routes.names.tolist() == ["06:00", "12:00"]
    assert read.file.bookings.booked_days == pytest.approx([15.2, 15.2])


def test_a_1904_workbook_whose_dates_have_no_format(export, tmp_path):
    book = openpyxl.Workbook()
    book.epoch = CALENDAR_MAC_1904
    book.active.append(["arrival", "booked on"])
    book.active.append([(datetime.datetime(2025, 3, 8) - book.epoch).days, TODAY - 3 * DAY])
    book.save(tmp_path / "mac.xlsx")
    read = export.read(tmp_path / "mac.xlsx")
    assert (read.on_hand(), read.file.bookings.lead.tolist()) == (1, [10])


@pytest.mark.parametrize(
    ("country", "library", "name"),
    [
        ("AE", {}, "Eid al-Adha"),
        ("BR", {"categories": "optional"}, "Carnival"),
        ("GB", {"subdiv": "ENG"}, "Late Summer"),
    ],
)
def test_holidays_that_are_estimated_optional_or_regional_are_learned(country, library, name):
    days = holidays.country_holidays(country, years=range(2023, 2028), language="en_US", **library)
    busy = sorted(days.get_named(name))
    dates = pd.date_range("2023-06-01", "2026-12-24").date
    rooms = np.where(np.isin(dates, busy), 40, 10)
    history = pd.DataFrame({"arrival": np.repeat(dates, rooms), "lead time": 2, "cancelled": 0})
    forecast = sj.forecast(history, "2026-12-24", through="2027-09-30", holidays=[country])
    first = next(day for day in busy if day.year == 2027)
    assert forecast.final[forecast.dates == np.datetime64(first)] == pytest.approx(40, rel=0.15)


def test_relative_dates():
    today = (datetime.date.today() - datetime.date(1970, 1, 1)).days
    assert [RunDates(x, None).as_of - today for x in ("today", " Yesterday", "-7", 0)] == [
        0,
        -1,
        -7,
        0,
    ]
    dates = RunDates("1970-04-11", None)
    assert [dates.last("--to", x) for x in ("+120", -30, "today", None)] == [220, 70, today, None]
    # These zones are 25 hours apart, so they never share a date.
    east, west = (RunDates("today", x).as_of for x in ("Pacific/Kiritimati", "Pacific/Pago_Pago"))
    assert east > west
    with pytest.raises(sj.InputError, match=r"--through 120: .*days with a sign"):
        dates.last("--through", "120")


def test_every_workflow_takes_relative_dates():
    today = datetime.date.today()
    rows = [f"{today + n * DAY},{lead},90,0" for n in range(-40, 9) for lead in (2, 9, 20)]
    history = pd.read_csv(io.StringIO("\n".join(["flight date,days out,fare,cancelled", *rows])))
    forecast = sj.forecast(history, "yesterday", through="+5")
    assert (forecast.as_of, forecast.dates[-1]) == (today - DAY, today + 4 * DAY)
    assert sj.fit_scenario(history, 3, as_of="yesterday", start="-9", end=-3).flights == 7
    assert sj.accuracy(history, "-10", as_of="yesterday").as_of.min() == today - 11 * DAY
    assert sj.backtest(history, 3, 500, start="-1", as_of="yesterday").requests == 6


def test_a_weekly_day_off_is_no_holiday(monkeypatch):
    def with_sundays(country, subdiv=None, years=None, **options):
        return holidays.Sweden(include_sundays=True, subdiv=subdiv, years=years, **options)

    monkeypatch.setattr(holidays, "country_holidays", with_sundays)
    dates = {date for _, date in _find_days_off("SE", None, range(2026, 2027))}
    assert datetime.date(2026, 4, 5) in dates  # Easter Sunday
    assert datetime.date(2026, 4, 12) not in dates
