"""Finding the legs that each product of a network takes.

A fare table may give them in any of these ways:

- as a list in one cell, such as "AB+BC";
- as a path in one cell, such as "A-B-C";
- in a column for each position, such as "leg 1" and "leg 2";
- as ticks in a column for each leg.
"""

import collections
import itertools
import re
from collections.abc import Collection

import numpy as np

from smdp_jax.revenue.readers.tables.splits import classify_split
from smdp_jax.tables.glossary import header_words
from smdp_jax.tables.table import Table

Legs = list[tuple[str, ...]]  # the names of the legs, for each row or for each distinct text

# What may stand between two legs. The unsure ones are also found within the name of a single leg.
_SURE_SEPARATORS = (r"\s*(?:[,;+|&]|\band\b)\s*", r"\s+")
_PATH_SEPARATOR = r"\s*(?:->|[-–>→_])\s*"
_UNSURE_SEPARATORS = (r"\s*/\s*", _PATH_SEPARATOR)
_LIST_PUNCTUATION = re.compile(r"""^[\[(]|[])]$|['"]""")  # of a list that Python printed
_TICKED = {"1", "x", "yes", "true"}
_UNTICKED = {"", "0", "-", "no", "false"}


def read_legs(table: Table, spare_fields: list[str], leg_names: Collection[str]) -> Legs | None:
    """Read each row's legs. The columns that give them become the table's one column "legs".

    Args:
        table: The sheet's rows of classes.
        spare_fields: The columns that match none of our fields.
        leg_names: The names to which the user gave seats, which are likely to be legs.

    Returns:
        The legs of each row, or None if no row has two, and the table is no network.
    """
    if "legs" in table.chosen and "legs" not in table:
        return None
    legs_by_field = _find_listing_column(table, spare_fields, leg_names)
    legs_by_field = legs_by_field or _find_leg_columns(table, spare_fields, leg_names)
    by_column = [
        [legs[code] for code in table.columns[field].codes] for field, legs in legs_by_field.items()
    ]
    rows = [tuple(itertools.chain(*cells)) for cells in zip(*by_column, strict=True)]
    if max(map(len, rows), default=0) < 2:
        _ignore_count_of_legs(table)
        return None
    first_field = next(iter(legs_by_field))
    table.refuse(first_field, np.array([not legs for legs in rows]), "gives no leg: name one")
    columns = [table.columns.pop(field) for field in legs_by_field]
    table.ignore("legs")
    table.columns["legs"] = columns[0]._replace(header=" + ".join(each.header for each in columns))
    return rows


def _find_listing_column(
    table: Table, spare_fields: list[str], leg_names: Collection[str]
) -> dict[str, Legs]:
    """Return the first field whose cells list several legs, with the legs of each of its texts."""
    routes = [x for x in spare_fields if classify_split(table.columns[x].header) == "routes"]
    for field in table.present("legs", *routes, "flight"):
        texts = [_LIST_PUNCTUATION.sub("", text) for text in table.labels(field)]
        is_sure = field == "legs" and (field in table.chosen or _is_headed_legs(table))
        if legs := _split_lists(texts, {*texts, *leg_names}, is_sure) or _split_paths(texts):
            return {field: legs}
    return {}


def _split_lists(texts: list[str], known: set[str], is_sure: bool) -> Legs | None:
    """Split the texts at the first separator that gives mostly `known` names.

    If the column `is_sure` to hold legs, any clear list will do.
    """
    for separator in _SURE_SEPARATORS + _UNSURE_SEPARATORS:
        legs = _split_at(separator, texts)
        listed = {leg for used in legs if len(used) > 1 for leg in used}
        if len(listed & known) > len(listed) / 2:
            return legs
    if is_sure:
        for separator in _SURE_SEPARATORS:
            legs = _split_at(separator, texts)
            # These pieces show that a single name was cut, as in "leg 1" or "A to B".
            cut_a_name = {x.lower() for used in legs for x in used} & {"leg", "flight", "-", "to"}
            if max(map(len, legs)) > 1 and not cut_a_name:
                return legs
    return None


def _split_paths(texts: list[str]) -> Legs | None:
    """Read A-B-C as the legs A-B and B-C, if a connecting path then shares a leg with another."""
    stops = _split_at(_PATH_SEPARATOR, texts)
    paths = [tuple(map("-".join, itertools.pairwise(each))) or each for each in stops]
    paths_by_leg = collections.Counter(leg for path in set(paths) for leg in path)
    is_shared = any(paths_by_leg[leg] > 1 for path in paths if len(path) > 1 for leg in path)
    has_numbers = any(leg.replace("-", "").isdigit() for leg in paths_by_leg)  # as dates have
    return paths if is_shared and not has_numbers else None


def _split_at(separator: str, texts: list[str]) -> Legs:
    return [tuple(filter(None, re.split(separator, text))) for text in texts]


def _find_leg_columns(
    table: Table, spare_fields: list[str], leg_names: Collection[str]
) -> dict[str, Legs]:
    """Return the fields that each tick or name one leg, with the leg, if any, of each text."""
    ticking: dict[str, Legs] = {}
    naming: dict[str, Legs] = {}
    for field in spare_fields:
        header, texts = table.columns[field].header, table.labels(field)
        words = header_words(header)
        if {text.lower() for text in texts} <= _TICKED | _UNTICKED and any(texts):
            if "leg" in words or header in leg_names:
                ticking[field] = [(header,) if text.lower() in _TICKED else () for text in texts]
        elif "leg" in words and all(map(_is_ordinal, words - {"leg"})):
            naming[field] = [() if text in ("", "-") else (text,) for text in texts]
    return ticking or naming


def _is_ordinal(word: str) -> bool:
    return word.isdigit() or word in ("first", "second", "third")


def _is_headed_legs(table: Table) -> bool:
    return "legs" in table and "legs" in header_words(table.columns["legs"].header)


def _ignore_count_of_legs(table: Table) -> None:
    """A column "legs" that holds 1, 2 and so on counts them, and must not divide the sheet."""
    if not _is_headed_legs(table):
        return
    counts = set(table.labels("legs"))
    if len(counts) > 1 and counts <= set("1234"):
        header = table.columns["legs"].header
        table.warn(
            f"column {header!r} is not used: for a network, list each product's legs by name"
        )
        table.ignore("legs")
