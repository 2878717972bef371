"""A user's table as columns under our names, and the account of how it was read."""

import dataclasses
import re
import unicodedata
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from smdp_jax.base.errors import InputError, warn
from smdp_jax.revenue.readers.tables.cells import UnsavedFormula, quote_names
from smdp_jax.revenue.readers.tables.sheet_layout import is_total
from smdp_jax.revenue.readers.tables.sheets import Sheet
from smdp_jax.revenue.readers.tables.table_format import TableFormat, as_text_list
from smdp_jax.storage.csv_output import unescape_formula
from smdp_jax.storage.text_files import BLANKS


class Column(NamedTuple):
    """Cells as codes into their distinct texts, so that each text is stored and parsed once."""

    header: str
    texts: list[str]  # in order of first appearance
    codes: np.ndarray  # [N]

    def take(self, rows: np.ndarray) -> "Column":
        """These rows, without the texts that only others have."""
        present, codes = np.unique(self.codes[rows], return_inverse=True)
        return Column(self.header, [self.texts[code] for code in present], codes.astype(np.int32))

    def filled(self) -> Iterator[str]:
        return (text for text in self.texts if text.strip().lower() not in BLANKS)


class TableReading(NamedTuple):
    """How a file was read, for its owner to check."""

    source: str
    rows: int
    row: str  # what one row is
    columns: dict[str, str]  # the header that was read for each of our columns
    ignored: list[str]
    where: dict[str, Any]

    def lines(self) -> list[str]:
        kept = " and ".join(
            f"{name} is {quote_names(values)}" for name, values in self.where.items()
        )
        count = f"{self.rows:,} row{'s' * (self.rows != 1)}{f' where {kept}' * bool(kept)}"
        used = (
            ours if ours == theirs else f"{ours}={theirs}" for ours, theirs in self.columns.items()
        )
        return [
            f"Read {self.source}: {count}. A row is {self.row}.",
            f"Columns used: {', '.join(used).removesuffix('.')}.",
            *[f"Columns ignored: {quote_names(self.ignored)}."] * bool(self.ignored),
        ]


