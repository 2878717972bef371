"""The policy `lagrangian`: each leg has a dynamic program of its own, for its part of each fare.

A product needs a seat on all of its legs or on none. Letting the legs disagree on a sale relaxes
the network's dynamic program into one for each leg (Topaloglu, 2009):

    V(t, n_1, ..., n_L)  ≤  Σ_l V_l(t, n_l).

`fare_split` has the legs' Bellman equation, and finds the split of the fares that makes this bound
tightest. This module solves the programs for that split accurately. The bid price of leg l is then
V_l(t, n_l) − V_l(t, n_l + 1), and a request is accepted if its fare covers those of its legs.
"""

import dataclasses
import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from smdp_jax.base.host_callback import host_device
from smdp_jax.base.host_types import FloatArray
from smdp_jax.base.products import matmul
from smdp_jax.base.pytrees import pytree, static
from smdp_jax.base.schemas import stored
from smdp_jax.base.types import Array, SomeArray
from smdp_jax.core.records import Observation
from smdp_jax.revenue.interpolation import lerp, locate
from smdp_jax.revenue.policies.bellman_step import MAX_CANCEL_PROBABILITY
from smdp_jax.revenue.policies.control_forms import BidPricePolicy, sell_if
from smdp_jax.revenue.policies.dynamic_program import plan_dp
from smdp_jax.revenue.policies.fare_split import (
    FareSplit,
    LegPrograms,
    lay_out_legs,
    optimise_split,
)
from smdp_jax.revenue.policies.plan_cache import cache_per_scenario
from smdp_jax.revenue.policies.show_counts import show_count_distribution, show_count_window
from smdp_jax.revenue.scenario.demand_curves import demand_to_come, live_bookings, period_edges
from smdp_jax.revenue.scenario.scenario import Scenario, scenario_as_numpy
from smdp_jax.revenue.simulation.views import RequestContext, View

# The table of costs. More rows of time are more exact to interpolate in, and make a larger file.
_POISSON_ROWS = 400  # for a scenario without periods of its own
_MAX_TABLE_SIZE = 2_000_000  # rows × legs × seats, unless that leaves too few rows
_MIN_ROWS = 50
# Smaller steps give a tighter bound. They are as small as this much work allows, within limits.
_SOLVE_WORK = 4e9  # steps × slots × seats
_MIN_EVENTS_PER_STEP = 0.005  # on the busiest leg
_MAX_EVENTS_PER_STEP = 0.5


@stored("LagrangianPolicy", fields="view costs routes window", kind="lagrangian")
@pytree
class LagrangianPolicy(BidPricePolicy):
    """Reads each leg's bid price from a table of the time and of that leg's own bookings."""

    view: View
    costs: SomeArray  # [rows + 1, legs, seats + 1] money for one more show; row 0 opens sales
    routes: SomeArray  # [products, longest route] int32: each product's legs, padded with −1
    window: int = static()  # how many counts of shows a bid price is averaged over

    def bid_prices(self, situation: RequestContext) -> Array:
        return self._bid_prices_on(situation, jnp.arange(self.costs.shape[1]))

    def act(self, observation: Observation) -> Array:
        situation = observation.context
        route = jnp.asarray(self.routes)[situation.request.row]
        cost = jnp.sum(self._bid_prices_on(situation, route), where=route >= 0)
        # Without overbooking the costs are those of a live booking, which allow for cancelling.
        seats = situation.show_probability if self.view.scenario.overbooking else 1
        return sell_if(observation, situation.net_fare >= seats * cost)

    def _bid_prices_on(self, situation: RequestContext, legs: Array) -> Array:
        """The bid prices of only these legs, so that a decision need not read the whole network."""
        scenario, costs = self.view.scenario, jnp.asarray(self.costs)
        rows = len(costs) - 1
        # A period's one request comes at its middle, but what counts is the cost from its end.
        elapsed = 1 - situation.time_left + (0.5 / scenario.periods if scenario.periods else 0)
        row, fraction = locate(jnp.asarray(elapsed * rows), rows)

        def bid_price(leg: Array) -> Array:
            live = situation.live[leg]
            shows = situation.expected_shows[leg] if scenario.overbooking else live
            first, probabilities = show_count_distribution(scenario, live, shows, self.window)
            last = jnp.asarray(scenario.capacity, jnp.int32)[leg] - (not scenario.overbooking)
            counts = jnp.minimum(first + jnp.arange(self.window), last)
            cost = lerp(costs[row, leg, counts], costs[row + 1, leg, counts], fraction)
            return jnp.sum(probabilities * cost)

        return jax.vmap(bid_price)(legs)


