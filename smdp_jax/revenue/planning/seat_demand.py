"""The demand that each resource's own dynamic program sees, once fares are split over their legs.

A trip or a stay takes several resources, but each resource is planned alone, for its part of the
fare. A leg's part grows with its bid price, so that a scarce leg weighs what a seat displaces on
the others. This is a form of iterated proration (Talluri and van Ryzin, 2004).

A resource may see thousands of products, so their values are then pooled into a few levels.
Demand is counted in *expected shows*: units asked for, each weighed by its probability of showing.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from smdp_jax.base.host_types import FloatArray, IntArray
from smdp_jax.revenue.bookings.future_demand import PARTY_SIZES, Demand, HeldUnits
from smdp_jax.revenue.bookings.grouping import safe_divide
from smdp_jax.revenue.bookings.lead_times import BANDS, band_of
from smdp_jax.revenue.bookings.resources import Resources

# Bid prices are planned for a bump cost of at most so many times the highest mean fare.
MAX_BUMP_COST_IN_FARES = 100

_VALUE_LEVELS = 16  # on each resource: more resolve the fares better, and slow the program
# z / √(this + z²) is roughly 2 Φ(z) − 1, so levels are about equally full if values are normal.
_NORMAL_CDF_SHAPE = 1.5
_CHUNK_RESOURCES = 1_024  # pooled at once, which bounds the memory

_PRORATION_ROUNDS = 6  # more settle the split further, and take longer
# Of an even share of the fare. It is added to each leg's bid price, so that none gets nothing.
_BID_FLOOR = 0.1
_VARIANCE_FLOOR = 0.1  # of a resource's final load, in units², which keeps its bid price smooth
# A leg's value over the mean of its class on that resource. Legs below and above this range are
# kept apart from the rest, so that averaging does not hide which trips are worth refusing.
_TIER_EDGES = (0.85, 1.15)


class ClassDemand(NamedTuple):
    """The demand to come by class, over all periods, as EMSR needs it."""

    expected_shows: FloatArray  # [resources, classes]
    value: FloatArray  # [resources, classes] mean money for each show
    variance: FloatArray  # [resources, classes] of the shows


class SeatDemand(NamedTuple):
    """What each resource will still be asked for. Periods run from departure back to today."""

    resources: Resources
    expected_shows: FloatArray  # [resources, periods, levels]
    value: FloatArray  # [resources, periods, levels] money for each show
    parties: FloatArray  # [resources, periods, sizes] the share of units in each of `PARTY_SIZES`
    dispersion: FloatArray  # [resources, periods] of requests: variance over mean
    level_error: FloatArray  # [resources] the forecast's own relative standard error
    show_rate: FloatArray  # [resources] the share of the last live bookings that show
    by_class: ClassDemand
    # [resources] of the shows on a full one, from the cancellations that come too late to resell
    late_variance: FloatArray

    @property
    def variance(self) -> FloatArray:
        """[resources, periods] the variance of each period's shows, over their mean."""
        return self.dispersion * (self.parties @ PARTY_SIZES[: self.parties.shape[2]])


def revenue_per_show(
    fare: FloatArray,
    cancel_fee: FloatArray,
    survival_probability: FloatArray,
    show_probability: FloatArray,
) -> FloatArray:
    """What a sale is expected to bring, for each unit that it is expected to take.

    It pays the fare if it survives, which is to say that it is never cancelled, and else the fee.
    """
    revenue = fare * survival_probability + cancel_fee * (1 - survival_probability)
    return revenue / np.maximum(show_probability, 1e-9)


