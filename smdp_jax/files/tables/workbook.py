"""The sheets of an xlsx workbook, as they look on the screen."""

import collections
import datetime
import functools
import io
import itertools
import re
import zipfile
import zlib
from collections.abc import Callable, Iterable
from typing import Any
from xml.etree.ElementTree import ParseError
from xml.parsers.expat import ExpatError

from smdp_jax.core.errors import InputError, warn
from smdp_jax.files.tables.cell_looks import Looks, column_number, read_looks
from smdp_jax.files.tables.cells import Rows, StoredNumber, UnsavedFormula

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
