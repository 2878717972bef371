"""`accuracy`: how well `forecast` would have told the past, beside two simple rules.

This is evaluation on a rolling origin. On each of several past days the models are fitted afresh,
to what was known at that day's end, and their forecasts of final bookings are set against what
came. The simple rules add a *pickup*, the net sales still to come, to the bookings on hand.
"""

import dataclasses
import math
from typing import NamedTuple, Unpack

import numpy as np
from numpy.typing import NDArray

from smdp_jax.base.errors import InputError, collect_warnings
from smdp_jax.base.host_types import FloatArray, IntArray, JsonObject, ProgressCallback
from smdp_jax.base.phrases import format_count
from smdp_jax.revenue.bookings.lead_times import WEEK
from smdp_jax.revenue.bookings.resources import Resources
from smdp_jax.revenue.forecasting.count_curves import make_count_curves
from smdp_jax.revenue.forecasting.pickup import forecast_by_simple_rules
from smdp_jax.revenue.forecasting.route_forecasters import RouteForecasters
from smdp_jax.revenue.forecasting.route_schedules import RouteSchedules
from smdp_jax.revenue.readers.tables.date_ranges import DateLike
from smdp_jax.revenue.workflows.dated_history import (
    DatedHistory,
    parse_scored_days,
    read_dated_history,
)
from smdp_jax.revenue.workflows.jobs import JobProgress, progress_of_job
from smdp_jax.revenue.workflows.outlook import forecast_outlook
from smdp_jax.revenue.workflows.output_tables import (
    TableRows,
    TabularResult,
    format_notes,
    format_summary,
)
from smdp_jax.revenue.workflows.workflow_options import (
    CapacityLike,
    HistoryOptions,
    complete_options,
    show_options,
)
from smdp_jax.tables.date_text import format_day
from smdp_jax.tables.table import TableReading
from smdp_jax.tables.table_format import TableSource

_LONGEST_HORIZON = 180  # days
# The ranges of days ahead, both ends included, whose errors are reported apart.
_HORIZONS = ((1, 6), (7, 13), (14, 30), (31, 90), (91, _LONGEST_HORIZON))
_MAX_ORIGINS = 16  # days on which to forecast, each of which costs a fit of every model
_DECIMALS = 4
_ROUNDING_SLACK = 1e-9  # so that an exact forecast lies within an interval of no width


