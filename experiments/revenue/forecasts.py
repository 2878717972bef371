"""The figures of docs/results/forecasts.md.

python -m experiments.revenue.forecasts [hotel] [finals] [requests] [airline] [flight]
"""

import csv
import datetime
import functools
import os
import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
import tomli_w

import smdp_jax as sj
from experiments.revenue import daily_flight as daily

ROOMS, BUMP_COST, FIRST_ARRIVAL = 34, 262, "2016-09-01"
BASELINE = "first-come-first-served"
SEEDS = 3
DAY = np.timedelta64(1, "D")
# The file, its rooms, the bump cost, and the first and the last arrival.
HOTELS = {
    "Resort": ("resort_hotel_full.csv", 140, 262, "2016-09", "2017-08"),
    "City": ("city_hotel_full.csv", 170, 250, "2016-09", "2017-08"),
    "Italian 4": ("italian_hotel_4.csv", 15, 400, "2018-01", "2019-12"),
    "Italian 7": ("italian_hotel_7.csv", 5, 200, "2018-01", "2019-12"),
}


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


def finals(folder: Path) -> None:
    """Thirteen forecasts of each hotel, 24 days apart."""
    print("| Hotel | `forecast` | Recent | Last year's | Their mean | Of the best | Within |")
    for name, (file, *_) in HOTELS.items():
        start = np.datetime64("2018-12-15" if name.startswith("Italian") else "2016-08-15")
        found = sj.accuracy(data(file), str(start), end=str(start + 16 * 24 * DAY))
        ahead = (found.dates - found.as_of) // DAY
        kept = (ahead >= 7) & (ahead <= 90) & np.isin(found.as_of, start + 24 * DAY * np.arange(13))
        rules = found.by_pickup, found.by_last_year, (found.by_pickup + found.by_last_year) / 2
        ours, *theirs = (np.abs(x - found.actual)[kept].mean() for x in (found.final, *rules))
        within = np.mean((np.abs(found.final - found.actual) <= found.half_width)[kept])
        cells = *(f"{x:.3g}" for x in (ours, *theirs)), f"{ours / min(theirs):.2f}", f"{within:.0%}"
        print(f"| {name} | {' | '.join(cells)} |", flush=True)


def requests(folder: Path) -> None:
    """Room nights still to be asked for, over those that were, as of the first of each month."""
    spans = (1, 30), (31, 90), (91, 180)
    for name in ("Resort", "City"):
        path = data(HOTELS[name][0])
        came = functools.partial(_asked_later, *_room_nights(path))
        ratios = []
        for as_of in np.arange("2016-08", "2017-09", dtype="datetime64[M]").astype("M8[D]"):
            forecast = sj.forecast(path, str(as_of), through=str(as_of + 180 * DAY))
            for first, last in spans:
                lead = forecast.days_before
                own = (lead >= first) & (lead <= last) & (forecast.dates < np.datetime64("2017-09"))
                if own.any():
                    dates, lead = forecast.dates[own], lead[own] * DAY
                    recent = np.mean(
                        [came(np.full(len(lead), as_of - x * DAY), lead) for x in range(28)]
                    )
                    guesses = (
                        forecast.demand_to_come[own].sum(),
                        recent,
                        came(dates - 364 * DAY, lead),
                    )
                    ratios.append((first, *np.divide(guesses, came(dates, lead))))
                    if not 1 / 1.6 <= ratios[-1][1] <= 1.6:
                        print(
                            f"Missed: {name}, {as_of}, {first} to {last}:",
                            np.round(ratios[-1][1:], 2),
                        )
        table = np.array(ratios)
        for first, last in spans:
            cells = (
                f"{x.min():.2f} to {x.max():.2f} ({np.sum(np.abs(np.log(x)) > np.log(1.6))})"
                for x in table[table[:, 0] == first, 1:].T
            )
            print(f"| {name} | {first} to {last} | {' | '.join(cells)} |", flush=True)


def _asked_later(night: np.ndarray, made: np.ndarray, dates: np.ndarray, lead: np.ndarray) -> int:
    """The room nights of these dates that were asked for less than their `lead` ahead."""
    starts, ends = (np.searchsorted(night, dates, side) for side in ("left", "right"))
    cuts = zip(starts, ends, dates - lead, strict=True)
    return sum(int(np.sum(made[start:end] > day)) for start, end, day in cuts)


def _room_nights(path: Path) -> tuple[np.ndarray, np.ndarray]:
    """The date of each night that was asked for, and the day on which it was."""
    with path.open() as file:
        rows = list(csv.DictReader(file))
    parts = "arrival_date_year", "arrival_date_month", "arrival_date_day_of_month"
    texts = (" ".join(map(row.get, parts)) for row in rows)
    arrival = np.array([datetime.datetime.strptime(x, "%Y %B %d") for x in texts], "M8[D]")
    lead, weekend, week = (
        np.array([int(row[name]) for row in rows])
        for name in ("lead_time", "stays_in_weekend_nights", "stays_in_week_nights")
    )
    later = np.concatenate([np.arange(nights) for nights in weekend + week]) * DAY
    night = arrival.repeat(weekend + week) + later
    return np.sort(night), (arrival - lead * DAY).repeat(weekend + week)[np.argsort(night)]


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
    parts = {part.__name__: part for part in (hotel, finals, requests, airline, flight)}
    with tempfile.TemporaryDirectory() as folder:
        for name in sys.argv[1:] or parts:
            parts[name](Path(folder))


if __name__ == "__main__":
    main()
