"""The model of a rate's level: a time of year, which comes again, and a drift over the years.

Time runs in quarter-months, and lead time in zones. In the model of `estimation.regression`,

    log level = zone + season + season × zone + month + quarter-month
              + trend + drift + passing month    (these only once there are 21 months of dates)

The season is piecewise linear, with a knot for each month. The effects of the month and of the
quarter-month let it jump, as it does at school holidays. The drift is piecewise linear with a knot
for each year back. A passing month belongs to one year alone, and so is never forecast.
"""

from typing import NamedTuple

import numpy as np

from smdp_jax.base.host_types import FloatArray, IntArray
from smdp_jax.revenue.bookings.grouping import sum_by_group
from smdp_jax.revenue.bookings.lead_times import ZONE_OF_BAND, ZONE_STARTS, ZONES, month_and_day
from smdp_jax.revenue.estimation.regression import (
    Term,
    categorical_term,
    fit_effects,
    linear_term,
    piecewise_linear_term,
    predict_factors,
)

_MONTHS = 12
_STEPS_PER_MONTH = 4
_STEPS_PER_YEAR = _MONTHS * _STEPS_PER_MONTH
_STEPS_AHEAD = 4 * _STEPS_PER_YEAR  # The table covers the longest lead, from a fit a year old.
# Until most dates have come round again, a first year's ramp would pass for lasting growth.
_STEPS_FOR_TREND = 1.75 * _STEPS_PER_YEAR


class Seasons(NamedTuple):
    """A table of levels, over the past and the years ahead."""

    first_step: int  # in quarter-months since 1970
    by_step: FloatArray  # [steps, zones]

    def on(self, dates: IntArray) -> FloatArray:
        """The [dates, bands] level on each of these dates."""
        steps = np.clip(_step_of(dates) - self.first_step, 0, len(self.by_step) - 1)
        return self.by_step[steps][:, ZONE_OF_BAND]


def fit_seasons(dates: IntArray, observed: FloatArray, expected: FloatArray) -> Seasons:
    """Fit the level to past dates.

    Args:
        dates: [resources].
        observed: [resources, bands], the amounts that came.
        expected: [resources, bands], those expected at a level of 1.
    """
    steps = _step_of(dates)
    first, last = int(steps.min()), int(np.ptp(steps))
    shape = last + _STEPS_AHEAD, ZONES

    def by_step_and_zone(by_band: FloatArray) -> FloatArray:
        return sum_by_group(steps - first, np.add.reduceat(by_band, ZONE_STARTS, axis=1), shape[0])

    observed, expected = by_step_and_zone(observed), by_step_and_zone(expected)
    exposed = expected > 1e-9
    if not exposed.any():
        return Seasons(first, np.ones(shape))
    time, zone = np.nonzero(exposed)
    effects = fit_effects(
        _terms(first, last, time, zone), observed[exposed], expected[exposed], zone
    )
    every_time, every_zone = np.indices(shape).reshape(2, -1)
    levels = predict_factors(_terms(first, last, every_time, every_zone), effects)
    return Seasons(first, levels.reshape(shape))


def _step_of(dates: IntArray) -> IntArray:
    month, day = month_and_day(dates)
    return _STEPS_PER_MONTH * month + np.minimum(day * _STEPS_PER_MONTH // 30, _STEPS_PER_MONTH - 1)


def _terms(first: int, last: int, time: IntArray, zone: IntArray) -> list[Term]:
    """The design, for rows at these times and zones. `time` and `last` count from step `first`."""
    of_year = (time + first) % _STEPS_PER_YEAR
    lead = categorical_term(zone, ZONES)
    season = piecewise_linear_term(of_year / _STEPS_PER_MONTH, _MONTHS)
    month = categorical_term(of_year // _STEPS_PER_MONTH, _MONTHS)
    terms = [lead, season, season.by(lead), month, categorical_term(of_year, _STEPS_PER_YEAR)]
    if last < _STEPS_FOR_TREND:
        return terms
    # A trend goes on past the last date, ever more slowly. The drift stays where it is.
    years = (time - last) / _STEPS_PER_YEAR
    trend = linear_term(np.where(years > 0, -np.expm1(-np.abs(years)), years))
    drift = piecewise_linear_term(np.maximum(-years, 0), last // _STEPS_PER_YEAR + 2)
    passing_month = categorical_term(
        np.where(time <= last, time // _STEPS_PER_MONTH, -1), last // _STEPS_PER_MONTH + 1
    )
    return [*terms, trend, drift, passing_month]
