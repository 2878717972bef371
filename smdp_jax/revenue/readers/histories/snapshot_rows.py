"""Reading rows that are snapshots, and the sales that they imply.

A *reading* is the count for one departure and class at some days before departure, and a *curve* is
all the readings of that departure and class. Counts are either cumulative (bookings on hand) or
incremental (pickup). Where the header does not say which, the way that they move does.

Counts are net of cancellations. So a curve is turned into the sales that lasted until its last
reading, none of which cancels.
"""

from typing import NamedTuple

import numpy as np

from smdp_jax.base.errors import InputError
from smdp_jax.base.host_types import BoolArray, FloatArray, IntArray
from smdp_jax.revenue.bookings.grouping import sum_by_group
from smdp_jax.revenue.readers.histories.column_roles import words_for
from smdp_jax.revenue.readers.histories.history_columns import CANCELLATION_FIELDS, SNAPSHOT_FIELDS
from smdp_jax.revenue.readers.histories.history_rows import HistoryRows
from smdp_jax.revenue.readers.histories.wide_curves import FROM_HEADERS
from smdp_jax.tables.glossary import header_words
from smdp_jax.tables.table import Table, first_of_each, group_by

_STATUS_FIELDS = (*CANCELLATION_FIELDS, "no_show")
# Bookings on hand lose about a hundredth of themselves from one reading to the next. Counts of new
# bookings go up and down at random, and lose a tenth or more. This share lies between the two.
_MAX_CUMULATIVE_FALL = 0.05
_MIN_CLEAR_STEPS = 6  # changes in the counts, before their pattern means anything
_MIN_COUNT_BEFORE_GAP = 10  # a count of 0 after one this high is a gap in the record
# Readings follow a schedule if the curves have this share of all the days that occur in any.
SCHEDULED_SHARE = 0.8
_MIN_FRACTION_SHARE = 0.25  # of the counts, before they are taken to be something else
_MAX_OCCUPANCY = 2  # as a share of the capacity, with overbooking
_TINY_WEIGHT = 1e-9  # lets a reading of 0 keep its fare


class Readings(NamedTuple):
    """The readings of all curves: by departure and class, and then earliest first."""

    row: IntArray  # [readings], the first of the table's rows that gives each
    starts_curve: BoolArray  # [readings]
    days: FloatArray  # [readings], before departure
    bookings: FloatArray  # [readings]
    fare: FloatArray  # [readings], money

    @property
    def curve(self) -> IntArray:
        """[readings] the curve that each belongs to, from 0."""
        return np.cumsum(self.starts_curve) - 1


class SnapshotSales(NamedTuple):
    """The bookings on hand at each reading, and the sales that led to them."""

    on_hand: Readings
    is_cumulative: bool  # whether the file's own counts were bookings on hand
    sold: IntArray  # [readings], the sales since the reading before that last until the end
    span: FloatArray  # [readings], the days before each reading over which those were made


class _Growth(NamedTuple):
    builds_up: bool  # whether counts grow as bookings on hand do
    is_clear: bool  # whether there is enough evidence for that answer

    @property
    def clearly_builds_up(self) -> bool:
        return self.builds_up and self.is_clear


def ignore_statuses_of_snapshots(table: Table) -> None:
    """If rows are snapshots, ignore the columns that would speak of single bookings."""
    if not table.has_any(*SNAPSHOT_FIELDS):
        return
    table.ignore(*_STATUS_FIELDS, "status_date", "showed", "purchased")
    for header in table.unused:
        if header_words(header) & {"cancel", "cancellations", "show", "shows", "noshow"}:
            table.warn(f"column {header!r} is not used: counts are taken to be net of it")


