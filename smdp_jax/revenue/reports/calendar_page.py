"""The parts that the pages of `forecast` and `controls` share, for calendar.html.j2.

They are the alerts, a calendar of each route, and a small booking curve for each resource. A page
may have thousands of curves, so they are inline SVG and not Matplotlib's pictures.
"""

import datetime
import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from smdp_jax.base.host_types import BoolArray, FloatArray, IntArray
from smdp_jax.revenue.bookings.lead_times import BAND_STARTS
from smdp_jax.revenue.reports.open_dates import name_resources, words_of
from smdp_jax.revenue.workflows.forecast_demand import Forecast

_MAX_ALERTS = 8  # that are listed of one kind
# Bookings on hand are unusual if they pass both tests: the first guards small counts against
# noise, and the second large ones against a slight but significant difference.
_UNUSUAL_DEVIATIONS = 3  # Poisson standard deviations from the usual count
_UNUSUAL_RATIO = 1.5

_DARKEST_SHADE = 4  # the template's classes are s0 to s4
_WIDTH, _HEIGHT = 200, 90  # of a booking curve's axes, as the template draws them
_HEADROOM = 1.05  # of the vertical axis, over the highest count
_SALES_BEGIN = 0.01  # the share of its peak at which the usual curve is taken to start
_TICK_DAYS = 90, 30, 7


# Alerts


class Alert(NamedTuple):
    resource: int  # its index, which links to its booking curve
    name: str
    text: str


class AlertGroup(NamedTuple):
    """The resources that need attention for one reason."""

    title: str
    total: int
    most_urgent: list[Alert]


def select_alerts(
    forecast: Forecast,
    title: str,
    flagged: BoolArray,
    urgency: FloatArray | IntArray,
    texts: Sequence[str],
) -> list[AlertGroup]:
    """Return a list of one group of alerts, or an empty list if no resource is flagged.

    Args:
        forecast: It names the resources.
        title: The reason for attention.
        flagged: [resources] whether the reason holds.
        urgency: [resources] the highest are listed.
        texts: What to say of each resource.
    """
    indices = np.flatnonzero(flagged)
    if not len(indices):
        return []
    names = name_resources(forecast)
    listed = indices[np.argsort(-urgency[indices], kind="stable")][:_MAX_ALERTS].tolist()
    return [AlertGroup(title, len(indices), [Alert(i, names[i], texts[i]) for i in listed])]


def find_pace_alerts(forecast: Forecast) -> list[AlertGroup]:
    """Return the resources that hold far more bookings, or far fewer, than is usual by now."""
    on_hand, seats = forecast.on_hand, f"{words_of(forecast).seat}s"
    curves = zip(forecast.days_before, forecast.curves.usual, strict=True)
    usual = np.array([np.interp(days_before, BAND_STARTS, curve) for days_before, curve in curves])
    deviations = (on_hand - usual) / np.sqrt(usual + 1)
    is_ahead = (deviations > _UNUSUAL_DEVIATIONS) & (on_hand > _UNUSUAL_RATIO * usual)
    is_behind = (deviations < -_UNUSUAL_DEVIATIONS) & (_UNUSUAL_RATIO * on_hand < usual)
    texts = [
        f"{count:,} {seats} on hand, where {usual_count:,.0f} is usual by now."
        for count, usual_count in zip(on_hand, usual, strict=True)
    ]
    ahead_title = "Far ahead of the usual pace: a group, or an event?"
    return [
        *select_alerts(forecast, ahead_title, is_ahead, on_hand - usual, texts),
        *select_alerts(forecast, "Far behind the usual pace", is_behind, usual - on_hand, texts),
    ]


# Booking curves


class AxisTick(NamedTuple):
    position: int  # in SVG units
    label: str


class CurveSketch(NamedTuple):
    """One resource's booking curve. The first four fields are the `points` of SVG shapes."""

    booked: str
    forecast: str
    usual: str
    interval: str
    capacity_height: int | None
    count_ticks: list[AxisTick]
    day_ticks: list[AxisTick]


