"""The time in which each kind of request was restricted, and the restrictions that sales met.

A stay or a trip is restricted whenever any of its legs is. The last month before a date is looked
at day by day. Earlier time is cut into *spans* of several days, for each of which one day stands.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from smdp_jax.base.host_types import FloatArray, IntArray
from smdp_jax.revenue.bookings.bookings import Bookings, Itineraries
from smdp_jax.revenue.bookings.grouping import safe_divide, sum_by_group
from smdp_jax.revenue.bookings.lead_times import (
    BAND_EDGES,
    BANDS,
    LEAP_YEAR_DAYS,
    WEEK,
    band_of,
    day_of_year,
    in_whole_days,
)
from smdp_jax.revenue.bookings.resources import Resources
from smdp_jax.revenue.estimation.closures import Closures
from smdp_jax.revenue.estimation.request_kinds import RequestKinds
from smdp_jax.revenue.estimation.restrictions import Cause, Restrictions, cause_for_class

_DAILY_LEADS = 31
_SPANS_PER_BAND = 5  # beyond those leads
_SPAN_EDGES = np.union1d(
    np.arange(_DAILY_LEADS),
    np.linspace(BAND_EDGES[:-1], BAND_EDGES[1:], _SPANS_PER_BAND + 1, dtype=int),
)


class Spans(NamedTuple):
    """The days of sales that were observed on some resources, as runs of leads."""

    low: IntArray  # [resources, spans], the first lead
    days: IntArray  # [resources, spans], which is 0 if none was observed

    @classmethod
    def between(cls, dates: IntArray, first_day: int, last_day: int, horizon: int) -> "Spans":
        """From one day of sales to another, both included, at leads under `horizon`."""
        if first_day == last_day:
            lead = dates[:, None] - last_day
            return cls(lead.clip(0), ((lead >= 0) & (lead < horizon)).astype(int))
        edges = np.append(_SPAN_EDGES[horizon > _SPAN_EDGES], horizon)
        low = np.maximum(edges[:-1], dates[:, None] - last_day)
        high = np.minimum(edges[1:], dates[:, None] - first_day + 1)
        return cls(low, np.maximum(high - low, 0))

    def by_band(self) -> FloatArray:
        """[resources, bands], the days observed."""
        cell = np.arange(len(self.low))[:, None] * BANDS + band_of(self.low)
        return sum_by_group(cell.ravel(), self.days.ravel(), len(cell) * BANDS).reshape(-1, BANDS)


class RestrictedTime(NamedTuple):
    """Pieces of time in which one kind of request on one first resource met one cause."""

    resource: IntArray  # [pieces], sorted within each kind
    kind: IntArray  # [pieces]
    cause: IntArray  # [pieces]
    low: IntArray  # [pieces], the first lead of its span
    length: IntArray  # [pieces], the days of that span
    days: FloatArray  # [pieces], those of them that met the cause
    bid_price: FloatArray  # [pieces], of all its legs, under our controls


class UsualFares(NamedTuple):
    """What each kind pays at each time of year, to compare with a bid price."""

    kinds: RequestKinds
    by_season: FloatArray  # [days of the year, classes], multiples of a kind's mean fare

    @classmethod
    def of(cls, sales: Bookings, kinds: RequestKinds) -> "UsualFares":
        """Average the fares over the weeks around each day of the year."""
        classes, mean = len(sales.class_names), kinds.fare[kinds.of_request]
        multiple = safe_divide(sales.fare / sales.size, mean, np.nan)
        cell = day_of_year(sales.start_dates) * classes + sales.product

        def around(amounts: np.ndarray) -> FloatArray:
            by_day = sum_by_group(cell, amounts, LEAP_YEAR_DAYS * classes).reshape(-1, classes)
            return ndimage.gaussian_filter1d(by_day, WEEK, axis=0, mode="wrap")

        paid, priced = around(np.nan_to_num(multiple)), around(~np.isnan(multiple))
        return cls(kinds, safe_divide(paid, priced, 1))

    def on(self, kind: IntArray | int, dates: IntArray) -> FloatArray:
        """The fare for a unit's whole itinerary, if it starts on each of these dates."""
        season = self.by_season[day_of_year(dates), self.kinds.product[kind]]
        return self.kinds.fare[kind] * np.where(self.kinds.fare_varies[kind], season, 1)


