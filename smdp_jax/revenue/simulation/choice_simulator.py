"""The booking process where customers choose. An action is an offer, made before each one comes."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from smdp_jax.base.pytrees import pytree
from smdp_jax.core.policy import Policy
from smdp_jax.core.randomness import uniforms
from smdp_jax.core.records import Observation, Outcome
from smdp_jax.loops.indexing import row_at
from smdp_jax.revenue.scenario.scenario import Scenario
from smdp_jax.revenue.simulation.request_stream import NO_PRODUCT, RequestStream, draw_requests
from smdp_jax.revenue.simulation.simulator import Simulator, SimulatorState, make_simulator
from smdp_jax.revenue.simulation.vectorised import count_true
from smdp_jax.revenue.simulation.views import Request, Tallies, View

_TASTES, _FATES = 11, 12  # streams of a departure's key that nothing else draws from


class Customers(NamedTuple):
    """A departure's customers, with all that chance holds for each. No policy changes any of it."""

    arrivals: RequestStream  # whose `product` is the segment
    products: Any  # [N, W] int32, the classes that the customer considers
    reluctance: Any  # [N, W]: they buy the least on offer, and never where it is infinite
    fates: Any  # [N, W] of a ticket in each class, as in `draw_requests`
    log_likelihood: Any


class OfferContext(NamedTuple):
    """All that an offer may depend on. It tells nothing of the customer who comes next."""

    tallies: Tallies
    days: Any  # [] before departure
    fares: Any  # [K]
    seen: Any  # [K] earlier customers by their first choice, if the view counts them


def draw_customers(key: jax.Array, scenario: Scenario) -> Customers:
    segments, arrivals = scenario.segments, draw_requests(key, scenario.arrivals)
    assert segments is not None
    present, segment = arrivals.product[:, None] != NO_PRODUCT, jnp.maximum(arrivals.product, 0)
    steps, slots = len(segment), segments.products.shape[1]
    products = jnp.asarray(segments.products, jnp.int32)[segment]
    # In a race of exponential clocks, each wins with a chance in proportion to its rate.
    rates = jnp.column_stack([segments.weights, segments.no_purchase])[segment]
    clocks = -jnp.log(uniforms(key, rates.size, _TASTES)).reshape(rates.shape)
    clocks = jnp.where(jnp.asarray(segments.ranked)[segment, None], np.arange(slots + 1), clocks)
    clocks = jnp.where(rates > 0, clocks / jnp.where(rates > 0, rates, 1), jnp.inf)
    willing = present & (clocks[:, :-1] < clocks[:, -1:])

    fates = uniforms(key, steps * slots, _FATES).reshape(steps, slots)
    cancelling = jnp.asarray(scenario.cancel_probability)[products]
    showing = jnp.asarray(scenario.show_probability)[products]
    kept = jnp.where(1 - fates <= showing, showing, 1 - cancelling - showing)
    chance = jnp.where(fates < cancelling, cancelling, kept)
    log_likelihood = jnp.log(jnp.where(willing & (chance > 0), chance, 1)).sum()
    reluctance = jnp.where(willing, clocks[:, :-1], jnp.inf)
    return Customers(
        arrivals, products, reluctance, fates, arrivals.log_likelihood + log_likelihood
    )


