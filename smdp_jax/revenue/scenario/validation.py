"""The checks that a scenario's keys must pass together, and the way from them to arrays."""

from collections.abc import Mapping, Sequence
from types import SimpleNamespace
from typing import Any

import numpy as np

from smdp_jax.base.errors import InputError, warn
from smdp_jax.revenue.scenario.file_keys import (
    CommonKeys,
    FlightKeys,
    LegKeys,
    NetworkKeys,
    parse,
    place_of,
)
from smdp_jax.revenue.scenario.segment_keys import checked_segments
from smdp_jax.revenue.scenario.segments import first_choices
from smdp_jax.revenue.scenario.structure import structure_of

MAX_FLIGHT_REQUESTS = 20_000
MAX_NETWORK_REQUESTS = 100_000
MAX_ROOM = 1_000_000
LEG_SETTINGS = ("capacity", "bump_cost")
CLASS_SETTINGS = (
    "fare",
    "demand",
    "demand_sd",
    "cancel_probability",
    "cancel_fee",
    "no_show_probability",
)


def checked_fields(document: Mapping[str, Any], keep_order: bool) -> dict[str, Any]:
    """The fields of a `Scenario`, from the keys of a scenario file."""
    spec = parse(document)
    section = "products" if isinstance(spec, NetworkKeys) else "classes"
    classes: list[Any] = getattr(spec, section)
    legs = (
        spec.legs if isinstance(spec, NetworkKeys) else [LegKeys(name="-", capacity=spec.capacity)]
    )
    _check_unique(section, classes)
    _check_unique("legs", legs)
    _check_unique("segments", spec.segments)
    _fill_in_demand(spec, section, classes)
    uses = _uses(spec)
    curves = [_curve(spec, section, row, entry) for row, entry in enumerate(classes)]
    # A fixed order makes results independent of the order in the file.
    order = list(range(len(classes)))
    if not keep_order:
        order.sort(key=lambda row: (-classes[row].fare, classes[row].name))
    longest = max(map(len, curves))
    numbers: dict[str, Any] = {
        name: np.array([getattr(classes[row], name) for row in order], dtype=float)
        for name in CLASS_SETTINGS
    }
    numbers |= {
        "horizon_days": np.float64(spec.horizon_days),
        "demand_cv": np.float64(spec.demand_cv),
        "capacity": np.array([leg.capacity for leg in legs], dtype=float),
        "bump_cost": np.array([_bump_cost(spec, row, leg) for row, leg in enumerate(legs)]),
        "booking_curve": np.array(
            [np.pad(curves[r], (0, longest - len(curves[r]))) for r in order]
        ),
        "uses": uses[order],
    }
    numbers["curve_lengths"] = tuple(len(curves[row]) for row in order)
    if spec.segments:
        shares = [_curve(spec, "segments", row, entry) for row, entry in enumerate(spec.segments)]
        owners = [(classes[row], curves[row]) for row in order]
        numbers["segments"] = checked_segments(spec.segments, shares, section, owners)
        numbers |= first_choices(numbers["segments"])
    scenario = SimpleNamespace(
        **numbers,
        structure=structure_of(numbers, spec.periods),
        name=spec.name,
        class_names=tuple(classes[row].name for row in order),
        leg_names=tuple(leg.name for leg in legs) if isinstance(spec, NetworkKeys) else (),
        overbooking=spec.overbooking,
        periods=spec.periods,
    )
    _check_demand(scenario)
    return vars(scenario)


def _check_unique(section: str, entries: Sequence[Any]) -> None:
    seen = set()
    for row, entry in enumerate(entries):
        if entry.name in seen:
            raise InputError(
                f"the name {entry.name!r} is repeated in [[{section}]]: give each its own",
                (section, row, "name"),
            )
        seen.add(entry.name)


def _fill_in_demand(spec: CommonKeys, section: str, classes: Sequence[Any]) -> None:
    for row, entry in enumerate(classes):
        place = place_of(section, row, entry.name)
        if entry.demand is None and not spec.segments:
            raise InputError(
                f"{place}the key 'demand' is missing: add it", (section, row, "demand")
            )
        if entry.demand_sd and spec.segments:
            raise InputError(
                f"{place}demand_sd cannot go with segments: use demand_cv",
                (section, row, "demand_sd"),
            )
        entry.demand = entry.demand or 0.0


