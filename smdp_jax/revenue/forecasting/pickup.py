"""Final bookings from counts on hand alone, as snapshots give them.

Several estimates of the pickup, the net sales still to come, are averaged. Each is weighted by how
well it did on earlier days, and the errors of those days give the interval.
"""

from typing import NamedTuple

import numpy as np

from smdp_jax.revenue.bookings.grouping import find_indices, safe_divide, sum_by_group
from smdp_jax.revenue.bookings.lead_times import YEAR, weekday
from smdp_jax.revenue.bookings.resources import resource_keys
from smdp_jax.revenue.forecasting.combination import PICKUP_DAYS
from smdp_jax.revenue.forecasting.intervals import COVERAGE, NORMAL_REACH, FinalBookings

_HALF_LIVES = (14.0, 56.0)  # days, of a departure's weight
_TRIAL_DAYS = range(2, 120, 3)  # before the as-of date
_TRIAL_HALF_LIFE = 28.0
_FEWEST_ERRORS = 20
_WEEK = 7


class CountCurves(NamedTuple):
    """F departures' bookings on hand, by days before departure."""

    dates: np.ndarray  # [F]
    on_hand: np.ndarray  # [F, leads]; NaN after the last reading
    read: np.ndarray  # [F, leads] bool: where a count was read, and not drawn between two

    def known_on(self, as_of: int) -> "CountCurves":
        leads = np.arange(self.on_hand.shape[1])
        read = self.read & (leads >= (self.dates - as_of)[:, None])
        # The last reading of a flown departure is final.
        known = np.logical_or.accumulate(read, axis=1) | (self.dates <= as_of)[:, None]
        return CountCurves(self.dates, np.where(known, self.on_hand, np.nan), read)

    def latest(self) -> tuple[np.ndarray, np.ndarray]:
        """[F] the lead of the last count, and the count. With no reading, none is on hand."""
        known = ~np.isnan(self.on_hand)
        lead = np.where(known.any(axis=1), known.argmax(axis=1), known.shape[1] - 1)
        return lead, np.nan_to_num(self.on_hand[np.arange(len(lead)), lead])


def forecast_by_simple_rules(curves: CountCurves, route: np.ndarray, as_of: int) -> np.ndarray:
    """[2, F] on hand plus the pickup of the route's last 28 days, and plus that of a year before.

    The second is NaN where there was no such date.
    """
    dates, counts, (lead, on_hand) = curves.dates, curves.on_hand, curves.known_on(as_of).latest()
    pickups, flown = counts[:, :1] - counts, dates <= as_of
    latest = np.full(route.max() + 1, dates.min())
    np.maximum.at(latest, route[flown], dates[flown])
    lately = flown & (dates > latest[route] - PICKUP_DAYS)
    totals = sum_by_group(route[lately], pickups[lately], len(latest))[route, lead]
    recent = safe_divide(totals, np.bincount(route[lately], minlength=len(latest))[route])
    then = find_indices(resource_keys(dates - YEAR, route), resource_keys(dates, route))
    last_year = np.where((then >= 0) & flown[then], pickups[then, lead], np.nan)
    return on_hand + np.array([recent, last_year])


def forecast_by_pickup(curves: CountCurves, occasions: np.ndarray, as_of: int) -> FinalBookings:
    """For the departures after that day, in their order. [F] `occasions` multiply their sales."""
    ordinary = _ordinary_finals(curves._replace(on_hand=curves.on_hand / occasions[:, None]), as_of)
    return FinalBookings(*(x * occasions[curves.dates > as_of] for x in ordinary))


def _ordinary_finals(curves: CountCurves, as_of: int) -> FinalBookings:
    trials = [_trial(curves, as_of - days, as_of) for days in _TRIAL_DAYS]
    errors, lead, age = (np.concatenate(part) for part in zip(*trials, strict=True))
    curves, on_sale = curves.known_on(as_of), curves.dates > as_of
    estimates, (now, on_hand) = _estimates(curves, as_of), curves.latest()
    if len(errors) < _FEWEST_ERRORS:
        final = estimates.mean(axis=1)
        flown = curves.on_hand[~on_sale]
        spread = (flown[:, :1] - flown).var(axis=0)[now[on_sale]]
        return FinalBookings(
            final, NORMAL_REACH * np.sqrt(2 * spread + np.abs(final - on_hand[on_sale]))
        )

    recency = 0.5 ** (age / _TRIAL_HALF_LIFE)
    weights = 1 / (recency @ np.abs(errors / _scale(lead)[:, None]) + 1e-9) ** 2
    weights /= weights.sum()
    misses = np.abs(errors @ weights) / _scale(lead)
    reach = np.quantile(misses, COVERAGE, weights=recency, method="inverted_cdf")
    return FinalBookings(
        estimates @ weights, reach * _scale(np.minimum(now[on_sale], 2 * lead.max()))
    )


