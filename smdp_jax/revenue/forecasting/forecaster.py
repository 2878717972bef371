"""One route's model of the requests that start on it: how many, at what prices, and who flies."""

from typing import NamedTuple

import numpy as np

from smdp_jax.revenue.bookings.bookings import Bookings
from smdp_jax.revenue.bookings.grouping import find_indices, safe_divide
from smdp_jax.revenue.bookings.lead_times import BANDS, LONGEST_LEAD, band_of
from smdp_jax.revenue.forecasting.arrival_curve import ArrivalCurve, fit_curve
from smdp_jax.revenue.forecasting.cancellations import Cancellations, fit_cancellations
from smdp_jax.revenue.forecasting.combination import Combination, Pooled, fit_combination, freshness
from smdp_jax.revenue.forecasting.itinerary_mix import ItineraryMix, fit_mix
from smdp_jax.revenue.forecasting.occasions import Calendar
from smdp_jax.revenue.forecasting.rate_profile import Cells, Profile, fit_profile
from smdp_jax.revenue.forecasting.regression import credible

_SHARE_VARIANCE = 0.02  # at most, of what lasts of a change in a class's share
_PRICE_POINTS = 8  # of each class


class _Rate(NamedTuple):
    profile: Profile
    combination: Combination

    def factors(self, known: Cells, as_of: int) -> np.ndarray:
        """[F, B, K] what exposure is multiplied by."""
        usual, pooled = self.profile.on(known.dates), _pooled(known, self.profile)
        # A class keeps the share that it has had of the latest sales.
        fresh = freshness(known.dates - as_of)
        came, due = (
            np.einsum("fb,fbk->k", x, y) / self.profile.dispersion
            for x, y in (
                (fresh, known.amounts),
                (fresh * self.combination.model(known.dates, as_of), known.exposure * usual),
            )
        )
        weights = self.profile.weights * self.profile.dispersion
        share = credible(
            came, due * safe_divide(came @ weights, due @ weights, 1), 0, _SHARE_VARIANCE
        )
        return usual * share * self.combination.levels(pooled, as_of)[..., None]


class Forecaster(NamedTuple):
    """Fitted on one day, it serves that day and later ones, and any date. It has K classes."""

    classes: np.ndarray  # [K] codes
    curve: ArrivalCurve
    demand: _Rate
    mix: ItineraryMix
    mean_fare: np.ndarray  # [K] for a unit and a leg
    varies: np.ndarray  # [K] whether the class has more than one fare
    prices: _Rate | None  # None if none has
    spread: np.ndarray  # [K, Q] equally likely multiples of the mean price
    cancellations: Cancellations
    stays: np.ndarray  # [B, K] the chance that a sale is never cancelled
    flies: np.ndarray  # [B, K] and that it also shows
    shows: float  # the share of a departure's last live bookings that fly

    def expect(self, bookings: Bookings, as_of: int, watched: np.ndarray) -> tuple[np.ndarray, ...]:
        """As in `Demand`: the requests, tomorrow's, their prices and the error of their level.

        They are of the route's recent and open departures, as they were known on that day. Each
        tells of pace as far as it was [F] `watched`.
        """
        dates, curve = bookings.dates, self.curve
        bookings = bookings.requests(watched[bookings.departure] > 0)
        level = self.demand.factors(_requests(bookings, self.classes, curve, watched, as_of), as_of)
        price = np.broadcast_to(self.mean_fare, level.shape)
        if self.prices:
            priced = bookings._replace(fare=self.mix.unit_fares(bookings))
            paid = _payments(priced, self.classes, self.mean_fare, self.varies)
            price = price * np.where(self.varies, self.prices.factors(paid, as_of), 1)
        requests = level * curve.between(dates, as_of + 1)
        tomorrow = np.sum(level * curve.between(dates, as_of + 1, as_of + 1), axis=1)
        return requests, tomorrow, price, self.demand.combination.errors[band_of(dates - as_of)]


