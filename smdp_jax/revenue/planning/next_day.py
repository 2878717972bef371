"""From the values of seats to what each class may sell tomorrow, and at what price.

A sale at price p survives, which is to say that it is never cancelled, with probability s. It shows
with probability f, and if it is cancelled a fee c is kept. With a bid price b, the cost of one more
customer who shows, the sale pays if

    p s + c (1 − s) ≥ (b + d) f.

Here d is what opening the class loses to customers who would have paid more, and is 0 unless
customers choose (Fiig, Isler, Hopperstad and Belobaba, 2010). The *lowest fare* is the p at which
the two sides are equal.
"""

from typing import NamedTuple

import numpy as np

from smdp_jax.base.host_types import FloatArray, IntArray
from smdp_jax.revenue.bookings.future_demand import Demand, HeldUnits
from smdp_jax.revenue.bookings.grouping import safe_divide
from smdp_jax.revenue.bookings.lead_times import band_of, interpolate_bands
from smdp_jax.revenue.bookings.upgrades import Pools
from smdp_jax.revenue.planning.availability import compute_availability
from smdp_jax.revenue.planning.pooling import UnitCosts
from smdp_jax.revenue.planning.pricing import Pricing
from smdp_jax.revenue.planning.seat_demand import revenue_per_show
from smdp_jax.revenue.planning.seat_values import SeatValues
from smdp_jax.revenue.policies.marginal_fares import marginal_values

# A seat's cost below this share of the bump cost is the rounding error of single precision.
_ROUNDING_ERROR = 1e-6
# Tomorrow's requests have this share of all later ones added, so that they always have a mix.
_FAINT_SHARE = 1e-4
_MIN_SURVIVAL = 1e-9  # keeps the lowest fare finite in a class whose every sale is cancelled


class NextSale(NamedTuple):
    """What one more sale would be like, if it were made tomorrow."""

    fare: FloatArray  # [resources, classes], the mean price of a unit; NaN if it never sold there
    price_multiples: FloatArray  # [resources, classes, quantiles], equally likely, of `fare`
    survival_probability: FloatArray  # [resources, classes], that it is never cancelled
    show_probability: FloatArray  # [resources, classes], that it also shows
    units: FloatArray  # [resources, classes], that are expected to be asked for tomorrow
    show_rate: FloatArray  # [resources], the share of the surviving bookings that show

    def best_prices(self, pricing: Pricing, lowest_fare: FloatArray) -> FloatArray:
        """[resources, classes], the prices to charge, given the least at which each sale pays."""
        sales = self.units * self.survival_probability
        return pricing.best(self.fare, self.price_multiples, lowest_fare, sales)


class DayOffer(NamedTuple):
    """What the seat values say of tomorrow's sales, before any standing rule is applied."""

    bid_price: FloatArray  # [resources], the cost of one more customer who shows
    lowest_fare: FloatArray  # [resources, classes], the least price at which a sale pays
    price: FloatArray  # [resources, classes], the one that is chosen, or else the one expected
    available: IntArray  # [resources, classes], further sales at `price`, were no other to sell
    value: FloatArray  # [resources, classes, prices], money for each show; equally likely
    costs: UnitCosts  # from which all these follow


def forecast_next_sale(demand: Demand) -> NextSale:
    """Return tomorrow's sale on each resource, as the mean over the stays or trips that take it."""
    lead = demand.ahead - 1
    resource_mean = demand.make_resource_mean(demand.by_product(demand.requests))
    price = demand.price[np.arange(len(lead)), band_of(lead)]
    fare = resource_mean(price)
    if not demand.resources.nightly:
        fare = _fare_of_one_leg(demand, price, fare)
    tomorrow = demand.requests * _FAINT_SHARE
    tomorrow[np.arange(len(lead)), band_of(lead)] += demand.tomorrow
    return NextSale(
        fare=fare,
        price_multiples=resource_mean(demand.price_multiples),
        survival_probability=resource_mean(interpolate_bands(demand.survival_probability, lead)),
        show_probability=resource_mean(interpolate_bands(demand.show_probability, lead)),
        units=demand.units_by_resource(tomorrow).sum(axis=1),
        show_rate=demand.show_rate,
    )


