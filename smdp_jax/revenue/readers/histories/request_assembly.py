"""From a history's rows to its `Bookings`: which rows are one request, and what that takes."""

import zlib
from typing import NamedTuple

import numpy as np

from smdp_jax.revenue.bookings.bookings import NEVER, SAME_ROUTE, Bookings, Itineraries, Uses
from smdp_jax.revenue.bookings.grouping import (
    expand_ranges,
    rank_within_group,
    rows_of_groups,
    safe_divide,
)
from smdp_jax.revenue.bookings.resources import KEYS_PER_DAY, Resources
from smdp_jax.revenue.readers.histories.history_rows import Records
from smdp_jax.revenue.readers.tables.glossary import words
from smdp_jax.revenue.readers.tables.table import Table, combined
from smdp_jax.storage.text_files import BLANKS

_NO_REFERENCE = {"customer", "session", "search", "srch", "choice"}
_GOLDEN = (5**0.5 - 1) / 2  # its multiples fall evenly between 0 and 1


class Parts(NamedTuple):
    """M parts of requests, each for some units of one route on some days running."""

    row: np.ndarray  # [M] of the table
    key: np.ndarray  # [M] of the first of those resources
    units: np.ndarray  # [M]
    nights: np.ndarray  # [M]
    fare: np.ndarray  # [M] of one unit for one night
    earlier: np.ndarray  # [M] days by which each was booked before its row says
    request: np.ndarray  # [M] from 0 up


def by_reference(table: Table, records: Records, rows: np.ndarray) -> np.ndarray:
    """A number from 0 for each request: its rows share a reference and a time of booking."""
    column = table.columns.get("customer")
    usable = column and ("customer" in table.chosen or not words(column.header) & _NO_REFERENCE)
    if column and usable and len(column.texts) < len(table) and records.departure is not None:
        blank = np.array([text.strip().lower() in BLANKS for text in column.texts])[column.codes]
        reference = np.where(blank, -1 - np.arange(len(table)), column.codes)
        time = table.columns["booking_date"].codes if "booking_date" in table else records.booked_on
        return combined(reference[rows], time[rows])
    return np.arange(len(rows))


def as_bookings(
    parts: Parts,
    records: Records,
    routes: Resources,
    classes: tuple[list[str], np.ndarray],
    attributes: np.ndarray,
    as_of: int | None,
) -> tuple[Bookings, np.ndarray]:
    """The bookings, and each part's request. `routes` has the resources that rows start on."""
    row, day = parts.row, parts.key // KEYS_PER_DAY
    booked_days = records.booked_days[row] + parts.earlier
    lead = day - records.booked_on[row] + parts.earlier if routes.dated else booked_days
    lead = np.maximum(lead, 0).astype(int)
    cancelled = records.cancelled[row]
    cancelled_on = _cancelled_on(parts, records, classes[1][row], lead, as_of)

    # A request's first part is the one that leaves first.
    order = np.lexsort((parts.key, booked_days, day, parts.request))
    first = order[np.diff(parts.request[order], prepend=-1) != 0]
    rank = np.lexsort((row[first], -booked_days[first], parts.key[first]))
    first, request = first[rank], np.argsort(rank)[parts.request]
    order = order[np.argsort(request[order], kind="stable")]
    run, night = expand_ranges(0, parts.nights[order])
    part, amount = order[run], np.nan_to_num(parts.fare) * parts.units
    owner, key, units = request[part], parts.key[part] + night * KEYS_PER_DAY, parts.units[part]
    fare, extent = (np.bincount(owner, x) for x in (amount[part], units))
    no_show = records.no_show[row][part]
    uses = Uses(
        request=owner,
        key=key,
        units=units,
        share=safe_divide(amount[part], fare[owner]) + (fare == 0)[owner] * units / extent[owner],
        cancelled=cancelled[part],
        no_show=no_show,
        # A guest who does not come gives up the later nights.
        released_on=np.where(no_show & (night > 0), day[part], cancelled_on[part]),
    )

    keys, last = np.union1d(routes.keys, key), np.full(len(first), -np.inf)
    resources = routes.at(keys)
    np.fmin.at(resources.opened, np.searchsorted(keys, key), (day - lead)[part])
    np.maximum.at(last, request, cancelled_on)
    gone = last <= day[first]
    itineraries, itinerary, size = _itineraries(uses, parts.key[first], routes.route_names)
    bookings = Bookings(
        resources=resources,
        class_names=tuple(classes[0]),
        itineraries=itineraries,
        uses=uses,
        departure=np.searchsorted(keys, parts.key[first]),
        itinerary=itinerary,
        product=classes[1][row[first]],
        size=size,
        fare=np.where(np.bincount(request, ~np.isnan(parts.fare)) > 0, fare, np.nan),
        booked_days=booked_days[first],
        lead=lead[first],
        cancelled_days=np.where(gone, records.cancelled_days[row[first]], np.nan),
        cancel_lead=np.where(gone, np.minimum(day[first] - last, lead[first]), NEVER).astype(int),
        no_show=records.no_show[row[first]],
        row=row[first],
        attributes=attributes[row[first]],
    )
    return bookings, request


