"""The level of a rate on each open date: a weighted mean of two simple rules and the model.

Each gets the weight that it earned on the user's own past at that horizon, as in stacked regression
(Breiman, 1996). Weights are never negative and add up to 1, so the result lies among the estimates.
They start near the simple rules, and leave them only as far as the past is evidence.
"""

import bisect
from typing import NamedTuple

import numpy as np
from scipy import ndimage, optimize

from smdp_jax.revenue.bookings.grouping import safe_divide, sum_by_group
from smdp_jax.revenue.bookings.lead_times import BAND_STARTS, BANDS, LONGEST_LEAD, YEAR, band_of
from smdp_jax.revenue.forecasting.occasions import Daily
from smdp_jax.revenue.forecasting.seasons import Seasons, fit_seasons

RECENT_DAYS = 8 * 7  # before the as-of date, whose departures still tell of pace
PICKUP_DAYS = 28

# Recent pickup; last year's; the model; the model at the pace of all that is on sale, of nearby
# dates, and of the date itself; and the model less what has booked early.
_FIRST_WEIGHTS = np.array(
    [
        [0.6, 0.0, 0.1, 0.1, 0.1, 0.1, 0.0],  # of a date with no year before it
        [0.3, 0.4, 0.1, 0.05, 0.05, 0.05, 0.05],
    ]
)
_LEEWAY = 0.3  # the standard deviation of a weight, before any trial
_HORIZONS = np.array([4, 14, 45, 150])  # days ahead. Weights run straight between these
_REFIT_WEEKS, _FEWEST_FLOWN = 13, 7
_LONGEST_TRIAL = 300  # days ahead
_ALIKE_DAYS = 28  # dates within which errors are not taken to be independent
_NEARBY, _MEMORY = 5, 45  # days: among dates, and since a booking
_OWN_COUNT, _SHARED_COUNT = 5, 30  # requests, before a pace is half believed
_FURTHEST = 3.0  # a pace from the model's, as a ratio either way
_LARGEST_ERROR = 0.5
_FEWEST_PERIODS, _STANDS_OUT = 10, 3.5  # of four weeks, and in standard deviations


class Pooled(NamedTuple):
    """Cells with their classes added up."""

    dates: np.ndarray  # [F]
    came: np.ndarray  # [F, B]
    due: np.ndarray  # [F, B] at a level of 1

    def take(self, rows: np.ndarray) -> "Pooled":
        return Pooled(*(column[rows] for column in self))


class Combination(NamedTuple):
    fitted_on: list[int]  # rising
    seasons: list[Seasons]  # as fitted on each of those days
    last_year: Daily  # [days, 2, B] what came and what was due; 0 where no earlier year is known
    weights: np.ndarray  # [2, horizons, estimates] without a year before, and with one
    errors: np.ndarray  # [B] a date's relative error beyond chance, by the band that it is in
    belief: float = 1.0  # in any departure from the usual level, which is 1

    def levels(self, known: Pooled, as_of: int) -> np.ndarray:
        """[F, B] for recent and open dates, from their cells as they were known on that day."""
        estimates, has_year = self.estimates(known, as_of)
        weights = np.einsum("fh,fhm->fm", _blend(known.dates - as_of), self.weights[has_year])
        return 1 + self.belief * (np.einsum("fm,mfb->fb", weights, estimates) - 1)

    def model(self, dates: np.ndarray, as_of: int) -> np.ndarray:
        """[F, B] by seasons that have seen no departure after that day."""
        return self.seasons[max(bisect.bisect(self.fitted_on, as_of) - 1, 0)].on(dates)

    def estimates(self, known: Pooled, as_of: int) -> tuple[np.ndarray, np.ndarray]:
        """[estimates, F, B] levels, and [F] 1 where a date has a year before it, or else 0."""
        (dates, came, due), ahead = known, known.dates - as_of
        model, lately = self.model(dates, as_of), (ahead <= 0) & (ahead > -PICKUP_DAYS)
        pickup = _rule(came[lately].sum(axis=0), due[lately].sum(axis=0), model)
        came_then, due_then = self.last_year.on(dates).swapaxes(0, 1)
        has_year = due_then.any(axis=1)
        last_year = np.where(has_year[:, None], _rule(came_then, due_then, model), pickup)
        fresh = np.array([np.sum(x * freshness(ahead), axis=1) for x in (came, due * model)])
        whole = np.array([np.sum(x, axis=1) for x in (due * model, came)])
        paces = [
            np.ones(len(dates)),
            _pace(fresh.sum(axis=1, keepdims=True), _SHARED_COUNT),
            _pace(_nearby(fresh, dates), _SHARED_COUNT),
            _pace(fresh, _OWN_COUNT),
            _pace(_nearby(whole, dates), _SHARED_COUNT),
        ]
        modelled = (model * pace[:, None] for pace in paces)
        return np.array([pickup, last_year, *modelled]), has_year * 1


