"""Estimating a flight's demand from its history."""

import math
from typing import Any

import numpy as np
from scipy import special

from smdp_jax.revenue.bookings.bookings import Bookings

# All divide 60, which keeps the simulator's common grid of periods small.
_CURVE_PERIODS = (1, 2, 3, 4, 5, 6, 10, 12, 15, 20, 30)
_CURVE_UNITS = 10_000
_SIGNIFICANT = 2.5  # standard errors, before a spread counts as more than Poisson


def estimate_classes(
    history: Bookings, horizon_days: float, curve_periods: int | None = None
) -> tuple[float, list[dict[str, Any]]]:
    """`demand_cv`, and each class's keys in a scenario file, rounded for people to read."""
    demand, common, own = _demand(history)
    classes = []
    for code, name in enumerate(history.class_names):
        rows = history.product == code
        fares, kept = history.fare[rows], ~history.cancelled[rows]
        spread = math.sqrt(demand[code] + own[code] * demand[code] ** 2) if own[code] else 0
        classes.append(
            {
                "name": name,
                "fare": _rounded(np.nanmean(fares), digits=5, decimals=2),
                "demand": _rounded(demand[code]),
                "demand_sd": _rounded(spread),
                "cancel_probability": round(float(1 - kept.mean()), 4),
                "no_show_probability": round(
                    float(history.no_show[rows].sum() / max(kept.sum(), 1)), 4
                ),
                "booking_curve": _curve(history.booked_days[rows], horizon_days, curve_periods),
            }
        )
    return round(math.sqrt(common), 3), classes


def estimate_horizon(history: Bookings) -> float:
    """The earliest booking, unless it is far earlier than 99% of them."""
    earliest, nearly_all = np.quantile(history.booked_days, [1, 0.99])
    stray = earliest > 1.5 * nearly_all > 0
    return float(max(math.ceil(nearly_all if stray else earliest), 1))


def in_whole_days(days: np.ndarray) -> bool:
    return bool(np.all(days == np.round(days)))


def _demand(history: Bookings) -> tuple[np.ndarray, float, np.ndarray]:
    """[K] mean requests, the variance c of the common factor, and [K] that of each class's own, v.

    By moments: Cov(n_j, n_k) = c m_j m_k, and Var(n_k) = m_k + m_k² ((1 + c)(1 + v_k) − 1).
    """
    flights, classes = history.flights, len(history.class_names)
    mean = np.bincount(history.product) / flights
    if flights < 3:
        return mean, 0.0, np.zeros(classes)
    cells, counts = np.unique(history.departure * classes + history.product, return_counts=True)
    squares = np.bincount(cells % classes, counts.astype(float) ** 2)
    variance = np.maximum(squares - flights * mean**2, 0) / (flights - 1)
    common = 0.0
    if classes > 1:
        covariance = history.sum_by_resource().var(ddof=1) - variance.sum()
        error = math.sqrt(2 * max(variance.sum() ** 2 - (variance**2).sum(), 0) / (flights - 1))
        if covariance > _SIGNIFICANT * error:
            common = float(covariance / (mean.sum() ** 2 - (mean**2).sum()))
    explained = mean + common * mean**2
    # The common factor's own noise is in both the variance and what explains it, and cancels.
    errors = np.sqrt((2 * mean**2 + 4 * common * mean**3 + mean) / (flights - 1))
    excess = variance - explained
    own = np.where(excess > _SIGNIFICANT * errors, excess / (mean**2 * (1 + common)), 0)
    return mean, common, own


def _curve(days: np.ndarray, horizon_days: float, periods: int | None) -> list[float]:
    """Shares of bookings in equal periods: as many as the Bayesian criterion (BIC) favours."""
    days = np.sort(np.minimum(days, horizon_days))
    whole = in_whole_days(days)

    def counts(periods: int) -> np.ndarray:
        edges = np.linspace(0, horizon_days, periods + 1)[1:-1]
        later = np.searchsorted(days, edges).astype(float)
        if whole:
            # A day's bookings are shared between the periods that it straddles.
            day = np.floor(edges + 0.5)
            before, through = np.searchsorted(days, day), np.searchsorted(days, day, "right")
            later = before + (through - before) * (edges + 0.5 - day)
        return np.diff(later, prepend=0, append=len(days))[::-1]

    def merit(periods: int) -> float:
        observed = counts(periods)
        likelihood = special.xlogy(observed, observed * periods / len(days)).sum()
        return likelihood - (periods - 1) / 2 * math.log(len(days) + 1)

    choices = [p for p in _CURVE_PERIODS if not whole or p <= max(horizon_days, 1)]
    cumulative = np.cumsum(counts(periods or max(choices, key=merit))) / len(days)
    # Rounding the running total keeps the sum at 1.
    return (np.diff(np.round(cumulative * _CURVE_UNITS), prepend=0) / _CURVE_UNITS).tolist()


def _rounded(value: Any, digits: int = 4, decimals: int = 0) -> float:
    """To so many significant digits or decimals, whichever keeps more."""
    magnitude = math.floor(math.log10(value)) if value > 0 else 0
    return round(float(value), max(digits - 1 - magnitude, decimals))
