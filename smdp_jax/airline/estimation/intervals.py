"""Final bookings, with intervals as wide as the errors of earlier nights."""

from typing import NamedTuple

import numpy as np
from scipy import special

from smdp_jax.airline.estimation.cancellations import Cancellations
from smdp_jax.airline.estimation.fleet import Prospect
from smdp_jax.airline.estimation.forecaster import Outlook
from smdp_jax.airline.estimation.ledger import Ledger

COVERAGE = 0.8
NORMAL_REACH = float(special.ndtri((1 + COVERAGE) / 2))  # in standard deviations

_UNTRIED_ERROR = 0.25  # of the demand to come, where the history is too short for trials
_FEWEST_ERRORS = 20


class Finals(NamedTuple):
    """[F] live bookings at departure."""

    mean: np.ndarray
    reach: np.ndarray  # of the interval, either way


class Held(NamedTuple):
    """[F] the live bookings of open departures."""

    bookings: np.ndarray
    stay: np.ndarray  # expected
    fly: np.ndarray  # expected
    doubt: np.ndarray  # the variance of those that stay


def held(cancellations: Cancellations, ledger: Ledger, night: int) -> Held:
    live = ledger.requests(ledger.live)
    stays, flies = cancellations.chances(live, live.dates[live.departure] - night)
    sums = np.ones(len(stays)), stays, flies, cancellations.doubt(live, stays)
    return Held(*map(live.total, sums))


def finals(prospect: Prospect, night: int) -> Finals:
    """The model says how errors vary between departures, and its trials how large they are."""
    forecaster, outlook = prospect.forecaster, prospect.outlook
    misses = _misses(prospect, night)
    if len(misses) < _FEWEST_ERRORS:
        reach = NORMAL_REACH
        outlook = outlook._replace(level_error=np.maximum(outlook.level_error, _UNTRIED_ERROR))
    else:
        reach = np.quantile(misses, COVERAGE)
    mean, deviation = _moments(held(forecaster.cancellations, prospect.ledger, night), outlook)
    return Finals(mean, reach * deviation)


def staying(outlook: Outlook) -> np.ndarray:
    """[F, B, K] the requests to come that would never cancel."""
    return outlook.requests * outlook.habits.stays


def _moments(now: Held, outlook: Outlook) -> tuple[np.ndarray, np.ndarray]:
    habits, coming = outlook.habits, staying(outlook).sum(axis=1)
    chance = coming @ (1 + (habits.dispersion - 1) * habits.stays.mean(axis=0))
    # The last term keeps an error finite where nothing was expected to happen.
    variance = now.doubt + chance + (outlook.level_error * coming.sum(axis=1)) ** 2 + 0.1
    return now.stay + coming.sum(axis=1), np.sqrt(variance)


def _misses(prospect: Prospect, night: int) -> np.ndarray:
    """The sizes of the trials' errors on departures that have since flown, in deviations."""
    forecaster, record, misses = prospect.forecaster.before_trials(), prospect.record, [np.zeros(0)]
    for then in forecaster.trials:
        since = record.of(np.flatnonzero(record.dates > then))
        known = since.known_on(then)
        outlook = forecaster.outlook(known, then, np.ones(len(known.dates), bool))
        mean, deviation = _moments(held(forecaster.cancellations, known, then), outlook)
        misses.append((np.abs(since.total(since.live) - mean) / deviation)[since.dates <= night])
    return np.concatenate(misses)
