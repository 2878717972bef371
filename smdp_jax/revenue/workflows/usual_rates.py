"""The *usual rate* of each open resource, beside which a move of its bid price is large or small.

A date's own rates may lie far above or below those of the year. The lowest measure is taken, so
that neither a low season nor a high one hides a move that matters.
"""

import numpy as np

from smdp_jax.base.host_types import FloatArray
from smdp_jax.revenue.bookings.grouping import safe_divide, sum_by_group
from smdp_jax.revenue.bookings.on_the_books import OnTheBooks, revenue_of_uses
from smdp_jax.revenue.bookings.resources import KEYS_PER_DAY
from smdp_jax.revenue.workflows.planning_context import PlanningContext

_TINY = 1e-9  # gives some weight to a class with no demand


def find_usual_rates(context: PlanningContext, books: OnTheBooks) -> FloatArray:
    """Return the least of three mean prices of a unit, for each listed resource.

    They are those of its bookings on hand, of its requests to come, and of its route's past dates.
    """
    forecast, bookings = context.forecast, context.history.bookings
    uses, routes = bookings.uses, len(bookings.resources.route_names)
    date, route = np.divmod(uses.key, KEYS_PER_DAY)
    is_past = uses.live & (date <= forecast.as_of.astype(int))
    revenue, units = (
        sum_by_group(route[is_past], amounts[is_past], routes)
        for amounts in (revenue_of_uses(bookings), uses.units)
    )
    to_come, fare = forecast.demand_to_come + _TINY, context.sale.fare[forecast.listed]
    rates = np.array(
        [
            safe_divide(books.revenue.sum(axis=1), forecast.on_hand),
            safe_divide(np.nansum(to_come * fare, axis=1), np.sum(to_come * (fare >= 0), axis=1)),
            safe_divide(revenue, units)[forecast.demand.resources.route[forecast.listed]],
        ]
    )
    lowest = np.min(rates, axis=0, where=rates > 0, initial=np.inf)
    return np.where(np.isfinite(lowest), lowest, rates.max())
