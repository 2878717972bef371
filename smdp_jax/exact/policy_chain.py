"""The Markov chain of one policy, whose `chain_equations` are solved by whichever method suits it.

No one method suits every chain, and it is hard to tell beforehand which will. So each checks its
own result, and the next takes over if it fails:

1. Iteration (`krylov`), which is quick if the chain mixes well.
2. LU (`lu_factorisation`), which loses digits if the chain mixes slowly.
3. For a large sparse chain, iteration with `multigrid`, which suits a lattice.
4. State reduction (`state_reduction`), which slow mixing cannot harm, but which may turn a sparse
   chain into a dense one.
5. Iteration at length, to a looser tolerance.

A small chain, or one with a narrow band, goes straight to state reduction.
"""

import functools
from collections.abc import Callable
from typing import Literal, TypeVar

import numpy as np
from scipy import sparse

from smdp_jax.base.errors import RunError
from smdp_jax.base.host_types import FloatArray
from smdp_jax.exact.chain_equations import ChainSolver, Occupancy, PoissonSolution
from smdp_jax.exact.connectivity import Matrix
from smdp_jax.exact.krylov import KrylovSolver
from smdp_jax.exact.lu_factorisation import LUSolver
from smdp_jax.exact.multigrid_solver import MultigridSolver
from smdp_jax.exact.state_reduction import SAMPLED_ROWS, StateReduction

T = TypeVar("T")
SolverName = Literal["iterate", "factorise", "multigrid", "reduce", "iterate at length"]

# Up to this many states, state reduction is quick whatever the chain.
SMALL_CHAIN = 256
# It is also quick when no move goes further than this along the states, as in a queue.
_NARROW_BAND = 8
# From this many states, eliminating a lattice would take far longer than multigrid.
_MULTIGRID_STATES = 20_000


class PolicyChain:
    """The matrix D and the durations τ of one policy, in the notation of `chain_equations`.

    Args:
        matrix: [S, S] transition probabilities, dense or CSR.
        discount: [S] the factor on each row of `matrix` that makes it D, or None if it is D.
        duration: [S] τ.
        discount_rate: γ.
        solvers_tried: The methods that were started on earlier chains of the same model. This
            chain adds to the list.
    """

    def __init__(
        self,
        matrix: Matrix,
        discount: FloatArray | None,
        duration: FloatArray,
        discount_rate: float,
        solvers_tried: list[SolverName] | None = None,
    ) -> None:
        self.matrix = matrix
        self.discount = discount
        self.duration = duration
        self.discount_rate = discount_rate
        self._tried = [] if solvers_tried is None else solvers_tried
        self._solver: ChainSolver | None = None

    def step(self, vector: FloatArray, transposed: bool = False) -> FloatArray:
        """D · vector or, if `transposed`, vector · D."""
        if self.discount is None:
            return vector @ self.matrix if transposed else self.matrix @ vector
        if transposed:
            return (vector * self.discount) @ self.matrix
        return self.discount * (self.matrix @ vector)

    def solve(self, reward: FloatArray, guess: FloatArray | None = None) -> PoissonSolution:
        """Solve h = reward − g τ + D h, perhaps starting from an [S] guess of h."""
        return self._with_solver(lambda solver: solver.solve(reward, guess))

    def solve_transposed(self, inflow: FloatArray, total: float) -> FloatArray:
        """[S] y with y = inflow + y D and y · τ = total, given a discount or one closed class."""
        return self._with_solver(lambda solver: solver.solve_transposed(inflow, total))

    def values(self, reward: FloatArray) -> FloatArray:
        """[S] v with v = reward + D v, given a discount or a sure end."""

        def solve(solver: ChainSolver) -> FloatArray:
            if isinstance(solver, StateReduction):
                return solver.values(reward)
            gains, relative = solver.solve(reward)
            return gains / self.discount_rate + relative

        return self._with_solver(solve)

    def visits(self, inflow: FloatArray) -> FloatArray:
        """[S] expected visits y with y = inflow + y D, given a discount or a sure end."""
        return self.solve_transposed(inflow, inflow.sum() / self.discount_rate)

    def stationary(self) -> Occupancy:
        """The stationary distribution of each closed class, whose shares sum to 1."""
        flow, classes = self._with_solver(lambda solver: solver.occupancy())
        return Occupancy(flow / np.bincount(classes, flow)[classes], classes)

    def has_several_classes(self) -> bool:
        """Whether the chain has more than one closed class."""
        return not self._with_solver(lambda solver: solver.has_one_class)

    def centre(self, relative: FloatArray) -> FloatArray:
        """Shift [S] undiscounted relative values so that their long-run mean over time is 0."""
        return relative - self.solve(relative * self.duration).gains

    def _with_solver(self, task: Callable[[ChainSolver], T]) -> T:
        """Do a task by the current method, and move on to the next for good if that fails."""
        while True:
            try:
                if self._solver is None:
                    name = self._untried.pop(0)
                    self._tried.append(name)
                    self._solver = self._make_solver(name)
                return task(self._solver)
            except RunError:
                self._solver = None
                if not self._untried:
                    raise

    @functools.cached_property
    def _untried(self) -> list[SolverName]:
        """The methods that are left, in the order in which to try them."""
        if len(self.duration) <= SMALL_CHAIN:
            return ["reduce"]
        if self._tried[-1:] == ["iterate at length"]:
            # The others failed on a similar chain. They would probably fail again, and slowly.
            return ["iterate at length", "factorise", "reduce", "iterate at length"]
        if self._is_banded():
            return ["reduce", "iterate at length"]
        if len(self.duration) >= _MULTIGRID_STATES and not isinstance(self.matrix, np.ndarray):
            first: list[SolverName] = [] if "multigrid" in self._tried else ["iterate", "factorise"]
            return [*first, "multigrid", "reduce", "iterate at length"]
        return ["iterate", "factorise", "reduce", "iterate at length"]

    def _make_solver(self, name: SolverName) -> ChainSolver:
        if name in ("iterate", "iterate at length"):
            at_length = name == "iterate at length"
            return KrylovSolver(
                self.step, self.matrix, self.duration, self.discount_rate, at_length
            )
        matrix = self.matrix
        if self.discount is not None:
            matrix = sparse.diags_array(self.discount, format="csr") @ matrix
        if name == "multigrid":
            return MultigridSolver(self.step, matrix, self.duration, self.discount_rate)
        if name == "factorise":
            return LUSolver(matrix, self.duration)
        return StateReduction(matrix, self.duration, self.discount_rate)

    def _is_banded(self) -> bool:
        """Whether a sample of the rows has its entries all near the diagonal."""
        if isinstance(self.matrix, np.ndarray):
            return False
        stride = len(self.duration) // SAMPLED_ROWS
        sample = self.matrix[::stride].tocoo()
        return bool(abs(sample.row * stride - sample.col).max(initial=0) <= _NARROW_BAND)