def _cancelled_on(
    parts: Parts, records: Records, product: np.ndarray, lead: np.ndarray, as_of: int | None
) -> np.ndarray:
    """[M] the day, or infinity. With no date, a cancellation comes at departure.

    But one that the file shows before its departure has come already, at some time since the sale.
    """
    day, cancelled = parts.key // KEYS_PER_DAY, records.cancelled[parts.row]
    cancel_lead = day - records.cancelled_on[parts.row]
    if as_of is not None:
        ahead, shown = day - as_of, cancelled & np.isnan(cancel_lead) & (day > as_of)
        columns = parts.fare, parts.nights, parts.units, product, lead, parts.key
        turn = np.zeros(len(day))  # in an order that is not the file's
        order = np.flatnonzero(shown)[np.lexsort([column[shown] for column in columns])]
        turn[order] = 1 + np.arange(len(order))
        spread = np.floor(ahead + turn * _GOLDEN % 1 * (lead + 1 - ahead))
        cancel_lead = np.where(shown, spread, cancel_lead)
    return np.where(cancelled, day - np.clip(np.nan_to_num(cancel_lead), 0, lead), np.inf)


def _itineraries(
    uses: Uses, first: np.ndarray, names: np.ndarray
) -> tuple[Itineraries, np.ndarray, np.ndarray]:
    """The distinct ones, and each request's with its size. `first` are their first keys."""
    order = np.lexsort((uses.key, uses.request))
    new = (np.diff(uses.key[order], prepend=0) != 0) | (np.diff(uses.request, prepend=-1) != 0)
    starts = np.flatnonzero(new)
    request, key = uses.request[starts], uses.key[order][starts]
    units = np.add.reduceat(uses.units[order], starts)
    size, own = units[key == first[request]], first[request]
    route = np.where(key % KEYS_PER_DAY == own % KEYS_PER_DAY, SAME_ROUTE, key % KEYS_PER_DAY)
    offset, units = key // KEYS_PER_DAY - own // KEYS_PER_DAY, units / size[request]
    # A hash of the legs, so that an itinerary's place among others does not depend on later rows.
    digests = [zlib.crc32(name.encode()) for name in names] + rank_within_group(names)
    mixed = (offset * KEYS_PER_DAY + np.append(digests, 0)[route]).astype(np.uint64) ^ units.view(
        np.uint64
    )
    for multiplier in (0xBF58476D1CE4E5B9, 0x94D049BB133111EB):  # of SplitMix64
        mixed = (mixed ^ (mixed >> np.uint64(29))) * np.uint64(multiplier)
    hashes = np.add.reduceat(mixed, np.flatnonzero(np.diff(request, prepend=-1)))
    _, examples, itinerary = np.unique(hashes, return_index=True, return_inverse=True)
    which, legs = rows_of_groups(request, examples)
    starts = np.searchsorted(which, np.arange(len(examples) + 1))
    return Itineraries(starts, route[legs], offset[legs], units[legs]), itinerary, size
