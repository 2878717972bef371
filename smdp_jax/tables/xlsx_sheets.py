"""Reading the sheets of an xlsx workbook as they look on the screen.

The library python-calamine gives the stored values, quickly. It does not tell that a cell shows a
percentage or a currency, that a formula has no stored result, or that a row is hidden. Those come
from one more pass over the workbook's own XML.
"""

import collections
import contextlib
import datetime
import functools
import io
import itertools
import posixpath
import re
import zipfile
import zlib
from collections.abc import Iterable, Iterator, Sequence
from typing import TYPE_CHECKING, NamedTuple
from xml.etree import ElementTree
from xml.parsers import expat

from smdp_jax.base.errors import InputError, warn
from smdp_jax.tables.cells import (
    CURRENCY,
    Rows,
    StoredNumber,
    UnsavedFormula,
    format_duration,
)

if TYPE_CHECKING:
    from python_calamine import CalamineSheet

# What reading a damaged workbook may raise, besides the library's own error.
_DAMAGE_ERRORS = (
    zipfile.BadZipFile,
    zipfile.LargeZipFile,
    zlib.error,
    ElementTree.ParseError,
    expat.ExpatError,
    EOFError,
    KeyError,
    OSError,
    RuntimeError,
)
# A sheet is loaded as a full rectangle, so one far cell in a small file could exhaust memory.
_MAX_SHEET_CELLS = 60_000_000
_SCAN_BLOCK_BYTES = 1 << 22
_SCAN_OVERLAP_BYTES = 200  # more than a cell's tag, so that none is lost between two blocks

# Patterns in a sheet's XML.
_CELL_PAST_Z = re.compile(rb' r="([A-Z]{2,3})\d+"[^>/]*>')
_ERROR_CELL = re.compile(rb' r="(\w+)"[^<>]* t="e"')
_ROW_NUMBER = re.compile(rb'row [^>]*?\br="(\d{1,9})"')
_HIDDEN_ROW = re.compile(rb'row [^<>]*hidden="(?:1|true)"')
_FORMULA_WITHOUT_RESULT = re.compile(rb"(?:f>|f [^<>]*/>)\s*(?:<(?:\w+:)?v ?/>|<(?:\w+:)?v>0?<|</)")

# Patterns in a number format, such as `#,##0.00 "EUR"`.
_BUILT_IN_FORMATS = {"9": "0%", "10": "0.00%"}  # by id; the file does not spell these out
_FORMAT_LITERAL = re.compile(r'"[^"]*"|\\.|[_*].|\[[^]]*\]')
_FORMAT_SHOWN_TEXT = re.compile(r'\[[^]]*\]|[_*].|"([^"]*)"|\\(.)|([^\x00-\x7f]|\$)')
_TAGGED_CURRENCY = re.compile(r"\[\$([^-\]]+)")  # whatever the spreadsheet itself calls one
_CURRENCY_WORD = re.compile(rf"(?<![^\W\d])(?:{CURRENCY})(?![^\W\d])")
_CURRENCY_SIGNS = {"USD": "$", "EUR": "€", "GBP": "£", "JPY": "¥"}


class _ShownUnit(NamedTuple):
    """What a number format puts after a number, and by how much it multiplies the number."""

    suffix: str
    scale: int = 1


class _SheetMarkup(NamedTuple):
    """What a sheet's values do not tell. Cells are by row and then by column, both from 0."""

    units: dict[int, dict[int, _ShownUnit]]
    unsaved_formulas: dict[int, dict[int, str]]
    hidden_rows: int


class _LoadedSheet(NamedTuple):
    values: "CalamineSheet"
    markup: _SheetMarkup