def find_restricted_time(
    resources: Resources,
    itineraries: Itineraries,
    fares: UsualFares,
    restrictions: Restrictions,
    spans: Spans,
    closed_share: FloatArray | None = None,
) -> RestrictedTime:
    """List the pieces of these spans in which anything restricted a kind.

    Args:
        resources: The first resources.
        itineraries: Those of the kinds.
        fares: The kinds, with their fares.
        restrictions: What was rebuilt from the bookings and from our own controls.
        spans: The time to look at.
        closed_share: [classes, resources, spans], of the time that the user's closures cover.
    """
    kinds, keys = fares.kinds, resources.keys
    pieces = []
    for alike in _by_route_and_itinerary(kinds):
        rows = np.flatnonzero((resources.route == kinds.route[alike[0]]) & spans.days.any(axis=1))
        dates, low, length = resources.dates[rows], spans.low[rows], spans.days[rows]
        leg_keys = _leg_keys(itineraries, kinds.itinerary[alike[0]], keys[rows])
        met = restrictions.meet(leg_keys, dates[:, None] - low - length // 2)
        for kind in alike.tolist():
            product, fare = kinds.product[kind], fares.on(kind, dates)[:, None]
            cause = cause_for_class(met, product, fare, kinds.fare_varies[kind])
            offered = length if closed_share is None else length * (1 - closed_share[product, rows])
            for causes, days in (
                (cause, offered * met.fits * (cause != Cause.OPEN)),
                (met.beyond, offered * (1 - met.fits)),
                (np.broadcast_to(Cause.CLOSED, cause.shape), length - offered),
            ):
                at = np.nonzero(days > 0)
                piece = RestrictedTime(
                    resource=rows[at[0]].astype(np.int32),
                    kind=np.full(len(at[0]), kind, np.int32),
                    cause=causes[at].astype(np.uint8),
                    low=low[at].astype(np.int16),
                    length=length[at].astype(np.int16),
                    days=days[at].astype(np.float32),
                    bid_price=met.bid_price[at].astype(np.float32),
                )
                pieces.append(piece)
    return RestrictedTime._make(map(np.concatenate, zip(*pieces, strict=True)))


def find_causes_of_sales(
    sales: Bookings, fares: UsualFares, restrictions: Restrictions
) -> IntArray:
    """[requests], the cause that each met, and was sold in spite of."""
    kinds, causes = fares.kinds, np.zeros(sales.request_count, int)
    first_keys, dates = sales.resources.keys[sales.first_resource], sales.start_dates
    order = np.argsort(kinds.of_request, kind="stable")
    of_kind = np.split(order, np.flatnonzero(np.diff(kinds.of_request[order])) + 1)
    for kind, rows in enumerate(of_kind):
        leg_keys = _leg_keys(sales.itineraries, kinds.itinerary[kind], first_keys[rows])
        met = restrictions.meet(leg_keys, (dates[rows] - sales.lead[rows])[:, None])
        fare = fares.on(kind, dates[rows])[:, None]
        cause = cause_for_class(met, kinds.product[kind], fare, kinds.fare_varies[kind])
        is_beyond = (met.fits == 0) | (restrictions.did_not_fit[rows, None] & (met.fits < 1))
        causes[rows] = np.where(is_beyond, met.beyond, cause)[:, 0]
    return causes


def share_closed(closures: Closures, sales: Bookings, spans: Spans) -> FloatArray:
    """[classes, resources, spans], the share of each span that these closures cover."""
    classes, count = len(sales.class_names), sales.resources.count
    spells = closures.spells(count, classes)
    # A whole number of days stands for the middle of that day.
    shift = 0.5 * in_whole_days(sales.booked_days)
    start, end = np.maximum(spans.low - shift, 0), spans.low + spans.days - shift
    resource = np.arange(count)[:, None]
    closed_days = spells.days_closed(resource, start) - spells.days_closed(resource, end)
    return np.moveaxis(safe_divide(closed_days, (end - start)[..., None]), 2, 0).clip(0, 1)


def _by_route_and_itinerary(kinds: RequestKinds) -> Iterator[IntArray]:
    """The indices of the kinds that differ only in their class."""
    code = kinds.route * (kinds.itinerary.max() + 1) + kinds.itinerary
    return (np.flatnonzero(code == each) for each in np.unique(code))


def _leg_keys(itineraries: Itineraries, itinerary: int, first_keys: IntArray) -> IntArray:
    """[first resources, legs], for first resources of one route."""
    steps = itineraries.legs(np.full(len(first_keys[:1]), itinerary), first_keys[:1]).key
    return first_keys[:, None] + (steps - first_keys[:1])
