"""Numbers as people write them: with currency signs, thousands separators and decimal commas."""

import math
import re
import unicodedata
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from smdp_jax.revenue.readers.tables.cells import CURRENCY, StoredNumber
from smdp_jax.revenue.readers.tables.table import Table
from smdp_jax.storage.text_files import BLANKS

_UNIT = rf"{CURRENCY}|(?i:days?|seats?|pax)"
_NUMBER = re.compile(
    rf"(?P<minus>-)?\+?(?P<before>{_UNIT})? *(?P<sign>[-+])?"
    r"(?P<digits>[.,]?\d(?:[\d.,]|[ '’](?=\d{3}))*)(?P<exponent>[eE][-+]?\d+)?(?:[.,]?(?<=[.,])-)?"
    rf"(?P<trailing>-)? *(?P<after>%|{_UNIT})?",
    re.ASCII,
)
_SPELLINGS = {
    "point": re.compile(r"(?:\d*|[1-9]\d{0,2}(?:(?:,\d\d)*,\d{3}|(?:[, '’]\d{3})+))(?:\.\d*)?"),
    "comma": re.compile(r"(?:\d*|[1-9]\d{0,2}(?:[. '’]\d{3})+)(?:,\d*)?"),
}
_AMBIGUOUS = re.compile(r"-?[1-9]\d{0,2}\.\d{3}")
_NOT_PLAIN = re.compile(r"[^0-9.eE+-]")


class _Reading(NamedTuple):
    """A column's distinct texts under each decimal mark: NaN if blank, infinite if unreadable."""

    values: dict[str, np.ndarray]
    marks: set[str]  # those that some text needs


def is_number(text: str) -> bool:
    return not all(map(math.isinf, _parse(text)[:2]))


def is_count(text: str) -> bool:
    """Whether a text is a whole number, and too small to be a date or an identifier."""
    return any(abs(value) < 1e6 and value.is_integer() for value in _parse(text)[:2])


def read_numbers(
    table: Table, fields: Iterable[str], shares: Iterable[str] = ()
) -> dict[str, np.ndarray]:
    """[N] for each of these columns that the table has, with NaN for a blank.

    `shares` may be percentages. A text such as 1.050 is settled by the other numbers of its column,
    then by those of the other columns, then by the separator, and failing that is refused.
    """
    shares = set(shares)
    readings = {field: _read(table, field, field in shares) for field in fields if field in table}
    in_table = set().union(*(reading.marks for reading in readings.values()))
    by_separator = {"point"} if table.sheet.separator == "," else set()
    numbers = {}
    for field, (values, marks) in readings.items():
        differ = np.abs(values["point"]) != np.abs(values["comma"])
        differ &= ~np.isnan(values["point"])
        marks = {table.form.decimal} if table.form.decimal else marks or in_table or by_separator
        if len(marks) != 1 and differ.any():
            fault = "can be read two ways" if not marks else "is among numbers of both styles"
            raise table.error_in_text(
                field, int(differ.argmax()), f"{fault}: pass --decimal point or --decimal comma"
            )
        mark = min(marks, default="point")
        column = values[mark][table.columns[field].codes]
        table.refuse(field, np.isinf(column), f"is not a number with a decimal {mark}: mend it")
        numbers[field] = _from_percent(table, field, column) if field in shares else column
    return numbers


def _read(table: Table, field: str, share: bool) -> _Reading:
    texts = table.columns[field].texts
    if plain := _read_plain(texts):
        return plain
    values = {mark: np.full(len(texts), np.nan) for mark in _SPELLINGS}
    marks, currency = set(), None
    for code, text in enumerate(texts):
        if isinstance(text, StoredNumber):
            point, unit = text.parts()
            comma = point
        elif text.strip().lower() in BLANKS:
            continue
        else:
            point, comma, unit = _parse(text)
        if (math.isinf(point) and math.isinf(comma)) or (unit == "%" and not share):
            raise table.error_in_text(
                field, code, "is not a number: write one such as 1050 or 17.3"
            )
        if math.isinf(point) or math.isinf(comma):
            marks.add("comma" if math.isinf(point) else "point")
        if unit not in (None, "%") and not unit.lower().startswith(("day", "seat")):
            if currency not in (None, unit):
                raise table.error_in_text(field, code, f"is not in {currency}: use one currency")
            currency = unit
        scale = 100 if unit == "%" else 1
        values["point"][code], values["comma"][code] = point / scale, comma / scale
    return _Reading(values, marks)


def _from_percent(table: Table, field: str, column: np.ndarray) -> np.ndarray:
    """Shares from bare numbers under a header such as "cancelled (%)"."""
    header, texts, codes = table.columns[field]
    if not re.search("%|pct|percent|prozent|pourcent|porcent", header, re.IGNORECASE):
        return column
    bare = np.array(["%" not in text for text in texts])[codes]
    if not np.any(column[bare] >= 1):
        fault = "may be a share or a percentage: write a % after it, or take % from the header"
        table.refuse(field, bare & (column > 0), fault)
    return np.where(bare, column / 100, column)


def _read_plain(texts: list[str]) -> _Reading | None:
    """The quick way, for a column of digits and points that leaves no doubt."""
    if _NOT_PLAIN.search("".join(texts)):
        return None
    try:
        values = np.array([text or "nan" for text in texts], dtype=float)
    except ValueError:
        return None
    pointed = [text for text in texts if "." in text and not isinstance(text, StoredNumber)]
    if pointed and all(map(_AMBIGUOUS.fullmatch, pointed)):
        return None
    if not pointed:
        return _Reading({"point": values, "comma": values}, set())
    unreadable = np.array(["." in text for text in texts])
    return _Reading({"point": values, "comma": np.where(unreadable, np.inf, values)}, {"point"})


def _parse(text: str) -> tuple[float, float, str | None]:
    """The value with a decimal point and with a decimal comma, and the unit beside it."""
    text = unicodedata.normalize("NFKC", text[:100]).strip().replace("−", "-")
    bracketed = text.startswith("(") and text.endswith(")")
    found = _NUMBER.fullmatch(text[1:-1].strip() if bracketed else text)
    if not found:
        return math.inf, math.inf, None
    negative = bracketed or "-" in (found["minus"], found["sign"], found["trailing"])
    digits, values = found["digits"], []
    for mark, sign in (("point", "."), ("comma", ",")):
        if _SPELLINGS[mark].fullmatch(digits):
            whole, _, fraction = digits.partition(sign)
            whole = whole if whole.isdigit() else re.sub(r"\D", "", whole)
            value = float(f"{whole}.{fraction}{found['exponent'] or ''}")
            values.append(-value if negative else value)
        else:
            values.append(math.inf)
    return values[0], values[1], found["before"] or found["after"]
