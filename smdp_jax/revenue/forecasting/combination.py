"""The level of a rate on each open date: a weighted mean of two simple rules and the model.

There are seven estimates of the level:

    1. recent pickup: the level of the last four weeks' dates
    2. last year: that of the weeks around the same date a year before
    3. the model of `seasons.py`
    4. the model, at the pace of all that is on sale
    5. the model, at the pace of nearby dates
    6. the model, at the date's own pace
    7. the model, at the inverse of nearby dates' pace: what has booked early will not book again

A *pace* is the ratio of what has come so far to what the model expected.

The weights w are those that did best in weekly trials on the user's own past, as in stacked
regression (Breiman, 1996). With e_i the errors of the seven in trial i, they solve

    minimise Σ_i r_i (wᵀ e_i)² / σ² + ‖w − w₀‖² / τ²    subject to  w ≥ 0,  Σ w = 1.

So their mean lies among the estimates. The prior w₀ favours the simple rules, and the weights leave
it only as far as the past is evidence. Each horizon has its own weights: r_i is the trial's share
in that horizon, over its Poisson variance.

Where months have differed by little more than noise, that mean is then shrunk towards 1.
"""

import bisect
from typing import NamedTuple

import numpy as np
from scipy import ndimage, optimize

from smdp_jax.base.host_types import BoolArray, FloatArray, IntArray
from smdp_jax.revenue.bookings.grouping import safe_divide, sum_by_group
from smdp_jax.revenue.bookings.lead_times import (
    BAND_STARTS,
    BANDS,
    LONGEST_LEAD,
    WEEK,
    YEAR,
    band_of,
)
from smdp_jax.revenue.forecasting.occasions import DailyTable
from smdp_jax.revenue.forecasting.seasons import Seasons, fit_seasons

RECENT_DAYS = 8 * WEEK  # before the as-of date. Those dates still tell of pace.
PICKUP_DAYS = 4 * WEEK  # the dates that the rule of recent pickup looks at
LAST_YEAR_DAYS = 2 * WEEK  # on either side of the same date, which last year's rule looks at

# The numbers below are tuning choices. Most trade a quick response to change against noise.
_PRIOR_WEIGHTS = np.array(  # w₀, in the order of the list above
    [
        [0.6, 0.0, 0.1, 0.1, 0.1, 0.1, 0.0],  # for a date with no year before it
        [0.3, 0.4, 0.1, 0.05, 0.05, 0.05, 0.05],  # for one with
    ]
)
_PRIOR_WEIGHT_SD = 0.3  # τ
_HORIZONS = np.array([4, 14, 45, 150])  # days ahead. Weights run straight between these.

# Trials
_WEEKS_BETWEEN_REFITS = 13  # of the seasons, which are slow to fit
_PAST_DATES_FOR_TRIAL = 7
_LONGEST_TRIAL = 300  # days ahead
_CORRELATED_DAYS = 4 * WEEK  # Errors on dates within such a block are not taken to be independent.
_SUM_CONSTRAINT_WEIGHT = 1e3  # relative to the other equations, which makes Σ w = 1 all but exact
_MAX_RELATIVE_ERROR = 0.5

# Paces
_NEARBY_DAYS = 5  # the standard deviation of the weights of nearby dates
_PACE_MEMORY_DAYS = 45  # in which the weight of a booking falls by a factor of e
_OWN_PRIOR_COUNT, _SHARED_PRIOR_COUNT = 5, 30  # requests, at which a pace is given half weight
_MAX_PACE = 3.0  # as a ratio either way

_OTHER_WEEKDAY_WEIGHT = 0.25  # in last year's rule, relative to a date on the same weekday

# A history is taken to be flat only after so many blocks of four weeks, of which none stands out.
_MIN_BLOCKS_FOR_FLAT, _OUTLIER_Z = 10, 3.5


class PooledCells(NamedTuple):
    """A rate's cells, with the profile taken out and the classes added up."""

    dates: IntArray  # [resources]
    observed: FloatArray  # [resources, bands]
    expected: FloatArray  # [resources, bands], at a level of 1

    def take(self, rows: BoolArray) -> "PooledCells":
        """Only these resources."""
        return PooledCells(self.dates[rows], self.observed[rows], self.expected[rows])


