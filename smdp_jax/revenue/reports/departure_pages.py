"""The pages of `forecast` and `controls`: a calendar, what needs attention, and booking curves."""

import datetime
import itertools
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from smdp_jax.revenue.bookings.grouping import safe_divide
from smdp_jax.revenue.bookings.lead_times import BAND_STARTS
from smdp_jax.revenue.reports.departure_tables import (
    closed_text,
    controls_notes,
    departure_names,
    main_prices,
    price_text,
)
from smdp_jax.revenue.reports.page import render_page
from smdp_jax.revenue.reports.text import amount, terms
from smdp_jax.revenue.workflows.daily_controls import Controls
from smdp_jax.revenue.workflows.forecast_demand import Forecast

_WIDTH, _HEIGHT = 200, 90  # of a booking curve
_SHADES = 5
_MOST_ALERTS = 8  # of one kind
_SLIGHT = 0.01  # of the bump cost: a gain that is not worth a word
_RISKY = 0.25  # a chance of denying a boarding
_UNUSUAL = 3  # Poisson deviations from the usual bookings, and then also half as many again


class _Sketch(NamedTuple):
    """A booking curve as SVG coordinates."""

    booked: str
    forecast: str
    usual: str
    interval: str
    seats: int | None
    marks: list[tuple[int, str]]  # heights on the axis of bookings, and their labels
    days: list[tuple[int, int]]  # the same, along the axis of days before


class _Departure(NamedTuple):
    place: int
    name: str
    date: datetime.date
    figure: str  # in its cell of the calendar
    shade: int
    caption: str
    sketch: _Sketch


class _Alerts(NamedTuple):
    title: str
    total: int
    first: list[tuple[int, str, str]]  # a departure's place, its name, and what to say of it


def render_forecast(forecast: Forecast) -> str:
    figures = [f"{final:,.0f}" for final in forecast.final]
    levels = (forecast.final - forecast.final.min()) / max(np.ptp(forecast.final), 1)
    flights = _flights(forecast, figures, levels, _outcomes(forecast))
    alerts = [entry for entry in _pace_alerts(forecast) if entry.total]
    parts = {"forecast": forecast, "flights": flights, "alerts": alerts}
    return render_page("forecast.html.j2", 1e4, said=terms(forecast.lodging), **parts)


def render_controls(controls: Controls) -> str:
    forecast, prices, closed = controls.forecast, price_text(controls), closed_text(controls)
    alone = " for one night" * bool(controls.stay_rules)
    rules = [
        f"Bid price {price}; overbook to {level:,}; closed{alone}: {shut}."
        for price, level, shut in zip(prices, controls.overbooking_level, closed, strict=True)
    ]
    sold = np.sum(~np.isnan(controls.fare), axis=1)
    levels = 1 - np.count_nonzero(controls.available, axis=1) / sold.clip(1)
    # Where most of the shortfall is in classes that stay open, closing classes is not the gain.
    within = np.sum(controls.underpriced * (controls.available > 0), axis=1)
    by_rate = 2 * within > controls.underpriced.sum(axis=1)
    worthwhile = controls.gain > _SLIGHT * controls.bump_cost
    by_rate &= worthwhile
    # What a price or the user's rule gains is no credit to closing a class.
    own = np.array([not names for names in controls.rules or [[]]]) & (controls.prices is None)
    closing, stays = (levels > 0) & ~by_rate, [""] * len(sold)
    if controls.stay_rules:
        stays = [
            " No arrivals." if n is None else f" Stays of {n} nights or more." * (n > 1)
            for n in controls.min_stay
        ]
    rules = [rule + stay for rule, stay in zip(rules, stays, strict=True)]
    if controls.rules:
        marks = (f" By your rules: {', '.join(names)}." * bool(names) for names in controls.rules)
        rules = [rule + mark for rule, mark in zip(rules, marks, strict=True)]
    # A date that is full has the bump cost for its bid price, and would make all others look pale.
    selling = controls.bid_price[controls.available.any(axis=1)]
    dearest = float(selling.max(initial=0)) or float(controls.bump_cost.max())
    shades = np.where(controls.bid_price < _SLIGHT * dearest, 0, controls.bid_price / dearest).clip(
        max=1
    )
    captions = [f"{rule} {end}" for rule, end in zip(rules, _outcomes(forecast), strict=True)]
    risks = [
        f"{count:,} on hand, of whom {shows:,.0f} should show: a {risk:.0%} chance of too many."
        for count, shows, risk in zip(
            forecast.on_hand, controls.expected_shows, controls.bump_risk, strict=True
        )
    ]
    worth = [
        f"{rule} Worth {_rough(gain)}." for rule, gain in zip(rules, controls.gain, strict=True)
    ]
    alerts = [
        _alerts(
            forecast, "Oversold already", controls.bump_risk > _RISKY, -forecast.days_before, risks
        ),
        _alerts(forecast, "Where refusing low rates is worth most", by_rate, controls.gain, worth),
        _alerts(
            forecast,
            "Where closing classes is worth most",
            closing & worthwhile & own,
            controls.gain,
            worth,
        ),
        *_pace_alerts(forecast),
    ]
    return render_page(
        "controls.html.j2",
        controls.bump_cost.max(),
        said=terms(forecast.lodging),
        controls=controls,
        forecast=forecast,
        flights=_flights(forecast, prices, shades, captions),
        dearest=amount(dearest, 100 * controls.bump_cost.max()),
        by_date=_by_date(controls),
        notes=controls_notes(controls),
        alerts=[entry for entry in alerts if entry.total],
        closing=int(closing.sum()),
        by_rate=int(by_rate.sum()),
        mostly_by_rate=controls.gain[by_rate].sum() > controls.gain[closing].sum(),
        full=int(np.sum(forecast.final > controls.capacity)),
        risky=alerts[0].total,
        worth=_rough(controls.gain.sum()),
        worth_each=_rough(controls.gain.mean()),
    )


