"""What any choice among recorded requests would have earned, and how sure a mean of that is."""

import math
from typing import NamedTuple

import numpy as np
from scipy import fft, special

from smdp_jax.base.host_types import BoolArray, FloatArray, IntArray
from smdp_jax.revenue.bookings.bookings import Bookings
from smdp_jax.revenue.bookings.grouping import safe_divide, sum_by_group
from smdp_jax.revenue.bookings.upgrades import NO_UPGRADES, Upgrades


class RealisedRevenue(NamedTuple):
    """What a set of sales came to, on each departure or night that is reported.

    Attributes:
        revenue: [entries], fares and cancellation fees, less the cost of those who were denied.
        load_factor: [entries], the units that were occupied over the capacity.
        denied: [entries], the units that showed and found no room: denied boardings, or walks.
    """

    revenue: FloatArray
    load_factor: FloatArray
    denied: FloatArray

    def __repr__(self) -> str:
        return (
            f"RealisedRevenue({len(self.revenue):,} entries, on average: "
            f"revenue {self.revenue.mean():,.2f}, load factor {self.load_factor.mean():.1%}, "
            f"denied {self.denied.mean():.2f})"
        )


class MeanEstimate(NamedTuple):
    """A sample's mean."""

    mean: float
    stderr: float | None  # None if the sample has a single entry


def final_payments(bookings: Bookings, fees: FloatArray) -> FloatArray:
    """The [requests] money that each would bring in the end, if it were sold.

    A cancelled request pays the fee of its class for each unit, from the [classes] `fees`. Any
    other pays for the legs that it kept, even as a no-show.
    """
    uses = bookings.uses
    kept = 1 - np.bincount(uses.request, uses.share * uses.cancelled, bookings.request_count)
    fee = fees[bookings.product] * bookings.size
    return np.where(bookings.cancelled, fee, bookings.fare * kept)


def count_shows(bookings: Bookings, sold: np.ndarray) -> FloatArray:
    """[resources], the units that show, if these [requests] shares are sold."""
    resources, uses = bookings.resources, bookings.uses
    showing = sold[uses.request] * uses.units * ~(uses.cancelled | uses.no_show)
    return sum_by_group(resources.find(uses.key), showing, resources.count)


def compute_realised_revenue(
    bookings: Bookings,
    sold: np.ndarray,
    fees: FloatArray,
    entry: IntArray,
    counted: BoolArray,
    upgrades: Upgrades = NO_UPGRADES,
    all_housed: bool = False,
) -> RealisedRevenue:
    """Settle a choice of sales. A request's money counts whole for its first resource.

    Args:
        bookings: The requests, whose resources have capacities and bump costs.
        sold: [requests], the share of each that was sold.
        fees: [classes], money for each unit that is cancelled.
        entry: [resources], the entry of the result under which each is reported.
        counted: [resources], which of them have a part in their entry's load factor.
        upgrades: By which those who find their own resource full are housed in another.
        all_housed: Whether nobody was denied, since the sales were made under other capacities.
    """
    resources, shows = bookings.resources, count_shows(bookings, sold)
    # A linear program's shares are exact only to its tolerance, which must not count as denials.
    denied = upgrades.count_denied(resources, shows).round(6) * (not all_housed)
    cost = denied * np.where(denied > 0, resources.bump_cost, 0)  # which may be infinite
    revenue = bookings.sum_by_resource(sold * final_payments(bookings, fees)) - cost

    def by_entry(amounts: FloatArray) -> FloatArray:
        return sum_by_group(entry, amounts, entry.max(initial=-1) + 1)

    occupied = by_entry((shows - denied) * counted)
    return RealisedRevenue(
        revenue=by_entry(revenue),
        load_factor=safe_divide(occupied, by_entry(resources.capacity * counted)),
        denied=by_entry(denied),
    )


def mean_and_error(amounts: FloatArray, dates: np.ndarray | None) -> MeanEstimate:
    """The mean of amounts on dates, with a standard error that allows for serial correlation.

    Nearby dates are alike, so the error is the equal-weighted cosine estimate of Lazarus, Lewis,
    Stock and Watson (2018). For T dates, the long-run variance is the mean square of the series'
    ν = 0.4 T^(2/3) slowest cosine coefficients. The error is then widened by Student's t with ν
    degrees of freedom, so that 1.96 times it gives a 95% interval.

    Args:
        amounts: [entries].
        dates: [entries]. If there are none, or all are the same, entries count as independent.
    """
    mean, count = float(amounts.mean()), len(amounts)
    if dates is None or dates.min() == dates.max():
        stderr = float(amounts.std(ddof=1) / math.sqrt(count)) if count > 1 else None
        return MeanEstimate(mean, stderr)
    by_date = np.bincount(np.unique(dates, return_inverse=True)[1], amounts - mean)
    cosines = max(int(0.4 * len(by_date) ** (2 / 3)), 1)
    variance_of_sum = np.mean(fft.dct(by_date, norm="ortho")[1 : cosines + 1] ** 2) * len(by_date)
    widening = special.stdtrit(cosines, 0.975) / special.ndtri(0.975)
    return MeanEstimate(mean, float(widening * math.sqrt(variance_of_sum) / count))
