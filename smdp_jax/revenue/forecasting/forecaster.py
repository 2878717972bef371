"""One route's model of the requests that start on it: how many, at what prices, and who shows.

For a date, a band of lead time and a class,

    requests = arrival curve × profile × class's recent share × level,
    price    = mean fare     × profile × class's recent share × level.

Both are `RateModel`s of the same form, each with its own factors. `rate_profile.py` fits the
profile, and `combination.py` the level.
"""

from typing import NamedTuple

import numpy as np

from smdp_jax.base.host_types import BoolArray, FloatArray, IntArray
from smdp_jax.revenue.bookings.bookings import Bookings
from smdp_jax.revenue.bookings.grouping import find_indices, safe_divide
from smdp_jax.revenue.bookings.lead_times import BANDS, LONGEST_LEAD, band_of
from smdp_jax.revenue.estimation.regression import credibility_ratios
from smdp_jax.revenue.forecasting.arrival_curve import ArrivalCurve, fit_arrival_curve
from smdp_jax.revenue.forecasting.cancellations import CancellationModel, fit_cancellations
from smdp_jax.revenue.forecasting.combination import (
    Combination,
    PooledCells,
    fit_combination,
    recency_weights,
)
from smdp_jax.revenue.forecasting.growth import fit_growth
from smdp_jax.revenue.forecasting.itinerary_mix import ItineraryMix, fit_itinerary_mix
from smdp_jax.revenue.forecasting.occasions import Calendar
from smdp_jax.revenue.forecasting.rate_profile import RateCells, RateProfile, fit_profile

# The part of a change in a class's share that lasts is taken to have at most this variance.
_MAX_SHARE_VARIANCE = 0.02
PRICE_POINTS = 8  # for each class. More would describe its prices better, and slow every plan.


class RateModel(NamedTuple):
    """A rate of requests, or a price, relative to its mean."""

    profile: RateProfile
    combination: Combination

    def factors(self, known: RateCells, as_of: int) -> FloatArray:
        """The [resources, bands, classes] factors, from those cells as known on that day."""
        profile, dispersion = self.profile.on(known.dates), self.profile.dispersion
        # A class keeps the share that it has had of the latest sales.
        recency = recency_weights(known.dates - as_of)
        seasonal = recency * self.combination.seasonal_levels(known.dates, as_of)
        observed = np.einsum("rb,rbk->k", recency, known.amounts) / dispersion
        expected = np.einsum("rb,rbk->k", seasonal, known.exposure * profile) / dispersion
        weights = self.profile.weights * dispersion
        expected = expected * safe_divide(observed @ weights, expected @ weights, 1)
        share = credibility_ratios(observed, expected, axis=0, max_variance=_MAX_SHARE_VARIANCE)
        level = self.combination.levels(_pool_classes(known, self.profile), as_of)
        return profile * share * level[..., None]


class PriceModel(NamedTuple):
    """What a unit costs on one leg, in each class."""

    mean_fare: FloatArray  # [classes], money
    varies: BoolArray  # [classes], whether it has more than one fare
    rate: RateModel | None  # None if none has
    multiples: FloatArray  # [classes, points], equally likely multiples of a date's mean price


class RouteDemand(NamedTuple):
    """A forecaster's part of a `Demand`, whose fields these are, in the forecaster's classes."""

    requests: FloatArray  # [resources, bands, classes]
    tomorrow: FloatArray  # [resources, classes]
    price: FloatArray  # [resources, bands, classes]
    level_error: FloatArray  # [resources]


