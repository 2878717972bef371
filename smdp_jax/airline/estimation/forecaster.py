"""One flight's model of the requests still to come: how many, at what prices, and who will fly."""

import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from smdp_jax.airline.estimation.cancellations import Cancellations, fit_cancellations
from smdp_jax.airline.estimation.ledger import BAND_STARTS, BANDS, Ledger, band_of, places_of
from smdp_jax.airline.estimation.pace import Pace, SoFar, Trial, fit_pace, level_errors
from smdp_jax.airline.estimation.rates import dispersions
from smdp_jax.airline.estimation.seasons import Seasons, fit_seasons

LONGEST_LEAD = 1_100  # no request is expected earlier than this

_TRIAL_WEEKS = 13
_DOUBT = 25  # requests, before one day or departure is half believed to differ from its like
_PRICE_POINTS = 48  # of all classes together
_MOST_PRICE_POINTS = 8  # of one class


class Habits(NamedTuple):
    """What holds for all of a flight's departures, in B bands of lead time and K classes."""

    classes: np.ndarray  # [K] codes
    spread: np.ndarray  # [K, Q] equally likely multiples of the mean price
    stays: np.ndarray  # [B, K] the chance that a sale is never cancelled
    flies: np.ndarray  # [B, K] and that it also shows
    shows: float  # the share of a departure's last live bookings that fly
    dispersion: np.ndarray  # [K] of requests: variance over mean


class Outlook(NamedTuple):
    """The requests to come on F departures."""

    habits: Habits
    ahead: np.ndarray  # [F] days of sales that are left
    requests: np.ndarray  # [F, B, K]
    tomorrow: np.ndarray  # [F, K] the requests of the first of those days
    price: np.ndarray  # [F, B, K] mean; NaN if the class has none
    level_error: np.ndarray  # [F] the relative standard error of the demand that is forecast

    def of(self, departures: np.ndarray) -> "Outlook":
        return Outlook(self.habits, *(column[departures] for column in self[1:]))

    def scaled(self, factors: np.ndarray) -> "Outlook":
        """With [F] times the demand."""
        return self._replace(
            requests=self.requests * factors[:, None, None],
            tomorrow=self.tomorrow * factors[:, None],
        )


class _Curve(NamedTuple):
    """The booking curve of an average departure."""

    within: np.ndarray  # [leads + 1, K] requests at leads under each number
    first_day: int  # of the record: earlier days of sales are unknown, not empty

    def between(self, low: np.ndarray, high: np.ndarray) -> np.ndarray:
        """[F, B, K] requests at leads from [F] `low` to under `high`."""
        edges = np.clip(np.append(BAND_STARTS, LONGEST_LEAD), low[:, None], high[:, None])
        return np.diff(self.within[np.clip(edges, 0, len(self.within) - 1)], axis=1)

    def so_far(self, dates: np.ndarray, night: int) -> np.ndarray:
        return self.between(dates - night, dates - self.first_day + 1)


# [F, B, K] amounts and their exposure, from a ledger as it was known on a night.
_Measure = Callable[[Ledger, int], tuple[np.ndarray, np.ndarray]]


class _Rate(NamedTuple):
    """A rate that follows the calendar, and then the pace of open departures."""

    measure: _Measure
    seasons: Seasons
    earlier: Seasons  # as fitted before the trials
    pace: Pace
    level_errors: np.ndarray  # [B]

    def factors(self, ledger: Ledger, night: int, watched: np.ndarray) -> np.ndarray:
        """[F, B, K] what exposure is multiplied by."""
        usual, (amounts, exposure) = self.seasons.on(ledger.dates), self.measure(ledger, night)
        due = usual * exposure * watched[:, None, None]
        return usual * self.pace.factors(SoFar(ledger.dates - night, amounts, due))


