"""Which resource each row of a history starts on: its flight, its cabin or room type, and its date.

A *route* is what comes again on other dates, such as flight TP12's business cabin or a hotel's
double rooms. A *resource* is a route on one date.
"""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from smdp_jax.base.host_types import BoolArray, IntArray
from smdp_jax.revenue.bookings.grouping import rank_within_group
from smdp_jax.revenue.bookings.resources import resource_keys
from smdp_jax.revenue.readers.histories.history_rows import HistoryRows
from smdp_jax.revenue.readers.tables.date_columns import Timestamps
from smdp_jax.revenue.readers.tables.splits import classify_split, list_split_fields
from smdp_jax.tables.cells import lookup_key, quote_names
from smdp_jax.tables.date_text import SECONDS_PER_DAY
from smdp_jax.tables.table import Table, count_groups, first_of_each, group_by

_MAX_FLIGHT_PREFIXES = 1_000  # flights tried as the start of a name, to bound the search
# A flight with two times on the odd day has had its schedule changed. With this many times a day
# on average, it really departs more than once.
_MIN_TIMES_PER_DAY = 1.5


class Routes(NamedTuple):
    """The routes of a history. Either part of a name may be empty."""

    flights: NDArray[np.str_]  # [routes]
    cabins: NDArray[np.str_]  # [routes], cabins or room types

    @property
    def names(self) -> NDArray[np.str_]:
        """[routes] the full names, such as "TP12 Business"."""
        return np.char.strip(np.char.add(np.char.add(self.flights, " "), self.cabins))


class _Departures(NamedTuple):
    """The departures of the rows that count."""

    departure: IntArray  # [used rows], numbered by date and then by name
    names: list[str]  # of flights, or times of day
    name: IntArray  # [used rows], indices into `names`


def choose_cabin_column(table: Table, capacity_names: Collection[str], by_column: bool) -> None:
    """Settle which column, if any, divides a departure into cabins with capacities of their own.

    It becomes the field "cabin". Without one, cabins and room types are pooled.

    Args:
        table: The history.
        capacity_names: The names that the user gave capacities to. A column that holds one of
            them is chosen.
        by_column: Whether capacities may come from the history's own column. A column of cabins
            that they differ by is then chosen too.
    """
    if "cabin" in table.chosen:
        return
    wanted = _find_cabin_keys(table, capacity_names)
    for field in list_split_fields(table) + table.present("class"):
        column = table.columns[field]
        is_cabin = classify_split(column.header) in ("cabins", "room types")
        has_own_capacity = by_column and is_cabin and _explains_capacity(table, field)
        if has_own_capacity or wanted & set(map(lookup_key, table.labels(field))):
            # A room type may serve as the class too.
            table.columns["cabin"] = column if field == "class" else table.columns.pop(field)
            return


def find_routes(table: Table, records: HistoryRows, rows: IntArray) -> tuple[Routes, IntArray]:
    """Find the routes of the `rows` that count.

    Returns:
        The routes, and for each row of the table the key of the resource that it starts on, as
        `resource_keys` gives it. It is 0 for a row that does not count.
    """
    departure, names, name = _find_departures(table, records.departure, rows)
    day = np.zeros(len(rows), int) if records.departure is None else records.departure.day[rows]
    # Departures that share a date and a name are different routes, told apart by their order.
    first = first_of_each(departure)
    order_in_day = rank_within_group(group_by(day[first], name[first]))[departure]
    cabins, cabin = _read_cabins(table, rows)

    route = group_by(name, order_in_day, cabin)
    keys = np.zeros(len(table), int)
    keys[rows] = resource_keys(day.astype(int), route)
    first = first_of_each(route)
    return Routes(np.array(names)[name[first]], np.array(cabins)[cabin[first]]), keys


def find_named_routes(routes: Routes, name: str) -> BoolArray:
    """Return [routes] whether each goes by a name: its flight's, its cabin's, or both together."""
    key, aliases = lookup_key(name), (routes.flights, routes.cabins, routes.names)
    return np.any([[lookup_key(own) == key for own in names] for names in aliases], axis=0)


