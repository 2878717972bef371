"""Booking curves with a column for each day, date or class, turned into a row for each count."""

import collections
import dataclasses
import re
from typing import NamedTuple

import numpy as np

from smdp_jax.base.errors import InputError
from smdp_jax.revenue.readers.tables.cells import quote_names
from smdp_jax.revenue.readers.tables.date_text import is_date
from smdp_jax.revenue.readers.tables.glossary import words
from smdp_jax.revenue.readers.tables.number_columns import is_count
from smdp_jax.revenue.readers.tables.open_table import OpenTable
from smdp_jax.revenue.readers.tables.table import Column, Table
from smdp_jax.storage.text_files import BLANKS

HEADERS = "the headers"  # in place of a header, for the column that they make

_NUMBERED = re.compile(
    r"(\D*?)([-−–+]|min(?:us)?|plus|)[\s_]*(\d{1,4})(?:\.0)?(\D*)", re.IGNORECASE
)
_DAYS = {"days", "day", "dtd", "dbd", "dba", "dta", "dp", "t", "j", "before", "minus", "lead"}
_WEEKS = {"w", "wk", "wks", "week", "weeks", "semanas", "semaines", "settimane", "wochen"}
_MONEY = {"revenue", "fare", "price", "adr", "rate", "amount"}
_PICKUP = {"pickup", "new", "daily", "incremental"}
_ON_HAND = {"cumulative", "otb", "hand", "books"}
_LAST_DAY = {"final", "departure", "day of departure", "dep", "actual", "final bookings"}


class Curves(NamedTuple):
    """The columns of a wide table, and what their headers and their cells are."""

    headers: dict[int, str]  # each position's header, as days, a date or a class
    header_field: str
    cell_field: str


def find_curves(found: OpenTable) -> Curves | None:
    """Columns such as D-30, D-14, D-7, or dates, in a table that lacks the time that they give."""
    named = found.positions
    timed = named.keys() & {"booked_days_before", "booking_date", "snapshot_date", "booking_day"}
    dated = {at: name for at, name in enumerate(found.header) if is_date(name)}
    placed = named.keys() & {"flight", "departure_date", "stay_date", "date", "departure_day"}
    if len(dated) > 1 and bool(timed) != bool(placed):
        header_field = "departure_date" if timed else "snapshot_date"
        return Curves(dated, header_field, _cell_field(found, dated, frozenset()))
    if timed:
        return _by_class(found)

    families: dict[str, dict[int, re.Match[str]]] = collections.defaultdict(dict)
    for at, name in enumerate(found.header):
        if match := _NUMBERED.fullmatch(name):
            families[re.sub(r"[\W_]+|(?<=day)s|(?<=week)s", "", f"{match[1]}{match[4]}".lower())][
                at
            ] = match
    asked = {named.get(field) for field in ("on_hand", "pickup") if field in found.form.columns}
    counts = [family for family in families.values() if not _words(family) & _MONEY]
    family = max(counts, key=lambda each: (bool(asked & each.keys()), len(each)), default={})
    said = _words(family)
    if len(family) < 2 or (len(family) == 2 and said and not said & (_DAYS | _WEEKS | _ON_HAND)):
        return None
    if "dcp" in said and max(int(match[3]) for match in family.values()) <= len(family):
        raise InputError(
            f"{found.place}: {quote_names([found.header[at] for at in family], 3)} number the readings "
            "but do not say when they were taken: head each with its days before, such as D-30"
        )
    unit = 7 if said & _WEEKS else 1
    signs = {at: 1 if match[2].lower() in ("", "+", "plus") else -1 for at, match in family.items()}
    # The sign of the farthest column is that of the days before departure.
    before = signs[max(family, key=lambda at: int(family[at][3]))]
    days = {at: str(int(match[3]) * unit * signs[at] * before) for at, match in family.items()}
    beside = max(family) + 1
    if "0" not in days.values() and "".join(found.header[beside : beside + 1]).lower() in _LAST_DAY:
        days[beside] = "0"
    return Curves(days, "booked_days_before", _cell_field(found, days, said))


def read_curves(found: OpenTable, positions: dict[str, int], curves: Curves, most: int) -> Table:
    """The table with a row for each filled cell of the curves."""
    kept = {field: at for field, at in positions.items() if at not in curves.headers}
    kept.pop(curves.cell_field, None)
    wide = found.read(kept | {str(at): at for at in curves.headers}, most)
    for at in curves.headers:
        wide.refuse_unsaved(str(at))
    cells = [wide.columns.pop(str(at)) for at in curves.headers]
    # Beside the curves, a count is their total or their end, and a numbered fare is one day's.
    wide.ignore("on_hand", "pickup", "bookings", "seats", "passengers", "purchased")
    for field in wide.columns.keys() & {"fare", "total_fare"} - wide.chosen.keys():
        header = wide.columns[field].header
        if _NUMBERED.fullmatch(header) or words(header) <= {"grand", "total"}:
            wide.ignore(field)
    index: dict[str, int] = {}
    recoded = [[index.setdefault(text, len(index)) for text in cell.texts] for cell in cells]
    codes = np.column_stack(
        [np.array(new)[cell.codes] for new, cell in zip(recoded, cells, strict=True)]
    )
    row, column = np.nonzero(
        np.array([text.strip().lower() not in BLANKS for text in index])[codes]
    )
    if not 0 < len(row) <= most:
        raise InputError(f"{found.place}: the curves must hold from 1 to {most:,} counts")
    span = f"{cells[0].header} to {cells[-1].header}"
    columns = {field: each._replace(codes=each.codes[row]) for field, each in wide.columns.items()}
    columns[curves.header_field] = Column(HEADERS, list(curves.headers.values()), column)
    columns[curves.cell_field] = Column(span, list(index), codes[row, column])
    return dataclasses.replace(wide, columns=columns, lines=wide.lines[row])


def _by_class(found: OpenTable) -> Curves | None:
    """A count under each class's letter, in a table with no column for either."""
    letters = {
        at: name
        for at, name in enumerate(found.header)
        if re.fullmatch(r"[A-Z]\d?", name) and all(map(is_count, found.samples[at]))
    }
    if len(letters) < 2 or found.positions.keys() & {"class", "status", "cancelled"}:
        return None
    return Curves(letters, "class", _cell_field(found, letters, frozenset()))


def _words(family: dict[int, re.Match[str]]) -> frozenset[str]:
    return frozenset().union(*(words(f"{match[1]} {match[4]}") for match in family.values()))


def _cell_field(found: OpenTable, headers: dict[int, str], said: frozenset[str]) -> str:
    """Naming one column of the curves with --column says what all of them hold."""
    for field in ("on_hand", "pickup"):
        if field in found.form.columns and found.positions.get(field) in headers:
            return field
    return "pickup" if said & _PICKUP else "on_hand" if said & _ON_HAND else "bookings"
