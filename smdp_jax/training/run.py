"""What `train` returns."""

import warnings
from typing import Any, NamedTuple

import jax
import numpy as np

from smdp_jax.base.errors import RunError
from smdp_jax.base.pytrees import is_traced, pytree, static
from smdp_jax.base.schemas import stored
from smdp_jax.core.faults import Fault

OVERFLOW_MESSAGE = (
    "an episode had more requests than its arrays hold: where demand is traced, start from the "
    "scenario with the most demand"
)


@stored("TrainState", fields="learner process rounds")
class TrainState(NamedTuple):
    """All that training needs in order to go on."""

    learner: Any
    process: Any
    rounds: Any  # [] int32, the blocks or batches done. Each draws from its own number.


class LearningCurve(NamedTuple):
    """Progress over at most 100 equal stretches of training, exploration included."""

    steps: Any  # [P] taken by the end of each stretch
    gain: Any  # [P] reward per unit of time within it


class PeriodicEvaluations(NamedTuple):
    """The policy as it stood at P points of training, without exploration."""

    steps: Any  # [P]
    gain: Any  # [P]
    gain_stderr: Any  # [P]
    returns: Any  # [P] the mean of an episode; None if there are none
    critic_error: Any  # [P] the root mean square, on that policy's steps; None if it is not known


@pytree
class Run:
    """The result of `train`. Under `vmap`, every field has a leading axis of runs."""

    _policy: Any
    critic: Any  # values by state for a table, and a function of the features for an MLP
    state: TrainState
    curve: LearningCurve
    returns: Any  # [P] the mean over episodes, of the last stretch in which any ended; or None
    diverged: Any  # [] bool
    overflowed: Any  # [] bool
    _key: Any  # [2] uint32
    _fault: Fault
    _block_size: int | None = static()  # as `Fault.described` takes it
    evaluations: PeriodicEvaluations | None = None

    @property
    def policy(self) -> Any:
        """What was learned: an action for each state where states can be listed, else a `Policy`.

        The listed actions of a diverged run are −1.
        """
        if failure := self._failure():
            warnings.warn(failure, RuntimeWarning, stacklevel=2)
        return self._policy

    def check(self) -> None:
        """Raise `RunError` if any run failed. `train` does so itself, except under a transform."""
        if failure := self._failure():
            raise RunError(failure)

    def _failure(self) -> str | None:
        if is_traced((self.diverged, self.overflowed)):
            return None
        if np.asarray(self.overflowed).any():
            return OVERFLOW_MESSAGE
        broken, reports = jax.device_get(self._fault).occurred, []
        if len(places := np.argwhere(broken)):
            what = self._fault.describe(tuple(places[0]), self._block_size)
            reports.append(f"training failed for {self._names(places[:1])} {what}")
        if len(places) > 1:
            reports.append(f"it also failed for {self._names(places[1:])}")
        if len(places := np.argwhere(np.asarray(self.diverged) & ~broken)):
            reports.append(f"training diverged for {self._names(places)}: lower the step sizes")
        return "; ".join(reports)

    def _names(self, places: np.ndarray) -> str:
        names = [_name(np.asarray(self._key)[tuple(place)], place) for place in places[:5]]
        return ", ".join(names) + (f" and {len(places) - 5} more" if len(places) > 5 else "")


def _name(key: np.ndarray, place: np.ndarray) -> str:
    seed = f"key {key.tolist()}" if key[0] else f"seed {key[1]}"
    return f"run {', '.join(map(str, place))} ({seed})" if len(place) else seed
