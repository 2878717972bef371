"""Reading a history file of any shape as the requests that it records.

`read_history` runs the steps that the package's docstring lists. Its result holds the `Bookings`
that everything downstream works on, and a way back from those to the rows of the user's file.
"""

import dataclasses
import operator
from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np

from smdp_jax.base.errors import InputError
from smdp_jax.base.host_types import BoolArray, FloatArray, IntArray, PathLike
from smdp_jax.revenue.bookings.bookings import Bookings
from smdp_jax.revenue.bookings.observations import RecordedOffers, Snapshots
from smdp_jax.revenue.bookings.resources import KEYS_PER_DAY, Resources
from smdp_jax.revenue.bookings.vocabulary import Vocabulary, choose_words
from smdp_jax.revenue.readers.histories import export_checks, history_warnings
from smdp_jax.revenue.readers.histories.column_roles import (
    ATTRIBUTE_PREFIX,
    read_history_table,
)
from smdp_jax.revenue.readers.histories.history_columns import STAY_FIELDS
from smdp_jax.revenue.readers.histories.history_rows import HistoryRows, read_history_rows
from smdp_jax.revenue.readers.histories.request_assembly import (
    assemble_bookings,
)
from smdp_jax.revenue.readers.histories.room_sharers import merge_sharers
from smdp_jax.revenue.readers.histories.row_classes import read_classes
from smdp_jax.revenue.readers.histories.row_faults import (
    SetAside,
    find_rows_between,
    select_usable_rows,
    set_outliers_aside,
)
from smdp_jax.revenue.readers.histories.row_routes import Routes, choose_cabin_column, find_routes
from smdp_jax.revenue.readers.histories.row_sales import read_sales, split_into_parts
from smdp_jax.revenue.readers.histories.snapshot_rows import (
    ignore_statuses_of_snapshots,
)
from smdp_jax.revenue.readers.tables.date_ranges import DateLike
from smdp_jax.revenue.readers.tables.relative_dates import RunDates
from smdp_jax.revenue.readers.tables.splits import FileSplit, find_splits
from smdp_jax.storage.csv_output import write_csv
from smdp_jax.tables.headers import simplify_name
from smdp_jax.tables.table import Table, TableReading
from smdp_jax.tables.table_format import TableFormat, TableSource


@dataclasses.dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """What a job wants of a history. How the file is written is a `TableFormat`.

    Attributes:
        start: The first departure date to read.
        end: The last departure date to read.
        as_of: The day at whose end to stop. Whatever the file records later is dropped.
        is_ongoing: Whether departures may still be on sale, without `as_of` to say so.
        attributes: Further columns to keep with each booking.
        classes: The classes to expect. A row of any other is a fault.
        network: Whether the job handles several routes, so that pooling them needs no warning.
        strict: Whether a faulty row is an error. Otherwise it is set aside.
        whole_trips: Whether a request takes all the nights of its stay and all the flights of its
            trip. Otherwise each row is a request for one departure.
        capacity_names: The names that the user gave capacities to, which may be cabins.
        capacity_by_column: Whether capacities may come from the history's own column, which then
            also tells whether cabins have their own.
        largest_capacity: The largest that the user gave, or 0. A party that fits it is no slip.
        total_capacity: The sum of those that the user gave, or 0. It helps to tell a misreading.
    """

    start: DateLike = None
    end: DateLike = None
    as_of: DateLike = None
    is_ongoing: bool = False
    attributes: Sequence[str] = ()
    classes: Sequence[str] | None = None
    network: bool = False
    strict: bool = False
    whole_trips: bool = False
    capacity_names: Collection[str] = ()
    capacity_by_column: bool = False
    largest_capacity: float = 0
    total_capacity: float = 0


