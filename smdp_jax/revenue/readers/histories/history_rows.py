"""What each row of a history says, in one form whatever the export's, as it was known on some day.

With `--as-of`, later bookings are dropped, and later cancellations and no-shows are undone. What
remains is what an export of that day would have held, so nothing downstream can see the future.
"""

from typing import NamedTuple

import numpy as np

from smdp_jax.base.errors import InputError
from smdp_jax.base.host_types import BoolArray, FloatArray
from smdp_jax.revenue.readers.histories.booking_status import (
    StatusMarks,
    read_status_marks,
    resolve_marks,
)
from smdp_jax.revenue.readers.histories.column_roles import words_for
from smdp_jax.revenue.readers.histories.history_columns import NUMBER_FIELDS
from smdp_jax.revenue.readers.histories.local_days import close_hotel_days
from smdp_jax.revenue.readers.histories.row_amounts import read_amounts
from smdp_jax.revenue.readers.histories.row_outliers import HALF_YEAR, find_stray_late_days
from smdp_jax.revenue.readers.histories.row_times import (
    compute_days_before,
    compute_event_day,
    identify_departures,
    normalise_days_before,
    read_timestamps,
)
from smdp_jax.revenue.readers.histories.unknown_statuses import RowDays
from smdp_jax.revenue.readers.tables.date_columns import Timestamps
from smdp_jax.tables.date_text import format_day
from smdp_jax.tables.number_columns import read_numbers
from smdp_jax.tables.table import Table


class HistoryRows(NamedTuple):
    """An entry for each row of the table, with NaN for what is not given."""

    departure: Timestamps | None  # None if the history has no dates
    booked_days: FloatArray  # [rows], days before departure
    booked_on: FloatArray  # [rows], days since 1970
    cancelled: BoolArray  # [rows]
    cancelled_days: FloatArray  # [rows], days before departure
    cancelled_on: FloatArray  # [rows], days since 1970
    no_show: BoolArray  # [rows], never together with `cancelled`
    voided: BoolArray  # [rows], whether the export shows it as either, even if only after `as_of`
    not_booked: BoolArray  # [rows], such as a waiting list or a refusal
    seats: FloatArray  # [rows], of the booking, or the count in the snapshot
    cancellations: FloatArray  # [rows], the count in the snapshot, or 0
    nights: FloatArray  # [rows], at least 1, unless the check-out comes before the arrival
    day_use: BoolArray  # [rows], whether the row has no night at all
    fare: FloatArray  # [rows], money for one seat and one night
    last_day: float  # the latest day on which the file records anything


class _ParsedTable(NamedTuple):
    """A table with its [rows] columns of numbers and of dates, by field."""

    table: Table
    numbers: dict[str, FloatArray]
    dates: dict[str, Timestamps]

    def number(self, field: str) -> FloatArray:
        """Return a column of numbers, which are all NaN if the table lacks it."""
        return self.numbers.get(field, np.full(len(self.table), np.nan))

    @property
    def departure(self) -> Timestamps | None:
        return self.dates.get("departure_date")

    @property
    def change(self) -> Timestamps | None:
        """When each booking was cancelled, or took its status."""
        return self.dates.get("cancellation_date") or self.dates.get("status_date")

    @property
    def booked_on(self) -> FloatArray:
        days_before = self.number("booked_days_before")
        return compute_event_day(self.dates.get("booking_date"), days_before, self.departure)

    @property
    def changed_on(self) -> FloatArray:
        return compute_event_day(self.change, self.number("cancelled_days_before"), self.departure)

    def take(self, rows: BoolArray) -> "_ParsedTable":
        return _ParsedTable(
            self.table.take(rows),
            {field: column[rows] for field, column in self.numbers.items()},
            {field: column.take(rows) for field, column in self.dates.items()},
        )