def _rough(money: float) -> str:
    """To two digits, which is all that a forecast can bear."""
    return f"{float(f'{money:.2g}'):,.15g}" if money >= 1e-3 else "0"


def _outcomes(forecast: Forecast) -> list[str]:
    columns = forecast.on_hand, forecast.final, forecast.final_low, forecast.final_high
    return [
        f"{held:,} on hand, heading for {final:,.0f} ({low:,.0f} to {high:,.0f})"
        + (", as overridden." if overridden else ".")
        for held, final, low, high, overridden in zip(*columns, forecast.overridden, strict=True)
    ]


def _alerts(
    forecast: Forecast, title: str, flagged: np.ndarray, urgency: np.ndarray, texts: list[str]
) -> _Alerts:
    chosen, names = np.flatnonzero(flagged), departure_names(forecast)
    first = chosen[np.argsort(-urgency[chosen], kind="stable")][:_MOST_ALERTS]
    return _Alerts(title, len(chosen), [(at, names[at], texts[at]) for at in first.tolist()])


def _pace_alerts(forecast: Forecast) -> list[_Alerts]:
    pairs = zip(forecast.days_before, forecast.curves.usual, strict=True)
    usual, held = (
        np.array([np.interp(x, BAND_STARTS, curve) for x, curve in pairs]),
        forecast.on_hand,
    )
    gap = (held - usual) / np.sqrt(usual + 1)
    texts = [
        f"{n:,} on hand, where {due:,.0f} is usual." for n, due in zip(held, usual, strict=True)
    ]
    ahead, behind = (
        (gap > _UNUSUAL) & (held > 1.5 * usual),
        (gap < -_UNUSUAL) & (1.5 * held < usual),
    )
    return [
        _alerts(
            forecast, "Far ahead of the season: a group, or an event?", ahead, held - usual, texts
        ),
        _alerts(forecast, "Far behind the season", behind, usual - held, texts),
    ]


def _flights(
    forecast: Forecast,
    figures: list[str],
    levels: np.ndarray,
    captions: list[str],
) -> dict[str, list[tuple[str, list[_Departure]]]]:
    """Each flight's months, and their departures. `levels` from 0 to 1 shade the calendar."""
    names, shades = departure_names(forecast), np.ceil(levels * (_SHADES - 1)).astype(int).tolist()
    flights: dict[str, list[_Departure]] = {}
    for at, (flight, date) in enumerate(
        zip(forecast.flights, forecast.dates.tolist(), strict=True)
    ):
        sketch = _sketch(forecast, at)
        departure = _Departure(at, names[at], date, figures[at], shades[at], captions[at], sketch)
        flights.setdefault(str(flight), []).append(departure)
    # Where nearly every departure has a name of its own, those are no flights.
    if len(flights) > 1 and 2 * len(flights) > len(names) == len(np.unique(forecast.dates)):
        flights = {"": sorted(itertools.chain(*flights.values()))}

    def month(departure: _Departure) -> str:
        return f"{departure.date:%B %Y}"

    return {
        flight: [(name, list(days)) for name, days in itertools.groupby(flights[flight], month)]
        for flight in sorted(flights)
    }


