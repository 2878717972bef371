"""The inputs of the cases: scenario files, generated booking histories and random keys."""

import csv
import io
import os
from collections.abc import Callable, Iterator
from pathlib import Path

import jax
import numpy as np

import smdp_jax as sj

SAMPLES = Path(__file__).resolve().parents[2] / "tests" / "samples"
DATA = os.environ.get("SMDP_JAX_DATA")

SCENARIOS = {
    "flight": """
        capacity = 12
        horizon_days = 30
        bump_cost = 500
        [[classes]]
        name = "Q"
        fare = 100
        demand = 14
        cancel_probability = 0.15
        cancel_fee = 30
        booking_curve = [0.5, 0.3, 0.2]
        [[classes]]
        name = "M"
        fare = 190
        demand = 5
        [[classes]]
        name = "Y"
        fare = 400
        demand = 3
        no_show_probability = 0.1
        booking_curve = [0.1, 0.9]
    """,
    "uncertain": """
        capacity = 10
        horizon_days = 20
        overbooking = false
        demand_cv = 0.3
        classes = [
          { name = "Q", fare = 100, demand = 12, demand_sd = 6 },
          { name = "Y", fare = 300, demand = 4, booking_curve = [0.2, 0.8] },
        ]
    """,
    "network": """
        horizon_days = 30
        bump_cost = 500
        legs = [{ name = "AB", capacity = 6 }, { name = "BC", capacity = 8, bump_cost = 700 }]
        products = [
          { name = "AB", legs = ["AB"], fare = 120, demand = 6 },
          { name = "BC", legs = ["BC"], fare = 150, demand = 8, booking_curve = [0.7, 0.3] },
          { name = "AC", legs = ["AB", "BC"], fare = 480, demand = 3, cancel_probability = 0.15 },
        ]
    """,
    "choice": """
        capacity = 12
        horizon_days = 30
        overbooking = false
        classes = [{name = "Y", fare = 480}, {name = "M", fare = 250}, {name = "Q", fare = 120}]
        segments = [
          {name = "leisure", demand = 18, weights = {Q = 1.6, M = 0.4}, booking_curve = [0.7, 0.3]},
          {name = "business", demand = 4, prefers = ["M", "Y"], booking_curve = [0.2, 0.8]},
        ]
    """,
    "choice-network": """
        horizon_days = 30
        overbooking = false
        legs = [{ name = "AB", capacity = 5 }, { name = "BC", capacity = 6 }]
        products = [
          { name = "AB", legs = ["AB"], fare = 120 },
          { name = "BC", legs = ["BC"], fare = 150 },
          { name = "AC low", legs = ["AB", "BC"], fare = 200 },
          { name = "AC high", legs = ["AB", "BC"], fare = 450 },
        ]
        segments = [
          { name = "local", demand = 12, weights = { AB = 1.0, BC = 1.5 } },
          { name = "through", demand = 8, weights = { "AC low" = 2.0, "AC high" = 0.7 } },
        ]
    """,
}


Row = tuple[object, ...]
TODAY = np.datetime64("2025-02-28")


def days(first: str, last: str = "2025-03-20") -> np.ndarray:
    return np.arange(first, last, dtype="datetime64[D]")


def flight_history(rng: np.random.Generator, first: str = "2024-01-01") -> Iterator[Row]:
    """Saver is closed in the last five days before each Friday's flight."""
    yield "Flight date", "Fare class", "Booked on", "Cancelled on", "No show", "Price", "Deposit"
    for day in days(first):
        is_friday = day.item().weekday() == 4
        for name, price, demand, earliest in [("Saver", 90, 9, 30), ("Flex", 320, 3, 6)]:
            for lead in rng.integers(earliest + 1, size=rng.poisson((1 + is_friday / 2) * demand)):
                deposit = rng.random() < 0.3
                cancelled = day - rng.integers(lead + 1)
                cancels = bool(rng.random() < (0.05 if deposit else 0.2) and cancelled <= TODAY)
                no_show = bool(not cancels and day <= TODAY and rng.random() < 0.04)
                fare = price + 5 * rng.integers(5)
                if day - lead <= TODAY and not (is_friday and name == "Saver" and lead <= 5):
                    yield day, name, day - lead, cancels * str(cancelled), +no_show, fare, +deposit


