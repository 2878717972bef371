"""Changes to an offer, one class at a time, for B problems side by side.

All of this runs in NumPy or, under a transform, in JAX. Problems lie along the last axis, where
looking up a slot copies a whole row. That is four times as fast as the other way round.

A very good offer in a fixed number of steps, as a policy needs it for every customer.

Each market starts from the best entry of a short menu, and classes are then opened or closed one at
a time. Where the menu holds every set that can be best, as on one leg, it is exact alone.
"""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from smdp_jax.base.pytrees import array_namespace, pytree, static
from smdp_jax.base.schemas import stored
from smdp_jax.revenue.policies.choice.exact_offers import best_offers
from smdp_jax.revenue.policies.choice.markets import markets_of
from smdp_jax.revenue.scenario.segments import Segments


class LocalSearch:
    """For [S, B] customers and [K, B] gains from a sale. An offer is [K, B] ones and zeros."""

    def __init__(self, segments: Segments, customers: Any, margins: Any) -> None:
        self.numerics = array_namespace(segments, customers, margins)
        self.segments, self.customers, self.worthwhile = segments, customers, margins > 0
        self.products, self.weights = segments.products.T, segments.weights.T[..., None]
        self.values = self.numerics.maximum(margins, 0)[self.products]  # [W, S, B]
        self.holder, self.slot, self.real = (table.T for table in segments.holders)  # [D, K]

    def gains(self, offer: Any) -> Any:
        """[S, B] from each segment."""
        open_ = self.weights * offer[self.products]
        if any(self.segments.ranked):
            open_ = self.numerics.where(self._ranked & (self._ahead(open_) > 0), 0, open_)
        total = self.segments.no_purchase[:, None] + open_.sum(axis=0)
        return self.customers * self._ratio((open_ * self.values).sum(axis=0), total)

    def voted(self, offer: Any) -> Any:
        """Every class open or closed as is best if the others stay as they are. They may not."""
        return (self.worthwhile & (self._worth(offer) >= 0)).astype(offer.dtype)

    def improved(self, offer: Any) -> Any:
        """The offer after each change that is the best that any of its segments sees.

        No two such changes meet in one segment, so their gains add up.
        """
        where, classes = self.numerics.where, self.segments.classes
        # Of equal gains, the dearer class's counts as greater.
        tilt = 1 - 3e-7 * np.arange(classes)[:, None]
        gains = tilt * where(self.worthwhile, (1 - 2 * offer) * self._worth(offer), 0)
        seen = where(self.weights > 0, gains[self.products], 0).max(axis=0)
        rivals = where(self.real[..., None], seen[self.holder], 0).max(axis=0)
        return where((gains > 0) & (gains >= rivals * (1 - 1e-7)), 1 - offer, offer)

    def repeat(self, change: Any, times: int, offer: Any) -> Any:
        if self.numerics is jnp and times > 1:
            return jax.lax.fori_loop(0, times, lambda _, offer: change(offer), offer)
        for _ in range(times):
            offer = change(offer)
        return offer

    @property
    def _ranked(self) -> np.ndarray:
        return np.array(self.segments.ranked)[:, None]

    def _ahead(self, open_: Any) -> Any:
        """[W, S, B] how many earlier slots are on offer."""
        return self.numerics.tensordot(np.tri(len(open_), k=-1, dtype=np.float32), open_, 1)

    def _ratio(self, top: Any, bottom: Any) -> Any:
        return self.numerics.where(bottom > 0, top, 0) / self.numerics.where(bottom > 0, bottom, 1)

    def _worth(self, offer: Any) -> Any:
        """[K, B] what each class adds by being open, given the others."""
        where, weights, values = self.numerics.where, self.weights, self.values
        open_ = weights * offer[self.products]
        others = (self.segments.no_purchase[:, None] + open_.sum(axis=0)) - open_
        otherwise = self._ratio((open_ * values).sum(axis=0) - open_ * values, others)
        chance = self._ratio(weights, others + weights)
        if any(self.segments.ranked):
            ahead = self._ahead(open_)
            first, second = ((open_ * values * (ahead == count)).sum(axis=0) for count in (0, 1))
            otherwise = where(self._ranked, where(open_ > 0, second, first), otherwise)
            chance = where(self._ranked, weights * (ahead == 0), chance)
        by_slot = self.customers * chance * (values - otherwise)
        if self.numerics is jnp:  # or XLA works all of it out again for each look-up
            by_slot = jax.lax.optimization_barrier(by_slot)
        rows = by_slot.reshape(-1, by_slot.shape[-1])[self.slot * by_slot.shape[1] + self.holder]
        return where(self.real[..., None], rows, 0).sum(axis=0)


_MOST_ENTRIES = 64
_MENU_SLOTS = 4_000  # entries × slots, unless that leaves too few entries
_FEWEST_ENTRIES = 4
_EFFORTS = ((0, 0), (0, 1), (0, 2), (2, 1), (3, 2), (3, 4))
_BEARABLE_LOSS = 2e-4  # of the best offer's gain


