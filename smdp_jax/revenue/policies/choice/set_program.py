"""The dynamic program of one leg over its efficient sets, for the cost of one more seat.

The state is the count of flyers, as if each sale revealed whether its passenger will fly, or else
the count of live bookings, which come and go. Where nobody cancels, it is exact.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from smdp_jax.revenue.policies.bellman_step import step_back
from smdp_jax.revenue.policies.choice.efficient_sets import EfficientSets
from smdp_jax.revenue.policies.choice.timeline import Timeline

_EVENTS_PER_STEP = 0.5  # of the Runge-Kutta method


class EfficientSetProgram(NamedTuple):
    timeline: Timeline
    frontiers: Sequence[EfficientSets]  # by phase
    capacity: int
    bump_cost: float  # infinite without overbooking
    leaving: np.ndarray  # [N] the chance that a booking frees its seat in each piece

    def solve(self) -> tuple[float, np.ndarray]:
        """The value of the empty leg, and [N + 1, capacity + 1] costs of one more."""
        gains = [_best_gain(frontier) for frontier in self.frontiers]
        full = np.arange(self.capacity + 1) == self.capacity
        # The value comes first, so that one vector holds all that the program carries.
        state = np.concatenate([np.zeros(self.capacity + 1), [self.bump_cost]])
        states = [state]

        def change(state: np.ndarray, piece: int, share: float) -> np.ndarray:
            gain, customers = gains[self.timeline.phase[piece]], self.timeline.customers[piece]
            leaving = self.leaving[piece] or None
            rise = step_back(state[1:], lambda x: customers * gain(x), leaving=leaving, fixed=full)
            return share * np.append(*rise)

        for piece, steps in reversed(list(enumerate(self._steps()))):
            if self.timeline.discrete and not self.leaving[piece]:
                state = state + change(state, piece, 1)
            else:
                for _ in range(steps):
                    slopes = [change(state, piece, 1 / steps)]
                    for share in (0.5, 0.5, 1):
                        slopes.append(change(state + share * slopes[-1], piece, 1 / steps))
                    state = state + (slopes[0] + 2 * (slopes[1] + slopes[2]) + slopes[3]) / 6
            states.append(state)
        return float(state[0]), np.array(states[::-1])[:, 1:]

    def loads(self, costs: np.ndarray) -> np.ndarray:
        """[N + 1, capacity + 1] the chance of each count at each edge, selling by those costs."""
        counts = np.arange(self.capacity + 1)
        chances, loads = (counts == 0).astype(float), []
        for piece, steps in enumerate(self._steps()):
            loads.append(chances)
            frontier = self.frontiers[self.timeline.phase[piece]]
            selling = frontier.seats[frontier.best_at(costs[piece + 1, :-1])]
            selling = selling * self.timeline.customers[piece] / steps
            leaving = self.leaving[piece] * counts[1:] / steps
            for _ in range(steps):
                flow = chances[:-1] * selling - chances[1:] * leaving
                chances = chances - np.diff(flow, prepend=0, append=0)
        return np.array([*loads, chances])

    def _steps(self) -> list[int]:
        busiest = np.array([frontier.seats[-1] for frontier in self.frontiers])
        events = self.timeline.customers * busiest[self.timeline.phase]
        events += self.leaving * self.capacity
        return [max(math.ceil(count / _EVENTS_PER_STEP), 1) for count in events]


def _best_gain(frontier: EfficientSets) -> Callable[[np.ndarray], Any]:
    """What the best set brings, less its seats, as a function of their cost."""
    corners = np.append(frontier.marginal_fares, 0)
    gains = frontier.revenue - corners * frontier.seats + frontier.slack
    corners, gains = corners[::-1].copy(), gains[::-1].copy()
    return lambda costs: np.interp(costs, corners, gains)
