"""Planning with upgrades, by planning each pool of resources as if it were a leg of a trip.

A Deluxe booking takes a unit of the pool "Deluxe" and one of "Standard or Deluxe", and a Standard
booking takes only the second. A resource's bid price is the sum of those of its pools. Without
upgrades each resource is its own pool, and nothing here changes anything.
"""

from typing import NamedTuple

import numpy as np

from smdp_jax.base.host_types import FloatArray, IntArray
from smdp_jax.revenue.bookings.future_demand import Demand, HeldUnits
from smdp_jax.revenue.bookings.grouping import rows_of_groups, sum_by_group
from smdp_jax.revenue.bookings.upgrades import Pools
from smdp_jax.revenue.planning.seat_values import SeatValues


def pool_demand(demand: Demand, pools: Pools) -> Demand:
    """The same requests, with the pools for their resources."""
    if pools.is_trivial:
        return demand
    products = demand.products
    leg, member = rows_of_groups(pools.resource, products.resource)
    own_units = np.bincount(products.product, products.units, len(products.cell))
    pool_units = np.bincount(products.product[leg], products.units[leg], len(products.cell))
    by_pool = {
        name: table[pools.home]
        for name, table in demand._asdict().items()
        if isinstance(table, np.ndarray)
    }
    for name in ("requests", "tomorrow"):  # A request starts in its resource's smallest pool.
        by_pool[name][demand.resources.count :] = 0
    return Demand(
        resources=pools.as_resources(demand.resources),
        products=products._replace(
            extent=products.extent + pool_units - own_units,
            product=products.product[leg],
            resource=pools.pool[member],
            units=products.units[leg],
        ),
        **by_pool,
    )


def pool_held(held: HeldUnits, pools: Pools) -> HeldUnits:
    """What the live bookings hold of each pool."""
    return HeldUnits._make(map(pools.total, held))


class UnitCosts(NamedTuple):
    """The cost of one more show on each resource, as it rises with that resource's own sales."""

    values: SeatValues  # of the pools
    pools: Pools
    shows: FloatArray  # [members], expected in the pool of each before those sales
    variance: FloatArray  # [members], of those shows

    @classmethod
    def of(cls, values: SeatValues, pools: Pools, held: HeldUnits) -> "UnitCosts":
        """Start from what is `held` on each resource."""
        pooled = pool_held(held, pools)
        return cls(values, pools, pooled.expected_shows[pools.pool], pooled.variance[pools.pool])

    @property
    def bump_cost(self) -> FloatArray:
        """[resources], the most that a show can cost."""
        return self.pools.tightest(self.values.resources.bump_cost)

    def take(self, indices: IntArray) -> "UnitCosts":
        """Those of these resources alone, which are numbered anew. One may come several times."""
        resource, own = rows_of_groups(self.pools.resource, indices)
        pools = self.pools._replace(pool=self.pools.pool[own], resource=resource)
        return UnitCosts(self.values, pools, self.shows[own], self.variance[own])

    def without(self, held: HeldUnits) -> "UnitCosts":
        """As if each resource in turn had none of its own bookings."""
        own = self.pools.resource
        return self._replace(
            shows=self.shows - held.expected_shows[own], variance=self.variance - held.variance[own]
        )

    def after(self, shows: FloatArray, variance: FloatArray) -> FloatArray:
        """The cost once [resources, cases] more shows, with this variance, have been sold."""
        pool, own = self.pools.pool[:, None], self.pools.resource
        by_pool = self.values.bid_price(
            pool, self.shows[:, None] + shows[own], self.variance[:, None] + variance[own]
        )
        if len(own) == len(shows):  # Each is in one pool.
            return by_pool
        return np.minimum(sum_by_group(own, by_pool, len(shows)), self.bump_cost[:, None])

    def now(self) -> FloatArray:
        """[resources], the bid prices."""
        nothing = np.zeros((len(self.bump_cost), 1))
        return self.after(nothing, nothing)[:, 0]
