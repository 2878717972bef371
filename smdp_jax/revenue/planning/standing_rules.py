"""A user's own limits on what is sold, which overrule whatever is planned.

Rules act twice. The demand that they refuse is taken out before planning, so that no unit is
protected for it. Then they are applied again to the controls that the plan gives.
"""

from typing import NamedTuple

import numpy as np

from smdp_jax.base.host_types import BoolArray, FloatArray, IntArray
from smdp_jax.revenue.bookings.future_demand import Demand
from smdp_jax.revenue.bookings.grouping import safe_divide
from smdp_jax.revenue.bookings.resources import Resources

# The columns of a table of `RuleLimits`: one for each class, and then that of the rules that name
# no class.
EACH_CLASS, NO_CLASS = slice(None, -1), -1


class StandingRule(NamedTuple):
    """One row of a file of rules. A limit that it does not set is NaN."""

    first: int  # days since 1970
    last: int  # the same, and included
    routes: BoolArray  # [routes] that it applies to
    product: int | None  # the index of its class, or None for all
    closed: float  # 1 or 0
    floor: float  # the lowest price for a unit, on one leg or night
    min_stay: float  # nights, for those who arrive on its dates
    overbooking: float  # the most units over the capacity
    overbooking_share: float  # the same, as a share of the capacity

    def covers(self, resources: Resources) -> BoolArray:
        """[resources] whether the rule applies to each."""
        dates = resources.dates
        return self.routes[resources.route] & (dates >= self.first) & (dates <= self.last)


class RuleLimits(NamedTuple):
    """The strictest of all rules, on each resource.

    The tables have a column for each class, and a last one for the rules that name no class.
    """

    closed: BoolArray  # [resources, classes + 1]
    floor: FloatArray  # [resources, classes + 1] money
    min_stay: IntArray  # [resources, classes + 1] nights
    max_units: FloatArray  # [resources] the most live units to hold; infinite if there is no limit

    @classmethod
    def of(cls, rules: list[StandingRule], resources: Resources, classes: int) -> "RuleLimits":
        """Combine the rules. With none, nothing is limited."""
        shape = resources.count, classes + 1
        closed, floor, min_stay = np.zeros(shape), np.zeros(shape), np.zeros(shape)
        max_units = np.full(resources.count, np.inf)
        for rule in rules:
            rows = rule.covers(resources)
            columns = slice(None) if rule.product is None else slice(rule.product, rule.product + 1)
            # `fmax` and `fmin` ignore a limit that the rule does not set.
            closed[rows, columns] = np.fmax(closed[rows, columns], rule.closed)
            floor[rows, columns] = np.fmax(floor[rows, columns], rule.floor)
            min_stay[rows, columns] = np.fmax(min_stay[rows, columns], rule.min_stay)
            capacity = resources.capacity[rows]
            extra = np.fmin(rule.overbooking, np.floor(rule.overbooking_share * capacity + 1e-9))
            max_units[rows] = np.fmin(max_units[rows], capacity + extra)
        return cls(closed > 0, floor, min_stay.astype(int), max_units)

    def allowed(self, demand: Demand, priced: BoolArray) -> Demand:
        """The demand without the products that a rule refuses.

        Args:
            demand: The forecast.
            priced: [classes] whether its price is chosen. A floor then raises that price, and
                refuses nobody.
        """
        products, classes = demand.products, demand.requests.shape[2]
        first_resource, fare_class = np.divmod(products.cell, classes)

        def sum_over_legs(table: np.ndarray) -> np.ndarray:
            by_leg = table[products.resource, fare_class[products.product]]
            return np.bincount(products.product, by_leg, len(fare_class))

        refused = sum_over_legs(self.closed) > 0
        refused |= products.extent < self.min_stay[first_resource, fare_class]
        paid = demand.by_product(demand.requests * np.nan_to_num(demand.price))
        mean_price = safe_divide(paid, demand.by_product(demand.requests)) * products.price
        refused |= (mean_price < sum_over_legs(self.floor)) & ~priced[fare_class]
        return demand._replace(products=products._replace(share=products.share * ~refused[:, None]))
