"""Which cells a value of `--where` stands for."""

import contextlib
import re

import numpy as np

from smdp_jax.files.tables.date_text import ORDERS, read_calendar, split_moment


def matching_texts(texts: list[str], value: str, date_order: str | None) -> np.ndarray:
    """Which texts are the value, or else are it in another case or as a number or a date."""
    for same in (str.__eq__, _same_letters, _same_number):
        found = np.array([same(text, value) for text in texts])
        if found.any():
            break
    if re.fullmatch(r"\d{4}-\d\d-\d\d", value) and np.isfinite(day := read_calendar(value)[0]):
        days = np.array([read_calendar(split_moment(text)[0]) for text in texts]).T
        orders = [ORDERS.index(date_order)] if date_order else [0, 1]
        readings = [days[order] == day for order in orders if not np.isinf(days[order]).any()]
        # A text such as 01/02/2024 counts only if every order that fits its column agrees.
        found |= np.all(readings, axis=0) if readings else False
    return found


def _same_letters(text: str, value: str) -> bool:
    return text.casefold() == value.casefold()


def _same_number(text: str, value: str) -> bool:
    with contextlib.suppress(ValueError):
        return float(text) == float(value)
    return False
