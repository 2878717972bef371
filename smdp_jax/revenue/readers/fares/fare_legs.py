"""The legs of a network's products: listed in a cell, in a column each, or ticked in a matrix."""

import collections
import itertools
import re
from collections.abc import Collection

import numpy as np

from smdp_jax.revenue.readers.tables.glossary import words
from smdp_jax.revenue.readers.tables.splits import kind_of
from smdp_jax.revenue.readers.tables.table import Table

Legs = list[tuple[str, ...]]

# What may stand between two legs. The last two are also found within the name of one.
_SEPARATORS = (r"\s*(?:[,;+|&]|\band\b)\s*", r"\s+", r"\s*/\s*", r"\s*(?:->|[-–>→_])\s*")
_TICKED, _UNTICKED = {"1", "x", "yes", "true"}, {"", "0", "-", "no", "false"}


def read_legs(table: Table, others: list[str], named: Collection[str]) -> Legs | None:
    """Each row's legs, or None if no row has two. `named` are those that were given seats.

    The columns that give them, of ours or of the `others`, come to stand for "legs".
    """
    if "legs" in table.chosen and "legs" not in table:
        return None
    cells = _in_one_column(table, others, named) or _in_columns(table, others, named)
    parts = ([legs[code] for code in table.columns[field].codes] for field, legs in cells.items())
    rows = [sum(legs, ()) for legs in zip(*parts, strict=True)]
    if max(map(len, rows), default=0) < 2:
        if "legs" in table and "legs" in words(table.columns["legs"].header):
            _drop_count_of_legs(table)
        return None
    table.refuse(next(iter(cells)), np.array([not legs for legs in rows]), "gives no leg: name one")
    columns = [table.columns.pop(field) for field in cells]
    table.ignore("legs")
    table.columns["legs"] = columns[0]._replace(header=" + ".join(each.header for each in columns))
    return rows


def _in_one_column(table: Table, others: list[str], named: Collection[str]) -> dict[str, Legs]:
    """The legs in each text of the first column that lists them."""
    routes = [field for field in others if kind_of(table.columns[field].header) == "routes"]
    for field in filter(table.__contains__, ("legs", *routes, "flight")):
        texts = [re.sub(r"""^[\[(]|[])]$|['"]""", "", text) for text in table.labels(field)]
        sure = field in table.chosen or "legs" in words(table.columns[field].header)
        if legs := _split(texts, {*texts, *named}, sure and field == "legs"):
            return {field: legs}
    return {}


def _split(texts: list[str], known: set[str], sure: bool) -> Legs | None:
    """Lists of legs, split where that gives mostly `known` names, or along paths like A-B-C."""
    splits = [[tuple(filter(None, re.split(mark, text))) for text in texts] for mark in _SEPARATORS]
    for legs in splits:
        listed = {leg for used in legs if len(used) > 1 for leg in used}
        if len(listed & known) > len(listed) / 2:
            return legs
    for legs in splits[:2] if sure else ():
        names = {leg.lower() for used in legs for leg in used}
        if max(map(len, legs)) > 1 and not names & {"leg", "flight", "-", "to"}:
            return legs
    paths = [tuple(map("-".join, itertools.pairwise(stops))) or stops for stops in splits[-1]]
    users = collections.Counter(leg for used in set(paths) for leg in used)
    shared = any(users[leg] > 1 for used in paths if len(used) > 1 for leg in used)
    return paths if shared and not any(leg.replace("-", "").isdigit() for leg in users) else None


def _in_columns(table: Table, others: list[str], named: Collection[str]) -> dict[str, Legs]:
    """The leg, or none, in each text of the columns that tick one leg or name one."""
    ticks, names = {}, {}
    for field in others:
        header, texts = table.columns[field].header, table.labels(field)
        said = words(header)
        if {text.lower() for text in texts} <= _TICKED | _UNTICKED and any(texts):
            if "leg" in said or header in named:
                ticks[field] = [(header,) * (text.lower() in _TICKED) for text in texts]
        elif "leg" in said and all(
            x.isdigit() or x in ("first", "second", "third") for x in said - {"leg"}
        ):
            names[field] = [(text,) * (text not in ("", "-")) for text in texts]
    return ticks or names


def _drop_count_of_legs(table: Table) -> None:
    counts = set(table.labels("legs"))
    if len(counts) > 1 and counts <= set("1234"):
        header = table.columns["legs"].header
        table.warn(
            f"column {header!r} is not used: for a network, list each product's legs by name"
        )
        table.ignore("legs")
