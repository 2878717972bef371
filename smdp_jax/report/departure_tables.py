"""Open departures as tables of text, for the terminal and for pages."""

import numpy as np

from smdp_jax.report.text import TextTable, amount, terms
from smdp_jax.studies.controls import Controls
from smdp_jax.studies.forecast import Forecast

_MOST_NAMES = 3


def departure_names(forecast: Forecast) -> list[str]:
    """Dates, after the flight where there are several."""
    several = len(np.unique(forecast.flights)) > 1
    pairs = zip(forecast.flights.tolist(), forecast.dates.astype(str).tolist(), strict=True)
    return [f"{flight} {date}" if several else date for flight, date in pairs]


def closed_classes(controls: Controls) -> list[list[str]]:
    """For each departure, dearest first. A class that its flight never sold is left out."""
    names, closed = controls.forecast.class_names, (controls.available == 0) & (controls.fare >= 0)
    ranks = np.argsort(-controls.fare, axis=1, kind="stable").tolist()
    return [[names[k] for k in rank if shut[k]] for rank, shut in zip(ranks, closed, strict=True)]


def closed_text(controls: Controls) -> list[str]:
    def text(closed: list[str], any_open: bool) -> str:
        if not closed or not any_open:
            return "none" if any_open else "all"
        return ", ".join(closed) if len(closed) <= _MOST_NAMES else f"{len(closed)} classes"

    return list(map(text, closed_classes(controls), controls.available.max(axis=1)))


def price_text(controls: Controls) -> list[str]:
    """Bid prices, to about three digits of the bump cost."""
    return [amount(price, 100 * controls.bump_cost.max()) for price in controls.bid_price.tolist()]


def forecast_table(forecast: Forecast) -> TextTable:
    ends = zip(forecast.final_low, forecast.final_high, strict=True)
    columns = {
        terms(forecast.lodging).departure: departure_names(forecast),
        "on hand": _counts(forecast.on_hand),
        "will remain": _counts(forecast.remaining),
        "to come": _counts(forecast.demand_to_come.sum(axis=1)),
        "final": _counts(forecast.final),
        "80% interval": [f"{low:,.0f} to {high:,.0f}" for low, high in ends],
    }
    return _table(columns)


def controls_table(controls: Controls) -> TextTable:
    forecast = controls.forecast
    columns = {
        terms(forecast.lodging).departure: departure_names(forecast),
        "on hand": _counts(forecast.on_hand),
        "to come": _counts(forecast.demand_to_come.sum(axis=1)),
        "bid price": price_text(controls),
        "overbook to": _counts(controls.overbooking_level),
        "closed": closed_text(controls),
    }
    if controls.stay_rules:
        columns["min stay"] = [str(nights or "no arrivals") for nights in controls.min_stay]
    return _table(columns)


def _table(columns: dict[str, list[str]]) -> TextTable:
    return TextTable(list(columns), list(zip(*columns.values(), strict=True)))


def _counts(values: np.ndarray) -> list[str]:
    return [f"{value:,.0f}" for value in values]
