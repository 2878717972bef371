"""Invented hotels that are short of rooms on many nights, and their booking export.

The controls were designed on "Town hotel", and mended on "Business hotel" and "Event hotel". The
other two named hotels and those of `draw_hotel` are held out to test them.
"""

from pathlib import Path

import numpy as np

from experiments.revenue.simulated_demand import (
    WEEK,
    Requests,
    Segment,
    Shape,
    format_dates,
    gamma_curve,
)

SEVEN_MONTHS, THIRTEEN_MONTHS = 213, 396
HEADER = "Arrival,Nights,Booked on,Cancelled on,Room type,Rate plan,ADR,Rooms,No show"
DESIGN_HOTEL = "Town hotel"


def _town_hotel() -> Shape:
    """Three rates, of which the highest books last, and a busy weekend."""
    horizon, nights = 42, (0.4, 0.3, 0.2, 0.1)
    segments = (
        Segment("Saver", 80, 0.45, gamma_curve(horizon, 28, 4), 0.08, nights=nights),
        Segment("Standard", 120, 0.35, gamma_curve(horizon, 14, 2), 0.15, nights=nights),
        Segment("Flexible", 180, 0.20, gamma_curve(horizon, 4), 0.20, nights=nights),
    )
    weekdays = (0.85, 0.85, 0.9, 1.05, 1.4, 1.25, 0.7)
    return Shape(30, 400, 1.4, horizon, segments, SEVEN_MONTHS, weekdays)


def _inn() -> Shape:
    """Few rooms, so thin data, with weekend breaks and a quiet start to the week."""
    horizon, short, longer = 90, (0.65, 0.3, 0.05), (0.25, 0.55, 0.2)
    segments = (
        Segment("Early bird", 85, 0.45, gamma_curve(horizon, 45, 3), 0.04, nights=longer),
        Segment("Direct", 125, 0.40, gamma_curve(horizon, 16, 1.3), 0.10, nights=short),
        Segment("Last minute", 155, 0.15, gamma_curve(horizon, 2), 0.02, nights=short),
    )
    weekdays = (0.6, 0.6, 0.7, 0.95, 1.9, 1.6, 0.55)
    return Shape(12, 380, 1.45, horizon, segments, SEVEN_MONTHS, weekdays)


def _business_hotel() -> Shape:
    """Full in midweek, when the high rates book late and some of their guests never come."""
    horizon = 60
    work = {"nights": (0.5, 0.3, 0.15, 0.05), "weekdays": (1.7, 1.9, 1.5, 0.8, 0.25, 0.2, 0.65)}
    leisure = {"nights": (0.45, 0.4, 0.15), "weekdays": (0.9, 0.9, 0.9, 1.0, 1.4, 1.2, 0.7)}
    segments = (
        Segment("Advance", 105, 0.33, gamma_curve(horizon, 32, 3), 0.03, 0.01, **leisure),
        Segment("Negotiated", 145, 0.30, gamma_curve(horizon, 12, 2), 0.16, 0.06, **work),
        Segment("Best available", 205, 0.27, gamma_curve(horizon, 6, 1.3), 0.18, 0.07, **work),
        Segment("Rack", 275, 0.10, gamma_curve(horizon, 1.5), 0.05, 0.04, **work),
    )
    return Shape(80, 600, 1.25, horizon, segments, SEVEN_MONTHS)


def _seasonal_resort() -> Shape:
    """Long stays, a summer peak, and rates that vary with the season and within each plan."""
    horizon = 120
    weeks = (0, 0, 0.05, 0.08, 0.1, 0.07, 0.55, 0.03, 0.02, 0.1)
    mixed = (0.08, 0.17, 0.2, 0.17, 0.12, 0.06, 0.15, 0.05)
    short = (0.3, 0.35, 0.2, 0.1, 0.05)
    operator = Segment("Tour operator", 95, 0.35, gamma_curve(horizon, 80, 6), 0.06, nights=weeks)
    agency = Segment("Online agency", 140, 0.40, gamma_curve(horizon, 42, 2), 0.22, nights=mixed)
    direct = Segment("Direct", 180, 0.25, gamma_curve(horizon, 17), 0.10, nights=short)
    segments = (
        operator._replace(rate_deviation=0.10, weekdays=(0.6, 0.5, 0.5, 0.8, 1.0, 2.4, 1.2)),
        agency._replace(rate_deviation=0.22),
        direct._replace(rate_deviation=0.18),
    )
    weekdays = (0.9, 0.8, 0.8, 1.0, 1.35, 1.25, 0.9)
    resort = Shape(55, 560, 1.1, horizon, segments, THIRTEEN_MONTHS, weekdays)
    return resort._replace(demand_season=0.5, rate_season=0.25)


