"""Open departures as tables of text, for the terminal and for pages."""

import numpy as np

from smdp_jax.revenue.reports.text import TextTable, amount, terms
from smdp_jax.revenue.workflows.daily_controls import Controls
from smdp_jax.revenue.workflows.forecast_demand import Forecast
from smdp_jax.revenue.workflows.group_quote import Quote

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
    if controls.prices is not None:
        columns["price"] = main_prices(controls)[0]
        columns["at ½ and 2 × elasticity"] = main_prices(controls)[2]
    if controls.rules:
        columns["rules"] = list(map(", ".join, controls.rules))
    return _table(columns)


def main_prices(controls: Controls) -> tuple[list[str], list[str], list[str]]:
    """Of the open class that is most asked for: its price, its name, and its other two prices."""
    is_open, scale = controls.available > 0, 100 * controls.bump_cost.max()
    code = np.where(is_open, controls.forecast.demand_to_come, -1).argmax(axis=1)
    price = controls.fare if controls.prices is None else controls.prices

    def texts(table: np.ndarray | None) -> list[str]:
        chosen = np.where(is_open, price if table is None else table, np.nan)[
            np.arange(len(code)), code
        ]
        return ["" if np.isnan(x) else amount(x, scale) for x in chosen]

    names = np.where(is_open.any(axis=1), np.array(controls.forecast.class_names)[code], "")
    others = zip(texts(controls.prices_at_half), texts(controls.prices_at_twice), strict=True)
    return texts(None), names.tolist(), [" and ".join(filter(None, pair)) for pair in others]


def controls_notes(controls: Controls) -> list[str]:
    """How far prices rest on the elasticity, and how much there is to reload."""
    notes = []
    if controls.prices is not None:
        others = np.array([controls.prices_at_half, controls.prices_at_twice])
        known = (controls.prices > 0) & ~np.isnan(others).any(axis=0)
        if known.any():
            half, twice = np.median(others[:, known] / controls.prices[known] - 1, axis=1)
            notes.append(
                f"At half the elasticity the median price would move by {half:+.0%}, and at twice "
                f"it by {twice:+.0%}."
            )
    if controls.changes:
        counts = (
            f"{sum(bool(x['reload']) for x in rows):,} in {name}.csv"
            for name, rows in controls.changes.items()
        )
        notes.append(f"Rows to reload: {', '.join(counts)}.")
    return notes


def quote_table(quote: Quote) -> tuple[str, TextTable]:
    """The verdict, and what it is made of."""
    seen, at, said = quote.forecast, quote.indices, terms(quote.forecast.lodging)
    scale = 10 * max(quote.lowest.max() / quote.size, 1e-2)
    columns = {
        said.departure: np.array(departure_names(seen))[at].tolist(),
        "capacity": _counts(seen.capacity[at]),
        "on hand": _counts(seen.on_hand[at]),
        "to come": _counts(seen.demand_to_come[at].sum(axis=1)),
        "displaces": [amount(x, 10 * scale) for x in quote.displaced],
    }
    if any(quote.rules):
        columns["rules"] = list(map(", ".join, quote.rules))
    if quote.lowest_total is None or quote.lowest_each is None:
        return "A standing rule refuses this group", _table(columns)
    total, each = (amount(x, 10 * scale) for x in (quote.lowest_total, quote.lowest_each))
    unit = f"a {said.seat} and a {'night' if seen.lodging else 'flight'}"
    return f"A group of {quote.size:,} should pay at least {total}, or {each} {unit}", _table(
        columns
    )


def _table(columns: dict[str, list[str]]) -> TextTable:
    return TextTable(list(columns), list(zip(*columns.values(), strict=True)))


def _counts(values: np.ndarray) -> list[str]:
    return [f"{value:,.0f}" for value in values]
