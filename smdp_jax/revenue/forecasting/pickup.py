"""Final bookings from counts on hand alone, as snapshots give them: the additive pickup method.

Counts hide single bookings and cancellations, so the model of `forecaster.py` cannot be fitted to
them. What they show is the *pickup*: the net sales from some lead to the day itself.

    final bookings = on hand now + pickup from this lead.

There are seven estimates of the pickup. Three are made with a short memory and again with a long
one: the sum of the mean daily sales at each lead, the same by weekday, and a regression on the
count and the last week's sales. The seventh is the pickup of a year before. Each is weighted by
1 / (its mean absolute error)² in trials on earlier days, whose errors also give the interval.
"""

from typing import NamedTuple

import numpy as np

from smdp_jax.base.host_types import BoolArray, FloatArray, IntArray
from smdp_jax.revenue.bookings.grouping import find_indices, safe_divide, sum_by_group
from smdp_jax.revenue.bookings.lead_times import WEEK, YEAR, weekday
from smdp_jax.revenue.bookings.resources import resource_keys
from smdp_jax.revenue.forecasting.combination import LAST_YEAR_DAYS, PICKUP_DAYS
from smdp_jax.revenue.forecasting.intervals import (
    COVERAGE,
    MIN_TRIAL_ERRORS,
    NORMAL_HALF_WIDTH,
    FinalBookings,
)

# In days, of a date's weight. The short one follows change, and the long one is steadier.
_HALF_LIVES = (14.0, 56.0)
_ESTIMATES = 3 * len(_HALF_LIVES) + 1
_MAX_HALVINGS = 100  # keeps an old date's weight from underflowing to 0
_TRIAL_DAYS = range(2, 120, 3)  # before the as-of date. The step of 3 visits every weekday.
_TRIAL_HALF_LIFE = 28.0  # days, of the weight of a trial's error
_RIDGE_DATES = 2  # The regression's ridge counts as about so many dates with no effect.
_MAX_COEFFICIENT = 1  # One more unit on hand changes the pickup by at most one.


class LatestCounts(NamedTuple):
    """The latest count of each resource."""

    lead: IntArray  # [resources], at which it stands
    on_hand: FloatArray  # [resources], units


class CountCurves(NamedTuple):
    """The units on hand for each resource, by days before its date."""

    dates: IntArray  # [resources]
    on_hand: FloatArray  # [resources, leads]; NaN after the last reading
    read: BoolArray  # [resources, leads], where a count was read, and not drawn between two

    def known_on(self, as_of: int) -> "CountCurves":
        """Without the counts that rest on a reading after that day."""
        leads = np.arange(self.on_hand.shape[1])
        read = self.read & (leads >= (self.dates - as_of)[:, None])
        # The last reading of a date that has passed is final.
        known = np.logical_or.accumulate(read, axis=1) | (self.dates <= as_of)[:, None]
        return CountCurves(self.dates, np.where(known, self.on_hand, np.nan), read)

    def find_latest(self) -> LatestCounts:
        """Search every curve for its latest count. With no reading, nothing is on hand."""
        known = ~np.isnan(self.on_hand)
        lead = np.where(known.any(axis=1), known.argmax(axis=1), known.shape[1] - 1)
        return LatestCounts(lead, np.nan_to_num(self.on_hand[np.arange(len(lead)), lead]))


class SimpleForecasts(NamedTuple):
    """Final bookings by the two rules that an analyst would use by hand."""

    recent: FloatArray  # [resources], on hand plus the mean pickup of the route's last 28 days
    last_year: FloatArray  # [resources], plus that of a year before; NaN if there was no such date


