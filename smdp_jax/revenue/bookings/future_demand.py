"""What a forecast hands to a planner: the requests still to come, and the units already held.

Demand is kept as two factors. `Demand.requests` counts requests by their first resource, their
band of lead time and their class. `Products` shares each such count among itineraries, and so among
all the resources that those take. A hub's thousand products a day then need no table by lead time.

A booking *survives* if it is never cancelled, and *shows* if it survives and is no no-show.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import sparse

from smdp_jax.base.host_types import BoolArray, FloatArray, IntArray
from smdp_jax.revenue.bookings.bookings import Bookings
from smdp_jax.revenue.bookings.grouping import rows_of_groups, safe_divide, sum_by_group
from smdp_jax.revenue.bookings.lead_times import BANDS, ZONE_STARTS, ZONES
from smdp_jax.revenue.bookings.resources import Resources

# The sizes of party that plans tell apart. Any other is shared between its two neighbours.
PARTY_SIZES = (1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64)


class ShowProbabilities(NamedTuple):
    """What will become of each of some live bookings."""

    survival_probability: FloatArray  # [requests]
    show_probability: FloatArray  # [requests]
    variance: FloatArray  # [requests], what each adds to that of the number that survive


class HeldUnits(NamedTuple):
    """The units that live bookings hold on each resource."""

    units: FloatArray  # [resources]
    expected_survivors: FloatArray  # [resources], units
    expected_shows: FloatArray  # [resources], units
    variance: FloatArray  # [resources], of the units that survive

    @classmethod
    def of(
        cls,
        known: Bookings,
        probabilities: ShowProbabilities,
        resources: Resources,
        sold: BoolArray | None = None,
    ) -> "HeldUnits":
        """Add up what bookings hold on these resources.

        Args:
            known: The bookings, as they are known on the day.
            probabilities: For each of them.
            resources: Where to count. Links to any others are left out.
            sold: [requests], which of the bookings count. By default all do.
        """
        uses = known.uses
        resource = resources.find(uses.key)
        counted = uses.live & (resource >= 0)
        if sold is not None:
            counted = counted & sold[uses.request]
        units, request = uses.units[counted], uses.request[counted]

        def total(amounts: np.ndarray) -> FloatArray:
            return sum_by_group(resource[counted], amounts, resources.count)

        return cls(
            units=total(units),
            expected_survivors=total(units * probabilities.survival_probability[request]),
            expected_shows=total(units * probabilities.show_probability[request]),
            variance=total(units**2 * probabilities.variance[request]),
        )


class Products(NamedTuple):
    """What can be requested: each product is a first resource, a class and an itinerary.

    A *cell* is a first resource and a class, numbered as resource × classes + class.
    """

    cell: IntArray  # [products], sorted
    share: FloatArray  # [products, zones], units of the product for each request of its cell
    price: FloatArray  # [products], of a unit's whole itinerary, as a multiple of the cell's price
    extent: np.ndarray  # [products], the units of all its legs, even those past the last resource
    product: IntArray  # [legs], sorted
    resource: IntArray  # [legs]
    units: np.ndarray  # [legs], for each unit of the product


def join_products(parts: list[Products]) -> Products:
    """Tables of products on the same resources as one, in order of cell."""
    if not parts:
        none = np.zeros(0, int)
        return Products(none, np.zeros((0, ZONES)), none, none, none, none, none)
    if len(parts) == 1:
        return parts[0]
    offsets = np.cumsum([0, *(len(part.cell) for part in parts[:-1])])
    parts = [
        part._replace(product=part.product + offset)
        for part, offset in zip(parts, offsets, strict=True)
    ]
    whole = Products._make(map(np.concatenate, zip(*parts, strict=True)))
    order = np.argsort(whole.cell, kind="stable")
    product, legs = rows_of_groups(whole.product, order)
    return Products(
        cell=whole.cell[order],
        share=whole.share[order],
        price=whole.price[order],
        extent=whole.extent[order],
        product=product,
        resource=whole.resource[legs],
        units=whole.units[legs],
    )


class Demand(NamedTuple):
    """The requests to come, by their first resource, their band of lead time and their class."""

    resources: Resources
    ahead: IntArray  # [resources], days of sales that are left
    requests: FloatArray  # [resources, bands, classes], expected
    tomorrow: FloatArray  # [resources, classes], the requests of the first of those days
    price: FloatArray  # [resources, bands, classes], the mean for a unit and a leg, or NaN
    survival_probability: FloatArray  # [resources, bands, classes], of a sale
    show_probability: FloatArray  # [resources, bands, classes], of a sale
    # [resources, classes, points], equally likely, of the mean price. Once it is restated for one
    # public rate, it is [resources, classes, bands, points].
    price_multiples: FloatArray
    parties: FloatArray  # [resources, classes, sizes], the shares of units in `PARTY_SIZES`
    dispersion: FloatArray  # [resources, classes], the variance of requests over their mean
    level_error: FloatArray  # [resources], the relative standard error of the forecast demand
    show_rate: FloatArray  # [resources], the share of the surviving bookings that show
    last_day_rate: FloatArray  # [resources], the share of the last morning's bookings that cancel
    products: Products

    @property
    def party_size(self) -> FloatArray:
        """[resources, classes], the mean size of the party that a unit comes in."""
        return self.parties @ PARTY_SIZES[: self.parties.shape[2]]

    def units_by_resource(
        self, table: FloatArray, weights: np.ndarray | float = 1, tier: IntArray | None = None
    ) -> FloatArray:
        """Move amounts from the requests' first resources to all the resources that they take.

        For example, `units_by_resource(requests)` is the demand for each resource, in units.

        Args:
            table: [resources, bands, classes], requests, or an amount in proportion to them.
            weights: [legs], a factor on each leg of the `products`.
            tier: [legs], a number from 0. Legs of different tiers are then added up apart.

        Returns:
            [resources, bands, classes], with a last axis of tiers if `tier` is given.
        """
        products, (count, _, classes) = self.products, table.shape
        by_cell = table.transpose(0, 2, 1).reshape(-1, BANDS)
        zones = np.split(by_cell, ZONE_STARTS[1:], axis=1)
        sums = [
            self._leg_matrix(products.units * weights * share[products.product], tier) @ amounts
            for share, amounts in zip(products.share.T, zones, strict=True)
        ]
        tiered = np.hstack(sums).reshape(count, classes, -1, BANDS).transpose(0, 3, 1, 2)
        return tiered[..., 0] if tier is None else tiered

    def by_product(self, table: FloatArray) -> FloatArray:
        """Share a [resources, bands, classes] table of requests among [products], in units."""
        by_zone = np.add.reduceat(table, ZONE_STARTS, axis=1).transpose(0, 2, 1)
        by_zone = by_zone.reshape(-1, ZONES)[self.products.cell]
        return np.einsum("pz,pz->p", by_zone, self.products.share)

    def make_resource_mean(self, weights: FloatArray) -> Callable[[FloatArray], FloatArray]:
        """A function that averages a property of requests over the products on each resource.

        Most of the work is to build a sparse matrix of the legs, so one function serves all tables.

        Args:
            weights: [products], such as their demand.

        Returns:
            A function from a [resources, classes, ...] table, by first resource, to the means in
            the same shape. Where there is no mean, the table's own entry stands.
        """
        # Where no product has any weight, the small term makes them count alike.
        legs = self._leg_matrix((weights + 1e-12)[self.products.product], None)
        totals = legs.sum(axis=1)[:, None]

        def resource_mean(table: FloatArray) -> FloatArray:
            sums = legs @ table.reshape(len(totals), math.prod(table.shape[2:]))
            means = safe_divide(sums, totals, np.nan).reshape(table.shape)
            return np.where(np.isnan(means), table, means)

        return resource_mean

    def scaled(self, factors: FloatArray) -> "Demand":
        """With [resources] times the demand on each. A product follows the leg that moves most."""
        products = self.products
        by_change = np.lexsort((np.abs(factors - 1)[products.resource], products.product))
        deciding_leg = by_change[np.diff(products.product, append=-1) != 0]
        share = products.share * factors[products.resource[deciding_leg], None]
        return self._replace(products=products._replace(share=share))

    def _leg_matrix(self, weights: np.ndarray, tier: IntArray | None) -> sparse.csc_array:
        """[cells × tiers, cells]: the [legs] weights, from a product's cell to each leg's own."""
        products, (count, classes) = self.products, self.dispersion.shape
        first_cell = products.cell[products.product]
        leg_cell = products.resource * classes + first_cell % classes
        tiers = 1 if tier is None else tier.max(initial=0) + 1
        row = leg_cell if tier is None else leg_cell * tiers + tier
        starts = np.searchsorted(first_cell, np.arange(count * classes + 1))
        return sparse.csc_array((weights, row, starts), (count * classes * tiers, count * classes))
