"""Controls with upgrades, against the exact optimum of a small hotel with two room types.

Stays last one night and are never cancelled, so nights are independent, and overbooking never pays.
Let V(t, s, d) be the revenue to come with t days left, and s Standard and d Deluxe bookings. Then

    dV/dt = Σ_k λ_k(t) max(0, rate_k + V(t, after a sale to k) − V(t, s, d)),   V(0, s, d) = 0,

where a sale must leave d within the Deluxe rooms, and s + d within all rooms.

It is the section `upgrades` of `experiments.revenue.closed_loop`.
"""

import tempfile
from pathlib import Path

import numpy as np

import smdp_jax as sj
from experiments.revenue.paired_scores import (
    FINE_SHARE,
    Arms,
    Scores,
    mean,
    print_by_seed,
    ratio,
)
from experiments.revenue.simulated_demand import (
    Requests,
    Segment,
    Shape,
    dates_around,
    draw_requests,
    first_dates,
    format_date,
    gamma_curve,
)
from experiments.revenue.simulated_hotels import SEVEN_MONTHS, write_hotel_export

SEEDS, TESTED_DAYS = 2, 364
STANDARD_ROOMS, DELUXE_ROOMS, WALK_COST, HORIZON_DAYS = 6, 3, 600, 30
ALL_ROOMS = STANDARD_ROOMS + DELUXE_ROOMS
STEPS_PER_DAY = 200  # of Euler's method
# Room type, rate plan, rate, and the mean and the shape of the gamma distribution of lead times.
PRODUCTS = (
    ("Standard", "Saver", 80, 18, 3),
    ("Standard", "Flexible", 140, 4, 1),
    ("Deluxe", "Saver", 130, 15, 2),
    ("Deluxe", "Flexible", 230, 3, 1),
)
MIXES = {  # the mean requests for each product on one night
    "Standard is short": (8.0, 5.0, 1.0, 0.8),
    "Both are short": (6.0, 3.5, 2.5, 2.0),
    "Late Standard, early Deluxe": (2.5, 7.5, 3.0, 0.7),
}
UPGRADES = {"Standard": "Deluxe"}
ARMS: Arms = {  # the keywords of `backtest`
    "Closed loop": {"closed_loop": True, "upgrades": UPGRADES},
    "Open loop": {"upgrades": UPGRADES},
    "Closed loop, no upgrades": {"closed_loop": True},
}


def two_type_hotel(mix: str) -> Shape:
    total = sum(MIXES[mix])
    segments = tuple(
        Segment(plan, rate, demand / total, gamma_curve(HORIZON_DAYS, *lead), room_type=room_type)
        for (room_type, plan, rate, *lead), demand in zip(PRODUCTS, MIXES[mix], strict=True)
    )
    return Shape(ALL_ROOMS, WALK_COST, total / ALL_ROOMS, HORIZON_DAYS, segments, SEVEN_MONTHS)


def solve_values(shape: Shape) -> np.ndarray:
    """V by [steps left, Standard bookings, Deluxe bookings], and −∞ where they cannot be housed."""
    standard, deluxe = np.ogrid[: ALL_ROOMS + 2, : DELUXE_ROOMS + 2]
    fits = (deluxe <= DELUXE_ROOMS) & (standard + deluxe <= ALL_ROOMS)
    s, d = np.nonzero(fits)
    values = np.tile(np.where(fits, 0.0, -np.inf), (HORIZON_DAYS * STEPS_PER_DAY + 1, 1, 1))
    demands = [shape.mean_requests(segment).mean() for segment in shape.segments]
    for step in range(1, len(values)):
        later, days_left = values[step - 1], (step - 1) // STEPS_PER_DAY
        values[step] = later
        for segment, demand in zip(shape.segments, demands, strict=True):
            probability = demand * segment.booking_curve[-1 - days_left] / STEPS_PER_DAY
            after_sale = later[s, d + 1] if segment.room_type == "Deluxe" else later[s + 1, d]
            surplus = np.maximum(segment.rate + after_sale - later[s, d], 0)
            values[step, s, d] += probability * surplus
    return values


def sell_by_values(shape: Shape, requests: Requests, values: np.ndarray) -> np.ndarray:
    """[requests] whether each one's rate covers the value that its sale gives up."""
    sold, is_deluxe = np.zeros(len(requests.arrival), bool), _is_deluxe(shape, requests)
    held: dict[int, tuple[int, int]] = {}
    for index, night in enumerate(requests.arrival.tolist()):
        value = values[int(requests.lead[index] * STEPS_PER_DAY)]
        s, d = held.get(night, (0, 0))
        after_sale = (s, d + 1) if is_deluxe[index] else (s + 1, d)
        if requests.rate[index] >= value[s, d] - value[after_sale]:
            sold[index], held[night] = True, after_sale
    return sold


def settle_with_upgrades(
    shape: Shape, requests: Requests, sold: np.ndarray, dates: range
) -> np.ndarray:
    """The [dates] revenue. Spare Deluxe rooms take Standard guests, and any others are walked."""
    sales = requests.select(sold)
    night, is_deluxe = sales.arrival - dates.start, _is_deluxe(shape, sales)
    standard, deluxe, paid = (
        np.bincount(night, amounts, len(dates)) for amounts in (~is_deluxe, is_deluxe, sales.rate)
    )
    spare = np.maximum(DELUXE_ROOMS - deluxe, 0)
    walks = np.maximum(deluxe - DELUXE_ROOMS, 0) + np.maximum(standard - STANDARD_ROOMS - spare, 0)
    return paid - WALK_COST * walks


def score_upgrades(mix: str, seed: int, arms: Arms = ARMS, days: int = TESTED_DAYS) -> Scores:
    """One mix and seed: each arm's revenue as a share of the exact policy's."""
    shape, dates = two_type_hotel(mix), first_dates(days)
    requests = draw_requests(np.random.default_rng(seed), shape, dates_around(shape, dates))
    tested, values = requests.arriving(dates), solve_values(shape)
    sales = {}
    with tempfile.TemporaryDirectory() as folder:
        path = write_hotel_export(Path(folder) / "requests.csv", shape, requests)
        rooms = {"Standard": STANDARD_ROOMS, "Deluxe": DELUXE_ROOMS}
        start, end = format_date(dates[0]), format_date(dates[-1])
        for arm, keywords in arms.items():
            result = sj.backtest(path, rooms, WALK_COST, start, end=end, **keywords)
            sales[arm] = result.accepted.astype(bool)
    # With no days left a room has no value, so those values sell whatever can be housed.
    no_values = np.broadcast_to(values[0], values.shape)
    sales["First come, first served"] = sell_by_values(shape, tested, no_values)

    best = settle_with_upgrades(shape, tested, sell_by_values(shape, tested, values), dates)
    return {"Exact policy, per night": mean(best)} | {
        arm: ratio(settle_with_upgrades(shape, tested, sold, dates), best, FINE_SHARE)
        for arm, sold in sales.items()
    }


def upgrades() -> None:
    """Shares of the exact policy's revenue, on the same requests."""
    print_by_seed("Demand", MIXES, SEEDS, score_upgrades)


def _is_deluxe(shape: Shape, requests: Requests) -> np.ndarray:
    return np.array([segment.room_type == "Deluxe" for segment in shape.segments])[requests.segment]
