"""How a class's requests are shared among itineraries: lengths of stay, or onward flights.

A *kind* of request is a pair of a class and an itinerary. Within its class, kind m has the share

    P(m | zone, date) ∝ probability[zone, m] · by_weekday[date, m] · by_season[date, m].

The probability in a zone of lead time is shrunk towards that of all zones, as under a Dirichlet
prior. The two factors belong to the itinerary, whatever the class, and are shrunk towards 1 by
their credibility (Bühlmann, 1967). Rare kinds stand in for each other, to keep plans small.
"""

from typing import NamedTuple

import numpy as np

from smdp_jax.base.host_types import FloatArray, IntArray
from smdp_jax.revenue.bookings.bookings import Bookings, Itineraries
from smdp_jax.revenue.bookings.future_demand import PARTY_SIZES, Products
from smdp_jax.revenue.bookings.grouping import find_indices, safe_divide
from smdp_jax.revenue.bookings.lead_times import MEAN_YEAR, WEEK, ZONES, weekday, zone_of
from smdp_jax.revenue.bookings.resources import Resources
from smdp_jax.revenue.estimation.regression import credibility_ratios
from smdp_jax.revenue.estimation.request_kinds import choose_stand_ins

_MAX_KINDS = 256  # about. More would follow rare trips more closely, and slow every plan.
_PRIOR_COUNT = 10  # requests, at which a zone's own shares are given half weight
_RARE_SIZES = 0.02  # of all units: the largest parties, which count as the largest of the rest
_SEASONS = 24  # half-months


class ItineraryMix(NamedTuple):
    """The kinds of request of one route, in order of class."""

    itineraries: Itineraries
    product: IntArray  # [kinds], the class
    itinerary: IntArray  # [kinds]
    probability: FloatArray  # [zones, kinds], within its class
    size: FloatArray  # [zones, kinds], the mean units of a request of its class
    by_weekday: FloatArray  # [weekdays, kinds], factors
    by_season: FloatArray  # [seasons, kinds], factors
    price: FloatArray  # [kinds], of a unit and a leg, relative to that of its class
    parties: FloatArray  # [classes, sizes], the shares of units that come in each of `PARTY_SIZES`
    pairs: IntArray  # [pairs], the code of each class and itinerary that was requested together
    stand_in: IntArray  # [pairs], the kind that serves for each

    def unit_fares(self, bookings: Bookings) -> FloatArray:
        """[requests], what was paid for a unit and a leg, without the itinerary's own effect."""
        pair = find_indices(_pair_codes(bookings), self.pairs)
        relative_price = np.where(pair < 0, 1, self.price[self.stand_in[pair]])
        return safe_divide(bookings.fare, bookings.units * relative_price, np.nan)

    def products(self, resources: Resources, first: IntArray, classes: int) -> Products:
        """A product for each kind, from each of the resources with the indices `first`.

        `classes` is the number that the history has. Legs on none of `resources` are left out.
        """
        dates, kinds = resources.dates[first], len(self.product)
        factors = self.by_weekday[weekday(dates)] * self.by_season[_season_of(dates)]
        weights = self.probability * factors[:, None]  # [first resources, zones, kinds]
        _, class_starts, own_class = np.unique(self.product, return_index=True, return_inverse=True)
        class_totals = np.add.reduceat(weights, class_starts, axis=2)[..., own_class]
        share = self.size * safe_divide(weights, class_totals)

        itinerary = np.tile(self.itinerary, len(first))
        extent = self.itineraries.extent[itinerary]
        legs = self.itineraries.legs(itinerary, resources.keys[first].repeat(kinds))
        resource = resources.find(legs.key)
        return Products(
            cell=(first[:, None] * classes + self.product).ravel(),
            share=share.transpose(0, 2, 1).reshape(-1, ZONES),
            price=np.tile(self.price, len(first)) * extent,
            extent=extent,
            product=legs.trip[resource >= 0],
            resource=resource[resource >= 0],
            units=legs.units[resource >= 0],
        )


