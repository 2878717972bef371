"""When each row's departure, booking and cancellation were: as moments, and in days before."""

import numpy as np

from smdp_jax.revenue.readers.histories.column_roles import is_lodging
from smdp_jax.revenue.readers.tables.date_columns import Moments, read_dates
from smdp_jax.revenue.readers.tables.date_text import DAY, time_of_day
from smdp_jax.revenue.readers.tables.glossary import words
from smdp_jax.revenue.readers.tables.table import Table

DAY_COLUMNS = ("booked_days_before", "cancelled_days_before")

_DATES = ("departure_date", "booking_date", "cancellation_date", "status_date", "check_out_date")
_DAYS_IN = {"hour": 1 / 24, "hours": 1 / 24, "week": 7, "weeks": 7}


def in_days(
    table: Table, numbers: dict[str, np.ndarray], notes: list[str]
) -> dict[str, np.ndarray]:
    """The columns of time before departure, as days that count down."""
    days = {field: numbers[field] for field in DAY_COLUMNS if field in numbers}
    booked = days.get("booked_days_before", np.zeros(1))
    counts_up = np.mean(booked > 0) < np.mean(booked < 0) / 4
    if counts_up:
        notes.append("Days count up to departure, so -30 is 30 days before it.")
    for field, column in days.items():
        header = table.columns[field].header
        unit = min(words(header.strip(")]")) & _DAYS_IN.keys(), default="")
        if unit:
            notes.append(f"Column {header!r} is in {unit.removesuffix('s')}s.")
        days[field] = (0 - column if counts_up else column) * _DAYS_IN.get(unit, 1)
    return days


def read_moments(
    table: Table, booked_days: np.ndarray | None, notes: list[str]
) -> dict[str, Moments]:
    """The table's dates, each with the time of day that stands beside it."""
    dates = read_dates(table, [field for field in _DATES if field in table], needed=_DATES[:2])
    for event in ("booking", "cancellation"):
        if f"{event}_clock" in table:
            dates[f"{event}_date"] = _with_clock(table, event, dates[f"{event}_date"])
    booking = dates.get("booking_date")
    # Beside bookings with no time of day, a departure's would only blur whole days.
    if "departure_clock" in table and booking and booking.has_clock:
        dates["departure_date"] = _with_clock(table, "departure", dates["departure_date"])
    if booking and booked_days is not None:
        day = np.floor(dates.pop("booking_date").local / DAY + booked_days)
        dates["departure_date"] = Moments(day * DAY, np.zeros(len(table)))
        notes.append("Each departure is the date of booking plus the days before.")
    if dates and "departure_date" not in dates:
        table.require("departure_date")
    return dates


def calendar_day(date: Moments | None, days: np.ndarray, departure: Moments | None) -> np.ndarray:
    """[N] the day of an event that is given as a date, or else in `days` before departure."""
    if departure is None:
        return np.full(len(days), np.nan)
    return date.day if date else np.floor(departure.local / DAY - days + 1e-9)


def days_before(
    dates: dict[str, Moments], booked_days: np.ndarray | None, notes: list[str]
) -> dict[str, np.ndarray]:
    """The columns of days before departure that the dates stand for."""
    departure, booking = dates["departure_date"], dates.get("booking_date")
    cancellation = dates.get("cancellation_date") or dates.get("status_date")
    events = [event for event in (booking, cancellation) if event]
    leaves = departure.instant
    on_the_day = any(np.any((e.instant > leaves) & (e.day <= departure.day)) for e in events)
    late = float(on_the_day and not departure.has_clock)
    if late and booking:
        notes.append("Departures have no time of day, so each is at the end of its day.")
    days = {}
    if booking:
        booked_days = days["booked_days_before"] = (leaves - booking.instant) / DAY + late
    if cancellation and booked_days is not None:
        before = (leaves - cancellation.instant) / DAY + late
        # Where only one of the two has a time of day, the same day is not "before the booking".
        coarse = not (booking and booking.has_clock and cancellation.has_clock)
        same_day = coarse & (before > booked_days) & (before < booked_days + 1)
        days["cancelled_days_before"] = np.where(same_day, booked_days, before)
    return days


def told_apart(table: Table, departure: Moments) -> Moments:
    """The moments that tell departures apart. Guests who come at any hour share a night."""
    if is_lodging(table):
        return Moments(departure.day * DAY, np.zeros(len(table)))
    return _with_clock(table, "departure", departure) if "departure_clock" in table else departure


def _with_clock(table: Table, event: str, date: Moments) -> Moments:
    _, texts, codes = table.columns[f"{event}_clock"]
    # Among times such as 715, a bare 45 is a quarter to one.
    if any(len(text.strip()) > 2 and text.strip().isdecimal() for text in texts):
        texts = [text.strip().zfill(4) if text.strip().isdecimal() else text for text in texts]
    seconds = np.array(list(map(time_of_day, texts)))[codes]
    table.refuse(f"{event}_clock", np.isinf(seconds), "is not a time: write one such as 14:05")
    return date._replace(local=np.where(np.isnan(seconds), date.local, date.day * DAY + seconds))
