"""How many more units to sell: availability by class, overbooking levels, and EMSR-b's limits.

The first two follow from the opportunity cost of a unit. EMSR-b needs no such costs.
"""

import numpy as np

from smdp_jax.base.host_types import FloatArray, IntArray
from smdp_jax.revenue.bookings.future_demand import HeldUnits
from smdp_jax.revenue.bookings.grouping import safe_divide
from smdp_jax.revenue.bookings.resources import Resources
from smdp_jax.revenue.bookings.upgrades import Pools
from smdp_jax.revenue.planning.pooling import UnitCosts
from smdp_jax.revenue.planning.seat_demand import SeatDemand
from smdp_jax.revenue.planning.seat_values import (
    costs_at_departure,
    max_expected_shows,
    show_deviation,
)
from smdp_jax.revenue.planning.shared_room import share_room
from smdp_jax.revenue.policies.emsr import allow_overselling
from smdp_jax.revenue.policies.static_limits import emsr_b

# A fare above the bump cost always pays. Its sales stop when a bump has this probability.
SURE_BUMP = 0.99
_MAX_UNITS_PER_SHOW = 4  # bounds the availability of a class that hardly ever shows


def compute_availability(
    costs: UnitCosts,
    value: FloatArray,
    survival_probability: FloatArray,
    show_probability: FloatArray,
) -> IntArray:
    """How many more units each class may take, were it the only one to sell.

    The bid price rises with every sale, so bisection finds the first sale that does not pay.

    Args:
        costs: The opportunity costs, given what live bookings already hold.
        value: [resources, classes] a sale's money for each show.
        survival_probability: [resources, classes] that a sale is never cancelled.
        show_probability: [resources, classes] that it also shows.

    Returns:
        [resources, classes] whole units.
    """
    value = np.minimum(value, SURE_BUMP * costs.bump_cost[:, None])
    most_shows = costs.pools.tightest(max_expected_shows(costs.values.resources.capacity))
    low = np.zeros(value.shape, int)
    high = low + _MAX_UNITS_PER_SHOW * most_shows.astype(int)[:, None]
    while np.any(low < high):
        sold = (low + high) // 2
        variance = sold * survival_probability * (1 - survival_probability)
        pays = (value >= costs.after(sold * show_probability, variance)) & (low < high)
        low, high = np.where(pays, sold + 1, low), np.where(pays, high, np.maximum(sold, low))
    return low


def compute_overbooking_level(
    pools: Pools,
    resources: Resources,
    held: HeldUnits,
    show_rate: FloatArray,
    *,
    value: FloatArray,
    survival_probability: FloatArray,
    show_probability: FloatArray,
    units_tomorrow: FloatArray,
) -> IntArray:
    """[resources] the most live units to hold, if sales come in a given mix of classes.

    That is what is held, plus what could still be sold if no other request were to come. Where too
    much is held already, it is the level for bookings like those. It never leaves a unit empty.

    Args:
        pools: Those of the resources.
        resources: With their capacities and bump costs.
        held: What live bookings already hold.
        show_rate: [resources] the share of the surviving bookings that show.
        value: [resources] the mix's money for each show.
        survival_probability: [resources] of a sale in the mix.
        show_probability: [resources] of a sale in the mix.
        units_tomorrow: [resources] the sales that are expected.
    """
    pooled = pools.as_resources(resources)
    terminal = costs_at_departure(pooled, show_rate[pools.home], np.zeros(pooled.count))
    costs = UnitCosts.of(terminal, pools, held)

    def further_sales(costs: UnitCosts, survival: FloatArray, show: FloatArray) -> IntArray:
        return compute_availability(costs, value[:, None], survival[:, None], show[:, None])[:, 0]

    room = further_sales(costs, survival_probability, show_probability)
    like_those_held = further_sales(
        costs.without(held),
        safe_divide(held.expected_survivors, held.units, 1),
        safe_divide(held.expected_shows, held.units, 1),
    )
    room = np.where(room > 0, room, np.minimum(like_those_held - held.units, 0))
    room = np.maximum(room, pools.tightest(pooled.capacity - pools.total(held.units)))
    shared = share_room(pools, room, resources.capacity - held.units, units_tomorrow, value)
    return np.where(resources.capacity > 0, np.maximum(held.units + shared, 0), 0).astype(int)


def emsr_protection(demand: SeatDemand) -> FloatArray:
    """[resources, classes] the units that EMSR-b protects against each class.

    Classes are ranked by their mean value. As in `emsr-b-resolved`, one that has nothing protected
    against it may oversell a little, and one whose value covers the bump cost never closes.
    """
    classes, bump_cost = demand.by_class, demand.resources.bump_cost[:, None]
    order = np.argsort(-classes.value, axis=1, kind="stable")
    fares = np.clip(np.take_along_axis(classes.value, order, 1), 1e-9 * bump_cost, bump_cost)
    means = np.take_along_axis(classes.expected_shows, order, 1)
    deviations = np.sqrt(np.take_along_axis(classes.variance, order, 1))
    levels = emsr_b(fares, fares[:, 1:], means, deviations) * (np.diff(fares) < 0)
    protected = np.zeros(classes.value.shape)
    np.put_along_axis(protected, order[:, 1:], np.maximum.accumulate(levels, axis=1), 1)
    deviation = show_deviation(demand._replace(late_variance=np.zeros(1)))[:, None]  # of no-shows
    oversold = allow_overselling(protected, classes.value / bump_cost, deviation)
    return np.where(classes.value >= bump_cost, -np.inf, oversold)
