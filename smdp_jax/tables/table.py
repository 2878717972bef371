"""A user's table as columns of text under our names, and the account of how it was read."""

import array
import collections
import dataclasses
import itertools
import operator
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from smdp_jax.base.errors import InputError, warn
from smdp_jax.base.host_types import BoolArray, IntArray
from smdp_jax.base.phrases import format_count
from smdp_jax.storage.csv_output import unescape_formula
from smdp_jax.tables.cells import UnsavedFormula, clean_label, is_blank, quote_names
from smdp_jax.tables.sheet_layout import is_total
from smdp_jax.tables.sheets import Sheet
from smdp_jax.tables.table_format import TableFormat, as_text_list

CHUNK_ROWS = 128  # few enough to be freed before the garbage collector looks at them
_MAX_SHOWN_CELL = 60  # characters of a faulty cell that its message shows


class Column(NamedTuple):
    """A dictionary-encoded column, so that each distinct text is stored and parsed once."""

    header: str
    texts: list[str]  # the distinct texts, in order of first appearance
    codes: IntArray  # [rows], indices into `texts`
    position: int | None = None  # among the file's columns, or None if it is made from several

    def take(self, rows: BoolArray | IntArray) -> "Column":
        """Return these rows, without the texts that only other rows have."""
        present, codes = np.unique(self.codes[rows], return_inverse=True)
        return self._replace(texts=[self.texts[x] for x in present], codes=codes.astype(np.int32))

    def test(self, predicate: Callable[[str], object]) -> BoolArray:
        """Return [rows] whether each cell satisfies a predicate, which sees each text once."""
        return np.array([bool(predicate(text)) for text in self.texts])[self.codes]

    def filled_texts(self) -> Iterator[str]:
        """Yield the distinct texts that are not blank."""
        return (text for text in self.texts if not is_blank(text))


class ColumnEncoder:
    """Builds some of a file's columns from its rows.

    This sees every cell, so it works on chunks of rows with `map`, which loops in C.
    """

    def __init__(self, positions: Iterable[int]) -> None:
        # Looking up a new text gives it the next code.
        self._code_of_text: dict[int, dict[str, int]] = {
            position: collections.defaultdict(itertools.count().__next__) for position in positions
        }
        self._codes = {position: array.array("i") for position in self._code_of_text}

    def add(self, rows: Sequence[Sequence[str]]) -> None:
        for position, lookup in self._code_of_text.items():
            texts = map(operator.itemgetter(position), rows)
            self._codes[position].fromlist(list(map(lookup.__getitem__, texts)))

    def column(self, header: str, position: int) -> Column:
        codes = np.array(self._codes[position], np.int32)
        return Column(header, list(self._code_of_text[position]), codes, position)


class TableReading(NamedTuple):
    """How a table was read, for its owner to check.

    Attributes:
        source: The file and its sheet, or "the data frame".
        rows: The number of rows of data.
        row: What one row was taken to be, such as "a fare class".
        columns: The header that was read for each of our columns.
        ignored: The headers of the other columns.
        where: The values by which rows were chosen, for each column.

    Note:
        It is a plain record on the host, and is not for use under `jit`.

    Example:
        >>> import pathlib
        >>> import smdp_jax as sj
        >>> _ = pathlib.Path("fares.csv").write_text("class,price,demand\\nY,300,10\\nQ,100,40\\n")
        >>> sj.limits("fares.csv", capacity=30).reading
        Read fares.csv: 2 rows. A row is a fare class.
        Columns used: class, fare=price, demand.
    """

    source: str
    rows: int
    row: str
    columns: dict[str, str]
    ignored: list[str]
    where: dict[str, list[str]]

    def lines(self) -> list[str]:
        """Return the account as the sentences that each command starts with."""
        count = format_count(self.rows, "row")
        if self.where:
            filters = (f"{name} is {quote_names(values)}" for name, values in self.where.items())
            count += f" where {' and '.join(filters)}"
        used = ", ".join(
            ours if ours == theirs else f"{ours}={theirs}" for ours, theirs in self.columns.items()
        )
        lines = [
            f"Read {self.source}: {count}. A row is {self.row}.",
            f"Columns used: {' '.join(used.split()).removesuffix('.')}.",
        ]
        if self.ignored:
            lines.append(f"Columns ignored: {quote_names(self.ignored)}.")
        return lines

    def __repr__(self) -> str:
        return "\n".join(self.lines())


