"""The dynamic program of one flight, and the policy `dp`.

With n bookings held and time t left, the expected revenue to come, V(t, n), satisfies

    ∂V/∂t = Σ_k λ_k(t) max(r_k − w_k(t) c(t, n), 0)  +  μ(t) n c(t, n − 1),

where c(t, n) = V(t, n) − V(t, n + 1) is the opportunity cost of one more booking. Class k arrives
at rate λ_k, has net fare r_k, and adds w_k to the count. Bookings cancel at rate μ. At departure, c
is the expected cost of the denied boarding that one more booking may cause. The policy sells when
r_k ≥ w_k c(t, n). This is the model of Lee and Hersh (1993), with the cancellations and no-shows of
Subramanian, Stidham and Lautenbacher (1999), in continuous time.

For the policy, n counts `typical_bookings`. For the upper bound it counts the passengers who will
show, as if each sale revealed that, and then μ = 0. Under risk aversion, the gain of a sale is its
expected exponential utility.
"""

import functools
import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from smdp_jax.base.argument_checks import check_number
from smdp_jax.base.host_types import FloatArray
from smdp_jax.base.pytrees import pytree
from smdp_jax.base.schemas import stored
from smdp_jax.base.types import Array, Numeric, SomeArray
from smdp_jax.core.records import Observation
from smdp_jax.learners.risk_aversion import exponential_utility
from smdp_jax.revenue.interpolation import lerp, locate
from smdp_jax.revenue.policies.bellman_step import ValueFunction, bellman_increment
from smdp_jax.revenue.policies.control_forms import BidPricePolicy, sell_if
from smdp_jax.revenue.policies.typical_bookings import TypicalBookings, build_typical_bookings
from smdp_jax.revenue.scenario.demand_curves import demand_to_come
from smdp_jax.revenue.scenario.scenario import Scenario
from smdp_jax.revenue.simulation.views import RequestContext, View

# The table of costs has two rows of time for each expected request, within these limits. More rows
# are more exact to interpolate in, and make a larger policy file.
_ROWS_PER_REQUEST = 2
_MIN_ROWS = 100
_MAX_ROWS = 1_200
# A Runge-Kutta method whose stages are all alike, so that they compile once. It is of the fourth
# order wherever the same classes stay open. It is no array, as JAX would remember its precision.
_STAGE_FRACTIONS = 1 / 4, 1 / 3, 1 / 2, 1.0
_BOUND_REQUESTS_PER_STEP = 0.5  # at the busiest time
_POLICY_EVENTS_PER_STEP = 1.0  # sales and cancellations: a policy needs fewer digits than a bound


@stored(
    "DynamicProgramPolicy",
    fields="view costs shows=typical_show_probability risk_aversion",
    kind="booking-program",
)
@pytree
class DynamicProgramPolicy(BidPricePolicy):
    """Reads the program's cost at the count of typical bookings that the live ones amount to."""

    view: View
    costs: SomeArray  # [rows + 1, counts] money for one more typical booking; row 0 opens sales
    typical_show_probability: SomeArray  # [rows + 1]
    risk_aversion: Numeric | None  # per unit of money; None if neutral

    def bid_prices(self, situation: RequestContext) -> Array:
        cost, typical_show_probability = self._look_up(situation)
        return (cost / typical_show_probability)[None]

    def act(self, observation: Observation) -> Array:
        situation = observation.context
        cost, typical_show_probability = self._look_up(situation)
        weight = situation.show_probability / typical_show_probability
        pays = sale_pays(self.view.scenario, situation, weight, cost, self.risk_aversion)
        return sell_if(observation, pays)

    def _look_up(self, situation: RequestContext) -> tuple[Array, Array]:
        """The cost of one more typical booking now, and the probability that it shows."""
        scenario, costs = self.view.scenario, jnp.asarray(self.costs)
        by_row = jnp.asarray(self.typical_show_probability)
        row, row_fraction = locate_time(scenario, situation, len(costs) - 1)
        show_probability = lerp(by_row[row], by_row[row + 1], row_fraction)
        if scenario.overbooking:
            count = situation.expected_shows[0] / show_probability
        else:
            count = situation.live[0]
        column, column_fraction = locate(jnp.asarray(count), costs.shape[1] - 1)
        earlier, later = jax.lax.dynamic_slice(costs, (row, column), (2, 2))
        fewer, more = lerp(earlier, later, row_fraction)
        return lerp(fewer, more, column_fraction), show_probability


def locate_time(scenario: Scenario, situation: RequestContext, rows: int) -> tuple[Array, Array]:
    """The row of time that a request falls in, and the fraction of that row which has passed."""
    # A period's one request comes at its middle, but what counts is the cost from its end.
    position = (1 - situation.time_left) * rows + (0.5 if scenario.periods else 0)
    return locate(jnp.asarray(position), rows)


