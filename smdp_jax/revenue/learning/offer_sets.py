"""The tabular learners on one leg where customers choose. An action is one of the efficient sets.

A set of classes is efficient if no mix of other sets earns more while selling no more seats. Only
these can be the best offer, and there are few of them, so a table can have a column for each.
"""

import jax.numpy as jnp
import numpy as np

from smdp_jax.base.pytrees import pytree
from smdp_jax.base.schemas import stored
from smdp_jax.base.types import Array, SomeArray
from smdp_jax.core.records import Observation, Outcome
from smdp_jax.revenue.learning.table_views import TableView
from smdp_jax.revenue.policies.choice.offer_planning import distinct_sets, leg_efficient_sets
from smdp_jax.revenue.policies.choice.timeline import build_timeline, segments_of
from smdp_jax.revenue.scenario.scenario import Scenario, scenario_as_numpy
from smdp_jax.revenue.simulation.choice_simulator import ChoiceSimulator, Customers
from smdp_jax.revenue.simulation.request_stream import NO_PRODUCT
from smdp_jax.revenue.simulation.simulator import SimulatorState

# The mix of segments changes over the horizon, so sets are found for this many parts of it.
_PHASES = 4
_MAX_SETS = 10  # each further action makes a table slower to learn


@stored("SetView", fields="scenario sets", kind="set-view")
@pytree
class SetView(TableView):
    """The view of a table that learns which set to offer.

    The learner uses only the rows that have no request. Its finished policy uses the rows of each
    class, and so answers single requests as any other table does.

    Attributes:
        sets: [sets, classes] bool, from the offer that sells least to the one that sells most.
    """

    sets: SomeArray

    def fill_gaps(self, preferences: Array, visits: Array) -> Array:
        """From [states, sets] preferences, the usual [states, 2] ones for refusing and selling."""
        classes = self.sets.shape[1]
        first_class_row = self.num_corners + self.num_cells
        learned = slice(self.num_corners, first_class_row)

        def to_class_rows(entries: SomeArray) -> Array:
            return jnp.pad(entries, (first_class_row, 0))

        is_open = to_class_rows(self.sets[preferences[learned].argmax(axis=1)].T.ravel())
        visits = to_class_rows(jnp.tile(visits[learned], classes))
        table = super().fill_gaps(jnp.stack([~is_open, is_open], axis=1) * 1.0, visits)
        # A gap is filled with the classes of any efficient set, which need not be all of them.
        ever_open = to_class_rows(jnp.repeat(self.sets.any(axis=0), self.num_cells))
        return table.at[:, 1].multiply(ever_open)


@pytree
class SetSimulator(ChoiceSimulator):
    """A simulator whose action is the index of one of its view's sets."""

    seen_through: SetView

    @property
    def num_actions(self) -> int:
        return len(self.seen_through.sets)

    def observe(self, state: SimulatorState) -> Observation:
        no_request = state.request._replace(product=NO_PRODUCT)
        observation = self.view.observe(state.tallies, no_request, state.seen)
        return observation._replace(allowed=jnp.ones(self.num_actions, bool))

    def step(
        self, state: SimulatorState, action: Array, noise: Customers, i: Array
    ) -> tuple[SimulatorState, Outcome]:
        # On one leg, there is room for every class or for none.
        has_room = self.view.allowed(state.tallies, state.request._replace(product=0))[1]
        return super().step(state, self.seen_through.sets[action] & has_room, noise, i)


def make_set_view(scenario: Scenario) -> SetView:
    """The view with the sets that are efficient at any time, thinned evenly if they are many."""
    concrete = scenario_as_numpy(scenario)
    sets = distinct_sets(leg_efficient_sets(concrete, build_timeline(concrete).at_most(_PHASES)))
    segments = segments_of(concrete)
    sales = segments.sales(segments.demand, sets).sum(axis=1)
    order = np.argsort(sales, kind="stable")
    if len(order) > _MAX_SETS:
        even_sales = np.linspace(0, sales.max(), _MAX_SETS)
        order = order[np.unique(np.abs(sales[order] - even_sales[:, None]).argmin(axis=1))]
    return SetView(scenario, sets[order])
