"""Parsing columns of dates, without ever guessing the order of day and month.

Each text is parsed under every order. A column keeps the orders under which all of its dates exist,
and then those that the table's other columns allow too. If two orders remain and give different
dates, the user must choose with `--date-order`.

A timestamp with a zone is an *instant*. With `--time-zone` it becomes that zone's local time, and
otherwise it stays as it is written. One with no zone is local already, unless its header says UTC.
"""

import functools
import re
from collections.abc import Container, Iterable
from typing import NamedTuple

import numpy as np

from smdp_jax.base.host_types import BoolArray, FloatArray
from smdp_jax.revenue.readers.tables.time_zones import find_utc_offsets
from smdp_jax.tables.date_text import (
    DATE_ORDERS,
    EPOCH,
    SECONDS_PER_DAY,
    is_serial_date,
    is_unix_time,
    parse_clock,
    parse_date,
    split_date_and_time,
)
from smdp_jax.tables.table import Column, Table
from smdp_jax.tables.table_format import find_time_zone

# An ISO timestamp that NumPy can parse, or an empty cell.
_ISO = re.compile(r"|(?:19[1-9]|2[01]\d)\d-\d\d-\d\d(?:[ T]\d\d:\d\d(?::\d\d(?:\.\d{1,6})?)?Z?)?")
_UTC_HEADER = re.compile(r"(?:(?<![A-Za-z])(?i:utc|gmt)|(?<=[a-z])(?:Utc|UTC))(?![a-z]| ?[-+]\d)")
_DAYS_TO_1904 = 1_462  # from the day 0 of other workbooks
_NAMED_MONTH = re.compile(r"\s*\d\d?\W*[^\W\d]{3}")  # such as 15-Mar
_NAMED_MONTH_SAMPLE = 20  # texts; a column is written in one style, so a few tell it
# Under this share of the rows, unreadable dates are stray faults, and no sign of a wrong column.
_MAX_STRAY_SHARE = 0.002
# Days of the month that are taken for years scatter the dates over decades. An order is ruled out
# if it widens their range by more than this many days.
_MAX_EXTRA_RANGE = 3 * 365


class Timestamps(NamedTuple):
    """A column of dates, perhaps with times of day. A blank is NaN."""

    local: FloatArray  # [rows], seconds since 1970, as written
    utc_offset: FloatArray  # [rows], seconds ahead of UTC, or 0 where no zone is given
    in_utc: bool = False  # whether they are instants in UTC, whose local dates are not known

    @classmethod
    def at_midnight(cls, day: FloatArray) -> "Timestamps":
        """Return the start of each of these days since 1970."""
        return cls(day * SECONDS_PER_DAY, np.zeros(len(day)))

    @property
    def utc(self) -> FloatArray:
        """[rows] seconds since 1970 in UTC."""
        return self.local - self.utc_offset

    @property
    def day(self) -> FloatArray:
        """[rows] the local date, in days since 1970."""
        return np.floor(self.local / SECONDS_PER_DAY)

    @property
    def has_clock(self) -> bool:
        """Whether any row has a time of day."""
        return bool(np.any(self.local % SECONDS_PER_DAY > 0))

    def take(self, rows: BoolArray) -> "Timestamps":
        return self._replace(local=self.local[rows], utc_offset=self.utc_offset[rows])


class _ParsedDates(NamedTuple):
    """A column's distinct texts, before their order is settled."""

    days: dict[str, FloatArray]  # [texts] under each order: NaN if blank, infinite if impossible
    seconds: FloatArray  # [texts], since midnight
    utc_offset: FloatArray  # [texts], seconds, or NaN if no zone is given


def read_dates(
    table: Table, fields: Iterable[str], required: Container[str] = ()
) -> dict[str, Timestamps]:
    """Parse some columns of dates together, so that each helps to settle the others' order.

    Args:
        table: The table, which must have all of the `fields`.
        fields: The columns to parse.
        required: The columns in which the caller reports a blank as a fault of its row. There, a
            few unreadable cells among very many count as blank.

    Returns:
        The timestamps of each field.

    Raises:
        InputError: If a cell is no date, or can be read in two ways.
    """
    parsed = {field: _parse_column(table, field, field in required) for field in fields}
    possible = {field: _find_possible_orders(table, field, parsed[field]) for field in parsed}
    # 15-Mar-24 has its day first, unless the dates themselves speak against that.
    if not any(_suggests_year_first(parsed[field], possible[field]) for field in parsed):
        for field, orders in possible.items():
            sample = table.columns[field].texts[:_NAMED_MONTH_SAMPLE]
            if len(orders) > 1 and any(map(_NAMED_MONTH.match, sample)):
                possible[field] = [order for order in orders if order != "ymd"]

    shared = set(DATE_ORDERS).intersection(*possible.values())
    timestamps = {}
    for field, dates in parsed.items():
        orders = [order for order in possible[field] if order in shared] or possible[field]
        _refuse_ambiguous(table, field, dates, orders)
        local = dates.days[orders[0]] * SECONDS_PER_DAY + dates.seconds
        column = table.columns[field]
        if table.sheet.counts_from_1904:
            local += (
                _DAYS_TO_1904 * SECONDS_PER_DAY * np.array(list(map(is_serial_date, column.texts)))
            )
        timestamps[field] = _localise(column, local, dates.utc_offset, table.form.time_zone)
    return timestamps


def read_days(table: Table, field: str) -> FloatArray:
    """Parse one column of dates by itself, as [rows] days since 1970."""
    return read_dates(table, [field])[field].day


