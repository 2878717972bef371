"""A dynamic program for each leg of a network, and the split of the fares among them.

Leg l is given a part f_kl(t) of the fare of each product k that uses it, and then sells alone. With
n passengers who will show, one step back in time is

    V_l(n)  ←  V_l(n) + Σ_k p_k max(f_kl − s_k c_l(n), 0),     c_l(n) = V_l(n) − V_l(n + 1),

where p_k is the probability of a request in the step, and s_k the probability that it shows. If the
parts of each fare add up to it, Σ_l V_l(0) is an upper bound on the network's revenue (Topaloglu,
2009). `optimise_split` minimises that bound by gradient descent through the programs.

A step brings a leg at most one request. Where requests are Poisson, such a step can only overstate
the value, as it prices seats at its end, when they are cheapest. So the bound holds on any grid.
"""

import functools
import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from smdp_jax.base.host_types import FloatArray
from smdp_jax.base.types import Array, PyTree, SomeArray
from smdp_jax.revenue.policies.bellman_step import bellman_increment
from smdp_jax.revenue.policies.dlp import build_linear_program
from smdp_jax.revenue.scenario.demand_curves import demand_to_come, period_edges
from smdp_jax.revenue.scenario.scenario import Scenario

_BLOCK_OVERHEAD = 4  # the work of a block apart from its slots, counted in slots

# The search for the split. Any split gives a valid bound, so these only trade its tightness, and
# the policy's revenue, against the time to plan.
_MAX_SPLIT_ROWS = 200  # the times at which the split may change
_REQUESTS_PER_STEP = 0.5  # on the busiest leg, where they are Poisson
_DESCENT_WORK = 5e9  # iterations × steps × slots × seats
_MIN_ITERATIONS = 20
_MAX_ITERATIONS = 100
_STEP_SIZE = 0.1  # in logits, falling linearly to 0
_ADAM_DECAYS = 0.8, 0.95  # short memories, as there are few iterations
# Of the mean fare. It is added to each bid price, so that a leg with none starts with some part.
_BID_FLOOR = 0.1


class LegPrograms(NamedTuple):
    """The programs of all legs, laid out so that they step together.

    Each leg's products fill blocks of equally many slots. A hub's leg with many products takes
    several blocks, so that the other legs need not be padded to its size.
    """

    leg: SomeArray  # [blocks] the leg that each block belongs to, never falling
    product: SomeArray  # [blocks, slots]; a spare slot has the number of products
    seat_probability: SomeArray  # [blocks, slots]
    full: SomeArray  # [legs, seats + 1] bool, by the count of shows
    sold_out: SomeArray  # [legs, seats + 2] bool: nothing more may be sold
    bump_cost: SomeArray  # [legs] money

    def in_slots(self, by_product: SomeArray) -> Array:
        """Rearrange [..., products] values as [..., blocks, slots], with 0 in spare slots."""
        return jnp.take(by_product, self.product, axis=-1, mode="fill", fill_value=0)

    def split_fares(self, fares: SomeArray, logits: Array) -> Array:
        """[blocks, slots] parts of [products] fares, by a softmax over each product's legs."""
        weights = jnp.exp(logits)
        totals = jnp.zeros(len(fares) + 1).at[self.product].add(weights)
        return self.in_slots(fares) * weights / totals[self.product]

    def terminal_costs(self) -> Array:
        """[legs, seats + 1] the cost of one more show at departure."""
        return jnp.where(self.full, self.bump_cost[:, None], 0.0)

    def step_back(
        self,
        costs: Array,
        fares: Array,
        request_probability: Array,
        cancel_probability: Array | None = None,
    ) -> tuple[Array, Array]:
        """Take every leg's program one step back in time.

        Args:
            costs: [legs, seats + 1] at the end of the step.
            fares: [blocks, slots] each leg's part of each fare.
            request_probability: [blocks, slots] within the step.
            cancel_probability: [legs] that each booking frees its seat within the step, if any do.

        Returns:
            The costs at the start of the step, and what the step adds to Σ_l V_l(0).
        """

        def sales_gain(costs: Array) -> Array:
            gains = fares[..., None] - self.seat_probability[..., None] * costs[self.leg, None]
            by_block = jnp.sum(request_probability[..., None] * jax.nn.relu(gains), axis=1)
            by_leg = jax.ops.segment_sum(by_block, self.leg, len(costs), indices_are_sorted=True)
            return jnp.where(self.sold_out, 0, by_leg)

        change = bellman_increment(
            costs,
            sales_gain,
            cancel_probability=None if cancel_probability is None else cancel_probability[:, None],
            frozen=self.full,
        )
        return costs + change.costs, change.empty.sum()


