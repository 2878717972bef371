"""Which resources a forecast lists: those after `as_of`, and up to `through` if that is given.

This is also where an export that is too short, too old or cut off is found out, before any model
is fitted to it.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from smdp_jax.base.errors import InputError
from smdp_jax.base.host_types import IntArray
from smdp_jax.revenue.bookings.bookings import Bookings
from smdp_jax.revenue.bookings.lead_times import LONGEST_LEAD, YEAR
from smdp_jax.revenue.bookings.resources import KEYS_PER_DAY, Resources
from smdp_jax.revenue.forecasting.route_schedules import RouteSchedules
from smdp_jax.revenue.readers.histories.export_checks import (
    check_counts_not_stopped,
    check_not_stopped,
)
from smdp_jax.revenue.readers.histories.overrides import (
    DemandOverride,
)
from smdp_jax.revenue.readers.tables.date_ranges import DateLike
from smdp_jax.revenue.readers.tables.relative_dates import RunDates
from smdp_jax.revenue.workflows.dated_history import DatedHistory
from smdp_jax.revenue.workflows.workflow_options import ForecastOptions
from smdp_jax.tables.date_text import format_day

# An export whose last departure is more days ago than this is stale, unless its season is closed.
_STALE_AFTER_DAYS = 14
# The season counts as closed if, a year before, nothing departed within so many days either way.
_CLOSED_SEASON_DAYS = 3
# A route with no booking to come has ended if it has been empty for so many days. It has ended
# sooner if it used to hold so many bookings, since chance then leaves none once in a thousand.
_ENDED_AFTER_DAYS, _MIN_USUALLY_ON_HAND = 28, 7


class ForecastDays(NamedTuple):
    """The days that bound a forecast, counted from 1970."""

    as_of: int
    through: int | None  # the last date to forecast, if the user gives one


def parse_forecast_days(as_of: DateLike, options: ForecastOptions) -> ForecastDays:
    """Read the user's `as_of` and `through`, and check that one follows the other."""
    dates, through = RunDates(as_of, options.get("time_zone")), options["through"]
    if dates.as_of is None:
        raise InputError("a forecast needs --as-of: the day at whose end it is made")
    today, last = dates.as_of, dates.last("--through", through)
    if last is not None and not 0 < last - today <= LONGEST_LEAD:
        raise InputError(f"--through {through} must be 1 to {LONGEST_LEAD:,} days after --as-of")
    return ForecastDays(today, last)


class OpenDates(NamedTuple):
    """The resources that a forecast lists, and what they were chosen by."""

    resources: Resources
    schedules: RouteSchedules
    as_of: int
    last_day: int
    ended_routes: IntArray  # those that are left out


def find_open_dates(
    history: DatedHistory, days: ForecastDays, overrides: Sequence[DemandOverride]
) -> OpenDates:
    """Choose the resources to forecast, and check that the history can serve them.

    They are the booked ones after `as_of`. Those that are scheduled but have no booking yet are
    added at a hotel, and wherever the user gives a last date. So are the flights that the inventory
    adds. A route that has ended is left out, unless the user gives it a capacity.

    Raises:
        InputError: If the history is too short or too old, or an override matches no resource.
    """
    as_of, known = days.as_of, history.bookings.resources
    history.check_long_enough(as_of, "--as-of")
    schedules = RouteSchedules(history.bookings, as_of, history.calendar.ignored)
    last_day = days.through or int(known.dates.max())
    resources = known
    if days.through is not None or known.nightly:
        resources = known.at(np.union1d(known.keys, schedules.keys(as_of + 1, last_day)))
    resources = known.at(np.union1d(resources.keys, history.capacities.departures.keys))
    resources = resources.take((resources.dates > as_of) & (resources.dates <= last_day))
    ended_routes = _find_ended_routes(history, resources, as_of)
    resources = resources.take(~np.isin(resources.route, ended_routes))

    words = history.file.words
    what = words.departure
    if not resources.count or _is_stale(known.dates, as_of):
        raise InputError(
            f"{history.file.name} has no open {what} at --as-of {format_day(as_of)}: its {what}s "
            f"are from {format_day(known.dates[0])} to {format_day(known.dates[-1])}, so give an "
            f"earlier --as-of, or a later --through for {what}s with no booking yet"
        )
    if history.file.snapshots is None:
        check_not_stopped(history.bookings, as_of)
    else:
        check_counts_not_stopped(history.file.snapshots, known, as_of)
    for override in overrides:
        if not override.covers(resources.names, resources.dates).any():
            raise InputError(
                f"{override.label} matches no open {what}: check the date and the {words.route}, "
                "and pass --through if it has no booking yet"
            )
    history.check_inventory_dates(resources)
    return OpenDates(resources, schedules, as_of, last_day, ended_routes)


def _find_ended_routes(history: DatedHistory, resources: Resources, as_of: int) -> IntArray:
    """Of the routes that have no capacity on these resources, return those that have ended."""
    lacks_units = history.capacities.lack_units(resources)
    if lacks_units.all():  # Then no capacity is needed, or the user has forgotten them all.
        return np.zeros(0, int)
    routes = np.unique(resources.route[lacks_units])
    return routes[np.array([_has_ended(history.bookings, code, as_of) for code in routes], bool)]


def _has_ended(bookings: Bookings, route: int, as_of: int) -> bool:
    """Whether a route holds no booking to come, and not just because it is small."""
    uses = bookings.uses
    held = uses.live & (uses.key % KEYS_PER_DAY == route)
    dates = uses.key[held] // KEYS_PER_DAY
    if not len(dates) or dates.max() <= as_of - _ENDED_AFTER_DAYS:
        return True
    # By Little's law, the mean number on hand is the bookings of a day times their mean lead.
    lately = np.unique(uses.request[held][dates > dates.max() - _ENDED_AFTER_DAYS])
    usually_on_hand = bookings.lead[lately].sum() / _ENDED_AFTER_DAYS
    return bool(dates.max() <= as_of and usually_on_hand >= _MIN_USUALLY_ON_HAND)


def _is_stale(dates: IntArray, as_of: int) -> bool:
    """Whether a history ended long before `as_of`, and not just for a closed season."""
    last_date = dates.max()
    closed_a_year_ago = np.all(np.abs(dates + YEAR - as_of) > _CLOSED_SEASON_DAYS)
    out_of_season = last_date > as_of - YEAR and closed_a_year_ago
    return bool(as_of > last_date + _STALE_AFTER_DAYS and not out_of_season)
