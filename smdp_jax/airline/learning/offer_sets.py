"""The tabular learners on one leg with segments: an action is one of the efficient sets."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from smdp_jax.airline.controls.choice.planning import distinct_sets, leg_sets
from smdp_jax.airline.controls.choice.timeline import segments_of, timeline
from smdp_jax.airline.learning.table_views import TableView
from smdp_jax.airline.model.scenario import Scenario, on_host
from smdp_jax.airline.simulation.choice import ChoiceSimulator
from smdp_jax.airline.simulation.demand import NOBODY
from smdp_jax.airline.simulation.simulator import Inventory
from smdp_jax.core.pytree import pytree
from smdp_jax.core.records import Observation, Outcome

_PHASES = 4
_MOST_SETS = 10  # each further action makes a table slower to learn


@pytree
class SetView(TableView):
    """A learner uses only the rows without a request. Its policy has the rows of each class."""

    sets: Any  # [M, K] bool, from the offer that sells least to the one that sells most

    def fill_gaps(self, preferences: jax.Array, visits: jax.Array) -> jax.Array:
        """From preferences among the sets, the usual table of whether to refuse or to sell."""
        corners, classes = self.num_corners, self.sets.shape[1]
        own = slice(corners, corners + (len(visits) - corners) // (classes + 1))
        opens = self.sets[preferences[own].argmax(axis=1)].T
        opens = jnp.pad(opens.ravel(), (own.stop, 0))
        visits = jnp.pad(jnp.tile(visits[own], classes), (own.stop, 0))
        table = super().fill_gaps(jnp.stack([~opens, opens], axis=1) * 1.0, visits)
        # A gap is filled with all that is ever worth offering, which need not be every class.
        ever = jnp.pad(jnp.repeat(self.sets.any(axis=0), own.stop - corners), (own.stop, 0))
        return table.at[:, 1].multiply(ever)


@pytree
class SetSimulator(ChoiceSimulator):
    seen_through: SetView

    @property
    def num_actions(self) -> int:
        return len(self.seen_through.sets)

    def observe(self, state: Inventory) -> Observation:
        seen = self.view.observe(state.tallies, state.request._replace(product=NOBODY), state.seen)
        return seen._replace(allowed=jnp.ones(self.num_actions, bool))

    def step(
        self, state: Inventory, action: jax.Array, noise: Any, i: jax.Array
    ) -> tuple[Inventory, Outcome]:
        has_room = self.view.allowed(state.tallies, state.request._replace(product=0))[1]
        return super().step(state, self.seen_through.sets[action] & has_room, noise, i)


def set_view(given: Scenario) -> SetView:
    """The sets that are efficient early, late or between, thinned evenly if they are many."""
    scenario = on_host(given)
    sets = distinct_sets(leg_sets(scenario, timeline(scenario).at_most(_PHASES)))
    segments = segments_of(scenario)
    sales = segments.sales(segments.demand, sets).sum(axis=1)
    order = np.argsort(sales, kind="stable")
    if len(order) > _MOST_SETS:
        wanted = np.linspace(0, sales.max(), _MOST_SETS)
        order = order[np.unique(np.abs(sales[order] - wanted[:, None]).argmin(axis=1))]
    return SetView(given, sets[order])
