"""Some whole rows of a table, evenly spread, by which to judge what each column holds.

Keeping every column of a large file would double the time that it takes to read. The top rows alone
would mislead, since an export is sorted: by date, say, or with its cancellations last.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from smdp_jax.base.host_types import IntArray
from smdp_jax.tables.cells import Row
from smdp_jax.tables.table import CHUNK_ROWS, Column, ColumnEncoder, Table

# Rows come in runs of one chunk, so that those of one booking stay together. A file of up to this
# many runs is kept whole, and a larger one gives half as many or more.
_MAX_RUNS = 40


class RowSample(NamedTuple):
    """The sampled rows."""

    rows: IntArray  # [sampled], indices into the table
    cells: list[list[str]]  # [sampled], each with a cell for each of the file's columns

    def column(self, header: str, position: int) -> Column:
        """Return one of the file's columns, in the sampled rows."""
        encoder = ColumnEncoder([position])
        encoder.add(self.cells)
        return encoder.column(header, position)


class RowSampler:
    """Keeps every first, second, fourth... run of rows, as the file turns out to be longer."""

    def __init__(self) -> None:
        self._runs: list[Sequence[Row]] = []
        self._seen, self._stride = 0, 1

    def add(self, run: Sequence[Row]) -> None:
        if self._seen % self._stride == 0:
            self._runs.append(run)
            if len(self._runs) > _MAX_RUNS:
                self._runs, self._stride = self._runs[::2], 2 * self._stride
        self._seen += 1

    def sample_of(self, table: Table) -> RowSample:
        """Return the sample of a table that was made of some or all of the rows that were added."""
        kept = [row for run in self._runs for row in run]
        lines = np.array([line for line, _ in kept])
        index = np.searchsorted(table.lines, lines).clip(max=len(table) - 1)
        found = np.flatnonzero(table.lines[index] == lines)
        if len(found) >= min(len(table), CHUNK_ROWS * _MAX_RUNS // 4):
            return RowSample(index[found], [kept[at][1] for at in found.tolist()])

        # `--where` has left too few of them.
        stride = -(-len(table) // (CHUNK_ROWS * _MAX_RUNS))
        is_wanted = np.arange(len(table)) // CHUNK_ROWS % stride == 0
        return RowSample(np.flatnonzero(is_wanted), list(table.take(is_wanted).reread_rows()))
