"""The small tables that go with a history, such as its inventory and its events."""

import dataclasses
from collections.abc import Sequence

from smdp_jax.base.errors import InputError
from smdp_jax.base.host_types import PathLike
from smdp_jax.revenue.readers.tables.cells import quote_names
from smdp_jax.revenue.readers.tables.headers import Hints, Synonyms
from smdp_jax.revenue.readers.tables.open_table import OpenTable
from smdp_jax.revenue.readers.tables.table import Table
from smdp_jax.revenue.readers.tables.table_format import TableFormat

MAX_BYTES = 100_000_000
MAX_ROWS = 2_000_000

SPAN: Synonyms = {
    "from": (
        "first,start,start date,begin,begins,starts,first day,date from,from date",
        Hints("date,day"),
    ),
    "to": ("last,end,end date,until,through,ends,last day,date to,to date",),
}


def open_beside(path: PathLike, synonyms: Synonyms, history_form: TableFormat) -> Table:
    """A table that is written as the history is. The flags for sheets and columns are not its."""
    form = dataclasses.replace(history_form, columns={}, sheet=None, statuses={}, where={})
    found = OpenTable(path, synonyms, form, MAX_BYTES)
    if where := {name: value for name, value in history_form.where.items() if name in found.header}:
        found = OpenTable(path, synonyms, dataclasses.replace(form, where=where), MAX_BYTES)
    return found.read(found.positions, MAX_ROWS)


def require_named(table: Table, fields: Sequence[str], columns: str) -> None:
    """For a table whose columns no flag can name."""
    for field in fields:
        if field not in table:
            raise InputError(
                f"{table.sheet.place(table.header_line)}: no column gives the {field}. The header "
                f"has {quote_names(table.header)}: call the columns {columns}"
            )
