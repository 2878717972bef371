"""Each resource's capacity and bump cost: from an inventory file, flags or the history's column."""

import shlex
from typing import NamedTuple

import numpy as np

from smdp_jax.base.argument_checks import MAX_MONEY, check_count
from smdp_jax.base.errors import InputError
from smdp_jax.base.host_types import PathLike
from smdp_jax.revenue.bookings.grouping import find_indices
from smdp_jax.revenue.bookings.lead_times import LONGEST_LEAD
from smdp_jax.revenue.bookings.resources import KEYS_PER_DAY, Resources, resource_keys
from smdp_jax.revenue.readers.fares.fare_seats import GivenCapacity
from smdp_jax.revenue.readers.histories.history_columns import SYNONYMS
from smdp_jax.revenue.readers.histories.history_file import HistoryFile
from smdp_jax.revenue.readers.histories.row_routes import Routes
from smdp_jax.revenue.readers.tables.cells import quote_names
from smdp_jax.revenue.readers.tables.date_columns import read_dates
from smdp_jax.revenue.readers.tables.date_text import format_day
from smdp_jax.revenue.readers.tables.headers import Hints, Synonyms
from smdp_jax.revenue.readers.tables.number_columns import read_numbers
from smdp_jax.revenue.readers.tables.side_files import open_beside, require_named
from smdp_jax.revenue.readers.tables.table import Table, matched
from smdp_jax.revenue.readers.tables.table_format import TableFormat
from smdp_jax.revenue.scenario.file_keys import MAX_SEATS

_NAMES = ("flight", "cabin")
_SYNONYMS: Synonyms = {
    "date": ("departure date,flight date,stay date,night,day", Hints("departure,arrival date")),
    "capacity": ("seats,rooms,inventory,units", *SYNONYMS["capacity"]),
    "flight": SYNONYMS["flight"],
    "cabin": ("room type,room category,cabin class,unit type,room", Hints("type,rooms type")),
    "bump_cost": ("walk cost,denied boarding cost,overbooking cost,oversale cost",),
}


class CapacitySources(NamedTuple):
    """In falling order of rank: the inventory, the flags, and the history's own column."""

    source: str  # the history's name
    listed: Resources  # by the inventory
    flagged: np.ndarray  # [routes] or NaN
    recorded: Resources  # in the history
    bump_cost: float  # or NaN

    def of(self, resources: Resources) -> Resources:
        """These resources with their figures, or NaN where none is given."""
        listed, recorded = self.listed.at(resources.keys), _latest(self.recorded, resources)
        capacity = _first_given(listed.capacity, self.flagged[resources.route], recorded)
        bump_cost = _first_given(listed.bump_cost, self.bump_cost)
        return resources._replace(capacity=capacity, bump_cost=bump_cost)

    def for_planning(self, resources: Resources) -> Resources:
        """One that lies past the dates asked for is otherwise like the last in the inventory."""
        found = self.of(resources)
        capacity = _first_given(found.capacity, _latest(self.listed, resources), MAX_SEATS)
        bump_cost = _first_given(found.bump_cost, np.fmax.reduce(self.listed.bump_cost, initial=1))
        return found._replace(capacity=capacity, bump_cost=bump_cost)

    def check(self, resources: Resources) -> None:
        """Refuse resources that lack a capacity or a bump cost."""
        found = self.of(resources)
        for what, missing in (("capacity", found.capacity), ("bump cost", found.bump_cost)):
            if len(places := np.flatnonzero(np.isnan(missing))):
                name, date = str(found.names[places[0]]), format_day(found.dates[places[0]])
                others = f" and {len(places) - 1:,} more" * (len(places) > 1)
                flag = f"--capacity {shlex.quote(f'{name}=N'.lstrip('='))}"
                raise InputError(
                    f"{self.source}: no {what} is given for {f'{name!r} on ' * bool(name)}{date}"
                    f"{others}: pass {flag if what == 'capacity' else '--bump-cost'}, or list it "
                    "in an --inventory file"
                )


