"""The checks that a scenario's keys must pass together, and the way from the keys to arrays.

Every concrete scenario comes through `build_fields`, whether from a file, a dict or `replace`.
"""

from collections.abc import Mapping, Sequence
from typing import TypedDict

import numpy as np

from smdp_jax.base.errors import InputError, warn
from smdp_jax.base.host_types import FloatArray, Json
from smdp_jax.base.types import SomeArray
from smdp_jax.revenue.scenario.file_keys import (
    ClassKeys,
    CommonKeys,
    FlightKeys,
    LegKeys,
    NetworkKeys,
    SegmentKeys,
    entry_prefix,
    parse_keys,
)
from smdp_jax.revenue.scenario.segment_keys import build_segments, pad_rows
from smdp_jax.revenue.scenario.segments import Segments, first_choices
from smdp_jax.revenue.scenario.structure import Structure, make_structure

# Limits on one departure, which bound the simulator's memory.
MAX_FLIGHT_REQUESTS = 20_000  # expected
MAX_NETWORK_REQUESTS = 100_000  # expected
MAX_POSSIBLE_REQUESTS = 1_000_000  # in the far tail

MAX_PERIOD_PROBABILITY = 1 + 1e-6  # of a request in one period, with room for a file's rounding
_CURVE_TOLERANCE = 0.02  # Shares that are rounded for a file may miss 1 by this, with no warning.

# The numbers that a scenario has for each leg, and for each class.
LEG_SETTINGS = ("capacity", "bump_cost")
CLASS_SETTINGS = (
    "fare",
    "demand",
    "demand_sd",
    "cancel_probability",
    "cancel_fee",
    "no_show_probability",
)


class ScenarioFields(TypedDict):
    """The arguments of `Scenario`, which describes them.

    `Scenario.replace` calls this module, so it cannot import that class. The type checker holds the
    two lists of fields equal, at `Scenario(**fields)`.
    """

    horizon_days: SomeArray
    demand_cv: SomeArray
    capacity: SomeArray
    bump_cost: SomeArray
    fare: SomeArray
    demand: SomeArray
    demand_sd: SomeArray
    cancel_probability: SomeArray
    cancel_fee: SomeArray
    no_show_probability: SomeArray
    booking_curve: SomeArray
    uses: SomeArray
    name: str
    class_names: tuple[str, ...]
    leg_names: tuple[str, ...]
    curve_lengths: tuple[int, ...]
    overbooking: bool
    periods: int | None
    structure: Structure
    segments: Segments | None


def build_fields(document: Mapping[str, Json], *, keep_order: bool) -> ScenarioFields:
    """Check the keys of a scenario file, and turn them into the fields of a `Scenario`.

    Args:
        document: The parsed file.
        keep_order: Whether the classes stay in the file's order. Otherwise the highest fare comes
            first, so that no result depends on the order in the file.

    Raises:
        InputError: If the keys do not make a scenario. Its `location` leads to the faulty one.
    """
    keys = parse_keys(document)
    classes: Sequence[ClassKeys]
    if isinstance(keys, NetworkKeys):
        section, classes, legs = "products", keys.products, keys.legs
        leg_names = tuple(leg.name for leg in legs)
    else:
        section, classes = "classes", keys.classes
        legs, leg_names = [LegKeys(name="-", capacity=keys.capacity)], ()
    _check_unique_names(section, classes)
    _check_unique_names("legs", legs)
    _check_unique_names("segments", keys.segments)
    _check_demand_keys(keys, section, classes)
    uses = _read_uses(keys)
    curves = [_read_curve(keys, section, row, entry) for row, entry in enumerate(classes)]
    bump_cost = np.array([_read_bump_cost(keys, row, leg) for row, leg in enumerate(legs)])
    capacity = np.array([leg.capacity for leg in legs], dtype=float)

    order = list(range(len(classes)))
    if not keep_order:
        order.sort(key=lambda row: (-classes[row].fare, classes[row].name))
    classes, curves = [classes[row] for row in order], [curves[row] for row in order]

    def column(name: str) -> FloatArray:
        values = (getattr(entry, name) for entry in classes)
        return np.array([0.0 if value is None else value for value in values], dtype=float)

    segments = None
    demand: SomeArray = column("demand")
    booking_curve: SomeArray = pad_rows(curves)
    curve_lengths = tuple(map(len, curves))
    if keys.segments:
        shares = [_read_curve(keys, "segments", row, x) for row, x in enumerate(keys.segments)]
        segments = build_segments(keys.segments, shares, classes, curves, section)
        demand, booking_curve, curve_lengths = first_choices(segments)
    structure = make_structure(
        # Each customer of a segment takes a step of the simulator, even one who buys nothing.
        demand=segments.demand if segments else demand,
        demand_sd=np.zeros(len(segments.names)) if segments else column("demand_sd"),
        demand_cv=keys.demand_cv,
        capacity=capacity,
        cancel_probability=column("cancel_probability"),
        periods=keys.periods,
    )
    fields = ScenarioFields(
        horizon_days=_scalar(keys.horizon_days),
        demand_cv=_scalar(keys.demand_cv),
        capacity=capacity,
        bump_cost=bump_cost,
        fare=column("fare"),
        demand=demand,
        demand_sd=column("demand_sd"),
        cancel_probability=column("cancel_probability"),
        cancel_fee=column("cancel_fee"),
        no_show_probability=column("no_show_probability"),
        booking_curve=booking_curve,
        uses=uses[order],
        name=keys.name,
        class_names=tuple(entry.name for entry in classes),
        leg_names=leg_names,
        curve_lengths=curve_lengths,
        overbooking=keys.overbooking,
        periods=keys.periods,
        structure=structure,
        segments=segments,
    )
    _check_size(fields)
    if keys.periods:
        _check_periods(fields, keys.periods)
    return fields


