"""Which day an event belongs to, where the calendar date of its timestamp is not the answer.

A system may keep its times in UTC, so that an evening flight in Los Angeles is dated a day late,
and a stay that starts at midnight in Berlin a day early. And a hotel's day runs until its night
audit, so a guest who walks in after midnight is sold the night that has already begun.
"""

import numpy as np

from smdp_jax.base.host_types import FloatArray
from smdp_jax.base.phrases import format_count
from smdp_jax.revenue.readers.tables.date_columns import Timestamps
from smdp_jax.tables.date_text import SECONDS_PER_DAY
from smdp_jax.tables.table import Table

_HOUR = 3_600
_NEARLY_ALL = 0.95
# Hours of UTC. Midnight in Europe, Africa and the Near East is later than the first, and no guest
# checks in then at every stay. Midnight anywhere east of Greenwich is later than the second.
_LATE_EVENING, _NOON = 20.5, 12
# An afternoon's check-in that is between these hours of UTC falls on its local date.
_SAFE_HOURS = (6, 20.5)
_ZONE_FLAG = "--time-zone NAME, such as Europe/Berlin"


def find_local_dates(
    table: Table, dates: dict[str, Timestamps], notes: list[str]
) -> dict[str, Timestamps]:
    """Move stays that start at local midnight in UTC to their own dates, and warn of other UTC.

    Args:
        table: The history. With `--time-zone`, its instants are local already.
        dates: Its timestamps, by field.
        notes: A list to which assumptions are appended.
    """
    start = dates.get("departure_date")
    if start is None:
        return dates
    if not (start.in_utc or start.utc_offset.any()):
        # Beside starts in no zone, a booking's own zone cannot tell how long before it came.
        dates = {x: times._replace(utc_offset=start.utc_offset) for x, times in dates.items()}
    header = table.columns["departure_date"].header
    hour = _hour_of_day(start)
    if table.lodging and _are_midnights(start, dates.get("check_out_date")):
        ahead = np.nan_to_num(-start.local % SECONDS_PER_DAY)
        table.warn(
            f"stays in {header!r} start at {np.nanmax(hour):.0f}:00, which is read as the next "
            f"midnight, written in UTC; to be sure of the dates, pass {_ZONE_FLAG}"
        )
        return {
            field: _to_local(field, times, ahead) if times.in_utc == start.in_utc else times
            for field, times in dates.items()
        }

    is_safe = (hour >= _SAFE_HOURS[0]) & (hour < _SAFE_HOURS[1]) | np.isnan(hour)
    if start.in_utc and not (table.lodging and is_safe.mean() > _NEARLY_ALL):
        table.warn(
            f"times in {header!r} are in UTC, so some may be on another date locally: "
            f"pass {_ZONE_FLAG}"
        )
    elif in_utc := [
        table.columns[x].header for x, times in dates.items() if times.in_utc and x in table
    ]:
        notes.append(
            f"Times in {in_utc[0]!r} are in UTC, and so are their dates; "
            "for local ones, pass --time-zone."
        )
    return dates


def _hour_of_day(times: Timestamps) -> FloatArray:
    return times.local % SECONDS_PER_DAY / _HOUR


def _are_midnights(start: Timestamps, end: Timestamps | None) -> bool:
    """Whether all stays start at one late hour, but for summer time, and end at that hour too."""
    hour = _hour_of_day(start)[~np.isnan(start.local)]
    hour = np.where(hour == 0, 24, hour)  # Britain's midnight is at 23:00 only in summer
    if np.all(hour == 24) or start.utc_offset.any():
        return False
    if np.mean(np.abs(hour - np.median(hour)) <= 1) < _NEARLY_ALL:
        return False
    is_late = hour > _LATE_EVENING
    if end is None:
        return start.in_utc and bool(is_late.all())
    # Guests check out earlier in the day than they check in, so equal times are not theirs.
    length = (end.local - start.local)[~np.isnan(end.local - start.local)] / _HOUR
    are_whole_days = len(length) and np.mean((length + 1) % 24 <= 2) > _NEARLY_ALL
    return bool(are_whole_days and np.all(hour > _NOON if start.in_utc else is_late))


def _to_local(field: str, times: Timestamps, ahead: FloatArray) -> Timestamps:
    """Add the [rows] seconds by which the hotel is ahead of UTC."""
    if field in ("departure_date", "check_out_date"):
        return Timestamps.at_midnight(np.ceil(times.local / SECONDS_PER_DAY))
    return Timestamps(times.local + ahead, times.utc_offset) if times.has_clock else times


def close_hotel_days(
    numbers: dict[str, FloatArray], dates: dict[str, Timestamps], notes: list[str]
) -> tuple[dict[str, FloatArray], dict[str, Timestamps]]:
    """Move bookings and cancellations from the morning after an arrival to the end of its day.

    A stay is for nights, so the hour at which a guest is due makes no booking late either.

    Args:
        numbers: A hotel's [rows] columns of numbers, by field.
        dates: Its timestamps, by field.
        notes: A list to which assumptions are appended.
    """
    numbers, dates, moved = dict(numbers), dict(dates), 0
    for field in numbers.keys() & {"booked_days_before", "cancelled_days_before"}:
        is_late = (numbers[field] < 0) & (numbers[field] >= -1)
        numbers[field] = np.where(is_late, 0, numbers[field])
        moved += int(is_late.sum())
    if arrival := dates.get("departure_date"):
        midnight = (arrival.day + 1) * SECONDS_PER_DAY
        dates["departure_date"] = arrival._replace(local=midnight - SECONDS_PER_DAY)
        for field in dates.keys() & {"booking_date", "cancellation_date", "status_date"}:
            times = dates[field]
            is_late = (times.local >= midnight) & (times.local < midnight + _NOON * _HOUR)
            end_of_day = midnight - (1 if times.has_clock else SECONDS_PER_DAY)
            dates[field] = times._replace(
                local=np.where(is_late, end_of_day, times.local),
                utc_offset=np.where(is_late, arrival.utc_offset, times.utc_offset),
            )
            # Most dates of a status on that morning are those of a check-out.
            moved += int(is_late.sum()) * (field != "status_date")
    if moved:
        notes.append(
            "A hotel's day runs past midnight, so what was booked or cancelled on the morning "
            f"after the arrival ({format_count(moved, 'row')}) counts on the day of arrival."
        )
    return numbers, dates
