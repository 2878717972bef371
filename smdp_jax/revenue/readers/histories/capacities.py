"""Each resource's capacity and bump cost, from the three sources that may give them.

In falling order of rank, they are an `--inventory` file with a row for each date, the flags
`--capacity` and `--bump-cost`, and the history's own column of capacities.
"""

import shlex
from typing import NamedTuple

import numpy as np

from smdp_jax.base.argument_checks import MAX_MONEY, check_count
from smdp_jax.base.errors import InputError
from smdp_jax.base.host_types import BoolArray, FloatArray, IntArray
from smdp_jax.revenue.bookings.lead_times import LONGEST_LEAD
from smdp_jax.revenue.bookings.resources import KEYS_PER_DAY, Resources, resource_keys
from smdp_jax.revenue.bookings.vocabulary import Vocabulary
from smdp_jax.revenue.readers.fares.fare_seats import GivenCapacity
from smdp_jax.revenue.readers.histories.history_columns import HISTORY_COLUMNS
from smdp_jax.revenue.readers.histories.history_file import HistoryFile
from smdp_jax.revenue.readers.histories.row_routes import (
    find_named_routes,
    match_side_file_routes,
    suggest_route_names,
)
from smdp_jax.revenue.readers.tables.date_columns import read_days
from smdp_jax.revenue.readers.tables.side_files import read_side_file, require_side_columns
from smdp_jax.revenue.scenario.file_keys import MAX_SEATS
from smdp_jax.tables.cells import quote_names
from smdp_jax.tables.date_text import format_day
from smdp_jax.tables.headers import ColumnSpec, ColumnSpecs
from smdp_jax.tables.number_columns import read_number_column
from smdp_jax.tables.table import Table
from smdp_jax.tables.table_format import TableFormat, TableSource

_INVENTORY_COLUMNS: ColumnSpecs = {
    "date": ColumnSpec(
        names=("departure date,flight date,stay date,night,day",), hints="departure,arrival date"
    ),
    "capacity": HISTORY_COLUMNS["capacity"]._replace(names=("seats,rooms,inventory,units",)),
    "flight": HISTORY_COLUMNS["flight"],
    "cabin": ColumnSpec(
        names=("room type,room category,cabin class,unit type,room",), hints="type,rooms type"
    ),
    "bump_cost": ColumnSpec(
        names=("walk cost,denied boarding cost,overbooking cost,oversale cost",)
    ),
}
_NAME_FIELDS = ("flight", "cabin")


class _Inventory(NamedTuple):
    """The resources that an inventory file lists."""

    table: Table
    resources: Resources  # with the capacity and bump cost that it gives each, or NaN
    lines: IntArray  # [resources], the line of the most specific row that covers each
    is_departure: BoolArray  # [resources], whether a row gives seats to that very flight


class CapacitySources(NamedTuple):
    """All that is known of capacities and bump costs, to be looked up for any resources."""

    source: str  # the history's name, for messages
    inventory: _Inventory | None
    flagged: FloatArray  # [routes], the seats that --capacity gives, or NaN
    recorded: Resources  # those to which the history's own column gives a capacity
    bump_cost: float  # what --bump-cost gives, or NaN
    words: Vocabulary  # the history's, for messages

    @property
    def listed(self) -> Resources:
        """The inventory's resources, which are none if there is no inventory."""
        return self.inventory.resources if self.inventory else self.recorded.take(np.arange(0))

    @property
    def departures(self) -> Resources:
        """The flights that the inventory says will run, whether or not the history has them."""
        return self.listed.take(self.inventory.is_departure) if self.inventory else self.listed

    def lack_units(self, resources: Resources) -> BoolArray:
        """[resources], whether each one's route has no capacity above 0 on any of these dates."""
        has_units = self.fill_in(resources).capacity > 0
        return ~np.isin(resources.route, resources.route[has_units])

    def fill_in(self, resources: Resources) -> Resources:
        """Give these resources their capacities and bump costs, or NaN where no source has one."""
        listed = self.listed.at(resources.keys)
        recorded = _carry_capacity_forward(self.recorded, resources)
        return resources._replace(
            capacity=_coalesce(listed.capacity, self.flagged[resources.route], recorded),
            bump_cost=_coalesce(listed.bump_cost, self.bump_cost),
        )

    def for_planning(self, resources: Resources) -> Resources:
        """Fill in these resources, and leave no NaN.

        A stay or a trip may run past the dates that the user asked about, and so past the
        inventory. Such a resource takes the last capacity listed for its route, or else has no
        limit. It takes the highest bump cost listed.
        """
        known = self.fill_in(resources)
        last_listed = _carry_capacity_forward(self.listed, resources)
        highest_cost = np.fmax.reduce(self.listed.bump_cost, initial=1)
        return known._replace(
            capacity=_coalesce(known.capacity, last_listed, MAX_SEATS),
            bump_cost=_coalesce(known.bump_cost, highest_cost),
        )

    def check(self, resources: Resources) -> None:
        """Refuse resources that lack a capacity or a bump cost."""
        known = self.fill_in(resources)
        for what, values in (("capacity", known.capacity), (self.words.bump_cost, known.bump_cost)):
            missing = np.flatnonzero(np.isnan(values))
            if not len(missing):
                continue
            name, date = str(known.names[missing[0]]), format_day(known.dates[missing[0]])
            first = f"{name!r} on {date}" if name else date
            others = f" and {len(missing) - 1:,} more" if len(missing) > 1 else ""
            capacity_flag = f"--capacity {shlex.quote(f'{name}=N'.lstrip('='))}"
            flag = capacity_flag if what == "capacity" else "--bump-cost"
            raise InputError(
                f"{self.source}: no {what} is given for {first}{others}: pass {flag}, or list it "
                "in an --inventory file"
            )

    def check_inventory_dates(self, known: Resources) -> None:
        """Warn of rows of the inventory that cover none of the `known` resources.

        A row for a date a little past them may be meant for a later run, so it passes in silence,
        unless no row at all is used.
        """
        if self.inventory is None:
            return
        table, listed, lines, _ = self.inventory
        is_unused = ~np.isin(lines, lines[known.find(listed.keys) >= 0])
        days_past = listed.dates - known.dates.max()
        is_for_later = (days_past > 0) & (days_past <= LONGEST_LEAD)
        slips = np.flatnonzero(is_unused & (is_unused.all() | ~is_for_later))
        if len(slips):
            first, others = slips[lines[slips].argmin()], len(np.unique(lines[slips])) - 1
            date = format_day(listed.dates[first])
            more = f", nor do {others:,} more" if others else ""
            table.warn(
                f"this row names nothing in the history on {date}{more}, so it is not used: "
                "check the date, or pass --through if there is no booking yet",
                lines[first],
            )


