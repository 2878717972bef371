"""What a history's rows sell, whether they are bookings, offers or snapshots.

The three shapes of file differ only up to here. Each comes to some rows that sell some seats, and
those sales become the parts from which `request_assembly` makes requests.
"""

from typing import NamedTuple

import numpy as np

from smdp_jax.base.errors import InputError
from smdp_jax.base.host_types import FloatArray, IntArray
from smdp_jax.revenue.bookings.observations import RecordedOffers, Snapshots
from smdp_jax.revenue.readers.histories import export_checks, history_warnings
from smdp_jax.revenue.readers.histories.booking_status import read_flags
from smdp_jax.revenue.readers.histories.column_roles import (
    words_for,
)
from smdp_jax.revenue.readers.histories.history_columns import COUNT_FIELDS
from smdp_jax.revenue.readers.histories.history_rows import HistoryRows
from smdp_jax.revenue.readers.histories.offer_rows import group_offers
from smdp_jax.revenue.readers.histories.request_assembly import (
    RequestParts,
    group_by_reference,
)
from smdp_jax.revenue.readers.histories.snapshot_rows import (
    SnapshotSales,
    read_snapshots,
    space_sales_evenly,
)
from smdp_jax.tables.table import Table

MAX_UNITS = 20_000_000  # seats, or room nights, so that a misread count cannot exhaust memory


class RowSales(NamedTuple):
    """What any shape of file comes to: some rows, each of which sells some seats."""

    row_meaning: str  # completes "A row is ..."
    rows: IntArray  # [sales], of the table
    seats: IntArray | FloatArray  # [sales]
    fare: FloatArray  # [sales], money for one seat and one night
    span: FloatArray | None = None  # [sales], the days over which a snapshot's seats were sold
    snapshots: Snapshots | None = None
    offers: RecordedOffers | None = None


def read_sales(
    table: Table,
    records: HistoryRows,
    rows: IntArray,
    resource: IntArray,
    product: IntArray,
    notes: list[str],
) -> RowSales:
    """Tell whether the `rows` are snapshots, offers or bookings, and read what they sell.

    `resource` and `product` have an entry for each row of the table.
    """
    curve = resource[rows] * (product.max() + 1) + product[rows]
    if counts := read_snapshots(table, records, rows, curve, notes):
        return _sales_from_snapshots(table, counts, resource, product)

    history_warnings.check_cancellations_are_read(table)
    row_meaning, offers = _describe_booking_row(table, records.seats), None
    if "purchased" in table:
        bought = read_flags(table, "purchased")
        offers = group_offers(table, records, rows, resource, product, bought)
        row_meaning = f"an offer, and a booking if {table.columns['purchased'].header} says so"
        rows, curve = rows[bought[rows]], curve[bought[rows]]
    history_warnings.warn_of_misread_bookings(table, records, rows, curve)
    history_warnings.warn_if_few_show(table, records, rows)
    export_checks.warn_of_duplicate_rows(table, records, rows)
    return RowSales(row_meaning, rows, records.seats[rows], records.fare[rows], offers=offers)


def split_into_parts(
    table: Table, records: HistoryRows, sales: RowSales, keys: IntArray, whole_trips: bool
) -> RequestParts:
    """Make a part of each booking that takes a seat, or of each seat that a snapshot adds.

    Args:
        table: The history.
        records: What its rows say.
        sales: What they sell.
        keys: [rows] the key of the resource that each starts on.
        whole_trips: Whether a part takes all of its nights, and joins the others of its trip.

    Raises:
        InputError: If the sales come to no unit at all, or to more than `MAX_UNITS`.
    """
    nights = records.nights[sales.rows] if whole_trips else np.ones(len(sales.rows))
    total = sales.seats @ nights
    if not 0 < total <= MAX_UNITS:
        raise InputError(
            f"{table.name} comes to {total:,.0f} {words_for(table).seats_booked}, where a row is "
            f"{sales.row_meaning}. That must be from 1 to {MAX_UNITS:,}: check the columns"
        )
    seats = sales.seats.astype(np.int64)
    days_earlier: FloatArray
    if sales.span is None:
        sale = np.flatnonzero(seats > 0)
        units, days_earlier = seats[sale], np.zeros(len(sale))
    else:
        sale = np.repeat(np.arange(len(seats)), seats)
        units, days_earlier = np.ones(len(sale), np.int64), space_sales_evenly(seats, sales.span)
    row = sales.rows[sale]
    return RequestParts(
        row=row,
        key=keys[row],
        units=units,
        nights=nights[sale].astype(int),
        fare=sales.fare[sale],
        days_earlier=days_earlier,
        request=group_by_reference(table, records, row) if whole_trips else np.arange(len(row)),
    )


def _sales_from_snapshots(
    table: Table, counts: SnapshotSales, resource: IntArray, product: IntArray
) -> RowSales:
    on_hand = counts.on_hand
    counted = "bookings on hand" if counts.is_cumulative else "new bookings"
    is_wide = np.any(np.diff(table.lines) == 0)
    counts_in_row = "a series of counts" if is_wide else "one day's count"
    return RowSales(
        row_meaning=f"{counts_in_row} of {counted}",
        rows=on_hand.row,
        seats=counts.sold,
        fare=on_hand.fare,
        span=counts.span,
        snapshots=Snapshots(
            resource[on_hand.row], product[on_hand.row], on_hand.days, on_hand.bookings
        ),
    )


def _describe_booking_row(table: Table, seats: FloatArray) -> str:
    unit = words_for(table).seat
    headers = [table.columns[field].header for field in table.present(*COUNT_FIELDS, "children")]
    if not headers:
        return f"a booking of one {unit}" + " or more" * bool(np.any(seats > 1))
    return f"a booking of as many {unit}s as {' + '.join(headers)} says"
