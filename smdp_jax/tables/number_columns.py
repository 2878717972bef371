"""Parsing numbers as people write them: with currencies, thousands separators and decimal commas.

Each text is parsed with a decimal point and with a decimal comma. Where the two differ, as for
1.050, the mark is settled by the first of these that gives one: `--decimal`, the other numbers of
the column, those of the other columns, and a comma as the file's separator. Otherwise the table is
refused.
"""

import math
import re
import unicodedata
from collections.abc import Collection, Iterable
from typing import NamedTuple

import numpy as np

from smdp_jax.base.host_types import FloatArray
from smdp_jax.base.phrases import format_count
from smdp_jax.tables.cells import (
    CURRENCY,
    DURATION,
    StoredNumber,
    is_blank,
    quote_names,
)
from smdp_jax.tables.table import Table

_UNIT = rf"{CURRENCY}|(?i:days?|seats?|pax)"
_NUMBER = re.compile(
    rf"(?P<minus>-)?\+?(?P<before>{_UNIT})? *(?P<sign>[-+])?"
    r"(?P<digits>[.,]?\d(?:[\d.,]|[ '’](?=\d{3}))*)(?P<exponent>[eE][-+]?\d+)?"
    r"(?:[.,]?(?<=[.,])-)?"  # a whole amount, as in "100,-"
    rf"(?P<trailing>-)? *(?P<after>%|{_UNIT})?",
    re.ASCII,
)
# How digits may be grouped under each decimal mark. With a point, that includes India's 1,00,000.
_GROUPINGS = {
    ".": re.compile(r"(?:\d*|[1-9]\d{0,2}(?:(?:,\d\d)*,\d{3}|(?:[, '’]\d{3})+))(?:\.\d*)?"),
    ",": re.compile(r"(?:\d*|[1-9]\d{0,2}(?:[. '’]\d{3})+)(?:,\d*)?"),
}
_AMBIGUOUS = re.compile(r"-?[1-9]\d{0,2}\.\d{3}")
_DIGIT = re.compile(r"\d")
_NOT_PLAIN = re.compile(r"[^0-9.eE+-]")
_PERCENT_HEADER = re.compile("%|pct|percent|prozent|pourcent|porcent", re.IGNORECASE)
_MAX_NUMBER_LENGTH = 100  # characters; any cell is tried as a number, and a long one would be slow
_MAX_COUNT = 1e6  # a larger whole number is a date or an identifier


class _ParsedNumber(NamedTuple):
    """One text under each decimal mark. It is infinite where it cannot be read that way."""

    point: float
    comma: float
    unit: str | None

    @property
    def is_readable(self) -> bool:
        return not (math.isinf(self.point) and math.isinf(self.comma))


class _ParsedColumn(NamedTuple):
    """A column's distinct texts, before their decimal mark is settled."""

    values: dict[str, FloatArray]  # [texts] under each mark: NaN if blank, infinite if unreadable
    needed_marks: set[str]  # the marks without which some text could not be read


def is_number(text: str) -> bool:
    """Whether a text is a number under either decimal mark."""
    return _parse_number(text).is_readable


def is_count(text: str) -> bool:
    """Whether a text is a whole number, and too small to be a date or an identifier."""
    number = _parse_number(text)
    return any(abs(x) < _MAX_COUNT and x.is_integer() for x in (number.point, number.comma))


def read_numbers(
    table: Table,
    fields: Iterable[str],
    shares: Collection[str] = (),
    withheld: Collection[str] = (),
) -> dict[str, FloatArray]:
    """Parse some columns of numbers together, so that each helps to settle the others' mark.

    Args:
        table: The table.
        fields: The columns to parse. Those that the table lacks are passed over.
        shares: The columns that may hold percentages, which are returned as fractions.
        withheld: The columns in which a word, such as "hidden", may stand for a number that is not
            given. It counts as a blank, with a warning.

    Returns:
        [rows] for each of those fields that the table has, with NaN for a blank.

    Raises:
        InputError: If a cell is no number or can be read in two ways, or a column mixes currencies.
    """
    for field in table.present(*withheld):
        _blank_words(table, field)
    parsed = {x: _parse_column(table, x, x in shares) for x in table.present(*fields)}
    table_marks = set[str]().union(*(column.needed_marks for column in parsed.values()))
    numbers = {}
    for field, column in parsed.items():
        mark = _choose_mark(table, field, column, table_marks)
        values = column.values[mark][table.columns[field].codes]
        table.refuse(field, np.isinf(values), f"is not a number with a decimal {mark}: correct it")
        numbers[field] = _apply_percent_header(table, field, values) if field in shares else values
    return numbers


def read_number_column(table: Table, field: str) -> FloatArray:
    """Parse one column by itself, as [rows] numbers. All are NaN if the table lacks it."""
    return read_numbers(table, [field])[field] if field in table else np.full(len(table), np.nan)


def guess_numbers(texts: list[str], decimal: str | None) -> FloatArray:
    """Parse a column that may hold anything, under the mark that fits it best, and never fail.

    Returns:
        [texts] numbers, with NaN for a blank and infinity for a text that is no plain number.
    """
    if plain := _parse_plain_column(texts):
        return plain.values["point"]
    values = np.full((2, len(texts)), np.nan)
    for code, text in enumerate(texts):
        if not is_blank(text):
            number = _parse_cell(text)
            values[:, code] = math.inf if number.unit == "%" else number[:2]
    is_comma = decimal == "comma" if decimal else np.isinf(values).sum(axis=1).argmin()
    return values[int(is_comma)]


