"""A history file of any shape, as the requests that it records.

    file = read_history(path, TableFormat(where={"hotel": "A"}), as_of="2016-08-31",
                        attributes=["deposit_type"])

`file.history` has the departures that have left, `file.on_sale` those after `as_of`, and
`file.everything` both, in that order. All three share their classes, so a class may have no request
in one of them. Whatever the file records after the end of day `as_of` is gone from all of `file`.

- Dates are days since 1970: `history.dates` [F], and `booked_on` and `cancelled_on` [N].
  `history.labels` [F] are the flights' names.
- A request is for one seat. A row of four seats gives four requests with the same `history.row`,
  an index into `file.table`, whose `lines` are the file's. `file.seats` has each row's seats.
- `history.attributes[name]` holds a named column's text for each request.
- `file.snapshots` has the counts on hand of a file of snapshots, and `file.offers` what each
  customer was offered. Both number departures and classes as `file.everything` does.
- `file.reading.lines()` says how the file was read, and `write_decisions` answers its rows.
"""

import datetime
import operator
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from smdp_jax.airline.estimation.history import Attribute, History, Offers, Snapshots
from smdp_jax.core.errors import InputError
from smdp_jax.files.histories import doubts, snapshots
from smdp_jax.files.histories.classes import read_classes
from smdp_jax.files.histories.fates import read_flags
from smdp_jax.files.histories.faults import SetAside, between, usable_rows
from smdp_jax.files.histories.naming import ATTRIBUTE, COUNTS, read_columns
from smdp_jax.files.histories.offers import read_offers
from smdp_jax.files.histories.records import Records, read_records
from smdp_jax.files.tables.dates import day_number
from smdp_jax.files.tables.splits import Split, find_splits
from smdp_jax.files.tables.table import Reading, Table, TableFormat, combined
from smdp_jax.files.tables.text import PathLike
from smdp_jax.files.writing.csv_output import write_csv

MAX_REQUESTS = 20_000_000

Date = str | datetime.date | None


class HistoryFile(NamedTuple):
    """A history, and how it was read."""

    everything: History
    history: History
    on_sale: History
    snapshots: Snapshots | None
    offers: Offers | None
    table: Table
    in_range: np.ndarray  # [rows of the table] bool
    days: np.ndarray | None  # [rows of the table] the day of departure, even if set aside
    set_aside: list[SetAside]
    splits: list[Split]
    reading: Reading
    notes: list[str]  # what was assumed in reading

    @property
    def rows(self) -> np.ndarray:
        """[N] the table's row for each request of `history`."""
        return self.history.row

    @property
    def seats(self) -> np.ndarray:
        """[rows of the table] the requests that each row gives."""
        return np.bincount(self.everything.row, minlength=len(self.table))

    def check_pooling(self) -> None:
        """Before departures are pooled: refuse if none has left, and warn if they are unlike."""
        if not len(self.history.flight):
            raise InputError(
                f"{self.table.sheet.name} has no booking for a departure that had left by --as-of: "
                "give a later date"
            )
        for split in self.splits:
            if not split.within_flights:
                self.table.warn(str(split))


class _Sales(NamedTuple):
    """What a shape of file comes to: R rows, each of which sells some seats."""

    meaning: str
    rows: np.ndarray  # [R]
    seats: np.ndarray  # [R]
    fare: np.ndarray  # [R]
    span: np.ndarray | None = (
        None  # [R] the days before its own over which a row's sales are spread
    )
    snapshots: Snapshots | None = None
    offers: Offers | None = None


def read_history(
    path: PathLike,
    form: TableFormat,
    start: Date = None,
    end: Date = None,
    *,
    as_of: Date = None,
    attributes: Sequence[str] = (),
    classes: Sequence[str] | None = None,
    network: bool = False,
    strict: bool = False,
) -> HistoryFile:
    """Read the departures from `start` to `end`, both included, as known at the end of `as_of`.

    With `classes`, any other class is a fault. A faulty row is an error if `strict`, and is
    otherwise set aside. A negative fare marks a refund, not a request, and is always set aside.
    A column that splits one flight's rows gets a warning, but for the routes of a `network`.
    """
    first = -np.inf if start is None else day_number("--from", start)
    last = np.inf if end is None else day_number("--to", end, last=True)
    today = None if as_of is None else day_number("--as-of", as_of, last=True)
    notes: list[str] = []
    table = read_columns(path, form, attributes)
    snapshots.ignore_fates(table)
    table, records = read_records(table, today, notes)
    in_range = np.ones(len(table), bool)
    if start is not None or end is not None:
        in_range = between(table, records, first, last)
    names, product = read_classes(table, classes, notes)
    rows, set_aside = usable_rows(table, records, product, names, in_range, strict)
    if classes is None:
        present, product[rows] = np.unique(product[rows], return_inverse=True)
        names = [names[code] for code in present]
    splits = find_splits(table, rows)
    for split in splits:
        if split.within_flights and not (network and split.kind == "routes"):
            table.warn(str(split))

    flight = np.zeros(len(table), int)
    flight[rows], labels, dates = _departures(table, records, rows)
    sales = _sales(table, records, rows, flight, product, notes)
    everything = _requests(table, records, sales, flight, product)
    everything = everything._replace(class_names=tuple(names), dates=dates, labels=labels)
    left = np.ones(len(labels), bool) if dates is None or today is None else dates <= today
    if today is None:
        doubts.check_still_on_sale(table, everything, records.last_day)
    if sales.snapshots:
        doubts.check_last_counts(table, everything, sales.snapshots, records.last_day)
    return HistoryFile(
        everything=everything,
        history=everything.departures(left),
        on_sale=everything.departures(~left),
        snapshots=sales.snapshots,
        offers=sales.offers,
        table=table,
        in_range=in_range,
        days=None if records.departure is None else records.departure.day,
        set_aside=set_aside,
        splits=splits,
        reading=table.reading(sales.meaning),
        notes=notes,
    )


