"""Which rows of a history count: those within the dates asked for, and without a fault.

Every large export has a few impossible rows. They are set aside and reported by reason. If most
rows are faulty, a column was probably misread, and that is an error. The slips that `row_outliers`
finds are set aside too, but are never an error, since they are only very likely to be wrong.
"""

import contextlib
import re
from typing import NamedTuple

import numpy as np

from smdp_jax.base.argument_checks import MAX_MONEY
from smdp_jax.base.errors import InputError
from smdp_jax.base.host_types import BoolArray, IntArray, JsonObject
from smdp_jax.base.phrases import format_count, list_first
from smdp_jax.revenue.bookings.lead_times import LONGEST_LEAD
from smdp_jax.revenue.bookings.vocabulary import Vocabulary
from smdp_jax.revenue.readers.histories import row_outliers
from smdp_jax.revenue.readers.histories.column_roles import words_for
from smdp_jax.revenue.readers.histories.history_columns import SNAPSHOT_FIELDS
from smdp_jax.revenue.readers.histories.history_rows import HistoryRows
from smdp_jax.revenue.readers.histories.row_classes import RowClasses
from smdp_jax.tables.cells import quote_names
from smdp_jax.tables.number_columns import read_number_column
from smdp_jax.tables.table import Table

_MAX_DAYS_BEFORE = 100_000  # a larger number is some other column's
_BEFORE_NAMES = ", not one of "  # in a reason, what comes before the names that it quotes
_SHOWN_LINES = 5
_MAX_SHOWN_CELL = 40  # characters of each cell, where a message shows a whole row


class SetAside(NamedTuple):
    """Rows of a history that were left out for one reason.

    Attributes:
        reason: What each of them has, such as "no class".
        lines: [rows] their line numbers in the file, where the header is usually line 1.

    Example:
        >>> import numpy as np
        >>> from smdp_jax.revenue.readers.histories.row_faults import SetAside
        >>> print(SetAside("no class", np.array([7, 12])))
        2 rows with no class (lines 7, 12)
    """

    reason: str
    lines: IntArray

    def __str__(self) -> str:
        return describe_rows(self.reason, self.lines)

    def __repr__(self) -> str:
        return f"SetAside({self})"

    def summary(self) -> JsonObject:
        """Return the reason, the number of rows and all their lines, for JSON."""
        return {"reason": self.reason, "rows": len(self.lines), "lines": self.lines.tolist()}


def describe_set_aside(rows: SetAside, words: Vocabulary) -> str:
    """Say which rows were left out and why, in an airline's words or a hotel's."""
    description = describe_rows(_reword_reason(rows.reason, words), rows.lines)
    return f"{description}: {_CURES[rows.reason]}" if rows.reason in _CURES else description


def _reword_reason(reason: str, words: Vocabulary) -> str:
    """Put a stored reason into the user's words. Names that it quotes stay as they are."""
    own_word = {
        "flight": words.route,
        "departure": words.start,
        "class": words.fare_class,
        "seat": words.seat,
        "fare": words.fare,
    }
    fault, separator, names = reason.partition(_BEFORE_NAMES)
    return re.sub("|".join(own_word), lambda match: own_word[match[0]], fault) + separator + names


def describe_rows(feature: str, lines: IntArray) -> str:
    """Count the rows that have some feature, and give their first lines, for a message."""
    shown = list_first([str(line) for line in lines[: _SHOWN_LINES + 1]], _SHOWN_LINES)
    label = "lines" if len(lines) > 1 else "line"
    return f"{format_count(len(lines), 'row')} with {feature} ({label} {shown})"


def find_rows_between(
    table: Table, records: HistoryRows, first: int | None, last: int | None
) -> BoolArray:
    """Return [rows] whether each departs from day `first` to day `last`, where those are given."""
    start = words_for(table).start
    if records.departure is None:
        raise InputError(
            f"{table.name} has no {start} dates, which --from and --to need: name their "
            "column with --column departure_date=HEADER"
        )
    day = records.departure.day
    is_inside = (day >= (-np.inf if first is None else first)) & (
        day <= (np.inf if last is None else last)
    )
    if not is_inside.any():
        dates = day[~np.isnan(day)].astype(int).astype("datetime64[D]")
        span = f"from {dates.min()} to {dates.max()}" if len(dates) else "undated"
        raise InputError(
            f"{table.name} has no {start} between --from and --to: its dates are {span}"
        )
    # A row with no date is a fault to report, whatever the range.
    return is_inside | np.isnan(day)


def select_usable_rows(
    table: Table, records: HistoryRows, classes: RowClasses, among: BoolArray, strict: bool
) -> tuple[IntArray, list[SetAside]]:
    """Set aside the rows that record no request, and those with a fault.

    Args:
        table: The history.
        records: What its rows say.
        classes: Their classes.
        among: [rows] those to consider.
        strict: Whether any fault is an error.

    Returns:
        The indices of the rows that count, and the others, each under its first reason.

    Raises:
        InputError: If no row is left, most requests are faulty, or any is and `strict` is set.
    """
    non_requests = _find_non_requests(table, records)
    usable, requests, set_aside = among.copy(), among.sum(), []
    for reason, rows in (non_requests | _find_faults(table, records, classes)).items():
        rows = rows & usable
        if not rows.any():
            continue
        usable &= ~rows
        is_fault = reason not in non_requests
        if not is_fault:
            requests = usable.sum()
        if usable.sum() < max(requests / 2, 1):
            raise _row_error(table, rows, reason, "most rows are faulty, so check the columns")
        if strict and is_fault:
            raise _row_error(table, rows, reason, "correct it, or pass --skip-bad-rows")
        set_aside.append(SetAside(reason, np.unique(table.lines[rows])))
    return np.flatnonzero(usable), set_aside


