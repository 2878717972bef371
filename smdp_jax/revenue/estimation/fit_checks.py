"""Where a history contradicts the model. A finding must be both large and beyond chance."""

import math
from collections.abc import Callable

import numpy as np

from smdp_jax.revenue.bookings.bookings import Bookings
from smdp_jax.revenue.estimation.class_demand import in_whole_days

_FEW_FLIGHTS = 30
_FEW_REQUESTS = 30
_SIGNIFICANT = 4  # standard errors: many checks are made on many classes


def find_contradictions(history: Bookings) -> list[str]:
    """A sentence for each way in which the fitted scenario will not be like the history."""
    findings = [_few_flights(history), _seasons(history)]
    by_class = [np.flatnonzero(history.product == k) for k in range(len(history.class_names))]
    for check, sentence in _CLASS_CHECKS:
        found = [
            f"{name!r} ({figure})"
            for name, rows in zip(history.class_names, by_class, strict=True)
            if (figure := check(history, rows))
        ]
        if found:
            findings.append(sentence.format(", ".join(found[:6]) + " and more" * (len(found) > 6)))
    return [finding for finding in findings if finding]


def _few_flights(history: Bookings) -> str | None:
    if history.flights >= _FEW_FLIGHTS:
        return None
    return (
        f"The number of departures is only {history.flights}, so demand and its spread are rough."
    )


def _seasons(history: Bookings) -> str | None:
    if not history.resources.dated:
        return None
    day = np.unique(history.dates, return_inverse=True)[1]
    level = np.bincount(day, history.sum_by_resource()) / np.bincount(day)
    level -= level.mean()
    if len(level) < _FEW_FLIGHTS or not level.any():
        return None
    correlation = max(level[lag:] @ level[:-lag] for lag in (1, 7)) / (level @ level)
    if correlation < max(0.15, _SIGNIFICANT / math.sqrt(len(level))):
        return None
    return (
        f"Demand follows the calendar (correlation {correlation:.2f} between nearby departures), "
        "but the model draws each departure anew: fit each season with --from and --to."
    )


def _few_requests(history: Bookings, rows: np.ndarray) -> str | None:
    return str(len(rows)) if len(rows) < _FEW_REQUESTS else None


def _nearly_all_cancel(history: Bookings, rows: np.ndarray) -> str | None:
    share = history.cancelled[rows].mean()
    return f"{share:.0%}" if share > 0.9 and len(rows) >= _FEW_REQUESTS else None


def _uneven_cancellations(history: Bookings, rows: np.ndarray) -> str | None:
    """A Kolmogorov–Smirnov test of the share of the wait that was left at the cancellation."""
    rows = rows[~np.isnan(history.cancelled_days[rows])]
    booked, left = history.booked_days[rows], history.cancelled_days[rows]
    # A whole day stands for any moment in it.
    width = 1.0 if in_whole_days(booked) and in_whole_days(left) else 1e-9
    booked, left = booked[booked > 2 * width], left[booked > 2 * width]
    if not len(booked):
        return None
    marks = np.linspace(0.05, 0.95, 19)
    within = np.array([np.clip((m * (booked + width) - left) / width, 0, 1).mean() for m in marks])
    worst = np.abs(within - marks).argmax()
    if abs(within[worst] - marks[worst]) < max(0.1, 2 / math.sqrt(len(booked))):
        return None
    if marks[worst] < 0.5:
        return f"{within[worst]:.0%} in the last {marks[worst]:.0%} of the wait"
    return f"{1 - within[worst]:.0%} in the first {1 - marks[worst]:.0%} of the wait"


def _cancelling_by_lead(history: Bookings, rows: np.ndarray) -> str | None:
    days, cancelled = history.booked_days[rows], history.cancelled[rows]
    is_early = days > np.median(days)
    if not is_early.any():
        return None
    early, late = cancelled[is_early], cancelled[~is_early]
    error = cancelled.std() * math.sqrt(1 / len(early) + 1 / len(late))
    if abs(early.mean() - late.mean()) < max(0.1, _SIGNIFICANT * error):
        return None
    return f"{early.mean():.0%} of early bookings, {late.mean():.0%} of late ones"


def _groups(history: Bookings, rows: np.ndarray) -> str | None:
    """Pairs of requests at one moment for one departure, against what chance would give."""

    def pairs(keys: np.ndarray) -> float:
        counts = np.unique(keys, return_counts=True)[1].astype(float)
        return float(counts @ (counts - 1) / 2)

    moment = np.unique(history.booked_days[rows], return_inverse=True)[1]
    flight = history.departure[rows]
    together, on_one_flight = pairs(flight * len(rows) + moment), pairs(flight)
    apart = len(rows) * (len(rows) - 1) / 2 - on_one_flight
    if not apart:
        return None
    by_chance = max(on_one_flight * (pairs(moment) - together) / apart, 1)
    if together < 3 * by_chance + _FEW_REQUESTS:
        return None
    return f"{together / by_chance:,.0f} times the simultaneous pairs of chance"


def _varied_fares(history: Bookings, rows: np.ndarray) -> str | None:
    mean, deviation = np.nanmean(history.fare[rows]), np.nanstd(history.fare[rows])
    return f"±{deviation / mean:.0%}" if deviation > 0.25 * mean else None


_CLASS_CHECKS: tuple[tuple[Callable[[Bookings, np.ndarray], str | None], str], ...] = (
    (_few_requests, "There are few requests to estimate from in {}."),
    (_nearly_all_cancel, "Nearly all is cancelled in {}: a kept booking needs an empty cell."),
    (
        _uneven_cancellations,
        "Cancellations are far from uniform in time between sale and departure in {}, so a policy "
        "will misjudge how many of its bookings will stay.",
    ),
    (
        _cancelling_by_lead,
        "The chance of cancelling depends on when the booking was made in {}, but the model has "
        "one chance a class.",
    ),
    (_groups, "Requests come in groups in {}, but in the model they come one by one."),
    (_varied_fares, "Fares vary widely within {}, but the model has one fare a class."),
)