def read_snapshots(
    table: Table, records: HistoryRows, rows: IntArray, curve: IntArray, notes: list[str]
) -> SnapshotSales | None:
    """Read a history's rows as snapshots, or return None if they are single bookings or offers.

    Args:
        table: The history.
        records: What its rows say.
        rows: [used rows] the indices of the rows that count.
        curve: [used rows] a number for the departure and class of each.
        notes: A list to which assumptions are appended.

    Raises:
        InputError: If a day has two counts on hand, with no column to tell them apart.
    """
    field = next(iter(table.present(*SNAPSHOT_FIELDS, "seats")), None)
    has_single_bookings = table.has_any(*_STATUS_FIELDS, "purchased", "customer")
    if field is None or (field == "seats" and (has_single_bookings or field in table.chosen)):
        return None
    reading = group_by(curve, -records.booked_days[rows])
    readings = _sum_readings(records, rows, curve, reading)
    repeats = np.setdiff1d(rows, readings.row)
    # "Seats" are the size of a booking, unless they plainly build up.
    if field == "seats" and (len(repeats) or not _measure_growth(readings).clearly_builds_up):
        return None

    _check_counts_are_whole(table, field, records.seats[rows])
    if field in ("on_hand", "pickup"):
        is_cumulative = field == "on_hand"
    else:
        is_cumulative = _infer_cumulative(table, field, readings, len(repeats) > 0, notes)
    if is_cumulative and len(repeats):
        _report_repeated_count(table, repeats[0])
    if "cancellations" in table:
        header = table.columns["cancellations"].header
        if is_cumulative or "net" in header_words(table.columns[field].header):
            notes.append(f"The counts are already net of {header!r}.")
        else:
            notes.append(f"{header!r} is subtracted from the new bookings.")
            cancelled = np.bincount(reading, np.abs(records.cancellations[rows]))
            readings = readings._replace(bookings=readings.bookings - cancelled)

    readings = _clean_cumulative(table, readings, notes) if is_cumulative else _accumulate(readings)
    on_hand = readings._replace(bookings=np.maximum(np.round(readings.bookings), 0))
    notes.append(
        "Snapshots are net of cancellations, so demand counts only the bookings that remained, "
        "and none of them cancels."
    )
    sold, span = _count_lasting_sales(on_hand), _measure_spans(on_hand, is_cumulative)
    return SnapshotSales(on_hand, is_cumulative, sold, span)


def space_sales_evenly(sold: IntArray, span: FloatArray) -> FloatArray:
    """Space each reading's sales evenly over the days since the reading before.

    Args:
        sold: [readings] the number of sales.
        span: [readings] the days over which they were made.

    Returns:
        [sales] whole days before its reading for each sale, earliest first.
    """
    sales_after = np.repeat(np.cumsum(sold), sold) - np.arange(sold.sum()) - 0.5
    return np.floor(sales_after * np.repeat(span / np.maximum(sold, 1), sold))


def _check_counts_are_whole(table: Table, field: str, counts: FloatArray) -> None:
    """Refuse shares of the capacity, and warn of other fractions, which may be percentages."""
    given = counts[counts != 0]
    if not len(given) or np.mean(given % 1 > 0) < _MIN_FRACTION_SHARE:
        return
    header, seats = table.columns[field].header, f"{words_for(table).seat}s"
    cure = f"multiply them by the number of {seats}, or export the {seats} themselves"
    if given.max() <= _MAX_OCCUPANCY:
        raise InputError(
            f"{table.name}: the numbers in {header!r} reach only {given.max():g}, so they are "
            f"shares of the {seats}, and not counts: {cure}"
        )
    table.warn(
        f"the counts in {header!r} are not whole, so they are rounded; "
        f"if they are percentages, {cure}"
    )


def _sum_readings(
    records: HistoryRows, rows: IntArray, curve: IntArray, reading: IntArray
) -> Readings:
    """Add up the rows of each reading, at their mean fare."""
    first = first_of_each(reading)
    count, fare = records.seats[rows], records.fare[rows]
    weight = np.where(np.isnan(fare) | (count < 0), 0, count + _TINY_WEIGHT)
    weighted_fares = np.bincount(reading, np.nan_to_num(fare) * weight)
    with np.errstate(invalid="ignore"):
        mean_fare = weighted_fares / np.bincount(reading, weight)
    return Readings(
        row=rows[first],
        starts_curve=np.diff(curve[first], prepend=-1) != 0,
        days=records.booked_days[rows[first]],
        bookings=sum_by_group(reading, count, len(first)),
        fare=mean_fare,
    )


def _measure_growth(readings: Readings) -> _Growth:
    """Compare each count with the next of its curve."""
    counts, has_next = readings.bookings, ~readings.starts_curve[1:]
    before, after = counts[:-1][has_next], counts[1:][has_next]
    is_recorded = (after > 0) | (before < _MIN_COUNT_BEFORE_GAP)
    before, after = before[is_recorded], after[is_recorded]
    fall = np.maximum(before - after, 0).sum() / max(np.abs(before).sum(), 1)
    builds_up = fall < _MAX_CUMULATIVE_FALL and after.sum() > before.sum() and counts.min() >= 0
    is_borderline = _MAX_CUMULATIVE_FALL / 2 < fall < 2 * _MAX_CUMULATIVE_FALL
    is_clear = np.sum(after != before) >= _MIN_CLEAR_STEPS and not is_borderline
    return _Growth(bool(builds_up), bool(is_clear))


