"""The one reader of users' tables: it finds the header, and keeps the columns that are wanted."""

import array
import collections
import dataclasses
import itertools
import operator
import re
import unicodedata
import warnings
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from smdp_jax.core.errors import InputError, InputWarning, check_choice
from smdp_jax.files.csv_output import unescape_formula
from smdp_jax.files.headers import HeaderMatcher, Synonyms, listing
from smdp_jax.files.sheets import Rows, Sheet, open_sheets
from smdp_jax.files.text import PathLike

_HEADER_SEARCH_ROWS = 100
_MAX_COLUMNS = 2_000
_CHUNK_ROWS = 128  # few enough to be freed before the garbage collector looks at them
_TOTAL = re.compile(r"(?:grand |sub-?)?(?:totals?|sum|summe|gesamt)\W*", re.IGNORECASE)
_NOT_PLAINLY_DATA = re.compile(rf"$|[#`]|{_TOTAL.pattern}$", re.IGNORECASE)
_UNITS = re.compile(r"[-–%$€£¥]|[(\[]\D*[)\]]|usd|eur|gbp|days?|seats?|pax|date", re.IGNORECASE)


@dataclasses.dataclass(frozen=True)
class TableFormat:
    """What a user says about a file, where the file does not say it itself."""

    columns: Mapping[str, str] = dataclasses.field(default_factory=dict)
    encoding: str | None = None
    decimal: str | None = None
    date_order: str | None = None
    sheet: str | None = None
    statuses: Mapping[str, str] = dataclasses.field(default_factory=dict)

    def __post_init__(self) -> None:
        check_choice("--decimal", self.decimal or "point", ("point", "comma"))
        check_choice("--date-order", self.date_order or "dmy", ("dmy", "mdy", "ymd"))


class Column(NamedTuple):
    """Cells as codes into their distinct texts, so that each text is stored and parsed once."""

    header: str
    texts: list[str]  # in order of first appearance
    codes: np.ndarray  # [N]


@dataclasses.dataclass
class Table:
    """A file's data rows, under our names for its columns."""

    sheet: Sheet
    form: TableFormat
    header: list[str]
    header_line: int
    columns: dict[str, Column]
    unused: list[str]  # the headers of the other columns
    lines: np.ndarray  # [N] where each row is in the file

    def __contains__(self, field: str) -> bool:
        return field in self.columns

    def __len__(self) -> int:
        return len(self.lines)

    def require(self, *choices: str) -> None:
        """Refuse a table that has none of these columns."""
        if not any(field in self for field in choices):
            raise InputError(
                f"{self.sheet.place(self.header_line)}: no column gives {' or '.join(choices)}. "
                f"The header has {listing(self.header)}: name the right one with "
                f"--column {choices[0]}=HEADER"
            )

    def error(self, field: str, row: int, fault: str) -> InputError:
        """An error that shows one cell and its place."""
        header, texts, codes = self.columns[field]
        text = texts[codes[row]].strip()[:60]
        place = f"{self.sheet.place(self.lines[row])}, column {header!r}"
        return InputError(f"{place}: {repr(text) if text else 'the empty cell'} {fault}")

    def error_in_text(self, field: str, code: int, fault: str) -> InputError:
        return self.error(field, int(np.argmax(self.columns[field].codes == code)), fault)

    def refuse(self, field: str, faulty: np.ndarray, fault: str) -> None:
        """Raise an error for the first of the faulty rows, if there is one."""
        if faulty.any():
            raise self.error(field, int(faulty.argmax()), fault)

    def labels(self, field: str) -> list[str]:
        """A column's distinct texts as names."""
        return [clean_label(text) for text in self.columns[field].texts]

    def rows(self) -> Iterator[list[str]]:
        """The data rows again, with all of their cells."""
        wanted, width = np.bincount(self.lines).astype(bool).tolist(), len(self.header)
        for line, row in self.sheet.rows():
            if line < len(wanted) and wanted[line]:
                if len(row) != width or "'" in "".join(row):
                    row = [*map(unescape_formula, row[:width]), *[""] * (width - len(row))]
                yield row


def clean_label(text: str) -> str:
    return " ".join(unicodedata.normalize("NFC", unescape_formula(text.strip())).split())


def read_table(
    path: PathLike, synonyms: Synonyms, form: TableFormat, *, most_bytes: int, most_rows: int
) -> Table:
    """Read CSV, TSV or xlsx. Titles, empty rows, comments and totals are passed over."""
    matcher = HeaderMatcher(synonyms, form.columns)
    sheets = open_sheets(path, most_bytes, form.encoding, form.sheet)
    sheet, header_line, header = _find_header(sheets, matcher, synonyms)
    positions = matcher.match(header, sheet.place(header_line))
    unused = [name for at, name in enumerate(header) if at not in positions.values() and name]
    for theirs, ours in matcher.near_misses(unused, positions).items():
        _warn(
            f"{path}: column {theirs!r} is not used; if it is {ours}, pass --column {ours}=HEADER"
        )

    # Each new text takes the next code.
    indexes: dict[str, dict[str, int]] = {
        field: collections.defaultdict(itertools.count().__next__) for field in positions
    }
    codes = {field: array.array("i") for field in positions}
    lines = array.array("i")
    rows = _data_rows(sheet, header_line, header)
    while chunk := list(itertools.islice(rows, _CHUNK_ROWS)):
        numbers, cells = zip(*chunk, strict=True)
        lines.extend(numbers)
        if len(lines) > most_rows:
            raise InputError(f"{path} is over the limit of {most_rows:,} rows: use fewer")
        for field, position in positions.items():
            texts = map(operator.itemgetter(position), cells)
            codes[field].fromlist(list(map(indexes[field].__getitem__, texts)))
    if not lines:
        raise InputError(
            f"{sheet.place(header_line)}: there are no rows under the header: add some"
        )
    columns = {
        field: Column(header[position], list(indexes[field]), np.array(codes[field], np.int32))
        for field, position in positions.items()
    }
    return Table(sheet, form, header, header_line, columns, unused, np.array(lines))


def _find_header(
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
            f"{', '.join(synonyms)}: add a header row, or name yours with --column ours=theirs"
        )
    rivals = {other.tab: None for score, other, *_ in candidates if score == best and other.tab}
    if len(rivals) > 1 and best > 1:
        _warn(
            f"{sheet.name}: sheets {listing(list(rivals))} each hold a table, and only "
            f"{sheet.tab!r} is read; choose with --sheet"
        )
    return sheet, line, [unescape_formula(name) for name in header]


def _data_rows(sheet: Sheet, header_line: int, header: list[str]) -> Rows:
    width, started = len(header), False
    # Totals and notes are told from data by standing last, so they wait for the next row.
    footer: list[tuple[int, list[str]]] = []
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
            footer = []
        started = True
        yield line, row
    for line, row in footer:
        _warn(f"{sheet.place(line)}: {listing(row, 1)} is taken for a total or a note, and skipped")


def _is_comment(row: list[str], filled: list[str], width: int) -> bool:
    """A class or flight may be called #1, so a full row is data."""
    return len(filled) == 1 or (len(row) != width and filled[0].startswith("# "))


def _warn(message: str) -> None:
    warnings.warn(message, InputWarning, stacklevel=3)