def sale_pays(
    scenario: Scenario,
    situation: RequestContext,
    weight: Array,
    cost: Array,
    risk_aversion: Numeric | None,
) -> Array:
    """Whether to accept a request that adds `weight` to the count, where one more has `cost`."""
    request = situation.request
    gain = _sale_gain(
        fare=request.fare,
        cancel_fee=jnp.asarray(scenario.cancel_fee)[request.row],
        cancel_probability=jnp.asarray(scenario.cancel_probability)[request.row],
        weight=weight if scenario.overbooking else None,
        cost=cost,
        risk_aversion=risk_aversion,
    )
    return gain >= 0


def plan_dp(scenario: Scenario, risk_aversion: Numeric | None = None) -> DynamicProgramPolicy:
    """Plan the policy `dp` on mean demand. `risk_aversion`, per unit of money, may be traced."""
    check_number("risk_aversion", risk_aversion)
    grid = build_time_grid(scenario)
    bookings = build_typical_bookings(scenario, grid.edges, grid.requests, risk_aversion)
    seats_asked = grid.requests * (scenario.seat_probability if scenario.overbooking else 1)
    max_sales = seats_asked.sum(axis=1) / bookings.show_probability[:-1]
    max_cancellations = bookings.cancel_probability * len(bookings.terminal_costs)
    substeps = max(math.ceil((max_sales + max_cancellations).max() / _POLICY_EVENTS_PER_STEP), 1)
    solution = solve_flight_program(scenario, grid.requests, substeps, risk_aversion, bookings)
    return DynamicProgramPolicy(
        View(scenario), solution.costs, bookings.show_probability, risk_aversion
    )


class TimeGrid(NamedTuple):
    """Equal rows of time, from the opening of sales to departure."""

    edges: FloatArray  # [rows + 1] shares of the horizon
    requests: FloatArray  # [rows, classes] expected in each row
    substeps: int  # the Runge-Kutta steps that a row needs, for the accuracy of a bound


def build_time_grid(scenario: Scenario, demand_level: float = 1.0) -> TimeGrid:
    """The scenario's own periods, or else rows that line up with its booking curves if they can.

    There are enough `substeps` for `demand_level` times the mean demand.
    """
    rows = scenario.periods
    if not rows:
        wanted = _ROWS_PER_REQUEST * scenario.structure.typical_requests
        rows = min(max(wanted, _MIN_ROWS), _MAX_ROWS)
        curve_periods = math.lcm(*set(scenario.curve_lengths))
        if curve_periods <= _MAX_ROWS:
            rows += -rows % curve_periods
    edges = np.linspace(0, 1, rows + 1)
    requests = -np.diff(demand_to_come(scenario, edges), axis=0)
    busiest = demand_level * requests.sum(axis=1).max()
    return TimeGrid(edges, requests, max(math.ceil(busiest / _BOUND_REQUESTS_PER_STEP), 1))


class FlightSolution(NamedTuple):
    """The solution of a flight's dynamic program."""

    value: Array  # [] money: the expected revenue of the empty flight when sales open
    costs: Array  # [rows + 1, counts] money: c(t, n), from the opening of sales to departure


class _Row(NamedTuple):
    """What the program needs to know of one row of time."""

    requests: SomeArray  # [classes]
    cancel_probability: SomeArray | None  # [] of a typical booking; None if the count never falls
    show_probability: SomeArray | None  # [] of a typical booking; None if the count is of shows


