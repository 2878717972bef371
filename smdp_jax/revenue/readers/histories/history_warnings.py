"""Warnings for what a history holds that would change the answer, but is not taken into account."""

from collections.abc import Iterator

import numpy as np

from smdp_jax.revenue.bookings.bookings import Bookings
from smdp_jax.revenue.bookings.observations import Snapshots
from smdp_jax.revenue.readers.histories.booking_status import fate_of, is_flag
from smdp_jax.revenue.readers.histories.column_roles import COUNTS, is_lodging
from smdp_jax.revenue.readers.histories.history_rows import Records
from smdp_jax.revenue.readers.tables.cells import quote_names
from smdp_jax.revenue.readers.tables.date_text import format_day
from smdp_jax.revenue.readers.tables.glossary import words
from smdp_jax.revenue.readers.tables.headers import simplify
from smdp_jax.revenue.readers.tables.number_columns import is_count, is_number
from smdp_jax.revenue.readers.tables.table import Table, combined

_CANCELLATIONS = ("cancelled_days_before", "cancellation_date", "cancelled", "status")
# Columns that speak of cancelling, but not of whether this booking was.
_TERMS = {"policy", "fee", "penalty", "previous", "free", "deadline", "terms", "probability"}
_PARTIES = {"seats", "passengers", "tickets", "guests", "visitors", "people", "party", "covers"}
# What an identifier may be of, other than something with seats of its own.
_NO_VENUE = {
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
_MISSING_BOOKINGS = 4  # chance leaves so many out about once in fifty
_MANY_ROWS = 10


def check_cancellations(table: Table) -> None:
    """Refuse a file of bookings whose cancellations would be missed, and warn of one with none."""
    if any(field in table or field in table.chosen for field in _CANCELLATIONS):
        return
    named = [name for name in table.unused if "cancel" in simplify(name) or "cancel" in words(name)]
    if "status_date" in table or any(not words(name) & _TERMS for name in named):
        table.require(*_CANCELLATIONS)
    table.warn(
        "no column gives cancellations, so there are none; if one does, pass "
        "--column cancelled_days_before=HEADER, or status=HEADER"
    )


def check_stays(table: Table, records: Records, rows: np.ndarray) -> None:
    """For a job that knows one departure at a time."""
    if longer := int(np.sum(records.nights[rows] > 1)):
        source = table.columns.keys() & {"nights", "weekend_nights", "check_out_date"}
        table.warn(
            f"{longer:,} of {len(rows):,} rows are stays of several nights "
            f"({quote_names(sorted(table.columns[field].header for field in source))}), but each "
            "booking counts for its first night alone, so rooms are fuller than they look here; "
            "`controls` and `backtest` take whole stays"
        )


def check_bookings(table: Table, records: Records, rows: np.ndarray, curve: np.ndarray) -> None:
    """`curve` tells the departure and class of each of the `rows`."""
    _check_totals(table, records.fare[rows], (records.seats * records.nights)[rows])
    _check_unused(table)
    if not table.columns.keys() & {*COUNTS, *_CANCELLATIONS, "purchased"}:
        _check_schedule(table, records.booked_days[rows], curve)


def check_still_on_sale(table: Table, history: Bookings, last_day: float, counts: bool) -> None:
    """Departures after the file's last day lack the late bookings that those before it have."""
    if not history.resources.dated:
        return
    history = history.without_uses().departures(history.sum_by_resource() > 0)
    ahead = history.dates - last_day
    flown, late = np.count_nonzero(ahead <= 0), ahead[ahead > 0]
    left = ahead[history.departure] <= 0
    leads = (history.dates[history.departure] - history.booked_on)[left]
    if not len(late):
        return
    # A lone departure, or a handful of bookings, may just have sold early.
    unfinished = not flown and len(late) > 1 and (counts or len(history.row) >= _MANY_ROWS**2)
    if len(leads):
        missing = np.searchsorted(np.sort(leads), late).sum() / flown
        latest = leads[np.diff(history.departure[left], append=-1) != 0]  # each one's last booking
        too_far = flown > 1 and late.max() > 2 * latest.max() + 7
        unfinished = bool(too_far or missing >= max(_MISSING_BOOKINGS, 0.2 * len(leads) / flown))
    if unfinished:
        first, last = (format_day(last_day + days) for days in (late.min(), late.max()))
        span = (
            f"departure of {first} looks"
            if len(late) == 1
            else (f"{len(late):,} departures from {first} to {last} look")
        )
        table.warn(
            f"nothing is recorded after {format_day(last_day)}, so the {span} still on sale, and "
            f"demand is understated: pass --as-of {format_day(last_day)}, or the day of the export"
        )


def check_last_counts(table: Table, history: Bookings, counts: Snapshots, last_day: float) -> None:
    """A departure that has left without the last count that most have seems to have sold less."""
    last = np.full(history.flights, np.inf)
    np.minimum.at(last, counts.flight, counts.days)
    last = last[history.dates <= last_day] if history.resources.dated else last
    if len(last) and 0 < (short := np.sum(last > last.min())) <= len(last) / 2:
        table.warn(
            f"{short:,} of {len(last):,} departures have no count at {last.min():g} days before, "
            "so their last sales are missing and demand is understated"
        )


def _check_totals(table: Table, fare: np.ndarray, units: np.ndarray) -> None:
    """A price that grows in step with its row's seats and nights is a total."""
    one, several = (fare > 0) & (units == 1), (fare > 0) & (units > 1)
    if "fare" not in table or "fare" in table.chosen or min(one.sum(), several.sum()) < _MANY_ROWS:
        return
    power = np.median(np.log(fare[several] / np.median(fare[one])) / np.log(units[several]))
    if power > 0.6:
        header = table.columns["fare"].header
        table.warn(
            f"column {header!r} is read as the price of one seat or night, but grows with their "
            f"number; if it is each row's total, pass --column total_fare={header!r}"
        )


def _check_unused(table: Table) -> None:
    for header in table.unused:
        texts = table.samples.get(header, [])
        if "currency" in words(header) and len(texts) > 1:
            table.warn(
                f"column {header!r} has several currencies ({quote_names(texts, 4)}), and fares are "
                "not converted: convert them, or choose one with --where"
            )
        unnamed = "id" in words(header) and not words(header) & _NO_VENUE and "flight" not in table
        if unnamed and 1 < len(texts) <= min(len(table) / 3, 20) and header not in table.form.where:
            counts = [table.columns[field].header for field in COUNTS if field in table]
            table.warn(
                f"column {header!r} has {len(texts)} values ({quote_names(texts, 4)}), whose "
                f"{quote_names(counts) or 'rows'} are added up here; if each has seats of its own, "
                f"choose one with --where, or pass --column flight={header!r}"
            )
        for field, meaning in _possible_uses(table, words(header), texts):
            if field not in table.chosen and header not in table.form.where:
                table.warn(
                    f"column {header!r} is not used; if it {meaning}, pass "
                    f"--column {field}={header!r}"
                )


def _possible_uses(
    table: Table, said: frozenset[str], texts: list[str]
) -> Iterator[tuple[str, str]]:
    """What an unused column may be, by its header's words and some of its texts."""
    known = table.columns.keys()
    fates = set(map(fate_of, texts)) if len(texts) < 20 else set()
    if ("cancelled" in fates and not known & _CANCELLATIONS) or (
        "no-show" in fates and not known & {"no_show", "status", "showed"}
    ):
        yield "status", "says who cancelled or did not show"
    flags = len(texts) > 1 and all(map(is_flag, texts))
    if flags and said & {"show", "noshow"} and not known & {"no_show", "showed"}:
        yield "no_show", "says who did not show"
    if flags and said & {"purchase", "offer", "chosen", "selected"} and "purchased" not in known:
        yield "purchased", "marks the offers that were bought"
    if len(texts) > 1 and all(map(is_count, texts)) and not flags:
        things = {"rooms"} if is_lodging(table) else _PARTIES
        if said & things and not known & COUNTS:
            yield "seats", "is how many seats a row takes"
        if said & {"bookings", "sold", "load", "occupancy"} and not known & {
            *COUNTS,
            *_CANCELLATIONS,
        }:
            yield "on_hand", "counts the bookings that were held"
        if said & {"nights"} and is_lodging(table) and not known & {"nights", "check_out_date"}:
            yield "nights", "is the length of a stay"
    if said & {"class", "segment", "type", "category"} and "class" not in known and len(texts) > 1:
        yield "class", "tells classes apart"


def _check_schedule(table: Table, days: np.ndarray, curve: np.ndarray) -> None:
    """Bookings come when they like: never more than one row a day is a count of something."""
    counts = [name for name in table.unused if any(map(is_number, table.samples.get(name, [])))]
    counts += [table.columns["total_fare"].header] if "total_fare" in table else []
    if not counts or curve.max(initial=0) < 1:
        return
    readings, distinct = combined(curve, days).max() + 1, len(np.unique(days))
    priced = table.columns.keys() & {"fare", "total_fare"}
    same_days = readings > 0.8 * (curve.max() + 1) * distinct
    if distinct > 2 and len(days) == readings and (same_days or not priced):
        table.warn(
            "each row counts as one booking, but no departure has two rows on one day, as "
            f"in snapshots; if one of {quote_names(counts, 6)} counts bookings, pass "
            "--column on_hand=HEADER, or pickup=HEADER for new ones"
        )
