"""What a user says about dates: whose holidays count, what events there are, and what to ignore."""

import collections
import datetime
import re
from collections.abc import Sequence

import numpy as np

from smdp_jax.base.errors import InputError
from smdp_jax.base.host_types import IntArray
from smdp_jax.revenue.bookings.lead_times import LONGEST_LEAD
from smdp_jax.revenue.forecasting.occasions import Calendar
from smdp_jax.revenue.readers.tables.date_ranges import (
    DATE_RANGE_COLUMNS,
    DateRange,
    parse_date_range,
    read_date_ranges,
)
from smdp_jax.revenue.readers.tables.side_files import read_side_file, require_side_columns
from smdp_jax.tables.cells import quote_names, spelling_key
from smdp_jax.tables.date_text import format_day
from smdp_jax.tables.headers import ColumnSpec, ColumnSpecs
from smdp_jax.tables.table_format import TableFormat, TableSource, as_text_list

_EVENT_COLUMNS: ColumnSpecs = {
    "name": ColumnSpec(names=("event,event name,title,occasion",), hints="description"),
    **DATE_RANGE_COLUMNS,
}
_MAX_EVENT_DAYS = 366  # a longer event is surely a slip in its year
_MAX_HOLIDAY_DAYS = 40  # of one name in a year
_HOLIDAY_CATEGORIES = ("public", "optional", "bank", "de_facto")
# The library adds this to a lunar holiday until its date is announced. It is the same holiday.
_ESTIMATED = re.compile(r"\*? \(\*?estimated\)|, estimated(?=\))|(?<=\()estimated, ")


def read_calendar(
    holidays: Sequence[str],
    events: TableSource | None,
    ignore: Sequence[str],
    form: TableFormat,
    dates: IntArray,
) -> Calendar:
    """Build the calendar of a history, up to the last date that can be forecast from it.

    Args:
        holidays: Countries or regions whose public holidays count, such as "PT" or "US-CA".
        events: A side file with a name and a range of dates in each row.
        ignore: Dates that say nothing of usual demand, each as FIRST..LAST, a date or a month.
        form: What the user said about the history, which the file of events shares.
        dates: The history's departure dates, in days since 1970.

    Raises:
        InputError: If a country is unknown, or a range of dates is faulty.
    """
    horizon = DateRange(int(dates.min()), int(dates.max()) + LONGEST_LEAD)
    event_days = {} if events is None else _read_events(events, form, horizon)
    ignored_days = _list_ignored_days(as_text_list(ignore), horizon)
    return Calendar(event_days, _list_holidays(as_text_list(holidays), horizon), ignored_days)


def _read_events(source: TableSource, form: TableFormat, horizon: DateRange) -> dict[str, IntArray]:
    """Return the days of each event, by name. Rows of one name are the same event, come again."""
    table = read_side_file(source, _EVENT_COLUMNS, form)
    require_side_columns(table, ("name", "from"), "name, from and to")
    if "to" not in table and table.unused:
        table.warn(f"{quote_names(table.unused)} is not used: an event's last day goes under 'to'")
    table.refuse("name", table.is_unnamed("name"), "must be filled in")
    ranges = read_date_ranges(table, "event")
    is_too_long = np.array([dates.last - dates.first >= _MAX_EVENT_DAYS for dates in ranges])
    table.refuse("to", is_too_long, "makes the event over a year long: correct it")
    if max(dates.last for dates in ranges) < horizon.first:
        table.warn(f"every event ends before the history starts, on {format_day(horizon.first)}")

    first_spelling: dict[str, str] = {}
    days: dict[str, set[int]] = {}
    for name, dates in zip(table.row_labels("name"), ranges, strict=True):
        event = first_spelling.setdefault(spelling_key(name), name)
        days.setdefault(event, set()).update(range(dates.first, dates.last + 1))
    return {event: np.array(sorted(days[event])) for event in sorted(days)}


def _list_ignored_days(texts: Sequence[str], horizon: DateRange) -> IntArray:
    days = np.arange(horizon.first, horizon.last + 1)
    is_ignored = np.zeros(len(days), bool)
    for text in texts:
        dates = parse_date_range("--ignore", text)
        if dates.last < dates.first:
            raise InputError(f"--ignore {text} ends before it starts: write it as FIRST..LAST")
        is_ignored |= dates.covers(days)
    return days[is_ignored]


def _list_holidays(locations: Sequence[str], horizon: DateRange) -> dict[str, IntArray]:
    """Return the days of each public holiday of some countries or regions, by name."""
    if not locations:
        return {}
    from dateutil.easter import easter

    first_year, last_year = (int(format_day(day)[:4]) for day in horizon)
    years = range(first_year, last_year + 1)
    # Many travel at Easter where it is no public holiday. Like the rest, it must show in the data.
    dates = {"Easter": [easter(year) for year in years]}
    for location in locations:
        country, region = _parse_location(location)
        for name, date in _find_days_off(country, region, years):
            dates.setdefault(f"{name} ({country})", []).append(date)
    return {
        name: np.unique(np.array(dates[name], "datetime64[D]").astype(int))
        for name in sorted(dates)
    }


def _find_days_off(
    country: str, region: str | None, years: range
) -> set[tuple[str, datetime.date]]:
    """Return the name and the date of each day that most people there have off.

    That takes in the days that are only customary, as Brazil's Carnival is. For a whole country it
    takes in the holidays of at least half of its regions, such as Britain's in August.
    """
    import holidays  # slow to import

    entity = holidays.country_holidays(country)
    categories = [x for x in _HOLIDAY_CATEGORIES if x in entity.supported_categories]

    def list_days(subdivision: str | None) -> set[tuple[str, datetime.date]]:
        # Without a language, the names would depend on the computer's.
        calendar = holidays.country_holidays(
            country, subdivision, years, language="en_US", categories=tuple(categories)
        )
        return {
            (_ESTIMATED.sub("", name), date)
            for date in calendar
            for name in calendar.get_list(date)
        }

    days = list_days(region)
    if region is None:
        regional = collections.Counter(
            day for each in entity.subdivisions for day in list_days(each)
        )
        days |= {day for day, count in regional.items() if 2 * count >= len(entity.subdivisions)}
    # Some versions of the library list every Sunday, which the weekdays account for already.
    counts = collections.Counter((name, date.year) for name, date in days)
    return {(name, date) for name, date in days if counts[name, date.year] <= _MAX_HOLIDAY_DAYS}


def _parse_location(location: str) -> tuple[str, str | None]:
    """Split a code such as "us-ca" into a country and a region, in the library's spelling."""
    import holidays

    country, _, region = map(str.strip, location.upper().replace("_", "-").partition("-"))
    regions = holidays.list_supported_countries().get(country)
    if regions is None:
        raise InputError(
            f"--holidays {location}: no country has that code. Give its two letters in ISO 3166, "
            "such as PT, or US-CA for a region"
        )
    known = {name.upper(): name for name in regions}
    if region and region not in known:
        remedy = f"name one of {quote_names(regions, 60)}" if regions else "leave the region out"
        raise InputError(f"--holidays {location}: {country} has no region {region}: {remedy}")
    return country, known.get(region)
