"""Finding the table in a file: its sheet or separator, its header, and its rows of data."""

import itertools
import re
from collections.abc import Sequence

from smdp_jax.base.errors import InputError, warn
from smdp_jax.revenue.readers.tables.cells import Row, Rows, quote_names
from smdp_jax.revenue.readers.tables.date_text import is_date
from smdp_jax.revenue.readers.tables.headers import HeaderMatcher, Synonyms
from smdp_jax.revenue.readers.tables.sheets import Sheet
from smdp_jax.storage.csv_output import unescape_formula

_HEADER_SEARCH_ROWS = 100
_MAX_COLUMNS = 2_000
_TOTALS = r"(?:grand |sub-? ?)?(?:totals?|totale|totaux|sum|summe|suma|somme|soma|gesamt\w*)"
_TOTAL = re.compile(
    rf"(?:{_TOTALS}|(?:weighted )?(?:average|avg)|mean)\W*|.* (?:sub)?total"
    r"|total (?:for |g[eé]n[eé]ral|/ ?av).*",
    re.IGNORECASE,
)
_SUMMARY = re.compile(
    rf"\*|(?:{_TOTALS}|weighted|average|avg|mean|count|notes?|nota|hinweis|source|quelle|fuente|fonte|capacity"
    r"|seats|expected|generated|printed|exported|prepared|page|end of)\b",
    re.IGNORECASE,
)
_NOT_PLAINLY_DATA = re.compile(rf"$|[#`]|{_SUMMARY.pattern}", re.IGNORECASE)
_CORNER = re.compile(r"|unnamed: 0|row labels|index", re.IGNORECASE)
_PHRASE = re.compile(r"\D{3,} \D{3,}")
_DIGIT = re.compile(r"\d")
_UNITS = re.compile(r"[-–%$€£¥]|[(\[]\D*[)\]]|usd|eur|gbp|days?|seats?|pax|date", re.IGNORECASE)


def find_header(
    sheets: Sequence[Sheet], matcher: HeaderMatcher, synonyms: Synonyms
) -> tuple[Sheet, int, list[str]]:
    """The row, under any sheet or separator, that names most of our columns; the first on a tie."""
    candidates, faults = [], []
    for sheet in sheets:
        try:
            for line, names in _possible_headers(sheet, matcher):
                candidates.append((matcher.score(names), sheet, line, names))
        except InputError as fault:
            # Quotes need not pair up under the wrong separator.
            faults.append(fault)
    if not candidates:
        raise faults[0] if faults else InputError(f"{sheets[0].name} is empty: add the table")
    best, sheet, line, header = max(candidates, key=lambda entry: entry[0])
    if best < 2:
        # One name may be a title or a value, so the first full row is the better guess.
        full = max(sum(map(bool, names)) for *_, names in candidates)
        rows = [entry for entry in candidates if sum(map(bool, entry[3])) == full]
        first = [entry for entry in rows if entry[1:3] == rows[0][1:3]]
        _, sheet, line, header = max(first, key=lambda entry: entry[0])
    if not matcher.score(header):
        raise InputError(
            f"{sheet.place(line)}: {quote_names(header)} names none of the columns "
            f"{', '.join(list(synonyms)[:8])}: add a header row, or name yours with "
            "--column ours=theirs"
        )
    rivals = {other.tab: None for score, other, *_ in candidates if score == best and other.tab}
    if len(rivals) > 1 and best > 1:
        message = (
            f"{sheet.name}: sheets {quote_names(list(rivals))} each hold a table, and only "
            f"{sheet.tab!r} is read; choose with --sheet"
        )
        warn(message)
    return sheet, line, [unescape_formula(name) for name in header]


