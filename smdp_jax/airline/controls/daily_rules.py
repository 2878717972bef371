"""One day's selling on many resources, from their seat values or from EMSR-b."""

import numpy as np
from scipy import special

from smdp_jax.airline.controls.seat_demand import SeatDemand
from smdp_jax.airline.controls.seat_values import SeatValues, last_values, most_flyers, show_spread
from smdp_jax.airline.controls.static_limits import emsr_b
from smdp_jax.airline.inventory.demand import Held
from smdp_jax.airline.inventory.grouping import ratio

# A fare above the bump cost always pays. Its sales stop when a bump is all but certain.
SURE_BUMP = 0.99


def availability(
    values: SeatValues, held: Held, value: np.ndarray, stays: np.ndarray, flies: np.ndarray
) -> np.ndarray:
    """[R, K] how many more units each class may take, were it the only one to sell.

    The last three are [R, K], of one more.
    """
    resources, place = values.resources, np.arange(len(value))[:, None]
    value = np.minimum(value, SURE_BUMP * resources.bump_cost[:, None])
    low = np.zeros(value.shape, int)
    high = low + 4 * most_flyers(resources.capacity).astype(int)[:, None]
    while np.any(low < high):
        sold = (low + high) // 2
        then = held.fly[:, None] + sold * flies, held.variance[:, None] + sold * stays * (1 - stays)
        pays = (value >= values.bid_price(place, *then)) & (low < high)
        low, high = np.where(pays, sold + 1, low), np.where(pays, high, np.maximum(sold, low))
    return low


def overbooking_level(
    demand: SeatDemand, held: Held, value: np.ndarray, stays: np.ndarray, flies: np.ndarray
) -> np.ndarray:
    """[R] the most live bookings to hold. Where more are held, it is of bookings like those."""
    last, empty = last_values(demand), Held(*np.zeros((4, len(value))))
    room = availability(last, held, value, stays, flies).max(axis=1)
    like = (ratio(x, held.units, 1)[:, None] for x in (held.stay, held.fly))
    dearest = np.nan_to_num(value).max(axis=1, keepdims=True)
    bearable = np.minimum(availability(last, empty, dearest, *like)[:, 0], held.units)
    level = np.where(room > 0, held.units + room, bearable)
    return np.maximum(level, demand.resources.capacity).astype(int)


def emsr_protection(demand: SeatDemand) -> np.ndarray:
    """[R, K] seats that EMSR-b holds against each class, which it knows by its mean value.

    As in `emsr-b-resolved`, a class that has nothing held against it may oversell a little.
    """
    values, bump_cost = demand.by_class[:, 1], demand.resources.bump_cost[:, None]
    order, held = np.argsort(-values, axis=1, kind="stable"), np.zeros(values.shape)
    means, worth, variances = np.take_along_axis(demand.by_class, order[:, None], 2).swapaxes(0, 1)
    fares = np.clip(worth, 1e-9 * bump_cost, bump_cost)
    levels = emsr_b(fares, fares[:, 1:], means, np.sqrt(variances)) * (np.diff(fares) < 0)
    np.put_along_axis(held, order[:, 1:], np.maximum.accumulate(levels, axis=1), 1)
    bearable = np.clip(values / bump_cost, 0.5, 0.999)
    held -= (held == 0) * show_spread(demand)[:, None] * special.ndtri(bearable)
    return np.where(values >= bump_cost, -np.inf, held)
