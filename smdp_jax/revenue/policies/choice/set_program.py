"""The dynamic program of one leg whose customers choose (Talluri and van Ryzin, 2004).

With n seats sold and time t left, the expected revenue to come satisfies

    ∂V/∂t = λ(t) max_S [R(S) − Q(S) c(t, n)]  +  μ(t) n c(t, n − 1),

where c(t, n) = V(t, n) − V(t, n + 1). Customers come at rate λ. Offered the set S, one brings R(S)
and takes Q(S) seats, and only `efficient_sets` can attain the maximum. Bookings cancel at rate μ.

The state counts either the passengers who will show, as if each sale revealed that, with μ = 0, or
else the live bookings. Where nobody cancels, the program is exact.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from smdp_jax.base.host_types import FloatArray
from smdp_jax.revenue.policies.bellman_step import ValueFunction, bellman_increment
from smdp_jax.revenue.policies.choice.efficient_sets import EfficientSets
from smdp_jax.revenue.policies.choice.timeline import Timeline

_EVENTS_PER_STEP = 0.5  # sales and cancellations: fewer are more exact, and take longer


class LegSolution(NamedTuple):
    """The solution of a leg's dynamic program."""

    value: float  # money: the expected revenue of the empty leg when sales open
    costs: FloatArray  # [pieces + 1, capacity + 1] money: c(t, n) at the timeline's edges


class EfficientSetProgram(NamedTuple):
    """One leg's dynamic program, in NumPy."""

    timeline: Timeline
    frontiers: Sequence[EfficientSets]  # by phase
    capacity: int
    bump_cost: float  # money; infinite without overbooking
    cancel_probability: FloatArray  # [pieces] that a booking frees its seat in each

    def solve(self) -> LegSolution:
        """Integrate the Bellman equation back from departure."""
        best_gains = [_best_gain_function(frontier) for frontier in self.frontiers]
        full = np.arange(self.capacity + 1) == self.capacity

        def increment(values: FloatArray, piece: int) -> FloatArray:
            """The change over a whole piece, at the rate that holds at these values."""
            best_gain = best_gains[self.timeline.phase[piece]]
            change: ValueFunction[np.ndarray] = bellman_increment(
                values[1:],
                lambda costs: self.timeline.customers[piece] * best_gain(costs),
                cancel_probability=self.cancel_probability[piece] or None,
                frozen=full,
            )
            return np.append(change.empty, change.costs)

        # The integrator works on one vector: V(0), followed by the costs.
        values = np.append(np.zeros(self.capacity + 1), self.bump_cost)
        history = [values]
        for piece, steps in reversed(list(enumerate(self._steps_by_piece()))):
            if self.timeline.discrete and not self.cancel_probability[piece]:
                values = values + increment(values, piece)
            else:
                step = 1 / steps
                for _ in range(steps):  # the classical Runge-Kutta method
                    k1 = step * increment(values, piece)
                    k2 = step * increment(values + 0.5 * k1, piece)
                    k3 = step * increment(values + 0.5 * k2, piece)
                    k4 = step * increment(values + k3, piece)
                    values = values + (k1 + 2 * (k2 + k3) + k4) / 6
            history.append(values)
        return LegSolution(float(values[0]), np.array(history[::-1])[:, 1:])

    def load_distribution(self, costs: FloatArray) -> FloatArray:
        """[pieces + 1, capacity + 1] the probability of each count, when selling by these costs."""
        counts = np.arange(self.capacity + 1)
        probabilities = (counts == 0).astype(float)
        history = [probabilities]
        for piece, steps in enumerate(self._steps_by_piece()):
            frontier = self.frontiers[self.timeline.phase[piece]]
            seats_per_customer = frontier.seats[frontier.best_at(costs[piece + 1, :-1])]
            sale = seats_per_customer * self.timeline.customers[piece] / steps
            cancellation = self.cancel_probability[piece] * counts[1:] / steps
            for _ in range(steps):
                net_flow_up = probabilities[:-1] * sale - probabilities[1:] * cancellation
                probabilities = probabilities - np.diff(net_flow_up, prepend=0, append=0)
            history.append(probabilities)
        return np.array(history)

    def _steps_by_piece(self) -> list[int]:
        max_seats = np.array([frontier.seats[-1] for frontier in self.frontiers])
        events = self.timeline.customers * max_seats[self.timeline.phase]
        events += self.cancel_probability * self.capacity
        return [max(math.ceil(count / _EVENTS_PER_STEP), 1) for count in events]


def _best_gain_function(frontier: EfficientSets) -> Callable[[FloatArray], FloatArray]:
    """c ↦ max_S [R(S) − Q(S) c], which is piecewise linear with corners at the marginal fares."""
    corners = np.append(frontier.marginal_fares, 0)
    gains = frontier.revenue - corners * frontier.seats + frontier.slack
    corners, gains = corners[::-1].copy(), gains[::-1].copy()
    return lambda costs: np.interp(costs, corners, gains)
