"""Reading a file of closures: a row for each time that a class was closed on a departure.

Closures tell when demand could not be seen, so that it can be estimated from sales.
"""

from collections.abc import Sequence

import numpy as np

from smdp_jax.base.errors import InputError
from smdp_jax.base.host_types import BoolArray, FloatArray, IntArray
from smdp_jax.revenue.bookings.bookings import Bookings
from smdp_jax.revenue.bookings.vocabulary import Vocabulary
from smdp_jax.revenue.estimation.closures import Closures
from smdp_jax.revenue.readers.histories.history_columns import HISTORY_COLUMNS
from smdp_jax.revenue.readers.histories.history_file import HistoryFile
from smdp_jax.revenue.readers.histories.row_classes import read_classes
from smdp_jax.revenue.readers.tables.date_columns import read_days
from smdp_jax.revenue.readers.tables.side_files import read_side_file
from smdp_jax.tables.cells import lookup_key, quote_names
from smdp_jax.tables.date_text import format_day, is_date
from smdp_jax.tables.headers import ColumnSpec, ColumnSpecs, pair_names
from smdp_jax.tables.number_columns import read_numbers
from smdp_jax.tables.table import Table
from smdp_jax.tables.table_format import TableFormat, TableSource

# A departure may have several closures of each class, so the file is larger than other side files.
MAX_CLOSURE_BYTES = 300_000_000
MAX_CLOSURE_ROWS = 3_000_000

_START, _END = "from_days_before", "until_days_before"
_DAYS_SUFFIXES = ",days,days before,days before departure,days out,days prior,dtd"
_CLOSURE_COLUMNS: ColumnSpecs = {
    "flight": HISTORY_COLUMNS["flight"],
    "departure_date": HISTORY_COLUMNS["departure_date"],
    "class": HISTORY_COLUMNS["class"],
    _START: ColumnSpec(
        names=(pair_names("from,closed from,start,closed,closed at", _DAYS_SUFFIXES),)
    ),
    _END: ColumnSpec(
        names=(pair_names("until,closed until,to,closed to,end,reopened", _DAYS_SUFFIXES),)
    ),
}


def read_closures(
    source: TableSource,
    file: HistoryFile,
    history: Bookings,
    days_left: FloatArray | IntArray | None = None,
) -> Closures:
    """Read the closures of a history's departures and classes.

    Args:
        source: The file of closures, or a data frame.
        file: The history's file.
        history: The bookings of that file that are in use.
        days_left: [resources] the days until each departure. A closure that is yet to start is
            dropped, and one that is yet to end lasts until departure. By default all have left.

    Raises:
        InputError: If the history holds snapshots, no closure matches it, or one covers a sale.
    """
    if file.snapshots is not None:
        raise InputError(
            f"{file.name} holds snapshots, and closures need the day of each sale: "
            "use a file of bookings, or drop --closures"
        )
    table = _read_table(source, file.table.form)
    start, end = _read_days_before(table, file.words)
    resource = _match_departures(table, file, history)
    product = read_classes(table, history.class_names, notes=[]).product
    reason = f"{file.words.fare_classes} never sold"
    _report_unknown(table, "class", product < 0, history.class_names, reason)

    today = 0 if days_left is None else days_left[resource]  # in days before departure
    rows = np.flatnonzero((resource >= 0) & (product >= 0) & (start >= today))
    end = np.where(end >= today, end, 0)
    closures = Closures(resource[rows], product[rows], start[rows], end[rows])
    _refuse_contradictions(table, rows, closures, file, history)
    return closures.over_whole_days(history)


def _read_table(source: TableSource, history_form: TableFormat) -> Table:
    table = read_side_file(
        source,
        _CLOSURE_COLUMNS,
        history_form,
        shares_headers=True,
        max_bytes=MAX_CLOSURE_BYTES,
        max_rows=MAX_CLOSURE_ROWS,
    )
    # A date may take the place of a flight.
    departure = "departure_date" if "departure_date" in table else "flight"
    for field in (departure, "class", _START, _END):
        if field not in table:
            remedy = (
                f"call the columns 'departure_date' (or 'flight'), 'class', {_START!r} and {_END!r}"
            )
            raise table.missing_column_error(field, remedy)
    return table