def read_inventory(source: TableSource, history_form: TableFormat) -> Table:
    """Read an inventory file. It comes before the history, as its names tell which are cabins."""
    table = read_side_file(source, _INVENTORY_COLUMNS, history_form)
    expected = "'date', 'capacity', and any of 'flight', 'cabin', 'room type' and 'bump cost'"
    require_side_columns(table, ("date", "capacity"), expected)
    if ignored := table.ignored_headers:
        table.warn(
            f"{quote_names(ignored)} is not used: put names in a column called 'flight', 'cabin' "
            "or 'room type'"
        )
    return table


def collect_capacity_names(flags: GivenCapacity, inventory: Table | None) -> list[str]:
    """List the flights, cabins and room types that the user gave a capacity to."""
    names = list(flags.named)
    if inventory is not None:
        for field in inventory.present(*_NAME_FIELDS):
            names += filter(None, inventory.labels(field))
    return names


def find_largest_capacity(flags: GivenCapacity, inventory: Table | None) -> float:
    """Return the most seats or rooms that the user gave to anything, or 0."""
    listed = np.zeros(0) if inventory is None else _read_capacity_column(inventory)
    return float(np.nanmax([flags.default or 0, *flags.named.values(), *listed]))


def read_capacities(
    file: HistoryFile, flags: GivenCapacity, inventory: Table | None, bump_cost: float | None
) -> CapacitySources:
    """Match each source of capacities to the routes of a history.

    Args:
        file: The history.
        flags: What `--capacity` gives.
        inventory: What `read_inventory` returned, if there is such a file.
        bump_cost: What `--bump-cost` gives.

    Raises:
        InputError: If a name matches no route, a number is faulty, or two rows contradict.
    """
    flagged = _match_flags(file, flags)
    recorded = _read_recorded(file, flagged)
    listed = None
    if inventory is not None:
        listed = _match_inventory(inventory, file)
    return CapacitySources(file.name, listed, flagged, recorded, bump_cost or np.nan, file.words)


def _coalesce(first: FloatArray, *fallbacks: FloatArray | float) -> FloatArray:
    """Return at each index the first value that is not NaN."""
    for fallback in fallbacks:
        first = np.where(np.isnan(first), fallback, first)
    return first


def _carry_capacity_forward(given: Resources, wanted: Resources) -> FloatArray:
    """Return the capacity of each wanted resource's route on the last given date up to its own.

    Before a route's first date, it is the first one. For a route that is not given, it is NaN.
    """
    if not given.count:
        return np.full(wanted.count, np.nan)
    order = np.lexsort((given.dates, given.route))
    # These keys sort by route and then by date, unlike those of `resource_keys`.
    route, keys = given.route[order], (given.route * KEYS_PER_DAY + given.dates)[order]
    latest = np.searchsorted(keys, wanted.route * KEYS_PER_DAY + wanted.dates, "right") - 1
    first_of_route = np.searchsorted(route, wanted.route)
    index = np.maximum(latest, first_of_route).clip(max=len(order) - 1)
    return np.where(route[index] == wanted.route, given.capacity[order][index], np.nan)


