"""Settling what each column of a history is.

"Departure" is when a flight leaves, but when a hotel's guest checks out, and "Room No" may be a
count or a label. The package `weighing` decides such things, by the headers and the values
together. The steps here go before it, to join dates that come in parts and to tell flags from days,
and after it, to place times of day and the counts of snapshots. They rename or ignore fields in
place. Afterwards a table has at most one column for each thing.

The steps favour what the user chose with `--column`. Its cells may still change its role, as when
a column that was given as days before departure holds dates.
"""

import math
import re
from collections.abc import Callable, Sequence

import numpy as np

from smdp_jax.revenue.bookings.vocabulary import Vocabulary, choose_words
from smdp_jax.revenue.readers.histories.booking_status import is_flag
from smdp_jax.revenue.readers.histories.history_columns import (
    CANCELLATION_FIELDS,
    COUNT_FIELDS,
    EVENTS,
    HISTORY_COLUMNS,
    MAX_PARTY,
    SALE_KEY_FIELDS,
    SNAPSHOT_FIELDS,
    are_party_sizes,
)
from smdp_jax.revenue.readers.histories.weighing.verdict import weigh_readings
from smdp_jax.revenue.readers.histories.wide_curves import find_wide_layout, read_wide_curves
from smdp_jax.revenue.readers.tables.splits import find_split_positions
from smdp_jax.tables.date_text import format_day, is_date, make_day
from smdp_jax.tables.glossary import header_words, may_be_label
from smdp_jax.tables.headers import simplify_name
from smdp_jax.tables.number_columns import is_number, read_number_column
from smdp_jax.tables.open_table import OpenTable
from smdp_jax.tables.table import (
    Column,
    Table,
    count_groups,
    first_of_each,
    group_by,
)
from smdp_jax.tables.table_format import TableFormat, TableSource

MAX_HISTORY_BYTES = 500_000_000
MAX_HISTORY_ROWS = 5_000_000
ATTRIBUTE_PREFIX = "attribute "  # the field of an `--attribute` is this, followed by its name

_ZERO_FRACTION = re.compile(r"[.,]0*$")  # a data frame may write the year as 2024.0
_JOINER = " + "  # between the headers of columns that were joined into one
_CLOCK_WORDS = {"time", "hour", "minute"}
_STATUS_FIELDS = ("status", "cancellation_date", "cancelled_days_before")


def read_history_table(
    source: TableSource,
    form: TableFormat,
    notes: list[str],
    *,
    attributes: Sequence[str],
    whole_trips: bool,
    capacity: float,
) -> Table:
    """Read a history as a table with a row for each record, and one column for each thing.

    Args:
        source: The file, or a data frame.
        form: What the user said about it.
        notes: A list to which assumptions are appended.
        attributes: Further columns to keep, under `ATTRIBUTE_PREFIX`.
        whole_trips: Whether booking references are needed, to join the rows of a trip.
        capacity: The rooms or seats that the user gave in all, or 0.
    """
    opened = OpenTable(source, HISTORY_COLUMNS, form, MAX_HISTORY_BYTES, tentative=True)
    positions = dict(opened.positions)
    if "cabin" not in form.columns:  # whether it divides the seats is settled later
        positions.pop("cabin", None)
    if not whole_trips and not positions.keys() & {"purchased", "seats", "passengers"}:
        positions.pop("customer", None)  # a text for each row is costly to keep
    positions |= find_split_positions(opened.header, positions)
    for name in attributes:
        positions[ATTRIBUTE_PREFIX + name] = opened.find_position(name, "--attribute")
    if layout := find_wide_layout(opened):
        table = read_wide_curves(opened, positions, layout, MAX_HISTORY_ROWS)
        sample = None  # its rows are not the file's
    else:
        table = opened.read(positions, MAX_HISTORY_ROWS)
        sample = opened.sampler.sample_of(table)

    # Each step relies on those before it.
    _settle_by_cells(table)
    _settle_vague_departure(table)
    _join_hour_and_minute(table)
    for event in EVENTS:
        _join_date_parts(table, event)
    _release_counts_beside_bookings(table)
    _settle_snapshot_date(table)
    weigh_readings(table, opened, sample, capacity, notes)
    _ignore_spare_times(table)
    _settle_bare_clock(table)
    _settle_counts(table)
    if not whole_trips and not table.has_any("purchased", "seats", "room_number"):
        table.ignore("customer")
    needless = ["passengers"] if table.lodging else []
    if table.has_any(*CANCELLATION_FIELDS):
        needless += [*CANCELLATION_FIELDS, *SNAPSHOT_FIELDS]
    opened.warn_of_unmatched_columns(table, needless)
    for field in table.present(*HISTORY_COLUMNS):
        table.refuse_unsaved_formulas(field)
    return table


