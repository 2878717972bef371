"""The keys of a scenario file, their ranges, and what to say when one is wrong.

Each key is checked alone here, by pydantic. `validation.py` has the checks that involve several.
"""

import difflib
from collections.abc import Mapping
from typing import Annotated

import pydantic
from pydantic import Field
from pydantic_core import ErrorDetails

from smdp_jax.base.argument_checks import MAX_MONEY
from smdp_jax.base.errors import InputError
from smdp_jax.base.host_types import Json

FORMAT_VERSION = 2  # which added segments. A scenario without them is still written as version 1.

# These limits turn a slip of the keyboard into a message, before it exhausts time or memory.
MAX_SEATS = 2_000
MAX_CLASSES = 100
MAX_LEGS = 500
MAX_PRODUCTS = 10_000
MAX_PERIODS = 5_000
MAX_SEGMENTS = 5_000
MAX_CONSIDERED = 500  # classes, by one segment
MAX_NAME_LENGTH = 200

_Money = Annotated[float, Field(ge=0, le=MAX_MONEY)]
_Amount = Annotated[float, Field(ge=0, le=1e9)]
_Probability = Annotated[float, Field(ge=0, le=1)]
_Seats = Annotated[float, Field(ge=1, le=MAX_SEATS, multiple_of=1)]
_Name = Annotated[str, Field(min_length=1, max_length=MAX_NAME_LENGTH)]
_Curve = Annotated[list[_Amount], Field(min_length=1, max_length=MAX_PERIODS)]
_Considered = Field(min_length=1, max_length=MAX_CONSIDERED)


class _TomlTable(pydantic.BaseModel):
    model_config = pydantic.ConfigDict(
        extra="forbid", strict=True, allow_inf_nan=False, defer_build=True
    )


class ClassKeys(_TomlTable):
    """An entry of a flight's `[[classes]]`."""

    name: _Name
    fare: _Money
    demand: _Amount | None = None  # needed unless there are segments
    demand_sd: _Amount = 0.0
    cancel_probability: _Probability = 0.0
    cancel_fee: _Money = 0.0
    no_show_probability: _Probability = 0.0
    booking_curve: _Curve = [1.0]


class ProductKeys(ClassKeys):
    """An entry of a network's `[[products]]`: a class, and the legs on which it takes a seat."""

    legs: Annotated[list[_Name], Field(min_length=1)]


class LegKeys(_TomlTable):
    """An entry of a network's `[[legs]]`."""

    name: _Name
    capacity: _Seats
    bump_cost: _Money | None = None  # overrules the file's own


class SegmentKeys(_TomlTable):
    """An entry of `[[segments]]`, which has either `weights` or `prefers`."""

    name: _Name
    demand: _Amount
    weights: Annotated[dict[str, _Amount], _Considered] | None = None
    no_purchase: _Amount | None = None
    prefers: Annotated[list[_Name], _Considered] | None = None
    booking_curve: _Curve = [1.0]


class CommonKeys(_TomlTable):
    """The top-level keys that flights and networks share."""

    format_version: Annotated[int, Field(ge=1)] = FORMAT_VERSION
    name: _Name = "scenario"
    horizon_days: Annotated[float, Field(ge=1e-3, le=1e5)]
    bump_cost: _Money | None = None
    demand_cv: Annotated[float, Field(ge=0, le=3)] = 0.0
    overbooking: bool = True
    periods: Annotated[int, Field(ge=1, le=MAX_PERIODS)] | None = None
    segments: Annotated[list[SegmentKeys], Field(max_length=MAX_SEGMENTS)] = []


class FlightKeys(CommonKeys):
    """The file of a single flight."""

    capacity: _Seats
    classes: Annotated[list[ClassKeys], Field(min_length=1, max_length=MAX_CLASSES)]


class NetworkKeys(CommonKeys):
    """The file of a network."""

    legs: Annotated[list[LegKeys], Field(min_length=1, max_length=MAX_LEGS)]
    products: Annotated[list[ProductKeys], Field(min_length=1, max_length=MAX_PRODUCTS)]


# Each list of tables in a file, in the order in which they are written.
SECTIONS: dict[str, type[pydantic.BaseModel]] = {
    "classes": ClassKeys,
    "legs": LegKeys,
    "products": ProductKeys,
    "segments": SegmentKeys,
}


def parse_keys(document: Mapping[str, Json]) -> FlightKeys | NetworkKeys:
    """Check each key of a parsed scenario file.

    Raises:
        InputError: For the first key that is wrong. Its `location` leads to that key.
    """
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


def entry_prefix(section: str, row: int, name: object) -> str:
    """The start of a message about one entry of a section: "[[classes]] entry 2 ('M'): "."""
    label = f" ({name!r})" if name else ""
    return f"[[{section}]] entry {row + 1}{label}: "


def _explain(
    error: ErrorDetails, document: Mapping[str, Json], model: type[pydantic.BaseModel]
) -> str:
    """Pydantic's error as a sentence in the file's own terms."""
    location, prefix = error["loc"], ""
    if len(location) > 2:  # The fault is within an entry of a section.
        section, row, location = str(location[0]), int(location[1]), location[2:]
        model = SECTIONS[section]
        prefix = entry_prefix(section, row, document[section][row].get("name"))
    key = str(location[0])
    if error["type"] == "extra_forbidden":
        close = difflib.get_close_matches(key.lower(), model.model_fields, n=1)
        advice = f"did you mean {close[0]!r}?" if close else f"use {', '.join(model.model_fields)}"
        return f"{prefix}unknown key {key!r}: {advice}"
    if error["type"] == "missing":
        return f"{prefix}the key {key!r} is missing: add it"
    if error["type"] == "too_long":
        length, limit = error["ctx"]["actual_length"], error["ctx"]["max_length"]
        return f"{prefix}{key} has {length:,} entries, over the limit of {limit:,}"
    if key == "weights" and len(location) > 1:
        key = f"the weight of {location[1]!r}"
    rule = error["msg"].removeprefix("Input ").replace("a multiple of 1", "a whole number")
    return f"{prefix}{key} = {error['input']!r:.60}: {rule[0].lower()}{rule[1:]}"