def build_seat_demand(
    demand: Demand,
    held: HeldUnits,
    fees: FloatArray,
    wanted: IntArray | None = None,
    elapsed: float = 0.5,
) -> SeatDemand:
    """Split fares over their legs, and pool each resource's demand into levels of value.

    Args:
        demand: The forecast, by each request's first resource.
        held: What live bookings already hold on each resource.
        fees: [classes] money that is kept when a unit is cancelled.
        wanted: The indices of the resources to return. By default, all.
        elapsed: The share of tomorrow's requests to leave out, as already past. A half gives the
            costs at midday, which suit controls that stand for the whole day.
    """
    demand = demand._replace(resources=_with_workable_bump_cost(demand))
    resources, products = demand.resources, demand.products
    if wanted is None:
        wanted = np.arange(resources.count)
    requests = demand.requests.copy()
    requests[np.arange(resources.count), band_of(demand.ahead - 1)] -= demand.tomorrow * elapsed
    requests = np.maximum(requests, 0)
    shows_asked = requests * demand.show_probability
    fares_offered = requests * demand.survival_probability * np.nan_to_num(demand.price)

    product_shows = demand.by_product(shows_asked)
    traits = _average_traits(demand, product_shows)
    show_dispersion = traits.dispersion * traits.party_size
    if np.any(products.extent > 1):
        product_values = (
            safe_divide(demand.by_product(fares_offered), product_shows) * products.price
        )
        split = _prorate_fares(demand, held, product_shows, product_values, show_dispersion)
    else:
        split = _Proration(1 / products.extent[products.product], np.zeros_like(products.product))

    # From here on, amounts lie on the resources that they use: [wanted, periods, classes, tiers].
    shows = demand.units_by_resource(shows_asked, 1, split.tier)[wanted]
    fare_weights = products.price[products.product] * split.share
    fares = demand.units_by_resource(fares_offered, fare_weights, split.tier)[wanted]
    fees_kept = np.zeros_like(fares)
    if fees.any():
        fees_offered = requests * (1 - demand.survival_probability) * fees
        fees_kept = demand.units_by_resource(fees_offered, split.share, split.tier)[wanted]

    chunks = [
        _pool_classes(
            shows[rows],
            fares[rows],
            fees_kept[rows],
            traits.price_multiples[wanted[rows]],
            resources.bump_cost[wanted[rows]],
        )
        for rows in np.split(
            np.arange(len(wanted)), range(_CHUNK_RESOURCES, len(wanted), _CHUNK_RESOURCES)
        )
    ]
    by_period = shows.sum(axis=3) + 1e-12
    class_mix = by_period / by_period.sum(axis=2, keepdims=True)
    class_shows = by_period.sum(axis=1)
    weighted_error = np.sum(class_shows * traits.level_error[wanted], axis=1)
    # Near the day, most of a hotel's guests are in the house, and can no longer cancel.
    last_day_rate = demand.last_day_rate[wanted]
    variance_left = held.variance[wanted] + last_day_rate * class_shows.sum(axis=1)
    return SeatDemand(
        resources=resources.take(wanted),
        expected_shows=np.concatenate([chunk.shows for chunk in chunks]),
        value=np.concatenate([chunk.value for chunk in chunks]),
        parties=class_mix @ traits.parties[wanted],
        dispersion=np.einsum("rpk,rk->rp", class_mix, traits.dispersion[wanted]),
        level_error=weighted_error / class_shows.sum(axis=1),
        show_rate=demand.show_rate[wanted],
        by_class=ClassDemand(
            expected_shows=class_shows,
            value=(fares + fees_kept).sum(axis=(1, 3)) / class_shows,
            variance=class_shows * show_dispersion[wanted],
        ),
        late_variance=np.minimum(resources.capacity[wanted] * last_day_rate, variance_left),
    )


def _with_workable_bump_cost(demand: Demand) -> Resources:
    """Lower a bump cost that stands for "never", beside which fares would be rounding errors."""
    resources, highest_fare = demand.resources, np.nanmax(demand.price, initial=0)
    limit = MAX_BUMP_COST_IN_FARES * highest_fare or np.inf
    return resources._replace(bump_cost=np.minimum(resources.bump_cost, limit))


class _Traits(NamedTuple):
    """What the requests of each class are like, on the resources that they use."""

    dispersion: FloatArray  # [resources, classes] of the requests that show
    party_size: FloatArray  # [resources, classes]
    level_error: FloatArray  # [resources, classes]
    parties: FloatArray  # [resources, classes, sizes]
    price_multiples: FloatArray  # [resources, classes, quantiles] of the mean price, equally likely


def _average_traits(demand: Demand, product_shows: FloatArray) -> _Traits:
    """Move the traits from each request's first resource to all of them, weighed by shows."""
    # Those of a cluster who do not show make it smaller.
    dispersion = 1 + (demand.dispersion - 1) * demand.show_probability.mean(axis=1)
    resource_mean = demand.make_resource_mean(product_shows)
    return _Traits(
        dispersion=resource_mean(dispersion),
        party_size=resource_mean(demand.party_size),
        level_error=resource_mean(np.broadcast_to(demand.level_error[:, None], dispersion.shape)),
        parties=resource_mean(demand.parties),
        price_multiples=resource_mean(demand.price_multiples),
    )


class _Proration(NamedTuple):
    """How each product's fare is split over its legs."""

    share: FloatArray  # [legs] of the product's fare, for one unit of the leg
    tier: IntArray  # [legs] whether that is a low, usual or high value for its class and resource


def _prorate_fares(
    demand: Demand,
    held: HeldUnits,
    product_shows: FloatArray,
    product_values: FloatArray,
    show_dispersion: FloatArray,
) -> _Proration:
    """Alternate between bid prices for the split, and a split in proportion to the bid prices.

    Args:
        demand: The forecast, whose `products` list the legs.
        held: What live bookings already hold.
        product_shows: [products] expected shows to come.
        product_values: [products] money for each show, over the whole itinerary.
        show_dispersion: [resources, classes] the variance of the shows over their mean.
    """
    resources, products = demand.resources, demand.products
    product, resource, classes = products.product, products.resource, show_dispersion.shape[1]
    leg_shows = product_shows[product] * products.units
    leg_cell = resource * classes + products.cell[product] % classes  # its resource and class

    def mean_by(group: IntArray, values: FloatArray, groups: int) -> FloatArray:
        totals = np.bincount(group, leg_shows * values, groups)
        return safe_divide(totals, np.bincount(group, leg_shows, groups))

    dispersion = mean_by(resource, show_dispersion.ravel()[leg_cell], resources.count)
    floor = _BID_FLOOR * product_values / products.extent + 1e-12
    share, bids = 1 / products.extent[product], np.zeros(resources.count)
    for done in range(_PRORATION_ROUNDS):
        leg_values = product_values[product] * share
        levels = _pool_levels(resource, 0, leg_shows, leg_values, resources.bump_cost, periods=1)
        new_bids = _approximate_bid_prices(levels, resources, held, dispersion)
        # After the first round, going only halfway damps the swings between legs.
        bids += (new_bids - bids) / (2 if done else 1)
        trip_bids = np.bincount(product, products.units * bids[resource], len(products.extent))
        share = (bids[resource] + floor[product]) / (trip_bids + floor * products.extent)[product]

    leg_values = product_values[product] * share
    usual_values = mean_by(leg_cell, leg_values, show_dispersion.size)[leg_cell]
    return _Proration(share, np.digitize(safe_divide(leg_values, usual_values), _TIER_EDGES))


