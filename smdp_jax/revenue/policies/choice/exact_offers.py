"""The offer with the highest expected margin, with proof, by branch and bound.

Where segments overlap, this assortment problem is NP-hard. A node of the search has some classes
forced open, some closed, and the rest free. Its bound lets each segment have the offer that suits
it alone, and the search branches on the class that the segments most disagree about.

A class with no margin is never offered, since whoever would buy it can only do better without it.
"""

from typing import NamedTuple

import numpy as np

from smdp_jax.base.host_types import BoolArray, FloatArray
from smdp_jax.revenue.policies.choice.markets import split_into_markets
from smdp_jax.revenue.scenario.segments import Segments

# Work is counted in nodes × slots, over all levels of the search. When it runs out, the search
# drops its least promising nodes, and the gap that they leave stays in the bound.
DEFAULT_WORK = 1e8
_TIE = 1e-11  # a smaller relative gain is rounding


class BestOffers(NamedTuple):
    """The answers to a batch of assortment problems."""

    offers: BoolArray  # [problems, classes]
    gains: FloatArray  # [problems] money expected from those offers
    bounds: FloatArray  # [problems] that no offer exceeds: the gains, unless the work ran out


def best_offers(
    segments: Segments, customers: FloatArray, margins: FloatArray, work: float = DEFAULT_WORK
) -> BestOffers:
    """Solve a batch of assortment problems, market by market.

    Args:
        segments: How customers choose.
        customers: [problems, segments] expected.
        margins: [problems, classes] money gained by a sale.
        work: The limit on the search, which all problems and markets share.
    """
    offers, gains, bounds = margins > 0, np.zeros(len(margins)), np.zeros(len(margins))
    markets = [m for m in split_into_markets(segments) if offers[:, m.class_indices].any()]
    work_per_node = sum(m.segments.weights.size * m.segments.classes for m in markets)
    for market in markets:
        rows, classes = market.segment_indices, market.class_indices
        # Problems that differ only in their number of customers have one answer.
        total = customers[:, rows].sum(axis=1)
        mixes = (customers[:, rows] + 1e-30) / (total[:, None] + 1e-30 * len(rows))
        own_margins = np.maximum(margins[:, classes], 0)
        keys = np.hstack([mixes.round(13), own_margins])
        _, first, copies = np.unique(keys, axis=0, return_index=True, return_inverse=True)
        beam_width = max(int(work / work_per_node / len(first)), 1)
        best = _branch_and_bound(
            market.segments, mixes[first], keys[first, len(rows) :], beam_width
        )
        offers[:, classes] = best.offers[copies]
        gains += total * best.gains[copies]
        bounds += total * best.bounds[copies]
    return BestOffers(offers, gains, bounds)


def _branch_and_bound(
    market: Segments, customers: FloatArray, margins: FloatArray, beam_width: int
) -> BestOffers:
    """Search level by level, keeping the `beam_width` most promising nodes of each problem."""
    best_offer, best_gain = margins > 0, np.zeros(len(margins))
    dropped_bound = np.zeros(len(margins))
    # The nodes of all problems lie side by side, and `problem` says whose each one is.
    problem, forced, free = np.arange(len(margins)), np.zeros_like(best_offer), margins > 0
    while len(problem):
        node_customers, node_margins = customers[problem], margins[problem]
        alone = _relax_by_segment(market, node_margins, forced, free)
        bounds = np.sum(node_customers * alone.gain, axis=1)

        # The segments' votes on each free class give a feasible offer.
        votes_to_open = market.by_class(node_customers[..., None] * alone.for_opening)
        votes_to_close = market.by_class(node_customers[..., None] * alone.for_closing)
        offers = forced | (free & (votes_to_open >= votes_to_close))
        gains = np.sum(market.sales(node_customers, offers) * node_margins, axis=1)
        # In rising order, so that each problem's best node is written last.
        rising = np.argsort(gains, kind="stable")
        better = rising[gains[rising] > best_gain[problem[rising]]]
        best_offer[problem[better]], best_gain[problem[better]] = offers[better], gains[better]

        # Prune the nodes that cannot do better, and then those beyond the beam.
        dispute = np.minimum(votes_to_open, votes_to_close)
        promising = (bounds > best_gain[problem] * (1 + _TIE)) & dispute.any(axis=1)
        nodes = np.lexsort((-bounds, problem))
        nodes = nodes[promising[nodes]]
        rank = np.arange(len(nodes)) - np.searchsorted(problem[nodes], problem[nodes])
        dropped, nodes = nodes[rank >= beam_width], nodes[rank < beam_width]
        np.maximum.at(dropped_bound, problem[dropped], bounds[dropped])

        # Branch: one child has the most disputed class open, and the other has it closed.
        branch = np.arange(market.classes) == dispute[nodes].argmax(axis=1)[:, None]
        problem = np.tile(problem[nodes], 2)
        forced = np.vstack([forced[nodes] | branch, forced[nodes]])
        free = np.tile(free[nodes] & ~branch, (2, 1))
    return BestOffers(best_offer, best_gain, np.maximum(best_gain, dropped_bound))


class _SegmentOptima(NamedTuple):
    """What each segment would bring, and want, if it could have an offer of its own."""

    gain: FloatArray  # [nodes, segments] money for one customer
    for_opening: FloatArray  # [nodes, segments, slots] what is at stake if a free class closes
    for_closing: FloatArray  # [nodes, segments, slots] what is at stake if it opens


def _relax_by_segment(
    market: Segments, margins: FloatArray, forced: BoolArray, free: BoolArray
) -> _SegmentOptima:
    """Find each segment's own best offer, given [nodes, classes] margins and constraints."""
    slot_margins = margins[:, market.products]
    slot_weights = np.asarray(market.weights)
    forced_weights = slot_weights * forced[:, market.products]
    free_weights = slot_weights * free[:, market.products]

    def logit_gain(weights: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The expected margin when these weights are on offer, and the total weight."""
        total = market.no_purchase[:, None] + weights.sum(axis=-1, keepdims=True) + 1e-300
        return np.sum(weights * slot_margins, axis=-1, keepdims=True) / total, total

    # Under logit choice, a class belongs in the offer if its margin is above the offer's gain.
    wanted = free_weights > 0
    gain, total = logit_gain(forced_weights + free_weights)
    while True:
        still_wanted = wanted & (slot_margins >= gain * (1 - _TIE))
        if np.array_equal(wanted, still_wanted):
            break
        wanted = still_wanted
        gain, total = logit_gain(forced_weights + free_weights * wanted)
    for_opening = free_weights * wanted * slot_margins / total
    for_closing = free_weights * ~wanted * gain / total

    ranked = np.array(market.ranked)[:, None]
    if ranked.any():
        # A ranked segment buys its first open class, so it gets no further than the first forced
        # one. The best class up to there must be on offer, and none that comes before it.
        nothing_forced_before = np.cumsum(forced_weights, axis=-1) - forced_weights == 0
        attainable = slot_margins * (forced_weights + free_weights) * nothing_forced_before
        slot, target = np.arange(slot_margins.shape[-1]), attainable.argmax(axis=-1, keepdims=True)
        gain = np.where(ranked, attainable.max(axis=-1, keepdims=True), gain)
        for_opening = np.where(ranked, free_weights * (slot == target) * gain, for_opening)
        diverted = free_weights * (slot < target) * (gain - slot_margins)
        for_closing = np.where(ranked, diverted, for_closing)
    return _SegmentOptima(gain[..., 0], for_opening, for_closing)
