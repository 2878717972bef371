"""A slump that came once, such as a pandemic's or a renovation's, and is no season."""

import numpy as np
from scipy import ndimage

from smdp_jax.revenue.bookings.grouping import safe_divide

_WINDOW = 29  # days
_DEEP, _RECOVERED = 0.4, 0.7  # of what the other years had
_MISSING = 25  # bookings in a window, under which a shortfall may be chance
_SINCE = 56  # days over which a recovery is judged


def slumps(days: np.ndarray, counts: np.ndarray, watched: np.ndarray) -> np.ndarray:
    """[D] whether each day was in one. While it lasts it is the best guide, and counts as none.

    A time is judged by the second busiest of the same time in the other years and the median of all
    times. So one boom makes no slump of the rest, and a low season is none if it comes each year.
    """
    watched_days, came = (
        ndimage.convolve1d(x * 1.0, np.ones(_WINDOW), mode="constant")
        for x in (watched, counts * watched)
    )
    level = safe_divide(came, watched_days * (watched & (watched_days > _WINDOW / 10)), np.nan)
    if np.isnan(level).all():
        return np.zeros(len(days), bool)
    padded = np.pad(level, 4 * 366, constant_values=np.nan)
    shifts = (4 * 366 + round(365.25 * years) for years in range(-4, 5) if years)
    others = [padded[shift : shift + len(days)] for shift in shifts]
    others.append(np.full(len(days), np.median(level[level > 0]) if np.any(level > 0) else 0))
    usual = np.sort(np.nan_to_num(others), axis=0)[-2]
    low = (level < _DEEP * usual) & ((usual - level) * watched_days > _MISSING)
    lately = np.flatnonzero(~np.isnan(level) & (usual > 0))[-_SINCE:]
    if low[lately[-1:]].any() or level[lately].sum() < _RECOVERED * usual[lately].sum():
        return np.zeros(len(days), bool)
    return ndimage.binary_dilation(low, np.ones(_WINDOW // 2 + 1))
