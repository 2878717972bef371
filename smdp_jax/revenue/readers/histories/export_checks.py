"""Checks on an export itself: it may hold placeholder fares, have rows twice, or have stopped.

A nightly run has nobody to look at its input, and each of these faults gives controls that look
plausible. The thresholds are tuning constants, each of which trades missed faults against false
alarms.
"""

import numpy as np

from smdp_jax.base.errors import warn
from smdp_jax.base.host_types import BoolArray, FloatArray, IntArray
from smdp_jax.revenue.bookings.bookings import Bookings
from smdp_jax.revenue.bookings.lead_times import WEEK, YEAR
from smdp_jax.revenue.bookings.observations import Snapshots
from smdp_jax.revenue.bookings.resources import Resources
from smdp_jax.revenue.readers.histories.column_roles import words_for
from smdp_jax.revenue.readers.histories.history_rows import HistoryRows
from smdp_jax.revenue.readers.histories.row_faults import describe_rows
from smdp_jax.tables.cells import is_blank, quote_names
from smdp_jax.tables.date_text import format_day
from smdp_jax.tables.table import Table, group_by

# A placeholder fare is this many times the highest real one: of its own class, or of other classes,
# which may really be far cheaper. If it is all nines, less is enough.
_JUMP_WITHIN_CLASS = 8
_JUMP_ACROSS_CLASSES = 40
_JUMP_TO_NINES = 2.5
_MAX_PLACEHOLDER_SHARE = 0.2  # of a class's rows; any more are a price that it really has
_MIN_FARES = 10  # to judge by

# A run of twin rows is no accident if its probability is under exp(−this), about one in a million.
_MIN_SURPRISE = 14
_MIN_DISTINCT_ROWS_PER_DAY = 3  # before a file in which every row has a twin is suspect
_MAX_DISTINCT_SHARE = 0.9  # if unused columns tell this share of suspects apart, they are no twins

_RECENT_DAYS = 8 * WEEK  # over which the usual pace of bookings is measured
_MIN_MISSED_BOOKINGS = 7  # that should have come, before a silence is reported
_ROUTE_MARGIN = 3  # there are many routes, so each needs this many times the evidence
_STOPPED = (
    "so the export seems to have stopped, and what is on hand is understated: export again, or "
    "give that day as --as-of"
)


def drop_placeholder_fares(
    table: Table, records: HistoryRows, rows: IntArray, product: IntArray
) -> HistoryRows:
    """Make a fare unknown where it stands far above all the rest of its class, as 99999 does.

    Args:
        table: The history.
        records: What its rows say.
        rows: The indices of the rows that count.
        product: [rows] the class of each row of the table.
    """
    fare = records.fare
    priced = rows[fare[rows] > 0]
    is_nines = _is_all_nines(fare) | _is_all_nines(fare * records.seats * records.nights)
    is_placeholder = np.zeros(len(table), bool)
    for code in np.unique(product[priced]):
        own = priced[product[priced] == code]
        # A class that cannot be judged by itself is judged by all.
        peers = own if len(own) >= _MIN_FARES and not is_nines[own].all() else priced
        jump = _JUMP_WITHIN_CLASS if len(peers) == len(own) else _JUMP_ACROSS_CLASSES
        is_placeholder[own] = fare[own] > _find_highest_real_fare(
            fare[peers], is_nines[peers], jump
        )

    if is_placeholder.any():
        amounts = [f"{amount:,.10g}" for amount in np.unique(fare[is_placeholder])[::-1]]
        words = words_for(table)
        shown = quote_names(amounts, 3)
        reason = f"a {words.fare} far above the rest of its {words.fare_class}: {shown}"
        table.warn(
            f"{describe_rows(reason, table.lines[is_placeholder])}. That looks like a "
            f"placeholder, so it is replaced by the {words.fare_class}'s usual {words.fare}"
        )
    class_has_real_fare = np.isin(product, product[priced[~is_placeholder[priced]]])
    return records._replace(fare=np.where(is_placeholder & class_has_real_fare, np.nan, fare))


def _find_highest_real_fare(fare: FloatArray, is_nines: BoolArray, jump: float) -> float:
    """Return the fare below the first great jump among the highest ones, or else infinity."""
    if len(fare) < _MIN_FARES:
        return np.inf
    order = np.lexsort((is_nines, fare))
    top = order[int(len(order) * (1 - _MAX_PLACEHOLDER_SHARE)) - 1 :]
    lower, higher = top[:-1], top[1:]
    is_jump = fare[higher] > np.where(is_nines[higher], _JUMP_TO_NINES, jump) * fare[lower]
    return fare[lower[is_jump.argmax()]] if is_jump.any() else np.inf


def _is_all_nines(amounts: FloatArray) -> BoolArray:
    """Whether each is within 1 below a power of ten from 1,000 up, as 999 and 99999.99 are."""
    amounts = np.nan_to_num(amounts)
    gap = 10 ** np.ceil(np.log10(np.maximum(amounts, 999))) - amounts
    return (gap > 0) & (gap < 1.001)