def guess_days(texts: list[str], date_order: str | None) -> FloatArray:
    """Parse a column that may hold anything, in the order that fits it best, and never fail.

    Returns:
        [texts] days since 1970 as they are written, with NaN for a blank and infinity for a text
        that is no date.
    """
    dates = _parse_iso(texts) or _parse_any_form(texts)

    def misfit(order: str) -> tuple[int, float]:
        days = dates.days[order]
        return int(np.isinf(days).sum()), _range_in_days(days) // _MAX_EXTRA_RANGE

    days = dates.days[date_order or min(DATE_ORDERS, key=misfit)]
    return np.where(np.isinf(dates.seconds), np.inf, np.floor(days))


def _localise(
    column: Column, written: FloatArray, utc_offset: FloatArray, time_zone: str | None
) -> Timestamps:
    """Return a column's timestamps, given the [texts] seconds and zones that are written."""
    if _UTC_HEADER.search(column.header) or is_unix_time(next(column.filled_texts(), "")):
        utc_offset = np.nan_to_num(utc_offset)
    is_instant = np.isfinite(written) & ~np.isnan(utc_offset)
    # Many programs write a plain date as midnight in UTC.
    if not np.any(written[is_instant] % SECONDS_PER_DAY):
        is_instant[:] = False
    utc_offset = np.nan_to_num(utc_offset)
    if zone := find_time_zone(time_zone):
        instants = (written - utc_offset)[is_instant]
        written[is_instant] = instants + find_utc_offsets(instants, zone)
        return Timestamps(written[column.codes], np.zeros(len(column.codes)))
    in_utc = bool(is_instant.any() and not utc_offset.any())
    return Timestamps(written[column.codes], utc_offset[column.codes], in_utc)


def _parse_column(table: Table, field: str, required: bool) -> _ParsedDates:
    column = table.columns[field]
    if iso := _parse_iso(column.texts):
        return iso
    dates = _parse_any_form(column.texts)
    days, seconds = list(dates.days.values()), dates.seconds
    unreadable = np.isinf(days).all(axis=0) | np.isinf(seconds)
    if required and unreadable[column.codes].mean() < _MAX_STRAY_SHARE:
        for values in (*days, seconds):
            values[unreadable] = np.nan
    elif unreadable.any():
        fault = "is not a date: write one such as 2024-01-31 or 2024-01-31 14:05"
        raise table.text_error(field, int(unreadable.argmax()), fault)
    return dates


def _parse_any_form(texts: list[str]) -> _ParsedDates:
    # A million timestamps hold few distinct dates and times of day.
    cached_date, cached_clock = functools.cache(parse_date), functools.cache(parse_clock)
    parts = (
        cached_date(date) + cached_clock(time) for date, time in map(split_date_and_time, texts)
    )
    values = np.fromiter(parts, np.dtype((float, len(DATE_ORDERS) + 2)), len(texts))
    *days, seconds, utc_offset = values.T
    return _ParsedDates(dict(zip(DATE_ORDERS, days, strict=True)), seconds, utc_offset)


def _parse_iso(texts: list[str]) -> _ParsedDates | None:
    """Parse ISO timestamps with NumPy, which is much quicker, or return None for any others."""
    if not all(map(_ISO.fullmatch, texts)):
        return None
    has_zone = "Z" in "".join(texts)
    try:
        bare = [text.rstrip("Z") for text in texts] if has_zone else texts
        timestamps = np.array(bare, "datetime64[us]")
    except ValueError:  # A date that does not exist is left for the general parser to point out.
        return None
    in_utc = [text.endswith("Z") for text in texts] if has_zone else np.zeros(len(texts), bool)
    seconds = (timestamps - np.datetime64(EPOCH)) / np.timedelta64(1, "s")
    days = np.floor(seconds / SECONDS_PER_DAY)
    return _ParsedDates(
        days=dict.fromkeys(DATE_ORDERS, days),
        seconds=seconds - days * SECONDS_PER_DAY,
        utc_offset=np.where(in_utc, 0, np.nan),
    )


def _find_possible_orders(table: Table, field: str, dates: _ParsedDates) -> list[str]:
    """Find the orders under which every date of a column exists, and refuse a column with none."""
    days = dates.days
    orders = [table.form.date_order] if table.form.date_order else list(DATE_ORDERS)
    possible = [order for order in orders if not np.isinf(days[order]).any()]
    if not possible:
        nearest = min(orders, key=lambda order: np.isinf(days[order]).sum())
        fault = f"is not a date in the order {nearest}: correct it, or check --date-order"
        raise table.text_error(field, int(np.isinf(days[nearest]).argmax()), fault)
    if "ymd" in possible[1:] and _is_scattered(days["ymd"], beside=days[possible[0]]):
        possible.remove("ymd")
    return possible


def _suggests_year_first(dates: _ParsedDates, possible: list[str]) -> bool:
    if "ymd" not in possible:
        return False
    return possible == ["ymd"] or _is_scattered(dates.days[possible[0]], beside=dates.days["ymd"])


def _is_scattered(days: FloatArray, beside: FloatArray) -> bool:
    return _range_in_days(days) > _MAX_EXTRA_RANGE + _range_in_days(beside)


def _range_in_days(days: FloatArray) -> float:
    days = days[np.isfinite(days)]
    return float(np.ptp(days)) if len(days) else 0.0


def _refuse_ambiguous(table: Table, field: str, dates: _ParsedDates, orders: list[str]) -> None:
    first, *others = orders
    for other in others:
        differs = (dates.days[first] != dates.days[other]) & ~np.isnan(dates.days[first])
        if differs.any():
            fault = f"can be read two ways: pass --date-order {first} or --date-order {other}"
            raise table.text_error(field, int(differs.argmax()), fault)
