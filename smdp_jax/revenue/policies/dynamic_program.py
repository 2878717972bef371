"""The dynamic program of one flight, and the policy `dp`.

The state is the time and a count of `typical_bookings`. For the bound it is the count of flyers, as
if each sale revealed whether its passenger will fly.
"""

import functools
import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from smdp_jax.base.argument_checks import check_number
from smdp_jax.base.pytrees import pytree
from smdp_jax.base.schemas import stored
from smdp_jax.core.records import Observation
from smdp_jax.learners.risk_aversion import exponential_utility
from smdp_jax.revenue.policies.bellman_step import step_back
from smdp_jax.revenue.policies.control_forms import BidPricePolicy, sell_if
from smdp_jax.revenue.policies.typical_bookings import TypicalBookings, typical_bookings
from smdp_jax.revenue.scenario.demand_curves import demand_to_come
from smdp_jax.revenue.scenario.scenario import Scenario
from smdp_jax.revenue.simulation.views import RequestContext, View

_MOST_ROWS = 1_200
# A Runge-Kutta method whose stages are all alike, so that they compile once. It is of the fourth
# order wherever the same classes stay open. No array, as JAX would remember its precision.
_STAGES = 1 / 4, 1 / 3, 1 / 2, 1.0
_REQUESTS_PER_STEP = 0.5  # at the busiest time
_EVENTS_PER_STEP = 1.0  # sales and cancellations, for a policy, which needs fewer digits


@stored("DynamicProgramPolicy", fields="view costs shows risk_aversion", kind="booking-program")
@pytree
class DynamicProgramPolicy(BidPricePolicy):
    """Reads the program's cost at the count of typical bookings that the live ones amount to."""

    view: View
    costs: Any  # [T + 1, N] of one more typical booking, from the opening of sales to departure
    shows: Any  # [T + 1] the chance that it flies
    risk_aversion: Any  # None if neutral

    def bid_prices(self, situation: RequestContext) -> jax.Array:
        cost, shows = self._cost(situation)
        return (cost / shows)[None]

    def act(self, observation: Observation) -> jax.Array:
        situation = observation.context
        cost, shows = self._cost(situation)
        return sell_if(observation, pays(self, situation, situation.show_probability / shows, cost))

    def _cost(self, situation: RequestContext) -> tuple[jax.Array, jax.Array]:
        scenario, costs, shows = self.view.scenario, *map(jnp.asarray, (self.costs, self.shows))
        row, onward = row_position(scenario, situation, len(costs) - 1)
        shows = shows[row] + onward * (shows[row + 1] - shows[row])
        count = situation.expected_shows[0] / shows if scenario.overbooking else situation.live[0]
        column = jnp.clip(count, 0, costs.shape[1] - 2).astype(jnp.int32)
        before, after = jax.lax.dynamic_slice(costs, (row, column), (2, 2))
        fewer, more = before + onward * (after - before)
        return fewer + jnp.minimum(count - column, 1) * (more - fewer), shows


def row_position(scenario: Scenario, situation: RequestContext, rows: int) -> tuple[Any, Any]:
    """The row of time that a request falls in, and how far through it."""
    # With one request a period, what counts is the cost from the period's end.
    position = (1 - situation.time_left) * rows + (0.5 if scenario.periods else 0)
    row = jnp.clip(position, 0, rows - 1).astype(jnp.int32)
    return row, jnp.clip(position - row, 0, 1)


def pays(policy: Any, situation: RequestContext, weight: Any, cost: Any) -> jax.Array:
    """Whether a sale that adds `weight` to the count is worth the `cost` of one more."""
    scenario, request = policy.view.scenario, situation.request
    fee = jnp.asarray(scenario.cancel_fee)[request.row]
    cancels = jnp.asarray(scenario.cancel_probability)[request.row]
    weight = weight if scenario.overbooking else None
    return _gain(request.fare, fee, cancels, weight, cost, policy.risk_aversion) >= 0


