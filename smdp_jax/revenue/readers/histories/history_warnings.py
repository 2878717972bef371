"""Warnings for what a history holds that would change the answer, but is not taken into account.

A column that is silently left unread does more harm than an error. Each warning here names the
column, and the flag that would use it. The thresholds are tuning constants, each of which trades
missed slips against false alarms.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from smdp_jax.base.host_types import FloatArray, IntArray
from smdp_jax.revenue.bookings.bookings import Bookings
from smdp_jax.revenue.bookings.lead_times import WEEK
from smdp_jax.revenue.bookings.observations import Snapshots
from smdp_jax.revenue.readers.histories.booking_status import is_flag, parse_status
from smdp_jax.revenue.readers.histories.column_roles import words_for
from smdp_jax.revenue.readers.histories.history_columns import (
    CANCELLATION_FIELDS,
    COUNT_FIELDS,
    STAY_FIELDS,
)
from smdp_jax.revenue.readers.histories.history_rows import HistoryRows
from smdp_jax.revenue.readers.histories.snapshot_rows import SCHEDULED_SHARE
from smdp_jax.tables.cells import quote_names
from smdp_jax.tables.date_text import format_day
from smdp_jax.tables.glossary import header_words
from smdp_jax.tables.headers import simplify_name
from smdp_jax.tables.number_columns import is_count, is_number
from smdp_jax.tables.table import Table, count_groups

# Words of columns that speak of cancelling, but not of whether this booking was cancelled.
_TERMS_WORDS = {"policy", "fee", "penalty", "previous", "free", "deadline", "terms", "probability"}
_VERSION_WORDS = {"version", "vers", "revision", "latest", "curr", "superseded"}
_PSEUDO_ROOMS = {"PM", "PI", "PF", "POSTING MASTER", "PAYMASTER", "PSEUDO"}
_PARTY_WORDS = {"seats", "passengers", "tickets", "guests", "visitors", "people", "party", "covers"}
# What an identifier may be of, other than something with seats of its own.
_NOT_A_VENUE = {
    "agent",
    "channel",
    "customer",
    "company",
    "user",
    "market",
    "source",
    "rate",
    "booking",
}
# A column of statuses or of venues has few distinct values.
_MAX_CATEGORIES = 20
_MIN_ROWS_PER_VENUE = 3
_MIN_ODD_NO_SHOWS = 10

# Departures look unfinished if they lack this many late bookings, which randomness leaves out about
# once in fifty, and also this share of a usual departure's bookings.
_MIN_MISSING_BOOKINGS = 4
_MIN_MISSING_SHARE = 0.2
_MIN_BOOKINGS_IF_NONE_LEFT = 100  # fewer may just have sold early


class _PossibleUse(NamedTuple):
    """What an unused column may be."""

    field: str
    meaning: str  # completes "if it ..."


def check_cancellations_are_read(table: Table) -> None:
    """Warn of a file of bookings in which no column marks a cancellation."""
    if any(field in table or field in table.chosen for field in CANCELLATION_FIELDS):
        return
    suspects = quote_names(list(filter(_may_mark_cancellations, table.unused)), 3)
    table.warn(
        f"no column gives cancellations, so none are assumed; if {suspects or 'one'} does, pass "
        "--column cancelled_days_before=HEADER, cancellation_date=HEADER or status=HEADER"
    )


def warn_of_longer_stays(table: Table, records: HistoryRows, rows: IntArray) -> None:
    """Warn of stays of several nights among the `rows`, for a job that knows single nights."""
    if longer := int(np.sum(records.nights[rows] > 1)):
        headers = sorted(table.columns[field].header for field in table.present(*STAY_FIELDS))
        table.warn(
            f"{longer:,} of {len(rows):,} rows are stays of several nights "
            f"({quote_names(headers)}), but each booking counts for its first night alone, so "
            "rooms are fuller than they look here; `controls` and `backtest` take whole stays"
        )


def warn_of_misread_bookings(
    table: Table, records: HistoryRows, rows: IntArray, curve: IntArray
) -> None:
    """Warn where a file that is read as single bookings may mean something else.

    Args:
        table: The history.
        records: What its rows say.
        rows: [bookings] the indices of the rows that are bookings.
        curve: [bookings] a number for the departure and class of each.
    """
    for header in table.unused:
        _warn_of_unused_column(table, header)
    if table.lodging:
        _warn_of_pseudo_rooms(table)
    if not table.has_any(*COUNT_FIELDS, *CANCELLATION_FIELDS, *STAY_FIELDS, "purchased"):
        _warn_if_rows_are_snapshots(table, records.booked_days[rows], curve)


def warn_if_few_show(table: Table, records: HistoryRows, rows: IntArray) -> None:
    """Warn if most of the `rows` are no-shows, as they are when a flag is read the wrong way."""
    no_shows = int(records.no_show[rows].sum())
    if no_shows > max(len(rows) / 2, _MIN_ODD_NO_SHOWS):
        for field, opposite in (("no_show", "showed"), ("showed", "no_show")):
            if field in table and field not in table.chosen:
                header = table.columns[field].header
                table.warn(
                    f"by column {header!r}, {no_shows / len(rows):.0%} of bookings are no-shows; "
                    f"if it means the opposite, pass --column {opposite}={header!r}"
                )


def warn_if_still_on_sale(
    table: Table, bookings: Bookings, last_day: float, snapshots: Snapshots | None
) -> None:
    """Warn if departures after the file's `last_day` lack the late bookings that others have."""
    if not bookings.resources.dated:
        return
    bookings = bookings.without_uses().select_resources(bookings.sum_by_resource() > 0)
    days_ahead = bookings.dates - last_day
    still_ahead = days_ahead[days_ahead > 0]
    if not len(still_ahead) or not _looks_unfinished(bookings, days_ahead, snapshots is not None):
        return
    first, last = format_day(last_day + still_ahead.min()), format_day(last_day + still_ahead.max())
    departure = words_for(table).departure
    if len(still_ahead) == 1:
        subject = f"{departure} of {first} looks"
    else:
        subject = f"{len(still_ahead):,} {departure}s from {first} to {last} look"
    table.warn(
        f"nothing is recorded after {format_day(last_day)}, so the {subject} still on sale, and "
        f"demand is understated: pass --as-of {format_day(last_day)}, or the day of the export"
    )


