"""Parsing one cell as a date or a time of day, in the ways that people write them.

A date is a number of days since 1970-01-01, and a time is a number of seconds since midnight. Both
are floats, so that a column can hold NaN for a blank and infinity for a text that is no date.
"""

import datetime
import math
import re
from typing import NamedTuple

from smdp_jax.storage.text_files import BLANKS, without_accents

SECONDS_PER_DAY = 86_400
EPOCH = datetime.date(1970, 1, 1)
DATE_ORDERS = ("dmy", "mdy", "ymd")

_MAX_DATE_LENGTH = 100  # characters; any cell is tried as a date, and a long one would be slow
_FIRST_YEAR, _LAST_YEAR = 1901, 2199  # a date outside these is a slip or a placeholder
_CENTURY_PIVOT = 70  # two-digit years run from 1970 to 2069
# The size of a bare number tells which kind of date it is. The ranges do not overlap.
_SERIAL_OF_EPOCH = 25_569  # spreadsheets count days from the end of 1899
_MIN_SERIAL, _MAX_SERIAL = 20_000, 80_000  # the years 1954 to 2119
_MIN_UNIX_SECONDS, _MAX_UNIX_SECONDS = 5e8, 5e9  # the years 1985 to 2128
_MIN_UNIX_MILLISECONDS = 1e11

_MONTH_NAMES = (
    "january januar janvier enero gennaio janeiro januari",
    "february februar fevrier febrero febbraio fevereiro februari",
    "march marz mrz mars marzo marco maart mrt marts",
    "april avril abril aprile",
    "may mai mayo maggio maio mei maj",
    "june juni juin junio giugno junho",
    "july juli juillet julio luglio julho",
    "august aout agosto augustus augusti agustus",
    "september septembre septiembre settembre setembro",
    "october oktober octobre octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december dezember decembre diciembre dicembre dezembro desember",
)
# English weekdays, small words, and the endings of ordinals.
_FILLER = re.compile(
    r"\b(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*|of|at|de)\b|(?<=\d)(?:st|nd|rd|th|er|o)\b"
)
_CLOCK = re.compile(
    r"(?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>\d\d(?:[.,]\d+)?))?\s*"
    r"(?:(?P<half>[apπμ])\.?\s?[mμ]\.?)?\s*"
    r"(?P<utc>z|utc|gmt)?\s*(?:(?P<sign>[-+])(?P<zone_hours>\d\d?):?(?P<zone_minutes>\d\d)?)?",
    re.IGNORECASE,
)
# A date in figures, and then a time as Finland and France write it: 17.54, or 17h54.
_DOTTED_CLOCK = re.compile(r"\s*(\d{1,4}[-./]\d\d?[-./]\d{1,4}) +(\d\d?[.h]\d\d(?:\.\d\d)?)\s*")
# A time with no colon, such as 0715, 7h15 or 7 pm.
_SHORT_CLOCK = re.compile(r"(\d\d?)(?:[h.]?(\d\d)(\d\d)?)?h? ?([ap]m|z)?(?: ?uhr)?")
# With two digits it may also be a time just after midnight, which only its column can tell.
_FRACTION_OF_DAY = re.compile(r"0[.,](?:\d|\d{3,})")
# A spreadsheet or a database puts a time that has no date on its own day 0.
_DAY_ZERO = re.compile(r"^(?:1899-12-3.|190[04]-01-0.|1970-01-01|0 days)[ t]")
_PLAIN_NUMBER = re.compile(r"\d+(?:[.,]\d+)?")
# Such as 15032024, which a spreadsheet may have robbed of a leading zero.
_PACKED_DATE = re.compile(r"(\d\d?)(\d\d)(20\d\d)")
# What databases store in place of an empty date.
_NO_DATE = re.compile(r"0|0000-00-00|00[./]00[./]0000|9999-12-31|0001-01-01|1900-01-0[01]")


