"""One day's controls on many resources, in the forms that booking systems take.

Seat values give the opportunity cost of a unit. This module turns them into availability by class,
overbooking levels, and a hotel's hurdle rates and minimum stays. It also has the protection levels
of EMSR-b, which need no seat values.
"""

from typing import NamedTuple

import numpy as np

from smdp_jax.base.host_types import FloatArray, IntArray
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
from smdp_jax.revenue.policies.emsr import allow_overselling
from smdp_jax.revenue.policies.static_limits import emsr_b

# A fare above the bump cost always pays. Its sales stop when a bump has this probability.
SURE_BUMP = 0.99
LONGEST_STAY = 14  # nights, for which there is a hurdle rate
_MAX_UNITS_PER_SHOW = 4  # bounds the availability of a class that hardly ever shows


def compute_availability(
    values: SeatValues,
    held: HeldUnits,
    value: FloatArray,
    survival_probability: FloatArray,
    show_probability: FloatArray,
) -> IntArray:
    """How many more units each class may take, were it the only one to sell.

    The bid price rises with every sale, so bisection finds the first sale that does not pay.

    Args:
        values: The opportunity costs.
        held: What live bookings already hold.
        value: [resources, classes] a sale's money for each show.
        survival_probability: [resources, classes] that a sale is never cancelled.
        show_probability: [resources, classes] that it also shows.

    Returns:
        [resources, classes] whole units.
    """
    resources, index = values.resources, np.arange(len(value))[:, None]
    value = np.minimum(value, SURE_BUMP * resources.bump_cost[:, None])
    low = np.zeros(value.shape, int)
    high = low + _MAX_UNITS_PER_SHOW * max_expected_shows(resources.capacity).astype(int)[:, None]
    while np.any(low < high):
        sold = (low + high) // 2
        shows = held.expected_shows[:, None] + sold * show_probability
        variance = held.variance[:, None] + sold * survival_probability * (1 - survival_probability)
        pays = (value >= values.bid_price(index, shows, variance)) & (low < high)
        low, high = np.where(pays, sold + 1, low), np.where(pays, high, np.maximum(sold, low))
    return low


def compute_overbooking_level(
    demand: SeatDemand,
    held: HeldUnits,
    value: FloatArray,
    survival_probability: FloatArray,
    show_probability: FloatArray,
) -> IntArray:
    """[resources] the most live units to hold, even at the highest fare.

    That is what is held, plus what could still be sold if no other request were to come. Where too
    much is held already, it is the level for bookings like those. The last three arguments are
    those of `compute_availability`.
    """
    terminal = terminal_seat_values(demand)
    by_class = compute_availability(terminal, held, value, survival_probability, show_probability)
    room = by_class.max(axis=1)
    like_those_held = compute_availability(
        terminal,
        held=HeldUnits(*np.zeros((len(HeldUnits._fields), len(value)))),
        value=np.nan_to_num(value).max(axis=1, keepdims=True),
        survival_probability=safe_divide(held.expected_survivors, held.units, 1)[:, None],
        show_probability=safe_divide(held.expected_shows, held.units, 1)[:, None],
    )
    level = np.where(room > 0, held.units + room, np.minimum(like_those_held[:, 0], held.units))
    return np.maximum(level, demand.resources.capacity).astype(int)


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
    deviation = show_deviation(demand)[:, None]
    oversold = allow_overselling(protected, classes.value / bump_cost, deviation)
    return np.where(classes.value >= bump_cost, -np.inf, oversold)


class StayControls(NamedTuple):
    """What a hotel's nightly bid prices mean for whole stays.

    Attributes:
        hurdle: [arrivals, LONGEST_STAY] the least total price that pays for a stay of 1, 2, ...
            nights. It is NaN if the stay is closed.
        min_stay: [arrivals, classes] the fewest nights that pay at a class's rates; 0 if none do.
    """

    hurdle: FloatArray
    min_stay: IntArray


def compute_stay_controls(
    nights: Resources,
    arrivals: IntArray,
    bid_price: FloatArray,
    rates: FloatArray,
    show_rate: FloatArray,
    limits: RuleLimits,
) -> StayControls:
    """Add up the nights' bid prices over each stay, under the user's rules.

    Args:
        nights: Each type of room on each night.
        arrivals: [arrivals] the indices of the nights on which a stay may start.
        bid_price: [nights] money for a room that is used.
        rates: [nights, classes] the price expected for a room.
        show_rate: [nights] of the guests who arrive then. Those who do not show still pay.
        limits: The user's closures, floors and minimum stays.
    """
    covered = nights.find(nights.keys[arrivals, None] + KEYS_PER_DAY * np.arange(LONGEST_STAY))
    closed = limits.closed | (bid_price >= SURE_BUMP * nights.bump_cost)[:, None]
    # The axes are the arrival, the night of the stay, and the columns of `limits`.
    expected_cost = (bid_price[covered] * show_rate[arrivals, None])[..., None]
    nightly_hurdle = np.maximum(expected_cost, limits.floor[covered])
    hurdle = np.cumsum(np.where(closed[covered], np.nan, nightly_hurdle), axis=1)
    too_short = np.arange(1, LONGEST_STAY + 1)[:, None] < limits.min_stay[arrivals, None]
    hurdle[too_short] = np.nan
    class_hurdle, general_hurdle = hurdle[..., :-1], hurdle[..., -1]
    pays = np.cumsum(rates[covered], axis=1) >= class_hurdle
    return StayControls(general_hurdle, np.where(pays.any(axis=1), pays.argmax(axis=1) + 1, 0))