class Forecaster(NamedTuple):
    """Fitted on one night, it serves that night and later ones, and any date."""

    habits: Habits
    curve: _Curve
    demand: _Rate
    mean_fare: np.ndarray  # [K]
    prices: _Rate | None  # None if each class has one fare
    cancellations: Cancellations
    trials: range  # the earlier nights on which pace was put to the test

    def outlook(self, ledger: Ledger, night: int, watched: np.ndarray) -> Outlook:
        """From all the flight's open departures, as they were known on that night.

        Only the [F] `watched` ones tell of pace. Another may be empty because the export ends.
        """
        ahead, level = ledger.dates - night, self.demand.factors(ledger, night, watched)
        price = np.broadcast_to(self.mean_fare, level.shape)
        if self.prices:
            price = price * self.prices.factors(ledger, night, watched)
        requests = level * self.curve.between(np.zeros_like(ahead), ahead)
        tomorrow = np.sum(level * self.curve.between(ahead - 1, ahead), axis=1)
        error = self.demand.level_errors[band_of(ahead)]
        return Outlook(self.habits, ahead, requests, tomorrow, price, error)

    def usual(self, dates: np.ndarray) -> np.ndarray:
        """[F, B, K] all the requests of such dates, whatever the pace."""
        whole = self.curve.between(np.array([0]), np.array([LONGEST_LEAD]))
        return self.demand.seasons.on(dates) * whole

    def before_trials(self) -> "Forecaster":
        """With seasons that have not seen the departures of the trials."""
        return self._replace(demand=self.demand._replace(seasons=self.demand.earlier), prices=None)


