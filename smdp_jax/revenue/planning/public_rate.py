"""Choosing one public rate for each resource, to which the other classes keep their usual ratio.

Every class that is not fixed then sells at the same multiple x of its usual price u. With w a
class's requests that survive, L its lowest fare and q(x) as in `pricing`, tomorrow's best multiple
maximises

    q(x) Σ_k w_k max(x u_k − L_k, 0),

since a class that does not pay is closed. For a given set of open classes, that is

    x = 1/E + Σ w L / Σ w u.

Limits on prices outrank the ratio: a class whose price would pass one is held at that limit.

Later days have one rate too. So the planner is given the efficient frontier of revenue against
sales over all rates and sets of open classes, and not one frontier for each class (Fiig, Isler,
Hopperstad and Belobaba, 2010).
"""

import dataclasses
import itertools
from typing import Self

import numpy as np

from smdp_jax.base.host_types import BoolArray, FloatArray, IntArray
from smdp_jax.revenue.bookings.future_demand import Demand, HeldUnits
from smdp_jax.revenue.bookings.grouping import safe_divide, sum_by_group
from smdp_jax.revenue.bookings.lead_times import ZONE_OF_BAND
from smdp_jax.revenue.planning.pricing import SLICES, Pricing, own_multiples, usual_prices
from smdp_jax.revenue.planning.standing_rules import EACH_CLASS

_TINY = 1e-12  # gives some weight to a class with no demand
_MAX_MULTIPLE = 1e12  # of the usual rate. It stands for no limit, and keeps the gains finite.
_TIE = 1e-9  # the share by which a rate must earn more than another to be preferred


