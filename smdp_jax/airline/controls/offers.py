"""What a policy has on offer, at any state."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from smdp_jax.airline.controls.bid_tables import in_chunks, states_at
from smdp_jax.airline.simulation.choice import Offering, Shelf
from smdp_jax.airline.simulation.views import View, mean_fare
from smdp_jax.core.errors import InputError
from smdp_jax.core.records import Observation


def offers(policy: Any, days_before: Any, seats_sold: Any) -> np.ndarray:
    """[..., K] whether each class is open, in the order of `scenario.class_names`.

    The arguments are those of `bid_prices`, and any policy for a scenario will do. Nested booking
    limits count bookings by class, so for them all `seats_sold` are taken to be in the cheapest.
    """
    policy = getattr(policy, "policy", policy)
    if not isinstance(getattr(policy, "view", None), View):
        raise InputError("offers come from a policy that was planned or trained for a scenario")
    shape, *columns = states_at(policy, days_before, seats_sold)
    found = in_chunks(_offers, policy, *columns).astype(bool)
    return found.reshape(*shape[:-1], len(policy.view.scenario.class_names))


@jax.jit
def _offers(policy: Any, days: jax.Array, seats: jax.Array, live: jax.Array) -> jax.Array:
    scenario = policy.view.scenario

    def one(days: jax.Array, seats: jax.Array, live: jax.Array) -> jax.Array:
        tallies = {
            "live": live,
            "flyers": seats[None],
            "nested": jnp.full(len(scenario.fare), live[0]),
            "fares": live[0] * mean_fare(scenario, scenario.fare),
        }
        shelf = Shelf(tallies, days, scenario.fare, None)
        return Offering(policy).act(Observation(None, context=shelf))

    return jax.vmap(one)(days, seats, live)
