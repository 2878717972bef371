"""The booking process, exact in continuous time, with constant work for each decision."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from smdp_jax.base.errors import InputError
from smdp_jax.base.pytrees import pytree
from smdp_jax.base.schemas import stored
from smdp_jax.core.networks import Architecture
from smdp_jax.core.process import Process
from smdp_jax.core.records import Observation, Outcome
from smdp_jax.loops.indexing import row_at
from smdp_jax.revenue.scenario.scenario import Scenario, refuse_segments
from smdp_jax.revenue.simulation.request_stream import RequestStream, draw_requests
from smdp_jax.revenue.simulation.views import Request, Tallies, View, net_fare, refund


class SimulatorState(NamedTuple):
    """The simulator's state. It holds the future, so policies get observations instead."""

    request: Request  # the one that waits for an answer
    tallies: Tallies  # the view's, over live bookings
    seen: Any  # [K] requests before this one, if the view counts them
    refund_rate: Any  # refunds that live bookings are expected to claim, per day left
    flying: Any  # [L] passengers who will turn up
    # By step, the `_entry` of the sales that are cancelled just before it, packed in a row.
    calendar: Any


@stored("Simulator", fields="scenario seen_through")
@pytree
class Simulator(Process):
    """A scenario under one view. A block is one departure, after which sales open again."""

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
        return self.scenario.structure.room + 1

    @property
    def typical_steps(self) -> int:
        return (self.scenario.periods or self.scenario.structure.typical_requests) + 1

    def time_scale(self) -> jax.Array:
        return self.scenario.horizon_days

    def architecture(self) -> Architecture | None:
        return self.view.architecture()

    def initial(self, key: jax.Array) -> tuple[()]:
        return ()

    def draw(self, key: jax.Array) -> RequestStream:
        refuse_segments(self.scenario, "a simulation of single requests")
        return draw_requests(key, self.scenario)

    def length(self, noise: RequestStream) -> jax.Array:
        return noise.count + 1

    def max_length(self, noise: RequestStream) -> int:
        return noise.product.shape[0] - 1

    def overflowed(self, noise: RequestStream) -> jax.Array:
        return noise.overflowed

    def log_likelihood(self, noise: RequestStream) -> jax.Array:
        return noise.log_likelihood

    def open(self, carry: Any, noise: RequestStream) -> SimulatorState:
        opening = _request(noise, 0)
        tallies = jax.tree.map(jnp.zeros_like, self.view.tally(opening))
        zero, steps = jnp.zeros(()), noise.product.shape[0]
        calendar = jnp.zeros((steps, len(_packed(self._entry(tallies, zero, zero)))))
        return SimulatorState(
            request=opening,
            tallies=tallies,
            seen=jnp.zeros(len(self.scenario.class_names)) if self.view.counts_requests else None,
            refund_rate=zero if self.view.reckons_luck else None,
            flying=jnp.zeros(jnp.shape(self.scenario.capacity)),
            calendar=calendar if self.scenario.structure.cancels else None,
        )

    def close(self, state: SimulatorState) -> tuple[()]:
        return ()

    def observe(self, state: SimulatorState) -> Observation:
        return self.view.observe(state.tallies, state.request, state.seen)

    def step(
        self, state: SimulatorState, action: jax.Array, noise: RequestStream, i: jax.Array
    ) -> tuple[SimulatorState, Outcome]:
        """Answer a request, then let time run to the next one or to departure."""
        fate = row_at(noise.shows, i), noise.cancel_step[i]
        # The same request, but known by its step alone, so that what follows from it can be too.
        state = state._replace(request=_request(noise, i))
        return self.settle(state, action == 1, *fate, _request(noise, i + 1), i, noise.count)

    def settle(
        self,
        state: SimulatorState,
        sold: jax.Array,
        shows: jax.Array,
        cancel_step: Any,
        then: Request,
        i: jax.Array,
        last: jax.Array,
    ) -> tuple[SimulatorState, Outcome]:
        """Step `i`, given whether the waiting request is sold, its fate, and the next request."""
        scenario, request, done = self.scenario, state.request, i == last
        expected_refund = request.fare - net_fare(scenario, request)
        rate = expected_refund / jnp.maximum(request.days, 1e-9 * scenario.horizon_days)
        entry = self._entry(self.view.tally(request), rate, refund(scenario, request))
        sale = jax.tree.map(lambda amount: jnp.where(sold, amount, 0), entry)
        held = jax.tree.map(jnp.add, (state.tallies, state.refund_rate), sale[:2])
        calendar, refunds = state.calendar, 0.0
        if calendar is not None:
            *cancelled, refunds = jax.tree.map(
                lambda earlier, own: earlier + jnp.where(cancel_step == i + 1, own, 0),
                _unpacked(row_at(calendar, i + 1), sale),
                sale,
            )
            held = jax.tree.map(jnp.subtract, held, tuple(cancelled))
            place = jnp.where(sold & (cancel_step > i + 1), cancel_step, -1)
            calendar = calendar.at[place].add(
                _packed(entry), mode="drop", wrap_negative_indices=False
            )

        seen = state.seen
        if seen is not None:
            seen = seen + (jnp.arange(seen.shape[0]) == request.product)
        flying = state.flying + jnp.where(sold & shows, self.view.uses(request), 0)
        following = SimulatorState(then, held[0], seen, held[1], flying, calendar)

        bumping = jnp.where(done, jnp.sum(scenario.bump_cost * self._bumped(following)), 0)
        reward = jnp.where(sold, request.fare, 0) - refunds - bumping
        outcome = Outcome(reward, request.days - following.request.days, done=done)
        if self.view.learns_from_cash:  # for which a departure is just the next flight's opening
            return following, outcome._replace(done=False)
        sale_credit = jnp.where(sold, request.fare - expected_refund, 0) - bumping
        shaping = jnp.where(done, 0, self.view.potential(self.observe(following)))
        shaping -= self.view.potential(self.observe(state))
        outcome = outcome._replace(credit=sale_credit + shaping)
        if not self.view.reckons_luck:
            return following, outcome
        accrued = reward - (_refunds_owed(following) - _refunds_owed(state))
        return following, outcome._replace(luck=accrued - sale_credit)

    def statistics(self, state: SimulatorState) -> dict[str, jax.Array]:
        """[L] the share of seats flown and the passengers denied boarding."""
        bumped = self._bumped(state)
        return {"load_factor": (state.flying - bumped) / self.scenario.capacity, "denied": bumped}

    def _entry(self, tallies: Tallies, refund_rate: Any, refund: Any) -> Any:
        """What a sale's cancellation would undo, and what it would cost."""
        return tallies, refund_rate if self.view.reckons_luck else None, refund

    def _bumped(self, state: SimulatorState) -> jax.Array:
        return jnp.maximum(state.flying - self.scenario.capacity, 0)


