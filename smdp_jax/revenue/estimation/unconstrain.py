"""The demand that closed classes turned away, if each customer wants one class or nothing."""

from typing import NamedTuple

import numpy as np
from scipy import special

from smdp_jax.revenue.bookings.bookings import Bookings
from smdp_jax.revenue.estimation.closures import Spells
from smdp_jax.revenue.estimation.exposure import HorizonGrid, levels, rates

_MOST_ROUNDS = 100
_SETTLED = 1e-5


class Unconstrained(NamedTuple):
    demand: np.ndarray  # [K] with every class always open
    curves: list[np.ndarray]  # for each class, shares of equal periods
    common_variance: float  # of the gamma level that a departure's classes share
    own_variance: np.ndarray  # [K] of the level that each has to itself
    stderr: np.ndarray  # [K] of the demand, where it is known at all
    open_share: np.ndarray  # [K, cells] of the departures
    rates: np.ndarray  # [K, cells] the demand in each
    levels: np.ndarray  # [K, F] of each departure's demand, given its sales
    converged: bool


def unconstrain(history: Bookings, spells: Spells, grid: HorizonGrid) -> Unconstrained:
    """By maximum likelihood. Departures differ in one level, or in one for each class."""
    flights, classes = history.flights, len(history.class_names)
    exposure = open_days(spells, grid.edges, flights) * grid.cells / grid.horizon_days
    counts, sold = np.zeros((classes, grid.cells)), np.zeros((classes, flights))
    np.add.at(counts, (history.product, grid.cell_of(history.booked_days)), 1)
    np.add.at(sold, (history.product, history.departure), 1)
    # A class that sold was open for a moment, even if its closures leave it none.
    exposure[:, :, 0] += 1e-3 * (sold > 0) * (exposure.sum(axis=2) == 0)

    def fit(shared: bool) -> tuple[float, Unconstrained]:
        level, demand, periods = np.ones((classes, flights)), np.zeros(classes), []
        for round_ in range(_MOST_ROUNDS):
            had = np.einsum("kf,kfc->kc", level, exposure)
            if round_ < 10:  # and then stay, so that the rounds must settle
                periods = list(map(grid.best_periods, counts, had))
            rate = np.array(list(map(rates, counts, had, periods)))
            expected = np.einsum("kc,kfc->kf", rate, exposure)
            found = [levels(sold.sum(0), expected.sum(0))] if shared else []
            found = found or list(map(levels, sold, expected))
            level[:], before, demand = [each.means for each in found], demand, rate.sum(axis=1)
            if converged := np.allclose(demand, before, rtol=_SETTLED):
                break
        variance = np.array([each.variance for each in found])
        curves = [
            own.reshape(count, -1).sum(axis=1) for own, count in zip(rate, periods, strict=True)
        ]
        noise = [
            np.sum(curve**2 / np.maximum(own.reshape(len(curve), -1).sum(axis=1), 1))
            for curve, own in zip(curves, counts, strict=True)
        ]
        merit = special.xlogy(counts, rate + 1e-300).sum() + sum(x.log_likelihood for x in found)
        return merit, Unconstrained(
            demand=demand,
            curves=[curve / curve.sum() for curve in curves],
            common_variance=float(variance[0]) * shared,
            own_variance=np.zeros(classes) if shared else variance,
            stderr=np.sqrt(noise + variance * demand**2 / flights),
            open_share=exposure.mean(axis=1),
            rates=rate,
            levels=level,
            converged=converged,
        )

    return max(map(fit, (True, False)[: min(classes, 2)]), key=lambda found: found[0])[1]


def open_days(spells: Spells, edges: np.ndarray, flights: int) -> np.ndarray:
    """[K, F, P] the days that each class was open between falling `edges`."""
    days = spells.overlaps(edges).tocoo()
    cell, shape = spells.flight[days.row] * days.shape[1] + days.col, (flights, days.shape[1])
    columns = (days.data * is_open[spells.offer[days.row]] for is_open in spells.sets.T)
    return np.array([np.bincount(cell, x, flights * shape[1]).reshape(shape) for x in columns])