def forecast_by_simple_rules(curves: CountCurves, route: IntArray, as_of: int) -> SimpleForecasts:
    """The benchmarks for a forecast's accuracy, for resources of these [resources] routes."""
    lead, on_hand = curves.known_on(as_of).find_latest()
    dates, pickups = curves.dates, curves.on_hand[:, :1] - curves.on_hand
    passed = dates <= as_of

    routes = route.max() + 1
    latest_date = np.full(routes, dates.min())
    np.maximum.at(latest_date, route[passed], dates[passed])
    lately = passed & (dates > latest_date[route] - PICKUP_DAYS)
    totals = sum_by_group(route[lately], pickups[lately], routes)[route, lead]
    recent = safe_divide(totals, np.bincount(route[lately], minlength=routes)[route])

    then = find_indices(resource_keys(dates - YEAR, route), resource_keys(dates, route))
    last_year = np.where((then >= 0) & passed[then], pickups[then, lead], np.nan)
    return SimpleForecasts(on_hand + recent, on_hand + last_year)


def forecast_by_pickup(curves: CountCurves, occasions: FloatArray, as_of: int) -> FinalBookings:
    """Forecast the resources whose dates come after that day, in their order.

    Args:
        curves: Of one route's past and open dates.
        occasions: [resources], the factor that each date's sales owe to a holiday or an event.
        as_of: The day at whose end the forecast is made.
    """
    ordinary = curves._replace(on_hand=curves.on_hand / occasions[:, None])
    mean, half_width = _forecast_ordinary_dates(ordinary, as_of)
    factors = occasions[curves.dates > as_of]
    return FinalBookings(mean * factors, half_width * factors)


def _forecast_ordinary_dates(curves: CountCurves, as_of: int) -> FinalBookings:
    by_day = [_run_trial(curves, as_of - days, as_of) for days in _TRIAL_DAYS]
    trials = _PickupTrials._make(map(np.concatenate, zip(*by_day, strict=True)))
    known, is_open = curves.known_on(as_of), curves.dates > as_of
    estimates, latest = _estimate_finals(known, as_of), known.find_latest()
    lead = latest.lead[is_open]
    if len(trials.errors) < MIN_TRIAL_ERRORS:
        # A cautious variance: twice that of past pickups, and Poisson's for this one.
        final, past = estimates.mean(axis=1), known.on_hand[~is_open]
        variance = 2 * (past[:, :1] - past).var(axis=0)[lead]
        variance = variance + np.abs(final - latest.on_hand[is_open])
        return FinalBookings(final, NORMAL_HALF_WIDTH * np.sqrt(variance))

    recency, scale = 0.5 ** (trials.age / _TRIAL_HALF_LIFE), _error_scale(trials.lead)
    weights = 1 / (recency @ np.abs(trials.errors / scale[:, None]) + 1e-9) ** 2
    weights /= weights.sum()
    errors = np.abs(trials.errors @ weights) / scale
    quantile = np.quantile(errors, COVERAGE, weights=recency, method="inverted_cdf")
    # Errors are not taken to go on growing beyond twice the longest lead that was tried.
    half_width = quantile * _error_scale(np.minimum(lead, 2 * trials.lead.max()))
    return FinalBookings(estimates @ weights, half_width)


def _error_scale(lead: np.ndarray) -> FloatArray:
    """Errors add up from day to day, as in a random walk."""
    return np.sqrt(lead + 1.0)


class _PickupTrials(NamedTuple):
    """Dates that were open on an earlier day, and have passed since."""

    errors: FloatArray  # [trials, estimates]
    lead: np.ndarray  # [trials], of the latest count on that day
    age: np.ndarray  # [trials], days since the date passed


def _run_trial(curves: CountCurves, then: int, as_of: int) -> _PickupTrials:
    if np.sum(curves.dates <= then) < WEEK:
        return _PickupTrials(np.zeros((0, _ESTIMATES)), np.zeros(0), np.zeros(0))
    known, was_open = curves.known_on(then), curves.dates > then
    errors = _estimate_finals(known, then) - curves.on_hand[was_open, :1]
    dates, lead = curves.dates[was_open], known.find_latest().lead[was_open]
    passed = dates <= as_of
    return _PickupTrials(errors[passed], lead[passed], as_of - dates[passed])