def _uses(spec: FlightKeys | NetworkKeys) -> np.ndarray:
    if isinstance(spec, FlightKeys):
        return np.ones((len(spec.classes), 1))
    columns = {leg.name: column for column, leg in enumerate(spec.legs)}
    uses = np.zeros((len(spec.products), len(columns)))
    for row, product in enumerate(spec.products):
        for leg in product.legs:
            if leg not in columns or uses[row, columns[leg]]:
                fault = "twice" if leg in columns else "but [[legs]] has no leg of that name"
                raise InputError(
                    f"product {product.name!r} uses leg {leg!r} {fault}", ("products", row, "legs")
                )
            uses[row, columns[leg]] = 1
    return uses


def _curve(spec: CommonKeys, section: str, row: int, entry: Any) -> np.ndarray:
    curve, location = np.array(entry.booking_curve), (section, row, "booking_curve")
    total = curve.sum()
    if total == 0:
        raise InputError(f"booking_curve of {entry.name!r} is all zeros: give shares", location)
    if spec.periods and spec.periods % len(curve):
        raise InputError(
            f"booking_curve of {entry.name!r} has {len(curve)} shares, which do not divide "
            f"periods = {spec.periods}",
            location,
        )
    if abs(total - 1) > 0.02:
        message = f"booking_curve of {entry.name!r} adds up to {total:g}, so it is scaled to 1"
        warn(message)
    # Leaving a scaled curve alone lets a saved scenario load bit for bit.
    return curve if abs(total - 1) < 1e-12 else curve / total


def _bump_cost(spec: CommonKeys, row: int, leg: LegKeys) -> float:
    cost = spec.bump_cost if leg.bump_cost is None else leg.bump_cost
    if cost is None and spec.overbooking:
        network = isinstance(spec, NetworkKeys)
        place = f"leg {leg.name!r}: " if network else ""
        raise InputError(
            f"{place}the key 'bump_cost' is missing: add it, or set overbooking = false",
            ("legs", row) if network else (),
        )
    return float(cost or 0)


def _check_demand(scenario: SimpleNamespace) -> None:
    arrivals = getattr(scenario, "segments", scenario)
    total = arrivals.demand.sum()
    most = MAX_NETWORK_REQUESTS if scenario.leg_names else MAX_FLIGHT_REQUESTS
    if total > most:
        raise InputError(f"demand adds up to {total:,.0f} requests, over the limit of {most:,}")
    if scenario.structure.room > MAX_ROOM:
        raise InputError(
            f"demand is so spread that one departure could bring over {MAX_ROOM:,} requests, "
            "which is the limit: lower demand_cv or demand_sd"
        )
    if not scenario.periods:
        return
    if scenario.structure.uncertain:
        raise InputError("periods cannot go with demand_cv or demand_sd: drop one", ("periods",))
    chances = sum(
        np.repeat(demand * curve[:length] * length / scenario.periods, scenario.periods // length)
        for demand, curve, length in zip(
            arrivals.demand, arrivals.booking_curve, arrivals.curve_lengths, strict=True
        )
    )
    if np.max(chances) > 1 + 1e-6:
        raise InputError(
            f"the probabilities of period {np.argmax(chances)} add up to {np.max(chances):.6g}, "
            "which exceeds 1: lower the demand or raise periods",
            ("periods",),
        )


def warn_of_free_money(scenario: Any) -> None:
    if not scenario.overbooking:
        return
    bump_costs = scenario.uses @ scenario.bump_cost
    above = [scenario.class_names[row] for row in np.flatnonzero(scenario.fare > bump_costs)]
    if above:
        warn(
            f"the fare of {', '.join(map(repr, above[:5]))}{' and more' * (len(above) > 5)} is "
            "above the bump cost, so unlimited overbooking pays: raise bump_cost if it should not"
        )
