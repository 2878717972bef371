"""The dates that bound a run, which may be relative, so that one settings file serves every day.

"today" and "yesterday" are those of the user's time zone. A signed number, such as +120 or -365,
counts days from the as-of date. Where there is none, and for that date itself, it counts from
today.
"""

import datetime
import numbers
import re

from smdp_jax.base.errors import InputError
from smdp_jax.revenue.readers.tables.date_ranges import DateLike, parse_day
from smdp_jax.tables.date_text import EPOCH
from smdp_jax.tables.table_format import find_time_zone

_DAYS_FROM_TODAY = {"today": 0, "yesterday": -1}
_SIGNED_DAYS = re.compile(r"[-+]\d{1,4}")


class RunDates:
    """Turns the dates that a user gave to one run into days since 1970.

    Attributes:
        as_of: The day at whose end the run looks at the history, if one is given.

    Example:
        >>> from smdp_jax.revenue.readers.tables.relative_dates import RunDates
        >>> dates = RunDates("1970-01-11", time_zone=None)
        >>> dates.as_of, dates.first("-7"), dates.last("--through", "+120")
        (10, 3, 130)
    """

    def __init__(self, as_of: DateLike, time_zone: str | None) -> None:
        self._today = (datetime.datetime.now(find_time_zone(time_zone)).date() - EPOCH).days
        self.as_of: int | None = None
        self.as_of = self.last("--as-of", as_of)

    def first(self, date: DateLike) -> int | None:
        """Return the day of `--from`. A month stands for its first day."""
        return self._resolve("--from", date, last=False)

    def last(self, flag: str, date: DateLike) -> int | None:
        """Return the day that a flag ends a period with. A month stands for its last day."""
        return self._resolve(flag, date, last=True)

    def _resolve(self, flag: str, date: DateLike, *, last: bool) -> int | None:
        if date is None:
            return None
        text = f"{date:+d}" if isinstance(date, numbers.Integral) else str(date)
        text = text.strip().casefold().replace("−", "-")
        if text in _DAYS_FROM_TODAY:
            return self._today + _DAYS_FROM_TODAY[text]
        if _SIGNED_DAYS.fullmatch(text):
            return (self._today if self.as_of is None else self.as_of) + int(text)
        try:
            return parse_day(flag, str(date), last=last)
        except InputError as error:
            raise InputError(
                f"{error}. It may also be today, yesterday, or days with a sign, as in +120 or -365"
            ) from None
