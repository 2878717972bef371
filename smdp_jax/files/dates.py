"""Dates as people write them. The order of day and month is never guessed."""

import contextlib
import datetime
import functools
import math
import re
import unicodedata
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from smdp_jax.core.errors import InputError
from smdp_jax.files.numbers import BLANKS
from smdp_jax.files.table import Table

DAY = 86_400  # seconds

_ORDERS = ("dmy", "mdy", "ymd")
_EPOCH = datetime.date(1970, 1, 1)
_SERIAL_OF_EPOCH = 25_569  # spreadsheets count days from the end of 1899
_MONTH_NAMES = (
    "january januar janvier enero gennaio janeiro",
    "february februar fevrier febrero febbraio fevereiro",
    "march marz mrz mars marzo marco",
    "april avril abril aprile",
    "may mai mayo maggio maio",
    "june juni juin junio giugno junho",
    "july juli juillet julio luglio julho",
    "august aout agosto",
    "september septembre septiembre settembre setembro",
    "october oktober octobre octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december dezember decembre diciembre dicembre dezembro",
)
_FILLER = re.compile(
    r"\b(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*|of|at|de)\b|(?<=\d)(?:st|nd|rd|th)\b"
)
_CLOCK = re.compile(
    r"(\d\d?):(\d\d)(?::(\d\d(?:[.,]\d+)?))?\s*(?:([ap])\.?m\.?)?\s*"
    r"(z|utc|gmt)?\s*(?:([-+])(\d\d?):?(\d\d)?)?",
    re.IGNORECASE,
)
_ISO = re.compile(r"|(?:19[1-9]|2[01]\d)\d-\d\d-\d\d(?:[ T]\d\d:\d\d(?::\d\d(?:\.\d{1,6})?)?Z?)?")
_PLAIN_NUMBER = re.compile(r"\d+(?:[.,]\d+)?")
# What databases store in place of an empty date.
_NO_DATE = re.compile(r"0|0000-00-00|00[./]00[./]0000|9999-12-31|0001-01-01|1900-01-0[01]")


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


class _Reading(NamedTuple):
    """A column's distinct texts, each split into a calendar part and a clock part."""

    days: dict[str, np.ndarray]  # under each order: NaN if blank, infinite if impossible
    clock: np.ndarray
    offset: np.ndarray


def is_date(text: str, *, as_number: bool = False) -> bool:
    """Whether a text is a date. One such as 20240131 or 45322 counts only `as_number`."""
    date, time = _split(text)
    if not as_number and _PLAIN_NUMBER.fullmatch(date.strip()):
        return False
    return any(map(math.isfinite, _calendar(date))) and math.isfinite(_clock(time)[0])


def read_dates(table: Table, fields: Iterable[str]) -> dict[str, Moments]:
    """These columns as moments. 01/02/2024 is settled by its column, then by the others."""
    readings = {field: _read(table, field) for field in fields}
    possible = {field: _orders(table, field, reading) for field, reading in readings.items()}
    shared = set(_ORDERS).intersection(*possible.values())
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


def day_number(flag: str, date: str | datetime.date, *, last: bool = False) -> int:
    """Days since 1970 of an ISO date, or of the first or `last` day of a month such as 2016-08."""
    text = str(date).strip()[:10]
    try:
        if re.fullmatch(r"\d{4}-\d\d(?:-\d\d)?", text):
            period = np.timedelta64(1, "M") if text.count("-") == 1 else np.timedelta64(1, "D")
            edge = np.datetime64(text) + int(last) * period
            return int(edge.astype("datetime64[D]").astype(int)) - last
    except ValueError:
        pass
    raise InputError(f"{flag} {date}: write a date as 2016-08-31, or a month as 2016-08")


def _orders(table: Table, field: str, reading: _Reading) -> list[str]:
    """The orders under which every date of a column exists."""
    days = reading.days
    orders = [table.form.date_order] if table.form.date_order else list(_ORDERS)
    possible = [order for order in orders if not np.isinf(days[order]).any()]
    if not possible:
        order = min(orders, key=lambda order: np.isinf(days[order]).sum())
        fault = f"is not a date in the order {order}: mend it, or check --date-order"
        raise table.error_in_text(field, int(np.isinf(days[order]).argmax()), fault)
    if "ymd" in possible[1:] and np.isfinite(days["ymd"]).any():
        # Days of the month, taken for years, scatter the dates over decades.
        spans = {order: np.nanmax(days[order]) - np.nanmin(days[order]) for order in possible}
        if spans["ymd"] > 3 * 365 + spans[possible[0]]:
            possible.remove("ymd")
    return possible


