"""Efficient sets: the offers that are best at some cost of a leg's seat.

After Talluri and van Ryzin (2004). They are found without listing subsets: between two known ones,
ask for the best offer at the cost where the two tie, until none is better.
"""

from typing import NamedTuple

import numpy as np

from smdp_jax.revenue.policies.choice.exact_offers import WORK, best_offers
from smdp_jax.revenue.policies.marginal_fares import efficient_rows
from smdp_jax.revenue.scenario.segments import Segments

_TIE = 1e-9


class EfficientSets(NamedTuple):
    """What one customer is expected to take and to bring under each of M efficient sets."""

    sets: np.ndarray  # [M, K] bool, starting with one that takes no seat
    seats: np.ndarray  # [M] rising
    revenue: np.ndarray  # [M] rising
    slack: float = 0.0  # the most that a set that the search could not rule out may add

    @property
    def marginal_fares(self) -> np.ndarray:
        """[M − 1] falling: the cost of a seat under which each set beats the one before."""
        return np.diff(self.revenue) / np.diff(self.seats)

    def best_at(self, costs: np.ndarray) -> np.ndarray:
        """Which set is best at each cost of a seat."""
        return np.searchsorted(-self.marginal_fares, -costs)


def frontier_of(sets: np.ndarray, seats: np.ndarray, revenue: np.ndarray) -> EfficientSets:
    rows = efficient_rows(seats, revenue)
    return EfficientSets(sets[rows], seats[rows], revenue[rows])


def efficient_sets(
    segments: Segments, mixes: np.ndarray, fares: np.ndarray, taken: np.ndarray, work: float = WORK
) -> list[EfficientSets]:
    """A frontier for each of [P, S] mixes of customers, if sales bring [K] and take [K] seats."""

    def solve(phases: np.ndarray, margins: np.ndarray) -> tuple[np.ndarray, ...]:
        best = best_offers(segments, mixes[phases], margins, work)
        sales = segments.sales(mixes[phases], best.offers)
        np.maximum.at(slack, phases, best.bounds - best.gains)
        return phases, best.offers, sales @ taken, sales @ fares

    phases, slack = np.arange(len(mixes)), np.zeros(len(mixes))
    ends = (np.where(taken > 0, 0, fares), fares)
    found = [solve(phases, np.tile(margins, (len(mixes), 1))) for margins in ends]
    # Each gap is a phase, and the seats and revenue of the sets at its two ends.
    gaps = np.column_stack([phases, *found[0][2:], *found[1][2:]])
    while len(gaps := gaps[gaps[:, 3] > gaps[:, 1] * (1 + _TIE)]):
        phase, low_seats, low, high_seats, high = gaps.T
        costs = np.maximum(high - low, 0) / (high_seats - low_seats)
        found.append(solve(phase.astype(int), fares - costs[:, None] * taken))
        seats, revenue = found[-1][2:]
        new = revenue - costs * seats > low - costs * low_seats + _TIE * high
        new &= (low_seats < seats) & (seats < high_seats)
        lower = np.column_stack([phase, low_seats, low, seats, revenue])
        upper = np.column_stack([phase, seats, revenue, high_seats, high])
        gaps = np.vstack([lower[new], upper[new]])
    owner, *columns = map(np.concatenate, zip(*found, strict=True))
    order = np.argsort(owner, kind="stable")
    groups = np.split(order, np.searchsorted(owner[order], phases[1:]))
    return [
        frontier_of(*(column[rows] for column in columns))._replace(slack=missed)
        for rows, missed in zip(groups, slack, strict=True)
    ]
