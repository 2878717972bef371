"""Columns that divide a file among things with seats of their own: routes, properties and cabins.

Pooling the rows of two hotels gives a plausible answer that is wrong for both. Such columns are
known by their headers, so that a reader can keep their values apart, or else warn.
"""

import shlex
from collections.abc import Mapping, Sequence
from typing import Literal, NamedTuple

import numpy as np

from smdp_jax.base.host_types import IntArray
from smdp_jax.tables.cells import quote_names, spelling_key
from smdp_jax.tables.glossary import header_words
from smdp_jax.tables.table import Table, count_groups, first_of_each, group_by

SplitKind = Literal["properties", "routes", "cabins", "room types"]

_FIELD_PREFIX = "split by "  # such a column's field is this, followed by its header
_HEADERS: dict[SplitKind, str] = {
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
_KIND_BY_WORDS = {
    header_words(name): kind for kind, names in _HEADERS.items() for name in names.split(",")
}
_NEUTRAL_WORDS = {"id", "code", "name", "iata", "key", "flight"}  # "hotel id" is still a hotel


class FileSplit(NamedTuple):
    """A column with several values, each of which has its own seats. It prints as a warning."""

    header: str
    kind: SplitKind
    values: list[str]
    within_flights: bool  # whether even one flight's rows differ in it

    def __str__(self) -> str:
        remedy = f"choose one with --where {shlex.quote(f'{self.header}={self.values[0]}')}"
        if self.within_flights:
            remedy += ", or give each its own --capacity NAME=N in `controls`"
        return (
            f"column {self.header!r} splits the file into {len(self.values):,} {self.kind} "
            f"({quote_names(self.values, 4)}), which are pooled here: {remedy}"
        )


def classify_split(header: str) -> SplitKind | None:
    """Tell what a column of this name divides a file into, if anything."""
    if header.strip().lower() in ("to", "o&d"):  # the glossary would drop these as fillers
        return "routes"
    return _KIND_BY_WORDS.get(header_words(header) - _NEUTRAL_WORDS)


def find_split_positions(header: Sequence[str], taken: Mapping[str, int]) -> dict[str, int]:
    """Return a field and a position for each column, not yet `taken`, that may split a file."""
    return {
        _FIELD_PREFIX + name: position
        for position, name in enumerate(header)
        if position not in taken.values() and classify_split(name)
    }


def list_split_fields(table: Table) -> list[str]:
    """Return the fields that `find_split_positions` gave to a table."""
    return [field for field in table.columns if field.startswith(_FIELD_PREFIX)]


def find_splits(table: Table, rows: IntArray) -> list[FileSplit]:
    """Find the columns that do split these rows. All candidates count as unused afterwards."""
    flight = table.columns["flight"].codes[rows] if "flight" in table else np.zeros(len(rows), int)
    splits = []
    for field in list_split_fields(table):
        header = table.columns[field].header
        kind = classify_split(header)
        names, codes = table.encode_labels(field)
        is_named = codes[rows] > 0
        codes, flights = codes[rows][is_named], flight[is_named]
        value = group_by(np.array(list(map(spelling_key, names))))[codes]
        values = [names[code] for code in codes[first_of_each(value)]]
        # A hotel moves guests between its types of room, so pooling them is usual.
        # And its "origin" is a channel or a country.
        if (
            len(values) > 1
            and kind
            and kind != "room types"
            and not (table.lodging and kind == "routes")
        ):
            within_flights = count_groups(flights, value) > count_groups(flights)
            splits.append(FileSplit(header, kind, values, within_flights))
        table.ignore(field)
    return splits
