"""Upper bounds on what any policy can expect to earn on one flight.

Upper bounds on a network's revenue from the linear program. They hold for any demand.
"""

from typing import NamedTuple

import jax
import numpy as np
from scipy import special

from smdp_jax.revenue.policies.dlp import linear_program
from smdp_jax.revenue.policies.dynamic_program import solve_program, time_grid
from smdp_jax.revenue.scenario.scenario import Scenario
from smdp_jax.revenue.scenario.structure import class_factor_variance, demand_levels

_LEVELS = 48
_MOST_PROGRAM_WORK = 2e9  # steps × seats × classes × levels
_DRAWS = 200_000


class UpperBound(NamedTuple):
    value: float  # per flight
    kind: str  # what the airline is supposed to know, or how the problem is relaxed


def flight_bound(scenario: Scenario) -> UpperBound:
    """The tightest bound that holds for this kind of demand."""
    if not scenario.structure.uncertain:
        _, requests, substeps = time_grid(scenario)
        value, _ = solve_program(scenario, requests, substeps)
        return UpperBound(float(value), "each sale reveals whether its passenger will fly")
    bounds = [_known_counts(scenario)]
    if not class_factor_variance(scenario.demand, scenario.demand_sd).any():
        bounds += _known_level(scenario)
    return min(bounds)


def _known_level(scenario: Scenario) -> list[UpperBound]:
    """The program at the mean level of each slice of the gamma factor, unless that is slow."""
    shape = 1 / scenario.demand_cv**2
    edges = special.gammaincinv(shape, np.linspace(0, 1, _LEVELS + 1))
    levels = np.diff(special.gammainc(shape + 1, edges)) * _LEVELS
    _, requests, substeps = time_grid(scenario, levels[-1])
    if requests.size * substeps * scenario.capacity[0] * _LEVELS > _MOST_PROGRAM_WORK:
        return []
    values = jax.jit(jax.vmap(lambda x: solve_program(scenario, x * requests, substeps)[0]))(levels)
    kind = "the level of demand is known, and each sale reveals whether its passenger will fly"
    return [UpperBound(float(np.mean(values)), kind)]


def _known_counts(scenario: Scenario) -> UpperBound:
    """Fill the seats best first from each class's requests, over many draws of their number."""
    random = np.random.default_rng(0)

    def factor(variance: float) -> np.ndarray:
        return random.gamma(1 / variance, variance, _DRAWS) if variance > 1e-12 else np.ones(_DRAWS)

    level, own = (
        factor(scenario.demand_cv**2),
        class_factor_variance(scenario.demand, scenario.demand_sd),
    )
    seats = np.maximum(scenario.seat_probability, 1e-12)
    values = scenario.net_fare / seats
    free, revenue = np.full(_DRAWS, scenario.capacity[0]), np.zeros(_DRAWS)
    for row in np.argsort(-values):
        wanted = seats[row] * random.poisson(scenario.demand[row] * level * factor(own[row]))
        seated = np.minimum(wanted, free)
        free -= seated
        oversold = max(values[row] - scenario.bump_cost[0], 0) if scenario.overbooking else 0
        revenue += values[row] * seated + oversold * (wanted - seated)
    # The margin keeps an unlucky sample from undercutting the true bound.
    value = revenue.mean() + 3 * revenue.std() / np.sqrt(_DRAWS)
    return UpperBound(float(value), "each class's number of requests is known in advance")


_NETWORK_LEVELS = 32
_DRAWN_COUNTS = 200_000  # products × draws
_MOST_DRAWS_A_LEVEL = 128


def dlp_bound(scenario: Scenario) -> float:
    """The program's value at mean demand."""
    program, seats, demand = linear_program(scenario), scenario.capacity, scenario.demand
    return float(program.value(program.bid_prices(seats[None], demand[None]), seats, demand)[0])


def known_counts_bound(scenario: Scenario) -> UpperBound:
    """The program's mean value over draws of each product's number of requests.

    The common level of demand is cut into equally likely slices. The bids for a slice's mean
    demand overvalue every draw from it, and their mean value is known exactly. So only the
    excess is sampled, which varies far less than revenue does.
    """
    program, random = linear_program(scenario), np.random.default_rng(0)
    products, variance = len(scenario.demand), max(scenario.demand_cv**2, 1e-8)
    draws = np.clip(_DRAWN_COUNTS // (products * _NETWORK_LEVELS), 2, _MOST_DRAWS_A_LEVEL)

    def solve(demand: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        bids = program.bid_prices(np.tile(scenario.capacity, (len(demand), 1)), demand)
        return bids, program.value(bids, scenario.capacity, demand)

    bids, values = solve(
        demand_levels(scenario.demand_cv, _NETWORK_LEVELS)[:, None] * scenario.demand
    )

    slices = np.repeat(np.arange(_NETWORK_LEVELS), draws)
    quantiles = (slices + random.random(len(slices))) / _NETWORK_LEVELS
    levels = variance * special.gammaincinv(1 / variance, quantiles)
    own = np.maximum(class_factor_variance(scenario.demand, scenario.demand_sd), 1e-12)
    factors = levels[:, None] * random.gamma(1 / own, own, (len(slices), products))
    counts = random.poisson(factors * scenario.demand).astype(float)
    excess = program.value(bids[slices], scenario.capacity, counts) - solve(counts)[1]
    # The margin keeps an unlucky sample from undercutting the true bound.
    stderr = np.sqrt(
        excess.reshape(_NETWORK_LEVELS, draws).var(axis=1, ddof=1).mean() / len(excess)
    )
    value = values.mean() - max(excess.mean() - 3 * stderr, 0)
    return UpperBound(float(value), "each product's number of requests is known in advance")
