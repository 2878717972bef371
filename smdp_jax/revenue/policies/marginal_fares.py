"""Marginal fares: what the extra seats that a wider offer sells really bring, net of buy-down.

Opening a lower class wins new customers, but also lets some who would have paid more pay less. If
offers 1, 2, ... sell Q_1 < Q_2 < ... seats for revenues R_1, R_2, ..., then offer j has

    marginal demand  Q_j − Q_{j−1}   and   marginal fare  (R_j − R_{j−1}) / (Q_j − Q_{j−1}).

With those, customers who choose can be planned for as if they did not (Fiig, Isler, Hopperstad and
Belobaba, 2010). This module does not load JAX.
"""

from typing import NamedTuple

import numpy as np

from smdp_jax.base.host_types import FloatArray, IntArray

_UNLIMITED_DEMAND = 1e8  # stands in for infinity, so that differences stay finite
_TIE = 1e-12  # of the highest revenue: a smaller gain is rounding


class MarginalClasses(NamedTuple):
    """Independent classes that stand in for customers who choose."""

    fares: FloatArray  # [classes] money
    demand: FloatArray  # [classes] seats
    deviations: FloatArray | None = None  # [classes] of the demand, if they are known


def efficient_frontier(seats: FloatArray, revenue: FloatArray) -> IntArray:
    """Find the offers that earn the most at some cost of a seat: the rising upper convex hull.

    Args:
        seats: [offers] that each sells.
        revenue: [offers] that each brings.

    Returns:
        The indices of the efficient offers, fewest seats first.
    """
    hull: list[int] = []
    tie = _TIE * np.abs(revenue).max()
    for offer in np.lexsort((-revenue, seats)):
        if hull and revenue[offer] <= revenue[hull[-1]] + tie:
            continue
        while len(hull) > 1:
            first, middle = hull[-2:]
            share = (seats[middle] - seats[first]) / (seats[offer] - seats[first])
            on_chord = revenue[first] + share * (revenue[offer] - revenue[first])
            if revenue[middle] > on_chord + tie:
                break
            hull.pop()
        hull.append(offer)
    return np.array(hull)


def nested_marginals(seats: FloatArray, revenue: FloatArray) -> MarginalClasses:
    """The marginal fares and demands of ever wider offers, which sell `seats` for `revenue`.

    An offer that is not efficient opens with the next one that is, and has no demand of its own. If
    there is no such offer, it never opens, and its fare is 0.
    """
    seats, revenue = np.append(0, seats), np.append(0, revenue)  # the empty offer comes first
    efficient = efficient_frontier(seats, revenue)
    added_seats = np.diff(seats[efficient])
    demand = np.zeros(len(seats))
    demand[efficient[1:]] = added_seats
    fares = np.append(np.diff(revenue[efficient]) / added_seats, 0)
    next_efficient = np.searchsorted(efficient[1:], np.arange(1, len(seats)))
    return MarginalClasses(fares[next_efficient], demand[1:])


def apply_buy_down(
    fares: FloatArray, demand: FloatArray, deviations: FloatArray | None
) -> MarginalClasses:
    """The marginal classes of a flight on which everyone buys the lowest open fare.

    Args:
        fares: [classes], highest first.
        demand: [classes] the customers who will pay a class's fare but no more. The last may be
            infinite, and is then returned as 0, since no protection level depends on it.
        deviations: [classes] of that demand, or None if it is Poisson.
    """
    seats = np.cumsum(np.minimum(demand, _UNLIMITED_DEMAND))
    marginal = nested_marginals(seats, fares * seats)
    if deviations is not None:
        efficient = marginal.demand > 0
        variances = np.diff(np.cumsum(deviations**2)[efficient], prepend=0)
        deviations = np.zeros(len(fares))
        deviations[efficient] = np.sqrt(variances)
    finite_demand = np.where(np.isinf(demand), 0, marginal.demand)
    return MarginalClasses(marginal.fares, finite_demand, deviations)


def marginal_values(
    values: FloatArray, show_probability: FloatArray, weights: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """Marginal fares under multinomial logit choice, when classes open in order of their value.

    The arguments broadcast.

    Args:
        values: [..., classes] a sale's revenue for each show.
        show_probability: [..., classes] of a sale.
        weights: [..., classes] the choice weights, beside a weight of 1 for buying nothing.

    Returns:
        [..., classes] what opening each class brings for each show that it adds, and
        [..., classes] those added shows, for each sale that is made when all classes are open.
    """
    values, show_probability, weights = np.broadcast_arrays(
        np.nan_to_num(values), show_probability, weights
    )
    order = np.argsort(np.where(weights > 0, -values, np.inf), axis=-1, kind="stable")
    values = np.take_along_axis(values, order, -1)
    show_probability = np.take_along_axis(show_probability, order, -1)
    weights = np.take_along_axis(weights, order, -1)
    total_weight = 1 + np.cumsum(weights, axis=-1)

    def added_by_opening(weighted: FloatArray) -> FloatArray:
        return np.diff(np.cumsum(weighted, axis=-1) / total_weight, axis=-1, prepend=0)

    shows = added_by_opening(weights * show_probability)
    revenue = added_by_opening(weights * show_probability * values)
    marginal = np.where(shows > 1e-9, revenue / np.maximum(shows, 1e-9), -1)
    marginal = np.minimum.accumulate(np.minimum(marginal, values), axis=-1)
    all_open = total_weight[..., -1:]
    shows_per_sale = np.maximum(shows, 0) * all_open / np.maximum(all_open - 1, 1e-30)
    unsort = np.argsort(order, axis=-1)
    return np.take_along_axis(marginal, unsort, -1), np.take_along_axis(shows_per_sale, unsort, -1)
