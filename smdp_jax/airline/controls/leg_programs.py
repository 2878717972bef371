"""A dynamic program for each leg, given its part of each fare. All legs step together.

As on a single flight, the state is the count of flyers, and the programs are solved for the cost of
one more. A step brings a leg at most one request. Where requests are Poisson, such a step can only
overstate the value, as it prices seats at its end, when they are cheapest.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from smdp_jax.airline.controls.seat_program import step_back
from smdp_jax.airline.model.scenario import Scenario

_BLOCK_OVERHEAD = 4  # the work of a block apart from its slots, in slots


class Legs(NamedTuple):
    """Each leg's own products, in B blocks of W slots. A leg with many takes several blocks."""

    leg: Any  # [B]
    product: Any  # [B, W], or K in a slot that is spare
    seat_probability: Any  # [B, W]
    full: Any  # [L, seats + 1] bool, by the count of flyers
    closed: Any  # [L, seats + 2] bool: nothing more may be sold
    bump_cost: Any  # [L]

    def in_slots(self, by_product: Any) -> jax.Array:
        """[..., K] values as [..., B, W], with 0 in spare slots."""
        return jnp.take(by_product, self.product, axis=-1, mode="fill", fill_value=0)

    def departure_costs(self) -> jax.Array:
        return jnp.where(self.full, self.bump_cost[:, None], 0.0)

    def step_back(
        self, costs: jax.Array, fares: jax.Array, chances: jax.Array, leaving: Any = None
    ) -> tuple[jax.Array, jax.Array]:
        """The [L, seats + 1] costs one step earlier, and what the step adds to empty legs' value.

        `fares` and the `chances` of a request are by slot. `leaving` is [L], the chance that each
        booking cancels and frees its seat.
        """

        def selling(costs: jax.Array) -> jax.Array:
            gains = fares[..., None] - self.seat_probability[..., None] * costs[self.leg, None]
            by_block = jnp.sum(chances[..., None] * jax.nn.relu(gains), axis=1)
            rise = jax.ops.segment_sum(by_block, self.leg, len(costs), indices_are_sorted=True)
            return jnp.where(self.closed, 0, rise)

        leaving = None if leaving is None else leaving[:, None]
        values, change = step_back(costs, selling, leaving=leaving, fixed=self.full)
        return costs + change, values.sum()


def lay_out_legs(scenario: Scenario) -> Legs:
    counts = scenario.uses.sum(axis=0).astype(int)
    width = min(
        range(1, counts.max() + 1),
        key=lambda width: np.ceil(counts / width).sum() * (width + _BLOCK_OVERHEAD),
    )
    spare = len(scenario.fare)
    blocks = [
        np.pad(np.flatnonzero(column), (0, -count % width), constant_values=spare)
        for column, count in zip(scenario.uses.T, counts, strict=True)
    ]
    product = np.concatenate(blocks).reshape(-1, width)
    full = np.arange(scenario.structure.typical_seats + 1) >= scenario.capacity[:, None]
    return Legs(
        leg=np.repeat(np.arange(len(counts)), -(-counts // width)),
        product=product,
        seat_probability=np.append(scenario.seat_probability, 0)[product],
        full=full,
        closed=np.pad(full, ((0, 0), (0, 1)), "edge") & (not scenario.overbooking),
        bump_cost=scenario.bump_cost,
    )
