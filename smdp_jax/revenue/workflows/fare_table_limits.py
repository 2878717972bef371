"""`limits`: from a table of fares and demand to nested booking limits, for each departure in it.

The static model takes classes to book one after another, lowest fare first. A class's *protection
level* is the seats held for it and all higher classes, and its *booking limit* is what the levels
above leave of the most bookings to hold. The rules are in `policies/static_limits.py`.

This module loads no JAX, so that the command answers at once.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple, Unpack

import numpy as np

from smdp_jax.base.argument_checks import check_choice, check_number
from smdp_jax.base.errors import InputError, warn
from smdp_jax.base.host_types import FloatArray, Foreign, IntArray, Json, PathLike
from smdp_jax.base.phrases import format_count
from smdp_jax.revenue.policies.marginal_fares import apply_buy_down
from smdp_jax.revenue.policies.static_limits import (
    METHODS,
    nested_limits,
    overbooking_limit,
    protection_levels,
)
from smdp_jax.revenue.readers.fares.fare_seats import GivenCapacity, resolve_table_seats
from smdp_jax.revenue.readers.fares.fare_table import FareSheet, FareTable, read_fare_sheet
from smdp_jax.revenue.workflows.output_tables import format_summary, rows_as_frame
from smdp_jax.revenue.workflows.workflow_options import (
    CapacityLike,
    check_option_names,
    table_format_of,
)
from smdp_jax.storage.csv_output import write_csv
from smdp_jax.tables.table import TableReading
from smdp_jax.tables.table_format import TableOptions, TableSource

_CERTAIN = 1 - 1e-9  # a probability that is 1, but for rounding
_MIN_WEIGHT = 1e-12  # of a class in a mean, so that a table with no demand still has one
_DEPARTURES_IN_REPR = 5


class ClassLimit(NamedTuple):
    """One class's row of the limits. Its fields are the keys of the JSON and the CSV."""

    name: str
    fare: float
    booking_limit: int
    protection: float | None  # None for the lowest class, which nothing is protected against


class DepartureLimits(NamedTuple):
    """The limits of one departure or cabin, with the highest fare first.

    Attributes:
        label: The cells that tell it from the others in the table, by their header.
        capacity: Its seats.
        overbooking_limit: The most bookings to hold.
        distribution: "normal" or "poisson": what each class's demand was taken to be.
        names: The names of the classes.
        fare: [classes] money.
        booking_limit: [classes] the most bookings for a class and all lower ones together.
        protection: [classes − 1] the seats held for a class and all higher ones together.
        marginal_fare: [classes] with `buy_down`, what each further sale of a class really brings,
            which is 0 for a class that never opens. Otherwise None.
    """

    label: dict[str, str]
    capacity: int
    overbooking_limit: int
    distribution: str
    names: list[str]
    fare: FloatArray
    booking_limit: IntArray
    protection: FloatArray
    marginal_fare: FloatArray | None = None

    def rows(self) -> Iterator[ClassLimit]:
        """Return a row for each class."""
        protection = [*self.protection.tolist(), None]
        return map(
            ClassLimit, self.names, self.fare.tolist(), self.booking_limit.tolist(), protection
        )

    def describe(self) -> str:
        """Return the limits in a line, as in "100 seats: Y 100, B 83, M 49"."""
        label = "".join(f"{cell}, " for cell in self.label.values())
        by_class = ", ".join(f"{row.name} {row.booking_limit}" for row in self.rows())
        return f"{label}{format_count(self.capacity, 'seat')}: {by_class}"

    def __repr__(self) -> str:
        return f"DepartureLimits for {self.describe()}"