def _possible_headers(sheet: Sheet, matcher: HeaderMatcher) -> Rows:
    """The first filled rows, each as it is and as its neighbours would complete it."""
    filled = ((line, row) for line, row in sheet.rows() if "".join(row).strip())
    line_above, above = 0, [""]
    for line, row in itertools.islice(filled, _HEADER_SEARCH_ROWS):
        cells = [cell.strip() for cell in row[:_MAX_COLUMNS]]
        # A pivot table or a data frame leaves its index of dates without a name.
        unnamed = any(above) and _CORNER.fullmatch(above[0]) and is_date(cells[0])
        if unnamed and matcher.score(above) < 2:
            yield line_above, ["date", *above[1:]]
        yield line, cells
        if any(above[1:]) and not any(cell[:1].isdigit() for cell in above + cells):
            yield line, _with_row_above(matcher, above, cells)
        line_above, above = line, cells


def _with_row_above(matcher: HeaderMatcher, above: list[str], cells: list[str]) -> list[str]:
    """A header of two rows, where "Demand" stands over both "Mean" and "SD"."""
    names, over = [], ""
    for upper, lower in itertools.zip_longest(above, cells, fillvalue=""):
        over = upper or over
        both = f"{over} {lower}"
        names.append(both if lower and over != lower and matcher.field(both) else lower or upper)
    return names


def is_total(text: str) -> bool:
    return bool(_TOTAL.fullmatch(text))


def data_rows(sheet: Sheet, header_line: int, header: list[str], skipped: list[Row]) -> Rows:
    """The rows under a header, each as wide as it. Totals and notes go to `skipped`."""
    width, usual = len(header), list[str]()  # the filled cells of the first row of data
    # Notes are told from data by standing last, so they wait for the next row.
    notes: list[Row] = []
    gap = ended = False
    for line, row in sheet.rows():
        if line <= header_line:
            continue
        # The quick way, for the many rows that are plainly data.
        if usual and not (notes or gap) and len(row) == width > 1 and row[1].strip():
            first = row[0].strip()
            if first != header[0] and (first[:1].isdigit() or not _NOT_PLAINLY_DATA.match(first)):
                yield line, row
                continue
        filled = [cell for cell in map(str.strip, row) if cell]
        gap = gap or not filled
        if not filled or (filled[0].startswith(("#", "```")) and _is_comment(row, filled, width)):
            continue
        row += [""] * (width - len(row))
        if filled[0] in header and [cell.strip() for cell in row[:width]] == header:
            ended = False
            continue  # exports that were joined end to end
        if not usual and all(map(_UNITS.fullmatch, filled)):
            continue
        if usual and is_total(filled[0]):
            skipped.append((line, row))
            continue
        # Words alone after an empty row are the header of some other table.
        wordy = len(filled) > 1 and not any(map(_DIGIT.search, filled))
        ended = ended or bool(usual and gap and wordy)
        if usual and (ended or _is_note(filled, usual, gap or bool(notes))):
            notes.append((line, row))
            continue
        for number, cells in (*notes, (line, row)):
            if len(cells) > width and "".join(cells[width:]).strip():
                raise InputError(
                    f"{sheet.place(number)} has {len(cells)} cells, but the header has {width}: "
                    f"put quotes around any value that holds {sheet.separator!r}, or name the "
                    "column"
                )
            yield number, cells
        usual, gap, notes = usual or filled, False, []
    skipped += notes


def _is_note(filled: list[str], usual: list[str], apart: bool) -> bool:
    """Whether a row looks like no data. It is `apart` if it follows an empty row or a note."""
    if len(filled) == 1 and (" " in filled[0] or filled[0].endswith(":")):
        return True
    short, labelled = len(filled) < len(usual), bool(_SUMMARY.match(filled[0]))
    if not apart:
        return labelled and (short or ":" in filled[0])
    # A phrase where the data have a code, a number or a date.
    odd = _PHRASE.fullmatch(filled[0]) and (len(usual[0]) < 3 or _DIGIT.search(usual[0]))
    return labelled or (short and bool(odd or len(filled) <= max(2, len(usual) / 2)))


def _is_comment(row: list[str], filled: list[str], width: int) -> bool:
    """A class or flight may be called #1, so a full row is data."""
    return len(filled) == 1 or (len(row) != width and filled[0].startswith("# "))