class DayByOrder(NamedTuple):
    """The day that a text means under each of `DATE_ORDERS`."""

    dmy: float
    mdy: float
    ymd: float


class ClockTime(NamedTuple):
    """A time of day as it is written, and its zone."""

    seconds: float  # since midnight; infinite if the text is no time
    utc_offset: float  # seconds ahead of UTC, or NaN if no zone is given


def is_date(text: str, *, as_number: bool = False) -> bool:
    """Whether a text is a date. A bare number, such as 45322, counts only with `as_number`."""
    date, time = split_date_and_time(text)
    if not as_number and _PLAIN_NUMBER.fullmatch(date.strip()):
        return False
    return any(map(math.isfinite, parse_date(date))) and math.isfinite(parse_clock(time).seconds)


def split_date_and_time(text: str) -> tuple[str, str]:
    """Split a timestamp before the hour, which is the one or two digits before the first colon."""
    colon = text.find(":")
    if colon < 2:
        dotted = _DOTTED_CLOCK.fullmatch(text) if " " in text else None
        return (dotted[1], re.sub("[.h]", ":", dotted[2])) if dotted else (text, "")
    start = colon - 2 if text[colon - 2].isdigit() else colon - 1
    return text[:start].removesuffix("T").removesuffix("t"), text[start:]


def parse_date(text: str) -> DayByOrder:
    """Parse a date with no time of day. Its column must settle which order is the right one.

    >>> from smdp_jax.tables.date_text import parse_date
    >>> parse_date("01/02/2024")
    DayByOrder(dmy=19754, mdy=19724, ymd=inf)
    """
    text = without_accents(text[:_MAX_DATE_LENGTH]).casefold().strip()
    if text in BLANKS or _NO_DATE.fullmatch(text):
        return _in_every_order(math.nan)
    if packed := _PACKED_DATE.fullmatch(text):
        first, second, year = packed.groups()
        return DayByOrder(make_day(year, second, first), make_day(year, first, second), math.inf)
    if _PLAIN_NUMBER.fullmatch(text):
        return _in_every_order(_parse_numeric_date(text))

    parts = re.findall(r"[0-9]+|[a-z]+", _FILLER.sub(" ", text))
    if len(parts) == 4 and parts[0].isalpha():
        del parts[0]  # a weekday, in any language
    if len(parts) != 3:
        return _in_every_order(math.inf)
    first, second, third = parts
    if len(first) == 4 and first.isdigit():  # 2024-03-15
        return _in_every_order(make_day(first, second, third))
    if first.isalpha():  # March 15, 2024
        return _in_every_order(make_day(third, first, second))
    day_first = make_day(third, second, first)
    if second.isalpha():  # 15-Mar-24, which may also be the 24th of March 2015
        year_first = make_day(first, second, third) if len(third) == 2 else day_first
        return DayByOrder(day_first, day_first, year_first)
    year_first = make_day(first, second, third) if len(third) < 4 else math.inf
    return DayByOrder(day_first, make_day(third, first, second), year_first)


def parse_clock(text: str) -> ClockTime:
    """Parse the time in a timestamp, such as "8:30 AM" or "08:30+02:00". "" is midnight."""
    if not text:
        return ClockTime(0, math.nan)
    clock = _CLOCK.fullmatch(text.strip())
    if not clock:
        return ClockTime(math.inf, math.nan)
    hour, minute = int(clock["hour"]), int(clock["minute"])
    if clock["half"]:
        hour = hour % 12 + (12 if clock["half"].lower() in "pμ" else 0)
    seconds = hour * 3600 + minute * 60 + float((clock["second"] or "0").replace(",", "."))
    offset = math.nan
    if clock["utc"] or clock["sign"]:
        offset = int(clock["zone_hours"] or 0) * 3600 + int(clock["zone_minutes"] or 0) * 60
    exists = seconds <= SECONDS_PER_DAY and minute < 60
    return ClockTime(seconds if exists else math.inf, -offset if clock["sign"] == "-" else offset)


