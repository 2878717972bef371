"""The tabular learners on one leg with segments: an action is one of the efficient sets."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from smdp_jax.base.pytrees import pytree
from smdp_jax.base.schemas import stored
from smdp_jax.core.records import Observation, Outcome
from smdp_jax.revenue.learning.table_views import TableView
from smdp_jax.revenue.policies.choice.offer_planning import distinct_sets, leg_efficient_sets
from smdp_jax.revenue.policies.choice.timeline import build_timeline, segments_of
from smdp_jax.revenue.scenario.scenario import Scenario, scenario_as_numpy
from smdp_jax.revenue.simulation.choice_simulator import ChoiceSimulator
from smdp_jax.revenue.simulation.request_stream import NO_PRODUCT
from smdp_jax.revenue.simulation.simulator import SimulatorState

_PHASES = 4
_MOST_SETS = 10  # each further action makes a table slower to learn


@stored("SetView", fields="scenario sets", kind="set-view")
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

    def observe(self, state: SimulatorState) -> Observation:
        seen = self.view.observe(
            state.tallies, state.request._replace(product=NO_PRODUCT), state.seen
        )
        return seen._replace(allowed=jnp.ones(self.num_actions, bool))

    def step(
        self, state: SimulatorState, action: jax.Array, noise: Any, i: jax.Array
    ) -> tuple[SimulatorState, Outcome]:
        has_room = self.view.allowed(state.tallies, state.request._replace(product=0))[1]
        return super().step(state, self.seen_through.sets[action] & has_room, noise, i)


def set_view(given: Scenario) -> SetView:
    """The sets that are efficient early, late or between, thinned evenly if they are many."""
    scenario = scenario_as_numpy(given)
    sets = distinct_sets(leg_efficient_sets(scenario, build_timeline(scenario).at_most(_PHASES)))
    segments = segments_of(scenario)
    sales = segments.sales(segments.demand, sets).sum(axis=1)
    order = np.argsort(sales, kind="stable")
    if len(order) > _MOST_SETS:
        wanted = np.linspace(0, sales.max(), _MOST_SETS)
        order = order[np.unique(np.abs(sales[order] - wanted[:, None]).argmin(axis=1))]
    return SetView(given, sets[order])
