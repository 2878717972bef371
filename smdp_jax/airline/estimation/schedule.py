"""Resources that have no booking yet, and so no row: they follow each route's weekly pattern."""

import numpy as np

from smdp_jax.airline.inventory.leads import LONGEST_LEAD, weekday
from smdp_jax.airline.inventory.resources import Resources, resource_keys

RECENT_DAYS = 8 * 7


def scheduled(known: Resources, as_of: int, through: int | None = None) -> np.ndarray:
    """The keys of each route's resources up to `through`, or else up to its last booked one.

    A flight leaves on the weekdays on which it did in most of the recent weeks. A hotel has every
    night, those in the past included.
    """
    recent = (known.dates <= as_of) & (known.dates > as_of - RECENT_DAYS)
    routes, departures = np.unique(known.route[recent | known.nightly], return_counts=True)
    keys = [np.zeros(0, int)]
    for code in routes[(departures > 1) | known.nightly]:
        own = known.dates[known.route == code]
        last = min(own.max() if through is None else through, as_of + LONGEST_LEAD)
        if known.nightly:
            keys.append(resource_keys(np.arange(own.min(), max(last, as_of) + 1), code))
            continue
        own = own[own > as_of - RECENT_DAYS]
        days, coming = np.arange(own.min(), as_of + 1), np.arange(as_of + 1, last + 1)
        flown = np.bincount(weekday(days), np.isin(days, own), 7)
        usual = 2 * flown > np.bincount(weekday(days), minlength=7)
        keys.append(resource_keys(coming[usual[weekday(coming)]], code))
    return np.concatenate(keys)
