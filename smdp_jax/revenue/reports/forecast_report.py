"""What `forecast` shows: each open resource's demand to come, and its final bookings."""

from collections.abc import Sequence

import numpy as np

from smdp_jax.base.host_types import JsonObject
from smdp_jax.revenue.reports.calendar_page import (
    build_calendar,
    describe_outlooks,
    find_pace_alerts,
)
from smdp_jax.revenue.reports.formatting import Printout, ReportColumn, format_each
from smdp_jax.revenue.reports.open_dates import (
    build_demand_column,
    build_on_hand_column,
    describe_forecast,
    list_resources,
    list_turned_away_columns,
    name_resources,
    words_of,
)
from smdp_jax.revenue.reports.pages import render_page
from smdp_jax.revenue.workflows.forecast_demand import Forecast


def build_text(forecast: Forecast, files: Sequence[str]) -> Printout:
    """Return the terminal's table of open resources."""
    words = words_of(forecast)
    intervals = zip(forecast.final_low, forecast.final_high, strict=True)
    columns = [
        ReportColumn(words.departure, name_resources(forecast)),
        build_on_hand_column(forecast),
        ReportColumn(
            "will remain",
            format_each(forecast.remaining),
            meaning="those on hand that are not expected to cancel",
        ),
        build_demand_column(forecast),
        *list_turned_away_columns(forecast),
        ReportColumn(
            "final",
            format_each(forecast.final),
            meaning=f"{words.bookings} on the day, after cancellations, if every request is "
            "accepted",
        ),
        ReportColumn(
            "80% interval",
            [f"{low:,.0f} to {high:,.0f}" for low, high in intervals],
            meaning="the range that the final number should fall in, 8 times out of 10",
        ),
    ]
    title = f"{len(forecast.dates):,} open {words.departure}s as of {forecast.as_of}"
    return list_resources(title, columns, forecast, files)


def build_json(forecast: Forecast, files: Sequence[str]) -> JsonObject:
    """Return what `forecast --json` prints."""
    return describe_forecast(forecast, files) | {"departures": forecast.departures()}


def build_page(forecast: Forecast) -> str:
    """Return forecast.html, whose calendar is shaded by final bookings."""
    darkness = (forecast.final - forecast.final.min()) / max(np.ptp(forecast.final), 1)
    labels = format_each(forecast.final)
    return render_page(
        "forecast.html.j2",
        words=words_of(forecast),
        forecast=forecast,
        fewest=f"{forecast.final.min():,.0f}",
        most=f"{forecast.final.max():,.0f}",
        calendar=build_calendar(forecast, labels, darkness, describe_outlooks(forecast)),
        alerts=find_pace_alerts(forecast),
    )
