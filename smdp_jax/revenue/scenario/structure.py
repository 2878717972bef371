"""What the simulator is compiled for: above all, how many requests a departure must hold."""

from typing import Any, NamedTuple

import numpy as np
from scipy import special

OVERFLOW_CHANCE = 1e-11


class Structure(NamedTuple):
    """The part of a scenario that shapes compiled code. All of it follows from the numbers."""

    room: int  # the most requests that one departure can hold
    typical_requests: int
    typical_seats: int  # on the largest leg
    uncertain: bool  # demand is more spread than Poisson
    cancels: bool


def structure_of(numbers: dict[str, Any], periods: int | None) -> Structure:
    demand, common = numbers["demand"], float(numbers["demand_cv"]) ** 2
    own = class_factor_variance(demand, numbers["demand_sd"])
    if numbers.get("segments"):  # each customer takes a step, even one who would buy nothing
        demand = numbers["segments"].demand
        own = np.zeros_like(demand)
    return Structure(
        room=periods or request_room(demand, own, common),
        typical_requests=max(1, round(float(demand.sum()))),
        typical_seats=int(numbers["capacity"].max()),
        uncertain=bool(common > 0 or own.any()),
        cancels=bool(numbers["cancel_probability"].any()),
    )


def class_factor_variance(demand: Any, demand_sd: Any) -> Any:
    """[K] the variance of each class's own gamma factor: what its spread has above Poisson."""
    excess = demand_sd**2 - demand
    return excess * ((excess > 0) & (demand > 0)) / (demand**2 + (demand == 0))


def demand_levels(demand_cv: float, slices: int) -> np.ndarray:
    """The mean of the common gamma factor in each of so many equally likely slices."""
    shape = 1 / max(demand_cv**2, 1e-8)
    edges = special.gammaincinv(shape, np.linspace(0, 1, slices + 1))
    return np.diff(special.gammainc(shape + 1, edges)) * slices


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
