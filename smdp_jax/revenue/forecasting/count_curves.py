"""Booking curves with a count for every day, and the finals that those of snapshots point to."""

import numpy as np

from smdp_jax.revenue.bookings.bookings import Bookings
from smdp_jax.revenue.bookings.lead_times import LONGEST_LEAD
from smdp_jax.revenue.bookings.observations import Snapshots
from smdp_jax.revenue.bookings.resources import KEYS_PER_DAY, Resources
from smdp_jax.revenue.forecasting.intervals import FinalBookings
from smdp_jax.revenue.forecasting.pickup import CountCurves, forecast_by_pickup
from smdp_jax.revenue.forecasting.route_forecasters import RouteForecasters

# A reading this many times both its neighbours, and more by so many bookings, was loaded twice.
_SPIKE_RATIO, _SPIKE_SIZE = 1.5, 10


def make_count_curves(
    bookings: Bookings, snapshots: Snapshots | None, resources: Resources, longest: int
) -> CountCurves:
    """Of these resources, from bookings or snapshots, to a lead of `longest` at least."""
    if snapshots is not None:
        return _curves(snapshots, bookings.resources, resources, longest)
    on_hand = live_units(bookings, resources, np.arange(longest + 1))
    return CountCurves(resources.dates, on_hand, np.ones(on_hand.shape, bool))


def live_units(bookings: Bookings, resources: Resources, leads: np.ndarray) -> np.ndarray:
    """[R, leads] at the end of the day so many days before each. The leads rise from 0."""
    uses, size = bookings.uses, resources.count * len(leads)
    place, date = resources.find(uses.key), uses.key // KEYS_PER_DAY

    def changes(day: np.ndarray, links: np.ndarray) -> np.ndarray:
        lead = np.searchsorted(leads, date[links] - day[links], side="right") - 1
        return np.bincount(place[links] * len(leads) + lead, uses.units[links], size)

    change = changes(bookings.booked_on[uses.request], place >= 0)
    change = change - changes(uses.released_on, (place >= 0) & (uses.released_on <= date))
    return np.cumsum(change.reshape(-1, len(leads))[:, ::-1], axis=1)[:, ::-1]


def forecast_from_snapshots(
    snapshots: Snapshots, numbered: Resources, forecasters: RouteForecasters, wanted: Resources
) -> FinalBookings:
    """Of the `wanted` departures. The snapshots refer to those that are `numbered`."""
    found, as_of = np.zeros((2, wanted.count)), forecasters.as_of
    taken = numbered.dates[snapshots.flight] - np.ceil(snapshots.days) <= as_of
    snapshots = Snapshots(*(column[taken] for column in snapshots))
    for code, places in forecasters.pools(wanted.route):
        own = forecasters.record(code).with_resources(wanted.keys[places]).resources
        occasions = forecasters.forecaster(code).demand.profile.occasions.on(own.dates)
        ends = np.array(forecast_by_pickup(_curves(snapshots, numbered, own), occasions, as_of))
        found[:, places] = ends[:, own.take(own.dates > as_of).find(wanted.keys[places])]
    return FinalBookings(*found)


def _curves(
    snapshots: Snapshots, numbered: Resources, wanted: Resources, longest: int = 0
) -> CountCurves:
    """All classes together, straight between readings."""
    dates, place = wanted.dates, wanted.find(numbered.keys)[snapshots.flight]
    snapshots = Snapshots(*(column[place >= 0] for column in snapshots._replace(flight=place)))
    days = np.clip(np.ceil(snapshots.days).astype(int), 0, LONGEST_LEAD)
    leads = np.arange(days.max(initial=longest) + 2)
    on_hand = np.zeros((len(dates), len(leads)))
    read = np.zeros(on_hand.shape, bool)
    starts = np.flatnonzero(np.diff(snapshots.flight) | np.diff(snapshots.product)) + 1
    for rows in np.split(np.arange(len(days)), starts) if len(days) else ():
        rows = rows[~_spikes(snapshots.on_hand[rows])][::-1]
        flight = snapshots.flight[rows[0]]
        on_hand[flight] += np.interp(leads, days[rows], snapshots.on_hand[rows], right=0)
        read[flight, days[rows]] = True
    # Before its first reading, a departure had nothing on hand.
    read |= ~np.logical_or.accumulate(read[:, ::-1], axis=1)[:, ::-1]
    return CountCurves(dates, on_hand, read)


def _spikes(counts: np.ndarray) -> np.ndarray:
    around = np.pad(counts, 1, mode="edge")
    return counts > _SPIKE_RATIO * np.maximum(around[:-2], around[2:]) + _SPIKE_SIZE
