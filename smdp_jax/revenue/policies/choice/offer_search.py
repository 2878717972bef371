"""A very good offer in a fixed number of steps, as a policy needs one for every customer.

Each market starts from the best entry of a short menu. A local search then opens or closes classes
one at a time. Where the menu holds every set that can be best, as on one leg, it alone is exact.

All of this runs in NumPy or, under a transform, in JAX. Inside the search, problems lie along the
last axis, where looking up a slot copies a whole row. That is four times as fast as the other way.
"""

import dataclasses
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from smdp_jax.base.host_types import BoolArray, FloatArray
from smdp_jax.base.pytrees import array_namespace, pytree, static
from smdp_jax.base.schemas import stored
from smdp_jax.base.types import Array, PyTree, SomeArray
from smdp_jax.revenue.policies.choice.exact_offers import best_offers
from smdp_jax.revenue.policies.choice.markets import find_markets
from smdp_jax.revenue.scenario.segments import Segments

# A longer menu starts the search nearer the best offer, and slows every decision.
_MENU_SLOTS = 4_000  # entries × slots, unless that leaves too few entries
_MIN_MENU_ENTRIES = 4
_MAX_MENU_ENTRIES = 64
_TUNING_WORK = 3e7  # for `best_offers`, whose answers make the menu and need no proof
_TOLERATED_LOSS = 2e-4  # of the gain, for the sake of a quicker search
# Of equal gains, the higher class's counts as greater, by a step that single precision can see.
_TIE_BREAK = 3e-7
_ROUNDING = 1e-7


class _SearchEffort(NamedTuple):
    votes: int
    sweeps: int


# The searches that tuning chooses among, quickest first.
_EFFORTS = (
    _SearchEffort(votes=0, sweeps=0),
    _SearchEffort(votes=0, sweeps=1),
    _SearchEffort(votes=0, sweeps=2),
    _SearchEffort(votes=2, sweeps=1),
    _SearchEffort(votes=3, sweeps=2),
    _SearchEffort(votes=3, sweeps=4),
)


