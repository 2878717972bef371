"""What each row of a history says, in days before departure, as it was known on some day."""

from typing import NamedTuple

import numpy as np

from smdp_jax.base.errors import InputError
from smdp_jax.revenue.readers.histories import row_amounts as cancelled_rows
from smdp_jax.revenue.readers.histories import row_amounts as sizes
from smdp_jax.revenue.readers.histories import row_times as times
from smdp_jax.revenue.readers.histories.booking_status import Marks, read_marks, settle
from smdp_jax.revenue.readers.tables.date_columns import Moments
from smdp_jax.revenue.readers.tables.date_text import format_day
from smdp_jax.revenue.readers.tables.number_columns import read_numbers
from smdp_jax.revenue.readers.tables.table import Table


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
    nights: np.ndarray  # at least 1, unless the check-out comes first
    day_use: np.ndarray  # whether the row has no night at all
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
    values, has_later = (values, False) if as_of is None else _made_by(values, as_of)
    marks = _marks(values)
    gone = marks.cancelled | marks.no_show_status
    marks = marks if as_of is None else _known_by(values, marks, as_of, has_later)
    return values.table, _records(values, marks, gone, notes)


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


def _made_by(values: _Values, as_of: float) -> tuple[_Values, bool]:
    """Without the bookings that were made after a day, and whether there were any."""
    name, booked_on = values.table.sheet.name, values.booked_on
    if values.departure is None:
        raise InputError(
            f"{name} has no departure dates, which --as-of needs: name their column with "
            "--column departure_date=HEADER"
        )
    future = booked_on > as_of
    if future.any() and not np.any(booked_on <= as_of):
        raise InputError(
            f"{name} records nothing by --as-of {format_day(as_of)}: its first booking is on "
            f"{format_day(np.nanmin(booked_on))}, so give a later date"
        )
    return values.take(~future), bool(future.any())


def _known_by(values: _Values, marks: Marks, as_of: float, has_later: bool) -> Marks:
    """Without the fates that came after a day."""
    on_sale, changed_on = values.dates["departure_date"].day > as_of, values.changed_on
    # In an export of that very day, whatever is cancelled was cancelled by then.
    undated = marks.cancelled & on_sale & np.isnan(changed_on) & has_later
    if (undated & ~marks.no_show_status).any():
        values.table.warn(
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


def _records(values: _Values, marks: Marks, gone: np.ndarray, notes: list[str]) -> Records:
    """The rows that are `gone` were cancelled or did not show, if only later."""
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
    seats, nights = (
        sizes.read_seats(table, numbers, notes),
        sizes.read_nights(numbers, dates, len(table)),
    )
    seats, nights = cancelled_rows.restored_sizes(table, seats, nights, gone)
    day_use, nights = nights == 0, np.where(nights < 0, nights, np.fmax(nights, 1))
    fare = sizes.unit_fare(table, numbers, seats * nights, notes)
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
        day_use=day_use,
        fare=cancelled_rows.restored_fares(table, fare, seats, nights, gone, notes),
        last_day=float(np.fmax.reduce(np.concatenate(events))),
    )
