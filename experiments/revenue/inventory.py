"""The figures of docs/results/inventory.md."""

import os
import resource
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np

import smdp_jax as sj
from experiments.markdown import print_table, run_sections
from experiments.revenue import daily_hub
from experiments.revenue.forecasts import BASELINE, HOTELS, SEEDS, data


def stays(name: str, **settings: object) -> tuple[str, ...]:
    (file, rooms, bump_cost, start, end), started = HOTELS[name], time.process_time()
    result = sj.backtest(
        data(file), rooms, bump_cost, start, end=end, skip_bad_rows=True, **settings
    )
    gains = (
        "{:+,.0f} ± {:.0f}".format(*result.gain(x, BASELINE))
        for x in ("policy", "emsr-b-resolved", "hindsight")
    )
    share, seconds = result.share_of_hindsight, time.process_time() - started
    return name, f"{result.gain(BASELINE)[0]:,.0f}", *gains, f"{share:.0%}", f"{seconds:.0f}"


def hotels() -> None:
    header = "First come", "`dp`", "EMSR-b", "Hindsight", "Of hindsight's", "CPU seconds"
    print_table(("Hotel", *header), map(stays, HOTELS))


def neural() -> None:
    for seed in range(SEEDS):
        print(seed, *stays("Resort", method="neural-ac", seed=seed), flush=True)


def hub() -> None:
    """Half a year of history, and then 60 days to test on."""
    dates, first = np.arange("2024-01-01", "2024-08-30", dtype="datetime64[D]"), "2024-07-01"

    def rows(folder: Path) -> Iterator[tuple[str, ...]]:
        for seed in range(SEEDS):
            network = daily_hub.hub(rng := np.random.default_rng(seed), spokes=3, seats=80)
            made = daily_hub.requests(rng, network, dates)
            path = daily_hub.write_export(folder / "export.csv", made)
            truth = sj.plan(sj.load_scenario(network.scenario_keys()), "lagrangian")
            products = daily_hub.write_products(folder / "products.csv", made)
            best = sj.replay(truth, products, start=first).results["policy"].revenue
            settings = path, network.capacity, daily_hub.BUMP_COST, first
            ours = sj.backtest(*settings)
            shares = []
            for revenue in (
                ours.results["policy"].revenue,
                _legs_alone(network, made, first),
                ours.results[BASELINE].revenue,
            ):
                daily = revenue.reshape(len(best), -1).sum(axis=1)
                error = (daily - best).std(ddof=1) / np.sqrt(len(best)) / best.mean()
                shares.append(f"{daily.sum() / best.sum():.2%} ± {error:.2%}")
            yield str(seed), *shares

    with tempfile.TemporaryDirectory() as folder:
        print_table(("Hub", "`dp`", "Each leg alone", "First come"), rows(Path(folder)))


def _legs_alone(network: daily_hub.Hub, made: list[tuple], first: str) -> np.ndarray:
    """Each leg's `dp` on the truth, for its rows' own fares. A trip needs all legs' yes."""
    keys, tables = network.scenario_keys(), {}
    for leg, seats in network.capacity.items():
        classes = [
            {name: product[name] for name in ("name", "demand", "booking_curve")}
            | {"fare": product["fare"] / len(product["legs"])}
            for product in keys["products"]
            if leg in product["legs"]
        ]
        flight = {"capacity": seats, "classes": classes, "overbooking": False}
        scenario = sj.load_scenario(flight | {"horizon_days": keys["horizon_days"]})
        tables[leg] = np.asarray(sj.plan(scenario, "dp").costs)
    revenue: dict[str, float] = {}
    sold: dict[tuple[str, str], int] = {}
    for date, days, product, fare in (row for row in made if row[0] >= first):
        legs, elapsed = product.split()[0].split("+"), 1 - days / keys["horizon_days"]
        held = {leg: sold.get((leg, date), 0) for leg in legs}
        if all(
            n < network.capacity[leg]
            and fare / len(legs) >= tables[leg][round(elapsed * (len(tables[leg]) - 1)), n]
            for leg, n in held.items()
        ):
            sold |= {(leg, date): n + 1 for leg, n in held.items()}
            revenue[date] = revenue.get(date, 0) + fare
    return np.array([revenue[date] for date in sorted(revenue)])


def command(*arguments: object) -> tuple[str, str]:
    """The seconds of one `controls --out`, with an empty compilation cache, and the most GB yet."""
    with tempfile.TemporaryDirectory() as folder:
        line = [sys.executable, "-m", "smdp_jax", "controls", *map(str, arguments), "--out", folder]
        started, settings = time.perf_counter(), os.environ | {"JAX_COMPILATION_CACHE_DIR": folder}
        subprocess.run(line, check=True, capture_output=True, env=settings)
    peak = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 1e6
    return f"{time.perf_counter() - started:.0f}", f"{peak:.1f}"


def scale() -> None:
    """365 open dates each time."""

    def rows(folder: Path) -> Iterator[tuple[str, ...]]:
        dates = "--as-of", "2016-08-31", "--through", "2017-08-31"
        for name in ("Resort", "City"):
            file, rooms, bump_cost, *_ = HOTELS[name]
            yield (
                name,
                "",
                *command(data(file), "--capacity", rooms, "--bump-cost", bump_cost, *dates),
            )
        for seats in (7, 70):
            network = daily_hub.hub(rng := np.random.default_rng(0), spokes=25, seats=seats)
            made = daily_hub.requests(rng, network, np.arange("2015-02", "2016-11", dtype="M8[D]"))
            path = daily_hub.write_export(folder / "export.csv", made, as_of="2016-08-31")
            flags = [f"--capacity={leg}={n}" for leg, n in network.capacity.items()]
            del made
            count = f"{path.read_bytes().count(10):,}"
            yield (
                "50 legs",
                count,
                *command(path, *flags, "--bump-cost", daily_hub.BUMP_COST, *dates),
            )

    with tempfile.TemporaryDirectory() as folder:
        print_table(("History", "Rows", "Seconds", "GB"), rows(Path(folder)))


if __name__ == "__main__":
    sj.configure_cpu()
    warnings.simplefilter("ignore", sj.InputWarning)
    run_sections(__doc__, hotels, neural, hub, scale)
