"""The sales of one departure as a process: exact in continuous time, with constant work a step.

A step answers one request, and then lets time run to the next one, or to departure. It pays

    reward = fare, if sold − refunds for cancellations since − bump cost, at departure

Each request already knows the step at which its booking would be cancelled. A sale writes itself
into a calendar at that step, so no step has to search the live bookings.

Refunds come long after the sale that caused them, which makes the reward a noisy signal. So a step
also has a shaped reward, whose total over a departure has the same mean:

    shaped reward = expected net fare, if sold − bump cost + change in the view's potential
"""

import dataclasses
from typing import NamedTuple, Self

import jax
import jax.numpy as jnp

from smdp_jax.base.argument_checks import not_none
from smdp_jax.base.errors import InputError
from smdp_jax.base.pytrees import pytree
from smdp_jax.base.schemas import stored
from smdp_jax.base.types import Array, Numeric, PRNGKey, PyTree
from smdp_jax.core.constraints import Prices
from smdp_jax.core.networks import Architecture
from smdp_jax.core.process import DENIALS, Process
from smdp_jax.core.records import Observation, Outcome
from smdp_jax.loops.indexing import row_at
from smdp_jax.revenue.scenario.scenario import Scenario, refuse_segments
from smdp_jax.revenue.simulation.request_stream import RequestStream, draw_requests
from smdp_jax.revenue.simulation.views import Request, Tallies, View, net_fare, refund


class Holdings(NamedTuple):
    """Sums over live bookings. A sale adds to them, and its cancellation takes that off again."""

    tallies: Tallies  # the view's
    # [], the refunds that they are expected to claim, for each day left. None unless the view
    # `reports_residual`.
    refund_rate: Array | None


class _Booking(NamedTuple):
    """What a cancellation would undo, and what it would cost. Several add up to one."""

    holdings: Holdings
    refund: Array  # [], money


class SimulatorState(NamedTuple):
    """The simulator's state. It holds the future, so policies get observations instead."""

    request: Request  # the one that waits for an answer
    holdings: Holdings
    seen: Array | None  # [classes], the requests before this one, if the view counts them
    shows: Array  # [legs], passengers who will turn up
    # [steps, numbers], for each step the `_Booking`s that are cancelled just before it, added up
    # and packed in a row. None if nobody cancels.
    calendar: Array | None

    @property
    def tallies(self) -> Tallies:
        return self.holdings.tallies


