"""When classes were closed, and so what was on offer at each moment.

A user's file lists `Closures`, class by class. Estimators need `Spells`: the stretches of time in
which the set of open classes stayed the same. Times are in days before departure, so they fall.

Several searches here are by two keys at once, a group and a time. NumPy sorts complex numbers by
their real part first, so `group − 1j · days` rises by group and then as time goes on.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from smdp_jax.base.host_types import BoolArray, FloatArray, IntArray
from smdp_jax.revenue.bookings.bookings import Bookings
from smdp_jax.revenue.bookings.grouping import expand_ranges
from smdp_jax.revenue.bookings.lead_times import in_whole_days

_ROUNDING = 0.011  # days by which two files, each with two decimals, may differ on one moment
_START_OF_DAY = 0.49  # days before its middle, which is the moment that a whole number stands for
_FINITE_PAST = 1e12  # days. It stands for infinity, which `1j *` would turn into NaN.


class Spells(NamedTuple):
    """Stretches of time, each with one set of classes open. They cover all time on a resource."""

    resource: IntArray  # [spells], sorted
    start: FloatArray  # [spells], falling from infinity within a resource
    end: FloatArray  # [spells], where the next starts, or 0
    offer: IntArray  # [spells], a row of `sets`
    sets: BoolArray  # [offers, classes], the distinct sets of open classes

    def at(self, resource: IntArray, days: FloatArray) -> IntArray:
        """The spell that was in force just before each of these moments."""
        starts = self.resource - 1j * np.minimum(self.start, _FINITE_PAST)
        return np.searchsorted(starts, resource - 1j * days) - 1

    def days_closed(self, resource: IntArray, days: FloatArray) -> FloatArray:
        """[..., classes], a running total of the days closed, up to each of these moments.

        Only the difference between two moments on one resource has a meaning.
        """
        is_closed, start = ~self.sets[self.offer], np.nan_to_num(self.start, posinf=0)
        whole_spells = is_closed * np.maximum(start - self.end, 0)[:, None]
        spell = self.at(resource, days)
        before: FloatArray = (np.cumsum(whole_spells, axis=0) - whole_spells)[spell]
        return before + is_closed[spell] * (start[spell] - days)[..., None]

    def overlaps(self, edges: FloatArray) -> sparse.csr_array:
        """The [spells, cells] days that each spell has in the cells between falling `edges`."""
        first = np.searchsorted(-edges[1:-1], -self.start, side="right")
        counts = np.maximum(np.searchsorted(-edges[1:-1], -self.end) - first, 0) + 1
        spell, cell = expand_ranges(first, counts)
        start = np.minimum(self.start[spell], edges[cell])
        end = np.maximum(self.end[spell], edges[cell + 1])
        days = np.maximum(start - end, 0)
        return sparse.csr_array((days, (spell, cell)), shape=(len(counts), len(edges) - 1))


class Closures(NamedTuple):
    """The times at which a class was closed on a resource. They may overlap."""

    resource: IntArray  # [closures]
    product: IntArray  # [closures], the class
    start: FloatArray  # [closures], days before departure
    end: FloatArray  # [closures], at most `start`

    def spells(self, resources: int, classes: int) -> Spells:
        """Cut the time of each of so many resources wherever a class closes or opens."""
        count = len(self.resource)
        # The events are the opening of each resource, then each closing, then each reopening.
        resource = np.concatenate([np.arange(resources), self.resource, self.resource])
        start = np.concatenate([np.full(resources, np.inf), self.start, self.end])
        changes = np.zeros((len(resource), classes), np.int16)
        changes[resources + np.arange(count), self.product] = 1
        changes[resources + count + np.arange(count), self.product] = -1
        order = np.lexsort((-start, resource))
        resource, start = resource[order], start[order]
        is_open = np.cumsum(changes[order], axis=0, dtype=np.int16) <= 0
        end = np.where(np.diff(resource, append=-1) == 0, np.roll(start, -1), 0)
        lasts = start > end
        sets, offer = distinct_rows(is_open[lasts])
        return Spells(resource[lasts], start[lasts], end[lasts], offer, sets)

    def and_all_from(self, days: FloatArray, classes: int) -> "Closures":
        """With every class also closed from [resources] `days` before departure onwards."""
        resource, product = np.nonzero(np.tile(days[:, None] > 0, classes))
        return self.joined(Closures(resource, product, days[resource], np.zeros(len(resource))))

    def joined(self, more: "Closures") -> "Closures":
        """These closures and those."""
        return Closures._make(map(np.concatenate, zip(self, more, strict=True)))

    def contradicted_by(self, history: Bookings) -> IntArray:
        """For each closure, a request of the history that was sold within it, or else −1.

        A sale at either end is no contradiction, since sales close classes and follow their
        opening.
        """
        margin = 1 - _ROUNDING if in_whole_days(history.booked_days) else _ROUNDING
        end = np.where(self.end > 0, self.end + margin, -1)
        return self._find_sale_between(history, self.start - margin, end)

    def over_whole_days(self, history: Bookings) -> "Closures":
        """Widen closures that are given in whole days, where the sales show that they were wider.

        A class is taken to close and open at noon, as the mean moment. But if nothing was ever sold
        on the first day of a closure, or on the last, then all of that day was closed.
        """
        if not in_whole_days(np.concatenate([history.booked_days, self.start, self.end])):
            return self

        def half_day_if_unsold(days: FloatArray) -> float:
            sale = self._find_sale_between(history, days + 0.5, days - 0.5)
            return 0.5 if np.all(sale < 0) else 0.0

        return self._replace(
            start=self.start + half_day_if_unsold(self.start),
            end=np.maximum(self.end - half_day_if_unsold(self.end), 0),
        )

    def _find_sale_between(self, history: Bookings, start: FloatArray, end: FloatArray) -> IntArray:
        """For each closure, a sale of its resource and class between these times, or else −1."""
        classes = len(history.class_names)
        sales = history.first_resource * classes + history.product - 1j * history.booked_days
        order = np.argsort(sales, kind="stable")
        group = self.resource * classes + self.product
        first = np.searchsorted(sales[order], group - 1j * start)
        last = np.searchsorted(sales[order], group - 1j * end)
        return np.where(first < last, order[np.minimum(first, len(order) - 1)], -1)


NO_CLOSURES = Closures(np.zeros(0, int), np.zeros(0, int), np.zeros(0), np.zeros(0))


def known_until(days_ahead: IntArray) -> FloatArray:
    """The end of the as-of date, in days before departures that are so far ahead.

    A whole number of days stands for the middle of that day, so its end is half a day later.
    """
    return np.maximum(days_ahead - 0.5, 0)


def offered_at_sales(history: Bookings, spells: Spells) -> BoolArray:
    """The [requests, classes] that were open to each customer who bought."""
    earlier = _START_OF_DAY if in_whole_days(history.booked_days) else _ROUNDING
    spell = spells.at(history.first_resource, history.booked_days + earlier)
    offered = spells.sets[spells.offer[spell]]
    offered[np.arange(len(offered)), history.product] = True
    return offered


def distinct_rows(flags: BoolArray) -> tuple[BoolArray, IntArray]:
    """The distinct rows of a table of booleans, and which of those each row is."""
    # Packed into bytes, a row is one value, which is much faster than `np.unique(axis=0)`.
    packed = np.ascontiguousarray(np.packbits(flags, axis=1))
    keys = packed.view(f"V{packed.shape[1]}").ravel()
    _, first, which = np.unique(keys, return_index=True, return_inverse=True)
    return flags[first], which
