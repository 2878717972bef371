"""Guards on an export itself: it may have stopped, hold a placeholder fare, or have rows twice."""

import numpy as np

from smdp_jax.base.errors import warn
from smdp_jax.revenue.bookings.bookings import Bookings
from smdp_jax.revenue.bookings.lead_times import YEAR
from smdp_jax.revenue.bookings.observations import Snapshots
from smdp_jax.revenue.bookings.resources import Resources
from smdp_jax.revenue.readers.histories.history_rows import Records
from smdp_jax.revenue.readers.histories.row_faults import SetAside
from smdp_jax.revenue.readers.tables.cells import quote_names
from smdp_jax.revenue.readers.tables.date_text import format_day
from smdp_jax.revenue.readers.tables.table import Table, combined
from smdp_jax.storage.text_files import BLANKS

# A placeholder is so many times the dearest real fare, or less far above it if it is all nines.
_FAR_ABOVE, _NINES_ABOVE = 8, 2.5
_RARE = 0.2  # of a class's rows: any more are a price that it really has
_FEWEST_FARES = 10
_SURE = 14  # a pattern is no accident if its chance is under exp(−_SURE)
_RECENT_DAYS = 8 * 7
_MISSED = 7  # bookings that should have come, before a silence is reported
_STOPPED = (
    "so the export seems to have stopped, and what is on hand is understated: export again, or "
    "give that day as --as-of"
)


def without_placeholders(
    table: Table, records: Records, rows: np.ndarray, product: np.ndarray
) -> Records:
    """With no fare where one stands far above all the rest of its class, or of the file."""
    fare, found = records.fare, np.zeros(len(table), bool)
    priced = rows[fare[rows] > 0]
    amounts = fare, fare * records.seats * records.nights
    nines = np.any([_is_nines(np.nan_to_num(x)) for x in amounts], axis=0)
    sizes = np.bincount(product[priced])
    for code in np.flatnonzero(sizes):
        # A class that is too small to judge by itself is judged by all.
        own = priced[product[priced] == code]
        ranked = own if sizes[code] >= _FEWEST_FARES and not nines[own].all() else priced
        ranked = ranked[np.lexsort((nines[ranked], fare[ranked]))]
        top = ranked[int(len(ranked) * (1 - _RARE)) - 1 :]
        bar = np.where(
            nines[top[1:]], _NINES_ABOVE, _FAR_ABOVE * (1 if ranked.size == own.size else 5)
        )
        jumps = np.flatnonzero(fare[top[1:]] > bar * fare[top[:-1]])
        if len(jumps) and len(ranked) >= _FEWEST_FARES:
            found[own] = fare[own] > fare[top[jumps[0]]]
    if found.any():
        shown = quote_names([f"{amount:,.10g}" for amount in np.unique(fare[found])[::-1]], 3)
        lines = SetAside(f"a fare far above the rest of its class: {shown}", table.lines[found])
        table.warn(f"{lines}. That looks like a placeholder, so any usual fare of the class counts")
    has_other = np.isin(product, product[priced[~found[priced]]])
    return records._replace(fare=np.where(found & has_other, np.nan, fare))


def _is_nines(amounts: np.ndarray) -> np.ndarray:
    """As 999, 9999 and 99999.99 are."""
    gap = 10 ** np.ceil(np.log10(np.maximum(amounts, 999))) - amounts
    return (gap > 0) & (gap < 1.001)


