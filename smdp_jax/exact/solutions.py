"""What the exact solvers return."""

import dataclasses
import functools
import itertools
import sys
from collections.abc import Callable, Mapping, Sequence
from types import MappingProxyType
from typing import NamedTuple, TypeAlias, TypeVar

import jax
import numpy as np

from smdp_jax.base.pytrees import describe_value, is_traced
from smdp_jax.base.types import Array, PyTree, SomeArray
from smdp_jax.core.phase_type import PhaseTypeFit

# A direct call gives NumPy's types, and a call under a JAX transform gives JAX arrays.
ExactNumber: TypeAlias = np.float64 | Array
ExactFlag: TypeAlias = np.bool_ | Array

T = TypeVar("T")

# The attributes of an `ExactSolution`: in the order of a pickle, and in that in which they print.
_CHILDREN = (
    *("policy", "values", "converged", "gain", "variance", "score", "states", "upper_bound"),
    *("averages", "multipliers", "error_bound"),
)
_PRINTED = (
    *("policy", "gain", "variance", "score", "averages", "multipliers", "values", "converged"),
    *("error_bound", "states", "upper_bound"),
)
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
        averages: A dict with the [] long-run total per unit time of each entry of the model's
            `info` and `info_rate`.
        clock_fits: For a process whose clocks have memory, how phases stood in for each event's
            clock, and otherwise empty. A fit has its number of `phases`, its `cv`, and the greatest
            `distance` of its distribution function from the clock's. The two variances are then
            NaN, and a state's value is that with its clocks as fresh as they can be there.

    Note:
        It is a pytree, so `jit` and `vmap` can return it. `vmap` adds a leading axis to each field.
        As a tuple, it holds all but `averages` and `clock_fits`.

    Example:
        >>> import smdp_jax as sj
        >>> model = sj.finite_smdp([[[0, 1], [1, 0]]], R=[3, -1], T=[3, 1])
        >>> result = sj.evaluate_exact(model, [0, 0])
        >>> float(result.gain), result.stationary.tolist()
        (0.5, [0.5, 0.5])
    """

    averages: Mapping[str, ExactNumber] = MappingProxyType({})
    clock_fits: tuple[PhaseTypeFit, ...] = ()

    def updated(self, **changes: PyTree) -> "ExactEvaluation":
        """As `_replace`, but for the two attributes that the tuple does not hold too."""
        extras = {
            name: changes.pop(name, getattr(self, name)) for name in ("averages", "clock_fits")
        }
        result = self._replace(**changes)
        result.averages, result.clock_fits = dict(extras["averages"]), extras["clock_fits"]
        return result

    def __repr__(self) -> str:
        fields = self._asdict() | {"averages": self.averages or None}
        return _describe("ExactEvaluation", fields | _distinct_fits(self.clock_fits))

    def tree_flatten_with_keys(self) -> tuple[list[tuple[object, PyTree]], object]:
        keys = map(jax.tree_util.GetAttrKey, (*self._fields, "averages"))
        return list(zip(keys, (*self, dict(self.averages)), strict=True)), self.clock_fits

    @classmethod
    def tree_unflatten(
        cls, fits: tuple[PhaseTypeFit, ...], children: Sequence[PyTree]
    ) -> "ExactEvaluation":
        *fields, averages = children
        return cls(*fields).updated(averages=averages, clock_fits=fits)


def known(value: T) -> Callable[[], T]:
    """Return a value in the form of one that is computed when it is first needed."""
    return lambda: value


@jax.tree_util.register_pytree_node_class
@dataclasses.dataclass(eq=False, repr=False)
class ExactSolution:
    """The best policy and its statistics, as `solve_exact` returns them.

    With a discount or a large model, some statistics cost more than the solution itself. They are
    computed when they are first read or printed. There are S states and A actions.

    Attributes:
        policy: [S] the best action in each state, or [S, parts] if an action is a vector. Under
            `constraints` it is [S, A] probabilities.
        values: [S] the value of each state under this policy, as in `ExactEvaluation`.
        gain: [] the long-run reward per unit time.
        variance: [] the variance of the reward per unit time, as in `ExactEvaluation`.
        score: [] gain − θ · variance.
        averages: As in `ExactEvaluation`.
        multipliers: Under `constraints`, a dict with the [] Lagrange multiplier of each: the gain
            that one more unit of its limit would bring, at the margin. Otherwise None.
        error_bound: [] the most by which the policy, or the figure given for it, can differ from
            the optimum. It is in units of the score or, with a discount or episodes, of the values.
            It leaves out the rounding of the model's own numbers to single precision.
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
            error_bound=...,
        )
    """

    policy: SomeArray
    converged: ExactFlag
    # These may cost more than the policy, and so are given as functions. `late_gain` gives the
    # gain and the score.
    late_values: Callable[[], SomeArray]
    late_gain: Callable[[], tuple[ExactNumber, ExactNumber]]
    late_statistics: Callable[[], tuple[ExactNumber, Mapping[str, ExactNumber]]]
    late_error_bound: Callable[[], ExactNumber]
    states: PyTree = None
    upper_bound: ExactNumber | None = None
    multipliers: Mapping[str, ExactNumber] | None = None
    clock_fits: tuple[PhaseTypeFit, ...] = ()

    @staticmethod
    def from_evaluation(
        policy: SomeArray,
        converged: ExactFlag,
        evaluation: Callable[[], ExactEvaluation],
        error_bound: Callable[[], ExactNumber],
    ) -> "ExactSolution":
        """Return a solution whose numbers are those of its policy's evaluation."""
        return ExactSolution(
            policy,
            converged,
            late_values=lambda: evaluation().values,
            late_gain=lambda: (evaluation().gain, evaluation().score),
            late_statistics=lambda: (evaluation().variance, evaluation().averages),
            late_error_bound=error_bound,
        )

    @functools.cached_property
    def values(self) -> SomeArray:
        return self.late_values()

    @functools.cached_property
    def gain(self) -> ExactNumber:
        return self.late_gain()[0]

    @functools.cached_property
    def score(self) -> ExactNumber:
        return self.late_gain()[1]

    @functools.cached_property
    def variance(self) -> ExactNumber:
        return self.late_statistics()[0]

    @functools.cached_property
    def averages(self) -> Mapping[str, ExactNumber]:
        return self.late_statistics()[1]

    @functools.cached_property
    def error_bound(self) -> ExactNumber:
        return self.late_error_bound()

    def __repr__(self) -> str:
        fields = {name: getattr(self, name) for name in _PRINTED}
        fields["averages"] = self.averages or None
        if not is_traced(self.error_bound) and not np.ndim(self.error_bound):
            fields["error_bound"] = f"{float(self.error_bound):.1g}"
        return _describe("ExactSolution", fields | _distinct_fits(self.clock_fits))

    def tree_flatten(self) -> tuple[tuple[PyTree, ...], tuple[PhaseTypeFit, ...]]:
        return tuple(getattr(self, name) for name in _CHILDREN), self.clock_fits

    @classmethod
    def tree_unflatten(
        cls, fits: tuple[PhaseTypeFit, ...] | None, children: Sequence[PyTree]
    ) -> "ExactSolution":
        # A pickle of an earlier release has only the first few.
        own = dict(itertools.zip_longest(_CHILDREN, children))
        return cls(
            own["policy"],
            own["converged"],
            late_values=known(own["values"]),
            late_gain=known((own["gain"], own["score"])),
            late_statistics=known((own["variance"], own["averages"] or {})),
            late_error_bound=known(
                own["error_bound"] if len(children) == len(own) else np.float64(np.nan)
            ),
            states=own["states"],
            upper_bound=own["upper_bound"],
            multipliers=own["multipliers"],
            clock_fits=fits or (),
        )

    def __reduce__(self) -> tuple[Callable[..., "ExactSolution"], tuple[object, ...]]:
        children, fits = self.tree_flatten()
        return self.tree_unflatten, (fits, children)


def _distinct_fits(fits: tuple[PhaseTypeFit, ...]) -> dict[str, object]:
    return {"clock_fits": ", ".join(dict.fromkeys(map(repr, fits)))} if fits else {}


def _describe(title: str, fields: Mapping[str, object]) -> str:
    given = {name: value for name, value in fields.items() if value is not None}
    lines = "".join(f"    {name}={_describe_field(value)},\n" for name, value in given.items())
    return f"{title}(\n{lines})"


def _describe_field(value: object) -> str:
    """As `describe_value`, but a long vector shows its first and last entries."""
    if isinstance(value, str):
        return value
    if isinstance(value, dict):
        return "{" + ", ".join(f"{name!r}: {describe_value(x)}" for name, x in value.items()) + "}"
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
