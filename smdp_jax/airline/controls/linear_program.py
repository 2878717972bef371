"""The deterministic linear program: seats go to the best mix of the requests that are expected.

It maximises net fares less bump costs, with each sale taking its chance of a seat on its legs.
"""

from typing import Any, NamedTuple

import numpy as np

from smdp_jax.airline.model.scenario import Scenario
from smdp_jax.core.errors import RunError

_COLUMNS_AT_ONCE = 5_000  # past this, HiGHS takes longer over each program of a stack


class LinearProgram(NamedTuple):
    """All but the seats and the demand, which differ from one solution to the next."""

    fares: Any  # [K] net of refunds
    seats_taken: Any  # [K, L] by one sale, on average
    bump_cost: Any  # [L], infinite without overbooking

    def bid_prices(self, seats: np.ndarray, demand: np.ndarray) -> np.ndarray:
        """[N, L] the optimal duals for [N, L] seats left and [N, K] requests to come."""
        size = max(_COLUMNS_AT_ONCE // len(self.fares), 1)
        stacks = [slice(first, first + size) for first in range(0, len(seats), size)]
        return np.vstack([self._solve_stack(seats[rows], demand[rows]) for rows in stacks])

    def value(self, bids: np.ndarray, seats: np.ndarray, demand: np.ndarray) -> np.ndarray:
        """[N] the dual objective. No error in the bids can take it under the optimum."""
        surplus = np.maximum(self.fares - bids @ self.seats_taken.T, 0)
        return np.sum(bids * seats, axis=-1) + np.sum(surplus * demand, axis=-1)

    def _solve_stack(self, seats: np.ndarray, demand: np.ndarray) -> np.ndarray:
        """Many programs as the diagonal blocks of one, since a call costs more than a solution."""
        from scipy import optimize, sparse

        count, legs = seats.shape
        money = self.fares.mean() or 1.0
        bumping = np.isfinite(self.bump_cost)
        block = sparse.csc_array(np.hstack([self.seats_taken.T, -np.eye(legs)[:, bumping]]))
        most = np.hstack([demand, np.full((count, bumping.sum()), np.inf)]).ravel()
        result = optimize.linprog(
            np.tile(np.append(-self.fares, self.bump_cost[bumping]) / money, count),
            A_ub=sparse.kron(sparse.eye_array(count), block, format="coo"),
            b_ub=seats.ravel(),
            bounds=np.column_stack([np.zeros_like(most), most]),
            method="highs-ds",
            options={"presolve": False},
        )
        if not result.success:
            raise RunError(f"the linear program was not solved: {result.message}")
        return np.clip(-money * result.ineqlin.marginals.reshape(count, legs), 0, self.bump_cost)


def linear_program(scenario: Scenario) -> LinearProgram:
    seats_taken = scenario.seat_probability[:, None] * scenario.uses
    bump_cost = scenario.bump_cost + (0 if scenario.overbooking else np.inf)
    return LinearProgram(scenario.net_fare, seats_taken, bump_cost)
