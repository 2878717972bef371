"""What a sheet shows that its values do not tell: units in number formats, and unsaved formulas.

The workbook library gives values alone, so these come from the workbook's own XML.
"""

import collections
import functools
import posixpath
import re
import zipfile
from typing import NamedTuple
from xml.etree import ElementTree
from xml.parsers import expat

from smdp_jax.files.tables.cells import CURRENCY

_BUILT_IN_FORMATS = {"9": "0%", "10": "0.00%"}
_LITERAL = re.compile(r'"[^"]*"|\\.|[_*].|\[[^]]*\]')
_TAGGED_CURRENCY = re.compile(r"\[\$([^-\]]+)")  # whatever the spreadsheet itself calls one
_CURRENCY = re.compile(rf"(?<![^\W\d])(?:{CURRENCY})(?![^\W\d])")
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
    found = _CURRENCY.search("".join(map("".join, shown)))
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