def suggest_route_names(routes: Routes) -> str:
    """Say what to do about a name that no route goes by."""
    names = sorted({*routes.flights.tolist(), *routes.cabins.tolist()} - {""})
    remedy = f"name one of {quote_names(names, 12)}" if names else "leave the name out"
    return f"{remedy}, or name the column that has it with --column cabin=HEADER"


def match_side_file_routes(table: Table, routes: Routes) -> BoolArray:
    """Return [rows, routes] which routes each row of a side file is for. A blank name means all.

    Raises:
        InputError: If a row's flight and cabin name no route of the history.
    """
    covered = np.ones((len(table), len(routes.names)), bool)
    for field in table.present("flight", "cabin"):
        names, code = table.encode_labels(field)
        covered &= np.array([find_named_routes(routes, name) | (not name) for name in names])[code]
        fault = f"names nothing in the history: {suggest_route_names(routes)}"
        table.refuse(field, covered.sum(axis=1) == 0, fault)
    return covered


def _find_cabin_keys(table: Table, capacity_names: Collection[str]) -> set[str]:
    """Return the lookup keys of the names that are no flights. "TP12 J" also gives that of "J"."""
    flights = list(map(lookup_key, table.labels("flight"))) if "flight" in table else []
    keys = set(map(lookup_key, capacity_names)) - set(flights)
    suffixes = {key.removeprefix(x) for key in keys for x in flights[:_MAX_FLIGHT_PREFIXES]}
    return keys | (suffixes - {""})


def _explains_capacity(table: Table, field: str) -> bool:
    """Whether a column explains most of how capacities differ: within departures, or overall.

    Overall means within each flight across its dates, or in the whole file if it lacks either.
    """
    if "capacity" not in table:
        return False
    capacity, cabin = table.columns["capacity"].codes, table.columns[field].codes

    def count_exceptions(*columns: IntArray) -> int:
        """Count the rows whose capacity differs from that of the first row of their group."""
        group = group_by(np.zeros_like(capacity), *columns)
        return int(np.sum(capacity != capacity[first_of_each(group)][group]))

    departure = table.codes_of("flight", "departure_date")
    return any(
        2 * count_exceptions(*within, cabin) < count_exceptions(*within)
        for within in (departure, departure[:-1])
    )


def _read_cabins(table: Table, rows: IntArray) -> tuple[list[str], IntArray]:
    """Return the cabins' names, and an index into them for each of the `rows`."""
    if "cabin" not in table:
        return [""], np.zeros(len(rows), int)
    names, cabin = table.encode_labels("cabin")
    is_unnamed = np.isin(np.arange(len(table)), rows) & (cabin == 0)
    table.refuse("cabin", is_unnamed, "must be filled in, as each has a capacity of its own")
    # Names that differ only in their spelling all go by the first of them.
    spelling = group_by(np.array(list(map(lookup_key, names))))
    return names, first_of_each(spelling)[spelling][cabin[rows]]


def _find_departures(table: Table, times: Timestamps | None, rows: IntArray) -> _Departures:
    if "flight" in table:
        names, name = table.encode_labels("flight")
    elif times is not None and times.has_clock:
        # Without flights to tell apart, the time of day does so, and stands for a name.
        names = [f"{hour:02}:{minute:02}" for hour in range(24) for minute in range(60)]
        name = np.nan_to_num(times.local % SECONDS_PER_DAY // 60).astype(int)
    else:
        names, name = [""], np.zeros(len(table), int)
    name = name[rows]

    if times is None:
        departure = group_by(name)
    elif "flight" not in table:
        departure = group_by(times.utc[rows])
    else:
        departure = group_by(times.day[rows], name)
        if times.has_clock:
            by_time = group_by(times.local[rows], name)
            if count_groups(by_time) > _MIN_TIMES_PER_DAY * count_groups(departure):
                departure = group_by(departure, by_time)
    # One instant may be written in several zones. A departure goes by its first row's name.
    return _Departures(departure, names, name[first_of_each(departure)][departure])
