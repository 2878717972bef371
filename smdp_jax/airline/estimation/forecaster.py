"""One route's model of the requests that start on it: how many, at what prices, and who flies."""

import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from smdp_jax.airline.estimation.cancellations import Cancellations, fit_cancellations
from smdp_jax.airline.estimation.itinerary_mix import ItineraryMix, fit_mix
from smdp_jax.airline.estimation.pace import Pace, SoFar, Trial, fit_pace, level_errors
from smdp_jax.airline.estimation.rates import dispersions
from smdp_jax.airline.estimation.seasons import Seasons, fit_seasons
from smdp_jax.airline.inventory.bookings import Bookings
from smdp_jax.airline.inventory.grouping import places_of
from smdp_jax.airline.inventory.leads import BAND_STARTS, BANDS, LONGEST_LEAD, band_of

_TRIAL_WEEKS = 13
_PRIOR_COUNT = 25  # requests, before one day or departure is half believed to differ from its like
_PRICE_POINTS = 8  # of each class


class _Curve(NamedTuple):
    """The booking curve of an average departure."""

    within: np.ndarray  # [leads + 1, K] requests at leads under each number
    first_day: int  # of the record: earlier days of sales are unknown, not empty

    def between(self, low: np.ndarray, high: np.ndarray) -> np.ndarray:
        """[F, B, K] requests at leads from [F] `low` to under `high`."""
        edges = np.clip(np.append(BAND_STARTS, LONGEST_LEAD), low[:, None], high[:, None])
        return np.diff(self.within[np.clip(edges, 0, len(self.within) - 1)], axis=1)

    def so_far(self, dates: np.ndarray, as_of: int) -> np.ndarray:
        return self.between(dates - as_of, dates - self.first_day + 1)


# [F, B, K] amounts and their exposure, from a bookings as it was known on a day.
_Measure = Callable[[Bookings, int], tuple[np.ndarray, np.ndarray]]


class _Rate(NamedTuple):
    """A rate that follows the calendar, and then the pace of open departures."""

    measure: _Measure
    seasons: Seasons
    earlier: Seasons  # as fitted before the trials
    pace: Pace
    level_errors: np.ndarray  # [B]

    def factors(self, bookings: Bookings, as_of: int, watched: np.ndarray) -> np.ndarray:
        """[F, B, K] what exposure is multiplied by."""
        usual, (amounts, exposure) = self.seasons.on(bookings.dates), self.measure(bookings, as_of)
        due = usual * exposure * watched[:, None, None]
        return usual * self.pace.factors(SoFar(bookings.dates - as_of, amounts, due))


class Forecaster(NamedTuple):
    """Fitted on one day, it serves that day and later ones, and any date. It has K classes."""

    classes: np.ndarray  # [K] codes
    curve: _Curve
    demand: _Rate
    mix: ItineraryMix
    mean_fare: np.ndarray  # [K] for a unit and a leg
    prices: _Rate | None  # None if each class has one fare
    spread: np.ndarray  # [K, Q] equally likely multiples of the mean price
    cancellations: Cancellations
    stays: np.ndarray  # [B, K] the chance that a sale is never cancelled
    flies: np.ndarray  # [B, K] and that it also shows
    shows: float  # the share of a departure's last live bookings that fly
    trials: range  # the earlier days on which pace was put to the test

    def expect(self, bookings: Bookings, as_of: int, watched: np.ndarray) -> tuple[np.ndarray, ...]:
        """As in `Demand`: the requests, tomorrow's, their prices and the error of their level.

        They are of all the route's open departures, as they were known on that day. Only the [F]
        `watched` ones tell of pace. Another may be empty because the export ends.
        """
        ahead, level = bookings.dates - as_of, self.demand.factors(bookings, as_of, watched)
        price = np.broadcast_to(self.mean_fare, level.shape)
        if self.prices:
            priced = bookings._replace(fare=self.mix.unit_fares(bookings))
            price = price * self.prices.factors(priced, as_of, watched)
        requests = level * self.curve.between(np.zeros_like(ahead), ahead)
        tomorrow = np.sum(level * self.curve.between(ahead - 1, ahead), axis=1)
        return requests, tomorrow, price, self.demand.level_errors[band_of(ahead)]

    def before_trials(self) -> "Forecaster":
        """With seasons that have not seen the departures of the trials."""
        return self._replace(demand=self.demand._replace(seasons=self.demand.earlier), prices=None)


