"""The dynamic program of one flight, as if each sale revealed whether its passenger will fly.

The state is then the time and the count of flyers. The program is solved for the cost of one more
flyer rather than for values, which keeps single precision accurate at any size.
"""

import functools
import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from smdp_jax.airline.controls.forms import BidPricePolicy, sell_if
from smdp_jax.airline.controls.seat_costs import flyer_chances, flyer_window
from smdp_jax.airline.model.curves import demand_to_come, live_bookings
from smdp_jax.airline.model.scenario import Scenario
from smdp_jax.airline.simulation.views import Situation, View
from smdp_jax.core.errors import check_number
from smdp_jax.core.pytree import pytree, static
from smdp_jax.core.records import Observation
from smdp_jax.core.utility import utility

_MOST_ROWS = 1_200
_REQUESTS_PER_STEP = 0.5  # of the Runge-Kutta method, at the busiest time


@pytree
class DynamicProgramPolicy(BidPricePolicy):
    """Averages the program's seat cost over how many of the live bookings will fly."""

    view: View
    costs: Any  # [T + 1, seats + 1] of one more flyer, from the opening of sales to departure
    risk_aversion: Any  # None if neutral
    window: int = static()

    def bid_prices(self, situation: Situation) -> jax.Array:
        scenario, costs = self.view.scenario, jnp.asarray(self.costs)
        live = situation.live[0]
        flyers = situation.flyers[0] if scenario.overbooking else live
        first, chances = flyer_chances(scenario, live, flyers, self.window)
        # With one request a period, what counts is the cost from the period's end.
        rows = costs.shape[0] - 1
        position = (1 - situation.time_left) * rows + (0.5 if scenario.periods else 0)
        row = jnp.clip(position, 0, rows - 1).astype(jnp.int32)
        padded = jnp.pad(costs, ((0, 0), (0, self.window - 1)), mode="edge")
        before, after = jax.lax.dynamic_slice(padded, (row, first), (2, self.window))
        cost = before + jnp.clip(position - row, 0, 1) * (after - before)
        return _sure_cost(cost, chances, self.risk_aversion)[None]

    def act(self, observation: Observation) -> jax.Array:
        situation, scenario = observation.context, self.view.scenario
        row = situation.request.row
        gain = _gain(
            situation.request.fare,
            jnp.asarray(scenario.cancel_fee)[row],
            jnp.asarray(scenario.cancel_probability)[row],
            situation.show_probability,
            self.bid_prices(situation)[0],
            self.risk_aversion,
            refunds_free_seat=scenario.overbooking,
        )
        return sell_if(observation, gain >= 0)


def plan_dp(scenario: Scenario, risk_aversion: Any = None) -> DynamicProgramPolicy:
    """The policy `dp`, planned on mean demand. `risk_aversion`, per unit of money, may be traced.

    Without overbooking it is live bookings that fill the flight, so they are the state, and each
    cancels at the average rate.
    """
    check_number("risk_aversion", risk_aversion)
    edges, requests, substeps = time_grid(scenario)
    leaving = None
    if scenario.structure.cancels and not scenario.overbooking:
        live, rate = live_bookings(scenario, (edges[:-1] + edges[1:]) / 2)
        leaving = np.minimum(rate / np.maximum(live, 1e-9) / len(requests), 0.5)
        substeps = max(substeps, math.ceil(leaving.max() * scenario.capacity[0]))
    _, costs = solve_program(scenario, requests, substeps, risk_aversion, leaving)
    window = flyer_window(scenario) if scenario.overbooking else 1
    return DynamicProgramPolicy(View(scenario), costs, risk_aversion, window)


def time_grid(scenario: Scenario, level: float = 1.0) -> tuple[np.ndarray, np.ndarray, int]:
    """[T + 1] edges, [T, K] requests between them, and steps a row for `level` times the demand."""
    rows = scenario.periods
    if not rows:
        rows = min(max(2 * scenario.structure.typical_requests, 100), _MOST_ROWS)
        common = math.lcm(*set(scenario.curve_lengths))
        rows += -rows % common if common <= _MOST_ROWS else 0
    edges = np.linspace(0, 1, rows + 1)
    requests = -np.diff(demand_to_come(scenario, edges), axis=0)
    return edges, requests, max(math.ceil(level * requests.sum(1).max() / _REQUESTS_PER_STEP), 1)


