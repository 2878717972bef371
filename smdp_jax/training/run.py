"""`Run`, the result of `train`, and the records that it holds."""

import operator
import warnings
from typing import NamedTuple

import jax
import numpy as np

from smdp_jax.base.argument_checks import not_none
from smdp_jax.base.errors import RunError
from smdp_jax.base.pytrees import describe_value, is_traced, pytree, static
from smdp_jax.base.schemas import stored
from smdp_jax.base.types import Array, PyTree, SomeArray
from smdp_jax.core.faults import Fault
from smdp_jax.core.settling import Settling
from smdp_jax.training.printing import describe_number, describe_result, is_readable
from smdp_jax.training.rollout import RolloutState

OVERFLOW_MESSAGE = (
    "an episode had more requests than its arrays hold: where demand is traced, start from the "
    "scenario with the most demand"
)
_MAX_NAMED_RUNS = 5  # in one message


@stored("TrainState", fields="learner process rounds")
class TrainState(NamedTuple):
    """All that training needs in order to go on. Pass a run's `state` to `train` as `state`.

    It is a pytree of arrays, so it passes through `jit` and `vmap`. It holds no settings of the
    learner, so training may go on under others.

    Attributes:
        learner: The learner's own state, such as its tables or weights.
        process: Where the process stands, in the middle of an episode if need be.
        rounds: [] int32, the blocks or batches of blocks done so far. Each round's random numbers
            come from the key and its own number, so a run that pauses ends as one that does not.

    Example:
        >>> import jax
        >>> import smdp_jax as sj
        >>> key, model = jax.random.key(0), sj.finite_smdp([[[1.0]]], [[[3.0]]])
        >>> first = sj.train(key, model, sj.sm_disc(0.1), steps=512)
        >>> second = sj.train(key, model, sj.sm_disc(0.1), steps=512, state=first.state)
        >>> second.state
        TrainState(rounds=4, learner=<... leaves>, process=<... leaves>)
    """

    learner: PyTree
    process: RolloutState
    rounds: Array

    def __repr__(self) -> str:
        learner, process = (len(jax.tree.leaves(part)) for part in (self.learner, self.process))
        rounds = describe_value(self.rounds)
        return (
            f"TrainState(rounds={rounds}, learner=<{learner} leaves>, process=<{process} leaves>)"
        )


class LearningCurve(NamedTuple):
    """What training earned, exploration included, over at most 100 equal stretches of it.

    It is a pytree. Under `vmap`, and in a `Sweep`, each field has a leading axis of runs.

    Attributes:
        steps: [points] the steps taken by the end of each stretch.
        gain: [points] the reward for each unit of time within it.

    Example:
        >>> import jax
        >>> import smdp_jax as sj
        >>> model = sj.finite_smdp([[[1.0]]], [[[3.0]]])
        >>> curve = sj.train(jax.random.key(0), model, sj.sm_disc(0.1), steps=512).curve
        >>> curve.steps.tolist(), curve.gain.tolist()
        ([256.0, 512.0], [3.0, 3.0])
    """

    steps: SomeArray
    gain: SomeArray

    def __repr__(self) -> str:
        return _describe_columns(self)


class PeriodicEvaluations(NamedTuple):
    """What the policy earned, without exploration, at points during training.

    `train` makes these when it is given `eval_every`. Every point meets the same noise. It is a
    pytree, and no gradient passes through it. Under `vmap`, each field has a leading axis of runs.

    Attributes:
        steps: [points] the steps of training before each evaluation.
        gain: [points] the reward for each unit of time.
        gain_stderr: [points] its standard error.
        returns: [points] the mean total reward of an episode, or `None` if there are no episodes.
        critic_error: [points] the root mean square of the critic's TD error on that policy's steps.
            It is `None` on a scenario, and for a learner that has no `critic_error`.

    Example:
        >>> import jax
        >>> import smdp_jax as sj
        >>> model = sj.finite_smdp([[[1.0]]], [[[3.0]]])
        >>> run = sj.train(jax.random.key(0), model, sj.sm_disc(0.1), steps=512, eval_every=256)
        >>> run.evaluations.steps.tolist(), run.evaluations.gain.tolist()
        ([256.0, 512.0], [3.0, 3.0])
    """

    steps: Array
    gain: SomeArray
    gain_stderr: SomeArray
    returns: SomeArray | None
    critic_error: Array | None

    def __repr__(self) -> str:
        return _describe_columns(self)


