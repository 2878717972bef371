"""The booking curve of an average departure, for each class while it was on sale."""

from typing import NamedTuple

import numpy as np

from smdp_jax.revenue.bookings.bookings import Bookings
from smdp_jax.revenue.bookings.grouping import find_indices, safe_divide
from smdp_jax.revenue.bookings.lead_times import BAND_STARTS, BANDS, LONGEST_LEAD, YEAR, band_of

_PRIOR_COUNT = 25  # requests, before one day is half believed to differ from the rest of its band
_MISSING = 15  # sales that should have come, before a class is taken not to be on sale
_EVER = 2**30  # days


class Spans(NamedTuple):
    """[K] the days, both included, on which each class is on sale."""

    first_booking: np.ndarray
    last_booking: np.ndarray
    first_departure: np.ndarray
    last_departure: np.ndarray


class ArrivalCurve(NamedTuple):
    within: np.ndarray  # [leads + 1, K] requests at leads under each number
    spans: Spans

    def between(self, dates: np.ndarray, first: int, last: int = _EVER) -> np.ndarray:
        """[F, B, K] the requests for these dates that are made from day `first` to day `last`."""
        spans, date = self.spans, dates[:, None, None]
        low = date - np.minimum(last, spans.last_booking)
        high = np.maximum(date - np.maximum(first, spans.first_booking) + 1, low)
        edges = np.clip(np.append(BAND_STARTS, LONGEST_LEAD)[:, None], low, high)
        totals = self.within[edges.clip(0, len(self.within) - 1), np.arange(self.within.shape[1])]
        offered = (date >= spans.first_departure) & (date <= spans.last_departure)
        return np.diff(totals, axis=1) * offered

    def so_far(self, dates: np.ndarray, as_of: int) -> np.ndarray:
        return self.between(dates, -_EVER, as_of)


def fit_curve(
    bookings: Bookings, classes: np.ndarray, running: np.ndarray, as_of: int
) -> ArrivalCurve:
    """Each departure counts by its [F] chance of `running`."""
    product, leads = (
        find_indices(bookings.product, classes),
        min(bookings.lead.max() + 1, LONGEST_LEAD),
    )
    spans, lead = _spans(bookings, product), np.arange(leads)[:, None]
    cell = bookings.lead * len(classes) + product
    counts = np.bincount(cell[bookings.lead < leads], minlength=leads * len(classes))
    first = np.maximum(spans.first_departure, spans.first_booking + lead)
    last = np.minimum(spans.last_departure, np.minimum(spans.last_booking, as_of) + lead)
    before = np.append(0, np.cumsum(running))
    watched = np.subtract(*before[np.searchsorted(bookings.dates, [last + 1, first])]).clip(0)
    counts, band = counts.reshape(leads, -1), band_of(lead[:, 0])
    starts = BAND_STARTS[: band[-1] + 1]
    pooled = (np.add.reduceat(counts, starts) / np.add.reduceat(watched, starts).clip(1))[band]
    daily = pooled * (counts + _PRIOR_COUNT) / (pooled * watched + _PRIOR_COUNT)
    return ArrivalCurve(np.vstack([np.zeros(len(classes)), np.cumsum(daily, axis=0)]), spans)


def _spans(bookings: Bookings, product: np.ndarray) -> Spans:
    classes, booked_on = product.max() + 1, bookings.booked_on
    # Those who book together count once.
    together = (bookings.departure * (bookings.lead.max() + 1) + bookings.lead) * classes + product
    sales = np.unique(together, return_index=True)[1]
    product, band = product[sales], band_of(bookings.lead[sales])
    ends = [
        sign * _last_days(sign * days[sales], product, band)
        for days in (booked_on, bookings.dates[bookings.departure])
        for sign in (-1, 1)
    ]
    # Days of sales before the record are unknown, not empty.
    return Spans(np.maximum(ends[0], booked_on.min()), *ends[1:])


def _last_days(days: np.ndarray, product: np.ndarray, band: np.ndarray) -> np.ndarray:
    """[K] each class's last day, if it has been missed since. Run backwards, this finds the first.

    It is missed if the other classes have sold enough that it should have too, both by its share in
    its last year and, where that is known, by what it sold a year before. A seasonal class is not.
    """
    found = np.full(product.max() + 1, _EVER)
    for code in range(len(found)):
        own = product == code
        last = days[own].max()
        before, since = (days > last - YEAR) & (days <= last), days > last
        if since.sum() < _MISSING:
            continue
        sold, by_all = (np.bincount(band[x], minlength=BANDS) for x in (before & own, before))
        missed = safe_divide(sold, by_all)[band[since]].sum()
        year_before = days[own] + YEAR
        if days.min() + YEAR <= last:
            then = np.sum((year_before > last) & (year_before <= days.max()))
            missed = min(missed, then)
        found[code] = last if missed >= _MISSING else _EVER
    return found
