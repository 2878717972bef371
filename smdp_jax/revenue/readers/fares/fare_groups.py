"""Dividing one sheet into its departures or cabins, each with its own classes and seats.

Such a *group* of rows is told apart by columns such as flight, date and cabin, or by headings
between the rows. The surest sign that a column divides the sheet is that a class would otherwise
come twice.
"""

import itertools
from typing import NamedTuple

import numpy as np

from smdp_jax.base.host_types import IntArray
from smdp_jax.revenue.readers.tables.splits import classify_split
from smdp_jax.tables.cells import quote_names, spelling_key
from smdp_jax.tables.table import (
    Column,
    Table,
    count_groups,
    first_of_each,
    group_by,
)

SECTION = "section"  # the field that headings between the rows make
LABEL_FIELDS = ("flight", "date", "time", "cabin", "legs", SECTION)

_DITTO_MARKS = '"〃'
_MAX_PAIRED_COLUMNS = 8  # pairs of spare columns are tried among this many, to bound the search


class FareGroups(NamedTuple):
    """How a sheet's rows are divided."""

    fields: list[str]  # the columns that tell the groups apart, from left to right
    group: IntArray  # [rows], numbered in the order in which the groups first appear


def keep_class_rows(table: Table) -> Table:
    """Drop totals and remarks, and turn headings between the rows into the column `SECTION`."""
    filled = {field: column.test(str.strip) for field, column in table.columns.items()}
    has_numbers = filled["fare"] | filled["demand"]
    is_total = table.find_total_rows(*table.columns.keys() - {"fare", "demand"})
    if is_total.any():
        table.warn("totals among the classes are skipped", table.lines[is_total.argmax()])

    is_heading = (np.sum(list(filled.values()), axis=0) == 1) & ~has_numbers
    # Right under another class, a lone name is a class that lacks its numbers, unless the sheet
    # starts with a heading too.
    if not is_heading[0]:
        is_heading &= (np.diff(table.lines, prepend=0) > 1) & (table.lines > table.lines[0])
    dropped = is_total | ~(has_numbers | filled.get("class", False))
    if is_heading.any() and not is_heading[-1]:
        headings = [
            "".join(column.texts[column.codes[row]] for column in table.columns.values())
            for row in np.flatnonzero(is_heading)
        ]
        texts = [_find_title(table), *headings]
        table.columns[SECTION] = Column("heading", texts, np.cumsum(is_heading))
        dropped |= is_heading
    return table.take(~dropped) if dropped.any() and not dropped.all() else table


def find_groups(table: Table, spare_fields: list[str], is_network: bool) -> FareGroups:
    """Divide a sheet into departures or cabins. The blanks of their labels are filled in.

    Args:
        table: The sheet's rows of classes.
        spare_fields: The columns that match none of our fields, and may be labels.
        is_network: Whether the rows are a network's products. Their flights and routes then share
            seats, and divide nothing.
    """
    kinds = {x: classify_split(table.columns[x].header) for x in table.present(*spare_fields)}
    labels = table.present(*LABEL_FIELDS) + [field for field, kind in kinds.items() if kind]
    if is_network:
        labels = [
            field
            for field in labels
            if field not in ("flight", "time", "legs") and kinds.get(field) != "routes"
        ]

    group, fields = np.zeros(len(table), int), list[str]()
    for field in labels:
        finer = group_by(group, _fill_down(table, field))
        is_weak = field in ("date", "time") or kinds.get(field) == "routes"
        needs_proof = finer.max() > group.max() and _needs_proof(table, field, finer, is_weak)
        if needs_proof and not _has_repeated_class(table, group, is_network):
            _warn_of_pooling(table, field)
        else:
            group = finer
            fields.append(field)
    if _has_repeated_class(table, group, is_network):
        others = [field for field in kinds if field not in labels]
        fields, group = _divide_further(table, FareGroups(fields, group), others, is_network)

    position = {header: at for at, header in enumerate(table.header)}
    fields.sort(key=lambda field: position.get(table.columns[field].header, -1))
    fields = [x for x in fields if group.any() and any(table.columns[x].filled_texts())]
    rank_of_first_row = np.argsort(np.argsort(first_of_each(group)))
    return FareGroups(fields, rank_of_first_row[group])


def _needs_proof(table: Table, field: str, finer: IntArray, is_weak: bool) -> bool:
    """Whether a label divides the sheet only if a class would otherwise come twice.

    A label `is_weak` if it has other meanings: a date may be when a fare was filed, and several
    routes may share one leg. Any label is suspect if it leaves each class in a group of its own.
    """
    if is_weak and "class" in table and field not in table.chosen:
        return True
    isolates_rows = finer.max() + 1 == len(table)
    return bool(isolates_rows) and not (field == "cabin" and "capacity" in table)


def _divide_further(
    table: Table, groups: FareGroups, others: list[str], is_network: bool
) -> FareGroups:
    """Look for one or two other columns, such as a season, that tell a class's rows apart."""
    codes = {field: _fill_down(table, field) for field in others}
    singles = itertools.combinations(others, 1)
    pairs = itertools.combinations(others[:_MAX_PAIRED_COLUMNS], 2)
    for extra in itertools.chain(singles, pairs):
        finer = group_by(groups.group, *(codes[field] for field in extra))
        # A column that leaves fewer than two classes to a group is no label, but a value.
        if finer.max() + 1 <= len(table) / 2 and not _has_repeated_class(table, finer, is_network):
            return FareGroups([*groups.fields, *extra], finer)
    return groups


def _find_title(table: Table) -> str:
    """Return the last text above the header, which heads the first rows."""
    title = "first"
    for line, cells in table.sheet.rows():
        if line >= table.header_line:
            break
        title = " ".join(cells).strip() or title
    return title


def _fill_down(table: Table, field: str) -> IntArray:
    """Give each blank or ditto mark of a column the label above it, as in a pivot table.

    Returns:
        [rows] codes that are equal for labels that differ only in their spelling.
    """
    column = table.columns[field]
    labels = [spelling_key(label).strip(_DITTO_MARKS) for label in table.labels(field)]
    is_given = np.array(list(map(bool, labels)))[column.codes]
    last_given_row = np.maximum.accumulate(np.where(is_given, np.arange(len(table)), 0))
    codes = column.codes[last_given_row]
    table.columns[field] = column._replace(codes=codes)
    return group_by(np.array(labels))[codes]


def _has_repeated_class(table: Table, group: IntArray, is_network: bool) -> bool:
    """Whether a named class has two rows in one group. On a network, they must share legs too."""
    if "class" not in table:
        return False
    _, fare_class = table.encode_labels("class")
    keys = [group, fare_class]
    if is_network:
        keys.append(table.columns["legs"].codes)
    is_named = fare_class > 0
    return bool(is_named.any() and count_groups(*(key[is_named] for key in keys)) < is_named.sum())


def _warn_of_pooling(table: Table, field: str) -> None:
    header, values = table.columns[field].header, table.labels(field)
    table.warn(
        f"column {header!r} has several values ({quote_names(values, 4)}), but all classes share "
        f"the same seats here; if each has its own, choose one with --where {header}=VALUE"
    )