@stored("Simulator", fields="scenario seen_through")
@pytree
class Simulator(Process):
    """A scenario under one view. A block is one departure, after which sales open again.

    Attributes:
        scenario: What is simulated.
        seen_through: The view of the policy or the learner that is run.
    """

    scenario: Scenario
    seen_through: View

    @property
    def view(self) -> View:
        return self.seen_through

    @property
    def num_actions(self) -> int:
        return 2

    @property
    def num_states(self) -> int | None:
        return self.view.num_states

    @property
    def block_is_episode(self) -> bool:
        return True

    @property
    def block_size(self) -> int:
        return self.scenario.structure.max_requests + 1

    @property
    def typical_steps(self) -> int:
        return (self.scenario.periods or self.scenario.structure.typical_requests) + 1

    @property
    def amount_names(self) -> tuple[str, ...]:
        return (DENIALS,)

    def with_prices(self, prices: Prices) -> Self:
        """A denied boarding's price adds to the bump cost, in the view's scenario too."""

        def charged(node: PyTree) -> PyTree:
            if not isinstance(node, Scenario):
                return node
            return dataclasses.replace(node, bump_cost=node.bump_cost + prices.amounts[DENIALS])

        return jax.tree.map(charged, self, is_leaf=lambda node: isinstance(node, Scenario))

    def time_scale(self) -> Array:
        return jnp.asarray(self.scenario.horizon_days)

    def architecture(self) -> Architecture | None:
        return self.view.architecture()

    def initial(self, key: PRNGKey) -> tuple[()]:
        return ()

    def draw(self, key: PRNGKey) -> PyTree:
        refuse_segments(self.scenario, "a simulation of single requests")
        return draw_requests(key, self.scenario)

    def arrivals(self, noise: PyTree) -> RequestStream:
        """Who comes and when, in what `draw` gave. A subclass may draw more beside that."""
        return noise

    def length(self, noise: PyTree) -> Array:
        return self.arrivals(noise).count + 1

    def max_length(self, noise: PyTree) -> int:
        return self.arrivals(noise).product.shape[0] - 1

    def overflowed(self, noise: PyTree) -> Array:
        return self.arrivals(noise).overflowed

    def log_likelihood(self, noise: PyTree) -> Array:
        return noise.log_likelihood

    def open(self, carry: tuple[()], noise: PyTree) -> SimulatorState:
        requests = self.arrivals(noise)
        opening = _request_at(requests, 0)
        tallies = jax.tree.map(jnp.zeros_like, self.view.tally(opening))
        nothing = self._booking(tallies, jnp.zeros(()), jnp.zeros(()))
        calendar = jnp.zeros((len(requests.product), len(_pack(nothing))))
        return SimulatorState(
            request=opening,
            holdings=nothing.holdings,
            seen=jnp.zeros(len(self.scenario.class_names)) if self.view.counts_requests else None,
            shows=jnp.zeros(jnp.shape(self.scenario.capacity)),
            calendar=calendar if self.scenario.structure.cancels else None,
        )

    def close(self, state: SimulatorState) -> tuple[()]:
        return ()

    def observe(self, state: SimulatorState) -> Observation:
        return self.view.observe(state.tallies, state.request, state.seen)

    def step(
        self, state: SimulatorState, action: Array, noise: PyTree, i: Array
    ) -> tuple[SimulatorState, Outcome]:
        """Answer a request, then let time run to the next one or to departure."""
        requests = self.arrivals(noise)
        shows, cancel_step = row_at(requests.shows, i), requests.cancel_step[i]
        # The state has this request already. Read by its step alone, it does not depend on the
        # loop's carry, so the fast loop can work out ahead all that follows from it.
        state = state._replace(request=_request_at(requests, i))
        return self.apply_decision(
            state,
            sold=action == 1,
            shows=shows,
            cancel_step=cancel_step,
            next_request=_request_at(requests, i + 1),
            i=i,
            last_step=requests.count,
        )

    def apply_decision(
        self,
        state: SimulatorState,
        *,
        sold: Array,
        shows: Array,
        cancel_step: Numeric,
        next_request: Request,
        i: Array,
        last_step: Array,
    ) -> tuple[SimulatorState, Outcome]:
        """Take step `i`, once it is known whether the waiting request is sold.

        Args:
            state: Whose `request` is the one in question.
            sold: [] bool.
            shows: [] bool, whether its passenger would turn up.
            cancel_step: [] int32, the first step that would know of its cancellation, or 0.
            next_request: The one that follows.
            i: [] int32, this step.
            last_step: [] int32, the step after which the flight departs.
        """
        scenario, request, done = self.scenario, state.request, i == last_step
        expected_refund = request.fare - net_fare(scenario, request)
        refund_rate = expected_refund / jnp.maximum(request.days, 1e-9 * scenario.horizon_days)
        booking = self._booking(self.view.tally(request), refund_rate, refund(scenario, request))
        sale = jax.tree.map(lambda amount: jnp.where(sold, amount, 0), booking)
        holdings = jax.tree.map(jnp.add, state.holdings, sale.holdings)

        calendar, refunds = state.calendar, 0.0
        if calendar is not None:
            # A sale that is cancelled before the very next step never goes into the calendar, so
            # that no step reads what it has just written.
            cancelled = jax.tree.map(
                lambda earlier, own: earlier + jnp.where(cancel_step == i + 1, own, 0),
                _unpack(row_at(calendar, i + 1), like=sale),
                sale,
            )
            holdings = jax.tree.map(jnp.subtract, holdings, cancelled.holdings)
            refunds = cancelled.refund
            row = jnp.where(sold & (cancel_step > i + 1), cancel_step, -1)  # −1 writes nothing
            calendar = calendar.at[row].add(
                _pack(booking), mode="drop", wrap_negative_indices=False
            )

        seen = state.seen
        if seen is not None:
            seen = seen + (jnp.arange(seen.shape[0]) == request.product)
        total_shows = state.shows + jnp.where(sold & shows, self.view.uses(request), 0)
        next_state = SimulatorState(next_request, holdings, seen, total_shows, calendar)

        bump_cost = jnp.where(done, jnp.sum(scenario.bump_cost * self._bumped(next_state)), 0)
        reward = jnp.where(sold, request.fare, 0) - refunds - bump_cost
        outcome = Outcome(reward, request.days - next_request.days, done=done)
        if self.view.learns_from_cash:  # to which a departure is just the next flight's opening
            return next_state, outcome._replace(done=False)

        expected_reward = jnp.where(sold, request.fare - expected_refund, 0) - bump_cost
        shaping = jnp.where(done, 0, self.view.potential(self.observe(next_state)))
        shaping -= self.view.potential(self.observe(state))
        outcome = outcome._replace(credit=expected_reward + shaping)
        if not self.view.reports_residual:
            return next_state, outcome
        accrued_reward = reward - (_refunds_to_come(next_state) - _refunds_to_come(state))
        return next_state, outcome._replace(luck=accrued_reward - expected_reward)

    def statistics(self, state: SimulatorState) -> dict[str, Array]:
        """[legs] the share of seats flown, and the passengers denied boarding."""
        bumped = self._bumped(state)
        return {"load_factor": (state.shows - bumped) / self.scenario.capacity, DENIALS: bumped}

    def _booking(self, tallies: Tallies, refund_rate: Array, refund: Array) -> _Booking:
        holdings = Holdings(tallies, refund_rate if self.view.reports_residual else None)
        return _Booking(holdings, refund)

    def _bumped(self, state: SimulatorState) -> Array:
        return jnp.maximum(state.shows - self.scenario.capacity, 0)


def make_simulator(scenario: Scenario, view: View) -> Simulator:
    """The scenario as a policy with this view sees it.

    Raises:
        InputError: If the view is of a scenario with other classes or legs.
    """
    believed = view.scenario
    if (believed.class_names, believed.leg_names) != (scenario.class_names, scenario.leg_names):
        raise InputError(
            f"the policy was made for {believed.name!r}, whose classes or legs are not those "
            f"of {scenario.name!r}"
        )
    return Simulator(*jax.tree.map(jnp.asarray, (scenario, view)))


def _refunds_to_come(state: SimulatorState) -> Array:
    """An estimate, which is 0 at both ends of a flight, so that its changes add up to 0."""
    return not_none(state.holdings.refund_rate) * state.request.days


def _request_at(requests: RequestStream, i: int | Array) -> Request:
    product = row_at(jnp.asarray(requests.product), i)
    return Request(product, row_at(requests.days, i), row_at(requests.fare, i))


def _pack(booking: _Booking) -> Array:
    """All of a booking's numbers as one row, which takes one write."""
    return jnp.concatenate([jnp.ravel(leaf).astype(float) for leaf in jax.tree.leaves(booking)])


def _unpack(row: Array, like: _Booking) -> _Booking:
    leaves, start = [], 0
    for leaf in jax.tree.leaves(like):
        leaves.append(row[start : start + leaf.size].reshape(leaf.shape))
        start += leaf.size
    return jax.tree.unflatten(jax.tree.structure(like), leaves)
