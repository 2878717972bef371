"""A multinomial logit model of one segment, fitted to the sales made under each offer.

Customers arrive as in `exposure.py`. Offered the set S, one buys class k with probability

    P(k | S) = w_k / (1 + Σ_{j in S} w_j).

Sales tell the ratios of the weights. They hardly tell a customer who left from one who never came,
so the sum of the weights is set by a market share s, the probability of a sale when all is open:
Σ w = s / (1 − s). This is the anchor of Vulcano, van Ryzin and Ratliff (2012).

With closures, the rate of arrivals in each period is profiled out of the likelihood, which leaves

    Σ_sales log P(k | S) + Σ_periods n log(n / Σ_S exposure_S P(buy | S)),

for a period's n sales. That is maximised in turn with the departures' levels of demand.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import sparse, special

from smdp_jax.base.host_types import BoolArray, FloatArray, IntArray
from smdp_jax.revenue.bookings.bookings import Bookings
from smdp_jax.revenue.bookings.grouping import sum_by_group
from smdp_jax.revenue.estimation.closures import Spells, distinct_rows, offered_at_sales
from smdp_jax.revenue.estimation.exposure import (
    ROUNDS_THAT_CHOOSE_PERIODS,
    TOLERANCE,
    HorizonGrid,
    fit_levels,
    fit_rates,
    sum_by_period,
)

_MAX_ROUNDS = 60
_RIDGE = 1e-6  # on log-weights. It keeps one finite where the sales put no limit on it.
_MIN_FIRST_WEIGHT = 1e-6  # so that the search can start from a logarithm
_LOG_WEIGHT_RANGE = (-20, 20)
_LOG_SCALE_RANGE = (-12, 12)
_LINE_SEARCH_STOPPED = 2  # the status that SciPy's L-BFGS-B then gives
_FLAT_GRADIENT = 1e-4  # relative to the loss
_CLEAR_GAIN = 4.0**2 / 2  # in log-likelihood from one more parameter: four standard errors


class LogLikelihood(NamedTuple):
    """At some weights."""

    value: float
    gradient: FloatArray  # [classes], with respect to the logarithms of the weights


class Purchases(NamedTuple):
    """All that the likelihood needs to know of the sales."""

    sold: IntArray  # [classes], how often each was bought
    sets: BoolArray  # [offers, classes], the distinct offers
    buyers: IntArray  # [offers], how often each led to a sale

    def log_likelihood(self, weights: FloatArray, no_purchase: float = 0.0) -> LogLikelihood:
        """Of the classes bought. With no `no_purchase` weight, it is given that each one bought."""
        totals = no_purchase + self.sets @ weights
        value = special.xlogy(self.sold, weights).sum() - self.buyers @ np.log(totals)
        return LogLikelihood(float(value), self.sold - weights * (self.buyers / totals @ self.sets))


def count_purchases(offered: BoolArray, bought: IntArray) -> Purchases:
    """From the [sales, classes] that were offered, and the [sales] class that was bought."""
    sets, which = distinct_rows(offered)
    return Purchases(np.bincount(bought, minlength=offered.shape[1]), sets, np.bincount(which))


class ChoiceModel(NamedTuple):
    """A fitted segment, and the data that it was fitted to."""

    weights: FloatArray  # [classes], beside a no-purchase weight of 1
    demand: float  # customers of the mean departure, whether they buy or not
    curve: FloatArray  # [periods], their shares
    variance: float  # of a departure's level of demand
    levels: FloatArray  # [departures], the mean of each one's level, given its sales
    offered: BoolArray  # [sales, classes]
    bought: IntArray  # [sales], the class
    open_share: FloatArray  # [cells], of the departures that had anything on offer
    better_share: float | None  # a market share that the data clearly prefer to the given one
    converged: bool


class WeightFit(NamedTuple):
    """The end of a search for weights."""

    weights: FloatArray  # [classes]
    converged: bool


def maximise_likelihood(
    log_likelihood: Callable[[FloatArray], LogLikelihood], start: FloatArray, total: float | None
) -> WeightFit:
    """Search for the best weights by L-BFGS-B, in their logarithms.

    Args:
        log_likelihood: A function of the [classes] weights.
        start: [classes], the weights to start from.
        total: What the weights must add up to, if anything.
    """
    from scipy import optimize

    def weights_of(logs: FloatArray) -> FloatArray:
        return np.exp(logs) if total is None else total * special.softmax(logs)

    def loss_and_gradient(logs: FloatArray) -> tuple[float, FloatArray]:
        value, gradient = log_likelihood(weights_of(logs))
        if total is not None:  # the chain rule, through the softmax
            gradient = gradient - gradient.sum() * special.softmax(logs)
        return float(_RIDGE * logs @ logs - value), 2 * _RIDGE * logs - gradient

    result = optimize.minimize(
        loss_and_gradient,
        np.log(np.maximum(start, _MIN_FIRST_WEIGHT)),
        jac=True,
        bounds=[_LOG_WEIGHT_RANGE] * len(start),
        options={"ftol": 1e-14, "gtol": 1e-7},
    )
    # At the top, rounding may stop a line search, which the optimiser counts as a failure.
    flat = np.abs(result.jac).max() < _FLAT_GRADIENT * (1 + abs(result.fun))
    converged = result.success or (result.status == _LINE_SEARCH_STOPPED and flat)
    return WeightFit(weights_of(result.x), bool(converged))


def fit_choice_to_closures(
    history: Bookings, spells: Spells, grid: HorizonGrid, share: float
) -> ChoiceModel:
    """Fit by maximum likelihood, in which how much sold under each offer counts as well as what.

    Args:
        history: The sales.
        spells: What was open when.
        grid: The cells of the horizon.
        share: The market share: the probability of a sale when every class is open.
    """
    offered, odds = offered_at_sales(history, spells), share / (1 - share)
    purchases, sold = count_purchases(offered, history.product), history.sum_by_resource()
    counts = np.bincount(grid.cell_of(history.booked_days), minlength=grid.cells)
    overlaps = spells.overlaps(grid.edges) * (grid.cells / grid.horizon_days)  # [spells, cells]
    each_spell = np.arange(len(spells.resource))

    weights = odds * purchases.sold / len(offered)
    level: FloatArray = np.ones(history.resources.count)
    demand = 0.0
    buying = _purchase_probability(spells.sets, weights)
    for round_index in range(_MAX_ROUNDS):
        by_offer = sparse.csr_array((level[spells.resource], (spells.offer, each_spell)))
        exposure = by_offer @ overlaps  # [offers, cells]
        if round_index < ROUNDS_THAT_CHOOSE_PERIODS:
            periods = grid.best_periods(counts, buying @ exposure)
        log_likelihood = functools.partial(
            _profile_likelihood, purchases, spells.sets, counts, exposure, periods
        )
        weights, weights_converged = maximise_likelihood(log_likelihood, weights, odds)
        buying = _purchase_probability(spells.sets, weights)
        rates = fit_rates(counts, buying @ exposure, periods)
        expected = sum_by_group(spells.resource, overlaps @ rates * buying[spells.offer], len(sold))
        variance, level, _ = fit_levels(sold, expected)
        previous, demand = demand, rates.sum()
        if demand_converged := abs(demand - previous) < TOLERANCE * demand:
            break

    # Without the anchor, do the sales clearly favour another market share?
    free = maximise_likelihood(log_likelihood, weights, None).weights
    clearly_better = log_likelihood(free).value - log_likelihood(weights).value > _CLEAR_GAIN
    return ChoiceModel(
        weights=weights,
        demand=float(demand),
        curve=sum_by_period(rates, periods) / demand,
        variance=variance,
        levels=level,
        offered=offered,
        bought=history.product,
        open_share=(buying > 0)[spells.offer] @ overlaps / history.resources.count,
        better_share=free.sum() / (1 + free.sum()) if clearly_better else None,
        converged=weights_converged and demand_converged,
    )


def fit_choice_to_offers(
    history: Bookings, offered: BoolArray, refused: BoolArray, grid: HorizonGrid, share: float
) -> ChoiceModel:
    """Fit to a record of what each customer was offered.

    The weights come from the buyers alone. The customers are then counted by inverse probability:
    if one in three buys from an offer, each of its buyers stands for three.

    Args:
        history: The sales.
        offered: [sales, classes], what was offered for each.
        refused: [customers, classes], what was offered to those who bought nothing. It serves
            only to check the market share.
        grid: The cells of the horizon.
        share: The market share: the probability of a sale when every class is open.
    """
    odds, purchases = share / (1 - share), count_purchases(offered, history.product)
    weights, converged = maximise_likelihood(
        purchases.log_likelihood, purchases.sold / len(offered), odds
    )
    customers = 1 + 1 / (offered @ weights)
    counts = np.bincount(grid.cell_of(history.booked_days), customers, grid.cells)
    # Scaled back to as many as there were sales, the counts have about Poisson's noise.
    periods = grid.best_periods(counts / customers.mean(), np.ones(grid.cells))
    sold = history.sum_by_resource(customers) / customers.mean()
    levels = fit_levels(sold, np.full(len(sold), sold.mean()))
    return ChoiceModel(
        weights=weights,
        demand=float(customers.sum() / history.resources.count),
        curve=sum_by_period(counts, periods) / counts.sum(),
        variance=levels.variance,
        levels=levels.means,
        offered=offered,
        bought=history.product,
        open_share=np.ones(grid.cells),
        better_share=_observed_share(offered @ weights, refused @ weights, odds),
        converged=converged,
    )


def _purchase_probability(sets: BoolArray, weights: FloatArray) -> FloatArray:
    """The [offers] probability that a customer buys anything from each."""
    return 1 - 1 / (1 + sets @ weights)


def _profile_likelihood(
    purchases: Purchases,
    sets: BoolArray,
    counts: IntArray,
    exposure: sparse.csr_array,
    periods: int,
    weights: FloatArray,
) -> LogLikelihood:
    """The log-likelihood of the `weights`, with each period's rate of arrivals at its best.

    Args:
        purchases: What was bought from what.
        sets: [offers, classes], every offer that was made, whether it sold or not.
        counts: [cells], sales.
        exposure: [offers, cells], the time for which each was made, by the departures' levels.
        periods: Within each of so many, customers arrive at one rate.
        weights: [classes].
    """
    buying = _purchase_probability(sets, weights)
    value, gradient = purchases.log_likelihood(weights, no_purchase=1)
    sales = sum_by_period(counts, periods)
    rates = sales / (sum_by_period(buying @ exposure, periods) + 1e-9)
    customers = exposure @ np.repeat(rates, len(counts) // periods)  # [offers]
    gradient -= weights * (customers * (1 - buying) ** 2 @ sets)
    return LogLikelihood(value + special.xlogy(sales, rates).sum(), gradient)


def _observed_share(buyers: FloatArray, leavers: FloatArray, odds: float) -> float | None:
    """The market share that best tells who bought, unless the given `odds` do about as well.

    Args:
        buyers: The total weight on offer to each customer who bought.
        leavers: The same for each who did not.
        odds: The sum of all weights.
    """
    from scipy import optimize

    def loss(log_scale: float) -> float:
        everyone = np.concatenate([buyers, leavers]) * np.exp(log_scale)
        return np.log1p(everyone).sum() - len(buyers) * log_scale

    best = optimize.minimize_scalar(loss, bounds=_LOG_SCALE_RANGE)
    clearly_better = len(leavers) and loss(0) - best.fun > _CLEAR_GAIN
    return float(special.expit(np.log(odds) + best.x)) if clearly_better else None