def _rule(came: np.ndarray, due: np.ndarray, model: np.ndarray) -> np.ndarray:
    """The plain ratio in each band. It leans on the model where it rests on only a few requests."""
    prior = _OWN_COUNT * safe_divide(due, due.sum(axis=-1, keepdims=True)) + 1e-9
    return (came + prior * model) / (due + prior)


def freshness(ahead: np.ndarray) -> np.ndarray:
    """[F, B] weights that fall with the days since each cell last sold."""
    return np.exp(-np.maximum(BAND_STARTS - ahead[:, None], 0) / _MEMORY)


def fit_combination(past: Pooled, as_of: int) -> Combination:
    """From all that was known on that day. Each week of the last year is a trial."""
    flown = np.sort(past.dates[(past.dates <= as_of) & past.due.any(axis=1)])
    start = flown[_FEWEST_FLOWN - 1] if len(flown) >= _FEWEST_FLOWN else as_of
    days = list(range(as_of, max(start, as_of - YEAR) - 1, -7))[::-1]
    fitted_on = sorted({days[0], *days[::-_REFIT_WEEKS]})
    seasons = [fit_seasons(*past.take(past.dates <= day)) for day in fitted_on]
    weights = np.repeat(_FIRST_WEIGHTS[:, None], len(_HORIZONS), axis=1)
    first = Combination(fitted_on, seasons, _last_year(past, as_of), weights, np.zeros(BANDS))
    if len(days) < 2:
        return first
    trials = _Trials(
        *map(np.concatenate, zip(*(_trial(first, past, x) for x in days[:-1]), strict=True))
    )
    blend = _blend(trials.ahead)
    for year, horizon in np.ndindex(weights.shape[:2]):
        relevance = blend[:, horizon] * (trials.has_year == year)
        weights[year, horizon] = _stacked(trials, relevance, _FIRST_WEIGHTS[year])
    due = np.einsum("nh,nhm,nm->n", blend, weights[trials.has_year], trials.expected)
    return first._replace(weights=weights, errors=_errors(trials, due), belief=_belief(past))


def _belief(past: Pooled) -> float:
    """Where months have differed by little more than chance, so do all the estimates.

    It is full once they have differed twice as much, in variance, or if any one stands out.
    """
    period = (past.dates - past.dates.min()) // PICKUP_DAYS
    came, due = (np.bincount(period, x.sum(axis=1)) for x in (past.came, past.due))
    squares = ((came - due) ** 2 / np.maximum(due, 1))[due > 0]
    if len(squares) < _FEWEST_PERIODS or squares.max() > _STANDS_OUT**2:
        return 1.0
    return float(np.clip(squares.mean() - 1, 0, 1))


class _Trials(NamedTuple):
    """N dates that were open on an earlier day, and what has come for them since."""

    dates: np.ndarray
    ahead: np.ndarray
    has_year: np.ndarray
    expected: np.ndarray  # [N, estimates]
    came: np.ndarray


