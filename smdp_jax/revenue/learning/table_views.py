"""The states that tabular learners see on a single flight.

`PaperView` is the state of Gosavi (2007), which has no clock. `TableView` is the default: the class
of the request, the time left, and the seats that are expected to stay free, each in bins.
"""

import math
from typing import NamedTuple

import jax.numpy as jnp

from smdp_jax.base.pytrees import pytree
from smdp_jax.base.schemas import stored
from smdp_jax.base.types import Array, Numeric
from smdp_jax.core.records import Observation
from smdp_jax.revenue.learning.demand_pace import estimate_pace, pace_z_score
from smdp_jax.revenue.simulation.request_stream import NO_PRODUCT
from smdp_jax.revenue.simulation.views import Request, RequestContext, Tallies, View, mean_fare

# More bins allow a finer policy, and take longer to learn. Saved policies depend on these tuning
# constants, so they cannot change.
_VALUE_BINS = 64
# The paper's width is unknown. This gives $1,490 on its flight, within the range of its sequels.
_BIN_SHARE_OF_FULL_FLIGHT = 0.065

_TIME_BINS = 24
_FREE_SEAT_BINS = 32
_OVERSOLD_BINS = 4
_SEAT_BINS = _FREE_SEAT_BINS + _OVERSOLD_BINS
_PACE_BINS = 5  # odd, so that the forecast pace is the middle of one
_PACE_HALF_WIDTH = 2.5  # the standard deviations to either side that those bins cover
_EDGE_MARGIN = 1e-3  # of a bin, which puts an exactly full flight among the oversold ones

_ENOUGH_VISITS = 30  # to a time and a load, for training to count as having known them


@stored("Anchors", fields="corners weights situation")
class Anchors(NamedTuple):
    """The `context` of a `TableView`'s observation: where the state lies within its cell."""

    corners: tuple[Array, ...]  # [] int32 each, the rows of the cell's corners
    weights: tuple[Array, ...]  # [] each, for multilinear interpolation; they add up to 1
    situation: RequestContext


@stored("PaperView", fields="scenario", kind="paper-view")
@pytree
class PaperView(View):
    """The published state: the request's class, and the fares of the live bookings in bins."""

    @property
    def learns_from_cash(self) -> bool:
        return True

    @property
    def num_states(self) -> int:
        return (len(self.scenario.class_names) + 1) * _VALUE_BINS

    def tally(self, request: Request) -> Tallies:
        if self.scenario.overbooking:
            return {"fares": request.fare}
        return {"fares": request.fare, "live": jnp.ones(1)}

    def observe(self, tallies: Tallies, request: Request, seen: Array | None) -> Observation:
        scenario = self.scenario
        width = (
            _BIN_SHARE_OF_FULL_FLIGHT * scenario.capacity[0] * mean_fare(scenario, scenario.fare)
        )
        # A departure is the next flight's opening, where nothing is sold yet.
        departed = (request.product == NO_PRODUCT) & (request.days <= 0)
        value_bin = _to_bin(jnp.where(departed, 0, tallies["fares"] / width), _VALUE_BINS)
        state = (request.product + 1) * _VALUE_BINS + value_bin
        return Observation(self.allowed(tallies, request), state=state)


