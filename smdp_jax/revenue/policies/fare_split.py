"""A dynamic program for each leg, given its part of each fare. All legs step together.

As on a single flight, the state is the count of flyers, and the programs are solved for the cost of
one more. A step brings a leg at most one request. Where requests are Poisson, such a step can only
overstate the value, as it prices seats at its end, when they are cheapest.

The split of each fare among its legs that makes the legs' programs add up to the least.
"""

import functools
import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from smdp_jax.revenue.policies.bellman_step import step_back
from smdp_jax.revenue.policies.dlp import linear_program
from smdp_jax.revenue.scenario.demand_curves import demand_to_come, period_edges
from smdp_jax.revenue.scenario.scenario import Scenario

_BLOCK_OVERHEAD = 4  # the work of a block apart from its slots, in slots


class LegPrograms(NamedTuple):
    """Each leg's own products, in B blocks of W slots. A leg with many takes several blocks."""

    leg: Any  # [B]
    product: Any  # [B, W], or K in a slot that is spare
    seat_probability: Any  # [B, W]
    full: Any  # [L, seats + 1] bool, by the count of flyers
    closed: Any  # [L, seats + 2] bool: nothing more may be sold
    bump_cost: Any  # [L]

    def in_slots(self, by_product: Any) -> jax.Array:
        """[..., K] values as [..., B, W], with 0 in spare slots."""
        return jnp.take(by_product, self.product, axis=-1, mode="fill", fill_value=0)

    def departure_costs(self) -> jax.Array:
        return jnp.where(self.full, self.bump_cost[:, None], 0.0)

    def step_back(
        self, costs: jax.Array, fares: jax.Array, chances: jax.Array, leaving: Any = None
    ) -> tuple[jax.Array, jax.Array]:
        """The [L, seats + 1] costs one step earlier, and what the step adds to empty legs' value.

        `fares` and the `chances` of a request are by slot. `leaving` is [L], the chance that each
        booking cancels and frees its seat.
        """

        def selling(costs: jax.Array) -> jax.Array:
            gains = fares[..., None] - self.seat_probability[..., None] * costs[self.leg, None]
            by_block = jnp.sum(chances[..., None] * jax.nn.relu(gains), axis=1)
            rise = jax.ops.segment_sum(by_block, self.leg, len(costs), indices_are_sorted=True)
            return jnp.where(self.closed, 0, rise)

        leaving = None if leaving is None else leaving[:, None]
        values, change = step_back(costs, selling, leaving=leaving, fixed=self.full)
        return costs + change, values.sum()


def lay_out_legs(scenario: Scenario) -> LegPrograms:
    counts = scenario.uses.sum(axis=0).astype(int)
    width = min(
        range(1, counts.max() + 1),
        key=lambda width: np.ceil(counts / width).sum() * (width + _BLOCK_OVERHEAD),
    )
    spare = len(scenario.fare)
    blocks = [
        np.pad(np.flatnonzero(column), (0, -count % width), constant_values=spare)
        for column, count in zip(scenario.uses.T, counts, strict=True)
    ]
    product = np.concatenate(blocks).reshape(-1, width)
    full = np.arange(scenario.structure.typical_seats + 1) >= scenario.capacity[:, None]
    return LegPrograms(
        leg=np.repeat(np.arange(len(counts)), -(-counts // width)),
        product=product,
        seat_probability=np.append(scenario.seat_probability, 0)[product],
        full=full,
        closed=np.pad(full, ((0, 0), (0, 1)), "edge") & (not scenario.overbooking),
        bump_cost=scenario.bump_cost,
    )


_MOST_ROWS = 200
_REQUESTS_PER_STEP = 0.5  # on the busiest leg, where they are Poisson
_WORK = 5e9  # iterations × steps × slots × seats
_ITERATIONS = 20, 100  # the least and the most
_STEP_SIZE = 0.1
_FLOOR = 0.1  # of the mean fare, which is added to each leg's bid for the first split


class FareSplit(NamedTuple):
    edges: Any  # [R + 1] shares of the horizon
    logits: Any  # [R, B, W] between the edges, by slot


def leg_fares(legs: LegPrograms, fares: jax.Array, logits: jax.Array) -> jax.Array:
    """[B, W] parts of [K] fares. Whatever the logits, a product's parts add up to its fare."""
    weights = jnp.exp(logits)
    totals = jnp.zeros(len(fares) + 1).at[legs.product].add(weights)
    return legs.in_slots(fares) * weights / totals[legs.product]


def optimise_split(scenario: Scenario, legs: LegPrograms) -> FareSplit:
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
    logits: jax.Array, legs: LegPrograms, fares: Any, requests: Any, iterations: Any, substeps: int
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
