"""Counts on hand for every day, from bookings or from snapshots, for the method of `pickup.py`."""

import numpy as np

from smdp_jax.base.host_types import BoolArray, FloatArray, IntArray
from smdp_jax.revenue.bookings.bookings import Bookings
from smdp_jax.revenue.bookings.grouping import sum_by_group
from smdp_jax.revenue.bookings.lead_times import LONGEST_LEAD
from smdp_jax.revenue.bookings.observations import Snapshots
from smdp_jax.revenue.bookings.resources import KEYS_PER_DAY, Resources
from smdp_jax.revenue.forecasting.intervals import FinalBookings
from smdp_jax.revenue.forecasting.pickup import CountCurves, forecast_by_pickup
from smdp_jax.revenue.forecasting.route_forecasters import RouteForecasters

# A reading this many times both its neighbours, and more by so many units, was loaded twice.
_SPIKE_RATIO, _SPIKE_UNITS = 1.5, 10


def make_count_curves(
    bookings: Bookings, snapshots: Snapshots | None, resources: Resources, longest: int
) -> CountCurves:
    """The curves of these resources, from the snapshots if there are any, to `longest` at least."""
    if snapshots is not None:
        return _interpolate_snapshots(snapshots, bookings.resources, resources, longest)
    on_hand = live_units(bookings, resources, np.arange(longest + 1))
    return CountCurves(resources.dates, on_hand, read=np.ones(on_hand.shape, bool))


def live_units(bookings: Bookings, resources: Resources, leads: IntArray) -> FloatArray:
    """[resources, leads], the units held at the end of the day so many days before each date.

    The leads must rise from 0.
    """
    uses = bookings.uses
    resource, date = resources.find(uses.key), uses.key // KEYS_PER_DAY

    def units_by_lead(day: np.ndarray, links: BoolArray) -> FloatArray:
        """The units of these links, each under the longest lead at which its `day` had come."""
        lead = np.searchsorted(leads, date[links] - day[links], side="right") - 1
        cell = resource[links] * len(leads) + lead
        return sum_by_group(cell, uses.units[links], resources.count * len(leads))

    net_sales = units_by_lead(bookings.booked_on[uses.request], resource >= 0)
    net_sales -= units_by_lead(uses.released_on, (resource >= 0) & (uses.released_on <= date))
    return np.cumsum(net_sales.reshape(-1, len(leads))[:, ::-1], axis=1)[:, ::-1]


def forecast_from_snapshots(
    snapshots: Snapshots, numbered: Resources, forecasters: RouteForecasters, wanted: Resources
) -> FinalBookings:
    """Forecast final bookings by pickup, route by route.

    Args:
        snapshots: All of the history's. Those after the forecasters' day are left out.
        numbered: The resources that the snapshots' indices refer to.
        forecasters: They say which dates to learn from, and what those owe to occasions.
        wanted: The open resources to forecast.
    """
    as_of = forecasters.as_of
    taken_on = numbered.dates[snapshots.resource] - np.ceil(snapshots.days)
    snapshots = snapshots.select(taken_on <= as_of)
    mean, half_width = np.zeros(wanted.count), np.zeros(wanted.count)
    for code, own in forecasters.pools(wanted.route):
        resources = forecasters.training_bookings(code).with_resources(wanted.keys[own]).resources
        occasions = forecasters.forecaster(code).demand.profile.occasions.on(resources.dates)
        curves = _interpolate_snapshots(snapshots, numbered, resources)
        final = forecast_by_pickup(curves, occasions, as_of)
        rows = resources.take(resources.dates > as_of).find(wanted.keys[own])
        mean[own], half_width[own] = final.mean[rows], final.half_width[rows]
    return FinalBookings(mean, half_width)


def _interpolate_snapshots(
    snapshots: Snapshots, numbered: Resources, wanted: Resources, longest: int = 0
) -> CountCurves:
    """The `wanted` resources' counts, linear between readings, with all classes added up."""
    resource = wanted.find(numbered.keys)[snapshots.resource]
    snapshots = snapshots._replace(resource=resource).select(resource >= 0)
    days = np.clip(np.ceil(snapshots.days).astype(int), 0, LONGEST_LEAD)
    leads = np.arange(days.max(initial=longest) + 2)
    on_hand = np.zeros((wanted.count, len(leads)))
    read = np.zeros(on_hand.shape, bool)
    starts = np.flatnonzero(np.diff(snapshots.resource) | np.diff(snapshots.product)) + 1
    series = np.split(np.arange(len(days)), starts) if len(days) else []
    for rows in series:  # the readings of one resource and class
        rows = rows[~_is_spike(snapshots.on_hand[rows])][::-1]
        own = snapshots.resource[rows[0]]
        on_hand[own] += np.interp(leads, days[rows], snapshots.on_hand[rows], right=0)
        read[own, days[rows]] = True
    # Before its first reading, a resource had nothing on hand.
    read |= ~np.logical_or.accumulate(read[:, ::-1], axis=1)[:, ::-1]
    return CountCurves(wanted.dates, on_hand, read)


def _is_spike(counts: np.ndarray) -> BoolArray:
    padded = np.pad(counts, 1, mode="edge")
    return counts > _SPIKE_RATIO * np.maximum(padded[:-2], padded[2:]) + _SPIKE_UNITS
