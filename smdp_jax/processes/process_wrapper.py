"""A process that keeps a memory beside another's state, in order to change what its steps pay."""

from typing import Any, NamedTuple

import jax

from smdp_jax.base.pytrees import pytree
from smdp_jax.core.actions import ActionSpace
from smdp_jax.core.faults import Fault, StepCheck
from smdp_jax.core.process import Process
from smdp_jax.core.records import Observation


class WrappedState(NamedTuple):
    inner: Any
    memory: Any


@pytree
class ProcessWrapper(Process):
    """A subclass has its own `initial` and `step`, whose states are `Wrapped`."""

    inner: Process

    def open(self, carry: WrappedState, noise: Any) -> WrappedState:
        return carry._replace(inner=self.inner.open(carry.inner, noise))

    def close(self, state: WrappedState) -> WrappedState:
        return state._replace(inner=self.inner.close(state.inner))

    def observe(self, state: WrappedState) -> Observation:
        return self.inner.observe(state.inner)

    def checks(self, observation: Observation) -> list[StepCheck]:
        return self.inner.checks(observation)

    def action_checks(self, observation: Observation, action: jax.Array) -> list[StepCheck]:
        return self.inner.action_checks(observation, action)

    def fault(self, observation: Observation | None = None) -> Fault:
        return self.inner.fault(observation)

    def draw(self, key: jax.Array) -> Any:
        return self.inner.draw(key)

    def length(self, noise: Any) -> Any:
        return self.inner.length(noise)

    def room(self, noise: Any) -> int:
        return self.inner.room(noise)

    @property
    def actions(self) -> ActionSpace:
        return self.inner.actions

    @property
    def ends(self) -> bool:
        return self.inner.ends

    @property
    def block_is_episode(self) -> bool:
        return self.inner.block_is_episode

    @property
    def block_size(self) -> int:
        return self.inner.block_size

    @property
    def max_episode_steps(self) -> int | None:  # type: ignore[override]
        return self.inner.max_episode_steps
