"""`check`: how an export is read, with totals to hold against the booking system's own report."""

import dataclasses
from typing import Unpack

import numpy as np

from smdp_jax.base.errors import collect_warnings
from smdp_jax.base.host_types import FloatArray, IntArray, JsonObject
from smdp_jax.base.phrases import format_count
from smdp_jax.revenue.bookings.bookings import Bookings
from smdp_jax.revenue.bookings.grouping import safe_divide
from smdp_jax.revenue.bookings.resources import Resources, resource_keys
from smdp_jax.revenue.readers.histories.capacities import CapacitySources
from smdp_jax.revenue.readers.histories.history_file import HistoryFile, ReadOptions
from smdp_jax.revenue.readers.histories.occupancy_check import warn_if_over_capacity
from smdp_jax.revenue.readers.histories.row_faults import SetAside
from smdp_jax.revenue.readers.tables.date_ranges import DateLike
from smdp_jax.revenue.readers.tables.relative_dates import RunDates
from smdp_jax.revenue.workflows.dated_history import read_export
from smdp_jax.revenue.workflows.output_tables import (
    TableRows,
    TabularResult,
    format_notes,
    format_summary,
    round_or_none,
    rows_from_columns,
)
from smdp_jax.revenue.workflows.workflow_options import (
    CapacityLike,
    HistoryOptions,
    complete_options,
    show_options,
)
from smdp_jax.tables.date_text import format_day
from smdp_jax.tables.table import TableReading
from smdp_jax.tables.table_format import TableSource

_MONEY_DECIMALS, _SHARE_DECIMALS = 2, 6


@dataclasses.dataclass(frozen=True)
class ExportCheck(TabularResult):
    """How an export was read, as `check` returns it.

    Attributes:
        reading: What a row was taken to be, and which column was used for what.
        lodging: Whether it was read as a hotel's, whose bookings take rooms for some nights.
        last_recorded: The last day on which it records anything, as text. It is None if the export
            has no dates.
        months: A row of totals for each month of departure or of stay. Its keys are `month`,
            `bookings`, `cancelled`, `no_shows`, `seats`, `revenue`, `average_fare`, `unpriced`,
            `fullest` and `load_factor`. At a hotel, seats are room nights.
        set_aside: The rows that were left out, by reason.
        options: The `columns` and `statuses` that settle this reading, as keyword arguments for
            the other functions.
        assumptions: What was assumed in reading it.
        warnings: What may be wrong.

    Example:
        >>> import pathlib
        >>> import smdp_jax as sj
        >>> rows = "Arrival,Nights,Booked on,Status,Rate\\n2025-01-31,2,2025-01-10,Confirmed,90\\n"
        >>> _ = pathlib.Path("stays.csv").write_text(rows)
        >>> result = sj.check("stays.csv")
        >>> [(row["month"], row["seats"], row["revenue"]) for row in result.months]
        [('2025-01', 1, 90.0), ('2025-02', 1, 90.0)]
        >>> result.options["columns"]["departure_date"]
        'Arrival'

    Note:
        It is a plain record on the host, and is not for use under `jit`.
    """

    reading: TableReading
    lodging: bool
    last_recorded: str | None
    months: TableRows
    set_aside: list[SetAside]
    options: JsonObject
    assumptions: list[str]
    warnings: list[str]

    def tables(self) -> dict[str, TableRows]:
        """Return the totals by month, as the table "months"."""
        return {"months": self.months}

    def __repr__(self) -> str:
        return format_summary(
            *self.reading.lines(),
            f"totals for {format_count(len(self.months), 'month')}",
            *(f"set aside {rows}" for rows in self.set_aside),
            format_notes(self.assumptions, self.warnings),
        )