class _LastYear(NamedTuple):
    """For each date, the [bands] amounts around it in an earlier year, or 0 if none is known."""

    observed: DailyTable
    expected: DailyTable


class _Estimates(NamedTuple):
    levels: FloatArray  # [estimates, resources, bands]
    has_year: IntArray  # [resources], 1 where a date has a year before it, and otherwise 0


class Combination(NamedTuple):
    """The fitted estimates of a level, and their weights."""

    fitted_on: list[int]  # days, rising
    seasons: list[Seasons]  # as fitted on each of those days
    last_year: _LastYear
    weights: FloatArray  # [2, horizons, estimates], without a year before, and with one
    errors: FloatArray  # [bands], a date's relative error beyond Poisson noise, by days ahead
    credibility: float = 1.0  # of any deviation from the usual level, which is 1

    def levels(self, known: PooledCells, as_of: int) -> FloatArray:
        """The [resources, bands] level of recent and open dates, as known on that day."""
        estimates = self._estimate(known, as_of)
        horizon_shares = _horizon_shares(known.dates - as_of)
        weights = np.einsum("rh,rhm->rm", horizon_shares, self.weights[estimates.has_year])
        return 1 + self.credibility * (np.einsum("rm,mrb->rb", weights, estimates.levels) - 1)

    def seasonal_levels(self, dates: IntArray, as_of: int) -> FloatArray:
        """The model's [dates, bands] level, by the latest fit that saw no date after that day."""
        return self.seasons[max(bisect.bisect(self.fitted_on, as_of) - 1, 0)].on(dates)

    def _estimate(self, known: PooledCells, as_of: int) -> _Estimates:
        """The seven estimates of the module's docstring."""
        dates, observed, expected = known
        days_ahead, model = dates - as_of, self.seasonal_levels(dates, as_of)

        recent = (days_ahead <= 0) & (days_ahead > -PICKUP_DAYS)
        pickup = _band_ratios(observed[recent].sum(axis=0), expected[recent].sum(axis=0), model)
        expected_then = self.last_year.expected.on(dates)
        has_year = np.any(expected_then, axis=1)
        last_year = _band_ratios(self.last_year.observed.on(dates), expected_then, model)
        last_year = np.where(has_year[:, None], last_year, pickup)

        modelled, recency = expected * model, recency_weights(days_ahead)
        latest = _PaceCounts(np.sum(observed * recency, axis=1), np.sum(modelled * recency, axis=1))
        inverse = _PaceCounts(np.sum(modelled, axis=1), np.sum(observed, axis=1))
        paces = [
            np.ones(len(dates)),
            latest.total().pace(_SHARED_PRIOR_COUNT),
            latest.nearby(dates).pace(_SHARED_PRIOR_COUNT),
            latest.pace(_OWN_PRIOR_COUNT),
            inverse.nearby(dates).pace(_SHARED_PRIOR_COUNT),
        ]
        levels = np.array([pickup, last_year, *(model * pace[:, None] for pace in paces)])
        return _Estimates(levels, has_year.astype(int))


def fit_combination(known: PooledCells, as_of: int) -> Combination:
    """Fit to all that was known at the end of that day. Each week of the last year is a trial."""
    past_dates = np.sort(known.dates[(known.dates <= as_of) & known.expected.any(axis=1)])
    enough = len(past_dates) >= _PAST_DATES_FOR_TRIAL
    first_trial = max(past_dates[_PAST_DATES_FOR_TRIAL - 1] if enough else as_of, as_of - YEAR)
    days = list(range(as_of, first_trial - 1, -WEEK))[::-1]  # the trials' days, and then as_of
    fitted_on = sorted({days[0], *days[::-_WEEKS_BETWEEN_REFITS]})
    untried = Combination(
        fitted_on=fitted_on,
        seasons=[fit_seasons(*known.take(known.dates <= day)) for day in fitted_on],
        last_year=_tabulate_last_year(known, as_of),
        weights=np.repeat(_PRIOR_WEIGHTS[:, None], len(_HORIZONS), axis=1),
        errors=np.zeros(BANDS),
    )
    if len(days) < 2:
        return untried

    by_day = [_run_trial(untried, known, day) for day in days[:-1]]
    trials = _Trials._make(map(np.concatenate, zip(*by_day, strict=True)))
    horizon_shares, weights = _horizon_shares(trials.days_ahead), np.zeros(untried.weights.shape)
    for has_year, horizon in np.ndindex(weights.shape[:2]):
        relevance = horizon_shares[:, horizon] * (trials.has_year == has_year)
        weights[has_year, horizon] = _stack(trials, relevance, _PRIOR_WEIGHTS[has_year])
    combined = np.einsum("nh,nhm,nm->n", horizon_shares, weights[trials.has_year], trials.forecasts)
    return untried._replace(
        weights=weights,
        errors=_relative_errors(trials, combined),
        credibility=_credibility_of_changes(known),
    )


