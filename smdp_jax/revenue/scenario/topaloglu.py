"""Topaloglu's hub-and-spoke test problems, read as they are published."""

import math
import re
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from smdp_jax.base.errors import InputError
from smdp_jax.revenue.scenario.file_keys import MAX_LEGS, MAX_PERIODS, MAX_PRODUCTS
from smdp_jax.revenue.scenario.scenario import Scenario, scenario_from_dict

_HUB = 0
_WHOLE = re.compile(r"[0-9]{1,9}")
_ENTRY = re.compile(r"\s*([0-9]{1,9})\s+([0-9]{1,9})\s+([0-9]{1,9})\s*\]\s*(\S+)\s*")

_Key = tuple[int, ...]  # a leg's airports, or a product's airports and class


class _Line(NamedTuple):
    number: int
    text: str


class _Entry(NamedTuple):
    line: _Line
    amount: float  # a leg's capacity or a product's fare


def read_topaloglu(text: str, name: str) -> Scenario:
    """The network in the `text` of the file `name`. A period lasts a day, and nobody cancels."""
    try:
        return _network(text, Path(name).name.removesuffix(".txt")[:200] or "network")
    except InputError as error:
        place = f"{name}, line {error.location[0]}" if error.location else name
        raise InputError(f"{place}: {error}") from None


def _network(text: str, title: str) -> Scenario:
    numbered = (_Line(at, line.partition("#")[0]) for at, line in enumerate(text.split("\n"), 1))
    lines = [line for line in numbered if line.text.strip()]
    end = _Line(text.rstrip().count("\n") + 1, "")
    rest = [end, *reversed(lines)]  # the next line is the last

    counted_at, periods = _count(rest, "periods", MAX_PERIODS)
    legs = _section(rest, "legs", "from to capacity", MAX_LEGS)
    products = _section(rest, "products", "from to class fare", MAX_PRODUCTS)
    routes = [_route(key, entry.line, legs) for key, entry in products.items()]
    rows = rest[:0:-1]
    columns = {key: column for column, key in enumerate(products)}
    chances = np.array([_period(row, at, columns) for at, row in enumerate(rows[:periods])])
    if len(rows) != periods:
        cure = "the file is cut short or the count is wrong" if len(rows) < periods else "mend it"
        raise _fault(
            rows[periods] if len(rows) > periods else end,
            f"line {counted_at.number} gives the count of periods as {periods}, but "
            f"{len(rows)} are listed: {cure}",
        )
    _check_last_number(text, rows, chances)

    document: dict[str, Any] = {
        "name": title,
        "horizon_days": periods,
        "periods": periods,
        "overbooking": False,
        "legs": [{"name": _name(key), "capacity": leg.amount} for key, leg in legs.items()],
        "products": [
            {"name": _name(key), "legs": route, "fare": product.amount, **_demand(column)}
            for (key, product), route, column in zip(
                products.items(), routes, chances.T, strict=True
            )
        ],
    }
    try:
        return scenario_from_dict(document)
    except InputError as error:
        section, row = (*error.location, "", "")[:2]
        if not isinstance(row, int):
            raise InputError(str(error)) from None
        entry = list((legs if section == "legs" else products).values())[row]
        raise _fault(entry.line, str(error).partition(": ")[2]) from None


def _count(rest: list[_Line], what: str, most: int) -> tuple[_Line, int]:
    line = rest.pop()
    if not line.text:
        raise _fault(line, f"the file ends before the count of {what}: it is cut short")
    if not _WHOLE.fullmatch(line.text.strip()) or not 1 <= int(line.text) <= most:
        raise _fault(line, f"expected the count of {what}, from 1 to {most:,}, not {_quote(line)}")
    return line, int(line.text)


