"""The booking curve of an average date, for each class while it was on sale.

At each lead, a class's n requests are set against the m dates that were observed at that lead: on
sale then, and not later than the as-of date. The plain rate n / m is shrunk towards the rate r of
its whole band, as the posterior mean under a gamma prior with the weight of c requests:

    rate = r (n + c) / (r m + c).
"""

from typing import NamedTuple

import numpy as np

from smdp_jax.base.host_types import FloatArray, IntArray
from smdp_jax.revenue.bookings.bookings import Bookings
from smdp_jax.revenue.bookings.grouping import find_indices, safe_divide
from smdp_jax.revenue.bookings.lead_times import (
    BAND_EDGES,
    BAND_STARTS,
    BANDS,
    LONGEST_LEAD,
    YEAR,
    band_of,
)

_PRIOR_COUNT = 25  # c: the requests at which one day's own rate is given half weight
# A class is off sale once it has missed so many sales, which noise alone does once in e^15 times.
_MISSED_SALES = 15
_FOREVER = 2**30  # days


class OnSale(NamedTuple):
    """The days, both included, on which each class is on sale. An open end is far away."""

    first_booking: IntArray  # [classes]
    last_booking: IntArray  # [classes]
    first_departure: IntArray  # [classes]
    last_departure: IntArray  # [classes]


class ArrivalCurve(NamedTuple):
    """The requests that an average date gets, by lead and class."""

    cumulative: FloatArray  # [leads + 1, classes], the requests at leads under each number
    on_sale: OnSale

    def between(self, dates: IntArray, first: int, last: int = _FOREVER) -> FloatArray:
        """The [dates, bands, classes] requests that are made from day `first` to day `last`."""
        on_sale, date = self.on_sale, dates[:, None, None]
        low = date - np.minimum(last, on_sale.last_booking)
        high = np.maximum(date - np.maximum(first, on_sale.first_booking) + 1, low)
        edges = np.clip(BAND_EDGES[:, None], low, high)
        rows, classes = self.cumulative.shape
        totals = self.cumulative[edges.clip(0, rows - 1), np.arange(classes)]
        offered = (date >= on_sale.first_departure) & (date <= on_sale.last_departure)
        return np.diff(totals, axis=1) * offered

    def so_far(self, dates: IntArray, as_of: int) -> FloatArray:
        """The [dates, bands, classes] requests that are made by the end of that day."""
        return self.between(dates, -_FOREVER, as_of)


def fit_arrival_curve(
    bookings: Bookings, classes: IntArray, running: FloatArray, as_of: int
) -> ArrivalCurve:
    """Fit the curve to past and open dates alike.

    Args:
        bookings: As they were known at the end of the day `as_of`.
        classes: The codes of those that have a request.
        running: [resources], the probability that each runs, by which it counts as observed.
        as_of: That day.
    """
    product = find_indices(bookings.product, classes)
    leads = min(bookings.lead.max() + 1, LONGEST_LEAD)
    cell = bookings.lead * len(classes) + product
    counts = np.bincount(cell[bookings.lead < leads], minlength=leads * len(classes))
    counts = counts.reshape(leads, -1)

    # The first and last date that were observed at each lead in each class, and those between.
    on_sale, lead = _find_on_sale(bookings, product), np.arange(leads)
    first = np.maximum(on_sale.first_departure, on_sale.first_booking + lead[:, None])
    last_booking = np.minimum(on_sale.last_booking, as_of)
    last = np.minimum(on_sale.last_departure, last_booking + lead[:, None])
    running_before = np.append(0, np.cumsum(running))
    through_last, before_first = running_before[np.searchsorted(bookings.dates, [last + 1, first])]
    observed = (through_last - before_first).clip(0)

    band = band_of(lead)
    starts = BAND_STARTS[: band[-1] + 1]
    band_rate = (np.add.reduceat(counts, starts) / np.add.reduceat(observed, starts).clip(1))[band]
    rate = band_rate * (counts + _PRIOR_COUNT) / (band_rate * observed + _PRIOR_COUNT)
    return ArrivalCurve(np.vstack([np.zeros(len(classes)), np.cumsum(rate, axis=0)]), on_sale)


def _find_on_sale(bookings: Bookings, product: IntArray) -> OnSale:
    # Those who book together count once.
    party = bookings.resource_day * (product.max() + 1) + product
    sales = np.unique(party, return_index=True)[1]
    product, band = product[sales], band_of(bookings.lead[sales])
    booked_on, start_dates = bookings.booked_on[sales], bookings.start_dates[sales]
    # With time reversed, the search for a last day finds a first one.
    first_booking = -_find_last_days(-booked_on, product, band)
    return OnSale(
        # Days of sales before the history begins are unknown, not empty.
        first_booking=np.maximum(first_booking, booked_on.min()),
        last_booking=_find_last_days(booked_on, product, band),
        first_departure=-_find_last_days(-start_dates, product, band),
        last_departure=_find_last_days(start_dates, product, band),
    )


def _find_last_days(days: IntArray, product: IntArray, band: IntArray) -> IntArray:
    """The [classes] last day of each that has been missed since, from each sale's day and band.

    A class is missed if the others have sold enough that it should have sold too. That must follow
    both from its share in its last year and, where that is known, from what it sold a year before.
    The second test keeps a seasonal class on sale.
    """
    last_days = np.full(product.max() + 1, _FOREVER)
    for code in range(len(last_days)):
        own = product == code
        last = days[own].max()
        last_year, since = (days > last - YEAR) & (days <= last), days > last
        if since.sum() < _MISSED_SALES:
            continue
        share = safe_divide(
            np.bincount(band[last_year & own], minlength=BANDS),
            np.bincount(band[last_year], minlength=BANDS),
        )
        missed = share[band[since]].sum()
        if days.min() + YEAR <= last:
            a_year_on = days[own] + YEAR
            missed = min(missed, np.sum((a_year_on > last) & (a_year_on <= days.max())))
        if missed >= _MISSED_SALES:
            last_days[code] = last
    return last_days
