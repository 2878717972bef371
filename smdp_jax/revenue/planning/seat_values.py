"""The single-resource dynamic program, for many dated resources at once.

The state n counts the expected shows that a resource holds. Going back from departure,

    ∂V/∂t = Σ_g λ_g(t) Σ_s π_s(t) max(v_g − c_s(t, n), 0),

where λ_g is the demand at value v_g, π_s is the share of it that comes in parties of s, and c_s is
the mean cost of such a party's units, each costing c(t, n) = V(t, n) − V(t, n + 1). This is the
model with batch bookings of Lee and Hersh (1993).

Three things are added for real demand. Who fails to show, or cancels on the last day, is not known
in time, so the terminal cost is the bump cost times a normal probability of being full. Demand that
varies more than Poisson comes in geometric clusters. And where the forecast's level is in error,
the costs are the mean of those at a high and at a low level.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from scipy import special

from smdp_jax.base.host_types import FloatArray, IntArray
from smdp_jax.base.products import matmul
from smdp_jax.base.types import Array, SomeArray
from smdp_jax.loops.dispatch import fence
from smdp_jax.revenue.bookings.future_demand import PARTY_SIZES
from smdp_jax.revenue.bookings.resources import Resources
from smdp_jax.revenue.interpolation import lerp, locate
from smdp_jax.revenue.planning.seat_demand import SeatDemand
from smdp_jax.revenue.policies.bellman_step import bellman_increment

# Tables come in few shapes, since each shape is compiled anew.
_BATCH_SIZE = 32  # resources
_MIN_WIDTH = 64  # counts; wider tables are powers of two

# A table ends this many square roots of the capacity past it, and this many units more.
_OVERSOLD_DEVIATIONS = 3
_OVERSOLD_UNITS = 4
# It starts as far under the capacity as demand could go: its mean, and these margins.
_DEMAND_DEVIATIONS = 5
_SHOW_DEVIATIONS = 3
_LARGEST_PARTIES = 4

_NEGLIGIBLE = 0.04  # a probability of clustering, or a forecast's error, not worth the time
_CLUSTER_DOUBLINGS = 6  # a cluster has up to 2⁶ requests
# Heun's method aims at this many steps, with from half a cluster to nearly one in each.
_TARGET_STEPS = 60
_MIN_CLUSTERS_PER_STEP = 0.5
_MAX_CLUSTERS_PER_STEP = 0.9

# Gauss-Hermite quadrature, to average a cost over the normal distribution of the shows held.
_NODES, _NODE_WEIGHTS = special.roots_hermitenorm(15)
_INTERPOLATION_VARIANCE = 1 / 6  # which reading between two counts already adds, on average


class SeatValues(NamedTuple):
    """The opportunity cost of one more show on each resource, by the expected shows held."""

    resources: Resources
    # [resources, width] money, at the last counts under `max_expected_shows`. Any lower count has
    # the cost of the first.
    costs: FloatArray
    late_variance: FloatArray  # [resources] the part of the shows' variance that `costs` allow for

    def bid_price(
        self, index: IntArray, expected_shows: FloatArray, variance: FloatArray
    ) -> FloatArray:
        """The mean cost of one more show. The arguments broadcast.

        Args:
            index: Of the resource.
            expected_shows: The mean of the shows that it holds.
            variance: The variance of those shows.
        """
        width = self.costs.shape[1]
        centre = expected_shows + width - max_expected_shows(self.resources.capacity[index])
        allowed_for = self.late_variance[index] + _INTERPOLATION_VARIANCE
        deviation = np.sqrt(np.maximum(variance - allowed_for, 0))
        column, fraction = locate(centre[..., None] + deviation[..., None] * _NODES, width - 1)
        row = index[..., None]
        at_nodes = lerp(self.costs[row, column], self.costs[row, column + 1], fraction)
        return matmul(at_nodes, _NODE_WEIGHTS) / _NODE_WEIGHTS.sum()


SeatPlanner = Callable[[SeatDemand], SeatValues]  # `solve_seat_values`, or a trained network


def max_expected_shows(capacity: FloatArray) -> FloatArray:
    """The count of expected shows past which one more is all but certain to be bumped."""
    return capacity + _OVERSOLD_DEVIATIONS * np.floor(np.sqrt(capacity)) + _OVERSOLD_UNITS


def free_seats(capacity: FloatArray, width: int) -> FloatArray:
    """[resources, width] the units that are free at each column of a table of costs."""
    return (capacity - max_expected_shows(capacity))[:, None] + width - np.arange(width)


def show_deviation(demand: SeatDemand) -> FloatArray:
    """[resources] the standard deviation of the shows on a full resource."""
    return _show_deviation(demand.resources.capacity, demand.show_rate, demand.late_variance)


def _show_deviation(capacity: FloatArray, show_rate: FloatArray, late: FloatArray) -> FloatArray:
    return np.sqrt(np.maximum(capacity * (1 - show_rate) + late, 1e-9))


def terminal_seat_values(demand: SeatDemand, width: int | None = None) -> SeatValues:
    """The costs once none of this demand is left."""
    return costs_at_departure(demand.resources, demand.show_rate, demand.late_variance, width)


def costs_at_departure(
    resources: Resources, show_rate: FloatArray, late_variance: FloatArray, width: int | None = None
) -> SeatValues:
    """The costs when no request is left: the bump cost, times the probability of being full."""
    width = width or int(max_expected_shows(resources.capacity).max())
    free = free_seats(resources.capacity, width)
    deviation = _show_deviation(resources.capacity, show_rate, late_variance)
    probability_full = special.ndtr((0.5 - free) / deviation[:, None])
    return SeatValues(resources, resources.bump_cost[:, None] * probability_full, late_variance)


def solve_seat_values(demand: SeatDemand) -> SeatValues:
    """Solve every resource's dynamic program, for its costs as they are now."""
    period_shows = demand.expected_shows.sum(axis=2)
    error = demand.level_error * (demand.level_error > _NEGLIGIBLE)
    party_sizes = PARTY_SIZES[: demand.parties.shape[2]]
    follow_probability = _follow_probability(demand.dispersion, period_shows)
    doublings = _CLUSTER_DOUBLINGS if follow_probability.any() else 0
    widths = _table_widths(demand, period_shows, error)
    terminal_costs = terminal_seat_values(demand, widths.max()).costs

    # There is a program for each resource, and a second for each whose forecast is in error.
    resources, uncertain = len(error), error > 0
    resource_of = np.append(np.arange(resources), np.flatnonzero(uncertain))
    level = np.append(1 + error, 1 - error[uncertain])
    parties_per_show = matmul(demand.parties, 1 / np.array(party_sizes))
    clusters = period_shows * (1 - follow_probability) * parties_per_show
    clusters_per_step = np.clip(
        clusters.sum(axis=1, keepdims=True) / _TARGET_STEPS,
        _MIN_CLUSTERS_PER_STEP,
        _MAX_CLUSTERS_PER_STEP,
    )
    steps_needed = level[:, None] * (clusters / clusters_per_step)[resource_of]
    steps = np.ceil(steps_needed - 1e-6).astype(np.int32)

    costs = np.zeros((len(resource_of), terminal_costs.shape[1]))
    for width in np.unique(widths).tolist():
        programs = np.flatnonzero(widths[resource_of] == width)
        # A batch takes as long as its busiest program, so similar ones go together.
        programs = programs[np.argsort(steps[programs].sum(axis=1), kind="stable")]
        for batch in fixed_size_batches(programs):
            rows = resource_of[batch]
            periods = _Periods(
                expected_shows=level[batch, None, None] * demand.expected_shows[rows],
                value=demand.value[rows],
                parties=demand.parties[rows],
                follow_probability=follow_probability[rows],
                steps=steps[batch],
            )
            terminal = terminal_costs[rows, -width:]
            costs[batch, -width:] = _solve_batch(terminal, periods, party_sizes, doublings)

    costs, at_low_level = np.split(costs, [resources])
    costs[uncertain] = (costs[uncertain] + at_low_level) / 2
    return SeatValues(demand.resources, costs, demand.late_variance)