def read_inventory(path: PathLike, history_form: TableFormat) -> Table:
    table = open_beside(path, _SYNONYMS, history_form)
    columns = "date, capacity, and any of flight, cabin, room type and bump cost"
    require_named(table, ("date", "capacity"), columns)
    if unused := [name for name in table.unused if name not in table.form.where]:
        table.warn(f"{quote_names(unused)} is not used: names go under flight, cabin or room type")
    return table


def collect_capacity_names(flags: GivenCapacity, inventory: Table | None) -> list[str]:
    listed = (inventory.labels(field) for field in _NAMES if inventory and field in inventory)
    return [*flags.named, *(name for names in listed for name in names if name)]


def read_capacities(
    file: HistoryFile, flags: GivenCapacity, inventory: Table | None, bump_cost: float | None
) -> CapacitySources:
    resources, routes, source = file.bookings.resources, file.routes, file.table.sheet.name
    flagged = np.full(len(routes.names), flags.default or np.nan)
    named = {name: find_named_routes(routes, name) for name in flags.named}
    # The more routes a name covers, the less it counts.
    for name in sorted(named, key=lambda name: -named[name].sum()):
        if not named[name].any():
            raise InputError(
                f"--capacity {name}=: {source} has nothing called that: {suggest_route_names(routes)}"
            )
        flagged[named[name]] = flags.named[name]
    for seats in np.unique(flagged[flagged > 0]).tolist():
        check_count("capacity", seats, most=MAX_SEATS)
    recorded = _recorded(file, flagged)
    listed = _listed(inventory, routes, resources) if inventory else recorded.take(np.arange(0))
    return CapacitySources(source, listed, flagged, recorded, bump_cost or np.nan)


def check_inventory_dates(inventory: Table, listed: Resources, known: Resources) -> None:
    """A row for a date a little past those `known` may be for a later run. Others are slips."""
    line, ahead = listed.opened.astype(int), listed.dates - known.dates.max()
    idle = ~np.isin(line, line[known.find(listed.keys) >= 0])
    slips = np.flatnonzero(idle & (idle.all() | (ahead <= 0) | (ahead > LONGEST_LEAD)))
    if len(slips):
        first, count = slips[line[slips].argmin()], len(np.unique(line[slips]))
        more = f", nor do {count - 1:,} more" * (count > 1)
        inventory.warn(
            f"this row names nothing in the history on {format_day(listed.dates[first])}{more}, so "
            "it is not used: check the date, or pass --through if there is no booking yet",
            line[first],
        )


def _first_given(first: np.ndarray, *others: np.ndarray | float) -> np.ndarray:
    for other in others:
        first = np.where(np.isnan(first), other, first)
    return first


def find_named_routes(routes: Routes, name: str) -> np.ndarray:
    """[routes] whether each goes by this name: its flight's, its cabin's, or both."""
    columns = routes.flights, routes.cabins, routes.names
    return np.any([[matched(own) == matched(name) for own in column] for column in columns], axis=0)


def suggest_route_names(routes: Routes) -> str:
    names = sorted({*routes.flights.tolist(), *routes.cabins.tolist()} - {""})
    cure = f"name one of {quote_names(names, 12)}" if names else "leave the name out"
    return f"{cure}, or name the column of cabins or room types with --column cabin=HEADER"


def _seats(table: Table, rows: np.ndarray | bool = True) -> np.ndarray:
    seats = read_numbers(table, ["capacity"])["capacity"]
    faulty = rows & ((seats % 1 > 0) | (seats < 0) | (seats > MAX_SEATS))
    table.refuse("capacity", faulty, f"must be a whole number from 0 to {MAX_SEATS:,}")
    return seats


