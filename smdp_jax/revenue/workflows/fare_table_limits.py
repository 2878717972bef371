"""From a fare table to nested booking limits, for each of its departures. It loads no JAX."""

import math
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from smdp_jax.base.argument_checks import check_choice, check_number
from smdp_jax.base.errors import InputError, warn
from smdp_jax.base.host_types import PathLike
from smdp_jax.revenue.policies.marginal_fares import apply_buy_down
from smdp_jax.revenue.policies.static_limits import (
    METHODS,
    nested_limits,
    overbooking_limit,
    protection_levels,
)
from smdp_jax.revenue.readers.fares.fare_seats import GivenCapacity, resolve_table_seats
from smdp_jax.revenue.readers.fares.fare_table import FareTable, read_fare_sheet
from smdp_jax.revenue.readers.tables.table import TableReading
from smdp_jax.revenue.readers.tables.table_format import TableFormat
from smdp_jax.revenue.workflows.output_tables import as_frame
from smdp_jax.storage.csv_output import write_csv

CLASS_KEYS = ("name", "fare", "booking_limit", "protection")


class DepartureLimits(NamedTuple):
    """The limits of one departure or cabin. Its K classes come dearest first."""

    label: dict[str, str]  # by header, what tells it from the others
    capacity: int
    overbooking_limit: int
    distribution: str
    names: list[str]
    fare: np.ndarray  # [K]
    booking_limit: np.ndarray  # [K] for a class and all cheaper ones
    protection: np.ndarray  # [K − 1] for a class and all dearer ones
    marginal_fare: np.ndarray | None = None  # [K] under buy-down, 0 for a class that never opens

    def rows(self) -> Iterator[tuple[str, float, int, float | None]]:
        """Each class's values for `CLASS_KEYS`."""
        held = [*self.protection.tolist(), None]
        return zip(self.names, self.fare.tolist(), self.booking_limit.tolist(), held, strict=True)


class FareTableLimits(NamedTuple):
    """The limits of each departure in a file, in its order."""

    method: str
    departures: list[DepartureLimits]
    reading: TableReading

    def save(self, path: PathLike) -> None:
        """Write CSV, or xlsx, with a row for each class of each departure."""
        write_csv(path, *self._table())

    def frame(self, backend: str | None = None) -> Any:
        """The same rows, for "pandas", "polars" or "pyarrow"."""
        header, rows = self._table()
        return as_frame(
            {"limits": [dict(zip(header, x, strict=True)) for x in rows]}, None, backend
        )

    def _table(self) -> tuple[tuple[str, ...], Iterator[tuple[Any, ...]]]:
        rows = ((*each.label.values(), *row) for each in self.departures for row in each.rows())
        return (*self.departures[0].label, *CLASS_KEYS), rows


def limits(
    table: PathLike,
    capacity: int | Mapping[str, int] | GivenCapacity | None = None,
    *,
    method: str = "emsr-b",
    distribution: str | None = None,
    bump_cost: float | None = None,
    show_probability: float | None = None,
    buy_down: bool = False,
    **reading: Any,
) -> FareTableLimits:
    """Static nested booking limits from a file of fares and demand.

    `capacity` is a number, or numbers by cabin or departure; it is not needed if the file has the
    seats. `reading` takes `where`, `columns`, `encoding`, `decimal` and `sheet`.

    With `buy_down`, everyone buys the cheapest open class, a class's demand is those who will pay
    no more than its fare, and the limits follow from marginal fares.
    """
    check_choice("--method", method, (*METHODS, "littlewood"))
    check_choice("--distribution", distribution or "normal", ("normal", "poisson"))
    check_number("--bump-cost", bump_cost)
    check_number("--show-probability", show_probability, most=1, positive=True)
    capacity = GivenCapacity.of(capacity)
    sheet = read_fare_sheet(table, TableFormat(**reading), capacity.named)
    if sheet.tables[0].legs:
        raise InputError(
            f"{sheet.reading.source} is a network, since products in column "
            f"{sheet.reading.columns['legs']!r} take several legs, and `limits` is for one leg: "
            "use `solve --capacity LEG=SEATS`"
        )
    if method == "optimal" and any(fares.buy_up[1:].any() for fares in sheet.tables):
        sheet.warn(f"optimal does not use column {sheet.reading.columns['buy_up']!r}; emsr-b does")
    if buy_down and "buy_up" in sheet.reading.columns:
        raise InputError(
            f"--buy-down and column {sheet.reading.columns['buy_up']!r} both say who buys up: drop "
            "the flag, or pass --column buy_up="
        )
    departures, cautions = [], set[str]()
    for fares, seats in zip(sheet.tables, resolve_table_seats(sheet, capacity), strict=True):
        try:
            bookings = _bookings(fares, seats, bump_cost, show_probability, cautions)
            departures.append(_nest(fares, seats, bookings, method, distribution, buy_down))
        except InputError as error:
            raise InputError(f"{table}{f', {fares.title}' * bool(fares.label)}: {error}") from None
    for caution in sorted(cautions):
        warn(caution)
    return FareTableLimits(method, departures, sheet.reading)


