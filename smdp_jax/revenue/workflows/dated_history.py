"""A history file with all that is given beside it, ready for forecasts."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from smdp_jax.base.argument_checks import MAX_MONEY, check_number
from smdp_jax.base.errors import InputError, warn
from smdp_jax.base.host_types import PathLike
from smdp_jax.revenue.bookings.bookings import Bookings
from smdp_jax.revenue.bookings.resources import Resources
from smdp_jax.revenue.forecasting.cancellations import with_party_size
from smdp_jax.revenue.forecasting.occasions import Calendar
from smdp_jax.revenue.forecasting.route_forecasters import MIN_PAST_DATES
from smdp_jax.revenue.readers.fares.fare_seats import GivenCapacity
from smdp_jax.revenue.readers.histories.calendar_file import read_calendar
from smdp_jax.revenue.readers.histories.capacities import (
    CapacitySources,
    check_inventory_dates,
    collect_capacity_names,
    read_capacities,
    read_inventory,
)
from smdp_jax.revenue.readers.histories.history_file import DateLike, HistoryFile, read_history
from smdp_jax.revenue.readers.tables.date_text import format_day
from smdp_jax.revenue.readers.tables.table import Table
from smdp_jax.revenue.readers.tables.table_format import TableFormat
from smdp_jax.revenue.scenario.file_keys import MAX_CLASSES
from smdp_jax.revenue.workflows.fit_history import by_class, with_fares

MAX_ATTRIBUTE_VALUES = 400
UNDERSTATED = "Requests that were refused are in no export, so demand is understated."

Amounts = Mapping[str, float] | float | None  # by class, or one for all
Seats = (
    GivenCapacity | Mapping[str, int] | int | None
)  # by flight, cabin or room type, or one for all


class DatedHistory(NamedTuple):
    file: HistoryFile
    bookings: Bookings  # the file's, at the fares that are given
    capacities: CapacitySources
    inventory: Table | None
    calendar: Calendar
    fees: np.ndarray  # [K] what is kept of a cancellation, for each seat or room
    assumptions: list[str]

    @property
    def name(self) -> str:
        return self.file.table.sheet.name

    def check_flown(self, as_of: int, flag: str) -> None:
        """Refuse a history that is too short by that day, and warn of one that is short."""
        dates, what = self.bookings.dates, "nights" if self.file.lodging else "departures"
        flown = dates[dates <= as_of]
        if len(flown) < MIN_PAST_DATES:
            cure = (
                f"give a {flag} after {format_day(dates[MIN_PAST_DATES - 1])}"
                if len(dates) > MIN_PAST_DATES
                else "bring more"
            )
            raise InputError(
                f"{self.name} is too short a history: {len(flown)} of its {what} had passed by "
                f"{format_day(as_of)}, and a forecast needs {MIN_PAST_DATES}, so {cure}"
            )
        ignored = self.calendar.ignored
        kept = flown[~np.isin(flown, ignored)]
        if len(kept) < MIN_PAST_DATES:
            raise InputError(
                f"--ignore leaves too little history: {len(kept)} of the {len(flown):,} {what} "
                f"that had passed by {format_day(as_of)}, and a forecast needs {MIN_PAST_DATES}, so "
                "ignore fewer dates"
            )
        if (days := len(np.setdiff1d(np.arange(flown[0], as_of + 1), ignored))) < 365:
            warn(
                f"the history is short: {what} cover only {days} days by {format_day(as_of)}, "
                "so the seasons that it has not seen are taken to be average"
            )

    def check_inventory(self, wanted: Resources) -> None:
        if self.inventory:
            known = self.bookings.with_resources(wanted.keys).resources
            check_inventory_dates(self.inventory, self.capacities.listed, known)


def read_dated_history(
    path: PathLike,
    reading: Mapping[str, Any],
    *,
    as_of: DateLike,
    attributes: Sequence[str],
    capacity: Seats,
    inventory: PathLike | None,
    holidays: Sequence[str],
    events: PathLike | None,
    ignore: Sequence[str],
    bump_cost: float | None = None,
    priced: bool = True,
    fares: Amounts = None,
    cancel_fees: Amounts = None,
    strict: bool = False,
    in_turn: bool = False,
) -> DatedHistory:
    """If `priced`, each class must have a fare.

    The order of the rows counts only for requests that are to be answered `in_turn`.
    """
    check_number("bump_cost", bump_cost, positive=True, most=MAX_MONEY)
    if priced and bump_cost is None and inventory is None:
        raise InputError("controls need --bump-cost: the cost of turning away one who has booked")
    attributes = [attributes] if isinstance(attributes, str) else list(attributes)
    form, flags = TableFormat(**reading), GivenCapacity.of(capacity)
    listed = None if inventory is None else read_inventory(inventory, form)
    resources: dict[str, Any] = {
        "named": collect_capacity_names(flags, listed),
        "by_column": not flags.default,
    }
    file = read_history(
        path, form, as_of=as_of, attributes=attributes, strict=strict, whole=True, **resources
    )
    bookings, assumptions = file.bookings, list(file.notes)
    _check(file, attributes)
    calendar = read_calendar(holidays, events, ignore, form, bookings.dates)
    if priced:
        given = by_class("--fare", fares, file, bookings.class_names)
        bookings = with_fares(file, bookings, given, assumptions)
    fees = by_class("--cancel-fee", cancel_fees, file, bookings.class_names)
    if priced and np.isnan(fees[bookings.product[bookings.cancelled]]).any():
        assumptions.append("A cancellation is refunded in full, where --cancel-fee gives no fee.")
    assumptions.append(UNDERSTATED)
    if undated := np.sum(bookings.cancelled & np.isnan(bookings.cancelled_days)):
        assumptions.append(
            f"Cancellations with no date ({undated:,}) come on the last day, or evenly up to "
            "--as-of if that is still ahead."
        )
    for entry in file.set_aside:
        warn(f"{file.table.sheet.name}: set aside {entry}")
    capacities = read_capacities(file, flags, listed, bump_cost)
    bookings = with_party_size(bookings if in_turn else bookings.in_canonical_order())
    fees = np.nan_to_num(fees)
    return DatedHistory(file, bookings, capacities, listed, calendar, fees, assumptions)


def _check(file: HistoryFile, attributes: Sequence[str]) -> None:
    name, bookings = file.table.sheet.name, file.bookings
    if not bookings.resources.dated:
        raise InputError(
            f"{name} has no departure dates, which a forecast needs: name their column with "
            "--column departure_date=HEADER"
        )
    if len(bookings.class_names) > MAX_CLASSES:
        raise InputError(
            f"{name} has {len(bookings.class_names):,} classes, over the limit of {MAX_CLASSES}: "
            "merge some, or pass --column class=HEADER"
        )
    for column, codes in zip(dict.fromkeys(attributes), bookings.attributes.T, strict=True):
        if (values := len(np.unique(codes))) > MAX_ATTRIBUTE_VALUES:
            raise InputError(
                f"{name}: --attribute {column} has {values:,} different values, over the "
                f"limit of {MAX_ATTRIBUTE_VALUES}. Few bookings share each, so it cannot say who "
                "cancels: group its values, or leave it out"
            )