# The reasons below stand in the JSON, where programs may match them. So like its keys, they keep an
# airline's words for a hotel too, and messages translate them with `_reword_reason`.

SHARED_ROOM = "the room and the dates of another row"
_OUTSIZE_PARTY = "far more seats than any date has held"
_OUTSIZE_STAY = "far more nights than any other stay"
_OUTSIZE_LEAD = "a booking made far longer before departure than any other"
_EARLY_DEPARTURE = "its departure long before all the others"
_LATE_BOOKING = "a booking made long after all the others"
_CURES = {
    SHARED_ROOM: "they are guests who share it; if each has a room, pass --column room_number=",
    _OUTSIZE_PARTY: "correct the number or, if it is right, give a --capacity that holds it",
    _OUTSIZE_STAY: "check its length, or the year of its check-out",
} | dict.fromkeys((_OUTSIZE_LEAD, _EARLY_DEPARTURE, _LATE_BOOKING), "check the years of its dates")


def _find_non_requests(table: Table, records: HistoryRows) -> dict[str, BoolArray]:
    """Find, by reason, the rows that are as they should be, but record no request."""
    if table.has_any(*SNAPSHOT_FIELDS):
        return {
            "a total of other rows": table.find_total_rows("class", "flight"),
            "no count": np.isnan(records.seats),
            "a count taken after departure": records.booked_days < 0,
        }
    return {
        "a status that is no booking": records.not_booked,
        "no night, and so no room": records.day_use,
        "a negative number of seats": records.seats < 0,
        "a negative fare": (records.fare < 0) & (records.nights > 0),
    }


def _find_faults(table: Table, records: HistoryRows, classes: RowClasses) -> dict[str, BoolArray]:
    """Find, by reason, the rows that cannot be right."""
    booked, cancelled = records.booked_days, records.cancelled_days
    is_undated = records.departure is not None and np.isnan(records.departure.local)
    return {
        "no flight or departure date": table.is_unnamed("flight") | is_undated,
        "no class": table.is_unnamed("class"),
        f"an unknown class{_BEFORE_NAMES}{quote_names(classes.names, 12)}": classes.product < 0,
        "no time of booking": np.isnan(booked),
        "a booking after departure (negative days before it)": booked < 0,
        f"a booking over {_MAX_DAYS_BEFORE:,} days ahead": booked > _MAX_DAYS_BEFORE,
        "a cancellation before its booking": cancelled > booked,
        "a cancellation after departure (negative days before it)": cancelled < 0,
        "a check-out before its arrival": records.nights < 0,
        f"a stay of over {LONGEST_LEAD:,} nights": records.nights > LONGEST_LEAD,
        f"a fare over the limit of {MAX_MONEY:,.0f}": records.fare > MAX_MONEY,
        "a part of a seat": (records.seats % 1 > 0) & ("seats" in table),
        "a negative count on hand": (records.seats < 0) & ("on_hand" in table),
    }


def set_outliers_aside(
    table: Table, records: HistoryRows, rows: IntArray, given_capacity: float
) -> tuple[IntArray, list[SetAside]]:
    """Set aside those of the usable `rows` that are far beyond all the others.

    Args:
        table: The history.
        records: What its rows say.
        rows: The indices of those that have no fault.
        given_capacity: The largest that the user gave to any flight or room type, or 0.

    Returns:
        The indices of the rows that are left, and the others, each under its first reason.
    """
    if records.departure is None or table.has_any(*SNAPSHOT_FIELDS):
        return rows, []
    day, size, nights = records.departure.day[rows], records.seats[rows], records.nights[rows]
    flight = table.columns["flight"].codes[rows] if "flight" in table else np.zeros_like(rows)

    def count_fullest_date(among: BoolArray) -> float:
        held = among & ~records.cancelled[rows]
        return row_outliers.count_most_held(day[held], nights[held], size[held], flight[held])

    capacity = max(given_capacity, _find_largest_capacity(table))
    outliers = {
        _OUTSIZE_PARTY: row_outliers.find_outsize_parties(size, count_fullest_date, capacity),
        _OUTSIZE_STAY: row_outliers.find_outsize_stays(nights),
        _OUTSIZE_LEAD: row_outliers.find_mistyped_leads(records.booked_days[rows], day),
        # A late departure or an early booking may be real, and is judged by its lead time.
        _EARLY_DEPARTURE: row_outliers.find_stray_late_days(-day),
        _LATE_BOOKING: row_outliers.find_stray_late_days(records.booked_on[rows]),
    }
    kept, set_aside = np.ones(len(rows), bool), []
    for reason, is_outlier in outliers.items():
        if np.any(is_outlier & kept):
            set_aside.append(SetAside(reason, np.unique(table.lines[rows[is_outlier & kept]])))
            kept &= ~is_outlier
    return rows[kept], set_aside


def _find_largest_capacity(table: Table) -> float:
    """Return the largest in the history's own column, or 0. A faulty column is reported later."""
    if "capacity" in table:
        with contextlib.suppress(InputError):
            return float(np.fmax.reduce(read_number_column(table, "capacity"), initial=0))
    return 0.0


def _row_error(table: Table, faulty: BoolArray, reason: str, remedy: str) -> InputError:
    """Make an error that shows the first faulty row, cell by cell."""
    row, others = int(faulty.argmax()), int(faulty.sum()) - 1
    cells = ", ".join(
        f"{column.header} {column.texts[column.codes[row]][:_MAX_SHOWN_CELL]!r}"
        for column in table.columns.values()
    )
    more = f", as have {others:,} more" if others else ""
    fault = _reword_reason(reason, words_for(table))
    return InputError(f"{table.locate_row(row)} ({cells}) has {fault}{more}: {remedy}")
