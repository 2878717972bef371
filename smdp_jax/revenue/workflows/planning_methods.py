"""The two methods that turn the forecast of dated resources into the values of their seats.

"dp" solves a dynamic program for each resource. "neural-ac" first trains one actor on departures
that are drawn from the forecasts, and then reads every resource's seat values from that actor.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple

import jax

from smdp_jax.api.train import train
from smdp_jax.base.argument_checks import check_choice
from smdp_jax.base.host_types import ProgressCallback
from smdp_jax.revenue.planning.forecast_process import make_forecast_process
from smdp_jax.revenue.planning.learned_seat_values import (
    compute_learned_seat_values,
    make_forecast_learner,
)
from smdp_jax.revenue.planning.seat_demand import SeatDemand
from smdp_jax.revenue.planning.seat_values import SeatPlanner, solve_seat_values
from smdp_jax.revenue.workflows.workflow_options import PlanningOptions

PLANNING_METHODS = ("dp", "neural-ac")

# The length of training, which trades the user's wait against the actor's quality. A large cabin
# has few departures in so many steps, and so has a least number of those too.
_TRAINING_STEPS = 150_000
_MIN_TRAINING_FLIGHTS = 1_500


class PlanningMethod(NamedTuple):
    """The method that the user chose, with the seed of any training."""

    name: str
    seed: int

    @classmethod
    def of(cls, options: PlanningOptions) -> "PlanningMethod":
        """Return the method that the options name, if it is one of ours."""
        method = cls(options["method"], options["seed"])
        check_choice("--method", method.name, PLANNING_METHODS)
        return method

    def make_planner(
        self,
        training_demand: Callable[[], SeatDemand],
        on_progress: ProgressCallback | None = None,
    ) -> SeatPlanner:
        """Return a function from the demand on some resources to their seat values.

        Args:
            training_demand: Makes the forecasts to train on. "dp" needs none, and never calls it.
            on_progress: Called with the fraction of any training that is done.
        """
        if self.name == "dp":
            return solve_seat_values
        process = make_forecast_process(training_demand())
        learner = make_forecast_learner(process)
        flights = max(_TRAINING_STEPS // process.typical_steps, _MIN_TRAINING_FLIGHTS)
        key = jax.random.key(self.seed)
        run = train(key, process, learner, flights=flights, on_progress=on_progress, progress=False)
        return functools.partial(compute_learned_seat_values, run.policy.weights)
