"""What each resource held on each past day, and what that shows of how it was sold.

An export does not say where its seller stopped, nor when a unit that came free was for sale again.
Both are read from the counts, since taking a unit for free when it was not would hide demand.
"""

from typing import NamedTuple

import numpy as np

from smdp_jax.base.host_types import BoolArray, FloatArray, IntArray
from smdp_jax.revenue.bookings.bookings import Bookings, Uses
from smdp_jax.revenue.bookings.lead_times import LONGEST_LEAD, WEEK
from smdp_jax.revenue.bookings.resources import Resources
from smdp_jax.revenue.bookings.upgrades import NO_UPGRADES, Upgrades

# Resources that stop at one count above the capacity show a fixed overbooking level, if they are at
# least so many, such a share of those that filled, and reached it at so many different leads.
_MIN_COUNT, _CEILING_SHARE, _DIFFERENT_LEADS = 10, 0.2, 3
_NEAR_CEILING_SHARE = 0.05  # of the capacity: so near, most fill up unless the seller holds back
_FEW_LEADS = 10  # at which all sales were made, if they are no flow of requests
# Doubtful units were not for sale if, in the last days, they sold under this share as often as a
# last few units that surely were.
_RESOLD_SHARE, _LAST_DAYS, _LAST_UNITS = 0.25, 2 * WEEK, 2


class Holdings(NamedTuple):
    """Counts of units. Each table is [resources, days]."""

    resources: Resources
    first_day: IntArray  # [resources], that of the first column
    lead: IntArray
    is_past: BoolArray  # whether the day is within the run, and not after the resource's date
    morning: IntArray  # on the books before the day's sales, with no-shows' later nights
    vacated: IntArray  # those later nights
    sold: IntArray
    freed: IntArray  # by that day's cancellations of earlier bookings


def count_holdings(sales: Bookings, resources: Resources, days: tuple[int, int]) -> Holdings:
    """Count on these resources, from the first of these days of sales to the last."""
    longest = min(sales.lead.max(initial=0) + sales.itineraries.offset.max(), LONGEST_LEAD)
    width = min(days[1] - days[0], longest) + 1
    first_day = np.maximum(resources.dates - longest, days[0])
    day = first_day[:, None] + np.arange(width)
    lead = resources.dates[:, None] - day

    row = resources.find(sales.uses.key)
    uses, row = Uses._make(column[row >= 0] for column in sales.uses), row[row >= 0]
    booked_on = sales.booked_on[uses.request]

    def by_day(day: np.ndarray, counted: BoolArray | bool) -> IntArray:
        """With a first column for all earlier days, and a last for all later ones."""
        cell = row * (width + 2) + np.clip(day - first_day[row], -1, width).astype(int) + 1
        sums = np.bincount(cell, uses.units * counted, resources.count * (width + 2))
        return sums.reshape(-1, width + 2).astype(np.int32)

    def before_each_day(table: IntArray) -> IntArray:
        return np.cumsum(table, axis=1, dtype=np.int32)[:, :-2]

    sold = by_day(booked_on, True)
    return Holdings(
        resources,
        first_day,
        lead,
        is_past=(day <= days[1]) & (lead >= 0),
        morning=before_each_day(sold - by_day(uses.released_on, ~uses.no_show)),
        vacated=before_each_day(by_day(uses.released_on, uses.no_show)),
        sold=sold[:, 1:-1],
        freed=by_day(uses.released_on, ~uses.no_show & (uses.released_on > booked_on))[:, 1:-1],
    )


def find_ceilings(
    holdings: Holdings, counted: BoolArray, upgrades: Upgrades
) -> tuple[FloatArray, Upgrades]:
    """The [routes] fixed overbooking, and the upgrades if some lower route was ever oversold."""
    resources, held = holdings.resources, (holdings.morning - holdings.vacated) * counted
    excess = held.max(axis=1, initial=0) - resources.capacity
    overbooking = np.zeros(len(resources.route_names))
    if np.any(excess[np.isin(resources.route, upgrades.lower)] > 0):
        return overbooking, upgrades

    for route in np.unique(resources.route[excess > 0]).tolist():
        filled = np.flatnonzero((resources.route == route) & (excess >= 0))
        highest = filled[excess[filled] == excess[filled].max()]
        leads = np.unique(holdings.lead[highest, held[highest].argmax(axis=1)])
        is_common = len(highest) >= max(_MIN_COUNT, _CEILING_SHARE * len(filled))
        if is_common and len(leads) >= _DIFFERENT_LEADS:
            overbooking[route] = excess[highest[0]]
    return overbooking, NO_UPGRADES


def were_resold(
    holdings: Holdings, room: FloatArray, doubtful: IntArray, counted: BoolArray
) -> bool:
    """Whether `doubtful` units were for sale, as `room` surely was. With few days, assume so."""
    counted = counted & (holdings.lead <= _LAST_DAYS)
    only_doubtful = counted & (room <= 0) & (room + doubtful > 0)
    last_sure = counted & (room > 0) & (room <= _LAST_UNITS)
    if min(only_doubtful.sum(), last_sure.sum()) < _MIN_COUNT:
        return True
    sells = holdings.sold > 0
    return bool(sells[only_doubtful].mean() >= _RESOLD_SHARE * sells[last_sure].mean())


def holds_back(spare: FloatArray, capacity: FloatArray, counted: BoolArray) -> bool:
    """Whether a seller seems to slow its sales before it is full, and not to sell until then."""
    least_spare = np.min(spare, axis=1, where=counted, initial=np.inf, keepdims=True)
    came_near = np.isfinite(capacity) & (least_spare <= _NEAR_CEILING_SHARE * capacity)
    return bool(2 * np.sum(least_spare <= 0) < np.sum(came_near))


def fills_by_rote(sales: Bookings, holdings: Holdings, is_full: BoolArray) -> bool:
    """Whether sales come at a few set leads, of which the same one always fills a resource.

    Allotments sell so. They are no flow of requests, which could be extended into the closed time.
    """
    filled = np.flatnonzero(is_full.any(axis=1))
    if len(filled) < _MIN_COUNT:
        return False
    fill_leads = np.unique(holdings.lead[filled, is_full[filled].argmax(axis=1)])
    return len(fill_leads) < _DIFFERENT_LEADS and len(np.unique(sales.lead)) <= _FEW_LEADS
