"""A user's own limits on what is sold, which overrule whatever is planned."""

from typing import NamedTuple

import numpy as np

from smdp_jax.revenue.bookings.future_demand import Demand
from smdp_jax.revenue.bookings.grouping import safe_divide
from smdp_jax.revenue.bookings.resources import Resources


class StandingRule(NamedTuple):
    """A figure that it leaves open is NaN."""

    first: int  # days since 1970, both included
    last: int
    routes: np.ndarray  # [routes] bool
    product: int | None  # its class, or None for all
    closed: float  # 1 or 0
    floor: float  # for a unit, and a leg or a night
    min_stay: float  # of arrivals
    overbooking: float  # the most units over the capacity
    overbooking_share: float  # the same, as a share of the capacity

    def covers(self, resources: Resources) -> np.ndarray:
        dates = resources.dates
        return self.routes[resources.route] & (dates >= self.first) & (dates <= self.last)


class RuleLimits(NamedTuple):
    """The strictest of all rules. Tables are [R, K + 1]: the last is of rules with no class."""

    closed: np.ndarray
    floor: np.ndarray
    min_stay: np.ndarray
    most: np.ndarray  # [R] live units

    @staticmethod
    def of(rules: list[StandingRule], resources: Resources, classes: int) -> "RuleLimits":
        tables, most = np.zeros((3, resources.count, classes + 1)), np.full(resources.count, np.inf)
        for rule in rules:
            rows = rule.covers(resources)
            columns = slice(None) if rule.product is None else slice(rule.product, rule.product + 1)
            for table, figure in zip(tables, (rule.closed, rule.floor, rule.min_stay), strict=True):
                table[rows, columns] = np.fmax(table[rows, columns], figure)
            seats = resources.capacity[rows]
            extra = np.fmin(rule.overbooking, np.floor(rule.overbooking_share * seats + 1e-9))
            most[rows] = np.fmin(most[rows], seats + extra)
        return RuleLimits(tables[0] > 0, tables[1], tables[2].astype(int), most)

    def allowed(self, demand: Demand, priced: bool) -> Demand:
        """Without the products that a rule refuses. A chosen price can rise to its floor."""
        products, classes = demand.products, demand.requests.shape[2]
        first, code = np.divmod(products.cell, classes)
        legs = products.resource, code[products.product]
        closed, floor = (np.bincount(products.product, x[legs], len(code)) for x in self[:2])
        refused = (closed > 0) | (products.extent < self.min_stay[first, code])
        if not priced:
            paid = demand.by_product(demand.requests * np.nan_to_num(demand.price))
            refused |= (
                safe_divide(paid, demand.by_product(demand.requests)) * products.price < floor
            )
        return demand._replace(products=products._replace(share=products.share * ~refused[:, None]))
