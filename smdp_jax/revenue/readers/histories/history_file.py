"""A history file of any shape, as the requests that it records.

    file = read_history(path, TableFormat(where={"hotel": "A"}), as_of="2016-08-31",
                        attributes=["deposit_type"])

Whatever the file records after the end of day `as_of` is gone from all of `file`.
"""

import dataclasses
import datetime
import operator
from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np

from smdp_jax.base.errors import InputError
from smdp_jax.base.host_types import PathLike
from smdp_jax.revenue.bookings.bookings import Bookings
from smdp_jax.revenue.bookings.observations import RecordedOffers, Snapshots
from smdp_jax.revenue.bookings.resources import KEYS_PER_DAY, Resources
from smdp_jax.revenue.readers.histories import export_checks as feed
from smdp_jax.revenue.readers.histories import history_warnings as cautions
from smdp_jax.revenue.readers.histories import snapshot_rows as snapshots
from smdp_jax.revenue.readers.histories.booking_status import read_flags
from smdp_jax.revenue.readers.histories.column_roles import (
    ATTRIBUTE,
    COUNTS,
    is_lodging,
    read_columns,
)
from smdp_jax.revenue.readers.histories.history_rows import Records, read_records
from smdp_jax.revenue.readers.histories.offer_rows import read_offers
from smdp_jax.revenue.readers.histories.request_assembly import Parts, as_bookings, by_reference
from smdp_jax.revenue.readers.histories.row_classes import read_classes
from smdp_jax.revenue.readers.histories.row_faults import SetAside, between, usable_rows
from smdp_jax.revenue.readers.histories.row_routes import Routes, choose_cabins, find_routes
from smdp_jax.revenue.readers.tables.date_ranges import parse_day
from smdp_jax.revenue.readers.tables.headers import simplify
from smdp_jax.revenue.readers.tables.splits import Split, find_splits
from smdp_jax.revenue.readers.tables.table import Table, TableReading
from smdp_jax.revenue.readers.tables.table_format import TableFormat
from smdp_jax.storage.csv_output import write_csv

MAX_UNITS = 20_000_000  # seats, or room nights

DateLike = str | datetime.date | None


class HistoryFile(NamedTuple):
    """A history, and how it was read. The table has T rows."""

    bookings: Bookings
    snapshots: Snapshots | None  # these two number resources and classes as the bookings do
    offers: RecordedOffers | None
    routes: Routes
    lodging: bool  # whether its resources are rooms
    first_nights: bool  # whether a stay counts for its first night alone
    as_of: int | None
    complete_to: float  # the last date that is known to have passed
    table: Table
    in_range: np.ndarray  # [T] bool
    place: np.ndarray  # [T] the resource that each row starts on, or −1 if it is set aside
    days: np.ndarray | None  # [T] the day on which its request starts, even if it is set aside
    booked_days: np.ndarray  # [T]
    seats: np.ndarray  # [T] that each row asks for
    leader: np.ndarray  # [T] the `row` of the request that it is part of
    set_aside: list[SetAside]
    splits: list[Split]
    reading: TableReading
    notes: list[str]  # what was assumed in reading

    @property
    def flown(self) -> Bookings:
        """Without the departures that were still on sale."""
        dates = self.bookings.dates
        return (
            self.bookings if self.as_of is None else self.bookings.departures(dates <= self.as_of)
        )

    def check_pooling(self) -> None:
        """Before departures are pooled: refuse if none has left, and warn if they are unlike."""
        if not len(self.flown.row):
            raise InputError(
                f"{self.table.sheet.name} has no booking for a departure that had left by --as-of: "
                "give a later date"
            )
        for split in self.splits:
            if not split.within_flights:
                self.table.warn(str(split))

    def accepted(self, bookings: Bookings, sold: np.ndarray) -> np.ndarray:
        """[T] the seats sold to each row, or whether it is sold if no row has more than one."""
        requests = np.bincount(bookings.row, sold, len(self.table))[self.leader]
        seats = requests if self.snapshots else requests * self.seats
        return seats.astype(int if self.seats.max() > 1 else bool)

    def requests_in(self, rows: np.ndarray) -> int:
        """The seats that these rows ask for. A booking that is set aside counts as one."""
        return int(np.maximum(self.seats, not (self.snapshots or self.offers))[rows].sum())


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
    offers: RecordedOffers | None = None