def _nest(
    fares: FareTable,
    seats: int,
    bookings: int,
    method: str,
    distribution: str | None,
    buy_down: bool,
) -> DepartureLimits:
    if method == "littlewood" and len(fares.names) > 2:
        raise InputError("there are over two classes, too many for littlewood: use optimal")
    # Only the cheapest class can be unlimited, and no level depends on its demand.
    demand = np.where(np.isinf(fares.demand), 0, fares.demand)
    deviations = None if distribution == "poisson" else fares.demand_sd
    if distribution == "normal" and deviations is None:
        deviations = np.sqrt(demand)
    rule = "emsr-b" if method == "littlewood" else method
    buy_up = fares.buy_up if rule != "optimal" and fares.buy_up.any() else None
    marginal = None
    if buy_down:
        marginal, demand, deviations = apply_buy_down(fares.fare, fares.demand, deviations)
        protection = protection_levels(marginal, demand, deviations, rule)
        protection[marginal[1:] <= 0] = np.inf
    else:
        protection = protection_levels(fares.fare, demand, deviations, rule, buy_up=buy_up)
    # A class that is never worth opening has all seats held against it.
    protection = np.maximum.accumulate(np.where(np.isinf(protection), bookings, protection))
    return DepartureLimits(
        label=fares.label,
        capacity=seats,
        overbooking_limit=bookings,
        distribution="poisson" if deviations is None else "normal",
        names=fares.names,
        fare=fares.fare,
        booking_limit=nested_limits(protection, bookings),
        protection=protection,
        marginal_fare=marginal,
    )


def _bookings(
    fares: FareTable, seats: int, bump_cost: float | None, shows: float | None, cautions: set[str]
) -> int:
    """The most bookings to hold, for a booking that is the average over demand."""
    weights = np.where(np.isinf(fares.demand), seats, fares.demand) + 1e-12
    flown = (1 - fares.cancel_probability) * (1 - fares.no_show_probability)
    shows = shows or float(np.average(flown, weights=weights))
    if bump_cost is None:
        if shows < 1 - 1e-9:
            cautions.add("not all bookings are flown: pass --bump-cost to overbook")
        return seats
    if shows >= 1 - 1e-9:
        cautions.add("every booking is flown, so there is no overbooking: pass --show-probability")
        return seats
    refunds = fares.cancel_probability * (fares.fare - fares.cancel_fee)
    net_fare = float(np.average(fares.fare - refunds, weights=weights))
    bookings = overbooking_limit(seats, shows, net_fare, bump_cost)
    if math.isinf(bookings):
        raise InputError(
            f"at --bump-cost {bump_cost:g}, unlimited overbooking pays, since a sale brings "
            f"{net_fare:,.2f} and the fare is kept: raise it above {net_fare / (shows or 1):,.2f}"
        )
    return int(bookings)
