"""Departures that have no booking yet, and so no row: they follow each flight's weekly pattern."""

import numpy as np

from smdp_jax.airline.estimation.forecaster import LONGEST_LEAD
from smdp_jax.airline.estimation.ledger import Ledger, departure_keys, weekday

RECENT_DAYS = 8 * 7


def scheduled(ledger: Ledger, night: int, through: int | None = None) -> np.ndarray:
    """The keys of each flight's departures up to `through`, or else up to its last booked one.

    A flight leaves on the weekdays on which it did in most of the recent weeks.
    """
    recent = (ledger.dates <= night) & (ledger.dates > night - RECENT_DAYS)
    routes, departures = np.unique(ledger.route[recent], return_counts=True)
    keys = [np.zeros(0, int)]
    for code in routes[departures > 1]:
        own = ledger.dates[(ledger.route == code) & (ledger.dates > night - RECENT_DAYS)]
        days = np.arange(own.min(), night + 1)
        flown = np.bincount(weekday(days), np.isin(days, own), 7)
        usual = 2 * flown > np.bincount(weekday(days), minlength=7)
        last = min(own.max() if through is None else through, night + LONGEST_LEAD)
        coming = np.arange(night + 1, last + 1)
        keys.append(departure_keys(coming[usual[weekday(coming)]], code))
    return np.concatenate(keys)