def warn_of_missing_counts(
    table: Table, bookings: Bookings, last_day: float, snapshots: Snapshots
) -> None:
    """Warn of departures that left without the last count that most have, and so seem emptier."""
    last_count = np.full(bookings.resources.count, np.inf)  # days before departure
    np.minimum.at(last_count, snapshots.resource, snapshots.days)
    if bookings.resources.dated:
        last_count = last_count[bookings.dates <= last_day]
    if not len(last_count):
        return
    short = np.sum(last_count > last_count.min())
    if 0 < short <= len(last_count) / 2:
        table.warn(
            f"{short:,} of {len(last_count):,} {words_for(table).departure}s have no count at "
            f"{last_count.min():g} days before, so their last sales are missing and demand is "
            "understated"
        )


def _may_mark_cancellations(header: str) -> bool:
    words = header_words(header)
    return ("cancel" in simplify_name(header) or "cancel" in words) and not words & _TERMS_WORDS


def _looks_unfinished(bookings: Bookings, days_ahead: FloatArray, is_counted: bool) -> bool:
    """Whether the departures still ahead would have sold more, judging by those that have left.

    Args:
        bookings: The history, with only the departures that have a booking.
        days_ahead: [departures] the days from the file's last day to each.
        is_counted: Whether the history is one of snapshots.
    """
    departed, still_ahead = np.count_nonzero(days_ahead <= 0), days_ahead[days_ahead > 0]
    has_left = days_ahead[bookings.first_resource] <= 0
    leads = bookings.lead[has_left]
    if not len(leads):
        # A lone departure, or a handful of bookings, may just have sold early.
        is_large = is_counted or len(bookings.row) >= _MIN_BOOKINGS_IF_NONE_LEFT
        return not departed and len(still_ahead) > 1 and is_large

    # The bookings that those ahead lack, if each would sell in its last days as the others did.
    missing = np.searchsorted(np.sort(leads), still_ahead).sum() / departed
    if missing >= max(_MIN_MISSING_BOOKINGS, _MIN_MISSING_SHARE * len(leads) / departed):
        return True
    # Or else one of them has sold nothing far earlier than any past departure stopped selling.
    last_sale_leads = leads[np.diff(bookings.first_resource[has_left], append=-1) != 0]
    return bool(departed > 1 and still_ahead.max() > 2 * last_sale_leads.max() + WEEK)


def _warn_of_pseudo_rooms(table: Table) -> None:
    """Some systems keep accounts as bookings of a room that does not exist."""
    for header, texts in table.samples.items():
        words = header_words(header)
        is_room_type = "room" in words and bool(words & {"type", "category"})
        pseudo = [text for text in texts if text.upper() in _PSEUDO_ROOMS]
        if is_room_type and pseudo and header not in table.form.where:
            table.warn(
                f"column {header!r} has {quote_names(pseudo)}; if those rows are accounts and not "
                "rooms, they overstate what is on hand: keep the real types with --where"
            )


