"""`quote`: the least that a group should pay, which is the revenue that it would displace.

Each seat or room that the group takes costs the bid price as it would then stand. So a group of n
displaces b(h) + b(h + 1) + ... + b(h + n − 1) on a resource that holds h expected shows, and the
quote is the sum of that over its legs or nights.
"""

import dataclasses
import datetime
from collections.abc import Sequence
from typing import NamedTuple, Unpack

import numpy as np

from smdp_jax.base.argument_checks import MAX_MONEY, check_count, check_number
from smdp_jax.base.errors import InputError, collect_warnings, warn
from smdp_jax.base.host_types import FloatArray, IntArray
from smdp_jax.base.phrases import format_count
from smdp_jax.revenue.bookings.lead_times import CALENDAR_YEAR, LONGEST_LEAD
from smdp_jax.revenue.bookings.vocabulary import choose_words
from smdp_jax.revenue.planning.next_day import without_rounding_error
from smdp_jax.revenue.planning.pooling import UnitCosts
from smdp_jax.revenue.planning.standing_rules import NO_CLASS
from smdp_jax.revenue.readers.histories.row_routes import find_named_routes, suggest_route_names
from smdp_jax.revenue.readers.tables.date_ranges import DateLike, parse_day
from smdp_jax.revenue.workflows.earlier_run import EarlierRun
from smdp_jax.revenue.workflows.forecast_dates import parse_forecast_days
from smdp_jax.revenue.workflows.forecast_demand import Forecast
from smdp_jax.revenue.workflows.jobs import JobProgress
from smdp_jax.revenue.workflows.output_tables import (
    COUNT_DECIMALS,
    OutputColumn,
    TableRows,
    TabularResult,
    format_notes,
    format_summary,
    round_significant,
    rows_from_columns,
)
from smdp_jax.revenue.workflows.planning_context import (
    PlanningContext,
    build_planning_context,
    name_binding_rules,
)
from smdp_jax.revenue.workflows.workflow_options import (
    CapacityLike,
    ControlOptions,
    complete_options,
    show_options,
)
from smdp_jax.tables.date_text import format_day
from smdp_jax.tables.table_format import TableSource, as_text_list

_MONEY_DIGITS = 6
_MAX_NAMES = 12  # of the flights that a message offers to choose from


