"""What a rate owes to the weekday, the class, the lead time and the calendar.

Requests a day and the price of a request are both such rates. For a date d, a band b of lead time
and a class k, the model is

    E[amount] = exposure · weekday[d, b, k] · season[d, k] · occasion[d] · growth[d] · level[d, b].

The first four factors are the *profile*. Three are ratios of observed to expected amounts, shrunk
towards 1 by their credibility (Bühlmann, 1967), and `growth.py` fits the fourth. Once they are
taken out, all classes share the one level, which `combination.py` forecasts.
"""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from smdp_jax.base.host_types import FloatArray, IntArray
from smdp_jax.revenue.bookings.grouping import safe_divide, sum_by_group
from smdp_jax.revenue.bookings.lead_times import (
    BANDS,
    LEAP_YEAR_DAYS,
    WEEK,
    ZONE_OF_BAND,
    day_of_year,
    weekday,
)
from smdp_jax.revenue.estimation.regression import credibility_ratios, estimate_dispersions
from smdp_jax.revenue.forecasting.growth import Growth
from smdp_jax.revenue.forecasting.occasions import Calendar, DailyTable, fit_occasions

# The weights of nearby days of the year: a Gaussian of one week, wide enough to even out weekdays.
_SEASON_KERNEL = np.exp(-0.5 * (np.arange(-4 * WEEK, 4 * WEEK + 1) / WEEK) ** 2)
_PRIOR_COUNT = 25  # requests, at which one date's own level is given half weight
_FIRST_PRICE_DISPERSION = 0.01  # a first guess: that prices vary by 10% of their mean
_BALANCING_ROUNDS = 6  # of fitting the classes' sizes and the shared season in turn


class RateCells(NamedTuple):
    """A rate's data, by first resource, band of lead time and class."""

    dates: IntArray  # [resources]
    amounts: FloatArray  # [resources, bands, classes], requests, or payments in mean fares
    exposure: FloatArray  # [resources, bands, classes], the amounts expected with no effect

    def take(self, rows: np.ndarray) -> "RateCells":
        """Only these resources."""
        return RateCells(self.dates[rows], self.amounts[rows], self.exposure[rows])


class RateProfile(NamedTuple):
    """The factors of a rate that come again each week or year, and its steady growth."""

    by_weekday: FloatArray  # [weekdays, bands, classes]
    by_season: FloatArray  # [days of the year, classes], relative to the season of all classes
    occasions: DailyTable
    dispersion: FloatArray  # [classes], variance over mean
    weights: FloatArray  # [classes], by which they add up to something like a Poisson count
    growth: Growth = Growth()  # none, until it is fitted to what the other factors leave

    def on(self, dates: IntArray) -> FloatArray:
        """The [dates, bands, classes] factors on these dates."""
        of_all_classes = self.occasions.on(dates) * self.growth.on(dates)
        by_date = self.by_season[day_of_year(dates)] * of_all_classes[:, None]
        return self.by_weekday[weekday(dates)] * by_date[:, None]


def fit_profile(past: RateCells, calendar: Calendar, *, counts: bool) -> RateProfile:
    """Fit a profile to dates that have passed.

    Args:
        past: Their cells.
        calendar: The user's events and holidays.
        counts: Whether the amounts are counts of requests, and not prices.
    """
    classes = past.amounts.shape[2]
    guess = np.full(classes, 1.0 if counts else _FIRST_PRICE_DISPERSION)
    no_occasions = DailyTable(0, np.ones(1))
    # A rough fit finds the dispersions and the occasions, and the final one allows for them.
    rough = _fit_given(past, no_occasions, dispersion=guess, weights=guess, counts=counts)
    expected = np.sum(past.exposure * rough.by_weekday[weekday(past.dates)], axis=1)
    expected = expected * rough.by_season[day_of_year(past.dates)]
    occasions = fit_occasions(
        calendar, past.dates, past.amounts.sum(axis=1) @ rough.weights, expected @ rough.weights
    )
    return _fit_given(past, occasions, rough.dispersion, rough.weights, counts=counts)


