"""A history of dated bookings with all that is given beside it, ready to forecast from.

This is the first step of `forecast`, `accuracy`, `controls`, `quote` and `backtest`. It reads the
history, the inventory and the calendar, and collects the assumptions that every result repeats.
"""

import dataclasses
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from smdp_jax.base.argument_checks import MAX_MONEY, check_number
from smdp_jax.base.errors import InputError, warn
from smdp_jax.base.host_types import FloatArray, IntArray
from smdp_jax.revenue.bookings.bookings import Bookings
from smdp_jax.revenue.bookings.lead_times import CALENDAR_YEAR
from smdp_jax.revenue.bookings.resources import Resources
from smdp_jax.revenue.bookings.upgrades import Upgrades
from smdp_jax.revenue.estimation.completion import Completion
from smdp_jax.revenue.forecasting.cancellations import with_party_size
from smdp_jax.revenue.forecasting.occasions import Calendar
from smdp_jax.revenue.forecasting.route_forecasters import MIN_PAST_DATES
from smdp_jax.revenue.readers.fares.fare_seats import GivenCapacity
from smdp_jax.revenue.readers.histories.calendar_file import read_calendar
from smdp_jax.revenue.readers.histories.capacities import (
    CapacitySources,
    collect_capacity_names,
    find_largest_capacity,
    read_capacities,
    read_inventory,
)
from smdp_jax.revenue.readers.histories.history_file import HistoryFile, ReadOptions, read_history
from smdp_jax.revenue.readers.histories.new_flights import with_new_flights
from smdp_jax.revenue.readers.histories.occupancy_check import warn_if_over_capacity
from smdp_jax.revenue.readers.histories.row_faults import describe_set_aside
from smdp_jax.revenue.readers.tables.date_ranges import DateLike
from smdp_jax.revenue.readers.tables.relative_dates import RunDates
from smdp_jax.revenue.scenario.file_keys import MAX_CLASSES
from smdp_jax.revenue.workflows.given_fares import (
    apply_given_fares,
    check_bump_cost,
    resolve_cancel_fees,
)
from smdp_jax.revenue.workflows.given_upgrades import match_upgrades
from smdp_jax.revenue.workflows.output_tables import TableRows
from smdp_jax.revenue.workflows.workflow_options import (
    CapacityLike,
    ClassAmounts,
    HistoryOptions,
    PlanningOptions,
    UpgradesLike,
    table_format_of,
)
from smdp_jax.tables.cells import quote_names
from smdp_jax.tables.date_text import format_day
from smdp_jax.tables.table_format import TableSource, as_text_list

DEMAND_IS_UNDERSTATED = "Requests that were refused are in no export, so demand is understated."

MIDDAY = 0.5

# With more values than this, too few bookings share each for it to say who cancels.
MAX_ATTRIBUTE_VALUES = 400
_SHOWN_NAMES = 6  # in one sentence


