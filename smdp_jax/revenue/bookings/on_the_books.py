"""What is on the books of some dates, by class, beside how the same dates stood a year before.

A year before is 364 days, so that the weekday is the same. These figures are only for showing.
"""

from typing import NamedTuple

import numpy as np

from smdp_jax.base.host_types import BoolArray, FloatArray, IntArray
from smdp_jax.revenue.bookings.bookings import Bookings
from smdp_jax.revenue.bookings.grouping import find_indices, safe_divide, sum_by_group
from smdp_jax.revenue.bookings.lead_times import YEAR
from smdp_jax.revenue.bookings.resources import KEYS_PER_DAY, Resources


class OnTheBooks(NamedTuple):
    """The live bookings of open resources. Last year's figures are NaN for one that did not run."""

    units: FloatArray  # [resources, classes]
    revenue: FloatArray  # [resources, classes]
    last_year: FloatArray  # [resources, classes], units, with as many days to go
    last_year_final: FloatArray  # [resources], the units that showed; NaN if that is yet to come
    last_year_revenue: FloatArray  # [resources], what those paid

    @classmethod
    def of(cls, known: Bookings, as_of: int, wanted: Resources) -> "OnTheBooks":
        """Add up a history as it is known at the end of the day `as_of`."""
        uses, revenue = known.uses, revenue_of_uses(known)
        keys, existed = find_year_before(known, wanted)

        def showed(amounts: np.ndarray) -> FloatArray:
            total = held_on(known, as_of, keys, amounts * ~uses.no_show).sum(axis=1)
            return np.where(existed & (wanted.dates - YEAR <= as_of), total, np.nan)

        then = held_on(known, as_of - YEAR, keys, uses.units)
        return cls(
            units=held_on(known, as_of, wanted.keys, uses.units),
            revenue=held_on(known, as_of, wanted.keys, revenue),
            last_year=np.where(existed[:, None], then, np.nan),
            last_year_final=showed(uses.units),
            last_year_revenue=showed(revenue),
        )


def held_on(known: Bookings, day: int, keys: IntArray, amounts: np.ndarray) -> FloatArray:
    """[keys, classes], the sums of [links] amounts over what was live at the end of that day."""
    uses, classes = known.uses, len(known.class_names)
    resource = find_indices(uses.key, keys)
    held = (resource >= 0) & (known.booked_on[uses.request] <= day) & (uses.released_on > day)
    cell = resource[held] * classes + known.product[uses.request[held]]
    return sum_by_group(cell, amounts[held], len(keys) * classes).reshape(-1, classes)


def find_year_before(known: Bookings, wanted: Resources) -> tuple[IntArray, BoolArray]:
    """The keys of these resources a year before, and whether the history has each."""
    keys, recorded = wanted.keys - YEAR * KEYS_PER_DAY, known.resources
    # A hotel had every night since its history began, even one with no booking.
    return keys, (recorded.find(keys) >= 0) | (wanted.nightly & (keys >= recorded.keys[0]))


def revenue_of_uses(known: Bookings) -> FloatArray:
    """[links], each one's part of its fare. A request with no fare has its class's mean."""
    has_fare, classes = ~np.isnan(known.fare), len(known.class_names)
    paid = sum_by_group(known.product, np.nan_to_num(known.fare), classes)
    mean = safe_divide(paid, sum_by_group(known.product, known.units * has_fare, classes))
    fare = np.where(has_fare, known.fare, mean[known.product] * known.units)
    return fare[known.uses.request] * known.uses.share
