"""Final bookings, with intervals as wide as the errors of earlier forecasts."""

from typing import NamedTuple

import numpy as np
from scipy import special

from smdp_jax.revenue.bookings.bookings import Bookings
from smdp_jax.revenue.bookings.future_demand import Demand, HeldUnits
from smdp_jax.revenue.bookings.lead_times import YEAR
from smdp_jax.revenue.bookings.resources import Resources
from smdp_jax.revenue.forecasting.route_forecasters import RouteForecasters

COVERAGE = 0.8
NORMAL_REACH = float(special.ndtri((1 + COVERAGE) / 2))  # in standard deviations

_UNTRIED_ERROR = 0.25  # of the demand to come, where the history is too short for trials
_FEWEST_ERRORS = 20
_TRIALS_COVERED = 0.82  # more than COVERAGE, since the fit has seen what came in the trials
_TRIALS, _LONGEST_TRIAL = 10, 91  # earlier days, and the days ahead of each


class FinalBookings(NamedTuple):
    """[R] live units on the day."""

    mean: np.ndarray
    reach: np.ndarray  # of the interval, either way


def held_units_on(
    forecasters: RouteForecasters, bookings: Bookings, as_of: int, resources: Resources
) -> HeldUnits:
    """Guests in the house and trips under way count too."""
    dates, longest = bookings.dates, bookings.itineraries.offset.max()
    near = (dates >= resources.dates.min() - longest) & (dates <= resources.dates.max())
    known = bookings.departures(near).known_on(as_of)
    known = known.requests(~known.cancelled)
    return HeldUnits.of(known, forecasters.chances(known, as_of), resources)


def forecast_final_bookings(
    forecasters: RouteForecasters,
    bookings: Bookings,
    demand: Demand,
    held: HeldUnits,
    tried: bool = True,
) -> FinalBookings:
    """The model says how errors vary between resources, and each route's trials how large."""
    route, misses = _misses(forecasters, bookings) if tried else np.zeros((2, 0))
    reach = np.full(demand.resources.count, np.nan)
    for code, own in forecasters.pools(demand.resources.route):
        errors = misses[route == code] if code >= 0 else misses
        if len(errors) >= _FEWEST_ERRORS:
            reach[own] = np.quantile(errors, _TRIALS_COVERED)
    error = np.maximum(demand.level_error, _UNTRIED_ERROR * np.isnan(reach))
    mean, deviation = _moments(held, demand._replace(level_error=error))
    return FinalBookings(mean, np.nan_to_num(reach, nan=NORMAL_REACH) * deviation)


def surviving_demand(demand: Demand, each: np.ndarray | float = 1) -> np.ndarray:
    """[R] the units to come that would never cancel, each counted by [R, 1, K] amounts."""
    products = demand.products
    units = demand.by_product(demand.requests * demand.stays * each)[products.product]
    return np.bincount(products.resource, units * products.units, demand.resources.count)


def _moments(held: HeldUnits, demand: Demand) -> tuple[np.ndarray, np.ndarray]:
    dispersion = (1 + (demand.dispersion - 1) * demand.stays.mean(axis=1)) * demand.party_size
    chance, error = (
        surviving_demand(demand, x[:, None]) for x in (dispersion, demand.level_error[:, None])
    )
    # The last term keeps an error finite where nothing was expected to happen.
    return held.expected_survivors + surviving_demand(demand), np.sqrt(
        held.variance + chance + error**2 + 0.1
    )


def _misses(forecasters: RouteForecasters, bookings: Bookings) -> tuple[np.ndarray, np.ndarray]:
    """The routes of resources that flew after a trial, and its errors on them, in deviations."""
    routes, misses, known = [np.zeros(0, int)], [np.zeros(0)], forecasters.known
    flown = known.dates[known.dates <= forecasters.as_of]
    # The trials leave at least half of a short history to learn from.
    span = min(forecasters.as_of - int(np.median(flown)), YEAR) if len(flown) < 2 * YEAR else YEAR
    for then in np.unique(
        np.linspace(forecasters.as_of - span, forecasters.as_of - 7, _TRIALS).astype(int)
    ):
        ahead = known.dates - then
        since = known.resources.take(
            (ahead > 0) & (ahead <= _LONGEST_TRIAL) & (known.dates <= forecasters.as_of)
        )
        if since.count and span >= 7:
            demand = forecasters.demand(forecasters.on_sale(then), then, since)
            mean, deviation = _moments(held_units_on(forecasters, bookings, then, since), demand)
            final = held_units_on(forecasters, bookings, forecasters.as_of, since).units
            routes.append(since.route)
            misses.append(np.abs(final - mean) / deviation)
    return np.concatenate(routes), np.concatenate(misses)