def fixed_size_batches(indices: IntArray) -> IntArray:
    """Rows of one size, so that one compilation serves any number. The first is repeated to fit."""
    return np.pad(indices, (-len(indices) % _BATCH_SIZE, 0), mode="edge").reshape(-1, _BATCH_SIZE)


def revenue_to_come(
    demand: SeatDemand, values: SeatValues, expected_shows: FloatArray
) -> FloatArray:
    """[resources] what the program expects to earn from now on, less the bumping that it adds.

    Args:
        demand: The demand to come.
        values: The solution for that demand.
        expected_shows: [resources] already held.
    """
    resources, width = demand.resources, values.costs.shape[1]
    free = (resources.capacity - expected_shows)[:, None]
    # V(n) is the sum of the costs at n and above. A count that is partly filled adds in part.
    unfilled = np.clip(free + 1 - free_seats(resources.capacity, width), 0, 1)
    value = np.sum(unfilled * (values.costs - terminal_seat_values(demand, width).costs), axis=1)
    # A fare above the bump cost gains its excess at any count, so no cost shows it.
    excess = np.maximum(demand.value - resources.bump_cost[:, None, None], 0)
    return value + np.sum(demand.expected_shows * excess, axis=(1, 2))


def normal_loss(mean: FloatArray, deviation: FloatArray) -> FloatArray:
    """E max(X, 0), for a normal X with this mean and standard deviation."""
    z = mean / deviation
    return deviation * (z * special.ndtr(z) + np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi))


