"""The distribution of a departure's demand, and the array sizes that follow from it.

The requests of class k are Poisson with mean G · G_k · demand_k. The factors are independent gamma
variables of mean 1. All classes share G, whose standard deviation is `demand_cv`, and G_k is the
class's own, which gives it the standard deviation `demand_sd`.

Compiled code has arrays of fixed size, so the simulator must know beforehand how many requests a
departure may bring. `Structure` holds that bound, and the other facts that shape compiled code.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from smdp_jax.base.host_types import FloatArray
from smdp_jax.base.types import SomeArray

# Of a departure with more requests than its arrays hold, which is an error when it happens.
OVERFLOW_PROBABILITY = 1e-11
# Stands in for a `demand_cv` of 0, at which the gamma distribution has no shape.
MIN_LEVEL_VARIANCE = 1e-8

# The grids of the bound. Any grid gives a valid bound, and a finer one only a tighter one.
_TAIL_EDGES = 24
_EXPONENTS = np.geomspace(1e-7, 5, 200)
_LARGEST_BOUND = 1e12  # stands for an infinite one, which validation then refuses


class Structure(NamedTuple):
    """The part of a scenario that shapes compiled code. All of it follows from the numbers."""

    max_requests: int  # the most that one departure can hold
    typical_requests: int  # their mean
    typical_seats: int  # on the largest leg
    uncertain: bool  # whether demand varies more than Poisson
    cancels: bool  # whether any class does


def make_structure(
    *,
    demand: SomeArray,
    demand_sd: SomeArray,
    demand_cv: float,
    capacity: SomeArray,
    cancel_probability: SomeArray,
    periods: int | None,
) -> Structure:
    """The structure for these concrete numbers of a scenario.

    Args:
        demand: [kinds], the expected arrivals of each class, or of each segment.
        demand_sd: [kinds], their standard deviation, or 0 where they are Poisson.
        demand_cv: The standard deviation of the common factor.
        capacity: [legs], seats.
        cancel_probability: [classes].
        periods: If given, each period brings at most one request.
    """
    common_variance = demand_cv**2
    class_variance = class_factor_variance(demand, demand_sd)
    return Structure(
        max_requests=periods or _bound_requests(demand, class_variance, common_variance),
        typical_requests=max(1, round(float(demand.sum()))),
        typical_seats=int(capacity.max()),
        uncertain=bool(common_variance > 0 or class_variance.any()),
        cancels=bool(cancel_probability.any()),
    )


def class_factor_variance(demand: SomeArray, demand_sd: SomeArray) -> SomeArray:
    """The [classes] variance of each G_k: (demand_sd² − demand) / demand², and never negative."""
    excess = demand_sd**2 - demand
    # Masks in place of `where` keep the result NumPy for NumPy and traced for tracers.
    return excess * ((excess > 0) & (demand > 0)) / (demand**2 + (demand == 0))


def demand_levels(
    demand_cv: float, slices: int, min_variance: float = MIN_LEVEL_VARIANCE
) -> FloatArray:
    """The mean of the common factor G within each of so many equally likely slices."""
    shape = 1 / max(demand_cv**2, min_variance)
    edges = special.gammaincinv(shape, np.linspace(0, 1, slices + 1))
    return np.diff(special.gammainc(shape + 1, edges)) * slices


def _bound_requests(demand: SomeArray, class_variance: SomeArray, common_variance: float) -> int:
    """A count of requests that a departure exceeds with less than `OVERFLOW_PROBABILITY`.

    Given G, the count N is a sum of Poisson and negative binomial terms, so Chernoff's bound
    applies: P(N ≥ n) ≤ p if n = (log E[exp(tN)] − log p) / t, for any t > 0. The range of G is cut
    into slices, each bounded at its upper end. Half of the probability is shared among them, and
    half is left for the tail beyond the last.
    """
    if common_variance > 1e-12:
        tails = np.geomspace(1, OVERFLOW_PROBABILITY / 2, _TAIL_EDGES)
        levels = special.gammainccinv(1 / common_variance, tails[1:]) * common_variance
        allowed = np.minimum(OVERFLOW_PROBABILITY / 2 / len(levels) / tails[:-1], 1)
    else:
        levels, allowed = np.ones(1), np.full(1, OVERFLOW_PROBABILITY)
    mixed = class_variance > 0  # the negative binomial classes
    counts = []
    for level, probability in zip(levels, allowed, strict=True):
        growth = level * np.expm1(_EXPONENTS)
        scaled = np.outer(growth, (demand * class_variance)[mixed])
        with np.errstate(divide="ignore"):  # The moment is infinite for large exponents.
            mixed_terms = -np.log1p(-np.minimum(scaled, 1)) / class_variance[mixed]
        log_moment = growth * demand[~mixed].sum() + mixed_terms.sum(axis=1)
        counts.append(np.min((log_moment - np.log(probability)) / _EXPONENTS))
    return int(np.ceil(min(max(counts), _LARGEST_BOUND)))
