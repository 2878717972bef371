"""A closed loop that does not use `backtest`: it exports its sales, and sells by the CSV files.

Each evening it writes the export of what was sold, runs `controls` on it, and writes the output
folder. The next day's requests are answered from that folder alone. The scored dates come one
booking horizon after the first run, so all their bookings are made under the controls.

It is the section `through_files` of `experiments.revenue.closed_loop`.
"""

import csv
import tempfile
from collections import Counter
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import NamedTuple

import numpy as np

import smdp_jax as sj
from experiments.revenue.paired_scores import (
    DIFFERENCE,
    FINE_SHARE,
    Arms,
    Scores,
    print_by_seed,
    print_records,
    ratio,
)
from experiments.revenue.sales_ledger import (
    SalesRule,
    sell_first_come,
    sell_with_hindsight,
    settle,
)
from experiments.revenue.simulated_demand import (
    FIRST_TESTED,
    Requests,
    Shape,
    draw_requests,
    format_date,
)
from experiments.revenue.simulated_flights import (
    FLIGHT_SHAPES,
    true_plan_revenue,
    write_flight_export,
)
from experiments.revenue.simulated_hotels import (
    DESIGN_HOTEL,
    HOTEL_SHAPES,
    SEVEN_MONTHS,
    write_hotel_export,
)
from smdp_jax.revenue.reports.output_files import write_output

SEEDS, SCORED_DAYS, FIRST_COME_DAYS = 2, 70, SEVEN_MONTHS
DAYS_AHEAD = (1, 7, 21)  # from the as-of date, at which `expected_denied` is read
# The keywords of `controls`. A true `since` stands for the folder of the evening before.
ARMS: Arms = {
    "With `since`": {"since": True},
    "Without `since`": {},
    "Sales as demand": {"unconstrain": False},
}


def read_table(folder: Path, name: str) -> list[dict[str, str]]:
    with (folder / f"{name}.csv").open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


def read_by_date(folder: Path, column: str) -> dict[int, float]:
    """One column of controls.csv."""
    rows = read_table(folder, "controls")
    return {_parse_date(row["departure_date"]): float(row[column]) for row in rows}


def load_hurdles(folder: Path, shape: Shape, requests: Requests) -> SalesRule:
    """Sell a stay that reaches its hurdle, and keeps every night within its overbooking level."""
    levels = read_by_date(folder, "overbooking_level")
    hurdles = {
        (_parse_date(row["arrival_date"]), int(row["nights"])): float(row["hurdle"] or "inf")
        for row in read_table(folder, "stays")
    }

    def accepts(index: int, held: np.ndarray) -> bool:
        arrival, nights = requests.arrival[index], requests.nights[index]
        fits = all(held <= [levels[night] for night in range(arrival, arrival + nights)])
        return fits and requests.rate[index] * nights >= hurdles[arrival, nights]

    return accepts


def load_nested_limits(folder: Path, shape: Shape, requests: Requests) -> SalesRule:
    """Sell a seat within the overbooking level, and within its class's `available`.

    That number assumes that no other class sells, so each of the day's sales counts against every
    class. A class that has never sold has no row, and only the level limits it.
    """
    levels = read_by_date(folder, "overbooking_level")
    available = {
        (_parse_date(row["departure_date"]), row["class"]): float(row["available"])
        for row in read_table(folder, "availability")
    }
    sold_today: Counter[int] = Counter()

    def accepts(index: int, held: np.ndarray) -> bool:
        date, seats = requests.arrival[index], requests.units[index]
        limit = available.get((date, shape.segments[requests.segment[index]].name), np.inf)
        if held[0] > levels[date] or sold_today[date] + seats > limit:
            return False
        sold_today[date] += seats
        return True

    return accepts


class Business(NamedTuple):
    """A hotel or a flight, and how its booking system exports sales and loads a day's controls."""

    shape: Shape
    write_export: Callable[[Path, Shape, Requests], Path]
    load_controls: Callable[[Path, Shape, Requests], SalesRule]


