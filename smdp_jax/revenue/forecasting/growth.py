"""Steady growth or decline from year to year, which every estimate of the level then shares.

Each block of four weeks is set against the same dates a year before, so the seasons cancel out.
The mean m of the logarithms of those ratios is the growth in a year. It is believed as far as the
blocks agree:

    growth = m · max(1 − (z₀ / z)⁴, 0),    z² = m² / (s² / blocks + c).

Here s² is the blocks' variance, and c their covariance with the next block. Noise averages out over
the blocks. A step, the ramp of an opening or a good year moves neighbouring blocks alike, and so
counts in full. What is not believed is left to the damped trend of `seasons.py`.

Growth must also still go on. If the open dates are clearly less far ahead of last year's than it
implies, only as much as they show is kept.

Near the threshold, that estimate depends on where the blocks happen to be cut. So it is averaged
over all 28 cuts, or else a forecast would jump from one day to the next.
"""

from typing import NamedTuple

import numpy as np

from smdp_jax.base.host_types import FloatArray, IntArray
from smdp_jax.revenue.bookings.grouping import safe_divide, sum_by_group
from smdp_jax.revenue.bookings.lead_times import WEEK, YEAR

_BLOCK_DAYS = 4 * WEEK
_YEARS_COMPARED = 2  # the latest, each with the year before it
# Every season must have come round again: a hotel that is full in summer grows only in winter.
_MIN_HISTORY_DAYS = 2 * YEAR - _BLOCK_DAYS
_MIN_BLOCKS = 9  # to judge their agreement by. Closed seasons and ignored dates give none.
_THRESHOLD_Z = 3.0  # z₀, which about one flat history in a hundred reaches
_SHORTFALL_Z = 2.5  # standard errors, by which the open dates must lag for growth to have slowed
_HALF_COUNT = 0.5  # added to a block's amounts, so that one with none has a logarithm


class Growth(NamedTuple):
    """A factor that changes by the same proportion each year."""

    per_year: float = 0.0  # the change in its logarithm
    as_of: int = 0  # the day on which it was fitted
    factor_then: float = 1.0

    def on(self, dates: IntArray) -> FloatArray:
        """The [dates] factors. Growth goes on for a year, and after that ever more slowly."""
        years = (dates - self.as_of) / YEAR
        damped = np.minimum(years, 1) - np.expm1(-np.maximum(years - 1, 0))
        return self.factor_then * np.exp(self.per_year * damped)


class _YearOnYear(NamedTuple):
    """Blocks of dates, each against the same dates a year before."""

    log_ratio: FloatArray  # [blocks]
    poisson_variance: FloatArray  # [blocks], of that logarithm


def fit_growth(dates: IntArray, observed: FloatArray, expected: FloatArray, as_of: int) -> Growth:
    """Fit the growth, with a factor whose mean over the past dates is 1.

    Args:
        dates: [resources], past and open.
        observed: [resources, bands], the amounts so far, scaled to vary as Poisson counts do.
        expected: [resources, bands], those expected so far with no growth.
        as_of: The day at whose end they are known.
    """
    if as_of - dates.min() < _MIN_HISTORY_DAYS:
        return Growth()
    days = _YEARS_COMPARED * YEAR
    past = _pair_with_year_before(as_of - dates, observed, expected, days + _BLOCK_DAYS)
    ahead = _pair_with_year_before(as_of + YEAR - dates, observed, expected, YEAR)
    open_dates = _compare_blocks(ahead, YEAR)
    cuts = (_compare_blocks(past[:, cut : cut + days], _BLOCK_DAYS) for cut in range(_BLOCK_DAYS))
    per_year = sum(_believed_growth(blocks, open_dates) for blocks in cuts) / _BLOCK_DAYS
    if not per_year:
        return Growth()
    growth, exposure = Growth(per_year, as_of), expected.sum(axis=1) * (dates <= as_of)
    return growth._replace(factor_then=float(exposure.sum() / (exposure @ growth.on(dates))))


def _pair_with_year_before(
    days_back: IntArray, observed: FloatArray, expected: FloatArray, compared_days: int
) -> FloatArray:
    """[3, days], from 0 days back: the amounts, those a year before, and the exposure of both."""
    days = compared_days + YEAR
    within = (days_back >= 0) & (days_back < days)
    observed = sum_by_group(days_back[within], observed[within], days)
    expected = sum_by_group(days_back[within], expected[within], days)
    # Each day and band counts in both years for as much as has been seen of it in either.
    shared = np.minimum(expected[:-YEAR], expected[YEAR:])
    level = safe_divide(observed, expected)
    return np.sum([level[:-YEAR] * shared, level[YEAR:] * shared, shared], axis=2)


def _compare_blocks(paired: FloatArray, block_days: int) -> _YearOnYear:
    """Add up paired days by block. One that has no year before it is left out."""
    by_block = paired.reshape(3, -1, block_days).sum(axis=2)
    later, earlier = by_block[:2, by_block[2] > 0] + _HALF_COUNT
    return _YearOnYear(np.log(later / earlier), 1 / later + 1 / earlier)


def _believed_growth(past: _YearOnYear, open_dates: _YearOnYear) -> float:
    """The growth of the module's docstring. A block that rests on few requests weighs less."""
    count, weights = len(past.log_ratio), 1 / past.poisson_variance
    if count < _MIN_BLOCKS:
        return 0.0
    mean = np.average(past.log_ratio, weights=weights)
    residuals = (past.log_ratio - mean) * np.sqrt(weights)  # of variance 1, under Poisson noise
    dispersion = max(float(residuals @ residuals) / (count - 1), 1)
    covariance = max(float(np.mean(residuals[1:] * residuals[:-1])), 0)
    z = abs(mean) / np.sqrt((dispersion / count + covariance) / weights.mean())
    if z <= _THRESHOLD_Z:
        return 0.0
    growth = mean * (1 - (_THRESHOLD_Z / z) ** 4)

    for ahead, variance in zip(*open_dates, strict=True):  # There is one such block, or none.
        if np.sign(growth) * (growth - ahead) > _SHORTFALL_Z * np.sqrt(dispersion * variance):
            growth *= max(ahead / growth, 0)
    return float(growth)