@functools.partial(jax.jit, static_argnames="substeps")
def solve_flight_program(
    scenario: Scenario,
    requests: SomeArray,
    substeps: int,
    risk_aversion: Numeric | None = None,
    bookings: TypicalBookings | None = None,
) -> FlightSolution:
    """Integrate the Bellman equation back from departure.

    Args:
        scenario: A scenario of one leg.
        requests: [rows, classes] expected in each row of time.
        substeps: The Runge-Kutta steps in each row.
        risk_aversion: The α of exponential utility, per unit of money, or None if neutral.
        bookings: What the state counts. With None it counts the passengers who will show, as if
            each sale revealed that, and the value is then an upper bound.
    """
    if bookings is None:
        full = jnp.arange(scenario.structure.typical_seats + 1) >= scenario.capacity[0]
        terminal_costs = jnp.where(full, scenario.bump_cost[0], 0.0)
        rows = _Row(requests, cancel_probability=None, show_probability=None)
    else:
        terminal_costs = jnp.asarray(bookings.terminal_costs)
        rows = _Row(
            requests,
            bookings.cancel_probability if scenario.structure.cancels else None,
            (bookings.show_probability[:-1] + bookings.show_probability[1:]) / 2,
        )
    counts = jnp.arange(len(terminal_costs) + 1)
    sold_out = (counts >= scenario.capacity[0]) & (not scenario.overbooking)
    # Classes lie along the first axis, and counts along the second.
    fare, cancel_fee = scenario.fare[:, None], scenario.cancel_fee[:, None]
    cancel_probability = scenario.cancel_probability[:, None]
    seat_probability = scenario.seat_probability[:, None]
    increment = functools.partial(
        bellman_increment,
        cancellation_gain=functools.partial(_cancellation_gain, risk_aversion=risk_aversion),
        frozen=sold_out[:-1],
    )

    def solve_row(costs: Array, row: _Row) -> tuple[Array, ValueFunction[Array]]:
        """From the costs at the row's end to those at its start, and what it adds to V(0)."""
        weight: SomeArray | None
        if row.show_probability is None:
            weight = seat_probability
        else:
            weight = seat_probability / row.show_probability if scenario.overbooking else None

        def sales_gain(costs: Array) -> Array:
            gains = _sale_gain(fare, cancel_fee, cancel_probability, weight, costs, risk_aversion)
            total = jnp.sum(row.requests[:, None] * jnp.maximum(gains, 0), axis=0)
            return jnp.where(sold_out, 0, total)

        def period_gain(costs: Array) -> Array:
            return _certainty_equivalent(sales_gain(costs), risk_aversion)

        def runge_kutta_step(
            start: ValueFunction[Array], _: None
        ) -> tuple[ValueFunction[Array], None]:
            def stage(
                trial: ValueFunction[Array], fraction: SomeArray
            ) -> tuple[ValueFunction[Array], None]:
                gradual_gain = jnp.zeros_like if scenario.periods else sales_gain
                change = increment(
                    trial.costs, gradual_gain, cancel_probability=row.cancel_probability
                )
                return jax.tree.map(lambda x, dx: x + fraction / substeps * dx, start, change), None

            return jax.lax.scan(stage, start, np.array(_STAGE_FRACTIONS))

        values = ValueFunction(jnp.zeros(()), costs)
        if scenario.periods:
            # A period's one request comes at once, and only cancellations are gradual.
            change = increment(costs, period_gain)
            values = ValueFunction(change.empty, costs + change.costs)
        if not scenario.periods or row.cancel_probability is not None:
            values, _ = jax.lax.scan(runge_kutta_step, values, length=substeps)
        return values.costs, values

    _, by_row = jax.lax.scan(solve_row, terminal_costs, rows, reverse=True)
    return FlightSolution(by_row.empty.sum(), jnp.vstack([by_row.costs, terminal_costs]))


def _sale_gain(
    fare: Numeric,
    cancel_fee: SomeArray,
    cancel_probability: SomeArray,
    weight: SomeArray | None,
    cost: Array,
    risk_aversion: Numeric | None,
) -> Array:
    """The expected utility of a sale, net of its opportunity cost. The arguments broadcast.

    A sale has three outcomes: it cancels, or it is kept and bears the cost, with probability
    `weight`, or it is kept at no cost. With no `weight`, as without overbooking, every sale takes a
    whole seat, and bears the cost even if it cancels.
    """

    def u(amount: Numeric) -> Array:
        if risk_aversion is None:
            return jnp.asarray(amount)
        return exponential_utility(amount, risk_aversion)

    if weight is None:
        gain = cancel_probability * u(cancel_fee - cost) + (1 - cancel_probability) * u(fare - cost)
    else:
        if_kept = (1 - cancel_probability - weight) * u(fare) + weight * u(fare - cost)
        gain = cancel_probability * u(cancel_fee) + if_kept
    return jnp.asarray(gain)


def _cancellation_gain(cost: Array, risk_aversion: Numeric | None) -> Array:
    """The value of a cancellation, given the cost of the seat that it frees.

    The refund offsets that windfall, and is already in the sale's utility, so mild aversion adds no
    penalty. But no windfall has a utility above 1 / α: a very averse seller does not count on
    cancellations.
    """
    if risk_aversion is None:
        return cost
    return jnp.minimum(cost, 1 / jnp.maximum(risk_aversion, 1e-20))


def _certainty_equivalent(expected_utility: Array, risk_aversion: Numeric | None) -> Array:
    """The inverse of utility. Over an instant the two agree, but not over a whole period."""
    if risk_aversion is None:
        return expected_utility
    aversion = jnp.maximum(risk_aversion, 1e-20)
    return -jnp.log1p(-jnp.minimum(aversion * expected_utility, 1 - 1e-6)) / aversion
