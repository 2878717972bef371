"""Reading a sheet with a row for each fare class: of one flight, many departures, or a network."""

import contextlib
from collections.abc import Collection
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from smdp_jax.base.errors import InputError, warn
from smdp_jax.base.host_types import FloatArray, IntArray
from smdp_jax.revenue.readers.fares.fare_columns import FARE_COLUMNS
from smdp_jax.revenue.readers.fares.fare_groups import (
    LABEL_FIELDS,
    FareGroups,
    find_groups,
    keep_class_rows,
)
from smdp_jax.revenue.readers.fares.fare_legs import Legs, read_legs
from smdp_jax.revenue.readers.fares.fare_values import (
    FareValues,
    read_fare_values,
    warn_of_unused_columns,
)
from smdp_jax.revenue.readers.tables.splits import classify_split
from smdp_jax.tables.cells import quote_names
from smdp_jax.tables.open_table import OpenTable
from smdp_jax.tables.table import (
    Table,
    TableReading,
    count_groups,
    first_of_each,
    group_by,
)
from smdp_jax.tables.table_format import TableFormat, TableSource

MAX_TABLE_BYTES = 300_000_000
MAX_TABLE_ROWS = 2_000_000

_REQUIRED_FIELDS = ("fare", "demand")
_SPARE_PREFIX = "other "  # the field of a column that matches none of ours is this and its position


class FareTable(NamedTuple):
    """The classes that share some seats, from the highest fare to the lowest."""

    label: dict[str, str]  # by header, what tells this table from the others of its sheet
    names: list[str]  # [classes]
    fare: FloatArray  # [classes], money
    demand: FloatArray  # [classes], mean requests; infinite where it is unlimited
    demand_sd: FloatArray | None  # [classes], requests; None for Poisson demand
    cancel_probability: FloatArray  # [classes]
    cancel_fee: FloatArray  # [classes], money that is kept of a cancellation
    no_show_probability: FloatArray  # [classes]
    buy_up: FloatArray  # [classes], the probability of buying a higher class if this one is closed
    capacity: FloatArray  # [classes], the seats written in each row, or NaN
    legs: Legs | None  # [classes], each product's on a network

    @property
    def title(self) -> str:
        return " ".join(self.label.values())


class FareSheet(NamedTuple):
    """The tables of one file, in its order."""

    source: str  # the file's path, or "the data frame", for messages
    tables: list[FareTable]
    reading: TableReading

    def warn(self, message: str) -> None:
        warn(f"{self.source}: {message}")


def read_fare_sheet(
    source: TableSource, form: TableFormat | None = None, leg_names: Collection[str] = ()
) -> FareSheet:
    """Read the fares and the demand of each departure or cabin in a file.

    Args:
        source: The file, or a data frame.
        form: What the user said about it.
        leg_names: The names to which the user gave seats. They help to tell a network's legs.

    Raises:
        InputError: If it lacks fares or demand, or a cell is faulty or ambiguous.
    """
    opened = _open_either_way(source, form or TableFormat())
    # Any other column may turn out to hold labels or legs, so all are read.
    spare = {
        f"{_SPARE_PREFIX}{position}": position
        for position, header in enumerate(opened.header)
        if header and position not in opened.positions.values()
    }
    table = opened.read(opened.positions | spare, MAX_TABLE_ROWS)
    for field in _REQUIRED_FIELDS:
        table.require(field)
    table = keep_class_rows(table)
    # A column that the user turned off does not come back as a label.
    spare_fields = [
        field
        for field, position in spare.items()
        if opened.guess_field(opened.header[position]) not in table.chosen
    ]
    legs = read_legs(table, spare_fields, leg_names)
    is_network = legs is not None
    groups = find_groups(table, spare_fields, is_network)
    values = read_fare_values(table, groups.group)
    names = _read_class_names(table, groups.group, legs, spare_fields)
    tables = _build_tables(table, groups, values, names, legs)

    row_meaning = "a product of a network" if is_network else "a fare class"
    if groups.fields:
        headers = quote_names([table.columns[field].header for field in groups.fields])
        row_meaning += f" of one of {len(tables):,} departures or cabins, told apart by {headers}"
    _settle_used_columns(table, groups.fields, is_network)
    warn_of_unused_columns(table)
    return FareSheet(table.name, tables, table.describe(row_meaning))


