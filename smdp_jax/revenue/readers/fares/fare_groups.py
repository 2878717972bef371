"""The tables within one sheet: a departure or a cabin each, with its own classes and seats."""

import itertools

import numpy as np

from smdp_jax.revenue.readers.tables.cells import quote_names
from smdp_jax.revenue.readers.tables.splits import kind_of
from smdp_jax.revenue.readers.tables.table import Column, Table, combined, folded, total_rows

SECTION = "section"
_LABELS = ("flight", "date", "time", "cabin", "legs", SECTION)


def without_headings(table: Table) -> Table:
    """The rows of classes. Text between them heads those below, and totals are dropped."""
    filled = {
        field: np.array([bool(text.strip()) for text in column.texts])[column.codes]
        for field, column in table.columns.items()
    }
    heading = (sum(filled.values()) == 1) & ~filled["fare"] & ~filled["demand"]
    totals = total_rows(table, *table.columns.keys() - {"fare", "demand"})
    if totals.any():
        table.warn("totals among the classes are skipped", table.lines[totals.argmax()])
    # Right under another class, a lone name is a class that lacks its numbers.
    heading &= heading[0] | (np.diff(table.lines, prepend=0) > 1) & (table.lines > table.lines[0])
    if heading.any() and not heading[-1]:
        texts = [_title(table)] + [
            "".join(column.texts[column.codes[row]] for column in table.columns.values())
            for row in np.flatnonzero(heading)
        ]
        table.columns[SECTION] = Column("heading", texts, np.cumsum(heading))
    # Beside no class, fare or demand, a remark is all that a row has.
    totals |= ~(filled["fare"] | filled["demand"] | filled.get("class", False)) | heading & (
        SECTION in table
    )
    return table.take(~totals) if totals.any() and not totals.all() else table


def find_groups(table: Table, others: list[str], network: bool) -> tuple[list[str], np.ndarray]:
    """The columns that tell tables apart, and [N] each row's table, in the file's order."""
    kinds = {field: kind_of(table.columns[field].header) for field in others if field in table}
    named = [field for field in _LABELS if field in table] + [f for f in kinds if kinds[f]]
    if network:
        named = [
            f for f in named if f not in ("flight", "time", "legs") and kinds.get(f) != "routes"
        ]
    group, fields = np.zeros(len(table), int), list[str]()
    for field in named:
        finer = combined(group, _fill_down(table, field))
        # Where all classes differ, a date may be when a fare was filed, and routes may share a leg.
        weak = field in ("date", "time") or kinds.get(field) == "routes"
        weak = weak and "class" in table and field not in table.chosen
        single = finer.max() + 1 == len(table) and not (field == "cabin" and "capacity" in table)
        doubtful = finer.max() > group.max() and (weak or single)
        if doubtful and not _repeats(table, group, network):
            _warn_of_pooling(table, field)
        else:
            group, fields = finer, [*fields, field]
    # Any column may be what tells apart the rows of one class, such as a season or a weekday.
    if _repeats(table, group, network):
        spare = {field: _fill_down(table, field) for field in kinds if field not in named}
        for extra in [
            *itertools.combinations(spare, 1),
            *itertools.combinations(list(spare)[:8], 2),
        ]:
            finer = combined(group, *(spare[field] for field in extra))
            if finer.max() + 1 <= len(table) / 2 and not _repeats(table, finer, network):
                group, fields = finer, [*fields, *extra]
                break
    place = {header: at for at, header in enumerate(table.header)}
    fields.sort(key=lambda field: place.get(table.columns[field].header, -1))
    fields = [field for field in fields if group.any() and any(table.columns[field].filled())]
    first = np.unique(group, return_index=True)[1]
    return fields, np.argsort(np.argsort(first))[group]


def _title(table: Table) -> str:
    """What stands last above the header, and so heads the first rows."""
    above = itertools.takewhile(lambda row: row[0] < table.header_line, table.sheet.rows())
    return ["first", *filter(None, (" ".join(cells).strip() for _, cells in above))][-1]


def _fill_down(table: Table, field: str) -> np.ndarray:
    """[N] codes, whatever the letter case. As in a pivot table, a blank repeats the above."""
    column = table.columns[field]
    labels = [folded(label).strip('"〃') for label in table.labels(field)]
    given = np.array(list(map(bool, labels)))[column.codes]
    codes = column.codes[np.maximum.accumulate(np.where(given, np.arange(len(table)), 0))]
    table.columns[field] = column._replace(codes=codes)
    return combined(np.array(labels))[codes]


def _repeats(table: Table, group: np.ndarray, network: bool) -> bool:
    """Whether a class has two rows in one table."""
    if "class" not in table:
        return False
    codes = table.codes("class")[1]
    keys = [group, codes, *([table.columns["legs"].codes] if network else [])]
    named = codes > 0
    return bool(named.any() and combined(*(key[named] for key in keys)).max() + 1 < named.sum())


def _warn_of_pooling(table: Table, field: str) -> None:
    header, values = table.columns[field].header, table.labels(field)
    table.warn(
        f"column {header!r} has several values ({quote_names(values, 4)}), but all classes share the "
        f"same seats here; if each has its own, choose one with --where {header}=VALUE"
    )
