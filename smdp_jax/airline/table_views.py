"""The states that tabular learners see on a flight."""

from typing import Any

import jax
import jax.numpy as jnp

from smdp_jax.airline.demand import NOBODY
from smdp_jax.airline.views import Request, Tallies, View, mean_fare
from smdp_jax.core.pytree import pytree
from smdp_jax.core.records import Observation

_VALUE_BINS = 64
# The paper's width is unknown. This gives $1,490 on its flight, within the range of its sequels.
_BIN_SHARE_OF_FULL_FLIGHT = 0.065

_TIME_BINS = 24
_FREE_SEAT_BINS = 32
_OVERSOLD_BINS = 4
_SEAT_BINS = _FREE_SEAT_BINS + _OVERSOLD_BINS
_CORNERS = (_TIME_BINS + 1) * (_SEAT_BINS + 1)


def _bin(position: jax.Array, bins: int) -> jax.Array:
    return jnp.clip(position, 0, bins - 1).astype(jnp.int32)


def _between(position: jax.Array, bins: int) -> tuple[jax.Array, Any]:
    """The bin, and each of its two edges with a weight."""
    edge = _bin(position, bins)
    share = jnp.clip(position - edge, 0, 1)
    return edge, ((edge, 1 - share), (edge + 1, share))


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
        departed = (request.product == NOBODY) & (request.days <= 0)
        level = _bin(jnp.where(departed, 0, tallies["fares"] / width), _VALUE_BINS)
        state = (request.product + 1) * _VALUE_BINS + level
        return Observation(self.allowed(tallies, request), state=state)


@pytree
class TableView(View):
    """The request's class, the time left and the seats expected to stay free.

    Both scales are square roots, so that bins are finest near departure and near a full flight.
    The corners of the bins are anchors that all classes share. Without them, a sale that stays
    within a wide bin would look free of cost.
    """

    @property
    def num_states(self) -> int:
        return _CORNERS + (len(self.scenario.class_names) + 1) * _TIME_BINS * _SEAT_BINS

    def observe(self, tallies: Tallies, request: Request, seen: Any) -> Observation:
        situation = self.situation(tallies, request)
        capacity = self.scenario.capacity[0]
        free = capacity - situation.flyers[0]
        # The offset keeps the finest bin about one seat wide.
        offset = (_FREE_SEAT_BINS / 2) ** 2 / capacity
        root = jnp.sqrt(jnp.abs(free) + offset) - jnp.sqrt(offset)
        share = jnp.sign(free) * root / (jnp.sqrt(capacity + offset) - jnp.sqrt(offset))
        seats, near_seats = _between(share * _FREE_SEAT_BINS + _OVERSOLD_BINS - 1e-3, _SEAT_BINS)
        time, near_times = _between(jnp.sqrt(situation.time_left) * _TIME_BINS, _TIME_BINS)
        anchors = tuple(
            (row * (_SEAT_BINS + 1) + column, row_weight * column_weight)
            for row, row_weight in near_times
            for column, column_weight in near_seats
        )
        state = _CORNERS + ((request.product + 1) * _TIME_BINS + time) * _SEAT_BINS + seats
        return Observation(self.allowed(tallies, request), state, None, None, situation, anchors)

    def potential(self, observation: Observation) -> jax.Array:
        # Without this, a sale within the last, open-ended bin would look free of cost.
        oversold = jnp.maximum(observation.context.flyers - self.scenario.capacity, 0)
        return -jnp.sum(self.scenario.bump_cost * oversold)
