"""Reading booking curves in wide form, with a column for each day, date or class.

    flight  D-30  D-7  D-0            flight  booked_days_before  bookings
    TP12       4   10   18     ->     TP12                    30         4
                                      TP12                     7        10
                                      TP12                     0        18

The result is the long form that every other history has, as `pandas.melt` would give it.
"""

import collections
import dataclasses
import re
from typing import NamedTuple

import numpy as np

from smdp_jax.base.errors import InputError
from smdp_jax.revenue.readers.histories.history_columns import SNAPSHOT_FIELDS
from smdp_jax.tables.cells import is_blank, quote_names
from smdp_jax.tables.date_text import is_date
from smdp_jax.tables.glossary import header_words
from smdp_jax.tables.number_columns import is_count
from smdp_jax.tables.open_table import OpenTable
from smdp_jax.tables.table import Column, Table

FROM_HEADERS = "the headers"  # the header of the column that the wide headers become

_NUMBERED_HEADER = re.compile(
    r"(?P<prefix>\D*?)(?P<sign>[-−–+]|min(?:us)?|plus|)[\s_]*(?P<number>\d{1,4})(?:\.0)?"
    r"(?P<suffix>\D*)",
    re.IGNORECASE,
)
_DAY_WORDS = {"days", "day", "dtd", "dbd", "dba", "dta", "dp", "t", "j", "before", "minus", "lead"}
_WEEK_WORDS = {"w", "wk", "wks", "week", "weeks", "semanas", "semaines", "settimane", "wochen"}
_MONEY_WORDS = {"revenue", "fare", "price", "adr", "rate", "amount"}
_PICKUP_WORDS = {"pickup", "new", "daily", "incremental"}
_ON_HAND_WORDS = {"cumulative", "otb", "hand", "books"}
_FINAL_HEADERS = {"final", "departure", "day of departure", "dep", "actual", "final bookings"}

# Numbered headers that differ only in their numbers, by position.
_Family = dict[int, re.Match[str]]


class WideLayout(NamedTuple):
    """Which columns of a table are curves, and which fields their headers and cells become."""

    headers: dict[int, str]  # by position: days before departure, a date or a class
    header_field: str
    cell_field: str


def find_wide_layout(opened: OpenTable) -> WideLayout | None:
    """Find columns of curves, in a table that has no column for what their headers give."""
    fields = opened.positions.keys()
    has_time = bool(fields & {"booked_days_before", "booking_date", "snapshot_date", "booking_day"})
    has_departure = bool(
        fields & {"flight", "departure_date", "stay_date", "date", "departure_day"}
    )
    dates = {position: name for position, name in enumerate(opened.header) if is_date(name)}
    if len(dates) > 1 and has_time != has_departure:
        header_field = "departure_date" if has_time else "snapshot_date"
        return WideLayout(dates, header_field, _choose_cell_field(opened, dates))
    return _find_class_columns(opened) if has_time else _find_day_columns(opened)


def read_wide_curves(
    opened: OpenTable, positions: dict[str, int], layout: WideLayout, max_rows: int
) -> Table:
    """Read a wide table as one with a row for each filled cell of its curves.

    Args:
        opened: The table.
        positions: The column of each field. Those that are not curves are repeated in each row.
        layout: Its curves.
        max_rows: The most rows to accept, before and after.
    """
    others = {
        field: position
        for field, position in positions.items()
        if position not in layout.headers and field != layout.cell_field
    }
    curve_fields = {str(position): position for position in layout.headers}
    wide = opened.read(others | curve_fields, max_rows)
    for field in curve_fields:
        wide.refuse_unsaved_formulas(field)
    curves = [wide.columns.pop(field) for field in curve_fields]
    _ignore_summaries(wide)

    # Each column has codes of its own, so they are translated to shared ones.
    shared: dict[str, int] = {}
    translated = []
    for curve in curves:
        translation = np.array([shared.setdefault(text, len(shared)) for text in curve.texts])
        translated.append(translation[curve.codes])
    codes = np.column_stack(translated)  # [wide rows, curves]
    row, column = np.nonzero(np.array([not is_blank(text) for text in shared])[codes])
    if not 0 < len(row) <= max_rows:
        raise InputError(f"{opened.location}: the curves must hold from 1 to {max_rows:,} counts")

    columns = {field: each._replace(codes=each.codes[row]) for field, each in wide.columns.items()}
    columns[layout.header_field] = Column(FROM_HEADERS, list(layout.headers.values()), column)
    span = f"{curves[0].header} to {curves[-1].header}"
    columns[layout.cell_field] = Column(span, list(shared), codes[row, column])
    return dataclasses.replace(wide, columns=columns, lines=wide.lines[row])


