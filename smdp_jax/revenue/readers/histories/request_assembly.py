"""Assembling a history's rows into `Bookings`: which rows are one request, and what that takes.

A *request* is sold whole or refused. It has one *part* for each of its rows, such as each flight of
a trip. A part takes some units of one route on some nights running, and each of those nights is a
*use* of one resource. So a two-night stay is one part with two uses.
"""

import zlib
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from smdp_jax.base.host_types import FloatArray, IntArray
from smdp_jax.revenue.bookings.bookings import NEVER, SAME_ROUTE, Bookings, Itineraries, Uses
from smdp_jax.revenue.bookings.grouping import (
    expand_ranges,
    rank_within_group,
    rows_of_groups,
    safe_divide,
    sum_by_group,
)
from smdp_jax.revenue.bookings.resources import KEYS_PER_DAY, Resources
from smdp_jax.revenue.readers.histories.history_rows import HistoryRows
from smdp_jax.revenue.readers.histories.row_classes import RowClasses
from smdp_jax.tables.cells import is_blank
from smdp_jax.tables.glossary import header_words
from smdp_jax.tables.table import Table, group_by

# A column with one of these words names a person or a visit, which may make several requests.
_NOT_A_REFERENCE = {"customer", "session", "search", "srch", "choice"}
_INVERSE_GOLDEN_RATIO = (5**0.5 - 1) / 2  # its multiples, modulo 1, fall evenly from 0 to 1
_HASH_MULTIPLIERS = (0xBF58476D1CE4E5B9, 0x94D049BB133111EB)  # those of SplitMix64
_HASH_SHIFT = np.uint64(29)


class RequestParts(NamedTuple):
    """The parts of all requests."""

    row: IntArray  # [parts], of the table
    key: IntArray  # [parts], of the first resource that each takes
    units: IntArray  # [parts], seats or rooms
    nights: IntArray  # [parts]
    fare: FloatArray  # [parts], money for one unit and one night
    days_earlier: FloatArray  # [parts], by which each was booked before its row says
    request: IntArray  # [parts], numbered from 0 with no gaps

    @property
    def day(self) -> IntArray:
        """[parts] the date on which each starts, in days since 1970."""
        return self.key // KEYS_PER_DAY


class _RequestItineraries(NamedTuple):
    distinct: Itineraries
    itinerary: IntArray  # [requests], indices into the distinct ones
    size: IntArray  # [requests], the units that each takes of its first resource


def group_by_reference(table: Table, records: HistoryRows, rows: IntArray) -> IntArray:
    """Number the requests of some rows. Those with one reference and time of booking are one."""
    column = table.columns.get("customer")
    if column is None or records.departure is None or len(column.texts) >= len(table):
        return np.arange(len(rows))
    if "customer" not in table.chosen and header_words(column.header) & _NOT_A_REFERENCE:
        return np.arange(len(rows))
    # A row with no reference gets one of its own.
    reference = np.where(column.test(is_blank), -1 - np.arange(len(table)), column.codes)
    time = table.columns["booking_date"].codes if "booking_date" in table else records.booked_on
    return group_by(reference[rows], time[rows])


def assemble_bookings(
    parts: RequestParts,
    records: HistoryRows,
    start_resources: Resources,
    classes: RowClasses,
    attributes: IntArray,
    as_of: int | None,
) -> tuple[Bookings, IntArray]:
    """Join parts into requests. Each takes its class, time and status from its leading part.

    Args:
        parts: The parts.
        records: What the table's rows say.
        start_resources: The resources that rows start on. Later nights add to them.
        classes: The rows' classes.
        attributes: [rows, attributes] codes of what else is known of each row.
        as_of: The day since 1970 on which the history ends, if one was given.

    Returns:
        The bookings, and [parts] the index among them of each part's request.
    """
    booked_days = records.booked_days[parts.row] + parts.days_earlier
    calendar_days = parts.day - records.booked_on[parts.row] + parts.days_earlier
    lead = np.maximum(calendar_days if start_resources.dated else booked_days, 0).astype(int)
    cancelled_on = _date_cancellations(parts, records, classes.product[parts.row], lead, as_of)

    # A request's leading part is the one that leaves first.
    order = np.lexsort((parts.key, booked_days, parts.day, parts.request))
    leading = order[np.diff(parts.request[order], prepend=-1) != 0]
    # `Bookings` lists requests by their first resource, then earliest first, then as the file does.
    ranking = np.lexsort((parts.row[leading], -booked_days[leading], parts.key[leading]))
    leading, request = leading[ranking], np.argsort(ranking)[parts.request]
    order = order[np.argsort(request[order], kind="stable")]
    uses, part_of_use, fare = _expand_to_uses(parts, records, order, request, cancelled_on)

    keys = np.union1d(start_resources.keys, uses.key)
    resources = start_resources.at(keys)
    np.fmin.at(resources.opened, np.searchsorted(keys, uses.key), (parts.day - lead)[part_of_use])

    # A request is cancelled once its last part is, if that is before the request starts.
    last_cancelled_on = np.full(len(leading), -np.inf)
    np.maximum.at(last_cancelled_on, request, cancelled_on)
    row, first_key, first_day = parts.row[leading], parts.key[leading], parts.day[leading]
    is_cancelled = last_cancelled_on <= first_day
    cancel_lead = np.minimum(first_day - last_cancelled_on, lead[leading])

    itineraries = _find_itineraries(uses, first_key, start_resources.route_names)
    has_fare = np.bincount(request, ~np.isnan(parts.fare)) > 0
    bookings = Bookings(
        resources=resources,
        class_names=tuple(classes.names),
        itineraries=itineraries.distinct,
        uses=uses,
        first_resource=np.searchsorted(keys, first_key),
        itinerary=itineraries.itinerary,
        product=classes.product[row],
        size=itineraries.size,
        fare=np.where(has_fare, fare, np.nan),
        booked_days=booked_days[leading],
        lead=lead[leading],
        cancelled_days=np.where(is_cancelled, records.cancelled_days[row], np.nan),
        cancel_lead=np.where(is_cancelled, cancel_lead, NEVER).astype(int),
        no_show=records.no_show[row],
        row=row,
        attributes=attributes[row],
    )
    return bookings, request


