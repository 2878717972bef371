"""Upper bounds on a network's revenue from the linear program. They hold for any demand."""

import numpy as np
from scipy import special

from smdp_jax.airline.controls.bounds import Bound
from smdp_jax.airline.controls.linear_program import linear_program
from smdp_jax.airline.model.scenario import Scenario
from smdp_jax.airline.model.structure import demand_levels, own_variance

_LEVELS = 32
_DRAWN_COUNTS = 200_000  # products × draws
_MOST_DRAWS_A_LEVEL = 128


def dlp_bound(scenario: Scenario) -> float:
    """The program's value at mean demand."""
    program, seats, demand = linear_program(scenario), scenario.capacity, scenario.demand
    return float(program.value(program.bid_prices(seats[None], demand[None]), seats, demand)[0])


def known_counts_bound(scenario: Scenario) -> Bound:
    """The program's mean value over draws of each product's number of requests.

    The common level of demand is cut into equally likely slices. The bids for a slice's mean
    demand overvalue every draw from it, and their mean value is known exactly. So only the
    excess is sampled, which varies far less than revenue does.
    """
    program, random = linear_program(scenario), np.random.default_rng(0)
    products, variance = len(scenario.demand), max(scenario.demand_cv**2, 1e-8)
    draws = np.clip(_DRAWN_COUNTS // (products * _LEVELS), 2, _MOST_DRAWS_A_LEVEL)

    def solve(demand: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        bids = program.bid_prices(np.tile(scenario.capacity, (len(demand), 1)), demand)
        return bids, program.value(bids, scenario.capacity, demand)

    bids, values = solve(demand_levels(scenario.demand_cv, _LEVELS)[:, None] * scenario.demand)

    slices = np.repeat(np.arange(_LEVELS), draws)
    quantiles = (slices + random.random(len(slices))) / _LEVELS
    levels = variance * special.gammaincinv(1 / variance, quantiles)
    own = np.maximum(own_variance(scenario.demand, scenario.demand_sd), 1e-12)
    factors = levels[:, None] * random.gamma(1 / own, own, (len(slices), products))
    counts = random.poisson(factors * scenario.demand).astype(float)
    excess = program.value(bids[slices], scenario.capacity, counts) - solve(counts)[1]
    # The margin keeps an unlucky sample from undercutting the true bound.
    stderr = np.sqrt(excess.reshape(_LEVELS, draws).var(axis=1, ddof=1).mean() / len(excess))
    value = values.mean() - max(excess.mean() - 3 * stderr, 0)
    return Bound(float(value), "each product's number of requests is known in advance")
