"""An actor and a critic that are shaped for seat control, on any number of legs.

A bid price should fall as a leg's free seats grow. So for each leg, an MLP gives the positive
heights h of a staircase of smooth steps, which stand at fixed numbers of seats c with widths w:

    actor's bid price = Σ h · smoothstep((c − free seats) / w)
    critic's value    = the area under its own staircase, up to the free seats, plus a level

The steps stretch with the demand still to come, so one shape serves a whole horizon at any size of
flight. The actor sells where the net fare is above the bid prices of the seats that it takes.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from smdp_jax.base.argument_checks import not_none
from smdp_jax.base.products import matmul
from smdp_jax.base.pytrees import pytree, static
from smdp_jax.base.schemas import stored
from smdp_jax.base.types import Array, PRNGKey, SomeArray
from smdp_jax.core.networks import Architecture, MLPWeights, mlp_apply, mlp_init
from smdp_jax.core.records import Observation
from smdp_jax.revenue.scenario.demand_curves import HorizonTable, tabulate_demand_to_come
from smdp_jax.revenue.scenario.scenario import Scenario
from smdp_jax.revenue.simulation.views import mean_fare

# Where each feature lies in the vector that `FeatureView` gives.
DAYS, PACE, FREE_SEATS = 0, 1, slice(2, None)
NUM_CLOCK_FEATURES = 2  # those before the free seats

# Tuning constants. More stairs and wider layers follow a bid price more closely, and cost time.
_FLIGHT_STAIRS, _NETWORK_STAIRS = 24, 10
_FLIGHT_HIDDEN, _NETWORK_HIDDEN = (24, 24), (96,)

# Tuning constants that lay out the stairs. Saved policies depend on them, so they cannot change.
_SPACING_POWER = 1.5  # stairs stand closer together where seats are scarce
_DEMAND_DEVIATIONS = 2.5  # the stairs span the demand to come, and this many deviations more
_SHOW_DEVIATIONS = 2  # and this many deviations of the shows, at either end
_MIN_STAIR_WIDTH = 0.4  # seats
_LEVEL_PER_SEAT = 0.2  # the unit of the critic's level grows by this for each seat of the span


class _Staircase(NamedTuple):
    """The stairs in one state. On a single leg, the arrays have no axis of legs."""

    mlp_inputs: Array  # [inputs], from which the heights follow
    positions: Array  # [stairs, legs], free seats
    widths: Array  # [stairs, legs], seats to either side


@stored(
    "SeatArchitecture",
    fields="horizon_days capacity money to_come doubt=variance stairs",
    kind="seat-network",
)
@pytree
class SeatArchitecture(Architecture):
    """The staircase networks above. Make one with `make_seat_architecture`.

    Attributes:
        horizon_days: [] The days for which sales are open.
        capacity: [legs] Seats.
        money: [] The mean net fare, which is the unit of values.
        to_come: [times, legs + 1] From the opening to departure, the seats that will yet be asked
            for on each leg, and last the share of all revenue that will.
        variance: [2, legs] The variance of a full leg's shows at departure, and how much larger it
            is at the opening.
        stairs: How many there are for each leg.
    """

    horizon_days: SomeArray
    capacity: SomeArray
    money: Array
    to_come: Array
    variance: Array
    stairs: int = static()

    def init(self, key: PRNGKey, hidden: tuple[int, ...] | None) -> tuple[MLPWeights, MLPWeights]:
        legs = len(self.capacity)
        example = jax.eval_shape(self._staircase, jnp.ones(NUM_CLOCK_FEATURES + legs))
        if hidden is None:
            hidden = _FLIGHT_HIDDEN if legs == 1 else _NETWORK_HIDDEN
        sizes, heights = (len(example.mlp_inputs), *hidden), legs * self.stairs
        actor_key, critic_key = jax.random.split(key)
        # The critic has one more output, for its level.
        return mlp_init(actor_key, (*sizes, heights)), mlp_init(critic_key, (*sizes, heights + 1))

    def reward_scale(self) -> Array:
        return self.money

    def logits(self, actor: MLPWeights, observation: Observation) -> Array:
        preview = not_none(observation.preview)
        seats_taken = (preview.features[0] - preview.features[1])[FREE_SEATS]
        cost = jnp.sum(seats_taken * self.bid_prices(actor, not_none(observation.features)))
        margin = (preview.shaped_reward[1] - preview.shaped_reward[0] - cost) / self.money
        return margin * np.array([-0.5, 0.5])

    def bid_prices(self, actor: MLPWeights, features: Array) -> Array:
        """[legs] what the actor asks for the next seat of each, in money."""
        staircase = self._staircase(features)
        middle_of_seat = features[FREE_SEATS] - 0.5
        z = jnp.clip((staircase.positions - middle_of_seat) / staircase.widths, -1, 1)
        heights = self._heights(mlp_apply(actor, staircase.mlp_inputs))
        smoothstep = 0.5 + z * (0.75 - 0.25 * z**2)  # the cubic from 0 at −1 to 1 at 1
        return self.money * jnp.sum(heights * smoothstep, axis=0).reshape(-1)

    def value(self, critic: MLPWeights, features: Array) -> Array:
        mlp_inputs, positions, widths = self._staircase(features)
        outputs = mlp_apply(critic, mlp_inputs)
        shortfall = (positions - features[FREE_SEATS]) / widths
        z = jnp.clip(shortfall, -1, 1)
        # The integral of the smoothstep in `bid_prices`, which goes on as a line past 1.
        ramp = 3 / 16 + z * (0.5 + z * (0.375 - z**2 / 16)) + jnp.maximum(shortfall - 1, 0)
        area = jnp.sum(self._heights(outputs[1:]) * (positions - widths * ramp))
        return area + outputs[0] * (1 + _LEVEL_PER_SEAT * positions[-1].sum())

    def _heights(self, outputs: Array) -> Array:
        """[stairs, legs], all positive, so that a seat never costs less as seats run out."""
        positive = outputs + jnp.sqrt(outputs**2 + 1)
        return self._by_stair(positive) ** 2 / self.stairs

    def _by_stair(self, entries: SomeArray) -> SomeArray:
        """As [stairs, legs], or [stairs] on one leg, since a last axis of 1 does not vectorise."""
        return entries.reshape(self.stairs, -1) if len(self.capacity) > 1 else entries

    def _staircase(self, features: Array) -> _Staircase:
        pace, free_seats = features[PACE], features[FREE_SEATS]
        time_left = features[DAYS] / self.horizon_days
        to_come = HorizonTable(self.to_come).at(time_left)
        demand, revenue_share = pace * to_come[:-1], to_come[-1]

        # The stairs span the seats that may yet be asked for, softly capped at twice the capacity.
        # The small constants keep the roots and their gradients finite where nothing is left.
        at_departure, rise = self.variance[0], self.variance[1]
        show_deviation = jnp.sqrt(at_departure + rise * time_left + 0.01)
        high_demand = demand + _DEMAND_DEVIATIONS * jnp.sqrt(demand + 0.25)
        span = high_demand * jax.lax.rsqrt(1 + (high_demand / (2 * self.capacity + 4)) ** 2)
        span += 2 * _SHOW_DEVIATIONS * show_deviation
        edges = np.linspace(0, 1, self.stairs + 1) ** _SPACING_POWER
        positions = span * self._by_stair(edges[:-1]) - _SHOW_DEVIATIONS * show_deviation
        widths = span * self._by_stair(np.diff(edges)) + _MIN_STAIR_WIDTH

        # Five measures of how much of the sale is left, each from 0 to 1, and then the pace. All
        # are centred and stretched to about ±1.5, where a tanh bends.
        demand_share = demand.sum() / self.to_come[0][:-1].sum().clip(1e-6)
        clocks = [
            time_left,
            jnp.sqrt(time_left + 1e-3),
            demand_share,
            revenue_share,
            1 / (1 + demand.mean()),
        ]
        inputs = jnp.stack([3 * clock - 1.5 for clock in clocks] + [3 * jnp.log(pace)])
        if len(free_seats) > 1:  # a leg's heights then depend on the slack of every leg
            slack = 2 * (free_seats - demand) / (jnp.abs(free_seats) + demand + 1)
            inputs = jnp.concatenate([inputs, slack])
        return _Staircase(inputs, positions, widths)


def make_seat_architecture(scenario: Scenario) -> SeatArchitecture:
    """The staircase networks for a scenario's forecast of demand."""
    requests = jnp.asarray(tabulate_demand_to_come(scenario).rows)
    seats = matmul(requests, scenario.uses * scenario.seat_probability[:, None])
    revenue = matmul(requests, scenario.net_fare)
    revenue_shares = revenue / jnp.maximum(revenue[0], 1e-30)
    # The no-shows and the cancellations of a full leg count as Poisson, at its mix of classes.
    class_mix = scenario.uses * (scenario.demand[:, None] + 1e-6)
    p_absent = jnp.stack([scenario.no_show_probability, scenario.cancel_probability])
    variance = (
        scenario.capacity * matmul(p_absent, class_mix) / jnp.maximum(class_mix.sum(axis=0), 1e-30)
    )
    return SeatArchitecture(
        horizon_days=scenario.horizon_days,
        capacity=scenario.capacity,
        money=mean_fare(scenario, scenario.net_fare),
        to_come=jnp.column_stack([seats, revenue_shares]),
        variance=variance * scenario.overbooking,
        stairs=_FLIGHT_STAIRS if len(scenario.capacity) == 1 else _NETWORK_STAIRS,
    )


def seats_as_features(seats: Array) -> Array:
    """[features] with these [legs] seats in the place of the free seats, and zeros elsewhere."""
    return jnp.pad(seats, (NUM_CLOCK_FEATURES, 0))
