"""Efficient sets: the offers that are best at some cost of a leg's seat.

If offer S earns R(S) from a customer and takes Q(S) seats, then at a seat cost c the best offer
maximises R(S) − c Q(S). So only the sets on the upper convex hull of the points (Q, R) are ever
used (Talluri and van Ryzin, 2004).

They are found without listing subsets. Between two known ones, ask for the best offer at the cost
at which the two tie, and repeat until none is better.
"""

from typing import NamedTuple

import numpy as np

from smdp_jax.base.host_types import BoolArray, FloatArray, IntArray
from smdp_jax.base.types import SomeArray
from smdp_jax.revenue.policies.choice.exact_offers import DEFAULT_WORK, best_offers
from smdp_jax.revenue.policies.marginal_fares import efficient_frontier
from smdp_jax.revenue.scenario.segments import Segments

_TIE = 1e-9  # a smaller relative difference is rounding


class EfficientSets(NamedTuple):
    """The efficient frontier: what one customer is expected to take and bring under each set."""

    sets: BoolArray  # [sets, classes], starting with one that takes no seat
    seats: FloatArray  # [sets] rising
    revenue: FloatArray  # [sets] money, rising
    slack: float = 0.0  # the most that could be added by a set that the search did not rule out

    @property
    def marginal_fares(self) -> FloatArray:
        """[sets − 1] falling: the cost of a seat under which each set beats the one before."""
        return np.diff(self.revenue) / np.diff(self.seats)

    def best_at(self, costs: FloatArray) -> IntArray:
        """The index of the best set at each cost of a seat."""
        return np.searchsorted(-self.marginal_fares, -costs)


def keep_efficient(
    sets: BoolArray, seats: FloatArray, revenue: FloatArray, slack: float = 0.0
) -> EfficientSets:
    """The efficient ones among some sets."""
    rows = efficient_frontier(seats, revenue)
    return EfficientSets(sets[rows], seats[rows], revenue[rows], slack)


class _Points(NamedTuple):
    """Offers, each for the customers of one phase."""

    phase: IntArray  # [points]
    sets: BoolArray  # [points, classes]
    seats: FloatArray  # [points]
    revenue: FloatArray  # [points]

    def take(self, rows: BoolArray | IntArray) -> "_Points":
        return _Points(self.phase[rows], self.sets[rows], self.seats[rows], self.revenue[rows])


def _concatenate(*parts: _Points) -> _Points:
    return _Points(*(np.concatenate(columns) for columns in zip(*parts, strict=True)))


def efficient_sets(
    segments: Segments,
    mixes: SomeArray,
    fares: SomeArray,
    seats_taken: SomeArray,
    work: float = DEFAULT_WORK,
) -> list[EfficientSets]:
    """Find the efficient frontier of each phase.

    Args:
        segments: How customers choose.
        mixes: [phases, segments] each segment's share of the customers.
        fares: [classes] money that a sale brings.
        seats_taken: [classes] on the leg, by a sale.
        work: The limit on each call of `best_offers`.
    """
    mixes, fares, seats_taken = np.asarray(mixes), np.asarray(fares), np.asarray(seats_taken)
    phases, slack = np.arange(len(mixes)), np.zeros(len(mixes))

    def best_points(phase: IntArray, margins: FloatArray) -> _Points:
        best = best_offers(segments, mixes[phase], margins, work)
        sales = np.asarray(segments.sales(mixes[phase], best.offers))
        np.maximum.at(slack, phase, best.bounds - best.gains)
        return _Points(phase, best.offers, sales @ seats_taken, sales @ fares)

    # The frontier runs from the best offer that takes no seat to the best when seats are free.
    low = best_points(phases, np.tile(np.where(seats_taken > 0, 0, fares), (len(mixes), 1)))
    high = best_points(phases, np.tile(fares, (len(mixes), 1)))
    points = [low, high]
    # `low` and `high` are the two ends of each gap that may still hide an efficient set.
    while (wide := high.seats > low.seats * (1 + _TIE)).any():
        low, high = low.take(wide), high.take(wide)
        cost = np.maximum(high.revenue - low.revenue, 0) / (high.seats - low.seats)
        middle = best_points(low.phase, fares - cost[:, None] * seats_taken)
        points.append(middle)
        to_beat = low.revenue - cost * low.seats + _TIE * high.revenue
        is_new = middle.revenue - cost * middle.seats > to_beat
        is_new &= (low.seats < middle.seats) & (middle.seats < high.seats)
        low, middle, high = low.take(is_new), middle.take(is_new), high.take(is_new)
        low, high = _concatenate(low, middle), _concatenate(middle, high)

    everything = _concatenate(*points)
    order = np.argsort(everything.phase, kind="stable")
    groups = np.split(order, np.searchsorted(everything.phase[order], phases[1:]))
    by_phase = [everything.take(rows) for rows in groups]
    return [
        keep_efficient(own.sets, own.seats, own.revenue, own_slack)
        for own, own_slack in zip(by_phase, slack, strict=True)
    ]
