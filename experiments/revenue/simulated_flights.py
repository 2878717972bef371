"""Three invented daily flights, their export, and what a plan on their true demand earns."""

import tempfile
from pathlib import Path

import numpy as np

import smdp_jax as sj
from experiments.revenue.simulated_demand import (
    WEEK,
    Requests,
    Segment,
    Shape,
    format_dates,
    weekday,
)
from smdp_jax.base.host_types import JsonObject

SIX_MONTHS = 182
HEADER = "Flight,Departure date,Class,Fare,Booked on,Cancelled on,No show"
TIMED_HEADER = "departure_date,class,fare,booked_days_before,cancelled_days_before,no_show"

FLIGHT_SHAPES = {
    "Regional": Shape(
        capacity=48,
        bump_cost=650,
        load=1.4,
        horizon_days=42,
        segments=(
            Segment("Y", 290, 0.18, (0.02, 0.03, 0.05, 0.10, 0.22, 0.58), 0.14, 0.08),
            Segment("M", 175, 0.32, (0.07, 0.11, 0.17, 0.23, 0.25, 0.17), 0.10, 0.05),
            Segment("Q", 95, 0.50, (0.28, 0.26, 0.21, 0.14, 0.08, 0.03), 0.04, 0.03),
        ),
        history_days=SIX_MONTHS,
        weekdays=(1.2, 0.95, 0.95, 1.2, 1.2, 0.7, 0.95),
    ),
    "Low cost": Shape(
        capacity=150,
        bump_cost=500,
        load=1.6,
        horizon_days=90,
        segments=(
            Segment("Flex", 210, 0.10, (0.01, 0.03, 0.06, 0.20, 0.70)),
            Segment("Plus", 135, 0.20, (0.05, 0.10, 0.18, 0.32, 0.35)),
            Segment("Value", 85, 0.30, (0.16, 0.22, 0.27, 0.23, 0.12)),
            Segment("Promo", 49, 0.40, (0.40, 0.30, 0.18, 0.09, 0.03)),
        ),
        history_days=SIX_MONTHS,
        weekdays=(1.0, 0.8, 0.8, 1.0, 1.25, 1.0, 1.25),
    ),
    "Long haul": Shape(
        capacity=220,
        bump_cost=2_200,
        load=1.15,
        horizon_days=120,
        segments=(
            Segment("Y", 1_150, 0.07, (0.03, 0.07, 0.20, 0.70), 0.20, 0.08),
            Segment("B", 840, 0.13, (0.08, 0.14, 0.30, 0.48), 0.14, 0.05),
            Segment("H", 620, 0.22, (0.15, 0.23, 0.32, 0.30), 0.09, 0.03),
            Segment("K", 470, 0.28, (0.28, 0.30, 0.26, 0.16), 0.05, 0.02),
            Segment("L", 340, 0.30, (0.45, 0.30, 0.17, 0.08), 0.03, 0.02),
        ),
        history_days=SIX_MONTHS,
        weekdays=(0.9, 0.9, 0.9, 1.0, 1.2, 1.2, 1.0),
    ),
}


def write_flight_export(path: Path, shape: Shape, requests: Requests) -> Path:
    """Write a row for each request, in their order, with times in whole days."""
    return _write_columns(
        path,
        HEADER,
        ["ZZ10"] * len(requests.arrival),
        format_dates(requests.arrival),
        [shape.segments[index].name for index in requests.segment],
        requests.rate.tolist(),
        format_dates(requests.booked_on),
        format_dates(requests.cancelled_on),
        requests.no_show.astype(int).tolist(),
    )


def true_scenario_keys(shape: Shape, day_of_week: int) -> JsonObject:
    """The truth about one weekday's departure, for a shape with no seasons, shocks or parties."""
    classes = [
        {
            "name": segment.name,
            "fare": segment.rate,
            "demand": float(shape.mean_requests(segment)[day_of_week]),
            "booking_curve": list(segment.booking_curve),
            "cancel_probability": segment.cancel_probability,
            "no_show_probability": segment.no_show_probability,
        }
        for segment in shape.segments
    ]
    flight = {"capacity": shape.capacity, "bump_cost": shape.bump_cost}
    return flight | {"horizon_days": shape.horizon_days, "classes": classes}


def true_plan_revenue(shape: Shape, requests: Requests, dates: range) -> np.ndarray:
    """The [dates] revenue of `dp` given the true demand, and each request's exact moment."""
    requests, revenue = requests.arriving(dates), np.zeros(len(dates))
    levels = np.array(shape.weekdays)
    for level in np.unique(levels):
        days_of_week = np.arange(WEEK)[levels == level]
        plan = sj.plan(sj.load_scenario(true_scenario_keys(shape, days_of_week[0])), "dp")
        alike = requests.select(np.isin(weekday(requests.arrival), days_of_week))
        with tempfile.TemporaryDirectory() as folder:
            result = sj.replay(plan, _write_timed(Path(folder) / "requests.csv", shape, alike))
        revenue[result.dates.astype(int) - dates.start] = result.results["policy"].revenue
    return revenue


def _write_timed(path: Path, shape: Shape, requests: Requests) -> Path:
    """The requests with times in fractions of a day, as `replay` can use them."""
    return _write_columns(
        path,
        TIMED_HEADER,
        format_dates(requests.arrival),
        [shape.segments[index].name for index in requests.segment],
        requests.rate.tolist(),
        [f"{lead:.6f}" for lead in requests.lead],
        ["" if np.isnan(lead) else f"{lead:.6f}" for lead in requests.cancel_lead],
        requests.no_show.astype(int).tolist(),
    )


def _write_columns(path: Path, header: str, *columns: list[str] | list[float]) -> Path:
    lines = (",".join(map(str, row)) for row in zip(*columns, strict=True))
    path.write_text("\n".join([header, *lines, ""]))
    return path
