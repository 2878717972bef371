"""Sharing the empty units of a pool among the room types or cabins that could each sell them.

A booking system checks each type against its own level. Were every level to count the same empty
Deluxe room, one day could sell it twice. So the units are dealt out, each to the type that is
expected to earn most from it tomorrow: its value times the probability of that many requests. That
is the expected marginal seat revenue of Belobaba (1987), for partitioned limits. Units that are
unlikely to be asked for stay with their own type.
"""

import numpy as np
from scipy import special

from smdp_jax.base.host_types import FloatArray, IntArray
from smdp_jax.revenue.bookings.upgrades import Pools

_UNLIKELY = 1e-3  # the probability of a sale tomorrow, under which a unit is not worth moving


def share_room(
    pools: Pools, room: FloatArray, own_room: FloatArray, units: FloatArray, value: FloatArray
) -> FloatArray:
    """[resources], further units that all may sell at once. A room under 0 stays as it is.

    Args:
        pools: Those of the resources.
        room: [resources], the further units that each could sell if no other sold any.
        own_room: [resources], its own capacity less the units that it holds.
        units: [resources], the sales that are expected tomorrow, which are 0 if it is closed.
        value: [resources], money for each of those.
    """
    if pools.is_trivial:
        return room
    slack = np.maximum(pools.total(own_room), 0)  # [pools]
    np.maximum.at(slack, pools.pool, room[pools.resource])
    group, given = _find_largest_pools(pools), np.zeros(len(room))

    def deal(wanted: FloatArray, priority: FloatArray) -> bool:
        """In each group, give units to the type of highest priority that still has room."""
        amount = np.minimum(np.minimum(wanted, room - given), pools.tightest(slack))
        takers = np.flatnonzero(amount > 0)
        takers = takers[np.lexsort((-priority[takers], group[takers]))]
        first = takers[np.diff(group[takers], prepend=-1) != 0]
        dealt = np.bincount(first, amount[first], len(room))
        given[:] += dealt
        slack[:] -= pools.total(dealt)
        return bool(len(first))

    # Each open type gets one unit if it can, so that it is not closed.
    while deal((units > 0) - given, value * -np.expm1(-units)):
        pass
    while True:
        probability = special.pdtrc(given, units)
        if not deal(1.0 * (probability > _UNLIKELY), value * probability):
            break
    for wanted in (own_room, room):
        while deal(wanted - given, units):
            pass
    return np.where(room > 0, given, room)


def _find_largest_pools(pools: Pools) -> IntArray:
    """[resources], the largest pool of each, which holds all that upgrades join it to."""
    order = np.lexsort((np.bincount(pools.pool)[pools.pool], pools.resource))
    return pools.pool[order][np.diff(pools.resource, append=-1) != 0]
