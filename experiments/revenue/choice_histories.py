"""Sales and closures of simulated departures, as a booking system would record them."""

import csv
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np

import smdp_jax as sj
from smdp_jax.base.argument_checks import not_none

# From [flights] days before departure and [flights, classes] sales so far, whether each of
# [flights, classes] is on offer.
Control = Callable[[np.ndarray, np.ndarray], np.ndarray]


class Season(NamedTuple):
    sales: list[tuple[str, str, float, float]]  # flight, class, days before departure and fare
    closures: list[tuple[str, str, float, float]]  # flight, class, and from and until days before
    revenue: np.ndarray  # [flights]

    def write(self, folder: Path) -> tuple[Path, Path]:
        headers = ("booked_days_before", "fare"), ("from_days_before", "until_days_before")
        paths = folder / "sales.csv", folder / "closures.csv"
        for path, header, rows in zip(paths, headers, (self.sales, self.closures), strict=True):
            with path.open("w", newline="") as file:
                csv.writer(file).writerows([("flight", "class", *header), *rows])
        return paths


def nested(limits: list[int]) -> Control:
    """Each class closes when so many seats are sold in all."""
    return lambda days, sold: sold.sum(axis=1, keepdims=True) < limits


def _draw_arrivals(
    random: np.random.Generator, scenario: sj.Scenario, flights: int
) -> tuple[np.ndarray, np.ndarray]:
    """Each customer's days before departure and segment, both [flights, customers] in time order.

    Flights with fewer customers are padded with 0 days.
    """
    segments = not_none(scenario.segments)
    variance = max(scenario.demand_cv**2, 1e-12)
    demand_level = random.gamma(1 / variance, variance, flights)
    blocks, segment_of_column = [], []
    for segment, periods in enumerate(segments.curve_lengths):
        for period, share in enumerate(segments.booking_curve[segment, :periods]):
            counts = random.poisson(demand_level * share * segments.demand[segment])
            horizon_left = 1 - (period + random.random((flights, counts.max()))) / periods
            blocks.append(np.where(np.arange(counts.max()) < counts[:, None], horizon_left, 0))
            segment_of_column += [segment] * counts.max()
    order = np.argsort(-np.hstack(blocks), axis=1)
    days = float(scenario.horizon_days) * np.take_along_axis(np.hstack(blocks), order, axis=1)
    return days, np.array(segment_of_column)[order]


def sell(scenario: sj.Scenario, control: Control, flights: int, seed: int) -> Season:
    """One leg with segments, where nobody cancels. The offer is revised after each customer."""
    random = np.random.default_rng(seed)
    segments, names, fares = (
        not_none(scenario.segments),
        scenario.class_names,
        np.asarray(scenario.fare),
    )
    arrival_days, arrival_segments = _draw_arrivals(random, scenario, flights)

    every_flight = np.arange(flights)
    sold = np.zeros((flights, len(names)), int)
    now = np.full(flights, float(scenario.horizon_days))
    closed_since = np.full(sold.shape, np.nan)  # NaN while a class is open
    sales, closures = [], []
    # One more step, with no customer, takes every flight to its departure.
    steps = zip([*arrival_days.T, 0 * now], [*arrival_segments.T, 0 * every_flight], strict=True)
    for arrival, segment in steps:
        offered = control(now, sold) | (now == 0)[:, None]
        for flight, row in np.argwhere(offered & ~np.isnan(closed_since)):
            closures.append((f"F{flight}", names[row], closed_since[flight, row], now[flight]))
        closed_since = np.where(offered, np.nan, np.fmax(closed_since, now[:, None]))
        probabilities = segments.purchase_probabilities(offered)[every_flight, segment]
        slot = np.sum(np.cumsum(probabilities, axis=1) < random.random((flights, 1)), axis=1)
        for flight in np.flatnonzero((slot < probabilities.shape[1]) & (arrival > 0)):
            row = segments.products[segment[flight], slot[flight]]
            sales.append((f"F{flight}", names[row], arrival[flight], fares[row]))
            sold[flight, row] += 1
        now = arrival
    for flight, row in np.argwhere(~np.isnan(closed_since)):
        closures.append((f"F{flight}", names[row], closed_since[flight, row], 0.0))
    return Season(sales, closures, sold @ fares)
