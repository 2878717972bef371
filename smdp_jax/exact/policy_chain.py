"""The linear equations of one policy, by whichever method suits its chain."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse

from smdp_jax.base.errors import RunError
from smdp_jax.exact.krylov import Krylov
from smdp_jax.exact.lu_factorisation import Factorisation
from smdp_jax.exact.state_reduction import Reduction

# Up to this many states, reduction is quick whatever the chain.
SMALL = 256
# So it is when no move goes further than this along the states, as in a queue.
_NARROW_BAND = 8


class PolicyChain:
    """Weights D = `factor` · `matrix`, whose rows sum to 1 − γ τ, with τ the `time`.

    A large chain is first iterated on, which is quick if it mixes well. Failing that comes LU, then
    state reduction, which slow mixing cannot harm, and, if that would make a sparse chain dense,
    iteration at length.
    """

    def __init__(
        self, matrix: Any, factor: Any, time: np.ndarray, rate: float, tried: Any = None
    ) -> None:
        """`tried` lists the methods that were last started on the same model."""
        self._tried: list[str] = [] if tried is None else tried
        self.matrix, self.factor, self.time, self.rate = matrix, factor, time, rate
        self._method: Any = None

    def step(self, vector: np.ndarray, transposed: bool = False) -> np.ndarray:
        """D · vector, or vector · D."""
        if self.factor is None:
            return vector @ self.matrix if transposed else self.matrix @ vector
        if transposed:
            return (vector * self.factor) @ self.matrix
        return self.factor * (self.matrix @ vector)

    def solve(self, reward: np.ndarray, guess: Any = None) -> tuple[np.ndarray, np.ndarray]:
        """[S] gains g and relative values h with h = reward − g τ + D h.

        With a discount, g is one number and the values are g / γ + h. Keeping the two apart keeps
        the digits of h as γ vanishes.
        """
        return self._attempt(
            lambda m: m.solve(reward, guess) if isinstance(m, Krylov) else m.solve(reward)
        )

    def solve_transposed(self, inflow: np.ndarray, total: float) -> np.ndarray:
        """y with y = inflow + y D and y · τ = total, given a discount or one closed class."""
        return self._attempt(lambda method: method.solve_transposed(inflow, total))

    def values(self, reward: np.ndarray) -> np.ndarray:
        """[S] v with v = reward + D v, given a discount or a sure end."""

        def solve(method: Any) -> np.ndarray:
            if isinstance(method, Reduction):
                return method.values(reward)
            gains, relative = method.solve(reward)
            return gains / self.rate + relative

        return self._attempt(solve)

    def visits(self, inflow: np.ndarray) -> np.ndarray:
        """[S] y with y = inflow + y D, given a discount or a sure end."""
        return self.solve_transposed(inflow, inflow.sum() / self.rate)

    def stationary(self) -> tuple[np.ndarray, np.ndarray]:
        """[S] shares of steps that sum to 1 in each closed class, and the class of each state.

        A transient state has no share, and its class means nothing.
        """
        flow, classes = self._attempt(lambda method: method.occupancy())
        return flow / np.bincount(classes, flow)[classes], classes

    def has_several_classes(self) -> bool:
        return not self._attempt(lambda method: method.single)

    def _attempt(self, task: Callable[[Any], Any]) -> Any:
        """Do a task by the current method, and move on to the next for good if that fails."""
        while True:
            try:
                if self._method is None:
                    self._tried.append(self._untried.pop(0))
                    self._method = self._start(self._tried[-1])
                return task(self._method)
            except RunError:
                self._method = None
                if not self._untried:
                    raise

    @functools.cached_property
    def _untried(self) -> list[str]:
        if len(self.time) <= SMALL:
            return ["reduce"]
        if self._tried[-1:] == ["persist"]:  # The others would fail again, and slowly.
            return ["persist", "factorise", "reduce", "persist"]
        return ([] if self._is_banded() else ["iterate", "factorise"]) + ["reduce", "persist"]

    def _start(self, method: str) -> Krylov | Factorisation | Reduction:
        if method in ("iterate", "persist"):
            return Krylov(self.step, self.matrix, self.time, self.rate, method == "persist")
        matrix = self.matrix
        if self.factor is not None:
            matrix = sparse.diags_array(self.factor, format="csr") @ matrix
        if method == "factorise":
            return Factorisation(matrix, self.time)
        return Reduction(matrix, self.time, self.rate)

    def _is_banded(self) -> bool:
        if not sparse.issparse(self.matrix):
            return False
        stride = len(self.time) // 64
        sample = self.matrix[::stride].tocoo()
        return bool(abs(sample.row * stride - sample.col).max(initial=0) <= _NARROW_BAND)
