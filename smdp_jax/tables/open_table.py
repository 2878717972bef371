"""Reading a table's cells: the one way in for fare tables, histories and side files.

It takes two steps, since a column of text is costly to keep. Opening finds the header and matches
it to our fields, from a sample of rows. The caller then says which columns to read in full.
"""

import array
import contextlib
import itertools
import re
from collections.abc import Collection, Iterator, Mapping

import numpy as np

from smdp_jax.base.errors import InputError
from smdp_jax.base.host_types import BoolArray, IntArray
from smdp_jax.tables.cells import (
    Row,
    UnsavedFormula,
    clean_label,
    is_blank,
    quote_names,
)
from smdp_jax.tables.date_text import DATE_ORDERS, parse_date, split_date_and_time
from smdp_jax.tables.headers import (
    ColumnSpecs,
    HeaderMatcher,
    find_header_positions,
    require_header,
)
from smdp_jax.tables.row_sample import RowSampler
from smdp_jax.tables.sheet_layout import find_header, iterate_data_rows
from smdp_jax.tables.sheets import open_sheets
from smdp_jax.tables.table import CHUNK_ROWS, Column, ColumnEncoder, Table
from smdp_jax.tables.table_format import TableFormat, TableSource, as_text_list

# What a column holds is judged by some distinct texts from its first rows, to keep opening quick.
_SAMPLE_ROWS = 1_000
_SAMPLE_TEXTS = 50


class NoRowsError(InputError):
    """A table has a header and nothing else."""


class OpenTable:
    """A table whose header is found and matched, but whose rows are not yet read.

    Attributes:
        form: What the user said about the file.
        sheet: The sheet, or the separator, under which the table was found.
        header: The names of its columns.
        header_line: The line that the header is on.
        location: The same in words, for messages.
        samples: Some distinct texts of each column.
        specs: The fields that were looked for.
        named: For each column, how strongly its header points to each field.
        positions: The column that was matched to each field.
        sampler: Some whole rows, once the table has been read.
    """

    def __init__(
        self,
        source: TableSource,
        specs: ColumnSpecs,
        form: TableFormat,
        max_bytes: int,
        *,
        transposed: bool = False,
        tentative: bool = False,
    ) -> None:
        """Open a table. The match is `tentative` if the caller will judge it by the values."""
        self.form, self.specs, self._tentative = form, specs, tentative
        self.sampler = RowSampler()
        self._matcher = HeaderMatcher(specs, form.columns)
        sheets = open_sheets(source, max_bytes, form.encoding, form.sheet)
        if transposed:
            sheets = [sheet.transpose() for sheet in sheets]
        self.sheet, self.header_line, self.header = find_header(sheets, self._matcher, tentative)
        self.location = self.sheet.locate(self.header_line)

        rows = iterate_data_rows(self.sheet, self.header_line, self.header, skipped=[])
        top = [cells for _, cells in itertools.islice(rows, _SAMPLE_ROWS)]
        if not top:
            raise NoRowsError(f"{self.location}: there are no rows under the header: add some")
        self.samples = [_sample_texts(row[at] for row in top) for at in range(len(self.header))]
        candidates = self._matcher.find_candidates(self.header, self.samples)
        self.named = candidates.strengths(len(self.header))
        self.positions = self._matcher.match(
            self.header, candidates, self.location, refuse_ties=not tentative
        )

    def guess_field(self, name: str) -> str | None:
        """Return the field that a header most likely stands for."""
        return self._matcher.guess_field(name)

    def find_position(self, name: str, flag: str) -> int:
        """Find the column that a flag names, by its own header or else by our name for it."""
        field = self.guess_field(name)
        if field in self.positions and not find_header_positions(name, self.header):
            return self.positions[field]
        return require_header(name, self.header, self.location, flag)[0]

    def read(self, positions: Mapping[str, int], max_rows: int) -> Table:
        """Read some columns, in the rows that `--where` keeps, and warn of what is passed over.

        Args:
            positions: The column to read for each field. They need not be the matched ones.
            max_rows: The most rows to accept.

        Raises:
            InputError: If there are too many rows, a row is malformed, or `--where` keeps none.
        """
        filters = {name: self.find_position(name, "--where") for name in self.form.where}
        skipped: list[Row] = []
        wanted = {*positions.values(), *filters.values()}
        columns, lines = self._read_columns(wanted, skipped, max_rows)
        table = Table(
            sheet=self.sheet,
            form=self.form,
            header=self.header,
            header_line=self.header_line,
            columns={field: columns[position] for field, position in positions.items()},
            unused=[name for at, name in enumerate(self.header) if name and at not in columns],
            lines=lines,
            samples=dict(zip(self.header, self.samples, strict=True)),
            chosen=self._matcher.chosen,
        )
        if not self._tentative:
            self.warn_of_unmatched_columns(table)
        _warn_of_skipped_rows(table, skipped)
        if hidden := self.sheet.count_hidden_rows():
            table.warn(f"hidden rows ({hidden:,}) are read too: choose rows with --where")

        kept = np.ones(len(table), bool)
        for name, position in filters.items():
            kept = self._filter_rows(columns[position], as_text_list(self.form.where[name]), kept)
        if not kept.all():
            table = table.take(kept)
        for field in () if self._tentative else table.present(*self.positions):
            table.refuse_unsaved_formulas(field)
        return table

    def _read_columns(
        self, positions: set[int], skipped: list[Row], max_rows: int
    ) -> tuple[dict[int, Column], IntArray]:
        """Return the columns by position, and [rows] each row's line."""
        encoder = ColumnEncoder(positions)
        lines = array.array("i")
        rows = iterate_data_rows(self.sheet, self.header_line, self.header, skipped)
        while chunk := list(itertools.islice(rows, CHUNK_ROWS)):
            self.sampler.add(chunk)
            chunk_lines, chunk_cells = zip(*chunk, strict=True)
            lines.extend(chunk_lines)
            if len(lines) > max_rows:
                raise InputError(
                    f"{self.sheet.name} is over the limit of {max_rows:,} rows: use fewer"
                )
            encoder.add(chunk_cells)
        return {at: encoder.column(self.header[at], at) for at in positions}, np.array(lines)

    def warn_of_unmatched_columns(self, table: Table, needless: Collection[str] = ()) -> None:
        """Warn of unused columns that nearly name a missing field, unless it is `needless`."""
        matched = {*self.positions, *table.columns, *needless}
        used = {column.header for field, column in table.columns.items() if field in self.specs}
        others = [
            name
            for at, name in enumerate(self.header)
            if at not in self.positions.values() and name not in used
        ]
        for header, field in self._matcher.find_misspelt(others, matched).items():
            table.warn(
                f"column {header!r} is not used; if it holds {field!r}, pass --column "
                f"{field}=HEADER"
            )
        for header, field in self._matcher.find_unfit(others, matched).items():
            examples = quote_names(table.samples[header], 2)
            table.warn(f"column {header!r} is not used, as {examples} cannot be read as {field!r}")

    def _filter_rows(self, column: Column, values: list[str], among: BoolArray) -> BoolArray:
        """Keep those `among` the rows that hold one of the values, each of which must occur."""
        labels = list(map(clean_label, column.texts))
        kept = np.zeros(len(among), bool)
        for value in values:
            is_same = _match_value(labels, clean_label(value), self.form.date_order)
            rows = among & is_same[column.codes]
            if not rows.any():
                others = "" if among.all() else " among those that the other --where keeps"
                present = [labels[code] for code in np.unique(column.codes[among])]
                raise InputError(
                    f"{self.sheet.name}: no row{others} has {value!r} in column "
                    f"{column.header!r}: give --where one of {quote_names(present, 12)}"
                )
            kept |= rows
        return kept


