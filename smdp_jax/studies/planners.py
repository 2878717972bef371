"""The methods that turn forecasts into seat values."""

import functools
from collections.abc import Callable

import jax

from smdp_jax.airline.controls.seat_demand import SeatDemand
from smdp_jax.airline.controls.seat_values import Planner, seat_values
from smdp_jax.airline.learning.forecast_planner import forecast_learner, learned_values
from smdp_jax.airline.learning.forecast_process import forecast_process
from smdp_jax.api import train
from smdp_jax.core.errors import check_choice
from smdp_jax.studies.jobs import Report

METHODS = ("dp", "neural-ac")

_TRAINING_STEPS = 150_000
_FEWEST_FLIGHTS = 1_500

# Makes a planner that is fit for the forecasts that it is shown, if it asks to see them.
Method = Callable[[Callable[[], SeatDemand], Report | None], Planner]


def planning_method(name: str, seed: int) -> Method:
    check_choice("--method", name, METHODS)

    def trained(forecasts: Callable[[], SeatDemand], report: Report | None) -> Planner:
        process = forecast_process(forecasts())
        flights = max(_TRAINING_STEPS // process.typical_steps, _FEWEST_FLIGHTS)
        learner = forecast_learner()
        run = train(jax.random.key(seed), process, learner, flights=flights, on_progress=report)
        return functools.partial(learned_values, run.policy.weights)

    return trained if name == "neural-ac" else lambda forecasts, report: seat_values
