"""`forecast`: the demand still to come on each open resource, and the bookings that it ends with.

A *resource* is what runs out: a flight or one of its cabins on a date, or a type of room on a
night. It is *open* while its date is still ahead. `forecast_dates` chooses those to list, and the
statistical models are in `forecasting/`. This module fits them, has `outlook` run them, applies the
user's overrides, and gathers the result.
"""

import dataclasses
from collections.abc import Sequence
from typing import Unpack

import numpy as np
from numpy.typing import NDArray

from smdp_jax.base.errors import collect_warnings
from smdp_jax.base.host_types import BoolArray, FloatArray, IntArray
from smdp_jax.base.phrases import format_count
from smdp_jax.revenue.bookings.future_demand import Demand, HeldUnits
from smdp_jax.revenue.bookings.resources import KEYS_PER_DAY, Resources
from smdp_jax.revenue.bookings.vocabulary import choose_words
from smdp_jax.revenue.forecasting.booking_pace import BookingCurves, compute_booking_curves
from smdp_jax.revenue.forecasting.route_forecasters import RouteForecasters
from smdp_jax.revenue.readers.histories.overrides import (
    DemandOverride,
    compute_override_factors,
    parse_overrides,
)
from smdp_jax.revenue.readers.tables.date_ranges import DateLike
from smdp_jax.revenue.workflows.dated_history import DatedHistory, read_dated_history
from smdp_jax.revenue.workflows.earlier_run import EarlierRun
from smdp_jax.revenue.workflows.forecast_dates import (
    OpenDates,
    find_open_dates,
    parse_forecast_days,
)
from smdp_jax.revenue.workflows.forecast_notes import describe_forecast, warn_about_forecast
from smdp_jax.revenue.workflows.jobs import JobProgress, progress_of_job
from smdp_jax.revenue.workflows.outlook import forecast_outlook, scale_demand, stop_sales
from smdp_jax.revenue.workflows.output_tables import (
    COUNT_DECIMALS,
    OutputColumn,
    TableRows,
    TabularResult,
    format_notes,
    format_summary,
    rows_from_columns,
)
from smdp_jax.revenue.workflows.turned_away import with_turned_away_requests
from smdp_jax.revenue.workflows.workflow_options import (
    CapacityLike,
    ForecastOptions,
    complete_options,
    show_options,
)
from smdp_jax.tables.table import TableReading
from smdp_jax.tables.table_format import TableSource

# Stays and trips that start on a listed date are followed for up to so many days.
_FOLLOWED_DAYS = 14


