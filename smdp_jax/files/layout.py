"""Finding the table in a file: its sheet or separator, its header, and its rows of data."""

import itertools
import re
import warnings
from collections.abc import Sequence

from smdp_jax.core.errors import InputError, InputWarning
from smdp_jax.files.csv_output import unescape_formula
from smdp_jax.files.headers import HeaderMatcher, Synonyms, listing
from smdp_jax.files.sheets import Row, Rows, Sheet

_HEADER_SEARCH_ROWS = 100
_MAX_COLUMNS = 2_000
_TOTAL = re.compile(r"(?:grand |sub-?)?(?:totals?|sum|summe|gesamt)\W*", re.IGNORECASE)
_NOT_PLAINLY_DATA = re.compile(rf"$|[#`]|{_TOTAL.pattern}$", re.IGNORECASE)
_UNITS = re.compile(r"[-–%$€£¥]|[(\[]\D*[)\]]|usd|eur|gbp|days?|seats?|pax|date", re.IGNORECASE)


def find_header(
    sheets: Sequence[Sheet], matcher: HeaderMatcher, synonyms: Synonyms
) -> tuple[Sheet, int, list[str]]:
    """The row, under any sheet or separator, that names most of our columns; the first on a tie."""
    candidates, faults = [], []
    for sheet in sheets:
        filled = ((line, row) for line, row in sheet.rows() if "".join(row).strip())
        try:
            for line, row in itertools.islice(filled, _HEADER_SEARCH_ROWS):
                cells = [cell.strip() for cell in row[:_MAX_COLUMNS]]
                candidates.append((matcher.score(cells), sheet, line, cells))
        except InputError as fault:
            # Quotes need not pair up under the wrong separator.
            faults.append(fault)
    if not candidates:
        raise faults[0] if faults else InputError(f"{sheets[0].name} is empty: add the table")
    best, sheet, line, header = max(candidates, key=lambda entry: entry[0])
    if best < 2:
        # One name may be a title or a value, so the first full row is the better guess.
        _, sheet, line, header = max(candidates, key=lambda entry: sum(map(bool, entry[3])))
    if not matcher.score(header):
        raise InputError(
            f"{sheet.place(line)}: {listing(header)} names none of the columns "
            f"{', '.join(list(synonyms)[:8])}: add a header row, or name yours with "
            "--column ours=theirs"
        )
    rivals = {other.tab: None for score, other, *_ in candidates if score == best and other.tab}
    if len(rivals) > 1 and best > 1:
        message = (
            f"{sheet.name}: sheets {listing(list(rivals))} each hold a table, and only "
            f"{sheet.tab!r} is read; choose with --sheet"
        )
        warnings.warn(message, InputWarning, stacklevel=2)
    return sheet, line, [unescape_formula(name) for name in header]


def data_rows(sheet: Sheet, header_line: int, header: list[str], footer: list[Row]) -> Rows:
    """The rows under a header, each as wide as it. Totals and notes are left in `footer`."""
    width, started = len(header), False
    # Totals and notes are told from data by standing last, so they wait for the next row.
    for line, row in sheet.rows():
        if line <= header_line:
            continue
        # The quick way, for the many rows that are plainly data.
        if started and not footer and len(row) == width > 1 and row[1].strip():
            first = row[0].strip()
            if first != header[0] and (first[:1].isdigit() or not _NOT_PLAINLY_DATA.match(first)):
                yield line, row
                continue
        filled = [cell for cell in map(str.strip, row) if cell]
        if not filled or (filled[0].startswith(("#", "```")) and _is_comment(row, filled, width)):
            continue
        if len(row) < width:
            row += [""] * (width - len(row))
        elif len(row) > width and "".join(row[width:]).strip():
            raise InputError(
                f"{sheet.place(line)} has {len(row)} cells, but the header has {width}: put "
                f"quotes around any value that holds {sheet.separator!r}, or name the column"
            )
        if filled[0] in header and [cell.strip() for cell in row[:width]] == header:
            continue  # exports that were joined end to end
        if not started and all(map(_UNITS.fullmatch, filled)):
            continue
        if started and (_TOTAL.fullmatch(filled[0]) or (len(filled) == 1 and " " in filled[0])):
            footer.append((line, row))
            continue
        if footer:
            yield from footer
            footer.clear()
        started = True
        yield line, row


def _is_comment(row: list[str], filled: list[str], width: int) -> bool:
    """A class or flight may be called #1, so a full row is data."""
    return len(filled) == 1 or (len(row) != width and filled[0].startswith("# "))
