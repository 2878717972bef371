"""The `limits` command."""

import math
import warnings
from pathlib import Path
from typing import Annotated

import numpy as np
import typer

from smdp_jax.airline.controls.static_limits import (
    METHODS,
    nested_limits,
    overbooking_limit,
    protection_levels,
)
from smdp_jax.cli import table_options as options
from smdp_jax.cli.output import Json, print_json, print_table, say
from smdp_jax.core.errors import InputError, InputWarning, check_choice, check_number
from smdp_jax.files.csv_output import refuse_overwrite, write_csv
from smdp_jax.files.fare_table import FareTable, read_fare_table


def limits(
    table: Annotated[Path, typer.Argument(help="Fares and demand, as CSV, TSV or xlsx.")],
    capacity: Annotated[int, typer.Option(min=1, help="Seats on the flight.")],
    method: Annotated[
        str, typer.Option(help="emsr-a, emsr-b, optimal, or littlewood for two classes.")
    ] = "emsr-b",
    distribution: Annotated[
        str | None,
        typer.Option(help="normal or poisson. The default is normal if deviations are given."),
    ] = None,
    bump_cost: options.BumpCost = None,
    show_probability: Annotated[
        float | None,
        typer.Option(help="The chance that a booking is flown, in place of the table's."),
    ] = None,
    out: Annotated[Path | None, typer.Option(help="Also write the limits to this CSV.")] = None,
    columns: options.Columns = None,
    encoding: options.Encoding = None,
    decimal: options.Decimal = None,
    sheet: options.Sheet = None,
    as_json: Json = False,
) -> None:
    """Static nested booking limits from a table of fares and demand."""
    check_choice("--method", method, (*METHODS, "littlewood"))
    check_choice("--distribution", distribution or "normal", ("normal", "poisson"))
    check_number("--bump-cost", bump_cost)
    check_number("--show-probability", show_probability, most=1, positive=True)
    refuse_overwrite([out], [table])
    fares = read_fare_table(table, options.table_format(columns, encoding, decimal, sheet))
    if method == "littlewood" and len(fares.names) > 2:
        raise InputError(f"{table} has over two classes, too many for littlewood: use optimal")
    deviations = None if distribution == "poisson" else fares.demand_sd
    if distribution == "normal" and deviations is None:
        deviations = np.sqrt(fares.demand)
    distribution = "poisson" if deviations is None else "normal"
    rule = "emsr-b" if method == "littlewood" else method
    protection = protection_levels(fares.fare, fares.demand, deviations, rule)
    bookings = _bookings(fares, capacity, bump_cost, show_probability)

    header = ("name", "fare", "booking_limit", "protection")
    limit, held = nested_limits(protection, bookings).tolist(), [*protection.tolist(), None]
    rows = list(zip(fares.names, fares.fare.tolist(), limit, held, strict=True))
    if out:
        write_csv(out, header, rows)
    if as_json:
        summary = {"method": method, "distribution": distribution, "capacity": capacity}
        classes = [dict(zip(header, row, strict=True)) for row in rows]
        print_json(summary | {"overbooking_limit": bookings, "classes": classes})
        return
    print_table(
        f"{method}, {distribution} demand, {capacity:,} seats",
        ("class", "fare", "booking limit", "protection"),
        [
            (name, f"{fare:,.2f}", f"{limit:,}", "" if held is None else f"{held:,.2f}")
            for name, fare, limit, held in rows
        ],
    )
    if bookings > capacity:
        say(f"Overbooked: up to {bookings:,} bookings for {capacity:,} seats.")
    say("A limit caps its class and all cheaper ones; protection is for it and all dearer ones.")


def _bookings(fares: FareTable, capacity: int, bump_cost: float | None, shows: float | None) -> int:
    """The most bookings to hold, for a booking that is the average over demand."""
    weights = fares.demand + 1e-12
    flown = (1 - fares.cancel_probability) * (1 - fares.no_show_probability)
    shows = shows or float(np.average(flown, weights=weights))
    if bump_cost is None:
        if shows < 1 - 1e-9:
            message = "not all bookings are flown: pass --bump-cost to overbook"
            warnings.warn(message, InputWarning, stacklevel=2)
        return capacity
    if shows >= 1 - 1e-9:
        message = "every booking is flown, so there is no overbooking: pass --show-probability"
        warnings.warn(message, InputWarning, stacklevel=2)
        return capacity
    refunds = fares.cancel_probability * (fares.fare - fares.cancel_fee)
    net_fare = float(np.average(fares.fare - refunds, weights=weights))
    bookings = overbooking_limit(capacity, shows, net_fare, bump_cost)
    if math.isinf(bookings):
        raise InputError(
            f"at --bump-cost {bump_cost:g}, unlimited overbooking pays, since a sale brings "
            f"{net_fare:,.2f} and the fare is kept: raise it above {net_fare / (shows or 1):,.2f}"
        )
    return int(bookings)