@dataclasses.dataclass
class Table:
    """A file's rows of data. Readers rename and drop `columns` as they learn what each one is.

    Attributes:
        sheet: Where the rows came from.
        form: What the user said about the file.
        header: The names of all the file's columns.
        header_line: The line that the header is on.
        columns: The columns in use, by field.
        unused: The headers of the other columns.
        lines: [rows] the line of the file that each row is on.
        samples: Some distinct texts under each header.
        chosen: The header that `--column` gives for each field. It is "" for one that is turned
            off.
        warnings: What `warn` has said so far.
        lodging: Whether it is a hotel's history. Messages then use a hotel's words.
        settled_columns: The choices of `--column` that would leave no doubt of a history's reading.
        guessed_statuses: What a history's unknown words of status were taken to mean.
    """

    sheet: Sheet
    form: TableFormat
    header: list[str]
    header_line: int
    columns: dict[str, Column]
    unused: list[str]
    lines: IntArray
    samples: dict[str, list[str]]
    chosen: Mapping[str, str]
    warnings: list[str] = dataclasses.field(default_factory=list)
    lodging: bool = False
    settled_columns: dict[str, str] = dataclasses.field(default_factory=dict)
    guessed_statuses: dict[str, str] = dataclasses.field(default_factory=dict)

    def __contains__(self, field: str) -> bool:
        return field in self.columns

    def __len__(self) -> int:
        return len(self.lines)

    @property
    def name(self) -> str:
        """The file's name, for messages."""
        return self.sheet.name

    @property
    def ignored_headers(self) -> list[str]:
        """The headers of the columns that are neither read nor used to choose rows."""
        return [header for header in self.unused if header not in self.form.where]

    def present(self, *fields: str) -> list[str]:
        """Return those of these fields that the table has, in the order given."""
        return [field for field in fields if field in self.columns]

    def has_any(self, *fields: str) -> bool:
        return any(field in self.columns for field in fields)

    def labels(self, field: str) -> list[str]:
        """Return a column's distinct texts, cleaned to serve as names."""
        return [clean_label(text) for text in self.columns[field].texts]

    def row_labels(self, field: str) -> list[str]:
        """Return each row's name in a column, or "" for each if the table lacks the column."""
        if field not in self:
            return [""] * len(self)
        labels = self.labels(field)
        return [labels[code] for code in self.columns[field].codes.tolist()]

    def encode_labels(self, field: str) -> tuple[list[str], IntArray]:
        """Return a column's sorted names, and [rows] indices into them. Index 0 is always ""."""
        labels = self.labels(field)
        names = sorted({"", *labels})
        index = {name: code for code, name in enumerate(names)}
        return names, np.array([index[label] for label in labels])[self.columns[field].codes]

    def is_unnamed(self, field: str) -> BoolArray:
        """Return [rows] whether each cell of a column is empty, or all False if it is missing."""
        if field not in self:
            return np.zeros(len(self), bool)
        return self.columns[field].test(lambda text: not clean_label(text))

    def codes_of(self, *fields: str) -> list[IntArray]:
        """Return the [rows] codes of those of these fields that the table has."""
        return [self.columns[field].codes for field in self.present(*fields)]

    def find_total_rows(self, *fields: str) -> BoolArray:
        """Return [rows] whether each says "Total", or the like, in one of these columns."""
        totals = np.zeros(len(self), bool)
        for field in self.present(*fields):
            totals |= self.columns[field].test(lambda text: is_total(clean_label(text)))
        return totals

    def reread_rows(self) -> Iterator[list[str]]:
        """Yield the table's rows from the file again, with the cells of unused columns too."""
        for cells in self._reread_stored_rows():
            yield list(map(unescape_formula, cells)) if "'" in "".join(cells) else cells

    def _reread_stored_rows(self) -> Iterator[list[str]]:
        """Yield the table's rows as the file has them, cut or padded to the header's width."""
        is_wanted, width = np.bincount(self.lines).astype(bool).tolist(), len(self.header)
        end = len(is_wanted)
        for line, cells in self.sheet.rows():
            if line < end and is_wanted[line]:
                yield cells if len(cells) == width else (cells + [""] * width)[:width]

    def read_unused(self, positions: Mapping[str, int]) -> dict[str, Column]:
        """Return more of the file's columns, by field. Any that the table lacks are read anew."""
        held = {column.position: column for column in self.columns.values()}
        columns = {field: held[at] for field, at in positions.items() if at in held}
        if unread := {field: at for field, at in positions.items() if field not in columns}:
            encoder, rows = ColumnEncoder(unread.values()), self._reread_stored_rows()
            while chunk := list(itertools.islice(rows, CHUNK_ROWS)):
                encoder.add(chunk)
            columns |= {field: encoder.column(self.header[at], at) for field, at in unread.items()}
        return columns

    def use(self, field: str, column: Column) -> None:
        """Read a column as a field, though it may have been counted as unused."""
        self.columns[field] = column
        self.unused = [name for name in self.unused if name != column.header]

    def take(self, rows: BoolArray) -> "Table":
        """Return the table that these rows would make on their own."""
        columns = {field: column.take(rows) for field, column in self.columns.items()}
        return dataclasses.replace(self, columns=columns, lines=self.lines[rows])

    def ignore(self, *fields: str) -> None:
        """Count these columns as unused after all, if the table has them."""
        headers = {self.columns.pop(field).header for field in fields if field in self}
        headers -= {column.header for column in self.columns.values()}
        self.unused = [name for name in self.header if name in headers or name in self.unused]

    def ignore_unless_chosen(self, *fields: str) -> None:
        """Ignore these columns, but for those that the user named with `--column`."""
        self.ignore(*(field for field in fields if field not in self.chosen))

    def describe(self, row_meaning: str) -> TableReading:
        """Give the account of how this table was read, given what one of its rows is."""
        source = self.name
        if self.sheet.tab is not None:
            source += f", sheet {self.sheet.tab!r}"
        if self.sheet.transposed:
            source += ", with its columns for rows"
        return TableReading(
            source=source,
            # Wide curves make several rows of one line.
            rows=int(np.count_nonzero(np.diff(self.lines, prepend=0))),
            row=row_meaning,
            columns={field: column.header for field, column in self.columns.items()},
            ignored=self.ignored_headers,
            where={name: as_text_list(values) for name, values in self.form.where.items()},
        )

    def locate_row(self, row: int) -> str:
        """Say where a row is in the file, for a message."""
        return self.sheet.locate(self.lines[row])

    def warn(self, message: str, line: int | None = None) -> None:
        """Warn about the file, or about one of its lines."""
        location = self.name if line is None else self.sheet.locate(line)
        self.warnings.append(f"{location}: {message}")
        warn(self.warnings[-1])

    def cell_error(self, field: str, row: int, fault: str) -> InputError:
        """Make an error that shows one cell and where it is, followed by its `fault`."""
        column = self.columns[field]
        text = column.texts[column.codes[row]].strip()[:_MAX_SHOWN_CELL]
        shown = repr(text) if text else "the empty cell"
        return InputError(f"{self.locate_row(row)}, column {column.header!r}: {shown} {fault}")

    def text_error(self, field: str, code: int, fault: str) -> InputError:
        """Make the error for the first cell that holds the column's text number `code`."""
        return self.cell_error(field, int(np.argmax(self.columns[field].codes == code)), fault)

    def refuse(self, field: str, faulty: BoolArray, fault: str) -> None:
        """Raise the error for the first of the [rows] `faulty` cells, if there is one."""
        if faulty.any():
            raise self.cell_error(field, int(faulty.argmax()), fault)

    def refuse_unsaved_formulas(self, field: str) -> None:
        """Raise an error for the first formula of a column that has no stored result."""
        kinds = list(map(type, self.columns[field].texts))
        if UnsavedFormula in kinds:
            fault = (
                "is a formula with no stored value: open the workbook in a spreadsheet and save it"
            )
            raise self.text_error(field, kinds.index(UnsavedFormula), fault)

    def require(self, *choices: str) -> None:
        """Refuse a table that has none of these fields."""
        if not self.has_any(*choices):
            raise self.missing_column_error(
                " or ".join(choices), f"name the right one with --column {choices[0]}=HEADER"
            )

    def missing_column_error(self, what: str, remedy: str) -> InputError:
        return InputError(
            f"{self.sheet.locate(self.header_line)}: no column gives {what}. The header has "
            f"{quote_names(self.header)}: {remedy}"
        )


def group_by(*columns: NDArray[np.generic]) -> IntArray:
    """Number the distinct combinations of some columns' values, as SQL's GROUP BY would.

    Args:
        *columns: [rows] each, of any type that can be sorted.

    Returns:
        [rows] each row's group, from 0, in order of the first column, then the second, and so on.

    >>> import numpy as np
    >>> from smdp_jax.tables.table import group_by
    >>> group_by(np.array(["b", "a", "b", "a"]), np.array([7, 9, 7, 1])).tolist()
    [2, 1, 2, 0]
    """
    group = np.zeros(len(columns[0]), np.int64)
    for values in columns:
        distinct, code = np.unique(values, return_inverse=True)
        if group.any():
            _, group = np.unique(group * len(distinct) + code, return_inverse=True)
        else:
            group = code
    return group


def count_groups(*columns: NDArray[np.generic]) -> int:
    """Count the distinct combinations of some [rows] columns' values."""
    return int(group_by(*columns).max()) + 1


def first_of_each(group: IntArray) -> IntArray:
    """Return [groups] the index of each group's first entry, in order of the groups."""
    return np.unique(group, return_index=True)[1]