def _infer_cumulative(
    table: Table, field: str, readings: Readings, has_repeats: bool, notes: list[str]
) -> bool:
    """Decide whether counts are cumulative, and tell the user: with a warning, if it is unclear."""
    growth, header = _measure_growth(readings), table.columns[field].header
    # With no other column to tell them apart, two counts on one day can only be parts of a sum.
    is_cumulative = growth.builds_up and not (has_repeats and not table.unused)
    name = header
    if any(column.header == FROM_HEADERS for column in table.columns.values()):
        # A flag names wide curves by their first column.
        name = next(each for each in table.header if header.startswith(f"{each} to "))
    if is_cumulative:
        finding, meaning, other_field = "build up", "on hand", "pickup"
    else:
        finding, meaning, other_field = "do not build up", "newly made", "on_hand"
    verdict = (
        f"counts in {header!r} {finding} towards {words_for(table).start}, so they are read as "
        f"bookings {meaning}; if they are not, pass --column {other_field}={name!r}"
    )
    if growth.is_clear and not has_repeats:
        notes.append(f"The {verdict}.")
    else:
        table.warn(f"the {verdict}")
    return is_cumulative


def _report_repeated_count(table: Table, row: int) -> None:
    """Two counts on one day are parts of a sum only if an unused column could tell them apart."""
    words = words_for(table)
    fault = f"this {words.departure}, {words.fare_class} and day already has a count"
    if not table.unused:
        raise InputError(f"{table.locate_row(row)}: {fault}: keep one of the two rows")
    message = f"{fault}, and they are added up; if that is wrong, choose with --where"
    table.warn(message, table.lines[row])


def _accumulate(readings: Readings) -> Readings:
    """Turn new bookings into bookings on hand, curve by curve."""
    total = np.cumsum(readings.bookings)
    before_curve = (total - readings.bookings)[readings.starts_curve]
    return readings._replace(bookings=total - before_curve[readings.curve])


def _clean_cumulative(table: Table, readings: Readings, notes: list[str]) -> Readings:
    """Drop the zeros that stand for missing readings, and settle the fares."""
    counts, curve = readings.bookings, readings.curve
    is_informative = readings.starts_curve | (counts > 0)
    last_informative = np.maximum.accumulate(np.where(is_informative, np.arange(len(counts)), 0))
    is_recorded = (counts > 0) | (counts[last_informative] < _MIN_COUNT_BEFORE_GAP)
    if gaps := int(np.sum(~is_recorded)):
        notes.append(
            f"Counts of 0 after one of {_MIN_COUNT_BEFORE_GAP} or more ({gaps:,}) are missing ones."
        )
    readings, curve = Readings._make(x[is_recorded] for x in readings), curve[is_recorded]
    fares = table.columns.get("fare")
    if not fares or header_words(fares.header) & {"average", "adr"}:
        # The mean price of all that is on hand is final only at the last reading.
        ends_curve = np.append(readings.starts_curve[1:], True)
        readings = readings._replace(fare=readings.fare[ends_curve][curve])
    return readings


def _count_lasting_sales(on_hand: Readings) -> IntArray:
    """Return [readings] the new bookings that are never undone.

    A fall in the count undoes the latest sales, so what lasts is the lowest count from each reading
    onwards. The sales then add up to the last reading.
    """
    # Lifting each curve above the one before keeps its running minimum to itself.
    lift = on_hand.curve * (on_hand.bookings.max() + 1)
    lasting = np.minimum.accumulate((on_hand.bookings + lift)[::-1])[::-1] - lift
    return np.where(on_hand.starts_curve, lasting, np.diff(lasting, prepend=0)).astype(np.int64)


def _measure_spans(on_hand: Readings, is_cumulative: bool) -> FloatArray:
    """Return [readings] the days over which each one's sales were made.

    A list of only the days with sales gives their very days. Readings on a schedule do not.
    """
    curves, distinct_days = on_hand.curve[-1] + 1, len(np.unique(on_hand.days))
    is_scheduled = is_cumulative or len(on_hand.days) > SCHEDULED_SHARE * curves * distinct_days
    since_last = -np.diff(on_hand.days, prepend=0)
    return np.where(on_hand.starts_curve | (not is_scheduled), 0, since_last)