class FareTableLimits(NamedTuple):
    """The booking limits and protection levels for a fare table, as `limits` returns them.

    Attributes:
        method: The rule that set the protection levels.
        departures: The `DepartureLimits` of each departure or cabin, in the order of the table.
            Each has the classes' `names`, `fare`, `booking_limit` and `protection`, highest fare
            first.
        reading: How the table was read.

    Example:
        >>> import smdp_jax as sj
        >>> with open("fares.csv", "w") as file:
        ...     print("class,fare,demand,sd", "Y,300,10,3", "Q,150,40,9", sep="\\n", file=file)
        >>> result = sj.limits("fares.csv", capacity=30)
        >>> (departure,) = result.departures
        >>> departure.names, departure.booking_limit.tolist()
        (['Y', 'Q'], [30, 20])
        >>> result.save("limits.csv")

    Note:
        It holds NumPy arrays on the host, and is not meant for `jit`, `vmap` or `grad`.
    """

    method: str
    departures: list[DepartureLimits]
    reading: TableReading

    def save(self, path: PathLike) -> None:
        """Write CSV, or xlsx by the path's suffix, with a row for each class of each departure."""
        write_csv(path, self._header(), self._rows())

    def frame(self, backend: str | None = None) -> Foreign:
        """Return a data frame with a row for each class of each departure.

        The `backend` is "pandas", "polars" or "pyarrow". By default it is the first that is
        installed.
        """
        header = self._header()
        return rows_as_frame([dict(zip(header, row, strict=True)) for row in self._rows()], backend)

    def _header(self) -> tuple[str, ...]:
        return (*self.departures[0].label, *ClassLimit._fields)

    def _rows(self) -> Iterator[tuple[Json, ...]]:
        for departure in self.departures:
            for row in departure.rows():
                yield (*departure.label.values(), *row)

    def __repr__(self) -> str:
        count = len(self.departures)
        return format_summary(
            f"FareTableLimits by {self.method}, for {format_count(count, 'departure')}",
            *(departure.describe() for departure in self.departures[:_DEPARTURES_IN_REPR]),
            f"and {count - _DEPARTURES_IN_REPR:,} more" if count > _DEPARTURES_IN_REPR else "",
        )


def limits(
    table: TableSource,
    capacity: CapacityLike = None,
    *,
    method: str = "emsr-b",
    distribution: str | None = None,
    bump_cost: float | None = None,
    show_probability: float | None = None,
    buy_down: bool = False,
    **reading: Unpack[TableOptions],
) -> FareTableLimits:
    """Compute static nested booking limits from a table of fares and demand.

    Classes are assumed to book one after another, lowest fare first. For demand that interleaves,
    cancels over time or follows a curve, use `plan` or `compare` on a scenario. For arrays in place
    of a table, use `booking_limits`.

    Args:
        table: A file or a data frame with a row for each class: its name, fare, mean demand and
            optionally the standard deviation of demand. It may hold many departures or cabins.
        capacity: The number of seats: one number for all, or a dict by cabin or departure. It is
            not needed if the table gives the capacities.
        method: "emsr-b", "emsr-a", "optimal", or "littlewood" for two classes.
        distribution: The distribution of demand, "normal" or "poisson". By default it is normal if
            the table has standard deviations.
        bump_cost: The cost of denying one boarding. Without it, nothing is overbooked.
        show_probability: The probability that a booking shows. By default it follows from the
            table's cancellations and no-shows.
        buy_down: Whether everyone buys the lowest open class. A class's demand then counts the
            customers who will pay its fare but no higher one, and the limits follow from marginal
            fares.
        **reading: `where`, `columns`, `encoding`, `decimal` and `sheet`, as in `fit_scenario`.

    Returns:
        A `FareTableLimits`. Each of its `departures` has a `booking_limit` and a `protection`.

    Raises:
        InputError: If the table cannot be read or describes a network, if no capacity is given, or
            if the bump cost is so low that unlimited overbooking pays.
        TypeError: If a keyword is not one of these.

    Example:
        >>> import smdp_jax as sj
        >>> rows = ["Y,1050,17.3,5.8", "B,567,45.1,15.0", "M,534,39.6,13.2", "Q,520,34.0,11.3"]
        >>> with open("fares.csv", "w") as file:
        ...     print("class,fare,demand,sd", *rows, sep="\\n", file=file)
        >>> result = sj.limits("fares.csv", capacity=100)
        >>> result
        FareTableLimits by emsr-b, for 1 departure
          100 seats: Y 100, B 83, M 49, Q 17
        >>> result.departures[0].protection.round(1).tolist()
        [16.7, 50.9, 83.2]

    Note:
        This runs on the host, in NumPy, and does not load JAX.

    References:
        Talluri and van Ryzin (2004), "The Theory and Practice of Revenue Management", for the
        rules.

        Fiig, Isler, Hopperstad and Belobaba (2010), "Optimization of mixed fare structures: Theory
        and applications", for marginal fares.
    """
    check_option_names(limits, reading)
    check_choice("--method", method, (*METHODS, "littlewood"))
    check_choice("--distribution", distribution or "normal", ("normal", "poisson"))
    check_number("--bump-cost", bump_cost)
    check_number("--show-probability", show_probability, most=1, positive=True)
    capacity = GivenCapacity.of(capacity)
    sheet = read_fare_sheet(table, table_format_of(reading), capacity.named)
    _check_sheet_suits(sheet, method, buy_down)

    departures, warnings = [], set[str]()
    for fares, seats in zip(sheet.tables, resolve_table_seats(sheet, capacity), strict=True):
        try:
            overbooking = _plan_overbooking(fares, seats, bump_cost, show_probability)
            departures.append(
                _compute_limits(fares, seats, overbooking.limit, method, distribution, buy_down)
            )
        except InputError as error:
            where = f"{sheet.source}, {fares.title}" if fares.label else sheet.source
            raise InputError(f"{where}: {error}") from None
        if overbooking.warning:
            warnings.add(overbooking.warning)
    for warning in sorted(warnings):  # each once, however many departures it holds for
        warn(warning)
    return FareTableLimits(method, departures, sheet.reading)


