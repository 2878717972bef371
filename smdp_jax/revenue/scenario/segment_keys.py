"""From the `[[segments]]` of a scenario file to arrays, and back."""

import difflib
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from smdp_jax.base.errors import InputError, warn
from smdp_jax.revenue.scenario.file_keys import ClassKeys, SegmentKeys, place_of
from smdp_jax.revenue.scenario.segments import Segments


def checked_segments(
    entries: Sequence[SegmentKeys],
    curves: Sequence[np.ndarray],
    section: str,
    classes: Sequence[tuple[ClassKeys, np.ndarray]],
) -> Segments:
    """`classes` holds the keys and the curve of each entry of `section`, in the scenario's order.

    A class with a `demand` of its own gets a further segment, which takes that class or nothing.
    """
    rows = {entry.name: row for row, (entry, _) in enumerate(classes)}
    entries, curves = list(entries), list(curves)
    names = {entry.name for entry in entries}
    for entry, curve in classes:
        if entry.demand:
            name = f"{entry.name[:180]} only"
            while name in names:
                name += "'"
            names.add(name)
            entries.append(SegmentKeys(name=name, demand=entry.demand, prefers=[entry.name]))
            curves.append(curve)
    slots = [_slots(row, entry, section, rows) for row, entry in enumerate(entries)]
    wanted = set().union(*slots)
    if unwanted := [name for name, row in rows.items() if row not in wanted]:
        warn(
            f"no segment considers {', '.join(map(repr, unwanted[:5]))}"
            f"{' and more' * (len(unwanted) > 5)}, which will never sell"
        )
    return Segments(
        demand=np.array([entry.demand for entry in entries], dtype=float),
        weights=_padded([list(own.values()) for own in slots]),
        no_purchase=np.array([_no_purchase(entry) for entry in entries], dtype=float),
        booking_curve=_padded(curves),
        names=tuple(entry.name for entry in entries),
        considered=tuple(tuple(own) for own in slots),
        ranked=tuple(entry.prefers is not None for entry in entries),
        curve_lengths=tuple(map(len, curves)),
        classes=len(classes),
    )


def segment_entries(segments: Segments, class_names: Sequence[str]) -> list[dict[str, Any]]:
    """The `[[segments]]` that give these."""
    entries = []
    for row, name in enumerate(segments.names):
        considered = [class_names[product] for product in segments.considered[row]]
        entry: dict[str, Any] = {"name": name, "demand": float(segments.demand[row])}
        if segments.ranked[row]:
            entry["prefers"] = considered
        else:
            weights = np.asarray(segments.weights[row]).tolist()
            entry["weights"] = dict(zip(considered or class_names[:1], weights, strict=False))
            entry["no_purchase"] = float(segments.no_purchase[row])
        curve = np.asarray(segments.booking_curve[row, : segments.curve_lengths[row]])
        entries.append(entry | {"booking_curve": curve.tolist()})
    return entries


def _slots(row: int, entry: SegmentKeys, section: str, rows: Mapping[str, int]) -> dict[int, float]:
    """The weight of each class that the segment considers, in the order of its slots."""

    def refusal(key: str, fault: str) -> InputError:
        return InputError(place_of("segments", row, entry.name) + fault, ("segments", row, key))

    if entry.weights is None and entry.prefers is None:
        raise refusal("weights", "it does not say what it buys: add weights, or prefers")
    if entry.weights is not None and entry.prefers is not None:
        raise refusal("prefers", "it has both weights and prefers: keep one")
    if entry.prefers is not None and entry.no_purchase is not None:
        raise refusal("no_purchase", "no_purchase goes with weights, not with prefers: drop it")
    key, named = ("prefers", entry.prefers) if entry.prefers else ("weights", entry.weights)
    for position, name in enumerate(named or ()):
        if name not in rows:
            folded = {known.casefold(): known for known in rows}
            close = difflib.get_close_matches(name.casefold(), folded, n=1)
            known = ", ".join(map(repr, list(rows)[:30]))
            cure = f"did you mean {folded[close[0]]!r}?" if close else f"choose from {known}"
            raise refusal(key, f"{key} names {name!r}, which is not in [[{section}]]: {cure}")
        if entry.prefers and name in entry.prefers[:position]:
            raise refusal(key, f"prefers names {name!r} twice: keep one")
    if entry.weights is None:
        return {rows[name]: 1.0 for name in named or ()}
    return dict(sorted((rows[name], weight) for name, weight in entry.weights.items() if weight))


def _no_purchase(entry: SegmentKeys) -> float:
    if entry.prefers:
        return 0.0
    return 1.0 if entry.no_purchase is None else entry.no_purchase


def _padded(rows: Sequence[Any]) -> np.ndarray:
    longest = max(1, *map(len, rows))
    return np.array([np.pad(np.array(row, float), (0, longest - len(row))) for row in rows])