@stored("TableView", fields="scenario", kind="table-view")
@pytree
class TableView(View):
    """The request's class, the time left, and the seats that are expected to stay free.

    Both scales are square roots, so that bins are finest near departure and near a full flight.

    Uncertain demand adds bins of its pace. Without them, a full flight would be a sign of high
    demand, and so would seem to lose little by selling another seat.

    A table's first rows are the corners of the cells, which `CornerInterpolation` uses. The cells
    follow, first those with no request and then those of each class.
    """

    @property
    def counts_requests(self) -> bool:
        return self.scenario.structure.uncertain

    @property
    def num_states(self) -> int:
        return self.num_corners + (len(self.scenario.class_names) + 1) * self.num_cells

    @property
    def num_cells(self) -> int:
        """For one class."""
        return math.prod(self._bins)

    @property
    def num_corners(self) -> int:
        return math.prod(bins + 1 for bins in self._bins)

    def observe(self, tallies: Tallies, request: Request, seen: Array | None) -> Observation:
        context = self.situation(tallies, request)
        cell = request.product + 1
        # Each axis doubles the corners: every one so far is paired with both edges of the bin.
        anchors: list[tuple[Numeric, Numeric]] = [(0, 1)]
        for position, bins in zip(self._positions(context, seen), self._bins, strict=True):
            index = _to_bin(position, bins)
            share = jnp.clip(position - index, 0, 1)
            edges = (index, 1 - share), (index + 1, share)
            cell = cell * bins + index
            anchors = [
                (corner * (bins + 1) + edge, weight * edge_weight)
                for corner, weight in anchors
                for edge, edge_weight in edges
            ]
        state = jnp.asarray(self.num_corners + cell)
        corners, weights = zip(*anchors, strict=True)
        allowed = self.allowed(tallies, request)
        return Observation(allowed, state, context=Anchors(corners, weights, context))

    def potential(self, observation: Observation) -> Array:
        """The bump cost so far. Without it, a sale in the last, open-ended bin would look free."""
        expected_shows = observation.context.situation.expected_shows
        oversold = jnp.maximum(expected_shows - self.scenario.capacity, 0)
        return -jnp.sum(self.scenario.bump_cost * oversold)

    def fill_gaps(self, preferences: Array, visits: Array) -> Array:
        """Sell a free seat in a state never met, and on a flight emptier than training knew well.

        To refuse there would leave the flight emptier still, and so it would never sell again.

        Args:
            preferences: [states, 2] as they were learned.
            visits: [states] in training.

        Returns:
            [states, 2] preferences for the finished policy.
        """
        pace_bins = _PACE_BINS if self.counts_requests else 1
        visits = visits[self.num_corners :].reshape(-1, _TIME_BINS, _SEAT_BINS, pace_bins)
        seat_bin = jnp.arange(_SEAT_BINS)[:, None]
        known = visits.sum(axis=0) >= _ENOUGH_VISITS
        emptiest_known = jnp.where(known, seat_bin, -1).max(axis=1, keepdims=True)
        gaps = (visits == 0) | ((emptiest_known >= 0) & (seat_bin > emptiest_known))
        sell = jnp.pad((gaps & (seat_bin >= _OVERSOLD_BINS)).ravel(), (self.num_corners, 0))
        return jnp.where(sell[:, None], jnp.array([0.0, 1.0]), preferences)

    @property
    def _bins(self) -> tuple[int, ...]:
        """How many there are along each axis."""
        if self.counts_requests:
            return _TIME_BINS, _SEAT_BINS, _PACE_BINS
        return _TIME_BINS, _SEAT_BINS

    def _positions(self, context: RequestContext, seen: Array | None) -> list[Array]:
        """Where the state lies along each axis, in bins."""
        capacity = self.scenario.capacity[0]
        free_seats = capacity - context.expected_shows[0]
        # The offset keeps the finest bin about one seat wide.
        offset = (_FREE_SEAT_BINS / 2) ** 2 / capacity
        root = jnp.sqrt(jnp.abs(free_seats) + offset) - jnp.sqrt(offset)
        share = jnp.sign(free_seats) * root / (jnp.sqrt(capacity + offset) - jnp.sqrt(offset))
        positions = [
            jnp.sqrt(context.time_left) * _TIME_BINS,
            share * _FREE_SEAT_BINS + _OVERSOLD_BINS - _EDGE_MARGIN,
        ]
        if self.counts_requests:
            pace = estimate_pace(self.scenario, context.time_left, context.request, seen)
            z_score = pace_z_score(self.scenario, pace)
            positions.append((z_score / _PACE_HALF_WIDTH + 1) / 2 * _PACE_BINS)
        return positions


def _to_bin(position: Array, bins: int) -> Array:
    """The first and the last bin are open-ended."""
    return jnp.clip(position, 0, bins - 1).astype(jnp.int32)