@dataclasses.dataclass(frozen=True)
class Forecast(TabularResult):
    """What `forecast` expects on each open resource, if every request were accepted.

    A resource is a flight, cabin or room type on one date. Resources are in order of date, and then
    of name. Counts are of seats or rooms, so a stay counts on each of its nights, and a trip on
    each of its legs.

    Attributes:
        as_of: The day at whose end the forecast is made.
        class_names: The fare classes, or a hotel's rate plans or segments.
        flights: [resources] the flight, cabin or room type. It is empty if the file gives none.
        dates: [resources] the date of the departure, or the night.
        capacity: [resources] seats or rooms, or NaN where none is given.
        on_hand: [resources] the bookings on hand, which are those not cancelled so far.
        remaining: [resources] how many of the bookings on hand are expected never to cancel.
        demand_to_come: [resources, classes] the expected requests, some of which will cancel.
        turned_away: [resources] how many of those requests sales alone would not have shown, since
            dates were sold out or closed.
        final: [resources] the expected bookings on hand when the date arrives.
        final_low: [resources] the lower end of an 80% interval for `final`.
        final_high: [resources] its upper end.
        overridden: [resources] whether an override or a standing rule changed the demand.
        curves: The booking curve of each resource so far, and the usual curve for such a date.
        lodging: Whether the resources are rooms.
        reading: How the history was read.
        assumptions: The assumptions that were made, as a list of sentences.
        warnings: The message of each `InputWarning` that was given.
        demand: The detailed forecast of requests to come, from which controls are planned. It also
            covers later resources that stays and trips extend into, so it can have more rows than
            `dates`.
        held: The seats or rooms on hand for each row of `demand`.
        listed: [resources] the row of `demand` for each resource.

    Example:
        Each flight sells one Saver seat 9 days ahead, and one Flex seat 2 days ahead:

        >>> import numpy as np
        >>> import smdp_jax as sj
        >>> days = np.arange("2024-01-01", "2025-03-04", dtype="datetime64[D]")
        >>> rows = [f"{day},{sale},no" for day in days for sale in ("Saver,100,9", "Flex,300,2")]
        >>> header = "departure_date,class,fare,days_before,cancelled"
        >>> with open("history.csv", "w") as file:
        ...     print(header, *rows, sep="\\n", file=file)
        >>> result = sj.forecast("history.csv", as_of="2025-02-28")
        >>> print(result.dates[-1], result.on_hand[-1], result.final[-1].round())
        2025-03-03 1 2.0
        >>> dict(zip(result.class_names, result.demand_to_come[-1].round().tolist()))
        {'Flex': 1.0, 'Saver': 0.0}

    Note:
        It holds NumPy arrays on the host, and is not meant for `jit`, `vmap` or `grad`.
    """

    as_of: np.datetime64
    class_names: tuple[str, ...]
    flights: NDArray[np.str_]
    dates: NDArray[np.datetime64]
    capacity: FloatArray
    on_hand: IntArray
    remaining: FloatArray
    demand_to_come: FloatArray
    turned_away: FloatArray
    final: FloatArray
    final_low: FloatArray
    final_high: FloatArray
    overridden: BoolArray
    curves: BookingCurves
    lodging: bool
    reading: TableReading
    assumptions: list[str]
    warnings: list[str]
    demand: Demand
    held: HeldUnits
    listed: IntArray

    @property
    def days_before(self) -> IntArray:
        """[resources] the number of days from `as_of` to each date."""
        return (self.dates - self.as_of).astype(int)

    def departures(self) -> TableRows:
        """Return a row for each resource, as `--json` lists them."""
        by_class = self.demand_to_come.round(COUNT_DECIMALS).tolist()
        columns: dict[str, OutputColumn] = {
            "flight": self.flights,
            "departure_date": self.dates.astype(str),
            "days_before": self.days_before,
            "on_hand": self.on_hand,
            "remaining": self.remaining.round(COUNT_DECIMALS),
            "demand_to_come": self.demand_to_come.sum(axis=1).round(COUNT_DECIMALS),
            "final": self.final.round(COUNT_DECIMALS),
            "final_low": self.final_low.round(COUNT_DECIMALS),
            "final_high": self.final_high.round(COUNT_DECIMALS),
            "demand_by_class": [dict(zip(self.class_names, row, strict=True)) for row in by_class],
            "capacity": [None if np.isnan(units) else int(units) for units in self.capacity],
            "turned_away": self.turned_away.round(COUNT_DECIMALS),
        }
        return rows_from_columns(columns)

    def tables(self) -> dict[str, TableRows]:
        """Return the tables "forecast", by resource, and "demand", by resource and class."""
        by_resource = [
            {key: value for key, value in row.items() if key != "demand_by_class"}
            for row in self.departures()
        ]
        to_come = self.demand_to_come.round(COUNT_DECIMALS)
        by_class = self.rows_by_class({"demand_to_come": to_come}, kept=to_come >= 0)
        return {"forecast": by_resource, "demand": by_class}

    def rows_by_class(self, values: dict[str, NDArray[np.generic]], kept: BoolArray) -> TableRows:
        """Return a row for each pair of a resource and a class.

        Args:
            values: By the name of its column, a [resources, classes] array.
            kept: [resources, classes] which pairs get a row.
        """
        resource, product = np.nonzero(kept)
        columns: dict[str, OutputColumn] = {
            "flight": self.flights[resource],
            "departure_date": self.dates.astype(str)[resource],
            "class": np.array(self.class_names)[product],
        }
        return rows_from_columns(columns | {name: table[kept] for name, table in values.items()})

    def describe_dates(self) -> str:
        """Return the resources in a few words, as in "7 open nights, 2025-03-01 to 2025-03-07"."""
        count = format_count(len(self.dates), f"open {choose_words(self.lodging).departure}")
        return f"{count}, {self.dates[0]} to {self.dates[-1]}"

    def __repr__(self) -> str:
        return format_summary(
            f"Forecast as of {self.as_of}: {self.describe_dates()}",
            f"in all: {self.on_hand.sum():,} on hand, {self.demand_to_come.sum():,.0f} requests to "
            f"come, {self.final.sum():,.0f} final bookings",
            format_notes(self.assumptions, self.warnings),
        )