class HistoryFile(NamedTuple):
    """A history, and how it was read. Snapshots and offers number things as the bookings do."""

    # What the file records.
    bookings: Bookings
    snapshots: Snapshots | None  # if its rows are counts
    offers: RecordedOffers | None  # if its rows are offers
    routes: Routes
    lodging: bool  # whether its resources are rooms
    first_nights: bool  # whether a stay counts for its first night alone
    as_of: int | None  # days since 1970
    complete_to: float  # the last day that is known to have passed

    # The way back to the rows of its table.
    table: Table
    in_range: BoolArray  # [rows], whether each departs within the dates asked for
    start_resource: IntArray  # [rows], the resource that each starts on, or −1 if it is set aside
    start_day: FloatArray | None  # [rows], the day on which its request starts, even if set aside
    booked_days: FloatArray  # [rows], days before departure
    seats: IntArray  # [rows], that each asks for
    leading_row: IntArray  # [rows], the row by which `bookings` knows its request

    # What to tell the user.
    set_aside: list[SetAside]
    splits: list[FileSplit]
    reading: TableReading
    notes: list[str]  # what was assumed in reading

    @property
    def name(self) -> str:
        """The file's path, or "the data frame", for messages."""
        return self.table.name

    @property
    def words(self) -> Vocabulary:
        """A hotel's words or an airline's, for messages."""
        return choose_words(self.lodging, self.reading.columns.get("class", ""))

    @property
    def whole_stays(self) -> bool:
        """Whether this is a hotel whose requests take all of their nights."""
        return self.lodging and not self.first_nights

    @property
    def flown(self) -> Bookings:
        """The bookings without the departures that were still on sale."""
        if self.as_of is None:
            return self.bookings
        return self.bookings.select_resources(self.bookings.dates <= self.as_of)

    def check_pooling(self) -> None:
        """Before departures are pooled, refuse if none has left, and warn if they are unlike."""
        if not len(self.flown.row):
            raise InputError(
                f"{self.name} has no booking for a {self.words.departure} on or before --as-of: "
                "give a later date"
            )
        for split in self.splits:
            if not split.within_flights:  # reading has warned of the others
                self.table.warn(str(split))

    def seats_sold_by_row(
        self, bookings: Bookings, sold: BoolArray | FloatArray
    ) -> IntArray | BoolArray:
        """Carry a policy's answers back to the rows of the file.

        Args:
            bookings: Some of this file's requests.
            sold: [requests] whether each was sold.

        Returns:
            [rows] the seats sold to each, or just whether it was sold if no row asks for several.
        """
        requests_sold = np.bincount(bookings.row, sold, len(self.table))[self.leading_row]
        # A snapshot's row stands for requests of one seat each.
        seats = requests_sold if self.snapshots else requests_sold * self.seats
        return seats.astype(int) if self.seats.max() > 1 else seats.astype(bool)

    def count_requests(self, rows: BoolArray) -> int:
        """Count the seats that these rows ask for. A booking that is set aside counts as one."""
        least = 0 if self.snapshots or self.offers else 1
        return int(np.maximum(self.seats, least)[rows].sum())


def read_history(
    source: TableSource, form: TableFormat, options: ReadOptions | None = None
) -> HistoryFile:
    """Read a history of bookings, offers or snapshots.

    Args:
        source: The file, or a data frame.
        form: What the user said about how it is written.
        options: What to read of it.

    Raises:
        InputError: If a needed column is missing, a cell is unreadable or ambiguous, or too many
            rows are faulty.
    """
    options = options or ReadOptions()
    dates = RunDates(options.as_of, form.time_zone)
    first, last, as_of = dates.first(options.start), dates.last("--to", options.end), dates.as_of
    notes: list[str] = []

    # Read the columns, and what each row says.
    nights_are_off = any(_turns_nights_off(*choice) for choice in form.columns.items())
    whole_trips = options.whole_trips and not nights_are_off
    table = _read_table(source, form, options, nights_are_off, notes)
    table, records = read_history_rows(table, as_of, notes)
    if not whole_trips:  # each row then takes one night, even a row for day use
        records = records._replace(day_use=np.zeros(len(table), bool))

    # Choose the rows that count.
    in_range = np.ones(len(table), bool)
    if first is not None or last is not None:
        in_range = find_rows_between(table, records, first, last)
    classes = read_classes(table, options.classes, notes, keep_blanks=options.whole_trips)
    rows, set_aside = select_usable_rows(table, records, classes, in_range, options.strict)
    records, rows, sharers = merge_sharers(table, records, rows)
    rows, outliers = set_outliers_aside(table, records, rows, options.largest_capacity)
    if options.classes is None:
        classes = classes.drop_unused(rows)
    records = export_checks.drop_placeholder_fares(table, records, rows, classes.product)

    # Find the resource that each starts on.
    choose_cabin_column(table, options.capacity_names, options.capacity_by_column)
    splits = find_splits(table, rows)
    for split in splits:
        if split.within_flights and not (options.network and split.kind == "routes"):
            table.warn(str(split))
    routes, keys = find_routes(table, records, rows)
    starts = _list_start_resources(records, rows, keys, routes)

    # Turn them into requests.
    resource = _index_resources(starts, keys, rows)
    sales = read_sales(table, records, rows, resource, classes.product, notes)
    whole_trips = whole_trips and not (sales.snapshots or sales.offers)
    if not (whole_trips or nights_are_off or sales.snapshots):
        history_warnings.warn_of_longer_stays(table, records, sales.rows)
    parts = split_into_parts(table, records, sales, keys, whole_trips)
    attributes = _encode_attributes(table)
    bookings, request = assemble_bookings(parts, records, starts, classes, attributes, as_of)
    lodging = table.lodging
    has_stays = table.has_any(*STAY_FIELDS) or bool(bookings.itineraries.offset.any())
    resources = bookings.resources._replace(nightly=whole_trips and lodging and has_stays)
    bookings = bookings._replace(resources=resources)

    if as_of is None and not options.is_ongoing:
        history_warnings.warn_if_still_on_sale(table, bookings, records.last_day, sales.snapshots)
    if sales.snapshots:
        history_warnings.warn_of_missing_counts(table, bookings, records.last_day, sales.snapshots)
    leading_row = np.arange(len(table))
    leading_row[parts.row] = bookings.row[request]
    return HistoryFile(
        bookings=bookings,
        snapshots=sales.snapshots,
        offers=sales.offers,
        routes=routes,
        lodging=lodging,
        first_nights=not whole_trips,
        as_of=as_of,
        complete_to=records.last_day if as_of is None else as_of,
        table=table,
        in_range=in_range,
        start_resource=_index_resources(resources, keys, rows),
        start_day=None if records.departure is None else records.departure.day[leading_row],
        booked_days=records.booked_days,
        seats=np.bincount(parts.row, parts.units, len(table)).astype(int),
        leading_row=leading_row,
        set_aside=set_aside + sharers + outliers,
        splits=splits,
        reading=table.describe(sales.row_meaning),
        notes=notes,
    )


