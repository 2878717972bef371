"""The methods that turn forecasts into seat costs."""

import functools
from collections.abc import Callable, Sequence

import jax

from smdp_jax.airline.controls.open_departures import Cabin, Demand, Planner, seat_costs
from smdp_jax.airline.learning.forecast_planner import forecast_learner, learned_costs
from smdp_jax.airline.learning.forecast_process import forecast_process
from smdp_jax.api import train
from smdp_jax.core.errors import check_choice
from smdp_jax.studies.jobs import Report

METHODS = ("dp", "neural-ac")

_TRAINING_STEPS = 150_000
_FEWEST_FLIGHTS = 1_500

# Makes a planner that is fit for the forecasts that it is shown, if it asks to see them.
Method = Callable[[Callable[[], Sequence[Demand]], Report | None], Planner]


def planning_method(name: str, seed: int, cabin: Cabin) -> Method:
    check_choice("--method", name, METHODS)

    def trained(forecasts: Callable[[], Sequence[Demand]], report: Report | None) -> Planner:
        process = forecast_process(forecasts(), cabin)
        flights = max(_TRAINING_STEPS // process.typical_steps, _FEWEST_FLIGHTS)
        learner = forecast_learner()
        run = train(jax.random.key(seed), process, learner, flights=flights, on_progress=report)
        return functools.partial(learned_costs, run.policy.weights)

    return trained if name == "neural-ac" else lambda forecasts, report: seat_costs
