"""The policy `lagrangian` and its bound: each leg sells alone, for its part of each fare.

After Topaloglu (2009). Letting the legs of one product disagree on a sale relaxes the problem, so
for any split of the fares the legs' values add up to an upper bound.
"""

import dataclasses
import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from smdp_jax.base.pytrees import pytree, static
from smdp_jax.base.schemas import stored
from smdp_jax.core.records import Observation
from smdp_jax.revenue.policies.control_forms import BidPricePolicy, sell_if
from smdp_jax.revenue.policies.dynamic_program import plan_dp
from smdp_jax.revenue.policies.fare_split import (
    FareSplit,
    LegPrograms,
    lay_out_legs,
    leg_fares,
    optimise_split,
)
from smdp_jax.revenue.policies.plan_cache import cache_per_scenario
from smdp_jax.revenue.policies.show_counts import show_count_distribution, show_count_window
from smdp_jax.revenue.policies.upper_bounds import (
    UpperBound,
    dlp_bound,
    flight_bound,
    known_counts_bound,
)
from smdp_jax.revenue.scenario.demand_curves import demand_to_come, live_bookings, period_edges
from smdp_jax.revenue.scenario.scenario import Scenario, scenario_as_numpy
from smdp_jax.revenue.simulation.views import RequestContext, View

_TABLE_SIZE = 2_000_000  # rows × legs × seats, unless that leaves too few rows
_FEWEST_ROWS = 50
_POISSON_ROWS = 400
_WORK = 4e9  # steps × slots × seats
_REQUESTS_PER_STEP = 0.005, 0.5  # on the busiest leg: the least and the most


@stored("LagrangianPolicy", fields="view costs routes window", kind="lagrangian")
@pytree
class LagrangianPolicy(BidPricePolicy):
    """Each leg's bid price depends on the time and on its own bookings."""

    view: View
    costs: Any  # [T + 1, L, seats + 1] of one more flyer, from the opening of sales to departure
    routes: Any  # [K, most legs of a product] int32, padded with −1
    window: int = static()

    def bid_prices(self, situation: RequestContext) -> jax.Array:
        return self._bids(situation, jnp.arange(self.costs.shape[1]))

    def act(self, observation: Observation) -> jax.Array:
        situation = observation.context
        route = jnp.asarray(self.routes)[situation.request.row]
        cost = jnp.sum(self._bids(situation, route), where=route >= 0)
        # Without overbooking the costs are those of a live booking, which allow for cancelling.
        seats = situation.show_probability if self.view.scenario.overbooking else 1
        return sell_if(observation, situation.net_fare >= seats * cost)

    def _bids(self, situation: RequestContext, legs: jax.Array) -> jax.Array:
        scenario, costs = self.view.scenario, jnp.asarray(self.costs)
        # With one request a period, what counts is the cost from the period's end.
        rows = len(costs) - 1
        elapsed = 1 - situation.time_left + (0.5 / scenario.periods if scenario.periods else 0)
        row = jnp.clip(elapsed * rows, 0, rows - 1).astype(jnp.int32)

        def bid(leg: jax.Array) -> jax.Array:
            live = situation.live[leg]
            expected_shows = situation.expected_shows[leg] if scenario.overbooking else live
            first, chances = show_count_distribution(scenario, live, expected_shows, self.window)
            last = jnp.asarray(scenario.capacity, jnp.int32)[leg] - (not scenario.overbooking)
            counts = jnp.minimum(first + jnp.arange(self.window), last)
            before, after = costs[row, leg, counts], costs[row + 1, leg, counts]
            cost = before + jnp.clip(elapsed * rows - row, 0, 1) * (after - before)
            return jnp.sum(chances * cost)

        return jax.vmap(bid)(legs)


def plan_lagrangian(scenario: Scenario) -> tuple[BidPricePolicy, UpperBound]:
    """The policy, which is planned on mean demand, and the tightest bound that holds."""
    # On one leg there is no fare to split.
    policy = _relax(scenario)[0] if len(scenario.leg_names) > 1 else plan_dp(scenario)
    return policy, network_bound(scenario)


@cache_per_scenario
def network_bound(scenario: Scenario) -> UpperBound:
    """The tightest bound that holds for this kind of demand."""
    if len(scenario.leg_names) <= 1:
        return flight_bound(scenario)
    if scenario.structure.uncertain:
        # The legs' programs take requests to be independent, and a policy can gain if they are not.
        return known_counts_bound(scenario_as_numpy(scenario))
    kind = "each leg sells alone, for its part of each fare"
    if np.any(scenario.seat_probability < 1):
        kind += ", and each sale reveals whether its passenger will fly"
    linear = UpperBound(
        dlp_bound(scenario_as_numpy(scenario)), "each product's demand is exactly its mean"
    )
    return min(UpperBound(_relax(scenario)[1], kind), linear)


@cache_per_scenario
def _relax(given: Scenario) -> tuple[LagrangianPolicy, float]:
    scenario = scenario_as_numpy(given)
    legs = lay_out_legs(scenario)
    split = optimise_split(scenario, legs)
    value, costs = _tabulate(scenario, legs, split, by_bookings=False)
    if scenario.structure.cancels and not scenario.overbooking:
        _, costs = _tabulate(scenario, legs, split, by_bookings=True)
    return leg_price_policy(given, costs), value