class DatedHistory(NamedTuple):
    """A history, and what its user has said of capacities, fares and the calendar."""

    file: HistoryFile
    bookings: Bookings  # the file's, at the fares that are given
    completion: Completion  # the requests that were turned away, once they have been estimated
    control_record: TableRows  # what earlier runs closed, once `since` has been read
    upgrades: Upgrades
    capacities: CapacitySources
    calendar: Calendar
    cancel_fees: FloatArray  # [classes], money that is kept of a cancelled seat or room
    assumptions: list[str]

    @property
    def last_full_date(self) -> int:
        """The last date on record, but for the nights that hold only the ends of earlier stays."""
        bookings = self.bookings
        return int(bookings.start_dates[-1] if bookings.resources.nightly else bookings.dates[-1])

    @property
    def planning_moment(self) -> float:
        """The share of a day's requests that have passed at the moment that its tables are for.

        A flight's availability runs down with each sale, so it starts from the costs at midday. A
        hotel's hurdles stand however much is sold that day, so they must count all of its requests.
        """
        return 0.0 if self.file.whole_stays else MIDDAY

    def check_long_enough(self, as_of: int, flag: str) -> None:
        """Refuse a history that is too short to forecast from, and warn of one under a year.

        Args:
            as_of: The day on which the first forecast is made, in days since 1970.
            flag: The flag that sets that day, for the message.
        """
        dates, ignored = self.bookings.dates, self.calendar.ignored
        what = f"{self.file.words.departure}s"
        past = dates[dates <= as_of]
        if len(past) < MIN_PAST_DATES:
            remedy = "export a longer period"
            if len(dates) > MIN_PAST_DATES:
                remedy = f"give a {flag} after {format_day(dates[MIN_PAST_DATES - 1])}"
            raise InputError(
                f"{self.file.name} is too short a history: {len(past)} of its {what} had passed by "
                f"{format_day(as_of)}, and a forecast needs {MIN_PAST_DATES}, so {remedy}"
            )
        usable = past[~np.isin(past, ignored)]
        if len(usable) < MIN_PAST_DATES:
            raise InputError(
                f"--ignore leaves too little history: {len(usable)} of the {len(past):,} {what} "
                f"that had passed by {format_day(as_of)}, and a forecast needs {MIN_PAST_DATES}, "
                "so ignore fewer dates"
            )
        days_covered = len(np.setdiff1d(np.arange(past[0], as_of + 1), ignored))
        if days_covered < CALENDAR_YEAR:
            warn(
                f"the history is short: its {what} cover only {days_covered} days by "
                f"{format_day(as_of)}, so the seasons that it lacks are assumed to be average"
            )

    def with_companions(self, resources: Resources) -> Resources:
        """Add those that upgrades join to these, booked so far or not, if they have a capacity."""
        wider = resources.at(self.upgrades.companions(resources.keys))
        has_capacity = ~np.isnan(self.capacities.fill_in(wider).capacity)
        return wider.take(has_capacity | np.isin(wider.keys, resources.keys))

    def describe_left_out(self, routes: IntArray, why: str) -> list[str]:
        """Return the assumption that these routes need no capacity, if there are any."""
        if not len(routes):
            return []
        names = quote_names(self.bookings.resources.route_names[routes].tolist(), _SHOWN_NAMES)
        kind = self.file.words.route.capitalize()
        return [f"{kind}s that {why} need no capacity, and are left out: {names}."]

    def check_inventory_dates(self, planned: Resources) -> None:
        """Warn of rows of the inventory that match neither the history nor these resources."""
        self.capacities.check_inventory_dates(self.bookings.with_resources(planned.keys).resources)


class GivenMoney(NamedTuple):
    """The amounts that a plan needs, and that a forecast alone does not."""

    bump_cost: float | None  # for a seat, or a room and a night, unless the inventory has it
    fares: ClassAmounts
    cancel_fees: ClassAmounts

    @classmethod
    def of(cls, bump_cost: float | None, options: PlanningOptions) -> "GivenMoney":
        """Gather the amounts, and insist on a bump cost from one source or the other."""
        check_number("bump_cost", bump_cost, positive=True, most=MAX_MONEY)
        if bump_cost is None and options["inventory"] is None:
            raise InputError(
                "controls need --bump-cost: the cost of turning away one customer who has a booking"
            )
        return cls(bump_cost, options["fares"], options["cancel_fees"])


class Export(NamedTuple):
    """A history as it stands, and the files that go with it."""

    file: HistoryFile
    capacities: CapacitySources
    calendar: Calendar


def read_export(
    source: TableSource,
    options: HistoryOptions,
    capacity: CapacityLike,
    read_options: ReadOptions,
    bump_cost: float | None = None,
) -> Export:
    """Read a history as whole stays and trips. The arguments are as in `read_dated_history`."""
    table_format = table_format_of(options)
    given_capacity = GivenCapacity.of(capacity, closable=True)
    inventory_source = options["inventory"]
    inventory = None if inventory_source is None else read_inventory(inventory_source, table_format)
    read_options = dataclasses.replace(
        read_options,
        attributes=as_text_list(options["attributes"]),
        whole_trips=True,
        capacity_names=collect_capacity_names(given_capacity, inventory),
        capacity_by_column=not given_capacity.default,
        largest_capacity=find_largest_capacity(given_capacity, inventory),
        total_capacity=given_capacity.default or sum(given_capacity.named.values()),
    )
    file = read_history(source, table_format, read_options)
    if inventory is not None:
        _check_is_dated(file)
        file = with_new_flights(file, inventory, given_capacity.named)
    calendar = read_calendar(
        options["holidays"], options["events"], options["ignore"], table_format, file.bookings.dates
    )
    return Export(file, read_capacities(file, given_capacity, inventory, bump_cost), calendar)