def _read_days_before(table: Table, words: Vocabulary) -> tuple[FloatArray, FloatArray]:
    """Return [rows] when each closure starts and ends. With no end, it lasts until departure."""
    numbers = read_numbers(table, (_START, _END))
    start, end = numbers[_START], np.nan_to_num(numbers[_END])
    if np.all(start <= 0) and np.all(end <= 0):  # days count up to departure
        start, end = 0 - start, 0 - end
    fault = f"must be 0 or more days before {words.start}: correct it"
    table.refuse(_START, np.isnan(start) | (start < 0), fault)
    table.refuse(_END, end < 0, fault)
    fault = f"is earlier than {_START}: days count down to {words.start}, so swap the two"
    table.refuse(_END, end > start, fault)
    return start, end


def _match_departures(table: Table, file: HistoryFile, history: Bookings) -> IntArray:
    """Return [rows] each closure's resource, or −1. It goes by name, by date or by both."""
    resources = history.resources
    names = resources.names.tolist()
    name_keys = list(map(lookup_key, names))
    if "flight" in table and resources.dated:
        _drop_unknown_flights(table, set(name_keys), history_has_flights="flight" in file.table)

    # The columns to match on: the history's, with an entry for each resource, and the file's.
    ours: list[Sequence[object]] = []
    theirs: list[Sequence[object]] = []
    if "flight" in table:
        keys = list(map(lookup_key, table.labels("flight")))
        ours.append(name_keys)
        theirs.append([keys[code] for code in table.columns["flight"].codes])
    if "departure_date" in table and resources.dated:
        ours.append(resources.dates.tolist())
        theirs.append(read_days(table, "departure_date").tolist())
        if "flight" not in table:
            names = list(map(format_day, resources.dates))

    index = {key: resource for resource, key in enumerate(zip(*ours, strict=True))}
    # If the history has no names to match, the better message is that the file's are unknown.
    is_nameless = len(index) <= 1 and not any(name_keys) and len(ours) == 1
    if len(index) < resources.count and not is_nameless:
        raise InputError(
            f"{table.name} does not tell the history's {file.words.departure}s apart: give it "
            "both a 'flight' and a 'departure_date' column, as in the history"
        )
    resource = np.array([index.get(key, -1) for key in zip(*theirs, strict=True)])
    field = "flight" if "flight" in table else "departure_date"
    reason = f"{file.words.departure}s have no sale or are not chosen"
    _report_unknown(table, field, resource < 0, names, reason)
    return resource


def _drop_unknown_flights(table: Table, known: set[str], history_has_flights: bool) -> None:
    """Go by date alone where no flight is known: they are dates, or the history has none."""
    if known & set(map(lookup_key, table.labels("flight"))):
        return
    are_dates = all(map(is_date, table.columns["flight"].filled_texts()))
    if are_dates or ("departure_date" in table and not history_has_flights):
        table.columns.setdefault("departure_date", table.columns.pop("flight"))


def _report_unknown(
    table: Table, field: str, is_unknown: BoolArray, known: Sequence[str], reason: str
) -> None:
    """Warn of rows that name something that the history lacks, and refuse a file of only those."""
    table.refuse(field, table.is_unnamed(field), "must be filled in")
    if not is_unknown.any():
        return
    fault = f"is not in the history, which has {quote_names(list(dict.fromkeys(known)), 6)}"
    if is_unknown.all():
        raise table.cell_error(field, 0, f"{fault}: write it as it is there")
    first = str(table.cell_error(field, int(is_unknown.argmax()), fault))
    table.warn(
        f"{is_unknown.sum():,} closures are not used, as their {reason}, so the data cannot "
        f"identify their demand. The first is at {first.removeprefix(table.name).lstrip(', ')}"
    )


def _refuse_contradictions(
    table: Table, rows: IntArray, closures: Closures, file: HistoryFile, history: Bookings
) -> None:
    """Refuse a closure during which its class was sold. `rows` are the closures' in the table."""
    sale = closures.contradicted_by(history)
    wrong = np.flatnonzero(sale >= 0)
    if not len(wrong):
        return
    closure, request = wrong[0], sale[wrong[0]]
    name, words = history.class_names[closures.product[closure]], file.words
    others = f" (and so do {len(wrong) - 1:,} more closures)" if len(wrong) > 1 else ""
    raise InputError(
        f"{table.locate_row(rows[closure])}: {words.fare_class} {name!r} is closed from "
        f"{closures.start[closure]:g} until {closures.end[closure]:g} days before {words.start}, "
        f"which contradicts its sale at {history.booked_days[request]:g} days in "
        f"{file.table.locate_row(history.row[request])}{others}: correct one of the two"
    )
