"""Which cells a value of `--where` stands for.

Reading a table's cells: the one way in for fare tables, histories and the rest.
"""

import array
import collections
import contextlib
import itertools
import operator
import re
from collections.abc import Iterator, Mapping

import numpy as np

from smdp_jax.base.errors import InputError
from smdp_jax.base.host_types import PathLike
from smdp_jax.revenue.readers.tables.cells import Row, UnsavedFormula, quote_names
from smdp_jax.revenue.readers.tables.date_text import ORDERS, read_calendar, split_moment
from smdp_jax.revenue.readers.tables.headers import HeaderMatcher, Synonyms, find, require
from smdp_jax.revenue.readers.tables.sheet_layout import data_rows, find_header
from smdp_jax.revenue.readers.tables.sheets import open_sheets
from smdp_jax.revenue.readers.tables.table import Column, Table, clean_label
from smdp_jax.revenue.readers.tables.table_format import TableFormat, as_text_list
from smdp_jax.storage.text_files import BLANKS


def matching_texts(texts: list[str], value: str, date_order: str | None) -> np.ndarray:
    """Which texts are the value, or else are it in another case or as a number or a date."""
    for same in (str.__eq__, _same_letters, _same_number):
        found = np.array([same(text, value) for text in texts])
        if found.any():
            break
    if re.fullmatch(r"\d{4}-\d\d-\d\d", value) and np.isfinite(day := read_calendar(value)[0]):
        days = np.array([read_calendar(split_moment(text)[0]) for text in texts]).T
        orders = [ORDERS.index(date_order)] if date_order else [0, 1]
        readings = [days[order] == day for order in orders if not np.isinf(days[order]).any()]
        # A text such as 01/02/2024 counts only if every order that fits its column agrees.
        found |= np.all(readings, axis=0) if readings else False
    return found


def _same_letters(text: str, value: str) -> bool:
    return text.casefold() == value.casefold()


def _same_number(text: str, value: str) -> bool:
    with contextlib.suppress(ValueError):
        return float(text) == float(value)
    return False


_CHUNK_ROWS = 128  # few enough to be freed before the garbage collector looks at them
_SAMPLE_ROWS = 1_000
_SAMPLE_TEXTS = 50


class NoRowsError(InputError):
    """A table has a header and nothing else."""


