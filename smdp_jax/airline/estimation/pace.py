"""What the bookings of open departures say about the rest of their sales.

Being ahead of the season may mean more demand, or only earlier demand. So several features of pace
are offered, from one departure's own class up to all that is on sale, and each gets the weight that
it earned in trial forecasts on earlier days. Weights are never negative and add up to at most 1.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import ndimage, optimize

from smdp_jax.airline.inventory.leads import BAND_STARTS, BANDS, band_of

_FEATURES = 9
_NEIGHBOURS = (5, 40)  # days: the standard deviations of two windows of departures
_RIDGE = 5
_PRIOR_COUNTS = (3, 50)  # requests, before a ratio is half believed
_FURTHEST = 4.0  # from the usual rate, as a ratio either way
# Reach is the lead that is forecast over the days that are left, with a week added to both.
_REACH_EDGES = (0.25, 0.6)
_WEEK = 7
_LARGEST_ERROR = 0.5


class SoFar(NamedTuple):
    """Open departures on one day."""

    ahead: np.ndarray  # [F] days
    amounts: np.ndarray  # [F, B, K]
    usual: np.ndarray  # [F, B, K] what their season would have brought


class Trial(NamedTuple):
    """An earlier day, and what followed it."""

    so_far: SoFar
    amounts: np.ndarray  # [F, B, K]
    usual: np.ndarray  # [F, B, K]


class Pace(NamedTuple):
    dispersion: np.ndarray  # [K] variance over mean
    weights: np.ndarray = np.zeros((len(_REACH_EDGES) + 1, _FEATURES))  # by reach

    def factors(self, so_far: SoFar) -> np.ndarray:
        """[F, B, K] what the usual rate is multiplied by."""
        return 1 + self.weights[_reach(so_far.ahead)] @ self.features(so_far)

    def features(self, so_far: SoFar) -> np.ndarray:
        """[F, features, K] ratios to the usual rate, less 1. Recent bookings count for most."""
        ahead = so_far.ahead
        recency = np.minimum((ahead[:, None] + _WEEK) / (BAND_STARTS + _WEEK), 1)
        own = np.stack([np.einsum("fb,fbk->fk", recency, x) for x in so_far[1:]]) / self.dispersion
        near, wide = (_around(own, ahead, days) for days in _NEIGHBOURS)
        few, many = _PRIOR_COUNTS
        features = [_ratio(own, few), _ratio(near, many), _ratio(wide, many)]
        pooled = (own, few), (own, many), (near, many), (wide, many)
        features += [_ratio(x.sum(axis=2, keepdims=True), prior) for x, prior in pooled]
        # The contrary feature: what has booked early will not book again.
        lag = np.stack([x.sum(axis=(1, 2))[:, None] for x in (so_far.usual, so_far.amounts)])
        features += [_ratio(lag, many), _ratio(_around(lag, ahead, _NEIGHBOURS[0]), 10 * many)]
        return np.stack(np.broadcast_arrays(*features), axis=1) - 1


def fit_pace(dispersion: np.ndarray, trials: Sequence[Trial]) -> Pace:
    """Non-negative least squares of what followed on the features, for each reach."""
    pace = Pace(dispersion)
    moments = np.zeros((len(pace.weights), _FEATURES + 1, _FEATURES + 1))
    for so_far, amounts, usual in trials:
        features, reach = pace.features(so_far).transpose(0, 2, 1), _reach(so_far.ahead)
        for zone, total in enumerate(moments):
            came, due = (np.einsum("fb,fbk->fk", reach == zone, x) for x in (amounts, usual))
            seen = due > 1e-9
            rows = np.column_stack([features[seen], came[seen] / due[seen] - 1])
            total += rows.T * (due / dispersion)[seen] @ rows
    return pace._replace(weights=np.array([_weights(total, len(trials)) for total in moments]))


def level_errors(pace: Pace, trials: Sequence[Trial]) -> np.ndarray:
    """[B] a departure's relative error beyond chance and parties, by the band that it is in."""
    excess, size = np.zeros((2, BANDS))
    for so_far, amounts, usual in trials:
        due = np.sum(usual * pace.factors(so_far), axis=1)
        # Classes count by their steadiness, so that a few large parties do not decide it.
        surprise = (amounts.sum(axis=1) - due) @ (1 / pace.dispersion)
        due, band = due @ (1 / pace.dispersion), band_of(so_far.ahead)
        excess += np.bincount(band, surprise**2 - due, BANDS)
        size += np.bincount(band, due**2, BANDS)
    alike = 0.5 ** np.abs(np.subtract.outer(np.arange(BANDS), np.arange(BANDS)))
    return np.sqrt(np.clip(alike @ excess / np.maximum(alike @ size, 1e-9), 0, _LARGEST_ERROR**2))


def _weights(moments: np.ndarray, trials: int) -> np.ndarray:
    # Trials overlap, so the ridge that keeps a feature from gaining weight by luck grows with them.
    root = np.linalg.cholesky(moments[:-1, :-1] + _RIDGE * max(trials, 1) * np.eye(_FEATURES))
    # A last, heavy equation says that these weights and a spare one add up to 1.
    heavy = 1e3 * root.max()
    equations = np.block([[root.T, np.zeros((_FEATURES, 1))], [np.full(_FEATURES + 1, heavy)]])
    targets = np.append(np.linalg.solve(root, moments[:-1, -1]), heavy)
    return optimize.nnls(equations, targets)[0][:-1]


def _around(sums: np.ndarray, ahead: np.ndarray, days: float) -> np.ndarray:
    """[2, F, K] sums over nearby departures, in which one on the same date counts fully."""
    by_date = np.zeros((ahead.max(initial=0) + 1, 2, sums.shape[2]))
    np.add.at(by_date, ahead, sums.swapaxes(0, 1))
    smooth = ndimage.gaussian_filter1d(by_date, days, axis=0, mode="constant")
    return smooth[ahead].swapaxes(0, 1) * days * np.sqrt(2 * np.pi)


def _ratio(sums: np.ndarray, prior: float) -> np.ndarray:
    return np.clip((sums[0] + prior) / (sums[1] + prior), 1 / _FURTHEST, _FURTHEST)


def _reach(ahead: np.ndarray) -> np.ndarray:
    """[F, B] how far each band lies from the as-of date, from 0 for the furthest."""
    return np.digitize((BAND_STARTS + _WEEK) / (ahead[:, None] + _WEEK), _REACH_EDGES)
