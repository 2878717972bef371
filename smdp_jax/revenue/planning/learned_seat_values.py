"""Seat values from a trained network, in the same form as the dynamic program's.

Train `make_forecast_learner(process)` on a `ForecastProcess`, and pass the weights of its policy to
`compute_learned_seat_values`. One actor serves every departure and every date.
"""

import jax
import jax.numpy as jnp
import numpy as np

from smdp_jax.base.types import Array
from smdp_jax.core.learner import Learner
from smdp_jax.core.networks import MLPWeights
from smdp_jax.learners.presets import neural_ac
from smdp_jax.revenue.learning.flight_learners import adapt_learner_to_flights
from smdp_jax.revenue.planning.forecast_network import value_of_seats
from smdp_jax.revenue.planning.forecast_process import (
    ForecastProcess,
    ForecastSummary,
    summarise_demand,
)
from smdp_jax.revenue.planning.seat_demand import SeatDemand
from smdp_jax.revenue.planning.seat_values import (
    SeatValues,
    fixed_size_batches,
    free_seats,
    terminal_seat_values,
)


def make_forecast_learner(process: ForecastProcess) -> Learner:
    """The MLP learner, with the update rule that it has on flights.

    `train` adapts a learner only for a `Domain`, and this is a plain process, so it is done here.
    Short traces, or little exploration, would leave the bid prices too low.
    """
    learner = neural_ac(learning_rate=0.01, entropy=0.3, trace_decay=1.0)
    return adapt_learner_to_flights(learner, process)


def compute_learned_seat_values(actor: MLPWeights, demand: SeatDemand) -> SeatValues:
    """The cost of one more show on each resource: its bump risk, plus the demand that it displaces.

    Args:
        actor: The weights of a policy that was trained on a `ForecastProcess`.
        demand: The forecasts, which need not be those that it was trained on.
    """
    summary = summarise_demand(demand)
    resources, bump_costs, late_variance = terminal_seat_values(demand)
    seats = free_seats(resources.capacity, bump_costs.shape[1] + 1) - 1
    values = np.empty(seats.shape)
    for batch in fixed_size_batches(np.arange(len(values))):
        forecasts = ForecastSummary(*(column[batch] for column in summary))
        values[batch] = _value_all_demand(actor, forecasts, seats[batch])
    displaced = -np.diff(values, axis=1) * summary.unit[:, None]
    costs = np.clip(bump_costs + displaced, 0, resources.bump_cost[:, None])
    return SeatValues(resources, costs, late_variance)


@jax.jit
def _value_all_demand(actor: MLPWeights, forecasts: ForecastSummary, seats: Array) -> Array:
    """[departures, counts] what all the demand to come is worth, at these counts of free seats."""
    everything = jnp.ones(forecasts.expected_shows.shape[1])

    def value(forecast: ForecastSummary, seats: Array) -> Array:
        return value_of_seats(actor, forecast.layers(everything), seats)

    return jax.vmap(value)(forecasts, seats)