def _build_tables(
    table: Table, groups: FareGroups, values: FareValues, names: NDArray[np.str_], legs: Legs | None
) -> list[FareTable]:
    """Make a table of each group's rows, from the highest fare to the lowest."""
    label_fields, group = groups.fields, groups.group
    # Ties in fare are broken by name and by demand, so that the order of the rows never matters.
    order = np.lexsort((-values.demand, names, -values.fare, group))
    labels = {table.columns[field].header: table.row_labels(field) for field in label_fields}
    tables = []
    for rows in np.split(order, np.cumsum(np.bincount(group))[:-1]):
        first_row, deviation = rows.min(), values.demand_sd[rows]
        # A workbook gives every date a time of day.
        label = {name: texts[first_row].removesuffix(" 00:00:00") for name, texts in labels.items()}
        tables.append(
            FareTable(
                label=label,
                names=_number_unnamed(names[rows].tolist()),
                fare=values.fare[rows],
                demand=values.demand[rows],
                demand_sd=None if np.isnan(deviation).all() else deviation,
                cancel_probability=values.cancel_probability[rows],
                cancel_fee=values.cancel_fee[rows],
                no_show_probability=values.no_show_probability[rows],
                buy_up=values.buy_up[rows],
                capacity=values.capacity[rows],
                legs=legs and [legs[row] for row in rows],
            )
        )
    return tables


def _open_either_way(source: TableSource, form: TableFormat) -> OpenTable:
    """Open the table with its classes down the rows or, failing that, across the columns."""

    def is_complete(opened: OpenTable) -> bool:
        return all(field in opened.positions for field in _REQUIRED_FIELDS)

    upright = OpenTable(source, FARE_COLUMNS, form, MAX_TABLE_BYTES)
    if not is_complete(upright):
        with contextlib.suppress(InputError):
            transposed = OpenTable(source, FARE_COLUMNS, form, MAX_TABLE_BYTES, transposed=True)
            if is_complete(transposed):
                return transposed
    return upright


def _read_class_names(
    table: Table, group: IntArray, legs: Legs | None, spare_fields: list[str]
) -> NDArray[np.str_]:
    """Return [rows] names. A network's class that has several routes gets the route's too."""
    if "class" not in table:
        return np.full(len(table), "")
    texts, fare_class = table.encode_labels("class")
    names = np.array(texts)[fare_class]
    if legs and count_groups(group, fare_class) < len(table):
        for routes in _list_route_names(table, legs, spare_fields):
            full = np.array([f"{route} {name}" for route, name in zip(routes, names, strict=True)])
            if count_groups(group, full) == len(table):
                return full
    is_repeat = np.ones(len(table), bool)
    is_repeat[first_of_each(group_by(group, fare_class))] = False
    fault = "is a repeated class: give each class one row, or choose rows with --where"
    table.refuse("class", is_repeat & (fare_class > 0), fault)
    return names


def _list_route_names(table: Table, legs: Legs, spare_fields: list[str]) -> list[list[str]]:
    """List the ways to name each row's route, best first: by origin and destination, or by legs."""
    stops = [
        table.row_labels(field)
        for field in table.present(*spare_fields)
        if classify_split(table.columns[field].header) == "routes"
    ]
    by_stops = ["-".join(row) for row in zip(*stops, strict=True)]
    by_legs = ["+".join(row) for row in legs]
    return [by_stops, by_legs] if stops else [by_legs]


def _number_unnamed(names: list[str]) -> list[str]:
    """Call each unnamed class by its rank, from the highest fare, without taking another's name."""
    taken, numbered = set(names), []
    for rank, name in enumerate(names, 1):
        if not name:
            name = f"class {rank}"
            while name in taken:
                name += "'"
        numbered.append(name)
    return numbered


def _settle_used_columns(table: Table, label_fields: list[str], is_network: bool) -> None:
    """Ignore the possible labels that divide nothing, and call the spare ones by their headers."""
    used = {*label_fields, "legs"} if is_network else set(label_fields)
    possible = [x for x in table.columns if x in LABEL_FIELDS or x.startswith(_SPARE_PREFIX)]
    table.ignore(*(field for field in possible if field not in used))
    for field in label_fields:
        if field.startswith(_SPARE_PREFIX):
            table.columns[table.columns[field].header] = table.columns[field]
            del table.columns[field]
