"""The time that unconstraining adds to `controls`, in a process that has run it before.

It is the section `time_added` of `experiments.revenue.closed_loop`.
"""

import statistics
import tempfile
import time
from collections import Counter
from pathlib import Path
from typing import NamedTuple

import numpy as np

import smdp_jax as sj
from experiments.markdown import print_table
from experiments.revenue import daily_hub
from experiments.revenue.paired_scores import Arms
from experiments.revenue.public_data import HOTELS
from experiments.revenue.sales_ledger import sell_first_come
from experiments.revenue.simulated_demand import FIRST_TESTED, draw_requests, format_date
from experiments.revenue.simulated_hotels import DESIGN_HOTEL, HOTEL_SHAPES, write_hotel_export

REPEATS, SEED = 5, 0
HISTORY_DAYS, RESORT_AS_OF = 365, "2017-05-15"
HUB_SPOKES, HUB_SEATS = 8, 60
ARMS: Arms = {"Sales as demand": {"unconstrain": False}, "Unconstrained": {}}  # of `controls`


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


def time_controls(name: str, arms: Arms = ARMS, repeats: int = REPEATS) -> dict[str, float]:
    """Each arm's median seconds on one export. They run in turns, after a turn that warms up."""
    seconds: dict[str, list[float]] = {arm: [] for arm in arms}
    with tempfile.TemporaryDirectory() as folder:
        export = EXPORTS[name](Path(folder))
        for _ in range(1 + repeats):
            for arm, keywords in arms.items():
                started = time.perf_counter()
                sj.controls(*export, **keywords)
                seconds[arm].append(time.perf_counter() - started)
    return {arm: statistics.median(times[1:]) for arm, times in seconds.items()}


def time_added() -> None:
    """The median seconds of `controls` without and with unconstraining."""

    def row(name: str) -> tuple[str, ...]:
        seconds = list(time_controls(name).values())
        return name, *(f"{x:.2f}" for x in seconds), f"{seconds[-1] / seconds[0] - 1:+.0%}"

    print_table(("Export", *(f"{arm}, seconds" for arm in ARMS), "Added"), map(row, EXPORTS))