def _scalar(value: float) -> FloatArray:
    """A NumPy scalar, which acts as an array of no axes and is also a Python float."""
    return np.array(value, dtype=float)[()]


def _check_unique_names(section: str, entries: Sequence[ClassKeys | LegKeys | SegmentKeys]) -> None:
    seen = set()
    for row, entry in enumerate(entries):
        if entry.name in seen:
            raise InputError(
                f"the name {entry.name!r} is repeated in [[{section}]]: give each its own",
                (section, row, "name"),
            )
        seen.add(entry.name)


def _check_demand_keys(keys: CommonKeys, section: str, classes: Sequence[ClassKeys]) -> None:
    """Without segments each class needs a `demand`, and with them none may have a `demand_sd`."""
    for row, entry in enumerate(classes):
        prefix = entry_prefix(section, row, entry.name)
        if entry.demand is None and not keys.segments:
            raise InputError(
                f"{prefix}the key 'demand' is missing: add it", (section, row, "demand")
            )
        if entry.demand_sd and keys.segments:
            raise InputError(
                f"{prefix}demand_sd cannot go with segments: use demand_cv",
                (section, row, "demand_sd"),
            )


def _read_uses(keys: FlightKeys | NetworkKeys) -> FloatArray:
    """[classes, legs], 1 where a class takes a seat, in the file's order."""
    if isinstance(keys, FlightKeys):
        return np.ones((len(keys.classes), 1))
    columns = {leg.name: column for column, leg in enumerate(keys.legs)}
    uses = np.zeros((len(keys.products), len(columns)))
    for row, product in enumerate(keys.products):
        for leg in product.legs:
            if leg not in columns or uses[row, columns[leg]]:
                fault = "twice" if leg in columns else "but [[legs]] has no leg of that name"
                raise InputError(
                    f"product {product.name!r} uses leg {leg!r} {fault}", ("products", row, "legs")
                )
            uses[row, columns[leg]] = 1
    return uses


def _read_curve(
    keys: CommonKeys, section: str, row: int, entry: ClassKeys | SegmentKeys
) -> FloatArray:
    """An entry's booking curve, scaled to add up to 1."""
    curve, location = np.array(entry.booking_curve), (section, row, "booking_curve")
    total = curve.sum()
    if total == 0:
        raise InputError(f"booking_curve of {entry.name!r} is all zeros: give shares", location)
    if keys.periods and keys.periods % len(curve):
        raise InputError(
            f"booking_curve of {entry.name!r} has {len(curve)} shares, which do not divide "
            f"periods = {keys.periods}",
            location,
        )
    if abs(total - 1) > _CURVE_TOLERANCE:
        warn(f"booking_curve of {entry.name!r} adds up to {total:g}, so it is scaled to 1")
    # Leaving a scaled curve alone lets a saved scenario load bit for bit.
    return curve if abs(total - 1) < 1e-12 else curve / total


def _read_bump_cost(keys: CommonKeys, row: int, leg: LegKeys) -> float:
    cost = keys.bump_cost if leg.bump_cost is None else leg.bump_cost
    if cost is None and keys.overbooking:
        network = isinstance(keys, NetworkKeys)
        prefix = f"leg {leg.name!r}: " if network else ""
        raise InputError(
            f"{prefix}the key 'bump_cost' is missing: add it, or set overbooking = false",
            ("legs", row) if network else (),
        )
    return float(cost or 0)


def _check_size(fields: ScenarioFields) -> None:
    """Refuse more requests than the simulator should hold."""
    segments = fields["segments"]
    total = (segments.demand if segments else fields["demand"]).sum()
    limit = MAX_NETWORK_REQUESTS if fields["leg_names"] else MAX_FLIGHT_REQUESTS
    if total > limit:
        raise InputError(f"demand adds up to {total:,.0f} requests, over the limit of {limit:,}")
    if fields["structure"].max_requests > MAX_POSSIBLE_REQUESTS:
        raise InputError(
            f"demand varies so much that one departure could bring over {MAX_POSSIBLE_REQUESTS:,} "
            "requests, which is the limit: lower demand_cv or demand_sd"
        )


def _check_periods(fields: ScenarioFields, periods: int) -> None:
    """Refuse demand that periods of at most one request each cannot give."""
    if fields["structure"].uncertain:
        raise InputError("periods cannot go with demand_cv or demand_sd: drop one", ("periods",))
    if segments := fields["segments"]:
        arrivals = segments.demand, segments.booking_curve, segments.curve_lengths
    else:
        arrivals = fields["demand"], fields["booking_curve"], fields["curve_lengths"]
    probabilities = np.zeros(periods)
    for demand, curve, length in zip(*arrivals, strict=True):
        probabilities += np.repeat(demand * curve[:length] * length / periods, periods // length)
    if probabilities.max() > MAX_PERIOD_PROBABILITY:
        raise InputError(
            f"the probabilities of period {probabilities.argmax()} add up to "
            f"{probabilities.max():.6g}, which exceeds 1: lower the demand or raise periods",
            ("periods",),
        )
