"""Snapshots as booking curves with a count for every day, and the finals that those point to."""

import numpy as np

from smdp_jax.airline.estimation.fleet import Fleet
from smdp_jax.airline.estimation.intervals import Finals
from smdp_jax.airline.estimation.observations import Snapshots
from smdp_jax.airline.estimation.pickup import Curves, forecast_finals
from smdp_jax.airline.inventory.leads import LONGEST_LEAD
from smdp_jax.airline.inventory.resources import Resources

# A reading this many times both its neighbours, and more by so many bookings, was loaded twice.
_SPIKE_RATIO, _SPIKE_SIZE = 1.5, 10


def snapshot_finals(
    snapshots: Snapshots, numbered: Resources, fleet: Fleet, wanted: Resources
) -> Finals:
    """Of the `wanted` departures. The snapshots refer to those that are `numbered`."""
    found = np.zeros((2, wanted.count))
    for code, places in fleet.pools(wanted.route):
        own = fleet.record(code).with_resources(wanted.keys[places]).resources
        departure = own.find(numbered.keys)[snapshots.flight]
        kept = Snapshots(*(x[departure >= 0] for x in snapshots._replace(flight=departure)))
        ends = np.array(forecast_finals(_curves(kept, own.dates), fleet.as_of))
        found[:, places] = ends[:, own.take(own.dates > fleet.as_of).find(wanted.keys[places])]
    return Finals(*found)


def _curves(snapshots: Snapshots, dates: np.ndarray) -> Curves:
    """All classes together, straight between readings."""
    days = np.clip(np.ceil(snapshots.days).astype(int), 0, LONGEST_LEAD)
    leads = np.arange(days.max() + 2)
    on_hand = np.zeros((len(dates), len(leads)))
    read = np.zeros(on_hand.shape, bool)
    starts = np.flatnonzero(np.diff(snapshots.flight) | np.diff(snapshots.product)) + 1
    for rows in np.split(np.arange(len(days)), starts):
        rows = rows[~_spikes(snapshots.on_hand[rows])][::-1]
        flight = snapshots.flight[rows[0]]
        on_hand[flight] += np.interp(leads, days[rows], snapshots.on_hand[rows], right=0)
        read[flight, days[rows]] = True
    # Before its first reading, a departure had nothing on hand.
    read |= ~np.logical_or.accumulate(read[:, ::-1], axis=1)[:, ::-1]
    return Curves(dates, on_hand, read)


def _spikes(counts: np.ndarray) -> np.ndarray:
    around = np.pad(counts, 1, mode="edge")
    return counts > _SPIKE_RATIO * np.maximum(around[:-2], around[2:]) + _SPIKE_SIZE
