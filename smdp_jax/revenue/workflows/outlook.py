"""What fitted forecasters expect on some resources: `forecast` lists it, `accuracy` scores it."""

from typing import NamedTuple

import numpy as np

from smdp_jax.base.host_types import BoolArray, FloatArray
from smdp_jax.revenue.bookings.bookings import NEVER
from smdp_jax.revenue.bookings.future_demand import Demand, HeldUnits
from smdp_jax.revenue.bookings.grouping import safe_divide
from smdp_jax.revenue.bookings.resources import Resources
from smdp_jax.revenue.forecasting.count_curves import forecast_from_snapshots
from smdp_jax.revenue.forecasting.intervals import (
    NORMAL_HALF_WIDTH,
    FinalBookings,
    forecast_final_bookings,
    held_units_on,
    surviving_demand,
)
from smdp_jax.revenue.forecasting.route_forecasters import RouteForecasters
from smdp_jax.revenue.workflows.dated_history import DatedHistory


class Outlook(NamedTuple):
    """On some resources: what is to come, what is held, and what those add up to on the day."""

    demand: Demand
    held: HeldUnits
    final: FinalBookings
    share_shown: FloatArray  # [resources], of the demand: what sales alone would have shown


def forecast_outlook(
    history: DatedHistory,
    forecasters: RouteForecasters,
    resources: Resources,
    *,
    calibrate_intervals: bool = True,
) -> Outlook:
    """Forecast these resources from the end of the day on which the forecasters were fitted."""
    as_of, bookings, snapshots = forecasters.as_of, history.bookings, history.file.snapshots
    demand = forecasters.demand(forecasters.on_sale(as_of), as_of, resources)
    demand = history.completion.chosen(demand)
    held = held_units_on(forecasters, bookings, as_of, resources)
    share_shown = _find_share_shown(history, forecasters, demand)
    if snapshots is None:
        lost = history.completion.lost
        final = forecast_final_bookings(
            forecasters, bookings, demand, held, calibrate_intervals, lost
        )
        return Outlook(demand, held, final, share_shown)

    # Snapshots hide cancellations. So the final count is forecast first, by pickup, and the demand
    # to come is scaled to the net sales that it implies, and to what those do not show.
    final = forecast_from_snapshots(snapshots, bookings.resources, forecasters, resources)
    survivors = np.minimum(held.units, final.mean)
    pickup = (final.mean - survivors) / np.where(share_shown > 0, share_shown, 1)
    demand = demand.scaled(safe_divide(pickup, surviving_demand(demand)))
    held = held._replace(expected_survivors=survivors, expected_shows=survivors)
    return Outlook(demand, held, final._replace(mean=survivors + pickup), share_shown)


def _find_share_shown(
    history: DatedHistory, forecasters: RouteForecasters, demand: Demand
) -> FloatArray:
    """Return the [resources] forecast of requests from the sales alone, over this one."""
    if history.completion.lost is None:
        return np.ones(demand.resources.count)
    # With no fares and no cancellations, the models of those take no time to fit.
    sales, as_of = history.bookings, forecasters.as_of
    bare = sales._replace(
        fare=np.full(sales.request_count, np.nan),
        cancel_lead=np.full(sales.request_count, NEVER),
        no_show=np.zeros(sales.request_count, bool),
    )
    of_sales = RouteForecasters(bare, as_of, history.calendar, forecasters.schedules)
    shown = of_sales.demand(of_sales.on_sale(as_of), as_of, demand.resources)
    shown_units, units = (x.units_by_resource(x.requests).sum(axis=(1, 2)) for x in (shown, demand))
    return safe_divide(shown_units, units, 1)


def scale_demand(outlook: Outlook, factors: FloatArray) -> Outlook:
    """Multiply the demand to come by [resources] factors, and move the final bookings with it."""
    demand = outlook.demand.scaled(factors)
    final = FinalBookings(
        mean=outlook.final.mean + surviving_demand(demand) - surviving_demand(outlook.demand),
        # A count's deviation grows with the root of its mean. No override narrows an interval.
        half_width=outlook.final.half_width * np.sqrt(np.maximum(factors, 1)),
    )
    return outlook._replace(demand=demand, final=final)


def stop_sales(outlook: Outlook, closed: BoolArray) -> Outlook:
    """Expect no request that needs one of the `closed` [resources], such as a cancelled flight."""
    outlook = scale_demand(outlook, np.where(closed, 0.0, 1.0))
    held, final = outlook.held, outlook.final
    # All that is left to chance there is who cancels.
    half_width = np.where(closed, NORMAL_HALF_WIDTH * np.sqrt(held.variance), final.half_width)
    return outlook._replace(final=final._replace(half_width=half_width))
