"""What a sheet shows that its values do not tell: units in number formats, and unsaved formulas.

The workbook library gives values alone, so these come from the workbook's own XML.

The sheets of an xlsx workbook, as they look on the screen.
"""

import collections
import datetime
import functools
import io
import itertools
import posixpath
import re
import zipfile
import zlib
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple
from xml.etree import ElementTree
from xml.etree.ElementTree import ParseError
from xml.parsers import expat
from xml.parsers.expat import ExpatError

from smdp_jax.base.errors import InputError, warn
from smdp_jax.revenue.readers.tables.cells import CURRENCY, Rows, StoredNumber, UnsavedFormula

_BUILT_IN_FORMATS = {"9": "0%", "10": "0.00%"}
_LITERAL = re.compile(r'"[^"]*"|\\.|[_*].|\[[^]]*\]')
_TAGGED_CURRENCY = re.compile(r"\[\$([^-\]]+)")  # whatever the spreadsheet itself calls one
_CURRENCY_IN_FORMAT = re.compile(rf"(?<![^\W\d])(?:{CURRENCY})(?![^\W\d])")
_CURRENCY_SIGNS = {"USD": "$", "EUR": "€", "GBP": "£", "JPY": "¥"}
_FORMULA_WITHOUT_RESULT = re.compile(rb"(?:f>|f [^<>]*/>)\s*(?:<(?:\w+:)?v ?/>|<(?:\w+:)?v>0?<|</)")
_HIDDEN_ROW = re.compile(rb'row [^<>]*hidden="(?:1|true)"')


class Unit(NamedTuple):
    """What a number format puts after a number, and by how much it multiplies the number."""

    sign: str
    scale: int = 1


class Looks(NamedTuple):
    """The cells of a sheet that need care, by row and then by column, both from 0."""

    units: dict[int, dict[int, Unit]]
    unsaved: dict[int, dict[int, str]]  # formulas
    hidden_rows: int


def read_looks(archive: zipfile.ZipFile, title: str) -> Looks:
    looks = Looks(collections.defaultdict(dict), collections.defaultdict(dict), 0)
    if "xl/workbook.xml" not in archive.namelist():
        return looks  # a binary workbook
    book = ElementTree.fromstring(archive.read("xl/workbook.xml"))
    sheet, units = archive.read(_sheet_part(archive, book, title)), _style_units(archive)
    if units or _FORMULA_WITHOUT_RESULT.search(sheet):
        scan = _Scan(sheet, units, looks)
        # Some libraries store 0 for every formula, and ask for it to be computed on opening.
        asks = any(
            each.get("fullCalcOnLoad") in ("1", "true") for each in book.iterfind("{*}calcPr")
        )
        if asks and not scan.computed:
            for row, column, formula in scan.zeros:
                looks.unsaved[row][column] = formula
    return looks._replace(hidden_rows=len(_HIDDEN_ROW.findall(sheet)) if b"hidden" in sheet else 0)


@functools.cache
def column_number(letters: str) -> int:
    """A is 1."""
    return functools.reduce(lambda number, letter: 26 * number + ord(letter) - 64, letters, 0)


def _sheet_part(archive: zipfile.ZipFile, book: ElementTree.Element, title: str) -> str:
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    targets = {link.get("Id"): link.get("Target", "") for link in links}
    sheets = {sheet.get("name"): sheet.attrib for sheet in book.iterfind("{*}sheets/{*}sheet")}
    link = {name.rpartition("}")[2]: value for name, value in sheets[title].items()}["id"]
    return posixpath.normpath(posixpath.join("/xl", targets[link])).lstrip("/")


def _style_units(archive: zipfile.ZipFile) -> dict[str, Unit]:
    """The unit of each style that shows a percentage, or one of several currencies."""
    if "xl/styles.xml" not in archive.namelist():
        return {}
    styles = ElementTree.fromstring(archive.read("xl/styles.xml"))
    own = styles.iterfind("{*}numFmts/{*}numFmt")
    codes = _BUILT_IN_FORMATS | {each.get("numFmtId"): each.get("formatCode", "") for each in own}
    units, currencies = {}, {}
    for number, style in enumerate(styles.iterfind("{*}cellXfs/{*}xf")):
        code = codes.get(style.get("numFmtId"), "").split(";")[0]
        if "%" in code:
            # A % in quotes is only shown, and a bare one also multiplies.
            units[str(number)] = Unit("%", 100 if "%" in _LITERAL.sub("", code) else 1)
        elif money := _currency(code):
            currencies[str(number)] = Unit(" " + _CURRENCY_SIGNS.get(money, money))
    return units | currencies if len(set(currencies.values())) > 1 else units