def closures(first: str) -> Iterator[Row]:
    yield "flight", "class", "from_days_before", "until_days_before"
    fridays = (day for day in days(first, "2025-03-01") if day.item().weekday() == 4)
    yield from ((day, "Saver", 5, 0) for day in fridays)


def hotel_history(rng: np.random.Generator) -> Iterator[Row]:
    yield "Arrival", "Nights", "Rooms", "Booked on", "Cancelled on", "Rate plan", "ADR"
    for day in days("2024-10-01"):
        short_stays = 6 if day.item().weekday() == 5 else 2
        for name, rate, demand, longest in [("Advance", 80, 3, 4), ("Best", 150, short_stays, 1)]:
            for lead in rng.integers(21, size=rng.poisson(demand)):
                nights, rooms = rng.integers(longest) + 1, 1 + (rng.random() < 0.1)
                cancelled = day - rng.integers(lead + 1)
                cancels = bool(rng.random() < 0.1 and cancelled <= TODAY)
                price = rate + rng.integers(20)
                if day - lead <= TODAY:
                    yield day, nights, rooms, day - lead, cancels * str(cancelled), name, price


def hub_history(rng: np.random.Generator) -> Iterator[Row]:
    yield "PNR", "Flight", "Flight date", "Booked on", "Fare"
    for day in days("2024-12-15"):
        for legs, demand in [({"F1": 70}, 5), ({"L2": 300}, 6), ({"F1": 40, "L2": 280}, 3)]:
            for lead in rng.integers(15, size=rng.poisson(demand)):
                reference = f"R{rng.integers(10**9)}"
                for flight, fare in legs.items() if day - lead <= TODAY else ():
                    yield reference, flight, day, day - lead, fare


def snapshots(rng: np.random.Generator) -> Iterator[Row]:
    leads = 21, 14, 7, 3, 0
    yield "departure date", *(f"D-{lead}" for lead in leads)
    for day in days("2024-10-01"):
        sold = rng.poisson(6, len(leads)).cumsum()
        yield day, *(n if day - lead <= TODAY else "" for n, lead in zip(sold, leads, strict=True))


def as_csv(rows: Iterator[Row]) -> str:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(rows)
    return text.getvalue()


INPUTS: dict[str, Callable[[np.random.Generator], str]] = {
    **{f"{name}.toml": lambda _, text=text: text for name, text in SCENARIOS.items()},
    "flights.csv": lambda rng: as_csv(flight_history(rng)),
    "recent.csv": lambda rng: as_csv(flight_history(rng, "2024-12-01")),
    "closures.csv": lambda _: as_csv(closures("2024-12-01")),
    "hotel.csv": lambda rng: as_csv(hotel_history(rng)),
    "hub.csv": lambda rng: as_csv(hub_history(rng)),
    "curves.csv": lambda rng: as_csv(snapshots(rng)),
    "fares.csv": lambda _: "class,fare,demand,sd\nY,1050,4,2\nB,567,9,3\nQ,320,14,5\n",
    "events.csv": lambda _: (
        "name,from,to\nFair,2024-03-05,2024-03-06\nFair,2025-03-04,2025-03-05\n"
    ),
    "inventory.csv": lambda _: "date,capacity,bump cost\n2025-03-03,8,600\n2025-03-04,0,\n",
    "rules.csv": lambda _: (
        "from,to,class,closed,floor,min stay,max overbooking,demand\n"
        "2025-03-03,2025-03-03,,,,2,,\n2025-03-05,2025-03-05,,,95,,,\n"
        "2025-03-06,2025-03-06,Advance,yes,,,,\n2025-03-08,2025-03-08,,,,,0,+30%\n"
    ),
    "settings.toml": lambda _: (
        'capacity = 11\nbump-cost = 400\ncolumn = { fare = "ADR", class = "Rate plan" }\n'
        '[controls]\nthrough = "2025-03-10"\n'
    ),
}


def write_input(name: str) -> str:
    """Write one of `INPUTS` in the working directory, and return its name."""
    Path(name).write_text(INPUTS[name](np.random.default_rng(0)), encoding="utf-8")
    return name


def scenario(name: str) -> sj.Scenario:
    return sj.load_scenario(write_input(f"{name}.toml"))


def key(seed: int = 0) -> jax.Array:
    return jax.random.key(seed)
