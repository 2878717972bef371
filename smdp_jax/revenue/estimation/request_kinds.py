"""Kinds of request: a class and an itinerary, with the rare ones standing in for each other.

A hotel's stays of every length in every class, or a hub's connections, are too many to follow one
by one. Both unconstraining and the forecast follow a limited number of kinds instead.
"""

from typing import NamedTuple

import numpy as np

from smdp_jax.base.host_types import BoolArray, FloatArray, IntArray
from smdp_jax.revenue.bookings.bookings import Bookings
from smdp_jax.revenue.bookings.grouping import safe_divide

_MIN_KINDS_PER_CLASS = 2  # where it has as many
_MAX_KINDS_PER_ROUTE = 64  # about, in unconstraining, whose time grows with their number
_FIXED_PRICE_DEVIATION = 0.02  # of a kind's fares over their mean, under which they count as one


class RequestKinds(NamedTuple):
    """The kinds of all routes, by the route on which they start."""

    route: IntArray  # [kinds], sorted
    product: IntArray  # [kinds], the class
    itinerary: IntArray  # [kinds]
    fare: FloatArray  # [kinds], the mean for a unit's whole itinerary, or NaN
    fare_varies: BoolArray  # [kinds]
    of_request: IntArray  # [requests], the kind of each


def find_request_kinds(bookings: Bookings) -> RequestKinds:
    """Sort some requests, of which there must be at least one, into kinds."""
    extent, classes = bookings.itineraries.extent, len(bookings.class_names)
    route = bookings.resources.route[bookings.first_resource]
    codes = (route * classes + bookings.product) * len(extent) + bookings.itinerary
    pairs, pair, counts = np.unique(codes, return_inverse=True, return_counts=True)
    cell, itinerary = np.divmod(pairs, len(extent))

    kept: list[int] = []
    stand_in = np.zeros(len(pairs), int)
    for own in np.split(np.arange(len(pairs)), np.flatnonzero(np.diff(cell // classes)) + 1):
        chosen, index = choose_stand_ins(
            cell[own] % classes, extent[itinerary[own]], counts[own], _MAX_KINDS_PER_ROUTE
        )
        stand_in[own] = len(kept) + index
        kept += own[chosen].tolist()

    unit_fare = bookings.fare / bookings.size
    priced = np.bincount(pair, ~np.isnan(unit_fare))
    mean = safe_divide(np.bincount(pair, np.nan_to_num(unit_fare)), priced, np.nan)
    variance = safe_divide(np.bincount(pair, np.nan_to_num(unit_fare - mean[pair]) ** 2), priced)
    varies = np.sqrt(variance) > _FIXED_PRICE_DEVIATION * mean
    return RequestKinds(
        route=cell[kept] // classes,
        product=cell[kept] % classes,
        itinerary=itinerary[kept],
        fare=mean[kept],
        fare_varies=np.isin(cell[kept], cell[varies]),
        of_request=stand_in[pair],
    )


def choose_stand_ins(
    product: IntArray, extent: np.ndarray, counts: IntArray, max_kinds: int
) -> tuple[IntArray, IntArray]:
    """Thin out rare pairs of a class and an itinerary, by systematic sampling.

    Counts are scaled so that a weight of 1 earns a pair its own kind. The lighter pairs of a class
    are lined up by length and cut into strata of weight about 1. The one in the middle of each
    stratum stands in for all of it, which keeps the mix of lengths.

    Args:
        product: [pairs], the class of each.
        extent: [pairs], the length of its itinerary.
        counts: [pairs], its requests.
        max_kinds: About how many to keep.

    Returns:
        The pairs that are kept, and for each pair the index of its stand-in among those.
    """
    class_counts = np.bincount(product, counts)[product]
    weight = counts * np.maximum(max_kinds / counts.sum(), _MIN_KINDS_PER_CLASS / class_counts)
    rare = np.flatnonzero(weight < 1)
    rare = rare[np.lexsort((extent[rare], product[rare]))]
    ends = np.cumsum(weight[rare])
    stratum = np.floor(ends - weight[rare] / 2) + product[rare] * (len(counts) + 1)
    stratum = np.unique(stratum, return_inverse=True)[1]
    sizes = np.bincount(stratum, weight[rare])
    stand_in = np.arange(len(counts))
    stand_in[rare] = rare[np.searchsorted(ends, np.cumsum(sizes) - sizes / 2)][stratum]
    kept, index = np.unique(stand_in, return_inverse=True)
    return kept, index