class XlsxReader:
    """A workbook whose sheets are loaded one at a time.

    Attributes:
        counts_from_1904: Whether its dates are days since 1904, as old Macs had them. The library
            allows for that only in the cells that are formatted as dates.
    """

    def __init__(self, data: bytes, name: str, max_bytes: int) -> None:
        import python_calamine as calamine

        self._name, self._data = name, data
        self._damage_errors = (calamine.CalamineError, *_DAMAGE_ERRORS)
        with self._reporting_damage():
            _check_archive(data, name, max_bytes)
            self._book = calamine.CalamineWorkbook.from_filelike(io.BytesIO(data))
            self.counts_from_1904 = _counts_from_1904(data)
        visible = calamine.SheetVisibleEnum.Visible
        self._visible = [x.name for x in self._book.sheets_metadata if x.visible == visible]
        self._load_sheet = functools.lru_cache(maxsize=1)(self._read_sheet)

    def list_titles(self, wanted: str | None) -> list[str]:
        """Return the titles of the visible sheets, or that of the one that is wanted."""
        titles, every = self._visible, self._book.sheet_names
        if wanted is not None:
            titles = [title for title in every if title.casefold() == wanted.casefold()]
        if not titles:
            raise InputError(f"{self._name} has no such sheet: pass one of {every} to --sheet")
        return titles

    def count_hidden_rows(self, title: str) -> int:
        return self._load_sheet(title).markup.hidden_rows

    def iterate_rows(self, title: str) -> Rows:
        """Yield a sheet's rows as text.

        A merged cell's value is repeated in each of its rows. A number is also repeated in each of
        its columns, but a text is not, as it is then a title.
        """
        sheet, markup = self._load_sheet(title)
        if sheet.start is None or sheet.end is None:
            return
        last_row, last_column = sheet.end
        merges_by_top_row = collections.defaultdict(list)
        for (top, left), (bottom, right) in sheet.merged_cell_ranges or ():
            merges_by_top_row[top].append((left, right, bottom))
        # The library takes unsaved formulas for empty, so they may lie outside its rectangle.
        width = 1 + max([last_column, *map(max, markup.unsaved_formulas.values())])
        extra_rows = max(markup.unsaved_formulas, default=0) - last_row
        stored: Iterable[Sequence[object]] = itertools.chain(sheet.iter_rows(), [[]] * extra_rows)

        merged: dict[int, tuple[str, int]] = {}  # by column: a merged value, and its last row
        for row, stored_values in enumerate(stored):
            # The library leaves out empty columns on the left.
            values = [*[""] * (last_column + 1 - len(stored_values)), *stored_values]
            cells = [value if type(value) is str else _format_value(value) for value in values]
            cells += [""] * (width - len(cells))
            for column, unit in markup.units.get(row, {}).items():
                if column < len(values) and (number := _as_number(values[column])) is not None:
                    cells[column] = StoredNumber(f"{number * unit.scale:.15g}{unit.suffix}")
            for column, formula in markup.unsaved_formulas.get(row, {}).items():
                cells[column] = UnsavedFormula(formula)
            for left, right, bottom in merges_by_top_row.get(row, ()):
                if left < len(values):
                    last = left if _as_number(values[left]) is None else min(right, width - 1)
                    merged |= dict.fromkeys(range(left, last + 1), (cells[left], bottom))
            for column, (text, bottom) in merged.items():
                if row <= bottom:
                    cells[column] = text
            yield row + 1, cells

    def _read_sheet(self, title: str) -> _LoadedSheet:
        with self._reporting_damage():
            with zipfile.ZipFile(io.BytesIO(self._data)) as archive:
                markup = _read_markup(archive, title)
            return _LoadedSheet(self._book.get_sheet_by_name(title, load_merged_cells=True), markup)

    @contextlib.contextmanager
    def _reporting_damage(self) -> Iterator[None]:
        try:
            yield
        except self._damage_errors as error:
            raise InputError(
                f"{self._name} is not a whole workbook ({error}): save it as xlsx or CSV"
            ) from None


def _as_number(value: object) -> float | None:
    return value if isinstance(value, float | int) and not isinstance(value, bool) else None


def _format_value(value: object) -> str:
    if isinstance(value, float):
        return str(int(value)) if value.is_integer() else StoredNumber(value)
    if isinstance(value, datetime.timedelta):
        return format_duration(value)
    return value.isoformat(" ") if isinstance(value, datetime.datetime) else str(value)


@functools.cache
def _column_number(letters: str) -> int:
    """Return 1 for column A, and 27 for column AA."""
    number = 0
    for letter in letters:
        number = 26 * number + ord(letter) - ord("A") + 1
    return number


