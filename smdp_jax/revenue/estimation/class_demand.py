"""A scenario's classes, estimated from a history whose sales are taken to be all of its demand.

In a scenario, the requests n_k of class k are Poisson with mean G · G_k · m_k. The factors have
mean 1, the common one has variance c, and the class's own has variance v_k. So

    Cov(n_j, n_k) = c m_j m_k,    Var(n_k) = m_k + m_k² ((1 + c)(1 + v_k) − 1),

and the method of moments solves these for c and v_k. A variance that sampling error could explain
is taken to be 0. A booking curve is a histogram, with as many periods as the Bayesian information
criterion (BIC) favours.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from smdp_jax.base.host_types import FloatArray, JsonObject
from smdp_jax.revenue.bookings.bookings import Bookings
from smdp_jax.revenue.bookings.lead_times import in_whole_days
from smdp_jax.revenue.estimation.exposure import OVERDISPERSION_Z, period_choices

_MIN_DEPARTURES_FOR_VARIANCE = 3
_SHARE_UNITS = 10_000  # A curve's shares are written to four decimals.
# The earliest booking is a stray if it is this many times as early as that quantile of them.
_STRAY_RATIO, _STRAY_QUANTILE = 1.5, 0.99


class ClassEstimates(NamedTuple):
    """Keys of a scenario file, rounded for people to read."""

    demand_cv: float
    classes: list[JsonObject]


def estimate_classes(
    history: Bookings, horizon_days: float, curve_periods: int | None = None
) -> ClassEstimates:
    """Estimate each class's fare, demand, cancellations, no-shows and booking curve.

    Args:
        history: Requests for single units on departures that have left, with some in each class.
        horizon_days: The days that the booking curves cover.
        curve_periods: The number of periods in each curve. By default the data choose it.
    """
    moments = _estimate_moments(history)
    classes = []
    for code, name in enumerate(history.class_names):
        rows = history.product == code
        kept = ~history.cancelled[rows]
        mean, variance = moments.mean[code], moments.class_variance[code]
        demand_sd = math.sqrt(mean + variance * mean**2) if variance else 0
        no_show_share = history.no_show[rows].sum() / max(kept.sum(), 1)
        curve = _estimate_curve(history.booked_days[rows], horizon_days, curve_periods)
        classes.append(
            {
                "name": name,
                "fare": _round_for_file(float(np.nanmean(history.fare[rows])), 5, decimals=2),
                "demand": _round_for_file(mean),
                "demand_sd": _round_for_file(demand_sd),
                "cancel_probability": round(float(1 - kept.mean()), 4),
                "no_show_probability": round(float(no_show_share), 4),
                "booking_curve": curve,
            }
        )
    return ClassEstimates(round(math.sqrt(moments.common_variance), 3), classes)


def estimate_horizon(history: Bookings) -> float:
    """The days before departure at which sales open: the earliest booking that is no stray."""
    earliest, nearly_all = np.quantile(history.booked_days, [1, _STRAY_QUANTILE])
    stray = earliest > _STRAY_RATIO * nearly_all > 0
    return float(max(math.ceil(nearly_all if stray else earliest), 1))


def round_shares(cumulative: FloatArray) -> list[float]:
    """A curve's shares for a file, from their running total. Rounding that keeps the sum at 1."""
    return (np.diff(np.round(cumulative * _SHARE_UNITS), prepend=0) / _SHARE_UNITS).tolist()


class _DemandMoments(NamedTuple):
    mean: FloatArray  # [classes], m
    common_variance: float  # c
    class_variance: FloatArray  # [classes], v


def _estimate_moments(history: Bookings) -> _DemandMoments:
    departures, classes = history.resources.count, len(history.class_names)
    mean = np.bincount(history.product) / departures
    if departures < _MIN_DEPARTURES_FOR_VARIANCE:
        return _DemandMoments(mean, 0.0, np.zeros(classes))
    cells, counts = np.unique(
        history.first_resource * classes + history.product, return_counts=True
    )
    squares = np.bincount(cells % classes, counts.astype(float) ** 2)
    variance = np.maximum(squares - departures * mean**2, 0) / (departures - 1)

    common = 0.0
    if classes > 1:
        # The covariances of all pairs of classes add up to what the total's variance has extra.
        covariance = history.sum_by_resource().var(ddof=1) - variance.sum()
        pairs = max(variance.sum() ** 2 - (variance**2).sum(), 0)
        if covariance > OVERDISPERSION_Z * math.sqrt(2 * pairs / (departures - 1)):
            common = float(covariance / (mean.sum() ** 2 - (mean**2).sum()))

    excess = variance - (mean + common * mean**2)
    # The common factor's own noise is in both the variance and what explains it, and cancels.
    stderr = np.sqrt((2 * mean**2 + 4 * common * mean**3 + mean) / (departures - 1))
    own = np.where(excess > OVERDISPERSION_Z * stderr, excess / (mean**2 * (1 + common)), 0)
    return _DemandMoments(mean, common, own)


def _estimate_curve(days: FloatArray, horizon_days: float, periods: int | None) -> list[float]:
    """The shares of bookings in equal periods, earliest first, from their days before departure."""
    days = np.sort(np.minimum(days, horizon_days))
    whole_days = in_whole_days(days)

    def histogram(periods: int) -> FloatArray:
        edges = np.linspace(0, horizon_days, periods + 1)[1:-1]
        below = np.searchsorted(days, edges).astype(float)
        if whole_days:
            # A day's bookings are shared between the periods that it straddles.
            day = np.floor(edges + 0.5)
            before, through = np.searchsorted(days, day), np.searchsorted(days, day, "right")
            below = before + (through - before) * (edges + 0.5 - day)
        return np.diff(below, prepend=0, append=len(days))[::-1]

    def bic_score(periods: int) -> float:
        counts = histogram(periods)
        log_likelihood = special.xlogy(counts, counts * periods / len(days)).sum()
        return log_likelihood - (periods - 1) / 2 * math.log(len(days) + 1)

    periods = periods or max(period_choices(days, horizon_days), key=bic_score)
    return round_shares(np.cumsum(histogram(periods)) / len(days))


def _round_for_file(value: float, digits: int = 4, decimals: int = 0) -> float:
    """To so many significant digits or decimals, whichever keeps more."""
    magnitude = math.floor(math.log10(value)) if value > 0 else 0
    return round(float(value), max(digits - 1 - magnitude, decimals))
