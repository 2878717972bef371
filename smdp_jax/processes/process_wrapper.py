"""A base for processes that wrap another, to change what its steps pay."""

from typing import NamedTuple

from smdp_jax.base.pytrees import pytree
from smdp_jax.base.types import Array, PRNGKey, PyTree
from smdp_jax.core.actions import ActionSpace
from smdp_jax.core.faults import Fault, StepCheck
from smdp_jax.core.process import Process
from smdp_jax.core.records import Observation


class WrappedState(NamedTuple):
    """The state of a `ProcessWrapper`."""

    inner: PyTree  # the wrapped process's state
    memory: PyTree  # what the wrapper keeps beside it


@pytree
class ProcessWrapper(Process):
    """Passes all but `initial` and `step` on to another process. A subclass writes those two."""

    inner: Process

    @property
    def actions(self) -> ActionSpace:
        return self.inner.actions

    @property
    def ends(self) -> bool:
        return self.inner.ends

    @property
    def steps_on_vectors(self) -> bool:
        return self.inner.steps_on_vectors

    @property
    def max_episode_steps(self) -> int | None:  # type: ignore[override]
        return self.inner.max_episode_steps

    @property
    def block_is_episode(self) -> bool:
        return self.inner.block_is_episode

    @property
    def block_size(self) -> int:
        return self.inner.block_size

    def draw(self, key: PRNGKey) -> PyTree:
        return self.inner.draw(key)

    def length(self, noise: PyTree) -> Array | int:
        return self.inner.length(noise)

    def max_length(self, noise: PyTree) -> int:
        return self.inner.max_length(noise)

    def open(self, carry: WrappedState, noise: PyTree) -> WrappedState:
        return carry._replace(inner=self.inner.open(carry.inner, noise))

    def observe(self, state: WrappedState) -> Observation:
        return self.inner.observe(state.inner)

    def close(self, state: WrappedState) -> WrappedState:
        return state._replace(inner=self.inner.close(state.inner))

    def checks(self, observation: Observation) -> list[StepCheck]:
        return self.inner.checks(observation)

    def action_checks(self, observation: Observation, action: Array) -> list[StepCheck]:
        return self.inner.action_checks(observation, action)

    def fault(self, observation: Observation | None = None) -> Fault:
        return self.inner.fault(observation)
