"""The offer that earns the most, with proof, by branch and bound.

Where segments overlap, the problem is NP-hard. A node's bound lets each segment have the offer that
suits it alone, and the search branches on the class that they most disagree about. A class of no
margin is never offered, since whoever would buy it can only do better without it.
"""

from typing import NamedTuple

import numpy as np

from smdp_jax.revenue.policies.choice.markets import each_market
from smdp_jax.revenue.scenario.segments import Segments

WORK = 1e8  # nodes × slots, over all levels of the search
_TIE = 1e-11


class BestOffers(NamedTuple):
    offers: np.ndarray  # [B, K] bool
    gains: np.ndarray  # [B] expected from those offers
    bounds: np.ndarray  # [B] that no offer exceeds: the gains, unless the search ran out of work


def best_offers(
    segments: Segments, customers: np.ndarray, margins: np.ndarray, work: float = WORK
) -> BestOffers:
    """For B problems of [B, S] expected customers and [B, K] gains from a sale."""
    offers, (gains, bounds) = margins > 0, np.zeros((2, len(margins)))
    markets = [part for part in each_market(segments) if offers[:, part[1]].any()]
    size = sum(market.weights.size * market.classes for *_, market in markets)
    for rows, classes, market in markets:
        # Problems that differ only in their number of customers have one answer.
        total = customers[:, rows].sum(axis=1)
        shares = (customers[:, rows] + 1e-30) / (total[:, None] + 1e-30 * len(rows))
        keys = np.hstack([shares.round(13), np.maximum(margins[:, classes], 0)])
        _, first, copies = np.unique(keys, axis=0, return_index=True, return_inverse=True)
        width = max(int(work / size / len(first)), 1)
        found = _search(market, shares[first], keys[first, len(rows) :], width)
        offers[:, classes] = found.offers[copies]
        gains += total * found.gains[copies]
        bounds += total * found.bounds[copies]
    return BestOffers(offers, gains, bounds)


def _search(market: Segments, customers: np.ndarray, margins: np.ndarray, width: int) -> BestOffers:
    """Level by level, keeping the `width` most promising nodes of each problem."""
    best, (gains, unexplored) = margins > 0, np.zeros((2, len(margins)))
    problem, forced, free = np.arange(len(margins)), np.zeros_like(best), margins > 0
    while len(problem):
        weights, values = customers[problem], margins[problem]
        alone, welcome, resented = _each_alone(market, values, forced, free)
        bounds = np.sum(weights * alone, axis=1)
        ayes, noes = (market.by_class(weights[..., None] * x) for x in (welcome, resented))
        offers = forced | (free & (ayes >= noes))
        earned = np.sum(market.sales(weights, offers) * values, axis=1)
        rising = np.argsort(earned, kind="stable")
        better = rising[earned[rising] > gains[problem[rising]]]
        best[problem[better]], gains[problem[better]] = offers[better], earned[better]

        dispute = np.minimum(ayes, noes)
        order = np.lexsort((-bounds, problem))
        order = order[((bounds > gains[problem] * (1 + _TIE)) & dispute.any(axis=1))[order]]
        kept = np.arange(len(order)) - np.searchsorted(problem[order], problem[order]) < width
        np.maximum.at(unexplored, problem[order[~kept]], bounds[order[~kept]])
        order = order[kept]
        settled = np.arange(market.classes) == dispute[order].argmax(axis=1)[:, None]
        problem = np.tile(problem[order], 2)
        forced = np.vstack([forced[order] | settled, forced[order]])
        free = np.tile(free[order] & ~settled, (2, 1))
    return BestOffers(best, gains, np.maximum(gains, unexplored))


def _each_alone(
    market: Segments, margins: np.ndarray, forced: np.ndarray, free: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """[N, S] the most that each segment can bring; [N, S, W] how it likes and minds free slots."""
    values = margins[:, market.products]
    must, may = (market.weights * chosen[:, market.products] for chosen in (forced, free))
    ranked = np.array(market.ranked)[:, None]

    def mean(weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        total = market.no_purchase[:, None] + weights.sum(axis=-1, keepdims=True) + 1e-300
        return np.sum(weights * values, axis=-1, keepdims=True) / total, total

    # By weights, a class belongs in the offer if its margin is above what the offer brings.
    (most, total), wanted = mean(must + may), may > 0
    while not np.array_equal(wanted, wanted := wanted & (values >= most * (1 - _TIE))):
        most, total = mean(must + may * wanted)
    welcome, resented = may * wanted * values / total, may * ~wanted * most / total

    if ranked.any():
        # By rank, the best class within reach must be on offer, and none that comes before it.
        reachable = values * (must + may) * (np.cumsum(must, axis=-1) - must == 0)
        slot, target = np.arange(values.shape[-1]), reachable.argmax(axis=-1, keepdims=True)
        most = np.where(ranked, reachable.max(axis=-1, keepdims=True), most)
        welcome = np.where(ranked, may * (slot == target) * most, welcome)
        resented = np.where(ranked, may * (slot < target) * (most - values), resented)
    return most[..., 0], welcome, resented
