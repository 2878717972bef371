"""The deterministic linear program, and the policy `dlp`, which re-solves it as seats are sold.

The program gives the seats to the best mix of the requests that are expected. With x_k the sales of
product k and z_l the denied boardings on leg l, it is

    maximise    Σ_k r_k x_k − Σ_l b_l z_l
    subject to  Σ_k a_kl x_k − z_l ≤ seats_l,   0 ≤ x_k ≤ demand_k,   z_l ≥ 0,

where r_k is the net fare, a_kl the seats that a sale is expected to take, and b_l the bump cost.
The duals of the seats are the bid prices. See Talluri and van Ryzin (2004), chapter 3.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from smdp_jax.base.argument_checks import check_count
from smdp_jax.base.host_callback import call_host
from smdp_jax.base.host_types import BoolArray, FloatArray
from smdp_jax.base.pytrees import pytree
from smdp_jax.base.schemas import stored
from smdp_jax.base.types import Array, SomeArray
from smdp_jax.core.records import Observation
from smdp_jax.revenue.linear_programs import solve_linear_program
from smdp_jax.revenue.policies.control_forms import BidPricePolicy, sell_if
from smdp_jax.revenue.scenario.demand_curves import tabulate_demand_to_come
from smdp_jax.revenue.scenario.scenario import Scenario
from smdp_jax.revenue.simulation.views import RequestContext, View

_MAX_STACKED_COLUMNS = 5_000  # past this, HiGHS takes longer over each program of a stack
# A product that the program sells in part has a fare equal to its bid prices, but for rounding.
_TIE = 1e-5
_SEAT_PERTURBATION = 1e-3  # enough to break ties among the duals, and too little to matter


class LinearProgram(NamedTuple):
    """All of the program but the seats and the demand, which differ from solution to solution."""

    fares: SomeArray  # [products] money, net of refunds
    seats_taken: SomeArray  # [products, legs] by one sale, on average
    bump_cost: SomeArray  # [legs] money; infinite without overbooking

    @property
    def money_unit(self) -> float:
        """A typical fare, by which the solver's objective is scaled."""
        return float(self.fares.mean()) or 1.0

    def bid_prices(self, seats: SomeArray, demand: SomeArray) -> FloatArray:
        """[states, legs] optimal duals, for [states, legs] seats and [states, products] demand."""
        size = max(_MAX_STACKED_COLUMNS // len(self.fares), 1)
        stacks = [slice(first, first + size) for first in range(0, len(seats), size)]
        return np.vstack([self._solve_stack(seats[rows], demand[rows]) for rows in stacks])

    def dual_value(self, bids: FloatArray, seats: SomeArray, demand: SomeArray) -> FloatArray:
        """[states] the dual objective. No error in the bids can take it under the optimum."""
        surplus = np.maximum(self.fares - bids @ self.seats_taken.T, 0)
        return np.sum(bids * seats, axis=-1) + np.sum(surplus * demand, axis=-1)

    def _solve_stack(self, seats: SomeArray, demand: SomeArray) -> FloatArray:
        """Solve many programs as the blocks of one, since a call costs more than a solution."""
        from scipy import sparse

        states, legs = seats.shape
        may_bump = np.isfinite(self.bump_cost)
        # A block's columns are the sales, and then the denied boardings.
        block = sparse.csc_array(np.hstack([self.seats_taken.T, -np.eye(legs)[:, may_bump]]))
        solution = solve_linear_program(
            np.tile(np.append(self.fares, -self.bump_cost[may_bump]), states),
            sparse.kron(sparse.eye_array(states), block, format="coo"),
            np.ravel(seats),
            money_unit=self.money_unit,
            upper_bounds=np.hstack([demand, np.full((states, may_bump.sum()), np.inf)]).ravel(),
            method="highs-ds",
            options={"presolve": False},
        )
        return np.clip(solution.duals.reshape(states, legs), 0, self.bump_cost)


def build_linear_program(scenario: Scenario) -> LinearProgram:
    """The scenario's linear program. Its arrays are traced if the scenario's are."""
    return LinearProgram(
        fares=scenario.net_fare,
        seats_taken=scenario.seat_probability[:, None] * scenario.uses,
        bump_cost=scenario.bump_cost + (0 if scenario.overbooking else np.inf),
    )


class DlpMemory(NamedTuple):
    """What the policy carries from one request of a departure to the next."""

    answered: Array  # [] int32 requests so far; −1 before the step that opens sales
    bids: Array  # [legs] money, from the last solution


@stored("LinearProgramPolicy", fields="view interval", kind="linear-program")
@pytree
class LinearProgramPolicy(BidPricePolicy):
    """Keeps its bid prices for `interval` requests. Asked about one request alone, it solves anew.

    Counting requests rather than days makes all the departures of a batch due at the same step,
    so that one call to the host serves them all.
    """

    view: View
    interval: SomeArray | np.int32  # [] requests

    def bid_prices(self, situation: RequestContext) -> Array:
        return self._solve(situation, due=jnp.bool_(True))

    def act(self, observation: Observation) -> Array:
        return self._decide(observation, self.bid_prices(observation.context))

    def start(self) -> DlpMemory:
        return DlpMemory(jnp.int32(-1), jnp.zeros(jnp.shape(self.view.scenario.capacity)))

    def step(self, memory: DlpMemory, observation: Observation) -> tuple[DlpMemory, Array]:
        situation, answered = observation.context, memory.answered
        due = (answered > 0) & (answered % self.interval == 0) & (situation.time_left > 0)
        due |= answered < 0

        def is_due(carry: tuple[Array, Array]) -> Array:
            due, _ = carry
            return due

        def solve(carry: tuple[Array, Array]) -> tuple[Array, Array]:
            return jnp.bool_(False), self._solve(situation, is_due(carry))

        # Under `vmap` a `cond` would always run, but a loop runs only if some departure is due.
        _, bids = jax.lax.while_loop(is_due, solve, (due, memory.bids))
        return DlpMemory(answered + 1, bids), self._decide(observation, bids)

    def _decide(self, observation: Observation, bids: Array) -> Array:
        situation, scenario = observation.context, self.view.scenario
        if scenario.overbooking:
            # Otherwise a leg that fills between two solutions would never close.
            full = situation.expected_shows + situation.show_probability / 2 > scenario.capacity
            bids = jnp.where(full, scenario.bump_cost, bids)
        cost = situation.show_probability * jnp.sum(situation.uses * bids)
        return sell_if(observation, situation.net_fare >= (1 - _TIE) * cost)

    def _solve(self, situation: RequestContext, due: Array) -> Array:
        """[legs] bid prices from the host, or zeros where no solution is `due`."""
        scenario = self.view.scenario
        # A period's request comes at its middle, and counts as still to come.
        time_left = situation.time_left + (0.5 / scenario.periods if scenario.periods else 0)
        seats = scenario.capacity - situation.expected_shows
        demand = tabulate_demand_to_come(scenario).at(time_left)
        inputs = jax.lax.stop_gradient((build_linear_program(scenario), seats, demand, due))
        bids = jax.ShapeDtypeStruct(seats.shape, jnp.result_type(float))
        return call_host(_solve_on_host, bids, *inputs, vmap_method="expand_dims")


def plan_dlp(scenario: Scenario, solves: int = 5) -> LinearProgramPolicy:
    """Plan to solve when sales open, and again after each `1 / solves` of the usual requests."""
    requests = scenario.periods or scenario.structure.typical_requests
    interval = math.ceil(requests / check_count("solves", solves))
    return LinearProgramPolicy(View(scenario), np.int32(interval))


def _solve_on_host(
    program: LinearProgram, seats: FloatArray, demand: FloatArray, due: BoolArray
) -> FloatArray:
    """[batch..., legs] bid prices for the states that are `due`, and zeros for the rest.

    Each enclosing `vmap` gives every argument a leading axis, of length 1 where it does not vary.
    States that share a program are solved together.
    """
    batch_axes = due.ndim
    fields = [_drop_copies(np.asarray(field, dtype=float), batch_axes) for field in program]
    program_shape = np.broadcast_shapes(*(field.shape[:batch_axes] for field in fields))
    batch_shape = np.broadcast_shapes(
        program_shape, seats.shape[:batch_axes], demand.shape[:batch_axes], due.shape
    )
    program_number = np.arange(math.prod(program_shape)).reshape(program_shape)
    seats, demand = _broadcast_batch(seats, batch_shape), _broadcast_batch(demand, batch_shape)
    bids = np.zeros(seats.shape, seats.dtype)
    for number, index in enumerate(np.ndindex(program_shape)):
        wanted = np.broadcast_to((program_number == number) & due, batch_shape)
        if wanted.any():
            own = LinearProgram(*(_broadcast_batch(x, program_shape)[index] for x in fields))
            bids[wanted] = _last_seat_prices(own, seats[wanted], demand[wanted])
    return bids


def _last_seat_prices(program: LinearProgram, seats: FloatArray, demand: FloatArray) -> FloatArray:
    """[states, legs] the value of each leg's last seat, solving each distinct state once."""
    legs = len(program.bump_cost)
    states = np.concatenate([seats, demand], axis=-1, dtype=float)
    as_bytes = states.view(f"V{states[0].nbytes}")
    _, first, copies = np.unique(as_bytes, return_index=True, return_inverse=True)
    seats, demand = states[first, :legs], states[first, legs:]
    # With whole numbers of seats the duals are not unique. An uneven perturbation settles them, so
    # that a departure's bid prices do not depend on which others are solved with it.
    perturbation = _SEAT_PERTURBATION * np.random.default_rng(0).uniform(0.5, 1, legs)
    seats = seats - perturbation
    seats = np.where(np.isfinite(program.bump_cost), seats, np.maximum(seats, perturbation))
    return program.bid_prices(seats, demand)[copies.ravel()]


def _drop_copies(values: FloatArray, batch_axes: int) -> FloatArray:
    """Shrink to length 1 each batch axis that holds only copies, as `cond` makes under `vmap`."""
    for axis in range(batch_axes):
        first = values.take([0], axis)
        values = first if np.all(values == first) else values
    return values


def _broadcast_batch(values: FloatArray, batch_shape: tuple[int, ...]) -> FloatArray:
    return np.broadcast_to(values, (*batch_shape, *values.shape[len(batch_shape) :]))
