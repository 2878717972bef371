"""Customers who choose among what is on offer."""

import functools
import math
from typing import Any

import numpy as np

from smdp_jax.base.pytrees import array_namespace, pytree, static
from smdp_jax.base.schemas import stored

_MOST_SHARES = 5_000  # in the booking curve that several segments make together


@stored(
    "Segments",
    fields="demand weights no_purchase booking_curve names considered ranked curve_lengths classes",
)
@pytree
class Segments:
    """S kinds of customer, each with up to W slots for the classes that it considers.

    A `ranked` segment buys the first of its slots that is on offer. Any other buys one on offer
    with a chance in proportion to its weight, or else leaves, in proportion to `no_purchase`.
    """

    demand: Any  # [S] expected customers, whether they buy or not
    weights: Any  # [S, W], 1 where ranked and 0 in spare slots
    no_purchase: Any  # [S], 0 where ranked
    booking_curve: Any  # [S, longest curve], padded with zeros

    names: tuple[str, ...] = static()
    considered: tuple[tuple[int, ...], ...] = static()  # the class in each slot
    ranked: tuple[bool, ...] = static()
    curve_lengths: tuple[int, ...] = static()
    classes: int = static()

    @property
    def products(self) -> np.ndarray:
        """[S, W] the class in each slot. A spare slot has class 0, and a weight of 0."""
        return _layout(self.considered, self.classes)[0]

    @property
    def holders(self) -> tuple[np.ndarray, ...]:
        """[K, D] the segments that consider each class, their slots, and which entries are real."""
        return _layout(self.considered, self.classes)[1:]

    def by_class(self, by_slot: Any) -> Any:
        """[..., S, W] amounts, added up to [..., K]."""
        segment, slot, real = self.holders
        flat = by_slot.reshape(*by_slot.shape[:-2], -1)
        return (flat.take(segment * by_slot.shape[-1] + slot, axis=-1) * real).sum(axis=-1)

    def chances(self, offered: Any) -> Any:
        """[..., S, W] that a customer buys each slot, given [..., K] classes on offer."""
        numerics = array_namespace(self, offered)
        weights = self.weights * offered[..., self.products]
        if any(self.ranked):
            passed_over = np.array(self.ranked)[:, None] & (numerics.cumsum(weights, axis=-1) > 1)
            weights = numerics.where(passed_over, 0, weights)
        total = self.no_purchase[:, None] + weights.sum(axis=-1, keepdims=True)
        return weights / numerics.where(total > 0, total, 1)

    def sales(self, customers: Any, offered: Any) -> Any:
        """[..., K] expected from [..., S] customers who meet [..., K] classes on offer."""
        return self.by_class(customers[..., None] * self.chances(offered))


def first_choices(segments: Segments) -> dict[str, Any]:
    """Each class's `demand`, `booking_curve` and `curve_lengths`, if all are always open."""
    numerics, lengths = array_namespace(segments), np.array(segments.curve_lengths)
    shares = min(math.lcm(*segments.curve_lengths), _MOST_SHARES)
    own_period = ((np.arange(shares)[:, None] + 0.5) / shares * lengths).astype(int)
    curves = numerics.asarray(segments.booking_curve)[np.arange(len(lengths)), own_period]
    customers = segments.demand * curves / curves.sum(axis=0)
    sales = segments.sales(customers, np.ones(segments.classes, bool)).T
    demand = sales.sum(axis=1, keepdims=True)
    curve = numerics.where(demand > 0, sales / numerics.where(demand > 0, demand, 1), 1 / shares)
    alike = (shares,) * segments.classes
    return {"demand": demand[:, 0], "booking_curve": curve, "curve_lengths": alike}


@functools.lru_cache(maxsize=256)
def _layout(considered: tuple[tuple[int, ...], ...], classes: int) -> tuple[np.ndarray, ...]:
    """In 32 bits, since JAX remembers the precision that it first gave a wider array."""
    products = np.zeros((len(considered), max(1, *map(len, considered))), np.int32)
    holders: list[list[int]] = [[] for _ in range(classes)]
    for segment, row in enumerate(considered):
        products[segment, : len(row)] = row
        for slot, product in enumerate(row):
            holders[product].append(segment * products.shape[1] + slot)
    depth = max(1, *map(len, holders))
    slots = np.array([row + [-1] * (depth - len(row)) for row in holders], np.int32)
    return products, *np.divmod(np.maximum(slots, 0), products.shape[1]), slots >= 0
