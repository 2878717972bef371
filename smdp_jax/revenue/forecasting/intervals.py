"""Final bookings, with intervals as wide as the errors of earlier forecasts.

A resource ends with the held units that survive, and the surviving units of the requests to come:

    mean     = held survivors + D
    variance = Var(held survivors) + dispersion · D + (level error · D)²,

where D is the expected demand that survives. The model so says how errors vary from resource to
resource. How large they are is learnt from trials: forecasts as of earlier days, of dates that have
since passed. An interval's half-width is a quantile of |error| / standard deviation in those
trials, times the resource's own standard deviation.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from smdp_jax.base.host_types import FloatArray, IntArray
from smdp_jax.revenue.bookings.bookings import Bookings
from smdp_jax.revenue.bookings.future_demand import Demand, HeldUnits
from smdp_jax.revenue.bookings.grouping import sum_by_group
from smdp_jax.revenue.bookings.lead_times import WEEK, YEAR
from smdp_jax.revenue.bookings.resources import Resources
from smdp_jax.revenue.forecasting.route_forecasters import SHARED_POOL, RouteForecasters

COVERAGE = 0.8
NORMAL_HALF_WIDTH = float(special.ndtri((1 + COVERAGE) / 2))  # in standard deviations
MIN_TRIAL_ERRORS = 20  # for their quantile to be used. Four of them then lie beyond it.

_TRIAL_COVERAGE = 0.82  # more than `COVERAGE`, since the fit has seen what came in the trials
_TRIALS = 10  # earlier days. Each costs one forecast.
_LONGEST_TRIAL = YEAR // 4  # days ahead
_UNTRIED_ERROR = 0.25  # of the demand to come, assumed where the history is too short for trials
# A trial counts only if at most this share of its outcome is an estimate of what was turned away.
_MAX_UNSEEN_SHARE = 0.5
_MIN_VARIANCE = 0.1  # keeps a standardised error finite where nothing was expected to happen


class FinalBookings(NamedTuple):
    """The forecast of the live units on the day of departure or arrival."""

    mean: FloatArray  # [resources]
    half_width: FloatArray  # [resources], of the interval about it


def held_units_on(
    forecasters: RouteForecasters, bookings: Bookings, as_of: int, resources: Resources
) -> HeldUnits:
    """What is held at the end of that day. Guests in the house and trips under way count too."""
    dates, longest = bookings.dates, bookings.itineraries.offset.max()
    near = (dates >= resources.dates.min() - longest) & (dates <= resources.dates.max())
    known = bookings.select_resources(near).known_on(as_of)
    known = known.select_requests(~known.cancelled)
    return HeldUnits.of(known, forecasters.show_probabilities(known, as_of), resources)


def forecast_final_bookings(
    forecasters: RouteForecasters,
    bookings: Bookings,
    demand: Demand,
    held: HeldUnits,
    tried: bool = True,
    lost: Bookings | None = None,
) -> FinalBookings:
    """Add up what is held and what is to come, with an interval.

    Args:
        forecasters: Those that gave `demand`.
        bookings: The whole history.
        demand: The requests to come.
        held: The units held on the same resources.
        tried: Whether to run trials, which takes time. Without them the interval is only rough.
        lost: The requests that were turned away, if the forecasters learnt from any.
    """
    quantile = np.full(demand.resources.count, np.nan)
    if tried:
        trials = _run_trials(forecasters, bookings, lost)
        for code, own in forecasters.pools(demand.resources.route):
            errors = trials.errors if code == SHARED_POOL else trials.errors[trials.route == code]
            if len(errors) >= MIN_TRIAL_ERRORS:
                quantile[own] = np.quantile(errors, _TRIAL_COVERAGE)
    level_error = np.maximum(demand.level_error, _UNTRIED_ERROR * np.isnan(quantile))
    mean, deviation = _mean_and_deviation(held, demand._replace(level_error=level_error))
    return FinalBookings(mean, np.nan_to_num(quantile, nan=NORMAL_HALF_WIDTH) * deviation)


def surviving_demand(demand: Demand, weights: FloatArray | float = 1) -> FloatArray:
    """[resources], the units to come that would never be cancelled.

    Each request counts by its `weights`, which broadcast to [resources, bands, classes].
    """
    products = demand.products
    units = demand.by_product(demand.requests * demand.survival_probability * weights)
    by_leg = units[products.product] * products.units
    return sum_by_group(products.resource, by_leg, demand.resources.count)


def _mean_and_deviation(held: HeldUnits, demand: Demand) -> tuple[FloatArray, FloatArray]:
    """The [resources] mean and standard deviation of final bookings, by the module's formulas."""
    # Keeping each request with probability p turns a dispersion φ into 1 + (φ − 1) p.
    survival = demand.survival_probability.mean(axis=1)
    dispersion = (1 + (demand.dispersion - 1) * survival) * demand.party_size
    arrival_variance = surviving_demand(demand, dispersion[:, None])
    level_deviation = surviving_demand(demand, demand.level_error[:, None, None])
    variance = held.variance + arrival_variance + level_deviation**2 + _MIN_VARIANCE
    return held.expected_survivors + surviving_demand(demand), np.sqrt(variance)


class _TrialErrors(NamedTuple):
    """An entry for each trial and each resource that has passed since."""

    route: IntArray
    errors: FloatArray  # absolute, in standard deviations


def _run_trials(
    forecasters: RouteForecasters, bookings: Bookings, lost: Bookings | None
) -> _TrialErrors:
    known, today = forecasters.known, forecasters.as_of
    passed = known.dates <= today
    span = YEAR
    if passed.sum() < 2 * YEAR:  # The trials leave at least half of a short history to learn from.
        span = min(today - int(np.median(known.dates[passed])), YEAR)
    routes, errors = [np.zeros(0, int)], [np.zeros(0)]
    for then in np.unique(np.linspace(today - span, today - WEEK, _TRIALS).astype(int)):
        days_ahead = known.dates - then
        scored = known.resources.take((days_ahead > 0) & (days_ahead <= _LONGEST_TRIAL) & passed)
        if scored.count and span >= WEEK:
            demand = forecasters.demand(forecasters.on_sale(then), then, scored)
            held = held_units_on(forecasters, bookings, then, scored)
            mean, deviation = _mean_and_deviation(held, demand)
            final = held_units_on(forecasters, bookings, today, scored).units
            unseen = 0 * final if lost is None else _lost_survivors(lost, then, scored)
            pickup = (final + unseen - held.expected_survivors).clip(0)
            is_seen = unseen <= _MAX_UNSEEN_SHARE * pickup
            routes.append(scored.route[is_seen])
            errors.append((np.abs(final + unseen - mean) / deviation)[is_seen])
    return _TrialErrors(np.concatenate(routes), np.concatenate(errors))


def _lost_survivors(lost: Bookings, then: int, resources: Resources) -> FloatArray:
    """[resources], the units that were turned away after that day, and would not have cancelled."""
    rows = np.flatnonzero((lost.booked_on > then) & ~lost.cancelled)
    first_keys = lost.resources.keys[lost.first_resource[rows]]
    legs = lost.itineraries.legs(lost.itinerary[rows], first_keys)
    resource, units = resources.find(legs.key), lost.size[rows][legs.trip] * legs.units
    return sum_by_group(resource[resource >= 0], units[resource >= 0], resources.count)
