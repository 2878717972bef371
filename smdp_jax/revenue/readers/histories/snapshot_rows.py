"""Counts of bookings at days before departure, and the requests that they imply."""

from typing import NamedTuple

import numpy as np

from smdp_jax.base.errors import InputError
from smdp_jax.revenue.bookings.observations import Snapshots
from smdp_jax.revenue.readers.histories.column_roles import SNAPSHOTS
from smdp_jax.revenue.readers.histories.history_rows import Records
from smdp_jax.revenue.readers.histories.wide_curves import HEADERS
from smdp_jax.revenue.readers.tables.glossary import words
from smdp_jax.revenue.readers.tables.table import Table, combined

_FATES = ("cancelled", "cancelled_days_before", "cancellation_date", "status", "no_show")

# Bookings on hand lose about a hundredth of themselves from one reading to the next, and counts of
# new bookings, which go up and down by chance, a tenth or more.
_CUMULATIVE_FALLS = 0.05
_CLEAR_STEPS = 6  # changes in the counts, before their pattern means anything
_NOT_READ_YET = 10  # a count of 0 after one this high is a gap in the record


class Series(NamedTuple):
    """S readings: by departure and class, then earliest first."""

    row: np.ndarray  # [S] the first of the table's rows that gives each
    first: np.ndarray  # [S] bool: whether it starts a departure's class
    days: np.ndarray  # [S]
    bookings: np.ndarray  # [S]
    fare: np.ndarray  # [S]


def ignore_fates(table: Table) -> None:
    """Snapshots are net of cancellations, and say nothing of single bookings."""
    if table.columns.keys() & SNAPSHOTS:
        table.ignore(*_FATES, "status_date", "showed", "purchased")
        for header in table.unused:
            if words(header) & {"cancel", "cancellations", "show", "shows", "noshow"}:
                table.warn(f"column {header!r} is not used: counts are taken to be net of it")


def find_series(
    table: Table, records: Records, rows: np.ndarray, curve: np.ndarray, notes: list[str]
) -> tuple[Series, bool] | None:
    """The readings and whether they are cumulative, or None if the rows are single bookings.

    `curve` tells the departure and class of each of the `rows`.
    """
    field = next((field for field in (*SNAPSHOTS, "seats") if field in table), None)
    of_bookings = table.columns.keys() & {*_FATES, "purchased", "customer"} or field in table.chosen
    if field is None or (field == "seats" and of_bookings):
        return None
    reading = combined(curve, -records.booked_days[rows])
    series = _readings(records, rows, curve, reading)
    repeats = np.setdiff1d(rows, series.row)
    if field == "seats" and (len(repeats) or _growth(series) != (True, True)):
        return None
    cumulative = field == "on_hand" or (
        field != "pickup" and _judge(table, field, series, len(repeats) > 0, notes)
    )
    if cumulative and len(repeats):
        line, repeat = table.lines[repeats[0]], "this departure, class and day already has a count"
        if not table.unused:
            raise InputError(f"{table.sheet.place(line)}: {repeat}: keep one of the two rows")
        table.warn(f"{repeat}, and they are added up; if that is wrong, choose with --where", line)
    if "cancellations" in table:
        header = table.columns["cancellations"].header
        if cumulative or "net" in words(table.columns[field].header):
            notes.append(f"The counts are already net of {header!r}.")
        else:
            notes.append(f"{header!r} is taken from the new bookings.")
            lost = np.bincount(reading, np.abs(records.cancellations[rows]))
            series = series._replace(bookings=series.bookings - lost)
    return series, cumulative


def _readings(records: Records, rows: np.ndarray, curve: np.ndarray, reading: np.ndarray) -> Series:
    """The sum of the rows of each reading, at their mean fare."""
    at = np.unique(reading, return_index=True)[1]
    count, fare = records.seats[rows], records.fare[rows]
    weight = np.where(np.isnan(fare) | (count < 0), 0, count + 1e-9)
    with np.errstate(invalid="ignore"):
        fare = np.bincount(reading, np.nan_to_num(fare) * weight) / np.bincount(reading, weight)
    first, days = np.diff(curve[at], prepend=-1) != 0, records.booked_days[rows[at]]
    return Series(rows[at], first, days, np.bincount(reading, count), fare)


