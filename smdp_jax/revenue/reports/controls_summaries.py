"""The shorter tables of `controls`: the changes to review, the months, and the itineraries."""

import datetime
from typing import NamedTuple

import numpy as np

from smdp_jax.base.host_types import JsonObject
from smdp_jax.base.phrases import format_count
from smdp_jax.revenue.reports.controls_columns import format_amounts
from smdp_jax.revenue.reports.formatting import (
    ReportColumn,
    TextTable,
    format_each,
    format_number,
)
from smdp_jax.revenue.reports.open_dates import name_resources, words_of
from smdp_jax.revenue.workflows.control_months import AIRLINE_MEASURES, HOTEL_MEASURES
from smdp_jax.revenue.workflows.control_outputs import Controls
from smdp_jax.tables.table import first_of_each, group_by

_GRID_DATES, _GRID_ITINERARIES = 5, 200  # that the page shows
_CONTROL_TITLES = {"overbooking_level": "overbook to", "hurdle": "hurdle for one night", "open": ""}


# The changes to review


class _ChangeText(NamedTuple):
    """One row of review.csv in words."""

    control: str
    old: str
    new: str


def _describe_change(controls: Controls, row: JsonObject) -> _ChangeText:
    """Name what has changed, and format its values."""
    control = row["control"]

    def format_value(value: float | None) -> str:
        if value is None:
            return "no arrivals" if control == "min_stay" else "none"
        if control == "open":
            return "open" if value else "closed"
        if control in ("min_stay", "overbooking_level"):
            return f"{value:,.0f}"
        return format_amounts(controls, np.array([value]))[0]

    title = _CONTROL_TITLES.get(control, control.replace("_", " "))
    name = f"{row['class']} {title}".strip()
    return _ChangeText(name, format_value(row["old"]), format_value(row["new"]))


def describe_review(controls: Controls) -> str:
    """Say how many dates there are to review, and what is left out."""
    assert controls.review is not None
    review, words = controls.review, words_of(controls.forecast)
    low, high = (format_number(float(f"{x:.3g}")) for x in np.quantile(review.min_change, [0, 1]))
    left_out = (
        f"A bid price must move by {low if low == high else f'{low} to {high}'} to be listed."
    )
    if not review.rows:
        return f"There is nothing to review since the earlier run. {left_out}"
    dates = format_count(len(np.unique(review.resource)), words.departure)
    return f"{dates} to review since the earlier run, with the most urgent first. {left_out}"


def build_review_columns(controls: Controls) -> list[ReportColumn]:
    """Return the terminal's table that has a row for each change to review."""
    assert controls.review is not None
    rows, names = controls.review.rows, name_resources(controls.forecast)
    changes = [_describe_change(controls, row) for row in rows]
    dates = [names[resource] for resource in controls.review.resource]
    return [
        ReportColumn(words_of(controls.forecast).departure, dates),
        ReportColumn("control", [change.control for change in changes]),
        ReportColumn("was", [change.old for change in changes]),
        ReportColumn("now", [change.new for change in changes]),
        ReportColumn("cause", [row["cause"] for row in rows]),
    ]


class ReviewedDate(NamedTuple):
    """All of one resource's changes to review."""

    name: str
    changes: list[str]  # such as "bid price 95 → 120"
    causes: list[str]  # such as "Pickup: 6 rooms booked and 0 cancelled"


def group_review_by_date(controls: Controls) -> dict[int, ReviewedDate]:
    """Return the changes of each resource, by its index, with the most urgent first."""
    dates: dict[int, ReviewedDate] = {}
    if controls.review is None:
        return dates
    names = name_resources(controls.forecast)
    for resource, row in zip(controls.review.resource.tolist(), controls.review.rows, strict=True):
        date = dates.setdefault(resource, ReviewedDate(names[resource], [], []))
        date.changes.append("{} {} → {}".format(*_describe_change(controls, row)))
        if (cause := f"{row['cause'].capitalize()}: {row['detail']}") not in date.causes:
            date.causes.append(cause)
    return dates


