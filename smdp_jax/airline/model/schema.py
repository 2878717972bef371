"""The keys of a scenario, their checks, and the way from them to arrays."""

import difflib
import warnings
from collections.abc import Mapping, Sequence
from types import SimpleNamespace
from typing import Annotated, Any

import numpy as np
import pydantic
from pydantic import Field

from smdp_jax.airline.model.structure import structure_of
from smdp_jax.core.errors import MAX_MONEY, InputError, InputWarning

FORMAT_VERSION = 1
MAX_SEATS = 2_000
MAX_CLASSES = 100
MAX_LEGS = 500
MAX_PRODUCTS = 10_000
MAX_FLIGHT_REQUESTS = 20_000
MAX_NETWORK_REQUESTS = 100_000
MAX_ROOM = 1_000_000
MAX_PERIODS = 5_000
LEG_SETTINGS = ("capacity", "bump_cost")
CLASS_SETTINGS = (
    "fare",
    "demand",
    "demand_sd",
    "cancel_probability",
    "cancel_fee",
    "no_show_probability",
)

_Money = Annotated[float, Field(ge=0, le=MAX_MONEY)]
_Amount = Annotated[float, Field(ge=0, le=1e9)]
_Probability = Annotated[float, Field(ge=0, le=1)]
_Seats = Annotated[float, Field(ge=1, le=MAX_SEATS, multiple_of=1)]
_Name = Annotated[str, Field(min_length=1, max_length=200)]


class _Table(pydantic.BaseModel):
    model_config = pydantic.ConfigDict(
        extra="forbid", strict=True, allow_inf_nan=False, defer_build=True
    )


class _Class(_Table):
    name: _Name
    fare: _Money
    demand: _Amount
    demand_sd: _Amount = 0.0
    cancel_probability: _Probability = 0.0
    cancel_fee: _Money = 0.0
    no_show_probability: _Probability = 0.0
    booking_curve: Annotated[list[_Amount], Field(min_length=1, max_length=MAX_PERIODS)] = [1.0]


class _Product(_Class):
    legs: Annotated[list[_Name], Field(min_length=1)]


class _Leg(_Table):
    name: _Name
    capacity: _Seats
    bump_cost: _Money | None = None


class _Common(_Table):
    format_version: Annotated[int, Field(ge=1)] = FORMAT_VERSION
    name: _Name = "scenario"
    horizon_days: Annotated[float, Field(ge=1e-3, le=1e5)]
    bump_cost: _Money | None = None
    demand_cv: Annotated[float, Field(ge=0, le=3)] = 0.0
    overbooking: bool = True
    periods: Annotated[int, Field(ge=1, le=MAX_PERIODS)] | None = None


class _Flight(_Common):
    capacity: _Seats
    classes: Annotated[list[_Class], Field(min_length=1, max_length=MAX_CLASSES)]


class _Network(_Common):
    legs: Annotated[list[_Leg], Field(min_length=1, max_length=MAX_LEGS)]
    products: Annotated[list[_Product], Field(min_length=1, max_length=MAX_PRODUCTS)]


def checked_fields(document: Mapping[str, Any], keep_order: bool) -> dict[str, Any]:
    """The fields of a `Scenario`, from the keys of a scenario file."""
    spec = _parse(document)
    section = "products" if isinstance(spec, _Network) else "classes"
    classes: list[Any] = getattr(spec, section)
    legs = spec.legs if isinstance(spec, _Network) else [_Leg(name="-", capacity=spec.capacity)]
    _check_unique(section, classes)
    _check_unique("legs", legs)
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
    scenario = SimpleNamespace(
        **numbers,
        structure=structure_of(numbers, spec.periods),
        name=spec.name,
        class_names=tuple(classes[row].name for row in order),
        leg_names=tuple(leg.name for leg in legs) if isinstance(spec, _Network) else (),
        curve_lengths=tuple(len(curves[row]) for row in order),
        overbooking=spec.overbooking,
        periods=spec.periods,
    )
    _check_demand(scenario)
    _warn_of_free_money(scenario)
    return vars(scenario)


