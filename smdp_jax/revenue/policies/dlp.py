"""The deterministic linear program: seats go to the best mix of the requests that are expected.

It maximises net fares less bump costs, with each sale taking its chance of a seat on its legs.

The policy `dlp`: bid prices from the linear program, solved anew as seats are sold.
"""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from smdp_jax.base.argument_checks import check_count
from smdp_jax.base.errors import RunError
from smdp_jax.base.host_callback import call_host
from smdp_jax.base.pytrees import pytree
from smdp_jax.base.schemas import stored
from smdp_jax.core.records import Observation
from smdp_jax.revenue.policies.control_forms import BidPricePolicy, sell_if
from smdp_jax.revenue.scenario.demand_curves import tabulate_demand_to_come
from smdp_jax.revenue.scenario.scenario import Scenario
from smdp_jax.revenue.simulation.views import RequestContext, View

_COLUMNS_AT_ONCE = 5_000  # past this, HiGHS takes longer over each program of a stack


class LinearProgram(NamedTuple):
    """All but the seats and the demand, which differ from one solution to the next."""

    fares: Any  # [K] net of refunds
    seats_taken: Any  # [K, L] by one sale, on average
    bump_cost: Any  # [L], infinite without overbooking

    def bid_prices(self, seats: np.ndarray, demand: np.ndarray) -> np.ndarray:
        """[N, L] the optimal duals for [N, L] seats left and [N, K] requests to come."""
        size = max(_COLUMNS_AT_ONCE // len(self.fares), 1)
        stacks = [slice(first, first + size) for first in range(0, len(seats), size)]
        return np.vstack([self._solve_stack(seats[rows], demand[rows]) for rows in stacks])

    def value(self, bids: np.ndarray, seats: np.ndarray, demand: np.ndarray) -> np.ndarray:
        """[N] the dual objective. No error in the bids can take it under the optimum."""
        surplus = np.maximum(self.fares - bids @ self.seats_taken.T, 0)
        return np.sum(bids * seats, axis=-1) + np.sum(surplus * demand, axis=-1)

    def _solve_stack(self, seats: np.ndarray, demand: np.ndarray) -> np.ndarray:
        """Many programs as the diagonal blocks of one, since a call costs more than a solution."""
        from scipy import optimize, sparse

        count, legs = seats.shape
        money = self.fares.mean() or 1.0
        bumping = np.isfinite(self.bump_cost)
        block = sparse.csc_array(np.hstack([self.seats_taken.T, -np.eye(legs)[:, bumping]]))
        most = np.hstack([demand, np.full((count, bumping.sum()), np.inf)]).ravel()
        result = optimize.linprog(
            np.tile(np.append(-self.fares, self.bump_cost[bumping]) / money, count),
            A_ub=sparse.kron(sparse.eye_array(count), block, format="coo"),
            b_ub=seats.ravel(),
            bounds=np.column_stack([np.zeros_like(most), most]),
            method="highs-ds",
            options={"presolve": False},
        )
        if not result.success:
            raise RunError(f"the linear program was not solved: {result.message}")
        return np.clip(-money * result.ineqlin.marginals.reshape(count, legs), 0, self.bump_cost)


def linear_program(scenario: Scenario) -> LinearProgram:
    seats_taken = scenario.seat_probability[:, None] * scenario.uses
    bump_cost = scenario.bump_cost + (0 if scenario.overbooking else np.inf)
    return LinearProgram(scenario.net_fare, seats_taken, bump_cost)


# A product that the program sells in part has a fare equal to its bids, but for rounding.
_TIE = 1e-5
_NUDGE = 1e-3  # of a seat


@stored("LinearProgramPolicy", fields="view interval", kind="linear-program")
@pytree
class LinearProgramPolicy(BidPricePolicy):
    """Keeps its bid prices for `interval` requests. Asked about one request alone, it solves anew.

    Counting requests rather than days makes all the departures of a batch due at the same step,
    so that one call to the host serves them all.
    """

    view: View
    interval: Any  # [] int32

    def bid_prices(self, situation: RequestContext) -> jax.Array:
        return self._solve(situation, jnp.bool_(True))

    def act(self, observation: Observation) -> jax.Array:
        return self._answer(observation, self.bid_prices(observation.context))

    def start(self) -> tuple[jax.Array, jax.Array]:
        """The requests answered, of which the opening of sales is not one, and the bid prices."""
        return jnp.int32(-1), jnp.zeros(jnp.shape(self.view.scenario.capacity))

    def step(self, memory: Any, observation: Observation) -> tuple[Any, jax.Array]:
        (answered, bids), situation = memory, observation.context
        due = (answered > 0) & (answered % self.interval == 0) & (situation.time_left > 0)
        due |= answered < 0
        # Under `vmap` a `cond` would always run, but a loop runs only if some departure is due.
        _, bids = jax.lax.while_loop(
            lambda loop: loop[0],
            lambda loop: (jnp.bool_(False), self._solve(situation, loop[0])),
            (due, bids),
        )
        return (answered + 1, bids), self._answer(observation, bids)

    def _answer(self, observation: Observation, bids: jax.Array) -> jax.Array:
        situation, scenario = observation.context, self.view.scenario
        if scenario.overbooking:  # or a leg that fills between two solutions would never close
            full = situation.expected_shows + situation.show_probability / 2 > scenario.capacity
            bids = jnp.where(full, scenario.bump_cost, bids)
        cost = situation.show_probability * jnp.sum(situation.uses * bids)
        return sell_if(observation, situation.net_fare >= (1 - _TIE) * cost)

    def _solve(self, situation: RequestContext, due: jax.Array) -> jax.Array:
        scenario = self.view.scenario
        # A period's request comes at its middle, and counts as still to come.
        time_left = situation.time_left + (0.5 / scenario.periods if scenario.periods else 0)
        seats, demand = (
            scenario.capacity - situation.expected_shows,
            tabulate_demand_to_come(scenario).at(time_left),
        )
        inputs = jax.lax.stop_gradient((linear_program(scenario), seats, demand, due))
        bids = jax.ShapeDtypeStruct(seats.shape, jnp.result_type(float))
        return call_host(_solve_on_host, bids, *inputs, vmap_method="expand_dims")


def plan_dlp(scenario: Scenario, solves: int = 5) -> LinearProgramPolicy:
    """Solve at the opening of sales, and again after each `1 / solves` of the expected requests."""
    requests = scenario.periods or scenario.structure.typical_requests
    interval = math.ceil(requests / check_count("solves", solves))
    return LinearProgramPolicy(View(scenario), np.int32(interval))


def _solve_on_host(program: LinearProgram, seats: Any, demand: Any, due: Any) -> np.ndarray:
    """Each `vmap` gives every argument a leading axis, of length 1 where it does not vary."""
    batch, dtype = due.ndim, seats.dtype
    parts = [_once(np.asarray(part, dtype=float), batch) for part in program]
    programs = np.broadcast_shapes(*(part.shape[:batch] for part in parts))
    lanes = np.broadcast_shapes(programs, seats.shape[:batch], demand.shape[:batch], due.shape)
    states = np.concatenate([_spread(seats, lanes), _spread(demand, lanes)], axis=-1, dtype=float)
    numbers = np.broadcast_to(np.arange(math.prod(programs)).reshape(programs), lanes)
    bids = np.zeros((*lanes, seats.shape[-1]), dtype)
    for number, index in enumerate(np.ndindex(programs)):
        wanted = (numbers == number) & due
        if wanted.any():
            own = LinearProgram(*(_spread(part, programs)[index] for part in parts))
            bids[wanted] = _last_seat_prices(own, states[wanted])
    return bids


def _last_seat_prices(program: LinearProgram, states: np.ndarray) -> np.ndarray:
    """[N, L] bids for [N, L + K] seats and demand, solving each distinct state once."""
    legs = len(program.bump_cost)
    _, first, copies = np.unique(
        states.view(f"V{states[0].nbytes}"), return_index=True, return_inverse=True
    )
    # Whole numbers of seats leave the duals open to choice. An uneven nudge settles them, so that
    # a departure's bids do not depend on which others are solved with it.
    nudge = _NUDGE * np.random.default_rng(0).uniform(0.5, 1, legs)
    seats = states[first, :legs] - nudge
    seats = np.where(np.isfinite(program.bump_cost), seats, np.maximum(seats, nudge))
    return program.bid_prices(seats, states[first, legs:])[copies.ravel()]


def _once(values: np.ndarray, axes: int) -> np.ndarray:
    """Without the copies along its first axes, which a `cond` under `vmap` makes."""
    for axis in range(axes):
        first = values.take([0], axis)
        values = first if np.all(values == first) else values
    return values


def _spread(values: Any, batch: tuple[int, ...]) -> np.ndarray:
    return np.broadcast_to(values, (*batch, *values.shape[len(batch) :]))
