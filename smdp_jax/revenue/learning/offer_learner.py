"""`neural_ac` where customers choose. The actor prices seats, and a search makes the best offer.

The learner is told how each segment chooses, and when it comes, since the search needs both. What
a seat is worth, given the time and the load of every leg, it learns from simulated departures.
"""

import dataclasses
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax

from smdp_jax.base.pytrees import pytree
from smdp_jax.base.schemas import stored
from smdp_jax.core.policy import Policy
from smdp_jax.core.process import Process
from smdp_jax.core.randomness import uniforms
from smdp_jax.core.records import Observation, Transition
from smdp_jax.learners.neural.minibatches import MinibatchLearner, accumulate
from smdp_jax.learners.neural.neural_learner import ActorCriticWeights, NeuralState
from smdp_jax.revenue.learning.feature_view import FeatureView
from smdp_jax.revenue.learning.seat_network import SeatArchitecture, seat_architecture
from smdp_jax.revenue.policies.choice.offer_policy import arrival_probabilities, compute_margins
from smdp_jax.revenue.policies.choice.offer_search import OfferSearch
from smdp_jax.revenue.policies.choice.timeline import seats_taken, segments_of
from smdp_jax.revenue.policies.control_forms import sell_if
from smdp_jax.revenue.scenario.demand_curves import tabulate_demand_to_come
from smdp_jax.revenue.simulation.choice_simulator import ChoiceSimulator
from smdp_jax.revenue.simulation.request_stream import NO_PRODUCT
from smdp_jax.revenue.simulation.simulator import SimulatorState
from smdp_jax.revenue.simulation.views import Request, Tallies

_SHARED_ERROR_WEIGHT = 0.002  # more of it bends the slopes to fit the level
_CALMING = 300  # updates, after which the noise shrinks as their root
_STEPS_AT_ONCE = 16
_CLOSE = 0.1  # of the mean fare: past this, an error in a bid price counts only in proportion


@stored("OfferView", fields="scenario search", kind="offer-view")
@pytree
class OfferView(FeatureView):
    """The usual features, which here never depend on the request. Its class is the `context`."""

    search: OfferSearch

    def architecture(self) -> SeatArchitecture:
        """Its stairs reach as far as a leg's sales could, were every other leg closed."""
        scenario, segments = self.scenario, segments_of(self.scenario)
        usual = seat_architecture(scenario)
        taken = scenario.uses * scenario.seat_probability[:, None]
        alone = segments.chances(scenario.uses.T > 0) * taken.T[:, segments.products]
        seats = tabulate_demand_to_come(scenario.arrivals).rows @ alone.sum(axis=-1).T
        return dataclasses.replace(usual, to_come=usual.to_come.at[:, :-1].set(seats))

    def observe(self, tallies: Tallies, request: Request, seen: Any) -> Observation:
        features = super().observe(tallies, request._replace(product=NO_PRODUCT), seen).features
        return Observation(self.allowed(tallies, request), None, features, context=request.product)

    def best_offer(self, features: jax.Array, bids: jax.Array) -> jax.Array:
        """[K] at [L] bid prices."""
        scenario = self.scenario
        margins = compute_margins(scenario, bids, scenario.capacity - features[2:])
        return self.search.best(segments_of(scenario), self._customers(features), margins)

    def mean_gain(self, features: jax.Array, bids: jax.Array, offer: jax.Array) -> jax.Array:
        """What an offer is expected to bring in the next step, less the price of its seats."""
        scenario, segments = self.scenario, segments_of(self.scenario)
        margins = (scenario.net_fare - seats_taken(scenario) @ bids)[segments.products]
        return self._customers(features) @ jnp.sum(segments.chances(offer) * margins, axis=-1)

    def _customers(self, features: jax.Array) -> jax.Array:
        return arrival_probabilities(self.scenario, features[0] / self.scenario.horizon_days)


@pytree
class OfferSimulator(ChoiceSimulator):
    """Shows a learner the features, and as their `context` the class that was sold last."""

    seen_through: OfferView

    def observe(self, state: SimulatorState) -> Observation:
        return self.view.observe(state.tallies, state.request, state.seen)


