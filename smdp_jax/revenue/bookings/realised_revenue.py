"""What any choice among recorded requests would have earned, and how sure a mean of that is."""

import math
from typing import NamedTuple

import numpy as np
from scipy import fft, special

from smdp_jax.revenue.bookings.bookings import Bookings
from smdp_jax.revenue.bookings.grouping import safe_divide


class RealisedRevenue(NamedTuple):
    """What a set of sales comes to on each departure."""

    revenue: np.ndarray  # [F]
    load_factor: np.ndarray  # [F] seats flown over seats
    denied: np.ndarray  # [F] boardings


def final_payments(bookings: Bookings, fees: np.ndarray) -> np.ndarray:
    """[N] what each request would bring in the end. A no-show pays. `fees` are by class."""
    uses = bookings.uses
    kept = 1 - np.bincount(uses.request, uses.share * uses.cancelled, len(bookings.fare))
    fee = fees[bookings.product] * bookings.size
    return np.where(bookings.cancelled, fee, bookings.fare * kept)


def compute_realised_revenue(
    bookings: Bookings, sold: np.ndarray, fees: np.ndarray, entry: np.ndarray, counted: np.ndarray
) -> RealisedRevenue:
    """Of the [N] shares `sold`. A request counts whole for its first resource.

    Each resource is entered under one of the departures, by [R] `entry`. Only the [R] `counted`
    ones have a part in its load factor.
    """
    resources, uses = bookings.resources, bookings.uses
    coming = sold[uses.request] * uses.units * ~(uses.cancelled | uses.no_show)
    present = np.bincount(resources.find(uses.key), coming, resources.count)
    bumped = np.maximum(present - resources.capacity, 0).round(6)
    cost = bumped * np.where(bumped > 0, resources.bump_cost, 0)
    revenue = bookings.sum_by_resource(sold * final_payments(bookings, fees)) - cost
    flown, seats = (np.bincount(entry, x * counted) for x in (present - bumped, resources.capacity))
    return RealisedRevenue(
        np.bincount(entry, revenue), safe_divide(flown, seats), np.bincount(entry, bumped)
    )


def mean_and_error(amounts: np.ndarray, dates: np.ndarray | None) -> tuple[float, float | None]:
    """The mean of departures' amounts and its standard error, which is None for a single one.

    Nearby dates are alike, so the error comes from the slowest cosines of the series (Lazarus,
    Lewis, Stock and Watson, 2018). It is widened by Student's t, so that 1.96 of it holds 95%.
    Departures with no dates, or all on one, are taken to be independent.
    """
    mean, count = float(amounts.mean()), len(amounts)
    if dates is None or dates.min() == dates.max():
        return mean, float(amounts.std(ddof=1) / math.sqrt(count)) if count > 1 else None
    by_date = np.bincount(np.unique(dates, return_inverse=True)[1], amounts - mean)
    freedom = max(int(0.4 * len(by_date) ** (2 / 3)), 1)
    variance = np.mean(fft.dct(by_date, norm="ortho")[1 : freedom + 1] ** 2) * len(by_date)
    widening = special.stdtrit(freedom, 0.975) / special.ndtri(0.975)
    return mean, float(widening * math.sqrt(variance) / count)
