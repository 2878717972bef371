"""How a class's requests are shared among itineraries: lengths of stay, or onward flights.

The shares depend on the lead time, the weekday and the time of year, each as far as the data say.
"""

from typing import NamedTuple

import numpy as np

from smdp_jax.revenue.bookings.bookings import Bookings, Itineraries
from smdp_jax.revenue.bookings.future_demand import PARTY_SIZES, Products
from smdp_jax.revenue.bookings.grouping import find_indices, safe_divide
from smdp_jax.revenue.bookings.lead_times import ZONES, weekday, zone_of
from smdp_jax.revenue.bookings.resources import Resources
from smdp_jax.revenue.forecasting.regression import credible

_MOST_KINDS = 256  # rarer pairs of a class and an itinerary stand in for each other
_PRIOR_COUNT = 10  # requests, before a zone of lead time is half believed to differ
_RARE_SIZES = 0.02  # of all units: parties larger than the rest count as the largest of those
_SEASONS = 24


class ItineraryMix(NamedTuple):
    """M kinds of request, each a class and an itinerary, in order of class."""

    itineraries: Itineraries
    product: np.ndarray  # [M]
    itinerary: np.ndarray  # [M]
    chance: np.ndarray  # [zones, M] within its class
    size: np.ndarray  # [zones, M] the mean
    by_weekday: np.ndarray  # [7, M] factors
    by_season: np.ndarray  # [seasons, M] factors
    price: np.ndarray  # [M] of a unit and a leg, over its class's
    parties: np.ndarray  # [K, S] the shares of a class's units that come in each of `PARTY_SIZES`
    seen: np.ndarray  # the pairs that were requested
    stand_in: np.ndarray  # the kind of each of those

    def unit_fares(self, bookings: Bookings) -> np.ndarray:
        """[N] what was paid for a unit and a leg, without the itinerary's own effect."""
        place = find_indices(_pairs(bookings), self.seen)
        usual = np.where(place < 0, 1, self.price[self.stand_in[place]])
        return safe_divide(bookings.fare, bookings.units * usual, np.nan)

    def products(self, resources: Resources, first: np.ndarray, classes: int) -> Products:
        """From the resources at the places `first`. Legs on none of the resources are left out."""
        dates, kinds = resources.dates[first], len(self.product)
        factors = self.by_weekday[weekday(dates)] * self.by_season[_season(dates)]
        chance = self.chance * factors[:, None]
        _, starts, within = np.unique(self.product, return_index=True, return_inverse=True)
        share = self.size * safe_divide(
            chance, np.add.reduceat(chance, starts, axis=2)[..., within]
        )
        itinerary, extent = np.tile(self.itinerary, len(first)), self.itineraries.extent
        product, keys, units = self.itineraries.legs(itinerary, resources.keys[first].repeat(kinds))
        place = resources.find(keys)
        return Products(
            (first[:, None] * classes + self.product).ravel(),
            share.transpose(0, 2, 1).reshape(-1, ZONES),
            np.tile(self.price, len(first)) * extent[itinerary],
            extent[itinerary],
            *(column[place >= 0] for column in (product, place, units)),
        )


def fit_mix(bookings: Bookings) -> ItineraryMix:
    itineraries, classes = bookings.itineraries, len(bookings.class_names)
    seen, pair, counts = np.unique(_pairs(bookings), return_inverse=True, return_counts=True)
    product, itinerary = np.divmod(seen, len(itineraries.extent))
    kept, stand_in = _thinned(product, itineraries.extent[itinerary], counts)
    product, itinerary = product[kept], itinerary[kept]
    kind, zone = stand_in[pair], zone_of(bookings.lead)

    def table(row: np.ndarray, rows: int, weights: np.ndarray | None = None) -> np.ndarray:
        return np.bincount(row * len(kept) + kind, weights, rows * len(kept)).reshape(rows, -1)

    same_class = (product[:, None] == product) * 1.0
    requests, units = table(zone, ZONES), table(zone, ZONES, bookings.size) @ same_class
    of_class = requests @ same_class

    def shrunk(amounts: np.ndarray) -> np.ndarray:
        usual = amounts.sum(axis=0) / of_class.sum(axis=0)
        return (amounts + _PRIOR_COUNT * usual) / (of_class + _PRIOR_COUNT)

    # A group that books together says no more about the calendar than one request does.
    together = (bookings.departure * (bookings.lead.max() + 1) + bookings.lead) * len(kept) + kind
    _, group, members = np.unique(together, return_inverse=True, return_counts=True)
    same_trip, weights = (itinerary[:, None] == itinerary) * 1.0, 1 / members[group]

    def calendar(time: np.ndarray, times: int) -> np.ndarray:
        came = table(time * ZONES + zone, times * ZONES, weights).reshape(times, ZONES, -1)
        due = (came @ same_class) * safe_divide(came.sum(axis=0), came.sum(axis=0) @ same_class)
        return credible(came.sum(axis=1) @ same_trip, due.sum(axis=1) @ same_trip, None)

    dates, fare = bookings.dates[bookings.departure], bookings.fare / bookings.units
    paid, priced = (np.bincount(kind, x) for x in (np.nan_to_num(fare), ~np.isnan(fare)))
    usual = safe_divide(paid @ same_class, priced @ same_class)
    return ItineraryMix(
        itineraries,
        product,
        itinerary,
        shrunk(requests),
        shrunk(units),
        calendar(weekday(dates), 7),
        calendar(_season(dates), _SEASONS),
        safe_divide(paid, priced * usual, 1),
        _parties(bookings, classes),
        seen,
        stand_in,
    )


def _pairs(bookings: Bookings) -> np.ndarray:
    return bookings.product * (len(bookings.itineraries.starts) - 1) + bookings.itinerary


def _season(dates: np.ndarray) -> np.ndarray:
    return (dates % 365.25 * _SEASONS / 365.25).astype(int)


def _thinned(
    product: np.ndarray, extent: np.ndarray, counts: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The pairs that are kept, and each pair's place among them, by systematic sampling."""
    of_class = np.bincount(product, counts)[product]  # each class keeps two, or all that it has
    weight = counts * np.maximum(_MOST_KINDS / counts.sum(), 2 / of_class)
    rare, stand_in = np.flatnonzero(weight < 1), np.arange(len(counts))
    rare = rare[np.lexsort((extent[rare], product[rare]))]
    ends = np.cumsum(weight[rare])
    stratum = np.floor(ends - weight[rare] / 2) + product[rare] * (len(counts) + 1)
    stratum = np.unique(stratum, return_inverse=True)[1]
    sizes = np.bincount(stratum, weight[rare])
    stand_in[rare] = rare[np.searchsorted(ends, np.cumsum(sizes) - sizes / 2)][stratum]
    kept, place = np.unique(stand_in, return_inverse=True)
    return kept, place


def _parties(bookings: Bookings, classes: int) -> np.ndarray:
    size = bookings.size
    largest = np.quantile(size, 1 - _RARE_SIZES, weights=size, method="inverted_cdf")
    sizes = PARTY_SIZES[: np.searchsorted(PARTY_SIZES, largest) + 1]
    position = np.interp(bookings.size, sizes, np.arange(len(sizes)))
    shares = (bookings.size * np.maximum(1 - np.abs(position - at), 0) for at in range(len(sizes)))
    units = np.column_stack([np.bincount(bookings.product, x, classes) for x in shares])
    units = units + 1e-9 * (np.array(sizes) == 1)
    return units / units.sum(axis=1, keepdims=True)
