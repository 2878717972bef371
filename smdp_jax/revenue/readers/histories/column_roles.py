"""Which column of a history is which, where that takes more than each one's own header."""

import math
import re
from collections.abc import Callable, Sequence

import numpy as np

from smdp_jax.base.host_types import PathLike
from smdp_jax.revenue.readers.histories.booking_status import is_flag
from smdp_jax.revenue.readers.histories.history_columns import EVENTS, SYNONYMS
from smdp_jax.revenue.readers.histories.wide_curves import find_curves, read_curves
from smdp_jax.revenue.readers.tables.date_columns import read_dates
from smdp_jax.revenue.readers.tables.date_text import day_of, format_day, is_date
from smdp_jax.revenue.readers.tables.glossary import words
from smdp_jax.revenue.readers.tables.headers import simplify
from smdp_jax.revenue.readers.tables.number_columns import read_numbers
from smdp_jax.revenue.readers.tables.open_table import OpenTable
from smdp_jax.revenue.readers.tables.splits import split_columns
from smdp_jax.revenue.readers.tables.table import Column, Table, combined
from smdp_jax.revenue.readers.tables.table_format import TableFormat

MAX_HISTORY_BYTES = 500_000_000
MAX_HISTORY_ROWS = 5_000_000
ATTRIBUTE = "attribute "  # before its name, as a column of the table
SNAPSHOTS = ("on_hand", "pickup", "bookings")
COUNTS = (*SNAPSHOTS, "seats", "passengers", "adults")  # best first

_NO_FRACTION = re.compile(r"[.,]0*$")
_CLOCK_WORDS = {"time", "hour", "minute"}
_PARTY = 9  # the most seats in nearly any booking
_LODGING = {"room", "rooms", "adr", "hotel", "checkout", "night", "listing", "property"}


def read_columns(
    path: PathLike, form: TableFormat, attributes: Sequence[str], whole: bool
) -> Table:
    """The file with a row for each record, and one column for each thing that we read.

    A booking's reference is always kept for `whole` stays and trips.
    """
    found = OpenTable(path, SYNONYMS, form, MAX_HISTORY_BYTES)
    positions = dict(found.positions)
    if "cabin" not in form.columns:  # whether it divides the seats is settled later
        positions.pop("cabin", None)
    if not whole and not positions.keys() & {"purchased", "seats", "passengers"}:
        positions.pop("customer", None)  # a text for each row is costly to keep
    positions |= split_columns(found.header, positions)
    positions |= {ATTRIBUTE + name: found.position(name, "--attribute") for name in attributes}
    curves = find_curves(found)
    if curves:
        table = read_curves(found, positions, curves, MAX_HISTORY_ROWS)
    else:
        table = found.read(positions, MAX_HISTORY_ROWS)
    _settle_by_content(table)
    _join_clock(table)
    for event in EVENTS:
        _join_date(table, event)
    _settle_departure(table)
    _settle_times(table)
    _settle_bare_clock(table)
    _settle_counts(table)
    if not whole and "purchased" not in table and "seats" not in table:
        table.ignore("customer")
    _settle_fare(table)
    return table


def is_lodging(table: Table) -> bool:
    """Whether a departure is a night at a hotel. A traveller may have a length of stay too."""
    said = frozenset().union(*map(words, table.header))
    if "flight" in said or "departure_date" not in table:
        return "flight" not in said and bool(said & _LODGING)
    begins = words(table.columns["departure_date"].header)
    lasts = "start" in begins and "check_out_date" in table
    return bool(lasts or begins & {"arrival", "check", "stay"} or said & _LODGING)


def _rename(table: Table, old: str, new: str) -> None:
    """Use one column as another, unless the file has that one or the user turned it off."""
    if old in table and new not in table and new not in table.chosen:
        table.columns[new] = table.columns.pop(old)
    table.ignore(old)


def _settle_by_content(table: Table) -> None:
    """A header such as "cancelled" may stand over flags, days or dates."""
    columns = table.columns
    extras = columns.keys() & {*COUNTS, "purchased", "stay_date", "date"} - table.chosen.keys()
    table.ignore(*(field for field in extras if not any(columns[field].filled())))
    for field, if_dates in (
        ("booked_days_before", "booking_date"),
        ("cancelled_days_before", "cancellation_date"),
        ("cancelled", "cancellation_date"),
    ):
        if field in table and is_date(next(columns[field].filled(), "")):
            columns[if_dates] = columns.pop(field)
    if "purchased" not in table.chosen and not _has_flags(table, "purchased"):
        _rename(table, "purchased", "bookings")
    counted = any(field in table for field in SNAPSHOTS)
    if not counted:
        _rename(table, "cancellations", "cancelled")
    if "cancelled" in table and not _has_flags(table, "cancelled"):
        numbers = "cancellations" if counted else "cancelled_days_before"
        columns.setdefault(numbers, columns.pop("cancelled"))
    # "Departure" may also be an airport, a time of day or a number.
    leaves = columns.get("departure_date")
    vague = leaves is not None and "date" not in simplify(leaves.header)
    if leaves and vague and not any(is_date(text, as_number=True) for text in leaves.filled()):
        dated = columns.keys() & {"date", "stay_date", "departure_day"}
        if dated and "departure_date" not in table.chosen:
            table.ignore("departure_date")
        _rename(table, "departure_date", "flight")
    undated = "flight" in table and "departure_date" not in table
    if undated and all(map(is_date, columns["flight"].filled())):
        columns["departure_date"] = columns.pop("flight")


