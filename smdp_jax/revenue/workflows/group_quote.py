"""The least that a group should pay: the revenue that it would displace."""

import dataclasses
import datetime
from collections.abc import Sequence
from typing import Any

import numpy as np

from smdp_jax.base.argument_checks import check_count
from smdp_jax.base.errors import InputError, collect_warnings, warn
from smdp_jax.base.host_types import PathLike
from smdp_jax.revenue.bookings.lead_times import LONGEST_LEAD
from smdp_jax.revenue.bookings.resources import Resources
from smdp_jax.revenue.readers.histories.capacities import find_named_routes, suggest_route_names
from smdp_jax.revenue.readers.histories.history_file import DateLike
from smdp_jax.revenue.readers.tables.date_ranges import parse_day
from smdp_jax.revenue.readers.tables.date_text import format_day
from smdp_jax.revenue.readers.tables.table_format import TableFormat, as_text_list
from smdp_jax.revenue.workflows.dated_history import Seats
from smdp_jax.revenue.workflows.forecast_demand import Forecast, forecast_days
from smdp_jax.revenue.workflows.output_tables import TableRows, TabularResult, entries
from smdp_jax.revenue.workflows.planning_context import (
    PlanningContext,
    build_planning_context,
    settled,
)

_READING = [field.name for field in dataclasses.fields(TableFormat)]


@dataclasses.dataclass(frozen=True)
class Quote(TabularResult):
    """For a group that takes `size` units of each of F resources, and is sure to come."""

    forecast: Forecast
    size: int
    indices: np.ndarray  # [F] among the forecast's
    displaced: np.ndarray  # [F] revenue, and any cost of bumping
    lowest: np.ndarray  # [F] the same, or a rule's floor where that is more
    rules: list[list[str]]  # those that bind on each

    @property
    def lowest_total(self) -> float | None:
        """None if a rule refuses the group."""
        refused = any(name != "floor" for names in self.rules for name in names)
        return None if refused else float(self.lowest.sum())

    @property
    def lowest_each(self) -> float | None:
        """For a unit, and a night or a flight."""
        total = self.lowest_total
        return None if total is None else total / self.size / len(self.indices)

    def departures(self) -> TableRows:
        """An entry for each, as `--json` lists them."""
        seen, at = self.forecast, self.indices
        return entries(
            flight=seen.flights[at],
            departure_date=seen.dates[at].astype(str),
            capacity=seen.capacity[at].astype(int),
            on_hand=seen.on_hand[at],
            demand_to_come=seen.demand_to_come[at].sum(axis=1).round(3),
            displaced=[float(f"{amount:.6g}") for amount in self.displaced],
            lowest=[float(f"{amount:.6g}") for amount in self.lowest],
            rules=self.rules,
        )

    def tables(self) -> dict[str, TableRows]:
        dated = {"as_of": str(self.forecast.as_of)}
        return {"quote": [x | {"rules": "|".join(x["rules"])} | dated for x in self.departures()]}


def quote(
    history: PathLike,
    capacity: Seats = None,
    bump_cost: float | None = None,
    as_of: DateLike = None,
    *,
    date: str | datetime.date,
    size: int,
    nights: int = 1,
    flights: Sequence[str] = (),
    **settings: Any,
) -> Quote:
    """Price `size` seats on each of `flights`, or rooms for so many `nights`, from `date`.

    A flight may also be a cabin or a room type, and one on another day is "NAME@DATE". The other
    settings are those of `controls`.
    """
    size, nights = check_count("--size", size), check_count("--nights", nights, most=365)
    today, through = forecast_days(as_of, settings.pop("through", None))
    legs = [(name, parse_day("--date", date)) for name in as_text_list(flights) or [""]]
    legs = [
        (name.rpartition("@")[0], parse_day("--flight", name.rpartition("@")[2]))
        if "@" in name
        else (name, day)
        for name, day in legs
    ]
    days = [day for _, day in legs]
    if not today < min(days) <= max(days) + nights - 1 <= today + LONGEST_LEAD:
        raise InputError(
            f"--date must be 1 to {LONGEST_LEAD:,} days after --as-of, with all its nights"
        )
    reading = {name: settings.pop(name) for name in _READING if name in settings}
    given: dict[str, Any] = {"inventory": None, "holidays": (), "events": None, "ignore": ()}
    given |= settings | {"tried": False}
    last = format_day(max(max(days) + nights - 1, through or 0))
    context = build_planning_context(
        history,
        as_of,
        through=last,
        capacity=capacity,
        bump_cost=bump_cost,
        reading=reading,
        **given,
    )
    if nights > 1 and not context.whole_stays:
        raise InputError("--nights needs a history of whole stays: for a trip, repeat --flight")
    seen, resources = context.forecast, context.forecast.demand.resources
    indices = np.array(
        [_find(context, name, day + later) for name, day in legs for later in range(nights)]
    )
    if len(np.unique(indices)) < len(indices):
        raise InputError("--flight names the same one twice: add up the group's --size instead")
    own, held = seen.listed[indices], seen.held
    with collect_warnings() as warned:
        _check_room(resources.take(own), held.expected_shows[own], size)
    seen.warnings.extend(warned)

    seats = context.seats(context.pricing, elapsed=0)
    values = settled(context.planner(seats, settings.get("on_progress"))(seats))
    then = held.expected_shows[own, None] + np.arange(size), held.variance[own, None]
    displaced = values.bid_price(own[:, None], *then).sum(axis=1)
    closed, floor, stay = (table[own, -1] for table in context.limits[:3])
    binding = {
        "closed": closed,
        "floor": floor * size > displaced,
        "min stay": (stay > nights) & (np.arange(len(own)) % nights == 0),
        "max overbooking": held.units[own] + size > context.limits.most[own],
    }
    rules = [[name for name, binds in binding.items() if binds[at]] for at in range(len(own))]
    return Quote(seen, size, indices, displaced, np.maximum(displaced, floor * size), rules)


def _find(context: PlanningContext, name: str, day: int) -> int:
    """Its place among the forecast's resources."""
    routes, resources = (
        context.history.file.routes,
        context.forecast.demand.resources.take(context.forecast.listed),
    )
    named = find_named_routes(routes, name) | (not name)
    if not named.any():
        raise InputError(
            f"--flight {name}: the history has nothing called that: {suggest_route_names(routes)}"
        )
    found = np.flatnonzero((resources.dates == day) & named[resources.route])
    if len(found) == 1:
        return int(found[0])
    if not len(found):
        raise InputError(
            f"{name or 'nothing'} is {'not ' * bool(name)}on sale for {format_day(day)}: check --date"
        )
    choices = ", ".join(resources.names[found[:12]])
    raise InputError(
        f"{format_day(day)} has several that the group could take: give --flight, of {choices}"
    )


def _check_room(resources: Resources, expected_shows: np.ndarray, size: int) -> None:
    unit = "rooms" if resources.nightly else "seats"
    for name, day, seats, held in zip(
        resources.names, resources.dates, resources.capacity, expected_shows, strict=True
    ):
        where = f"{name} {format_day(day)}".strip()
        if size > seats:
            raise InputError(
                f"a group of {size:,} is larger than the capacity of {where}, which is "
                f"{seats:,.0f} {unit}: split the group, or correct --capacity"
            )
        if held + size > seats + 0.5:
            warn(
                f"{where} has about {max(seats - held, 0):,.0f} {unit} free, so the quote "
                "includes the cost of bumping"
            )