def write_decisions(
    path: PathLike, file: HistoryFile, sold: IntArray | BoolArray, kept: BoolArray
) -> None:
    """Write the history's own rows again, with a last column "accepted".

    Args:
        path: The file to write.
        file: The history.
        sold: [rows] the seats sold to each row.
        kept: [rows] whether to write each.

    Raises:
        InputError: If the history holds snapshots.
    """
    if file.snapshots is not None:
        raise InputError(f"{file.name} holds snapshots, not requests to answer: drop --decisions")
    header = file.table.header
    # Replaying a file of decisions replaces its last answers.
    own_cells = operator.itemgetter(*(at for at, name in enumerate(header) if name != "accepted"))
    answers = zip(file.table.reread_rows(), sold.astype(int).tolist(), kept.tolist(), strict=True)
    rows = ((*own_cells(row), seats) for row, seats, is_kept in answers if is_kept)
    write_csv(path, [*own_cells(header), "accepted"], rows)


def _turns_nights_off(field: str, header: str) -> bool:
    """Whether a choice is `--column nights=`, by which each stay counts for its first night."""
    return simplify_name(field) == "nights" and not header.strip()


def _read_table(
    source: TableSource,
    form: TableFormat,
    options: ReadOptions,
    nights_are_off: bool,
    notes: list[str],
) -> Table:
    # Nights that are turned off are still read, since a total must be shared among them.
    columns = {x: header for x, header in form.columns.items() if not _turns_nights_off(x, header)}
    form = dataclasses.replace(form, columns=columns)
    table = read_history_table(
        source,
        form,
        notes,
        attributes=options.attributes,
        whole_trips=options.whole_trips and not nights_are_off,
        capacity=options.total_capacity,
    )
    if nights_are_off and not table.has_any("total_fare", "original_total"):
        table.ignore(*STAY_FIELDS)
    ignore_statuses_of_snapshots(table)
    return table


def _list_start_resources(
    records: HistoryRows, rows: IntArray, keys: IntArray, routes: Routes
) -> Resources:
    """List the resources that the `rows` start on. Each opens with its first booking."""
    distinct, resource = np.unique(keys[rows], return_inverse=True)
    opened = np.full(len(distinct), np.nan)
    np.fmin.at(opened, resource, records.booked_on[rows])
    dates, route = np.divmod(distinct, KEYS_PER_DAY)
    return Resources(
        dates=dates,
        route=route,
        opened=opened,
        capacity=np.full(len(distinct), np.nan),
        bump_cost=np.full(len(distinct), np.nan),
        route_names=routes.names,
        dated=records.departure is not None,
    )


def _index_resources(resources: Resources, keys: IntArray, rows: IntArray) -> IntArray:
    """Return for each row of the table the index of its key, or −1 if it is not among `rows`."""
    indices = np.full(len(keys), -1)
    indices[rows] = resources.find(keys[rows])
    return indices


def _encode_attributes(table: Table) -> IntArray:
    """Return [rows, attributes] a code for each value of the columns that `--attribute` names."""
    fields = [field for field in table.columns if field.startswith(ATTRIBUTE_PREFIX)]
    codes = np.zeros((len(fields), len(table)), int)
    for index, field in enumerate(fields):
        _, codes[index] = table.encode_labels(field)
    return codes.T