def first_come_revenue(demand: SeatDemand, expected_shows: FloatArray) -> FloatArray:
    """[resources] the revenue to come from selling to everyone until full, if demand is normal.

    As in `revenue_to_come`, the bumping that those sales add is taken off.
    """
    free = (demand.resources.capacity - expected_shows)[:, None]
    # Periods are reversed, to run from today to departure.
    asked = demand.expected_shows.sum(axis=2)[:, ::-1]
    offered = (demand.expected_shows * demand.value).sum(axis=2)[:, ::-1]
    mean = np.cumsum(asked, axis=1)
    variance = np.cumsum(asked * demand.variance[:, ::-1], axis=1)
    deviation = np.sqrt(variance + (demand.level_error[:, None] * mean) ** 2 + 1e-9)

    refused = normal_loss(mean - np.maximum(free, 0), deviation)
    served = 1 - refused / np.maximum(normal_loss(mean, deviation), 1e-12)
    sold = np.diff(mean * served, prepend=0)
    revenue = np.sum(sold * offered / np.maximum(asked, 1e-12), axis=1)

    terminal = terminal_seat_values(demand).costs
    free_then = free_seats(demand.resources.capacity, terminal.shape[1])
    reached = special.ndtr((mean[:, -1:] - (free - free_then) - 0.5) / deviation[:, -1:])
    filled = np.clip(free + 1 - free_then, 0, 1) * (free_then > 0) * reached
    return revenue - np.sum(filled * terminal, axis=1)


def _follow_probability(dispersion: FloatArray, period_shows: FloatArray) -> FloatArray:
    """[resources, periods] the probability p that a request is followed by another of its cluster.

    Poisson clusters of such a geometric size have a dispersion of (1 + p) / (1 − p).
    """
    probability = (dispersion - 1) / (dispersion + 1)
    weighted = np.sum(probability * period_shows, axis=1)
    matters = weighted > _NEGLIGIBLE * period_shows.sum(axis=1)
    return probability * matters[:, None]


def _table_widths(demand: SeatDemand, period_shows: FloatArray, error: FloatArray) -> IntArray:
    """[resources] the counts to solve for. Units that no likely demand gets to cost nothing."""
    capacity, largest_party = demand.resources.capacity, PARTY_SIZES[demand.parties.shape[2] - 1]
    deviation = np.sqrt(np.sum(period_shows * demand.variance, axis=1) * (1 + error))
    max_demand = (
        period_shows.sum(axis=1) * (1 + error)
        + _DEMAND_DEVIATIONS * deviation
        + _SHOW_DEVIATIONS * show_deviation(demand)
        + _LARGEST_PARTIES * largest_party
    )
    needed = max_expected_shows(capacity) - np.maximum(capacity - max_demand, 0)
    return np.maximum(2 ** np.ceil(np.log2(needed)).astype(int), _MIN_WIDTH)


class _Periods(NamedTuple):
    """A batch's demand. `vmap` takes away the axis of programs, and `scan` that of periods."""

    expected_shows: SomeArray  # [programs, periods, levels]
    value: SomeArray  # [programs, periods, levels]
    parties: SomeArray  # [programs, periods, sizes]
    follow_probability: SomeArray  # [programs, periods]
    steps: SomeArray  # [programs, periods] of Heun's method


@functools.partial(jax.jit, static_argnames=("party_sizes", "doublings"))
def _solve_batch(
    terminal_costs: Array, periods: _Periods, party_sizes: tuple[int, ...], doublings: int
) -> Array:
    """Integrate [programs, width] costs back from departure to today."""

    def solve_period(costs: Array, period: _Periods) -> tuple[Array, None]:
        shows_per_step = period.expected_shows / jnp.maximum(period.steps, 1)

        def sales_gain(*cost_by_party_size: Array) -> Array:
            cost = jnp.stack(cost_by_party_size)
            levels = zip(shows_per_step, period.value, strict=True)
            gains = sum(shows * jnp.maximum(value - cost, 0) for shows, value in levels)
            # Without the fence, XLA would repeat this work for each count that reads it.
            gain = fence(jnp.sum(period.parties[:, None] * gains, axis=0))
            return _average_over_cluster(gain, period.follow_probability, doublings)

        def stage(number: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
            """Heun's method is two Euler steps, and then the mean with where they started."""
            start, trial = carry
            trial = trial + bellman_increment(trial, sales_gain, party_sizes=party_sizes).costs
            is_second = number % 2 == 1
            trial = jnp.where(is_second, (start + trial) / 2, trial)
            return jnp.where(is_second, trial, start), trial

        costs, _ = jax.lax.fori_loop(0, 2 * period.steps, stage, (costs, costs))
        return costs, None

    def solve_program(terminal_costs: Array, periods: _Periods) -> Array:
        costs, _ = jax.lax.scan(solve_period, terminal_costs, periods)
        return costs

    return jax.vmap(solve_program)(terminal_costs, periods)


def _average_over_cluster(gain: Array, follow_probability: SomeArray, doublings: int) -> Array:
    """Average [counts] gains over how many of a request's cluster came before it.

    That number is geometric, so its binary digits are independent, and each takes one pass.
    """
    for digit in range(doublings):
        shift = 2**digit
        shifted, odds = jnp.pad(gain, (0, shift), mode="edge")[shift:], follow_probability**shift
        gain = fence((gain + odds * shifted) / (1 + odds))
    return gain