def _sketch_curve(forecast: Forecast, resource: int) -> CurveSketch:
    """Draw live bookings against days before, on a square-root scale that widens the last weeks."""
    expected = forecast.curves.expected[resource]  # [bands], at the lead times BAND_STARTS
    usual = forecast.curves.usual[resource]  # [bands]
    days_left, on_hand = int(forecast.days_before[resource]), forecast.on_hand[resource]
    capacity = np.nan_to_num(forecast.capacity[resource])  # 0 if it is not known

    bands_on_sale = int(np.sum((usual > _SALES_BEGIN * usual.max()) | (expected > 0)))
    max_lead = max(BAND_STARTS[min(bands_on_sale, len(BAND_STARTS) - 1)], days_left)
    highest = max(expected.max(), usual.max(), on_hand, forecast.final_high[resource], capacity, 1)
    top = highest * _HEADROOM

    def to_x(leads: ArrayLike) -> FloatArray:
        return _WIDTH * (1 - np.sqrt(np.divide(leads, max_lead)))

    def to_y(counts: ArrayLike) -> FloatArray:
        return _HEIGHT * (1 - np.divide(counts, top))

    def to_points(leads: ArrayLike, counts: ArrayLike) -> str:
        return " ".join(map("{:.0f},{:.0f}".format, to_x(leads).tolist(), to_y(counts).tolist()))

    is_shown = max_lead >= BAND_STARTS
    is_past, is_future = is_shown & (days_left < BAND_STARTS), days_left > BAND_STARTS
    future_leads = np.append(BAND_STARTS[is_future], days_left)
    future_counts = np.append(expected[is_future], on_hand)

    # Only the final interval is known, so the band is drawn widening from today to meet it.
    widening = np.sqrt(1 - np.sqrt(future_leads / days_left))
    low, high = (
        np.maximum(future_counts + widening * (end[resource] - forecast.final[resource]), 0)
        for end in (forecast.final_low, forecast.final_high)
    )
    return CurveSketch(
        booked=to_points([days_left, *BAND_STARTS[is_past]], [on_hand, *expected[is_past]]),
        forecast=to_points(future_leads, future_counts),
        usual=to_points(BAND_STARTS[is_shown], usual[is_shown]),
        interval=to_points([*future_leads, *future_leads[::-1]], [*low, *high[::-1]]),
        capacity_height=round(float(to_y(capacity))) if capacity else None,
        count_ticks=[
            AxisTick(round(float(to_y(count))), f"{count:,.0f}")
            for count in (0, capacity or top // _HEADROOM)
        ],
        day_ticks=[
            AxisTick(round(float(to_x(days))), str(days)) for days in _tick_days(int(max_lead))
        ],
    )


def _tick_days(max_lead: int) -> list[int]:
    """Return up to four days to label, leaving out those within a fifth of the axis of an end."""
    inner = [days for days in _TICK_DAYS if 0.2 < np.sqrt(days / max_lead) < 0.8]
    return [max_lead, *inner, 0][-4:]


def describe_outlooks(forecast: Forecast) -> list[str]:
    """Say of each resource what it holds, and what it should end with."""
    columns = forecast.on_hand, forecast.final, forecast.final_low, forecast.final_high
    rows = zip(*columns, forecast.overridden, forecast.turned_away.round(), strict=True)
    return [
        f"{on_hand:,} on hand; final forecast {final:,.0f} ({low:,.0f} to {high:,.0f})"
        + (", with your override." if overridden else ".")
        + (f" Sales alone would show {hidden:,.0f} fewer to come." if hidden else "")
        for on_hand, final, low, high, overridden, hidden in rows
    ]


# The calendar


class CalendarDay(NamedTuple):
    """One resource: its cell of the calendar, and the booking curve that the cell links to."""

    resource: int
    date: datetime.date
    label: str
    shade: int
    caption: str
    curve: CurveSketch


class CalendarMonth(NamedTuple):
    title: str
    days: list[CalendarDay]


def build_calendar(
    forecast: Forecast,
    labels: Sequence[str],
    darkness: FloatArray,
    captions: Sequence[str],
    shown: Sequence[int] | None = None,
) -> dict[str, list[CalendarMonth]]:
    """Return the months of each flight or room type, by its name.

    Args:
        forecast: The open resources, in order of date.
        labels: The number in each resource's cell.
        darkness: [resources] from 0 to 1. Only 0 gets the palest shade.
        captions: The text under each resource's booking curve.
        shown: The rising indices of the resources to draw. By default, all.
    """
    shades = np.ceil(darkness * _DARKEST_SHADE).astype(int).tolist()
    dates = forecast.dates.tolist()
    days = [
        CalendarDay(i, dates[i], labels[i], shades[i], captions[i], _sketch_curve(forecast, i))
        for i in (range(len(dates)) if shown is None else shown)
    ]
    by_route: dict[str, list[CalendarDay]] = {}
    for day in days:
        by_route.setdefault(str(forecast.flights[day.resource]), []).append(day)

    # Names that nearly all occur once, with one on each date, are of departures and not of routes.
    has_one_a_day = len(dates) == len(np.unique(forecast.dates))
    if len(by_route) > 1 and 2 * len(by_route) > len(days) and has_one_a_day:
        by_route = {"": days}
    return {route: _group_by_month(by_route[route]) for route in sorted(by_route)}


def _group_by_month(days: list[CalendarDay]) -> list[CalendarMonth]:
    months = itertools.groupby(days, lambda day: f"{day.date:%B %Y}")
    return [CalendarMonth(title, list(month)) for title, month in months]