def _check_sheet_suits(sheet: FareSheet, method: str, buy_down: bool) -> None:
    """Refuse a network, or two accounts of who buys up. Warn if the method ignores buying up."""
    headers = sheet.reading.columns
    if sheet.tables[0].legs:
        raise InputError(
            f"{sheet.reading.source} is a network, since products in column {headers['legs']!r} "
            "take several legs, and `limits` is for one leg: use `solve --capacity LEG=SEATS`"
        )
    if method == "optimal" and any(fares.buy_up[1:].any() for fares in sheet.tables):
        sheet.warn(f"optimal does not use column {headers['buy_up']!r}; emsr-b does")
    if buy_down and "buy_up" in headers:
        raise InputError(
            f"--buy-down and column {headers['buy_up']!r} both say who buys up: drop the flag, or "
            "pass --column buy_up="
        )


def _compute_limits(
    fares: FareTable,
    seats: int,
    max_bookings: int,
    method: str,
    distribution: str | None,
    buy_down: bool,
) -> DepartureLimits:
    """Set one departure's protection levels, and nest its limits within `max_bookings`."""
    if method == "littlewood":
        if len(fares.names) > 2:
            raise InputError("littlewood takes only two classes, and there are more: use optimal")
        method = "emsr-b"  # which is Littlewood's rule when there are two classes
    # Only the lowest class can be unlimited, and no level depends on its demand.
    demand = np.where(np.isinf(fares.demand), 0, fares.demand)
    deviations = None if distribution == "poisson" else fares.demand_sd
    if distribution == "normal" and deviations is None:
        deviations = np.sqrt(demand)

    marginal_fare = None
    if buy_down:
        marginal_fare, demand, deviations = apply_buy_down(fares.fare, fares.demand, deviations)
        protection = protection_levels(marginal_fare, demand, deviations, method)
        protection[marginal_fare[1:] <= 0] = np.inf
    else:
        buy_up = fares.buy_up if method != "optimal" and fares.buy_up.any() else None
        protection = protection_levels(fares.fare, demand, deviations, method, buy_up=buy_up)
    # A class that never pays to open has all seats held against it, and so have those below it.
    protection = np.maximum.accumulate(np.where(np.isinf(protection), max_bookings, protection))
    return DepartureLimits(
        label=fares.label,
        capacity=seats,
        overbooking_limit=max_bookings,
        distribution="poisson" if deviations is None else "normal",
        names=fares.names,
        fare=fares.fare,
        booking_limit=nested_limits(protection, max_bookings),
        protection=protection,
        marginal_fare=marginal_fare,
    )


class _Overbooking(NamedTuple):
    limit: int  # the most bookings to hold
    warning: str | None = None  # if the user gave only half of what overbooking needs


def _plan_overbooking(
    fares: FareTable, seats: int, bump_cost: float | None, show_probability: float | None
) -> _Overbooking:
    """Return the most bookings to hold, taking each to be the mean booking over all demand."""
    weights = np.where(np.isinf(fares.demand), seats, fares.demand) + _MIN_WEIGHT
    if not show_probability:
        by_class = (1 - fares.cancel_probability) * (1 - fares.no_show_probability)
        show_probability = float(np.average(by_class, weights=weights))
    everyone_shows = show_probability >= _CERTAIN
    if bump_cost is None:
        if everyone_shows:
            return _Overbooking(seats)
        return _Overbooking(
            seats, "some bookings cancel or do not show: pass --bump-cost to overbook"
        )
    if everyone_shows:
        return _Overbooking(
            seats,
            "every booking is assumed to show, so there is no overbooking: pass "
            "--show-probability if some do not",
        )

    refunds = fares.cancel_probability * (fares.fare - fares.cancel_fee)
    net_fare = float(np.average(fares.fare - refunds, weights=weights))
    limit = overbooking_limit(seats, show_probability, net_fare, bump_cost)
    if math.isinf(limit):
        break_even = net_fare / (show_probability or 1)
        raise InputError(
            f"at --bump-cost {bump_cost:g}, unlimited overbooking pays, since a sale brings "
            f"{net_fare:,.2f} and the fare is kept: raise it above {break_even:,.2f}"
        )
    return _Overbooking(int(limit))
