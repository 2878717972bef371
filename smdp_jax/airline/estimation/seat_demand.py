"""An outlook as a planner sees it: seats asked for, and what each would bring."""

import numpy as np

from smdp_jax.airline.controls.open_departures import Demand
from smdp_jax.airline.estimation.forecaster import Outlook
from smdp_jax.airline.estimation.ledger import band_of


def seat_value(
    fare: np.ndarray, fee: np.ndarray, stays: np.ndarray, flies: np.ndarray
) -> np.ndarray:
    """What a sale is expected to bring, for each seat that it is expected to take."""
    return (fare * stays + fee * (1 - stays)) / np.maximum(flies, 1e-9)


def at_noon(outlook: Outlook) -> np.ndarray:
    """[F, B, K] requests to come halfway through tomorrow, as controls hold for the whole day."""
    requests = outlook.requests.copy()
    requests[np.arange(len(requests)), band_of(outlook.ahead - 1)] -= outlook.tomorrow / 2
    return np.maximum(requests, 0)


def demand_of(outlook: Outlook, fees: np.ndarray) -> Demand:
    """Each class at each of its prices. `fees` are by the class's code."""
    habits = outlook.habits
    stays, flies, fee = (x[..., None] for x in (habits.stays, habits.flies, fees[habits.classes]))
    value = seat_value(np.nan_to_num(outlook.price)[..., None] * habits.spread, fee, stays, flies)
    flyers = at_noon(outlook) * habits.flies
    # Those of a party who cancel make it smaller.
    dispersion = 1 + (habits.dispersion - 1) * habits.flies.mean(axis=0)
    return Demand(flyers, value, dispersion, outlook.level_error, habits.shows)
