"""What each row of a history says, in days before departure, as it was known on some night."""

from typing import NamedTuple

import numpy as np

from smdp_jax.core.errors import InputError
from smdp_jax.files.histories import sizes, times
from smdp_jax.files.histories.fates import Marks, read_marks, settle
from smdp_jax.files.tables.date_text import day_text
from smdp_jax.files.tables.dates import Moments
from smdp_jax.files.tables.numbers import read_numbers
from smdp_jax.files.tables.table import Table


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


class _Values(NamedTuple):
    """A table with its numbers and its dates, each by our name for the column."""

    table: Table
    numbers: dict[str, np.ndarray]
    dates: dict[str, Moments]

    def number(self, field: str) -> np.ndarray:
        return self.numbers.get(field, np.full(len(self.table), np.nan))

    @property
    def departure(self) -> Moments | None:
        return self.dates.get("departure_date")

    @property
    def change(self) -> Moments | None:
        """When each booking was cancelled, or took its status."""
        return self.dates.get("cancellation_date") or self.dates.get("status_date")

    @property
    def booked_on(self) -> np.ndarray:
        days = self.number("booked_days_before")
        return times.calendar_day(self.dates.get("booking_date"), days, self.departure)

    @property
    def changed_on(self) -> np.ndarray:
        return times.calendar_day(self.change, self.number("cancelled_days_before"), self.departure)

    def take(self, rows: np.ndarray) -> "_Values":
        return _Values(
            self.table.take(rows),
            {field: column[rows] for field, column in self.numbers.items()},
            {field: column.take(rows) for field, column in self.dates.items()},
        )


def read_records(table: Table, as_of: float | None, notes: list[str]) -> tuple[Table, Records]:
    """The rows made by the end of day `as_of`, as they stood then. Assumptions join `notes`."""
    if "booked_days_before" not in table or "booking_date" not in table:
        table.require("flight", "departure_date")
    table.require("booked_days_before", "booking_date")
    numbers = read_numbers(table, times.DAY_COLUMNS + sizes.SIZE_COLUMNS)
    numbers |= times.in_days(table, numbers, notes)
    dates = times.read_moments(table, numbers.get("booked_days_before"), notes)
    values = _Values(table, numbers, dates)
    values, marks = (values, _marks(values)) if as_of is None else _known_by(values, as_of)
    return values.table, _records(values, marks, notes)


def _marks(values: _Values) -> Marks:
    """A status or a flag outranks a date of cancellation: some exports give every booking one."""
    table, departure = values.table, values.departure
    marks, days = read_marks(table), values.number("cancelled_days_before")
    if "status_date" in table:
        table.require("status", "cancelled")
    if "cancelled" in table or "status_date" in table:
        return marks
    dated = ~np.isnan(values.change.local if values.change else days) & ~marks.stated
    # A date alone is a cancellation even beside a no-show's flag, unless it is too late for one.
    too_late = values.changed_on > departure.day if departure else days < 0
    no_show = marks.no_show_flag & (~dated | too_late)
    return marks._replace(cancelled=marks.cancelled | dated, no_show_flag=no_show)


def _known_by(values: _Values, as_of: float) -> tuple[_Values, Marks]:
    """Without the bookings that were made after a day, and the fates that came after it."""
    name, booked_on = values.table.sheet.name, values.booked_on
    if values.departure is None:
        raise InputError(
            f"{name} has no departure dates, which --as-of needs: name their column with "
            "--column departure_date=HEADER"
        )
    future = booked_on > as_of
    if future.any() and not np.any(booked_on <= as_of):
        raise InputError(
            f"{name} records nothing by --as-of {day_text(as_of)}: its first booking is on "
            f"{day_text(np.nanmin(booked_on))}, so give a later date"
        )
    on_sale, values = values.departure.day[~future] > as_of, values.take(~future)
    marks, changed_on = _marks(values), values.changed_on
    # In an export of that very night, whatever is cancelled was cancelled by then.
    undated = marks.cancelled & on_sale & np.isnan(changed_on) & future.any()
    if (undated & ~marks.no_show_status).any():
        values.table.warn(
            "some cancellations have no date, so it is not known whether they came by --as-of; "
            "on departures still on sale, those bookings count as live"
        )
    later = changed_on > as_of
    flown = ~on_sale & ~later
    return values, marks._replace(
        cancelled=marks.cancelled & ~later & ~undated & ~(marks.no_show_status & on_sale),
        no_show_status=marks.no_show_status & flown,
        no_show_flag=marks.no_show_flag & flown,
        absent=marks.absent & flown,
    )


def _records(values: _Values, marks: Marks, notes: list[str]) -> Records:
    table, numbers, dates = values
    departure, booked_on, changed_on = values.departure, values.booked_on, values.changed_on
    if values.change:
        values.change.local[~marks.cancelled | marks.no_show_status] = np.nan
    if values.change or "booked_days_before" not in numbers:
        numbers |= times.days_before(dates, numbers.get("booked_days_before"), notes)
    cancelled_days = values.number("cancelled_days_before")
    cancelled, no_show = settle(marks, cancelled_days, notes)
    events = [booked_on, changed_on[cancelled | ("status_date" in table)]]
    if departure:
        events.append(departure.day[no_show & ~marks.absent])
    seats, nights = sizes.seats(table, numbers, notes), sizes.nights(numbers, dates, len(table))
    return Records(
        departure=departure and times.told_apart(table, departure),
        booked_days=numbers["booked_days_before"],
        booked_on=booked_on,
        cancelled=cancelled,
        cancelled_days=np.where(cancelled, cancelled_days, np.nan),
        cancelled_on=np.where(cancelled, changed_on, np.nan),
        no_show=no_show,
        not_booked=marks.not_booked,
        seats=seats,
        cancellations=np.nan_to_num(values.number("cancellations")),
        nights=nights,
        fare=sizes.unit_fare(table, numbers, seats * nights, notes),
        last_day=float(np.fmax.reduce(np.concatenate(events))),
    )