def recency_weights(days_ahead: IntArray) -> FloatArray:
    """[resources, bands] weights, which fall with the days since each band was last on sale."""
    return np.exp(-np.maximum(BAND_STARTS - days_ahead[:, None], 0) / _PACE_MEMORY_DAYS)


def _band_ratios(observed: FloatArray, expected: FloatArray, model: FloatArray) -> FloatArray:
    """The plain ratio in each band. It leans on the model where it rests on only a few requests."""
    prior = _OWN_PRIOR_COUNT * safe_divide(expected, expected.sum(axis=-1, keepdims=True)) + 1e-9
    return (observed + prior * model) / (expected + prior)


class _PaceCounts(NamedTuple):
    """The two sides of a pace, for each resource."""

    numerator: FloatArray
    denominator: FloatArray

    def total(self) -> "_PaceCounts":
        """The sums over all resources."""
        return _PaceCounts(self.numerator.sum(keepdims=True), self.denominator.sum(keepdims=True))

    def nearby(self, dates: IntArray) -> "_PaceCounts":
        """Gaussian sums over nearby dates, in which a resource on the same date counts fully."""
        day = dates - dates.min(initial=2**31)

        def smooth(amounts: FloatArray) -> FloatArray:
            by_day = sum_by_group(day, amounts, day.max(initial=0) + 1)
            means = ndimage.gaussian_filter1d(by_day, _NEARBY_DAYS, mode="constant")
            return means[day] * _NEARBY_DAYS * np.sqrt(2 * np.pi)

        return _PaceCounts(smooth(self.numerator), smooth(self.denominator))

    def pace(self, prior_count: float) -> FloatArray:
        """The ratio, shrunk towards 1."""
        ratio = (self.numerator + prior_count) / (self.denominator + prior_count)
        return np.clip(ratio, 1 / _MAX_PACE, _MAX_PACE)


def _tabulate_last_year(known: PooledCells, as_of: int) -> _LastYear:
    """The weeks around each date a year before, or else the year before that, and so on."""
    past = known.take(known.dates <= as_of)
    first = int(past.dates.min())
    length = as_of + 2 * LONGEST_LEAD - first
    offsets = np.arange(-LAST_YEAR_DAYS, LAST_YEAR_DAYS + 1)
    triangle = 1 - np.abs(offsets) / (LAST_YEAR_DAYS + 1)
    kernel = triangle * np.where(offsets % WEEK, _OTHER_WEEKDAY_WEIGHT, 1)

    def around_each_day(amounts: FloatArray) -> FloatArray:
        by_day = sum_by_group(past.dates - first, amounts, length)
        return ndimage.convolve1d(by_day, kernel, axis=0, mode="constant")

    observed, expected = around_each_day(past.observed), around_each_day(past.expected)
    has_data = np.flatnonzero(expected.any(axis=1))

    def years_later(amounts: FloatArray) -> DailyTable:
        table = np.zeros_like(amounts)
        for shift in reversed(range(YEAR, length, YEAR)):  # The nearest year is written last.
            days = has_data[has_data + shift < length]
            table[days + shift] = amounts[days]
        return DailyTable(first, table)

    return _LastYear(years_later(observed), years_later(expected))


def _horizon_shares(days_ahead: IntArray) -> FloatArray:
    """[dates, horizons], each date's shares of the horizons on either side of it, in log time."""
    horizons = np.arange(len(_HORIZONS))
    position = np.interp(np.log(np.maximum(days_ahead, 1)), np.log(_HORIZONS), horizons)
    return np.maximum(1 - np.abs(position[:, None] - horizons), 0)


