"""Where the trips of an airline's history start and end, if the export says so.

Nothing is planned from these names, so they are read only for the few rows that stand for an
itinerary. A row may name the ends of its own flight, or those of the whole trip.
"""

import re
from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from smdp_jax.base.host_types import IntArray
from smdp_jax.revenue.bookings.grouping import rows_of_groups
from smdp_jax.revenue.readers.histories.history_file import HistoryFile
from smdp_jax.tables.cells import clean_label
from smdp_jax.tables.glossary import header_words
from smdp_jax.tables.table import Table

_PLACES = "airport", "station", "city", "port"
_ORIGINS = "origin", "from", "board point", *(f"departure {place}" for place in _PLACES)
_DESTINATIONS = "destination", "to", "off point", *(f"arrival {place}" for place in _PLACES)
_PAIRS = "route", "origin destination", "od", "ond", "o&d", "city pair", "sector", "leg"
_NEUTRAL_WORDS = header_words("code iata name flight leg segment trip")
_BETWEEN_STATIONS = re.compile(r"\s*(?:->|[-–/>→]|\sto\s)\s*|(?<=^[A-Z]{3})(?=[A-Z]{3}$)")

_ReadEnds: TypeAlias = Callable[[list[str]], tuple[str, str]]


class FlownLeg(NamedTuple):
    """One flight of a recorded trip. Its stations are "" if the export has none."""

    key: int  # of its resource
    origin: str
    destination: str


def has_stations(table: Table) -> bool:
    """Whether a history has columns of origins and destinations."""
    return _find_stations(table) is not None


def read_trips(history: HistoryFile, leading_rows: IntArray) -> list[list[FlownLeg]]:
    """Return the legs, as they are flown, of the requests that these rows of the table lead."""
    rows = np.flatnonzero(
        np.isin(history.leading_row, leading_rows) & (history.start_resource >= 0)
    )
    resources = history.bookings.resources
    resource = history.start_resource[rows]
    # Where the export has no times of day, a day's flights are taken in the order of its rows.
    order = np.lexsort(
        (history.booked_days[rows], resources.dates[resource], history.leading_row[rows])
    )
    rows, keys = rows[order], resources.keys[resource[order]].tolist()
    ends = _read_ends(history.table, rows)

    trips: list[dict[int, FlownLeg]] = [{} for _ in leading_rows]
    for trip, index in zip(*rows_of_groups(history.leading_row[rows], leading_rows), strict=True):
        trips[trip].setdefault(keys[index], FlownLeg(keys[index], *ends[rows[index]]))
    return [_in_connecting_order(list(legs.values())) for legs in trips]


def _in_connecting_order(legs: list[FlownLeg]) -> list[FlownLeg]:
    """Reorder the legs so that each leaves from where the last arrived, if one order does that."""
    starts = [leg for leg in legs if all(leg.origin != other.destination for other in legs)]
    chain, leaving = starts[:1], {leg.origin: leg for leg in legs}
    while chain and len(chain) < len(legs) and chain[-1].destination in leaving:
        chain.append(leaving[chain[-1].destination])
    return chain if len(starts) == 1 and len(set(chain)) == len(legs) else legs


def _read_ends(table: Table, rows: IntArray) -> dict[int, tuple[str, str]]:
    ends = dict.fromkeys(rows.tolist(), ("", ""))
    if read := _find_stations(table):
        for row, cells in zip(range(max(ends, default=-1) + 1), table.reread_rows(), strict=False):
            if row in ends:
                ends[row] = read(cells)
    return ends


def _find_stations(table: Table) -> _ReadEnds | None:
    """Return how to read a row's origin and destination: from two columns, or else from one."""

    def find(names: Sequence[str]) -> int | None:
        wanted = {header_words(name) for name in names} - {frozenset()}
        for position, header in enumerate(table.header):
            words = header_words(header) - _NEUTRAL_WORDS
            is_named = words in wanted or words - set(_PLACES) in wanted
            if header in table.unused and (is_named or header.strip().lower() in names):
                return position
        return None

    origin, destination, pair = find(_ORIGINS), find(_DESTINATIONS), find(_PAIRS)
    if origin is not None and destination is not None:
        return lambda cells: (clean_label(cells[origin]), clean_label(cells[destination]))
    if pair is not None and all(any(_split_pair(x)) for x in table.samples[table.header[pair]]):
        return lambda cells: _split_pair(cells[pair])
    return None


def _split_pair(text: str) -> tuple[str, str]:
    """Return the two ends of a route such as "LIS-MAD" or "LISMAD", or else two empty names."""
    stations = _BETWEEN_STATIONS.split(clean_label(text))
    return (stations[0], stations[-1]) if len(stations) > 1 else ("", "")