def _describe_columns(record: LearningCurve | PeriodicEvaluations) -> str:
    fields = (f"{name}={describe_value(column)}" for name, column in record._asdict().items())
    return f"{type(record).__name__}({', '.join(fields)})"


@pytree
class Run:
    """The result of `train`: what was learned, how training went, and the state to continue from.

    It is a pytree, so it passes through `jit`, `vmap` and `grad`. Under `vmap`, every array in it
    has a leading axis of runs. A transform cannot raise an error, so call `check()` on its result.

    Attributes:
        policy: The learned policy, without exploration. For a finite model, or a process with
            `num_states` and no `index`, it is a [states] array of actions, which are −1 if the run
            diverged. Otherwise it is a `Policy`, which you call on a state. Under `constraints` it
            is random, except on a scenario: [states, actions] probabilities, or a `Policy` that you
            call on a state and a key.
        critic: The learned values: a [states] array for a table, and a function of the features
            for a neural network. It is `None` if the learner has no critic.
        curve: A `LearningCurve` of the gain during training, exploration included. Training is
            divided into at most 100 equal intervals, and the curve's `steps` and `gain` have a
            point for each.
        returns: [points] the mean total reward of the episodes that ended in each of those
            intervals. An interval in which none ended repeats the previous value. `None` if there
            are no episodes.
        evaluations: If `train` was given `eval_every`, a `PeriodicEvaluations` with the `steps`,
            `gain` and `returns` of each evaluation. Otherwise `None`.
        state: A `TrainState`. Pass it to `train` as `state` to continue training.
        averages: Under `constraints`, a dict with the policy's [] estimated average of each limited
            amount. Otherwise `None`.
        multipliers: Under `constraints`, a dict with the [] Lagrange multiplier of each, averaged
            over the second half of training. Otherwise `None`.
        timed_out: Whether `max_seconds` cut the run short.
        diverged: [] bool, whether what was learned holds a NaN, or a step failed a check.
        overflowed: [] bool, whether an episode had more steps than the process's arrays hold.

    Example:
        One state, in which the second action earns more:

        >>> import jax
        >>> import smdp_jax as sj
        >>> model = sj.finite_smdp([[[1.0]], [[1.0]]], [[[1.0]], [[2.0]]])
        >>> run = sj.train(jax.random.key(0), model, sj.sm_disc(0.1), steps=5_000)
        >>> run
        Run of 5,000 steps
          policy: [1]
          critic: [...]
          gain:   ... at the end of training, exploration included
        >>> run.policy.tolist()
        [1]
    """

    _policy: PyTree
    critic: PyTree
    state: TrainState
    curve: LearningCurve
    returns: Array | None
    diverged: Array
    overflowed: Array
    _key_data: Array  # [2] uint32, by which a message names the run
    _fault: Fault
    _block_size: int | None = static()  # as `Fault.describe` takes it
    evaluations: PeriodicEvaluations | None = None
    _settling: Settling | None = None
    averages: dict[str, Array] | None = None
    multipliers: dict[str, Array] | None = None
    timed_out: bool = static(default=False)
    _limits: dict[str, Array] | None = None
    _is_within: dict[str, Array] | None = None  # of each limit, as far as a simulation can tell

    @property
    def policy(self) -> PyTree:
        """What was learned: an array of actions, or a `Policy`. It warns if any run failed."""
        if failure := self._describe_failure():
            warnings.warn(failure, RuntimeWarning, stacklevel=2)
        return self._policy

    def check(self) -> None:
        """Raise an error if any run failed. `train` calls this itself, except under a transform.

        For `hdp` it also warns if training has not settled, or the process seems unstable. Under
        `constraints` it warns of a limit that the policy does not keep.

        Raises:
            RunError: If a run diverged or overflowed, or one of its steps failed a check. The
                message names the run and its seed.
        """
        if failure := self._describe_failure():
            raise RunError(failure)
        if excess := self._describe_excess():
            warnings.warn(excess, RuntimeWarning, stacklevel=2)
        if self._settling is None or is_traced(self._settling):
            return
        settling = jax.device_get(self._settling)
        for index in np.ndindex(np.shape(self.diverged)):
            if doubt := jax.tree.map(operator.itemgetter(index), settling).describe():
                name = f"{self._name_run(list(index))}: " if index else ""
                warnings.warn(name + doubt, RuntimeWarning, stacklevel=2)
                return

    def __repr__(self) -> str:
        lines = {"policy": _describe_learned(self._policy)}
        if self.critic is not None:
            lines["critic"] = _describe_learned(self.critic)
        curve = self.curve
        if not all(map(is_readable, curve)) or is_traced(self):
            return describe_result("Run", lines)

        def at_end(column: SomeArray) -> str:
            last = describe_number(np.asarray(column)[..., -1])
            return f"{last} at the end of training, exploration included"

        lines["gain"] = at_end(curve.gain)
        if self.returns is not None:
            lines["returns"] = at_end(self.returns)
        for name, average in (self.averages or {}).items():
            limit = describe_number(not_none(self._limits)[name])
            lines[repr(name)] = f"{describe_number(average)} on average, for a limit of {limit}"
        failed = np.asarray(self.diverged) | np.asarray(self.overflowed)
        if failed.any():
            lines["failed"] = f"{failed.sum():,} of {failed.size:,}, and check() says why"
        steps = describe_number(np.asarray(curve.steps)[..., -1])
        heading = f"Run of {steps} steps" + ", stopped by max_seconds" * self.timed_out
        return describe_result(heading, lines, batch=failed.shape)

    def _describe_excess(self) -> str | None:
        """Name the first limit that a run's policy does not keep."""
        if self._is_within is None or is_traced(self._is_within):
            return None
        for name, is_within in self._is_within.items():
            for index in np.argwhere(~np.asarray(is_within)).tolist():
                average, limit = (
                    np.asarray(not_none(x)[name])[tuple(index)]
                    for x in (self.averages, self._limits)
                )
                run = f"{self._name_run(index)}: " if index else ""
                return (
                    f"{run}training found no policy that meets the constraints. The nearest, which "
                    f"it returns, has {name!r} at {average:.4g} for a limit of {limit:g}. Train "
                    "for more steps, or ask solve_exact whether the limit can be met at all"
                )
        return None

    def _describe_failure(self) -> str | None:
        """Say what went wrong in any of the runs, as far as the host can tell."""
        if is_traced((self.diverged, self.overflowed)):
            return None
        if np.asarray(self.overflowed).any():
            return OVERFLOW_MESSAGE
        # A fault makes a reward NaN, so those runs look diverged too. Smaller steps would not help.
        has_fault = jax.device_get(self._fault).occurred
        faulty = np.argwhere(has_fault).tolist()
        diverged = np.argwhere(np.asarray(self.diverged) & ~has_fault).tolist()
        reports = []
        if faulty:
            cause = self._fault.describe(tuple(faulty[0]), self._block_size)
            reports.append(f"training failed for {self._name_runs(faulty[:1])} {cause}")
        if len(faulty) > 1:
            reports.append(f"it also failed for {self._name_runs(faulty[1:])}")
        if diverged:
            names = self._name_runs(diverged)
            reports.append(f"training diverged for {names}: lower the step sizes")
        return "; ".join(reports) or None

    def _name_runs(self, indices: list[list[int]]) -> str:
        names = ", ".join(map(self._name_run, indices[:_MAX_NAMED_RUNS]))
        others = len(indices) - _MAX_NAMED_RUNS
        return f"{names} and {others} more" if others > 0 else names

    def _name_run(self, index: list[int]) -> str:
        """Name a run by its index along each batch axis, if it has any, and by its seed."""
        high, low = np.asarray(self._key_data)[tuple(index)].tolist()
        # `jax.random.key(seed)` holds [0, seed]. A key that was split from it is shown whole.
        seed = f"key {[high, low]}" if high else f"seed {low}"
        return f"run {', '.join(map(str, index))} ({seed})" if index else seed


def _describe_learned(part: PyTree) -> str:
    """Show a policy or a critic as its array, or else as its class."""
    return describe_value(part) if isinstance(part, np.ndarray | jax.Array) else type(part).__name__
