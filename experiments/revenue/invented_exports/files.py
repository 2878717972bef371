"""Laying bookings out as a table, and saving it as text, a workbook or Parquet."""

import csv
from collections.abc import Iterable, Mapping
from datetime import date, datetime
from pathlib import Path

import openpyxl
import pyarrow as pa
import pyarrow.parquet as pq

from smdp_jax.base.host_types import Foreign

from .cells import Getter, getter

Columns = Mapping[str, str | Getter]  # by header
Table = list[list[Foreign]]


def table(rows: Iterable[Foreign], columns: Columns) -> Table:
    """The header and one line for each row."""
    getters = [getter(column) for column in columns.values()]
    return [list(columns), *([get(row) for get in getters] for row in rows)]


def with_totals(lines: Table, label: str, *headers: str) -> Table:
    """The table with a last line that adds up the named columns."""
    sums = [
        round(sum(line[i] or 0 for line in lines[1:]), 2) if header in headers else None
        for i, header in enumerate(lines[0])
    ]
    return [*lines, [label, *sums[1:]]]


def write_csv(
    path: Path,
    lines: Table,
    *,
    sep: str = ",",
    encoding: str = "utf-8",
    dates: str = "%Y-%m-%d",
    clock: str = " %H:%M:%S",
    decimal: str = ".",
    thousands: str = "",
    quote_all: bool = False,
    newline: str = "\r\n",
) -> Path:
    """Write delimited text with the given date and number conventions."""
    marks = str.maketrans({".": decimal, ",": thousands})

    def cell(value: Foreign) -> Foreign:
        if isinstance(value, date):
            return value.strftime(dates + clock if isinstance(value, datetime) else dates)
        return f"{value:,.2f}".translate(marks) if isinstance(value, float) else value

    quoting = csv.QUOTE_ALL if quote_all else csv.QUOTE_MINIMAL
    with path.open("w", encoding=encoding, newline="") as file:
        writer = csv.writer(file, delimiter=sep, quoting=quoting, lineterminator=newline)
        writer.writerows([cell(value) for value in line] for line in lines)
    return path


def write_xlsx(path: Path, sheets: Mapping[str, Table]) -> Path:
    """Write a workbook in which dates and numbers keep their types."""
    book = openpyxl.Workbook(write_only=True)
    for name, lines in sheets.items():
        sheet = book.create_sheet(name)
        for line in lines:
            sheet.append(line)
    book.save(path)
    return path


def write_parquet(path: Path, lines: Table) -> Path:
    """Write a Parquet file with a type for each column."""
    pq.write_table(pa.table({name: values for name, *values in zip(*lines, strict=True)}), path)
    return path