def _event_hotel() -> Shape:
    """Demand that jumps from date to date, parties of several rooms, and heavy cancellation."""
    horizon, nights = 100, (0.45, 0.35, 0.15, 0.05)
    groups = {"nights": (0.2, 0.5, 0.3), "party": (0, 0.2, 0.25, 0.25, 0.15, 0.15)}
    guests = {"nights": nights, "party": (0.8, 0.15, 0.05), "rate_deviation": 0.08}
    segments = (
        Segment("Group", 90, 0.22, gamma_curve(horizon, 60, 5), 0.30, **groups),
        Segment("Prepaid", 110, 0.16, gamma_curve(horizon, 28, 2), 0.03, 0.01, **guests),
        Segment("Free cancellation", 140, 0.46, gamma_curve(horizon, 30, 1.4), 0.48, **guests),
        Segment("Late", 210, 0.16, gamma_curve(horizon, 4), 0.12, 0.03, **guests),
    )
    weekdays = (0.85, 0.95, 1.0, 1.1, 1.25, 1.15, 0.7)
    return Shape(45, 520, 1.8, horizon, segments, SEVEN_MONTHS, weekdays, shock_deviation=0.35)


def draw_hotel(rng: np.random.Generator) -> Shape:
    """A hotel of random size and load, with three or four rates of which the higher book later."""
    plans, horizon = rng.integers(3, 5), int(rng.integers(35, 91))
    rates = 80 * np.cumprod([1, *rng.uniform(1.2, 1.6, plans - 1)])
    mean_leads = horizon * np.sort(rng.uniform(0.06, 0.6, plans))[::-1]
    segments = tuple(
        Segment(
            f"Plan {number}",
            round(rate),
            share,
            gamma_curve(horizon, lead, rng.uniform(1, 3)),
            cancel_probability=rng.uniform(0, 0.25),
            no_show_probability=rng.choice([0, 0.04]),
            nights=tuple(rng.dirichlet(8 * 0.6 ** np.arange(rng.integers(3, 7)))),
            weekdays=tuple(rng.lognormal(0, 0.3, WEEK)),
            rate_deviation=rng.choice([0, 0.12]),
        )
        for number, (rate, share, lead) in enumerate(
            zip(rates, rng.dirichlet(np.full(plans, 8)), mean_leads, strict=True)
        )
    )
    rooms, load = int(rng.integers(15, 91)), rng.uniform(1.25, 1.7)
    return Shape(rooms, round(2.5 * rates[-1]), load, horizon, segments, SEVEN_MONTHS)


DRAWN_HOTELS = {f"Drawn {seed}": draw_hotel(np.random.default_rng(seed)) for seed in range(6)}
HOTEL_SHAPES = {
    DESIGN_HOTEL: _town_hotel(),
    "Inn": _inn(),
    "Business hotel": _business_hotel(),
    "Seasonal resort": _seasonal_resort(),
    "Event hotel": _event_hotel(),
}


def write_hotel_export(path: Path, shape: Shape, requests: Requests) -> Path:
    """Write a row for each request, in their order."""
    segments = [shape.segments[index] for index in requests.segment]
    columns = (
        format_dates(requests.arrival),
        requests.nights.tolist(),
        format_dates(requests.booked_on),
        format_dates(requests.cancelled_on),
        [segment.room_type for segment in segments],
        [segment.name for segment in segments],
        requests.rate.tolist(),
        requests.units.tolist(),
        requests.no_show.astype(int).tolist(),
    )
    lines = (",".join(map(str, row)) for row in zip(*columns, strict=True))
    path.write_text("\n".join([HEADER, *lines, ""]))
    return path
