"""When each row's departure, booking and cancellation were: as timestamps, and in days before.

An export gives either form, or some of each. Planning needs both: days before departure for the
shape of demand, and calendar days for what was known by `--as-of`.
"""

import numpy as np

from smdp_jax.base.host_types import FloatArray
from smdp_jax.revenue.readers.histories.column_roles import words_for
from smdp_jax.revenue.readers.histories.history_columns import DATE_FIELDS, DAYS_BEFORE_FIELDS
from smdp_jax.revenue.readers.histories.local_days import find_local_dates
from smdp_jax.revenue.readers.tables.date_columns import Timestamps, read_dates
from smdp_jax.tables.cells import DURATION
from smdp_jax.tables.date_text import SECONDS_PER_DAY, parse_times_of_day
from smdp_jax.tables.glossary import header_words
from smdp_jax.tables.table import Table

_DAYS_PER_UNIT = {"hour": 1 / 24, "hours": 1 / 24, "week": 7, "weeks": 7}
# Days count up to departure if the negative ones are more than this many times as many as the
# positive. The few with the other sign are then faults.
_SIGN_MAJORITY = 4
_ROUNDING_DAYS = 1e-9  # keeps an event at midnight from falling into the day before


def normalise_days_before(
    table: Table, numbers: dict[str, FloatArray], notes: list[str]
) -> dict[str, FloatArray]:
    """Return the [rows] columns of time before departure, as days that count down to it."""
    columns = {field: numbers[field] for field in DAYS_BEFORE_FIELDS if field in numbers}
    booked = columns.get("booked_days_before", np.zeros(1))
    counts_up = np.mean(booked > 0) < np.mean(booked < 0) / _SIGN_MAJORITY
    if counts_up:
        notes.append(f"Days count up to {words_for(table).start}, so -30 is 30 days before it.")
    days = {}
    for field, values in columns.items():
        header = table.columns[field].header
        # The glossary drops a unit in brackets, but not once the bracket is left open.
        unit = min(header_words(header.strip(")]")) & _DAYS_PER_UNIT.keys(), default="")
        if DURATION.fullmatch(next(table.columns[field].filled_texts(), "")):
            unit = ""  # the cells have their own
        if unit:
            notes.append(f"Column {header!r} is in {unit.removesuffix('s')}s.")
        # Subtracting from 0 never gives −0.0, as negating would.
        days[field] = (0 - values if counts_up else values) * _DAYS_PER_UNIT.get(unit, 1)
    return days


def read_timestamps(
    table: Table, booked_days: FloatArray | None, notes: list[str]
) -> dict[str, Timestamps]:
    """Read the table's dates, each with the time of day that stands beside it.

    Args:
        table: The history.
        booked_days: [rows] days before departure of each booking, if the table gives them.
        notes: A list to which assumptions are appended.

    Returns:
        The timestamps by field. If there are any, "departure_date" is among them.
    """
    fields = table.present(*DATE_FIELDS)
    dates = read_dates(table, fields, required=("departure_date", "booking_date"))
    if last_night := dates.pop("last_night", None):
        dates["check_out_date"] = last_night._replace(local=last_night.local + SECONDS_PER_DAY)
    dates = find_local_dates(table, dates, notes)
    for event in ("booking", "cancellation"):
        if f"{event}_clock" in table:
            dates[f"{event}_date"] = _add_clock(table, event, dates[f"{event}_date"])
    booking = dates.get("booking_date")
    # Beside bookings with no time of day, a departure's would only blur whole days.
    if "departure_clock" in table and booking and booking.has_clock:
        dates["departure_date"] = _add_clock(table, "departure", dates["departure_date"])
    if booking and booked_days is not None:
        del dates["booking_date"]
        day = np.floor(booking.local / SECONDS_PER_DAY + booked_days)
        dates["departure_date"] = Timestamps.at_midnight(day)
        notes.append(f"Each {words_for(table).start} is the date of booking plus the days before.")
    if dates and "departure_date" not in dates:
        table.require("departure_date")
    return dates


def compute_event_day(
    date: Timestamps | None, days_before: FloatArray, departure: Timestamps | None
) -> FloatArray:
    """Return [rows] the calendar day of an event, from its date or else from its days before.

    All are NaN if departures have no dates.
    """
    if departure is None:
        return np.full(len(days_before), np.nan)
    if date:
        return date.day
    return np.floor(departure.local / SECONDS_PER_DAY - days_before + _ROUNDING_DAYS)


def compute_days_before(
    table: Table,
    departure: Timestamps,
    booking: Timestamps | None,
    cancellation: Timestamps | None,
    booked_days: FloatArray | None,
    notes: list[str],
) -> dict[str, FloatArray]:
    """Turn the dates of bookings and cancellations into days before departure.

    Args:
        table: The history.
        departure: When each row departs.
        booking: When it was booked, if the table gives that as a date.
        cancellation: When it was cancelled, if the table gives that as a date.
        booked_days: [rows] days before departure of each booking, if the table gives those.
        notes: A list to which assumptions are appended.

    Returns:
        [rows] for each of `DAYS_BEFORE_FIELDS` that the dates stand for.
    """
    # A departure with no time of day reads as midnight, which is before a sale on the same day.
    events = [event for event in (booking, cancellation) if event]
    has_same_day = any(np.any((x.utc > departure.utc) & (x.day <= departure.day)) for x in events)
    delay = 1.0 if has_same_day and not departure.has_clock else 0.0
    if delay and booking:
        starts = f"{words_for(table).start.capitalize()}s"
        notes.append(f"{starts} have no time of day, so each is at the end of its day.")

    days: dict[str, FloatArray] = {}
    if booking:
        booked_days = (departure.utc - booking.utc) / SECONDS_PER_DAY + delay
        days["booked_days_before"] = booked_days
    if cancellation and booked_days is not None:
        cancelled_days = (departure.utc - cancellation.utc) / SECONDS_PER_DAY + delay
        # Unless both have a time of day, a cancellation on the day of its booking may seem to come
        # before it.
        is_coarse = not (booking and booking.has_clock and cancellation.has_clock)
        same_day = is_coarse & (cancelled_days > booked_days) & (cancelled_days < booked_days + 1)
        days["cancelled_days_before"] = np.where(same_day, booked_days, cancelled_days)
    return days


def identify_departures(table: Table, departure: Timestamps) -> Timestamps:
    """Return the times that tell departures apart. Guests who come at any hour share a night."""
    if table.lodging:
        return Timestamps.at_midnight(departure.day)
    return _add_clock(table, "departure", departure) if "departure_clock" in table else departure


def _add_clock(table: Table, event: str, date: Timestamps) -> Timestamps:
    """Give an event's dates the times of day in its own column, where those are filled in."""
    field = f"{event}_clock"
    seconds = np.array(parse_times_of_day(table.columns[field].texts))[table.columns[field].codes]
    table.refuse(field, np.isinf(seconds), "is not a time: write one such as 14:05")
    local = np.where(np.isnan(seconds), date.local, date.day * SECONDS_PER_DAY + seconds)
    return date._replace(local=local)
