"""Flights of many sizes, horizons and currencies."""

import numpy as np

import smdp_jax as sj

# Seats, days, the lowest fare, classes, and demand over capacity.
SIZES = (
    (19, 14, 30, 2, 1.5),
    (19, 90, 45_000, 4, 2.2),
    (50, 30, 80, 3, 1.1),
    (76, 200, 60, 12, 1.8),
    (180, 330, 9_000, 8, 1.4),
    (250, 60, 120, 26, 1.6),
    (400, 365, 90_000, 3, 2.5),
    (400, 120, 400, 6, 1.3),
)


def generated_flight(
    seed: int, seats: int, days: float, lowest_fare: float, classes: int, load: float
) -> sj.Scenario:
    """Higher fares are rarer, book later and cancel more."""
    random = np.random.default_rng(seed)
    rank = np.linspace(0, 1, classes)
    fares = np.round(lowest_fare * random.uniform(2.5, 8) ** rank)
    shares = np.exp(-2 * rank) * random.uniform(0.5, 1.5, classes)
    curves = np.exp(np.outer(rank - 0.4, np.arange(5)) * random.uniform(0, 2))
    cancelling, missing = random.uniform(0, 0.3), random.choice([0, 0.05, 0.1])
    entries = [
        {
            "name": f"class {row + 1}",
            "fare": fares[row],
            "demand": load * seats * shares[row] / shares.sum(),
            "cancel_probability": cancelling * (0.3 + rank[row]),
            "cancel_fee": 0.5 * lowest_fare * (1 - rank[row]),
            "no_show_probability": missing,
            "booking_curve": curves[row] / curves[row].sum(),
        }
        for row in range(classes)
    ]
    name = f"{seats} seats, {days} days, {classes} fares from {lowest_fare:,}"
    bump_cost = fares[-1] * random.uniform(1.1, 3)
    flight = {"name": name, "capacity": seats, "horizon_days": days, "bump_cost": bump_cost}
    return sj.load_scenario(flight | {"classes": entries})