def _sketch(forecast: Forecast, at: int) -> _Sketch:
    """Days run on a square-root scale, so that the last weeks have room."""
    expected, usual = forecast.curves.expected[at], forecast.curves.usual[at]
    ahead, held = int((forecast.dates[at] - forecast.as_of).astype(int)), forecast.on_hand[at]
    seats = np.nan_to_num(forecast.capacity[at])
    selling = int(np.sum((usual > 0.01 * usual.max()) | (expected > 0)))
    longest = max(BAND_STARTS[min(selling, len(BAND_STARTS) - 1)], ahead)
    top = max(expected.max(), usual.max(), held, forecast.final_high[at], seats, 1) * 1.05

    def points(leads: ArrayLike, counts: ArrayLike) -> str:
        across = _WIDTH * (1 - np.sqrt(np.divide(leads, longest)))
        down = _HEIGHT * (1 - np.divide(counts, top))
        return " ".join(map("{:.0f},{:.0f}".format, across.tolist(), down.tolist()))

    shown, coming = longest >= BAND_STARTS, ahead > BAND_STARTS
    past = shown & (ahead < BAND_STARTS)
    leads, path = np.append(BAND_STARTS[coming], ahead), np.append(expected[coming], held)
    opening = np.sqrt(1 - np.sqrt(leads / ahead))
    low, high = (
        np.maximum(path + opening * (end[at] - forecast.final[at]), 0)
        for end in (forecast.final_low, forecast.final_high)
    )
    return _Sketch(
        booked=points([ahead, *BAND_STARTS[past]], [held, *expected[past]]),
        forecast=points(leads, path),
        usual=points(BAND_STARTS[shown], usual[shown]),
        interval=points([*leads, *leads[::-1]], [*low, *high[::-1]]),
        seats=round(_HEIGHT * (1 - seats / top)) if seats else None,
        marks=[(round(_HEIGHT * (1 - n / top)), f"{n:,.0f}") for n in (0, seats or top // 1.05)],
        days=[(round(_WIDTH * (1 - np.sqrt(n / longest))), n) for n in _ticks(int(longest))],
    )


def _ticks(longest: int) -> list[int]:
    """Days that stand apart on a square-root scale."""
    return [longest, *(n for n in (90, 30, 7) if 0.2 < np.sqrt(n / longest) < 0.8), 0][-4:]


def _by_date(controls: Controls) -> tuple[list[str], list[list[tuple[str, Any]]]]:
    """A header, and each cell's text with what it sorts by."""
    seen, scale = controls.forecast, 100 * controls.bump_cost.max()
    barred = np.isnan(controls.lowest_fare).all(axis=1)
    shows = np.where(barred, controls.expected_shows, seen.final * seen.demand.shows[seen.listed])
    occupancy = np.minimum(safe_divide(shows, controls.capacity), 1)
    (prices, classes, others), dates = main_prices(controls), seen.dates.tolist()

    def figures(values: np.ndarray, form: str) -> list[tuple[str, Any]]:
        return [("" if np.isnan(x) else format(x, form), None) for x in values]

    def words(texts: Any) -> list[tuple[str, Any]]:
        return [(str(text), None) for text in texts]

    several = len(np.unique(seen.flights)) > 1
    columns = {
        "date": words(dates),
        "weekday": [(f"{date:%a}", date.weekday()) for date in dates],
        **({"room type" if seen.lodging else "flight": words(seen.flights)} if several else {}),
        "on hand": figures(seen.on_hand, ","),
        "pickup in 7 days": figures(seen.curves.pickup, "+,.0f"),
        "same time last year": figures(seen.curves.last_year, ",.0f"),
        f"forecast {terms(seen.lodging).load}": figures(occupancy, ".0%"),
        "forecast revenue": words(amount(x, scale) for x in controls.revenue),
        "bid price": words(price_text(controls)),
        "price": words(prices),
        **({"at ½ and 2 × elasticity": words(others)} if controls.prices is not None else {}),
        **({"of class": words(classes)} if len(seen.class_names) > 1 else {}),
        **({"rules": words(map(", ".join, controls.rules))} if controls.rules else {}),
    }
    return list(columns), list(map(list, zip(*columns.values(), strict=True)))
