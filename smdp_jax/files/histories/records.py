"""What each row of a history says, in days before departure, as it was known on some night."""

from typing import NamedTuple

import numpy as np

from smdp_jax.core.errors import InputError
from smdp_jax.files.date_text import DAY, day_text, time_of_day
from smdp_jax.files.dates import Moments, read_dates
from smdp_jax.files.histories.fates import Marks, read_marks, settle
from smdp_jax.files.histories.naming import COUNTS, is_lodging
from smdp_jax.files.numbers import read_numbers
from smdp_jax.files.table import Table, combined

_DATES = ("departure_date", "booking_date", "cancellation_date", "status_date", "check_out_date")
_SIZES = (*COUNTS, "cancellations", "children", "nights", "weekend_nights")
_NUMBERS = ("booked_days_before", "cancelled_days_before", "fare", "total_fare", *_SIZES)


class Records(NamedTuple):
    """[N] for each row of the table, with NaN for what is not given. Days count from 1970."""

    departure: Moments | None
    booked_days: np.ndarray
    booked_on: np.ndarray
    cancelled: np.ndarray
    cancelled_days: np.ndarray
    cancelled_on: np.ndarray
    no_show: np.ndarray
    not_booked: np.ndarray
    seats: np.ndarray  # of the booking, or in the snapshot
    cancellations: np.ndarray  # in the snapshot
    nights: np.ndarray
    fare: np.ndarray  # for one seat and one night
    last_day: float  # the latest on which the file records anything


def read_records(table: Table, as_of: float | None, notes: list[str]) -> tuple[Table, Records]:
    """The rows made by the end of day `as_of`, as they stood then. Assumptions join `notes`."""
    if "booked_days_before" not in table or "booking_date" not in table:
        table.require("flight", "departure_date")
    table.require("booked_days_before", "booking_date")
    numbers = read_numbers(table, _NUMBERS)
    dates = _read_moments(table, numbers, notes)
    departure, blank = dates.get("departure_date"), np.full(len(table), np.nan)
    booked_on = blank
    if departure:
        booked_on = _day(dates.get("booking_date"), departure, numbers.get("booked_days_before"))
    goes_on = as_of is not None and bool(np.any(booked_on > as_of))
    if as_of is not None:
        known = _known_by(table, departure, booked_on, as_of)
        table, booked_on, blank = table.take(known), booked_on[known], blank[known]
        numbers = {field: column[known] for field, column in numbers.items()}
        dates = {field: column.take(known) for field, column in dates.items()}
        departure = dates["departure_date"]

    marks = read_marks(table)
    if "status_date" in dates:
        table.require("status", "cancelled")
    changed = dates.get("cancellation_date") or dates.get("status_date")
    given_days = numbers.get("cancelled_days_before", blank)
    changed_on = _day(changed, departure, given_days) if departure else blank
    if "cancelled" not in table and "status_date" not in table:
        # A status or a flag outranks a date: some exports give every booking one.
        dated = ~np.isnan(changed.local if changed else given_days) & ~marks.stated
        # A date alone is a cancellation even beside a no-show's flag, unless it is too late.
        too_late = changed_on > departure.day if departure else given_days < 0
        marks = marks._replace(
            cancelled=marks.cancelled | dated, no_show_flag=marks.no_show_flag & (~dated | too_late)
        )
    if as_of is not None and departure:
        marks = _marks_by(table, marks, departure.day > as_of, changed_on, as_of, goes_on)
    if changed:
        changed.local[~marks.cancelled | marks.no_show_status] = np.nan
    if departure and (changed or "booked_days_before" not in numbers):
        numbers |= _days_before(dates, numbers.get("booked_days_before"), notes)
    cancelled_days = numbers.get("cancelled_days_before", blank)
    cancelled, no_show = settle(marks, cancelled_days, notes)

    count, nights = _count(table, numbers, notes), _nights(numbers, dates, len(table))
    events = [booked_on, changed_on[cancelled | ("status_date" in table)]]
    if departure:
        events.append(departure.day[no_show & ~marks.absent])
        departure = _told_apart(table, departure)
    return table, Records(
        departure=departure,
        booked_days=numbers["booked_days_before"],
        booked_on=booked_on,
        cancelled=cancelled,
        cancelled_days=np.where(cancelled, cancelled_days, np.nan),
        cancelled_on=np.where(cancelled, changed_on, np.nan),
        no_show=no_show,
        not_booked=marks.not_booked,
        seats=count,
        cancellations=np.nan_to_num(numbers.get("cancellations", blank)),
        nights=nights,
        fare=_fare(table, numbers, count * nights, notes),
        last_day=float(np.fmax.reduce(np.concatenate(events))),
    )


def _read_moments(
    table: Table, numbers: dict[str, np.ndarray], notes: list[str]
) -> dict[str, Moments]:
    """The table's dates, each with the time of day that stands beside it."""
    dates = read_dates(table, [field for field in _DATES if field in table], needed=_DATES[:2])
    days = numbers.get("booked_days_before")
    if days is not None and np.any(days < 0) and np.mean(days > 0) < np.mean(days < 0) / 4:
        notes.append("Days count up to departure, so -30 is 30 days before it.")
        for field in numbers.keys() & {"booked_days_before", "cancelled_days_before"}:
            numbers[field] = 0 - numbers[field]
    for event in ("booking", "cancellation", "departure"):
        # Beside bookings with no time of day, a departure's would only blur whole days.
        timed = event != "departure" or (
            "booking_date" in dates and dates["booking_date"].has_clock
        )
        if timed and f"{event}_clock" in table:
            dates[f"{event}_date"] = _with_clock(table, event, dates[f"{event}_date"])
    if "booking_date" in dates and days is not None:
        day = np.floor(dates.pop("booking_date").local / DAY + numbers["booked_days_before"])
        dates["departure_date"] = Moments(day * DAY, np.zeros(len(table)))
        notes.append("Each departure is the date of booking plus the days before.")
    if dates and "departure_date" not in dates:
        table.require("departure_date")
    return dates


