"""The time that unconstraining adds to `controls`, as a command and as a repeated call.

It is the section `time_added` of `experiments.revenue.closed_loop`.
"""

import statistics
import subprocess
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

import smdp_jax as sj
from experiments.markdown import print_table
from experiments.revenue import daily_hub
from experiments.revenue.public_data import HOTELS
from experiments.revenue.sales_ledger import sell_first_come
from experiments.revenue.simulated_demand import FIRST_TESTED, draw_requests, format_date
from experiments.revenue.simulated_hotels import DESIGN_HOTEL, HOTEL_SHAPES, write_hotel_export

REPEATS, SEED = 3, 0
HISTORY_DAYS, RESORT_AS_OF = 365, "2017-05-15"
HUB_SPOKES, HUB_SEATS = 8, 60


class Export(NamedTuple):
    """The first arguments of `controls`."""

    path: Path
    capacity: int | dict[str, int]
    bump_cost: float
    as_of: str


def resort_export(folder: Path) -> Export:
    resort = HOTELS["Resort"]
    return Export(resort.path, resort.real_rooms, resort.bump_cost, RESORT_AS_OF)


def hotel_export(folder: Path) -> Export:
    """What first come, first served sold at a simulated hotel."""
    shape, as_of = HOTEL_SHAPES[DESIGN_HOTEL], FIRST_TESTED
    arrivals = range(as_of - HISTORY_DAYS, as_of + shape.horizon_days)
    requests = draw_requests(np.random.default_rng(SEED), shape, arrivals)
    sales = sell_first_come(shape, requests, as_of).export(as_of)
    path = write_hotel_export(folder / "export.csv", shape, sales)
    return Export(path, shape.capacity, shape.bump_cost, format_date(as_of))


def hub_export(folder: Path) -> Export:
    """What first come, first served sold at a hub, most of whose legs sell out."""
    rng, as_of = np.random.default_rng(SEED), format_date(FIRST_TESTED)
    network = daily_hub.hub(rng, HUB_SPOKES, HUB_SEATS)
    dates = np.datetime64(as_of) + np.arange(-HISTORY_DAYS, daily_hub.HORIZON_DAYS)
    held: Counter[tuple[str, str]] = Counter()
    sales = []
    for request in daily_hub.requests(rng, network, dates):
        legs = request.product.split()[0].split("+")
        if all(held[leg, request.date] < network.capacity[leg] for leg in legs):
            held.update((leg, request.date) for leg in legs)
            sales.append(request)
    path = daily_hub.write_export(folder / "export.csv", sales, as_of)
    return Export(path, network.capacity, daily_hub.BUMP_COST, as_of)


EXPORTS = {"Resort": resort_export, DESIGN_HOTEL: hotel_export, "Hub": hub_export}


def run_command(export: Export, unconstrain: bool) -> None:
    """Run `controls --out` in a new process."""
    capacity = export.capacity
    sizes = [f"{x}={n}" for x, n in capacity.items()] if isinstance(capacity, dict) else [capacity]
    flags = [f"--capacity={size}" for size in sizes] + ["--no-unconstrain"] * (not unconstrain)
    flags += [f"--bump-cost={export.bump_cost}", f"--as-of={export.as_of}"]
    with tempfile.TemporaryDirectory() as folder:
        line = [sys.executable, "-m", "smdp_jax", "controls", str(export.path), "--out", folder]
        subprocess.run(line + flags, check=True, capture_output=True)


def run_call(export: Export, unconstrain: bool) -> None:
    sj.controls(*export, unconstrain=unconstrain)


def median_seconds(run: Callable[[Export, bool], None], export: Export) -> list[float]:
    """Without and with unconstraining. They run in turns, after a run that warms up."""
    run(export, True)
    seconds: dict[bool, list[float]] = {False: [], True: []}
    for _ in range(REPEATS):
        for unconstrain, times in seconds.items():
            started = time.perf_counter()
            run(export, unconstrain)
            times.append(time.perf_counter() - started)
    return [statistics.median(times) for times in seconds.values()]


def time_added() -> None:
    """The median seconds of `controls` without and with unconstraining."""

    def rows(folder: Path) -> Iterator[tuple[str, ...]]:
        for name, write_export in EXPORTS.items():
            export = write_export(folder)
            for form, run in (("Command", run_command), ("Repeated call", run_call)):
                before, after = median_seconds(run, export)
                yield name, form, f"{before:.2f}", f"{after:.2f}", f"{after / before - 1:+.0%}"

    with tempfile.TemporaryDirectory() as folder:
        header = "Export", "Run as", "Sales as demand, seconds", "Unconstrained, seconds", "Added"
        print_table(header, rows(Path(folder)))
