"""One day's selling on many resources, from their seat values or from EMSR-b.

What nightly bid prices mean for whole stays.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from smdp_jax.revenue.bookings.future_demand import HeldUnits
from smdp_jax.revenue.bookings.grouping import safe_divide
from smdp_jax.revenue.bookings.resources import KEYS_PER_DAY, Resources
from smdp_jax.revenue.planning.seat_demand import SeatDemand
from smdp_jax.revenue.planning.seat_values import (
    SeatValues,
    max_expected_shows,
    show_deviation,
    terminal_seat_values,
)
from smdp_jax.revenue.planning.standing_rules import RuleLimits
from smdp_jax.revenue.policies.static_limits import emsr_b

# A fare above the bump cost always pays. Its sales stop when a bump is all but certain.
SURE_BUMP = 0.99


def compute_availability(
    values: SeatValues, held: HeldUnits, value: np.ndarray, stays: np.ndarray, flies: np.ndarray
) -> np.ndarray:
    """[R, K] how many more units each class may take, were it the only one to sell.

    The last three are [R, K], of one more.
    """
    resources, place = values.resources, np.arange(len(value))[:, None]
    value = np.minimum(value, SURE_BUMP * resources.bump_cost[:, None])
    low = np.zeros(value.shape, int)
    high = low + 4 * max_expected_shows(resources.capacity).astype(int)[:, None]
    while np.any(low < high):
        sold = (low + high) // 2
        then = (
            held.expected_shows[:, None] + sold * flies,
            held.variance[:, None] + sold * stays * (1 - stays),
        )
        pays = (value >= values.bid_price(place, *then)) & (low < high)
        low, high = np.where(pays, sold + 1, low), np.where(pays, high, np.maximum(sold, low))
    return low


def compute_overbooking_level(
    demand: SeatDemand, held: HeldUnits, value: np.ndarray, stays: np.ndarray, flies: np.ndarray
) -> np.ndarray:
    """[R] the most live bookings to hold. Where more are held, it is of bookings like those."""
    last, empty = terminal_seat_values(demand), HeldUnits(*np.zeros((4, len(value))))
    room = compute_availability(last, held, value, stays, flies).max(axis=1)
    like = (
        safe_divide(x, held.units, 1)[:, None]
        for x in (held.expected_survivors, held.expected_shows)
    )
    dearest = np.nan_to_num(value).max(axis=1, keepdims=True)
    bearable = np.minimum(compute_availability(last, empty, dearest, *like)[:, 0], held.units)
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
    held -= (held == 0) * show_deviation(demand)[:, None] * special.ndtri(bearable)
    return np.where(values >= bump_cost, -np.inf, held)


LONGEST_STAY = 14  # nights, that get a hurdle


class StayControls(NamedTuple):
    """Of A dates of arrival."""

    hurdle: np.ndarray  # [A, nights] the least total price that pays; NaN if the stay is closed
    min_stay: np.ndarray  # [A, K] the fewest nights that pay at a class's rates; 0 if none do


def compute_stay_controls(
    nights: Resources,
    arrivals: np.ndarray,
    bid_price: np.ndarray,
    rates: np.ndarray,
    shows: np.ndarray,
    limits: RuleLimits,
) -> StayControls:
    """From each night's bid price and [R, K] expected rates. Those who do not show still pay."""
    covered = nights.find(nights.keys[arrivals, None] + KEYS_PER_DAY * np.arange(LONGEST_STAY))
    shut = limits.closed | (bid_price >= SURE_BUMP * nights.bump_cost)[:, None]
    each = np.maximum(
        (bid_price[covered] * shows[arrivals, None])[..., None], limits.floor[covered]
    )
    hurdle = np.cumsum(np.where(shut[covered], np.nan, each), axis=1)
    hurdle[np.arange(1, LONGEST_STAY + 1)[:, None] < limits.min_stay[arrivals, None]] = np.nan
    pays = np.cumsum(rates[covered], axis=1) >= hurdle[..., :-1]
    return StayControls(hurdle[..., -1], np.where(pays.any(axis=1), pays.argmax(axis=1) + 1, 0))