def read_history_rows(
    table: Table, as_of: int | None, notes: list[str]
) -> tuple[Table, HistoryRows]:
    """Parse a history's rows.

    Args:
        table: The history, with its columns settled.
        as_of: The day since 1970 at whose end to stop, or None for all that the file records.
        notes: A list to which assumptions are appended.

    Returns:
        The table without the rows that were made after that day, and what its rows say.

    Raises:
        InputError: If the table lacks a departure or a time of booking, or a cell is unreadable.
    """
    # The date of booking and the days before give the departure between them.
    if "booked_days_before" not in table or "booking_date" not in table:
        if table.lodging and not table.has_any("flight", "departure_date"):
            remedy = "name the right one with --column departure_date=HEADER"
            raise table.missing_column_error("the arrival date", remedy)
        table.require("flight", "departure_date")
    table.require("booked_days_before", "booking_date")
    numbers = read_numbers(table, NUMBER_FIELDS, withheld=("fare", "total_fare"))
    numbers |= normalise_days_before(table, numbers, notes)
    dates = read_timestamps(table, numbers.get("booked_days_before"), notes)
    if table.lodging:
        numbers, dates = close_hotel_days(numbers, dates, notes)
    parsed = _ParsedTable(table, numbers, dates)

    exported_later = False
    if as_of is not None:
        parsed, exported_later = _drop_later_bookings(parsed, as_of)
    marks = _read_marks(parsed)
    # The export's system has wiped these rows' amounts even if they were still live on `as_of`.
    voided = marks.cancelled | marks.no_show_status
    if as_of is not None:
        marks = _undo_later_marks(parsed, marks, as_of, exported_later)
    return parsed.table, _settle_rows(parsed, marks, voided, notes)


def _drop_later_bookings(parsed: _ParsedTable, as_of: int) -> tuple[_ParsedTable, bool]:
    """Drop the rows made after a day, and say whether they show that the export is a later one."""
    name, booked_on = parsed.table.name, parsed.booked_on
    if parsed.departure is None:
        raise InputError(
            f"{name} has no {words_for(parsed.table).start} dates, which --as-of needs: name their "
            "column with --column departure_date=HEADER"
        )
    is_later = booked_on > as_of
    if is_later.any() and not np.any(booked_on <= as_of):
        raise InputError(
            f"{name} records nothing by --as-of {format_day(as_of)}: its first booking is on "
            f"{format_day(float(np.nanmin(booked_on)))}, so give a later date"
        )
    # A booking in the wrong year comes long after its own departure, or after all the others.
    is_dated, is_stray = ~np.isnan(booked_on), booked_on > parsed.departure.day + HALF_YEAR
    if is_later.any():
        is_stray[is_dated] |= find_stray_late_days(booked_on[is_dated])
    if len(strays := np.flatnonzero(is_stray & is_later)):
        more = f", as do {len(strays) - 1:,} more" if len(strays) > 1 else ""
        parsed.table.warn(
            f"this row is booked on {format_day(booked_on[strays[0]])}, which is after --as-of and "
            f"looks mistyped{more}, so it is left out: check the years of its dates",
            parsed.table.lines[strays[0]],
        )
    return parsed.take(~is_later), bool(np.any(is_later & ~is_stray))


def _read_marks(parsed: _ParsedTable) -> StatusMarks:
    """Read statuses and flags, and take a time of cancellation for a mark where they are silent.

    They outrank it, since some exports give every booking such a date.
    """
    table, departure = parsed.table, parsed.departure
    cancelled_days = parsed.number("cancelled_days_before")
    has_time = ~np.isnan(parsed.change.local if parsed.change else cancelled_days)
    days_past = np.full(len(table), np.nan)
    if departure:
        days_past = np.fmax.reduce(parsed.booked_on) - departure.day
    marks = read_status_marks(table, RowDays(has_time & ("status_date" not in table), days_past))
    if "status_date" in table:
        table.require("status", "cancelled")
    if table.has_any("cancelled", "status_date"):
        return marks
    by_time = has_time & ~marks.has_status
    # Such a time outranks even a no-show's flag, unless it is too late for a cancellation.
    is_too_late = parsed.changed_on > departure.day if departure else cancelled_days < 0
    return marks._replace(
        cancelled=marks.cancelled | by_time,
        no_show_flag=marks.no_show_flag & (~by_time | is_too_late),
    )


