"""One day's selling on many departures, from their seat costs or from EMSR-b."""

import numpy as np
from scipy import special

from smdp_jax.airline.controls.open_departures import Cabin, Demand, bid_price
from smdp_jax.airline.controls.static_limits import protection_levels

# A fare above the bump cost always pays. Its sales stop when a bump is all but certain.
_SURE_BUMP = 0.99


def availability(
    costs: np.ndarray,
    cabin: Cabin,
    flyers: np.ndarray,
    doubt: np.ndarray,
    value: np.ndarray,
    stays: np.ndarray,
    flies: np.ndarray,
) -> np.ndarray:
    """[F, K] how many more bookings each class may take, were it the only one to sell.

    `flyers` and `doubt` [F] are of the bookings held. The rest are [F, K], of one more.
    """
    value = np.minimum(value, _SURE_BUMP * cabin.bump_cost)
    low, high = np.zeros(value.shape, int), np.full(value.shape, 4 * cabin.counts)
    while np.any(low < high):
        sold = (low + high) // 2
        held = flyers[:, None] + sold * flies, doubt[:, None] + sold * stays * (1 - stays)
        pays = (value >= bid_price(costs[:, None], *held)) & (low < high)
        low, high = np.where(pays, sold + 1, low), np.where(pays, high, np.maximum(sold, low))
    return low


def emsr_protection(demand: Demand, cabin: Cabin) -> np.ndarray:
    """[F, K] seats that EMSR-b holds against each class, which it knows by its mean value.

    As in `emsr-b-resolved`, a class that has nothing held against it may oversell a little.
    """
    weights = demand.flyers + 1e-9
    values = np.sum(weights * demand.value.mean(axis=3), axis=1) / weights.sum(axis=1)
    held = np.zeros(values.shape)
    for own, worth, means in zip(held, values, demand.flyers.sum(axis=1), strict=True):
        order = np.argsort(-worth, kind="stable")
        deviations = np.sqrt(means * demand.dispersion)[order]
        fares = np.minimum(worth[order], cabin.bump_cost)
        own[order[1:]] = protection_levels(fares, means[order], deviations)
    bearable = np.clip(values / cabin.bump_cost, 0.5, 0.999)
    held -= (
        (held == 0) * np.sqrt(cabin.capacity * max(1 - demand.shows, 0)) * special.ndtri(bearable)
    )
    return np.where(values >= cabin.bump_cost, -np.inf, held)