class _Levels(NamedTuple):
    """Demand in rising levels of value."""

    shows: FloatArray  # [resources, periods, levels]
    value: FloatArray  # [resources, periods, levels] mean money for each show; 0 in an empty level


def _approximate_bid_prices(
    levels: _Levels, resources: Resources, held: HeldUnits, dispersion: FloatArray
) -> FloatArray:
    """[resources] the expected value of the last unit, from one period's levels.

    That unit is worth at least v if the demand at v or above fills the resource, and that demand is
    taken to be normal. A last level, with no demand, stands for the bump cost.
    """
    bump_cost = resources.bump_cost[:, None]
    shows = np.pad(levels.shows[:, 0], ((0, 0), (0, 1)))
    values = np.minimum(np.maximum.accumulate(levels.value[:, 0], axis=1), bump_cost)
    values = np.hstack([values, bump_cost])
    shows_at_or_above = np.cumsum(shows[:, ::-1], axis=1)[:, ::-1]
    variance = held.variance[:, None] + dispersion[:, None] * shows_at_or_above + _VARIANCE_FLOOR
    free = (resources.capacity - held.expected_shows)[:, None]
    probability_full = special.ndtr((shows_at_or_above - free + 0.5) / np.sqrt(variance))
    return np.sum(np.diff(values, prepend=0) * probability_full, axis=1)


def _pool_classes(
    shows: FloatArray,
    fares: FloatArray,
    fees: FloatArray,
    price_multiples: FloatArray,
    bump_cost: FloatArray,
) -> _Levels:
    """Pool the classes into levels of value, once each is spread over its range of prices.

    Args:
        shows: [resources, periods, classes, tiers] expected.
        fares: The same shape: the money that those pay in fares.
        fees: The same shape: the money that is kept from those who cancel.
        price_multiples: [resources, classes, quantiles] of the mean fare, equally likely. With one
            public rate, it has an axis of periods before the last.
        bump_cost: [resources].
    """
    cells = np.nonzero(shows > 1e-9)
    resource, period, fare_class, _ = cells
    quantiles = price_multiples.shape[-1]
    by_band = price_multiples.ndim == 4
    multiples = price_multiples[
        (resource, fare_class, period) if by_band else (resource, fare_class)
    ]
    revenue = fares[cells][:, None] * multiples + fees[cells][:, None]
    return _pool_levels(
        np.repeat(resource, quantiles),
        np.repeat(period, quantiles),
        np.repeat(shows[cells] / quantiles, quantiles),
        (revenue / shows[cells][:, None]).ravel(),
        bump_cost,
        periods=BANDS,
    )


def _pool_levels(
    resource: IntArray,
    period: IntArray | int,
    shows: FloatArray,
    values: FloatArray,
    bump_cost: FloatArray,
    periods: int,
) -> _Levels:
    """Sort streams of demand into levels that are about equally full on each resource.

    The first four arguments are [streams]. Values above the [resources] bump cost always sell, so
    they need no levels of their own.
    """
    resources, capped = len(bump_cost), np.minimum(values, bump_cost[resource])
    total_shows = np.bincount(resource, shows, resources)

    def mean_by_resource(amounts: FloatArray) -> FloatArray:
        return safe_divide(np.bincount(resource, shows * amounts, resources), total_shows)

    centred = capped - mean_by_resource(capped)[resource]
    deviation = np.sqrt(mean_by_resource(centred**2))
    z_score = centred / (deviation + 1e-6 * bump_cost)[resource]
    position = _VALUE_LEVELS / 2 * (1 + z_score / np.sqrt(_NORMAL_CDF_SHAPE + z_score**2))
    level = position.astype(int).clip(max=_VALUE_LEVELS - 1)

    shape = resources, periods, _VALUE_LEVELS
    cell = (resource * periods + period) * _VALUE_LEVELS + level
    level_shows = np.bincount(cell, shows, math.prod(shape)).astype(float).reshape(shape)
    level_revenue = np.bincount(cell, shows * values, math.prod(shape)).reshape(shape)
    return _Levels(level_shows, safe_divide(level_revenue, level_shows))
