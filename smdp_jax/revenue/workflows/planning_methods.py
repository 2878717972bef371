"""The methods that turn forecasts into seat values."""

import functools
from collections.abc import Callable

import jax

from smdp_jax.api import train
from smdp_jax.base.argument_checks import check_choice
from smdp_jax.revenue.learning.flight_learners import adapt_learner_to_flights
from smdp_jax.revenue.planning.forecast_process import make_forecast_process
from smdp_jax.revenue.planning.learned_seat_values import (
    compute_learned_seat_values,
    make_forecast_learner,
)
from smdp_jax.revenue.planning.seat_demand import SeatDemand
from smdp_jax.revenue.planning.seat_values import SeatPlanner, solve_seat_values
from smdp_jax.revenue.workflows.jobs import Report

METHODS = ("dp", "neural-ac")

_TRAINING_STEPS = 150_000
_FEWEST_FLIGHTS = 1_500

# Makes a planner that is fit for the forecasts that it is shown, if it asks to see them.
Method = Callable[[Callable[[], SeatDemand], Report | None], SeatPlanner]


def planning_method(name: str, seed: int) -> Method:
    check_choice("--method", name, METHODS)

    def trained(forecasts: Callable[[], SeatDemand], report: Report | None) -> SeatPlanner:
        process = make_forecast_process(forecasts())
        flights = max(_TRAINING_STEPS // process.typical_steps, _FEWEST_FLIGHTS)
        learner = adapt_learner_to_flights(make_forecast_learner(), process)
        run = train(jax.random.key(seed), process, learner, flights=flights, on_progress=report)
        return functools.partial(compute_learned_seat_values, run.policy.weights)

    return trained if name == "neural-ac" else lambda forecasts, report: solve_seat_values
