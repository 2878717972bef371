"""The rows of a CSV file or a workbook, before anything is known of their meaning."""

import csv
import datetime
import functools
import io
import itertools
import re
import warnings
import zipfile
import zlib
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

from smdp_jax.core.errors import InputError, InputWarning
from smdp_jax.files.text import PathLike, decode, read_bytes

Row = tuple[int, list[str]]  # a line or row number, and the cells
Rows = Iterator[Row]

_SEPARATORS = ",;\t|"
_LAST_LINE = "\0"  # decoded text has no NUL
_MAX_SHEET_CELLS = 60_000_000
_FAR_CELL = re.compile(rb' r="([A-Z]{2,3})\d+"[^>/]*>')
_ERROR_CELL = re.compile(rb' r="(\w+)"[^<>]* t="e"')
_ROW_NUMBER = re.compile(rb'row [^>]*?\br="(\d{1,9})"')


class StoredNumber(str):
    """A workbook's number, whose point is a decimal point whatever the user's language."""


class Sheet(NamedTuple):
    """One way to read a file: a sheet of a workbook, or text split at one separator."""

    name: str  # the file's, for messages
    rows: Callable[[], Rows]
    separator: str | None = None
    tab: str | None = None

    def place(self, line: int) -> str:
        where = f"line {line}" if self.tab is None else f"sheet {self.tab!r}, row {line}"
        return f"{self.name}, {where}"


def open_sheets(path: PathLike, most: int, encoding: str | None, tab: str | None) -> list[Sheet]:
    """Every way to read a file of at most `most` bytes. Its content decides, not its name."""
    data, name = read_bytes(path, most), str(path)
    if data.startswith(b"PK\x03\x04"):
        return _workbook_sheets(data, name, most, tab)
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{name} is an old or locked workbook: save it as plain xlsx or CSV")
    content = decode(data, name, encoding, "pass --encoding").encode()
    hint = re.match(rb'"?sep=([ -~\t])"?[,;\t]*\n', content)
    return [
        Sheet(name, functools.partial(_text_rows, content, name, separator), separator)
        for separator in (hint[1].decode() if hint else _SEPARATORS)
    ]


def _text_rows(content: bytes, name: str, separator: str) -> Rows:
    text = io.TextIOWrapper(io.BytesIO(content), encoding="utf-8", newline="\n")
    lines = itertools.chain(text, [_LAST_LINE])
    reader, line = csv.reader(lines, delimiter=separator, skipinitialspace=True), 1
    unclosed = "a quotation mark is never closed, or a cell is far too long: mend the line"
    try:
        for row in reader:
            # An open quote would swallow the rest of the file in silence, this mark included.
            if row and _LAST_LINE in row[-1]:
                if row != [_LAST_LINE]:
                    raise InputError(f"{name}, line {line}: {unclosed}")
                return
            yield line, row
            line = reader.line_num + 1
    except csv.Error:
        raise InputError(f"{name}, line {line}: {unclosed}") from None


def _workbook_sheets(data: bytes, name: str, most: int, tab: str | None) -> list[Sheet]:
    import python_calamine as calamine

    damage = (calamine.CalamineError, zipfile.BadZipFile, zlib.error, EOFError, RuntimeError)

    def damaged(error: Exception) -> InputError:
        return InputError(f"{name} is not a whole workbook ({error}): save it as xlsx or CSV")

    try:
        _check_contents(data, name, most)
        book = calamine.CalamineWorkbook.from_filelike(io.BytesIO(data))
    except (*damage, OSError, zipfile.LargeZipFile) as error:
        raise damaged(error) from None

    @functools.lru_cache(maxsize=1)
    def load(title: str) -> Any:
        try:
            return book.get_sheet_by_name(title)
        except damage as error:
            raise damaged(error) from None

    def rows(title: str) -> Rows:
        sheet = load(title)
        if sheet.start is not None:
            for number, row in enumerate(sheet.iter_rows(), 1):
                yield number, [cell if type(cell) is str else _cell_text(cell) for cell in row]

    visible = calamine.SheetVisibleEnum.Visible
    titles = [sheet.name for sheet in book.sheets_metadata if sheet.visible == visible]
    if tab is not None:
        titles = [title for title in book.sheet_names if title.casefold() == tab.casefold()]
    if not titles:
        raise InputError(f"{name} has no such sheet: pass one of {book.sheet_names} to --sheet")
    return [Sheet(name, functools.partial(rows, title), tab=title) for title in titles]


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
                    width = max([width, *map(_column_number, set(_FAR_CELL.findall(block)))])
                    error = error or (b' t="e"' in block and _ERROR_CELL.search(block))
            if error:
                # The workbook library does not tell such a cell from an empty one.
                cell = error[1].decode()
                message = f"{name}: cell {cell} holds an error such as #N/A; errors count as empty"
                warnings.warn(message, InputWarning, stacklevel=2)
            if height * width > _MAX_SHEET_CELLS:
                raise InputError(
                    f"{name} has a sheet of {height:,} rows by {width:,} columns, over the limit "
                    f"of {_MAX_SHEET_CELLS:,} cells: delete the far cells, or save it as CSV"
                )


def _column_number(letters: bytes) -> int:
    return functools.reduce(lambda number, letter: 26 * number + letter - 64, letters, 0)
