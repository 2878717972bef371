"""Counts of bookings at days before departure, and the requests that they imply."""

from typing import NamedTuple

import numpy as np

from smdp_jax.airline.estimation.history import Snapshots
from smdp_jax.core.errors import InputError
from smdp_jax.files.glossary import words
from smdp_jax.files.histories.naming import COUNTS
from smdp_jax.files.histories.records import Records
from smdp_jax.files.table import Table, combined

FATE_COLUMNS = ("cancelled", "cancelled_days_before", "cancellation_date", "status", "no_show")

# Bookings on hand lose about a hundredth of themselves from one reading to the next, and counts of
# new bookings, which go up and down by chance, a tenth or more.
_CUMULATIVE_FALLS = 0.05
_CLEAR_RISES = 6  # before a column of seats is taken for bookings on hand
_NOT_READ_YET = 10  # a count of 0 after one this high is a gap in the record


class Series(NamedTuple):
    """S readings: by departure and class, then earliest first."""

    row: np.ndarray  # [S] the first of the table's rows that gives each
    first: np.ndarray  # [S] bool: whether it starts a departure's class
    days: np.ndarray  # [S]
    bookings: np.ndarray  # [S]
    fare: np.ndarray  # [S]

    def steps(self) -> tuple[np.ndarray, np.ndarray]:
        """Each count but the last of its series, and the one that follows it."""
        return self.bookings[:-1][~self.first[1:]], self.bookings[1:][~self.first[1:]]


def ignore_fates(table: Table) -> None:
    """Snapshots are net of cancellations, and say nothing of single bookings."""
    if "on_hand" in table or "pickup" in table or "bookings" in table:
        headers = [table.columns[field].header for field in FATE_COLUMNS if field in table]
        headers += [name for name in table.unused if words(name) & {"cancel", "cancellations"}]
        table.ignore(*FATE_COLUMNS, "status_date", "showed", "purchased")
        for header in headers:
            table.warn(f"column {header!r} is not used: counts are taken to be net of it")


def find_series(
    table: Table, records: Records, rows: np.ndarray, curve: np.ndarray, notes: list[str]
) -> tuple[Series, bool] | None:
    """The readings and whether they are cumulative, or None if the rows are single bookings.

    `curve` tells the departure and class of each of the `rows`.
    """
    field = next((field for field in COUNTS if field in table), None)
    of_bookings = "purchased" in table or any(name in table for name in FATE_COLUMNS)
    if (
        field is None
        or field == "adults"
        or (field == "seats" and (of_bookings or field in table.chosen))
    ):
        return None
    reading = combined(curve, -records.booked_days[rows])
    at = np.unique(reading, return_index=True)[1]
    count, fare = records.seats[rows], records.fare[rows]
    weight = np.where(np.isnan(fare), 0, np.abs(count) + 1e-9)
    with np.errstate(invalid="ignore"):
        mean_fare = np.bincount(reading, np.nan_to_num(fare) * weight) / np.bincount(
            reading, weight
        )
    first = np.diff(curve[at], prepend=-1) != 0
    series = Series(
        rows[at], first, records.booked_days[rows[at]], np.bincount(reading, count), mean_fare
    )

    before, after = series.steps()
    read = (after > 0) | (before < _NOT_READ_YET)
    before, after = before[read], after[read]
    falls = np.maximum(before - after, 0).sum() / max(np.abs(before).sum(), 1)
    grows = falls < _CUMULATIVE_FALLS and after.sum() > before.sum() and count.min() >= 0
    header, repeated = table.columns[field].header, len(at) < len(rows)
    if field == "seats" and (repeated or not grows or np.sum(after > before) < _CLEAR_RISES):
        return None
    cumulative = field == "on_hand" or (field != "pickup" and grows)
    if field not in ("on_hand", "pickup"):
        this, other = ("on hand", "pickup") if cumulative else ("new since the last", "on_hand")
        name = header.split(" to ")[0] if "the headers" in _headers(table) else header
        doubt = (
            f"the counts in {header!r} {'grow' if cumulative else 'do not grow'} towards "
            f"departure, so they are read as bookings {this}; if not, pass "
            f"--column {other}={name!r}"
        )
        if len(before) < _CLEAR_RISES or _CUMULATIVE_FALLS / 2 < falls < 2 * _CUMULATIVE_FALLS:
            table.warn(doubt)
        else:
            notes.append(f"T{doubt[1:]}.")
    if cumulative and repeated:
        line = table.lines[np.delete(rows, at)[0]]
        repeat = "this departure, class and day already has a count"
        if not table.unused:
            raise InputError(f"{table.sheet.place(line)}: {repeat}: keep one of the two rows")
        table.warn(f"{repeat}, and they are added up; if that is wrong, choose with --where", line)
    return series, cumulative


def _headers(table: Table) -> list[str]:
    return [column.header for column in table.columns.values()]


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
