"""The linear equations that evaluate one policy, and what any solver of them offers.

Under a fixed policy, let D[i, j] be the probability of a step from state i to state j, times its
mean discount exp(−γ t). Let τ[i] be the step's mean discounted duration (1 − exp(−γ t)) / γ, which
at γ = 0 is its mean time. Each row of D then sums to 1 − γ τ. For rewards r, the gains g and the
relative values h solve the Poisson equation

    h = r − g τ + D h.

With no discount, g is the long-run reward for each unit of time. It is constant on each closed
class of the chain, and h is fixed up to a constant on each. With a discount, g is one number and
the discounted values are v = g / γ + h. Keeping the two parts apart keeps the digits of h as γ
vanishes, where solving v = r + D v would lose them.

The transposed equations give the flow y through each state:

    y = inflow + y D,    y · τ = total.

With no inflow and no discount, y is proportional to the stationary distribution.
"""

from typing import NamedTuple, Protocol

from smdp_jax.base.host_types import FloatArray, IntArray


class PoissonSolution(NamedTuple):
    """The solution of h = r − g τ + D h."""

    gains: FloatArray  # [S] g, reward for each unit of time
    relative: FloatArray  # [S] h, reward


class Occupancy(NamedTuple):
    """How the long run's steps are divided among the states of each closed class."""

    shares: FloatArray  # [S] 0 for a transient state
    classes: IntArray  # [S] counting from 0. That of a transient state means nothing.


class ChainSolver(Protocol):
    """One method for a chain's equations. It raises `RunError` if it does not suit the chain."""

    has_one_class: bool

    def solve(self, reward: FloatArray, guess: FloatArray | None = None) -> PoissonSolution:
        """Solve for [S] rewards. An iterative method starts from the `guess` of h."""

    def solve_transposed(self, inflow: FloatArray, total: float) -> FloatArray:
        """[S] y for an [S] inflow, given a discount or one closed class."""

    def occupancy(self) -> Occupancy:
        """The stationary distribution of each closed class, in any scale."""
