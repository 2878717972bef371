"""What each class may sell on a whole trip, from the controls of the flights that it takes.

A trip's lowest fare is the sum of those of its legs, each of which follows from that leg's bid
price. So it may be open where one of its flights is closed to local passengers, and closed where
all are open. It never takes a seat that a flight's overbooking level or a rule would refuse.
"""

from typing import NamedTuple

import numpy as np

from smdp_jax.base.host_types import FloatArray, IntArray
from smdp_jax.revenue.bookings.future_demand import HeldUnits
from smdp_jax.revenue.bookings.grouping import rows_of_groups, safe_divide, sum_by_group
from smdp_jax.revenue.planning.loadable import DayControls
from smdp_jax.revenue.planning.next_day import DayOffer, NextSale
from smdp_jax.revenue.planning.pricing import Pricing
from smdp_jax.revenue.planning.public_rate import PublicRatePricing
from smdp_jax.revenue.planning.standing_rules import RuleLimits


class Trips(NamedTuple):
    """Some itineraries, each on one date and in one class. A passenger takes one seat a leg."""

    fare_class: IntArray  # [trips]
    fare: FloatArray  # [trips], the usual price of the whole trip
    trip: IntArray  # [legs], sorted; each trip has at least one
    resource: IntArray  # [legs]

    @property
    def first_legs(self) -> IntArray:
        """[trips], where each one's legs begin."""
        return np.flatnonzero(np.diff(self.trip, prepend=-1))

    def total(self, by_leg: np.ndarray) -> FloatArray:
        """Add up [legs] amounts to [trips]."""
        return sum_by_group(self.trip, by_leg, len(self.fare))

    def of_legs(self, table: np.ndarray) -> np.ndarray:
        """Read a [resources, classes] table for each of the [legs]."""
        return table[self.resource, self.fare_class[self.trip]]


class TripControls(NamedTuple):
    """What to load for some `Trips`. Money is for one passenger and the whole trip."""

    available: IntArray  # [trips], further sales, were no other to sell
    fare: FloatArray  # [trips], the usual price
    price: FloatArray  # [trips], the one that is chosen, or else the usual one
    lowest_fare: FloatArray  # [trips], or NaN if a rule bars every sale
    bid_price: FloatArray  # [trips], the sum over its legs


def compute_trip_controls(
    trips: Trips,
    offer: DayOffer,
    loaded: DayControls,
    sale: NextSale,
    held: HeldUnits,
    limits: RuleLimits,
    pricing: Pricing | None,
) -> TripControls:
    """Combine the legs' controls. A trip of one leg has just those of its flight."""
    decimals, first_legs = loaded.decimals, trips.first_legs
    bid_price = loaded.bid_price.round(decimals)[trips.resource]
    # A class that a flight has never sold has no lowest fare there, and must pay the bid price.
    is_unknown = np.isnan(trips.of_legs(sale.fare))
    by_leg = np.where(is_unknown, bid_price, trips.of_legs(loaded.lowest_fare).round(decimals))
    by_leg = np.where(trips.of_legs(limits.closed), np.nan, by_leg)
    lowest_fare = trips.total(by_leg).round(decimals)

    price = _choose_prices(trips, lowest_fare, loaded, sale, pricing).round(decimals)
    room = np.minimum.reduceat((loaded.level - held.units)[trips.resource], first_legs)
    most = np.where(price >= lowest_fare, np.maximum(room, 0), 0).astype(int)
    is_local = np.bincount(trips.trip) == 1
    planned = np.where(is_unknown, bid_price, trips.of_legs(offer.lowest_fare))
    available = _count_paying_sales(
        trips, price - trips.total(planned), most * ~is_local, offer, sale
    )
    # As for a flight, a trip is open if and only if its price reaches its lowest fare.
    raised = np.maximum(lowest_fare, price + 10.0**-decimals)
    lowest_fare = np.where(most > 0, lowest_fare, raised)

    def local_or(table: np.ndarray, otherwise: np.ndarray) -> np.ndarray:
        return np.where(is_local, trips.of_legs(table)[first_legs], otherwise)

    return TripControls(
        available=local_or(loaded.available, available),
        fare=local_or(sale.fare, trips.fare),
        price=local_or(loaded.price, price),
        lowest_fare=local_or(loaded.lowest_fare, lowest_fare),
        bid_price=trips.total(bid_price),
    )


def _choose_prices(
    trips: Trips,
    lowest_fare: FloatArray,
    loaded: DayControls,
    sale: NextSale,
    pricing: Pricing | None,
) -> FloatArray:
    """[trips], the prices to charge, within the sums of the legs' limits."""
    if pricing is None:
        return trips.fare
    if isinstance(pricing, PublicRatePricing):  # It moves from its usual price as its legs do.
        chosen, usual = (
            trips.total(np.nan_to_num(trips.of_legs(x))) for x in (loaded.price, sale.fare)
        )
        best = trips.fare * safe_divide(chosen, usual, 1)
    else:
        best = np.nan_to_num(lowest_fare) + trips.fare / pricing.elasticity
    lowest, highest = (
        trips.total(trips.of_legs(pricing.lowest)),
        pricing.highest * np.bincount(trips.trip),
    )
    keeps_price = pricing.fixed[trips.fare_class] | (trips.fare == 0)
    return np.where(keeps_price, trips.fare, np.clip(best, lowest, highest))


def _count_paying_sales(
    trips: Trips, margin: FloatArray, most: IntArray, offer: DayOffer, sale: NextSale
) -> IntArray:
    """[trips], the sales, from 1 to `most`, until the legs' lowest fares have risen by `margin`."""
    survival, show = trips.of_legs(sale.survival_probability), trips.of_legs(sale.show_probability)
    low, high = np.minimum(most, 1), most.copy()
    while len(rows := np.flatnonzero(low < high)):
        trip, leg = rows_of_groups(trips.trip, rows)
        sold = (low[rows] + high[rows]) // 2
        variance = sold[trip] * survival[leg] * (1 - survival[leg])
        costs = offer.costs.take(trips.resource[leg])
        cost = costs.after((sold[trip] * show[leg])[:, None], variance[:, None])[:, 0]
        rise = (cost - offer.bid_price[trips.resource[leg]]) * safe_divide(show[leg], survival[leg])
        pays = sum_by_group(trip, rise, len(rows)) <= margin[rows]
        low[rows], high[rows] = (
            np.where(pays, sold + 1, low[rows]),
            np.where(pays, high[rows], sold),
        )
    return low