@stored("OfferSearch", fields="menu chances votes sweeps", kind="offer-search")
@pytree
class OfferSearch:
    menu: Any  # [M, K] bool: each row holds an entry of each market's menu
    chances: Any  # [M, S, W] of each slot's sale under that row
    votes: int = static()  # rounds in which all classes change at once, for a second start
    sweeps: int = static()  # rounds of changes that are sure to gain

    def best(self, segments: Segments, customers: Any, margins: Any) -> Any:
        """[..., K] the offer for [..., S] customers and [..., K] gains from a sale."""
        numerics = array_namespace(self, segments, customers, margins)
        batch = np.broadcast_shapes(customers.shape[:-1], margins.shape[:-1])
        rows = (numerics.broadcast_to(x, (*batch, x.shape[-1])) for x in (customers, margins))
        inputs: Any = self, segments, *(x.reshape(-1, x.shape[-1]).T.copy() for x in rows)
        offers = _best(*inputs) if numerics is np else _traced_best(*jax.lax.stop_gradient(inputs))
        return offers.T.reshape(*batch, -1)


def menu_search(segments: Segments, menu: np.ndarray) -> OfferSearch:
    """The search that only chooses among [M, K] sets."""
    return OfferSearch(menu, segments.chances(menu), 0, 0)


def tuned_search(segments: Segments, customers: np.ndarray, margins: np.ndarray) -> OfferSearch:
    """The least effort that does well on [B, S] and [B, K] examples. Half of them make the menu."""
    markets, best = markets_of(segments), best_offers(segments, customers, margins, work=0.3e8)
    most = np.clip(_MENU_SLOTS // segments.weights.size, _FEWEST_ENTRIES, _MOST_ENTRIES)
    menu, longest = np.ones((most, segments.classes), bool), 1
    for market in range(len(markets.members)):
        own = np.flatnonzero(markets.of_class == market)
        sets, counts = np.unique(best.offers[::2, own], axis=0, return_counts=True)
        usual = sets[np.argsort(-counts, kind="stable")]
        usual = usual[usual.any(axis=1)][: most - 1]
        menu[1 : len(usual) + 1, own] = usual
        longest = max(longest, len(usual) + 1)
    plain = menu_search(segments, menu[:longest])
    searches = [dataclasses.replace(plain, votes=a, sweeps=b) for a, b in _EFFORTS]
    customers, margins = customers[1::2], margins[1::2]
    offers = (search.best(segments, customers, margins) for search in searches)
    gains = np.array([np.sum(segments.sales(customers, offer) * margins) for offer in offers])
    return searches[np.argmax(gains >= gains.max() * (1 - _BEARABLE_LOSS))]


def _best(search: OfferSearch, segments: Segments, customers: Any, margins: Any) -> Any:
    """[K, B] for [S, B] and [K, B]."""
    local, markets = LocalSearch(segments, customers, margins), markets_of(segments)
    numerics, worthwhile = local.numerics, local.worthwhile.astype(margins.dtype)
    brings = (search.chances.transpose(2, 1, 0)[..., None] * local.values[:, :, None]).sum(axis=0)
    gains = markets.totals(brings * customers[:, None])  # [markets, M, B]
    most, entries = gains.max(axis=1), np.arange(len(search.menu))[:, None]
    entry = numerics.where(gains >= most[:, None], entries, entries.max()).min(axis=1)
    offer = (search.menu[..., None] & (entry[markets.of_class] == entries[..., None])).any(axis=0)
    offer = offer * worthwhile
    if search.votes:
        voted = local.repeat(local.voted, search.votes, worthwhile)
        better = markets.totals(local.gains(voted)) > most
        offer = numerics.where(better[markets.of_class], voted, offer)
    return local.repeat(local.improved, search.sweeps, offer) > 0


# `jit` keeps its constants within. A `cond` under `vmap` would give them lanes, which JAX refuses.
_traced_best = jax.custom_batching.custom_vmap(jax.jit(_best))


@_traced_best.def_vmap
def _best_of_batch(size: int, batched: Any, *inputs: Any) -> tuple[jax.Array, bool]:
    """The departures that `vmap` runs side by side join the last axis."""
    if any(jax.tree.leaves(batched[:2])):
        axes = jax.tree.map(lambda mapped: 0 if mapped else None, batched)
        return jax.vmap(_best, tuple(axes))(*inputs), True
    joined = (
        jnp.broadcast_to(rows, (size, *rows.shape[-2:])).swapaxes(0, 1).reshape(rows.shape[-2], -1)
        for rows in inputs[2:]
    )
    offers = _traced_best(*inputs[:2], *joined)
    return offers.reshape(len(offers), size, -1).swapaxes(0, 1), True