@dataclasses.dataclass(frozen=True)
class Quote(TabularResult):
    """The price of a group that takes `size` seats or rooms on each of its legs or nights.

    Attributes:
        forecast: The `Forecast` on which the quote is based, with the warnings. Its intervals are
            only approximate.
        size: The number of seats or rooms in the group.
        indices: [legs] the index of each leg or night among the forecast's resources.
        displaced: [legs] the revenue that the whole group displaces, with any cost of bumping.
        lowest: [legs] the least that the group should pay for each leg or night. It is `displaced`,
            or the total at a standing rule's price floor if that is more.
        rules: For each leg or night, the kinds of standing rule that bind.
        price: The price that is proposed, per seat and leg or per room and night, or None.

    Example:
        A group that takes a flight's last seat pushes out a likely sale at 300:

        >>> import numpy as np
        >>> import smdp_jax as sj
        >>> days = np.arange("2024-01-01", "2025-03-04", dtype="datetime64[D]")
        >>> rows = [f"{day},{sale},no" for day in days for sale in ("Saver,100,9", "Flex,300,2")]
        >>> header = "departure_date,class,fare,days_before,cancelled"
        >>> with open("history.csv", "w") as file:
        ...     print(header, *rows, sep="\\n", file=file)
        >>> result = sj.quote("history.csv", 2, 900, "2025-02-28", date="2025-03-03", size=1)
        >>> print(result.forecast.dates[result.indices], result.rules)
        ['2025-03-03'] [[]]
        >>> bool(100 < result.lowest_total == result.displaced.sum() < 300)
        True

    Note:
        It holds NumPy arrays on the host, and is not meant for `jit`, `vmap` or `grad`.
    """

    forecast: Forecast
    size: int
    indices: IntArray
    displaced: FloatArray
    lowest: FloatArray
    rules: list[list[str]]
    price: float | None = None

    @property
    def lowest_total(self) -> float | None:
        """The least that the whole group should pay, or None if a standing rule refuses it."""
        return None if self._refusing_rules() else float(self.lowest.sum())

    @property
    def lowest_each(self) -> float | None:
        """The lowest price per seat and leg or per room and night, or None if a rule refuses."""
        total = self.lowest_total
        return None if total is None else total / self.size / len(self.indices)

    @property
    def profit(self) -> float | None:
        """What the group pays at `price`, less the revenue that it displaces.

        It is None without a price, or if a standing rule refuses the group.
        """
        if self.price is None or self._refusing_rules():
            return None
        return float(np.sum(self.price * self.size - self.displaced))

    def departures(self) -> TableRows:
        """Return a row for each leg or night, as `--json` lists them."""
        forecast, indices = self.forecast, self.indices
        columns: dict[str, OutputColumn] = {
            "flight": forecast.flights[indices],
            "departure_date": forecast.dates[indices].astype(str),
            "capacity": forecast.capacity[indices].astype(int),
            "on_hand": forecast.on_hand[indices],
            "demand_to_come": forecast.demand_to_come[indices].sum(axis=1).round(COUNT_DECIMALS),
            "displaced": [round_significant(money, _MONEY_DIGITS) for money in self.displaced],
            "lowest": [round_significant(money, _MONEY_DIGITS) for money in self.lowest],
            "rules": self.rules,
        }
        if self.price is not None:
            profits = self.price * self.size - self.displaced
            columns["profit"] = [
                None if self.profit is None else round_significant(money, _MONEY_DIGITS)
                for money in profits
            ]
        return rows_from_columns(columns)

    def tables(self) -> dict[str, TableRows]:
        """Return the table "quote", which holds the `departures` and the day of the forecast."""
        as_of = str(self.forecast.as_of)
        rows = [
            row | {"rules": "|".join(row["rules"]), "as_of": as_of} for row in self.departures()
        ]
        return {"quote": rows}

    def _refusing_rules(self) -> list[str]:
        """Name the kinds of rule that refuse the group. A floor only raises its price."""
        return sorted({kind for kinds in self.rules for kind in kinds} - {"floor"})

    def __repr__(self) -> str:
        forecast, words = self.forecast, choose_words(self.forecast.lodging)
        units = format_count(self.size, words.seat)
        legs = format_count(len(self.indices), words.departure)
        if refusing := self._refusing_rules():
            verdict = f"refused by standing rules: {', '.join(refusing)}"
        else:
            verdict = f"at least {self.lowest_total:,.2f} in all, or {self.lowest_each:,.2f} each"
        if self.profit is not None:
            verdict += f"; a profit of {self.profit:,.2f} at {self.price:,.2f}"
        return format_summary(
            f"Quote for {units} on {legs}, from {forecast.dates[self.indices].min()}",
            verdict,
            format_notes(forecast.assumptions, forecast.warnings),
        )


