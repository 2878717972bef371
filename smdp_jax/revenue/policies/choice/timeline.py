"""The booking horizon in pieces, each with a steady mix of customers."""

from typing import NamedTuple

import numpy as np

from smdp_jax.revenue.scenario.demand_curves import demand_to_come, period_edges
from smdp_jax.revenue.scenario.scenario import Scenario
from smdp_jax.revenue.scenario.segments import Segments


class Timeline(NamedTuple):
    """N pieces, of which each belongs to one of P phases."""

    edges: np.ndarray  # [N + 1] shares of the horizon
    customers: np.ndarray  # [N] expected in each piece
    phase: np.ndarray  # [N]
    mixes: np.ndarray  # [P, S] the share of each segment
    discrete: bool  # a piece brings at most one customer

    @property
    def by_phase(self) -> np.ndarray:
        """[P, S] expected customers."""
        return np.bincount(self.phase, self.customers, len(self.mixes))[:, None] * self.mixes

    def in_stretches(self, cuts: np.ndarray) -> "Timeline":
        """With a phase of the mean mix between `cuts`, which are shares of all customers."""
        before = np.cumsum(self.customers) - self.customers / 2
        stretch = np.searchsorted(cuts * self.customers.sum(), before)
        _, phase = np.unique(stretch, return_inverse=True)
        customers = np.zeros((phase[-1] + 1, self.mixes.shape[1]))
        np.add.at(customers, phase, (self.customers[:, None] + 1e-30) * self.mixes[self.phase])
        return self._replace(phase=phase, mixes=customers / customers.sum(axis=1, keepdims=True))

    def at_most(self, phases: int) -> "Timeline":
        if len(self.mixes) <= phases:
            return self
        return self.in_stretches(np.arange(1, phases) / phases)


def segments_of(scenario: Scenario) -> Segments:
    assert scenario.segments is not None
    return scenario.segments


def seats_taken(scenario: Scenario) -> np.ndarray:
    """[K, L] of what a policy counts: flyers or, without overbooking, live bookings."""
    return scenario.uses * (scenario.seat_probability[:, None] if scenario.overbooking else 1)


def build_timeline(scenario: Scenario, rows: int = 1) -> Timeline:
    """The scenario's periods, or else its curves' pieces, cut again into `rows` equal ones."""
    arrivals = scenario.arrivals
    edges = period_edges(arrivals)
    if not scenario.periods:
        edges = np.unique(np.append(edges, np.linspace(0, 1, rows + 1)).round(12))
    arriving = np.maximum(-np.diff(demand_to_come(arrivals, edges), axis=0), 0)
    customers = arriving.sum(axis=1)
    # A piece that brings nobody takes the mix of the whole horizon.
    arriving = np.where(customers[:, None] > 0, arriving, arrivals.demand + 1e-30)
    mixes = arriving / arriving.sum(axis=1, keepdims=True)
    _, first, phase = np.unique(mixes.round(9), axis=0, return_index=True, return_inverse=True)
    return Timeline(edges, customers, phase, mixes[first], bool(scenario.periods))
