"""Unconstraining: the demand that closed classes turned away, if each customer wants one class.

The sales of class k on departure d in cell c of the horizon are

    n_kdc ~ Poisson(G_kd · rate_kc · open_kdc),

where open_kdc is the share of the cell in which the class was open, and G_kd is a gamma level of
mean 1. The class's demand is Σ_c rate_kc. The model is fitted by expectation–maximisation, with the
steps of `exposure.py`, in two forms: a departure's classes share one level, or each has its own.
The form with the higher penalised likelihood is kept.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from smdp_jax.base.host_types import FloatArray
from smdp_jax.revenue.bookings.bookings import Bookings
from smdp_jax.revenue.bookings.grouping import sum_by_group
from smdp_jax.revenue.estimation.closures import Spells
from smdp_jax.revenue.estimation.exposure import (
    ROUNDS_THAT_CHOOSE_PERIODS,
    TOLERANCE,
    HorizonGrid,
    fit_levels,
    fit_rates,
    sum_by_period,
)

_MAX_ROUNDS = 100
_MOMENT = 1e-3  # of a cell: how long a class that sold was open, if its closures leave it no time


class Unconstrained(NamedTuple):
    """The demand of each class, were it always open."""

    demand: FloatArray  # [classes], requests a departure
    curves: list[FloatArray]  # for each class, shares of equal periods
    common_variance: float  # of the level that a departure's classes share
    own_variance: FloatArray  # [classes], of the level that each has to itself
    stderr: FloatArray  # [classes], of the demand, in the periods where it is known at all
    open_share: FloatArray  # [classes, cells], of the departures
    converged: bool
    log_likelihood: float  # penalised, and up to a constant


def unconstrain(history: Bookings, spells: Spells, grid: HorizonGrid) -> Unconstrained:
    """Estimate demand by maximum likelihood, from the sales and from what was open when."""
    departures, classes = history.resources.count, len(history.class_names)
    exposure = _open_days(spells, grid.edges, departures) * grid.cells / grid.horizon_days
    counts, sold = np.zeros((classes, grid.cells)), np.zeros((classes, departures))
    np.add.at(counts, (history.product, grid.cell_of(history.booked_days)), 1)
    np.add.at(sold, (history.product, history.first_resource), 1)
    exposure[:, :, 0] += _MOMENT * (sold > 0) * (exposure.sum(axis=2) == 0)

    fits = [_fit(counts, sold, exposure, grid, shared_level=True)]
    if classes > 1:
        fits.append(_fit(counts, sold, exposure, grid, shared_level=False))
    return max(fits, key=lambda fit: fit.log_likelihood)


def _fit(
    counts: FloatArray,
    sold: FloatArray,
    exposure: FloatArray,
    grid: HorizonGrid,
    *,
    shared_level: bool,
) -> Unconstrained:
    """Fit one form of the model.

    Args:
        counts: [classes, cells], sales on all departures.
        sold: [classes, departures], sales in all cells.
        exposure: [classes, departures, cells], the share of each cell that was open.
        grid: The cells.
        shared_level: Whether a departure has one level for all of its classes.
    """
    classes, departures = sold.shape
    level, demand = np.ones((classes, departures)), np.zeros(classes)
    for round_index in range(_MAX_ROUNDS):
        weighted = np.einsum("kd,kdc->kc", level, exposure)
        if round_index < ROUNDS_THAT_CHOOSE_PERIODS:
            periods = list(map(grid.best_periods, counts, weighted))
        rates = np.array(list(map(fit_rates, counts, weighted, periods)))
        expected = np.einsum("kc,kdc->kd", rates, exposure)
        if shared_level:
            level_fits = [fit_levels(sold.sum(axis=0), expected.sum(axis=0))]
        else:
            level_fits = list(map(fit_levels, sold, expected))
        level[:] = [fit.means for fit in level_fits]
        previous, demand = demand, rates.sum(axis=1)
        if converged := np.allclose(demand, previous, rtol=TOLERANCE):
            break

    variance = np.array([fit.variance for fit in level_fits])
    curves = list(map(sum_by_period, rates, periods))
    # A period's demand that rests on n sales has a relative variance of 1 / n.
    poisson_variance = [
        np.sum(curve**2 / np.maximum(sum_by_period(own_counts, len(curve)), 1))
        for curve, own_counts in zip(curves, counts, strict=True)
    ]
    of_rates = special.xlogy(counts, rates + 1e-300).sum()
    return Unconstrained(
        demand=demand,
        curves=[curve / curve.sum() for curve in curves],
        common_variance=float(variance[0]) if shared_level else 0.0,
        own_variance=np.zeros(classes) if shared_level else variance,
        stderr=np.sqrt(poisson_variance + variance * demand**2 / departures),
        open_share=exposure.mean(axis=1),
        converged=converged,
        log_likelihood=of_rates + sum(fit.log_likelihood for fit in level_fits),
    )


def _open_days(spells: Spells, edges: FloatArray, departures: int) -> FloatArray:
    """The [classes, departures, cells] days that each class was open, between falling `edges`."""
    overlaps, cells = spells.overlaps(edges).tocoo(), len(edges) - 1
    index = spells.resource[overlaps.row] * cells + overlaps.col
    offer = spells.offer[overlaps.row]
    by_class = [
        sum_by_group(index, overlaps.data * is_open[offer], departures * cells)
        for is_open in spells.sets.T
    ]
    return np.array(by_class).reshape(-1, departures, cells)
