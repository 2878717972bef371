"""Customers who choose among the classes that are on offer.

A segment is a kind of customer. Offered the set S, one that chooses by weights w follows the
multinomial logit model, and buys class k with probability

    P(k | S) = w_k / (w_0 + Σ_{j in S} w_j),

where w_0 is the weight of buying nothing. A ranked segment buys the first class of its list that
is on offer, and leaves if there is none.

A segment considers few of a network's classes, so its arrays are by *slot*: a position in its own
list. Lists are padded to one length with spare slots, whose weight is 0.
"""

import functools
import math
from typing import NamedTuple

import numpy as np

from smdp_jax.base.host_types import BoolArray, IntArray
from smdp_jax.base.pytrees import array_namespace, pytree, static
from smdp_jax.base.schemas import stored
from smdp_jax.base.types import SomeArray
from smdp_jax.revenue.scenario.file_keys import MAX_PERIODS


class Holders(NamedTuple):
    """For each class, the segments that consider it, padded to one length."""

    segment: IntArray  # [classes, holders]
    slot: IntArray  # [classes, holders], where the class is in that segment's list
    real: BoolArray  # [classes, holders], false in the padding


@stored(
    "Segments",
    fields="demand weights no_purchase booking_curve names considered ranked curve_lengths classes",
)
@pytree
class Segments:
    """The kinds of customer of a scenario, and how each chooses. See `Scenario.segments`.

    Attributes:
        demand: [segments], expected customers for a departure, whether they buy or not.
        weights: [segments, slots], of the classes that each considers. They are 1 in a ranked
            segment, and 0 in spare slots.
        no_purchase: [segments], the weight of buying nothing, which is 0 in a ranked segment.
        booking_curve: [segments, longest curve], the shares of customers in equal periods of the
            horizon, padded with zeros.
        names: One for each segment.
        considered: For each segment, the index of the class in each of its slots.
        ranked: For each segment, whether it buys the first of its slots that is on offer.
        curve_lengths: The number of periods in each segment's booking curve.
        classes: The number of classes in the scenario.

    Example:
        With the saver closed, some of those who would have bought it buy up:

        >>> import numpy as np
        >>> import smdp_jax as sj
        >>> classes = [{"name": "flex", "fare": 250}, {"name": "saver", "fare": 80}]
        >>> leisure = {"name": "leisure", "demand": 100, "weights": {"flex": 1, "saver": 3}}
        >>> keys = {"capacity": 50, "horizon_days": 30, "overbooking": False}
        >>> segments = sj.load_scenario(keys | {"classes": classes, "segments": [leisure]}).segments
        >>> segments.sales(segments.demand, offered=np.array([[True, True], [True, False]]))
        array([[20., 60.],
               [50.,  0.]])

    Note:
        It is a pytree, and its methods work under `jit`, `vmap` and `grad`.
    """

    demand: SomeArray
    weights: SomeArray
    no_purchase: SomeArray
    booking_curve: SomeArray

    names: tuple[str, ...] = static()
    considered: tuple[tuple[int, ...], ...] = static()
    ranked: tuple[bool, ...] = static()
    curve_lengths: tuple[int, ...] = static()
    classes: int = static()

    @property
    def products(self) -> IntArray:
        """The [segments, slots] class in each slot. A spare slot has class 0."""
        return _slot_layout(self.considered, self.classes).products

    @property
    def holders(self) -> Holders:
        """The inverse of `products`: the slots in which each class stands."""
        return _slot_layout(self.considered, self.classes).holders

    def by_class(self, by_slot: SomeArray) -> SomeArray:
        """Add up [..., segments, slots] amounts to [..., classes]."""
        segment, slot, real = self.holders
        flat = by_slot.reshape(*by_slot.shape[:-2], -1)
        return (flat.take(segment * by_slot.shape[-1] + slot, axis=-1) * real).sum(axis=-1)

    def purchase_probabilities(self, offered: SomeArray) -> SomeArray:
        """The probability that a customer of each segment buys each of its slots.

        Args:
            offered: [..., classes], true for those that are on offer.

        Returns:
            [..., segments, slots]. What a row lacks of 1 is the probability of buying nothing.
        """
        xp = array_namespace(self, offered)
        weights = self.weights * offered[..., self.products]
        if any(self.ranked):
            after_first = np.array(self.ranked)[:, None] & (xp.cumsum(weights, axis=-1) > 1)
            weights = xp.where(after_first, 0, weights)
        total = self.no_purchase[:, None] + weights.sum(axis=-1, keepdims=True)
        return weights / xp.where(total > 0, total, 1)

    def sales(self, customers: SomeArray, offered: SomeArray) -> SomeArray:
        """The [..., classes] expected sales to [..., segments] customers, given that offer."""
        return self.by_class(customers[..., None] * self.purchase_probabilities(offered))


class FirstChoices(NamedTuple):
    """The fields of a scenario that follow from its segments."""

    demand: SomeArray  # [classes], expected sales
    booking_curve: SomeArray  # [classes, periods], shares
    curve_lengths: tuple[int, ...]


def first_choices(segments: Segments) -> FirstChoices:
    """What each class sells, and when, if every class is always open."""
    xp = array_namespace(segments)
    lengths = np.array(segments.curve_lengths)
    periods = min(math.lcm(*segments.curve_lengths), MAX_PERIODS)
    curve_period = ((np.arange(periods)[:, None] + 0.5) / periods * lengths).astype(int)
    curves = xp.asarray(segments.booking_curve)[np.arange(len(lengths)), curve_period]
    customers = segments.demand * curves / curves.sum(axis=0)  # [periods, segments]
    sales = segments.sales(customers, np.ones(segments.classes, bool)).T  # [classes, periods]
    demand = sales.sum(axis=1, keepdims=True)
    curve = xp.where(demand > 0, sales / xp.where(demand > 0, demand, 1), 1 / periods)
    return FirstChoices(demand[:, 0], curve, (periods,) * segments.classes)


class _SlotLayout(NamedTuple):
    products: IntArray  # [segments, slots]
    holders: Holders


@functools.lru_cache(maxsize=256)
def _slot_layout(considered: tuple[tuple[int, ...], ...], classes: int) -> _SlotLayout:
    # The arrays are cached, and JAX remembers the precision that it first gave a wider one. In 32
    # bits they serve in both precisions.
    slots = max(1, *map(len, considered))
    products = np.zeros((len(considered), slots), np.int32)
    positions: list[list[int]] = [[] for _ in range(classes)]  # in the flattened `products`
    for segment, row in enumerate(considered):
        products[segment, : len(row)] = row
        for slot, product in enumerate(row):
            positions[product].append(segment * slots + slot)
    depth = max(1, *map(len, positions))
    padded = np.array([row + [-1] * (depth - len(row)) for row in positions], np.int32)
    segment_of, slot_of = np.divmod(np.maximum(padded, 0), slots)
    return _SlotLayout(products, Holders(segment_of, slot_of, real=padded >= 0))
