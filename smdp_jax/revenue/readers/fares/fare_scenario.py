"""The flight or the network that a fare table describes."""

import shlex
from pathlib import Path
from typing import Any

import numpy as np

from smdp_jax.base.errors import InputError
from smdp_jax.revenue.readers.fares.fare_seats import GivenCapacity, leg_seats, resolve_table_seats
from smdp_jax.revenue.readers.fares.fare_table import FareSheet, FareTable
from smdp_jax.revenue.scenario.scenario import Scenario, scenario_from_dict
from smdp_jax.revenue.scenario.validation import CLASS_SETTINGS

_UNLIMITED = 3  # requests for each seat, which fill a flight long before it leaves


def build_fare_scenario(
    sheet: FareSheet, capacity: GivenCapacity, horizon_days: float, bump_cost: float | None
) -> Scenario:
    """The scenario in which every class books evenly. With no bump cost, it is not overbooked."""
    table, *others = sheet.tables
    if others:
        flags = " ".join(f"--where {shlex.quote(f'{k}={v}')}" for k, v in table.label.items())
        raise InputError(
            f"{sheet.source} holds {len(sheet.tables):,} departures or cabins, and only `limits` "
            f"takes several: choose one, as with {flags}"
        )
    document: dict[str, Any] = {
        "name": Path(sheet.source).stem[:200],
        "horizon_days": horizon_days,
        "bump_cost": bump_cost,
        "overbooking": bump_cost is not None,
    }
    if table.legs is None:
        (seats,) = resolve_table_seats(sheet, capacity)
        document |= {"capacity": seats, "classes": _classes(sheet, table, seats)}
    else:
        legs = leg_seats(sheet.source, table, capacity)
        products = _classes(sheet, table, max(legs.values()))
        document["legs"] = [{"name": name, "capacity": seats} for name, seats in legs.items()]
        document["products"] = [
            product | {"legs": list(used)}
            for product, used in zip(products, table.legs, strict=True)
        ]
    if bump_cost is None and (table.cancel_probability + table.no_show_probability).any():
        sheet.warn("the flight is not overbooked; pass --bump-cost to allow that")
    if table.buy_up[1:].any():
        sheet.warn(
            f"column {sheet.reading.columns['buy_up']!r} is used by `limits` alone, and here "
            "nobody buys up; for customers who choose, write a scenario with [[segments]]"
        )
    try:
        return scenario_from_dict(document)
    except InputError as error:
        raise InputError(f"{sheet.source}: {error}") from None


def _classes(sheet: FareSheet, table: FareTable, seats: float) -> list[dict[str, Any]]:
    columns = {
        key: getattr(table, key) for key in CLASS_SETTINGS if getattr(table, key) is not None
    }
    if np.isinf(table.demand).any():
        columns["demand"] = np.where(np.isinf(table.demand), _UNLIMITED * seats, table.demand)
        sheet.warn(f"unlimited demand is simulated as {_UNLIMITED * seats:,.0f} requests")
    return [
        {"name": name} | {key: float(column[row]) for key, column in columns.items()}
        for row, name in enumerate(table.names)
    ]
