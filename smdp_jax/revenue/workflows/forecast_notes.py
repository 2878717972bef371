"""A forecast's warnings and assumptions, in words.

The forecasters decide some things on their own: which empty dates were departures, which classes
have ended, and which holidays count. These sentences tell the user, who can then overrule them.
"""

from collections.abc import Iterator

import numpy as np

from smdp_jax.base.errors import warn
from smdp_jax.base.host_types import FloatArray, IntArray
from smdp_jax.base.phrases import list_first
from smdp_jax.revenue.bookings.bookings import Bookings
from smdp_jax.revenue.bookings.future_demand import Demand
from smdp_jax.revenue.bookings.grouping import find_indices
from smdp_jax.revenue.bookings.lead_times import WEEK
from smdp_jax.revenue.bookings.resources import KEYS_PER_DAY, Resources
from smdp_jax.revenue.bookings.vocabulary import Vocabulary
from smdp_jax.revenue.forecasting.route_forecasters import RouteForecasters
from smdp_jax.revenue.workflows.dated_history import DatedHistory
from smdp_jax.revenue.workflows.forecast_dates import OpenDates
from smdp_jax.tables.date_text import format_day

# One count is far above another if it is this many times as large, even after so many Poisson
# standard deviations are taken off it. Looser values would warn of ordinary peaks.
_FAR_RATIO = 1.5
_NOISE_DEVIATIONS = 3
# With fewer past dates than four weeks', a history says too little of what is usual.
_MIN_DATES_FOR_EXPERIENCE = 4 * WEEK
# A week's dates lie around their mean lead time. The most that a past week brought is counted from
# so many days earlier, and the least from so many days later, to err towards silence.
_DAYS_EARLIER, _DAYS_LATER = 3, 4

# A holiday or an event is named if it multiplies demand by at least this, or divides it by as much.
_NOTABLE_FACTOR = 1.25
_MAX_NAMES = 6  # in one sentence


def warn_about_forecast(
    history: DatedHistory,
    forecasters: RouteForecasters,
    open_dates: OpenDates,
    demand: Demand,
) -> None:
    """Warn of slumps, closed seasons, events with no past, and demand beyond all experience.

    Args:
        history: What the forecast was made from.
        forecasters: The models that made it.
        open_dates: The resources that it lists.
        demand: The requests to come that it expects.
    """
    wanted, last_day = open_dates.resources, open_dates.last_day
    schedules, as_of = forecasters.schedules, forecasters.as_of
    booked = history.bookings.resources

    if dates := _format_resources(booked, schedules.slump_keys(forecasters.first_day, as_of)):
        warn(
            f"the forecast does not learn from {dates}, a slump in demand that other years did not "
            "have. If that is right, you need do nothing. If the slump had other dates, give its "
            "true ones to --ignore; if it will come again, name it in --events"
        )
    closed = np.setdiff1d(
        schedules.closed_keys(as_of + 1, last_day), history.capacities.departures.keys
    )
    has_ended = np.isin(closed % KEYS_PER_DAY, open_dates.ended_routes)
    if dates := _format_resources(booked, closed[~has_ended]):
        effect = "no arrival is expected on" if booked.nightly else "no departure is listed for"
        warn(f"{effect} {dates}: those dates have no booking, and seem to be out of season")

    past_dates = forecasters.known.dates[forecasters.known.dates <= as_of]
    for name, event_dates in history.calendar.events.items():
        if np.isin(event_dates, wanted.dates).any() and not np.isin(event_dates, past_dates).any():
            warn(
                f"event {name!r} has no past date to learn from, so it changes nothing: set its "
                "demand with --override"
            )

    if dates := _format_resources(booked, _find_unprecedented_weeks(forecasters, demand, wanted)):
        warn(
            f"demand for {dates}, booked or forecast, is far outside any that the history has "
            "had: check the forecast, and correct it with --override"
        )


