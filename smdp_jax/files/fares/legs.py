"""The legs of a network's products: listed in a cell, in a column each, or ticked in a matrix."""

import itertools
import re
from collections.abc import Collection

import numpy as np

from smdp_jax.files.glossary import words
from smdp_jax.files.table import Table

Legs = list[tuple[str, ...]]  # for each row

_BETWEEN_LEGS = re.compile(r"\s*(?:[,;+|/&]|\band\b)\s*")
_BETWEEN_STOPS = re.compile(r"\s*(?:->|[-–>→])\s*")
_TICKS = {"1": True, "x": True, "yes": True, "true": True} | dict.fromkeys(
    ("", "0", "-", "no", "false"), False
)


def read_legs(table: Table, others: list[str], named: Collection[str]) -> Legs | None:
    """Each row's legs, or None if no row has two. `named` are those that were given seats.

    The columns that are used are taken from the `others`, and come to stand for "legs".
    """
    if "legs" in table.chosen and "legs" not in table:
        return None
    headers = {field: table.columns[field].header for field in others}
    of_legs = [
        field for field in others if "leg" in words(headers[field]) or headers[field] in named
    ]
    ticked = [
        field for field in of_legs if {x.lower() for x in table.labels(field)} <= _TICKS.keys()
    ]
    if "legs" in table:
        fields, cells = ["legs"], [[_listed(text, named) for text in table.labels("legs")]]
    elif len(ticked) > 1:
        fields = ticked
        cells = [[(headers[f],) * _TICKS[x.lower()] for x in table.labels(f)] for f in fields]
    else:
        fields = [
            field
            for field in of_legs
            if re.fullmatch(r"\D*\d\D{0,6}|\D*leg", headers[field].lower())
        ]
        cells = [[_listed(x, named) for x in table.labels(field)] for field in fields]
    columns = [
        [texts[code] for code in table.columns[f].codes]
        for f, texts in zip(fields, cells, strict=True)
    ]
    legs = [sum(parts, ()) for parts in zip(*columns, strict=True)]
    if max(map(len, legs), default=0) < 2:
        return None
    table.refuse(fields[0], np.array([not used for used in legs]), "gives no leg: name one")
    header = " + ".join(table.columns[field].header for field in fields)
    column, *_ = (table.columns.pop(field) for field in fields)
    table.columns["legs"] = column._replace(header=header)
    return legs


def _listed(text: str, named: Collection[str]) -> tuple[str, ...]:
    """The legs of "AB BC", "A-B; B-C" or "A-B-C". A lone "Leg 1" is one leg."""
    text = text.strip("[]() ").replace("'", "").replace('"', "")
    if text in named or text in ("", "-"):
        return (text,) if text in named else ()
    parts = _BETWEEN_LEGS.split(text)
    if len(parts) > 1:
        return tuple(filter(None, parts))
    stops = _BETWEEN_STOPS.split(text)
    if len(stops) > 1 and set(stops) <= set(named):
        return tuple(stops)
    if len(stops) > 1 and not any(" " in stop for stop in stops):
        return tuple(f"{a}-{b}" for a, b in itertools.pairwise(stops))
    return (text,) if re.fullmatch(r"[^\W\d]+ \d+", text) else tuple(text.split())
