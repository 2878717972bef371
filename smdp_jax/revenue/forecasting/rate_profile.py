"""What a rate owes to the weekday, the class, the lead time and the calendar.

Requests a day and the price of a request are both such rates. Once this is taken out of their
cells, all classes share one level, which `combination.py` forecasts.
"""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from smdp_jax.revenue.bookings.grouping import safe_divide, sum_by_group
from smdp_jax.revenue.bookings.lead_times import (
    BANDS,
    LEAP_YEAR_DAYS,
    ZONE_OF_BAND,
    day_of_year,
    weekday,
)
from smdp_jax.revenue.forecasting.occasions import Calendar, Daily, fit_occasions
from smdp_jax.revenue.forecasting.regression import credible, dispersions

_SEASON = np.exp(-0.5 * (np.arange(-28, 29) / 7) ** 2)  # the weights of nearby days of the year
_PRIOR_COUNT = 25  # requests, before one departure is half believed to differ from its like


class Cells(NamedTuple):
    """F departures, B bands of lead time and K classes."""

    dates: np.ndarray  # [F]
    amounts: np.ndarray  # [F, B, K]
    exposure: np.ndarray  # [F, B, K]


class Profile(NamedTuple):
    by_weekday: np.ndarray  # [7, B, K]
    by_season: np.ndarray  # [days of the year, K] each class's part in the level of all
    occasions: Daily
    dispersion: np.ndarray  # [K] variance over mean
    weights: np.ndarray  # [K] by which classes are added up to something like a Poisson count

    def on(self, dates: np.ndarray) -> np.ndarray:
        """[F, B, K] what exposure is multiplied by."""
        by_date = self.by_season[day_of_year(dates)] * self.occasions.on(dates)[:, None]
        return self.by_weekday[weekday(dates)] * by_date[:, None]


def fit_profile(flown: Cells, calendar: Calendar, *, counts: bool) -> Profile:
    dates, amounts, exposure = flown
    day, of_year, came = weekday(dates), day_of_year(dates), amounts.sum(axis=1)
    dispersion = weights = np.ones(came.shape[1]) if counts else np.full(came.shape[1], 0.01)
    occasions, product = Daily(0, np.ones(1)), np.indices(amounts.shape)[2].ravel()

    def in_season(table: np.ndarray) -> np.ndarray:
        by_day = sum_by_group(of_year, table, LEAP_YEAR_DAYS)
        return ndimage.convolve1d(by_day, _SEASON, axis=0, mode="wrap")

    # The first round finds the dispersions and the occasions, which the second allows for.
    for again in (False, True):
        base, scale = exposure * occasions.on(dates)[:, None, None], np.ones(len(weights))
        due = base.sum(axis=1)
        # A class that has sold in only some seasons is neither blamed nor credited for them.
        for _ in range(6):
            level = safe_divide(in_season(came @ weights), in_season(due * scale @ weights))[
                of_year
            ]
            scale = (came.sum(axis=0) + dispersion) / (level @ due + dispersion)
        seen, usual = (
            sum_by_group(day, x, 7) for x in (amounts, base * scale * level[:, None, None])
        )
        by_weekday = scale * _by_weekday(seen, usual, dispersion, weights)
        expected = base * by_weekday[day] * level[:, None, None]
        seen, usual = (in_season(x) / dispersion for x in (came, expected.sum(axis=1)))
        by_season = credible(seen, usual, 0)
        expected *= by_season[of_year][:, None]
        # What a whole departure shares is no sign of parties.
        whole = [x.sum(axis=(1, 2), keepdims=True) + _PRIOR_COUNT for x in (amounts, expected)]
        expected *= whole[0] / whole[1]
        dispersion = dispersions(amounts.ravel(), expected.ravel(), product, counts)
        steady = np.average(dispersion, weights=came.sum(axis=0) + 1e-9)
        weights = 1 / dispersion if counts else np.full(len(dispersion), 1 / steady)
        if not again:
            due = np.sum(exposure * by_weekday[day], axis=1) * by_season[of_year]
            occasions = fit_occasions(calendar, dates, came @ weights, due @ weights)
    return Profile(by_weekday, by_season, occasions, dispersion, weights)


def _by_weekday(
    came: np.ndarray, due: np.ndarray, dispersion: np.ndarray, weights: np.ndarray
) -> np.ndarray:
    """[7, B, K] factors. Each finer effect takes what the coarser ones leave."""
    same_zone, every_band = ZONE_OF_BAND[:, None] == ZONE_OF_BAND, np.ones((BANDS, BANDS))
    factors = credible(came.sum(axis=0) / dispersion, due.sum(axis=0) / dispersion, 0)[None]
    seen, usual = (x.sum(axis=1) @ weights for x in (came, due * factors))
    factors = factors * credible(seen, usual, 0)[:, None, None]
    for alike in (every_band, same_zone):
        factors *= credible(alike @ came / dispersion, alike @ (due * factors) / dispersion, (0, 1))
    return factors