def _currency(code: str) -> str:
    if tagged := _TAGGED_CURRENCY.search(code):
        return tagged[1].strip()
    # Bare letters are codes for dates, so only signs and quoted or escaped text can be money.
    shown = re.findall(r'\[[^]]*\]|[_*].|"([^"]*)"|\\(.)|([^\x00-\x7f]|\$)', code)
    found = _CURRENCY_IN_FORMAT.search("".join(map("".join, shown)))
    return found[0] if found else ""


class _Scan:
    """One pass over a sheet's cells, which fills in `looks`."""

    def __init__(self, sheet: bytes, units: dict[str, Unit], looks: Looks) -> None:
        self.computed = False  # whether any formula has a result other than 0
        self.zeros: list[tuple[int, int, str]] = []
        self._units, self._looks = units, looks
        self._row = self._column = -1
        self._kind = self._tag = ""
        self._texts: dict[str, str] = {}  # a formula cell's, by tag
        self._parser = expat.ParserCreate()
        self._parser.StartElementHandler = self._start
        self._parser.Parse(sheet, True)

    def _start(self, tag: str, attributes: dict[str, str]) -> None:
        self._tag = tag = tag.rpartition(":")[2]
        if tag == "c":
            letters = attributes.get("r", "").rstrip("0123456789")
            self._column = column_number(letters) - 1 if letters else self._column + 1
            self._kind = attributes.get("t", "n")
            if unit := self._units.get(attributes.get("s", "0")):
                self._looks.units[self._row][self._column] = unit
        elif tag == "row":
            self._row, self._column = int(attributes.get("r", self._row + 2)) - 1, -1
        elif tag == "f" and self._kind:
            # Only formulas are followed to their end, which keeps the pass quick.
            self._texts = {"f": "", "v": ""}
            self._parser.CharacterDataHandler = self._text
            self._parser.EndElementHandler = self._end
        elif tag == "extLst":
            self._kind = ""  # its formulas belong to no cell

    def _text(self, text: str) -> None:
        self._texts[self._tag] = self._texts.get(self._tag, "") + text.strip()

    def _end(self, tag: str) -> None:
        if tag.rpartition(":")[2] != "c":
            return
        self._parser.CharacterDataHandler = self._parser.EndElementHandler = None
        formula, result = f"={self._texts['f']}", self._texts["v"]
        if result == "0":
            self.zeros.append((self._row, self._column, formula))
        elif result or self._kind in ("str", "inlineStr"):  # a text result may be empty
            self.computed = True
        else:
            self._looks.unsaved[self._row][self._column] = formula


_DAMAGE = (
    *(zipfile.BadZipFile, zipfile.LargeZipFile, zlib.error, ParseError, ExpatError),
    *(EOFError, KeyError, OSError, RuntimeError),
)
_MAX_SHEET_CELLS = 60_000_000
_FAR_CELL = re.compile(rb' r="([A-Z]{2,3})\d+"[^>/]*>')
_ERROR_CELL = re.compile(rb' r="(\w+)"[^<>]* t="e"')
_ROW_NUMBER = re.compile(rb'row [^>]*?\br="(\d{1,9})"')