def read_history(
    path: PathLike,
    form: TableFormat,
    start: DateLike = None,
    end: DateLike = None,
    *,
    as_of: DateLike = None,
    attributes: Sequence[str] = (),
    classes: Sequence[str] | None = None,
    network: bool = False,
    strict: bool = False,
    whole: bool = False,
    named: Collection[str] = (),
    by_column: bool = False,
) -> HistoryFile:
    """Read the departures from `start` to `end`, both included, as known at the end of `as_of`.

    With `classes`, any other class is a fault. A faulty row is an error if `strict`, and is
    otherwise set aside. A column that splits one flight's rows gets a warning, but for the routes
    of a `network`. Stays and trips are read `whole`, or else each row is for one departure. `named`
    and `by_column` are as in `choose_cabins`.
    """
    first = -np.inf if start is None else parse_day("--from", start)
    last = np.inf if end is None else parse_day("--to", end, last=True)
    today = None if as_of is None else parse_day("--as-of", as_of, last=True)
    # With `--column nights=`, a total is still shared among its nights.
    columns = {k: v for k, v in form.columns.items() if v.strip() or simplify(k) != "nights"}
    first_nights, notes = len(columns) < len(form.columns), list[str]()
    whole &= not first_nights
    table = read_columns(path, dataclasses.replace(form, columns=columns), attributes, whole)
    if first_nights and "total_fare" not in table and "original_total" not in table:
        table.ignore("nights", "weekend_nights", "check_out_date")
    snapshots.ignore_fates(table)
    table, records = read_records(table, today, notes)
    in_range = np.ones(len(table), bool)
    if start is not None or end is not None:
        in_range = between(table, records, first, last)
    records = records._replace(day_use=records.day_use & whole)
    names, product = read_classes(table, classes, notes)
    rows, set_aside = usable_rows(table, records, product, names, in_range, strict)
    if classes is None:
        present, product[rows] = np.unique(product[rows], return_inverse=True)
        names = [names[code] for code in present]
    records = feed.without_placeholders(table, records, rows, product)
    choose_cabins(table, named, by_column)
    splits = find_splits(table, rows)
    for split in splits:
        if split.within_flights and not (network and split.kind == "routes"):
            table.warn(str(split))

    routes, keys = find_routes(table, records, rows)
    starts, place = np.unique(keys[rows], return_inverse=True)
    opened, unknown = np.full((2, len(starts)), np.nan)
    np.fmin.at(opened, place, records.booked_on[rows])
    dated, flight = records.departure is not None, np.full(len(table), -1)
    resources = Resources(
        *np.divmod(starts, KEYS_PER_DAY), opened, unknown, unknown, routes.names, dated
    )
    flight[rows] = place
    sales = _sales(table, records, rows, flight, product, notes)
    whole &= not (sales.snapshots or sales.offers)
    if not whole and not first_nights and not sales.snapshots:
        cautions.check_stays(table, records, sales.rows)
    parts, lodging = _parts(table, records, sales, keys, whole), is_lodging(table)
    codes = [table.codes(field)[1] for field in table.columns if field.startswith(ATTRIBUTE)]
    traits = np.array(codes, int).reshape(len(codes), len(table)).T
    bookings, request = as_bookings(parts, records, resources, (names, product), traits, today)
    lengths = (
        table.columns.keys() & {"nights", "check_out_date"} or bookings.itineraries.offset.any()
    )
    resources = bookings.resources._replace(nightly=bool(whole and lodging and lengths))
    bookings, flight[rows] = bookings._replace(resources=resources), resources.find(keys[rows])

    if today is None:
        cautions.check_still_on_sale(table, bookings, records.last_day, bool(sales.snapshots))
    if sales.snapshots:
        cautions.check_last_counts(table, bookings, sales.snapshots, records.last_day)
    leader = np.arange(len(table))
    leader[parts.row] = bookings.row[request]
    return HistoryFile(
        bookings=bookings,
        snapshots=sales.snapshots,
        offers=sales.offers,
        routes=routes,
        lodging=lodging,
        first_nights=not whole,
        as_of=today,
        complete_to=records.last_day if today is None else today,
        table=table,
        in_range=in_range,
        place=flight,
        days=None if records.departure is None else records.departure.day[leader],
        booked_days=records.booked_days,
        seats=np.bincount(parts.row, parts.units, len(table)).astype(int),
        leader=leader,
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

    cautions.check_cancellations(table)
    unit = "room" if is_lodging(table) else "seat"
    meaning, offers = f"a booking of one {unit}", None
    if counted := [
        table.columns[field].header for field in (*COUNTS, "children") if field in table
    ]:
        meaning = f"a booking of as many {unit}s as {' + '.join(counted)} says"
    if "purchased" in table:
        bought = read_flags(table, "purchased")
        offers = read_offers(table, records, rows, flight, product, bought)
        meaning = f"an offer, and a booking if {table.columns['purchased'].header} says so"
        rows, curve = rows[bought[rows]], curve[bought[rows]]
    cautions.check_bookings(table, records, rows, curve)
    feed.check_repeats(table, records, rows)
    return _Sales(meaning, rows, records.seats[rows], records.fare[rows], offers=offers)


def _parts(table: Table, records: Records, sales: _Sales, keys: np.ndarray, whole: bool) -> Parts:
    """A part for each row that sells something, or for each seat that a count stands for."""
    nights = records.nights[sales.rows] if whole else np.ones(len(sales.rows))
    if not 0 < (total := sales.seats @ nights) <= MAX_UNITS:
        raise InputError(
            f"{table.sheet.name} comes to {total:,.0f} seats, where a row is {sales.meaning}. "
            f"That must be from 1 to {MAX_UNITS:,}: check the columns"
        )
    seats = sales.seats.astype(np.int64)
    sale = np.repeat(np.arange(len(seats)), seats > 0 if sales.span is None else seats)
    row, units, earlier = sales.rows[sale], seats[sale], np.zeros(len(sale))
    if sales.span is not None:
        units, earlier = np.ones_like(units), snapshots.spread(seats, sales.span)
    request = by_reference(table, records, row) if whole else np.arange(len(row))
    return Parts(
        row, keys[row], units, nights[sale].astype(int), sales.fare[sale], earlier, request
    )