@dataclasses.dataclass(frozen=True)
class PublicRatePricing(Pricing):
    """Prices that all follow that of one class.

    Attributes:
        public_class: The index of that class.
        step_range: [2, resources] the least and the most to which tomorrow's rate may move, if
            there is a limit on its step. Those on prices outrank it.
    """

    public_class: int
    step_range: FloatArray | None = None

    def without_step(self) -> Self:
        """The same, but free to move any distance from the last rate."""
        return dataclasses.replace(self, step_range=None)

    def best(
        self, usual: FloatArray, multiples: FloatArray, lowest_fare: FloatArray, sales: FloatArray
    ) -> FloatArray:
        """[resources, classes] the prices at the best rate. A fixed class has its median."""
        alone = super().best(usual, multiples, lowest_fare, sales)
        follows = (usual > 0) & ~self.fixed
        usual, cost = np.where(follows, usual, 1), np.where(follows, lowest_fare, 0)
        weights = (sales + _TINY) * (follows & ~self.limits.closed[:, EACH_CLASS])
        leader = self._find_leader(follows, weights)
        bounds = np.array([self.lowest[leader], np.full(len(usual), self.highest)])
        if self.step_range is not None:
            is_public = leader[1] == self.public_class
            bounds = np.where(is_public, np.clip(self.step_range, *bounds), bounds)
        least, most = np.minimum(bounds / usual[leader], _MAX_MULTIPLE)

        def prices_at(multiple: FloatArray) -> FloatArray:
            return np.clip(multiple[:, None] * usual, self.lowest, self.highest)

        def gain_at(multiple: FloatArray) -> FloatArray:
            prices = prices_at(multiple)
            asked = weights * np.exp(-self.elasticity * (prices / usual - 1))
            return np.sum(asked * np.maximum(prices - cost, 0), axis=1)

        # A class bears on the rate from where it pays until it is held at the highest price. The
        # gain has at most one peak between any two such points, and all of those peaks are tried.
        starts, ends = np.maximum(cost, self.lowest) / usual, self.highest / usual
        edges = np.sort(np.column_stack([least, starts, ends, most]).T.clip(least, most), axis=0)
        best = np.clip(1 / self.elasticity + cost[leader] / usual[leader], least, most)
        best_gain = gain_at(best)
        for low, high in itertools.pairwise(edges):
            active = weights * ((starts <= low[:, None]) & (low[:, None] < ends))
            relative_cost = safe_divide(np.sum(active * cost, 1), np.sum(active * usual, 1))
            peak = np.clip(1 / self.elasticity + relative_cost, low, high)
            gain = gain_at(peak)
            is_better = gain > best_gain * (1 + _TIE)
            best, best_gain = np.where(is_better, peak, best), np.where(is_better, gain, best_gain)
        return np.where(follows, prices_at(best), alone)

    def offered(self, demand: Demand, held: HeldUnits) -> Demand:
        """The requests at the lowest rate that could pay, each valued at its marginal revenue.

        The classes that follow the rate share one frontier in each band of lead time, since its
        shape depends on their mix.
        """
        usual = usual_prices(demand)
        follows = (usual > 0) & ~self.fixed
        leader = self._find_leader(follows, demand.requests.sum(axis=1))
        # Until the end, rates are multiples of the usual, and so are requests.
        most = safe_divide(np.full(len(usual), self.highest), usual[leader], 1)
        least = np.maximum(safe_divide(self.lowest[leader], usual[leader], 1), 1 / self.elasticity)
        least = np.minimum(least, most)
        requests = self.demand_at(np.clip(self.price_for_enough(demand, held), least, most))

        to_value = safe_divide(demand.survival_probability, demand.show_probability)
        shows = (_units_asked(demand) * demand.show_probability + _TINY) * follows[:, None]
        revenue = self._find_frontier(
            sold=requests[:, None, None] * np.arange(1, SLICES + 1) / SLICES,
            mix=safe_divide(shows, shows.sum(axis=2, keepdims=True)),
            value=np.nan_to_num(demand.price) * to_value,
            usual=usual,
            rate_range=(least, most),
        )
        total = revenue[..., -1:]  # [resources, bands, 1]
        multiples = safe_divide(_gradients_of_envelope(revenue) * SLICES, total, 1)
        price = safe_divide(total / requests[:, None, None], to_value)
        scale = np.where(follows, requests[:, None], 1)
        return demand._replace(
            requests=demand.requests * scale[:, None],
            tomorrow=demand.tomorrow * scale,
            price=np.where(follows[:, None], price, demand.price),
            price_multiples=np.where(
                follows[..., None, None], multiples[:, None], own_multiples(demand)[:, :, None]
            ),
        )

    def _find_leader(self, follows: BoolArray, weights: FloatArray) -> tuple[IntArray, IntArray]:
        """Index the public class of each resource or, where that never sold, the largest class."""
        largest = np.argmax(np.where(follows, weights, -1), axis=1)
        leader = np.where(follows[:, self.public_class], self.public_class, largest)
        return np.arange(len(leader)), leader

    def _find_frontier(
        self,
        sold: FloatArray,
        mix: FloatArray,
        value: FloatArray,
        usual: FloatArray,
        rate_range: tuple[FloatArray, FloatArray],
    ) -> FloatArray:
        """[resources, bands, slices] the most revenue from so many sales, for each usual show.

        Args:
            sold: [resources, 1, slices] shows, as multiples of the usual demand.
            mix: [resources, bands, classes] each class's share of that demand.
            value: [resources, bands, classes] money for each show, at the usual price.
            usual: [resources, classes] those prices.
            rate_range: The [resources] least and most multiples of the usual rate.
        """
        least, most = (limit[:, None, None] for limit in rate_range)
        order = np.argsort(-np.where(mix > 0, value, -1), axis=2)
        # Entry k of these is for the set of the k + 1 classes of highest value.
        share, paid, priced = (
            np.cumsum(np.take_along_axis(mix * amount, order, axis=2), axis=2)[..., None]
            for amount in (1, value, usual[:, None])
        )
        revenue = np.zeros((*mix.shape[:2], SLICES))
        for k in range(mix.shape[2]):
            open_share = np.maximum(share[:, :, k], _TINY)
            asked = np.minimum(sold / open_share, self.demand_at(least))
            ceiling = np.minimum(most, self.highest * open_share / (priced[:, :, k] + _TINY))
            rate = np.minimum(1 - np.log(asked) / self.elasticity, ceiling)
            revenue = np.maximum(revenue, asked * rate * paid[:, :, k])
        return revenue


def _units_asked(demand: Demand) -> FloatArray:
    """[resources, bands, classes] the units, on all legs, of the requests that no rule refuses."""
    products, (count, _, classes) = demand.products, demand.requests.shape
    units = sum_by_group(products.cell, products.share * products.extent[:, None], count * classes)
    return demand.requests * units.reshape(count, classes, -1)[..., ZONE_OF_BAND].swapaxes(1, 2)


def _gradients_of_envelope(heights: FloatArray) -> FloatArray:
    """The [..., points] gradients of the least concave curve from 0 over equally spaced heights.

    A point under that curve is never worth offering: a mix of two others earns more.
    """
    gradients, start = np.full(heights.shape, np.inf), np.zeros_like(heights[..., :1])
    for first in range(heights.shape[-1]):
        chords = (heights[..., first:] - start) / np.arange(1, heights.shape[-1] - first + 1)
        steepest = np.maximum.accumulate(chords[..., ::-1], axis=-1)[..., ::-1]
        gradients[..., first:] = np.minimum(gradients[..., first:], steepest)
        start = heights[..., first : first + 1]
    return gradients
