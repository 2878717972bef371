"""Opening a side file: a table that goes with a history, such as its inventory, events or rules.

A side file has no flags of its own. It is taken to be written as the history is, with the same
encoding, decimal mark and order of dates. The history's `--where` applies to it too, wherever it
has a column of that name, so that one file can serve several hotels.
"""

import dataclasses
from collections.abc import Sequence

from smdp_jax.tables.headers import ColumnSpecs
from smdp_jax.tables.open_table import OpenTable
from smdp_jax.tables.table import Table
from smdp_jax.tables.table_format import TableFormat, TableSource

# Unless a kind of side file sets its own, these limits keep a wrong file from exhausting memory.
MAX_SIDE_FILE_BYTES = 100_000_000
MAX_SIDE_FILE_ROWS = 2_000_000


def read_side_file(
    source: TableSource,
    specs: ColumnSpecs,
    history_form: TableFormat,
    *,
    shares_headers: bool = False,
    max_bytes: int = MAX_SIDE_FILE_BYTES,
    max_rows: int = MAX_SIDE_FILE_ROWS,
) -> Table:
    """Read all the fields that a side file has.

    Args:
        source: The side file, or a data frame.
        specs: Its fields.
        history_form: What the user said about the history.
        shares_headers: Whether the history's `--column` applies too, where this file has both the
            field and the header.
        max_bytes: The largest file to accept.
        max_rows: The most rows to accept.

    Raises:
        NoRowsError: If the file has only a header.
        InputError: If it cannot be read.
    """
    form = dataclasses.replace(history_form, columns={}, sheet=None, statuses={}, where={})
    opened = OpenTable(source, specs, form, max_bytes)
    # Which of the history's flags apply is known only once the header is.
    where = {name: value for name, value in history_form.where.items() if name in opened.header}
    columns = {
        field: header
        for field, header in history_form.columns.items()
        if shares_headers and field in specs and header in opened.header
    }
    if where or columns:
        form = dataclasses.replace(form, columns=columns, where=where)
        opened = OpenTable(source, specs, form, max_bytes)
    return opened.read(opened.positions, max_rows)


def require_side_columns(table: Table, fields: Sequence[str], expected: str) -> None:
    """Refuse a side file that lacks any of these fields.

    No flag can name its columns, so the message lists the `expected` headers.
    """
    for field in fields:
        if field not in table:
            raise table.missing_column_error(f"{field!r}", f"call the columns {expected}")
