"""Finding the table in a file: its sheet or separator, its header, and its rows of data.

People put titles above a table, and totals, notes and other tables below it. The header is the row
that names most of our fields. A row under it is data unless it looks like one of those others.
"""

import itertools
import re
from collections.abc import Sequence
from typing import NamedTuple

from smdp_jax.base.errors import InputError, warn
from smdp_jax.storage.csv_output import unescape_formula
from smdp_jax.tables.cells import Row, Rows, quote_names
from smdp_jax.tables.date_text import is_date
from smdp_jax.tables.headers import HeaderMatcher
from smdp_jax.tables.sheets import Sheet

# How much of a sheet is searched for the header, so that a file with none is refused quickly.
_HEADER_SEARCH_ROWS = 100
_MAX_COLUMNS = 2_000
_MAX_DATE_TRIALS = 10  # cells of a row, so that a very wide table is still quick
_MIN_CLEAR_FIELDS = 2  # a row that names just one of our fields may be a title or a value

_TOTAL_WORDS = r"(?:grand |sub-? ?)?(?:totals?|totale|totaux|sum|summe|suma|somme|soma|gesamt\w*)"
_TOTAL = re.compile(
    rf"(?:{_TOTAL_WORDS}|(?:weighted )?(?:average|avg)|mean)\W*|.* (?:sub)?total"
    r"|total (?:for |g[eé]n[eé]ral|/ ?av).*",
    re.IGNORECASE,
)
# How a summary or a footnote starts.
_SUMMARY = re.compile(
    rf"\*|(?:{_TOTAL_WORDS}|weighted|average|avg|mean|count|notes?|nota|hinweis|source|quelle"
    r"|fuente|fonte|capacity|seats|expected|generated|printed|exported|prepared|page|end of)\b",
    re.IGNORECASE,
)
_NOT_PLAINLY_DATA = re.compile(rf"$|[#`]|{_SUMMARY.pattern}", re.IGNORECASE)
# What a pivot table or a data frame writes above its index.
_INDEX_HEADER = re.compile(r"|unnamed: 0|row labels|index", re.IGNORECASE)
_OTHER_SEPARATOR = re.compile(r"[;\t|]")
_PHRASE = re.compile(r"\D{3,} \D{3,}")
_DIGIT = re.compile(r"\d")
_UNIT = re.compile(r"[-–%$€£¥]|[(\[]\D*[)\]]|usd|eur|gbp|days?|seats?|pax|date", re.IGNORECASE)


class HeaderRow(NamedTuple):
    """A row that is, or may be, the header."""

    sheet: Sheet
    line: int
    names: list[str]


class _ScoredHeader(NamedTuple):
    row: HeaderRow
    fields: int  # how many of our fields it names

    @property
    def width(self) -> int:
        """Its filled cells, but for those that decimal commas have cut from a wider table."""
        return sum(bool(name) and not _OTHER_SEPARATOR.search(name) for name in self.row.names)


def find_header(sheets: Sequence[Sheet], matcher: HeaderMatcher, any_words: bool) -> HeaderRow:
    """Find the row, under any sheet or separator, that names most of our fields.

    The first wins a tie. If no row names two, the header is the first of the widest rows.

    Args:
        sheets: The ways to read the file.
        matcher: Our fields.
        any_words: Whether a row of words will do, even if it names none of them.

    Raises:
        InputError: If the file is empty, or has no such header.
    """
    candidates = _score_possible_headers(sheets, matcher)
    best = max(candidates, key=lambda each: each.fields)
    if best.fields < _MIN_CLEAR_FIELDS:
        best = _choose_first_widest(candidates)
    else:
        _warn_of_rival_sheets(best, candidates)
    sheet, line, names = best.row
    is_words = best.width > 1 and not any(name[:1].isdigit() for name in names)
    if not best.fields and not (any_words and is_words):
        raise InputError(
            f"{sheet.locate(line)}: {quote_names(names)} names none of the columns "
            f"{quote_names(list(matcher.specs)[:8])}: add a header row, or name yours with "
            "--column ours=theirs"
        )
    return HeaderRow(sheet, line, [unescape_formula(name) for name in names])


