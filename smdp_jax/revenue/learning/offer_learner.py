"""`neural_ac` where customers choose. The actor gives bid prices, and a search makes the offer.

The learner is told how each segment chooses and when it comes, since the search needs both. The
value of a seat, given the time and the load of every leg, it learns from simulated departures.

The critic V values the afterstate x, just after a customer has chosen. With b the actor's bid
prices, and x′ the next afterstate:

    δ = E[net fare − b · seats | the next offer] + b · (seats sold) + V(x′) − V(x)

The first two terms stand in for the next fare, and have its mean. But b · (seats sold) about
cancels the fall in V, so who came and what they chose add hardly any noise. V is fitted to the
λ-returns of δ, and each leg's bid price to V(x) − V(x less one seat on that leg).
"""

import dataclasses
import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax

from smdp_jax.base.argument_checks import not_none
from smdp_jax.base.products import matmul
from smdp_jax.base.pytrees import pytree
from smdp_jax.base.schemas import stored
from smdp_jax.base.types import Array, PRNGKey
from smdp_jax.core.networks import MLPWeights
from smdp_jax.core.policy import Policy
from smdp_jax.core.process import Process
from smdp_jax.core.randomness import uniforms
from smdp_jax.core.records import Observation, Transition
from smdp_jax.learners.neural.afterstates import STEPS_AT_ONCE, replica_loss, shift_to_next_step
from smdp_jax.learners.neural.minibatches import MinibatchLearner, discounted_sums, over_batch
from smdp_jax.learners.neural.neural_learner import ActorCriticWeights, Losses, NeuralState
from smdp_jax.revenue.learning.feature_view import FeatureView
from smdp_jax.revenue.learning.seat_network import (
    DAYS,
    FREE_SEATS,
    NUM_CLOCK_FEATURES,
    SeatArchitecture,
    make_seat_architecture,
    seats_as_features,
)
from smdp_jax.revenue.policies.choice.offer_policy import arrival_probabilities, compute_margins
from smdp_jax.revenue.policies.choice.offer_search import OfferSearch
from smdp_jax.revenue.policies.choice.timeline import seats_taken, segments_of
from smdp_jax.revenue.policies.control_forms import sell_if
from smdp_jax.revenue.scenario.demand_curves import tabulate_demand_to_come
from smdp_jax.revenue.simulation.choice_simulator import ChoiceSimulator
from smdp_jax.revenue.simulation.request_stream import NO_PRODUCT
from smdp_jax.revenue.simulation.simulator import SimulatorState
from smdp_jax.revenue.simulation.views import Request, Tallies

# Tuning constants.
# More weight on the error that replicas share bends the bid prices to fit the level of the values.
_SHARED_ERROR_WEIGHT = 0.002
_NOISE_DECAY_UPDATES = 300  # after about this many, the exploring noise shrinks as their root
_HUBER_WIDTH = 0.1  # mean fares, past which an error in a bid price counts only in proportion


@stored("OfferView", fields="scenario search", kind="offer-view")
@pytree
class OfferView(FeatureView):
    """The usual features, which here never depend on the request. Its class is the `context`.

    Attributes:
        search: Finds the best offer at given margins.
    """

    search: OfferSearch

    def architecture(self) -> SeatArchitecture:
        """Its stairs span all that a leg could sell, were every other leg closed."""
        scenario, segments = self.scenario, segments_of(self.scenario)
        usual = make_seat_architecture(scenario)
        seats = scenario.uses * scenario.seat_probability[:, None]  # [classes, legs]
        purchases = segments.purchase_probabilities(scenario.uses.T > 0)  # [legs, segments, slots]
        by_slot = purchases * seats.T[:, segments.products]
        to_come = matmul(tabulate_demand_to_come(scenario.arrivals).rows, by_slot.sum(axis=-1).T)
        return dataclasses.replace(usual, to_come=usual.to_come.at[:, :-1].set(to_come))

    def observe(self, tallies: Tallies, request: Request, seen: Array | None) -> Observation:
        features = super().observe(tallies, request._replace(product=NO_PRODUCT), seen).features
        allowed = self.allowed(tallies, request)
        return Observation(allowed, features=features, context=request.product)

    def best_offer(self, features: Array, bid_prices: Array) -> Array:
        """[classes] the offer with the largest `expected_margin`, at [legs] bid prices."""
        scenario = self.scenario
        seats_held = jnp.subtract(scenario.capacity, features[FREE_SEATS])
        margins = compute_margins(scenario, bid_prices, seats_held)
        offer = self.search.best(segments_of(scenario), self._arrivals(features), margins)
        return jnp.asarray(offer)

    def expected_margin(self, features: Array, bid_prices: Array, offer: Array) -> Array:
        """[] the net fare that an offer is expected to bring in one step, less its bid prices."""
        scenario, segments = self.scenario, segments_of(self.scenario)
        margins = (scenario.net_fare - matmul(seats_taken(scenario), bid_prices))[segments.products]
        by_segment = jnp.sum(segments.purchase_probabilities(offer) * margins, axis=-1)
        return matmul(self._arrivals(features), by_segment)

    def _arrivals(self, features: Array) -> Array:
        """[segments] the probability that this step brings a customer of each."""
        return arrival_probabilities(self.scenario, features[DAYS] / self.scenario.horizon_days)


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
    weights: MLPWeights
    view: OfferView

    def act(self, observation: Observation) -> Array:
        features = not_none(observation.features)
        bid_prices = self.architecture.bid_prices(self.weights, features)
        offer = self.view.best_offer(features, bid_prices)
        return sell_if(observation, offer[jnp.maximum(observation.context, 0)])


