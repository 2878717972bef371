import numpy as np
import pytest

import smdp_jax as sj
from experiments.revenue import choice_problems


@pytest.fixture(scope="session")
def problems():
    return choice_problems


@pytest.fixture(scope="session")
def flight():
    """Both kinds of segment, curves, cancellations, no-shows and overbooking."""
    classes = [
        {"name": "Y", "fare": 400, "cancel_probability": 0.3, "no_show_probability": 0.1},
        {"name": "M", "fare": 250, "cancel_probability": 0.1, "cancel_fee": 100},
        {"name": "Q", "fare": 120},
    ]
    segments = [
        {"name": "leisure", "demand": 40, "weights": {"Q": 2, "M": 1}, "booking_curve": [0.7, 0.3]},
        {"name": "business", "demand": 12, "prefers": ["M", "Y"], "booking_curve": [0.2, 0.8]},
    ]
    keys = {"capacity": 25, "horizon_days": 30, "bump_cost": 600}
    return sj.load_scenario(keys | {"classes": classes, "segments": segments})


@pytest.fixture(scope="session")
def random_flight():
    def make(seed, classes, segments):
        random = np.random.default_rng(seed)
        names = [f"c{row}" for row in range(classes)]
        entries = []
        for row in range(segments):
            own = random.permutation(names)[: random.integers(2, 7)].tolist()
            weights = dict(zip(own, random.lognormal(0, 1, len(own)), strict=True))
            taste = {"weights": weights, "no_purchase": random.integers(3)}
            taste = taste if row % 3 else {"prefers": own}
            entries.append({"name": f"s{row}", "demand": random.uniform(1, 9)} | taste)
        entries.append({"name": "any", "demand": 1, "prefers": names[::-1]})
        sold = [{"name": name, "fare": random.uniform(50, 900)} for name in names]
        keys = {"capacity": 20, "horizon_days": 10, "overbooking": False}
        return sj.load_scenario(keys | {"classes": sold, "segments": entries})

    return make