@stored("NeuralOffers", fields="architecture weights view", kind="neural-offers")
@pytree
class NeuralOfferPolicy(Policy):
    """Sells a class if it is in the best offer at the actor's bid prices."""

    architecture: SeatArchitecture
    weights: Any
    view: OfferView

    def act(self, observation: Observation) -> jax.Array:
        bids = self.architecture.bid_prices(self.weights, observation.features)
        offer = self.view.best_offer(observation.features, bids)
        return sell_if(observation, offer[jnp.maximum(observation.context, 0)])


class Sample(NamedTuple):
    after: Any  # the features just after a customer has chosen
    target: Any  # for their value


@pytree
class OfferLearner(MinibatchLearner):
    """The critic values the state after each customer, and the actor is fitted to its slopes.

    It explores by adding noise to the bid prices, whose first size is `entropy` mean fares.
    """

    view: OfferView

    def act(self, state: Any, observation: Observation, key: jax.Array) -> jax.Array:
        bids = state.architecture.bid_prices(state.weights.actor, observation.features)
        noise = jax.scipy.special.logit(uniforms(key, len(bids)))
        size = self.entropy * state.scale * jax.lax.rsqrt(1 + state.updates / _CALMING)
        return self.view.best_offer(observation.features, bids + size * noise)

    def policy(self, state: Any, process: Process) -> Any:
        return NeuralOfferPolicy(state.architecture, state.averaged.actor, self.view)

    def samples(
        self, state: Any, transitions: Transition, counted: jax.Array
    ) -> tuple[NeuralState, Sample]:
        here, offers, outcome, there = transitions
        scenario, architecture, (actor, critic) = (
            self.view.scenario,
            state.architecture,
            state.weights,
        )

        def assess(
            features: jax.Array, offer: jax.Array, bought: jax.Array
        ) -> tuple[jax.Array, ...]:
            sold, row = bought != NO_PRODUCT, jnp.maximum(bought, 0)
            taken, bids = (
                sold * seats_taken(scenario)[row],
                architecture.bid_prices(actor, features),
            )
            after = features - jnp.pad(taken, (2, 0))
            # In place of the fare: the offer's mean gain, and the price of the seats sold.
            # Who came and what they chose then add hardly any noise.
            brings = self.view.mean_gain(features, bids, offer) + taken @ bids
            return after, architecture.value(critic, after), brings, sold * scenario.net_fare[row]

        after, values, brings, fares = jax.lax.map(
            lambda step: jax.vmap(assess)(*step),
            (here.features, offers, there.context),
            batch_size=_STEPS_AT_ONCE,
        )
        ahead = jnp.pad((brings / state.scale + values)[1:], ((0, 1), (0, 0)))
        bumping = (outcome.signal - fares) / state.scale
        errors = jnp.where(outcome.done, bumping, ahead) - values
        return state, Sample(
            after, values + accumulate(errors, self.trace_decay * ~outcome.done, counted)
        )

    def losses(self, state: Any, weights: ActorCriticWeights, minibatch: Sample) -> tuple[Any, Any]:
        architecture, legs = state.architecture, len(self.view.scenario.capacity)

        def one(sample: Sample) -> tuple[jax.Array, jax.Array]:
            value = self.value(state, weights, sample.after)
            fuller = sample.after - np.eye(legs, legs + 2, 2)
            costs = value - jax.vmap(architecture.value, (None, 0))(state.weights.critic, fuller)
            bids = architecture.bid_prices(weights.actor, sample.after) / state.scale
            gaps = optax.huber_loss((bids - jax.lax.stop_gradient(costs)) / _CLOSE)
            for_sale = self.view.scenario.overbooking | (sample.after[2:] >= 1)
            return value - sample.target, jnp.mean(gaps * for_sale)

        errors, actor_losses = jax.vmap(jax.vmap(one))(minibatch)
        # Replicas meet the same customers, so how their errors differ is what a seat is worth.
        shared = errors.mean(axis=1, keepdims=True)
        weight = _SHARED_ERROR_WEIGHT if errors.shape[1] > 1 else 1
        return jnp.mean((errors - shared) ** 2 + weight * shared**2), actor_losses.mean()