class OfferSample(NamedTuple):
    afterstate: Array  # [features], just after a customer has chosen
    target: Array  # [], for its value, in mean fares


class _AssessedStep(NamedTuple):
    afterstate: Array  # [features]
    value: Array  # [], the critic's, of the afterstate, in mean fares
    smoothed_fare: Array  # [], money: what stands in for the net fare
    net_fare: Array  # [], money: that of the class that was bought, or 0


@pytree
class OfferLearner(MinibatchLearner[OfferSample]):
    """The update rule above.

    It explores by adding logistic noise to the bid prices, of `entropy` mean fares at first.
    """

    view: OfferView

    def act(self, state: NeuralState, observation: Observation, key: PRNGKey) -> Array:
        features = not_none(observation.features)
        bid_prices = _architecture(state).bid_prices(state.weights.actor, features)
        noise = jax.scipy.special.logit(uniforms(key, len(bid_prices)))
        size = self.entropy * state.scale * jax.lax.rsqrt(1 + state.updates / _NOISE_DECAY_UPDATES)
        return self.view.best_offer(features, bid_prices + size * noise)

    def policy(self, state: NeuralState, process: Process) -> NeuralOfferPolicy:
        return NeuralOfferPolicy(_architecture(state), state.averaged.actor, self.view)

    def make_samples(
        self, state: NeuralState, transitions: Transition, valid: Array
    ) -> tuple[NeuralState, OfferSample]:
        observations, offers, outcomes, next_observations = transitions
        assess = jax.vmap(functools.partial(self._assess, state))
        steps: _AssessedStep = jax.lax.map(
            lambda step: assess(*step),
            (observations.features, offers, next_observations.context),
            batch_size=STEPS_AT_ONCE,
        )
        next_values = shift_to_next_step(steps.smoothed_fare / state.scale + steps.value)
        # All that follows the last afterstate is the cost of bumping.
        final_values = (outcomes.signal - steps.net_fare) / state.scale
        errors = jnp.where(outcomes.done, final_values, next_values) - steps.value
        targets = steps.value + discounted_sums(errors, self.trace_decay * ~outcomes.done, valid)
        return state, OfferSample(steps.afterstate, targets)

    def losses(
        self, state: NeuralState, weights: ActorCriticWeights, minibatch: OfferSample
    ) -> Losses:
        architecture, scenario = _architecture(state), self.view.scenario
        legs = len(scenario.capacity)
        one_seat = np.eye(legs, NUM_CLOCK_FEATURES + legs, NUM_CLOCK_FEATURES)  # [legs, features]
        values_of = jax.vmap(architecture.value, (None, 0))

        def error_and_actor_loss(sample: OfferSample) -> tuple[Array, Array]:
            value = self.value_for_loss(state, weights, sample.afterstate)
            seat_values = value - values_of(state.weights.critic, sample.afterstate - one_seat)
            bid_prices = architecture.bid_prices(weights.actor, sample.afterstate) / state.scale
            errors = bid_prices - jax.lax.stop_gradient(seat_values)
            losses = optax.huber_loss(errors / _HUBER_WIDTH)
            for_sale = scenario.overbooking | (sample.afterstate[FREE_SEATS] >= 1)
            return value - sample.target, jnp.mean(losses * for_sale)

        errors, actor_losses = over_batch(error_and_actor_loss)(minibatch)
        return Losses(replica_loss(errors, _SHARED_ERROR_WEIGHT), actor_losses.mean())

    def _assess(
        self, state: NeuralState, features: Array, offer: Array, bought: Array
    ) -> _AssessedStep:
        """One step, in which the customer bought this class, or `NO_PRODUCT`."""
        scenario, architecture = self.view.scenario, _architecture(state)
        sold, product = bought != NO_PRODUCT, jnp.maximum(bought, 0)
        seats = sold * seats_taken(scenario)[product]
        bid_prices = architecture.bid_prices(state.weights.actor, features)
        afterstate = features - seats_as_features(seats)
        margin = self.view.expected_margin(features, bid_prices, offer)
        return _AssessedStep(
            afterstate=afterstate,
            smoothed_fare=margin + matmul(seats, bid_prices),
            value=architecture.value(state.weights.critic, afterstate),
            net_fare=sold * scenario.net_fare[product],
        )


def _architecture(state: NeuralState) -> SeatArchitecture:
    assert isinstance(state.architecture, SeatArchitecture)
    return state.architecture