def fit_forecaster(
    bookings: Bookings, running: np.ndarray, calendar: Calendar, as_of: int
) -> Forecaster:
    """From what was known on that day, when some of the departures had flown.

    Each has a chance of `running`, which is 0 in a closed season.
    """
    classes, dates = np.unique(bookings.product), bookings.dates
    curve = fit_curve(bookings, classes, running, as_of)
    asked = _requests(bookings, classes, curve, running, as_of)
    demand = _fit_rate(asked, calendar, as_of, counts=True)

    mix, cancellations = fit_mix(bookings), fit_cancellations(bookings, as_of)
    # Requests to come are taken to be like those that came, had they been made today.
    today = bookings.resources._replace(dates=as_of + bookings.lead)
    anew = bookings._replace(resources=today, departure=np.arange(len(bookings.lead)))
    fresh = cancellations.chances(anew, bookings.lead + 1)

    bookings = bookings._replace(fare=mix.unit_fares(bookings))
    product, priced = find_indices(bookings.product, classes), ~np.isnan(bookings.fare)
    mean_fare = _means(product[priced], bookings.fare[priced], len(classes))
    differs = priced & ~np.isclose(bookings.fare, mean_fare[product], rtol=1e-6, atol=0)
    varies = np.bincount(product, differs, len(classes)) > 0
    prices, spread = None, np.ones((len(classes), 1))
    if varies.any():
        paid = _payments(bookings, classes, mean_fare, varies)
        prices = _fit_rate(paid, calendar, as_of, counts=False)
        level = prices.profile.on(dates) * prices.combination.model(dates, as_of)[..., None]
        usual = (mean_fare * level)[bookings.departure, band_of(bookings.lead), product]
        known = priced & varies[product] & (usual > 0) & (dates[bookings.departure] <= as_of)
        sales, usual = bookings.requests(known), usual[known]
        # A seller chooses among the prices of one departure, so its own level is taken out.
        own = np.divide(
            *(sales.sum_by_resource(x) + np.mean(mean_fare[varies]) for x in (sales.fare, usual))
        )
        spread = _spread(product[known], sales.fare / usual / own[sales.departure], len(classes))

    cell, size = band_of(bookings.lead) * len(classes) + product, BANDS * len(classes)
    stays, flies = (
        np.nan_to_num(_means(cell, chance, size), nan=chance.mean()).reshape(BANDS, -1)
        for chance in fresh[:2]
    )
    shows = float(fresh.flies.sum() / fresh.stays.sum())
    fares, chances = (mean_fare, varies, prices, spread), (cancellations, stays, flies, shows)
    return Forecaster(classes, curve, demand, mix, *fares, *chances)


def _fit_rate(known: Cells, calendar: Calendar, as_of: int, *, counts: bool) -> _Rate:
    """The profile comes from flown departures alone, so early bookings cannot pass for demand."""
    flown = Cells(*(column[known.dates <= as_of] for column in known))
    profile = fit_profile(flown, calendar, counts=counts)
    return _Rate(profile, fit_combination(_pooled(known, profile), as_of))


def _pooled(cells: Cells, profile: Profile) -> Pooled:
    due = cells.exposure * profile.on(cells.dates)
    return Pooled(cells.dates, cells.amounts @ profile.weights, due @ profile.weights)


def _requests(
    bookings: Bookings, classes: np.ndarray, curve: ArrivalCurve, running: np.ndarray, as_of: int
) -> Cells:
    """The requests so far, and those of an average departure by then."""
    exposure = curve.so_far(bookings.dates, as_of) * running[:, None, None]
    return Cells(bookings.dates, _cells(bookings, classes), exposure)


def _payments(
    bookings: Bookings, classes: np.ndarray, mean_fare: np.ndarray, varies: np.ndarray
) -> Cells:
    """What was paid, in mean fares of the class, and the sales that have a price."""
    priced = bookings.requests(~np.isnan(bookings.fare))
    paid = _cells(priced, classes, priced.fare) / np.where(varies, mean_fare, np.inf)
    return Cells(bookings.dates, paid, _cells(priced, classes) * varies)


def _cells(
    bookings: Bookings, classes: np.ndarray, amounts: np.ndarray | None = None
) -> np.ndarray:
    """[F, B, K] the requests in these classes, or the sums of their [N] amounts."""
    shape, product = (
        (bookings.flights, BANDS, len(classes)),
        find_indices(bookings.product, classes),
    )
    cell = (bookings.departure * BANDS + band_of(bookings.lead)) * len(classes) + product
    counted = (product >= 0) & (bookings.lead < LONGEST_LEAD)
    weights = None if amounts is None else amounts[counted]
    return np.bincount(cell[counted], weights, np.prod(shape)).reshape(shape).astype(float)


def _spread(product: np.ndarray, multiples: np.ndarray, classes: int) -> np.ndarray:
    """[K, Q] the means of equal slices of each class's sorted multiples, scaled to average 1."""
    spread, points = np.ones((classes, _PRICE_POINTS)), _PRICE_POINTS
    for code in np.unique(product[multiples > 0]):
        ranked = np.sort(multiples[product == code])
        spread[code] = np.repeat(ranked, points).reshape(points, -1).mean(axis=1) / ranked.mean()
    return spread


def _means(group: np.ndarray, values: np.ndarray, size: int) -> np.ndarray:
    """NaN for a group with no value."""
    counts = np.bincount(group, minlength=size)
    return np.bincount(group, values, size) / np.where(counts, counts, np.nan)