def _check_archive(data: bytes, name: str, max_bytes: int) -> None:
    """Refuse an archive that is no workbook or would be too large, before the library loads it."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        parts = archive.infolist()
        size = sum(part.file_size for part in parts)
        if size > max_bytes:
            raise InputError(
                f"{name} unpacks to {size / 1e6:,.0f} MB, over the limit of "
                f"{max_bytes / 1e6:g} MB: use a smaller workbook"
            )
        if not any(part.filename.startswith("xl/") for part in parts):
            raise InputError(f"{name} is an archive but not xlsx: save the table as xlsx or CSV")
        for part in parts:
            _check_part(archive, part, name)


def _check_part(archive: zipfile.ZipFile, part: zipfile.ZipInfo, name: str) -> None:
    """Measure a sheet and warn of its errors. Unpacking it also checks its declared size."""
    height, width, overlap, error_cell = 0, _column_number("Z"), b"", None
    with archive.open(part) as stream:
        while block := stream.read(_SCAN_BLOCK_BYTES):
            block, overlap = overlap + block, block[-_SCAN_OVERLAP_BYTES:]
            height = max([height, *map(int, _ROW_NUMBER.findall(block))])
            far_columns = set(_CELL_PAST_Z.findall(block))
            width = max([width, *(_column_number(letters.decode()) for letters in far_columns)])
            if not error_cell and b' t="e"' in block:
                error_cell = _ERROR_CELL.search(block)
    if error_cell:
        # The library does not tell such a cell from an empty one.
        cell = error_cell[1].decode()
        warn(f"{name}: cell {cell} holds an error such as #N/A; errors count as empty")
    if height * width > _MAX_SHEET_CELLS:
        raise InputError(
            f"{name} has a sheet of {height:,} rows by {width:,} columns, over the limit "
            f"of {_MAX_SHEET_CELLS:,} cells: delete the far cells, or save it as CSV"
        )


def _counts_from_1904(data: bytes) -> bool:
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        if "xl/workbook.xml" not in archive.namelist():
            return False
        properties = ElementTree.fromstring(archive.read("xl/workbook.xml")).iterfind(
            "{*}workbookPr"
        )
    return any(each.get("date1904") in ("1", "true") for each in properties)


def _read_markup(archive: zipfile.ZipFile, title: str) -> _SheetMarkup:
    if "xl/workbook.xml" not in archive.namelist():
        return _SheetMarkup({}, {}, 0)  # a binary workbook
    book = ElementTree.fromstring(archive.read("xl/workbook.xml"))
    sheet = archive.read(_find_sheet_part(archive, book, title))
    style_units = _read_style_units(archive)
    hidden_rows = len(_HIDDEN_ROW.findall(sheet)) if b"hidden" in sheet else 0
    if not style_units and not _FORMULA_WITHOUT_RESULT.search(sheet):
        return _SheetMarkup({}, {}, hidden_rows)

    scan = _CellScan(sheet, style_units)
    # Some libraries store 0 for every formula, and ask for all to be computed on opening.
    settings = book.iterfind("{*}calcPr")
    asks_to_compute = any(each.get("fullCalcOnLoad") in ("1", "true") for each in settings)
    if asks_to_compute and not scan.has_computed_formula:
        for row, column, formula in scan.zero_formulas:
            scan.unsaved_formulas[row][column] = formula
    return _SheetMarkup(scan.units, scan.unsaved_formulas, hidden_rows)


def _find_sheet_part(archive: zipfile.ZipFile, book: ElementTree.Element, title: str) -> str:
    """Return the path, within the archive, of the sheet with this title."""
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    targets = {link.get("Id"): link.get("Target", "") for link in links}
    sheets = {sheet.get("name"): sheet.attrib for sheet in book.iterfind("{*}sheets/{*}sheet")}
    # The namespace of the link's id differs between versions of the format.
    attributes = {name.rpartition("}")[2]: value for name, value in sheets[title].items()}
    return posixpath.normpath(posixpath.join("/xl", targets[attributes["id"]])).lstrip("/")


def _read_style_units(archive: zipfile.ZipFile) -> dict[str, _ShownUnit]:
    """Return the unit of each style, by its number, that shows a percentage or a currency.

    Currencies matter only if the workbook has several, so a lone one is left out.
    """
    if "xl/styles.xml" not in archive.namelist():
        return {}
    styles = ElementTree.fromstring(archive.read("xl/styles.xml"))
    custom = styles.iterfind("{*}numFmts/{*}numFmt")
    formats = _BUILT_IN_FORMATS | {x.get("numFmtId"): x.get("formatCode", "") for x in custom}
    percentages, currencies = {}, {}
    for number, style in enumerate(styles.iterfind("{*}cellXfs/{*}xf")):
        # The part before any semicolon is for positive numbers.
        number_format = formats.get(style.get("numFmtId"), "").split(";")[0]
        if "%" in number_format:
            # A % in quotes is only shown, and a bare one also multiplies.
            multiplies = "%" in _FORMAT_LITERAL.sub("", number_format)
            percentages[str(number)] = _ShownUnit("%", 100 if multiplies else 1)
        elif currency := _find_currency(number_format):
            currencies[str(number)] = _ShownUnit(" " + _CURRENCY_SIGNS.get(currency, currency))
    return percentages | currencies if len(set(currencies.values())) > 1 else percentages


def _find_currency(number_format: str) -> str:
    if tagged := _TAGGED_CURRENCY.search(number_format):
        return tagged[1].strip()
    # Bare letters are codes for dates, so only signs and quoted or escaped text can be money.
    shown = "".join(map("".join, _FORMAT_SHOWN_TEXT.findall(number_format)))
    currency = _CURRENCY_WORD.search(shown)
    return currency[0] if currency else ""


class _CellScan:
    """One streaming pass over a sheet's XML, which finds units and formulas with no result.

    A cell is `<c r="B7" s="3" t="n"><f>A7*2</f><v>14</v></c>`: its reference, its style, its type,
    and then its formula and its value.
    """

    def __init__(self, sheet: bytes, style_units: dict[str, _ShownUnit]) -> None:
        self.units: dict[int, dict[int, _ShownUnit]] = collections.defaultdict(dict)
        self.unsaved_formulas: dict[int, dict[int, str]] = collections.defaultdict(dict)
        self.zero_formulas: list[tuple[int, int, str]] = []  # the row, the column and the formula
        self.has_computed_formula = False  # whether any has a result other than 0
        self._style_units = style_units
        self._row = self._column = -1
        self._cell_type = self._tag = ""
        self._texts: dict[str, str] = {}  # of the current formula's cell, by tag
        self._parser = expat.ParserCreate()
        self._parser.StartElementHandler = self._on_start
        self._parser.Parse(sheet, True)

    def _on_start(self, tag: str, attributes: dict[str, str]) -> None:
        self._tag = tag = tag.rpartition(":")[2]
        if tag == "c":
            # A cell or a row with no reference follows the one before it.
            letters = attributes.get("r", "").rstrip("0123456789")
            self._column = _column_number(letters) - 1 if letters else self._column + 1
            self._cell_type = attributes.get("t", "n")
            if unit := self._style_units.get(attributes.get("s", "0")):
                self.units[self._row][self._column] = unit
        elif tag == "row":
            self._row = int(attributes["r"]) - 1 if "r" in attributes else self._row + 1
            self._column = -1
        elif tag == "f" and self._cell_type:
            # Only formulas are followed to their end, which keeps the pass quick.
            self._texts = {"f": "", "v": ""}
            self._parser.CharacterDataHandler = self._on_text
            self._parser.EndElementHandler = self._on_end
        elif tag == "extLst":
            self._cell_type = ""  # the formulas of extensions belong to no cell

    def _on_text(self, text: str) -> None:
        self._texts[self._tag] = self._texts.get(self._tag, "") + text.strip()

    def _on_end(self, tag: str) -> None:
        if tag.rpartition(":")[2] != "c":
            return
        self._parser.CharacterDataHandler = self._parser.EndElementHandler = None
        formula, result = f"={self._texts['f']}", self._texts["v"]
        if result == "0":
            self.zero_formulas.append((self._row, self._column, formula))
        elif result or self._cell_type in ("str", "inlineStr"):  # a text result may be empty
            self.has_computed_formula = True
        else:
            self.unsaved_formulas[self._row][self._column] = formula