BUSINESSES = {
    DESIGN_HOTEL: Business(HOTEL_SHAPES[DESIGN_HOTEL], write_hotel_export, load_hurdles),
    "Regional": Business(FLIGHT_SHAPES["Regional"], write_flight_export, load_nested_limits),
}


class LoopResult(NamedTuple):
    """What one arm came to on the scored dates."""

    revenue: np.ndarray  # [dates]
    denied: float
    expected_denied: dict[int, float]  # the sum over the dates, by days ahead


def run_loop(
    business: Business, requests: Requests, scored: range, keywords: Mapping[str, object]
) -> LoopResult:
    """Sell first come, first served until the scored dates go on sale, and then by the files."""
    shape, options = business.shape, dict(keywords)
    carries_forward = options.pop("since", False)
    first_day = scored.start - shape.horizon_days
    ledger = sell_first_come(shape, requests, first_day - 1)
    expected = dict.fromkeys(DAYS_AHEAD, 0.0)
    with tempfile.TemporaryDirectory() as temporary:
        export, folder = Path(temporary) / "export.csv", Path(temporary) / "controls"
        for as_of in range(first_day - 1, scored.stop - 1):
            result = sj.controls(
                business.write_export(export, shape, ledger.export(as_of)),
                shape.capacity,
                shape.bump_cost,
                format_date(as_of),
                through=format_date(as_of + shape.horizon_days + shape.longest_stay - 1),
                since=folder if carries_forward and folder.exists() else None,
                **options,
            )
            write_output(folder, "controls", result)
            ledger.sell_day(as_of + 1, business.load_controls(folder, shape, requests))
            by_date = read_by_date(folder, "expected_denied")
            for days in DAYS_AHEAD:
                expected[days] += by_date[as_of + days] if as_of + days in scored else 0.0
    accounts = settle(shape, requests, ledger.sold, scored)
    return LoopResult(accounts.revenue, float(accounts.denied.sum()), expected)


def score_files(
    name: str, seed: int, arms: Arms = ARMS, days: int = SCORED_DAYS
) -> tuple[Scores, dict[str, dict[str, str]]]:
    """One business and seed: each arm's share of hindsight's gain, and its walks or denials."""
    business = BUSINESSES[name]
    shape = business.shape
    scored = range(FIRST_TESTED + shape.horizon_days, FIRST_TESTED + shape.horizon_days + days)
    arrivals = range(FIRST_TESTED - FIRST_COME_DAYS, scored.stop + shape.horizon_days)
    requests = draw_requests(np.random.default_rng(seed), shape, arrivals)
    first_come, hindsight = (
        settle(shape, requests, sold, scored).revenue
        for sold in (
            sell_first_come(shape, requests, scored[-1]).sold,
            sell_with_hindsight(shape, requests),
        )
    )
    results = {arm: run_loop(business, requests, scored, arms[arm]) for arm in arms}

    scores = {"Gain of hindsight": ratio(hindsight - first_come, first_come, DIFFERENCE)}
    for arm, result in results.items():
        scores[arm] = ratio(result.revenue - first_come, hindsight - first_come)
    if name in FLIGHT_SHAPES:
        best = true_plan_revenue(shape, requests, scored)
        for arm, result in results.items():
            scores[f"{arm}, of the true plan"] = ratio(result.revenue, best, FINE_SHARE)
    denials = {
        arm: {"Walked or denied": f"{result.denied:.0f}"}
        | {f"Expected at day −{n}": f"{total:.1f}" for n, total in result.expected_denied.items()}
        for arm, result in results.items()
    }
    return scores, denials


def through_files() -> None:
    """Shares of hindsight's gain by the files alone, and the walks that the files foretold."""
    denial_rows: list[dict[str, object]] = []

    def score(name: str, seed: int) -> Scores:
        scores, denials = score_files(name, seed)
        for arm, cells in denials.items():
            denial_rows.append({"Through the files": name, "Seed": seed, "Run": arm} | cells)
        return scores

    for name in BUSINESSES:
        print_by_seed("Through the files", [name], SEEDS, score)
    print_records(iter(denial_rows))


def _parse_date(text: str) -> int:
    return int(np.datetime64(text, "D").astype(int))