def write_decisions(path: PathLike, file: HistoryFile, sold: np.ndarray, kept: np.ndarray) -> None:
    """Write the `kept` rows of the table, plus `accepted`: the seats `sold` to each row."""
    if file.snapshots is not None:
        raise InputError(
            f"{file.table.sheet.name} holds snapshots, not requests to answer: drop --decisions"
        )
    header = file.table.header
    # Replaying a file of decisions replaces its last answers.
    cells = operator.itemgetter(*(at for at, name in enumerate(header) if name != "accepted"))
    answers = zip(file.table.rows(), sold.astype(int).tolist(), kept.tolist(), strict=True)
    rows = ((*cells(row), seats) for row, seats, inside in answers if inside)
    write_csv(path, [*cells(header), "accepted"], rows)


def _departures(
    table: Table, records: Records, rows: np.ndarray
) -> tuple[np.ndarray, tuple[str, ...], np.ndarray | None]:
    """Number the departures by date, then by name. One flight on two dates is two departures."""
    departure = records.departure
    if "flight" in table:
        names, key = table.codes("flight")
    elif departure is not None and departure.has_clock:
        # Without flights to tell apart, the time of day does so, and stands for a name.
        minutes = np.nan_to_num(departure.local % 86_400 // 60).astype(int)
        names, key = [f"{minute // 60:02}:{minute % 60:02}" for minute in range(1440)], minutes
    else:
        names, key = [""], np.zeros(len(table), int)
    if departure is None:
        flight = combined(key[rows])
    elif "flight" in table:
        flight = combined(departure.day[rows], key[rows])
        # A second time on the odd day is a change of schedule, and on most days a second departure.
        by_time = combined(departure.local[rows], key[rows]) if departure.has_clock else flight
        if by_time.max() + 1 > 1.5 * (flight.max() + 1):
            flight = combined(flight, by_time)
    else:
        flight = combined(departure.instant[rows])
    leading = rows[np.unique(flight, return_index=True)[1]]
    labels = tuple(names[code] for code in key[leading])
    return flight, labels, None if departure is None else departure.day[leading]


def _sales(
    table: Table,
    records: Records,
    rows: np.ndarray,
    flight: np.ndarray,
    product: np.ndarray,
    notes: list[str],
) -> _Sales:
    curve = flight[rows] * (product.max() + 1) + product[rows]
    if found := snapshots.find_series(table, records, rows, curve, notes):
        series, cumulative = snapshots.on_hand(table, *found, notes), found[1]
        sold, span = snapshots.sales(series, cumulative)
        notes.append(
            "Snapshots are net of cancellations, so demand is the bookings that stayed, and none "
            "of them cancels."
        )
        counts = "bookings on hand" if cumulative else "new bookings"
        wide = np.any(np.diff(table.lines) == 0)
        kept = snapshots.as_snapshots(series, flight, product)
        return _Sales(
            f"a series of counts of {counts}" if wide else f"one day's count of {counts}",
            series.row,
            sold,
            series.fare,
            span,
            kept,
        )

    doubts.check_cancellations(table)
    meaning, offers = "a booking of one seat", None
    if counted := [
        table.columns[field].header for field in (*COUNTS, "children") if field in table
    ]:
        meaning = f"a booking of as many seats as {' + '.join(counted)} says"
    if "purchased" in table:
        bought = read_flags(table, "purchased")
        offers = read_offers(table, records, rows, flight, product, bought)
        meaning = f"an offer, and a booking if {table.columns['purchased'].header} says so"
        rows, curve = rows[bought[rows]], curve[bought[rows]]
    doubts.check_bookings(table, records, rows, curve)
    return _Sales(meaning, rows, records.seats[rows], records.fare[rows], offers=offers)


def _requests(
    table: Table, records: Records, sales: _Sales, flight: np.ndarray, product: np.ndarray
) -> History:
    """A request for each seat sold. The names and dates of the history are left to fill in."""
    if not 0 < sales.seats.sum() <= MAX_REQUESTS:
        raise InputError(
            f"{table.sheet.name} comes to {sales.seats.sum():,.0f} seats, where a row is "
            f"{sales.meaning}. That must be from 1 to {MAX_REQUESTS:,}: check the columns"
        )
    seats = sales.seats.astype(np.int64)
    row = np.repeat(sales.rows, seats)
    earlier = np.zeros(len(row)) if sales.span is None else snapshots.spread(seats, sales.span)
    order = np.lexsort((-records.booked_days[row] - earlier, flight[row]))
    row, earlier = row[order], earlier[order]
    attributes = {}
    for field in table.columns:
        if field.startswith(ATTRIBUTE):
            names, codes = table.codes(field)
            present, codes = np.unique(codes[row], return_inverse=True)
            values = tuple(names[code] for code in present)
            attributes[field.removeprefix(ATTRIBUTE)] = Attribute(values, codes)
    return History(
        flight=flight[row],
        product=product[row],
        booked_days=records.booked_days[row] + earlier,
        cancelled=records.cancelled[row],
        cancelled_days=records.cancelled_days[row],
        no_show=records.no_show[row],
        fare=np.repeat(sales.fare, seats)[order],
        class_names=(),
        dates=None,
        booked_on=records.booked_on[row] - earlier,
        cancelled_on=records.cancelled_on[row],
        row=row,
        attributes=attributes,
    )