def describe_forecast(
    history: DatedHistory, forecasters: RouteForecasters, open_dates: OpenDates
) -> list[str]:
    """Return what the forecasters assumed of the schedule, the classes and the calendar."""
    wanted = open_dates.resources
    return [
        *history.describe_left_out(open_dates.ended_routes, "have ended and hold no booking"),
        *_describe_schedule(history, forecasters, wanted, open_dates.last_day),
        *_describe_closed_dates(history, wanted),
        *_describe_ended_classes(forecasters, history.file.words),
        *_describe_occasions(forecasters, wanted),
    ]


def _describe_schedule(
    history: DatedHistory, forecasters: RouteForecasters, wanted: Resources, last_day: int
) -> Iterator[str]:
    """Say which dates with no booking were taken for departures, and which were not."""
    booked = history.bookings.resources
    if booked.nightly:  # a hotel has every night
        return
    as_of, known, schedules = forecasters.as_of, forecasters.known.resources, forecasters.schedules

    empty_past = np.setdiff1d(known.keys[known.dates <= as_of], booked.keys)
    if dates := _format_resources(booked, empty_past):
        yield f"Dates with no booking count as departures that sold nothing: {dates}."
    unbooked = np.setdiff1d(wanted.keys, booked.keys)
    is_scheduled = np.isin(unbooked, schedules.keys(as_of + 1, last_day))
    if dates := _format_resources(booked, unbooked[~is_scheduled]):
        yield f"Departures with no booking yet were added, because the inventory has them: {dates}."
    if dates := _format_resources(booked, unbooked[is_scheduled]):
        yield (
            "Departures with no booking yet were added, because they fit the recent schedule: "
            f"{dates}."
        )

    days_ahead = np.arange(as_of + 1, last_day + 1)
    possible = np.add.outer(days_ahead * KEYS_PER_DAY, np.unique(wanted.route)).ravel()
    explained = np.concatenate(
        [
            wanted.keys,
            schedules.closed_keys(as_of + 1, last_day),
            schedules.keys(as_of + 1, last_day),
        ]
    )
    left_out = np.setdiff1d(possible, explained)
    has_schedule = np.isin(left_out % KEYS_PER_DAY, list(schedules.by_route))
    if dates := _format_resources(booked, left_out[has_schedule]):
        yield (
            "Dates were left out, because they have no booking and do not fit the recent schedule: "
            f"{dates}."
        )


def _describe_closed_dates(history: DatedHistory, wanted: Resources) -> Iterator[str]:
    """Name the resources that have no capacity, such as a cancelled flight."""
    is_closed = history.capacities.fill_in(wanted).capacity == 0
    if dates := _format_resources(wanted, wanted.keys[is_closed]):
        yield f"No request is expected where the capacity is 0: {dates}."


def _describe_ended_classes(forecasters: RouteForecasters, words: Vocabulary) -> Iterator[str]:
    """Say which classes were taken to have gone off sale, and when."""
    known, ended = forecasters.known, set[str]()
    for route, model in forecasters.fitted():
        on_sale = model.curve.on_sale
        last_days = np.minimum(on_sale.last_booking, on_sale.last_departure)
        on_route = f" on {route}" if route else ""
        for product, day in zip(model.classes, last_days, strict=True):
            if day <= known.dates.max():
                ended.add(f"{known.class_names[product]!r}{on_route} after {format_day(day)}")
    if ended:
        names = list_first(sorted(ended), _MAX_NAMES)
        yield (
            f"No more requests are forecast for {words.fare_classes} that stopped selling while "
            f"others went on: {names}. They are not closed for that reason."
        )