def words_for(table: Table) -> Vocabulary:
    """Return the words for messages about a history: a hotel's, or else an airline's."""
    class_header = table.columns["class"].header if "class" in table else ""
    return choose_words(table.lodging, class_header)


def _rename(table: Table, old: str, new: str) -> None:
    """Use one field as another. If the table has that one, or the user turned it off, ignore it."""
    if old in table and new not in table and new not in table.chosen:
        table.columns[new] = table.columns.pop(old)
    table.ignore(old)


def _has_flags(table: Table, field: str) -> bool:
    return field in table and all(map(is_flag, table.columns[field].texts))


def _settle_by_cells(table: Table) -> None:
    """Drop empty columns, and tell flags, counts, days and dates apart under one header."""
    columns = table.columns
    optional = table.present(*COUNT_FIELDS, "passengers", "purchased", "stay_date", "date")
    table.ignore_unless_chosen(*(x for x in optional if not any(columns[x].filled_texts())))
    for field, as_dates in (
        ("booked_days_before", "booking_date"),
        ("cancelled_days_before", "cancellation_date"),
        ("cancelled", "cancellation_date"),
    ):
        if field in table and is_date(next(columns[field].filled_texts(), "")):
            columns[as_dates] = columns.pop(field)
    if "purchased" not in table.chosen and not _has_flags(table, "purchased"):
        _rename(table, "purchased", "bookings")
    has_snapshots = table.has_any(*SNAPSHOT_FIELDS)
    if not has_snapshots:
        _rename(table, "cancellations", "cancelled")
    if "cancelled" in table and not _has_flags(table, "cancelled"):
        if "cancelled" in table.chosen or all(map(is_number, columns["cancelled"].filled_texts())):
            as_numbers = "cancellations" if has_snapshots else "cancelled_days_before"
            columns.setdefault(as_numbers, columns.pop("cancelled"))
        else:
            _rename(table, "cancelled", "status")


def _settle_vague_departure(table: Table) -> None:
    """A "departure" may be an airport, a time of day or a number, and a "flight" may be a date."""
    departure = table.columns.get("departure_date")
    if (
        departure is not None
        and "date" not in simplify_name(departure.header)
        and not any(is_date(text, as_number=True) for text in departure.filled_texts())
    ):
        if table.has_any("date", "stay_date", "departure_day"):
            table.ignore_unless_chosen("departure_date")
        _rename(table, "departure_date", "flight")
    is_undated = "flight" in table and "departure_date" not in table
    if is_undated and all(map(is_date, table.columns["flight"].filled_texts())):
        table.columns["departure_date"] = table.columns.pop("flight")


def _join_columns(table: Table, fields: list[str], join_texts: Callable[..., str]) -> Column:
    """Take several columns out of a table, and return one whose texts are made of theirs."""
    columns = [table.columns.pop(field) for field in fields]
    codes = group_by(*(column.codes for column in columns))
    texts = []
    for row in first_of_each(codes):
        parts = (column.texts[column.codes[row]].strip() for column in columns)
        texts.append(join_texts(*(_ZERO_FRACTION.sub("", part) for part in parts)))
    return Column(_JOINER.join(column.header for column in columns), texts, codes)


def _join_hour_and_minute(table: Table) -> None:
    def join(hour: str, minute: str) -> str:
        return f"{hour}:{minute:0>2}" if hour else ""

    clock = table.columns.get("departure_clock")
    if clock and "departure_minute" in table and "hour" in header_words(clock.header):
        parts = ["departure_clock", "departure_minute"]
        table.columns["departure_clock"] = _join_columns(table, parts, join)
    table.ignore("departure_minute")


def _join_date_parts(table: Table, event: str) -> None:
    """Make one column of a year, a month and a day. A day that does not exist is left blank."""

    def join(year: str, month: str, day: str) -> str:
        number = make_day(year, month, day)
        return format_day(number) if math.isfinite(number) else ""

    parts, date = [f"{event}_year", f"{event}_month", f"{event}_day"], f"{event}_date"
    # Beside a whole date, the parts only repeat it.
    has_date = date in table or (event == "departure" and "stay_date" in table)
    if table.present(*parts) != parts or (has_date and f"{event}_year" not in table.chosen):
        table.ignore(*parts)
    else:
        table.ignore(date)
        table.columns[date] = _join_columns(table, parts, join)


def _release_counts_beside_bookings(table: Table) -> None:
    """Rows with a status or a check-out are no snapshots, though a count may be their size."""
    has_stays = "check_out_date" in table or len(table.present("stay_date", "departure_date")) == 2
    if table.has_any(*_STATUS_FIELDS) or (has_stays and "booking_date" in table):
        table.ignore_unless_chosen(*SNAPSHOT_FIELDS)
    count = table.columns.get("bookings")
    if count and header_words(count.header) == {"number"} and may_be_label(count.header):
        table.ignore_unless_chosen("bookings")  # "#" and "No." number the rows


