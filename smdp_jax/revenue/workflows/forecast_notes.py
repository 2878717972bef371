"""What a forecast has made of the calendar and the classes, and its warnings, in words."""

from collections.abc import Iterator

import numpy as np

from smdp_jax.base.errors import warn
from smdp_jax.revenue.bookings.future_demand import Demand
from smdp_jax.revenue.bookings.grouping import find_indices
from smdp_jax.revenue.bookings.resources import KEYS_PER_DAY, Resources
from smdp_jax.revenue.forecasting.route_forecasters import RouteForecasters
from smdp_jax.revenue.readers.tables.date_text import format_day
from smdp_jax.revenue.workflows.dated_history import DatedHistory

_FAR = 1.5  # times the most that a week has brought, or the same share of the least
_MOST_NAMES = 6


def explain(
    history: DatedHistory,
    forecasters: RouteForecasters,
    wanted: Resources,
    demand: Demand,
    last: int,
) -> list[str]:
    """Give the warnings, and return the assumptions, of a forecast up to day `last`."""
    timetable, as_of, listed = forecasters.timetable, forecasters.as_of, history.bookings.resources
    if days := _listing(listed, timetable.marked("slump", forecasters.first_day, as_of)):
        warn(
            f"nothing is learnt from {days}, a slump that other years did not have: mark its exact "
            "dates with --ignore, or name it in --events if it comes again"
        )
    if days := _listing(listed, timetable.marked("closed", as_of + 1, last)):
        fate = "no arrival is expected on" if listed.nightly else "no departure is listed for"
        warn(f"{fate} {days}: those dates have no booking, and look to be out of season")
    for name, dates in history.calendar.events.items():
        if (
            np.isin(dates, wanted.dates).any()
            and not np.isin(dates, forecasters.known.dates[forecasters.known.dates <= as_of]).any()
        ):
            warn(f"event {name!r} has no past date, so it changes nothing: use --override")
    if days := _listing(listed, _beyond_experience(forecasters, demand, wanted)):
        warn(
            f"demand for {days}, so far or to come, is far outside any that the history has had: "
            "check the forecast, and correct it with --override"
        )
    return [
        *_schedule(listed, forecasters, wanted, last),
        *_classes(forecasters),
        *_occasions(forecasters, wanted),
    ]


def _schedule(
    listed: Resources, forecasters: RouteForecasters, wanted: Resources, last: int
) -> Iterator[str]:
    if listed.nightly:
        return
    as_of, known = forecasters.as_of, forecasters.known.resources
    if days := _listing(listed, np.setdiff1d(known.keys[known.dates <= as_of], listed.keys)):
        yield f"Dates with no booking count as departures that sold nothing: {days}."
    if days := _listing(listed, np.setdiff1d(wanted.keys, listed.keys)):
        yield f"Added with no booking yet, as their schedule has run: {days}."
    every = np.add.outer(
        np.arange(as_of + 1, last + 1) * KEYS_PER_DAY, np.unique(wanted.route)
    ).ravel()
    left = np.setdiff1d(
        every, [*wanted.keys, *forecasters.timetable.marked("closed", as_of + 1, last)]
    )
    left = left[np.isin(left % KEYS_PER_DAY, list(forecasters.timetable.schedules))]
    if days := _listing(listed, np.setdiff1d(left, forecasters.timetable.keys(as_of + 1, last))):
        yield f"Left out, with no booking and no departure on such days lately: {days}."


def _classes(forecasters: RouteForecasters) -> Iterator[str]:
    ended = {
        f"{forecasters.known.class_names[code]!r}{f' on {route}' * bool(route)} after {format_day(day)}"
        for route, model in forecasters.fitted()
        for code, booked, leaves in zip(
            model.classes,
            model.curve.spans.last_booking,
            model.curve.spans.last_departure,
            strict=True,
        )
        if (day := min(booked, leaves)) <= forecasters.known.dates.max()
    }
    if ended:
        yield f"Taken to be off sale, since other classes went on selling: {_few(sorted(ended))}."


def _occasions(forecasters: RouteForecasters, wanted: Resources) -> Iterator[str]:
    factors = {
        f"{route} {format_day(day)} ×{factor:.2g}".lstrip(): abs(np.log(factor))
        for route, model in forecasters.fitted()
        for days in [np.unique(wanted.dates)]
        for day, factor in zip(days, model.demand.profile.occasions.on(days), strict=True)
        if not 0.8 < factor < 1.25
    }
    if factors:
        ranked = sorted(factors, key=lambda text: -factors[text])
        yield f"Feasts, holidays and events that move demand most: {_few(ranked)}."


def _beyond_experience(
    forecasters: RouteForecasters, demand: Demand, wanted: Resources
) -> np.ndarray:
    """The keys of each run of seven dates that is far beyond any such run that has flown.

    That is in the requests to come, either way, or in those so far, which are then little believed.
    """
    found, known = [np.zeros(0, int)], forecasters.known
    coming = demand.requests.sum(axis=(1, 2))[find_indices(wanted.keys, demand.resources.keys)]
    so_far = np.append(known.sum_by_resource(), 0)[find_indices(wanted.keys, known.resources.keys)]
    for code, own in forecasters.pools(wanted.route):
        past = forecasters.record(code)
        flown = past.departures(past.dates <= forecasters.as_of)
        for week in np.split(own, range(7, len(own), 7)) if flown.flights >= 28 else ():
            ahead = np.mean(wanted.dates[week]) - forecasters.as_of
            most, least, whole = (
                np.convolve(flown.sum_by_resource(flown.lead < lead), np.ones(len(week)), "valid")
                for lead in (ahead + 3, ahead - 4, np.inf)
            )
            total, shut = (
                coming[week].sum(),
                not forecasters.timetable.running(wanted.take(week)).all(),
            )
            if (
                _far_above(total, most.max())
                or _far_above(so_far[week].sum(), whole.max())
                or (_far_above(least.min(), total) and not shut)
            ):
                found.append(wanted.keys[week])
    return np.concatenate(found)


def _far_above(count: float, usual: float) -> bool:
    return bool(count - 3 * np.sqrt(count + 1) > _FAR * usual)


def _listing(like: Resources, keys: np.ndarray) -> str:
    """Resources as runs of dates, such as "ZZ1 2025-04-01 to 2025-04-09"."""
    dates, route = np.divmod(keys[np.lexsort((keys, keys % KEYS_PER_DAY))], KEYS_PER_DAY)
    starts = np.flatnonzero((np.diff(dates, prepend=-9) != 1) | (np.diff(route, prepend=-1) != 0))
    runs = [
        f"{like.route_names[route[a]]} {format_day(dates[a])}".lstrip()
        + f" to {format_day(dates[b - 1])}" * int(b - a > 1)
        for a, b in zip(starts, [*starts[1:], len(dates)], strict=False)
    ]
    return _few(runs) + f" ({len(keys):,} in all)" * (len(runs) > _MOST_NAMES) if runs else ""


def _few(texts: list[str]) -> str:
    return ", ".join(texts[:_MOST_NAMES]) + " and more" * (len(texts) > _MOST_NAMES)
