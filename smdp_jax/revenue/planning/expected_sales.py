"""The units that each resource is expected to sell from now on, and what they pay on it.

The dynamic programs credit a stay mostly to its busiest night, and count no units. For occupancy
and mean rates, each stay must instead count alike on all of its nights. So this is a fluid model of
the whole network, as in the deterministic linear program (Talluri and van Ryzin, 2004). A resource
fills up to the mean of the lesser of its demand and its free units. Each has a threshold, and a
request is sold if its price covers those of its legs. The thresholds rise until all sales fit.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from smdp_jax.base.host_types import FloatArray
from smdp_jax.revenue.bookings.future_demand import Demand, HeldUnits
from smdp_jax.revenue.bookings.grouping import safe_divide, sum_by_group
from smdp_jax.revenue.bookings.upgrades import Pools
from smdp_jax.revenue.planning.pooling import pool_demand, pool_held
from smdp_jax.revenue.planning.seat_values import normal_loss

_ROUNDS = 24  # more settle the thresholds further, and take longer
# A product's prices are taken to be lognormal. No control sorts requests by their price without
# fault, so each is judged with a relative error of this size.
_SORTING_ERROR = 0.25
_LONGEST_STEP = 0.25  # of a threshold in one round, as a share of the resource's mean price
_TINY = 1e-9


class ExpectedSales(NamedTuple):
    """What the controls are expected to add to each resource."""

    shows: FloatArray  # [resources], units
    revenue: FloatArray  # [resources], from those, with each price shared evenly over its legs


def expect_sales(demand: Demand, pools: Pools, held: HeldUnits) -> ExpectedSales:
    """Fill the resources with the best of the requests to come.

    Args:
        demand: The requests that may be sold, at the revenue that each would add.
        pools: Those of its resources.
        held: What live bookings hold on each resource.
    """
    own, asked = demand.products, demand.requests * demand.show_probability
    shows = demand.by_product(asked)
    price = safe_divide(demand.by_product(asked * np.nan_to_num(demand.price)), shows) * own.price
    multiples = demand.price_multiples.reshape(demand.dispersion.size, -1)
    price_variance = np.log1p(multiples.var(axis=1))[own.cell]  # of its logarithm
    spread = np.sqrt(price_variance + _SORTING_ERROR**2)

    pooled, pooled_held = pool_demand(demand, pools), pool_held(held, pools)
    legs, count = pooled.products, pooled.resources.count

    def by_pool(by_product: FloatArray) -> FloatArray:
        return sum_by_group(legs.resource, by_product[legs.product] * legs.units, count)

    unlimited = by_pool(shows)
    clustering = (demand.dispersion * demand.party_size).ravel()[own.cell]
    variance = by_pool(shows * clustering) + (pooled.level_error * unlimited) ** 2
    free = np.maximum(pooled.resources.capacity - pooled_held.expected_shows, 0)
    deviation = np.sqrt(variance + _TINY)
    refused = safe_divide(
        normal_loss(unlimited - free, deviation), normal_loss(unlimited, deviation)
    )
    room = np.minimum(unlimited * (1 - refused), free)

    longest_step = _LONGEST_STEP * safe_divide(by_pool(shows * price / own.extent), unlimited)
    thresholds, log_price = np.zeros(count), np.log(price + _TINY)
    for _ in range(_ROUNDS):
        cost = (
            sum_by_group(legs.product, thresholds[legs.resource] * legs.units, len(shows)) + _TINY
        )
        z = (log_price - np.log(cost)) / spread - spread / 2
        sold = shows * special.ndtr(z)
        # A Newton step, shortened as if all of a product's thresholds moved together.
        gradient = by_pool(shows * np.exp(-(z**2) / 2) / (spread * cost) * legs.extent)
        step = (by_pool(sold) - room) * np.sqrt(2 * np.pi) / (gradient + _TINY)
        thresholds = np.maximum(thresholds + np.clip(step, -longest_step, longest_step), 0)

    # What still does not fit is refused whatever its price.
    fits = np.ones(len(shows))
    np.minimum.at(fits, legs.product, safe_divide(room, by_pool(sold), 1)[legs.resource])
    paid = shows * price * special.ndtr(z + price_variance / spread) / own.extent
    return ExpectedSales._make(
        sum_by_group(own.resource, (fits * amount)[own.product] * own.units, len(held.units))
        for amount in (sold, paid)
    )