def warn_of_duplicate_rows(table: Table, records: HistoryRows, rows: IntArray) -> None:
    """Warn of `rows` that look to have been exported twice.

    They still count, since the members of a party have equal rows too. What gives duplicates away
    is that they crowd into one period.
    """
    if records.departure is None or not len(rows):
        return
    # From here on, arrays have an entry for each distinct row.
    distinct = group_by(*(column.codes[rows] for column in table.columns.values()))
    _, first, copies = np.unique(distinct, return_index=True, return_counts=True)
    departure_day, booked_on = records.departure.day[rows[first]], records.booked_on[rows[first]]
    has_reference = np.zeros(len(first), bool)
    if "customer" in table:
        has_reference = ~table.columns["customer"].test(is_blank)[rows[first]]

    is_duplicate = _find_doubled_periods(departure_day, copies, bool(has_reference.any()))
    is_duplicate |= _find_doubled_periods(booked_on, copies, bool(has_reference.any()))
    # Parties share a reference too, but they come in most weeks.
    is_repeated = has_reference & (copies > 1)
    week = departure_day // WEEK
    if 2 * len(np.unique(week[is_repeated])) <= len(np.unique(week[has_reference])):
        is_duplicate |= is_repeated
    if not is_duplicate.any():
        return
    lines = np.unique(table.lines[rows[is_duplicate[distinct]]])
    if table.unused and _differ_in_unused_columns(table, lines):
        return

    days = departure_day[is_duplicate]
    period = " to ".join(dict.fromkeys([format_day(days.min()), format_day(days.max())]))
    table.warn(
        f"{describe_rows('an exact duplicate', lines)}, for {period}. All of them count: if they "
        "are duplicates, as when a period is exported twice, remove them, or bookings and demand "
        "are overstated"
    )


def _find_doubled_periods(day: FloatArray, copies: IntArray, has_references: bool) -> BoolArray:
    """Find the runs of days on which every row comes an even number of times, against the odds.

    Args:
        day: [distinct rows] a date of each.
        copies: [distinct rows] how often each comes.
        has_references: Whether rows have booking references, so that twins are seldom real.

    Returns:
        [distinct rows] whether each is in such a run.
    """
    days, day_index = np.unique(day, return_inverse=True)
    rows_per_day = np.bincount(day_index)
    is_normal_day = np.bincount(day_index, copies % 2) > 0  # some row of it has no twin
    # With nothing to compare with, a steady two a day may be just what was sold.
    is_sparse = len(copies) < _MIN_DISTINCT_ROWS_PER_DAY * len(days)
    if not is_normal_day.any() and not has_references and is_sparse:
        return np.zeros(len(day), bool)

    # The probability that a row has a twin on a normal day, by Laplace's rule of succession.
    on_normal_day = is_normal_day[day_index]
    twin_probability = (np.sum(on_normal_day & (copies % 2 == 0)) + 1) / (np.sum(on_normal_day) + 2)
    run = np.cumsum(is_normal_day)
    surprise = -np.log(twin_probability) * np.bincount(run, rows_per_day * ~is_normal_day)
    # A run could have started on any day, which the logarithm of their number allows for.
    return (~is_normal_day & (surprise[run] > _MIN_SURPRISE + np.log(len(days))))[day_index]


def _differ_in_unused_columns(table: Table, lines: IntArray) -> bool:
    cells = [tuple(row) for row in table.take(np.isin(table.lines, lines)).reread_rows()]
    return len(set(cells)) >= _MAX_DISTINCT_SHARE * len(cells)


def check_not_stopped(bookings: Bookings, as_of: int) -> None:
    """Warn if the file, or a route on sale, has had no booking for far longer than usual."""
    booked_on, first_date = bookings.booked_on, bookings.dates.min()
    if _has_gone_silent(booked_on, as_of, first_date):
        warn(f"no booking is recorded after {format_day(booked_on.max())}, {_STOPPED}")
        return
    route = bookings.resources.route[bookings.first_resource]
    # A route whose last departure is near may simply have sold out, or be ending.
    on_sale = np.unique(route[bookings.start_dates > as_of + WEEK])
    silent = [
        code
        for code in on_sale
        if _has_gone_silent(booked_on[route == code], as_of, first_date, _ROUTE_MARGIN)
    ]
    if silent:
        names = quote_names(bookings.resources.route_names[silent].tolist(), 5)
        warn(f"{names} has had no booking for far longer than is usual: check that it is exported")


def check_counts_not_stopped(counts: Snapshots, resources: Resources, as_of: int) -> None:
    """Warn if no snapshot has been taken for far longer than usual."""
    taken_on = resources.dates[counts.resource] - np.ceil(counts.days).astype(int)
    if resources.dates.max() > as_of and _has_gone_silent(taken_on, as_of, resources.dates.min()):
        warn(f"no count is recorded after {format_day(taken_on.max())}, {_STOPPED}")


def _has_gone_silent(event_days: IntArray, as_of: int, first_date: int, margin: int = 1) -> bool:
    """Whether the silence up to `as_of` is far longer than usual, and many events were due in it.

    Args:
        event_days: [events] the day of each booking or count, since 1970.
        as_of: The day on which the history ends.
        first_date: The history's first departure. Before it, an export has only early bookings.
        margin: How many times stronger than usual the evidence must be.
    """
    days = np.unique(event_days)
    last_day = days[-1]
    silence = as_of - last_day
    recent_start = max(last_day - _RECENT_DAYS, min(first_date, last_day - WEEK))

    # The usual gaps are those of the last weeks, and of this time last year, as over a holiday.
    starts, ends = days[:-1], days[1:]
    is_a_year_ago = (ends > last_day - YEAR) & (starts < as_of - YEAR) & (starts >= first_date)
    longest_gap = np.max(ends - starts - 1, initial=0, where=(ends > recent_start) | is_a_year_ago)
    per_day = np.sum(event_days > recent_start) / (last_day - recent_start)
    is_unusual = silence > 2 * margin * longest_gap
    return bool(is_unusual and silence * per_day >= margin * _MIN_MISSED_BOOKINGS)
