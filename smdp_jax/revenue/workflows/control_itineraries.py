"""od_availability.csv: an airline's availability by origin and destination.

It has a row for each itinerary and class that the history has sold, local or connecting, on each
open date on which all of its flights run. `planning.trip_availability` gives the controls.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from smdp_jax.base.errors import warn
from smdp_jax.base.host_types import FloatArray, IntArray
from smdp_jax.revenue.bookings.bookings import Bookings
from smdp_jax.revenue.bookings.grouping import rows_of_groups, safe_divide, sum_by_group
from smdp_jax.revenue.bookings.lead_times import band_of
from smdp_jax.revenue.bookings.resources import KEYS_PER_DAY, resource_keys
from smdp_jax.revenue.planning.loadable import DayControls
from smdp_jax.revenue.planning.next_day import DayOffer
from smdp_jax.revenue.planning.trip_availability import TripControls, Trips, compute_trip_controls
from smdp_jax.revenue.readers.histories.trip_stations import FlownLeg, has_stations, read_trips
from smdp_jax.revenue.workflows.output_tables import (
    OutputColumn,
    TableRows,
    round_or_none,
    rows_from_columns,
)
from smdp_jax.revenue.workflows.planning_context import PlanningContext
from smdp_jax.tables.table import first_of_each, group_by

MAX_ROWS = 1_000_000  # so that a spreadsheet can open the file


class ItineraryControls(NamedTuple):
    """What each class may sell on each itinerary and date. Each array is [rows]."""

    origin: NDArray[np.str_]  # a station, or else the first flight
    destination: NDArray[np.str_]  # a station, or else the last flight
    itinerary: NDArray[np.str_]  # its flights, such as "F1|L2", with "+1" for a day later
    dates: NDArray[np.datetime64]  # of its first flight
    class_name: NDArray[np.str_]
    controls: TripControls

    def rows(self, decimals: int, *, with_prices: bool) -> TableRows:
        """Return the rows of od_availability.csv."""
        controls, is_open = self.controls, self.controls.available > 0
        columns: dict[str, OutputColumn] = {
            "origin": self.origin,
            "destination": self.destination,
            "itinerary": self.itinerary,
            "departure_date": self.dates.astype(str),
            "class": self.class_name,
            "open": is_open.astype(int),
            "available": controls.available,
            "fare": controls.fare.round(decimals),
            "lowest_fare": round_or_none(controls.lowest_fare, decimals),
            "bid_price": controls.bid_price.round(decimals),
        }
        if with_prices:
            columns["price"] = round_or_none(np.where(is_open, controls.price, np.nan), decimals)
        return rows_from_columns(columns)


class _Kinds(NamedTuple):
    """The pairs of a path and a class that have been sold. A path is a trip without a date."""

    path: IntArray  # [kinds]
    fare_class: IntArray  # [kinds]
    route: IntArray  # [kinds], of the first resource of its requests
    fare_multiple: FloatArray  # [kinds], of the mean fare for one leg in that class on that route
    requests: IntArray  # [kinds], how many the history has
    paths: list[list[FlownLeg]]  # an example of each
    start_days: IntArray  # [paths], the date of that example


def compute_itinerary_controls(
    context: PlanningContext, offer: DayOffer, loaded: DayControls
) -> ItineraryControls | None:
    """Return the table, or None unless the history has connections or names its stations."""
    file, forecast = context.history.file, context.forecast
    has_connections = np.diff(file.bookings.itineraries.starts).max() > 1
    # Where stations differ within one flight, and no trip explains that, they name nothing.
    is_pooled = any(split.within_flights and split.kind == "routes" for split in file.splits)
    if file.lodging or not (has_connections or (has_stations(file.table) and not is_pooled)):
        return None
    kinds, demand = _find_kinds(context), forecast.demand
    resources = demand.resources
    first, kind = _list_departures(kinds, forecast.listed, resources.route[forecast.listed])

    path_of_leg = np.repeat(np.arange(len(kinds.paths)), list(map(len, kinds.paths)))
    keys = np.array([leg.key for legs in kinds.paths for leg in legs])
    keys -= resource_keys(kinds.start_days, 0)[path_of_leg]
    trip, leg = rows_of_groups(path_of_leg, kinds.path[kind])
    resource = resources.find(keys[leg] + resource_keys(resources.dates[first], 0)[trip])
    fare_class = kinds.fare_class[kind]
    fare = demand.price[first, band_of(demand.ahead[first] - 1), fare_class]
    fare = fare * kinds.fare_multiple[kind]
    runs = (sum_by_group(trip, resource < 0, len(kind)) == 0) & ~np.isnan(fare)
    trip, resource = (np.cumsum(runs) - 1)[trip[runs[trip]]], resource[runs[trip]]

    trips = Trips(fare_class[runs], fare[runs], trip, resource)
    controls = compute_trip_controls(
        trips, offer, loaded, context.sale, forecast.held, context.limits, context.pricing
    )
    names = np.array([_name_path(legs, resources.route_names) for legs in kinds.paths])
    origin, destination, itinerary = names[kinds.path[kind[runs]]].T
    dates = resources.dates[first[runs]].astype("datetime64[D]")
    class_name = np.array(forecast.class_names)[trips.fare_class]
    order = np.lexsort((class_name, itinerary, destination, origin, dates))
    return ItineraryControls(
        origin=origin[order],
        destination=destination[order],
        itinerary=itinerary[order],
        dates=dates[order],
        class_name=class_name[order],
        controls=TripControls._make(column[order] for column in controls),
    )


def _find_kinds(context: PlanningContext) -> _Kinds:
    bookings = context.history.bookings
    route = bookings.resources.route[bookings.first_resource]
    path = _number_paths(bookings, route)
    # The earliest row of each path is the quickest to read again.
    by_row = np.argsort(bookings.row, kind="stable")
    examples = by_row[first_of_each(path[by_row])]
    kind, cell = group_by(route, path, bookings.product), group_by(route, bookings.product)

    def mean_by(group: IntArray, fares: FloatArray) -> FloatArray:
        totals = np.bincount(group, np.nan_to_num(fares))
        return safe_divide(totals, np.bincount(group, ~np.isnan(fares)), np.nan)

    one = first_of_each(kind)
    legs = np.diff(bookings.itineraries.starts)[bookings.itinerary[one]]
    for_one_leg = bookings.fare / bookings.units
    multiple = safe_divide(mean_by(kind, for_one_leg), mean_by(cell, for_one_leg)[cell[one]], 1)
    return _Kinds(
        path=path[one],
        fare_class=bookings.product[one],
        route=route[one],
        fare_multiple=np.nan_to_num(multiple, nan=1) * legs,
        requests=np.bincount(kind),
        paths=read_trips(context.history.file, bookings.row[examples]),
        start_days=bookings.start_dates[examples],
    )


def _number_paths(bookings: Bookings, route: IntArray) -> IntArray:
    """Return the [requests] path of each, whatever the number of seats on its legs."""
    pair = group_by(route, bookings.itinerary)
    one = first_of_each(pair)
    legs = bookings.itineraries.legs(bookings.itinerary[one], route[one])
    keys = np.split(legs.key, np.flatnonzero(np.diff(legs.trip)) + 1)
    numbers: dict[tuple[int, ...], int] = {}
    return np.array([numbers.setdefault(tuple(x.tolist()), len(numbers)) for x in keys])[pair]


def _list_departures(kinds: _Kinds, listed: IntArray, route: IntArray) -> tuple[IntArray, IntArray]:
    """Pair each listed resource with the kinds that start on its route, up to `MAX_ROWS` pairs."""
    by_use = np.argsort(-kinds.requests, kind="stable")
    by_use = by_use[np.sort(first_of_each(group_by(kinds.path, kinds.fare_class)[by_use]))]
    dates = np.bincount(route, minlength=kinds.route.max() + 1)[kinds.route[by_use]]
    kept = np.sort(by_use[np.cumsum(dates) <= MAX_ROWS])
    if len(kept) < len(by_use):
        warn(
            f"od_availability.csv would have over {MAX_ROWS:,} rows, so it leaves out the "
            f"{len(by_use) - len(kept):,} rarest pairs of an itinerary and a class: give an "
            "earlier --through to have them all"
        )
    resource, kind = rows_of_groups(kinds.route[kept], route)
    return listed[resource], kept[kind]


def _name_path(legs: list[FlownLeg], route_names: NDArray[np.str_]) -> tuple[str, str, str]:
    """Return a path's origin, its destination and its flights."""
    days, routes = np.divmod([leg.key for leg in legs], KEYS_PER_DAY)
    flights = route_names[routes].tolist()
    later = [f"+{day}" if day else "" for day in (days - days.min()).tolist()]
    itinerary = "|".join(map("".join, zip(flights, later, strict=True)))
    return legs[0].origin or flights[0], legs[-1].destination or flights[-1], itinerary