def _has_flags(table: Table, field: str) -> bool:
    return field in table and all(map(is_flag, table.columns[field].texts))


def _join(table: Table, fields: list[str], spell: Callable[..., str]) -> Column:
    """One column in place of several. `spell` makes its text from theirs."""
    columns = [table.columns.pop(field) for field in fields]
    codes = combined(*(column.codes for column in columns))
    texts = [
        spell(*(_NO_FRACTION.sub("", each.texts[each.codes[row]].strip()) for each in columns))
        for row in np.unique(codes, return_index=True)[1]
    ]
    return Column(" + ".join(column.header for column in columns), texts, codes)


def _join_clock(table: Table) -> None:
    parts = ["departure_clock", "departure_minute"]
    if all(part in table for part in parts) and "hour" in words(table.columns[parts[0]].header):
        table.columns[parts[0]] = _join(table, parts, lambda h, m: h and f"{h}:{m:0>2}")
    table.ignore("departure_minute")


def _join_date(table: Table, event: str) -> None:
    """Make one column of a year, a month and a day. A day that does not exist is left blank."""
    parts, whole = [f"{event}_{part}" for part in ("year", "month", "day")], f"{event}_date"
    # The bare year, month and day beside a whole date are no other date.
    known = whole in table or (event == "departure" and "stay_date" in table)
    if not all(part in table for part in parts) or (known and parts[0] not in table.chosen):
        table.ignore(*parts)
        return
    table.ignore(whole)
    table.columns[whole] = _join(table, parts, _date_of_parts)


def _date_of_parts(year: str, month: str, day: str) -> str:
    number = day_of(year, month, day)
    return format_day(number) if math.isfinite(number) else ""


def _settle_departure(table: Table) -> None:
    """The earlier counts: a flight leaves before it arrives, and a guest arrives first."""
    both = ("departure_date", "stay_date")
    if all(field in table for field in both) and "departure_date" not in table.chosen:
        leaves, arrives = read_dates(table, both).values()
        if np.mean(leaves.day > arrives.day) > 0.5:
            _rename(table, "departure_date", "check_out_date")
            table.ignore("departure_clock")
    _rename(table, "stay_date", "departure_date")
    if "date" in table and "departure_date" not in table and not _is_booking_date(table):
        _rename(table, "date", "departure_date")
    if "departure_date" not in table:
        _rename(table, "departure_clock", "flight")
    if is_lodging(table):
        table.ignore("departure_clock")
    else:
        table.ignore(*{"nights", "weekend_nights", "check_out_date"} - table.chosen.keys())
    if _has_row_per_night(table):
        table.ignore("nights", "weekend_nights", "check_out_date")
    if "nights" in table.chosen and "check_out_date" not in table.chosen:
        table.ignore("check_out_date")


def _has_row_per_night(table: Table) -> bool:
    """Whether a stay has a row for each of its nights, which has the date of arrival beside it."""
    date = table.columns.get("departure_date")
    nightly = date and words(date.header) & {"stay", "occupancy"}
    return bool(nightly) and any(words(name) & {"arrival", "in"} for name in table.unused)


def _is_booking_date(table: Table) -> bool:
    """Whether a bare "date" and the days before add up to one day for each flight."""
    if "flight" not in table or "booked_days_before" not in table:
        return False
    day, flight = read_dates(table, ["date"])["date"].day, table.columns["flight"].codes
    days = read_numbers(table, ["booked_days_before"])["booked_days_before"]
    return combined(flight, np.floor(day + days)).max() < combined(flight, day).max()


