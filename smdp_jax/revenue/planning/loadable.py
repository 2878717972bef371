"""One day's controls as a booking system loads them, made to agree with each other.

A plan gives each class its own lowest fare and availability. Standing rules overrule those, and
then three things are made so:

- A resource that holds its overbooking level is closed in every form.
- A class is open if and only if its price reaches its lowest fare, as the files round them.
- A hotel's classes share one *nightly hurdle*, since the hurdle of a stay names no class.
"""

from typing import NamedTuple

import numpy as np

from smdp_jax.base.host_types import BoolArray, FloatArray, IntArray
from smdp_jax.revenue.bookings.future_demand import HeldUnits
from smdp_jax.revenue.bookings.resources import KEYS_PER_DAY, Resources
from smdp_jax.revenue.planning.availability import compute_overbooking_level
from smdp_jax.revenue.planning.next_day import DayOffer, NextSale
from smdp_jax.revenue.planning.standing_rules import EACH_CLASS, NO_CLASS, RuleLimits

LONGEST_STAY = 14  # nights, for which there is a hurdle rate
_TINY = 1e-9  # keeps a logarithm finite, and gives some weight to a class with no demand


class DayControls(NamedTuple):
    """What to load for one day of sales."""

    bid_price: FloatArray  # [resources]
    price: FloatArray  # [resources, classes], the one that is chosen, or else the one expected
    lowest_fare: FloatArray  # [resources, classes], or NaN if a rule bars every sale
    available: IntArray  # [resources, classes]
    level: IntArray  # [resources], the most live units to hold
    level_without_rules: IntArray  # [resources]
    nightly_hurdle: FloatArray  # [resources], at a hotel; NaN if it is closed to all
    decimals: int  # of money in the files


def make_loadable(
    offer: DayOffer,
    sale: NextSale,
    resources: Resources,
    held: HeldUnits,
    limits: RuleLimits,
    *,
    whole_stays: bool,
) -> DayControls:
    """Apply the rules and the overbooking level to an offer, and make its forms agree."""
    decimals = choose_money_decimals(sale.fare)
    cent, price = 10.0**-decimals, offer.price.round(decimals)
    floor = limits.floor[:, EACH_CLASS].round(decimals)
    allowed = ~limits.closed[:, EACH_CLASS] & (price >= floor) & (resources.capacity > 0)[:, None]
    pays = allowed & (offer.available > 0)

    bid_price = np.maximum(offer.bid_price, limits.floor[:, NO_CLASS])
    if whole_stays:
        # The hurdle moves as little as it must to part the classes that pay from the others.
        highest_closed = np.max(price, axis=1, where=allowed & ~pays, initial=-cent)
        lowest_open = np.min(price, axis=1, where=pays, initial=np.inf)
        hurdle = np.maximum(offer.bid_price * sale.show_rate, highest_closed + cent)
        hurdle = np.maximum(np.minimum(hurdle, lowest_open), limits.floor[:, NO_CLASS])
        hurdle = hurdle.round(decimals)
        pays = allowed & (price >= hurdle[:, None])
        lowest_fare = np.where(np.isnan(price), np.nan, hurdle[:, None])
    else:
        hurdle, lowest_fare = bid_price, offer.lowest_fare

    own_level = _compute_level(offer, sale, resources, held, pays)
    level = np.minimum(own_level, limits.max_units).astype(int)
    room = np.maximum(level - held.units, 0).astype(int)[:, None]
    available = np.minimum(np.maximum(offer.available, 1), room) * pays
    lowest_fare = np.maximum(lowest_fare, floor)
    lowest_fare = np.where(
        available > 0, np.minimum(lowest_fare, price), np.maximum(lowest_fare, price + cent)
    )

    # A rule that bars every sale makes a unit cost a bump.
    barred = limits.closed | ((held.units >= limits.max_units) | (resources.capacity == 0))[:, None]
    return DayControls(
        bid_price=np.maximum(bid_price, barred[:, NO_CLASS] * resources.bump_cost),
        price=offer.price,
        lowest_fare=np.where(barred[:, EACH_CLASS], np.nan, lowest_fare),
        available=available,
        level=level,
        level_without_rules=own_level,
        nightly_hurdle=np.where(barred[:, NO_CLASS] | (room[:, 0] == 0), np.nan, hurdle),
        decimals=decimals,
    )


