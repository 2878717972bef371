"""One cell as a date or a time of day, in the ways that people write them."""

import datetime
import math
import re

from smdp_jax.storage.text_files import BLANKS, without_accents

DAY = 86_400  # seconds

ORDERS = ("dmy", "mdy", "ymd")
EPOCH = datetime.date(1970, 1, 1)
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
    r"\b(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*|of|at|de)\b|(?<=\d)(?:st|nd|rd|th|er|o)\b"
)
_CLOCK = re.compile(
    r"(\d\d?):(\d\d)(?::(\d\d(?:[.,]\d+)?))?\s*(?:([ap])\.?m\.?)?\s*"
    r"(z|utc|gmt)?\s*(?:([-+])(\d\d?):?(\d\d)?)?",
    re.IGNORECASE,
)
_PLAIN_NUMBER = re.compile(r"\d+(?:[.,]\d+)?")
# What databases store in place of an empty date.
_NO_DATE = re.compile(r"0|0000-00-00|00[./]00[./]0000|9999-12-31|0001-01-01|1900-01-0[01]")


def is_date(text: str, *, as_number: bool = False) -> bool:
    """Whether a text is a date. One such as 20240131 or 45322 counts only `as_number`."""
    date, time = split_moment(text)
    if not as_number and _PLAIN_NUMBER.fullmatch(date.strip()):
        return False
    return any(map(math.isfinite, read_calendar(date))) and math.isfinite(read_clock(time)[0])


def time_of_day(text: str) -> float:
    """Seconds since midnight of 07:15, 7h15, 0715 or part of a day. NaN if blank, or infinite."""
    text = text.strip().casefold()
    if text in BLANKS:
        return math.nan
    if re.fullmatch(r"0[.,]\d{3,}", text):
        return round(float(text.replace(",", ".")) * DAY)
    if short := re.fullmatch(r"(\d\d?)(?:[h.]?(\d\d)(\d\d)?)?h? ?([ap]m|z)?(?: ?uhr)?", text):
        text = f"{short[1]}:{short[2] or '00'}:{short[3] or '00'}{short[4] or ''}"
    # A spreadsheet puts a time with no date on its day 0.
    return read_clock(re.sub(r"^(?:1899-12-3.|1900-01-0.|1970-01-01)[ t]", "", text))[0]


def split_moment(text: str) -> tuple[str, str]:
    colon = text.find(":")
    if colon < 2:
        return text, ""
    start = colon - 1 - text[colon - 2].isdigit()
    return text[:start].removesuffix("T").removesuffix("t"), text[start:]


def read_clock(text: str) -> tuple[float, float]:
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


def read_calendar(text: str) -> tuple[float, ...]:
    """Days since 1970 under each of the orders."""
    text = without_accents(text[:100]).casefold().strip()
    if text in BLANKS or _NO_DATE.fullmatch(text):
        return (math.nan,) * 3
    # 15032024, which a spreadsheet may have robbed of a leading zero.
    if packed := re.fullmatch(r"(\d\d?)(\d\d)(20\d\d)", text):
        return day_of(*packed.groups()[::-1]), day_of(packed[3], packed[1], packed[2]), math.inf
    if _PLAIN_NUMBER.fullmatch(text):
        return (_count_of_time(text),) * 3
    parts = re.findall(r"[0-9]+|[a-z]+", _FILLER.sub(" ", text))
    if len(parts) == 4 and parts[0].isalpha():
        del parts[0]  # a weekday, in any language
    if len(parts) != 3:
        return (math.inf,) * 3
    a, b, c = parts
    if len(a) == 4 and a.isdigit():
        return (day_of(a, b, c),) * 3
    if a.isalpha():
        return (day_of(c, a, b),) * 3
    if b.isalpha():
        return day_of(c, b, a), day_of(c, b, a), day_of(*(parts if len(c) == 2 else parts[::-1]))
    return day_of(c, b, a), day_of(c, a, b), day_of(a, b, c) if len(c) < 4 else math.inf


def _count_of_time(text: str) -> float:
    """20240131, a spreadsheet's serial number, or Unix time in seconds or milliseconds."""
    if len(text) == 8 and text.isdigit():
        return day_of(text[:4], text[4:6], text[6:])
    number = float(text.replace(",", "."))
    if 20_000 <= number < 80_000:
        return round((number - _SERIAL_OF_EPOCH) * DAY) / DAY
    seconds = number / 1000 if number > 1e11 else number
    return seconds / DAY if 5e8 <= seconds < 5e9 else math.inf


def month_number(text: str) -> int:
    """1 to 12 for a month's number, its name or the start of its name, and otherwise 0."""
    word = without_accents(text).casefold().strip().split(".")[0]
    if word.isdecimal():
        return int(word) if len(word) < 3 and int(word) <= 12 else 0
    months = [number for number, names in enumerate(_MONTH_NAMES, 1) if f" {word}" in f" {names}"]
    return months[0] if len(word) > 2 and len(months) == 1 else 0


def day_of(year: str, month: str, day: str) -> float:
    """Days since 1970, or infinity if there is no such day."""
    try:
        century = 0 if len(year) != 2 else 2000 if int(year) < 70 else 1900
        date = datetime.date(century + int(year), month_number(month), int(day))
    except (ValueError, OverflowError):
        return math.inf
    return (date - EPOCH).days if 1900 < date.year < 2200 else math.inf


def format_day(day: float) -> str:
    """Days since 1970 as an ISO date."""
    return str(EPOCH + datetime.timedelta(int(day)))