# The months


def build_month_columns(controls: Controls) -> list[ReportColumn]:
    """Return the table that has a row for each month."""
    months, words, is_hotel = (
        controls.months,
        words_of(controls.forecast),
        controls.forecast.lodging,
    )
    load, mean_rate, per_unit = HOTEL_MEASURES if is_hotel else AIRLINE_MEASURES
    rate_title, unit_title = ("ADR", "RevPAR") if is_hotel else ("yield", "revenue per seat")

    def numbers(key: str) -> np.ndarray:
        return np.array([month[key] for month in months], float)

    def money(key: str) -> list[str]:
        return format_amounts(controls, numbers(key))

    rate_meaning = "the average daily rate: revenue for each room that is occupied"
    if not is_hotel:
        rate_meaning = "revenue for each passenger on each flight, since an export has no distances"
    columns = [
        ReportColumn("month", [month["month"] for month in months]),
        ReportColumn("nights" if is_hotel else "dates", format_each(numbers("dates"))),
        ReportColumn("on hand", format_each(numbers("on_hand"))),
        ReportColumn(
            words.load,
            format_each(numbers(load), ".0%"),
            meaning=f"the share of all {words.seat}s that should be filled, after cancellations, "
            "no-shows and further sales",
        ),
        ReportColumn(rate_title, money(mean_rate), meaning=rate_meaning),
        ReportColumn(
            unit_title, money(per_unit), meaning=f"revenue for each {words.seat}, filled or not"
        ),
        ReportColumn("revenue", format_each(numbers("revenue"))),
    ]
    if np.isfinite(then := numbers(f"last_year_{load}")).any():
        meaning = "how the same weekdays ended 364 days earlier, as a share of today's capacity"
        columns += [
            ReportColumn(f"last year's {words.load}", format_each(then, ".0%"), meaning=meaning),
            ReportColumn(f"last year's {rate_title}", money(f"last_year_{mean_rate}")),
        ]
    return columns


# The itineraries


class ItineraryGrid(NamedTuple):
    table: TextTable
    note: str


def build_itinerary_grid(controls: Controls) -> ItineraryGrid | None:
    """Return each itinerary's cheapest open class on the next dates, most often closed first."""
    rows = controls.itineraries
    if rows is None or not len(rows.dates):
        return None
    itinerary, is_open = group_by(rows.itinerary), rows.controls.available > 0
    departure = group_by(rows.dates, itinerary)
    by_price = np.lexsort((rows.controls.price, ~is_open))
    cheapest = by_price[first_of_each(departure[by_price])]  # [departures]
    is_restricted = np.bincount(departure, ~is_open) > 0
    restricted_dates = np.bincount(itinerary[cheapest], is_restricted).astype(int)
    shown = np.argsort(-restricted_dates, kind="stable")[:_GRID_ITINERARIES].tolist()

    dates: list[datetime.date] = np.unique(rows.dates)[:_GRID_DATES].tolist()
    cells = {
        (itinerary[row], rows.dates[row].item()): (
            f"{rows.class_name[row]} {rows.controls.available[row]}" if is_open[row] else "closed"
        )
        for row in cheapest[rows.dates[cheapest] <= np.datetime64(dates[-1])]
    }
    example = first_of_each(itinerary)

    def describe(code: int) -> list[str]:
        row = example[code]
        flights = str(rows.itinerary[row]).replace("|", ", ")
        origin, destination = rows.origin[row], rows.destination[row]
        name = flights if flights.startswith(origin) else f"{origin} to {destination} ({flights})"
        return [name, f"{restricted_dates[code]:,}", *(cells.get((code, x), "") for x in dates)]

    header = ["itinerary", "dates with a closed class", *(f"{x:%a} {x.day} {x:%b}" for x in dates)]
    note = "Each cell has the cheapest class that is open, and the seats that it may sell."
    if len(shown) < len(example):
        note += f" These are the {len(shown)} most restricted of {len(example):,} itineraries."
    return ItineraryGrid(TextTable(header, list(map(describe, shown))), note)
