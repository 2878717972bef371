"""Names and figures as text, for the terminal and for pages alike."""

import math
from collections.abc import Sequence
from typing import NamedTuple


class TextTable(NamedTuple):
    header: Sequence[str]
    rows: Sequence[Sequence[str]]  # a name, then figures. "1.5±0.2" has its interval set apart


class Terms(NamedTuple):
    """What a business calls things. Each noun takes an s in the plural."""

    departure: str
    seat: str
    load: str
    denied: str
    denying: str


def terms(lodging: bool) -> Terms:
    if lodging:
        return Terms("night", "room", "occupancy", "walked", "walking a guest for a night")
    return Terms("departure", "seat", "load", "denied", "denying a boarding")


def plain(text: object) -> str:
    """Text with its control characters spelt out, so that it cannot steer a terminal."""
    return "".join(c if c.isprintable() or c == "\n" else ascii(c)[1:-1] for c in str(text))


def amount(value: float, scale: float) -> str:
    """Money, with the decimals that show about five digits of `scale`."""
    decimals = max(4 - math.floor(math.log10(abs(scale))), 0) if scale else 2
    return f"{value:,.{decimals}f}"


def share(value: float | None, form: str = ".1%") -> str:
    return "" if value is None else format(value, form)


def number(value: float) -> str:
    """With no needless decimals."""
    return f"{value:,.2f}".rstrip("0").rstrip(".") if abs(value) >= 1 else f"{value:.3g}"
