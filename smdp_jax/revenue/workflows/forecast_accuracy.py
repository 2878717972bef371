"""How well `forecast` would have told the past, beside two simple rules."""

import dataclasses
import functools
from collections.abc import Sequence
from typing import Any

import numpy as np

from smdp_jax.base.errors import InputError, collect_warnings
from smdp_jax.base.host_types import PathLike
from smdp_jax.revenue.bookings.resources import Resources
from smdp_jax.revenue.forecasting.count_curves import make_count_curves
from smdp_jax.revenue.forecasting.pickup import forecast_by_simple_rules
from smdp_jax.revenue.forecasting.route_forecasters import RouteForecasters
from smdp_jax.revenue.forecasting.route_schedules import RouteSchedules
from smdp_jax.revenue.readers.histories.history_file import DateLike
from smdp_jax.revenue.readers.tables.date_ranges import parse_day
from smdp_jax.revenue.readers.tables.date_text import format_day
from smdp_jax.revenue.readers.tables.table import TableReading
from smdp_jax.revenue.workflows.dated_history import DatedHistory, Seats, read_dated_history
from smdp_jax.revenue.workflows.forecast_demand import expected_finals
from smdp_jax.revenue.workflows.jobs import OnProgress, Report
from smdp_jax.revenue.workflows.output_tables import TableRows, TabularResult

_HORIZONS = (1, 6), (7, 13), (14, 30), (31, 90), (91, 180)  # days ahead, both included
_MOST_FORECASTS = 16


@dataclasses.dataclass(frozen=True)
class Accuracy(TabularResult):
    """N forecasts of a departure's or a night's final bookings, each made on an earlier day."""

    as_of: np.ndarray  # [N] datetime64
    flights: np.ndarray  # [N]
    dates: np.ndarray  # [N] datetime64
    actual: np.ndarray  # [N]
    final: np.ndarray  # [N]
    half_width: np.ndarray  # [N] of the 80% interval, either way
    by_pickup: np.ndarray  # [N] the bookings on hand, and the pickup of the last 28 days' dates
    by_last_year: np.ndarray  # [N] or that of 364 days before; NaN if there was no such date
    lodging: bool
    reading: TableReading
    assumptions: list[str]
    warnings: list[str]

    def horizons(self) -> list[dict[str, Any]]:
        """An entry for each range of days ahead that has a forecast, as `--json` lists them."""
        return [entry for days in _HORIZONS if (entry := self.between(*days))]

    def tables(self) -> dict[str, TableRows]:
        return {"accuracy": self.horizons()}

    def between(self, first_day: int, last_day: int) -> dict[str, Any]:
        """The entry of any range of days ahead, or an empty one."""
        ahead = (self.dates - self.as_of).astype(int)
        own = (ahead >= first_day) & (ahead <= last_day)
        if not own.any():
            return {}
        lacking = np.isnan(self.by_last_year)
        guesses = self.final, self.by_pickup, np.where(lacking, self.by_pickup, self.by_last_year)
        ours, pickup, last_year = (guess[own] - self.actual[own] for guess in guesses)
        figures = {
            "error": np.abs(ours).mean(),
            "bias": ours.mean(),
            "covered": np.mean(np.abs(ours) <= self.half_width[own] + 1e-9),
            "pickup_error": np.abs(pickup).mean(),
            "last_year_error": np.nan if lacking[own].all() else np.abs(last_year).mean(),
            "mean_actual": self.actual[own].mean(),
        }
        rounded = {name: None if np.isnan(x) else round(float(x), 4) for name, x in figures.items()}
        return {
            "first_day": first_day,
            "last_day": last_day,
            **rounded,
            "forecasts": int(own.sum()),
        }