class LocalSearch:
    """Changes to offers, one class at a time, for many problems side by side.

    An offer is [classes, problems] ones and zeros.
    """

    def __init__(self, segments: Segments, customers: SomeArray, margins: SomeArray) -> None:
        """Take [segments, problems] customers, and [classes, problems] gains from a sale."""
        self.xp = array_namespace(segments, customers, margins)
        self.segments = segments
        self.customers = customers
        self.has_margin = margins > 0  # [classes, problems]
        self.products = segments.products.T  # [slots, segments]
        self.weights = segments.weights.T[..., None]  # [slots, segments, 1]
        # [slots, segments, problems]
        self.slot_margins = self.xp.maximum(margins, 0)[self.products]
        self.ranked = np.array(segments.ranked)[:, None]  # [segments, 1]
        # [holders, classes]: the segments that consider each class, and in which of their slots.
        holders = segments.holders
        self.holder, self.holder_slot = holders.segment.T, holders.slot.T
        self.is_holder = holders.real.T

    def gains(self, offer: SomeArray) -> SomeArray:
        """[segments, problems] the margin that each segment is expected to bring."""
        open_weights = self.weights * offer[self.products]
        if self.ranked.any():
            passed_over = self.ranked & (self._open_ahead(open_weights) > 0)
            open_weights = self.xp.where(passed_over, 0, open_weights)
        total = self.segments.no_purchase[:, None] + open_weights.sum(axis=0)
        return self.customers * self._divide((open_weights * self.slot_margins).sum(axis=0), total)

    def vote(self, offer: SomeArray) -> SomeArray:
        """Set every class as would be best if the others stayed as they are. This may lose."""
        return (self.has_margin & (self._gain_from_opening(offer) >= 0)).astype(offer.dtype)

    def improve(self, offer: SomeArray) -> SomeArray:
        """Make each change that is the best that any of its segments sees. This never loses.

        No two such changes meet in one segment, so their gains add up.
        """
        where = self.xp.where
        priority = 1 - _TIE_BREAK * np.arange(self.segments.classes)[:, None]
        gain_from_flipping = (1 - 2 * offer) * self._gain_from_opening(offer)
        gains = priority * where(self.has_margin, gain_from_flipping, 0)
        best_in_segment = where(self.weights > 0, gains[self.products], 0).max(axis=0)
        best_rival = where(self.is_holder[..., None], best_in_segment[self.holder], 0).max(axis=0)
        return where((gains > 0) & (gains >= best_rival * (1 - _ROUNDING)), 1 - offer, offer)

    def repeat(
        self, change: Callable[[SomeArray], SomeArray], times: int, offer: SomeArray
    ) -> SomeArray:
        """Apply `vote` or `improve` so many times."""
        if self.xp is jnp and times > 1:
            return jax.lax.fori_loop(0, times, lambda _, offer: change(offer), offer)
        for _ in range(times):
            offer = change(offer)
        return offer

    def _open_ahead(self, open_weights: SomeArray) -> SomeArray:
        """[slots, segments, problems] how many of a ranked segment's earlier slots are on offer."""
        earlier = np.tri(len(open_weights), k=-1, dtype=np.float32)
        return self.xp.tensordot(earlier, open_weights, 1)

    def _divide(self, top: SomeArray, bottom: SomeArray) -> SomeArray:
        """top / bottom, or 0 where the bottom is."""
        return self.xp.where(bottom > 0, top, 0) / self.xp.where(bottom > 0, bottom, 1)

    def _gain_from_opening(self, offer: SomeArray) -> SomeArray:
        """[classes, problems] what each class adds by being open, given the other classes.

        For each segment, that is the probability that a customer buys the class, times its margin
        less what the customer would otherwise have brought.
        """
        where, weights, margins = self.xp.where, self.weights, self.slot_margins
        open_weights = weights * offer[self.products]
        weighted_margins = open_weights * margins
        total_weight = self.segments.no_purchase[:, None] + open_weights.sum(axis=0)
        other_weights = total_weight - open_weights
        otherwise = self._divide(weighted_margins.sum(axis=0) - weighted_margins, other_weights)
        probability = self._divide(weights, other_weights + weights)
        if self.ranked.any():
            ahead = self._open_ahead(open_weights)
            first_choice = (weighted_margins * (ahead == 0)).sum(axis=0)
            second_choice = (weighted_margins * (ahead == 1)).sum(axis=0)
            next_choice = where(open_weights > 0, second_choice, first_choice)
            otherwise = where(self.ranked, next_choice, otherwise)
            probability = where(self.ranked, weights * (ahead == 0), probability)
        by_slot = self.customers * probability * (margins - otherwise)
        if self.xp is jnp:  # or XLA works all of it out again for each look-up
            by_slot = jax.lax.optimization_barrier(by_slot)
        _, segments, problems = by_slot.shape
        by_holder = by_slot.reshape(-1, problems)[self.holder_slot * segments + self.holder]
        return where(self.is_holder[..., None], by_holder, 0).sum(axis=0)


@stored(
    "OfferSearch", fields="menu chances=purchase_probabilities votes sweeps", kind="offer-search"
)
@pytree
class OfferSearch:
    """A menu of offers to start from, and how much local search follows."""

    menu: SomeArray  # [entries, classes] bool: each row holds an entry of every market's menu
    purchase_probabilities: SomeArray  # [entries, segments, slots] under each row
    votes: int = static()  # rounds of `LocalSearch.vote`, which give a second start
    sweeps: int = static()  # rounds of `LocalSearch.improve`

    def best(self, segments: Segments, customers: SomeArray, margins: SomeArray) -> SomeArray:
        """The [..., classes] offer for [..., segments] customers and [..., classes] margins."""
        xp = array_namespace(self, segments, customers, margins)
        batch = np.broadcast_shapes(customers.shape[:-1], margins.shape[:-1])

        def problems_last(table: SomeArray) -> SomeArray:
            width = table.shape[-1]
            return xp.broadcast_to(table, (*batch, width)).reshape(-1, width).T.copy()

        inputs = self, segments, problems_last(customers), problems_last(margins)
        offers = _search(*inputs) if xp is np else _traced_search(*jax.lax.stop_gradient(inputs))
        return offers.T.reshape(*batch, -1)


def menu_search(segments: Segments, menu: BoolArray) -> OfferSearch:
    """The search that only chooses among [entries, classes] sets."""
    return OfferSearch(menu, segments.purchase_probabilities(menu), votes=0, sweeps=0)


