"""What the reports of `forecast`, `controls` and `quote` share: each lists open resources.

A resource is a flight or one of its cabins on a date, or a type of room on a night.
"""

from collections.abc import Sequence

import numpy as np

from smdp_jax.base.host_types import JsonObject
from smdp_jax.revenue.bookings.vocabulary import Vocabulary, choose_words
from smdp_jax.revenue.reports.formatting import (
    Medium,
    Printout,
    ReportColumn,
    TextTable,
    define_columns,
    format_each,
    list_definitions,
    list_written_files,
    select_columns,
)
from smdp_jax.revenue.workflows.forecast_demand import Forecast

_MAX_PRINTED_ROWS = 31  # a month of one flight


def words_of(forecast: Forecast) -> Vocabulary:
    """Return an airline's words or a hotel's, as the forecast's history calls for."""
    return choose_words(forecast.lodging, forecast.reading.columns.get("class", ""))


def build_on_hand_column(forecast: Forecast) -> ReportColumn:
    """Return the column of each resource's live bookings."""
    meaning = f"{words_of(forecast).bookings} so far, less cancellations"
    return ReportColumn("on hand", format_each(forecast.on_hand), meaning=meaning)


def build_demand_column(forecast: Forecast) -> ReportColumn:
    """Return the column of each resource's demand to come."""
    meaning = (
        f"further {words_of(forecast).seat}s that are expected to be requested, some of which will "
        "cancel"
    )
    demand = format_each(forecast.demand_to_come.sum(axis=1))
    return ReportColumn("to come", demand, meaning=meaning)


def list_turned_away_columns(forecast: Forecast, only: Medium | None = None) -> list[ReportColumn]:
    """Return the column of the demand that unconstraining adds, if it adds any."""
    words = words_of(forecast)
    meaning = (
        f"the part of those to come that sales alone would not have shown, since "
        f"{words.departure}s like it were full or closed"
    )
    column = ReportColumn("turned away", format_each(forecast.turned_away), only, meaning=meaning)
    return [column] if np.any(forecast.turned_away >= 0.5) else []


def has_several_routes(forecast: Forecast) -> bool:
    """Whether a date alone is too little to name a resource."""
    return len(np.unique(forecast.flights)) > 1


def name_resources(forecast: Forecast) -> list[str]:
    """Return each resource's date, after its flight or room type if there are several."""
    dates = forecast.dates.astype(str).tolist()
    if not has_several_routes(forecast):
        return dates
    return [f"{route} {date}" for route, date in zip(forecast.flights.tolist(), dates, strict=True)]


def list_resources(
    title: str, columns: Sequence[ReportColumn], forecast: Forecast, files: Sequence[str]
) -> Printout:
    """Return the first rows of a table of resources, their key, the assumptions and the files."""
    header, rows = select_columns(columns, "terminal")
    printout: Printout = [title, TextTable(header, rows[:_MAX_PRINTED_ROWS])]
    if len(rows) > _MAX_PRINTED_ROWS:
        printout.append(f"And {len(rows) - _MAX_PRINTED_ROWS:,} more, which --out and --json list.")
    printout += list_definitions(define_columns(columns, "terminal"))
    return [*printout, *forecast.assumptions, *list_written_files(files)]


def describe_forecast(forecast: Forecast, files: Sequence[str]) -> JsonObject:
    """Return the keys with which the JSON of all three commands begins."""
    return {
        "as_of": str(forecast.as_of),
        "files": files,
        "assumptions": forecast.assumptions,
        "warnings": forecast.warnings,
        "reading": forecast.reading._asdict(),
    }
