"""Columns of dates. The order of day and month is never guessed."""

import contextlib
import functools
import re
from collections.abc import Container, Iterable
from typing import NamedTuple

import numpy as np

from smdp_jax.revenue.readers.tables.date_text import (
    DAY,
    EPOCH,
    ORDERS,
    read_calendar,
    read_clock,
    split_moment,
)
from smdp_jax.revenue.readers.tables.table import Table

_ISO = re.compile(r"|(?:19[1-9]|2[01]\d)\d-\d\d-\d\d(?:[ T]\d\d:\d\d(?::\d\d(?:\.\d{1,6})?)?Z?)?")
_NAMED_MONTH = re.compile(r"\s*\d\d?\W*[^\W\d]{3}")
_FEW_FAULTS = 0.002  # of the rows
_SCATTER = 3 * 365  # days of the month, taken for years, spread dates at least this much wider


class Moments(NamedTuple):
    """A column of dates, with NaN for a blank."""

    local: np.ndarray  # [N] seconds since 1970, as written
    offset: np.ndarray  # [N] seconds ahead of UTC, or 0 where no zone is given

    @property
    def instant(self) -> np.ndarray:
        return self.local - self.offset

    @property
    def day(self) -> np.ndarray:
        return np.floor(self.local / DAY)

    @property
    def has_clock(self) -> bool:
        return bool(np.any(self.local % DAY > 0))

    def take(self, rows: np.ndarray) -> "Moments":
        return Moments(self.local[rows], self.offset[rows])


class _Reading(NamedTuple):
    """A column's distinct texts, each split into a calendar part and a clock part."""

    days: dict[str, np.ndarray]  # under each order: NaN if blank, infinite if impossible
    clock: np.ndarray
    offset: np.ndarray


def read_dates(
    table: Table, fields: Iterable[str], needed: Container[str] = ()
) -> dict[str, Moments]:
    """These columns as moments. 01/02/2024 is settled by its column, then by the others.

    A row with no date in a `needed` column is a fault for the caller to report. There, a few
    unreadable cells among very many count as blank.
    """
    readings = {field: _read(table, field, field in needed) for field in fields}
    possible = {field: _orders(table, field, reading) for field, reading in readings.items()}
    # 15-Mar-24 has its day first, unless the dates themselves speak against that.
    if not any(_speaks_for_year_first(readings[field], possible[field]) for field in readings):
        for field, orders in possible.items():
            if orders[1:] and any(map(_NAMED_MONTH.match, table.columns[field].texts[:20])):
                possible[field] = [order for order in orders if order != "ymd"]
    shared = set(ORDERS).intersection(*possible.values())
    moments = {}
    for field, (days, clock, offset) in readings.items():
        first, *others = [order for order in possible[field] if order in shared] or possible[field]
        for other in others:
            differ = (days[first] != days[other]) & ~np.isnan(days[first])
            if differ.any():
                fault = f"can be read two ways: pass --date-order {first} or --date-order {other}"
                raise table.error_in_text(field, int(differ.argmax()), fault)
        codes = table.columns[field].codes
        moments[field] = Moments((days[first] * DAY + clock)[codes], offset[codes])
    return moments


def _orders(table: Table, field: str, reading: _Reading) -> list[str]:
    """The orders under which every date of a column exists."""
    days = reading.days
    orders = [table.form.date_order] if table.form.date_order else list(ORDERS)
    possible = [order for order in orders if not np.isinf(days[order]).any()]
    if not possible:
        order = min(orders, key=lambda order: np.isinf(days[order]).sum())
        fault = f"is not a date in the order {order}: mend it, or check --date-order"
        raise table.error_in_text(field, int(np.isinf(days[order]).argmax()), fault)
    if "ymd" in possible[1:] and _span(days["ymd"]) > _SCATTER + _span(days[possible[0]]):
        possible.remove("ymd")
    return possible


def _speaks_for_year_first(reading: _Reading, possible: list[str]) -> bool:
    if "ymd" not in possible or possible == ["ymd"]:
        return "ymd" in possible
    return _span(reading.days[possible[0]]) > _SCATTER + _span(reading.days["ymd"])


def _span(days: np.ndarray) -> float:
    days = days[np.isfinite(days)]
    return float(np.ptp(days)) if len(days) else 0.0


def _read(table: Table, field: str, needed: bool) -> _Reading:
    texts = table.columns[field].texts
    if all(map(_ISO.fullmatch, texts)):
        # The quick way. A date that does not exist is left for the slow way to point out.
        with contextlib.suppress(ValueError):
            moments = np.array([text.rstrip("Z") for text in texts], "datetime64[us]")
            seconds = (moments - np.datetime64(EPOCH)) / np.timedelta64(1, "s")
            days = np.floor(seconds / DAY)
            return _Reading(dict.fromkeys(ORDERS, days), seconds - days * DAY, np.zeros(len(days)))
    # A million timestamps hold few distinct dates and times of day.
    calendar, clock = functools.cache(read_calendar), functools.cache(read_clock)
    parts = (calendar(date) + clock(time) for date, time in map(split_moment, texts))
    values = np.fromiter(parts, np.dtype((float, 5)), len(texts))
    faulty = np.isinf(values[:, :3]).all(axis=1) | np.isinf(values[:, 3])
    if needed and faulty[table.columns[field].codes].mean() < _FEW_FAULTS:
        values[faulty] = np.nan
    elif faulty.any():
        fault = "is not a date: write one such as 2024-01-31 or 2024-01-31 14:05"
        raise table.error_in_text(field, int(faulty.argmax()), fault)
    return _Reading(dict(zip(ORDERS, values.T, strict=False)), values[:, 3], values[:, 4])