class _Trials(NamedTuple):
    """Dates that were open on an earlier day, and what has come for them since."""

    dates: IntArray  # [trials]
    days_ahead: IntArray  # [trials], on that day
    has_year: IntArray  # [trials]
    forecasts: FloatArray  # [trials, estimates], of the amount that has come since
    observed: FloatArray  # [trials]


def _run_trial(combination: Combination, known: PooledCells, then: int) -> _Trials:
    """Forecast from the bands that had ended by the day `then`, and score on the others."""
    in_range = (known.dates > then - RECENT_DAYS) & (known.dates <= then + _LONGEST_TRIAL)
    dates, observed, expected = known.take(in_range)
    later = dates[:, None] - BAND_STARTS > then
    estimates = combination._estimate(
        PooledCells(dates, observed * ~later, expected * ~later), then
    )
    forecasts = np.einsum("mrb,rb->rm", estimates.levels, expected * later)
    scored = forecasts.any(axis=1)
    return _Trials(
        dates=dates[scored],
        days_ahead=dates[scored] - then,
        has_year=estimates.has_year[scored],
        forecasts=forecasts[scored],
        observed=np.sum(observed * later, axis=1)[scored],
    )


def _stack(trials: _Trials, relevance: FloatArray, prior: FloatArray) -> FloatArray:
    """The [estimates] weights of the module's problem, with trials weighted by `relevance`."""
    rows = np.flatnonzero(relevance)
    if not len(rows):
        return prior
    forecasts = trials.forecasts[rows]
    scale = np.sqrt(relevance[rows] / (forecasts.mean(axis=1) + 1))  # as for Poisson counts
    errors = (forecasts - trials.observed[rows, None]) * scale[:, None]
    gram = errors.T @ errors
    block = (trials.dates[rows] - trials.dates.min()) // _CORRELATED_DAYS
    weights = prior
    for _ in range(2):  # σ² depends on the weights: first on the prior, and then on a fit.
        # Trials overlap, and nearby dates err alike, so σ² is clustered by blocks of dates.
        residuals = errors @ weights
        clustered = np.sum(np.bincount(block, residuals) ** 2)
        noise = max(clustered, residuals @ residuals, 1e-9) / len(rows)
        # As least squares, ‖rootᵀ w − targets‖², with a last, heavy equation for Σ w = 1.
        root = np.linalg.cholesky(gram / noise + np.eye(len(prior)) / _PRIOR_WEIGHT_SD**2)
        heavy = _SUM_CONSTRAINT_WEIGHT * root.max()
        targets = np.append(np.linalg.solve(root, prior / _PRIOR_WEIGHT_SD**2), heavy)
        weights, _ = optimize.nnls(np.vstack([root.T, np.full(len(prior), heavy)]), targets)
    return weights / weights.sum()


def _relative_errors(trials: _Trials, forecasts: FloatArray) -> FloatArray:
    """[bands], the trials' relative error beyond Poisson noise, smoothed over nearby bands."""
    band = band_of(trials.days_ahead)
    excess = np.bincount(band, (trials.observed - forecasts) ** 2 - forecasts, BANDS)
    scale = np.bincount(band, forecasts**2, BANDS)
    kernel = 0.5 ** np.abs(np.subtract.outer(np.arange(BANDS), np.arange(BANDS)))
    variance = kernel @ excess / np.maximum(kernel @ scale, 1e-9)
    return np.sqrt(np.clip(variance, 0, _MAX_RELATIVE_ERROR**2))


def _credibility_of_changes(known: PooledCells) -> float:
    """How far to follow the estimates away from the usual level, from 0 to 1.

    Where months have differed by little more than Poisson noise, the estimates are mostly noise
    too. Credibility is full once months have had twice that variance, or if any one stands out.
    """
    block = (known.dates - known.dates.min()) // PICKUP_DAYS
    observed = np.bincount(block, known.observed.sum(axis=1))
    expected = np.bincount(block, known.expected.sum(axis=1))
    squared_residuals = ((observed - expected) ** 2 / np.maximum(expected, 1))[expected > 0]
    if len(squared_residuals) < _MIN_BLOCKS_FOR_FLAT or squared_residuals.max() > _OUTLIER_Z**2:
        return 1.0
    return float(np.clip(squared_residuals.mean() - 1, 0, 1))
