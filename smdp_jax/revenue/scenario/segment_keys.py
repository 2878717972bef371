"""From the `[[segments]]` of a scenario file to `Segments`, and back."""

import difflib
from collections.abc import Mapping, Sequence

import numpy as np

from smdp_jax.base.errors import InputError, warn
from smdp_jax.base.host_types import FloatArray, JsonObject
from smdp_jax.base.phrases import list_first
from smdp_jax.revenue.scenario.file_keys import ClassKeys, SegmentKeys, entry_prefix
from smdp_jax.revenue.scenario.segments import Segments

_NAME_STEM = 180  # characters of a class's name, which leaves room for a suffix within the limit
_NAMES_IN_WARNING = 5
_NAMES_TO_CHOOSE_FROM = 30


def build_segments(
    entries: Sequence[SegmentKeys],
    curves: Sequence[FloatArray],
    classes: Sequence[ClassKeys],
    class_curves: Sequence[FloatArray],
    class_section: str,
) -> Segments:
    """Check a file's segments against its classes, and turn them into arrays.

    A class with a `demand` of its own gets a further segment, which takes that class or nothing.

    Args:
        entries: The file's `[[segments]]`.
        curves: The booking curve of each, scaled to add up to 1.
        classes: The classes or products, in the scenario's order.
        class_curves: The booking curve of each of those.
        class_section: "classes" or "products", for messages.
    """
    entries, curves = list(entries), list(curves)
    names = {entry.name for entry in entries}
    for keys, curve in zip(classes, class_curves, strict=True):
        if keys.demand:
            name = f"{keys.name[:_NAME_STEM]} only"
            while name in names:
                name += "'"
            names.add(name)
            entries.append(SegmentKeys(name=name, demand=keys.demand, prefers=[keys.name]))
            curves.append(curve)

    class_index = {keys.name: index for index, keys in enumerate(classes)}
    slots = [_read_slots(row, x, class_section, class_index) for row, x in enumerate(entries)]
    considered = set().union(*slots)
    if unwanted := [name for name, index in class_index.items() if index not in considered]:
        warn(f"no segment considers {list_class_names(unwanted)}, which will never sell")
    return Segments(
        demand=np.array([entry.demand for entry in entries], dtype=float),
        weights=pad_rows([list(weights.values()) for weights in slots]),
        no_purchase=np.array([_no_purchase_weight(entry) for entry in entries], dtype=float),
        booking_curve=pad_rows(curves),
        names=tuple(entry.name for entry in entries),
        considered=tuple(tuple(weights) for weights in slots),
        ranked=tuple(entry.prefers is not None for entry in entries),
        curve_lengths=tuple(map(len, curves)),
        classes=len(classes),
    )


def segments_to_entries(segments: Segments, class_names: Sequence[str]) -> list[JsonObject]:
    """The `[[segments]]` of a file that loads as these."""
    entries = []
    for row, name in enumerate(segments.names):
        considered = [class_names[product] for product in segments.considered[row]]
        entry: JsonObject = {"name": name, "demand": float(segments.demand[row])}
        if segments.ranked[row]:
            entry["prefers"] = considered
        else:
            # A file must give some weight, so a segment that buys nothing gets one of 0.
            weights = np.asarray(segments.weights[row]).tolist()
            entry["weights"] = dict(zip(considered or class_names[:1], weights, strict=False))
            entry["no_purchase"] = float(segments.no_purchase[row])
        curve = np.asarray(segments.booking_curve[row, : segments.curve_lengths[row]])
        entries.append(entry | {"booking_curve": curve.tolist()})
    return entries


def pad_rows(rows: Sequence[Sequence[float] | FloatArray]) -> FloatArray:
    """Rows of different lengths as one table of at least one column, padded with zeros."""
    longest = max(1, *map(len, rows))
    return np.array([np.pad(np.array(row, float), (0, longest - len(row))) for row in rows])


def list_class_names(names: Sequence[str]) -> str:
    """The first few names for a warning, such as "'Y', 'M'"."""
    return list_first([repr(name) for name in names], _NAMES_IN_WARNING)


def _read_slots(
    row: int, entry: SegmentKeys, class_section: str, class_index: Mapping[str, int]
) -> dict[int, float]:
    """The weight of each class that a segment considers, by index, in the order of its slots."""

    def error(key: str, fault: str) -> InputError:
        return InputError(entry_prefix("segments", row, entry.name) + fault, ("segments", row, key))

    if entry.weights is None and entry.prefers is None:
        raise error("weights", "it does not say what it buys: add weights, or prefers")
    if entry.weights is not None and entry.prefers is not None:
        raise error("prefers", "it has both weights and prefers: keep one")
    if entry.prefers is not None and entry.no_purchase is not None:
        raise error("no_purchase", "no_purchase goes with weights, not with prefers: drop it")

    key = "prefers" if entry.prefers else "weights"
    names = list(entry.prefers or entry.weights or ())
    for position, name in enumerate(names):
        if name not in class_index:
            advice = _suggest_class(name, list(class_index))
            raise error(key, f"{key} names {name!r}, which is not in [[{class_section}]]: {advice}")
        if name in names[:position]:
            raise error(key, f"prefers names {name!r} twice: keep one")
    if entry.weights is None:
        return {class_index[name]: 1.0 for name in names}
    weights = {class_index[name]: weight for name, weight in entry.weights.items() if weight}
    return dict(sorted(weights.items()))


def _suggest_class(name: str, known: Sequence[str]) -> str:
    folded = {each.casefold(): each for each in known}
    if close := difflib.get_close_matches(name.casefold(), folded, n=1):
        return f"did you mean {folded[close[0]]!r}?"
    return f"choose from {', '.join(map(repr, known[:_NAMES_TO_CHOOSE_FROM]))}"


def _no_purchase_weight(entry: SegmentKeys) -> float:
    if entry.prefers:
        return 0.0
    return 1.0 if entry.no_purchase is None else entry.no_purchase
