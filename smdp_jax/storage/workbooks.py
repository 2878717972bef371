"""Writing tables as the sheets of an Excel workbook, with the optional XlsxWriter.

Text is always written as text, so a name such as "=1+1" never becomes a formula.
"""

import datetime
import io
import re
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from smdp_jax.base.errors import InputError
from smdp_jax.base.host_types import Foreign, PathLike
from smdp_jax.storage.atomic import atomic_write

# In these columns, text such as 2025-03-01 is written as a date, so that Excel can sort and filter.
_DATE_COLUMNS = "departure_date", "arrival_date", "as_of"
_ISO_DATE = re.compile(r"[12]\d{3}-\d\d-\d\d")
_MIN_COLUMN_WIDTH = 10  # characters, as a date has
_COLUMN_PADDING = 2


class Worksheet(NamedTuple):
    """A table to write. A cell of `None` is left empty."""

    header: Sequence[str]
    rows: Iterable[Iterable[object]]


def is_workbook(path: PathLike | None) -> bool:
    """Return whether a path names a workbook.

    Raises:
        InputError: If it does, and XlsxWriter is not installed. Asking early so saves the work.
    """
    if path is None or Path(path).suffix.lower() != ".xlsx" or Path(path).is_dir():
        return False
    try:
        import xlsxwriter  # noqa: F401
    except ImportError:
        raise InputError(
            f"writing {path} needs XlsxWriter: run pip install 'smdp-jax[xlsx]', or write CSV"
        ) from None
    return True


def write_workbook(
    path: PathLike, sheets: Mapping[str, tuple[Sequence[str], Iterable[Iterable[object]]]]
) -> None:
    """Write a workbook, whole or not at all.

    Args:
        path: The file to write.
        sheets: By title, each `Worksheet`, or its header and rows.

    Raises:
        InputError: If a sheet has more rows, or a cell more text, than Excel allows.
    """
    import xlsxwriter

    content = io.BytesIO()
    with xlsxwriter.Workbook(content, {"in_memory": True}) as book:
        bold = book.add_format({"bold": True})
        date_format = book.add_format({"num_format": "yyyy-mm-dd"})
        for title, (header, rows) in sheets.items():
            sheet = book.add_worksheet(title)
            sheet.freeze_panes(1, 0)
            for column, name in enumerate(header):
                sheet.write_string(0, column, name, bold)
                sheet.set_column(
                    column, column, max(len(name), _MIN_COLUMN_WIDTH) + _COLUMN_PADDING
                )
            for row, cells in enumerate(rows, 1):
                for column, (name, cell) in enumerate(zip(header, cells, strict=False)):
                    as_date = date_format if name in _DATE_COLUMNS else None
                    if not _write_cell(sheet, row, column, cell, as_date):
                        raise InputError(
                            f"{path}: sheet {title!r} is too large for Excel: write CSV"
                        )
    with atomic_write(path) as stream:
        stream.write(content.getvalue())


def _write_cell(
    sheet: Foreign, row: int, column: int, cell: object, date_format: Foreign | None
) -> bool:
    """Write one cell, as a date if it is one and a format is given. Return whether it fitted."""
    if date_format is not None and _ISO_DATE.fullmatch(str(cell)):
        date = datetime.date.fromisoformat(str(cell))
        error_code = sheet.write_datetime(row, column, date, date_format)
    elif isinstance(cell, str):
        error_code = sheet.write_string(row, column, cell) if cell else 0
    else:
        error_code = sheet.write(row, column, cell)
    return not error_code
