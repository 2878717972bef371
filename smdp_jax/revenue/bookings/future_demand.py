"""The requests still to come, by product, and the bookings that are already held."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from smdp_jax.revenue.bookings.bookings import Bookings
from smdp_jax.revenue.bookings.grouping import safe_divide
from smdp_jax.revenue.bookings.lead_times import BANDS, ZONE_STARTS
from smdp_jax.revenue.bookings.resources import Resources

PARTY_SIZES = (1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64)  # any other is shared between two


class ShowProbabilities(NamedTuple):
    """Of N live bookings."""

    stays: np.ndarray  # [N] that it is never cancelled
    flies: np.ndarray  # [N] that it also shows
    variance: np.ndarray  # [N] that it adds to the count of those that stay


class HeldUnits(NamedTuple):
    """[R] the units that live bookings hold on each resource."""

    units: np.ndarray
    expected_survivors: np.ndarray  # expected
    expected_shows: np.ndarray  # expected
    variance: np.ndarray  # of those that stay

    @classmethod
    def of(
        cls,
        known: Bookings,
        chances: ShowProbabilities,
        resources: Resources,
        sold: np.ndarray | None = None,
    ) -> "HeldUnits":
        """From the bookings as they are known, or those of them that were `sold`."""
        uses, place = known.uses, resources.find(known.uses.key)
        live = uses.live & (place >= 0) & (True if sold is None else sold[uses.request])
        units, (stays, flies, variance) = uses.units[live], (x[uses.request[live]] for x in chances)
        amounts = units, units * stays, units * flies, units**2 * variance
        return cls(*(np.bincount(place[live], x, resources.count).astype(float) for x in amounts))


class Products(NamedTuple):
    """P products, each a first resource, a class and an itinerary, and their L legs."""

    cell: np.ndarray  # [P] the first resource times K plus the class, never falling
    share: np.ndarray  # [P, zones] its units, for each request of the cell
    price: np.ndarray  # [P] of a unit's whole itinerary, as a multiple of the cell's price
    extent: np.ndarray  # [P] the units of all its legs, of which some may lie past the horizon
    product: np.ndarray  # [L] never falling
    resource: np.ndarray  # [L]
    units: np.ndarray  # [L]


class Demand(NamedTuple):
    """Requests to come, by their first resource, B bands of lead time and K classes.

    `products` shares them among itineraries, and so among all the resources that they take.
    """

    resources: Resources
    ahead: np.ndarray  # [R] days of sales that are left
    requests: np.ndarray  # [R, B, K]
    tomorrow: np.ndarray  # [R, K] the requests of the first of those days
    price: np.ndarray  # [R, B, K] the mean for a unit and a leg; NaN if the class has none
    stays: np.ndarray  # [R, B, K] the chance that a sale is never cancelled
    flies: np.ndarray  # [R, B, K] and that it also shows
    spread: np.ndarray  # [R, K, Q] equally likely multiples of the mean price
    parties: np.ndarray  # [R, K, S] the shares of units that come in each of `PARTY_SIZES`
    dispersion: np.ndarray  # [R, K] of requests: variance over mean
    level_error: np.ndarray  # [R] the relative standard error of the demand that is forecast
    shows: np.ndarray  # [R] the share of the last live bookings that fly
    products: Products

    @property
    def party_size(self) -> np.ndarray:
        """[R, K] of the party that a unit comes in."""
        return self.parties @ PARTY_SIZES[: self.parties.shape[2]]

    def carried(
        self, table: np.ndarray, weights: np.ndarray | float = 1, tier: np.ndarray | None = None
    ) -> np.ndarray:
        """An [R, B, K] amount for each request, in units, on every resource that they take.

        Legs count by their [L] `weights`. With each one's `tier`, those are a last axis.
        """
        products, (count, _, classes) = self.products, table.shape
        by_cell = table.transpose(0, 2, 1).reshape(-1, BANDS)
        zones = np.split(by_cell, ZONE_STARTS[1:], axis=1)
        sums = [
            self._legs(products.units * weights * share[products.product], tier) @ amounts
            for share, amounts in zip(products.share.T, zones, strict=True)
        ]
        tiered = np.hstack(sums).reshape(count, classes, -1, BANDS).transpose(0, 3, 1, 2)
        return tiered[..., 0] if tier is None else tiered

    def by_product(self, table: np.ndarray) -> np.ndarray:
        """[P] an [R, B, K] amount for each request, in units, over all bands."""
        by_zone = np.add.reduceat(table, ZONE_STARTS, axis=1).transpose(0, 2, 1)
        by_zone = by_zone.reshape(-1, len(ZONE_STARTS))[self.products.cell]
        return np.einsum("pz,pz->p", by_zone, self.products.share)

    def mean_carried(self, table: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """An [R, K, M] trait of requests, on each resource, by the [P] weights of its products."""
        legs = self._legs((weights + 1e-12)[self.products.product], None)
        means = safe_divide(
            legs @ table.reshape(-1, table.shape[2]), legs.sum(axis=1)[:, None], np.nan
        )
        return np.where(np.isnan(means).reshape(table.shape), table, means.reshape(table.shape))

    def scaled(self, factors: np.ndarray) -> "Demand":
        """With [R] times the demand on each. A product follows the leg that changes most."""
        products = self.products
        order = np.lexsort((np.abs(factors - 1)[products.resource], products.product))
        last = order[np.diff(products.product, append=-1) != 0]
        share = products.share * factors[products.resource[last], None]
        return self._replace(products=products._replace(share=share))

    def _legs(self, weights: np.ndarray, tier: np.ndarray | None) -> sparse.csc_array:
        """From each cell to the cells that its products' legs fall on."""
        products, (count, classes) = self.products, self.dispersion.shape
        cell = products.cell[products.product]
        tiers = 1 if tier is None else tier.max(initial=0) + 1
        row = (products.resource * classes + cell % classes) * tiers + (0 if tier is None else tier)
        starts = np.searchsorted(cell, np.arange(count * classes + 1))
        return sparse.csc_array((weights, row, starts), (count * classes * tiers, count * classes))
