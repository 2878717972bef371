"""What `check` shows: each column's use, the totals by month, and what was set aside."""

from collections.abc import Sequence

from smdp_jax.base.host_types import JsonObject
from smdp_jax.base.phrases import format_count
from smdp_jax.revenue.bookings.vocabulary import choose_words
from smdp_jax.revenue.readers.histories.row_faults import describe_set_aside
from smdp_jax.revenue.reports.formatting import (
    NOT_APPLICABLE,
    Printout,
    ReportColumn,
    define_columns,
    list_definitions,
    list_written_files,
    select_columns,
)
from smdp_jax.revenue.workflows.export_check import ExportCheck


def build_text(result: ExportCheck, files: Sequence[str]) -> Printout:
    """Return what the terminal shows after the lines on how the file was read."""
    words = choose_words(result.lodging, result.reading.columns.get("class", ""))
    columns = _build_columns(result)
    kind = "a hotel's stays" if result.lodging else "trips, as an airline's are"
    last = f" It records nothing after {result.last_recorded}." if result.last_recorded else ""
    set_aside = [f"Set aside {describe_set_aside(rows, words)}." for rows in result.set_aside]
    doubts = format_count(len(result.warnings), "warning")
    return [
        f"The rows are read as {kind}.{last}",
        "",
        select_columns(columns, "terminal"),
        *list_definitions(define_columns(columns, "terminal")),
        *(set_aside or ["No row was set aside."]),
        *result.assumptions,
        "",
        "Hold these totals against your booking system's own report"
        + (f", and read the {doubts} above." if result.warnings else "."),
        *list_written_files(files),
    ]


def build_json(result: ExportCheck, files: Sequence[str]) -> JsonObject:
    """Return what `check --json` prints."""
    return {
        "reading": result.reading._asdict(),
        "lodging": result.lodging,
        "last_recorded": result.last_recorded,
        "months": result.months,
        "set_aside": [rows.summary() for rows in result.set_aside],
        "assumptions": result.assumptions,
        "warnings": result.warnings,
        "files": list(files),
    }


def _build_columns(result: ExportCheck) -> list[ReportColumn]:
    words, months = choose_words(result.lodging), result.months

    def column(title: str, key: str, spec: str = ",", meaning: str = "") -> list[ReportColumn]:
        """Return the column of a total, unless no month has any."""
        cells = [NOT_APPLICABLE if row[key] is None else format(row[key], spec) for row in months]
        return [ReportColumn(title, cells, meaning=meaning)] * any(row[key] for row in months)

    standing = "neither cancelled nor no-shows"
    return [
        *column("month", "month", "s"),
        *column(
            "bookings", "bookings", meaning=f"those that start in the month, and are {standing}"
        ),
        *column("cancelled", "cancelled"),
        *column("no-shows", "no_shows"),
        *column(
            words.seats_booked,
            "seats",
            meaning=f"taken on the month's own {words.departure}s, by bookings that are {standing}",
        ),
        *column("revenue", "revenue", ",.0f", f"from those {words.seats_booked}"),
        *column("ADR" if result.lodging else "average fare", "average_fare", ",.2f"),
        *column("unpriced", "unpriced", meaning=f"{words.seats_booked} with no known {words.fare}"),
        *column("fullest", "fullest", meaning=f"the most {words.seat}s on one {words.departure}"),
        *column(words.load, "load_factor", ".1%"),
    ]
