"""What the exact solvers return."""

import functools
import sys
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple, TypeAlias

import jax
import numpy as np

from smdp_jax.base.pytrees import describe_value, is_traced
from smdp_jax.base.types import Array, PyTree, SomeArray
from smdp_jax.core.phase_type import PhaseTypeFit

# A direct call gives NumPy's types, and a call under a JAX transform gives JAX arrays.
ExactNumber: TypeAlias = np.float64 | Array
ExactFlag: TypeAlias = np.bool_ | Array

_MAX_PRINTED_ENTRIES = 8  # about as many as fit on one line


class _EvaluationFields(NamedTuple):
    gain: ExactNumber
    variance: ExactNumber
    method2_variance: ExactNumber
    score: ExactNumber
    values: SomeArray
    stationary: SomeArray
    converged: ExactFlag


@jax.tree_util.register_pytree_with_keys_class
class ExactEvaluation(_EvaluationFields):
    """The exact statistics of one policy, as `evaluate_exact` returns them.

    A step earns the reward r and takes the time t. E is the long-run mean over steps, ρ = E r and τ
    = E t. There are S states.

    Attributes:
        gain: [] ρ / τ, the long-run reward per unit time.
        variance: [] E (r − ρ)² / τ, the variance that Method I of Gosavi (2007) penalises.
        method2_variance: [] E (r − gain · t)² / τ, the variance that Method II penalises.
        score: [] gain − θ · variance.
        values: [S] the value of each state, in units of reward. With a discount, it is the expected
            discounted reward. With none, it is the expected total until the episode ends or, if no
            state is terminal, a relative value. Relative values average 0 over time.
        stationary: [S] the long-run fraction of steps that start in each state. If the chain has
            several closed classes, each class gets the same weight.
        converged: [] whether the evaluation succeeded. A direct call raises an error on failure,
            but a call under `jit`, `vmap` or `grad` cannot. It then sets this to False and every
            other field to NaN.
        clock_fits: For a process whose clocks have memory, how phases stood in for each event's
            clock, and otherwise empty. A fit has its number of `phases`, its `cv`, and the greatest
            `distance` of its distribution function from the clock's. The two variances are then
            NaN, and a state's value is that with its clocks as fresh as they can be there.

    Note:
        It is a pytree, so `jit` and `vmap` can return it. `vmap` adds a leading axis to each field.
        As a tuple, it holds all but `clock_fits`.

    Example:
        >>> import smdp_jax as sj
        >>> model = sj.finite_smdp([[[0, 1], [1, 0]]], R=[3, -1], T=[3, 1])
        >>> result = sj.evaluate_exact(model, [0, 0])
        >>> float(result.gain), result.stationary.tolist()
        (0.5, [0.5, 0.5])
    """

    clock_fits: tuple[PhaseTypeFit, ...] = ()

    def with_clock_fits(self, fits: tuple[PhaseTypeFit, ...]) -> "ExactEvaluation":
        result = ExactEvaluation(*self)
        result.clock_fits = fits
        return result

    def __repr__(self) -> str:
        return _describe("ExactEvaluation", self._asdict() | _distinct_fits(self.clock_fits))

    def tree_flatten_with_keys(self) -> tuple[list[tuple[object, PyTree]], object]:
        keys = map(jax.tree_util.GetAttrKey, self._fields)
        return list(zip(keys, self, strict=True)), self.clock_fits

    @classmethod
    def tree_unflatten(
        cls, fits: tuple[PhaseTypeFit, ...], children: Sequence[PyTree]
    ) -> "ExactEvaluation":
        return cls(*children).with_clock_fits(fits)


class LongRunStatistics(NamedTuple):
    """The fields of an `ExactSolution` that may be computed late."""

    gain: ExactNumber
    variance: ExactNumber
    score: ExactNumber


