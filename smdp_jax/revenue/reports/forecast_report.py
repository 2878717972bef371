"""What `forecast` shows: each open resource's demand to come, and its final bookings."""

from collections.abc import Sequence

import numpy as np

from smdp_jax.base.host_types import JsonObject
from smdp_jax.revenue.bookings.vocabulary import choose_words
from smdp_jax.revenue.reports.calendar_page import (
    build_calendar,
    describe_outlooks,
    find_pace_alerts,
)
from smdp_jax.revenue.reports.formatting import Printout, ReportColumn, format_each
from smdp_jax.revenue.reports.open_dates import describe_forecast, list_resources, name_resources
from smdp_jax.revenue.reports.pages import render_page
from smdp_jax.revenue.workflows.forecast_demand import Forecast


def build_text(forecast: Forecast, files: Sequence[str]) -> Printout:
    """Return the terminal's table of open resources."""
    words = choose_words(forecast.lodging)
    intervals = zip(forecast.final_low, forecast.final_high, strict=True)
    columns = [
        ReportColumn(words.departure, name_resources(forecast)),
        ReportColumn("on hand", format_each(forecast.on_hand)),
        ReportColumn("will remain", format_each(forecast.remaining)),
        ReportColumn("to come", format_each(forecast.demand_to_come.sum(axis=1))),
        ReportColumn("final", format_each(forecast.final)),
        ReportColumn("80% interval", [f"{low:,.0f} to {high:,.0f}" for low, high in intervals]),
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
        words=choose_words(forecast.lodging),
        forecast=forecast,
        calendar=build_calendar(forecast, labels, darkness, describe_outlooks(forecast)),
        alerts=find_pace_alerts(forecast),
    )
