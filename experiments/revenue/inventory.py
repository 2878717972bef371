"""`controls` and `backtest` where a booking takes several nights or legs.

    python -m experiments.revenue.inventory [real_size] [neural] [hub] [scale]

It prints the tables of docs/benchmarks/hotels.md, and `neural` a figure of closed-loop.md. All
sections but `hub` need SMDP_JAX_DATA to name the folder that holds bookings/.
"""

import os
import resource
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Unpack

import numpy as np

import smdp_jax as sj
from experiments.markdown import print_table, run_sections
from experiments.revenue import daily_hub
from experiments.revenue.forecasts import BASELINE, SEEDS
from experiments.revenue.public_data import HOTELS, Hotel
from smdp_jax.revenue.policies.dynamic_program import DynamicProgramPolicy
from smdp_jax.revenue.workflows.workflow_options import PlanningOptions

HEADER = (
    "Hotel",
    "Rooms",
    "First come, first served",
    "Gain of `dp`",
    "Gain of EMSR-b",
    "Gain of hindsight",
)


def backtest_hotel(hotel: Hotel, rooms: int, **settings: Unpack[PlanningOptions]) -> sj.Backtest:
    """Backtest whole stays, as if the hotel had this many rooms."""
    return sj.backtest(
        hotel.path,
        rooms,
        hotel.bump_cost,
        hotel.first_month,
        end=hotel.last_month,
        skip_bad_rows=True,
        **settings,
    )


def format_gain(result: sj.Backtest, method: str, over: str = BASELINE) -> str:
    """A gain per night with its standard error, and as a share of the other method's revenue."""
    gain = result.gain(method, over)
    return f"{gain.mean:+,.0f} ± {gain.stderr:.0f} ({gain.mean / result.gain(over).mean:+.1%})"


def revenue_cells(result: sj.Backtest) -> tuple[str, ...]:
    """The revenue per night of first come, first served, and each method's gain over it."""
    gains = (format_gain(result, x) for x in ("policy", "emsr-b-resolved", "hindsight"))
    return f"{result.gain(BASELINE).mean:,.0f}", *gains


def smaller_hotel(name: str, **settings: Unpack[PlanningOptions]) -> tuple[object, ...]:
    """One hotel's row of the table, with fewer rooms than it filled."""
    hotel, started = HOTELS[name], time.process_time()
    result = backtest_hotel(hotel, hotel.rooms, **settings)
    share, seconds = result.share_of_hindsight, time.process_time() - started
    return name, hotel.rooms, *revenue_cells(result), f"{share:.0%}", f"{seconds:.0f}"


def real_size() -> None:
    """Four hotels at their real sizes, where all that an export holds fits."""

    def row(name: str) -> tuple[object, ...]:
        hotel = HOTELS[name]
        result = backtest_hotel(hotel, hotel.real_rooms)
        shortfall = format_gain(result, "policy", over="hindsight")
        return name, hotel.real_rooms, *revenue_cells(result), shortfall

    print_table((*HEADER, "`dp` against hindsight"), map(row, HOTELS))


def neural() -> None:
    """`neural-ac` at the resort with fewer rooms, in the open loop, seed by seed."""
    for seed in range(SEEDS):
        print(seed, *smaller_hotel("Resort", method="neural-ac", seed=seed), flush=True)


def hub() -> None:
    """Shares of the revenue of `lagrangian` given the truth, on 60 days after half a year."""
    dates, first = np.arange("2024-01-01", "2024-08-30", dtype="datetime64[D]"), "2024-07-01"

    def rows(folder: Path) -> Iterator[tuple[str, ...]]:
        for seed in range(SEEDS):
            rng = np.random.default_rng(seed)
            network = daily_hub.hub(rng, spokes=3, seats=80)
            made = daily_hub.requests(rng, network, dates)
            path = daily_hub.write_export(folder / "export.csv", made)
            truth = sj.plan(sj.load_scenario(network.scenario_keys()), "lagrangian")
            products = daily_hub.write_products(folder / "products.csv", made)
            best = sj.replay(truth, products, start=first).results["policy"].revenue
            ours = sj.backtest(path, network.capacity, daily_hub.BUMP_COST, first)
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
        print_table(
            ("Hub's seed", "`dp`", "A separate `dp` per leg", "First come, first served"),
            rows(Path(folder)),
        )


def _legs_alone(network: daily_hub.Hub, made: list[daily_hub.HubRequest], first: str) -> np.ndarray:
    """The revenue of each date under a `dp` for each leg, given the truth and prorated fares.

    A trip is sold only if all its legs accept it.
    """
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
        policy = sj.plan(scenario, "dp")
        assert isinstance(policy, DynamicProgramPolicy)
        tables[leg] = np.asarray(policy.costs)  # [times, seats sold]
    revenue: dict[str, float] = {}
    sold: dict[tuple[str, str], int] = {}
    for date, days, product, fare in (row for row in made if row.date >= first):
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
    """The time and memory of `controls`, for 365 open dates each time."""

    def rows(folder: Path) -> Iterator[tuple[str, ...]]:
        dates = "--as-of", "2016-08-31", "--through", "2017-08-31"
        for name in ("Resort", "City"):
            hotel = HOTELS[name]
            flags = ["--capacity", str(hotel.rooms), "--bump-cost", str(hotel.bump_cost)]
            yield name, "", *command(hotel.path, *flags, *dates)
        for seats in (7, 70):
            rng = np.random.default_rng(0)
            network = daily_hub.hub(rng, spokes=25, seats=seats)
            made = daily_hub.requests(rng, network, np.arange("2015-02", "2016-11", dtype="M8[D]"))
            path = daily_hub.write_export(folder / "export.csv", made, as_of="2016-08-31")
            flags = [f"--capacity={leg}={n}" for leg, n in network.capacity.items()]
            del made
            count = path.read_bytes().count(b"\n")
            cost = command(path, *flags, "--bump-cost", daily_hub.BUMP_COST, *dates)
            yield "50 legs", f"{count:,}", *cost

    with tempfile.TemporaryDirectory() as folder:
        print_table(("Export", "Rows", "Seconds", "Peak memory, GB"), rows(Path(folder)))


if __name__ == "__main__":
    warnings.simplefilter("ignore", sj.InputWarning)
    run_sections(__doc__, real_size, neural, hub, scale)