def fit_itinerary_mix(bookings: Bookings) -> ItineraryMix:
    """Fit the mix to one route's requests."""
    itineraries = bookings.itineraries
    pairs, pair, counts = np.unique(_pair_codes(bookings), return_inverse=True, return_counts=True)
    product, itinerary = np.divmod(pairs, len(itineraries.extent))
    kept, stand_in = choose_stand_ins(product, itineraries.extent[itinerary], counts, _MAX_KINDS)
    product, itinerary, kinds = product[kept], itinerary[kept], len(kept)
    kind, zone = stand_in[pair], zone_of(bookings.lead)
    # Multiplying by one of these gives each kind the sum over its class, or over its itinerary.
    same_class = (product[:, None] == product).astype(float)
    same_itinerary = (itinerary[:, None] == itinerary).astype(float)

    def tabulate(row: IntArray, rows: int, weights: np.ndarray | None = None) -> np.ndarray:
        """[rows, kinds], the requests, or the sums of their weights."""
        return np.bincount(row * kinds + kind, weights, rows * kinds).reshape(rows, -1)

    requests = tabulate(zone, ZONES)
    class_requests = requests @ same_class

    def per_request_of_class(amounts: np.ndarray) -> FloatArray:
        overall = amounts.sum(axis=0) / class_requests.sum(axis=0)
        return (amounts + _PRIOR_COUNT * overall) / (class_requests + _PRIOR_COUNT)

    # A group that books together says no more about the calendar than one request does.
    together = bookings.resource_day * kinds + kind
    _, group, members = np.unique(together, return_inverse=True, return_counts=True)
    share_of_group, dates = 1 / members[group], bookings.start_dates

    def calendar_factors(time: IntArray, times: int) -> FloatArray:
        observed = tabulate(time * ZONES + zone, times * ZONES, share_of_group)
        observed = observed.reshape(times, ZONES, -1)
        overall = observed.sum(axis=0)
        expected = (observed @ same_class) * safe_divide(overall, overall @ same_class)
        return credibility_ratios(
            observed.sum(axis=1) @ same_itinerary, expected.sum(axis=1) @ same_itinerary, axis=None
        )

    unit_fare = bookings.fare / bookings.units
    paid = np.bincount(kind, np.nan_to_num(unit_fare))
    priced = np.bincount(kind, ~np.isnan(unit_fare))
    class_price = safe_divide(paid @ same_class, priced @ same_class)
    return ItineraryMix(
        itineraries=itineraries,
        product=product,
        itinerary=itinerary,
        probability=per_request_of_class(requests),
        size=per_request_of_class(tabulate(zone, ZONES, bookings.size) @ same_class),
        by_weekday=calendar_factors(weekday(dates), WEEK),
        by_season=calendar_factors(_season_of(dates), _SEASONS),
        price=safe_divide(paid, priced * class_price, 1),
        parties=_party_shares(bookings),
        pairs=pairs,
        stand_in=stand_in,
    )


def _pair_codes(bookings: Bookings) -> IntArray:
    return bookings.product * (len(bookings.itineraries.starts) - 1) + bookings.itinerary


def _season_of(dates: IntArray) -> IntArray:
    return (dates % MEAN_YEAR * _SEASONS / MEAN_YEAR).astype(int)


def _party_shares(bookings: Bookings) -> FloatArray:
    """[classes, sizes], the shares of units by party size, for the first few of `PARTY_SIZES`."""
    size, classes = bookings.size, len(bookings.class_names)
    largest = np.quantile(size, 1 - _RARE_SIZES, weights=size, method="inverted_cdf")
    sizes = PARTY_SIZES[: np.searchsorted(PARTY_SIZES, largest) + 1]
    position = np.interp(size, sizes, np.arange(len(sizes)))
    shares = (size * np.maximum(1 - np.abs(position - index), 0) for index in range(len(sizes)))
    units = np.column_stack([np.bincount(bookings.product, share, classes) for share in shares])
    units = units + 1e-9 * (np.array(sizes) == 1)  # A class with no request comes one by one.
    return units / units.sum(axis=1, keepdims=True)