def _settle_times(table: Table) -> None:
    """Days win over dates where a file has both."""
    if "snapshot_date" in table and not table.columns.keys() & {*COUNTS, "booking_date"}:
        _rename(table, "nights", "bookings")  # "room nights"
    counted = any(field in table for field in COUNTS)
    if "snapshot_date" in table and counted and "booking_date" not in table:
        # A count on the day of a report is a snapshot, whatever it is a count of.
        if not any(field in table for field in SNAPSHOTS) and "booked_days_before" not in table:
            _rename(table, next(field for field in COUNTS if field in table), "bookings")
        _rename(table, "snapshot_date", "booking_date")
    if "booked_days_before" not in table:
        _rename(table, "date", "booking_date")
    elif "departure_date" in table or "flight" in table:
        table.ignore("booking_date")
    table.ignore("date", "snapshot_date")
    if "cancelled_days_before" in table:
        table.ignore("cancellation_date", "status_date")
    elif "cancellation_date" in table:
        table.ignore("status_date")
    table.ignore(*(f"{event}_clock" for event in EVENTS if f"{event}_date" not in table))


def _settle_bare_clock(table: Table) -> None:
    """A mere "time" goes with the date before it, or else with the departure if many share it."""
    clock = table.columns.get("departure_clock")
    if not clock or "departure_clock" in table.chosen or words(clock.header) - _CLOCK_WORDS:
        return
    before = table.header[table.header.index(clock.header.split(" + ")[0]) - 1]
    leaves, booked = table.columns["departure_date"], table.columns.get("booking_date")
    if booked and before in booked.header.split(" + "):
        _rename(table, "departure_clock", "booking_clock")
    elif before not in leaves.header.split(" + "):
        departures = combined(leaves.codes, clock.codes).max() + 1
        if departures > len(table) / 2:
            table.ignore("departure_clock")


def _settle_counts(table: Table) -> None:
    """Keep one count for each row. Guests in one room are not seats."""
    if is_lodging(table):
        travel = "passengers" in table and "passenger" in simplify(
            table.columns["passengers"].header
        )
        people = {"adults", "children"} if travel else {"adults", "children", "passengers"}
        table.ignore(*people - table.chosen.keys())
    for field in table.columns.keys() & SNAPSHOTS - table.chosen.keys():
        if _counts_rows(table, field):
            table.ignore(field)
    fates = table.columns.keys() & {"status", "cancellation_date", "cancelled_days_before"}
    if fates or any(_has_flags(table, field) for field in ("cancelled", "no_show", "purchased")):
        # Beside single bookings, a count is the size of one, or else the state of the books.
        for field in table.columns.keys() & SNAPSHOTS - table.chosen.keys():
            counts = read_numbers(table, [field])[field]
            if field != "on_hand" and "passengers" not in table and np.mean(counts > _PARTY) < 0.1:
                _rename(table, field, "seats")
            elif fates or _has_repeats(table):
                table.ignore(field)
    present = [field for field in COUNTS if field in table]
    present.sort(key=lambda field: field not in table.chosen)
    table.ignore(*present[1:])
    _rename(table, "passengers", "seats")
    undoing = "seats" in table and not (fates or table.columns.keys() & {"cancelled", "purchased"})
    if (
        undoing
        and "seats" not in table.chosen
        and np.any(read_numbers(table, ["seats"])["seats"] < 0)
    ):
        _rename(table, "seats", "pickup")  # a negative row undoes a booking
    if not table.columns.keys() & {"pickup", "bookings"}:
        table.ignore("cancellations")
    if "adults" not in table:
        table.ignore("children")


def _counts_rows(table: Table, field: str) -> bool:
    """Whether a column only counts the rows: as a 1 in each, or as a departure's running total."""
    keys = [table.columns[key].codes for key in table.columns.keys() & {"flight", "departure_date"}]
    counts = np.nan_to_num(read_numbers(table, [field])[field])
    departure = combined(*keys, np.zeros(len(table)))
    rows, highest = np.bincount(departure), np.zeros(departure.max() + 1)
    np.maximum.at(highest, departure, counts)
    running = rows.mean() > _PARTY and np.all(np.abs(highest - rows) <= 1) and _has_repeats(table)
    return bool(running or (field == "bookings" and np.all(counts == 1) and _has_repeats(table)))


def _has_repeats(table: Table) -> bool:
    """Whether two rows have the same departure, class and time, as snapshots never do."""
    keys = {"flight", "departure_date", "class", "booked_days_before", "booking_date"}
    columns = [table.columns[field].codes for field in keys & table.columns.keys()]
    return not columns or bool(combined(*columns).max() + 1 < len(table))


def _settle_fare(table: Table) -> None:
    """A row's amount is for all of its seats and nights, and its price for one."""
    several = table.columns.keys() & {*COUNTS, "nights", "check_out_date"}
    if "total_fare" in table.chosen and "total_fare" in table:
        table.ignore("fare")
    if "fare" in table:
        table.ignore("total_fare")
        amount = words(table.columns["fare"].header) <= {"revenue", "amount", "paid"}
        if amount and several and "fare" not in table.chosen:
            _rename(table, "fare", "total_fare")
    elif "fare" in table.chosen and "total_fare" not in table.chosen:
        table.ignore("total_fare")
