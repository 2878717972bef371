"""The sales of one departure, where each customer chooses among the classes on offer.

An action is an offer, made before the customer comes. Each customer's order of preference is drawn
beforehand, with the rest of the noise, and they buy the first class in it that is on offer.

Multinomial logit choice is drawn as a race of exponential clocks, one for each class and one for
leaving, with the segment's weights as their rates. Among any set of clocks, each is first with a
probability in proportion to its rate, which is just what the model says.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from smdp_jax.base.argument_checks import not_none
from smdp_jax.base.host_types import BoolArray
from smdp_jax.base.pytrees import pytree
from smdp_jax.base.types import Array, Numeric, PRNGKey, PyTree, SomeArray
from smdp_jax.core.policy import Policy, PolicyLike
from smdp_jax.core.randomness import uniforms
from smdp_jax.core.records import Observation, Outcome
from smdp_jax.loops.indexing import row_at
from smdp_jax.revenue.scenario.scenario import Scenario
from smdp_jax.revenue.simulation.request_stream import NO_PRODUCT, RequestStream, draw_requests
from smdp_jax.revenue.simulation.simulator import Simulator, SimulatorState, make_simulator
from smdp_jax.revenue.simulation.vectorised import count_true
from smdp_jax.revenue.simulation.views import Request, Tallies, View, view_of

# Streams of a departure's key that nothing else draws from.
_PREFERENCE_STREAM, _STATUS_STREAM = 11, 12


class Customers(NamedTuple):
    """A departure's customers. No policy changes any of this.

    Each has a slot for every class that their segment considers.
    """

    arrivals: RequestStream  # whose `product` is the segment
    products: Array  # [steps, slots] int32, the class in each slot
    # [steps, slots]. They buy the class of lowest rank on offer, and never one whose rank is inf.
    preference_rank: Array
    status_draws: Array  # [steps, slots], which settle a booking's status as in `draw_requests`
    log_likelihood: Array  # []


class OfferContext(NamedTuple):
    """All that an offer may depend on. It tells nothing of the customer who comes next."""

    tallies: Tallies
    days: Numeric  # [], before departure
    fares: SomeArray  # [classes], money
    seen: Array | None  # [classes], earlier customers by first choice, if the view counts them


def draw_customers(key: PRNGKey, scenario: Scenario) -> Customers:
    """Simulate the customers of one departure, for a scenario with segments."""
    segments, arrivals = not_none(scenario.segments), draw_requests(key, scenario.arrivals)
    present, segment = arrivals.product[:, None] != NO_PRODUCT, jnp.maximum(arrivals.product, 0)
    steps, slots = len(segment), segments.products.shape[1]
    products = jnp.asarray(segments.products, jnp.int32)[segment]

    # The last clock is that of leaving. A ranked segment's clocks ring in the order of its slots.
    rates = jnp.column_stack([segments.weights, segments.no_purchase])[segment]
    clocks = -jnp.log(uniforms(key, rates.size, _PREFERENCE_STREAM)).reshape(rates.shape)
    clocks = jnp.where(jnp.asarray(segments.ranked)[segment, None], np.arange(slots + 1), clocks)
    clocks = jnp.where(rates > 0, clocks / jnp.where(rates > 0, rates, 1), jnp.inf)
    willing = present & (clocks[:, :-1] < clocks[:, -1:])

    status_draws = uniforms(key, steps * slots, _STATUS_STREAM).reshape(steps, slots)
    p_cancel = jnp.asarray(scenario.cancel_probability)[products]
    p_show = jnp.asarray(scenario.show_probability)[products]
    p_if_kept = jnp.where(1 - status_draws <= p_show, p_show, 1 - p_cancel - p_show)
    p_status = jnp.where(status_draws < p_cancel, p_cancel, p_if_kept)
    log_likelihood = jnp.log(jnp.where(willing & (p_status > 0), p_status, 1)).sum()
    return Customers(
        arrivals=arrivals,
        products=products,
        preference_rank=jnp.where(willing, clocks[:, :-1], jnp.inf),
        status_draws=status_draws,
        log_likelihood=arrivals.log_likelihood + log_likelihood,
    )


@pytree
class ChoiceSimulator(Simulator):
    """A simulator whose action is an offer: [classes] ones and zeros.

    A state's `request` has the time of the next customer, and the class of the last sale, or
    `NO_PRODUCT` if the last customer bought nothing.
    """

    def draw(self, key: PRNGKey) -> Customers:
        return draw_customers(key, self.scenario)

    def arrivals(self, noise: Customers) -> RequestStream:
        return noise.arrivals

    def observe(self, state: SimulatorState) -> Observation:
        context = OfferContext(state.tallies, state.request.days, self.scenario.fare, state.seen)
        return Observation(jnp.ones(2, bool), context=context)

    def step(
        self, state: SimulatorState, action: Array, noise: Customers, i: Array
    ) -> tuple[SimulatorState, Outcome]:
        """Let a customer choose, then let time run to the next one or to departure."""
        scenario, arrivals, days = self.scenario, noise.arrivals, state.request.days
        products = row_at(noise.products, i)
        ranks = row_at(noise.preference_rank, i)
        status_draws = row_at(noise.status_draws, i)

        offered = jnp.broadcast_to(action, scenario.fare.shape)[products] > 0
        bought = _first_choice(jnp.where(offered, ranks, jnp.inf))
        product = products.sum(where=bought, dtype=products.dtype)
        status_draw = status_draws.sum(where=bought, dtype=status_draws.dtype)
        sold, sale = bought.any(), Request(product, days, scenario.fare[product])

        p_cancel = scenario.cancel_probability[product]
        cancel_step: Numeric = 0
        if scenario.structure.cancels:
            cancel_day = days * status_draw / jnp.maximum(p_cancel, status_draw + 1e-30)
            steps = len(arrivals.days) - 1
            steps_before = count_true(lambda row: arrivals.days[row] >= cancel_day, steps)
            cancels = status_draw < p_cancel
            cancel_step = jnp.clip(steps_before, i + 1, arrivals.count + 1) * cancels
        shows = (status_draw >= p_cancel) & (1 - status_draw <= scenario.show_probability[product])
        last_sale = jnp.where(sold, product, NO_PRODUCT)

        # From here on it is the sale of a single request, which the view observes as such.
        next_state, outcome = Simulator(scenario, self.view).apply_decision(
            state._replace(request=sale),
            sold=sold,
            shows=shows,
            cancel_step=cancel_step,
            next_request=Request(last_sale, row_at(arrivals.days, i + 1), jnp.zeros(())),
            i=i,
            last_step=arrivals.count,
        )
        if state.seen is not None:
            next_state = next_state._replace(seen=state.seen.at[products].add(_first_choice(ranks)))
        return next_state, outcome


@pytree
class OfferingPolicy(Policy):
    """Offers each class that a policy would sell if asked for it, so that any policy can be run.

    Attributes:
        inner: That policy, which answers single requests.
    """

    inner: Policy

    @property
    def view(self) -> View:
        return view_of(self.inner)

    def start(self) -> PyTree:
        return self.inner.start()

    def step(self, memory: PyTree, observation: Observation) -> tuple[PyTree, Array]:
        context: OfferContext = observation.context

        def answer(product: Array, fare: Array) -> tuple[PyTree, Array]:
            request = Request(product, context.days, fare)
            asked = self.view.observe(context.tallies, request, context.seen)
            next_memory, action = self.inner.step(memory, asked)
            return next_memory, jnp.where(asked.allowed[1], action, 0)

        # Under `vmap`, what does not depend on the class is worked out only once. That includes
        # the policy's memory, so any class's will do.
        classes = jnp.arange(len(context.fares), dtype=jnp.int32)
        memories, offer = jax.vmap(answer)(classes, jnp.asarray(context.fares))
        return jax.tree.map(lambda by_class: by_class[0], memories), offer

    def act(self, observation: Observation) -> Array:
        _, offer = self.step(self.start(), observation)
        return offer


def prepare_simulation(scenario: Scenario, policy: PolicyLike) -> tuple[Simulator, Policy]:
    """The process and the policy that run a policy on a scenario, with segments or without.

    Raises:
        InputError: If the policy was not made for a scenario with the same classes and legs.
    """
    process = make_simulator(scenario, view_of(policy))
    assert isinstance(policy, Policy)  # nothing else has a view
    if not scenario.segments:
        return process, policy
    return ChoiceSimulator(process.scenario, process.view), OfferingPolicy(policy)


def customers_as_requests(
    scenario: Scenario, customers: Customers, offers: SomeArray
) -> tuple[RequestStream, BoolArray]:
    """Restate what customers did as single requests. This runs on the host.

    One who buys counts as asking for that class, and one who does not as asking for their first
    choice.

    Args:
        scenario: The one that they were drawn from.
        customers: Of many departures, with a leading [flights] axis.
        offers: [flights, steps − 1, classes] what each was offered.

    Returns:
        The requests, whose `product` and `cancel_step` are [flights, steps − 1], and whether each
        was sold.
    """
    # The last step only stands for the departure, and has no offer.
    days = np.asarray(customers.arrivals.days)[:, :-1]
    products = np.asarray(customers.products)[:, :-1]
    ranks = np.asarray(customers.preference_rank)[:, :-1]
    status_draws = np.asarray(customers.status_draws)[:, :-1]

    offered_ranks = np.where(np.take_along_axis(offers, products, axis=-1), ranks, np.inf)
    sold = np.isfinite(offered_ranks.min(axis=-1))
    slot = np.where(sold, offered_ranks.argmin(axis=-1), ranks.argmin(axis=-1))[..., None]
    product = np.take_along_axis(products, slot, axis=-1)[..., 0]
    status_draw = np.take_along_axis(status_draws, slot, axis=-1)[..., 0]

    p_cancel = np.asarray(scenario.cancel_probability)[product]
    cancel_days = days * status_draw / np.maximum(p_cancel, status_draw)
    steps_before = [
        np.searchsorted(-flight_days, -flight_cancel_days, "right")
        for flight_days, flight_cancel_days in zip(days, cancel_days, strict=True)
    ]
    asked = np.where(np.isfinite(ranks).any(axis=-1), product, NO_PRODUCT)
    cancel_step = np.where(status_draw < p_cancel, steps_before, 0)
    return customers.arrivals._replace(product=asked, cancel_step=cancel_step), sold


def _first_choice(ranks: Array) -> Array:
    """[slots] bool, true at the first of the lowest ranks, or nowhere if all are infinite."""
    lowest = ranks.min()
    slots = np.arange(len(ranks))
    return (slots == jnp.where(ranks == lowest, slots, len(slots)).min()) & (lowest < jnp.inf)
