"""Sales and closures of simulated departures, as a booking system would record them."""

import csv
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np

import smdp_jax as sj

# From [F] days before departure and [F, K] sales so far, [F, K] the classes on offer.
Control = Callable[[np.ndarray, np.ndarray], np.ndarray]


class Season(NamedTuple):
    sales: list[tuple[str, str, float, float]]
    closures: list[tuple[str, str, float, float]]
    revenue: np.ndarray  # [F]

    def write(self, folder: Path) -> tuple[Path, Path]:
        headers = ("booked_days_before", "fare"), ("from_days_before", "until_days_before")
        paths = folder / "sales.csv", folder / "closures.csv"
        for path, header, rows in zip(paths, headers, self[:2], strict=True):
            with path.open("w", newline="") as file:
                csv.writer(file).writerows([("flight", "class", *header), *rows])
        return paths


def nested(limits: list[int]) -> Control:
    """Each class closes when so many seats are sold in all."""
    return lambda days, sold: sold.sum(axis=1, keepdims=True) < limits


def sell(scenario: sj.Scenario, control: Control, flights: int, seed: int) -> Season:
    """One leg with segments, where nobody cancels. The offer is revised after each customer."""
    random, segments, names = np.random.default_rng(seed), scenario.segments, scenario.class_names
    variance = max(scenario.demand_cv**2, 1e-12)
    level = random.gamma(1 / variance, variance, flights)
    days, kinds = [], []
    for kind, length in enumerate(segments.curve_lengths):
        for period, share in enumerate(segments.booking_curve[kind, :length]):
            counts = random.poisson(level * share * segments.demand[kind])
            left = 1 - (period + random.random((flights, counts.max()))) / length
            days.append(np.where(np.arange(counts.max()) < counts[:, None], left, 0))
            kinds += [kind] * counts.max()
    order = np.argsort(-np.hstack(days), axis=1)
    days = scenario.horizon_days * np.take_along_axis(np.hstack(days), order, axis=1)
    kinds, every = np.array(kinds)[order], np.arange(flights)

    sold, now = np.zeros((flights, len(names)), int), np.full(flights, float(scenario.horizon_days))
    closed_since, sales, closures = np.full(sold.shape, np.nan), [], []
    for then, kind in zip([*days.T, 0 * now], [*kinds.T, 0 * every], strict=True):
        offered = control(now, sold) | (now == 0)[:, None]
        for flight, row in np.argwhere(offered & ~np.isnan(closed_since)):
            closures.append((f"F{flight}", names[row], closed_since[flight, row], now[flight]))
        closed_since = np.where(offered, np.nan, np.fmax(closed_since, now[:, None]))
        chances = np.cumsum(segments.purchase_probabilities(offered)[every, kind], axis=1)
        slot = np.sum(chances < random.random((flights, 1)), axis=1)
        for flight in np.flatnonzero((slot < chances.shape[1]) & (then > 0)):
            row = segments.products[kind[flight], slot[flight]]
            sales.append((f"F{flight}", names[row], then[flight], scenario.fare[row]))
            sold[flight, row] += 1
        now = then
    for flight, row in np.argwhere(~np.isnan(closed_since)):
        closures.append((f"F{flight}", names[row], closed_since[flight, row], 0.0))
    return Season(sales, closures, sold @ scenario.fare)
