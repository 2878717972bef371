"""What a user says of dates: countries whose holidays count, events, and spells to pass over."""

from collections.abc import Mapping, Sequence

import numpy as np

from smdp_jax.base.errors import InputError
from smdp_jax.base.host_types import PathLike
from smdp_jax.revenue.bookings.lead_times import LONGEST_LEAD
from smdp_jax.revenue.forecasting.occasions import Calendar
from smdp_jax.revenue.readers.tables.cells import quote_names
from smdp_jax.revenue.readers.tables.date_columns import read_dates
from smdp_jax.revenue.readers.tables.date_ranges import parse_day
from smdp_jax.revenue.readers.tables.date_text import format_day
from smdp_jax.revenue.readers.tables.headers import Hints, Synonyms
from smdp_jax.revenue.readers.tables.side_files import SPAN, open_beside, require_named
from smdp_jax.revenue.readers.tables.table import Table, folded
from smdp_jax.revenue.readers.tables.table_format import TableFormat, as_text_list

_EVENTS: Synonyms = {"name": ("event,event name,title,occasion", Hints("description"))} | dict(SPAN)
_LONGEST_EVENT = 366  # days


def read_calendar(
    holidays: Sequence[str],
    events: PathLike | None,
    ignore: Sequence[str],
    form: TableFormat,
    dates: np.ndarray,
) -> Calendar:
    """For a history with these `dates`, whose `form` the file of events is taken to share."""
    first, last = int(dates.min()), int(dates.max())
    named = {} if events is None else _events(open_beside(events, _EVENTS, form), first)
    spells = [_spell(text) for text in as_text_list(ignore)]
    ignored = [np.arange(max(a, first), min(b, last + LONGEST_LEAD) + 1) for a, b in spells]
    days_off = _holidays(as_text_list(holidays), first, last + LONGEST_LEAD)
    return Calendar(named, days_off, np.unique(np.concatenate([np.zeros(0, int), *ignored])))


def _events(table: Table, first_date: int) -> dict[str, np.ndarray]:
    require_named(table, ("name", "from"), "name, from and to")
    if "to" not in table and table.unused:
        table.warn(f"{quote_names(table.unused)} is not used: an event's last day goes under 'to'")
    dates, (names, name) = read_dates(table, table.columns.keys() & SPAN), table.codes("name")
    first = dates["from"].day
    last = dates["to"].day if "to" in dates else first
    last = np.where(np.isnan(last), first, last)
    table.refuse("name", name == 0, "must be filled in")
    table.refuse("from", np.isnan(first), "must be filled in")
    table.refuse("to", last < first, "ends the event before it starts: swap the dates, or mend one")
    table.refuse("to", last - first >= _LONGEST_EVENT, "makes the event over a year long: mend it")
    spelling: dict[str, str] = {}
    found: dict[str, set[int]] = {}
    for code, start, end in zip(name, first.astype(int), last.astype(int), strict=True):
        usual = spelling.setdefault(folded(names[code]), names[code])
        found.setdefault(usual, set()).update(range(start, end + 1))
    if max(last) < first_date:
        table.warn(f"every event ends before the history starts, on {format_day(first_date)}")
    return {label: np.array(sorted(found[label])) for label in sorted(found)}


def _spell(text: str) -> tuple[int, int]:
    start, _, end = text.partition("..")
    first, last = parse_day("--ignore", start), parse_day("--ignore", end or start, last=True)
    if last < first:
        raise InputError(f"--ignore {text} ends before it starts: write it as FIRST..LAST")
    return first, last


def _holidays(places: Sequence[str], first: int, last: int) -> Mapping[str, np.ndarray]:
    if not places:
        return {}
    import holidays  # slow to import
    from dateutil.easter import easter

    years = range(*(int(format_day(day)[:4]) + more for day, more in ((first, 0), (last, 1))))
    # Many travel at Easter where it is no public holiday. Like the rest, it must show in the data.
    found = {"Easter": [easter(year) for year in years]}
    for place in places:
        country, _, region = (
            part.strip() for part in place.upper().replace("_", "-").partition("-")
        )
        regions = holidays.list_supported_countries().get(country)
        if regions is None:
            raise InputError(
                f"--holidays {place}: no country has that code. Give its two letters in ISO 3166, "
                "such as PT, or US-CA for a region"
            )
        known = {name.upper(): name for name in regions}
        if region and region not in known:
            cure = f"name one of {quote_names(regions, 60)}" if regions else "leave the region out"
            raise InputError(f"--holidays {place}: {country} has no region {region}: {cure}")
        days = holidays.country_holidays(country, known.get(region), years)
        for day in days:
            for name in days.get_list(day):
                found.setdefault(f"{name} ({country})", []).append(day)
    return {name: np.unique(np.array(found[name], "M8[D]").astype(int)) for name in sorted(found)}
