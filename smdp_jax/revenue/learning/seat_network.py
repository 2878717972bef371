"""An actor and a critic shaped for seat control, on any number of legs.

For each leg, an MLP gives the heights of a smooth staircase that falls as free seats grow. The
actor's staircase is its bid price, and the critic's value is the area under its own. The stairs
stretch with the demand still to come, so one shape serves a whole horizon at any size of flight.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from smdp_jax.base.pytrees import pytree, static
from smdp_jax.base.schemas import stored
from smdp_jax.core.networks import Architecture, MLPWeights, mlp_apply, mlp_init
from smdp_jax.core.records import Observation
from smdp_jax.revenue.scenario.demand_curves import HorizonTable, tabulate_demand_to_come
from smdp_jax.revenue.scenario.scenario import Scenario
from smdp_jax.revenue.simulation.views import mean_fare

_FLIGHT_STAIRS = 24
_NETWORK_STAIRS = 10
_SPACING = 1.5  # stairs stand closer where seats are scarce


@stored(
    "SeatArchitecture",
    fields="horizon_days capacity money to_come doubt=variance stairs",
    kind="seat-network",
)
@pytree
class SeatArchitecture(Architecture):
    horizon_days: Any
    capacity: Any  # [L]
    money: Any  # the mean net fare
    to_come: Any  # [T + 1, L + 1] seats asked for on each leg, then the share of all revenue
    variance: Any  # [2, L] of a full leg's flyers at departure, and its rise to the opening
    stairs: int = static()

    def init(self, key: jax.Array, hidden: tuple[int, ...] | None) -> tuple[MLPWeights, MLPWeights]:
        legs = len(self.capacity)
        inputs = jax.eval_shape(self._inputs, jnp.ones(legs + 2))[0].shape[0]
        usual = (24, 24) if legs == 1 else (96,)
        sizes = (inputs, *(usual if hidden is None else hidden))
        actor_key, critic_key = jax.random.split(key)
        heights = legs * self.stairs
        return mlp_init(actor_key, (*sizes, heights)), mlp_init(critic_key, (*sizes, heights + 1))

    def reward_scale(self) -> jax.Array:
        return self.money

    def logits(self, actor: MLPWeights, observation: Observation) -> jax.Array:
        preview = observation.preview
        assert preview is not None
        taken = (preview.features[0] - preview.features[1])[2:]
        cost = jnp.sum(taken * self.bid_prices(actor, observation.features))
        margin = (preview.shaped_reward[1] - preview.shaped_reward[0] - cost) / self.money
        return margin * np.array([-0.5, 0.5])

    def bid_prices(self, actor: MLPWeights, features: jax.Array) -> jax.Array:
        """[L] what the actor asks for the next seat of each leg."""
        inputs, corners, widths = self._inputs(features)
        z = jnp.clip((corners - (features[2:] - 0.5)) / widths, -1, 1)
        heights = self._heights(mlp_apply(actor, inputs))
        return self.money * jnp.sum(heights * (0.5 + z * (0.75 - 0.25 * z**2)), axis=0).reshape(-1)

    def value(self, critic: MLPWeights, features: jax.Array) -> jax.Array:
        inputs, corners, widths = self._inputs(features)
        outputs = mlp_apply(critic, inputs)
        short = (corners - features[2:]) / widths
        z = jnp.clip(short, -1, 1)
        # The integral of the smooth step in `bid_prices`.
        ramp = 3 / 16 + z * (0.5 + z * (0.375 - z**2 / 16)) + jnp.maximum(short - 1, 0)
        area = jnp.sum(self._heights(outputs[1:]) * (corners - widths * ramp))
        return area + outputs[0] * (1 + 0.2 * corners[-1].sum())

    def _heights(self, outputs: jax.Array) -> jax.Array:
        """[stairs, L], all positive, so that a seat never costs less as seats run out."""
        positive = outputs + jnp.sqrt(outputs**2 + 1)
        return self._by_stair(positive) ** 2 / self.stairs

    def _by_stair(self, entries: Any) -> Any:
        """As [stairs, L], or [stairs] on one leg, since a last axis of 1 does not vectorise."""
        return entries.reshape(self.stairs, -1) if len(self.capacity) > 1 else entries

    def _inputs(self, features: jax.Array) -> tuple[jax.Array, jax.Array, jax.Array]:
        """The MLP's inputs, and the [stairs, L] seats at which stairs stand, and their widths."""
        pace, free = features[1], features[2:]
        time_left = features[0] / self.horizon_days
        forecasts = HorizonTable(self.to_come).at(time_left)
        demand = pace * forecasts[:-1]
        blur = jnp.sqrt(self.variance[0] + self.variance[1] * time_left + 0.01)
        wanted = demand + 2.5 * jnp.sqrt(demand + 0.25)
        reach = wanted * jax.lax.rsqrt(1 + (wanted / (2 * self.capacity + 4)) ** 2) + 4 * blur
        edges = np.linspace(0, 1, self.stairs + 1) ** _SPACING
        corners = reach * self._by_stair(edges[:-1]) - 2 * blur
        widths = reach * self._by_stair(np.diff(edges)) + 0.4

        load = demand.sum() / self.to_come[0][:-1].sum().clip(1e-6)
        clock = [
            time_left,
            jnp.sqrt(time_left + 1e-3),
            load,
            forecasts[-1],
            1 / (1 + demand.mean()),
        ]
        inputs = jnp.stack([3 * x - 1.5 for x in clock] + [3 * jnp.log(pace)])
        if len(free) > 1:
            inputs = jnp.concatenate([inputs, 2 * (free - demand) / (jnp.abs(free) + demand + 1)])
        return inputs, corners, widths


def seat_architecture(scenario: Scenario) -> SeatArchitecture:
    requests = jnp.asarray(tabulate_demand_to_come(scenario).rows)
    seats = requests @ (scenario.uses * scenario.seat_probability[:, None])
    revenue = requests @ scenario.net_fare
    shares = revenue / jnp.maximum(revenue[0], 1e-30)
    mix = scenario.uses * (scenario.demand[:, None] + 1e-6)
    lapses = jnp.stack([scenario.no_show_probability, scenario.cancel_probability])
    variance = scenario.capacity * (lapses @ mix) / jnp.maximum(mix.sum(axis=0), 1e-30)
    return SeatArchitecture(
        horizon_days=scenario.horizon_days,
        capacity=scenario.capacity,
        money=mean_fare(scenario, scenario.net_fare),
        to_come=jnp.column_stack([seats, shares]),
        variance=variance * scenario.overbooking,
        stairs=_FLIGHT_STAIRS if len(scenario.capacity) == 1 else _NETWORK_STAIRS,
    )
