"""What is still to come on each open resource, and the bookings that it will end with."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from smdp_jax.base.errors import InputError, collect_warnings
from smdp_jax.base.host_types import PathLike
from smdp_jax.revenue.bookings.future_demand import Demand, HeldUnits
from smdp_jax.revenue.bookings.grouping import safe_divide
from smdp_jax.revenue.bookings.lead_times import LONGEST_LEAD, YEAR
from smdp_jax.revenue.bookings.resources import KEYS_PER_DAY, Resources
from smdp_jax.revenue.estimation.completion import Completion
from smdp_jax.revenue.forecasting.booking_pace import BookingCurves, compute_booking_curves
from smdp_jax.revenue.forecasting.count_curves import forecast_from_snapshots
from smdp_jax.revenue.forecasting.intervals import (
    FinalBookings,
    forecast_final_bookings,
    held_units_on,
    surviving_demand,
)
from smdp_jax.revenue.forecasting.route_forecasters import RouteForecasters
from smdp_jax.revenue.forecasting.route_schedules import RouteSchedules
from smdp_jax.revenue.readers.histories.export_checks import (
    check_counts_not_stopped,
    check_not_stopped,
)
from smdp_jax.revenue.readers.histories.history_file import DateLike
from smdp_jax.revenue.readers.histories.overrides import (
    DemandOverride,
    compute_override_factors,
    parse_overrides,
)
from smdp_jax.revenue.readers.tables.date_ranges import parse_day
from smdp_jax.revenue.readers.tables.date_text import format_day
from smdp_jax.revenue.readers.tables.table import TableReading
from smdp_jax.revenue.workflows.closed_classes import completed
from smdp_jax.revenue.workflows.dated_history import DatedHistory, Seats, read_dated_history
from smdp_jax.revenue.workflows.forecast_notes import explain
from smdp_jax.revenue.workflows.jobs import OnProgress
from smdp_jax.revenue.workflows.output_tables import TableRows, TabularResult, entries

_QUIET_DAYS = 14  # since the last departure, before an export out of season is taken to be stale
_BEYOND = 14  # days past the last date asked for, which its stays and trips may reach


@dataclasses.dataclass(frozen=True)
class Forecast(TabularResult):
    """F open resources, by date and then by name, if every request were accepted.

    Counts are of seats or rooms. A stay counts on each of its nights, and a trip on each leg.
    """

    as_of: np.datetime64
    class_names: tuple[str, ...]
    flights: np.ndarray  # [F] the flight, cabin or room type; empty if the file gives none
    dates: np.ndarray  # [F] datetime64
    capacity: np.ndarray  # [F] NaN where none is given
    on_hand: np.ndarray  # [F] live bookings
    remaining: np.ndarray  # [F] those of them that are expected never to cancel
    demand_to_come: np.ndarray  # [F, K] expected requests, some of which will cancel
    final: np.ndarray  # [F] live bookings on the day
    final_low: np.ndarray  # [F] the ends of an 80% interval
    final_high: np.ndarray
    overridden: np.ndarray  # [F] bool
    curves: BookingCurves
    lodging: bool
    reading: TableReading
    assumptions: list[str]
    warnings: list[str]
    # What plans are made from. It also covers the later resources that stays and trips reach.
    demand: Demand
    held: HeldUnits
    listed: np.ndarray  # [F] places among those

    @property
    def days_before(self) -> np.ndarray:
        return (self.dates - self.as_of).astype(int)

    def departures(self) -> list[dict[str, Any]]:
        """An entry for each, as `--json` lists them."""
        by_class = self.demand_to_come.round(3).tolist()
        return entries(
            flight=self.flights,
            departure_date=self.dates.astype(str),
            days_before=self.days_before,
            on_hand=self.on_hand,
            remaining=self.remaining.round(3),
            demand_to_come=self.demand_to_come.sum(axis=1).round(3),
            final=self.final.round(3),
            final_low=self.final_low.round(3),
            final_high=self.final_high.round(3),
            demand_by_class=[dict(zip(self.class_names, row, strict=True)) for row in by_class],
            capacity=[None if np.isnan(seats) else int(seats) for seats in self.capacity],
        )

    def tables(self) -> dict[str, TableRows]:
        rows = [
            {k: x for k, x in row.items() if k != "demand_by_class"} for row in self.departures()
        ]
        to_come = self.demand_to_come.round(3)
        return {"forecast": rows, "demand": self.by_class(to_come >= 0, demand_to_come=to_come)}

    def by_class(self, kept: np.ndarray, **tables: Any) -> TableRows:
        """An entry for each resource and class that is `kept`, from [F, K] tables."""
        departure, product = np.nonzero(kept)
        names = {
            "flight": self.flights[departure],
            "departure_date": self.dates.astype(str)[departure],
        }
        names["class"] = np.array(self.class_names)[product]
        return entries(**names, **{name: np.asarray(x)[kept] for name, x in tables.items()})


def forecast(
    history: PathLike,
    as_of: DateLike,
    *,
    through: DateLike = None,
    capacity: Seats = None,
    inventory: PathLike | None = None,
    attributes: Sequence[str] = (),
    holidays: Sequence[str] = (),
    events: PathLike | None = None,
    ignore: Sequence[str] = (),
    overrides: Mapping[str, str | float] | None = None,
    closures: PathLike | None = None,
    market_share: float | None = None,
    on_progress: OnProgress = None,
    **reading: Any,
) -> Forecast:
    """Forecast the departures or nights after `as_of`, from what is recorded by that day's end.

    Args:
        through: The last date. With it, those that have no booking yet are included.
        capacity: One for all, or by flight, cabin or room type, which are then forecast apart.
        inventory: A file of capacities by date, which overrules `capacity`.
        attributes: Columns, known at the time of booking, that may bear on cancelling.
        holidays: Countries whose holidays are learnt, such as "PT", or "US-CA" for a region.
        events: A file of `name`, `from` and `to`. Past dates of a name teach its future ones.
        ignore: Dates that nothing is learnt from, such as "2020-03..2021-05".
        overrides: The requests to come on some dates, such as `{"2025-06-14": "+30%"}`.
        closures: A file of the times that classes were closed, as in `fit_scenario`.
        market_share: The share of customers who buy when all is open, if they choose.
        on_progress: Called with a job's name and the share of it that is done.
        reading: As in `fit_scenario`.
    """
    today, last = forecast_days(as_of, through)
    changes = parse_overrides(overrides)
    given: dict[str, Any] = {"capacity": capacity, "inventory": inventory, "priced": False}
    given |= {"holidays": holidays, "events": events, "ignore": ignore}
    with collect_warnings() as warned:
        dated = read_dated_history(history, reading, as_of=as_of, attributes=attributes, **given)
        wanted = open_resources(dated, today, last, changes)
        completion = completed(dated, closures, market_share, today)
        return make_forecast(dated, completion, today, wanted, changes, warned, on_progress)


def forecast_days(as_of: DateLike, through: DateLike) -> tuple[int, int | None]:
    """The as-of date, and the last departure if one is given."""
    if as_of is None:
        raise InputError("a forecast needs --as-of: the day at whose end it is made")
    today = parse_day("--as-of", as_of, last=True)
    last = None if through is None else parse_day("--through", through, last=True)
    if last is not None and not 0 < last - today <= LONGEST_LEAD:
        raise InputError(f"--through {through} must be 1 to {LONGEST_LEAD:,} days after --as-of")
    return today, last


class Wanted(NamedTuple):
    """The open resources that are asked for, and what they were chosen by."""

    resources: Resources
    timetable: RouteSchedules
    last: int  # the last date


def open_resources(
    history: DatedHistory, as_of: int, through: int | None, overrides: Sequence[DemandOverride]
) -> Wanted:
    history.check_flown(as_of, "--as-of")
    timetable = RouteSchedules(history.bookings, as_of, history.calendar.ignored)
    known = wanted = history.bookings.resources
    last = through or int(known.dates.max())
    if through is not None or known.nightly:
        wanted = known.at(np.union1d(known.keys, timetable.keys(as_of + 1, last)))
    wanted = wanted.take((wanted.dates > as_of) & (wanted.dates <= last))
    # A season that is closed for now, as it was a year before, is no sign of a stale export.
    resting = known.dates.max() > as_of - YEAR and np.all(np.abs(known.dates + YEAR - as_of) > 3)
    if not wanted.count or (as_of > known.dates.max() + _QUIET_DAYS and not resting):
        what = "night" if history.file.lodging else "departure"
        start, end = (format_day(day) for day in known.dates[[0, -1]])
        raise InputError(
            f"{history.name} has no open {what} at --as-of {format_day(as_of)}: its {what}s are "
            f"from {start} to {end}, so give an earlier --as-of, or a later --through for "
            f"{what}s with no booking yet"
        )
    if history.file.snapshots is None:
        check_not_stopped(history.bookings, as_of)
    else:
        check_counts_not_stopped(history.file.snapshots, known, as_of)
    for override in overrides:
        if not override.covers(wanted.names, wanted.dates).any():
            raise InputError(
                f"{override.flag} matches no open departure: check the date and the flight, and "
                "pass --through if it has no booking yet"
            )
    history.check_inventory(wanted)
    return Wanted(wanted, timetable, last)


def make_forecast(
    history: DatedHistory,
    completion: Completion,
    as_of: int,
    asked: Wanted,
    overrides: Sequence[DemandOverride],
    warnings: list[str],
    on_progress: OnProgress,
    tried: bool = True,
) -> Forecast:
    """Unless intervals are `tried` on the past, which takes time, they are only rough."""
    report = on_progress or (lambda name, share: None)
    report("forecast", 0)
    file, bookings, wanted = history.file, history.bookings, asked.resources
    forecasters = RouteForecasters(completion.bookings, as_of, history.calendar, asked.timetable)
    resources = history.capacities.for_planning(_with_later_legs(history, forecasters, wanted))
    demand, held, (final, reach) = expected_finals(
        history, forecasters, resources, completion, tried
    )
    listed, notes = (
        resources.find(wanted.keys),
        explain(history, forecasters, wanted, demand, asked.last),
    )
    requests = demand.carried(demand.requests).sum(axis=(1, 2))
    factors = compute_override_factors(overrides, resources.names, resources.dates, requests)
    if np.any(factors != 1):
        before, demand = surviving_demand(demand), demand.scaled(factors)
        final, reach = (
            final + surviving_demand(demand) - before,
            reach * np.sqrt(np.maximum(factors, 1)),
        )
    curves = compute_booking_curves(bookings, as_of, demand, final - held.units)
    report("forecast", 1)
    return Forecast(
        as_of=np.datetime64(as_of, "D"),
        class_names=bookings.class_names,
        flights=wanted.names,
        dates=wanted.dates.astype("datetime64[D]"),
        capacity=history.capacities.of(wanted).capacity,
        on_hand=held.units[listed].astype(int),
        remaining=held.expected_survivors[listed],
        demand_to_come=demand.carried(demand.requests).sum(axis=1)[listed],
        final=final[listed],
        final_low=np.maximum(final - reach, 0)[listed],
        final_high=(final + reach)[listed],
        overridden=factors[listed] != 1,
        curves=BookingCurves(*(curve[listed] for curve in curves)),
        lodging=file.lodging,
        reading=file.reading,
        assumptions=history.assumptions + notes,
        warnings=warnings,
        demand=demand,
        held=held,
        listed=listed,
    )


def expected_finals(
    history: DatedHistory,
    forecasters: RouteForecasters,
    resources: Resources,
    completion: Completion | None = None,
    tried: bool = True,
) -> tuple[Demand, HeldUnits, FinalBookings]:
    """On the fleet's day: what is to come, what is held, and what those add up to."""
    as_of, bookings, snapshots = forecasters.as_of, history.bookings, history.file.snapshots
    demand = forecasters.demand(forecasters.on_sale(as_of), as_of, resources)
    demand = completion.chosen(demand) if completion else demand
    held = held_units_on(forecasters, bookings, as_of, resources)
    if snapshots is None:
        return demand, held, forecast_final_bookings(forecasters, bookings, demand, held, tried)
    # Counts hide cancellations, so the final count comes from pickups, and demand is net.
    ends = forecast_from_snapshots(snapshots, bookings.resources, forecasters, resources)
    expected_survivors = np.minimum(held.units, ends.mean)
    demand = demand.scaled(safe_divide(ends.mean - expected_survivors, surviving_demand(demand)))
    return (
        demand,
        held._replace(expected_survivors=expected_survivors, expected_shows=expected_survivors),
        ends,
    )


def _with_later_legs(
    history: DatedHistory, forecasters: RouteForecasters, wanted: Resources
) -> Resources:
    """And the resources that share stays or trips with them, booked so far or not."""
    known, itineraries, keys = history.bookings.resources, history.bookings.itineraries, wanted.keys
    if history.file.lodging and not history.file.first_nights:
        keys = np.unique(keys[:, None] + KEYS_PER_DAY * np.arange(_BEYOND))
    elif itineraries.extent.max() > 1:
        last = wanted.dates.max() + min(itineraries.offset.max(), _BEYOND)
        booked = known.keys[(known.dates > forecasters.as_of) & (known.dates <= last)]
        keys = np.unique(
            np.concatenate([keys, booked, forecasters.timetable.keys(forecasters.as_of + 1, last)])
        )
    return known.at(keys)