def _trial(combination: Combination, past: Pooled, as_of: int) -> _Trials:
    near = past.take((past.dates > as_of - RECENT_DAYS) & (past.dates <= as_of + _LONGEST_TRIAL))
    dates, came, due = near
    later = dates[:, None] - BAND_STARTS > as_of
    estimates, has_year = combination.estimates(Pooled(dates, came * ~later, due * ~later), as_of)
    expected = np.einsum("mfb,fb->fm", estimates, due * later)
    found = dates, dates - as_of, has_year, expected, np.sum(came * later, axis=1)
    return _Trials(*(column[expected.any(axis=1)] for column in found))


def _stacked(trials: _Trials, relevance: np.ndarray, first: np.ndarray) -> np.ndarray:
    """Least squares, with a normal prior about the `first` weights."""
    rows = np.flatnonzero(relevance)
    if not len(rows):
        return first
    expected = trials.expected[rows]
    scale = np.sqrt(relevance[rows] / (expected.mean(axis=1) + 1))
    errors = (expected - trials.came[rows, None]) * scale[:, None]
    moments, weights = errors.T @ errors, first
    period = (trials.dates[rows] - trials.dates.min()) // _ALIKE_DAYS
    for _ in range(2):
        # Trials overlap, and nearby dates err alike, so each row is worth less than one.
        left = errors @ weights
        noise = max(np.sum(np.bincount(period, left) ** 2), left @ left, 1e-9) / len(rows)
        root = np.linalg.cholesky(moments / noise + np.eye(len(first)) / _LEEWAY**2)
        # A last, heavy equation says that the weights add up to 1.
        heavy = 1e3 * root.max()
        targets = np.append(np.linalg.solve(root, first / _LEEWAY**2), heavy)
        weights = optimize.nnls(np.vstack([root.T, np.full(len(first), heavy)]), targets)[0]
    return weights / weights.sum()


def _errors(trials: _Trials, due: np.ndarray) -> np.ndarray:
    band = band_of(trials.ahead)
    excess, size = (np.bincount(band, x, BANDS) for x in ((trials.came - due) ** 2 - due, due**2))
    alike = 0.5 ** np.abs(np.subtract.outer(np.arange(BANDS), np.arange(BANDS)))
    return np.sqrt(np.clip(alike @ excess / np.maximum(alike @ size, 1e-9), 0, _LARGEST_ERROR**2))


def _last_year(past: Pooled, as_of: int) -> Daily:
    """The weeks around each date a year before, or else the year before that, and so on."""
    dates, came, due = past.take(past.dates <= as_of)
    first = int(dates.min())
    length = as_of + 2 * LONGEST_LEAD - first
    offsets = np.arange(-14, 15)
    kernel = (1 - np.abs(offsets) / 15) * np.where(offsets % 7, 0.25, 1)
    by_day = sum_by_group(dates - first, np.stack([came, due], axis=1), length)
    around, table = ndimage.convolve1d(by_day, kernel, axis=0, mode="constant"), 0 * by_day
    seen = np.flatnonzero(around[:, 1].any(axis=1))
    for shift in range(YEAR, length, YEAR)[::-1]:
        table[seen[seen + shift < length] + shift] = around[seen[seen + shift < length]]
    return Daily(first, table)


def _blend(ahead: np.ndarray) -> np.ndarray:
    """[F, horizons] each date's shares of the horizons on either side of it."""
    position = np.interp(np.log(np.maximum(ahead, 1)), np.log(_HORIZONS), range(len(_HORIZONS)))
    return np.maximum(1 - np.abs(position[:, None] - np.arange(len(_HORIZONS))), 0)


def _nearby(sums: np.ndarray, dates: np.ndarray) -> np.ndarray:
    """[2, F] sums over nearby departures, in which one on the same date counts fully."""
    day = dates - dates.min(initial=2**31)
    by_day = sum_by_group(day, sums.T, day.max(initial=0) + 1)
    smooth = ndimage.gaussian_filter1d(by_day, _NEARBY, axis=0, mode="constant")
    return smooth[day].T * _NEARBY * np.sqrt(2 * np.pi)


def _pace(sums: np.ndarray, prior: float) -> np.ndarray:
    return np.clip((sums[0] + prior) / (sums[1] + prior), 1 / _FURTHEST, _FURTHEST)