def _score_possible_headers(sheets: Sequence[Sheet], matcher: HeaderMatcher) -> list[_ScoredHeader]:
    candidates, errors = [], []
    for sheet in sheets:
        try:
            for line, names in _iterate_possible_headers(sheet, matcher):
                row = HeaderRow(sheet, line, names)
                candidates.append(_ScoredHeader(row, matcher.count_fields(names)))
        except InputError as error:
            # Quotes need not pair up under the wrong separator, so this may be no fault.
            errors.append(error)
    if not candidates:
        raise errors[0] if errors else InputError(f"{sheets[0].name} is empty: add the table")
    return candidates


def _choose_first_widest(candidates: list[_ScoredHeader]) -> _ScoredHeader:
    """Choose the first of the widest rows, in whichever of its forms names most fields."""
    first = max(candidates, key=lambda each: each.width)
    forms = [
        each
        for each in candidates
        if (each.row.sheet, each.row.line, each.width)
        == (first.row.sheet, first.row.line, first.width)
    ]
    return max(forms, key=lambda each: each.fields)


def _warn_of_rival_sheets(best: _ScoredHeader, candidates: list[_ScoredHeader]) -> None:
    # A sheet of cancellations has a column or two more than that of the bookings.
    least = min(best.fields, max(best.fields - 2, 4))
    tied = (each.row.sheet.tab for each in candidates if each.fields >= least)
    tabs = [tab for tab in dict.fromkeys(tied) if tab]
    if len(tabs) > 1:
        warn(
            f"{best.row.sheet.name}: sheets {quote_names(tabs)} each hold a table, and only "
            f"{best.row.sheet.tab!r} is read; choose with --sheet"
        )


def _iterate_possible_headers(sheet: Sheet, matcher: HeaderMatcher) -> Rows:
    """Yield the first filled rows, each as it is and as its neighbours would complete it."""
    filled = ((line, row) for line, row in sheet.rows() if "".join(row).strip())
    top = list(itertools.islice(filled, _HEADER_SEARCH_ROWS + 1))
    line_above, above = 0, [""]
    for (line, row), (_, below) in itertools.zip_longest(
        top[:_HEADER_SEARCH_ROWS], top[1:], fillvalue=(0, [""])
    ):
        cells = [cell.strip() for cell in row[:_MAX_COLUMNS]]
        # A pivot table or a data frame leaves its index of dates without a name.
        has_date_index = any(above) and _INDEX_HEADER.fullmatch(above[0]) and is_date(cells[0])
        if has_date_index and matcher.count_fields(above) < _MIN_CLEAR_FIELDS:
            yield line_above, ["date", *above[1:]]
        if not line_above or not _is_like_data(cells, above, below):
            yield line, cells
        if any(above[1:]) and not any(cell[:1].isdigit() for cell in above + cells):
            yield line, _join_header_rows(matcher, above, cells)
        line_above, above = line, cells


def _is_like_data(cells: list[str], above: list[str], below: list[str]) -> bool:
    """Whether a row is one of many, though it may hold such words as "no" and "Mon".

    It is if it has a date over a date, or numbers in just the places where the row above has them.
    """
    is_numeric = [cell[:1].isdigit() for cell in cells]
    if any(is_numeric) and is_numeric == [cell[:1].isdigit() for cell in above]:
        return True
    pairs = zip(
        itertools.compress(cells, is_numeric), itertools.compress(below, is_numeric), strict=False
    )
    return any(
        is_date(cell) and is_date(under)
        for cell, under in itertools.islice(pairs, _MAX_DATE_TRIALS)
    )


def _join_header_rows(matcher: HeaderMatcher, above: list[str], below: list[str]) -> list[str]:
    """Join a header of two rows, as where "Demand" stands over both "Mean" and "SD"."""
    names, heading = [], ""
    for upper, lower in itertools.zip_longest(above, below, fillvalue=""):
        heading = upper or heading
        joined = f"{heading} {lower}"
        is_known = lower and heading != lower and matcher.guess_field(joined)
        names.append(joined if is_known else lower or upper)
    return names