def lay_out_legs(scenario: Scenario) -> LegPrograms:
    """Put each leg's products into blocks, of the width that leaves the least work."""
    products_on_leg = scenario.uses.sum(axis=0).astype(int)
    width = min(
        range(1, products_on_leg.max() + 1),
        key=lambda width: np.ceil(products_on_leg / width).sum() * (width + _BLOCK_OVERHEAD),
    )
    spare = len(scenario.fare)
    padded = [
        np.pad(np.flatnonzero(uses_leg), (0, -count % width), constant_values=spare)
        for uses_leg, count in zip(scenario.uses.T, products_on_leg, strict=True)
    ]
    product = np.concatenate(padded).reshape(-1, width)
    blocks_of_leg = [len(slots) // width for slots in padded]
    full = np.arange(scenario.structure.typical_seats + 1) >= scenario.capacity[:, None]
    return LegPrograms(
        leg=np.repeat(np.arange(len(padded)), blocks_of_leg),
        product=product,
        seat_probability=np.append(scenario.seat_probability, 0)[product],
        full=full,
        sold_out=np.pad(full, ((0, 0), (0, 1)), "edge") & (not scenario.overbooking),
        bump_cost=scenario.bump_cost,
    )


class FareSplit(NamedTuple):
    """How the fares are split among the legs, over time."""

    edges: FloatArray  # [rows + 1] shares of the horizon
    logits: FloatArray  # [rows, blocks, slots] for `LegPrograms.split_fares`, between the edges


def optimise_split(scenario: Scenario, legs: LegPrograms) -> FareSplit:
    """Find the split with the lowest bound, starting in proportion to the linear program's bids."""
    edges, substeps = _equally_busy_rows(scenario)
    requests = -np.diff(demand_to_come(scenario, edges), axis=0)
    mean_fare = np.average(scenario.net_fare, weights=scenario.demand + 1e-9) or 1.0
    program = build_linear_program(scenario)
    bids = program.bid_prices(scenario.capacity[None], scenario.demand[None])[0]
    initial = np.log(bids / mean_fare + _BID_FLOOR)[legs.leg, None]
    logits = np.broadcast_to(initial, (len(requests), *legs.product.shape))
    work_per_iteration = logits.size * substeps * legs.full.shape[1]
    iterations = int(np.clip(_DESCENT_WORK / work_per_iteration, _MIN_ITERATIONS, _MAX_ITERATIONS))
    # Money is counted in mean fares, so that the search does not depend on the currency.
    legs = legs._replace(bump_cost=legs.bump_cost / mean_fare)
    fares = scenario.net_fare / mean_fare
    best = _minimise_bound(logits, legs, fares, requests, iterations, substeps)
    return FareSplit(edges, np.asarray(best))


def _equally_busy_rows(scenario: Scenario) -> tuple[FloatArray, int]:
    """The [rows + 1] edges of rows that bring equally many requests, and the steps a row needs."""
    edges = period_edges(scenario)
    if scenario.periods:
        substeps = math.ceil(scenario.periods / _MAX_SPLIT_ROWS)
        return np.append(edges[:-1:substeps], 1), substeps
    requests = -np.diff(demand_to_come(scenario, edges), axis=0)
    on_busiest_leg = np.max(requests @ scenario.uses, axis=1)
    cumulative = np.append(0, np.cumsum(on_busiest_leg + 1e-9))
    steps = max(cumulative[-1] / _REQUESTS_PER_STEP, _MAX_SPLIT_ROWS)
    substeps = math.ceil(steps / _MAX_SPLIT_ROWS)
    evenly = np.linspace(0, cumulative[-1], math.ceil(steps / substeps) + 1)
    return np.interp(evenly, cumulative, edges), substeps


@functools.partial(jax.jit, static_argnames="substeps")
def _minimise_bound(
    logits: Array, legs: LegPrograms, fares: Array, requests: Array, iterations: int, substeps: int
) -> Array:
    """Run Adam on the [rows, blocks, slots] logits, given [rows, products] requests."""
    import optax  # slow to import

    request_probability = legs.in_slots(requests) / substeps
    adam = optax.scale_by_adam(*_ADAM_DECAYS, eps=1e-8)

    def solve_row(costs: Array, row: tuple[Array, Array]) -> tuple[Array, Array]:
        leg_fares, probability = row

        # Recomputing a step is cheaper than keeping its gain for each product and seat.
        @functools.partial(jax.checkpoint, prevent_cse=False)
        def step(costs: Array, _: None) -> tuple[Array, Array]:
            return legs.step_back(costs, leg_fares, probability)

        return jax.lax.scan(step, costs, length=substeps)

    def bound(logits: Array) -> Array:
        leg_fares = jax.vmap(legs.split_fares, in_axes=(None, 0))(fares, logits)
        rows = leg_fares, request_probability
        _, gains = jax.lax.scan(solve_row, legs.terminal_costs(), rows, reverse=True)
        return gains.sum()

    def descend(iteration: Array, carry: tuple[Array, PyTree]) -> tuple[Array, PyTree]:
        logits, adam_state = carry
        direction, adam_state = adam.update(jax.grad(bound)(logits), adam_state)
        return logits - _STEP_SIZE * (1 - iteration / iterations) * direction, adam_state

    logits, _ = jax.lax.fori_loop(0, iterations, descend, (logits, adam.init(logits)))
    return logits
