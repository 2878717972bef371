"""What a policy knows of a flight: running tallies over the bookings that are live.

The simulator's state holds the future, so no policy sees it. Each policy has a `View` instead. A
view says what one booking adds to the tallies, and turns the tallies and a request into an
observation. A sale adds its tally and a cancellation takes it off, so a decision takes the same
work however many bookings there are.

Actions are 0 to refuse a request and 1 to sell.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np

from smdp_jax.base.errors import InputError
from smdp_jax.base.pytrees import pytree
from smdp_jax.base.schemas import stored
from smdp_jax.base.types import Array, Numeric, PyTree, SomeArray
from smdp_jax.core.networks import Architecture
from smdp_jax.core.records import Observation
from smdp_jax.revenue.scenario.scenario import Scenario
from smdp_jax.revenue.simulation.request_stream import NO_PRODUCT
from smdp_jax.revenue.simulation.vectorised import look_up

# Sums over the live bookings, by name. Each view chooses its own. Those of `View` are:
#   "live"             [legs], the bookings
#   "expected_shows"   [legs] for each power of the time left, the coefficients of a polynomial
Tallies = dict[str, PyTree]

# The Chebyshev-Lobatto points from 0 to 1, and the map from a cubic's values there to its
# coefficients. They are not arrays, since JAX remembers the precision that it first gave one.
_CUBIC_NODES = 0, 0.25, 0.75, 1
_CUBIC_FROM_VALUES = np.linalg.inv(np.vander(_CUBIC_NODES, increasing=True)).tolist()


@stored("Request", fields="product days fare")
class Request(NamedTuple):
    """One request, as the seller sees it."""

    product: Numeric  # [] int32, the class, or NO_PRODUCT
    days: Numeric  # [], before departure
    fare: Numeric  # [], money

    @property
    def row(self) -> Array:
        """The class, or any valid index where there is no request."""
        return jnp.maximum(self.product, 0)


@stored(
    "Situation",
    fields="request time_left net_fare show_probability uses live flyers=expected_shows",
)
class RequestContext(NamedTuple):
    """What a planned policy needs in order to answer a request: an observation's `context`."""

    request: Request
    time_left: Array  # [], the share of the horizon
    net_fare: Array  # [], what the sale is expected to bring once refunds are paid
    show_probability: Array  # [], the class's `seat_probability`
    uses: Array  # [legs], 1 on those that it takes
    live: Array  # [legs], bookings that are not cancelled so far
    expected_shows: Array  # [legs], how many of those are expected to fly


