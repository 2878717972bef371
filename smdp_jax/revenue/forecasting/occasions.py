"""Occasions: dates that stand out from their neighbours, as events, holidays and feasts do.

An occasion is a set of days: a user's event, the days at one offset from a holiday, or one day of
the year. Let O be the amount observed on them, and E what the days around them lead one to expect.
The Freeman–Tukey residual (1950),

    z = √O + √(O + 1) − √E − √(E + 1),

is about standard normal for Poisson counts. If |z| exceeds the occasion's threshold t, its days get

    factor = 1 + (1 − t⁴ / z⁴) (O / E − 1),

so one that only just stands out is shrunk nearly to nothing. The user's events have t = 0.
"""

from collections.abc import Mapping
from types import MappingProxyType
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from smdp_jax.base.host_types import BoolArray, FloatArray, IntArray
from smdp_jax.revenue.bookings.grouping import safe_divide, sum_by_group
from smdp_jax.revenue.bookings.lead_times import LEAP_YEAR_DAYS, LONGEST_LEAD, day_of_year

_HOLIDAY_OFFSETS = range(-4, 5)  # days from a holiday, each of which may have its own effect
_HOLIDAY_Z = 2.5
_DAY_OF_YEAR_Z = 4.0  # higher, since all 366 are tried
_RECURRENCE_Z = 2.5  # what a day of the year must still reach without its strongest year
# The weights of the days around one. They halve every five days, and so follow the season closely.
_NEIGHBOUR_WEIGHTS = 0.5 ** (np.abs(np.arange(-120, 121)) / 5)
_PSEUDO_COUNT = 0.25  # added to O and E, so that their ratio is never 0 or infinite


class Calendar(NamedTuple):
    """What the user says of dates, which are days since 1970."""

    events: Mapping[str, IntArray] = MappingProxyType({})
    holidays: Mapping[str, IntArray] = MappingProxyType({})
    ignored: IntArray = np.zeros(0, int)  # Nothing is learnt from these.


class DailyTable(NamedTuple):
    """A table with a row for each day. The first and last rows also serve the days beyond them."""

    first_day: int
    rows: FloatArray  # [days, ...]

    def on(self, dates: IntArray) -> FloatArray:
        """The row of each date."""
        return self.rows[np.clip(dates - self.first_day, 0, len(self.rows) - 1)]


class _Occasion(NamedTuple):
    days: IntArray  # rows of the table
    threshold: float  # of |z|
    must_recur: bool = False


def fit_occasions(
    calendar: Calendar, dates: IntArray, observed: FloatArray, expected: FloatArray
) -> DailyTable:
    """The factor of each day, past and to come.

    Args:
        calendar: The user's events and holidays.
        dates: [resources], which have passed.
        observed: [resources], amounts that are scaled to vary about as Poisson counts do.
        expected: [resources], the same on an ordinary day, up to a level that changes slowly.
    """
    first, length = int(dates.min()), int(np.ptp(dates)) + 2 * LONGEST_LEAD
    observed = sum_by_group(dates - first, observed, length)
    expected = sum_by_group(dates - first, expected, length)
    occasions = _list_occasions(calendar, first, length)
    event_dates = np.concatenate([[], *calendar.events.values()])
    special = np.isin(first + np.arange(length), event_dates)
    # The second time, the usual level leaves out the occasions that the first time found.
    special |= _fit_factors(occasions, observed, expected, special) != 1
    return DailyTable(first, _fit_factors(occasions, observed, expected, special))


def _list_occasions(calendar: Calendar, first: int, length: int) -> list[_Occasion]:
    """Every candidate, in a table of `length` days from day `first`."""

    def rows_of(dates: IntArray) -> IntArray:
        return dates[(dates >= first) & (dates < first + length)] - first

    holidays = list(calendar.holidays.values())
    if holidays:  # All together may show an effect that no single one does.
        holidays.append(np.unique(np.concatenate(holidays)))
    of_year = day_of_year(first + np.arange(length))
    return [
        *(_Occasion(rows_of(dates), 0.0) for dates in calendar.events.values()),
        *(
            _Occasion(rows_of(dates + offset), _HOLIDAY_Z)
            for dates in holidays
            for offset in _HOLIDAY_OFFSETS
        ),
        *(
            _Occasion(np.flatnonzero(of_year == day), _DAY_OF_YEAR_Z, must_recur=True)
            for day in range(LEAP_YEAR_DAYS)
        ),
    ]


def _fit_factors(
    occasions: list[_Occasion], observed: FloatArray, expected: FloatArray, special: BoolArray
) -> FloatArray:
    """The [days] factors, against a local level in which the `special` days have no part."""

    def around(amounts: FloatArray) -> FloatArray:
        return ndimage.convolve1d(amounts * ~special, _NEIGHBOUR_WEIGHTS, mode="constant")

    usual = expected * safe_divide(around(observed), around(expected))
    # Scale the amounts so that ordinary days have residuals of variance 1.
    ordinary = (usual > 0) & ~special
    residuals = _freeman_tukey(observed, usual)[ordinary]
    dispersion = max(np.mean(residuals**2) if ordinary.any() else 1, 1e-6)
    observed, usual = observed / dispersion * (usual > 0), usual / dispersion

    owner = np.repeat(np.arange(len(occasions)), [len(each.days) for each in occasions])
    all_days = np.concatenate([each.days for each in occasions])
    thresholds = np.array([each.threshold for each in occasions])
    total_observed = sum_by_group(owner, observed[all_days], len(occasions))
    total_usual = sum_by_group(owner, usual[all_days], len(occasions))
    z = np.abs(_freeman_tukey(total_observed, total_usual))

    # Events go first, and then the strongest. Each takes what those before it have left, so one
    # that only shares another's dates gets nothing.
    ranked = np.lexsort((-z, thresholds > 0))
    factors = np.ones(len(observed))
    for index in ranked[(z > thresholds)[ranked]]:
        days = occasions[index].days
        factors[days] *= _effect(occasions[index], observed[days], usual[days] * factors[days])
    return factors


def _effect(occasion: _Occasion, observed: FloatArray, expected: FloatArray) -> float:
    """The factor of one occasion, from the amounts on each of its days."""
    z = float(_freeman_tukey(observed.sum(), expected.sum()))
    if occasion.must_recur:
        # What happened on one date alone may have been a group, or an accident.
        strongest = np.argmax(np.sign(z) * _freeman_tukey(observed, expected))
        others = np.arange(len(observed)) != strongest
        without_it = _freeman_tukey(observed[others].sum(), expected[others].sum())
        if np.sign(z) * without_it < _RECURRENCE_Z:
            return 1
    shrinkage = max(1 - occasion.threshold**4 / max(z**4, 1e-9), 0)
    ratio = (observed.sum() + _PSEUDO_COUNT) / (expected.sum() + _PSEUDO_COUNT)
    return 1 + shrinkage * float(ratio - 1)


def _freeman_tukey(observed: FloatArray, expected: FloatArray) -> FloatArray:
    return np.sqrt(observed) + np.sqrt(observed + 1) - np.sqrt(expected) - np.sqrt(expected + 1)