def _scale(lead: np.ndarray) -> np.ndarray:
    """Errors add up from day to day, as in a random walk."""
    return np.sqrt(lead + 1.0)


def _trial(curves: CountCurves, then: int, as_of: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """[n, estimates] errors made `then` on departures flown since, their leads and their ages."""
    past, dates = curves.known_on(then), curves.dates[curves.dates > then]
    if np.sum(curves.dates <= then) < _WEEK:
        return np.zeros((0, 3 * len(_HALF_LIVES) + 1)), np.zeros(0), np.zeros(0)
    errors = _estimates(past, then) - curves.on_hand[curves.dates > then, :1]
    flown = dates <= as_of
    return errors[flown], past.latest()[0][curves.dates > then][flown], as_of - dates[flown]


def _estimates(curves: CountCurves, as_of: int) -> np.ndarray:
    """[open departures, estimates] of final bookings."""
    dates, counts = curves.dates, curves.on_hand
    on_sale, (lead, on_hand) = dates > as_of, curves.latest()
    lead, on_hand, day = lead[on_sale], on_hand[on_sale], weekday(dates)
    steps = counts[:, :-1] - counts[:, 1:]
    seen, steps = ~np.isnan(steps), np.nan_to_num(steps)
    same_day = day == np.arange(_WEEK)[:, None]
    pickups = []
    for half_life in _HALF_LIVES:
        # A step's age is that of the day on which it was sold, so open departures count too.
        age = np.maximum((as_of - dates)[:, None] + np.arange(steps.shape[1]), 0)
        weight = seen * np.exp2(-np.minimum(age / half_life, 100))
        daily = (weight * steps).sum(axis=0) / np.maximum(weight.sum(axis=0), 1e-300)
        by_day = (same_day @ (weight * steps) + daily) / (same_day @ weight + 1)
        pickups += [_running(daily)[lead], _running(by_day)[day[on_sale], lead]]
        pickups.append(_regression(curves, as_of, half_life, lead))
    pickups.append(_year_before(curves, as_of, lead, np.mean(pickups, axis=0)))
    return np.maximum(on_hand[:, None] + np.column_stack(pickups), 0)


def _running(steps: np.ndarray) -> np.ndarray:
    """The sums of the steps under each lead."""
    return np.insert(np.cumsum(steps, axis=-1), 0, 0, axis=-1)


def _regression(curves: CountCurves, as_of: int, half_life: float, lead: np.ndarray) -> np.ndarray:
    """Pickup from the count on hand and the last week's sales. A full flight picks up little."""
    flown, counts = curves.dates <= as_of, np.nan_to_num(curves.on_hand)
    week_before = np.minimum(lead + _WEEK, counts.shape[1] - 1)
    weight = np.exp2((curves.dates[flown] - curves.dates[flown].max()) / half_life)
    weight /= weight.sum()

    def features(now: np.ndarray, earlier: np.ndarray) -> np.ndarray:
        return np.stack([now, now - earlier], axis=-1)

    past, own = counts[flown], np.flatnonzero(~flown)
    x, y = features(past[:, lead], past[:, week_before]), past[:, :1] - past[:, lead]
    centre = np.tensordot(weight, x, 1)
    x = (x - centre).transpose(1, 2, 0)
    moments = (x * weight) @ x.transpose(0, 2, 1)
    # The ridge is worth a few departures that show no slope.
    ridge = (2 * weight @ weight * moments + 1) * np.eye(2)
    slopes = np.linalg.solve(moments + ridge, (x * weight) @ y.T[..., None])[..., 0]
    mine = features(counts[own, lead], counts[own, week_before]) - centre
    return weight @ y + np.sum(np.clip(slopes, -1, 1) * mine, axis=1)


def _year_before(
    curves: CountCurves, as_of: int, lead: np.ndarray, otherwise: np.ndarray
) -> np.ndarray:
    """The pickup on this weekday in the five weeks around the date, a year before."""
    flown = curves.dates <= as_of
    apart = curves.dates[~flown, None] - YEAR - curves.dates[flown]
    alike = (apart % _WEEK == 0) & (np.abs(apart) <= 2 * _WEEK)
    past = curves.on_hand[flown]
    total = np.sum(alike * (past[:, :1] - past[:, lead]).T, axis=1)
    return np.where(alike.any(axis=1), total / np.maximum(alike.sum(axis=1), 1), otherwise)
