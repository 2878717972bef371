"""The class of each row of a history."""

from collections.abc import Sequence

import numpy as np

from smdp_jax.revenue.readers.tables.table import Table, clean_label, folded

ONLY_CLASS = "all"


def read_classes(
    table: Table, classes: Sequence[str] | None, notes: list[str]
) -> tuple[list[str], np.ndarray]:
    """The names, and [N] each row's index into them: −1 for a class that is not in `classes`."""
    if "class" not in table:
        if classes is not None and len(classes) > 1:
            table.require("class")
        notes.append("No column gives a class, so all bookings are of one.")
        return list(classes or [ONLY_CLASS]), np.zeros(len(table), int)
    names, product = table.codes("class")
    if classes is None:
        return names, _merged(names, product, notes)
    return list(classes), _among(classes, names)[product]


def _merged(names: list[str], product: np.ndarray, notes: list[str]) -> np.ndarray:
    """[N] classes, where names that differ only as FLEX and Flex do take the commoner spelling."""
    usual: dict[str, int] = {}
    for code in np.argsort(-np.bincount(product, minlength=len(names)), kind="stable"):
        usual.setdefault(folded(names[code]), code)
    codes = [usual[folded(name)] for name in names]
    notes += [
        f"Class {name!r} is another spelling of {names[code]!r}."
        for name, code in zip(names, codes, strict=True)
        if name != names[code]
    ]
    return np.array(codes)[product]


def _among(classes: Sequence[str], names: list[str]) -> np.ndarray:
    """Each name's index in `classes`, or −1. Letter case counts only where it has to."""
    exact = {clean_label(name): code for code, name in enumerate(classes)}
    loose = {folded(name): code for name, code in exact.items()}
    loose = loose if len(loose) == len(exact) else {}
    return np.array([exact.get(name, loose.get(folded(name), -1)) for name in names])
