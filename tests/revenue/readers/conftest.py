import csv
import datetime
import random
import warnings

import openpyxl
import pandas as pd
import pytest

import smdp_jax as sj
from smdp_jax.revenue.bookings.resources import KEYS_PER_DAY
from smdp_jax.revenue.readers.histories.history_file import ReadOptions, read_history
from smdp_jax.revenue.readers.tables.date_ranges import parse_day
from smdp_jax.tables.table_format import TableFormat


def _in_german(value):
    if isinstance(value, datetime.date):
        return f"{value:%d.%m.%Y %H:%M}".removesuffix(" 00:00")
    return str(value).replace(".", ",") if isinstance(value, float) else value


def _save(folder, header, rows, way):
    header, rows, path = header.split(","), [list(row) for row in rows], folder / "history"
    if way == "xlsx":
        book = openpyxl.Workbook(write_only=True)
        sheet = book.create_sheet()
        for row in [["Reservations"], [], header, *rows]:
            sheet.append(row)
        book.save(path)
    elif way == "parquet":
        frame = pd.DataFrame(rows, columns=header)
        for name in header:  # a column has one type
            if frame[name].dropna().map(type).nunique() > 1:
                frame[name] = frame[name].astype(str)
        frame.to_parquet(path)
    else:
        if way == "german":  # with its rows and columns in another order, too
            random.Random(0).shuffle(rows)
            header, rows = header[::-1], [list(map(_in_german, row[::-1])) for row in rows]
        with path.open("w", newline="", encoding="utf-8-sig") as file:
            csv.writer(file, delimiter=";" if way == "german" else ",").writerows([header, *rows])
    return path


class Export:
    """A history as `forecast` reads it at the end of 1 March 2025."""

    def __init__(self, path, capacity=0, as_of="2025-03-01", **form):
        options = ReadOptions(as_of=as_of, whole_trips=True, total_capacity=capacity)
        with warnings.catch_warnings(action="ignore", category=sj.InputWarning):
            self.file = read_history(path, TableFormat(**form), options)
        self.path, self.columns = path, self.file.reading.columns
        warned = (text for text in self.file.table.warnings if "gives cancellations" not in text)
        self.warned, self.notes = " ".join(warned), " ".join(self.file.notes)

    def _on(self, date):
        uses = self.file.bookings.uses
        return uses.live & (uses.key // KEYS_PER_DAY == parse_day("date", date))

    def on_hand(self, date="2025-03-08"):
        return self.file.bookings.uses.units[self._on(date)].sum()

    def revenue(self, date="2025-03-08"):
        bookings = self.file.bookings
        paid = bookings.fare[bookings.uses.request] * bookings.uses.share
        return round(paid[self._on(date)].sum(), 6)


@pytest.fixture
def export(tmp_path):
    """Save rows under a header in some way, and read them."""

    def call(header, rows, way="csv", **options):
        return Export(_save(tmp_path, header, rows, way), **options)

    call.read = Export
    return call