def _warn_of_unused_column(table: Table, header: str) -> None:
    words, texts = header_words(header), table.samples.get(header, [])
    vocabulary = words_for(table)
    if "currency" in words and len(texts) > 1:
        table.warn(
            f"column {header!r} has several currencies ({quote_names(texts, 4)}), and "
            f"{vocabulary.fare}s are not converted: convert them, or choose one with --where"
        )
    if header in table.form.where:
        return
    if (
        words & _VERSION_WORDS
        and 1 < len(texts) <= _MAX_CATEGORIES
        and all(is_flag(x) or is_count(x) for x in texts)
    ):
        table.warn(
            f"column {header!r} is not used, so if a booking has a row for each of its versions, "
            "all of them count: keep the latest ones with --where"
        )
    may_name_venues = "id" in words and not words & _NOT_A_VENUE and "flight" not in table
    if may_name_venues and 1 < len(texts) <= min(len(table) / _MIN_ROWS_PER_VENUE, _MAX_CATEGORIES):
        counts = [table.columns[field].header for field in table.present(*COUNT_FIELDS)]
        table.warn(
            f"column {header!r} has {len(texts)} values ({quote_names(texts, 4)}), whose "
            f"{quote_names(counts) or 'rows'} are added up here; if each has "
            f"{vocabulary.seat}s of its own, choose one with --where, or pass "
            f"--column flight={header!r}"
        )
    for field, meaning in _guess_uses(table, words, texts):
        is_said = any(f"column {header!r} is not" in text for text in table.warnings)
        if field not in table.chosen and not is_said:
            table.warn(
                f"column {header!r} is not used; if it {meaning}, pass --column {field}={header!r}"
            )


def _guess_uses(table: Table, words: frozenset[str], texts: list[str]) -> Iterator[_PossibleUse]:
    """Yield what the table lacks that an unused column may be, by its header and some texts."""
    statuses = set(map(parse_status, texts)) if len(texts) < _MAX_CATEGORIES else set()
    has_cancellations = table.has_any(*CANCELLATION_FIELDS)
    has_no_shows = table.has_any("no_show", "showed")
    if ("cancelled" in statuses and not has_cancellations) or (
        "no-show" in statuses and not has_no_shows and "status" not in table
    ):
        yield _PossibleUse("status", "says who cancelled or did not show")
    if len(texts) < 2:
        return

    if all(map(is_flag, texts)):
        if words & {"show", "noshow"} and not has_no_shows:
            yield _PossibleUse("no_show", "says who did not show")
        if words & {"purchase", "offer", "chosen", "selected"} and "purchased" not in table:
            yield _PossibleUse("purchased", "marks the offers that were bought")
    elif all(map(is_count, texts)):
        lodging, has_count = table.lodging, table.has_any(*COUNT_FIELDS)
        is_weighed = words <= {"rooms", "seats", "passengers", "number"}  # and its values said no
        if words & ({"rooms"} if lodging else _PARTY_WORDS) and not (has_count or is_weighed):
            yield _PossibleUse("seats", f"is how many {words_for(table).seat}s a row takes")
        if words & {"bookings", "sold", "load", "occupancy"} and not (
            has_count or has_cancellations
        ):
            yield _PossibleUse("on_hand", "counts the bookings that were held")
        if "nights" in words and lodging and not table.has_any(*STAY_FIELDS):
            yield _PossibleUse("nights", "is the length of a stay")
    is_rate_name = words in ({"rate"}, {"fare"}) and not any(map(is_number, texts))
    if (is_rate_name or words & {"class", "segment", "type", "category"}) and "class" not in table:
        yield _PossibleUse("class", f"tells {words_for(table).fare_classes} apart")


def _warn_if_rows_are_snapshots(table: Table, booked_days: FloatArray, curve: IntArray) -> None:
    """Bookings come at random, so rows that never share a day are likely counts of something."""
    numeric = [name for name in table.unused if any(map(is_number, table.samples.get(name, [])))]
    if "total_fare" in table:
        numeric.append(table.columns["total_fare"].header)
    if not numeric or curve.max(initial=0) < 1:
        return
    readings, distinct_days = count_groups(curve, booked_days), len(np.unique(booked_days))
    is_scheduled = readings > SCHEDULED_SHARE * (curve.max() + 1) * distinct_days
    is_one_a_day = distinct_days > 2 and readings == len(booked_days)
    if is_one_a_day and (is_scheduled or not table.has_any("fare", "total_fare")):
        table.warn(
            f"each row counts as one booking, but no {words_for(table).departure} has two rows on "
            f"one day, as in snapshots; if one of {quote_names(numeric, 6)} counts bookings, pass "
            "--column on_hand=HEADER, or pickup=HEADER for new ones"
        )
