"""The scenarios that come with the library, as the keys of scenario files.

This module loads no JAX, so that the command line can list the names quickly.
"""

from collections.abc import Sequence

from smdp_jax.base.host_types import Json, JsonObject

# Lawhead and Gosavi (2019), Tables 4 to 8. The lowest fare comes first, as published.
_FOUR_FARES = (
    (75, 200, 400, 550),
    (80, 200, 400, 500),
    (75, 150, 300, 550),
    (80, 150, 400, 550),
    (70, 150, 350, 550),
    (125, 180, 225, 400),
    (100, 175, 250, 400),
    (100, 150, 200, 450),
    (119, 139, 239, 430),
    (145, 209, 280, 350),
)


def _flight(bump_cost: float, **columns: Sequence[Json]) -> JsonObject:
    """A flight of 100 seats, on sale for 100 days. Each column has one entry for each class."""
    rows = zip(*columns.values(), strict=True)
    classes = [dict(zip(columns, row, strict=True)) for row in rows]
    return {"capacity": 100, "horizon_days": 100, "bump_cost": bump_cost, "classes": classes}


def _four_fare_flight(case: int) -> JsonObject:
    """One of Lawhead and Gosavi's ten cases, which are numbered from 1."""
    return _flight(
        bump_cost=200,
        name=("Q", "M", "B", "Y"),
        fare=_FOUR_FARES[case - 1],
        demand=(84, 35, 12.6, 8.4),
        cancel_probability=(0.1, 0.2, 0.2, 0.4),
        cancel_fee=(70, 50, 30, 10) if case <= 5 else (100, 90, 60, 40),
    )


def _small_hub() -> JsonObject:
    """Two feeder legs into a hub and one onward leg, which connecting passengers compete for."""
    routes = (  # the legs, and the saver's fare and demand
        (["north-hub"], 90, 26),
        (["south-hub"], 110, 22),
        (["hub-coast"], 140, 30),
        (["north-hub", "hub-coast"], 190, 20),
        (["south-hub", "hub-coast"], 210, 18),
    )
    saver = {"cancel_probability": 0.05, "cancel_fee": 60, "booking_curve": [0.5, 0.35, 0.15]}
    flex = {"cancel_probability": 0.15, "booking_curve": [0.05, 0.25, 0.7]}
    products = []
    for legs, fare, demand in routes:
        origin, destination = legs[0].split("-")[0], legs[-1].split("-")[1]
        route = f"{origin}-{destination}"
        products += [
            {"name": f"{route} saver", "legs": legs, "fare": fare, "demand": demand, **saver},
            {"name": f"{route} flex", "legs": legs, "fare": 3 * fare, "demand": demand / 4, **flex},
        ]
    seats = {"north-hub": 40, "south-hub": 35, "hub-coast": 55}
    return {
        "horizon_days": 90,
        "bump_cost": 600,
        "legs": [{"name": name, "capacity": capacity} for name, capacity in seats.items()],
        "products": products,
    }


_LATE_BUSINESS = _flight(
    bump_cost=900,
    name=("leisure", "business"),
    fare=(100, 600),
    demand=(160, 25),
    cancel_probability=(0.05, 0.1),
    cancel_fee=(100, 0),
    booking_curve=([0.6, 0.35, 0.05, 0], [0, 0.05, 0.25, 0.7]),
)

_DOCUMENTS = {
    "gosavi-2007": _flight(
        bump_cost=400,
        name=("Q", "M", "Y"),
        fare=(199, 275, 350),
        demand=(98, 28, 14),
        cancel_probability=(0.1, 0.2, 0.3),
        cancel_fee=(100, 50, 10),
    ),
    **{f"four-fare-{case}": _four_fare_flight(case) for case in range(1, len(_FOUR_FARES) + 1)},
    "late-business": _LATE_BUSINESS,
    "late-business-uncertain": _LATE_BUSINESS | {"demand_cv": 0.35},
    "small-hub": _small_hub(),
}

BUILTIN_SCENARIOS = {name: {"name": name} | keys for name, keys in _DOCUMENTS.items()}
