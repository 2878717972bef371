"""The methods that turn a forecast into seat costs."""

import numpy as np

from smdp_jax.airline.controls.open_departures import Cabin, Planner, seat_costs
from smdp_jax.airline.estimation.fleet import Fleet
from smdp_jax.core.errors import check_choice

METHODS = ("dp",)


class Planners:
    def __init__(self, method: str, seed: int, cabin: Cabin) -> None:
        check_choice("method", method, METHODS)

    def on(self, fleet: Fleet, fees: np.ndarray) -> Planner:
        return seat_costs
