"""Data frames and Parquet files, as the cells that their CSV would have.

The rows of a file or a data frame, before anything is known of their meaning.
"""

import csv
import datetime
import decimal
import functools
import io
import itertools
import os
import re
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from smdp_jax.base.errors import InputError
from smdp_jax.base.host_types import PathLike
from smdp_jax.revenue.readers.tables.cells import Rows, StoredNumber
from smdp_jax.revenue.readers.tables.xlsx_sheets import Workbook
from smdp_jax.storage.text_files import decode_text, read_bytes

FRAME = "the data frame"  # in messages


def read_parquet(data: bytes, name: str) -> Any:
    try:
        from pyarrow import ArrowException, parquet
    except ImportError:
        raise InputError(
            f"{name} is a Parquet file, which needs pyarrow: run pip install 'smdp-jax[parquet]', "
            "or save it as CSV"
        ) from None
    try:
        return parquet.read_table(io.BytesIO(data), use_threads=False, pre_buffer=False)
    except (ArrowException, OSError) as error:
        raise InputError(f"{name} is not a whole Parquet file ({error}): save it again") from None


def frame_rows(native: Any) -> Callable[[], Rows]:
    """The header is line 1. A pandas index counts as columns if it has names."""
    import narwhals as nw

    if any(name is not None for name in getattr(getattr(native, "index", None), "names", ())):
        native = native.reset_index(drop=set(native.index.names) <= set(native.columns))
    try:
        frame = nw.from_native(native).lazy().collect()
    except TypeError:
        raise InputError(
            f"a table is a path, or a pandas, Polars or Arrow frame, not a {type(native).__name__}"
        ) from None
    except ValueError as error:
        raise InputError(f"{FRAME} cannot be read: {error}") from None
    header, columns = list(map(str, frame.columns)), []
    for series in frame.iter_columns():
        values, missing = series.to_list(), series.is_null().to_list()
        values = [None if gone else x for x, gone in zip(values, missing, strict=True)]
        columns.append(_cells(values, series.dtype == nw.Float32))

    def rows() -> Rows:
        yield 1, list(header)
        yield from enumerate(map(list, zip(*columns, strict=True)), 2)

    return rows


def _cells(values: list[Any], single: bool) -> list[str]:
    try:
        distinct = set(values)
    except TypeError:  # lists or records, which no column of ours holds
        return ["" if value is None else str(value) for value in values]
    moments = (x for x in distinct if isinstance(x, datetime.datetime))
    whole_days = all(x.tzinfo is None and x.time() == datetime.time() for x in moments)

    def text(value: Any) -> str:
        if value is None or value != value:
            return ""
        if isinstance(value, datetime.datetime):
            return value.isoformat(" ", "auto")[: 10 if whole_days else None]
        if isinstance(value, datetime.timedelta):
            value = value / datetime.timedelta(days=1)
        if isinstance(value, float | np.floating | decimal.Decimal):
            number = float(str(np.float32(value)) if single else value)
            return str(int(number)) if number.is_integer() else StoredNumber(number)
        return value.decode(errors="replace") if isinstance(value, bytes) else str(value)

    texts = {value: text(value) for value in distinct}
    return [texts.get(value, "") for value in values]


_SEPARATORS = ",;\t|"
_TURNED_ROWS = 100
_LAST_LINE = "\0"  # decoded text has no NUL


class Sheet(NamedTuple):
    """One way to read a file: a sheet of a workbook, or text split at one separator."""

    name: str  # the file's, for messages
    rows: Callable[[], Rows]
    separator: str | None = None
    tab: str | None = None
    hidden_rows: Callable[[], int] = int
    turned: bool = False  # whether its rows are the file's columns

    def on_its_side(self) -> "Sheet":
        """The sheet with its first columns for rows."""

        def rows() -> Rows:
            top = (row for _, row in itertools.islice(self.rows(), _TURNED_ROWS))
            return enumerate(map(list, itertools.zip_longest(*top, fillvalue="")), 1)

        return self._replace(rows=rows, turned=True)

    def place(self, line: int) -> str:
        unit = "column" if self.turned else "line" if self.tab is None else "row"
        return f"{self.name}, {f'sheet {self.tab!r}, ' * (self.tab is not None)}{unit} {line}"


def open_sheets(path: PathLike, most: int, encoding: str | None, tab: str | None) -> list[Sheet]:
    """Every way to read a file of at most `most` bytes. Its content decides, not its name."""
    if not isinstance(path, str | os.PathLike):
        return [Sheet(FRAME, frame_rows(path), ",")]
    data, name = read_bytes(path, most), str(path)
    if data.startswith(b"PAR1") and b"\0" in data[:1_000]:
        return [Sheet(name, frame_rows(read_parquet(data, name)), ",")]
    if data.startswith(b"PK\x03\x04"):
        book = Workbook(data, name, most)
        return [
            Sheet(
                name,
                functools.partial(_unwrapped, functools.partial(book.rows, title)),
                tab=title,
                hidden_rows=functools.partial(book.hidden_rows, title),
            )
            for title in book.titles(tab)
        ]
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{name} is an old or locked workbook: save it as plain xlsx or CSV")
    content = decode_text(data, name, encoding, "pass --encoding").encode()
    hint = re.match(rb'"?sep=([ -~\t])"?[,;\t]*\n', content)
    return [
        Sheet(name, functools.partial(_unwrapped, rows, separator), separator)
        for separator in (hint[1].decode() if hint else _SEPARATORS)
        for rows in [functools.partial(_text_rows, content, name, separator)]
    ]


def _unwrapped(rows: Callable[[], Rows], separator: str | None = None) -> Rows:
    """A spreadsheet that opens a CSV with the wrong separator keeps each row in one cell."""
    top = [row for _, row in itertools.islice(rows(), _TURNED_ROWS) if row]
    lone = [row[0] for row in top if not any(row[1:])]
    inner = separator or max(_SEPARATORS, key="".join(lone).count)
    if 2 * sum(inner in cell for cell in lone) <= len(top):
        return rows()

    def split(row: list[str]) -> list[str]:
        if not row or any(row[1:]):
            return row
        return next(csv.reader([row[0][: csv.field_size_limit()]], delimiter=inner), [])

    return ((line, split(row)) for line, row in rows())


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
