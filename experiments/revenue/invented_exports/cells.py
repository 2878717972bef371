"""What an export's columns show of each booking.

A column is the name of a booking's attribute or a function of the booking. Alternative words are
written as one string, separated by "|".
"""

from collections.abc import Callable
from datetime import UTC, datetime
from zoneinfo import ZoneInfo

from smdp_jax.base.host_types import Foreign

from .ledger import TODAY, Booking, Stay, Trip

Getter = Callable[[Foreign], Foreign]


def getter(column: str | Getter) -> Getter:
    """A column as a function."""
    return (lambda b: getattr(b, column)) if isinstance(column, str) else column


def text(template: str) -> Getter:
    """Fixed text, or a format string over the booking `b`."""
    return lambda b: template.format(b=b)


def shown(column: str | Getter, template: str) -> Getter:
    """A column passed through a format string, blank where it has no value."""
    get = getter(column)
    return lambda b: None if (value := get(b)) is None else template.format(value)


def _indexed(words: str, index: Callable[[Foreign], int]) -> Getter:
    options = words.split("|")
    return lambda b: options[index(b) % len(options)] or None


def category(words: str) -> Getter:
    """The name of the room type or fare family."""
    return _indexed(words, lambda b: b.category)


def channel(words: str) -> Getter:
    """The name of the sales channel."""
    return _indexed(words, lambda b: b.channel)


def any_of(words: str) -> Getter:
    """An incidental value that is steady within a booking."""
    salt = sum(words.encode())
    return _indexed(words, lambda b: b.luck // salt)


def status(live: str, cancelled: str, no_show: str = "", past: str = "", now: str = "") -> Getter:
    """The status word; `past` is for finished bookings and `now` for guests in the house."""

    def word(b: Stay | Trip) -> str:
        words = live
        if b.cancelled:
            words = cancelled
        elif b.no_show:
            words = no_show
        elif b.start <= TODAY:
            in_house = isinstance(b, Stay) and b.end > TODAY
            words = (now if in_house else past) or live
        options = words.split("|")
        return options[b.luck % len(options)]

    return word


def part(share: float, column: str = "total") -> Getter:
    """A multiple of an amount, such as a tax or the price with tax."""
    return lambda b: round(getattr(b, column) * share, 2)


def commission(share: float = 0.15) -> Getter:
    """What the agency channels, 0 and 2, take."""
    return lambda b: round(b.total * share, 2) if b.kept and b.channel in (0, 2) else 0.0


def unless_cancelled(column: str | Getter, otherwise: Foreign = 0.0) -> Getter:
    """A column that the system clears on cancellation."""
    get = getter(column)
    return lambda b: otherwise if b.cancelled else get(b)


def zoned(column: str, zone: str, *, utc: bool = True) -> Getter:
    """A local time as an instant, in UTC or with its own offset."""
    local = ZoneInfo(zone)

    def instant(b: Booking) -> datetime | None:
        if (value := getattr(b, column)) is None:
            return None
        return value.replace(tzinfo=local).astimezone(UTC if utc else local)

    return instant
