"""The split of each fare among its legs that makes the legs' programs add up to the least."""

import functools
import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from smdp_jax.airline.controls.leg_programs import Legs
from smdp_jax.airline.controls.linear_program import linear_program
from smdp_jax.airline.model.curves import demand_to_come, period_edges
from smdp_jax.airline.model.scenario import Scenario

_MOST_ROWS = 200
_REQUESTS_PER_STEP = 0.5  # on the busiest leg, where they are Poisson
_WORK = 5e9  # iterations × steps × slots × seats
_ITERATIONS = 20, 100  # the least and the most
_STEP_SIZE = 0.1
_FLOOR = 0.1  # of the mean fare, which is added to each leg's bid for the first split


class FareSplit(NamedTuple):
    edges: Any  # [R + 1] shares of the horizon
    logits: Any  # [R, B, W] between the edges, by slot


def leg_fares(legs: Legs, fares: jax.Array, logits: jax.Array) -> jax.Array:
    """[B, W] parts of [K] fares. Whatever the logits, a product's parts add up to its fare."""
    weights = jnp.exp(logits)
    totals = jnp.zeros(len(fares) + 1).at[legs.product].add(weights)
    return legs.in_slots(fares) * weights / totals[legs.product]


def optimise_split(scenario: Scenario, legs: Legs) -> FareSplit:
    """Start from the linear program's bids, and descend the gradient through the programs."""
    edges, substeps = _grid(scenario)
    requests = -np.diff(demand_to_come(scenario, edges), axis=0)
    money = np.average(scenario.net_fare, weights=scenario.demand + 1e-9) or 1.0
    bids = linear_program(scenario).bid_prices(scenario.capacity[None], scenario.demand[None])[0]
    first = np.log(bids / money + _FLOOR)[legs.leg, None]
    logits = np.broadcast_to(first, (len(requests), *legs.product.shape))
    work = logits.size * substeps * legs.full.shape[1]
    iterations = int(np.clip(_WORK / work, *_ITERATIONS))
    in_units = legs._replace(bump_cost=legs.bump_cost / money)
    logits = _descend(logits, in_units, scenario.net_fare / money, requests, iterations, substeps)
    return FareSplit(edges, np.asarray(logits))


def _grid(scenario: Scenario) -> tuple[np.ndarray, int]:
    """Edges of rows that are equally busy, and the steps that a row needs."""
    edges = period_edges(scenario)
    if scenario.periods:
        substeps = math.ceil(scenario.periods / _MOST_ROWS)
        return np.append(edges[:-1:substeps], 1), substeps
    busiest = np.max(-np.diff(demand_to_come(scenario, edges), axis=0) @ scenario.uses, axis=1)
    clock = np.append(0, np.cumsum(busiest + 1e-9))
    steps = max(clock[-1] / _REQUESTS_PER_STEP, _MOST_ROWS)
    substeps = math.ceil(steps / _MOST_ROWS)
    ticks = np.linspace(0, clock[-1], math.ceil(steps / substeps) + 1)
    return np.interp(ticks, clock, edges), substeps


@functools.partial(jax.jit, static_argnums=5)
def _descend(
    logits: jax.Array, legs: Legs, fares: Any, requests: Any, iterations: Any, substeps: int
) -> jax.Array:
    import optax  # slow to import

    chances = legs.in_slots(requests) / substeps
    adam = optax.scale_by_adam(b1=0.8, b2=0.95, eps=1e-8)

    def total_value(logits: jax.Array) -> jax.Array:
        def earlier(costs: jax.Array, row: Any) -> tuple[jax.Array, jax.Array]:
            # Recomputing a step is cheaper than keeping its gain for each product and seat.
            step = jax.checkpoint(lambda costs, _: legs.step_back(costs, *row), prevent_cse=False)
            return jax.lax.scan(step, costs, length=substeps)

        parts = jax.vmap(leg_fares, (None, None, 0))(legs, fares, logits)
        return jax.lax.scan(earlier, legs.departure_costs(), (parts, chances), reverse=True)[
            1
        ].sum()

    def improve(iteration: jax.Array, loop: Any) -> Any:
        logits, moments = loop
        direction, moments = adam.update(jax.grad(total_value)(logits), moments)
        return logits - _STEP_SIZE * (1 - iteration / iterations) * direction, moments

    return jax.lax.fori_loop(0, iterations, improve, (logits, adam.init(logits)))[0]
