"""Columns that divide a file among things with seats of their own: routes, properties, cabins."""

import shlex
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from smdp_jax.revenue.readers.tables.cells import quote_names
from smdp_jax.revenue.readers.tables.glossary import words
from smdp_jax.revenue.readers.tables.table import Table, combined, folded

SPLIT = "split by "  # before its header, as a column of the table

_KINDS = {
    "properties": "property,hotel,resort,site,location,branch,venue,listing,hostel,albergo,ship,"
    "restaurant,store",
    "routes": "route,origin,destination,origin destination,od,ond,o d,city pair,sector,leg,from,"
    "departure airport,arrival airport,origin airport,destination airport,departure station,"
    "arrival station,arrival destination,origin station,destination station,departure city,"
    "arrival city,origin city,destination city,source city,board point,off point,direction,line",
    "cabins": "cabin,cabin class,cabin type",
    "room types": "room,room type,room category,room type reserved,unit type,site type,pitch type,"
    "accommodation type",
}
CABINS = ("cabins", "room types")
_KIND_OF = {words(name): kind for kind, names in _KINDS.items() for name in names.split(",")}
_LABELS = {"id", "code", "name", "iata", "key", "flight"}


class Split(NamedTuple):
    """A column with several values, each of which has its own seats."""

    header: str
    kind: str
    values: list[str]
    within_flights: bool  # whether even one flight's rows differ in it

    def __str__(self) -> str:
        flag = shlex.quote(f"{self.header}={self.values[0]}")
        own = ", or give each its own --capacity NAME=N in `controls`" * self.within_flights
        return (
            f"column {self.header!r} splits the file into {len(self.values):,} {self.kind} "
            f"({quote_names(self.values, 4)}), which are pooled here: choose one with "
            f"--where {flag}{own}"
        )


def kind_of(header: str) -> str | None:
    """What a column of this name divides a file into, if anything."""
    if header.strip().lower() in ("to", "o&d"):
        return "routes"
    return _KIND_OF.get(words(header) - _LABELS)


def split_columns(header: Sequence[str], taken: Mapping[str, int]) -> dict[str, int]:
    """The positions of the columns that may split a file."""
    free = (at for at in range(len(header)) if at not in taken.values())
    return {SPLIT + header[at]: at for at in free if kind_of(header[at])}


def find_splits(table: Table, rows: np.ndarray) -> list[Split]:
    """The columns that do split these rows. They count as unused afterwards."""
    flight = table.columns["flight"].codes[rows] if "flight" in table else np.zeros(len(rows))
    splits = []
    for field in [field for field in table.columns if field.startswith(SPLIT)]:
        header, (names, codes) = table.columns[field].header, table.codes(field)
        spelling = combined(np.array(list(map(folded, names))))
        named = codes[rows] > 0
        value = spelling[codes[rows][named]]
        values = [names[code] for code in codes[rows][named][np.unique(value, True)[1]]]
        # A hotel moves guests between its types of room, so pooling them is usual.
        if len(values) > 1 and kind_of(header) != "room types":
            within = combined(flight[named], value).max() > combined(flight[named]).max()
            splits.append(Split(header, kind_of(header) or "", values, bool(within)))
        table.ignore(field)
    return splits
