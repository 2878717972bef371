"""From a planning context to the `Controls` that are reported.

`planning/` turns the demand to come into the values of seats, those into an offer, and the offer
into what is loaded. This module runs those steps, and adds what the controls are expected to bring.
"""

import dataclasses

import numpy as np
from scipy import special

from smdp_jax.base.host_types import FloatArray
from smdp_jax.revenue.bookings.grouping import safe_divide, sum_by_group
from smdp_jax.revenue.bookings.on_the_books import OnTheBooks
from smdp_jax.revenue.planning.expected_denials import expect_denials
from smdp_jax.revenue.planning.loadable import DayControls, compute_stay_controls, make_loadable
from smdp_jax.revenue.planning.next_day import (
    DayOffer,
    NextSale,
    compute_day_offer,
)
from smdp_jax.revenue.planning.pooling import pool_demand
from smdp_jax.revenue.planning.pricing import Pricing
from smdp_jax.revenue.planning.public_rate import PublicRatePricing
from smdp_jax.revenue.planning.seat_demand import SeatDemand
from smdp_jax.revenue.planning.seat_values import (
    SeatPlanner,
    SeatValues,
    first_come_revenue,
    revenue_to_come,
    solve_seat_values,
)
from smdp_jax.revenue.workflows.control_itineraries import compute_itinerary_controls
from smdp_jax.revenue.workflows.control_months import expect_final_results
from smdp_jax.revenue.workflows.control_outputs import Controls, PublicRates
from smdp_jax.revenue.workflows.planning_context import PlanningContext, name_binding_rules
from smdp_jax.revenue.workflows.rules_in_force import list_rules_in_force
from smdp_jax.revenue.workflows.usual_rates import find_usual_rates

_TINY = 1e-9  # keeps a quotient finite


def compute_controls(
    context: PlanningContext, demand: SeatDemand, planner: SeatPlanner
) -> Controls:
    """Plan all the resources that stays, trips and upgrades take, and report the listed ones."""
    forecast, limits, pricing = context.forecast, context.limits, context.pricing
    pools = context.pools
    resources, held, listed = forecast.demand.resources, forecast.held, forecast.listed

    def by_listed_resource(by_pool: FloatArray) -> FloatArray:
        return sum_by_group(pools.home, by_pool, resources.count)[listed]

    # Revenues are always the dynamic program's, even where a trained actor sets the bid prices.
    optimal_values = solve_seat_values(demand)
    values = optimal_values if planner is solve_seat_values else planner(demand)
    sale = context.sale
    offer, loaded = plan_day(context, values, pricing)

    pooled_shows, runs = context.pooled_held.expected_shows, demand.resources.capacity > 0
    future_revenue = revenue_to_come(demand, optimal_values, pooled_shows) * runs
    demand_at_usual_prices = context.seat_demand(None) if pricing else demand
    baseline_revenue = first_come_revenue(demand_at_usual_prices, pooled_shows)
    survival_rate = safe_divide(held.expected_survivors, held.units) * (resources.capacity > 0)
    # On a date's last day, today's level is the last that it gets.
    max_units = np.where(forecast.demand.ahead == 1, loaded.level, limits.max_units)
    denied = expect_denials(
        demand,
        pool_demand(forecast.demand, pools),
        context.pooled_held,
        pools.total(max_units),
    )

    books = OnTheBooks.of(
        context.history.bookings, int(forecast.as_of.astype(int)), resources.take(listed)
    )
    stay_rules = None
    if context.history.file.whole_stays:
        stay_rules = compute_stay_controls(resources, listed, loaded, limits)
    return Controls(
        forecast=forecast,
        capacity=resources.capacity[listed].astype(int),
        bump_cost=resources.bump_cost[listed],
        bid_price=loaded.bid_price[listed],
        fare=sale.fare[listed],
        lowest_fare=loaded.lowest_fare[listed],
        available=loaded.available[listed],
        overbooking_level=loaded.level[listed],
        expected_shows=held.expected_shows[listed],
        bump_risk=_compute_bump_risk(context)[listed],
        expected_denied=by_listed_resource(denied),
        gain=by_listed_resource(np.maximum(future_revenue - baseline_revenue, 0)),
        underpriced=_compute_underpricing(context, offer, sale),
        stay_rules=stay_rules,
        revenue=forecast.curves.booked * survival_rate[listed] + by_listed_resource(future_revenue),
        decimals=loaded.decimals,
        books=books,
        final=expect_final_results(context, books),
        usual_rate=find_usual_rates(context, books),
        prices=_prices_of_open_classes(loaded)[listed] if pricing else None,
        prices_at_half=_prices_at_other_elasticity(context, planner, times=0.5),
        prices_at_twice=_prices_at_other_elasticity(context, planner, times=2.0),
        rules=_find_binding_rules(context, offer, loaded) if context.has_rules else None,
        public_rates=_find_public_rates(context, offer, loaded),
        rules_in_force=list_rules_in_force(context) if context.has_rules else None,
        itineraries=compute_itinerary_controls(context, offer, loaded),
    )


