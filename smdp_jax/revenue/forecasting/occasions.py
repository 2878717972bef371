"""Dates that stand out from their neighbours: the user's events, holidays and fixed feasts."""

from collections.abc import Mapping
from types import MappingProxyType
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from smdp_jax.revenue.bookings.grouping import safe_divide
from smdp_jax.revenue.bookings.lead_times import LEAP_YEAR_DAYS, LONGEST_LEAD, day_of_year

_AROUND = range(-4, 5)  # days from a holiday, each of which may have an effect of its own
# In standard errors, what an effect must exceed to count at all. An event always counts.
_HOLIDAY, _FIXED, _RECURRING = 2.5, 4.0, 2.5
_NEIGHBOURS = 0.5 ** (np.abs(np.arange(-120, 121)) / 5)
_FLOOR = 0.25  # events, added to both sides so that a ratio is never 0 or infinite


class Calendar(NamedTuple):
    """What the user says of dates, which are days since 1970."""

    events: Mapping[str, np.ndarray] = MappingProxyType({})
    holidays: Mapping[str, np.ndarray] = MappingProxyType({})
    ignored: np.ndarray = np.zeros(0, int)  # nothing is learnt from these


class Daily(NamedTuple):
    """A table with a row for each day."""

    first_day: int
    rows: np.ndarray

    def on(self, dates: np.ndarray) -> np.ndarray:
        return self.rows[np.clip(dates - self.first_day, 0, len(self.rows) - 1)]


def fit_occasions(
    calendar: Calendar, dates: np.ndarray, came: np.ndarray, due: np.ndarray
) -> Daily:
    """Each day's factor, from the amounts that `came` on past dates and those that were `due`.

    Occasions are taken strongest first, so that one which only shares another's dates gets nothing.
    One that only just stands out is shrunk nearly to nothing.
    """
    first, length = int(dates.min()), int(np.ptp(dates)) + 2 * LONGEST_LEAD
    came, due = (np.bincount(dates - first, x, length) for x in (came, due))
    occasions = _occasions(calendar, first, length)
    owner = np.repeat(np.arange(len(occasions)), [len(days) for days, _ in occasions])
    every_day, bars = np.concatenate([x for x, _ in occasions]), np.array([x for _, x in occasions])
    special = np.isin(first + np.arange(length), np.concatenate([[], *calendar.events.values()]))
    # The second time, the usual level no longer includes the occasions that were found.
    for _ in range(2):
        around = [
            ndimage.convolve1d(x * ~special, _NEIGHBOURS, mode="constant") for x in (came, due)
        ]
        usual, factors = due * safe_divide(*around), np.ones(length)
        plain = (usual > 0) & ~special
        noise = max(np.mean(_score(came, usual)[plain] ** 2) if plain.any() else 1, 1e-6)
        seen, expected = came / noise * (usual > 0), usual / noise
        scores = np.abs(
            _score(*(np.bincount(owner, x[every_day], len(bars)) for x in (seen, expected)))
        )
        ranked = np.lexsort((-scores, bars > 0))
        for days, bar in (occasions[at] for at in ranked[(scores > bars)[ranked]]):
            factors[days] *= _effect(seen[days], expected[days] * factors[days], bar)
        special |= factors != 1
    return Daily(first, factors)


def _occasions(calendar: Calendar, first: int, length: int) -> list[tuple[np.ndarray, float]]:
    """The places of each one's days in a table, and the score that it must exceed."""
    holidays = list(calendar.holidays.values())
    holidays += [np.unique(np.concatenate(holidays))] if holidays else []
    found = [(days - first, 0.0) for days in calendar.events.values()]
    found += [(days - first + offset, _HOLIDAY) for days in holidays for offset in _AROUND]
    found = [(days[(days >= 0) & (days < length)], bar) for days, bar in found]
    of_year = day_of_year(first + np.arange(length))
    return found + [(np.flatnonzero(of_year == day), _FIXED) for day in range(LEAP_YEAR_DAYS)]


def _effect(came: np.ndarray, due: np.ndarray, bar: float) -> float:
    score = float(_score(came.sum(), due.sum()))
    if bar == _FIXED:  # What happened on one date alone may have been a group, or an accident.
        others = np.arange(len(came)) != np.argmax(np.sign(score) * _score(came, due))
        if np.sign(score) * _score(came[others].sum(), due[others].sum()) < _RECURRING:
            return 1
    belief = max(1 - bar**4 / max(score**4, 1e-9), 0)
    return 1 + belief * float((came.sum() + _FLOOR) / (due.sum() + _FLOOR) - 1)


def _score(came: np.ndarray, due: np.ndarray) -> np.ndarray:
    """About normal for Poisson counts (Freeman and Tukey, 1950)."""
    return np.sqrt(came) + np.sqrt(came + 1) - np.sqrt(due) - np.sqrt(due + 1)