class Workbook:
    """A workbook whose sheets are loaded one at a time."""

    def __init__(self, data: bytes, name: str, most: int) -> None:
        import python_calamine as calamine

        self._name, self._data = name, data
        self._damage = (calamine.CalamineError, *_DAMAGE)
        self._checked(_check_contents, data, name, most)
        self._book = self._checked(calamine.CalamineWorkbook.from_filelike, io.BytesIO(data))
        shown = calamine.SheetVisibleEnum.Visible
        self._visible = [each.name for each in self._book.sheets_metadata if each.visible == shown]
        self._load = functools.lru_cache(maxsize=1)(functools.partial(self._checked, self._sheet))

    def titles(self, wanted: str | None) -> list[str]:
        """The visible sheets, or the one that is wanted."""
        titles, every = self._visible, self._book.sheet_names
        if wanted is not None:
            titles = [title for title in every if title.casefold() == wanted.casefold()]
        if not titles:
            raise InputError(f"{self._name} has no such sheet: pass one of {every} to --sheet")
        return titles

    def hidden_rows(self, title: str) -> int:
        return self._load(title)[1].hidden_rows

    def rows(self, title: str) -> Rows:
        """A merged cell's value is in each of its rows, and a number also in each column."""
        sheet, looks = self._load(title)
        if sheet.start is None:
            return
        merged = collections.defaultdict(list)
        for (top, left), (bottom, right) in sheet.merged_cell_ranges or ():
            merged[top].append((left, right, bottom))
        # The library leaves out empty columns on the left, and takes unsaved formulas for empty.
        width = 1 + max([sheet.end[1], *(max(cells) for cells in looks.unsaved.values())])
        below = max(looks.unsaved, default=0) - sheet.end[0]
        above: dict[int, tuple[str, int]] = {}  # by column: a merged value, and its last row
        stored: Iterable[list[Any]] = itertools.chain(sheet.iter_rows(), [[]] * below)
        for number, values in enumerate(stored):
            values = [""] * (sheet.end[1] + 1 - len(values)) + values
            cells = [cell if type(cell) is str else _cell_text(cell) for cell in values]
            cells += [""] * (width - len(cells))
            for column, (sign, scale) in looks.units.get(number, {}).items():
                if column < len(values) and type(values[column]) in (float, int):
                    cells[column] = StoredNumber(f"{values[column] * scale:.15g}{sign}")
            for column, formula in looks.unsaved.get(number, {}).items():
                cells[column] = UnsavedFormula(formula)
            for left, right, bottom in merged.get(number, ()):
                if left < len(values):
                    last = min(right, width - 1) if type(values[left]) in (float, int) else left
                    above |= dict.fromkeys(range(left, last + 1), (cells[left], bottom))
            for column, (text, bottom) in above.items():
                if number <= bottom:
                    cells[column] = text
            yield number + 1, cells

    def _sheet(self, title: str) -> tuple[Any, Looks]:
        with zipfile.ZipFile(io.BytesIO(self._data)) as archive:
            looks = read_looks(archive, title)
        return self._book.get_sheet_by_name(title), looks

    def _checked(self, step: Callable[..., Any], *arguments: Any) -> Any:
        try:
            return step(*arguments)
        except self._damage as error:
            raise InputError(
                f"{self._name} is not a whole workbook ({error}): save it as xlsx or CSV"
            ) from None


def _cell_text(cell: Any) -> str:
    if isinstance(cell, float):
        return str(int(cell)) if cell.is_integer() else StoredNumber(cell)
    return cell.isoformat(" ") if isinstance(cell, datetime.datetime) else str(cell)


def _check_contents(data: bytes, name: str, most: int) -> None:
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        parts = archive.infolist()
        size = sum(part.file_size for part in parts)
        if size > most:
            raise InputError(
                f"{name} unpacks to {size / 1e6:,.0f} MB, over the limit of {most / 1e6:g} MB: "
                "use a smaller workbook"
            )
        if not any(part.filename.startswith("xl/") for part in parts):
            raise InputError(f"{name} is an archive but not xlsx: save the table as xlsx or CSV")
        # Unpacking each part checks its declared size. A sheet is loaded as a full rectangle, so
        # one far cell in a small file could exhaust memory.
        for part in parts:
            height, width, tail, error = 0, 26, b"", None
            with archive.open(part) as stream:
                while block := stream.read(1 << 22):
                    block, tail = tail + block, block[-200:]
                    height = max([height, *map(int, _ROW_NUMBER.findall(block))])
                    width = max(
                        [width, *(column_number(x.decode()) for x in set(_FAR_CELL.findall(block)))]
                    )
                    error = error or (b' t="e"' in block and _ERROR_CELL.search(block))
            if error:
                # The workbook library does not tell such a cell from an empty one.
                cell = error[1].decode()
                message = f"{name}: cell {cell} holds an error such as #N/A; errors count as empty"
                warn(message)
            if height * width > _MAX_SHEET_CELLS:
                raise InputError(
                    f"{name} has a sheet of {height:,} rows by {width:,} columns, over the limit "
                    f"of {_MAX_SHEET_CELLS:,} cells: delete the far cells, or save it as CSV"
                )
