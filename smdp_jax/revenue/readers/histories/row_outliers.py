"""Rows that could be right by themselves, but that the rest of their history shows to be slips.

One party of 9,999 rooms, or one arrival in 2052, would move every forecast. Real histories have
long tails too, with groups, long stays and early bookings. So a value is a slip only if it is one
of a few, and a wide gap parts those from all the others. The thresholds are tuning constants, each
of which trades missed slips against real rows that are lost.
"""

from collections.abc import Callable

import numpy as np

from smdp_jax.base.host_types import BoolArray, FloatArray, IntArray
from smdp_jax.revenue.bookings.grouping import expand_ranges
from smdp_jax.revenue.bookings.lead_times import WEEK, YEAR
from smdp_jax.tables.table import group_by

HALF_YEAR = YEAR // 2  # A date that is out by more is nearer to the same day of another year.

_MIN_ROWS = 50  # to judge by
# The suspects are the rows with the highest values: this share of all, or at least so many. A value
# that more rows reach is a part of the business.
_SUSPECT_SHARE, _MIN_SUSPECTS = 0.005, 3

# A party is outsize at this many times the capacity and the fullest date. It takes far more if no
# capacity is known, since a charter may fill a flight that is otherwise nearly empty.
_TIMES_CAPACITY, _TIMES_FULLEST_DATE = 2, 10
_LEAST_FULL_DATE = 20  # units. A history that never has so many says little of what would fit.
_PLACEHOLDERS = (99, 999, 9_999)  # what people type where a system insists on a number

_TIMES_LONGEST_STAY = 3

# The tail of lead times is taken to fall off exponentially, at the scale of this share of the
# longest. A gap of so many times that scale comes about once in e^10 histories.
_TAIL_SHARE, _MIN_TAIL_ROWS, _TIMES_TAIL_SCALE = 0.05, 20, 10
_MIN_LEAD_GAP = YEAR // 4
_BOOKING_DAYS_OF_EVENT = 5  # Nobody mistypes the same week on so many different days.
_TIMES_LONGEST_GAP = 2  # between the other dates, such as a closed season


def find_outsize_parties(
    size: FloatArray,
    count_fullest_date: Callable[[BoolArray], float],
    capacity: float,
) -> BoolArray:
    """Return [rows] whether each asks for far more units than there can be.

    Args:
        size: [rows] the seats or rooms of each.
        count_fullest_date: Gives the most units that some [rows] hold on one date.
        capacity: The largest that is given for any flight or room type, or 0.
    """
    ordinary = _highest_ordinary(size)
    if size.max() <= max(ordinary, _LEAST_FULL_DATE):
        return np.zeros(len(size), bool)
    fullest = max(count_fullest_date(size <= ordinary), capacity)

    def is_slip(value: FloatArray, next_lower: FloatArray) -> BoolArray:
        room = np.maximum(next_lower, fullest)
        cannot_fit = (value > _TIMES_CAPACITY * room) & (value > _LEAST_FULL_DATE)
        if capacity:
            return cannot_fit
        is_huge = value > _TIMES_FULLEST_DATE * np.maximum(room, _LEAST_FULL_DATE)
        return is_huge | (cannot_fit & np.isin(value, _PLACEHOLDERS))

    return _beyond_first_gap(size, ordinary, is_slip)


def count_most_held(
    day: FloatArray, nights: FloatArray, size: FloatArray, route: IntArray
) -> float:
    """Return the most units that these [rows] take of one route on one date."""
    row, date = expand_ranges(day.astype(int), nights.astype(int))
    return float(np.bincount(group_by(route[row], date), size[row]).max()) if len(row) else 0.0


def find_outsize_stays(nights: FloatArray) -> BoolArray:
    """Return [rows] whether each is far longer than any other, and than real stays tend to be."""

    def is_slip(value: FloatArray, next_lower: FloatArray) -> BoolArray:
        is_unlikely = (value > HALF_YEAR) | np.isin(value, _PLACEHOLDERS)
        return is_unlikely & (value > _TIMES_LONGEST_STAY * next_lower)

    return _beyond_first_gap(nights, _highest_ordinary(nights), is_slip)


def find_mistyped_leads(lead: FloatArray, day: FloatArray) -> BoolArray:
    """Return [rows] whether each was booked a year or more ahead, and far earlier than any other.

    That is what a wrong year in either of its dates looks like.

    Args:
        lead: [rows] the days from each booking to its departure.
        day: [rows] the date of that departure.
    """
    ordinary = _highest_ordinary(lead)
    if lead.max() < max(ordinary, YEAR):
        return np.zeros(len(lead), bool)
    tail_rows = max(int(_TAIL_SHARE * len(lead)), _MIN_TAIL_ROWS)
    tail = np.sort(lead[lead <= ordinary])[-tail_rows:]
    least_gap = max(_TIMES_TAIL_SCALE * np.mean(tail - tail[0]), _MIN_LEAD_GAP)

    def is_slip(value: FloatArray, next_lower: FloatArray) -> BoolArray:
        return (value >= YEAR) & (value - next_lower > least_gap)

    mistyped = _beyond_first_gap(lead, ordinary, is_slip)
    suspects = np.flatnonzero(mistyped)
    dates, booked_on = day[suspects], np.round(day[suspects] - lead[suspects])
    for date in np.unique(dates):
        if len(np.unique(booked_on[np.abs(dates - date) < WEEK])) >= _BOOKING_DAYS_OF_EVENT:
            mistyped[suspects[dates == date]] = False
    return mistyped


def find_stray_late_days(days: FloatArray) -> BoolArray:
    """Return [rows] whether each is among a few that come long after all the other days."""
    ordinary = _highest_ordinary(days)
    if days.max() <= ordinary + HALF_YEAR:
        return np.zeros(len(days), bool)
    longest_gap = np.diff(np.unique(days[days <= ordinary])).max(initial=0)
    least_gap = max(_TIMES_LONGEST_GAP * longest_gap, HALF_YEAR)
    return _beyond_first_gap(days, ordinary, lambda day, earlier: day - earlier > least_gap)


def _highest_ordinary(values: FloatArray) -> float:
    """Return the highest value that is no suspect. In a short history, none is."""
    if len(values) < _MIN_ROWS:
        return np.inf
    rank = len(values) - 1 - max(int(_SUSPECT_SHARE * len(values)), _MIN_SUSPECTS)
    return float(np.partition(values, rank)[rank])


def _beyond_first_gap(
    values: FloatArray, ordinary: float, is_slip: Callable[[FloatArray, FloatArray], BoolArray]
) -> BoolArray:
    """Return [rows] whether each is at or above the first suspect that is a slip.

    Each suspect is judged beside the next lower value. So a real extreme vouches for the next one,
    and one slip does not hide another.
    """
    suspects = np.unique(values[values > ordinary])
    slips = suspects[is_slip(suspects, np.append(ordinary, suspects)[:-1])]
    return values >= slips.min(initial=np.inf)