def make_simulator(scenario: Scenario, view: Any) -> Simulator:
    """The scenario as a policy with this view sees it."""
    if not isinstance(view, View):
        raise InputError("a flight needs a policy that was planned or trained for a flight")
    believed = view.scenario
    if (believed.class_names, believed.leg_names) != (scenario.class_names, scenario.leg_names):
        raise InputError(
            f"the policy was made for {believed.name!r}, whose classes or legs are not those "
            f"of {scenario.name!r}"
        )
    return Simulator(*jax.tree.map(jnp.asarray, (scenario, view)))


def _refunds_owed(state: SimulatorState) -> jax.Array:
    """Roughly the refunds to come. It is 0 at both ends of a flight, so its changes add up to 0."""
    return state.refund_rate * state.request.days


def _request(noise: RequestStream, i: Any) -> Request:
    return Request(row_at(noise.product, i), row_at(noise.days, i), row_at(noise.fare, i))


def _packed(tree: Any) -> jax.Array:
    """As one row, which takes one write."""
    return jnp.concatenate([jnp.ravel(leaf).astype(float) for leaf in jax.tree.leaves(tree)])


def _unpacked(row: jax.Array, like: Any) -> Any:
    leaves, first = [], 0
    for leaf in jax.tree.leaves(like):
        leaves.append(row[first : first + leaf.size].reshape(leaf.shape))
        first += leaf.size
    return jax.tree.unflatten(jax.tree.structure(like), leaves)