def _estimate_finals(curves: CountCurves, as_of: int) -> FloatArray:
    """[open resources, estimates], final bookings by each of the seven estimates."""
    dates, counts = curves.dates, curves.on_hand
    is_open, day, latest = dates > as_of, weekday(dates), curves.find_latest()
    lead, on_hand = latest.lead[is_open], latest.on_hand[is_open]
    sales = counts[:, :-1] - counts[:, 1:]  # [resources, leads − 1], on each day
    known, sales = ~np.isnan(sales), np.nan_to_num(sales)
    # A sale's age is that of the day on which it was made, so open dates count too.
    age = np.maximum((as_of - dates)[:, None] + np.arange(sales.shape[1]), 0)
    on_weekday = day == np.arange(WEEK)[:, None]
    pickups = []
    for half_life in _HALF_LIVES:
        weight = known * np.exp2(-np.minimum(age / half_life, _MAX_HALVINGS))
        daily = (weight * sales).sum(axis=0) / np.maximum(weight.sum(axis=0), 1e-300)
        # Each weekday leans on the mean of all, as if by one date.
        by_weekday = (on_weekday @ (weight * sales) + daily) / (on_weekday @ weight + 1)
        pickups += [
            _sum_under_each_lead(daily)[lead],
            _sum_under_each_lead(by_weekday)[day[is_open], lead],
            _regression_pickup(curves, as_of, half_life, lead),
        ]
    pickups.append(_last_year_pickup(curves, as_of, lead, otherwise=np.mean(pickups, axis=0)))
    return np.maximum(on_hand[:, None] + np.column_stack(pickups), 0)


def _sum_under_each_lead(daily_sales: FloatArray) -> FloatArray:
    return np.insert(np.cumsum(daily_sales, axis=-1), 0, 0, axis=-1)


def _regression_pickup(
    curves: CountCurves, as_of: int, half_life: float, lead: IntArray
) -> FloatArray:
    """Pickup by a ridge regression on the count on hand and the last week's sales.

    It learns, for example, that a full resource picks up little. Each open resource has a
    regression of its own, on the past dates as they stood at its [open resources] `lead`.
    """
    passed, counts = curves.dates <= as_of, np.nan_to_num(curves.on_hand)
    week_before = np.minimum(lead + WEEK, counts.shape[1] - 1)
    weight = np.exp2((curves.dates[passed] - curves.dates[passed].max()) / half_life)
    weight /= weight.sum()

    def features(now: FloatArray, earlier: FloatArray) -> FloatArray:
        return np.stack([now, now - earlier], axis=-1)

    past = counts[passed]
    x = features(past[:, lead], past[:, week_before])  # [past, open, features]
    y = past[:, :1] - past[:, lead]  # [past, open]
    centre = np.tensordot(weight, x, 1)
    x = (x - centre).transpose(1, 2, 0)  # [open, features, past]
    covariance = (x * weight) @ x.transpose(0, 2, 1)
    # The squares of the weights add up to one over the effective number of dates.
    ridge = (_RIDGE_DATES * weight @ weight * covariance + 1) * np.eye(2)
    coefficients = np.linalg.solve(covariance + ridge, (x * weight) @ y.T[..., None])[..., 0]
    coefficients = np.clip(coefficients, -_MAX_COEFFICIENT, _MAX_COEFFICIENT)
    rows = np.flatnonzero(~passed)
    own = features(counts[rows, lead], counts[rows, week_before]) - centre
    return weight @ y + np.sum(coefficients * own, axis=1)


def _last_year_pickup(
    curves: CountCurves, as_of: int, lead: IntArray, otherwise: FloatArray
) -> FloatArray:
    """The mean pickup on the same weekday in the five weeks around the date, a year before."""
    passed = curves.dates <= as_of
    apart = curves.dates[~passed, None] - YEAR - curves.dates[passed]  # [open, past]
    alike = (apart % WEEK == 0) & (np.abs(apart) <= LAST_YEAR_DAYS)
    past = curves.on_hand[passed]
    total = np.sum(alike * (past[:, :1] - past[:, lead]).T, axis=1)
    return np.where(alike.any(axis=1), total / np.maximum(alike.sum(axis=1), 1), otherwise)
