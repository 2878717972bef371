"""A file of closures: a row for each time that a class was closed on a departure."""

import dataclasses
from collections.abc import Sequence

import numpy as np

from smdp_jax.base.errors import InputError
from smdp_jax.base.host_types import PathLike
from smdp_jax.revenue.bookings.bookings import Bookings
from smdp_jax.revenue.estimation.closures import Closures
from smdp_jax.revenue.readers.histories.history_columns import SYNONYMS
from smdp_jax.revenue.readers.histories.history_file import HistoryFile
from smdp_jax.revenue.readers.histories.row_classes import read_classes
from smdp_jax.revenue.readers.tables.cells import quote_names
from smdp_jax.revenue.readers.tables.date_columns import read_dates
from smdp_jax.revenue.readers.tables.date_text import is_date
from smdp_jax.revenue.readers.tables.headers import Synonyms, phrases
from smdp_jax.revenue.readers.tables.number_columns import read_numbers
from smdp_jax.revenue.readers.tables.open_table import OpenTable
from smdp_jax.revenue.readers.tables.table import Table, matched
from smdp_jax.revenue.readers.tables.table_format import TableFormat

MAX_BYTES = 300_000_000
MAX_ROWS = 3_000_000

_START, _END = "from_days_before", "until_days_before"
_DAYS = ",days,days before,days before departure,days out,days prior,dtd"
_SYNONYMS: Synonyms = {
    field: SYNONYMS[field] for field in ("flight", "departure_date", "class")
} | {
    _START: (phrases("from,closed from,start,closed,closed at", _DAYS),),
    _END: (phrases("until,closed until,to,closed to,end,reopened", _DAYS),),
}


def read_closures(
    path: PathLike, file: HistoryFile, history: Bookings, now: np.ndarray | None = None
) -> Closures:
    """The closures of the departures and classes in `history`, which comes from `file`.

    Whatever it records after [F] days before each departure, `now`, is ignored.
    """
    if file.snapshots is not None:
        raise InputError(
            f"{file.table.sheet.name} holds snapshots, and closures need the day of each sale: "
            "use a file of bookings, or drop --closures"
        )
    table = _read(path, file.table.form)
    start, end = _days(table)
    flight = _flights(table, history, "flight" in file.table)
    _, product = read_classes(table, history.class_names, [])
    _check_known(table, "class", product < 0, history.class_names, "classes never sold")
    known = 0 if now is None else now[flight]
    used = np.flatnonzero((flight >= 0) & (product >= 0) & (start >= known))
    end = np.where(end >= known, end, 0)
    closures = Closures(flight[used], product[used], start[used], end[used])

    sale = closures.contradicted_by(history)
    if wrong := np.flatnonzero(sale >= 0).tolist():
        row, request = used[wrong[0]], sale[wrong[0]]
        others = f" (and so do {len(wrong) - 1:,} more closures)" * (len(wrong) > 1)
        raise InputError(
            f"{table.sheet.place(table.lines[row])}: class {history.class_names[product[row]]!r} "
            f"is closed from {start[row]:g} until {end[row]:g} days before departure, which "
            f"contradicts its sale at {history.booked_days[request]:g} days in "
            f"{file.table.sheet.place(file.table.lines[history.row[request]])}{others}: mend one "
            "of the two"
        )
    return closures.over_whole_days(history)


def _read(path: PathLike, history_form: TableFormat) -> Table:
    """As the history is written. Its flags for sheets, rows and other columns are its own."""
    form = dataclasses.replace(history_form, columns={}, sheet=None, statuses={}, where={})
    found = OpenTable(path, _SYNONYMS, form, MAX_BYTES)
    named = {ours: theirs for ours, theirs in history_form.columns.items() if ours in _SYNONYMS}
    named = {ours: theirs for ours, theirs in named.items() if theirs in found.header}
    where = {name: value for name, value in history_form.where.items() if name in found.header}
    if named or where:
        form = dataclasses.replace(form, columns=named, where=where)
        found = OpenTable(path, _SYNONYMS, form, MAX_BYTES)
    table = found.read(found.positions, MAX_ROWS)
    for choices in (("flight", "departure_date"), ("class",), (_START,), (_END,)):
        if not any(field in table for field in choices):
            raise InputError(
                f"{found.place}: no column gives {choices[0]}. The header has "
                f"{quote_names(table.header)}: call the columns flight, class, {_START} and {_END}"
            )
    return table


def _days(table: Table) -> tuple[np.ndarray, np.ndarray]:
    """A closure with no end lasts until departure."""
    numbers = read_numbers(table, (_START, _END))
    start, end = numbers[_START], np.nan_to_num(numbers[_END])
    if np.all(start <= 0) and np.all(end <= 0):  # days count up to departure
        start, end = 0 - start, 0 - end
    table.refuse(_START, ~(start >= 0), "must be 0 or more days before departure: mend it")
    table.refuse(_END, end < 0, "must be 0 or more days before departure: mend it")
    fault = f"is earlier than {_START}: days count down to departure, so swap the two"
    table.refuse(_END, end > start, fault)
    return start, end


def _flights(table: Table, history: Bookings, named: bool) -> np.ndarray:
    """[rows] each closure's departure, or −1. It goes by name, by date or by both."""
    labels = list(map(matched, history.resources.names.tolist()))
    if "flight" in table and not set(map(matched, table.labels("flight"))) & set(labels):
        dated = all(map(is_date, table.columns["flight"].filled()))
        if history.resources.dated and (dated or ("departure_date" in table and not named)):
            table.columns.setdefault("departure_date", table.columns.pop("flight"))
    ours, theirs, known = [], [], history.resources.names.tolist()
    if "flight" in table:
        ours.append(labels)
        names = np.array(list(map(matched, table.labels("flight"))), object)
        theirs.append(names[table.columns["flight"].codes])
    if "departure_date" in table and history.resources.dated:
        ours.append(history.dates.tolist())
        theirs.append(read_dates(table, ["departure_date"])["departure_date"].day)
        known = known if "flight" in table else history.dates.astype("M8[D]").astype(str).tolist()
    numbers = {key: number for number, key in enumerate(zip(*ours, strict=True))}
    if len(numbers) < history.flights and (len(numbers) > 1 or any(labels) or len(ours) != 1):
        raise InputError(
            f"{table.sheet.name} does not tell the history's departures apart: give it both a "
            "flight and a departure_date column, as in the history"
        )
    flight = np.array([numbers.get(key, -1) for key in zip(*theirs, strict=True)])
    field = "flight" if "flight" in table else "departure_date"
    _check_known(table, field, flight < 0, known, "departures have no sale or are not chosen")
    return flight


def _check_known(
    table: Table, field: str, unknown: np.ndarray, known: Sequence[str], reason: str
) -> None:
    table.refuse(field, table.codes(field)[1] == 0, "must be filled in")
    if not unknown.any():
        return
    fault = f"is not in the history, which has {quote_names(list(dict.fromkeys(known)), 6)}"
    if unknown.all():
        raise table.error(field, 0, f"{fault}: write it as it is there")
    first = str(table.error(field, int(unknown.argmax()), fault)).removeprefix(table.sheet.name)
    table.warn(
        f"{unknown.sum():,} closures are not used, as their {reason}, so the data cannot identify "
        f"their demand. The first is at {first.lstrip(', ')}"
    )