def _match_flags(file: HistoryFile, flags: GivenCapacity) -> FloatArray:
    """Return [routes] the seats that `--capacity` gives each, or NaN."""
    flagged = np.full(len(file.routes.names), flags.default or np.nan)
    covered = {name: find_named_routes(file.routes, name) for name in flags.named}
    # The broadest names go first, so that narrower ones overwrite them.
    for name in sorted(covered, key=lambda name: -covered[name].sum()):
        if not covered[name].any():
            raise InputError(
                f"--capacity {name}=: {file.name} has nothing called that: "
                f"{suggest_route_names(file.routes)}"
            )
        flagged[covered[name]] = flags.named[name]
    for seats in np.unique(flagged[flagged > 0]).tolist():
        check_count("capacity", seats, most=MAX_SEATS)
    return flagged


def _read_capacity_column(table: Table, checked: BoolArray | bool = True) -> FloatArray:
    """Read [rows] capacities, and refuse a faulty one among the rows that are `checked`."""
    seats = read_number_column(table, "capacity")
    faulty = checked & ((seats % 1 > 0) | (seats < 0) | (seats > MAX_SEATS))
    table.refuse("capacity", faulty, f"must be a whole number from 0 to {MAX_SEATS:,}")
    return seats


def _read_recorded(file: HistoryFile, flagged: FloatArray) -> Resources:
    """Take each resource's capacity from its last booking, since an aircraft may be changed."""
    table, resources, resource = file.table, file.bookings.resources, file.start_resource
    try:
        seats = _read_capacity_column(table, checked=resource >= 0)
    except InputError:
        # A faulty column does not matter if the flags cover every route.
        if np.isnan(flagged).any():
            raise
        seats = np.full(len(table), np.nan)
    rows = np.flatnonzero((seats > 0) & (resource >= 0))
    rows = rows[np.lexsort((seats[rows], -file.booked_days[rows], resource[rows]))]
    last_rows = rows[_is_last_of_run(resource[rows])]
    capacity = np.full(resources.count, np.nan)
    capacity[resource[last_rows]] = seats[last_rows]
    if np.any(np.abs(capacity - flagged[resources.route]) > 0):
        header = table.columns["capacity"].header
        table.warn(
            f"column {header!r} and --capacity differ: --capacity is used, so leave it out to use "
            "the column"
        )
    return resources._replace(capacity=capacity).take(capacity > 0)


def _match_inventory(table: Table, file: HistoryFile) -> _Inventory:
    """Apply each row to the resources that it covers. Rows with more names outrank others."""
    day, seats = read_days(table, "date"), _read_capacity_column(table)
    cost = read_number_column(table, "bump_cost")
    table.refuse("date", np.isnan(day), "must be filled in")
    table.refuse("capacity", np.isnan(seats) & np.isnan(cost), "must be filled in")
    table.refuse("bump_cost", (cost <= 0) | (cost > MAX_MONEY), "must be an amount above 0")

    # Pair each row with each resource that it covers: by resource, the most specific row last.
    row, route = np.nonzero(match_side_file_routes(table, file.routes))
    specificity = np.zeros(len(table), int)
    for field in table.present(*_NAME_FIELDS):
        specificity += ~table.is_unnamed(field)
    keys = resource_keys(day[row].astype(int), route)
    order = np.lexsort((specificity[row], keys))
    row, keys = row[order], keys[order]

    is_tie = (np.diff(keys) == 0) & (np.diff(specificity[row]) == 0)
    contradicts = is_tie & (_differs_from_next(seats[row]) | _differs_from_next(cost[row]))
    if contradicts.any():
        pair = contradicts.argmax()
        raise InputError(
            f"{table.locate_row(row[pair + 1])} contradicts line {table.lines[row[pair]]}: keep "
            "one of them"
        )

    distinct_keys, resource = np.unique(keys, return_inverse=True)

    def most_specific(values: FloatArray) -> FloatArray:
        """Return [resources] the value in the last of each one's rows that has one."""
        filled = np.flatnonzero(~np.isnan(values[row]))
        last = filled[_is_last_of_run(resource[filled])]
        chosen = np.full(len(distinct_keys), np.nan)
        chosen[resource[last]] = values[row[last]]
        return chosen

    listed = file.bookings.resources.at(distinct_keys)
    listed = listed._replace(capacity=most_specific(seats), bump_cost=most_specific(cost))
    # A row for all flights does not say which of them run. A hotel has every night anyway.
    is_named = np.array(table.row_labels("flight")) != ""
    has_one_flight = len(np.unique(file.routes.flights)) == 1
    names_flight = ((is_named | has_one_flight) & (seats > 0))[row]
    is_departure = (np.bincount(resource, names_flight) > 0) & (listed.capacity > 0)
    lines = table.lines[row[_is_last_of_run(resource)]]
    return _Inventory(table, listed, lines, is_departure & (not file.bookings.resources.nightly))


def _is_last_of_run(indices: IntArray) -> BoolArray:
    return np.diff(indices, append=-1) != 0


def _differs_from_next(amounts: FloatArray) -> BoolArray:
    """Compare neighbours among amounts of 0 or more. A blank equals only another blank."""
    return np.diff(np.nan_to_num(amounts, nan=-1)) != 0