class OpenTable:
    """A table that is found but not yet read, so that its reader can say which columns to keep."""

    def __init__(
        self,
        path: PathLike,
        synonyms: Synonyms,
        form: TableFormat,
        most_bytes: int,
        turned: bool = False,
    ) -> None:
        self.form, self._matcher = form, HeaderMatcher(synonyms, form.columns)
        sheets = open_sheets(path, most_bytes, form.encoding, form.sheet)
        sheets = [sheet.on_its_side() for sheet in sheets] if turned else sheets
        self.sheet, self.line, self.header = find_header(sheets, self._matcher, synonyms)
        self.place = self.sheet.place(self.line)
        top = itertools.islice(data_rows(self.sheet, self.line, self.header, []), _SAMPLE_ROWS)
        cells = [row for _, row in top]
        if not cells:
            raise NoRowsError(f"{self.place}: there are no rows under the header: add some")
        self.samples = [_sample(row[at] for row in cells) for at in range(len(self.header))]
        self.positions = self._matcher.match(self.header, self.samples, self.place)

    def field(self, name: str) -> str | None:
        """The column of ours that a header most likely stands for."""
        return self._matcher.field(name)

    def position(self, name: str, flag: str) -> int:
        """Where the column is that a flag names, by its own header or by our name for it."""
        field = self.field(name)
        if field in self.positions and not find(name, self.header):
            return self.positions[field]
        return require(name, self.header, self.place, flag)[0]

    def read(self, positions: Mapping[str, int], most_rows: int) -> Table:
        """The columns at these positions, in the rows that --where keeps."""
        filters = {name: self.position(name, "--where") for name in self.form.where}
        skipped: list[Row] = []
        cells, lines = self._cells({*positions.values(), *filters.values()}, skipped, most_rows)
        table = Table(
            sheet=self.sheet,
            form=self.form,
            header=self.header,
            header_line=self.line,
            columns={field: cells[position] for field, position in positions.items()},
            unused=[name for at, name in enumerate(self.header) if name and at not in cells],
            lines=lines,
            samples=dict(zip(self.header, self.samples, strict=True)),
            chosen=self._matcher.chosen,
        )
        unnamed = [name for at, name in enumerate(self.header) if at not in self.positions.values()]
        for theirs, ours in self._matcher.near_misses(unnamed, self.positions).items():
            table.warn(
                f"column {theirs!r} is not used; if it is {ours}, pass --column {ours}=HEADER"
            )
        for theirs, ours in self._matcher.misfits(unnamed, self.positions).items():
            some = quote_names(table.samples[theirs], 2)
            table.warn(f"column {theirs!r} is not used, as {some} cannot be read as {ours}")
        if skipped:
            starts = quote_names([next(filter(str.strip, row)) for _, row in sorted(skipped)], 3)
            what = (
                "is taken for a total or a note"
                if len(skipped) == 1
                else (f"({len(skipped):,} rows) are taken for totals or notes")
            )
            table.warn(f"{starts} {what}, and skipped", min(skipped)[0])
        if hidden := self.sheet.hidden_rows():
            table.warn(f"hidden rows ({hidden:,}) are read too: choose rows with --where")
        kept = np.ones(len(table), bool)
        for name, position in filters.items():
            kept = self._kept(cells[position], as_text_list(self.form.where[name]), kept)
        table = table if kept.all() else table.take(kept)
        for field in positions.keys() & self.positions.keys():
            table.refuse_unsaved(field)
        return table

    def _cells(
        self, positions: set[int], skipped: list[Row], most_rows: int
    ) -> tuple[dict[int, Column], np.ndarray]:
        # Each new text takes the next code.
        indexes: dict[int, dict[str, int]] = {
            position: collections.defaultdict(itertools.count().__next__) for position in positions
        }
        codes = {position: array.array("i") for position in positions}
        lines = array.array("i")
        rows = data_rows(self.sheet, self.line, self.header, skipped)
        while chunk := list(itertools.islice(rows, _CHUNK_ROWS)):
            numbers, cells = zip(*chunk, strict=True)
            lines.extend(numbers)
            if len(lines) > most_rows:
                raise InputError(
                    f"{self.sheet.name} is over the limit of {most_rows:,} rows: use fewer"
                )
            for position, index in indexes.items():
                texts = map(operator.itemgetter(position), cells)
                codes[position].fromlist(list(map(index.__getitem__, texts)))
        columns = {
            at: Column(self.header[at], list(indexes[at]), np.array(codes[at], np.int32))
            for at in positions
        }
        return columns, np.array(lines)

    def _kept(self, column: Column, values: list[str], among: np.ndarray) -> np.ndarray:
        labels = list(map(clean_label, column.texts))
        kept = np.zeros(len(among), bool)
        for value in values:
            same = matching_texts(labels, clean_label(value), self.form.date_order)
            if not (among & same[column.codes]).any():
                others = "" if among.all() else " among those that the other --where keeps"
                present = [labels[code] for code in np.unique(column.codes[among])]
                raise InputError(
                    f"{self.sheet.name}: no row{others} has {value!r} in column "
                    f"{column.header!r}: give --where one of {quote_names(present, 12)}"
                )
            kept |= among & same[column.codes]
        return kept


def _sample(cells: Iterator[str]) -> list[str]:
    texts = dict.fromkeys(cell.strip() for cell in cells if type(cell) is not UnsavedFormula)
    return [text for text in texts if text.lower() not in BLANKS][:_SAMPLE_TEXTS]