@pytree
class ChoiceSimulator(Simulator):
    """An action is [K] ones and zeros. A state's `request` holds the last sale, or `NOBODY`."""

    def draw(self, key: jax.Array) -> Any:
        return draw_customers(key, self.scenario)

    def length(self, noise: Any) -> jax.Array:
        return super().length(noise.arrivals)

    def max_length(self, noise: Any) -> int:
        return super().max_length(noise.arrivals)

    def overflowed(self, noise: Any) -> jax.Array:
        return super().overflowed(noise.arrivals)

    def open(self, carry: Any, noise: Any) -> SimulatorState:
        return super().open(carry, noise.arrivals)

    def observe(self, state: SimulatorState) -> Observation:
        shelf = OfferContext(state.tallies, state.request.days, self.scenario.fare, state.seen)
        return Observation(np.ones(2, bool), context=shelf)

    def step(
        self, state: SimulatorState, action: jax.Array, noise: Any, i: jax.Array
    ) -> tuple[SimulatorState, Outcome]:
        """Let a customer choose, then let time run to the next one or to departure."""
        scenario, arrivals, days = self.scenario, noise.arrivals, state.request.days
        products, reluctance, fates = (row_at(column, i) for column in noise[1:4])
        offered = jnp.broadcast_to(action, scenario.fare.shape)[products] > 0
        slot = _least(jnp.where(offered, reluctance, jnp.inf))
        product, fate = (own.sum(where=slot, dtype=own.dtype) for own in (products, fates))
        sold, sale = slot.any(), Request(product, days, scenario.fare[product])

        cancelling, cancel_step = scenario.cancel_probability[product], 0
        if scenario.structure.cancels:
            moment = days * fate / jnp.maximum(cancelling, fate + 1e-30)
            unaware = count_true(lambda row: arrivals.days[row] >= moment, len(arrivals.days) - 1)
            cancel_step = jnp.clip(unaware, i + 1, arrivals.count + 1) * (fate < cancelling)
        shows = (fate >= cancelling) & (1 - fate <= scenario.show_probability[product])
        then = Request(
            jnp.where(sold, product, NO_PRODUCT), row_at(arrivals.days, i + 1), jnp.zeros(())
        )
        plain, waiting = Simulator(scenario, self.view), state._replace(request=sale)
        following, outcome = plain.settle(
            waiting, sold, shows, cancel_step, then, i, arrivals.count
        )
        if state.seen is not None:
            following = following._replace(seen=state.seen.at[products].add(_least(reluctance)))
        return following, outcome


@pytree
class OfferingPolicy(Policy):
    """Offers each class that the policy would sell if asked for it, so any policy can be run."""

    answering: Any  # the policy

    @property
    def view(self) -> View:
        return self.answering.view

    def start(self) -> Any:
        return self.answering.start()

    def step(self, memory: Any, observation: Observation) -> tuple[Any, jax.Array]:
        shelf = observation.context

        def answer(product: jax.Array, fare: jax.Array) -> tuple[Any, jax.Array]:
            # What does not depend on the class is worked out only once.
            seen = self.view.observe(shelf.tallies, Request(product, shelf.days, fare), shelf.seen)
            remembered, action = self.answering.step(memory, seen)
            return remembered, jnp.where(seen.allowed[1], action, 0)

        classes = jnp.arange(len(shelf.fares), dtype=jnp.int32)
        memories, offer = jax.vmap(answer)(classes, shelf.fares)
        return jax.tree.map(lambda each: each[0], memories), offer

    def act(self, observation: Observation) -> jax.Array:
        return self.step(self.start(), observation)[1]


def prepare_simulation(scenario: Scenario, policy: Any) -> tuple[Simulator, Any]:
    """The process and the policy that run a policy on a scenario, with segments or without."""
    process = make_simulator(scenario, getattr(policy, "view", None))
    if not scenario.segments:
        return process, policy
    return ChoiceSimulator(process.scenario, process.view), OfferingPolicy(policy)


def customers_as_requests(
    scenario: Scenario, customers: Customers, offers: np.ndarray
) -> tuple[Any, Any]:
    """On the host, for F departures and their [F, N, K] offers: requests, and which were sold.

    One who buys counts as asking for that class, and one who does not for their first choice.
    """
    arrivals, products, reluctance, fates, _ = jax.tree.map(
        lambda x: x[:, :-1] if x.ndim > 1 else x, customers
    )
    open_ = np.where(np.take_along_axis(offers, products, axis=-1), reluctance, np.inf)
    sold = np.isfinite(open_).any(axis=-1)
    slot = np.where(sold, open_.argmin(axis=-1), reluctance.argmin(axis=-1))[..., None]
    product, fate = (np.take_along_axis(own, slot, axis=-1)[..., 0] for own in (products, fates))
    cancelling = np.asarray(scenario.cancel_probability)[product]
    moments = arrivals.days * fate / np.maximum(cancelling, fate)
    steps = [
        np.searchsorted(-days, -own, "right")
        for days, own in zip(arrivals.days, moments, strict=True)
    ]
    product = np.where(np.isfinite(reluctance).any(axis=-1), product, NO_PRODUCT)
    cancel_step = np.where(fate < cancelling, steps, 0)
    return customers.arrivals._replace(product=product, cancel_step=cancel_step), sold


def _least(reluctance: jax.Array) -> jax.Array:
    """[W] true at the first least entry, unless it is infinite."""
    least = reluctance.min()
    slots = np.arange(len(reluctance))
    return (slots == jnp.where(reluctance == least, slots, len(slots)).min()) & (least < jnp.inf)
