"""When classes were closed, and so for how long each could sell."""

from typing import Any, NamedTuple

import numpy as np

from smdp_jax.revenue.bookings.bookings import Bookings
from smdp_jax.revenue.estimation.class_demand import in_whole_days

_ROUNDING = 0.011  # days by which two files may differ on one moment


class Spells(NamedTuple):
    """Q stretches, each with one set of classes open. They cover all time, on each departure."""

    flight: np.ndarray  # [Q] rising
    start: np.ndarray  # [Q] days before departure, falling from infinity within a departure
    end: np.ndarray  # [Q] where the next starts, or 0
    offer: np.ndarray  # [Q] a row of `sets`
    sets: np.ndarray  # [U, K] bool

    def at(self, flight: np.ndarray, days: np.ndarray) -> np.ndarray:
        """[N] the spell in force just before each of these moments."""
        # Complex numbers sort by their real part first.
        starts = self.flight - 1j * np.minimum(self.start, 1e12)
        return np.searchsorted(starts, flight - 1j * days) - 1

    def overlaps(self, edges: np.ndarray) -> Any:
        """Sparse [Q, P] days that each spell has in the periods between falling `edges`."""
        from scipy import sparse

        first = np.searchsorted(-edges[1:-1], -self.start, side="right")
        counts = np.maximum(np.searchsorted(-edges[1:-1], -self.end) - first, 0) + 1
        spell = np.repeat(np.arange(len(counts)), counts)
        period = first[spell] + np.arange(len(spell)) - (np.cumsum(counts) - counts)[spell]
        days = np.minimum(self.start[spell], edges[period])
        days = np.maximum(days - np.maximum(self.end[spell], edges[period + 1]), 0)
        return sparse.csr_array((days, (spell, period)), shape=(len(counts), len(edges) - 1))


class Closures(NamedTuple):
    """R times that a class was closed, in days before departure. They may overlap."""

    flight: np.ndarray  # [R]
    product: np.ndarray  # [R]
    start: np.ndarray  # [R]
    end: np.ndarray  # [R] at most `start`

    def spells(self, flights: int, classes: int) -> Spells:
        count = len(self.flight)
        flight = np.concatenate([np.arange(flights), self.flight, self.flight])
        start = np.concatenate([np.full(flights, np.inf), self.start, self.end])
        changes = np.zeros((len(flight), classes), np.int16)
        changes[flights + np.arange(2 * count), np.tile(self.product, 2)] = np.repeat(
            [1, -1], count
        )
        order = np.lexsort((-start, flight))
        flight, start = flight[order], start[order]
        is_open = np.cumsum(changes[order], axis=0, dtype=np.int16) <= 0
        end = np.where(np.diff(flight, append=-1) == 0, np.roll(start, -1), 0)
        lasts = start > end
        sets, offer = distinct_rows(is_open[lasts])
        return Spells(flight[lasts], start[lasts], end[lasts], offer, sets)

    def and_all_from(self, days: np.ndarray, classes: int) -> "Closures":
        """With every class closed from each departure's [F] days on."""
        flight, product = np.nonzero(np.tile(days[:, None] > 0, classes))
        more = flight, product, days[flight], np.zeros(len(flight))
        return Closures(*map(np.concatenate, zip(self, more, strict=True)))

    def contradicted_by(self, history: Bookings) -> np.ndarray:
        """[R] a request of the history that was sold within each closure, or else −1.

        A sale at either end is none, since sales close classes and follow their opening.
        """
        margin = 1 - _ROUNDING if in_whole_days(history.booked_days) else _ROUNDING
        last = np.where(self.end > 0, self.end + margin, -1)
        return self._sale_between(history, self.start - margin, last)

    def over_whole_days(self, history: Bookings) -> "Closures":
        """Where time is in whole days, a class closes and opens at noon, as the mean moment.

        If nothing was ever sold on the first day of a closure, or on the last, then all of that
        day was closed.
        """
        if not in_whole_days(np.concatenate([history.booked_days, self.start, self.end])):
            return self
        first, last = (
            np.all(self._sale_between(history, days + 0.5, days - 0.5) < 0)
            for days in (self.start, self.end)
        )
        return self._replace(start=self.start + first / 2, end=np.maximum(self.end - last / 2, 0))

    def _sale_between(self, history: Bookings, start: np.ndarray, end: np.ndarray) -> np.ndarray:
        classes = len(history.class_names)
        sales = history.departure * classes + history.product - 1j * history.booked_days
        order, own = np.argsort(sales, kind="stable"), self.flight * classes + self.product
        first, last = (np.searchsorted(sales[order], own - 1j * days) for days in (start, end))
        return np.where(first < last, order[np.minimum(first, len(order) - 1)], -1)


NO_CLOSURES = Closures(np.zeros(0, int), np.zeros(0, int), np.zeros(0), np.zeros(0))


def offered_at_sales(history: Bookings, spells: Spells) -> np.ndarray:
    """[N, K] what was open to each customer who bought."""
    before = 0.49 if in_whole_days(history.booked_days) else _ROUNDING
    offered = spells.sets[spells.offer[spells.at(history.departure, history.booked_days + before)]]
    offered[np.arange(len(offered)), history.product] = True
    return offered


def distinct_rows(flags: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The [U, K] distinct rows of [N, K] booleans, and [N] which each is."""
    packed = np.ascontiguousarray(np.packbits(flags, axis=1))
    keys = packed.view(f"V{packed.shape[1]}").ravel()
    _, first, which = np.unique(keys, return_index=True, return_inverse=True)
    return flags[first], which