def _with_clock(table: Table, event: str, date: Moments) -> Moments:
    _, texts, codes = table.columns[f"{event}_clock"]
    # Among times such as 715, a bare 45 is a quarter to one.
    if any(len(text.strip()) > 2 and text.strip().isdecimal() for text in texts):
        texts = [text.strip().zfill(4) if text.strip().isdecimal() else text for text in texts]
    seconds = np.array(list(map(time_of_day, texts)))[codes]
    table.refuse(f"{event}_clock", np.isinf(seconds), "is not a time: write one such as 14:05")
    return date._replace(local=np.where(np.isnan(seconds), date.local, date.day * DAY + seconds))


def _told_apart(table: Table, departure: Moments) -> Moments:
    """The moments that tell departures apart. Guests who come at any hour share a night."""
    if is_lodging(table):
        return Moments(departure.day * DAY, np.zeros(len(table)))
    return _with_clock(table, "departure", departure) if "departure_clock" in table else departure


def _day(date: Moments | None, departure: Moments, days: np.ndarray | None) -> np.ndarray:
    """[N] the calendar day of an event that is given as a date, or else in days before."""
    return date.day if date else np.floor(departure.local / DAY - days + 1e-9)


def _known_by(
    table: Table, departure: Moments | None, booked_on: np.ndarray, as_of: float
) -> np.ndarray:
    if departure is None:
        raise InputError(
            f"{table.sheet.name} has no departure dates, which --as-of needs: name their column "
            "with --column departure_date=HEADER"
        )
    if np.any(booked_on > as_of) and not np.any(booked_on <= as_of):
        raise InputError(
            f"{table.sheet.name} records nothing by --as-of {day_text(as_of)}: its first booking "
            f"is on {day_text(np.nanmin(booked_on))}, so give a later date"
        )
    return ~(booked_on > as_of)


def _marks_by(
    table: Table,
    marks: Marks,
    on_sale: np.ndarray,
    changed_on: np.ndarray,
    as_of: float,
    goes_on: bool,
) -> Marks:
    """Take back the fates that came later. `goes_on` says that the file was made after `as_of`."""
    undated = marks.cancelled & on_sale & np.isnan(changed_on) & goes_on
    if (undated & ~marks.no_show_status).any():
        table.warn(
            "some cancellations have no date, so it is not known whether they came by --as-of; "
            "on departures still on sale, those bookings count as live"
        )
    later = changed_on > as_of
    flown = ~on_sale & ~later
    return marks._replace(
        cancelled=marks.cancelled & ~later & ~undated & ~(marks.no_show_status & on_sale),
        no_show_status=marks.no_show_status & flown,
        no_show_flag=marks.no_show_flag & flown,
        absent=marks.absent & flown,
    )


def _days_before(
    dates: dict[str, Moments], booked_days: np.ndarray | None, notes: list[str]
) -> dict[str, np.ndarray]:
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


def _count(table: Table, numbers: dict[str, np.ndarray], notes: list[str]) -> np.ndarray:
    field = next((field for field in COUNTS if field in numbers), None)
    if field is None:
        return np.ones(len(table))
    count = numbers[field] + np.nan_to_num(numbers.get("children", 0))
    if field not in ("seats", "adults"):
        return count
    if blank := int(np.isnan(count).sum()):
        notes.append(f"Rows with no number of seats ({blank:,}) take one.")
    if "customer" in table and "purchased" not in table:
        keys = table.columns.keys() & {"customer", "flight", "departure_date"}
        party = combined(*(table.columns[key].codes for key in keys))
        several = count > 1
        if several.any() and np.mean(np.bincount(party)[party][several] == count[several]) > 0.9:
            notes.append("Each member of a party has a row, so a row takes one seat.")
            return np.ones(len(table))
    return np.nan_to_num(count, nan=1)


def _nights(numbers: dict[str, np.ndarray], dates: dict[str, Moments], rows: int) -> np.ndarray:
    nights = numbers.get("nights", np.zeros(rows)) + numbers.get("weekend_nights", 0)
    if "check_out_date" in dates:
        nights = dates["check_out_date"].day - dates["departure_date"].day
    return np.fmax(nights, 1)


def _fare(
    table: Table, numbers: dict[str, np.ndarray], units: np.ndarray, notes: list[str]
) -> np.ndarray:
    if "total_fare" not in numbers:
        return numbers.get("fare", np.full(len(table), np.nan))
    if np.any(units > 1):
        header = table.columns["total_fare"].header
        notes.append(
            f"Column {header!r} is a total, and is shared among its row's seats and nights; if "
            "it is the price of one, pass --column fare=HEADER."
        )
    return numbers["total_fare"] / np.where(units == 0, np.nan, units)