@jax.tree_util.register_pytree_node_class
class ExactSolution:
    """The best policy and its statistics, as `solve_exact` returns them.

    A discounted solution computes `gain`, `variance` and `score` when one of them is first read or
    printed, since they can cost more than the solution itself. There are S states.

    Attributes:
        policy: [S] the best action in each state, or [S, parts] if an action is a vector.
        values: [S] the value of each state under this policy, as in `ExactEvaluation`.
        gain: [] the long-run reward per unit time.
        variance: [] the variance of the reward per unit time, as in `ExactEvaluation`.
        score: [] gain − θ · variance.
        states: For a process with `events`, the states that the other arrays are indexed by, as a
            pytree of [S, ...]. Otherwise None.
        converged: [] whether the solver succeeded. A direct call raises an error on failure, but a
            call under `jit`, `vmap` or `grad` cannot. It then sets this to False, the statistics to
            NaN and the actions to −1.
        upper_bound: [] if clocks or the process's own functions hide a part of the state, the most
            that a policy could earn if it saw that part too. It is a score or, with a discount or
            episodes, the mean value of the start. Otherwise None.
        clock_fits: As in `ExactEvaluation`.

    Note:
        It is a pytree, so `jit` and `vmap` can return it. `vmap` adds a leading axis to each field.

    Example:
        >>> import smdp_jax as sj
        >>> P = [[[0.7, 0.3], [0.4, 0.6]], [[0.9, 0.1], [0.1, 0.9]]]
        >>> R = [[[6, -5], [7, 12]], [[5, 68], [-2, 12]]]
        >>> sj.solve_exact(sj.finite_smdp(P, R))
        ExactSolution(
            policy=[1, 0],
            gain=11.04,
            variance=287.2384,
            score=11.04,
            values=[ 0.52, -2.08],
            converged=True,
        )
    """

    def __init__(
        self,
        policy: SomeArray,
        values: SomeArray,
        converged: ExactFlag,
        long_run: Callable[[], LongRunStatistics],
        states: PyTree = None,
        upper_bound: ExactNumber | None = None,
        clock_fits: tuple[PhaseTypeFit, ...] = (),
    ) -> None:
        self.policy = policy
        self.values = values
        self.converged = converged
        self.states = states
        self.upper_bound = upper_bound
        self.clock_fits = clock_fits
        self._long_run = functools.cache(long_run)

    @property
    def gain(self) -> ExactNumber:
        return self._long_run().gain

    @property
    def variance(self) -> ExactNumber:
        return self._long_run().variance

    @property
    def score(self) -> ExactNumber:
        return self._long_run().score

    def __repr__(self) -> str:
        names = ["policy", "gain", "variance", "score", "values", "converged"]
        names += [name for name in ("states", "upper_bound") if getattr(self, name) is not None]
        fields = {name: getattr(self, name) for name in names}
        return _describe("ExactSolution", fields | _distinct_fits(self.clock_fits))

    def tree_flatten(self) -> tuple[tuple[PyTree, ...], tuple[PhaseTypeFit, ...]]:
        optional = self.states, self.upper_bound
        children = self.policy, self.values, self.converged, *self._long_run(), *optional
        return children, self.clock_fits

    @classmethod
    def tree_unflatten(
        cls, fits: tuple[PhaseTypeFit, ...] | None, children: Sequence[PyTree]
    ) -> "ExactSolution":
        policy, values, converged, gain, variance, score, *optional = children
        long_run = LongRunStatistics(gain, variance, score)
        solution = cls(policy, values, converged, lambda: long_run, *optional)
        solution.clock_fits = fits or ()
        return solution

    def __reduce__(self) -> tuple[Callable[..., "ExactSolution"], tuple[object, ...]]:
        children, fits = self.tree_flatten()
        return self.tree_unflatten, (fits, children)


def _distinct_fits(fits: tuple[PhaseTypeFit, ...]) -> dict[str, object]:
    return {"clock_fits": ", ".join(dict.fromkeys(map(repr, fits)))} if fits else {}


def _describe(title: str, fields: Mapping[str, object]) -> str:
    lines = "".join(f"    {name}={_describe_field(value)},\n" for name, value in fields.items())
    return f"{title}(\n{lines})"


def _describe_field(value: object) -> str:
    """As `describe_value`, but a long vector shows its first and last entries."""
    if isinstance(value, str):
        return value
    if not isinstance(value, np.ndarray | jax.Array) or value.ndim != 1 or is_traced(value):
        return describe_value(value)
    return np.array2string(
        np.asarray(value),
        max_line_width=sys.maxsize,
        precision=4,
        separator=", ",
        threshold=_MAX_PRINTED_ENTRIES,
        edgeitems=_MAX_PRINTED_ENTRIES // 2,
    )