def _growth(series: Series) -> tuple[bool, bool]:
    """Whether the counts grow as bookings on hand do, and whether that answer is clear."""
    before, after = series.bookings[:-1][~series.first[1:]], series.bookings[1:][~series.first[1:]]
    read = (after > 0) | (before < _NOT_READ_YET)
    before, after = before[read], after[read]
    falls = np.maximum(before - after, 0).sum() / max(np.abs(before).sum(), 1)
    grows = falls < _CUMULATIVE_FALLS and after.sum() > before.sum() and series.bookings.min() >= 0
    close = _CUMULATIVE_FALLS / 2 < falls < 2 * _CUMULATIVE_FALLS
    return bool(grows), bool(np.sum(after != before) >= _CLEAR_STEPS and not close)


def _judge(table: Table, field: str, series: Series, repeats: bool, notes: list[str]) -> bool:
    """Whether counts are cumulative, where their header does not say. The user is told."""
    (grows, clear), header = _growth(series), table.columns[field].header
    # With no other column to tell them apart, two counts on one day can only be parts of a sum.
    grows, clear = grows and not (repeats and not table.unused), clear and not repeats
    wide = any(column.header == HEADERS for column in table.columns.values())
    name = next(x for x in table.header if header.startswith(f"{x} to ")) if wide else header
    verb, this, other = (
        ("build up", "on hand", "pickup") if grows else ("do not build up", "newly made", "on_hand")
    )
    verdict = (
        f"counts in {header!r} {verb} towards departure, so they are read as bookings {this}; "
        f"if they are not, pass --column {other}={name!r}"
    )
    if clear:
        notes.append(f"The {verdict}.")
    else:
        table.warn(f"the {verdict}")
    return grows


def on_hand(table: Table, series: Series, cumulative: bool, notes: list[str]) -> Series:
    """The readings as whole bookings on hand."""
    curve = np.cumsum(series.first) - 1
    if not cumulative:
        total = np.cumsum(series.bookings)
        count = total - (total - series.bookings)[series.first][curve]
        return series._replace(bookings=np.maximum(np.round(count), 0))
    latest = np.maximum.accumulate(
        np.where(series.first | (series.bookings > 0), np.arange(len(curve)), 0)
    )
    read = (series.bookings > 0) | (series.bookings[latest] < _NOT_READ_YET)
    if gaps := int(np.sum(~read)):
        notes.append(
            f"Counts of 0 after one of {_NOT_READ_YET} or more ({gaps:,}) are missing ones."
        )
    series, curve = Series(*(column[read] for column in series)), curve[read]
    priced = table.columns.get("fare")
    if not priced or words(priced.header) & {"average", "adr"}:
        # The mean price of all that is on hand is final only at the last reading.
        series = series._replace(fare=series.fare[np.append(series.first[1:], True)][curve])
    return series._replace(bookings=np.maximum(np.round(series.bookings), 0))


def sales(series: Series, cumulative: bool) -> tuple[np.ndarray, np.ndarray]:
    """[S] the bookings made by each reading that stay to the last, and [S] the days they span.

    A fall in the count undoes the latest sales, so the sales add up to the last reading.
    """
    curve = np.cumsum(series.first) - 1
    apart = curve * (series.bookings.max() + 1)  # keeps each curve's running minimum to itself
    lasting = np.minimum.accumulate((series.bookings + apart)[::-1])[::-1] - apart
    sold = np.where(series.first, lasting, np.diff(lasting, prepend=0)).astype(np.int64)
    # A list of only the days with sales gives their very days; readings on a schedule do not.
    scheduled = cumulative or len(curve) > 0.8 * (curve[-1] + 1) * len(np.unique(series.days))
    span = np.where(series.first | (not scheduled), 0, -np.diff(series.days, prepend=0))
    return sold, span


def spread(sold: np.ndarray, span: np.ndarray) -> np.ndarray:
    """[N] whole days before its reading for each sale, evenly over the span, earliest first."""
    later = np.repeat(np.cumsum(sold), sold) - np.arange(sold.sum()) - 0.5
    return np.floor(later * np.repeat(span / np.maximum(sold, 1), sold))


def as_snapshots(series: Series, flight: np.ndarray, product: np.ndarray) -> Snapshots:
    """`flight` and `product` are those of the table's rows."""
    return Snapshots(flight[series.row], product[series.row], series.days, series.bookings)