def _recorded(file: HistoryFile, flagged: np.ndarray) -> Resources:
    """The capacity in each resource's last booking, since an aircraft may be changed."""
    table, resources = file.table, file.bookings.resources
    capacity = np.full(resources.count, np.nan)
    try:
        seats = _seats(table, file.place >= 0) if "capacity" in table else capacity[:0]
    except InputError:
        if np.isnan(flagged).any():
            raise
        seats = capacity[:0]
    rows = np.flatnonzero(seats > 0)
    rows = rows[file.place[rows] >= 0]
    rows = rows[np.lexsort((seats[rows], -file.booked_days[rows], file.place[rows]))]
    last = rows[np.diff(file.place[rows], append=-1) != 0]
    capacity[file.place[last]] = seats[last]
    if np.any(np.abs(capacity - flagged[resources.route]) > 0):
        header = table.columns["capacity"].header
        table.warn(f"column {header!r} and --capacity differ: the flag counts, until you drop it")
    return resources._replace(capacity=capacity).take(capacity > 0)


def _latest(given: Resources, wanted: Resources) -> np.ndarray:
    """The capacity of each one's route on its date or the last before it, or else the first."""
    if not given.count:
        return np.full(wanted.count, np.nan)
    order = np.lexsort((given.dates, given.route))
    route, ranked = given.route[order], (given.route * KEYS_PER_DAY + given.dates)[order]
    before = np.searchsorted(ranked, wanted.route * KEYS_PER_DAY + wanted.dates, "right") - 1
    place = np.maximum(before, np.searchsorted(route, wanted.route)).clip(max=len(order) - 1)
    return np.where(route[place] == wanted.route, given.capacity[order][place], np.nan)


def _listed(table: Table, routes: Routes, like: Resources) -> Resources:
    """The inventory's resources, with each one's line as `opened`. Rows with more names count."""
    day, seats = read_dates(table, ["date"])["date"].day, _seats(table)
    cost = read_numbers(table, ["bump_cost"]).get("bump_cost", np.full(len(table), np.nan))
    table.refuse("date", np.isnan(day), "must be filled in")
    table.refuse("capacity", np.isnan(seats) & np.isnan(cost), "must be filled in")
    if "bump_cost" in table:
        table.refuse("bump_cost", (cost <= 0) | (cost > MAX_MONEY), "must be an amount above 0")
    covered, detail = covered_routes(table, routes)
    row, route = np.nonzero(covered)
    keys = resource_keys(day[row].astype(int), route)
    order = np.lexsort((detail[row], keys))
    row, keys = row[order], keys[order]
    figures = np.nan_to_num(np.column_stack([seats, cost]), nan=-1)[row]
    rivals = (np.diff(keys) == 0) & (np.diff(detail[row]) == 0)
    rivals &= np.diff(figures, axis=0).any(axis=1)
    if rivals.any():
        earlier, later = table.lines[row[rivals.argmax() :][:2]]
        raise InputError(f"{table.sheet.place(later)} contradicts line {earlier}: keep one of them")
    found = like.at(np.unique(keys))
    for column, values in zip(found[2:5], (table.lines, seats, cost), strict=True):
        given = np.flatnonzero(~np.isnan(values[row]))
        given = given[np.diff(keys[given], append=-1) != 0]
        column[:] = np.nan
        column[find_indices(keys[given], found.keys)] = values[row[given]]
    return found


def covered_routes(table: Table, routes: Routes) -> tuple[np.ndarray, np.ndarray]:
    """[N, routes] those that each row names, and [N] how many names it gives."""
    covered, detail = np.ones((len(table), len(routes.names)), bool), np.zeros(len(table))
    for field in (field for field in _NAMES if field in table):
        names, code = table.codes(field)
        covered &= np.array([find_named_routes(routes, name) | (not name) for name in names])[code]
        table.refuse(
            field,
            covered.sum(axis=1) == 0,
            f"names nothing in the history: {suggest_route_names(routes)}",
        )
        detail += code > 0
    return covered, detail
