"""What `controls` shows: each open resource's bid price, closed classes and overbooking level.

The table of resources is in `controls_columns`, and the shorter ones in `controls_summaries`. The
page is built by `controls_page`, and opens with `urgent_dates`.
"""

from collections.abc import Sequence

from smdp_jax.base.host_types import JsonObject
from smdp_jax.revenue.reports.controls_columns import (
    build_columns,
    describe_prices_and_changes,
    format_denials,
)
from smdp_jax.revenue.reports.controls_page import build_page
from smdp_jax.revenue.reports.controls_summaries import (
    build_month_columns,
    build_review_columns,
    describe_review,
)
from smdp_jax.revenue.reports.formatting import Printout, TextTable, select_columns
from smdp_jax.revenue.reports.open_dates import describe_forecast, list_resources, words_of
from smdp_jax.revenue.workflows.control_outputs import Controls

__all__ = ["build_json", "build_page", "build_text"]

_MAX_PRINTED_CHANGES = 30


def build_text(controls: Controls, files: Sequence[str]) -> Printout:
    """Return the terminal's table of open resources, and the notes under it."""
    forecast = controls.forecast
    words = words_of(forecast)
    title = f"Controls for {controls.day}, on {len(forecast.dates):,} open {words.departure}s"
    return [
        *list_resources(title, build_columns(controls), forecast, files),
        f"Used every day, these controls should bring {format_denials(controls)} {words.denied} "
        "in all.",
        *describe_prices_and_changes(controls),
        "",
        f"By month, for the open {words.departure}s under these controls:",
        select_columns(build_month_columns(controls), "terminal"),
        *_list_review(controls),
    ]


def build_json(controls: Controls, files: Sequence[str]) -> JsonObject:
    """Return what `controls --json` prints."""
    document = describe_forecast(controls.forecast, files) | {"departures": controls.departures()}
    if controls.stay_rules:
        document["stays"] = controls.stays()
    if controls.changes:
        document["changes"] = controls.changes["changes"]
    if controls.review:
        document["review"] = controls.review.rows
    if controls.itineraries:
        document["od_availability"] = controls.itinerary_rows()
    document["months"] = controls.months
    return document


def _list_review(controls: Controls) -> Printout:
    """Return the most urgent of the changes to review, if there is an earlier run."""
    if controls.review is None:
        return []
    header, rows = select_columns(build_review_columns(controls), "terminal")
    printout: Printout = ["", describe_review(controls)]
    if rows:
        printout.append(TextTable(header, rows[:_MAX_PRINTED_CHANGES]))
    if (more := len(rows) - _MAX_PRINTED_CHANGES) > 0:
        printout.append(f"And {more:,} more changes, which review.csv and --json list.")
    return printout