def _parse(document: Mapping[str, Any]) -> _Flight | _Network:
    version = document.get("format_version")
    if isinstance(version, int) and version > FORMAT_VERSION:
        raise InputError(
            f"format_version {version} is newer than this release reads ({FORMAT_VERSION}): "
            "upgrade smdp-jax",
            ("format_version",),
        )
    model = _Network if {"legs", "products"} & document.keys() else _Flight
    try:
        return model.model_validate(dict(document))
    except pydantic.ValidationError as error:
        # A misspelt key also shows as a missing one, and the misspelling is the cause.
        first = min(error.errors(), key=lambda entry: entry["type"] != "extra_forbidden")
        raise InputError(_explain(first, document, model), first["loc"]) from None


def _explain(error: Any, document: Mapping[str, Any], model: type[_Common]) -> str:
    location, place = error["loc"], ""
    table: Any = model
    if len(location) > 2:
        section, row, *location = location
        table = {"classes": _Class, "products": _Product, "legs": _Leg}[section]
        name = document[section][row].get("name")
        place = f"[[{section}]] entry {row + 1}{f' ({name!r})' if name else ''}: "
    key = str(location[0])
    if error["type"] == "extra_forbidden":
        close = difflib.get_close_matches(key.lower(), table.model_fields, n=1)
        cure = f"did you mean {close[0]!r}?" if close else f"use {', '.join(table.model_fields)}"
        return f"{place}unknown key {key!r}: {cure}"
    if error["type"] == "missing":
        return f"{place}the key {key!r} is missing: add it"
    if error["type"] == "too_long":
        limits = error["ctx"]
        return f"{place}{key} has {limits['actual_length']:,} entries, over the limit of " + (
            f"{limits['max_length']:,}"
        )
    rule = error["msg"].removeprefix("Input ").replace("a multiple of 1", "a whole number")
    return f"{place}{key} = {error['input']!r:.60}: {rule[0].lower()}{rule[1:]}"


def _check_unique(section: str, entries: Sequence[_Class | _Leg]) -> None:
    seen = set()
    for row, entry in enumerate(entries):
        if entry.name in seen:
            raise InputError(
                f"the name {entry.name!r} is repeated in [[{section}]]: give each its own",
                (section, row, "name"),
            )
        seen.add(entry.name)


def _uses(spec: _Flight | _Network) -> np.ndarray:
    if isinstance(spec, _Flight):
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


def _curve(spec: _Common, section: str, row: int, entry: _Class) -> np.ndarray:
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
        warnings.warn(message, InputWarning, stacklevel=2)
    # Leaving a scaled curve alone lets a saved scenario load bit for bit.
    return curve if abs(total - 1) < 1e-12 else curve / total


def _bump_cost(spec: _Common, row: int, leg: _Leg) -> float:
    cost = spec.bump_cost if leg.bump_cost is None else leg.bump_cost
    if cost is None and spec.overbooking:
        network = isinstance(spec, _Network)
        place = f"leg {leg.name!r}: " if network else ""
        raise InputError(
            f"{place}the key 'bump_cost' is missing: add it, or set overbooking = false",
            ("legs", row) if network else (),
        )
    return float(cost or 0)


def _check_demand(scenario: SimpleNamespace) -> None:
    total = scenario.demand.sum()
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
            scenario.demand, scenario.booking_curve, scenario.curve_lengths, strict=True
        )
    )
    if np.max(chances) > 1 + 1e-6:
        raise InputError(
            f"the probabilities of period {np.argmax(chances)} add up to {np.max(chances):.6g}, "
            "which exceeds 1: lower the demand or raise periods",
            ("periods",),
        )


def _warn_of_free_money(scenario: SimpleNamespace) -> None:
    if not scenario.overbooking:
        return
    bump_costs = scenario.uses @ scenario.bump_cost
    above = [scenario.class_names[row] for row in np.flatnonzero(scenario.fare > bump_costs)]
    if above:
        warnings.warn(
            f"the fare of {', '.join(map(repr, above[:5]))}{' and more' * (len(above) > 5)} is "
            "above the bump cost, so unlimited overbooking pays: raise bump_cost if it should not",
            InputWarning,
            stacklevel=2,
        )
