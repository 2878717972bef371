"""Lead times, and the calendar.

A *lead* is a number of calendar days before a departure or an arrival, so 0 is the day itself.
Leads are pooled in *bands*, and bands in *zones*, so that each estimate rests on enough bookings.
"""

import numpy as np

from smdp_jax.base.host_types import FloatArray, IntArray
from smdp_jax.revenue.interpolation import lerp, locate

WEEK = 7
YEAR = 52 * WEEK  # so that the same date a year earlier falls on the same weekday
CALENDAR_YEAR = 365
MEAN_YEAR = 365.25
LEAP_YEAR_DAYS = 366

LONGEST_LEAD = 1_100  # about three years. No request is expected earlier than this.

# Bands are narrow near departure, where demand changes fastest. The last has no end.
BAND_STARTS = np.array([0, 1, 2, 4, 7, 11, 15, 22, 31, 45, 61, 91, 121, 181, 271, 366])
BANDS = len(BAND_STARTS)
BAND_EDGES = np.append(BAND_STARTS, LONGEST_LEAD)
_LAST_BAND_END = 550  # a year and a half, taken only to give that band a middle
BAND_MIDDLES = (BAND_STARTS + np.append(BAND_STARTS[1:], _LAST_BAND_END) - 1) / 2

# The first band of each zone. Within a zone, itineraries and party sizes are taken to be alike.
ZONE_STARTS = np.array([0, 3, 7, 11])
ZONES = len(ZONE_STARTS)
ZONE_OF_BAND = np.searchsorted(ZONE_STARTS, np.arange(BANDS), side="right") - 1

_MONTH_STARTS = np.cumsum([0, 31, 29, 31, 30, 31, 30, 31, 31, 30, 31, 30])
_FIRST_WEEKDAY = 3  # 1 January 1970 was a Thursday.


def band_of(lead: IntArray) -> IntArray:
    """The band that each lead falls in."""
    return np.searchsorted(BAND_STARTS, lead, side="right") - 1


def zone_of(lead: IntArray) -> IntArray:
    """The zone that each lead falls in."""
    return ZONE_OF_BAND[band_of(lead)]


def interpolate_bands(table: FloatArray, lead: np.ndarray) -> FloatArray:
    """Read a table of means by band at any lead, linearly between the bands' middles.

    Args:
        table: [resources, bands, classes].
        lead: [resources], days.

    Returns:
        [resources, classes].
    """
    below, fraction = locate(np.interp(lead, BAND_MIDDLES, np.arange(BANDS)), BANDS - 1)
    rows = np.arange(len(table))
    return lerp(table[rows, below], table[rows, below + 1], fraction[:, None])


def in_whole_days(days: FloatArray) -> bool:
    """Whether times before departure were recorded to the day, and not to the moment."""
    return bool(np.all(days == np.round(days)))


def weekday(dates: IntArray) -> IntArray:
    """The day of the week of each date. Monday is 0."""
    return (dates + _FIRST_WEEKDAY) % WEEK


def month_and_day(dates: IntArray) -> tuple[IntArray, IntArray]:
    """Each date's month, counted from January 1970, and its day in that month, from 0."""
    days = dates.astype("datetime64[D]")
    months = days.astype("datetime64[M]")
    return months.astype(int), (days - months).astype(int)


def day_of_year(dates: IntArray) -> IntArray:
    """From 0, as in a leap year, so that a day of a month always has the same number."""
    month, day = month_and_day(dates)
    return _MONTH_STARTS[month % 12] + day
