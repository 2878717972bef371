"""Which resource each row of a history starts on: its flight, its cabin or room type, its date."""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from smdp_jax.revenue.bookings.grouping import rank_within_group
from smdp_jax.revenue.bookings.resources import resource_keys
from smdp_jax.revenue.readers.histories.history_rows import Records
from smdp_jax.revenue.readers.tables.splits import CABINS, SPLIT, kind_of
from smdp_jax.revenue.readers.tables.table import Table, combined, matched


class Routes(NamedTuple):
    """What comes again on other dates."""

    flights: np.ndarray  # [routes] names, which may be empty
    cabins: np.ndarray  # [routes] the same, of cabins or room types

    @property
    def names(self) -> np.ndarray:
        return np.char.strip(np.char.add(np.char.add(self.flights, " "), self.cabins))


def choose_cabins(table: Table, names: Collection[str], by_column: bool) -> None:
    """Settle which column, if any, divides a date among resources with capacities of their own.

    That is one with a value among the `names` that the user gives capacities to or, if those come
    `by_column`, one that they differ by. Otherwise cabins and room types are pooled.
    """
    if "cabin" in table.chosen:
        return
    splits = [field for field in table.columns if field.startswith(SPLIT)]
    wanted = set(map(matched, names))
    wanted -= set(map(matched, table.labels("flight"))) if "flight" in table else set()
    flights = table.labels("flight") if "flight" in table else []
    wanted |= {x.removeprefix(matched(y)) for x in wanted for y in flights[:1_000]} - {""}
    for field in [*splits, *table.columns.keys() & {"class"}]:
        column = table.columns[field]
        differs = by_column and kind_of(column.header) in CABINS and _capacity_differs(table, field)
        if differs or wanted & set(map(matched, table.labels(field))):
            table.columns["cabin"] = column if field == "class" else table.columns.pop(field)
            return


def find_routes(table: Table, records: Records, rows: np.ndarray) -> tuple[Routes, np.ndarray]:
    """The routes of these rows, and the key of each row of the table."""
    departure, names, name = _departures(table, records, rows)
    first = np.unique(departure, return_index=True)[1]
    day = np.zeros(len(rows), int) if records.departure is None else records.departure.day[rows]
    # Departures that share a date and a name are told apart by their order.
    turn = rank_within_group(combined(day[first], name[first]))[departure]
    cabins, cabin = table.codes("cabin") if "cabin" in table else ([""], np.zeros(len(table), int))
    if "cabin" in table:
        unnamed = np.isin(np.arange(len(table)), rows) & (cabin == 0)
        table.refuse("cabin", unnamed, "must be filled in, as each has a capacity of its own")
        spelling = np.unique(list(map(matched, cabins)), return_index=True, return_inverse=True)
        cabin = spelling[1][spelling[2]][cabin]
    route, keys = combined(name, turn, cabin[rows]), np.zeros(len(table), int)
    keys[rows] = resource_keys(day.astype(int), route)
    first = np.unique(route, return_index=True)[1]
    return Routes(np.array(names)[name[first]], np.array(cabins)[cabin[rows][first]]), keys


def _departures(
    table: Table, records: Records, rows: np.ndarray
) -> tuple[np.ndarray, list[str], np.ndarray]:
    """The rows' departures by date and then by name, the names, and each row's."""
    departure = records.departure
    if "flight" in table:
        names, name = table.codes("flight")
    elif departure is not None and departure.has_clock:
        # Without flights to tell apart, the time of day does so, and stands for a name.
        name = np.nan_to_num(departure.local % 86_400 // 60).astype(int)
        names = [f"{minute // 60:02}:{minute % 60:02}" for minute in range(1440)]
    else:
        names, name = [""], np.zeros(len(table), int)
    if departure is None:
        flight = combined(name[rows])
    elif "flight" in table:
        flight = combined(departure.day[rows], name[rows])
        # A second time on the odd day is a change of schedule, and on most days a second departure.
        by_time = combined(departure.local[rows], name[rows]) if departure.has_clock else flight
        if by_time.max() + 1 > 1.5 * (flight.max() + 1):
            flight = combined(flight, by_time)
    else:
        flight = combined(departure.instant[rows])
    return flight, names, name[rows][np.unique(flight, return_index=True)[1]][flight]


def _capacity_differs(table: Table, field: str) -> bool:
    """Whether this column explains most of how capacities differ, on a flight or on its date."""
    if "capacity" not in table:
        return False
    seats, cabin = table.columns["capacity"].codes, table.columns[field].codes

    def exceptions(*groups: np.ndarray) -> int:
        """The rows that have another capacity than the first of their group."""
        _, first, group = np.unique(combined(0 * seats, *groups), True, True)
        return int(np.sum(seats != seats[first][group]))

    keys = [table.columns[x].codes for x in ("flight", "departure_date") if x in table]
    return any(2 * exceptions(*by, cabin) < exceptions(*by) for by in (keys, keys[:-1]))
