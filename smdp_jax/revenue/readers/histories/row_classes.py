"""The fare class of each row of a history, or of a side file."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from smdp_jax.base.host_types import IntArray
from smdp_jax.revenue.readers.histories.column_roles import words_for
from smdp_jax.revenue.readers.histories.history_columns import SNAPSHOT_FIELDS
from smdp_jax.tables.cells import clean_label, spelling_key
from smdp_jax.tables.table import Table

_ONLY_CLASS, _NO_CLASS = "all", "unclassified"


class RowClasses(NamedTuple):
    """The classes' names, and each row's."""

    names: list[str]
    product: IntArray  # [rows], indices into `names`, or −1 for a class that is not among them

    def drop_unused(self, rows: IntArray) -> "RowClasses":
        """Keep only the classes that these rows have. Other rows' indices lose their meaning."""
        product = self.product.copy()
        present, product[rows] = np.unique(product[rows], return_inverse=True)
        return RowClasses([self.names[code] for code in present], product)


def read_classes(
    table: Table, known: Sequence[str] | None, notes: list[str], *, keep_blanks: bool = False
) -> RowClasses:
    """Read the column of classes. Without one, all rows are of one class.

    Args:
        table: The table.
        known: The classes to expect, such as a scenario's, or None to take the table's own.
        notes: A list to which assumptions are appended.
        keep_blanks: Whether bookings with an empty cell form a class, since they hold seats too.
            Otherwise they are faults.

    Raises:
        InputError: If several classes are expected, and the table has no such column.
    """
    noun = words_for(table).fare_class
    if "class" not in table:
        if known is not None and len(known) > 1:
            remedy = "name the right one with --column class=HEADER"
            raise table.missing_column_error(f"the {noun}", remedy)
        notes.append(f"No column gives a {noun}, so all bookings count as one {noun}.")
        return RowClasses(list(known or [_ONLY_CLASS]), np.zeros(len(table), int))
    if (
        keep_blanks
        and not table.has_any(*SNAPSHOT_FIELDS)
        and (blanks := table.is_unnamed("class").sum())
    ):
        column = table.columns["class"]
        texts = [text if clean_label(text) else _NO_CLASS for text in column.texts]
        table.columns["class"] = column._replace(texts=texts)
        notes.append(f"Rows with no {noun} ({blanks:,}) form one that is called {_NO_CLASS!r}.")
    names, product = table.encode_labels("class")
    if known is None:
        return RowClasses(names, _merge_spellings(names, product, noun, notes))
    return RowClasses(list(known), _look_up(names, known)[product])


def _merge_spellings(names: list[str], product: IntArray, noun: str, notes: list[str]) -> IntArray:
    """Move the rows of names that differ only as FLEX and Flex do to the commoner spelling."""
    commonest: dict[str, int] = {}
    for code in np.argsort(-np.bincount(product, minlength=len(names)), kind="stable"):
        commonest.setdefault(spelling_key(names[code]), code)
    merged = [commonest[spelling_key(name)] for name in names]
    for name, code in zip(names, merged, strict=True):
        if name != names[code]:
            notes.append(f"{noun.capitalize()} {name!r} is another spelling of {names[code]!r}.")
    return np.array(merged)[product]


def _look_up(names: list[str], known: Sequence[str]) -> IntArray:
    """Return each name's index in `known`, or −1.

    Spellings with one `spelling_key` are taken for the same, unless two known classes share one.
    """
    exact = {clean_label(name): code for code, name in enumerate(known)}
    loose = {spelling_key(name): code for name, code in exact.items()}
    if len(loose) < len(exact):
        loose = {}
    return np.array([exact.get(name, loose.get(spelling_key(name), -1)) for name in names])