def _undo_later_marks(
    parsed: _ParsedTable, marks: StatusMarks, as_of: int, exported_later: bool
) -> StatusMarks:
    """Undo the cancellations and no-shows that came after a day."""
    on_sale, changed_on = parsed.dates["departure_date"].day > as_of, parsed.changed_on
    # In an export of that very day, whatever is cancelled was cancelled by then.
    is_unknown = marks.cancelled & on_sale & np.isnan(changed_on) & exported_later
    if (is_unknown & ~marks.no_show_status).any():
        parsed.table.warn(
            "some cancellations have no date, so it is not known whether they came by --as-of; on "
            f"{words_for(parsed.table).departure}s still on sale, those bookings count as not yet "
            "cancelled"
        )
    is_later = changed_on > as_of
    is_final = ~on_sale & ~is_later
    return marks._replace(
        cancelled=marks.cancelled & ~is_later & ~is_unknown & ~(marks.no_show_status & on_sale),
        no_show_status=marks.no_show_status & is_final,
        no_show_flag=marks.no_show_flag & is_final,
        absent=marks.absent & is_final,
    )


def _settle_rows(
    parsed: _ParsedTable, marks: StatusMarks, voided: BoolArray, notes: list[str]
) -> HistoryRows:
    """Fill in each field of `HistoryRows`. `voided` is as in `read_amounts`."""
    table, departure = parsed.table, parsed.departure
    booked_on, changed_on = parsed.booked_on, parsed.changed_on
    numbers = parsed.numbers | _convert_dates_to_days(parsed, marks, notes)
    cancelled_days = numbers.get("cancelled_days_before", np.full(len(table), np.nan))
    cancelled, no_show = resolve_marks(marks, cancelled_days, notes)

    # A date of status is an event whatever the status, and a no-show proves that its day has come.
    event_days = [booked_on, changed_on if "status_date" in table else changed_on[cancelled]]
    if departure:
        event_days.append(departure.day[no_show & ~marks.absent])
    amounts = read_amounts(table, numbers, parsed.dates, voided, notes)
    return HistoryRows(
        departure=departure and identify_departures(table, departure),
        booked_days=numbers["booked_days_before"],
        booked_on=booked_on,
        cancelled=cancelled,
        cancelled_days=np.where(cancelled, cancelled_days, np.nan),
        cancelled_on=np.where(cancelled, changed_on, np.nan),
        no_show=no_show,
        voided=voided,
        not_booked=marks.not_booked,
        seats=amounts.seats,
        cancellations=np.nan_to_num(parsed.number("cancellations")),
        nights=amounts.nights,
        day_use=amounts.day_use,
        fare=amounts.fare,
        last_day=float(np.fmax.reduce(np.concatenate(event_days))),
    )


def _convert_dates_to_days(
    parsed: _ParsedTable, marks: StatusMarks, notes: list[str]
) -> dict[str, FloatArray]:
    """Return the columns of days before departure that the table gives as dates."""
    booked_days, cancellation = parsed.numbers.get("booked_days_before"), parsed.change
    if cancellation is None and booked_days is not None:
        return {}
    if cancellation is not None:
        # The other rows' dates are those of some other change, such as a check-out.
        is_cancellation = marks.cancelled & ~marks.no_show_status
        local = np.where(is_cancellation, cancellation.local, np.nan)
        cancellation = cancellation._replace(local=local)
    departure, booking = parsed.dates["departure_date"], parsed.dates.get("booking_date")
    return compute_days_before(parsed.table, departure, booking, cancellation, booked_days, notes)