@stored("View", fields="scenario", kind="load-view")
@pytree
class View:
    """Turns tallies into observations. This class sees the load of each leg, and others add to it.

    Attributes:
        scenario: The one that the policy believes in, which need not be the one that is run.
    """

    scenario: Scenario

    @property
    def counts_requests(self) -> bool:
        """Whether `observe` needs the requests so far by class, refused ones included."""
        return False

    @property
    def learns_from_cash(self) -> bool:
        """Whether a learner is given only the money that changes hands, and no shaped reward."""
        return False

    @property
    def reports_residual(self) -> bool:
        """Whether an outcome says what its shaped reward leaves out, which risk aversion needs."""
        return False

    @property
    def num_states(self) -> int | None:
        """The rows of a table over this view, if its observations have a `state`."""
        return None

    def architecture(self) -> Architecture | None:
        """The networks that suit this view's features, if it has any."""
        return None

    def tally(self, request: Request) -> Tallies:
        """What a sale of this request adds to the tallies."""
        uses = self.uses(request)
        coefficients = self._show_polynomial(request)
        return {"live": uses, "expected_shows": tuple(term * uses for term in coefficients)}

    def observe(self, tallies: Tallies, request: Request, seen: Array | None) -> Observation:
        """What the policy sees.

        Args:
            tallies: The sum of `tally` over the live bookings.
            request: The one that waits for an answer.
            seen: [classes] earlier requests if the view `counts_requests`, and otherwise None.
        """
        return Observation(self.allowed(tallies, request), context=self.situation(tallies, request))

    def potential(self, observation: Observation) -> Numeric:
        """The potential for shaping rewards, in money: a step is also paid the change in it.

        It counts as 0 at departure, so that the total of an episode stays the same.
        """
        return 0.0

    def uses(self, request: Request) -> Array:
        """[legs] 1 where the request takes a seat."""
        if self.scenario.is_network:
            return jnp.asarray(self.scenario.uses)[request.row]
        return jnp.ones(1)

    def allowed(self, tallies: Tallies, request: Request) -> Array:
        """[2] whether the request may be refused, which it always may, and sold."""
        can_sell = request.product != NO_PRODUCT
        if not self.scenario.overbooking:
            can_sell &= jnp.all(tallies["live"] + self.uses(request) <= self.scenario.capacity)
        return can_sell | np.array([True, False])

    def situation(self, tallies: Tallies, request: Request) -> RequestContext:
        """The request, and the load of each leg at its time."""
        time_left = jnp.asarray(request.days / self.scenario.horizon_days)
        *lower_terms, expected_shows = tallies["expected_shows"]
        for coefficient in reversed(lower_terms):  # Horner's rule
            expected_shows = expected_shows * time_left + coefficient
        return RequestContext(
            request=request,
            time_left=time_left,
            net_fare=net_fare(self.scenario, request),
            show_probability=look_up(self.scenario.seat_probability, request.row),
            uses=self.uses(request),
            live=tallies["live"],
            expected_shows=jnp.clip(expected_shows, 0, tallies["live"]),
        )

    def _show_polynomial(self, request: Request) -> list[Array]:
        """The probability that this booking shows if still live, as a polynomial in the time left.

        A booking that is sold with u left cancels with probability p, at a uniform time. If it is
        still live with t left, it is kept with probability (1 − p) / (1 − p + p t / u). A cubic in
        t / u is within 0.003 of that for p up to 0.5. Cubics add up, so the total over all bookings
        takes constant work.
        """
        scenario = self.scenario
        if not scenario.structure.cancels:
            return [look_up(scenario.seat_probability, request.row)]
        p_cancel = jnp.asarray(scenario.cancel_probability)[:, None]
        p_live = 1 - p_cancel + p_cancel * np.array(_CUBIC_NODES)
        at_nodes = scenario.seat_probability[:, None] / jnp.maximum(p_live, 1e-12)
        cubics = (at_nodes[:, None, :] * np.array(_CUBIC_FROM_VALUES)).sum(axis=-1)
        one_over_u = 1 / jnp.maximum(request.days / scenario.horizon_days, 1e-9)
        return [look_up(cubics[:, power], request.row) * one_over_u**power for power in range(4)]


def view_of(policy: object) -> View:
    """The view of a policy for a flight or a network.

    Raises:
        InputError: If it is anything else.
    """
    view = getattr(policy, "view", None)
    if not isinstance(view, View):
        raise InputError("a flight needs a policy that was planned or trained for a flight")
    return view


def net_fare(scenario: Scenario, request: Request) -> Array:
    """[] what the sale is expected to bring once refunds are paid."""
    p_cancel = look_up(scenario.cancel_probability, request.row)
    return jnp.subtract(request.fare, p_cancel * refund(scenario, request))


def refund(scenario: Scenario, request: Request) -> Array:
    """[] what goes back to a passenger who cancels."""
    return jnp.subtract(request.fare, look_up(scenario.cancel_fee, request.row))


def mean_fare(scenario: Scenario, fares: SomeArray) -> Array:
    """[] the mean of [classes] fares over demand. It is never 0, so it can be a unit of money."""
    weights = scenario.demand + 1e-6
    mean = jnp.sum(weights * fares) / jnp.sum(weights)
    return jnp.where(mean > 0, mean, 1)