@show_options
def quote(
    history: TableSource,
    capacity: CapacityLike = None,
    bump_cost: float | None = None,
    as_of: DateLike = None,
    *,
    date: str | datetime.date,
    size: int,
    nights: int = 1,
    flights: Sequence[str] = (),
    price: float | None = None,
    on_progress: JobProgress | None = None,
    **options: Unpack[ControlOptions],
) -> Quote:
    """Give the least that a group should pay for its seats or rooms.

    The quote assumes that the group is certain to come, and that it is answered before tomorrow's
    first sale.

    Args:
        history: A file or a data frame of dated bookings, or of snapshots of bookings on hand.
        capacity: The number of seats or rooms, as in `controls`.
        bump_cost: The cost of denying one boarding, or of walking one guest for one night.
        as_of: The last day whose bookings are known: a date, or text such as "2025-02-28". Anything
            recorded later is ignored.
        date: The date of the group's departure, or of its arrival at a hotel.
        size: The number of seats or rooms that the group wants.
        nights: At a hotel, the number of nights that the group stays.
        flights: The names of the flights, cabins or room types that the group takes, if the date
            has several. Write a leg on another day as "NAME@DATE".
        price: A price to propose, per seat and leg or per room and night. The result then has the
            `profit` at that price.
        on_progress: A function that is called with the name of a job and the fraction of it that is
            done.
        method, seed, fares, cancel_fees: As in `controls`.
        elasticity, min_price, max_price, fixed_prices, public_rate, rules: As in `controls`.
        max_step: As in `controls`. It limits only tomorrow's rate, and so changes no quote.
        inventory, attributes, holidays, events, ignore: As in `forecast`.
        through, overrides, unconstrain, since, upgrades, closures, market_share: As in `forecast`.
        **options: How to read the table, as in `fit_scenario`.

    Returns:
        A `Quote`. Its `lowest_total` is for the whole group, and `lowest_each` is per seat and leg,
        or per room and night.

    Raises:
        InputError: If `controls` would raise it, or if the group is larger than the capacity, or if
            `date` and `flights` do not name one open resource for each leg or night.
        RunError: If the training of "neural-ac" diverges.
        TypeError: If a keyword is not one of these.

    Example:
        Each day's flight gets requests for four seats at 100 and two at 300. A larger group pushes
        out better customers, and so must pay more per seat:

        >>> import numpy as np
        >>> import smdp_jax as sj
        >>> sales = ["Saver,100,9", "Saver,100,8", "Saver,100,7", "Saver,100,6"]
        >>> sales += ["Flex,300,2", "Flex,300,1"]
        >>> days = np.arange("2024-01-01", "2025-03-10", dtype="datetime64[D]")
        >>> rows = [f"{day},{sale},no" for day in days for sale in sales]
        >>> header = "departure_date,class,fare,days_before,cancelled"
        >>> with open("history.csv", "w") as file:
        ...     print(header, *rows, sep="\\n", file=file)
        >>> for size in (1, 5):
        ...     result = sj.quote("history.csv", 6, 900, "2025-02-28", date="2025-03-09", size=size)
        ...     print(size, round(result.lowest_each, -1))
        1 90.0
        5 140.0

    Note:
        This reads files and returns NumPy arrays, so it does not run under `jit`, `vmap` or `grad`.
    """
    options = complete_options(quote, options)
    size = check_count("--size", size)
    nights = check_count("--nights", nights, most=CALENDAR_YEAR)
    check_number("--price", price, most=MAX_MONEY)
    price = None if price is None else float(price)
    days = parse_forecast_days(as_of, options)
    legs = _parse_legs(flights, date, nights)
    first_day, last_day = min(leg.day for leg in legs), max(leg.day for leg in legs)
    if first_day <= days.as_of or last_day > days.as_of + LONGEST_LEAD:
        raise InputError(
            f"--date must be 1 to {LONGEST_LEAD:,} days after --as-of, as must the group's last "
            "date"
        )
    # The forecast must cover the group's dates, even if they have no booking yet.
    options["through"] = format_day(max(last_day, days.through or 0))
    context = build_planning_context(
        history,
        options,
        EarlierRun.of(options["since"]),
        as_of=as_of,
        capacity=capacity,
        bump_cost=bump_cost,
        on_progress=on_progress,
        calibrate_intervals=False,
    )
    if nights > 1 and not context.history.file.whole_stays:
        raise InputError("--nights needs a history of whole stays: for a trip, repeat --flight")

    forecast, limits = context.forecast, context.limits
    indices = np.array([_find_resource(context, leg) for leg in legs])
    if len(np.unique(indices)) < len(indices):
        raise InputError("--flight names the same one twice: add up the group's --size instead")
    rows = forecast.listed[indices]  # among all the resources that are planned
    with collect_warnings() as warnings:
        _check_fits(context, rows, size)
        if price is not None and price < (least := limits.floor[rows, NO_CLASS].mean()):
            warn(f"--price {price:g} is under your standing rules' floor of {least:,.6g}")

    displaced = _compute_displacement(context, rows, size, on_progress)
    # A group has no class, so it meets only the rules that name none.
    floor = limits.floor[rows, NO_CLASS] * size
    is_arrival = np.array([leg.is_first_night for leg in legs])
    binds = {
        "closed": limits.closed[rows, NO_CLASS],
        "floor": floor > displaced,
        "min stay": (limits.min_stay[rows, NO_CLASS] > nights) & is_arrival,
        "max overbooking": forecast.held.units[rows] + size > limits.max_units[rows],
        "closed to arrival": limits.closed_to_arrival[rows, NO_CLASS] & is_arrival,
        "min stay through": limits.min_stay_through[rows, NO_CLASS] > nights,
    }
    return Quote(
        forecast=dataclasses.replace(forecast, warnings=forecast.warnings + warnings),
        size=size,
        indices=indices,
        displaced=displaced,
        lowest=np.maximum(displaced, floor),
        rules=name_binding_rules(binds),
        price=price,
    )