@show_options
def forecast(
    history: TableSource,
    as_of: DateLike,
    *,
    capacity: CapacityLike = None,
    on_progress: JobProgress | None = None,
    **options: Unpack[ForecastOptions],
) -> Forecast:
    """Forecast each departure or night after `as_of`, from what is recorded by that day's end.

    Each flight, cabin or room type has a model of its requests by weekday, class, lead time and
    calendar, and a model of who cancels. Its level of demand is a weighted mean of simple pickup
    rules and a model of the seasons, with the weights that forecast its past dates best.

    Args:
        history: A file or a data frame of dated bookings, or of snapshots of bookings on hand.
        as_of: The last day whose bookings are known: a date, or text such as "2025-02-28". Anything
            recorded later is ignored.
        capacity: The number of seats or rooms: one number for all, or a dict by flight, cabin or
            room type. Those named in a dict are forecast separately. The forecast allows for the
            demand that full dates turned away. It is not limited to the capacity, except that no
            request is expected where that is 0.
        on_progress: A function that is called with the name of a job and the fraction of it that is
            done.
        through: The last date to forecast. Dates up to it are included even if they have no booking
            yet. By default it is the last date that has a booking.
        inventory: A file or a data frame of capacities by date, which overrides `capacity` on those
            dates. Its columns are `date` and `capacity` and, optionally, `flight`, `cabin`,
            `room type` and `bump cost`.
        attributes: The names of columns of the history that help to predict cancellations, such as
            `["deposit_type"]`. Their values must be known at the time of booking.
        holidays: The codes of countries or regions, such as `["PT", "US-CA"]`. The effect of their
            public holidays on demand is learnt from the history.
        events: A file or a data frame of events, with the columns `name`, `from` and `to`. The
            effect of an event on demand is learnt from the past dates with the same name.
        ignore: Ranges of past dates not to learn from, such as `["2020-03..2021-05"]`.
        overrides: A dict that sets the demand to come on some dates, either as a number of
            requests, as in `{"2025-06-14": 120}`, or as a change to the forecast, as in
            `{"2025-06-14": "+30%"}`. A key may also be "FIRST..LAST" for a range of dates, or
            "NAME@DATE" for one flight or room type.
        unconstrain: Whether demand allows for the days on which a date was sold out, or was closed
            by earlier controls. If it is False, only `closures` add demand to the sales.
        since: The output folder of an earlier run of `controls`, which records what it and the runs
            before it closed.
        upgrades: The room types or cabins in which a booking of another may be housed at its own
            price, as in `{"Standard": "Deluxe", "Deluxe": "Suite"}`. They chain, and a value may
            be a list. Each needs its own capacity.
        closures, market_share: Used to estimate the demand that was turned away while classes were
            closed, as in `fit_scenario`.
        **options: How to read the table, as in `fit_scenario`: `where`, `columns`, `statuses`,
            `encoding`, `decimal`, `date_order`, `sheet` and `time_zone`.

    Returns:
        A `Forecast`. Its `frame()` is a data frame with a row for each departure or night.

    Raises:
        InputError: If the history cannot be read, has fewer than three past dates, or has no date
            that is still on sale.
        TypeError: If a keyword is not one of these.

    Example:
        Each day's flight sells four Saver seats early and two Flex seats late:

        >>> import numpy as np
        >>> import smdp_jax as sj
        >>> sales = ["Saver,100,9", "Saver,100,8", "Saver,100,7", "Saver,100,6"]
        >>> sales += ["Flex,300,2", "Flex,300,1"]
        >>> days = np.arange("2024-01-01", "2025-03-10", dtype="datetime64[D]")
        >>> rows = [f"{day},{sale},no" for day in days for sale in sales]
        >>> header = "departure_date,class,fare,days_before,cancelled"
        >>> with open("history.csv", "w") as file:
        ...     print(header, *rows, sep="\\n", file=file)
        >>> result = sj.forecast("history.csv", as_of="2025-02-28")
        >>> result
        Forecast as of 2025-02-28: 9 open departures, 2025-03-01 to 2025-03-09
          in all: 33 on hand, 21 requests to come, 54 final bookings
          1 assumption and 0 warnings
        >>> result.on_hand.tolist()
        [6, 5, 4, 4, 4, 4, 3, 2, 1]

    Note:
        This runs on the host, in NumPy, and not under `jit`, `vmap` or `grad`.

    References:
        Bühlmann (1967), "Experience Rating and Credibility", for how far each effect is shrunk.

        Breiman (1996), "Stacked Regressions", for the weights of the estimates.
    """
    options = complete_options(forecast, options)
    days = parse_forecast_days(as_of, options)
    overrides = parse_overrides(options["overrides"])
    with collect_warnings() as warnings:
        dated = read_dated_history(
            history, options, as_of=days.as_of, capacity=capacity, upgrades=options["upgrades"]
        )
        open_dates = find_open_dates(dated, days, overrides)
        earlier = EarlierRun.of(options["since"])
        dated = with_turned_away_requests(dated, options, earlier, open_dates.schedules, days.as_of)
        result = make_forecast(dated, open_dates, overrides, on_progress)
    return dataclasses.replace(result, warnings=warnings)