@dataclasses.dataclass
class Table:
    """A file's data rows, under our names for its columns."""

    sheet: Sheet
    form: TableFormat
    header: list[str]
    header_line: int
    columns: dict[str, Column]
    unused: list[str]  # the headers of the other columns
    lines: np.ndarray  # [N] where each row is in the file
    samples: dict[str, list[str]]  # some of the texts under each header
    chosen: Mapping[str, str]  # what --column says, by our own names
    warnings: list[str] = dataclasses.field(default_factory=list)

    def __contains__(self, field: str) -> bool:
        return field in self.columns

    def __len__(self) -> int:
        return len(self.lines)

    def require(self, *choices: str) -> None:
        """Refuse a table that has none of these columns."""
        if not any(field in self for field in choices):
            raise InputError(
                f"{self.sheet.place(self.header_line)}: no column gives {' or '.join(choices)}. "
                f"The header has {quote_names(self.header)}: name the right one with "
                f"--column {choices[0]}=HEADER"
            )

    def error(self, field: str, row: int, fault: str) -> InputError:
        """An error that shows one cell and its place."""
        header, texts, codes = self.columns[field]
        text = texts[codes[row]].strip()[:60]
        place = f"{self.sheet.place(self.lines[row])}, column {header!r}"
        return InputError(f"{place}: {repr(text) if text else 'the empty cell'} {fault}")

    def error_in_text(self, field: str, code: int, fault: str) -> InputError:
        return self.error(field, int(np.argmax(self.columns[field].codes == code)), fault)

    def refuse(self, field: str, faulty: np.ndarray, fault: str) -> None:
        """Raise an error for the first of the faulty rows, if there is one."""
        if faulty.any():
            raise self.error(field, int(faulty.argmax()), fault)

    def refuse_unsaved(self, field: str) -> None:
        """Raise an error for the first formula of a column that has no result."""
        kinds = list(map(type, self.columns[field].texts))
        if UnsavedFormula in kinds:
            fault = (
                "is a formula with no stored value: open the workbook in a spreadsheet and save it"
            )
            raise self.error_in_text(field, kinds.index(UnsavedFormula), fault)

    def labels(self, field: str) -> list[str]:
        """A column's distinct texts as names."""
        return [clean_label(text) for text in self.columns[field].texts]

    def rows(self) -> Iterator[list[str]]:
        """The data rows again, with all of their cells."""
        wanted, width = np.bincount(self.lines).astype(bool).tolist(), len(self.header)
        for line, row in self.sheet.rows():
            if line < len(wanted) and wanted[line]:
                if len(row) != width or "'" in "".join(row):
                    row = [*map(unescape_formula, row[:width]), *[""] * (width - len(row))]
                yield row

    def codes(self, field: str) -> tuple[list[str], np.ndarray]:
        """A column's sorted names after the empty one, and [N] each row's index into them."""
        labels = self.labels(field)
        names = sorted({"", *labels})
        index = {name: code for code, name in enumerate(names)}
        return names, np.array([index[label] for label in labels])[self.columns[field].codes]

    def take(self, rows: np.ndarray) -> "Table":
        """The table that these rows would make on their own."""
        columns = {field: column.take(rows) for field, column in self.columns.items()}
        return dataclasses.replace(self, columns=columns, lines=self.lines[rows])

    def ignore(self, *fields: str) -> None:
        """Count these columns as unused after all."""
        headers = {self.columns.pop(field).header for field in fields if field in self}
        headers -= {column.header for column in self.columns.values()}
        self.unused = [name for name in self.header if name in headers or name in self.unused]

    def warn(self, message: str, line: int | None = None) -> None:
        place = self.sheet.name if line is None else self.sheet.place(line)
        self.warnings.append(f"{place}: {message}")
        warn(self.warnings[-1])

    def reading(self, row: str) -> TableReading:
        """The account of this table, given what one of its rows is."""
        tab = f", sheet {self.sheet.tab!r}" * (self.sheet.tab is not None)
        return TableReading(
            source=self.sheet.name + tab + ", with its columns for rows" * self.sheet.turned,
            rows=int(np.count_nonzero(np.diff(self.lines, prepend=0))),
            row=row,
            columns={field: column.header for field, column in self.columns.items()},
            ignored=[name for name in self.unused if name not in self.form.where],
            where={name: as_text_list(values) for name, values in self.form.where.items()},
        )


def clean_label(text: str) -> str:
    return " ".join(unicodedata.normalize("NFC", unescape_formula(text.strip())).split())


def folded(label: str) -> str:
    """A name without what only tells spellings apart: case, width and a final full stop."""
    return unicodedata.normalize("NFKC", label).casefold().rstrip(".") or label


def matched(name: str) -> str:
    """A name as it is compared between files and flags. A spreadsheet turns 007 into 7 or 7.0."""
    name = re.sub(r"^0+(?=\d+(?:\.0)?$)|(?<=\d)\.0$", "", folded(name))
    return re.sub(r"[\s/:]", "", name) or name


def total_rows(table: Table, *fields: str) -> np.ndarray:
    """[N] the rows that say "Total" in one of these columns."""
    totals = np.zeros(len(table), bool)
    for field in table.columns.keys() & fields:
        totals |= np.array(list(map(is_total, table.labels(field))))[table.columns[field].codes]
    return totals


def combined(*codes: np.ndarray) -> np.ndarray:
    """[N] a code from 0 for each combination of these [N] values, in their order."""
    key = np.zeros(len(codes[0]), np.int64)
    for values in codes:
        distinct, code = np.unique(values, return_inverse=True)
        key = np.unique(key * len(distinct) + code, return_inverse=True)[1] if key.any() else code
    return key