def _expand_to_uses(
    parts: RequestParts,
    records: HistoryRows,
    order: IntArray,
    request: IntArray,
    cancelled_on: FloatArray,
) -> tuple[Uses, IntArray, FloatArray]:
    """Make a use of each night of each part, taking the parts in this `order`.

    Returns:
        The uses, [uses] the part that each comes from, and [requests] their total fares.
    """
    position, night = expand_ranges(0, parts.nights[order])
    part = order[position]
    owner, units = request[part], parts.units[part]
    amount = (np.nan_to_num(parts.fare) * parts.units)[part]
    total_fare = sum_by_group(owner, amount, owner.max() + 1)
    total_units = np.bincount(owner, units)
    # A request with no fare shares whatever it is later given by units.
    share_by_units = (total_fare == 0)[owner] * units / total_units[owner]
    no_show = records.no_show[parts.row][part]
    uses = Uses(
        request=owner,
        key=parts.key[part] + night * KEYS_PER_DAY,
        units=units,
        share=safe_divide(amount, total_fare[owner]) + share_by_units,
        cancelled=records.cancelled[parts.row][part],
        no_show=no_show,
        # A guest who does not come gives up the later nights.
        released_on=np.where(no_show & (night > 0), parts.day[part], cancelled_on[part]),
    )
    return uses, part, total_fare


def _date_cancellations(
    parts: RequestParts, records: HistoryRows, product: IntArray, lead: IntArray, as_of: int | None
) -> FloatArray:
    """Return [parts] the day on which each was cancelled, or infinity.

    A cancellation with no date comes at departure. But if the file shows it while the departure is
    still ahead, it has come already. Those are spaced evenly between their sale and `as_of`.
    """
    day, is_cancelled = parts.day, records.cancelled[parts.row]
    cancel_lead = day - records.cancelled_on[parts.row]
    if as_of is not None:
        has_come = is_cancelled & np.isnan(cancel_lead) & (day > as_of)
        # They are ranked by their content, so that the order of the file's rows does not matter.
        content = (parts.fare, parts.nights, parts.units, product, lead, parts.key)
        order = np.flatnonzero(has_come)[np.lexsort([column[has_come] for column in content])]
        rank = np.zeros(len(day))
        rank[order] = 1 + np.arange(len(order))
        days_ahead, fraction = day - as_of, rank * _INVERSE_GOLDEN_RATIO % 1
        spaced = np.floor(days_ahead + fraction * (lead + 1 - days_ahead))
        cancel_lead = np.where(has_come, spaced, cancel_lead)
    return np.where(is_cancelled, day - np.clip(np.nan_to_num(cancel_lead), 0, lead), np.inf)


def _find_itineraries(
    uses: Uses, first_key: IntArray, route_names: NDArray[np.str_]
) -> _RequestItineraries:
    """Find the distinct shapes of the requests, relative to their [requests] first resources."""
    # A *leg* is all that a request takes of one resource.
    order = np.lexsort((uses.key, uses.request))
    is_new_key = np.diff(uses.key[order], prepend=0) != 0
    leg_starts = np.flatnonzero(is_new_key | (np.diff(uses.request, prepend=-1) != 0))
    request, key = uses.request[leg_starts], uses.key[order][leg_starts]
    units = np.add.reduceat(uses.units[order], leg_starts)

    size = units[key == first_key[request]]
    day, route = np.divmod(key, KEYS_PER_DAY)
    first_day, first_route = np.divmod(first_key[request], KEYS_PER_DAY)
    route = np.where(route == first_route, SAME_ROUTE, route)
    offset, relative_units = day - first_day, units / size[request]

    leg_hashes = _hash_legs(offset, route, relative_units, route_names)
    hashes = np.add.reduceat(leg_hashes, np.flatnonzero(np.diff(request, prepend=-1)))
    _, examples, itinerary = np.unique(hashes, return_index=True, return_inverse=True)
    example_of_leg, legs = rows_of_groups(request, examples)
    starts = np.searchsorted(example_of_leg, np.arange(len(examples) + 1))
    distinct = Itineraries(starts, route[legs], offset[legs], relative_units[legs])
    return _RequestItineraries(distinct, itinerary, size)


def _hash_legs(
    offset: IntArray, route: IntArray, units: FloatArray, route_names: NDArray[np.str_]
) -> NDArray[np.uint64]:
    """Return a [legs] hash of each, by which itineraries are told apart and ordered.

    It uses a route's name and not its index, so that the order does not depend on later rows.
    """
    checksums = np.array([zlib.crc32(name.encode()) for name in route_names])
    # The last entry is for `SAME_ROUTE`, which is −1.
    route_hashes = np.append(checksums + rank_within_group(group_by(route_names)), 0)
    hashes = (offset * KEYS_PER_DAY + route_hashes[route]).astype(np.uint64) ^ units.view(np.uint64)
    for multiplier in _HASH_MULTIPLIERS:
        hashes = (hashes ^ (hashes >> _HASH_SHIFT)) * np.uint64(multiplier)
    return hashes