def fit_forecaster(ledger: Ledger, night: int) -> Forecaster:
    """From what was known on that night, when some of the departures had flown."""
    classes, dates = np.unique(ledger.product), ledger.dates
    curve, flown = _fit_curve(ledger, classes, night), dates[dates <= night]
    # The trials leave at least half of the flown departures to learn seasons from.
    weeks = min(int(night - np.median(flown)) // 7, _TRIAL_WEEKS)
    trials = range(night - 7 * weeks, night, 7)
    demand = _fit_rate(functools.partial(_requests, classes, curve), ledger, trials, counts=True)

    product, priced = places_of(ledger.product, classes), ~np.isnan(ledger.fare)
    mean_fare = _means(product[priced], ledger.fare[priced], len(classes))
    prices, spread = None, np.ones((len(classes), 1))
    if not np.allclose(ledger.fare[priced], mean_fare[product[priced]], rtol=1e-6, atol=0):
        measure = functools.partial(_payments, classes, mean_fare)
        prices = _fit_rate(measure, ledger, trials, counts=False)
        level = mean_fare * prices.seasons.on(dates)
        usual = level[ledger.departure, band_of(ledger.lead), product]
        known = priced & (usual > 0) & (dates[ledger.departure] <= night)
        sales, usual = ledger.requests(known), usual[known]
        # A seller chooses among the prices of one departure, so its own level is taken out.
        own = (sales.total(sales.fare) + usual.mean()) / (sales.total(usual) + usual.mean())
        spread = _spread(product[known], sales.fare / usual / own[sales.departure], len(classes))

    cancellations = fit_cancellations(ledger, night)
    # Requests to come are taken to be like those that came, had they been made tonight.
    anew = ledger._replace(dates=night + ledger.lead, departure=np.arange(len(ledger.lead)))
    fresh = cancellations.chances(anew, ledger.lead + 1)
    cell, size = band_of(ledger.lead) * len(classes) + product, BANDS * len(classes)
    stays, flies = (
        np.nan_to_num(_means(cell, chance, size), nan=chance.mean()).reshape(BANDS, -1)
        for chance in fresh
    )
    shows = float(fresh.flies.sum() / fresh.stays.sum())
    habits = Habits(classes, spread, stays, flies, shows, demand.pace.dispersion)
    return Forecaster(habits, curve, demand, mean_fare, prices, cancellations, trials)


def cells(ledger: Ledger, classes: np.ndarray, amounts: np.ndarray | None = None) -> np.ndarray:
    """[F, B, K] the requests in these classes, or the sums of their [N] amounts."""
    shape, product = (len(ledger.dates), BANDS, len(classes)), places_of(ledger.product, classes)
    cell = (ledger.departure * BANDS + band_of(ledger.lead)) * len(classes) + product
    counted = (product >= 0) & (ledger.lead < LONGEST_LEAD)
    weights = None if amounts is None else amounts[counted]
    return np.bincount(cell[counted], weights, np.prod(shape)).reshape(shape).astype(float)


def _fit_curve(ledger: Ledger, classes: np.ndarray, night: int) -> _Curve:
    leads, first_day = min(int(ledger.lead.max()) + 1, LONGEST_LEAD), int(ledger.booked_on.min())
    cell = ledger.lead * len(classes) + places_of(ledger.product, classes)
    counts = np.bincount(cell[ledger.lead < leads], minlength=leads * len(classes))
    counts, dates, lead = counts.reshape(leads, -1), np.sort(ledger.dates), np.arange(leads)
    watched = np.searchsorted(dates, night + lead, "right") - np.searchsorted(
        dates, first_day + lead
    )
    band = band_of(lead)
    starts = BAND_STARTS[: band[-1] + 1]
    pooled = np.add.reduceat(counts, starts) / np.add.reduceat(watched, starts).clip(1)[:, None]
    expected = pooled[band] * watched[:, None]
    daily = pooled[band] * (counts + _DOUBT) / (expected + _DOUBT)
    return _Curve(np.vstack([np.zeros(len(classes)), np.cumsum(daily, axis=0)]), first_day)


def _fit_rate(measure: _Measure, ledger: Ledger, trials: range, *, counts: bool) -> _Rate:
    """Seasons come from flown departures alone, so that early bookings cannot pass for demand."""
    dates, (amounts, exposure) = ledger.dates, measure(ledger, trials.stop)

    def seasons_by(night: int) -> Seasons:
        flown = dates <= night
        return fit_seasons(dates[flown], amounts[flown], exposure[flown], counts=counts)

    seasons, flown = seasons_by(trials.stop), dates <= trials.stop
    expected = exposure[flown] * seasons.on(dates[flown])
    # What a whole departure shares is no sign of parties.
    came, due = (x.sum(axis=(1, 2), keepdims=True) + _DOUBT for x in (amounts[flown], expected))
    expected *= came / due
    product = np.indices(expected.shape)[2].ravel()
    dispersion = dispersions(amounts[flown].ravel(), expected.ravel(), product, counts)
    earlier = seasons_by(trials.start) if trials else seasons

    def trial(night: int) -> Trial:
        on_sale = np.flatnonzero(dates > night)
        came, exposed = measure(ledger.of(on_sale).known_on(night), night)
        usual = earlier.on(dates[on_sale])
        so_far = SoFar(dates[on_sale] - night, came, usual * exposed)
        return Trial(so_far, amounts[on_sale] - came, usual * (exposure[on_sale] - exposed))

    tried = [trial(night) for night in trials]
    pace = fit_pace(dispersion, tried)
    return _Rate(measure, seasons, earlier, pace, level_errors(pace, tried))


def _requests(
    classes: np.ndarray, curve: _Curve, ledger: Ledger, night: int
) -> tuple[np.ndarray, np.ndarray]:
    """[F, B, K] the requests so far, and those of an average departure by then."""
    return cells(ledger, classes), curve.so_far(ledger.dates, night)


def _payments(
    classes: np.ndarray, mean_fare: np.ndarray, ledger: Ledger, night: int
) -> tuple[np.ndarray, np.ndarray]:
    """[F, B, K] what was paid, in mean fares of the class, and the sales that have a price."""
    priced, charges = ledger.requests(~np.isnan(ledger.fare)), mean_fare > 0
    paid = cells(priced, classes, priced.fare) / np.where(charges, mean_fare, np.inf)
    return paid, cells(priced, classes) * charges


def _spread(product: np.ndarray, multiples: np.ndarray, classes: int) -> np.ndarray:
    """[K, Q] the means of equal slices of each class's sorted multiples, scaled to average 1."""
    points = int(np.clip(_PRICE_POINTS // classes, 2, _MOST_PRICE_POINTS))
    spread = np.ones((classes, points))
    for code in np.unique(product[multiples > 0]):
        ranked = np.sort(multiples[product == code])
        spread[code] = np.repeat(ranked, points).reshape(points, -1).mean(axis=1) / ranked.mean()
    return spread


def _means(group: np.ndarray, values: np.ndarray, size: int) -> np.ndarray:
    """NaN for a group with no value."""
    counts = np.bincount(group, minlength=size)
    return np.bincount(group, values, size) / np.where(counts, counts, np.nan)
