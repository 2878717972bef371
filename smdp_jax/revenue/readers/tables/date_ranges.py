"""Dates and ranges of dates that a user gives: in a flag, or in the columns of a side file.

A flag takes ISO dates and months alone, so it is never ambiguous. A side file's dates may be in any
form that a history's may.
"""

import contextlib
import datetime
import re
from typing import NamedTuple

import numpy as np

from smdp_jax.base.errors import InputError
from smdp_jax.base.host_types import BoolArray, IntArray
from smdp_jax.revenue.readers.tables.date_columns import read_dates
from smdp_jax.tables.headers import ColumnSpec
from smdp_jax.tables.table import Table

# An ISO date, a month such as "2016-08", or one of the forms of `relative_dates`.
DateLike = str | datetime.date | int | None

# The columns of a side file in which each row is for a range of dates.
DATE_RANGE_COLUMNS = {
    "from": ColumnSpec(
        names=("first,start,start date,begin,begins,starts,first day,date from,from date",),
        hints="date,day",
    ),
    "to": ColumnSpec(names=("last,end,end date,until,through,ends,last day,date to,to date",)),
}

_ISO_DATE_OR_MONTH = re.compile(r"\d{4}-\d\d(?P<day>-\d\d)?")


class DateRange(NamedTuple):
    """The days from `first` to `last`, both included, counted from 1970."""

    first: int
    last: int

    def covers(self, days: IntArray) -> BoolArray:
        return (days >= self.first) & (days <= self.last)


def parse_day(flag: str, date: str | datetime.date, *, last: bool = False) -> int:
    """Parse an ISO date, or a month such as 2016-08, as days since 1970.

    Args:
        flag: The flag that gave the date, for messages.
        date: The date. A time of day after it is ignored.
        last: Whether a month stands for its last day, and not its first.

    Raises:
        InputError: If it is neither a date nor a month.
    """
    text = str(date).strip()[: len("2016-08-31")]
    if iso := _ISO_DATE_OR_MONTH.fullmatch(text):
        with contextlib.suppress(ValueError):
            start = np.datetime64(text)
            if last and not iso["day"]:
                next_month = start + np.timedelta64(1, "M")
                return int(next_month.astype("datetime64[D]").astype(int)) - 1
            return int(start.astype("datetime64[D]").astype(int))
    raise InputError(f"{flag} {date}: write a date as 2016-08-31, or a month as 2016-08")


def parse_date_range(flag: str, text: str) -> DateRange:
    """Parse FIRST..LAST, or a lone date or month. One that ends before it starts is empty."""
    first, _, last = text.partition("..")
    return DateRange(parse_day(flag, first), parse_day(flag, last or first, last=True))


def read_date_ranges(table: Table, subject: str) -> list[DateRange]:
    """Read each row's range from `DATE_RANGE_COLUMNS`. A row with no end is for one day.

    Args:
        table: A side file that has the column "from".
        subject: What a row is, such as "event", for messages.

    Raises:
        InputError: If a range has no start, or ends before it starts.
    """
    dates = read_dates(table, table.present(*DATE_RANGE_COLUMNS))
    first = dates["from"].day
    last = dates.get("to", dates["from"]).day
    last = np.where(np.isnan(last), first, last)
    table.refuse("from", np.isnan(first), "must be filled in")
    fault = f"ends the {subject} before it starts: swap the dates, or correct one"
    table.refuse("to", last < first, fault)
    return [DateRange(int(start), int(end)) for start, end in zip(first, last, strict=True)]
