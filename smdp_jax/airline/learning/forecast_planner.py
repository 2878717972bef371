"""The learner for forecasts, and its actor's seat costs in the form of the dynamic program's."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from smdp_jax.airline.controls.open_departures import Cabin, Demand, batches
from smdp_jax.airline.learning.forecast_network import worth
from smdp_jax.airline.learning.forecast_process import Summary, summarise
from smdp_jax.core.learner import Learner
from smdp_jax.learners.presets import neural_ac


def forecast_learner() -> Learner:
    """Short traces, or little exploration, leave the bid prices too low."""
    return neural_ac(learning_rate=0.01, entropy=0.3, trace_decay=1.0)


def learned_costs(actor: Any, demand: Demand, cabin: Cabin) -> np.ndarray:
    """[F, counts] the cost of one more flyer now, by the flyers already held."""
    summary, free = summarise(demand, cabin), cabin.capacity - np.arange(cabin.counts + 1.0)
    worths = np.empty((len(summary.unit), len(free)))
    for batch in batches(np.arange(len(worths))):
        worths[batch] = _worths(actor, Summary(*(column[batch] for column in summary)), free)
    displaced = -np.diff(worths, axis=1) * summary.unit[:, None]
    return np.clip(cabin.last_costs(demand.shows) + displaced, 0, cabin.bump_cost)


@jax.jit
def _worths(actor: Any, summary: Summary, free: jax.Array) -> jax.Array:
    whole = jnp.ones(summary.flyers.shape[1])
    return jax.vmap(lambda own: worth(actor, own.layers(whole), free))(summary)