def _sample_texts(cells: Iterator[str]) -> list[str]:
    texts = dict.fromkeys(cell.strip() for cell in cells if type(cell) is not UnsavedFormula)
    return [text for text in texts if not is_blank(text)][:_SAMPLE_TEXTS]


def _warn_of_skipped_rows(table: Table, skipped: list[Row]) -> None:
    if not skipped:
        return
    lines, rows = zip(*sorted(skipped), strict=True)
    starts = quote_names([next(filter(str.strip, cells)) for cells in rows], 3)
    if len(skipped) == 1:
        verdict = "looks like a total or a note"
    else:
        verdict = f"({len(skipped):,} rows) look like totals or notes"
    table.warn(f"{starts} {verdict}: skipped", lines[0])


def _match_value(texts: list[str], value: str, date_order: str | None) -> BoolArray:
    """Return [texts] whether each is what a value of `--where` stands for.

    An exact match is tried first, then one in another letter case, then one as a number. An ISO
    date also matches that date however the file writes it.
    """
    for is_same in (str.__eq__, _is_same_word, _is_same_number):
        matches = np.array([is_same(text, value) for text in texts])
        if matches.any():
            break
    if re.fullmatch(r"\d{4}-\d\d-\d\d", value) and np.isfinite(day := parse_date(value).ymd):
        matches |= _match_day(texts, day, date_order)
    return matches


def _match_day(texts: list[str], day: float, date_order: str | None) -> BoolArray:
    """A text such as 01/02/2024 matches only if every order that fits its column agrees."""
    dates = (date for date, _ in map(split_date_and_time, texts))
    days = dict(zip(DATE_ORDERS, np.array(list(map(parse_date, dates))).T, strict=True))
    orders = [date_order] if date_order else ["dmy", "mdy"]
    matches = [days[order] == day for order in orders if not np.isinf(days[order]).any()]
    return np.all(matches, axis=0) if matches else np.zeros(len(texts), bool)


def _is_same_word(text: str, value: str) -> bool:
    return text.casefold() == value.casefold()


def _is_same_number(text: str, value: str) -> bool:
    with contextlib.suppress(ValueError):
        return float(text) == float(value)
    return False