def accuracy(
    history: PathLike,
    start: DateLike,
    *,
    end: DateLike = None,
    as_of: DateLike = None,
    capacity: Seats = None,
    inventory: PathLike | None = None,
    attributes: Sequence[str] = (),
    holidays: Sequence[str] = (),
    events: PathLike | None = None,
    ignore: Sequence[str] = (),
    on_progress: OnProgress = None,
    **reading: Any,
) -> Accuracy:
    """Forecast the dates up to `end` from up to 16 days, the first of which is `start`.

    `as_of` is the day of the export, if it has open dates. The rest is as in `forecast`.
    """
    if start is None:
        raise InputError("accuracy needs --from: the first day on which to make a forecast")
    first = parse_day("--from", start)
    limits = (("--to", end), ("--as-of", as_of))
    last = min((parse_day(flag, day, last=True) for flag, day in limits if day), default=np.inf)
    given: dict[str, Any] = {"capacity": capacity, "inventory": inventory, "priced": False}
    given |= {"holidays": holidays, "events": events, "ignore": ignore}
    with collect_warnings() as warned:
        dated = read_dated_history(history, reading, as_of=as_of, attributes=attributes, **given)
        every, scored = _scored(dated, first, last)
        report = functools.partial(on_progress or (lambda name, share: None), "accuracy")
        found = _forecasts(dated, every, scored, first, report)
    made_on, place, actual, final, half_width, by_pickup, by_last_year = found
    which = made_on.astype("M8[D]"), scored.names[place], scored.dates[place].astype("M8[D]")
    figures = actual, final, half_width, by_pickup, by_last_year
    return Accuracy(
        *(*which, *figures), dated.file.lodging, dated.file.reading, dated.assumptions, warned
    )


def _scored(history: DatedHistory, first: int, last: float) -> tuple[Resources, Resources]:
    """All resources, and those to forecast: the finished ones that are not to be ignored."""
    bookings, ignored = history.bookings, history.calendar.ignored
    starts = bookings.dates[bookings.departure]
    known_to = starts[-1] if bookings.resources.nightly else bookings.dates[-1]
    end = int(min(last, known_to, history.file.complete_to))
    empty = RouteSchedules(bookings, end, ignored).keys(bookings.dates[0], end)
    every = bookings.resources.at(np.union1d(bookings.resources.keys, empty))
    scored = every.take(
        (every.dates > first) & (every.dates <= end) & ~np.isin(every.dates, ignored)
    )
    if not scored.count:
        raise InputError(
            f"{history.name} has no finished date to forecast from --from {format_day(first)}: its "
            f"own are from {format_day(starts[0])} to {format_day(end)}, so give an earlier --from"
        )
    history.check_flown(first, "--from")
    return every, scored


def _forecasts(
    history: DatedHistory, every: Resources, scored: Resources, first: int, report: Report
) -> list[np.ndarray]:
    bookings, longest, span = history.bookings, _HORIZONS[-1][1], scored.dates[-1] - first
    step = -(-span // _MOST_FORECASTS)
    days = range(first, scored.dates[-1], step + (step % 7 == 0))  # so that weekdays take turns
    curves = make_count_curves(bookings, history.file.snapshots, every, longest)
    rows = []
    for done, as_of in enumerate(days):
        report(done / len(days))
        ahead = scored.dates - as_of
        # A flight can be forecast only once it has shown itself.
        shown = np.unique(every.route[every.opened <= as_of])
        place = np.flatnonzero((ahead > 0) & (ahead <= longest) & np.isin(scored.route, shown))
        if len(place):
            wanted, forecasters = (
                scored.take(place),
                RouteForecasters(bookings, as_of, history.calendar),
            )
            own = every.find(wanted.keys)
            final, half_width = expected_finals(history, forecasters, wanted)[2]
            rules = forecast_by_simple_rules(curves, every.route, as_of)[:, own]
            rows.append(
                (0 * place + as_of, place, curves.on_hand[own, 0], final, half_width, *rules)
            )
    report(1)
    if not rows:
        raise InputError(
            f"{history.name} has no date that was on sale from --from on: give a later one"
        )
    return [np.concatenate(column) for column in zip(*rows, strict=True)]