@dataclasses.dataclass(frozen=True)
class Accuracy(TabularResult):
    """Past forecasts of final bookings, each made for one departure or night on one earlier day.

    `horizons()` summarises them by how far ahead they looked. Counts are of seats or rooms.

    Attributes:
        as_of: [forecasts] the day on which each was made.
        flights: [forecasts] the flight, cabin or room type that it was for.
        dates: [forecasts] the date that it was for.
        actual: [forecasts] the actual final bookings.
        final: [forecasts] the final bookings that `forecast` expected.
        half_width: [forecasts] half the width of its 80% interval.
        by_pickup: [forecasts] a simple forecast for comparison: the bookings on hand, plus the mean
            pickup of the dates in the last 28 days.
        by_last_year: [forecasts] the bookings on hand, plus the pickup of the date 364 days
            earlier. It is NaN if there was no such date.
        lodging: Whether the resources are rooms.
        reading: How the history was read.
        assumptions: The assumptions that were made, as a list of sentences.
        warnings: The message of each `InputWarning` that was given.

    Example:
        >>> import numpy as np
        >>> import smdp_jax as sj
        >>> days = np.arange("2024-01-01", "2025-03-06", dtype="datetime64[D]")
        >>> rows = [f"{day},{sale},no" for day in days for sale in ("Saver,100,9", "Flex,300,2")]
        >>> header = "departure_date,class,fare,days_before,cancelled"
        >>> with open("history.csv", "w") as file:
        ...     print(header, *rows, sep="\\n", file=file)
        >>> result = sj.accuracy("history.csv", start="2025-03-01")
        >>> print(result.as_of[0], result.dates[0], result.final[0].round(), result.actual[0])
        2025-03-01 2025-03-02 2.0 2.0
        >>> result.between(1, 2)["forecasts"]
        3

    Note:
        It holds NumPy arrays on the host, and is not meant for `jit`, `vmap` or `grad`.
    """

    as_of: NDArray[np.datetime64]
    flights: NDArray[np.str_]
    dates: NDArray[np.datetime64]
    actual: FloatArray
    final: FloatArray
    half_width: FloatArray
    by_pickup: FloatArray
    by_last_year: FloatArray
    lodging: bool
    reading: TableReading
    assumptions: list[str]
    warnings: list[str]

    def horizons(self) -> TableRows:
        """Return a row for each range of days ahead that has a forecast, as `--json` lists them."""
        rows = (self.between(first_day, last_day) for first_day, last_day in _HORIZONS)
        return [row for row in rows if row]

    def tables(self) -> dict[str, TableRows]:
        """Return the table "accuracy", which holds the `horizons`."""
        return {"accuracy": self.horizons()}

    def between(self, first_day: int, last_day: int) -> JsonObject:
        """Summarise the forecasts that looked from `first_day` to `last_day` days ahead.

        Returns:
            A dict with the mean absolute `error`, the `bias` (forecast minus actual), and the share
            of outcomes `covered` by the 80% interval. It also has the simple rules' errors,
            `pickup_error` and `last_year_error`, the `mean_actual` and the number of `forecasts`.
            It is empty if there is no such forecast.
        """
        days_ahead = (self.dates - self.as_of).astype(int)
        chosen = (days_ahead >= first_day) & (days_ahead <= last_day)
        if not chosen.any():
            return {}
        actual, by_pickup = self.actual[chosen], self.by_pickup[chosen]
        errors = self.final[chosen] - actual
        # A date that has no last year takes the recent pickup.
        no_last_year = np.isnan(self.by_last_year[chosen])
        by_last_year = np.where(no_last_year, by_pickup, self.by_last_year[chosen])
        metrics = {
            "error": np.abs(errors).mean(),
            "bias": errors.mean(),
            "covered": np.mean(np.abs(errors) <= self.half_width[chosen] + _ROUNDING_SLACK),
            "pickup_error": np.abs(by_pickup - actual).mean(),
            "last_year_error": (
                np.nan if no_last_year.all() else np.abs(by_last_year - actual).mean()
            ),
            "mean_actual": actual.mean(),
        }
        row: JsonObject = {"first_day": first_day, "last_day": last_day}
        for name, value in metrics.items():
            row[name] = None if np.isnan(value) else round(float(value), _DECIMALS)
        return row | {"forecasts": int(chosen.sum())}

    def __repr__(self) -> str:
        origins = format_count(len(np.unique(self.as_of)), "day")
        by_horizon = (
            f"{row['first_day']} to {row['last_day']} days ahead: mean absolute error "
            f"{row['error']:,.2f}, against {row['pickup_error']:,.2f} by recent pickup"
            for row in self.horizons()
        )
        return format_summary(
            f"Accuracy of {format_count(len(self.final), 'forecast')}, made on {origins}",
            *by_horizon,
            format_notes(self.assumptions, self.warnings),
        )


@show_options
def accuracy(
    history: TableSource,
    start: DateLike,
    *,
    end: DateLike = None,
    as_of: DateLike = None,
    capacity: CapacityLike = None,
    on_progress: JobProgress | None = None,
    **options: Unpack[HistoryOptions],
) -> Accuracy:
    """Forecast the past as it was known at the time, and compare the forecasts with the outcomes.

    Forecasts are made on up to 16 days, evenly spaced from `start`, for up to 180 days ahead.

    Args:
        history: A file or a data frame of dated bookings, or of snapshots of bookings on hand.
        start: The first day on which to forecast: a date, or text such as "2025-02-01".
        end: The last date to forecast. By default the history's last.
        as_of: The day of the export, if some of its dates were still on sale. Those are not scored.
        capacity: As in `forecast`. Cabins or room types that it names are forecast separately.
        on_progress: A function that is called with the name of a job and the fraction of it that is
            done.
        inventory, attributes, holidays, events, ignore: As in `forecast`.
        **options: How to read the table, as in `fit_scenario`.

    Returns:
        An `Accuracy`, with every forecast. Its `horizons()` gives the errors by days ahead.

    Raises:
        InputError: If the history cannot be read, has fewer than three past dates by `start`, or
            has no finished date after it.
        TypeError: If a keyword is not one of these.

    Example:
        Every flight of this history fills in the same way, so its forecasts are almost exact:

        >>> import numpy as np
        >>> import smdp_jax as sj
        >>> days = np.arange("2024-01-01", "2025-02-07", dtype="datetime64[D]")
        >>> rows = [f"{day},{lead},no" for day in days for lead in (9, 8, 7, 6, 2, 1)]
        >>> with open("history.csv", "w") as file:
        ...     print("departure_date,days_before,cancelled", *rows, sep="\\n", file=file)
        >>> result = sj.accuracy("history.csv", start="2025-02-02")
        >>> (row,) = result.horizons()
        >>> row["forecasts"], row["mean_actual"], row["error"] < 0.5
        (6, 6.0, True)

    Note:
        This runs on the host, in NumPy, and not under `jit`, `vmap` or `grad`.
    """
    options = complete_options(accuracy, options)
    need = "accuracy needs --from: the first day on which to make a forecast"
    first_day, last_day, export_day = parse_scored_days(start, end, as_of, options, need)
    with collect_warnings() as warnings:
        dated = read_dated_history(history, options, as_of=export_day, capacity=capacity)
        resources, scored = _find_scored_resources(dated, first_day, last_day)
        report = progress_of_job(on_progress, "accuracy")
        past = _forecast_the_past(dated, resources, scored, first_day, report)
    return Accuracy(
        as_of=past.as_of.astype("datetime64[D]"),
        flights=scored.names[past.resource],
        dates=scored.dates[past.resource].astype("datetime64[D]"),
        actual=past.actual,
        final=past.final,
        half_width=past.half_width,
        by_pickup=past.by_pickup,
        by_last_year=past.by_last_year,
        lodging=dated.file.lodging,
        reading=dated.file.reading,
        assumptions=dated.assumptions,
        warnings=warnings,
    )