def leg_price_policy(given: Scenario, costs: np.ndarray) -> LagrangianPolicy:
    scenario = scenario_as_numpy(given)
    longest = int(scenario.uses.sum(axis=1).max())
    routes = np.argsort(-scenario.uses, axis=1, kind="stable")[:, :longest]
    routes = np.where(np.take_along_axis(scenario.uses, routes, axis=1), routes, -1)
    window = show_count_window(scenario) if scenario.overbooking else 1
    return LagrangianPolicy(View(given), costs, routes.astype(np.int32), window)


def table_rows(scenario: Scenario) -> int:
    """How many equal stretches of time the legs' table of costs has."""
    row = len(scenario.capacity) * (scenario.structure.typical_seats + 1)
    return min(scenario.periods or _POISSON_ROWS, max(_TABLE_SIZE // row, _FEWEST_ROWS))


def _tabulate(
    scenario: Scenario, legs: LegPrograms, split: FareSplit, *, by_bookings: bool
) -> tuple[float, np.ndarray]:
    """The legs' total value and their costs, in double precision and on a fine grid.

    The state is the count of flyers or, `by_bookings`, of live bookings, which come and go.
    """
    rows = table_rows(scenario)
    table_edges = np.linspace(0, 1, rows + 1)
    edges = period_edges(scenario)
    if not scenario.periods:
        edges = np.unique(np.concatenate([edges, table_edges, split.edges]).round(12))
    # Between these edges no rate changes, which the bound needs.
    middles = (edges[:-1] + edges[1:]) / 2
    requests = -np.diff(demand_to_come(scenario, edges), axis=0)
    events, leaving = requests @ scenario.uses, None
    if by_bookings:
        leaving = np.minimum(leaving_rates(scenario, middles) * np.diff(edges)[:, None], 0.5)
        events += leaving * scenario.capacity
        legs = legs._replace(seat_probability=np.ones(legs.product.shape))
    busiest = events.max(axis=1)
    work = busiest.sum() * legs.product.size * legs.full.shape[1]
    substeps = np.ceil(busiest / np.clip(work / _WORK, *_REQUESTS_PER_STEP)).clip(1).astype(int)
    if scenario.periods and not by_bookings:
        substeps[:] = 1
    pieces = (
        requests,
        leaving,
        substeps,
        np.searchsorted(split.edges, middles) - 1,
        np.searchsorted(table_edges, middles, side="right") - 1,
    )
    # Copied, as JAX remembers the precision that it gave an array, whatever the mode is later.
    inputs = jax.tree.map(np.array, (legs, scenario.net_fare, split.logits, pieces))
    with jax.enable_x64(), jax.default_device(_host_device()):
        value, costs = _solve_pieces(*inputs, rows)
        return float(value), np.asarray(costs)


def _host_device() -> jax.Device | None:
    """A TPU has no double precision. None, the default device, if JAX was told to use no CPU."""
    try:
        return jax.local_devices(backend="cpu")[0]
    except RuntimeError:
        return None


@functools.partial(jax.jit, static_argnums=4)
def _solve_pieces(legs: LegPrograms, fares: Any, logits: Any, pieces: Any, rows: int) -> Any:
    def earlier(loop: Any, piece: Any) -> tuple[Any, None]:
        (value, costs, table), (requests, leaving, substeps, split_row, table_row) = loop, piece
        parts = leg_fares(legs, fares, logits[split_row].astype(float))
        chances = jax.tree.map(lambda x: x / substeps, (legs.in_slots(requests), leaving))

        def step(_: Any, inner: Any) -> Any:
            costs, gain = legs.step_back(inner[1], parts, *chances)
            return inner[0] + gain, costs

        value, costs = jax.lax.fori_loop(0, substeps, step, (value, costs))
        return (value, costs, table.at[table_row].set(costs.astype(table.dtype))), None

    last = legs.departure_costs()
    table = jnp.tile(last.astype(jnp.float32), (rows + 1, 1, 1))
    (value, _, table), _ = jax.lax.scan(earlier, (0.0, last, table), pieces, reverse=True)
    return value, table


def leaving_rates(scenario: Scenario, elapsed: np.ndarray) -> np.ndarray:
    """[T, L] cancellations of the average live booking, per horizon."""
    rates = np.zeros((len(elapsed), len(scenario.capacity)))
    for leg in np.flatnonzero(scenario.uses.any(axis=0)):
        own = np.flatnonzero(scenario.uses[:, leg])
        alone = dataclasses.replace(
            scenario,
            demand=scenario.demand[own],
            cancel_probability=scenario.cancel_probability[own],
            booking_curve=scenario.booking_curve[own],
            curve_lengths=tuple(scenario.curve_lengths[row] for row in own),
        )
        live, rate = live_bookings(alone, elapsed)
        rates[:, leg] = rate / np.maximum(live, 1e-9)
    return rates
