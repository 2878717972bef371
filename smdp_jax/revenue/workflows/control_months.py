"""What the open dates are heading for under the controls: each one, and by month.

A hotel reads that as occupancy, ADR and RevPAR, and an airline as load factor and yield. Revenue is
that of the guests or passengers who come, so it has no fees and no cost of turning any away.
"""

from typing import NamedTuple

import numpy as np

from smdp_jax.base.host_types import FloatArray, JsonObject
from smdp_jax.revenue.bookings.grouping import safe_divide
from smdp_jax.revenue.bookings.on_the_books import OnTheBooks
from smdp_jax.revenue.planning.expected_sales import expect_sales
from smdp_jax.revenue.workflows.forecast_demand import Forecast
from smdp_jax.revenue.workflows.output_tables import COUNT_DECIMALS, TableRows
from smdp_jax.revenue.workflows.planning_context import PlanningContext

_SHARE_DECIMALS = 4
_TINY = 1e-9  # gives some weight to a class that never shows
# The names of the share that is filled, and of the revenue for each unit filled and each offered.
HOTEL_MEASURES = "occupancy", "adr", "revpar"
AIRLINE_MEASURES = "load_factor", "yield", "revenue_per_seat"


class FinalResults(NamedTuple):
    """What each listed resource should end with, if the controls are loaded every day."""

    units: FloatArray  # [resources], that are filled, counted under the type that was booked
    revenue: FloatArray  # [resources], with each stay or trip shared over its nights or legs


def expect_final_results(context: PlanningContext, books: OnTheBooks) -> FinalResults:
    """Add the sales to come to the bookings on hand, less those who will find no room."""
    forecast, listed = context.forecast, context.forecast.listed
    held, resources = forecast.held, forecast.demand.resources
    to_come = expect_sales(context.sellable_demand(context.pricing), context.pools, held)
    housed = held.expected_shows - context.history.upgrades.count_denied(
        resources, held.expected_shows
    )
    # The classes that cancel most often pay most, so each weighs as much as it shows.
    shows = context.sale.show_probability[listed] + _TINY
    paid, units = (np.sum(x * shows, axis=1) for x in (books.revenue, books.units))
    rate_on_hand = safe_divide(paid, units)
    return FinalResults(
        units=(housed + to_come.shows)[listed],
        revenue=housed[listed] * rate_on_hand + to_come.revenue[listed],
    )


def list_months(
    forecast: Forecast, books: OnTheBooks, final: FinalResults, decimals: int
) -> TableRows:
    """Return a row for each month, with the totals and the measures of its open dates."""
    months = forecast.dates.astype("datetime64[M]")
    load, mean_rate, per_unit = HOTEL_MEASURES if forecast.lodging else AIRLINE_MEASURES

    def divide(amount: float, count: float, digits: int) -> float | None:
        return round(float(amount / count), digits) if count > 0 and np.isfinite(amount) else None

    def describe(month: np.datetime64) -> JsonObject:
        own = months == month
        capacity, on_hand = forecast.capacity[own].sum(), forecast.on_hand[own].sum()
        units, revenue = min(final.units[own].sum(), capacity), final.revenue[own].sum()
        then_units = books.last_year_final[own].sum()  # NaN unless all of its dates ran then
        return {
            "month": str(month),
            "dates": len(np.unique(forecast.dates[own])),
            "capacity": int(capacity),
            "on_hand": int(on_hand),
            f"on_hand_{mean_rate}": divide(books.revenue[own].sum(), on_hand, decimals),
            "filled": round(float(units), COUNT_DECIMALS),
            "revenue": round(float(revenue), decimals),
            load: divide(units, capacity, _SHARE_DECIMALS),
            mean_rate: divide(revenue, units, decimals),
            per_unit: divide(revenue, capacity, decimals),
            f"last_year_{load}": divide(
                np.minimum(then_units, capacity), capacity, _SHARE_DECIMALS
            ),
            f"last_year_{mean_rate}": divide(
                books.last_year_revenue[own].sum(), then_units, decimals
            ),
        }

    return [describe(month) for month in np.unique(months)]
