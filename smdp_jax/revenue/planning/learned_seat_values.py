"""The learner for forecasts, and its actor's seat values in the form of the dynamic program's."""

import jax
import jax.numpy as jnp
import numpy as np

from smdp_jax.core.learner import Learner
from smdp_jax.core.networks import MLPWeights
from smdp_jax.learners.presets import neural_ac
from smdp_jax.revenue.planning.forecast_network import worth
from smdp_jax.revenue.planning.forecast_process import ForecastSummary, summarise
from smdp_jax.revenue.planning.seat_demand import SeatDemand
from smdp_jax.revenue.planning.seat_values import (
    SeatValues,
    fixed_size_batches,
    free_seats,
    terminal_seat_values,
)


def make_forecast_learner() -> Learner:
    """Short traces, or little exploration, leave the bid prices too low."""
    return neural_ac(learning_rate=0.01, entropy=0.3, trace_decay=1.0)


def compute_learned_seat_values(actor: MLPWeights, demand: SeatDemand) -> SeatValues:
    summary, (resources, last) = summarise(demand), terminal_seat_values(demand)
    free = free_seats(resources.capacity, last.shape[1] + 1) - 1
    worths = np.empty(free.shape)
    for batch in fixed_size_batches(np.arange(len(worths))):
        worths[batch] = _worths(
            actor, ForecastSummary(*(column[batch] for column in summary)), free[batch]
        )
    displaced = -np.diff(worths, axis=1) * summary.unit[:, None]
    return SeatValues(resources, np.clip(last + displaced, 0, resources.bump_cost[:, None]))


@jax.jit
def _worths(actor: MLPWeights, summary: ForecastSummary, free: jax.Array) -> jax.Array:
    whole = jnp.ones(summary.expected_shows.shape[1])
    return jax.vmap(lambda own, seats: worth(actor, own.layers(whole), seats))(summary, free)
