"""How each open resource has filled so far, beside how such a date usually does.

These curves are for showing. No forecast or plan depends on them.
"""

from typing import NamedTuple

import numpy as np

from smdp_jax.base.host_types import FloatArray, IntArray
from smdp_jax.revenue.bookings.bookings import Bookings
from smdp_jax.revenue.bookings.future_demand import Demand
from smdp_jax.revenue.bookings.grouping import safe_divide
from smdp_jax.revenue.bookings.lead_times import BAND_STARTS, WEEK, YEAR
from smdp_jax.revenue.bookings.on_the_books import find_year_before, held_on, revenue_of_uses
from smdp_jax.revenue.bookings.resources import KEYS_PER_DAY
from smdp_jax.revenue.forecasting.count_curves import live_units

_WEEKS_AROUND = 2  # A usual curve is the mean of five dates: one, and so many weeks on either side.


class BookingCurves(NamedTuple):
    """The live units of open resources over time, and what to compare them with.

    Attributes:
        expected: [resources, bands], at the start of each band of lead time: as they were up to
            the as-of date, and as forecast after it.
        usual: [resources, bands], the same on that weekday around the date a year before, or else
            in the latest weeks.
        pickup: [resources], the change in live units over the last week.
        last_year: [resources], the live units 364 days before both the date and the as-of date.
            It is NaN if there was no such resource.
        booked: [resources], money: the fares of the live bookings.
    """

    expected: FloatArray
    usual: FloatArray
    pickup: FloatArray
    last_year: FloatArray
    booked: FloatArray

    def __repr__(self) -> str:
        return (
            f"BookingCurves({len(self.pickup):,} resources, in all: "
            f"pickup {self.pickup.sum():+,.0f} in a week, booked {self.booked.sum():,.2f})"
        )


def compute_booking_curves(
    known: Bookings, as_of: int, demand: Demand, pickup: FloatArray
) -> BookingCurves:
    """The curves of the resources of a forecast.

    Args:
        known: The history, as known at the end of the day `as_of`.
        as_of: That day.
        demand: The requests to come, whose timing shapes the rest of each curve.
        pickup: [resources], the change in live units that is forecast from now to the day itself.
    """
    wanted = demand.resources
    known = known.with_resources(wanted.keys)
    resources, uses = known.resources, known.uses
    live = live_units(known, resources, BAND_STARTS)
    so_far = live[resources.find(wanted.keys)]

    by_band = demand.units_by_resource(demand.requests).sum(axis=2)
    arrived = np.cumsum(by_band[:, ::-1], axis=1)[:, ::-1]
    share_of_pickup = safe_divide(arrived, arrived[:, :1])
    share_of_pickup[:, 0] = 1  # even where no request is expected

    def mean_curve(weeks_back: IntArray, otherwise: FloatArray) -> FloatArray:
        weeks = weeks_back[:, None] + np.arange(-_WEEKS_AROUND, _WEEKS_AROUND + 1)
        alike = resources.find(wanted.keys[:, None] - WEEK * KEYS_PER_DAY * weeks)
        passed = ((alike >= 0) & (resources.dates[alike] <= as_of))[..., None]
        mean = safe_divide(np.sum(live[alike] * passed, axis=1), passed.sum(axis=1), np.nan)
        return np.where(np.isnan(mean), otherwise, mean)

    weeks_ahead = -(-demand.ahead // WEEK)  # rounded up
    latest_weeks = mean_curve(weeks_ahead + _WEEKS_AROUND, otherwise=so_far)
    usual = mean_curve(np.full(wanted.count, YEAR // WEEK), otherwise=latest_weeks)

    def total_on(day: int, keys: IntArray, amounts: np.ndarray) -> FloatArray:
        return held_on(known, day, keys, amounts).sum(axis=1)

    a_week_ago = total_on(as_of - WEEK, wanted.keys, uses.units)
    year_before, existed = find_year_before(known, wanted)
    return BookingCurves(
        expected=so_far + share_of_pickup * pickup[:, None],
        usual=usual,
        pickup=total_on(as_of, wanted.keys, uses.units) - a_week_ago,
        last_year=np.where(existed, total_on(as_of - YEAR, year_before, uses.units), np.nan),
        booked=total_on(as_of, wanted.keys, revenue_of_uses(known)),
    )