def plan_lagrangian(scenario: Scenario) -> BidPricePolicy:
    """Plan the policy on mean demand. On one leg there is no fare to split, and it is `dp`."""
    return solve_relaxation(scenario).policy if len(scenario.leg_names) > 1 else plan_dp(scenario)


class Relaxation(NamedTuple):
    """The solution of a network's Lagrangian relaxation."""

    policy: LagrangianPolicy
    value: float  # money: the sum of the legs' values, which is a bound under Poisson demand


@cache_per_scenario
def solve_relaxation(scenario: Scenario) -> Relaxation:
    """Split the fares, and solve the legs' programs."""
    host = scenario_as_numpy(scenario)
    legs = lay_out_legs(host)
    split = optimise_split(host, legs)
    value, costs = _solve_legs(host, legs, split, count_live_bookings=False)
    if host.structure.cancels and not host.overbooking:
        # Live bookings are then what fills a leg, so the policy needs costs by their count.
        _, costs = _solve_legs(host, legs, split, count_live_bookings=True)
    return Relaxation(build_leg_price_policy(scenario, costs), value)


def build_leg_price_policy(scenario: Scenario, costs: FloatArray) -> LagrangianPolicy:
    """The policy that sells by a [rows + 1, legs, seats + 1] table of costs."""
    host = scenario_as_numpy(scenario)
    longest_route = int(host.uses.sum(axis=1).max())
    routes = np.argsort(-host.uses, axis=1, kind="stable")[:, :longest_route]
    routes = np.where(np.take_along_axis(host.uses, routes, axis=1), routes, -1)
    window = show_count_window(host) if host.overbooking else 1
    return LagrangianPolicy(View(scenario), costs, routes.astype(np.int32), window)