def _fit_given(
    past: RateCells,
    occasions: DailyTable,
    dispersion: FloatArray,
    weights: FloatArray,
    *,
    counts: bool,
) -> RateProfile:
    """Fit the weekdays and the seasons, given the rest. The result has new dispersions."""
    dates, amounts, exposure = past
    day, of_year = weekday(dates), day_of_year(dates)
    base = exposure * occasions.on(dates)[:, None, None]
    observed_by_class, base_by_class = amounts.sum(axis=1), base.sum(axis=1)

    def around_the_year(table: FloatArray) -> FloatArray:
        by_day = sum_by_group(of_year, table, LEAP_YEAR_DAYS)
        return ndimage.convolve1d(by_day, _SEASON_KERNEL, axis=0, mode="wrap")

    # Fitting the shared season and the classes' sizes in turn keeps a class that has sold in only
    # some seasons from being judged by how busy those were.
    size = np.ones(len(weights))
    seasonal_total = around_the_year(observed_by_class @ weights)
    for _ in range(_BALANCING_ROUNDS):
        seasonal_base = around_the_year(base_by_class * size @ weights)
        level = safe_divide(seasonal_total, seasonal_base)[of_year]
        size = (observed_by_class.sum(axis=0) + dispersion) / (level @ base_by_class + dispersion)

    by_weekday = size * _fit_weekdays(
        sum_by_group(day, amounts, WEEK),
        sum_by_group(day, base * size * level[:, None, None], WEEK),
        dispersion,
        weights,
    )
    expected = base * by_weekday[day] * level[:, None, None]
    by_season = credibility_ratios(
        around_the_year(observed_by_class) / dispersion,
        around_the_year(expected.sum(axis=1)) / dispersion,
        axis=0,
    )
    expected *= by_season[of_year][:, None]

    # Dispersion is to measure parties, so what a whole date shares is taken out first.
    date_observed = amounts.sum(axis=(1, 2), keepdims=True) + _PRIOR_COUNT
    expected *= date_observed / (expected.sum(axis=(1, 2), keepdims=True) + _PRIOR_COUNT)
    product = np.tile(np.arange(len(weights)), len(dates) * BANDS)
    dispersion = estimate_dispersions(
        amounts.ravel(), expected.ravel(), product, 1 if counts else 0
    )
    if counts:
        weights = 1 / dispersion
    else:  # Or a class with an almost fixed price would outweigh all the others.
        mean_dispersion = np.average(dispersion, weights=observed_by_class.sum(axis=0) + 1e-9)
        weights = np.full(len(dispersion), 1 / mean_dispersion)
    return RateProfile(by_weekday, by_season, occasions, dispersion, weights)


def _fit_weekdays(
    observed: FloatArray, expected: FloatArray, dispersion: FloatArray, weights: FloatArray
) -> FloatArray:
    """[weekdays, bands, classes] factors, from amounts of that shape.

    Each effect takes what the coarser ones leave: band × class, then the weekday, then weekday ×
    class, and then weekday × zone × class.
    """
    factors = credibility_ratios(
        observed.sum(axis=0) / dispersion, expected.sum(axis=0) / dispersion, axis=0
    )[None]
    of_weekday = credibility_ratios(
        observed.sum(axis=1) @ weights, (expected * factors).sum(axis=1) @ weights, axis=0
    )
    factors = factors * of_weekday[:, None, None]
    all_bands, same_zone = np.ones((BANDS, BANDS)), ZONE_OF_BAND[:, None] == ZONE_OF_BAND
    for pooled in (all_bands, same_zone):
        factors *= credibility_ratios(
            pooled @ observed / dispersion, pooled @ (expected * factors) / dispersion, axis=(0, 1)
        )
    return factors
