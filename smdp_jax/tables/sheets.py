"""The rows of a file or a data frame as text, before anything is known of their meaning.

A file's content decides its format, not its name. Text can be split at several separators, and a
workbook has several sheets, so a source gives a list of `Sheet`s. The header search picks one.
"""

import csv
import functools
import io
import itertools
import os
import re
from collections.abc import Callable
from typing import NamedTuple

from smdp_jax.base.errors import InputError
from smdp_jax.storage.text_files import decode_text, read_bytes
from smdp_jax.tables.cells import Rows
from smdp_jax.tables.frames import FRAME_NAME, format_frame, read_parquet
from smdp_jax.tables.table_format import DataFrameLike, TableSource
from smdp_jax.tables.xlsx_sheets import XlsxReader

_SEPARATORS = ",;\t|"
_SEPARATOR_HINT = re.compile(rb'"?sep=([ -~\t])"?[,;\t]*\n')  # Excel's first line, "sep=;"
_ZIP_SIGNATURE = b"PK\x03\x04"
_OLE_SIGNATURE = b"\xd0\xcf\x11\xe0"  # of .xls, and of any encrypted workbook
_MAX_TRANSPOSED_ROWS = 100  # each becomes a column, and a table has no use for more
_WRAPPING_SAMPLE_ROWS = 100
_END_MARK = "\0"  # decoded text has no NUL


class Sheet(NamedTuple):
    """One way to read a source: a sheet of a workbook, or text split at one separator."""

    name: str  # the file's, for messages
    rows: Callable[[], Rows]  # each call starts from the top
    separator: str | None = None
    tab: str | None = None  # the title of a workbook's sheet
    count_hidden_rows: Callable[[], int] = lambda: 0
    transposed: bool = False  # whether its rows are the file's columns
    counts_from_1904: bool = False  # whether a workbook's serial numbers do, and not from 1900

    def transpose(self) -> "Sheet":
        """Return the sheet with its columns for rows."""

        def rows() -> Rows:
            top = (row for _, row in itertools.islice(self.rows(), _MAX_TRANSPOSED_ROWS))
            return enumerate(map(list, itertools.zip_longest(*top, fillvalue="")), 1)

        return self._replace(rows=rows, transposed=True)

    def locate(self, line: int) -> str:
        """Say where a line is, for a message: "fares.xlsx, sheet 'May', row 7"."""
        if self.tab is None:
            return f"{self.name}, {'column' if self.transposed else 'line'} {line}"
        return f"{self.name}, sheet {self.tab!r}, {'column' if self.transposed else 'row'} {line}"


def source_name(source: TableSource) -> str:
    """Return what messages call a table: its path, or "the data frame"."""
    return str(source) if isinstance(source, str | os.PathLike) else FRAME_NAME


def open_sheets(
    source: TableSource, max_bytes: int, encoding: str | None, tab: str | None
) -> list[Sheet]:
    """List every way to read a source.

    Args:
        source: A path or a data frame.
        max_bytes: The largest file to accept. A workbook must also unpack to no more.
        encoding: The encoding of a text file, or None to detect it.
        tab: The one sheet of a workbook to read, or None for all visible ones.

    Raises:
        InputError: If the source cannot be read, or is too large.
    """
    name = source_name(source)
    if not isinstance(source, str | os.PathLike):
        return [_open_frame(source, name)]
    data = read_bytes(source, max_bytes)
    # A CSV may start with these letters too, but has no NUL.
    if data.startswith(b"PAR1") and b"\0" in data[:1_000]:
        return [_open_frame(read_parquet(data, name), name)]
    if data.startswith(_ZIP_SIGNATURE):
        workbook = XlsxReader(data, name, max_bytes)
        return [_open_tab(workbook, name, title) for title in workbook.list_titles(tab)]
    if data.startswith(_OLE_SIGNATURE):
        raise InputError(f"{name} is an old or locked workbook: save it as plain xlsx or CSV")
    content = decode_text(data, name, encoding, "pass --encoding").encode()
    hint = _SEPARATOR_HINT.match(content)
    separators = hint[1].decode() if hint else _SEPARATORS
    return [_open_text(content, name, separator) for separator in separators]


def _open_tab(workbook: XlsxReader, name: str, title: str) -> Sheet:
    stored_rows = functools.partial(workbook.iterate_rows, title)
    return Sheet(
        name,
        rows=functools.partial(_unwrap_rows, stored_rows, None),
        tab=title,
        count_hidden_rows=functools.partial(workbook.count_hidden_rows, title),
        counts_from_1904=workbook.counts_from_1904,
    )


def _open_text(content: bytes, name: str, separator: str) -> Sheet:
    stored_rows = functools.partial(_split_text, content, name, separator)
    return Sheet(name, functools.partial(_unwrap_rows, stored_rows, separator), separator)


def _split_text(content: bytes, name: str, separator: str) -> Rows:
    """Yield the rows of UTF-8 text, each with the line on which it starts."""
    text = io.TextIOWrapper(io.BytesIO(content), encoding="utf-8", newline="\n")
    # An open quote would swallow the rest of the file in silence. It swallows this mark too, which
    # gives it away.
    lines = itertools.chain(text, [_END_MARK])
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    unclosed = "a quotation mark is never closed, or a cell is far too long: correct the line"
    line = 1
    try:
        for row in reader:
            if row and _END_MARK in row[-1]:
                if row != [_END_MARK]:
                    raise InputError(f"{name}, line {line}: {unclosed}")
                return
            yield line, row
            line = reader.line_num + 1
    except csv.Error:
        raise InputError(f"{name}, line {line}: {unclosed}") from None


def _unwrap_rows(rows: Callable[[], Rows], separator: str | None) -> Rows:
    """Split rows that each stand in one cell, if most do.

    A spreadsheet saves them so after it has opened a CSV with the wrong separator.
    """
    top = [row for _, row in itertools.islice(rows(), _WRAPPING_SAMPLE_ROWS) if row]
    lone_cells = [row[0] for row in top if not any(row[1:])]
    inner = separator or max(_SEPARATORS, key="".join(lone_cells).count)
    if 2 * sum(inner in cell for cell in lone_cells) <= len(top):
        return rows()

    def split(row: list[str]) -> list[str]:
        if not row or any(row[1:]):
            return row
        return next(csv.reader([row[0][: csv.field_size_limit()]], delimiter=inner), [])

    return ((line, split(row)) for line, row in rows())


def _open_frame(native: DataFrameLike, name: str) -> Sheet:
    """Read a data frame as its CSV would be read, with the header on line 1."""
    header, columns = format_frame(native)

    def rows() -> Rows:
        yield 1, list(header)
        yield from enumerate(map(list, zip(*columns, strict=True)), 2)

    return Sheet(name, rows, separator=",")