def _settle_snapshot_date(table: Table) -> None:
    """A count on the day of a report is a snapshot, whatever it is a count of."""
    count_fields = (*SNAPSHOT_FIELDS, "seats", "passengers", "adults")
    if "snapshot_date" in table and "booking_date" not in table:
        if not table.has_any(*count_fields):
            _rename(table, "nights", "bookings")  # "room nights"
        if counts := table.present(*count_fields):
            if not table.has_any(*SNAPSHOT_FIELDS, "booked_days_before"):
                _rename(table, counts[0], "bookings")
            _rename(table, "snapshot_date", "booking_date")
    table.ignore("snapshot_date")


def _ignore_spare_times(table: Table) -> None:
    """Drop the dates and the times of day that the reading has no use for."""
    if table.lodging:
        table.ignore("departure_clock")  # guests who come at any hour share a night
    elif "departure_date" not in table:
        _rename(table, "departure_clock", "flight")
    table.ignore(*(f"{event}_clock" for event in EVENTS if f"{event}_date" not in table))


def _settle_bare_clock(table: Table) -> None:
    """A bare "time" goes with the date to its left, or else with the departure if many share it."""
    clock = table.columns.get("departure_clock")
    if not clock or "departure_clock" in table.chosen or header_words(clock.header) - _CLOCK_WORDS:
        return
    left_neighbour = table.header[table.header.index(clock.header.split(_JOINER)[0]) - 1]
    departure, booking = table.columns["departure_date"], table.columns.get("booking_date")
    if booking and left_neighbour in booking.header.split(_JOINER):
        _rename(table, "departure_clock", "booking_clock")
    elif left_neighbour not in departure.header.split(_JOINER):
        departures = count_groups(departure.codes, clock.codes)
        if departures > len(table) / 2:
            table.ignore("departure_clock")


def _settle_counts(table: Table) -> None:
    """Keep one count for each row: the size of a booking, or the number in a snapshot."""
    for field in _list_guessed_snapshot_fields(table):
        if _only_counts_rows(table, field):
            table.ignore(field)
    if any(_has_flags(table, x) for x in ("cancelled", "no_show", "purchased")):
        _settle_counts_beside_flags(table)

    counts = sorted(table.present(*COUNT_FIELDS), key=lambda field: field not in table.chosen)
    table.ignore(*counts[1:])
    # Where nothing else marks a cancellation, a negative row undoes a booking.
    marks_cancellations = table.has_any(*_STATUS_FIELDS, "cancelled", "purchased")
    may_undo = "seats" in table and "seats" not in table.chosen and not marks_cancellations
    if may_undo and np.any(read_number_column(table, "seats") < 0):
        if table.has_any("fare", "total_fare"):
            table.warn(
                f"each negative number in {table.columns['seats'].header!r} undoes the latest "
                "sales and not its own, so revenue is approximate; a status or a date of "
                "cancellation would make it exact"
            )
        _rename(table, "seats", "pickup")
    if not table.has_any("pickup", "bookings"):
        table.ignore("cancellations")
    if "adults" not in table:
        table.ignore("children")


def _list_guessed_snapshot_fields(table: Table) -> list[str]:
    return [field for field in table.present(*SNAPSHOT_FIELDS) if field not in table.chosen]


def _settle_counts_beside_flags(table: Table) -> None:
    """Beside flags, a count is a booking's size or the state of the books, or else a snapshot."""
    for field in _list_guessed_snapshot_fields(table):
        is_small = are_party_sizes(read_number_column(table, field))
        if field != "on_hand" and "seats" not in table and is_small:
            _rename(table, field, "seats")
        elif _has_repeated_sales(table):
            table.ignore(field)


def _only_counts_rows(table: Table, field: str) -> bool:
    """Whether a column only counts the rows: as a 1 in each, or as a departure's running total."""
    counts = np.nan_to_num(read_number_column(table, field))
    departure = group_by(*table.codes_of("flight", "departure_date"), np.zeros(len(table)))
    rows, highest = np.bincount(departure), np.zeros(departure.max() + 1)
    np.maximum.at(highest, departure, counts)
    # The total may be taken before or after each row's own booking.
    is_running_total = rows.mean() > MAX_PARTY and np.all(np.abs(highest - rows) <= 1)
    is_all_ones = field == "bookings" and np.all(counts == 1)
    return bool(is_running_total or is_all_ones) and _has_repeated_sales(table)


def _has_repeated_sales(table: Table) -> bool:
    """Whether two rows have the same departure, class and time, as snapshots never do."""
    keys = table.codes_of(*SALE_KEY_FIELDS)
    return not keys or count_groups(*keys) < len(table)
