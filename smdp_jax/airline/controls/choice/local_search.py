"""Changes to an offer, one class at a time, for B problems side by side.

All of this runs in NumPy or, under a transform, in JAX. Problems lie along the last axis, where
looking up a slot copies a whole row. That is four times as fast as the other way round.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from smdp_jax.airline.model.segments import Segments
from smdp_jax.core.pytree import numerics_for


class LocalSearch:
    """For [S, B] customers and [K, B] gains from a sale. An offer is [K, B] ones and zeros."""

    def __init__(self, segments: Segments, customers: Any, margins: Any) -> None:
        self.numerics = numerics_for(segments, customers, margins)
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