def parse_time_of_day(text: str) -> float:
    """Parse a time that has a column of its own: 07:15, 7h15, 0715, or a fraction of a day."""
    text = text.strip().casefold()
    if text in BLANKS:
        return math.nan
    if _FRACTION_OF_DAY.fullmatch(text):
        return round(float(text.replace(",", ".")) * SECONDS_PER_DAY)
    if short := _SHORT_CLOCK.fullmatch(text):
        hour, minute, second, suffix = short.groups()
        text = f"{hour}:{minute or '00'}:{second or '00'}{suffix or ''}"
    return parse_clock(_DAY_ZERO.sub("", text)).seconds


def parse_times_of_day(texts: list[str]) -> list[float]:
    """Parse a column of times, in which the others tell what a text such as 45 or 0.25 means."""
    texts = [text.strip() for text in texts]
    if all(re.fullmatch(r"0(?:[.,]\d+)?", text) or text.lower() in BLANKS for text in texts):
        texts = [f"{text}000" if len(text) > 2 and text[0] == "0" else text for text in texts]
    # Among times such as 715, a bare 45 is a quarter to one.
    elif any(len(text) > 2 and text.isdecimal() for text in texts):
        texts = [text.zfill(4) if text.isdecimal() else text for text in texts]
    return list(map(parse_time_of_day, texts))


def is_serial_date(text: str) -> bool:
    """Whether a text is a spreadsheet's count of days."""
    is_number = _PLAIN_NUMBER.fullmatch(text.strip())
    return bool(is_number) and _MIN_SERIAL <= float(text.replace(",", ".")) < _MAX_SERIAL


def is_unix_time(text: str) -> bool:
    """Whether a text is a count of seconds or milliseconds since 1970, and so is in UTC."""
    is_number = _PLAIN_NUMBER.fullmatch(text.strip())
    return bool(is_number) and float(text.replace(",", ".")) >= _MIN_UNIX_SECONDS


def parse_month(text: str) -> int:
    """Return 1 to 12 for a month's number, its name or the start of its name, and otherwise 0."""
    word = without_accents(text).casefold().strip().split(".")[0]
    if word.isdecimal():
        return int(word) if len(word) < 3 and int(word) <= 12 else 0
    months = [number for number, names in enumerate(_MONTH_NAMES, 1) if f" {word}" in f" {names}"]
    return months[0] if len(word) > 2 and len(months) == 1 else 0


def make_day(year: str, month: str, day: str) -> float:
    """Return the days since 1970 of a date in three parts, or infinity if there is no such day."""
    try:
        full_year = int(year)
        if len(year) == 2:
            full_year += 2000 if full_year < _CENTURY_PIVOT else 1900
        date = datetime.date(full_year, parse_month(month), int(day))
    except (ValueError, OverflowError):
        return math.inf
    return (date - EPOCH).days if _FIRST_YEAR <= date.year <= _LAST_YEAR else math.inf


def format_day(day: float) -> str:
    """Write days since 1970 as an ISO date."""
    return str(EPOCH + datetime.timedelta(int(day)))


def _in_every_order(day: float) -> DayByOrder:
    return DayByOrder(day, day, day)


def _parse_numeric_date(text: str) -> float:
    """Parse 20240131, a spreadsheet's serial number, or Unix time in seconds or milliseconds."""
    if len(text) == 8 and text.isdigit():
        return make_day(text[:4], text[4:6], text[6:])
    number = float(text.replace(",", "."))
    if _MIN_SERIAL <= number < _MAX_SERIAL:
        return round((number - _SERIAL_OF_EPOCH) * SECONDS_PER_DAY) / SECONDS_PER_DAY
    seconds = number / 1000 if number > _MIN_UNIX_MILLISECONDS else number
    if _MIN_UNIX_SECONDS <= seconds < _MAX_UNIX_SECONDS:
        return seconds / SECONDS_PER_DAY
    return math.inf