def _compute_level(
    offer: DayOffer, sale: NextSale, resources: Resources, held: HeldUnits, pays: BoolArray
) -> IntArray:
    """[resources], the overbooking level for tomorrow's mix of the sales that pay.

    Those are the sales of the open classes at the prices that cover the bid price. Where there are
    none, a longer stay may still pay, and the level is that of the best single sale.
    """
    value = np.nan_to_num(offer.value)
    sells = pays[..., None] & (value >= offer.bid_price[:, None, None])
    is_best = value == value.max(axis=(1, 2), keepdims=True)
    sells = np.where(sells.any(axis=(1, 2), keepdims=True), sells, is_best)
    by_price = (sale.units[..., None] + _TINY) * sells
    by_price /= by_price.sum(axis=(1, 2), keepdims=True)
    mix = by_price.sum(axis=2)
    show = np.sum(mix * sale.show_probability, axis=1)
    revenue = np.sum(by_price * value * sale.show_probability[..., None], axis=(1, 2))
    return compute_overbooking_level(
        offer.costs.pools,
        resources,
        held,
        sale.show_rate,
        value=revenue / np.maximum(show, _TINY),
        survival_probability=np.sum(mix * sale.survival_probability, axis=1),
        show_probability=show,
        units_tomorrow=np.sum((sale.units + _TINY) * pays, axis=1),
    )


def choose_money_decimals(fares: FloatArray) -> int:
    """Return two decimals, or enough for three digits of the highest fare if that is under 1."""
    highest_fare = np.nanmax(fares, initial=_TINY)
    return max(2, 2 - int(np.floor(np.log10(highest_fare))))


class StayControls(NamedTuple):
    """What a hotel's nightly hurdles mean for whole stays.

    Attributes:
        hurdle: [arrivals, LONGEST_STAY] the least total price that pays for a stay of 1, 2, ...
            nights. It is NaN if the stay is closed.
        min_stay: [arrivals, classes] the fewest nights that pay at a class's rates; 0 if none do.
        max_stay: [arrivals, classes] the most nights up to which every stay from `min_stay` on
            pays. It is 0 if none pays, and `LONGEST_STAY` if no longer one that has a hurdle fails.
    """

    hurdle: FloatArray
    min_stay: IntArray
    max_stay: IntArray


def compute_stay_controls(
    nights: Resources, arrivals: IntArray, controls: DayControls, limits: RuleLimits
) -> StayControls:
    """Add up the nightly hurdles over each stay, under the user's minimum stays.

    Args:
        nights: Each type of room on each night.
        arrivals: [arrivals] the indices of the nights on which a stay may start.
        controls: Those of the nights.
        limits: The user's closures, floors and rules on stays.
    """
    covered = nights.find(nights.keys[arrivals, None] + KEYS_PER_DAY * np.arange(LONGEST_STAY))

    def over_stays(by_night: FloatArray) -> FloatArray:
        """[arrivals, lengths of stay, columns], from [nights, columns]."""
        rounded = by_night.round(controls.decimals)
        return np.cumsum(rounded[covered], axis=1).round(controls.decimals)

    nightly = np.maximum(controls.nightly_hurdle[:, None], limits.floor)
    hurdle = over_stays(np.where(limits.closed, np.nan, nightly))
    length = np.arange(1, LONGEST_STAY + 1)[:, None]
    through = np.maximum.accumulate(limits.min_stay_through[covered], axis=1)
    too_short = length < np.maximum(limits.min_stay[arrivals, None], through)
    hurdle[too_short | limits.closed_to_arrival[arrivals, None]] = np.nan
    pays = over_stays(controls.price) >= hurdle[..., EACH_CLASS]
    min_stay = np.where(pays.any(axis=1), pays.argmax(axis=1) + 1, 0)
    fails_later = ~pays & (length > min_stay[:, None])
    max_stay = np.where(fails_later.any(axis=1), fails_later.argmax(axis=1), LONGEST_STAY)
    return StayControls(hurdle[..., NO_CLASS], min_stay, max_stay)
