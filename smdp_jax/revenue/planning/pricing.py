"""Choosing prices, where demand falls exponentially with the price.

At x times its usual price, a class is asked for q(x) = exp(−E (x − 1)) times as often, where E is
the elasticity at the usual price. Each cut in price brings further requests, at a falling marginal
revenue of x − 1/E. A dynamic program that accepts or refuses those requests is then one that
chooses the price (Fiig, Isler, Hopperstad and Belobaba, 2010). The best price is the one whose
marginal revenue equals the opportunity cost:

    price = cost + usual price / E.
"""

import dataclasses
import functools

import numpy as np

from smdp_jax.base.host_types import BoolArray, FloatArray
from smdp_jax.revenue.bookings.future_demand import Demand, HeldUnits
from smdp_jax.revenue.bookings.grouping import safe_divide
from smdp_jax.revenue.planning.standing_rules import EACH_CLASS, RuleLimits

SLICES = 16  # of a class's requests, by marginal revenue: more are finer, and take longer
# A price is too low to consider if it would bring more than this many times the free units, and
# this many more. Leaving such prices out keeps the slices fine where they matter.
_MAX_DEMAND_PER_FREE_UNIT = 2
_MAX_EXTRA_DEMAND = 8


@dataclasses.dataclass(frozen=True)
class Pricing:
    """The user's elasticity, and limits on the prices that are chosen."""

    elasticity: float  # E, which is positive
    min_price: float  # money; 0 if there is no limit
    highest: float  # money; infinite if there is no limit
    fixed: BoolArray  # [classes] those that are opened or closed at their own price
    limits: RuleLimits  # of which the floors raise prices

    @functools.cached_property
    def lowest(self) -> FloatArray:
        """[resources, classes] the least that each price may be."""
        return np.maximum(self.limits.floor[:, EACH_CLASS], self.min_price)

    def offered(self, demand: Demand, held: HeldUnits) -> Demand:
        """The requests at the lowest price that could pay, each valued at its marginal revenue."""
        elasticity = self.elasticity
        usual = usual_prices(demand)
        # Until the end, prices are multiples of the usual, and so are requests.
        min_price = safe_divide(self.lowest, usual, 1)
        max_price = safe_divide(np.full_like(usual, self.highest), usual, 1)

        # Under 1/E, marginal revenue is negative, even if units cost nothing.
        lowest_useful = np.maximum(1 / elasticity, self.price_for_enough(demand, held))[:, None]
        price = np.minimum(np.maximum(lowest_useful, min_price), max_price)
        requests = self.demand_at(price)

        # The revenue from selling to the first 1, 2, ... slices of those requests.
        sold = requests[..., None] * np.arange(1, SLICES + 1) / SLICES
        revenue = sold * np.minimum(1 - np.log(sold) / elasticity, max_price[..., None])
        marginal_revenue = np.diff(revenue, prepend=0) * SLICES

        has_price = (usual > 0) & ~self.fixed
        requests = np.where(has_price, requests, 1)
        total_revenue = np.where(has_price, revenue[..., -1], 1)
        multiples = safe_divide(marginal_revenue, total_revenue[..., None], 1)
        return demand._replace(
            requests=demand.requests * requests[:, None],
            tomorrow=demand.tomorrow * requests,
            price=demand.price * (total_revenue / requests)[:, None],
            price_multiples=np.where(has_price[..., None], multiples, own_multiples(demand)),
        )

    def best(
        self, usual: FloatArray, multiples: FloatArray, lowest_fare: FloatArray, sales: FloatArray
    ) -> FloatArray:
        """[resources, classes] the best prices within the limits. A fixed class has its median.

        Args:
            usual: [resources, classes] the prices at which demand was forecast.
            multiples: [resources, classes, points] of those prices, equally likely.
            lowest_fare: [resources, classes] the least at which a sale pays.
            sales: [resources, classes] expected tomorrow at the usual prices, less cancellations.
                They matter only where classes share a price.
        """
        best = np.clip(lowest_fare + usual / self.elasticity, self.lowest, self.highest)
        return np.where(self.fixed | (usual == 0), usual * np.median(multiples, axis=2), best)

    def demand_at(self, multiple: FloatArray) -> FloatArray:
        """The requests at this multiple of the usual price, as a multiple of the usual ones."""
        return np.exp(-self.elasticity * (multiple - 1)).clip(1e-30)

    def price_for_enough(self, demand: Demand, held: HeldUnits) -> FloatArray:
        """[resources] the multiple of the usual prices under which requests would be too many."""
        free = np.maximum(demand.resources.capacity - held.expected_shows, 0)
        by_class = demand.units_by_resource(demand.requests * demand.show_probability)
        enough = _MAX_DEMAND_PER_FREE_UNIT * free + _MAX_EXTRA_DEMAND
        return 1 - np.log(enough / np.maximum(by_class.sum(axis=(1, 2)), 1e-9)) / self.elasticity


def usual_prices(demand: Demand) -> FloatArray:
    """[resources, classes] the mean price of the requests to come, or 0 if there are none."""
    paid = np.sum(demand.requests * np.nan_to_num(demand.price), axis=1)
    return safe_divide(paid, demand.requests.sum(axis=1))


def own_multiples(demand: Demand) -> FloatArray:
    """[resources, classes, slices] the spread of each class's prices, where none is chosen."""
    points = demand.price_multiples.shape[2]
    return demand.price_multiples[..., np.arange(SLICES) * points // SLICES]