def check_repeats(table: Table, records: Records, rows: np.ndarray) -> None:
    """Warn of rows that look to have been exported twice. They still count: some are parties."""
    if records.departure is None or not len(rows):
        return
    kind = combined(*(column.codes[rows] for column in table.columns.values()))
    _, first, copies = np.unique(kind, return_index=True, return_counts=True)
    first, reference = rows[first], table.columns.get("customer")
    named = np.zeros(len(first), bool)
    if reference:
        filled = np.array([text.strip().lower() not in BLANKS for text in reference.texts])
        named = filled[reference.codes[first]]
    days = records.departure.day[first], records.booked_on[first]
    twice = np.any([_doubled(x, copies, bool(named.any())) for x in days], axis=0)
    # Parties share a reference too, but they come in most weeks.
    weeks = [len(np.unique(days[0][x] // 7)) for x in (named & (copies > 1), named)]
    twice |= named & (copies > 1) & (2 * weeks[0] <= weeks[1])
    if twice.any() and table.unused:
        suspect = np.isin(table.lines, table.lines[rows[twice[kind]]])
        cells = [tuple(row) for row in table.take(suspect).rows()]
        twice &= len(set(cells)) < 0.9 * len(cells)
    if twice.any():
        span = " to ".join(dict.fromkeys(format_day(pick(days[0][twice])) for pick in (min, max)))
        lines = SetAside("a twin, alike in every cell", np.unique(table.lines[rows[twice[kind]]]))
        table.warn(
            f"{lines}, for {span}. All of them count: if they are duplicates, as when a period is "
            "exported twice, remove them, or bookings and demand are overstated"
        )


def _doubled(day: np.ndarray, copies: np.ndarray, named: bool) -> np.ndarray:
    """[kinds of row] those in a run of days on which every row has a twin, against the odds."""
    days, day = np.unique(day, return_inverse=True)
    kinds, odd = np.bincount(day), np.bincount(day, copies % 2) > 0
    run = np.cumsum(odd)
    even = (np.sum(odd[day] & (copies % 2 == 0)) + 1) / (np.sum(odd[day]) + 2)
    # With nothing to compare with, a steady two a day may be just what was sold.
    if not odd.any() and not named and len(copies) < 3 * len(days):
        return np.zeros(len(day), bool)
    surprise = -np.log(even) * np.bincount(run, kinds * ~odd)
    return (~odd & (surprise[run] > _SURE + np.log(len(days))))[day]


def check_not_stopped(bookings: Bookings, as_of: int) -> None:
    """Warn if the file, or a route with open dates, has been silent far longer than usual."""
    resources, booked_on, dates = bookings.resources, bookings.booked_on, bookings.dates
    route = resources.route[bookings.departure]
    if _is_silent(booked_on, as_of, dates.min()):
        warn(f"no booking is recorded after {format_day(booked_on.max())}, {_STOPPED}")
        return
    selling = np.unique(route[dates[bookings.departure] > as_of + 7])
    silent = [
        code for code in selling if _is_silent(booked_on[route == code], as_of, dates.min(), 3)
    ]
    if silent:
        names = quote_names(resources.route_names[silent].tolist(), 5)
        warn(f"{names} has had no booking for far longer than is usual: check that it is exported")


def check_counts_not_stopped(counts: Snapshots, resources: Resources, as_of: int) -> None:
    """The same, of the days on which counts were taken."""
    taken = resources.dates[counts.flight] - np.ceil(counts.days).astype(int)
    if resources.dates.max() > as_of and _is_silent(taken, as_of, resources.dates.min()):
        warn(f"no count is recorded after {format_day(taken.max())}, {_STOPPED}")


def _is_silent(booked_on: np.ndarray, as_of: int, first_date: int, margin: int = 1) -> bool:
    days = np.unique(booked_on)
    quiet, recent = as_of - days[-1], max(days[-1] - _RECENT_DAYS, min(first_date, days[-1] - 7))
    # The gaps of the last weeks, and of this time last year.
    ends, starts = days[1:], days[:-1]
    alike = (ends > recent) | (
        (ends > days[-1] - YEAR) & (starts < as_of - YEAR) & (starts >= first_date)
    )
    longest = np.max(ends - starts - 1, initial=0, where=alike)
    daily = np.sum(booked_on > recent) / (days[-1] - recent)
    return bool(quiet > 2 * margin * longest and quiet * daily >= margin * _MISSED)
