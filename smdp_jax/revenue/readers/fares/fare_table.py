"""A sheet with a row for each fare class: of one flight, of many departures, or of a network."""

import contextlib
from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from smdp_jax.base.errors import InputError, warn
from smdp_jax.base.host_types import PathLike
from smdp_jax.revenue.readers.fares.fare_columns import SYNONYMS
from smdp_jax.revenue.readers.fares.fare_groups import find_groups, without_headings
from smdp_jax.revenue.readers.fares.fare_legs import Legs, read_legs
from smdp_jax.revenue.readers.fares.fare_values import check_unused, read_values
from smdp_jax.revenue.readers.tables.cells import quote_names
from smdp_jax.revenue.readers.tables.open_table import OpenTable
from smdp_jax.revenue.readers.tables.splits import kind_of
from smdp_jax.revenue.readers.tables.table import Table, TableReading, combined
from smdp_jax.revenue.readers.tables.table_format import TableFormat

MAX_TABLE_BYTES = 300_000_000
MAX_TABLE_ROWS = 2_000_000

_OTHER = "other "  # before its position, for a column that has no name of ours


class FareTable(NamedTuple):
    """The K classes that share some seats, dearest first."""

    label: dict[str, str]  # by header, what tells this table from the others of its sheet
    names: list[str]
    fare: np.ndarray
    demand: np.ndarray  # infinite where it is unlimited
    demand_sd: np.ndarray | None  # None for Poisson demand
    cancel_probability: np.ndarray
    cancel_fee: np.ndarray
    no_show_probability: np.ndarray
    buy_up: np.ndarray  # the chance of buying a dearer class if this one is closed
    capacity: np.ndarray  # the seats in each row, or NaN
    legs: Legs | None  # each product's, on a network

    @property
    def title(self) -> str:
        return " ".join(self.label.values())


class FareSheet(NamedTuple):
    """The tables of one file, in its order."""

    source: str
    tables: list[FareTable]
    reading: TableReading

    def warn(self, message: str) -> None:
        warn(f"{self.source}: {message}")


def read_fare_sheet(
    path: PathLike, form: TableFormat | None = None, leg_names: Collection[str] = ()
) -> FareSheet:
    """Read fares and demand. Any `leg_names` that are known help to tell a network's legs."""
    found = _open(path, form or TableFormat())
    free = [
        at for at, name in enumerate(found.header) if name and at not in found.positions.values()
    ]
    others = {f"{_OTHER}{at}": at for at in free}
    table = found.read(found.positions | others, MAX_TABLE_ROWS)
    table.require("fare")
    table.require("demand")
    table = without_headings(table)
    # A column that the user turned off does not come back as a label.
    labels = [f for f, at in others.items() if found.field(found.header[at]) not in table.chosen]
    legs = read_legs(table, labels, leg_names)
    fields, group = find_groups(table, labels, legs is not None)
    values, names = read_values(table, group), _names(table, group, legs, labels)

    order = np.lexsort((-values["demand"], names, -values["fare"], group))
    ends = np.cumsum(np.bincount(group))
    titles = {table.columns[f].header: (table.labels(f), table.columns[f].codes) for f in fields}
    tables = []
    for rows in np.split(order, ends[:-1]):
        numbers = {field: column[rows] for field, column in values.items()}
        deviation = numbers.pop("demand_sd")
        label = {
            header: texts[codes[rows.min()]].removesuffix(" 00:00:00")
            for header, (texts, codes) in titles.items()
        }
        tables.append(
            FareTable(
                label=label,
                names=_numbered(names[rows].tolist()),
                demand_sd=None if np.isnan(deviation).all() else deviation,
                legs=legs and [legs[row] for row in rows],
                **numbers,
            )
        )
    return FareSheet(str(path), tables, _reading(table, fields, len(tables), legs is not None))


def _open(path: PathLike, form: TableFormat) -> OpenTable:
    """The table, with its classes down the rows or, failing that, across the columns."""
    found = OpenTable(path, SYNONYMS, form, MAX_TABLE_BYTES)
    if not found.positions.keys() >= {"fare", "demand"}:
        with contextlib.suppress(InputError):
            turned = OpenTable(path, SYNONYMS, form, MAX_TABLE_BYTES, turned=True)
            return turned if turned.positions.keys() >= {"fare", "demand"} else found
    return found


def _names(table: Table, group: np.ndarray, legs: Legs | None, others: list[str]) -> np.ndarray:
    """[N] each row's name. A network's class that has several routes is named with its route."""
    if "class" not in table:
        return np.full(len(table), "")
    texts, codes = table.codes("class")
    names = np.array(texts)[codes]
    if legs and combined(group, codes).max() + 1 < len(table):
        routes = [f for f in others if f in table and kind_of(table.columns[f].header) == "routes"]
        stops = [np.array(table.labels(field))[table.columns[field].codes] for field in routes]
        for prefixes in (map("-".join, zip(*stops, strict=True)), map("+".join, legs)):
            full = np.array(
                [f"{route} {name}" for route, name in zip(prefixes, names, strict=False)]
            )
            if len(full) and combined(group, full).max() + 1 == len(table):
                return full
    repeated = np.ones(len(table), bool)
    repeated[np.unique(combined(group, codes), return_index=True)[1]] = False
    fault = "is a repeated class: give each class one row, or choose rows with --where"
    table.refuse("class", repeated & (codes > 0), fault)
    return names


def _numbered(names: list[str]) -> list[str]:
    """Unnamed classes are numbered from the dearest."""
    taken = set(names)
    for rank in (rank for rank, name in enumerate(names) if not name):
        names[rank] = f"class {rank + 1}"
        while names[rank] in taken:
            names[rank] += "'"
    return names


def _reading(table: Table, fields: list[str], tables: int, network: bool) -> TableReading:
    spare = {"flight", "date", "time", "cabin", "section", "legs"} - (
        {"legs"} if network else set()
    )
    table.ignore(
        *(
            f
            for f in list(table.columns)
            if f not in fields and (f in spare or f.startswith(_OTHER))
        )
    )
    headers = [table.columns[field].header for field in fields]
    for field in (field for field in fields if field.startswith(_OTHER)):
        table.columns[table.columns[field].header] = table.columns[field]
        del table.columns[field]
    check_unused(table)
    row = "a product of a network" if network else "a fare class"
    among = f" of one of {tables:,} departures or cabins, told apart by {quote_names(headers)}"
    return table.reading(row + among * bool(fields))