def _ignore_summaries(wide: Table) -> None:
    """Beside the curves, a count is their total or their end, and a numbered fare is one day's."""
    wide.ignore(*SNAPSHOT_FIELDS, "seats", "passengers", "purchased")
    for field in wide.present("fare", "total_fare"):
        header = wide.columns[field].header
        if _NUMBERED_HEADER.fullmatch(header) or header_words(header) <= {"grand", "total"}:
            wide.ignore_unless_chosen(field)


def _find_class_columns(opened: OpenTable) -> WideLayout | None:
    """Find a count under each class's letter."""
    letters = {
        position: name
        for position, name in enumerate(opened.header)
        if re.fullmatch(r"[A-Z]\d?", name) and all(map(is_count, opened.samples[position]))
    }
    if len(letters) < 2 or opened.positions.keys() & {"class", "status", "cancelled"}:
        return None
    return WideLayout(letters, "class", _choose_cell_field(opened, letters))


def _find_day_columns(opened: OpenTable) -> WideLayout | None:
    """Find a count under each number of days or weeks, as in D-30, D-14 and D-7."""
    family = _choose_family(opened)
    words = _family_words(family)
    # Two columns such as "address 1" and "address 2" are no curve.
    is_other_pair = words and not words & (_DAY_WORDS | _WEEK_WORDS | _ON_HAND_WORDS)
    if len(family) < 2 or (len(family) == 2 and is_other_pair):
        return None
    numbers = {position: int(parts["number"]) for position, parts in family.items()}
    if "dcp" in words and max(numbers.values()) <= len(family):  # data collection points
        headers = quote_names([opened.header[position] for position in family], 3)
        raise InputError(
            f"{opened.location}: {headers} number the readings but do not say when they were "
            "taken: head each with its days before, such as D-30"
        )

    unit = 7 if words & _WEEK_WORDS else 1
    signs = {at: 1 if x["sign"].lower() in ("", "+", "plus") else -1 for at, x in family.items()}
    # The farthest column is surely before departure, so its sign is the one that means "before".
    before = signs[max(numbers, key=numbers.__getitem__)]
    days = {at: str(number * unit * signs[at] * before) for at, number in numbers.items()}
    next_position = max(family) + 1
    next_header = opened.header[next_position] if next_position < len(opened.header) else ""
    if "0" not in days.values() and next_header.lower() in _FINAL_HEADERS:
        days[next_position] = "0"
    return WideLayout(days, "booked_days_before", _choose_cell_field(opened, days, words))


def _choose_family(opened: OpenTable) -> _Family:
    """Choose the numbered columns of counts: those that `--column` points to, or else the most."""
    families: dict[str, _Family] = collections.defaultdict(dict)
    for position, name in enumerate(opened.header):
        if parts := _NUMBERED_HEADER.fullmatch(name):
            text = (parts["prefix"] + parts["suffix"]).lower()
            families[re.sub(r"[\W_]+|(?<=day)s|(?<=week)s", "", text)][position] = parts
    chosen = {opened.positions.get(x) for x in ("on_hand", "pickup") if x in opened.form.columns}
    counts = [family for family in families.values() if not _family_words(family) & _MONEY_WORDS]
    return max(counts, key=lambda family: (bool(chosen & family.keys()), len(family)), default={})


def _family_words(family: _Family) -> frozenset[str]:
    texts = (f"{parts['prefix']} {parts['suffix']}" for parts in family.values())
    return frozenset[str]().union(*map(header_words, texts))


def _choose_cell_field(
    opened: OpenTable, headers: dict[int, str], words: frozenset[str] = frozenset()
) -> str:
    """Tell what the cells count. Naming one of the columns with `--column` settles it for all."""
    for field in ("on_hand", "pickup"):
        if field in opened.form.columns and opened.positions.get(field) in headers:
            return field
    if words & _PICKUP_WORDS:
        return "pickup"
    return "on_hand" if words & _ON_HAND_WORDS else "bookings"