def _describe_occasions(forecasters: RouteForecasters, wanted: Resources) -> Iterator[str]:
    """Name the dates whose demand the calendar moves most, with the factor of each."""
    days, size_of_effect = np.unique(wanted.dates), dict[str, float]()
    for route, model in forecasters.fitted():
        for day, factor in zip(days, model.demand.profile.occasions.on(days), strict=True):
            if not 1 / _NOTABLE_FACTOR < factor < _NOTABLE_FACTOR:
                label = f"{route} {format_day(day)} ×{factor:.2g}".lstrip()
                size_of_effect[label] = abs(np.log(factor))
    if size_of_effect:
        ranked = sorted(size_of_effect, key=lambda label: -size_of_effect[label])
        names = list_first(ranked, _MAX_NAMES)
        yield f"Holidays and events that change demand most, with the factor on demand: {names}."


def _find_unprecedented_weeks(
    forecasters: RouteForecasters, demand: Demand, wanted: Resources
) -> IntArray:
    """Return the keys of each run of seven dates that is far beyond any such run of the past.

    A run is beyond experience if its requests to come are far above the most, or far below the
    least, that a past run brought from the same lead time. It is also if its requests so far are
    far above any past run's total, since the forecast then believes them only in part.
    """
    known, as_of = forecasters.known, forecasters.as_of
    to_come = demand.requests.sum(axis=(1, 2))[find_indices(wanted.keys, demand.resources.keys)]
    # A resource with no booking has the index −1, which reads the 0 that is appended.
    so_far = np.append(known.sum_by_resource(), 0)[find_indices(wanted.keys, known.resources.keys)]

    keys: list[IntArray] = [np.zeros(0, int)]
    for pool, rows in forecasters.pools(wanted.route):
        training = forecasters.training_bookings(pool)
        past = training.select_resources(training.dates <= as_of)
        if past.resources.count < _MIN_DATES_FOR_EXPERIENCE:
            continue
        for week in np.split(rows, range(WEEK, len(rows), WEEK)):
            lead = np.mean(wanted.dates[week]) - as_of
            most_to_come = _requests_by_run(past, len(week), lead + _DAYS_EARLIER).max()
            least_to_come = _requests_by_run(past, len(week), lead - _DAYS_LATER).min()
            most_in_all = _requests_by_run(past, len(week), np.inf).max()
            always_running = forecasters.schedules.running(wanted.take(week)).all()
            if (
                _is_far_above(to_come[week].sum(), most_to_come)
                or _is_far_above(so_far[week].sum(), most_in_all)
                or (always_running and _is_far_above(least_to_come, to_come[week].sum()))
            ):
                keys.append(wanted.keys[week])
    return np.concatenate(keys)


def _requests_by_run(past: Bookings, length: int, lead: float) -> FloatArray:
    """Count the requests made under `lead` days ahead, on every run of `length` past dates."""
    return np.convolve(past.sum_by_resource(past.lead < lead), np.ones(length), "valid")


def _is_far_above(count: float, usual: float) -> bool:
    return bool(count - _NOISE_DEVIATIONS * np.sqrt(count + 1) > _FAR_RATIO * usual)


def _format_resources(like: Resources, keys: IntArray) -> str:
    """Write resources as runs of dates, such as "ZZ1 2025-04-01 to 2025-04-09", or "" for none.

    Args:
        like: Any resources of the same history, for the names of their routes.
        keys: The keys of those to write.
    """
    if not len(keys):
        return ""
    by_route = keys[np.lexsort((keys, keys % KEYS_PER_DAY))]
    # Within a run, each key is one day after the last, on the same route.
    run_starts = np.flatnonzero(np.diff(by_route) != KEYS_PER_DAY) + 1
    runs = []
    for run in np.split(by_route, run_starts):
        dates, route = run // KEYS_PER_DAY, run[0] % KEYS_PER_DAY
        text = f"{like.route_names[route]} {format_day(dates[0])}".lstrip()
        runs.append(f"{text} to {format_day(dates[-1])}" if len(run) > 1 else text)
    total = f" ({len(keys):,} dates in all)" if len(runs) > _MAX_NAMES else ""
    return list_first(runs, _MAX_NAMES) + total
