"""Warnings for what a history holds that would change the answer, but is not taken into account."""

from collections.abc import Iterator

import numpy as np

from smdp_jax.airline.estimation.history import History, Snapshots
from smdp_jax.files.histories.fates import fate_of, is_flag
from smdp_jax.files.histories.naming import COUNTS, is_lodging
from smdp_jax.files.histories.records import Records
from smdp_jax.files.tables.date_text import day_text
from smdp_jax.files.tables.glossary import words
from smdp_jax.files.tables.headers import listing, simplify
from smdp_jax.files.tables.numbers import is_count, is_number
from smdp_jax.files.tables.table import Table, combined

_CANCELLATIONS = ("cancelled_days_before", "cancellation_date", "cancelled", "status")
# Columns that speak of cancelling, but not of whether this booking was.
_TERMS = {"policy", "fee", "penalty", "previous", "free", "deadline", "terms", "probability"}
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


def check_bookings(table: Table, records: Records, rows: np.ndarray, curve: np.ndarray) -> None:
    """`curve` tells the departure and class of each of the `rows`."""
    if longer := int(np.sum(records.nights[rows] > 1)):
        source = table.columns.keys() & {"nights", "weekend_nights", "check_out_date"}
        table.warn(
            f"{longer:,} of {len(rows):,} rows are stays of several nights "
            f"({listing(sorted(table.columns[field].header for field in source))}), but each "
            "booking counts for its first night alone, so rooms are fuller than they look here"
        )
    _check_totals(table, records.fare[rows], (records.seats * records.nights)[rows])
    _check_unused(table)
    if not table.columns.keys() & {*COUNTS, *_CANCELLATIONS, "purchased"}:
        _check_schedule(table, records.booked_days[rows], curve)


def check_still_on_sale(table: Table, history: History, last_day: float) -> None:
    """Departures after the file's last day lack the late bookings that those before it have."""
    if history.dates is None:
        return
    ahead = history.dates - last_day
    flown, late = np.count_nonzero(ahead <= 0), ahead[ahead > 0]
    left = ahead[history.flight] <= 0
    leads = (history.dates[history.flight] - history.booked_on)[left]
    if not len(leads) or not len(late):
        return
    missing = np.searchsorted(np.sort(leads), late).sum() / flown
    latest = leads[np.diff(history.flight[left], append=-1) != 0]  # each departure's last booking
    if missing >= max(_MISSING_BOOKINGS, 0.2 * len(leads) / flown) or (
        flown > 1 and late.max() > 2 * latest.max() + 7
    ):
        first, last = (day_text(last_day + days) for days in (late.min(), late.max()))
        span = (
            f"departure of {first} looks"
            if len(late) == 1
            else (f"{len(late):,} departures from {first} to {last} look")
        )
        table.warn(
            f"nothing is recorded after {day_text(last_day)}, so the {span} still on sale, and "
            f"demand is understated: pass --as-of {day_text(last_day)}, or the day of the export"
        )


def check_last_counts(table: Table, history: History, counts: Snapshots, last_day: float) -> None:
    """A departure that has left without the last count that most have seems to have sold less."""
    last = np.full(history.flights, np.inf)
    np.minimum.at(last, counts.flight, counts.days)
    last = last if history.dates is None else last[history.dates <= last_day]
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
                f"column {header!r} has several currencies ({listing(texts, 4)}), and fares are "
                "not converted: convert them, or choose one with --where"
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
        things = {"rooms"} if is_lodging(table) else {"seats", "passengers", "tickets", "guests"}
        if said & things and not known & COUNTS:
            yield "seats", "is how many seats a row takes"
        if said & {"nights"} and is_lodging(table) and not known & {"nights", "check_out_date"}:
            yield "nights", "is the length of a stay, of which only the first night counts"
    if said & {"class", "segment", "type", "category"} and "class" not in known and len(texts) > 1:
        yield "class", "tells classes apart"


def _check_schedule(table: Table, days: np.ndarray, curve: np.ndarray) -> None:
    """Bookings come when they like: one row on each of the same days is a count of something."""
    counts = [name for name in table.unused if any(map(is_number, table.samples.get(name, [])))]
    counts += [table.columns["total_fare"].header] if "total_fare" in table else []
    if not counts or curve.max(initial=0) < 1:
        return
    readings, distinct = combined(curve, days).max() + 1, len(np.unique(days))
    if distinct > 2 and len(days) == readings > 0.8 * (curve.max() + 1) * distinct:
        table.warn(
            "each row counts as one booking, but all departures have rows on the same days, as "
            f"snapshots do; if one of {listing(counts, 6)} counts bookings, pass "
            "--column on_hand=HEADER, or pickup=HEADER for new ones"
        )
