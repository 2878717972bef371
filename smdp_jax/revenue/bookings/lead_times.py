"""Lead times: calendar days before a departure or an arrival, so 0 is the day itself."""

import numpy as np

LONGEST_LEAD = 1_100  # no request is expected earlier than this

# Leads are pooled in bands, which are narrow near departure. The last has no end.
BAND_STARTS = np.array([0, 1, 2, 4, 7, 11, 15, 22, 31, 45, 61, 91, 121, 181, 271, 366])
BANDS = len(BAND_STARTS)
BAND_MIDDLES = (BAND_STARTS + np.append(BAND_STARTS[1:], 550) - 1) / 2
# And bands in zones, within which itineraries and party sizes are taken to be alike.
ZONE_STARTS = np.array([0, 3, 7, 11])
ZONES = len(ZONE_STARTS)
ZONE_OF_BAND = np.searchsorted(ZONE_STARTS, np.arange(BANDS), side="right") - 1

YEAR = 364  # days, so that a year earlier falls on the same weekday
LEAP_YEAR_DAYS = 366
_MONTH_STARTS = np.cumsum([0, 31, 29, 31, 30, 31, 30, 31, 31, 30, 31, 30])


def band_of(lead: np.ndarray) -> np.ndarray:
    return np.searchsorted(BAND_STARTS, lead, side="right") - 1


def zone_of(lead: np.ndarray) -> np.ndarray:
    return ZONE_OF_BAND[band_of(lead)]


def interpolate_bands(table: np.ndarray, lead: np.ndarray) -> np.ndarray:
    """[R, K] from [R, B, K] means of bands, straight between their middles."""
    position = np.interp(lead, BAND_MIDDLES, np.arange(BANDS))
    below, rows = np.minimum(position.astype(int), BANDS - 2), np.arange(len(table))
    low, high = table[rows, below], table[rows, below + 1]
    return low + (position - below)[:, None] * (high - low)


def weekday(dates: np.ndarray) -> np.ndarray:
    """Monday is 0."""
    return (dates + 3) % 7


def day_of_year(dates: np.ndarray) -> np.ndarray:
    """From 0, as in a leap year, so that a day of a month always has the same number."""
    days = dates.astype("datetime64[D]")
    months = days.astype("datetime64[M]")
    return _MONTH_STARTS[months.astype(int) % 12] + (days - months).astype(int)
