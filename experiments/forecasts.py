"""The figures of docs/results/forecasts.md.

python -m experiments.forecasts [hotel] [hotel_finals] [airline] [flight]
"""

import csv
import os
import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
import tomli_w

import smdp_jax as sj
from experiments import daily_flight as daily

ROOMS, BUMP_COST, FIRST_ARRIVAL = 34, 262, "2016-09-01"
BASELINE = "first-come-first-served"
SEEDS = 3
DAY = np.timedelta64(1, "D")


def data(name: str) -> Path:
    if "SMDP_JAX_DATA" not in os.environ:
        sys.exit(f"Set SMDP_JAX_DATA to the folder that holds bookings/{name}")
    return Path(os.environ["SMDP_JAX_DATA"]) / "bookings" / name


def hotel_rows(label: str, methods: list[str], **settings: object) -> None:
    started = time.process_time()
    result = sj.backtest(data("resort_hotel.csv"), ROOMS, BUMP_COST, FIRST_ARRIVAL, **settings)
    seconds, most = time.process_time() - started, result.gain("hindsight", BASELINE)[0]
    for method in methods:
        (gain, error), (revenue, load, denied) = (
            result.gain(method, BASELINE),
            result.results[method],
        )
        name, took = (label, f"{seconds:.0f}") if method == "policy" else (method, "")
        print(
            f"| {name} | {revenue.mean():,.0f} | {gain:+.0f} ± {error:.0f} | {gain / most:.1%} "
            f"| {load.mean():.1%} | {denied.mean():.2f} | {took} |",
            flush=True,
        )


def hotel(folder: Path) -> None:
    print("| Method | Revenue a day | Gain | Of hindsight's | Occupancy | Walked | CPU seconds |")
    hotel_rows("`dp`", [BASELINE, "emsr-b-resolved", "policy", "hindsight"])
    hotel_rows("`dp --attribute deposit_type`", ["policy"], attributes=["deposit_type"])


def accuracy(path: Path, dates: np.ndarray, on_hand: np.ndarray, first: str, step: int) -> None:
    """Against additive pickup, from every `step`-th day. `on_hand` is [departures, leads]."""
    found = []
    for as_of in np.arange(np.datetime64(first) - 30 * DAY, dates[-1] - 6 * DAY, step * DAY):
        forecast, recent = sj.forecast(path, str(as_of)), on_hand[dates <= as_of][-28:]
        for at, (date, lead) in enumerate(zip(forecast.dates, forecast.days_before, strict=True)):
            if 7 <= lead <= 30 and date >= np.datetime64(first):
                now, final = on_hand[dates == date][0, [lead, 0]]
                pickup = now + np.nanmean(recent[:, 0] - recent[:, lead])
                held = forecast.final_low[at] <= final <= forecast.final_high[at]
                found.append((lead, abs(forecast.final[at] - final), abs(pickup - final), held))
    table = np.array(found)
    print("| Days before | `forecast` | Additive pickup | Ratio | Within the interval |")
    for low, high in ((7, 13), (14, 21), (22, 30), (7, 30)):
        _, ours, theirs, held = table[(table[:, 0] >= low) & (table[:, 0] <= high)].mean(axis=0)
        print(f"| {low} to {high} | {ours:.1f} | {theirs:.1f} | {ours / theirs:.2f} | {held:.0%} |")


def airline(folder: Path) -> None:
    with data("airline_curves.csv").open() as file:
        rows = sorted(list(csv.reader(file))[1:])
    dates = np.array([row[0][:10] for row in rows], "datetime64[D]")
    on_hand = np.array([[float(cell or "nan") for cell in row[3:34]] for row in rows])
    accuracy(data("airline_curves.csv"), dates, on_hand, "2022-09-01", step=3)


def hotel_finals(folder: Path) -> None:
    with data("resort_hotel.csv").open() as file:
        rows = list(csv.DictReader(file))
    arrival, changed = (
        np.array([row[name] for row in rows], "datetime64[D]")
        for name in ("arrival_date", "reservation_status_date")
    )
    lead = np.array([int(row["lead_time"]) for row in rows])
    gone = np.array([row["reservation_status"] == "Canceled" for row in rows])
    left, (dates, day) = (
        np.where(gone, (arrival - changed).astype(int), -1),
        np.unique(arrival, return_inverse=True),
    )
    on_hand = [np.bincount(day, (lead >= days) & (left < days)) for days in range(31)]
    accuracy(data("resort_hotel.csv"), dates, np.column_stack(on_hand), FIRST_ARRIVAL, step=22)


def flight(folder: Path) -> None:
    """Two years of history, and then 91 departures to test on."""
    print(
        "| Seed | Error of demand to come | Of the revenue of `dp` given the truth | Over EMSR-b |"
    )
    dates = np.arange("2022-04-01", "2024-07-01", dtype="datetime64[D]")
    for seed in range(SEEDS):
        lines = daily.rows(np.random.default_rng(seed), dates, daily.level(dates), "D1")
        path = daily.write(folder / "flight.csv", lines)
        forecast = sj.forecast(path, "2024-03-31", through="2025-03-31")
        truth = daily.demand_to_come(forecast.dates, forecast.days_before)
        error = np.abs(forecast.demand_to_come.sum(axis=1) / truth - 1).mean()
        result = sj.backtest(path, daily.CAPACITY, daily.BUMP_COST, "2024-04-01")
        best, scales = np.zeros(len(result.dates)), daily.level(result.dates)
        for scale in np.unique(scales):
            (folder / "truth.toml").write_text(tomli_w.dumps(daily.scenario_keys(float(scale))))
            policy = sj.plan(sj.load_scenario(folder / "truth.toml"), "dp")
            alike = set(result.dates[scales == scale].astype(str))
            own = daily.write(folder / "alike.csv", [x for x in lines if x[3:13] in alike])
            best[scales == scale] = sj.replay(policy, own).results["policy"].revenue
        ours, emsr = (result.results[name].revenue for name in ("policy", "emsr-b-resolved"))
        spread = (ours - best).std(ddof=1) / np.sqrt(len(best)) / best.mean()
        share, lead = ours.sum() / best.sum(), ours.sum() / emsr.sum() - 1
        print(f"| {seed} | {error:.1%} | {share:.2%} ± {spread:.2%} | {lead:+.2%} |", flush=True)


def main() -> None:
    sj.configure_cpu()
    warnings.simplefilter("ignore", sj.InputWarning)
    parts = {part.__name__: part for part in (hotel, hotel_finals, airline, flight)}
    with tempfile.TemporaryDirectory() as folder:
        for name in sys.argv[1:] or parts:
            parts[name](Path(folder))


if __name__ == "__main__":
    main()