@show_options
def check(
    history: TableSource,
    capacity: CapacityLike = None,
    as_of: DateLike = None,
    **options: Unpack[HistoryOptions],
) -> ExportCheck:
    """Read an export as `forecast` and `controls` would, and add it up by month.

    Run it first on any new kind of export. If its totals agree with the booking system's own
    report, the dates, lengths, sizes, statuses and prices were read correctly.

    Args:
        history: A file or a data frame of bookings, or of snapshots of bookings on hand.
        capacity: The number of seats or rooms, as in `controls`. With it the totals have a load
            factor, and far more bookings than would fit get a warning.
        as_of: The last day whose bookings count. By default all of them do.
        inventory, attributes, holidays, events, ignore: As in `forecast`. They are checked too.
        **options: How to read the table, as in `fit_scenario`.

    Returns:
        An `ExportCheck`. Its `frame()` has a row for each month.

    Raises:
        InputError: If the export cannot be read.
        TypeError: If a keyword is not one of these.

    Example:
        >>> import pathlib
        >>> import smdp_jax as sj
        >>> rows = ["Flight date,Days out,Pax,Fare,Cancelled", "2025-03-14,20,2,80,no"]
        >>> _ = pathlib.Path("trips.csv").write_text("\\n".join([*rows, "2025-03-14,5,1,200,yes"]))
        >>> (march,) = sj.check("trips.csv", capacity=4).months
        >>> march["seats"], march["cancelled"], march["load_factor"]
        (2, 1, 0.5)

    Note:
        This reads files, so it does not run under `jit`, `vmap` or `grad`.
    """
    options = complete_options(check, options)
    day = RunDates(as_of, options.get("time_zone")).as_of
    with collect_warnings() as warnings:
        file, capacities, _ = read_export(
            history,
            options,
            capacity,
            ReadOptions(as_of=None if day is None else format_day(day), is_ongoing=True),
        )
        warn_if_over_capacity(file, capacities)
    is_dated = file.bookings.resources.dated and np.isfinite(file.complete_to)
    return ExportCheck(
        reading=file.reading,
        lodging=file.lodging,
        last_recorded=format_day(file.complete_to) if is_dated else None,
        months=_total_by_month(file.bookings, capacities),
        set_aside=file.set_aside,
        options=_list_settling_options(file),
        assumptions=list(file.notes),
        warnings=warnings,
    )


def _total_by_month(bookings: Bookings, capacities: CapacitySources) -> TableRows:
    """Bookings count in the month in which they start, and seats and revenue in their own."""
    resources, uses = _with_empty_nights(bookings.resources), bookings.uses
    months, month = np.unique(resources.dates.astype("M8[D]").astype("M8[M]"), return_inverse=True)
    resource, start = (
        resources.find(uses.key),
        resources.find(bookings.resources.keys)[bookings.first_resource],
    )

    def total(of_resource: IntArray, amounts: np.ndarray) -> FloatArray:
        return np.bincount(month[of_resource], amounts, len(months)).astype(float)

    units = uses.units * (uses.live & ~uses.no_show)
    paid = (bookings.fare[uses.request] * uses.share) * (units > 0)
    seats, unpriced = total(resource, units), total(resource, units * np.isnan(paid))
    revenue = total(resource, np.nan_to_num(paid))

    # A hotel's night is full or not as a whole, and a flight by itself.
    group = (
        resources.dates - resources.dates[0] if resources.nightly else np.arange(resources.count)
    )
    fullest = np.zeros(len(months))
    np.maximum.at(fullest, month, np.bincount(group[resource], units, group.max() + 1)[group])
    offered = total(np.arange(resources.count), capacities.fill_in(resources).capacity)
    return rows_from_columns(
        {
            "month": months.astype(str) if resources.dated else ["all"],
            "bookings": total(start, bookings.shows).astype(int),
            "cancelled": total(start, bookings.cancelled).astype(int),
            "no_shows": total(start, bookings.no_show).astype(int),
            "seats": seats.astype(int),
            "revenue": revenue.round(_MONEY_DECIMALS),
            "average_fare": round_or_none(
                safe_divide(revenue, seats - unpriced, np.nan), _MONEY_DECIMALS
            ),
            "unpriced": unpriced.astype(int),
            "fullest": fullest.astype(int),
            "load_factor": round_or_none(
                safe_divide(seats, np.nan_to_num(offered), np.nan), _SHARE_DECIMALS
            ),
        }
    )


def _with_empty_nights(resources: Resources) -> Resources:
    """Add the nights on which a hotel has no booking, since a month's occupancy counts them."""
    if not resources.nightly:
        return resources
    months = np.unique(resources.dates.astype("M8[D]").astype("M8[M]"))
    days = np.concatenate([np.arange(x, x + np.timedelta64(1, "M"), dtype="M8[D]") for x in months])
    keys = resource_keys(days.astype(int)[:, None], np.unique(resources.route))
    return resources.at(keys.ravel())


def _list_settling_options(file: HistoryFile) -> JsonObject:
    """Return the user's own choices, with those that would leave no doubt of the rest."""
    table = file.table
    columns = {
        field: header
        for field, header in table.settled_columns.items()
        # A later step may have found that the counts are snapshots, which settle themselves.
        if not header or file.reading.columns.get(field) == header
        if file.snapshots is None or field == "departure_date"
        if field not in table.chosen
    }
    return {
        "columns": dict(table.form.columns) | columns,
        "statuses": table.guessed_statuses | dict(table.form.statuses),
    }
