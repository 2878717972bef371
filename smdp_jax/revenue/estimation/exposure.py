"""Rates of arrival from counts and from the time that they had to come in.

Closures follow a departure's own sales, so a busy departure is closed for longer. Sales for each
open day would therefore understate demand. Giving each departure a gamma level of its own, as
`demand_cv` does, makes the likelihood right whatever rule closed the classes.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from smdp_jax.revenue.estimation.class_demand import in_whole_days

_CELLS = 60
_PERIODS = (1, 2, 3, 4, 5, 6, 10, 12, 15, 20, 30)
_PRICE_OF_A_PERIOD = 2.0  # in log-likelihood. Too coarse a curve would misjudge what was closed.
_SIGNIFICANT = 2.5**2 / 2  # in log-likelihood, before departures count as differing
_LEAST_OPEN = 0.01  # of a period's days on all departures, for its rate to be known


class HorizonGrid(NamedTuple):
    """The horizon in equal cells, and the numbers of periods that a curve on it may have."""

    horizon_days: float
    cells: int
    periods: tuple[int, ...]

    @property
    def edges(self) -> np.ndarray:
        return np.linspace(self.horizon_days, 0, self.cells + 1)

    def cell_of(self, days: np.ndarray) -> np.ndarray:
        if in_whole_days(days):  # a day's bookings are shared among the cells that it straddles
            days = days + np.arange(len(days)) * math.sqrt(2) % 1 - 0.5
        return np.clip((1 - days / self.horizon_days) * self.cells, 0, self.cells - 1).astype(int)

    def best_periods(self, counts: np.ndarray, exposure: np.ndarray) -> int:
        """For [cells] counts, and the exposure that they had."""

        def merit(periods: int) -> float:
            seen, had = (x.reshape(periods, -1).sum(axis=1) for x in (counts, exposure))
            had = np.maximum(had, _LEAST_OPEN * had.mean() + 1e-300)
            return special.xlogy(seen, seen / had).sum() - _PRICE_OF_A_PERIOD * periods

        return max(self.periods, key=merit)

    def blind_stretches(self, open_share: np.ndarray) -> str:
        """In words, where [cells] shares of departures are too few to tell a rate."""
        turns = np.flatnonzero(np.diff(open_share < _LEAST_OPEN, prepend=False, append=False))
        spans = [f"from {a:.3g} to {b:.3g}" for a, b in self.edges[turns].reshape(-1, 2)[:3]]
        return " and ".join(spans) + " days before departure" if spans else ""


def make_horizon_grid(
    days: np.ndarray, horizon_days: float, curve_periods: int | None
) -> HorizonGrid:
    if curve_periods:
        return HorizonGrid(
            horizon_days, curve_periods * math.ceil(_CELLS / curve_periods), (curve_periods,)
        )
    most = max(horizon_days, 1) if in_whole_days(days) else math.inf
    return HorizonGrid(horizon_days, _CELLS, tuple(count for count in _PERIODS if count <= most))


def rates(counts: np.ndarray, exposure: np.ndarray, periods: int) -> np.ndarray:
    """[cells] counts for each unit of exposure. A period with hardly any takes its neighbours'."""
    seen, had = (x.reshape(periods, -1).sum(axis=1) for x in (counts, exposure))
    known = np.flatnonzero(had >= _LEAST_OPEN * had.max())
    found = np.interp(np.arange(periods), known, seen[known] / np.maximum(had[known], 1e-300))
    return np.repeat(found, len(counts) // periods)


class Levels(NamedTuple):
    """How far departures differ beyond chance."""

    variance: float
    means: np.ndarray  # [F] of each departure's level, given its sales
    log_likelihood: float  # of the sales, less the terms that depend on their own rates


def levels(sold: np.ndarray, expected: np.ndarray) -> Levels:
    """From [F] sales, and those expected at a level of 1 while the classes were open."""
    from scipy import optimize

    def log_likelihood(log_variance: float) -> float:
        shape = math.exp(-log_variance)
        ways = special.gammaln(sold + shape) - special.gammaln(shape) - sold * math.log(shape)
        return float(np.sum(ways - (sold + shape) * np.log1p(expected / shape)))

    best = optimize.minimize_scalar(lambda x: -log_likelihood(x), bounds=(-9, 2))
    if -best.fun - _SIGNIFICANT < -expected.sum():
        return Levels(0.0, np.ones(len(sold)), -expected.sum())
    variance = math.exp(best.x)
    means = (1 + variance * sold) / (1 + variance * expected)
    # At the answer these average 1. Making them do so at once saves most of the rounds.
    return Levels(variance, means / means.mean(), -best.fun - _SIGNIFICANT)
