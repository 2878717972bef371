"""How many requests the arrays of one departure must hold."""

import numpy as np
from scipy import special

OVERFLOW_CHANCE = 1e-11


def request_room(demand: np.ndarray, own_variance: np.ndarray, common_variance: float) -> int:
    """A count of requests that a departure exceeds with a chance under `OVERFLOW_CHANCE`.

    Given the common factor, the count is a sum of Poisson and negative binomial terms, which has a
    Chernoff bound. The common factor's tail is cut into slices, each bounded at its upper end.
    """
    if common_variance > 1e-12:
        tails = np.geomspace(1, OVERFLOW_CHANCE / 2, 24)
        levels = special.gammainccinv(1 / common_variance, tails[1:]) * common_variance
        chances = np.minimum(OVERFLOW_CHANCE / 2 / len(levels) / tails[:-1], 1)
    else:
        levels, chances = np.ones(1), np.full(1, OVERFLOW_CHANCE)
    slopes = np.geomspace(1e-7, 5, 200)
    mixed = own_variance > 0
    counts = []
    for level, chance in zip(levels, chances, strict=True):
        growth = level * np.expm1(slopes)
        scaled = np.outer(growth, (demand * own_variance)[mixed])
        with np.errstate(divide="ignore"):
            mixed_terms = -np.log1p(-np.minimum(scaled, 1)) / own_variance[mixed]
        log_moment = growth * demand[~mixed].sum() + mixed_terms.sum(axis=1)
        counts.append(np.min((log_moment - np.log(chance)) / slopes))
    return int(np.ceil(min(max(counts), 1e12)))