def count_table_rows(scenario: Scenario) -> int:
    """How many equal rows of time the legs' table of costs has."""
    row_size = len(scenario.capacity) * (scenario.structure.typical_seats + 1)
    return min(scenario.periods or _POISSON_ROWS, max(_MAX_TABLE_SIZE // row_size, _MIN_ROWS))


def leg_cancel_probabilities(scenario: Scenario, edges: FloatArray) -> FloatArray:
    """[pieces, legs] the probability that the average live booking cancels in each piece of time.

    Args:
        scenario: On the host. The mix of bookings is as it would be if every request were sold.
        edges: [pieces + 1] shares of the horizon.
    """
    middles = (edges[:-1] + edges[1:]) / 2
    rates = np.zeros((len(middles), len(scenario.capacity)))
    for leg in np.flatnonzero(scenario.uses.any(axis=0)):
        products = np.flatnonzero(scenario.uses[:, leg])
        leg_alone = dataclasses.replace(
            scenario,
            demand=scenario.demand[products],
            cancel_probability=scenario.cancel_probability[products],
            booking_curve=scenario.booking_curve[products],
            curve_lengths=tuple(scenario.curve_lengths[product] for product in products),
        )
        live, cancellations = live_bookings(leg_alone, middles)
        rates[:, leg] = cancellations / np.maximum(live, 1e-9)
    return np.minimum(rates * np.diff(edges)[:, None], MAX_CANCEL_PROBABILITY)


class _Pieces(NamedTuple):
    """Pieces of time within which no rate changes, as the bound needs. `scan` takes one by one."""

    requests: SomeArray  # [pieces, products]
    cancel_probability: SomeArray | None  # [pieces, legs], if live bookings are counted
    substeps: SomeArray  # [pieces]
    split_row: SomeArray  # [pieces] the row of the fare split that applies
    table_row: SomeArray  # [pieces] the row of the table of costs that the piece lies in


def _solve_legs(
    scenario: Scenario, legs: LegPrograms, split: FareSplit, *, count_live_bookings: bool
) -> tuple[float, FloatArray]:
    """Solve the legs' programs in double precision, on a fine grid.

    Args:
        scenario: On the host.
        legs: The layout of the programs.
        split: Each leg's part of each fare.
        count_live_bookings: Whether the state counts live bookings, which come and go, rather than
            the passengers who will show.

    Returns:
        The legs' total value, and their [rows + 1, legs, seats + 1] costs.
    """
    rows = count_table_rows(scenario)
    table_edges = np.linspace(0, 1, rows + 1)
    edges = period_edges(scenario)
    if not scenario.periods:
        edges = np.unique(np.concatenate([edges, table_edges, split.edges]).round(12))
    requests = -np.diff(demand_to_come(scenario, edges), axis=0)
    events, cancel_probability = matmul(requests, scenario.uses), None
    if count_live_bookings:
        cancel_probability = leg_cancel_probabilities(scenario, edges)
        events += cancel_probability * scenario.capacity
        legs = legs._replace(seat_probability=np.ones(legs.product.shape))

    on_busiest_leg = events.max(axis=1)
    work = on_busiest_leg.sum() * legs.product.size * legs.full.shape[1]
    events_per_step = np.clip(work / _SOLVE_WORK, _MIN_EVENTS_PER_STEP, _MAX_EVENTS_PER_STEP)
    substeps = np.ceil(on_busiest_leg / events_per_step).clip(1).astype(int)
    if scenario.periods and not count_live_bookings:
        substeps[:] = 1  # which is exact, as a period brings at most one request

    middles = (edges[:-1] + edges[1:]) / 2
    pieces = _Pieces(
        requests,
        cancel_probability,
        substeps,
        split_row=np.searchsorted(split.edges, middles) - 1,
        table_row=np.searchsorted(table_edges, middles, side="right") - 1,
    )
    # Copied, as JAX remembers the precision that it gave an array, whatever the mode is later.
    inputs = jax.tree.map(np.array, (legs, scenario.net_fare, split.logits, pieces))
    with jax.enable_x64(), jax.default_device(host_device()):
        value, costs = _solve_pieces(*inputs, rows)
        return float(value), np.asarray(costs)


class _Sweep(NamedTuple):
    """What is carried back from departure."""

    value: Array | float  # [] Σ_l V_l(0)
    costs: Array  # [legs, seats + 1]
    table: Array  # [rows + 1, legs, seats + 1] in single precision, filled from the last row


@functools.partial(jax.jit, static_argnames="rows")
def _solve_pieces(
    legs: LegPrograms, fares: Array, logits: Array, pieces: _Pieces, rows: int
) -> tuple[Array, Array]:
    """The legs' total value, and their table of costs."""

    def solve_piece(sweep: _Sweep, piece: _Pieces) -> tuple[_Sweep, None]:
        leg_fares = legs.split_fares(fares, logits[piece.split_row].astype(float))
        request_probability = legs.in_slots(piece.requests) / piece.substeps
        cancel_probability = None
        if piece.cancel_probability is not None:
            cancel_probability = jnp.asarray(piece.cancel_probability) / piece.substeps

        def step(_: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
            value, costs = carry
            costs, gain = legs.step_back(costs, leg_fares, request_probability, cancel_probability)
            return value + gain, costs

        value, costs = jax.lax.fori_loop(0, piece.substeps, step, (sweep.value, sweep.costs))
        # A row's earliest piece comes last, and leaves the costs at the row's start.
        table = sweep.table.at[piece.table_row].set(costs.astype(sweep.table.dtype))
        return _Sweep(value, costs, table), None

    terminal_costs = legs.terminal_costs()
    table = jnp.tile(terminal_costs.astype(jnp.float32), (rows + 1, 1, 1))
    sweep, _ = jax.lax.scan(solve_piece, _Sweep(0.0, terminal_costs, table), pieces, reverse=True)
    return jnp.asarray(sweep.value), sweep.table