class Forecaster(NamedTuple):
    """The model of one route. Fitted on one day, it serves that day and later ones."""

    classes: IntArray  # [classes], the codes of those that the route has sold
    curve: ArrivalCurve
    demand: RateModel
    mix: ItineraryMix
    prices: PriceModel
    cancellations: CancellationModel
    survival_probability: FloatArray  # [bands, classes], of a sale to come
    show_probability: FloatArray  # [bands, classes], of a sale to come
    show_rate: float  # the share of the surviving bookings that show
    last_day_rate: float  # the share of a last morning's bookings that cancel that day

    def predict(self, bookings: Bookings, as_of: int, observed: FloatArray) -> RouteDemand:
        """What is still to come for each resource, if it runs.

        Args:
            bookings: The route's recent and open dates, as known at the end of the day `as_of`.
            as_of: That day.
            observed: [resources], from 0 to 1: how far the sales of each count as a sign of pace.
        """
        dates, curve, prices = bookings.dates, self.curve, self.prices
        bookings = bookings.select_requests(observed[bookings.first_resource] > 0)
        requested = _request_cells(bookings, self.classes, curve, observed, as_of)
        level = self.demand.factors(requested, as_of)
        price = np.broadcast_to(prices.mean_fare, level.shape)
        if prices.rate:
            priced = bookings._replace(fare=self.mix.unit_fares(bookings))
            paid = _payment_cells(priced, self.classes, prices.mean_fare, prices.varies)
            price = price * np.where(prices.varies, prices.rate.factors(paid, as_of), 1)
        return RouteDemand(
            requests=level * curve.between(dates, as_of + 1),
            tomorrow=np.sum(level * curve.between(dates, as_of + 1, as_of + 1), axis=1),
            price=price,
            level_error=self.demand.combination.errors[band_of(dates - as_of)],
        )


def fit_forecaster(
    bookings: Bookings, running: FloatArray, calendar: Calendar, as_of: int
) -> Forecaster:
    """Fit every part of a route's model.

    Args:
        bookings: As known at the end of the day `as_of`. Some of their dates must have passed.
        running: [resources], the probability that each runs, which is 0 in a closed season.
        calendar: The user's events and holidays.
        as_of: That day.
    """
    classes = np.unique(bookings.product)
    curve = fit_arrival_curve(bookings, classes, running, as_of)
    requested = _request_cells(bookings, classes, curve, running, as_of)
    demand = _fit_rate_model(requested, calendar, as_of, counts=True)
    mix = fit_itinerary_mix(bookings)
    prices = _fit_prices(bookings._replace(fare=mix.unit_fares(bookings)), classes, calendar, as_of)

    # Requests to come are taken to be like those that came, had they been made today.
    cancellations = fit_cancellations(bookings, as_of)
    made_today = bookings._replace(
        resources=bookings.resources._replace(dates=as_of + bookings.lead),
        first_resource=np.arange(bookings.request_count),
    )
    survival, show, _ = cancellations.show_probabilities(made_today, bookings.lead + 1)
    cell = band_of(bookings.lead) * len(classes) + find_indices(bookings.product, classes)

    def by_band_and_class(probability: FloatArray) -> FloatArray:
        means = _group_means(cell, probability, BANDS * len(classes))
        return np.nan_to_num(means, nan=probability.mean()).reshape(BANDS, -1)

    return Forecaster(
        classes=classes,
        curve=curve,
        demand=demand,
        mix=mix,
        prices=prices,
        cancellations=cancellations,
        survival_probability=by_band_and_class(survival),
        show_probability=by_band_and_class(show),
        show_rate=float(show.sum() / survival.sum()),
        last_day_rate=_estimate_last_day_rate(bookings, as_of),
    )


def _estimate_last_day_rate(bookings: Bookings, as_of: int) -> float:
    reached_the_day = (bookings.start_dates <= as_of) & (bookings.cancel_lead <= 0)
    return float(np.sum(reached_the_day & bookings.cancelled) / max(reached_the_day.sum(), 1))


def _fit_rate_model(known: RateCells, calendar: Calendar, as_of: int, *, counts: bool) -> RateModel:
    # The profile comes from past dates alone, so that early bookings cannot pass for demand.
    profile = fit_profile(known.take(known.dates <= as_of), calendar, counts=counts)
    profile = profile._replace(growth=fit_growth(*_pool_classes(known, profile), as_of))
    return RateModel(profile, fit_combination(_pool_classes(known, profile), as_of))


