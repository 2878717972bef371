"""The report's tables for customers who choose: who they are, and what to offer them."""

from typing import Any

import numpy as np

from smdp_jax.revenue.policies.bid_tables import usual_load
from smdp_jax.revenue.policies.policy_queries import offers
from smdp_jax.revenue.reports.text import TextTable, number
from smdp_jax.revenue.scenario.scenario import Scenario

_MOMENTS = np.array([0.99, 0.7, 0.45, 0.2, 0.05])  # shares of the horizon that are left
_MOST_NAMED = 8


def offer_table(scenario: Scenario, policy: Any, classes: list[int]) -> TextTable:
    """On one leg, the seats sold at which each class closes. Else whether it is usually open."""
    days = np.array([float(f"{day:.2g}") for day in _MOMENTS * scenario.horizon_days])
    if len(scenario.capacity) > 1:
        found = offers(policy, days, usual_load(scenario, days))
        cells = np.where(found.T, "open", "closed").tolist()
    else:
        seats = np.arange(scenario.capacity[0] * (1.5 if scenario.overbooking else 1))
        found = offers(policy, days[:, None], seats[:, None] if scenario.is_network else seats)
        cells = [list(map(_while_open, own)) for own in np.moveaxis(found, -1, 0)]
    header = "product" if scenario.is_network else "class", *(f"{day:g} days" for day in days)
    return TextTable(header, [(scenario.class_names[row], *cells[row]) for row in classes])


def segment_table(scenario: Scenario, most: int) -> TextTable:
    segments, rows = scenario.segments, []
    assert segments is not None
    chances = segments.chances(np.ones(segments.classes, bool))
    for row in np.sort(np.argsort(-segments.demand, kind="stable")[:most]):
        names = [scenario.class_names[product] for product in segments.considered[row]]
        if segments.ranked[row]:
            buys = ", or else ".join(names[:_MOST_NAMED])
        else:
            ranked = sorted(zip(-chances[row], names, strict=False))[:_MOST_NAMED]
            buys = ", ".join(f"{name} {-chance:.0%}" for chance, name in ranked) or "nothing"
        more = " and more" * (len(names) > _MOST_NAMED)
        rows.append((segments.names[row], number(segments.demand[row]), buys + more))
    return TextTable(("segment", "customers", "what they buy if all is open"), rows)


def _while_open(is_open: np.ndarray) -> str:
    """From whether a class is open at each count of seats sold."""
    spans = np.flatnonzero(np.diff(is_open, prepend=False, append=False)).reshape(-1, 2)
    if is_open.all() or not len(spans):
        return "open" if len(spans) else "closed"
    words = [f"{low} to {high - 1}" if low else f"under {high}" for low, high in spans[:3]]
    return ", ".join(words) + " and more" * (len(spans) > 3)
