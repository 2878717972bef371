"""A user's own limits on what is sold, which overrule whatever is planned.

Rules act twice. The demand that they refuse is taken out before planning, so that no unit is
protected for it. Then they are applied again to the controls that the plan gives.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from smdp_jax.base.host_types import BoolArray, FloatArray, IntArray
from smdp_jax.revenue.bookings.future_demand import Demand
from smdp_jax.revenue.bookings.grouping import safe_divide
from smdp_jax.revenue.bookings.lead_times import weekday
from smdp_jax.revenue.bookings.resources import Resources

# The columns of a table of `RuleLimits`: one for each class, and then that of the rules that name
# no class.
EACH_CLASS, NO_CLASS = slice(None, -1), -1
# The limits that a rule may set for one class. In each, a higher number is stricter.
BY_CLASS: dict[str, type] = {
    "closed": bool,
    "floor": float,
    "min_stay": int,
    "min_stay_through": int,
    "closed_to_arrival": bool,
}


class StandingRule(NamedTuple):
    """One row of a file of rules. A limit that it does not set is NaN."""

    first: int  # days since 1970
    last: int  # the same, and included
    weekdays: BoolArray  # [7] on which it applies, from Monday
    routes: BoolArray  # [routes] that it applies to
    product: int | None  # the index of its class, or None for all
    closed: float  # 1 or 0
    floor: float  # the lowest price for a unit, on one leg or night
    min_stay: float  # nights, for those who arrive on its dates
    min_stay_through: float  # nights, for those whose stay includes one of its dates
    closed_to_arrival: float  # 1 or 0
    overbooking: float  # the most units over the capacity
    overbooking_share: float  # the same, as a share of the capacity

    def covers(self, resources: Resources) -> BoolArray:
        """[resources] whether the rule applies to each."""
        dates = resources.dates
        on_date = (dates >= self.first) & (dates <= self.last) & self.weekdays[weekday(dates)]
        return self.routes[resources.route] & on_date


class RuleLimits(NamedTuple):
    """The strictest of all rules, on each resource.

    The tables have a column for each class, and a last one for the rules that name no class.
    """

    closed: BoolArray  # [resources, classes + 1]
    floor: FloatArray  # [resources, classes + 1] money
    min_stay: IntArray  # [resources, classes + 1] nights
    min_stay_through: IntArray  # [resources, classes + 1] nights
    closed_to_arrival: BoolArray  # [resources, classes + 1]
    max_units: FloatArray  # [resources] the most live units to hold; infinite if there is no limit

    @classmethod
    def of(cls, rules: list[StandingRule], resources: Resources, classes: int) -> "RuleLimits":
        """Combine the rules. With none, nothing is limited."""
        tables = {name: np.zeros((resources.count, classes + 1)) for name in BY_CLASS}
        max_units = np.full(resources.count, np.inf)
        for rule in rules:
            rows = rule.covers(resources)
            columns = slice(None) if rule.product is None else slice(rule.product, rule.product + 1)
            # `fmax` and `fmin` ignore a limit that the rule does not set.
            for name, table in tables.items():
                table[rows, columns] = np.fmax(table[rows, columns], getattr(rule, name))
            capacity = resources.capacity[rows]
            extra = np.fmin(rule.overbooking, np.floor(rule.overbooking_share * capacity + 1e-9))
            max_units[rows] = np.fmin(max_units[rows], capacity + extra)
        typed: dict[str, np.ndarray] = {
            name: table.astype(BY_CLASS[name]) for name, table in tables.items()
        }
        return cls(**typed, max_units=max_units)

    def differs_from(self, other: "RuleLimits") -> BoolArray:
        """[resources] whether any limit is not that of the other rules."""
        by_class = [np.any(getattr(self, x) != getattr(other, x), axis=1) for x in BY_CLASS]
        return np.any(by_class, axis=0) | (self.max_units != other.max_units)

    def describe(self, resource: int, class_names: Sequence[str]) -> list[str]:
        """Put the limits on one resource into words, such as "floor 95" and "closed (Saver)"."""
        phrases = []
        for name, kind in BY_CLASS.items():
            *of_classes, of_all = getattr(self, name)[resource].tolist()
            own = [(x, f" ({class_names[i]})") for i, x in enumerate(of_classes) if x > of_all]
            for limit, scope in [(of_all, ""), *own][not of_all :]:
                amount = "" if kind is bool else f" {limit:.10g}"
                phrases.append(f"{name.replace('_', ' ')}{amount}{scope}")
        if np.isfinite(most := self.max_units[resource]):
            phrases.append(f"at most {most:,.0f} on hand")
        return phrases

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
        refused |= self.closed_to_arrival[first_resource, fare_class]
        refused |= products.extent < self.min_stay[first_resource, fare_class]
        fewest_nights = self.min_stay_through[products.resource, fare_class[products.product]]
        refused[products.product[products.extent[products.product] < fewest_nights]] = True
        paid = demand.by_product(demand.requests * np.nan_to_num(demand.price))
        mean_price = safe_divide(paid, demand.by_product(demand.requests)) * products.price
        refused |= (mean_price < sum_over_legs(self.floor)) & ~priced[fare_class]
        return demand._replace(products=products._replace(share=products.share * ~refused[:, None]))