def make_forecast(
    history: DatedHistory,
    open_dates: OpenDates,
    overrides: Sequence[DemandOverride],
    on_progress: JobProgress | None,
    *,
    calibrate_intervals: bool = True,
) -> Forecast:
    """Fit the forecasters, and forecast the open dates.

    Args:
        history: What to learn from.
        open_dates: What to forecast.
        overrides: The user's own word on the demand of some dates. A later one outranks an earlier.
        on_progress: Told of the job "forecast".
        calibrate_intervals: Whether to size the intervals by the errors of trial forecasts on the
            past. That takes time, and without it the intervals are only rough.

    Returns:
        The forecast, whose `warnings` are left for the caller who collects them.
    """
    report = progress_of_job(on_progress, "forecast")
    report(0)
    as_of, wanted = open_dates.as_of, open_dates.resources
    completed = history.completion.added_to(history.bookings)
    forecasters = RouteForecasters(completed, as_of, history.calendar, open_dates.schedules)
    resources = history.capacities.for_planning(_with_later_legs(history, forecasters, wanted))
    outlook = forecast_outlook(
        history, forecasters, resources, calibrate_intervals=calibrate_intervals
    )
    warn_about_forecast(history, forecasters, open_dates, outlook.demand)
    notes = describe_forecast(history, forecasters, open_dates)

    requests = outlook.demand.units_by_resource(outlook.demand.requests).sum(axis=(1, 2))
    factors = compute_override_factors(overrides, resources.names, resources.dates, requests)
    if np.any(factors != 1):
        outlook = scale_demand(outlook, factors)
    if np.any(resources.capacity == 0):
        outlook = stop_sales(outlook, resources.capacity == 0)
    demand, held, final = outlook.demand, outlook.held, outlook.final
    curves = compute_booking_curves(history.bookings, as_of, demand, final.mean - held.units)
    report(1)

    listed = resources.find(wanted.keys)
    to_come = demand.units_by_resource(demand.requests).sum(axis=1)[listed]
    return Forecast(
        as_of=np.datetime64(as_of, "D"),
        class_names=history.bookings.class_names,
        flights=wanted.names,
        dates=wanted.dates.astype("datetime64[D]"),
        capacity=history.capacities.fill_in(wanted).capacity,
        on_hand=held.units[listed].astype(int),
        remaining=held.expected_survivors[listed],
        demand_to_come=to_come,
        turned_away=to_come.sum(axis=1) * (1 - outlook.share_shown[listed]).clip(0),
        final=final.mean[listed],
        final_low=np.maximum(final.mean - final.half_width, 0)[listed],
        final_high=(final.mean + final.half_width)[listed],
        overridden=factors[listed] != 1,
        curves=BookingCurves._make(field[listed] for field in curves),
        lodging=history.file.lodging,
        reading=history.file.reading,
        assumptions=history.assumptions + notes,
        warnings=[],
        demand=demand,
        held=held,
        listed=listed,
    )


def _with_later_legs(
    history: DatedHistory, forecasters: RouteForecasters, wanted: Resources
) -> Resources:
    """Add the resources that share stays, trips or upgrades with the wanted ones."""
    known, itineraries = history.bookings.resources, history.bookings.itineraries
    keys = wanted.keys
    if history.file.whole_stays:
        keys = np.unique(keys[:, None] + KEYS_PER_DAY * np.arange(_FOLLOWED_DAYS))
    elif itineraries.extent.max() > 1:
        as_of = forecasters.as_of
        last_day = wanted.dates.max() + min(itineraries.offset.max(), _FOLLOWED_DAYS)
        booked = known.keys[(known.dates > as_of) & (known.dates <= last_day)]
        scheduled = forecasters.schedules.keys(as_of + 1, last_day)
        keys = np.unique(np.concatenate([keys, booked, scheduled]))
    return history.with_companions(known.at(keys))