def plan_dp(scenario: Scenario, risk_aversion: Any = None) -> DynamicProgramPolicy:
    """The policy `dp`, on mean demand. `risk_aversion`, per unit of money, may be traced."""
    check_number("risk_aversion", risk_aversion)
    edges, requests, _ = time_grid(scenario)
    bookings = typical_bookings(scenario, edges, requests, risk_aversion)
    sales = requests * (scenario.seat_probability if scenario.overbooking else 1)
    events = sales.sum(axis=1) / bookings.shows[:-1] + bookings.leaving * len(bookings.last_costs)
    substeps = max(math.ceil(events.max() / _EVENTS_PER_STEP), 1)
    _, costs = solve_program(scenario, requests, substeps, risk_aversion, bookings)
    return DynamicProgramPolicy(View(scenario), costs, bookings.shows, risk_aversion)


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
    scenario: Scenario,
    requests: Any,
    substeps: int,
    risk_aversion: Any = None,
    bookings: TypicalBookings | None = None,
) -> tuple[jax.Array, jax.Array]:
    """The value of an empty flight, and [T + 1, N] costs of one more of `bookings`, or flyer."""
    if bookings is None:
        full = jnp.arange(scenario.structure.typical_seats + 1) >= scenario.capacity[0]
        last, shows, leaving = jnp.where(full, scenario.bump_cost[0], 0.0), None, None
    else:
        last, shows = bookings.last_costs, (bookings.shows[:-1] + bookings.shows[1:]) / 2
        leaving = bookings.leaving if scenario.structure.cancels else None
    counts = jnp.arange(len(last) + 1)
    closed = (counts >= scenario.capacity[0]) & (not scenario.overbooking)
    columns = scenario.fare, scenario.cancel_fee, scenario.cancel_probability
    fare, fee, cancels, flies = (x[:, None] for x in (*columns, scenario.seat_probability))

    def selling(costs: jax.Array, requests: jax.Array, weight: Any) -> jax.Array:
        """[N + 1] what these requests add to the value at each count."""
        gains = _gain(fare, fee, cancels, weight, costs, risk_aversion)
        return jnp.where(closed, 0, jnp.sum(requests[:, None] * jnp.maximum(gains, 0), axis=0))

    relief = functools.partial(_relief, risk_aversion=risk_aversion)
    back = functools.partial(step_back, relief=relief, fixed=closed[:-1])

    def earlier(costs: jax.Array, row: Any) -> tuple[jax.Array, Any]:
        (requests, leaving, shows), state = row, (jnp.zeros(()), costs)
        weight = flies if shows is None else flies / shows if scenario.overbooking else None
        sales = functools.partial(selling, requests=requests, weight=weight)
        gradual = jnp.zeros_like if scenario.periods else sales
        if scenario.periods:  # whose one request comes at once
            value, change = back(costs, lambda costs: _sure_amount(sales(costs), risk_aversion))
            state = value, costs + change

        def step(start: Any, _: None) -> tuple[Any, None]:
            def stage(trial: Any, share: Any) -> tuple[Any, None]:
                rise = back(trial[1], gradual, leaving=leaving)
                return jax.tree.map(lambda x, more: x + share / substeps * more, start, rise), None

            return jax.lax.scan(stage, start, np.array(_STAGES))[0], None

        if not scenario.periods or leaving is not None:
            state, _ = jax.lax.scan(step, state, length=substeps)
        return state[1], state

    _, (values, costs) = jax.lax.scan(earlier, last, (requests, leaving, shows), reverse=True)
    return values.sum(), jnp.vstack([costs, last])


def _gain(fare: Any, fee: Any, cancels: Any, weight: Any, cost: Any, risk_aversion: Any) -> Any:
    """The expected utility of a sale. With no `weight`, it bears the cost even if it cancels."""

    def worth(amount: Any) -> Any:
        return amount if risk_aversion is None else exponential_utility(amount, risk_aversion)

    if weight is None:
        return cancels * worth(fee - cost) + (1 - cancels) * worth(fare - cost)
    kept = (1 - cancels - weight) * worth(fare) + weight * worth(fare - cost)
    return cancels * worth(fee) + kept


def _relief(cost: jax.Array, risk_aversion: Any) -> jax.Array:
    """What a cancellation is worth, given the cost of the seat that it frees.

    Its refund offsets that luck, and is in the sale's utility, so mild aversion adds no penalty.
    No windfall has a utility above 1 / α, however: the fearful do not count on cancellations.
    """
    if risk_aversion is None:
        return cost
    return jnp.minimum(cost, 1 / jnp.maximum(risk_aversion, 1e-20))


def _sure_amount(worth: jax.Array, risk_aversion: Any) -> jax.Array:
    """The inverse of utility. Over an instant the two agree, but not over a whole period."""
    if risk_aversion is None:
        return worth
    aversion = jnp.maximum(risk_aversion, 1e-20)
    return -jnp.log1p(-jnp.minimum(aversion * worth, 1 - 1e-6)) / aversion
