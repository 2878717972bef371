"""An invented daily flight whose demand varies by weekday and month, and its booking export."""

from pathlib import Path

import numpy as np

from smdp_jax.base.host_types import JsonObject

CAPACITY, BUMP_COST, HORIZON_DAYS, NO_SHOW = 100, 600, 120, 0.04
# Name, fare, mean requests, probability of cancelling, and shares of four equal periods of sales.
CLASSES = [
    ("Y", 420, 16, 0.15, (0.02, 0.05, 0.13, 0.80)),
    ("B", 290, 24, 0.12, (0.05, 0.15, 0.30, 0.50)),
    ("M", 190, 40, 0.08, (0.20, 0.30, 0.30, 0.20)),
    ("Q", 110, 65, 0.05, (0.45, 0.30, 0.20, 0.05)),
]
WEEKDAYS = np.array([1.0, 0.75, 0.75, 1.0, 1.35, 0.75, 1.35])  # from Monday
MONTHS = np.array([0.7, 0.75, 0.9, 1.05, 1.0, 1.2, 1.4, 1.35, 1.0, 0.95, 0.75, 1.15])
HEADER = "flight,departure_date,class,fare,booked_days_before,cancelled_days_before,no_show"


def level(dates: np.ndarray) -> np.ndarray:
    """What multiplies the mean requests on these dates."""
    month = dates.astype("datetime64[M]").astype(int) % 12
    return WEEKDAYS[(dates.astype(int) + 3) % 7] * MONTHS[month]


def demand_to_come(dates: np.ndarray, days_left: np.ndarray) -> np.ndarray:
    """The true mean of the requests in each departure's last days."""
    total = np.sum([demand * np.array(curve) for _, _, demand, _, curve in CLASSES], axis=0)
    edges = np.linspace(0, HORIZON_DAYS, len(total) + 1)
    return level(dates) * np.interp(days_left, edges, np.cumsum([0, *total[::-1]]))


def scenario_keys(scale: float) -> JsonObject:
    """The truth about one departure, as the keys of a scenario file."""
    classes = [
        {"name": name, "fare": fare, "demand": scale * demand, "booking_curve": list(curve)}
        | {"cancel_probability": cancels, "no_show_probability": NO_SHOW}
        for name, fare, demand, cancels, curve in CLASSES
    ]
    flight = {"capacity": CAPACITY, "bump_cost": BUMP_COST, "horizon_days": HORIZON_DAYS}
    return flight | {"classes": classes}


def rows(rng: np.random.Generator, dates: np.ndarray, scales: np.ndarray, name: str) -> list[str]:
    """Requests in whole days before departure, each departure's earliest first."""
    keyed_lines = []
    for fare_class, fare, demand, cancels, curve in CLASSES:
        date = np.repeat(dates, rng.poisson(demand * scales))
        period = rng.choice(len(curve), len(date), p=curve)
        booked = HORIZON_DAYS * (1 - (period + rng.random(len(date))) / len(curve))
        is_cancelled, when = rng.random(len(date)) < cancels, rng.random(len(date)) * booked
        no_shows = ~is_cancelled & (rng.random(len(date)) < NO_SHOW)
        columns = (
            date.astype(str),
            booked,
            np.where(is_cancelled, when.astype(int).astype(str), ""),
            no_shows,
        )
        keyed_lines += [
            (day, -lead, f"{name},{day},{fare_class},{fare},{int(lead)},{cancelled},{no_show:d}")
            for day, lead, cancelled, no_show in zip(*(x.tolist() for x in columns), strict=True)
        ]
    return [text for _, _, text in sorted(keyed_lines)]


def write(path: Path, lines: list[str]) -> Path:
    path.write_text("\n".join([HEADER, *lines, ""]))
    return path