def _find_scored_resources(
    history: DatedHistory, first_day: int, last_day: int | None
) -> tuple[Resources, Resources]:
    """Return all resources, those that sold nothing included, and the finished ones to forecast."""
    bookings, ignored = history.bookings, history.calendar.ignored
    end = int(min(history.last_full_date, history.file.complete_to))
    if last_day is not None:
        end = min(end, last_day)

    scheduled = RouteSchedules(bookings, end, ignored).keys(bookings.dates[0], end)
    resources = bookings.resources.at(np.union1d(bookings.resources.keys, scheduled))
    dates = resources.dates
    scored = resources.take((dates > first_day) & (dates <= end) & ~np.isin(dates, ignored))
    if not scored.count:
        first_start = bookings.start_dates[0]
        raise InputError(
            f"{history.file.name} has no finished date to forecast from --from "
            f"{format_day(first_day)}: its dates run from {format_day(first_start)} to "
            f"{format_day(end)}, so give an earlier --from"
        )
    history.check_long_enough(first_day, "--from")
    return resources, scored


class _PastForecasts(NamedTuple):
    """Columns with a row for each forecast. Those without a comment are as in `Accuracy`."""

    as_of: IntArray  # days since 1970
    resource: IntArray  # an index into the scored resources
    actual: FloatArray
    final: FloatArray
    half_width: FloatArray
    by_pickup: FloatArray
    by_last_year: FloatArray


def _forecast_the_past(
    history: DatedHistory,
    resources: Resources,
    scored: Resources,
    first_day: int,
    report: ProgressCallback,
) -> _PastForecasts:
    """Forecast the `scored` resources from each origin, by the models and by the simple rules."""
    origins = _choose_origins(first_day, int(scored.dates[-1]))
    curves = make_count_curves(
        history.bookings, history.file.snapshots, resources, _LONGEST_HORIZON
    )
    parts = []
    for done, as_of in enumerate(origins):
        report(done / len(origins))
        days_ahead = scored.dates - as_of
        # A route can be forecast only once it has had a booking.
        known_routes = np.unique(resources.route[resources.opened <= as_of])
        in_view = (days_ahead > 0) & (days_ahead <= _LONGEST_HORIZON)
        chosen = np.flatnonzero(in_view & np.isin(scored.route, known_routes))
        if not len(chosen):
            continue
        wanted = scored.take(chosen)
        forecasters = RouteForecasters(history.bookings, as_of, history.calendar)
        final = forecast_outlook(history, forecasters, wanted).final
        simple = forecast_by_simple_rules(curves, resources.route, as_of)
        rows = resources.find(wanted.keys)
        parts.append(
            _PastForecasts(
                as_of=np.full(len(chosen), as_of),
                resource=chosen,
                actual=curves.on_hand[rows, 0],
                final=final.mean,
                half_width=final.half_width,
                by_pickup=simple.recent[rows],
                by_last_year=simple.last_year[rows],
            )
        )
    report(1)
    if not parts:
        raise InputError(
            f"{history.file.name} has no date that was on sale from --from on: give a later one"
        )
    return _PastForecasts._make(np.concatenate(column) for column in zip(*parts, strict=True))


def _choose_origins(first_day: int, last_date: int) -> range:
    """Return evenly spaced days on which to forecast, which fall on different weekdays in turn."""
    spacing = math.ceil((last_date - first_day) / _MAX_ORIGINS)
    if spacing % WEEK == 0:
        spacing += 1
    return range(first_day, last_date, spacing)