def read_dated_history(
    source: TableSource,
    options: HistoryOptions,
    *,
    as_of: int | None,
    capacity: CapacityLike,
    money: GivenMoney | None = None,
    upgrades: UpgradesLike = None,
    strict: bool = False,
    keep_row_order: bool = False,
) -> DatedHistory:
    """Read a history, and the files that go with it.

    Args:
        source: The history's file or data frame.
        options: The user's keyword arguments, from `complete_options`.
        as_of: Whatever the history records after the end of this day since 1970 is dropped.
        capacity: Seats or rooms, where the inventory gives none.
        money: Given if the history is to be planned from. Each class must then have a fare.
        upgrades: Those that the user allows.
        strict: Whether a faulty row is an error. Otherwise it is set aside, with a warning.
        keep_row_order: Whether simultaneous requests keep the file's order, as they must if they
            are to be answered in turn. Otherwise the order of the rows changes no result.

    Raises:
        InputError: If a file cannot be read, or the history cannot be forecast from.
    """
    read_options = ReadOptions(as_of=None if as_of is None else format_day(as_of), strict=strict)
    bump_cost = money.bump_cost if money else None
    file, capacities, calendar = read_export(source, options, capacity, read_options, bump_cost)
    _check_can_forecast(file, as_text_list(options["attributes"]))
    if not keep_row_order:  # A backtest is often run with fewer seats than there were.
        warn_if_over_capacity(file, capacities)

    bookings, assumptions = file.bookings, list(file.notes)
    cancel_fees: FloatArray = np.zeros(len(bookings.class_names))
    if money:
        bookings, assumed_of_fares = apply_given_fares(file, bookings, money.fares)
        cancel_fees, assumed_of_fees = resolve_cancel_fees(file, bookings, money.cancel_fees)
        assumptions += assumed_of_fares + assumed_of_fees
    assumptions.append(DEMAND_IS_UNDERSTATED)
    if undated := np.sum(bookings.cancelled & np.isnan(bookings.cancelled_days)):
        assumptions.append(
            f"Cancellations with no date ({undated:,}) are assumed to come on the day of "
            f"{file.words.start}. If that day is still ahead, they are spread evenly up to "
            "--as-of."
        )
    for rows in file.set_aside:
        warn(f"{file.name}: set aside {describe_set_aside(rows, file.words)}")

    if money:
        check_bump_cost(bookings, capacities.fill_in(bookings.resources).bump_cost, file.words)
    bookings = with_party_size(bookings if keep_row_order else bookings.in_canonical_order())
    return DatedHistory(
        file=file,
        bookings=bookings,
        completion=Completion(),
        control_record=[],
        upgrades=match_upgrades(file, upgrades),
        capacities=capacities,
        calendar=calendar,
        cancel_fees=cancel_fees,
        assumptions=assumptions,
    )


class ScoredDays(NamedTuple):
    """The days that bound a test on the past, counted from 1970."""

    first: int
    last: int | None  # the earlier of the user's `end` and `as_of`, if either is given
    as_of: int | None


def parse_scored_days(
    start: DateLike, end: DateLike, as_of: DateLike, options: HistoryOptions, need: str
) -> ScoredDays:
    """Read the dates of a test on the past. `need` is the message for a missing `start`."""
    dates = RunDates(as_of, options.get("time_zone"))
    if (first := dates.first(start)) is None:
        raise InputError(need)
    ends = [day for day in (dates.last("--to", end), dates.as_of) if day is not None]
    return ScoredDays(first, min(ends, default=None), dates.as_of)


def _check_is_dated(file: HistoryFile) -> None:
    if not file.bookings.resources.dated:
        raise InputError(
            f"{file.name} has no {file.words.start} dates, which a forecast needs: name their "
            "column with --column departure_date=HEADER"
        )


def _check_can_forecast(file: HistoryFile, attributes: Sequence[str]) -> None:
    """Refuse a history with no dates, too many classes, or too many values of an attribute."""
    bookings, words = file.bookings, file.words
    _check_is_dated(file)
    if len(bookings.class_names) > MAX_CLASSES:
        raise InputError(
            f"{file.name} has {len(bookings.class_names):,} {words.fare_classes}, over the limit "
            f"of {MAX_CLASSES}: merge some, or pass --column class=HEADER"
        )
    for column, codes in zip(dict.fromkeys(attributes), bookings.attributes.T, strict=True):
        value_count = len(np.unique(codes))
        if value_count > MAX_ATTRIBUTE_VALUES:
            raise InputError(
                f"{file.name}: --attribute {column} has {value_count:,} different values, over "
                f"the limit of {MAX_ATTRIBUTE_VALUES}. Too few bookings share each value for it "
                "to predict cancellations: group its values, or leave it out"
            )