def _read(table: Table, field: str) -> _Reading:
    texts = table.columns[field].texts
    if all(map(_ISO.fullmatch, texts)):
        # The quick way. A date that does not exist is left for the slow way to point out.
        with contextlib.suppress(ValueError):
            moments = np.array([text.rstrip("Z") for text in texts], "datetime64[us]")
            seconds = (moments - np.datetime64(_EPOCH)) / np.timedelta64(1, "s")
            days = np.floor(seconds / DAY)
            return _Reading(dict.fromkeys(_ORDERS, days), seconds - days * DAY, np.zeros(len(days)))
    # A million timestamps hold few distinct dates and times of day.
    calendar, clock = functools.cache(_calendar), functools.cache(_clock)
    parts = (calendar(date) + clock(time) for date, time in map(_split, texts))
    values = np.fromiter(parts, np.dtype((float, 5)), len(texts))
    faulty = np.isinf(values[:, :3]).all(axis=1) | np.isinf(values[:, 3])
    if faulty.any():
        fault = "is not a date: write one such as 2024-01-31 or 2024-01-31 14:05"
        raise table.error_in_text(field, int(faulty.argmax()), fault)
    return _Reading(dict(zip(_ORDERS, values.T, strict=False)), values[:, 3], values[:, 4])


def _split(text: str) -> tuple[str, str]:
    colon = text.find(":")
    if colon < 2:
        return text, ""
    start = colon - 1 - text[colon - 2].isdigit()
    return text[:start].removesuffix("T").removesuffix("t"), text[start:]


def _clock(text: str) -> tuple[float, float]:
    """Seconds since midnight, and seconds ahead of UTC."""
    if not text:
        return 0, 0
    found = _CLOCK.fullmatch(text.strip())
    if not found:
        return math.inf, 0
    hour, minute, second, half, _, sign, zone_hours, zone_minutes = found.groups()
    hours = int(hour) % 12 + 12 * (half in "pP") if half else int(hour)
    seconds = hours * 3600 + int(minute) * 60 + float((second or "0").replace(",", "."))
    offset = int(zone_hours or 0) * 3600 + int(zone_minutes or 0) * 60
    exists = seconds <= DAY and int(minute) < 60
    return seconds if exists else math.inf, -offset if sign == "-" else offset


def _calendar(text: str) -> tuple[float, ...]:
    """Days since 1970 under each of the orders."""
    text = unicodedata.normalize("NFKD", text[:100]).casefold().strip()
    if text in BLANKS or _NO_DATE.fullmatch(text):
        return (math.nan,) * 3
    if _PLAIN_NUMBER.fullmatch(text):
        return (_count_of_time(text),) * 3
    text = re.sub("[\u0300-\u036f]", "", text)
    parts = re.findall(r"[0-9]+|[a-z]+", _FILLER.sub(" ", text))
    if len(parts) != 3:
        return (math.inf,) * 3
    a, b, c = parts
    if len(a) == 4 and a.isdigit():
        return (_day(a, b, c),) * 3
    if a.isalpha():
        return (_day(c, a, b),) * 3
    if b.isalpha():
        return (_day(c, b, a),) * 3
    return _day(c, b, a), _day(c, a, b), _day(a, b, c) if len(c) < 4 else math.inf


def _count_of_time(text: str) -> float:
    """20240131, a spreadsheet's serial number, or Unix time in seconds or milliseconds."""
    if len(text) == 8 and text.isdigit():
        return _day(text[:4], text[4:6], text[6:])
    number = float(text.replace(",", "."))
    if 20_000 <= number < 80_000:
        return round((number - _SERIAL_OF_EPOCH) * DAY) / DAY
    seconds = number / 1000 if number > 1e11 else number
    return seconds / DAY if 5e8 <= seconds < 5e9 else math.inf


def _day(year: str, month: str, day: str) -> float:
    if month.isalpha():
        months = [
            number
            for number, names in enumerate(_MONTH_NAMES, 1)
            if len(month) > 2 and f" {month}" in f" {names}"
        ]
        month = str(months[0]) if len(months) == 1 else ""
    try:
        century = 0 if len(year) != 2 else 2000 if int(year) < 70 else 1900
        date = datetime.date(century + int(year), int(month), int(day))
    except (ValueError, OverflowError):
        return math.inf
    return (date - _EPOCH).days if 1900 < date.year < 2200 else math.inf