def _fit_prices(
    bookings: Bookings, classes: IntArray, calendar: Calendar, as_of: int
) -> PriceModel:
    """Fit to bookings whose fares are for one unit and one leg."""
    product, priced = find_indices(bookings.product, classes), ~np.isnan(bookings.fare)
    mean_fare = _group_means(product[priced], bookings.fare[priced], len(classes))
    differs = priced & ~np.isclose(bookings.fare, mean_fare[product], rtol=1e-6, atol=0)
    varies = np.bincount(product, differs, len(classes)) > 0
    if not varies.any():
        return PriceModel(mean_fare, varies, rate=None, multiples=np.ones((len(classes), 1)))

    paid = _payment_cells(bookings, classes, mean_fare, varies)
    rate = _fit_rate_model(paid, calendar, as_of, counts=False)
    seasonal = rate.combination.seasonal_levels(bookings.dates, as_of)
    by_cell = mean_fare * (rate.profile.on(bookings.dates) * seasonal[..., None])
    expected = by_cell[bookings.first_resource, band_of(bookings.lead), product]
    counted = priced & varies[product] & (expected > 0) & (bookings.start_dates <= as_of)
    sales, expected = bookings.select_requests(counted), expected[counted]
    # A seller chooses among the prices of one date, so that date's own level is taken out. One
    # sale at the mean fare serves as a prior.
    prior = np.mean(mean_fare[varies])
    level = (sales.sum_by_resource(sales.fare) + prior) / (sales.sum_by_resource(expected) + prior)
    multiples = sales.fare / expected / level[sales.first_resource]
    points = _price_points(product[counted], multiples, len(classes))
    return PriceModel(mean_fare, varies, rate, points)


def _price_points(product: IntArray, multiples: FloatArray, classes: int) -> FloatArray:
    """[classes, points], the means of equal slices of the sorted multiples, scaled to average 1."""
    points = np.ones((classes, PRICE_POINTS))
    for code in np.unique(product[multiples > 0]):
        ranked = np.sort(multiples[product == code])
        # Repeating each makes their number divisible into equal slices.
        slices = np.repeat(ranked, PRICE_POINTS).reshape(PRICE_POINTS, -1)
        points[code] = slices.mean(axis=1) / ranked.mean()
    return points


def _pool_classes(cells: RateCells, profile: RateProfile) -> PooledCells:
    expected = cells.exposure * profile.on(cells.dates)
    return PooledCells(cells.dates, cells.amounts @ profile.weights, expected @ profile.weights)


def _request_cells(
    bookings: Bookings, classes: IntArray, curve: ArrivalCurve, running: FloatArray, as_of: int
) -> RateCells:
    """The requests so far, against those that an average date has by then."""
    exposure = curve.so_far(bookings.dates, as_of) * running[:, None, None]
    return RateCells(bookings.dates, _sum_by_cell(bookings, classes), exposure)


def _payment_cells(
    bookings: Bookings, classes: IntArray, mean_fare: FloatArray, varies: BoolArray
) -> RateCells:
    """What was paid, in mean fares of the class, against the number of sales that have a price."""
    priced = bookings.select_requests(~np.isnan(bookings.fare))
    paid = _sum_by_cell(priced, classes, priced.fare) / np.where(varies, mean_fare, np.inf)
    return RateCells(bookings.dates, paid, _sum_by_cell(priced, classes) * varies)


def _sum_by_cell(
    bookings: Bookings, classes: IntArray, amounts: FloatArray | None = None
) -> FloatArray:
    """[resources, bands, classes], the requests in these classes, or the sums of their amounts."""
    shape = bookings.resources.count, BANDS, len(classes)
    product = find_indices(bookings.product, classes)
    cell = (bookings.first_resource * BANDS + band_of(bookings.lead)) * len(classes) + product
    counted = (product >= 0) & (bookings.lead < LONGEST_LEAD)
    weights = None if amounts is None else amounts[counted]
    return np.bincount(cell[counted], weights, np.prod(shape)).reshape(shape).astype(float)


def _group_means(group: IntArray, values: FloatArray, groups: int) -> FloatArray:
    """The mean of each group's values, or NaN if it has none."""
    sums, counts = np.bincount(group, values, groups), np.bincount(group, minlength=groups)
    return safe_divide(sums, counts, np.nan)
