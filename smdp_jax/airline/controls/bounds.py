"""Upper bounds on what any policy can expect to earn on one flight."""

from typing import NamedTuple

import jax
import numpy as np
from scipy import special

from smdp_jax.airline.controls.dynamic_program import solve_program, time_grid
from smdp_jax.airline.model.scenario import Scenario
from smdp_jax.airline.model.structure import own_variance

_LEVELS = 48
_MOST_PROGRAM_WORK = 2e9  # steps × seats × classes × levels
_DRAWS = 200_000


class Bound(NamedTuple):
    value: float  # per flight
    kind: str  # what the airline is supposed to know, or how the problem is relaxed


def flight_bound(scenario: Scenario) -> Bound:
    """The tightest bound that holds for this kind of demand."""
    if not scenario.structure.uncertain:
        _, requests, substeps = time_grid(scenario)
        value, _ = solve_program(scenario, requests, substeps)
        return Bound(float(value), "each sale reveals whether its passenger will fly")
    bounds = [_known_counts(scenario)]
    if not own_variance(scenario.demand, scenario.demand_sd).any():
        bounds += _known_level(scenario)
    return min(bounds)


def _known_level(scenario: Scenario) -> list[Bound]:
    """The program at the mean level of each slice of the gamma factor, unless that is slow."""
    shape = 1 / scenario.demand_cv**2
    edges = special.gammaincinv(shape, np.linspace(0, 1, _LEVELS + 1))
    levels = np.diff(special.gammainc(shape + 1, edges)) * _LEVELS
    _, requests, substeps = time_grid(scenario, levels[-1])
    if requests.size * substeps * scenario.capacity[0] * _LEVELS > _MOST_PROGRAM_WORK:
        return []
    values = jax.jit(jax.vmap(lambda x: solve_program(scenario, x * requests, substeps)[0]))(levels)
    kind = "the level of demand is known, and each sale reveals whether its passenger will fly"
    return [Bound(float(np.mean(values)), kind)]


def _known_counts(scenario: Scenario) -> Bound:
    """Fill the seats best first from each class's requests, over many draws of their number."""
    random = np.random.default_rng(0)

    def factor(variance: float) -> np.ndarray:
        return random.gamma(1 / variance, variance, _DRAWS) if variance > 1e-12 else np.ones(_DRAWS)

    level, own = factor(scenario.demand_cv**2), own_variance(scenario.demand, scenario.demand_sd)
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
    return Bound(float(value), "each class's number of requests is known in advance")