def _blank_words(table: Table, field: str) -> None:
    """Blank the cells that have no digit, unless no cell has one."""
    column = table.columns[field]
    is_word = np.array([not _DIGIT.search(text) and not is_blank(text) for text in column.texts])
    if not is_word.any() or not any(map(_DIGIT.search, column.texts)):
        return
    rows = np.flatnonzero(is_word[column.codes])
    words = quote_names([column.texts[code] for code in np.flatnonzero(is_word)], 3)
    table.warn(
        f"column {column.header!r} has a word in place of a number ({words}) in "
        f"{format_count(len(rows), 'row')}, where it counts as unknown",
        table.lines[rows[0]],
    )
    texts = ["" if word else text for text, word in zip(column.texts, is_word, strict=True)]
    table.columns[field] = column._replace(texts=texts)


def _parse_cell(text: str) -> _ParsedNumber:
    if isinstance(text, StoredNumber):
        stored, unit = text.split_unit()
        return _ParsedNumber(stored, stored, unit)
    return _parse_number(text)


def _choose_mark(table: Table, field: str, column: _ParsedColumn, table_marks: set[str]) -> str:
    if table.form.decimal:
        return table.form.decimal
    separator_marks = {"point"} if table.sheet.separator == "," else set()
    marks = column.needed_marks or table_marks or separator_marks
    point, comma = column.values["point"], column.values["comma"]
    differs = (np.abs(point) != np.abs(comma)) & ~np.isnan(point)
    if len(marks) != 1 and differs.any():
        fault = "is among numbers of both styles" if marks else "can be read two ways"
        remedy = "pass --decimal point or --decimal comma"
        raise table.text_error(field, int(differs.argmax()), f"{fault}: {remedy}")
    return min(marks, default="point")


def _parse_column(table: Table, field: str, is_share: bool) -> _ParsedColumn:
    texts = table.columns[field].texts
    if plain := _parse_plain_column(texts):
        return plain
    values = {mark: np.full(len(texts), np.nan) for mark in ("point", "comma")}
    needed_marks, currency = set(), None
    for code, text in enumerate(texts):
        if is_blank(text):
            continue
        number = _parse_cell(text)
        if not number.is_readable or (number.unit == "%" and not is_share):
            raise table.text_error(field, code, "is not a number: write one such as 1050 or 17.3")
        if math.isinf(number.point):
            needed_marks.add("comma")
        elif math.isinf(number.comma):
            needed_marks.add("point")
        if number.unit and not number.unit.lower().startswith(("%", "day", "seat")):
            if currency not in (None, number.unit):
                raise table.text_error(field, code, f"is not in {currency}: use one currency")
            currency = number.unit
        scale = 100 if number.unit == "%" else 1
        values["point"][code], values["comma"][code] = number.point / scale, number.comma / scale
    return _ParsedColumn(values, needed_marks)


def _parse_plain_column(texts: list[str]) -> _ParsedColumn | None:
    """Parse a column of digits and points with NumPy, or return None if it is not that simple."""
    if _NOT_PLAIN.search("".join(texts)):
        return None
    try:
        values = np.array([text or "nan" for text in texts], dtype=float)
    except ValueError:
        return None
    with_point = [text for text in texts if "." in text and not isinstance(text, StoredNumber)]
    if not with_point:
        return _ParsedColumn({"point": values, "comma": values}, set())
    if all(map(_AMBIGUOUS.fullmatch, with_point)):
        return None
    with_comma = np.where(["." in text for text in texts], np.inf, values)
    return _ParsedColumn({"point": values, "comma": with_comma}, {"point"})


def _apply_percent_header(table: Table, field: str, values: FloatArray) -> FloatArray:
    """Under a header such as "cancelled (%)", turn bare numbers from percentages to fractions."""
    column = table.columns[field]
    if not _PERCENT_HEADER.search(column.header):
        return values
    is_bare = column.test(lambda text: "%" not in text)
    if not np.any(values[is_bare] >= 1):
        fault = "may be a share or a percentage: write a % after it, or take % from the header"
        table.refuse(field, is_bare & (values > 0), fault)
    return np.where(is_bare, values / 100, values)


def _parse_number(text: str) -> _ParsedNumber:
    if duration := DURATION.fullmatch(text.strip()):
        days, hours, minutes, seconds = (float(part or 0) for part in duration.groups())
        days += (hours + (minutes + seconds / 60) / 60) / 24
        return _ParsedNumber(days, days, "days")
    text = unicodedata.normalize("NFKC", text[:_MAX_NUMBER_LENGTH]).strip().replace("−", "-")
    in_brackets = text.startswith("(") and text.endswith(")")  # an accountant's minus sign
    parts = _NUMBER.fullmatch(text[1:-1].strip() if in_brackets else text)
    if not parts:
        return _ParsedNumber(math.inf, math.inf, None)
    is_negative = in_brackets or "-" in (parts["minus"], parts["sign"], parts["trailing"])
    digits, exponent = parts["digits"], parts["exponent"] or ""
    return _ParsedNumber(
        point=_parse_digits(digits, ".", exponent, is_negative),
        comma=_parse_digits(digits, ",", exponent, is_negative),
        unit=parts["before"] or parts["after"],
    )


def _parse_digits(digits: str, mark: str, exponent: str, is_negative: bool) -> float:
    """Return the value with this decimal mark, or infinity if the digits are wrongly grouped."""
    if not _GROUPINGS[mark].fullmatch(digits):
        return math.inf
    whole, _, fraction = digits.partition(mark)
    if not whole.isdigit():
        whole = re.sub(r"\D", "", whole)
    value = float(f"{whole}.{fraction}{exponent}")
    return -value if is_negative else value