def tune_search(segments: Segments, customers: FloatArray, margins: FloatArray) -> OfferSearch:
    """Find the least effort that does well on some examples.

    The best offers of every other example make the menu, and the rest test the searches.

    Args:
        segments: How customers choose.
        customers: [examples, segments].
        margins: [examples, classes].
    """
    markets = find_markets(segments)
    best = best_offers(segments, customers, margins, _TUNING_WORK)
    entries = np.clip(_MENU_SLOTS // segments.weights.size, _MIN_MENU_ENTRIES, _MAX_MENU_ENTRIES)
    # The first entry opens everything. The rest are each market's most common best offers.
    menu, entries_used = np.ones((entries, segments.classes), bool), 1
    for market in range(len(markets.members)):
        classes = np.flatnonzero(markets.of_class == market)
        sets, counts = np.unique(best.offers[::2, classes], axis=0, return_counts=True)
        common = sets[np.argsort(-counts, kind="stable")]
        common = common[common.any(axis=1)][: entries - 1]
        menu[1 : len(common) + 1, classes] = common
        entries_used = max(entries_used, len(common) + 1)

    test_customers, test_margins = customers[1::2], margins[1::2]

    def total_gain(search: OfferSearch) -> float:
        offers = search.best(segments, test_customers, test_margins)
        return float(np.sum(segments.sales(test_customers, offers) * test_margins))

    plain = menu_search(segments, menu[:entries_used])
    searches = [dataclasses.replace(plain, votes=e.votes, sweeps=e.sweeps) for e in _EFFORTS]
    gains = np.array([total_gain(search) for search in searches])
    return searches[np.argmax(gains >= gains.max() * (1 - _TOLERATED_LOSS))]


def _search(
    search: OfferSearch, segments: Segments, customers: SomeArray, margins: SomeArray
) -> SomeArray:
    """[classes, problems] offers, for [segments, problems] customers and as many margins."""
    local, markets = LocalSearch(segments, customers, margins), find_markets(segments)
    where, has_margin = local.xp.where, local.has_margin.astype(margins.dtype)

    # Start each market from the first of its best entries.
    probabilities = search.purchase_probabilities.transpose(2, 1, 0)[..., None]
    per_customer = (probabilities * local.slot_margins[:, :, None]).sum(axis=0)
    menu_gains = markets.totals(per_customer * customers[:, None])  # [markets, entries, problems]
    best_gain, entries = menu_gains.max(axis=1), np.arange(len(search.menu))[:, None]
    best_entry = where(menu_gains >= best_gain[:, None], entries, entries.max()).min(axis=1)
    is_chosen = best_entry[markets.of_class] == entries[..., None]
    offer = (search.menu[..., None] & is_chosen).any(axis=0) * has_margin

    if search.votes:
        voted = local.repeat(local.vote, search.votes, has_margin)
        voted_is_better = markets.totals(local.gains(voted)) > best_gain
        offer = where(voted_is_better[markets.of_class], voted, offer)
    return local.repeat(local.improve, search.sweeps, offer) > 0


# `jit` keeps the search's constants within it. A `cond` under `vmap` would otherwise give them a
# batch axis, which JAX refuses.
_traced_search = jax.custom_batching.custom_vmap(jax.jit(_search))


@_traced_search.def_vmap
def _batched_search(
    size: int,
    is_batched: list[PyTree],
    search: OfferSearch,
    segments: Segments,
    customers: Array,
    margins: Array,
) -> tuple[SomeArray, bool]:
    """Under `vmap`, the batch joins the last axis of problems, where the search is fastest."""
    search_is_batched, segments_are_batched, _, _ = is_batched
    if any(jax.tree.leaves((search_is_batched, segments_are_batched))):
        axes = jax.tree.map(lambda batched: 0 if batched else None, is_batched)
        return jax.vmap(_search, tuple(axes))(search, segments, customers, margins), True

    def join(table: Array) -> Array:
        rows, problems = table.shape[-2:]
        return jnp.broadcast_to(table, (size, rows, problems)).swapaxes(0, 1).reshape(rows, -1)

    offers = _traced_search(search, segments, join(customers), join(margins))
    return offers.reshape(len(offers), size, -1).swapaxes(0, 1), True