def _section(rest: list[_Line], what: str, layout: str, most: int) -> dict[_Key, _Entry]:
    """A count, and that many lines. They run up to the next count or the first period."""
    counted_at, count = _count(rest, what, most)
    entries: dict[_Key, _Entry] = {}
    while len(words := rest[-1].text.split()) > 1 and "[" not in rest[-1].text:
        line = rest.pop()
        if len(words) != len(layout.split()) or not all(map(_WHOLE.fullmatch, words[:-1])):
            cure = "" if rest[-1].text else ": the file is cut short"
            raise _fault(line, f"expected '{layout}', not {_quote(line)}{cure}")
        key = tuple(map(int, words[:-1]))
        if key in entries:
            first = entries[key].line.number
            raise _fault(line, f"{_name(key)} is already on line {first}: list it once")
        entries[key] = _Entry(line, _number(words[-1], line, layout.split()[-1]))
    if len(entries) < count and len(rest) <= 2 and "[" not in rest[-1].text:
        message = f"the file ends after {len(entries)} of its {count} {what}: it is cut short"
        raise _fault(rest[0], message)
    if len(entries) != count:
        raise _fault(
            counted_at,
            f"the count of {what} is {count}, but {len(entries)} are listed before line "
            f"{rest[-1].number}: make them match",
        )
    return entries


def _route(product: _Key, line: _Line, legs: dict[_Key, _Entry]) -> list[str]:
    origin, destination, _ = product
    route: list[_Key] = [(origin, destination)]
    if route[0] not in legs and _HUB not in route[0]:
        route = [(origin, _HUB), (_HUB, destination)]
    for leg in route:
        if leg not in legs:
            raise _fault(
                line,
                f"product {_name(product)} uses the unknown leg {_name(leg)}: add that leg, or "
                "mend the product's airports",
            )
    return list(map(_name, route))


def _period(line: _Line, period: int, columns: dict[_Key, int]) -> np.ndarray:
    label, *entries = line.text.split("[")
    if not _WHOLE.fullmatch(label.strip()) or int(label) != period:
        message = f"expected period {period}, not {_quote(line)}: list each once, counting from 0"
        raise _fault(line, message)
    chances = np.full(len(columns), np.nan)
    for entry in entries:
        found = _ENTRY.fullmatch(entry)
        if not found:
            raise _fault(
                line,
                f"expected '[ from to class ] probability', not {'[' + entry.rstrip()[:40]!r}: "
                "check that the file is not cut short",
            )
        key = int(found[1]), int(found[2]), int(found[3])
        if key not in columns or not math.isnan(chances[columns[key]]):
            fault = "twice" if key in columns else "but the list of products lacks it"
            raise _fault(line, f"period {period} has product {_name(key)} {fault}")
        chances[columns[key]] = _number(found[4], line, "probability")
    if len(entries) < len(columns):
        raise _fault(
            line,
            f"period {period} has {len(entries)} of the {len(columns)} products: give each a "
            "probability, and check that the file is not cut short",
        )
    if chances.sum() > 1 + 1e-6:
        raise _fault(
            line,
            f"the probabilities of period {period} add up to {chances.sum():.7g}, which exceeds 1: "
            "lower them, as a period brings at most one request",
        )
    return chances


def _check_last_number(text: str, rows: list[_Line], chances: np.ndarray) -> None:
    """A cut through the last number still parses, but loses the row's tab and changes its sum."""
    totals = chances.sum(axis=1)
    unclosed = len(rows) > 2 and rows[-2].text.endswith("\t") and not text[-1].isspace()
    if unclosed and np.ptp(totals[:-1]) < 1e-12 < totals[0] - totals[-1]:
        raise _fault(rows[-1], "the file ends within its last probability: it is cut short")


def _demand(chances: np.ndarray) -> dict[str, Any]:
    total = float(chances.sum())
    return {"demand": total, "booking_curve": (chances / total).tolist() if total else [1.0]}


def _number(word: str, line: _Line, what: str) -> float:
    try:
        value = float(word)
    except ValueError:
        value = math.nan
    if not 0 <= value < math.inf:
        raise _fault(line, f"a {what} must be a number, 0 or more, not {word[:40]!r}")
    return value


def _name(key: _Key) -> str:
    return "-".join(map(str, key))


def _quote(line: _Line) -> str:
    return repr(" ".join(line.text.split())[:40])


def _fault(line: _Line, message: str) -> InputError:
    return InputError(message, (line.number,))