def fit_forecaster(bookings: Bookings, as_of: int) -> Forecaster:
    """From what was known on that day, when some of the departures had flown."""
    classes, dates = np.unique(bookings.product), bookings.dates
    curve, flown = _fit_curve(bookings, classes, as_of), dates[dates <= as_of]
    # The trials leave at least half of the flown departures to learn seasons from.
    weeks = min(int(as_of - np.median(flown)) // 7, _TRIAL_WEEKS)
    trials = range(as_of - 7 * weeks, as_of, 7)
    demand = _fit_rate(functools.partial(_requests, classes, curve), bookings, trials, counts=True)

    mix, cancellations = fit_mix(bookings), fit_cancellations(bookings, as_of)
    # Requests to come are taken to be like those that came, had they been made today.
    today = bookings.resources._replace(dates=as_of + bookings.lead)
    anew = bookings._replace(resources=today, departure=np.arange(len(bookings.lead)))
    fresh = cancellations.chances(anew, bookings.lead + 1)

    bookings = bookings._replace(fare=mix.unit_fares(bookings))
    product, priced = places_of(bookings.product, classes), ~np.isnan(bookings.fare)
    mean_fare = _means(product[priced], bookings.fare[priced], len(classes))
    prices, spread = None, np.ones((len(classes), 1))
    if not np.allclose(bookings.fare[priced], mean_fare[product[priced]], rtol=1e-6, atol=0):
        measure = functools.partial(_payments, classes, mean_fare)
        prices = _fit_rate(measure, bookings, trials, counts=False)
        level = mean_fare * prices.seasons.on(dates)
        usual = level[bookings.departure, band_of(bookings.lead), product]
        known = priced & (usual > 0) & (dates[bookings.departure] <= as_of)
        sales, usual = bookings.requests(known), usual[known]
        # A seller chooses among the prices of one departure, so its own level is taken out.
        paid, due = (sales.per_flight(x) + usual.mean() for x in (sales.fare, usual))
        own = paid / due
        spread = _spread(product[known], sales.fare / usual / own[sales.departure], len(classes))

    cell, size = band_of(bookings.lead) * len(classes) + product, BANDS * len(classes)
    stays, flies = (
        np.nan_to_num(_means(cell, chance, size), nan=chance.mean()).reshape(BANDS, -1)
        for chance in fresh[:2]
    )
    shows = float(fresh.flies.sum() / fresh.stays.sum())
    chances = cancellations, stays, flies, shows
    return Forecaster(classes, curve, demand, mix, mean_fare, prices, spread, *chances, trials)


def cells(bookings: Bookings, classes: np.ndarray, amounts: np.ndarray | None = None) -> np.ndarray:
    """[F, B, K] the requests in these classes, or the sums of their [N] amounts."""
    shape, product = (bookings.flights, BANDS, len(classes)), places_of(bookings.product, classes)
    cell = (bookings.departure * BANDS + band_of(bookings.lead)) * len(classes) + product
    counted = (product >= 0) & (bookings.lead < LONGEST_LEAD)
    weights = None if amounts is None else amounts[counted]
    return np.bincount(cell[counted], weights, np.prod(shape)).reshape(shape).astype(float)


def _fit_curve(bookings: Bookings, classes: np.ndarray, as_of: int) -> _Curve:
    leads = min(int(bookings.lead.max()) + 1, LONGEST_LEAD)
    first_day = int(bookings.booked_on.min())
    cell = bookings.lead * len(classes) + places_of(bookings.product, classes)
    counts = np.bincount(cell[bookings.lead < leads], minlength=leads * len(classes))
    counts, dates, lead = counts.reshape(leads, -1), np.sort(bookings.dates), np.arange(leads)
    watched = np.searchsorted(dates, as_of + lead, "right") - np.searchsorted(
        dates, first_day + lead
    )
    band = band_of(lead)
    starts = BAND_STARTS[: band[-1] + 1]
    pooled = np.add.reduceat(counts, starts) / np.add.reduceat(watched, starts).clip(1)[:, None]
    expected = pooled[band] * watched[:, None]
    daily = pooled[band] * (counts + _PRIOR_COUNT) / (expected + _PRIOR_COUNT)
    return _Curve(np.vstack([np.zeros(len(classes)), np.cumsum(daily, axis=0)]), first_day)


def _fit_rate(measure: _Measure, bookings: Bookings, trials: range, *, counts: bool) -> _Rate:
    """Seasons come from flown departures alone, so that early bookings cannot pass for demand."""
    dates, (amounts, exposure) = bookings.dates, measure(bookings, trials.stop)

    def seasons_by(as_of: int) -> Seasons:
        flown = dates <= as_of
        return fit_seasons(dates[flown], amounts[flown], exposure[flown], counts=counts)

    seasons, flown = seasons_by(trials.stop), dates <= trials.stop
    expected = exposure[flown] * seasons.on(dates[flown])
    # What a whole departure shares is no sign of parties.
    came, due = (x.sum((1, 2), keepdims=True) + _PRIOR_COUNT for x in (amounts[flown], expected))
    expected *= came / due
    product = np.indices(expected.shape)[2].ravel()
    dispersion = dispersions(amounts[flown].ravel(), expected.ravel(), product, counts)
    earlier = seasons_by(trials.start) if trials else seasons

    def trial(as_of: int) -> Trial:
        on_sale = dates > as_of
        came, exposed = measure(bookings.departures(on_sale).known_on(as_of), as_of)
        usual = earlier.on(dates[on_sale])
        so_far = SoFar(dates[on_sale] - as_of, came, usual * exposed)
        return Trial(so_far, amounts[on_sale] - came, usual * (exposure[on_sale] - exposed))

    tried = [trial(as_of) for as_of in trials]
    pace = fit_pace(dispersion, tried)
    return _Rate(measure, seasons, earlier, pace, level_errors(pace, tried))


def _requests(
    classes: np.ndarray, curve: _Curve, bookings: Bookings, as_of: int
) -> tuple[np.ndarray, np.ndarray]:
    """[F, B, K] the requests so far, and those of an average departure by then."""
    return cells(bookings, classes), curve.so_far(bookings.dates, as_of)


def _payments(
    classes: np.ndarray, mean_fare: np.ndarray, bookings: Bookings, as_of: int
) -> tuple[np.ndarray, np.ndarray]:
    """[F, B, K] what was paid, in mean fares of the class, and the sales that have a price."""
    priced, charges = bookings.requests(~np.isnan(bookings.fare)), mean_fare > 0
    paid = cells(priced, classes, priced.fare) / np.where(charges, mean_fare, np.inf)
    return paid, cells(priced, classes) * charges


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