@functools.partial(jax.jit, static_argnums=2)
def solve_program(
    scenario: Scenario, requests: Any, substeps: int, risk_aversion: Any = None, leaving: Any = None
) -> tuple[jax.Array, jax.Array]:
    """The value of an empty flight, and [T + 1, seats + 1] costs of one more flyer."""
    counts = jnp.arange(scenario.structure.typical_seats + 1)
    full = counts >= scenario.capacity[0]
    columns = scenario.fare, scenario.cancel_fee, scenario.cancel_probability
    fare, fee, cancels, flies = (x[:, None] for x in (*columns, scenario.seat_probability))

    def change(costs: jax.Array, requests: jax.Array, leaving: Any) -> tuple[Any, Any]:
        gains = _gain(
            fare, fee, cancels, flies, costs, risk_aversion, refunds_free_seat=leaving is None
        )
        rise = jnp.sum(requests[:, None] * jnp.maximum(gains, 0), axis=0)
        if not scenario.overbooking:
            rise = jnp.where(full, 0, rise)
        if leaving is not None:
            rise += leaving * counts * jnp.roll(costs, 1)
        return rise[0], jnp.where(full, 0, rise - jnp.roll(rise, -1))

    def step(costs: jax.Array, row: Any) -> tuple[jax.Array, jax.Array]:
        slopes = [change(costs, *row)]
        if scenario.periods and leaving is None:
            return costs + slopes[0][1], slopes[0][0]
        for share in (0.5, 0.5, 1):
            slopes.append(change(costs + share * slopes[-1][1], *row))
        value, moved = jax.tree.map(lambda a, b, c, d: (a + 2 * (b + c) + d) / 6, *slopes)
        return costs + moved, value

    steps = 1 if scenario.periods and leaving is None else substeps

    def earlier(costs: jax.Array, row: Any) -> tuple[jax.Array, Any]:
        part = jax.tree.map(lambda amount: amount / steps, row)
        costs, values = jax.lax.scan(lambda costs, _: step(costs, part), costs, length=steps)
        return costs, (values.sum(), costs)

    last = jnp.where(full, scenario.bump_cost[0], 0.0)
    _, (values, costs) = jax.lax.scan(earlier, last, (requests, leaving), reverse=True)
    return values.sum(), jnp.vstack([costs, last])


def _gain(
    fare: Any,
    fee: Any,
    cancels: Any,
    flies: Any,
    cost: Any,
    risk_aversion: Any,
    *,
    refunds_free_seat: bool,
) -> jax.Array:
    """The expected utility of a sale. Unless `refunds_free_seat`, every sale bears the cost."""

    def worth(amount: Any) -> Any:
        return amount if risk_aversion is None else utility(amount, risk_aversion)

    if not refunds_free_seat:
        return cancels * worth(fee - cost) + (1 - cancels) * worth(fare - cost)
    return cancels * worth(fee) + (1 - cancels - flies) * worth(fare) + flies * worth(fare - cost)


def _sure_cost(cost: jax.Array, chances: jax.Array, risk_aversion: Any) -> jax.Array:
    """The certain cost that is as bad as this lottery."""
    mean = jnp.sum(chances * cost)
    if risk_aversion is None:
        return mean
    excess = -jnp.sum(chances * utility(mean - cost, risk_aversion))
    averse = risk_aversion > 0
    exponents = risk_aversion * (cost - mean)
    # The first form cannot overflow, and the second is the accurate one at mild aversion.
    logarithm = jnp.where(
        exponents.max() > 10,
        jax.nn.logsumexp(exponents, b=chances),
        jnp.log1p(risk_aversion * excess),
    )
    return mean + jnp.where(averse, logarithm / jnp.where(averse, risk_aversion, 1), 0)