def plan_day(
    context: PlanningContext, values: SeatValues, pricing: Pricing | None
) -> tuple[DayOffer, DayControls]:
    """Return what the values say of tomorrow's sales, and what is loaded under the user's rules."""
    history, held, sale = context.history, context.forecast.held, context.sale
    offer = compute_day_offer(
        values,
        context.pools,
        held,
        sale,
        cancel_fees=history.cancel_fees,
        choice_weights=context.choice_weights,
        pricing=pricing,
    )
    resources, whole_stays = context.forecast.demand.resources, history.file.whole_stays
    return offer, make_loadable(
        offer, sale, resources, held, context.limits, whole_stays=whole_stays
    )


def _find_binding_rules(
    context: PlanningContext, offer: DayOffer, loaded: DayControls
) -> list[list[str]]:
    """Name the kinds of rule that change what is loaded, for each listed resource."""
    limits = context.limits
    planned_floor = np.column_stack([offer.lowest_fare, offer.bid_price])
    binds = {
        "closed": limits.closed.any(axis=1),
        "floor": np.any(limits.floor > planned_floor, axis=1),
        "min stay": np.any(limits.min_stay > 1, axis=1),
        "max overbooking": (loaded.level_without_rules > limits.max_units)
        | (context.forecast.held.units >= limits.max_units),
        "demand": context.demand_by_rule != "",
        "closed to arrival": limits.closed_to_arrival.any(axis=1),
        "min stay through": np.any(limits.min_stay_through > 1, axis=1),
    }
    return name_binding_rules({kind: mask[context.forecast.listed] for kind, mask in binds.items()})


def _prices_of_open_classes(loaded: DayControls) -> FloatArray:
    """Return the [resources, classes] prices, with NaN for a class that is closed."""
    return np.where(loaded.available > 0, loaded.price, np.nan)


def _find_public_rates(
    context: PlanningContext, offer: DayOffer, loaded: DayControls
) -> PublicRates | None:
    """Return the public rates of the listed resources, if there are any to choose."""
    pricing, listed = context.pricing, context.forecast.listed
    if not isinstance(pricing, PublicRatePricing):
        return None

    def of_public_class(prices: FloatArray) -> FloatArray:
        rate = prices[listed, pricing.public_class]
        return np.where(rate > 0, rate, np.nan)

    target = None
    if pricing.step_range is not None:
        unlimited = context.sale.best_prices(pricing.without_step(), offer.lowest_fare)
        target = of_public_class(unlimited)
    is_sold = loaded.available > 0
    if context.history.file.whole_stays:  # A plan that is closed for one night may sell for more.
        is_sold |= ~np.isnan(loaded.nightly_hurdle[:, None] + loaded.lowest_fare)
    return PublicRates(
        fare_class=pricing.public_class,
        rate=of_public_class(loaded.price),
        target=target,
        by_class=np.where(is_sold, loaded.price, np.nan)[listed],
    )


def _prices_at_other_elasticity(
    context: PlanningContext, planner: SeatPlanner, times: float
) -> FloatArray | None:
    """Plan again with so many times the user's elasticity, if there is one, for its prices."""
    if context.pricing is None:
        return None
    pricing = dataclasses.replace(context.pricing, elasticity=times * context.pricing.elasticity)
    if isinstance(pricing, PublicRatePricing):
        pricing = pricing.without_step()
    demand = context.seat_demand(pricing)
    # These prices only show how far the real ones might move, so one level of demand will do.
    demand = demand._replace(level_error=np.zeros_like(demand.level_error))
    _, loaded = plan_day(context, planner(demand), pricing)
    return _prices_of_open_classes(loaded)[context.forecast.listed]


def _compute_underpricing(context: PlanningContext, offer: DayOffer, sale: NextSale) -> FloatArray:
    """Return by how much the [listed resources, classes] requests fall short of the lowest fare."""
    forecast = context.forecast
    if context.pricing:
        return np.zeros_like(forecast.demand_to_come)
    prices = sale.fare[..., None] * sale.price_multiples
    mean_shortfall = np.maximum(offer.lowest_fare[..., None] - prices, 0).mean(axis=2)
    return np.nan_to_num(mean_shortfall[forecast.listed]) * forecast.demand_to_come


def _compute_bump_risk(context: PlanningContext) -> FloatArray:
    """Return the [resources] probability that more of those on hand show than can be housed.

    It is a normal approximation with a continuity correction. The variance is that of who cancels,
    plus the binomial variance of who then fails to show.
    """
    demand, pools, held = context.forecast.demand, context.pools, context.pooled_held
    capacity, show_rate = pools.total(demand.resources.capacity), demand.show_rate[pools.home]
    no_show_variance = (held.expected_survivors - held.expected_shows) * show_rate
    deviation = np.sqrt(held.variance + no_show_variance + _TINY)
    risk = special.ndtr((held.expected_shows - capacity - 0.5) / deviation)
    return 1 - pools.tightest(1 - risk * (held.units > capacity))  # that of its riskiest pool
