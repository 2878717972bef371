"""The backward step that every single-resource dynamic program shares.

Let V(n) be the expected revenue still to come when n seats are sold, and c(n) = V(n) − V(n + 1) the
opportunity cost of selling one more. Going back over a short time in which class k is expected to
bring λ_k requests at fare f_k, and each booking cancels with probability q,

    V(n)  ←  V(n)  +  Σ_k λ_k max(f_k − c(n), 0)  +  q n c(n − 1).

The sum is the gain from sales (Lee and Hersh, 1993), and the last term is the gain from seats that
come free (Subramanian, Stidham and Lautenbacher, 1999). A party of s is accepted or refused whole,
so it faces the mean of c(n), ..., c(n + s − 1).

The programs carry V(0) and c rather than V. The costs are small differences of large values, so
this keeps single precision accurate at any capacity.

The programs differ in what a sale gains and in how they integrate over time, so each has a driver
of its own: `dynamic_program` for a flight, `fare_split` for a network's legs, `choice.set_program`
for customers who choose, and `planning.seat_values` for dated resources.
"""

from collections.abc import Callable
from typing import Generic, NamedTuple, TypeVar

import jax
import numpy as np

from smdp_jax.base.pytrees import array_namespace
from smdp_jax.base.types import Numeric, SomeArray

ArrayT = TypeVar("ArrayT", np.ndarray, jax.Array)

# The cap on q over one row of time. A rate times a duration can exceed 1 just before departure.
MAX_CANCEL_PROBABILITY = 0.5


class ValueFunction(NamedTuple, Generic[ArrayT]):
    """V at one time, or a change in it, in the form that the programs carry."""

    empty: ArrayT  # [...] V(0), money
    costs: ArrayT  # [..., counts] V(n) − V(n + 1), money


def bellman_increment(
    costs: ArrayT,
    sales_gain: Callable[..., ArrayT],
    *,
    party_sizes: tuple[int, ...] = (1,),
    cancel_probability: Numeric | None = None,
    cancellation_gain: Callable[[ArrayT], ArrayT] = lambda cost: cost,
    frozen: SomeArray | None = None,
) -> ValueFunction[ArrayT]:
    """Compute what one step back in time adds to the value function.

    Args:
        costs: [..., counts] the opportunity costs at the end of the step. Past the last count they
            are taken to stay level.
        sales_gain: Returns [..., counts + 1], what the step's requests add to V(n). It gets one
            [..., counts + 1] argument for each party size: the mean cost of such a party's seats.
        party_sizes: The numbers of seats that a request may be for.
        cancel_probability: The probability that each booking cancels within the step, if any do.
        cancellation_gain: The value of a cancellation, given the cost of the seat that it frees.
        frozen: [..., counts] true at the counts whose cost must not change.

    Returns:
        The changes in V(0) and in the costs.
    """
    xp = array_namespace(costs)

    def shift(table: ArrayT, counts: int) -> ArrayT:
        """table(n + counts), level past the end."""
        padding = xp.repeat(table[..., -1:], min(counts, table.shape[-1]), axis=-1)
        return xp.concatenate([table[..., counts:], padding], axis=-1)

    party_costs = {1: xp.concatenate([costs, costs[..., -1:]], axis=-1)}

    def party_cost(size: int) -> ArrayT:
        """c(n) + ... + c(n + size − 1), from two halves so that the sizes share their sums."""
        if size not in party_costs:
            half = size // 2
            party_costs[size] = party_cost(half) + shift(party_cost(size - half), half)
        return party_costs[size]

    gain = sales_gain(*(party_cost(size) / size for size in party_sizes))
    if cancel_probability is not None:
        freed_cost = xp.concatenate([xp.zeros_like(costs[..., :1]), costs], axis=-1)
        bookings = xp.arange(freed_cost.shape[-1])
        gain = gain + cancel_probability * bookings * cancellation_gain(freed_cost)
    cost_change = gain[..., :-1] - gain[..., 1:]
    if frozen is not None:
        cost_change = xp.where(frozen, 0, cost_change)
    return ValueFunction(gain[..., 0], cost_change)
