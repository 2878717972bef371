"""What a policy knows of a flight: running tallies over the bookings that are live."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from smdp_jax.base.pytrees import pytree
from smdp_jax.base.schemas import stored
from smdp_jax.core.networks import Architecture
from smdp_jax.core.records import Observation
from smdp_jax.revenue.scenario.scenario import Scenario
from smdp_jax.revenue.simulation.request_stream import NO_PRODUCT
from smdp_jax.revenue.simulation.vectorised import look_up

Tallies = dict[str, Any]

# Not arrays, since JAX remembers the precision that it first gave one.
_CUBIC_NODES = 0, 0.25, 0.75, 1
_CUBIC_FROM_VALUES = np.linalg.inv(np.vander(_CUBIC_NODES, increasing=True)).tolist()


@stored("Request", fields="product days fare")
class Request(NamedTuple):
    """One request as the airline sees it."""

    product: Any  # [] int32, or NOBODY
    days: Any  # [] before departure
    fare: Any  # []

    @property
    def row(self) -> jax.Array:
        """The class, or any valid index where there is no request."""
        return jnp.maximum(self.product, 0)


@stored(
    "Situation",
    fields="request time_left net_fare show_probability uses live flyers=expected_shows",
)
class RequestContext(NamedTuple):
    """The `context` of an observation. Actions are 0 to refuse and 1 to sell."""

    request: Request
    time_left: Any  # [] share of the horizon
    net_fare: Any  # [] what the sale is expected to bring once refunds are paid
    show_probability: Any  # [] the class's `seat_probability`
    uses: Any  # [L] 1 on the legs that it takes
    live: Any  # [L] bookings not cancelled so far
    expected_shows: Any  # [L] how many of those are expected to fly


@stored("View", fields="scenario", kind="load-view")
@pytree
class View:
    """Turns tallies into observations. A sale adds its `tally`; its cancellation takes it off.

    The scenario is the one that the policy believes in, which need not be the one that is run.
    This class sees the load of each leg. Others add what they need.
    """

    scenario: Scenario

    @property
    def counts_requests(self) -> bool:
        """Whether `observe` needs the requests so far by class, refused ones included."""
        return False

    @property
    def learns_from_cash(self) -> bool:
        """Whether a learner is given only the money that changes hands, and no credit."""
        return False

    @property
    def reckons_luck(self) -> bool:
        """Whether an outcome says what its credit leaves out, which risk aversion needs."""
        return False

    @property
    def num_states(self) -> int | None:
        return None

    def architecture(self) -> Architecture | None:
        return None

    def tally(self, request: Request) -> Tallies:
        uses = self.uses(request)
        return {
            "live": uses,
            "expected_shows": tuple(term * uses for term in self._flying_polynomial(request)),
        }

    def observe(self, tallies: Tallies, request: Request, seen: Any) -> Observation:
        return Observation(self.allowed(tallies, request), context=self.situation(tallies, request))

    def potential(self, observation: Observation) -> Any:
        """A cost or gain that is credited as it builds up, and given back at departure."""
        return 0.0

    def uses(self, request: Request) -> jax.Array:
        if self.scenario.is_network:
            return jnp.asarray(self.scenario.uses)[request.row]
        return jnp.ones(1)

    def allowed(self, tallies: Tallies, request: Request) -> jax.Array:
        can_sell = request.product != NO_PRODUCT
        if not self.scenario.overbooking:
            can_sell &= jnp.all(tallies["live"] + self.uses(request) <= self.scenario.capacity)
        return can_sell | np.array([True, False])

    def situation(self, tallies: Tallies, request: Request) -> RequestContext:
        time_left = request.days / self.scenario.horizon_days
        *lower, expected_shows = tallies["expected_shows"]
        for coefficient in reversed(lower):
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

    def _flying_polynomial(self, request: Request) -> list[jax.Array]:
        """The chance that this booking flies if still live, as a polynomial in the time left.

        Sold with u left and cancelling with chance p, it is kept with chance
        (1 − p) / (1 − p + p t / u) when t is left. A cubic in t / u is within 0.003 of that for p
        up to 0.5, and cubics add up, so the total over all bookings takes constant work.
        """
        scenario = self.scenario
        if not scenario.structure.cancels:
            return [look_up(scenario.seat_probability, request.row)]
        cancelling = jnp.asarray(scenario.cancel_probability)[:, None]
        surviving = 1 - cancelling + cancelling * np.array(_CUBIC_NODES)
        at_nodes = scenario.seat_probability[:, None] / jnp.maximum(surviving, 1e-12)
        cubics = (at_nodes[:, None, :] * np.array(_CUBIC_FROM_VALUES)).sum(axis=-1)
        stretch = 1 / jnp.maximum(request.days / scenario.horizon_days, 1e-9)
        return [look_up(cubics[:, power], request.row) * stretch**power for power in range(4)]


def net_fare(scenario: Scenario, request: Request) -> jax.Array:
    """What the sale is expected to bring once refunds are paid."""
    cancelling = look_up(scenario.cancel_probability, request.row)
    return request.fare - cancelling * refund(scenario, request)


def refund(scenario: Scenario, request: Request) -> jax.Array:
    """What goes back to a passenger who cancels."""
    return request.fare - look_up(scenario.cancel_fee, request.row)


def mean_fare(scenario: Scenario, fares: Any) -> jax.Array:
    """[K] fares averaged over demand, and never 0: the flight's unit of money."""
    weights = scenario.demand + 1e-6
    mean = jnp.sum(weights * fares) / jnp.sum(weights)
    return jnp.where(mean > 0, mean, 1)