def _fare_of_one_leg(demand: Demand, price: FloatArray, mean_price: FloatArray) -> FloatArray:
    """Return the local fare: that of a trip which takes one flight alone.

    A class that sells on a flight only within longer trips has the mean of its even shares of them.

    Args:
        demand: The requests to come.
        price: [resources, classes] tomorrow's mean price of a leg, for trips that start there.
        mean_price: [resources, classes] the same, for all the trips that take it.
    """
    products = demand.products
    is_local = products.extent == 1
    local_multiple = np.bincount(products.cell[is_local], products.price[is_local], price.size)
    local_multiple = local_multiple.reshape(price.shape)

    even_share = (products.price / products.extent)[products.product]
    paid = demand.units_by_resource(demand.requests, even_share).sum(axis=1)
    sold = demand.units_by_resource(demand.requests).sum(axis=1)
    shared_multiple = safe_divide(paid, sold, 1)
    return np.where(local_multiple > 0, price * local_multiple, mean_price * shared_multiple)


def compute_day_offer(
    values: SeatValues,
    pools: Pools,
    held: HeldUnits,
    sale: NextSale,
    *,
    cancel_fees: FloatArray,
    choice_weights: FloatArray | None,
    pricing: Pricing | None,
) -> DayOffer:
    """Apply the module's inequality to every class of every resource.

    Args:
        values: The cost of one more show in each pool, by the shows that it already holds.
        pools: Those of the resources.
        held: What the live bookings hold on each resource.
        sale: What one more sale would be like.
        cancel_fees: [classes] money that is kept of a cancelled unit.
        choice_weights: [resources, classes] of the choice model, if customers choose.
        pricing: How to choose prices. Without it, each class sells at its expected fare.
    """
    survival, show = sale.survival_probability, sale.show_probability
    costs = UnitCosts.of(without_rounding_error(values), pools, held)
    bid_price = costs.now()

    buy_down_loss: FloatArray = np.zeros(())
    if choice_weights is not None:
        usual_value = revenue_per_show(sale.fare, cancel_fees, survival, show)
        marginal_value, _ = marginal_values(usual_value, show, choice_weights)
        buy_down_loss = usual_value - marginal_value

    cost = (bid_price[:, None] + buy_down_loss) * show - cancel_fees * (1 - survival)
    lowest_fare = np.maximum(cost, 0) / np.maximum(survival, _MIN_SURVIVAL)
    lowest_fare = np.where(np.isnan(sale.fare), np.nan, lowest_fare)
    price = sale.best_prices(pricing, lowest_fare) if pricing else sale.fare
    value = revenue_per_show(price, cancel_fees, survival, show) - buy_down_loss
    offered = price[..., None] if pricing else price[..., None] * sale.price_multiples
    above_usual = (offered - price[..., None]) * safe_divide(survival, show)[..., None]
    return DayOffer(
        bid_price=bid_price,
        lowest_fare=lowest_fare,
        price=price,
        available=compute_availability(costs, value, survival, show),
        value=value[..., None] + above_usual,
        costs=costs,
    )


def without_rounding_error(values: SeatValues) -> SeatValues:
    """Set negligible costs to 0, so that a seat which will stay empty is free to a fare of 0."""
    matters = values.costs > _ROUNDING_ERROR * values.resources.bump_cost[:, None]
    return values._replace(costs=values.costs * matters)


def to_marginal_demand(demand: Demand, cancel_fees: FloatArray, weights: FloatArray) -> Demand:
    """Restate the demand of customers who choose as that of independent classes.

    Each class gets the further sales that opening it brings, at their marginal revenue. A dynamic
    program for independent demand then makes the best offers (Fiig and others, 2010).

    Args:
        demand: The requests to come, when all classes are open.
        cancel_fees: [classes] money that is kept of a cancelled unit. The prices that are returned
            include it, so the caller must not count it again.
        weights: [resources, classes] of the choice model, beside 1 for buying nothing.
    """
    survival, show = demand.survival_probability, demand.show_probability
    value = revenue_per_show(demand.price, cancel_fees, survival, show)
    marginal_value, marginal_shows = marginal_values(value, show, weights[:, None])
    shares = safe_divide(marginal_shows, show)
    return demand._replace(
        requests=demand.requests.sum(axis=2, keepdims=True) * shares,
        tomorrow=demand.tomorrow.sum(axis=1, keepdims=True) * shares.mean(axis=1),
        price=safe_divide(np.maximum(marginal_value, 0) * show, survival),
        price_multiples=np.ones((*weights.shape, 1)),
    )
