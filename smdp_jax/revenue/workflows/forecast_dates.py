"""Which resources a forecast lists: those after `as_of`, and up to `through` if that is given.

This is also where an export that is too short, too old or cut off is found out, before any model
is fitted to it.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from smdp_jax.base.errors import InputError
from smdp_jax.base.host_types import IntArray
from smdp_jax.revenue.bookings.lead_times import LONGEST_LEAD, YEAR
from smdp_jax.revenue.bookings.resources import Resources
from smdp_jax.revenue.forecasting.route_schedules import RouteSchedules
from smdp_jax.revenue.readers.histories.export_checks import (
    check_counts_not_stopped,
    check_not_stopped,
)
from smdp_jax.revenue.readers.histories.overrides import (
    DemandOverride,
)
from smdp_jax.revenue.readers.tables.date_ranges import DateLike, parse_day
from smdp_jax.revenue.readers.tables.date_text import format_day
from smdp_jax.revenue.workflows.dated_history import DatedHistory

# An export whose last departure is more days ago than this is stale, unless its season is closed.
_STALE_AFTER_DAYS = 14
# The season counts as closed if, a year before, nothing departed within so many days either way.
_CLOSED_SEASON_DAYS = 3


class ForecastDays(NamedTuple):
    """The days that bound a forecast, counted from 1970."""

    as_of: int
    through: int | None  # the last date to forecast, if the user gives one


def parse_forecast_days(as_of: DateLike, through: DateLike) -> ForecastDays:
    """Read the user's `as_of` and `through`, and check that one follows the other."""
    if as_of is None:
        raise InputError("a forecast needs --as-of: the day at whose end it is made")
    today = parse_day("--as-of", as_of, last=True)
    last = None if through is None else parse_day("--through", through, last=True)
    if last is not None and not 0 < last - today <= LONGEST_LEAD:
        raise InputError(f"--through {through} must be 1 to {LONGEST_LEAD:,} days after --as-of")
    return ForecastDays(today, last)


class OpenDates(NamedTuple):
    """The resources that a forecast lists, and what they were chosen by."""

    resources: Resources
    schedules: RouteSchedules
    as_of: int
    last_day: int


def find_open_dates(
    history: DatedHistory, days: ForecastDays, overrides: Sequence[DemandOverride]
) -> OpenDates:
    """Choose the resources to forecast, and check that the history can serve them.

    They are the booked ones after `as_of`. Those that are scheduled but have no booking yet are
    added at a hotel, and wherever the user gives a last date.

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
    resources = resources.take((resources.dates > as_of) & (resources.dates <= last_day))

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
    return OpenDates(resources, schedules, as_of, last_day)


def _is_stale(dates: IntArray, as_of: int) -> bool:
    """Whether a history ended long before `as_of`, and not just for a closed season."""
    last_date = dates.max()
    closed_a_year_ago = np.all(np.abs(dates + YEAR - as_of) > _CLOSED_SEASON_DAYS)
    out_of_season = last_date > as_of - YEAR and closed_a_year_ago
    return bool(as_of > last_date + _STALE_AFTER_DAYS and not out_of_season)