def _compute_displacement(
    context: PlanningContext, rows: IntArray, size: int, on_progress: JobProgress | None
) -> FloatArray:
    """Return the [legs] sums of the bid prices of `size` more shows, one after another."""
    demand = context.seat_demand(context.pricing, elapsed=0)
    planner = context.make_planner(demand, on_progress)
    values, held = without_rounding_error(planner(demand)), context.forecast.held
    displaced = []
    for row in rows.tolist():  # one by one, since two room types of a night may share a pool
        costs = UnitCosts.of(values, context.pools, held).take(np.array([row]))
        shows_before = np.arange(size, dtype=float)[None]
        displaced.append(costs.after(shows_before, 0 * shows_before).sum())
        taken = size * (np.arange(len(held.units)) == row)
        held = held._replace(expected_shows=held.expected_shows + taken)
    return np.array(displaced)


class _Leg(NamedTuple):
    """One flight or night that the group asks for."""

    name: str  # of a flight, cabin or room type, or "" if the user names none
    day: int  # since 1970
    is_first_night: bool


def _parse_legs(flights: Sequence[str], date: str | datetime.date, nights: int) -> list[_Leg]:
    """Return each night of each of `flights`, which starts on `date` unless it is "NAME@DATE"."""
    usual_day = parse_day("--date", date)
    legs = []
    for text in as_text_list(flights) or [""]:
        name, day = text, usual_day
        if "@" in text:
            name, _, own_date = text.rpartition("@")
            day = parse_day("--flight", own_date)
        legs += [_Leg(name, day + night, night == 0) for night in range(nights)]
    return legs


def _find_resource(context: PlanningContext, leg: _Leg) -> int:
    """Return the index, among the forecast's listed resources, of the one that a leg means."""
    routes, forecast = context.history.file.routes, context.forecast
    resources = forecast.demand.resources.take(forecast.listed)
    # With no name, any route will do.
    is_named = find_named_routes(routes, leg.name) | (not leg.name)
    if not is_named.any():
        raise InputError(
            f"--flight {leg.name}: the history has nothing called that: "
            f"{suggest_route_names(routes)}"
        )
    matches = np.flatnonzero((resources.dates == leg.day) & is_named[resources.route])
    if len(matches) == 0:
        subject = f"{leg.name} is not" if leg.name else "nothing is"
        raise InputError(f"{subject} on sale for {format_day(leg.day)}: check --date")
    if len(matches) > 1:
        choices = ", ".join(resources.names[matches[:_MAX_NAMES]])
        raise InputError(
            f"{format_day(leg.day)} has several {context.history.file.words.route}s that the "
            f"group could take: give --flight one of {choices}"
        )
    return int(matches[0])


def _check_fits(context: PlanningContext, rows: IntArray, size: int) -> None:
    """Refuse a group that is larger than a resource, and warn if it would oversell one."""
    forecast, pools = context.forecast, context.pools
    resources, words = forecast.demand.resources.take(rows), choose_words(forecast.lodging)
    # With upgrades, the group may also take the units above its own.
    capacities = pools.total(forecast.demand.resources.capacity)
    free_units = pools.tightest(capacities - context.pooled_held.expected_shows)
    for name, day, capacity, free in zip(
        resources.names, resources.dates, capacities[rows], free_units[rows], strict=True
    ):
        label = f"{name} {format_day(day)}".strip()
        if size > capacity:
            raise InputError(
                f"a group of {size:,} is larger than the capacity of {label}, which is "
                f"{capacity:,.0f} {words.seat}s: split the group, or correct --capacity"
            )
        if size > free + 0.5:  # by a whole unit, once rounded
            warn(
                f"{label} has about {max(free, 0):,.0f} {words.seat}s free, so the "
                f"quote includes the cost of {words.bumping}"
            )
