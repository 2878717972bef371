"""The booking horizon in pieces, each with a steady mix of customers.

Which offer is best depends on the mix of segments, and not on how many customers come. So pieces
with the same mix share a *phase*, and the costly search for offers is done once for each phase.
"""

from typing import NamedTuple

import numpy as np

from smdp_jax.base.argument_checks import not_none
from smdp_jax.base.host_types import FloatArray, IntArray
from smdp_jax.base.types import SomeArray
from smdp_jax.revenue.scenario.demand_curves import demand_to_come, period_edges
from smdp_jax.revenue.scenario.scenario import Scenario
from smdp_jax.revenue.scenario.segments import Segments


class Timeline(NamedTuple):
    """Pieces of time from the opening of sales to departure, each of which is in one phase."""

    edges: FloatArray  # [pieces + 1] shares of the horizon
    customers: FloatArray  # [pieces] expected in each
    phase: IntArray  # [pieces]
    mixes: FloatArray  # [phases, segments] each segment's share of the customers
    discrete: bool  # whether a piece brings at most one customer

    @property
    def customers_by_phase(self) -> FloatArray:
        """[phases, segments] expected customers."""
        return np.bincount(self.phase, self.customers, len(self.mixes))[:, None] * self.mixes

    def with_phases_between(self, cuts: FloatArray) -> "Timeline":
        """Give the pieces between `cuts` their mean mix. Cuts are shares of all the customers."""
        before = np.cumsum(self.customers) - self.customers / 2
        stretch = np.searchsorted(cuts * self.customers.sum(), before)
        _, phase = np.unique(stretch, return_inverse=True)
        customers = np.zeros((phase[-1] + 1, self.mixes.shape[1]))
        np.add.at(customers, phase, (self.customers[:, None] + 1e-30) * self.mixes[self.phase])
        return self._replace(phase=phase, mixes=customers / customers.sum(axis=1, keepdims=True))

    def at_most(self, phases: int) -> "Timeline":
        """Merge phases into equally busy ones, if there are more than so many."""
        if len(self.mixes) <= phases:
            return self
        return self.with_phases_between(np.arange(1, phases) / phases)


def build_timeline(scenario: Scenario, rows: int = 1) -> Timeline:
    """The scenario's periods, or else its curves' pieces, cut again at `rows` equal steps."""
    arrivals = scenario.arrivals
    edges = period_edges(arrivals)
    if not scenario.periods:
        edges = np.unique(np.append(edges, np.linspace(0, 1, rows + 1)).round(12))
    by_segment = np.maximum(-np.diff(demand_to_come(arrivals, edges), axis=0), 0)
    customers = by_segment.sum(axis=1)
    # A piece that brings nobody takes the mix of the whole horizon.
    by_segment = np.where(customers[:, None] > 0, by_segment, arrivals.demand + 1e-30)
    mixes = by_segment / by_segment.sum(axis=1, keepdims=True)
    _, first, phase = np.unique(mixes.round(9), axis=0, return_index=True, return_inverse=True)
    return Timeline(edges, customers, phase, mixes[first], discrete=bool(scenario.periods))


def segments_of(scenario: Scenario) -> Segments:
    """The segments of a scenario that is known to have some."""
    return not_none(scenario.segments)


def seats_taken(scenario: Scenario) -> SomeArray:
    """[classes, legs] what a sale adds to a policy's count: of shows, or else of live bookings."""
    return scenario.uses * (scenario.seat_probability[:, None] if scenario.overbooking else 1)
