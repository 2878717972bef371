"""How each open resource has filled so far, beside how such a date usually does."""

from typing import NamedTuple

import numpy as np

from smdp_jax.revenue.bookings.bookings import Bookings
from smdp_jax.revenue.bookings.future_demand import Demand
from smdp_jax.revenue.bookings.grouping import find_indices, safe_divide
from smdp_jax.revenue.bookings.lead_times import BAND_STARTS
from smdp_jax.revenue.bookings.resources import KEYS_PER_DAY
from smdp_jax.revenue.forecasting.count_curves import live_units

_YEAR = 52  # weeks
_WEEKS = np.arange(-2, 3)


class BookingCurves(NamedTuple):
    """[R, B] live units at the start of each band of lead time."""

    expected: np.ndarray  # as they were up to the as-of date, and as forecast after it
    usual: np.ndarray  # on that weekday around the date a year before, or else in the last weeks
    pickup: np.ndarray  # [R] the change in live units over the last week
    last_year: np.ndarray  # [R] live units 364 days before both dates; NaN if there was no such one
    booked: np.ndarray  # [R] the fares of the live bookings


def compute_booking_curves(
    known: Bookings, as_of: int, demand: Demand, pickup: np.ndarray
) -> BookingCurves:
    """For the resources of `demand`, whose live units are to change by [R] `pickup`."""
    wanted = demand.resources
    known = known.with_resources(wanted.keys)
    resources = known.resources
    live = live_units(known, resources, BAND_STARTS)
    coming = np.cumsum(demand.carried(demand.requests).sum(axis=2)[:, ::-1], axis=1)[:, ::-1]
    share = safe_divide(coming, coming[:, :1])
    share[:, 0] = 1
    usual = so_far = live[resources.find(wanted.keys)]
    for weeks in (-(-demand.ahead // 7) + 2, np.full(wanted.count, _YEAR)):
        like = resources.find(wanted.keys[:, None] - 7 * KEYS_PER_DAY * (weeks[:, None] + _WEEKS))
        flown = ((like >= 0) & (resources.dates[like] <= as_of))[..., None]
        mean = safe_divide(np.sum(live[like] * flown, axis=1), flown.sum(axis=1), np.nan)
        usual = np.where(np.isnan(mean), usual, mean)
    uses, year = known.uses, 7 * _YEAR

    def held(days_ago: int, keys: np.ndarray, amounts: np.ndarray) -> np.ndarray:
        place, day = find_indices(uses.key, keys), as_of - days_ago
        live = (place >= 0) & (known.booked_on[uses.request] <= day) & (uses.released_on > day)
        return np.bincount(place[live], amounts[live], len(keys))

    then = wanted.keys - year * KEYS_PER_DAY
    existed = (resources.find(then) >= 0) | (wanted.nightly & (then >= resources.keys[0]))
    return BookingCurves(
        so_far + share * pickup[:, None],
        usual,
        held(0, wanted.keys, uses.units) - held(7, wanted.keys, uses.units),
        np.where(existed, held(year, then, uses.units), np.nan),
        held(0, wanted.keys, np.nan_to_num(known.fare)[uses.request] * uses.share),
    )
