"""The states that tabular learners see on a flight."""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from smdp_jax.base.pytrees import pytree
from smdp_jax.base.schemas import stored
from smdp_jax.core.records import Observation
from smdp_jax.revenue.learning.demand_pace import pace, pace_score
from smdp_jax.revenue.simulation.request_stream import NO_PRODUCT
from smdp_jax.revenue.simulation.views import Request, Tallies, View, mean_fare

_VALUE_BINS = 64
# The paper's width is unknown. This gives $1,490 on its flight, within the range of its sequels.
_BIN_SHARE_OF_FULL_FLIGHT = 0.065

_TIME_BINS = 24
_FREE_SEAT_BINS = 32
_OVERSOLD_BINS = 4
_SEAT_BINS = _FREE_SEAT_BINS + _OVERSOLD_BINS
_ENOUGH_VISITS = 30
_PACE_BINS = 5  # odd, so that the forecast pace is the middle of one
_PACE_REACH = 2.5  # standard deviations to either side


@stored("Anchors", fields="corners weights situation")
class Anchors(NamedTuple):
    """The `context` of a state that lies among the corners of its bins."""

    corners: Any  # a tuple of int32
    weights: Any  # one for each, which add up to 1
    situation: Any


def _bin(position: jax.Array, bins: int) -> jax.Array:
    return jnp.clip(position, 0, bins - 1).astype(jnp.int32)


def _between(position: jax.Array, bins: int) -> tuple[jax.Array, Any]:
    """The bin, and each of its two edges with a weight."""
    edge = _bin(position, bins)
    share = jnp.clip(position - edge, 0, 1)
    return edge, ((edge, 1 - share), (edge + 1, share))


@stored("PaperView", fields="scenario", kind="paper-view")
@pytree
class PaperView(View):
    """The published state: the request's class and the binned fares of live bookings. No clock."""

    @property
    def learns_from_cash(self) -> bool:
        return True

    @property
    def num_states(self) -> int:
        return (len(self.scenario.class_names) + 1) * _VALUE_BINS

    def tally(self, request: Request) -> Tallies:
        return {"fares": request.fare} | (
            {} if self.scenario.overbooking else {"live": jnp.ones(1)}
        )

    def observe(self, tallies: Tallies, request: Request, seen: Any) -> Observation:
        scenario = self.scenario
        width = (
            _BIN_SHARE_OF_FULL_FLIGHT * scenario.capacity[0] * mean_fare(scenario, scenario.fare)
        )
        # A departure is the next flight's opening, where nothing is sold yet.
        departed = (request.product == NO_PRODUCT) & (request.days <= 0)
        level = _bin(jnp.where(departed, 0, tallies["fares"] / width), _VALUE_BINS)
        state = (request.product + 1) * _VALUE_BINS + level
        return Observation(self.allowed(tallies, request), state=state)


@stored("TableView", fields="scenario", kind="table-view")
@pytree
class TableView(View):
    """The request's class, the time left and the seats expected to stay free.

    Both scales are square roots, so that bins are finest near departure and near a full flight.
    The corners of the bins are anchors that all classes share. Without them, a sale that stays
    within a wide bin would look free of cost.

    Uncertain demand adds bins of its pace. Without them, a full flight would be a sign of high
    demand, and so would seem to lose little by selling another seat.
    """

    @property
    def counts_requests(self) -> bool:
        return self.scenario.structure.uncertain

    @property
    def num_states(self) -> int:
        return self.num_corners + (len(self.scenario.class_names) + 1) * math.prod(self._bins)

    @property
    def _bins(self) -> tuple[int, ...]:
        return (_TIME_BINS, _SEAT_BINS, *[_PACE_BINS] * self.counts_requests)

    @property
    def num_corners(self) -> int:
        return math.prod(bins + 1 for bins in self._bins)

    def observe(self, tallies: Tallies, request: Request, seen: Any) -> Observation:
        situation = self.situation(tallies, request)
        capacity = self.scenario.capacity[0]
        free = capacity - situation.expected_shows[0]
        # The offset keeps the finest bin about one seat wide.
        offset = (_FREE_SEAT_BINS / 2) ** 2 / capacity
        root = jnp.sqrt(jnp.abs(free) + offset) - jnp.sqrt(offset)
        share = jnp.sign(free) * root / (jnp.sqrt(capacity + offset) - jnp.sqrt(offset))
        positions = [
            jnp.sqrt(situation.time_left) * _TIME_BINS,
            share * _FREE_SEAT_BINS + _OVERSOLD_BINS - 1e-3,
        ]
        if self.counts_requests:
            scenario = self.scenario
            score = pace_score(scenario, pace(scenario, situation.time_left, request, seen))
            positions.append((score / _PACE_REACH + 1) / 2 * _PACE_BINS)

        cell = request.product + 1
        anchors: tuple[tuple[Any, Any], ...] = ((0, 1),)
        for position, bins in zip(positions, self._bins, strict=True):
            index, edges = _between(position, bins)
            cell = cell * bins + index
            anchors = tuple(
                (corner * (bins + 1) + edge, weight * edge_weight)
                for corner, weight in anchors
                for edge, edge_weight in edges
            )
        state = self.num_corners + cell
        corners, weights = zip(*anchors, strict=True)
        context = Anchors(corners, weights, situation)
        return Observation(self.allowed(tallies, request), state, context=context)

    def fill_gaps(self, preferences: jax.Array, visits: jax.Array) -> jax.Array:
        """Sell a free seat in a state never met, and on a flight emptier than training knew well.

        To refuse there would leave the flight emptier still, and so it would never sell again.
        """
        visits = visits[self.num_corners :].reshape(
            -1, _TIME_BINS, _SEAT_BINS, math.prod(self._bins[2:])
        )
        seats = jnp.arange(_SEAT_BINS)[:, None]
        known = visits.sum(axis=0) >= _ENOUGH_VISITS
        emptiest = jnp.where(known, seats, -1).max(axis=1, keepdims=True)
        gaps = (visits == 0) | ((emptiest >= 0) & (seats > emptiest))
        sell = jnp.pad((gaps & (seats >= _OVERSOLD_BINS)).ravel(), (self.num_corners, 0))
        return jnp.where(sell[:, None], jnp.array([0.0, 1.0]), preferences)

    def potential(self, observation: Observation) -> jax.Array:
        # Without this, a sale within the last, open-ended bin would look free of cost.
        oversold = jnp.maximum(
            observation.context.situation.expected_shows - self.scenario.capacity, 0
        )
        return -jnp.sum(self.scenario.bump_cost * oversold)
