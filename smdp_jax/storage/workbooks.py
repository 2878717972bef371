"""Writing tables as the sheets of a workbook, in which text stays text."""

import datetime
import io
import re
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from smdp_jax.base.errors import InputError
from smdp_jax.base.host_types import PathLike
from smdp_jax.storage.atomic import atomic_write

_DATE = re.compile(r"[12]\d{3}-\d\d-\d\d")
_DATE_COLUMNS = ("departure_date", "arrival_date", "as_of")


def is_workbook(path: PathLike | None) -> bool:
    """Whether one is asked for. If it could not be written, that is said before any work."""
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
    path: PathLike, sheets: Mapping[str, tuple[Sequence[str], Iterable[Iterable[Any]]]]
) -> None:
    """Each sheet is a header and rows. None becomes an empty cell."""
    import xlsxwriter

    with xlsxwriter.Workbook(content := io.BytesIO(), {"in_memory": True}) as book:
        bold, day = book.add_format({"bold": True}), book.add_format({"num_format": "yyyy-mm-dd"})
        for title, (header, rows) in sheets.items():
            sheet = book.add_worksheet(title)
            sheet.freeze_panes(1, 0)
            for column, name in enumerate(header):
                sheet.write_string(0, column, name, bold)
                sheet.set_column(column, column, max(len(name), 10) + 2)
            for row, cells in enumerate(rows, 1):
                for column, (name, cell) in enumerate(zip(header, cells, strict=False)):
                    if name in _DATE_COLUMNS and _DATE.fullmatch(str(cell)):
                        lost = sheet.write_datetime(
                            row, column, datetime.date.fromisoformat(cell), day
                        )
                    elif isinstance(cell, str):
                        lost = cell and sheet.write_string(row, column, cell)
                    else:
                        lost = sheet.write(row, column, cell)
                    if lost:
                        raise InputError(
                            f"{path}: sheet {title!r} is too large for Excel: write CSV"
                        )
    with atomic_write(path) as stream:
        stream.write(content.getvalue())
