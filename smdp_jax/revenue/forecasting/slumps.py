"""Finding a slump that came once, such as a pandemic's or a renovation's, and is no season.

A day's level is the mean of the month around it. Its usual level is the second highest of these:
the level on that day in each other year, and the median of all levels. So one boom makes no slump
of the other years, and a low season is none if it comes each year. A day is in a slump if its level
is far below the usual one.
"""

import numpy as np
from scipy import ndimage

from smdp_jax.base.host_types import BoolArray, FloatArray
from smdp_jax.revenue.bookings.grouping import safe_divide
from smdp_jax.revenue.bookings.lead_times import LEAP_YEAR_DAYS, MEAN_YEAR

_WINDOW_DAYS = 29  # four weeks, and a middle day
_MIN_OBSERVED_DAYS = _WINDOW_DAYS / 10  # in a window, for it to have a level
_YEARS_COMPARED = 4  # on either side
_DEEP = 0.4  # of the usual level. More would find milder slumps, and drop more ordinary months.
_RECOVERED = 0.7  # of the usual level, which the latest weeks must have for a slump to be over
_MIN_SHORTFALL = 25  # bookings in a window. A smaller one may be noise.
_RECOVERY_DAYS = 56  # the latest eight weeks, by which a recovery is judged


def find_slumps(counts: FloatArray, observed: BoolArray) -> BoolArray:
    """Whether each day was in a slump that is over.

    One that still lasts is the best guide to the coming weeks, so it is not reported.

    Args:
        counts: [days], the bookings for each of a run of days.
        observed: [days], those that have passed and on which the route might have sold.
    """
    days, window = len(counts), np.ones(_WINDOW_DAYS)
    observed_days = ndimage.convolve1d(observed.astype(float), window, mode="constant")
    bookings = ndimage.convolve1d((counts * observed).astype(float), window, mode="constant")
    has_level = observed & (observed_days > _MIN_OBSERVED_DAYS)
    level = safe_divide(bookings, observed_days * has_level, np.nan)
    if np.isnan(level).all():
        return np.zeros(days, bool)

    margin = _YEARS_COMPARED * LEAP_YEAR_DAYS
    padded = np.pad(level, margin, constant_values=np.nan)
    years = [year for year in range(-_YEARS_COMPARED, _YEARS_COMPARED + 1) if year]
    others = [padded[margin + round(MEAN_YEAR * year) :][:days] for year in years]
    others.append(np.full(days, np.median(level[level > 0]) if np.any(level > 0) else 0))
    usual = np.sort(np.nan_to_num(others), axis=0)[-2]

    low = (level < _DEEP * usual) & ((usual - level) * observed_days > _MIN_SHORTFALL)
    latest = np.flatnonzero(~np.isnan(level) & (usual > 0))[-_RECOVERY_DAYS:]
    if low[latest[-1:]].any() or level[latest].sum() < _RECOVERED * usual[latest].sum():
        return np.zeros(days, bool)
    # The window blurs a slump's edges, so it is taken to be a week longer at each end.
    return ndimage.binary_dilation(low, np.ones(_WINDOW_DAYS // 2 + 1))
