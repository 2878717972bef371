"""One segment that chooses by weights, from the sales made under each offer.

Sales tell the ratios of the weights. They hardly tell a customer who left from one who never came,
so the sum of the weights is set by a market share (Vulcano, van Ryzin and Ratliff, 2012).
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from smdp_jax.revenue.bookings.bookings import Bookings
from smdp_jax.revenue.estimation.closures import Spells, distinct_rows, offered_at_sales
from smdp_jax.revenue.estimation.exposure import HorizonGrid, levels, rates

_MOST_ROUNDS = 60
_SETTLED = 1e-5
_RIDGE = 1e-6  # keeps a weight finite where the sales put no limit on it
CLEAR_GAIN = 8.0  # in log-likelihood from one more number: four standard errors

# From [K] weights, a log-likelihood and its slopes in their logarithms.
Likelihood = Callable[[np.ndarray], tuple[float, np.ndarray]]


class Purchases(NamedTuple):
    """How often each of K classes was bought, and how often under each of U offers."""

    sold: np.ndarray  # [K]
    sets: np.ndarray  # [U, K] bool
    buyers: np.ndarray  # [U]

    def log_likelihood(self, weights: np.ndarray, no_purchase: float = 0.0) -> tuple[float, Any]:
        """Of the classes bought. With no `no_purchase`, it is given that each customer bought."""
        totals = no_purchase + self.sets @ weights
        value = special.xlogy(self.sold, weights).sum() - self.buyers @ np.log(totals)
        return float(value), self.sold - weights * (self.buyers / totals @ self.sets)


def count_purchases(offered: np.ndarray, bought: np.ndarray) -> Purchases:
    """From [N, K] offers, and [N] the class that each led to."""
    sets, which = distinct_rows(offered)
    return Purchases(np.bincount(bought, minlength=offered.shape[1]), sets, np.bincount(which))


class ChoiceModel(NamedTuple):
    weights: np.ndarray  # [K], beside a no-purchase weight of 1
    demand: float  # customers of the mean departure, whether they buy or not
    curve: np.ndarray  # their shares of equal periods
    variance: float  # of a departure's level of demand
    levels: np.ndarray  # [F] the mean of each one's, given its sales
    offered: np.ndarray  # [N, K] to each customer who bought
    bought: np.ndarray  # [N]
    open_share: np.ndarray  # [cells] of the departures that had anything on offer
    better_share: float | None  # a market share that the data clearly prefer
    converged: bool


def best_weights(
    likelihood: Likelihood, start: np.ndarray, total: float | None
) -> tuple[np.ndarray, bool]:
    """[K] weights of the greatest likelihood, which add up to any `total`, and whether found."""
    from scipy import optimize

    def weights_of(logs: np.ndarray) -> np.ndarray:
        return np.exp(logs) if total is None else total * special.softmax(logs)

    def loss(logs: np.ndarray) -> tuple[float, np.ndarray]:
        value, slopes = likelihood(weights_of(logs))
        if total is not None:
            slopes = slopes - slopes.sum() * special.softmax(logs)
        return _RIDGE * logs @ logs - value, 2 * _RIDGE * logs - slopes

    first = np.log(np.maximum(start, 1e-6))
    limits, options = [(-20, 20)] * len(start), {"ftol": 1e-14, "gtol": 1e-7}
    result = optimize.minimize(loss, first, jac=True, bounds=limits, options=options)
    # At the top, rounding may stop a line search, which the optimiser counts as a failure.
    level = result.status == 2 and np.abs(result.jac).max() < 1e-4 * (1 + abs(result.fun))
    return weights_of(result.x), bool(result.success or level)


def fit_choice_to_closures(
    history: Bookings, spells: Spells, grid: HorizonGrid, share: float
) -> ChoiceModel:
    """By maximum likelihood, in which how much sold under each offer counts as well as what."""
    from scipy import sparse

    offered, odds = offered_at_sales(history, spells), share / (1 - share)
    bought, sold = count_purchases(offered, history.product), history.sum_by_resource()
    counts = np.bincount(grid.cell_of(history.booked_days), minlength=grid.cells)
    overlaps = spells.overlaps(grid.edges) * (grid.cells / grid.horizon_days)
    every = np.arange(len(spells.flight))

    def selling(weights: np.ndarray) -> np.ndarray:
        """[U] the chance that a customer buys."""
        return 1 - 1 / (1 + spells.sets @ weights)

    def likelihood(weights: np.ndarray) -> tuple[float, np.ndarray]:
        chances = selling(weights)
        value, slopes = bought.log_likelihood(weights, no_purchase=1)
        seen, had = (x.reshape(periods, -1).sum(axis=1) for x in (counts, chances @ exposure))
        rate = seen / (had + 1e-9)
        customers = exposure @ np.repeat(rate, grid.cells // periods)
        slopes -= weights * (customers * (1 - chances) ** 2 @ spells.sets)
        return value + special.xlogy(seen, rate).sum(), slopes

    weights, level, demand = odds * bought.sold / len(offered), np.ones(history.flights), 0.0
    for round_ in range(_MOST_ROUNDS):
        by_set = sparse.csr_array((level[spells.flight], (spells.offer, every)))
        exposure = by_set @ overlaps  # [U, cells]
        if round_ < 10:  # and then stay, so that the rounds must settle
            periods = grid.best_periods(counts, selling(weights) @ exposure)
        weights, found = best_weights(likelihood, weights, odds)
        rate = rates(counts, selling(weights) @ exposure, periods)
        expected = np.bincount(spells.flight, overlaps @ rate * selling(weights)[spells.offer])
        variance, level, _ = levels(sold, expected)
        before, demand = demand, rate.sum()
        if settled := abs(demand - before) < _SETTLED * demand:
            break
    free = best_weights(likelihood, weights, None)[0]
    clear = likelihood(free)[0] - likelihood(weights)[0] > CLEAR_GAIN
    return ChoiceModel(
        weights=weights,
        demand=float(demand),
        curve=rate.reshape(periods, -1).sum(axis=1) / demand,
        variance=variance,
        levels=level,
        offered=offered,
        bought=history.product,
        open_share=(selling(weights) > 0)[spells.offer] @ overlaps / history.flights,
        better_share=free.sum() / (1 + free.sum()) if clear else None,
        converged=found and settled,
    )


def fit_choice_to_offers(
    history: Bookings, offered: np.ndarray, refused: np.ndarray, grid: HorizonGrid, share: float
) -> ChoiceModel:
    """From [N, K] what was offered for each sale, and [M, K] to those who bought nothing.

    If one customer in three buys from an offer, each of its buyers stands for three.
    """
    odds, bought = share / (1 - share), count_purchases(offered, history.product)
    weights, found = best_weights(bought.log_likelihood, bought.sold / len(offered), odds)
    customers = 1 + 1 / (offered @ weights)
    counts = np.bincount(grid.cell_of(history.booked_days), customers, grid.cells)
    periods = grid.best_periods(counts / customers.mean(), np.ones(grid.cells))
    sold = history.sum_by_resource(customers) / customers.mean()
    variance, level, _ = levels(sold, np.full(len(sold), sold.mean()))
    return ChoiceModel(
        weights=weights,
        demand=float(customers.sum() / history.flights),
        curve=counts.reshape(periods, -1).sum(axis=1) / counts.sum(),
        variance=variance,
        levels=level,
        offered=offered,
        bought=history.product,
        open_share=np.ones(grid.cells),
        better_share=_observed_share(offered @ weights, refused @ weights, odds),
        converged=found,
    )


def _observed_share(buyers: np.ndarray, leavers: np.ndarray, odds: float) -> float | None:
    """From the weights on offer to those who bought and who did not, unless `odds` fit as well."""
    from scipy import optimize

    def loss(log_scale: float) -> float:
        everyone = np.concatenate([buyers, leavers]) * np.exp(log_scale)
        return np.log1p(everyone).sum() - len(buyers) * log_scale

    best = optimize.minimize_scalar(loss, bounds=(-12, 12))
    clear = len(leavers) and loss(0) - best.fun > CLEAR_GAIN
    return float(special.expit(np.log(odds) + best.x)) if clear else None