def is_total(text: str) -> bool:
    """Whether a cell labels its row as a total or an average."""
    return bool(_TOTAL.fullmatch(text))


def iterate_data_rows(
    sheet: Sheet, header_line: int, header: list[str], skipped: list[Row]
) -> Rows:
    """Yield the rows of data under a header, each at least as wide as it.

    Empty rows, comments, a row of units and repeats of the header are dropped in silence. A row
    that looks like a note is held back, and counts as data after all if more data follow it.

    Args:
        sheet: The sheet.
        header_line: The line that the header is on.
        header: Its names.
        skipped: A list to which totals and notes are appended.

    Raises:
        InputError: If a row has more filled cells than the header.
    """
    width = len(header)
    typical: list[str] = []  # the filled cells of the first row of data
    held_notes: list[Row] = []
    after_gap = False  # whether an empty row has come since the last row of data
    in_other_table = False
    for line, row in sheet.rows():
        if line <= header_line:
            continue
        # A shortcut for the many rows that are plainly data.
        if typical and not (held_notes or after_gap) and len(row) == width > 1 and row[1].strip():
            first = row[0].strip()
            if first != header[0] and (first[:1].isdigit() or not _NOT_PLAINLY_DATA.match(first)):
                yield line, row
                continue

        filled = [cell for cell in map(str.strip, row) if cell]
        if not filled:
            after_gap = True
            continue
        if _is_comment(row, filled, width):
            continue
        row += [""] * (width - len(row))
        if filled[0] in header and [cell.strip() for cell in row[:width]] == header:
            in_other_table = False  # exports that were joined end to end
            continue
        if not typical:
            if all(map(_UNIT.fullmatch, filled)):
                continue
        elif is_total(filled[0]):
            skipped.append((line, row))
            continue
        else:
            # Words alone after an empty row are the header of some other table.
            if after_gap and len(filled) > 1 and not any(map(_DIGIT.search, filled)):
                in_other_table = True
            if in_other_table or _is_note(filled, typical, after_gap or bool(held_notes)):
                held_notes.append((line, row))
                continue

        for data_line, cells in (*held_notes, (line, row)):
            _refuse_extra_cells(sheet, data_line, cells, width)
            yield data_line, cells
        typical, after_gap, held_notes = typical or filled, False, []
    skipped += held_notes


def _is_comment(row: list[str], filled: list[str], width: int) -> bool:
    """A class or a flight may be called #1, so a full row is data whatever it starts with."""
    if not filled[0].startswith(("#", "```")):
        return False
    return len(filled) == 1 or (len(row) != width and filled[0].startswith("# "))


def _is_note(filled: list[str], typical: list[str], is_apart: bool) -> bool:
    """Whether a row looks like no data. It `is_apart` if it follows an empty row or a note."""
    if len(filled) == 1 and (" " in filled[0] or filled[0].endswith(":")):
        return True
    is_short, is_labelled = len(filled) < len(typical), bool(_SUMMARY.match(filled[0]))
    if not is_apart:
        return is_labelled and (is_short or ":" in filled[0])
    data_start_with_code = len(typical[0]) < 3 or bool(_DIGIT.search(typical[0]))
    is_prose = bool(_PHRASE.fullmatch(filled[0])) and data_start_with_code
    is_mostly_empty = len(filled) <= max(2, len(typical) / 2)
    return is_labelled or (is_short and (is_prose or is_mostly_empty))


def _refuse_extra_cells(sheet: Sheet, line: int, cells: list[str], width: int) -> None:
    if len(cells) > width and "".join(cells[width:]).strip():
        raise InputError(
            f"{sheet.locate(line)} has {len(cells)} cells, but the header has {width}: "
            f"put quotes around any value that holds {sheet.separator!r}, or name the column"
        )
