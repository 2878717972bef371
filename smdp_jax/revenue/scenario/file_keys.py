"""The keys of a scenario file, their ranges, and what to say when one is wrong."""

import difflib
from collections.abc import Mapping
from typing import Annotated, Any

import pydantic
from pydantic import Field

from smdp_jax.base.argument_checks import MAX_MONEY
from smdp_jax.base.errors import InputError

FORMAT_VERSION = 2  # which added segments. A scenario without them is still written as version 1.
MAX_SEATS = 2_000
MAX_CLASSES = 100
MAX_LEGS = 500
MAX_PRODUCTS = 10_000
MAX_PERIODS = 5_000
MAX_SEGMENTS = 5_000
MAX_CONSIDERED = 500  # classes, by one segment

_Money = Annotated[float, Field(ge=0, le=MAX_MONEY)]
_Amount = Annotated[float, Field(ge=0, le=1e9)]
_Probability = Annotated[float, Field(ge=0, le=1)]
_Seats = Annotated[float, Field(ge=1, le=MAX_SEATS, multiple_of=1)]
_Name = Annotated[str, Field(min_length=1, max_length=200)]
_Curve = Annotated[list[_Amount], Field(min_length=1, max_length=MAX_PERIODS)]
_Considered = Field(min_length=1, max_length=MAX_CONSIDERED)


class _Table(pydantic.BaseModel):
    model_config = pydantic.ConfigDict(
        extra="forbid", strict=True, allow_inf_nan=False, defer_build=True
    )


class ClassKeys(_Table):
    name: _Name
    fare: _Money
    demand: _Amount | None = None  # needed unless there are segments
    demand_sd: _Amount = 0.0
    cancel_probability: _Probability = 0.0
    cancel_fee: _Money = 0.0
    no_show_probability: _Probability = 0.0
    booking_curve: _Curve = [1.0]


class ProductKeys(ClassKeys):
    legs: Annotated[list[_Name], Field(min_length=1)]


class LegKeys(_Table):
    name: _Name
    capacity: _Seats
    bump_cost: _Money | None = None


class SegmentKeys(_Table):
    name: _Name
    demand: _Amount
    weights: Annotated[dict[str, _Amount], _Considered] | None = None
    no_purchase: _Amount | None = None
    prefers: Annotated[list[_Name], _Considered] | None = None
    booking_curve: _Curve = [1.0]


class CommonKeys(_Table):
    format_version: Annotated[int, Field(ge=1)] = FORMAT_VERSION
    name: _Name = "scenario"
    horizon_days: Annotated[float, Field(ge=1e-3, le=1e5)]
    bump_cost: _Money | None = None
    demand_cv: Annotated[float, Field(ge=0, le=3)] = 0.0
    overbooking: bool = True
    periods: Annotated[int, Field(ge=1, le=MAX_PERIODS)] | None = None
    segments: Annotated[list[SegmentKeys], Field(max_length=MAX_SEGMENTS)] = []


class FlightKeys(CommonKeys):
    capacity: _Seats
    classes: Annotated[list[ClassKeys], Field(min_length=1, max_length=MAX_CLASSES)]


class NetworkKeys(CommonKeys):
    legs: Annotated[list[LegKeys], Field(min_length=1, max_length=MAX_LEGS)]
    products: Annotated[list[ProductKeys], Field(min_length=1, max_length=MAX_PRODUCTS)]


_SECTIONS = {
    "classes": ClassKeys,
    "products": ProductKeys,
    "legs": LegKeys,
    "segments": SegmentKeys,
}


def place_of(section: str, row: int, name: Any) -> str:
    """How a message starts that is about one entry of a section."""
    return f"[[{section}]] entry {row + 1}{f' ({name!r})' if name else ''}: "


def parse(document: Mapping[str, Any]) -> FlightKeys | NetworkKeys:
    version = document.get("format_version")
    if isinstance(version, int) and version > FORMAT_VERSION:
        raise InputError(
            f"format_version {version} is newer than this release reads ({FORMAT_VERSION}): "
            "upgrade smdp-jax",
            ("format_version",),
        )
    model = NetworkKeys if {"legs", "products"} & document.keys() else FlightKeys
    try:
        return model.model_validate(dict(document))
    except pydantic.ValidationError as error:
        # A misspelt key also shows as a missing one, and the misspelling is the cause.
        first = min(error.errors(), key=lambda entry: entry["type"] != "extra_forbidden")
        raise InputError(_explain(first, document, model), first["loc"]) from None


def _explain(error: Any, document: Mapping[str, Any], model: type[CommonKeys]) -> str:
    location, place = error["loc"], ""
    table: Any = model
    if len(location) > 2:
        section, row, *location = location
        table = _SECTIONS[section]
        place = place_of(section, row, document[section][row].get("name"))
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
    if key == "weights" and len(location) > 1:
        key = f"the weight of {location[1]!r}"
    rule = error["msg"].removeprefix("Input ").replace("a multiple of 1", "a whole number")
    return f"{place}{key} = {error['input']!r:.60}: {rule[0].lower()}{rule[1:]}"
