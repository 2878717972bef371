"""Marginal fares: what the further seats that a wider offer sells really bring, net of buy-down.

After Fiig et al. (2010). Under them, customers who choose can be planned for as if they did not.
"""

import numpy as np

_UNLIMITED = 1e8


def efficient_rows(seats: np.ndarray, revenue: np.ndarray) -> np.ndarray:
    """Of [M] offers, those that earn the most at some cost of a seat, fewest seats first."""
    rows: list[int] = []
    tie = 1e-12 * np.abs(revenue).max()
    for row in np.lexsort((-revenue, seats)):
        if rows and revenue[row] <= revenue[rows[-1]] + tie:
            continue
        while len(rows) > 1:
            first, middle = rows[-2:]
            share = (seats[middle] - seats[first]) / (seats[row] - seats[first])
            if revenue[middle] > revenue[first] + share * (revenue[row] - revenue[first]) + tie:
                break
            rows.pop()
        rows.append(row)
    return np.array(rows)


def nested_marginals(seats: np.ndarray, revenue: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """[M] marginal fares and demands of ever wider offers that sell [M] seats for [M] revenue.

    An offer that is not efficient opens with the next one that is, and has no demand of its own. If
    there is none, it never opens, and its fare is 0.
    """
    seats, revenue = np.append(0, seats), np.append(0, revenue)
    rows = efficient_rows(seats, revenue)
    steps = np.diff(seats[rows])
    demand = np.zeros(len(seats))
    demand[rows[1:]] = steps
    fares = np.append(np.diff(revenue[rows]) / steps, 0)
    return fares[np.searchsorted(rows[1:], np.arange(1, len(seats)))], demand[1:]


def apply_buy_down(
    fares: np.ndarray, demand: np.ndarray, deviations: np.ndarray | None
) -> tuple[np.ndarray, np.ndarray, np.ndarray | None]:
    """[K] marginal fares, demands and deviations, if everyone buys the cheapest open class.

    Classes come dearest first, and `demand` counts those who will pay a class's fare but no more.
    The last may be infinite, and is then returned as 0, since no protection depends on it.
    """
    seats = np.cumsum(np.minimum(demand, _UNLIMITED))
    marginal, added = nested_marginals(seats, fares * seats)
    if deviations is not None:
        variances = np.diff(np.cumsum(deviations**2)[added > 0], prepend=0)
        deviations = np.zeros(len(fares))
        deviations[added > 0] = np.sqrt(variances)
    return marginal, np.where(np.isinf(demand), 0, added), deviations


def marginal_values(
    values: np.ndarray, flies: np.ndarray, weights: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """[..., K] what each class's opening brings for each flyer that it adds, and those flyers.

    Customers choose by `weights`, beside 1 for buying nothing, and classes open in the order of
    their `values` for each flyer. The flyers are for each sale that is made if all are open.
    """
    values, flies, weights = np.broadcast_arrays(np.nan_to_num(values), flies, weights)
    order = np.argsort(np.where(weights > 0, -values, np.inf), axis=-1, kind="stable")
    values, flies, weights = (np.take_along_axis(x, order, -1) for x in (values, flies, weights))
    total = 1 + np.cumsum(weights, axis=-1)
    expected_shows, revenue = (
        np.diff(np.cumsum(weights * flies * each, axis=-1) / total, axis=-1, prepend=0)
        for each in (1, values)
    )
    marginal = np.where(expected_shows > 1e-9, revenue / np.maximum(expected_shows, 1e-9), -1)
    marginal = np.minimum.accumulate(np.minimum(marginal, values), axis=-1)
    expected_shows = (
        np.maximum(expected_shows, 0) * total[..., -1:] / np.maximum(total[..., -1:] - 1, 1e-30)
    )
    back = np.argsort(order, axis=-1)
    return np.take_along_axis(marginal, back, -1), np.take_along_axis(expected_shows, back, -1)
