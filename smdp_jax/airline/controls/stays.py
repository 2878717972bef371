"""What nightly bid prices mean for whole stays."""

from typing import NamedTuple

import numpy as np

from smdp_jax.airline.controls.daily_rules import SURE_BUMP
from smdp_jax.airline.controls.standing_rules import Limits
from smdp_jax.airline.inventory.resources import DAY, Resources

LONGEST_STAY = 14  # nights, that get a hurdle


class Stays(NamedTuple):
    """Of A dates of arrival."""

    hurdle: np.ndarray  # [A, nights] the least total price that pays; NaN if the stay is closed
    min_stay: np.ndarray  # [A, K] the fewest nights that pay at a class's rates; 0 if none do


def price_stays(
    nights: Resources,
    arrivals: np.ndarray,
    bid_price: np.ndarray,
    rates: np.ndarray,
    shows: np.ndarray,
    limits: Limits,
) -> Stays:
    """From each night's bid price and [R, K] expected rates. Those who do not show still pay."""
    covered = nights.find(nights.keys[arrivals, None] + DAY * np.arange(LONGEST_STAY))
    shut = limits.closed | (bid_price >= SURE_BUMP * nights.bump_cost)[:, None]
    each = np.maximum(
        (bid_price[covered] * shows[arrivals, None])[..., None], limits.floor[covered]
    )
    hurdle = np.cumsum(np.where(shut[covered], np.nan, each), axis=1)
    hurdle[np.arange(1, LONGEST_STAY + 1)[:, None] < limits.min_stay[arrivals, None]] = np.nan
    pays = np.cumsum(rates[covered], axis=1) >= hurdle[..., :-1]
    return Stays(hurdle[..., -1], np.where(pays.any(axis=1), pays.argmax(axis=1) + 1, 0))
