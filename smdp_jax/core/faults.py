"""The rules that a step can break, and the record of the first that did.

Jitted code cannot raise, so a broken step makes its reward NaN, and the host later tells why.
"""

import enum
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from smdp_jax.base.debugging import is_jax_option_on
from smdp_jax.base.errors import RunError
from smdp_jax.base.pytrees import is_traced, select
from smdp_jax.base.schemas import stored

_NO_STATE = -(2**31)
_CAUSES = 16  # room for them in a code


class FaultCause(enum.IntEnum):
    """Checkpoints hold these numbers."""

    OUT_OF_RANGE = 1
    NO_ACTION = 2
    FEATURES = 3
    ACTION = 4
    TIME = 5
    REWARD = 6
    RATE = 7
    NO_EVENT = 8
    SUM = 9


_WHAT_HAPPENED = {
    FaultCause.OUT_OF_RANGE: "the process reached {}, which is out of range: an index must be at least "
    "0 and below num_states",
    FaultCause.NO_ACTION: "the process reached {} with no allowed action: allow one, or end the episode",
    FaultCause.FEATURES: "the process reached {} with features that are NaN or infinite",
    FaultCause.ACTION: "a forbidden action was taken in {}: act only as its `allowed` says",
    FaultCause.TIME: "the step from {} took a time that is negative, NaN or infinite",
    FaultCause.REWARD: "the step from {} gave a reward that is NaN or infinite: jax.debug_nans(True) "
    "finds the line that makes a NaN",
    FaultCause.RATE: "an event from {} has a rate or a probability that is negative, NaN or infinite",
    FaultCause.NO_EVENT: "nothing can happen in {}, as all rates or probabilities are 0: forbid that "
    "action, end the episode, or add an event that stays put",
    FaultCause.SUM: "the probabilities of the events from {} do not sum to 1: if they are cut off, give "
    "the rest to the last",
}


class StepCheck(NamedTuple):
    cause: FaultCause
    holds: Any  # [] bool
    state: Any = None  # the index of the state that is to blame, if it has one


@stored("Fault", fields="code state block numbers", added=("numbers",))
class Fault(NamedTuple):
    """A step that broke a rule."""

    code: Any = np.int32(0)  # its number in the block and its cause, as one, to carry them quicker
    state: Any = np.int32(_NO_STATE)
    block: Any = np.int32(0)
    numbers: Any = None  # those of the state that the step left, where the process names it so

    @property
    def found(self) -> Any:
        return self.code > 0

    def or_else(self, later: "Fault") -> "Fault":
        return select(self.found, self, later)

    def first(self) -> "Fault":
        """Of [N] faults, the first that was found."""
        return jax.tree.map(lambda column: column[jnp.argmax(self.found)], self)

    def describe(self, place: Any, block_size: int | None) -> str:
        """The one at this place. Without a `block_size`, each block is a departure."""
        code, state, block = (int(np.asarray(column)[place]) for column in self[:3])
        named = state if self.numbers is None else np.asarray(self.numbers)[place]
        step = code // _CAUSES
        when = f"{block * block_size + step:,}" if block_size else f"{step:,} of flight {block:,}"
        return f"at step {when}, counting from 0: {describe_fault(code, named)}"


def first_failed_check(checks: list[StepCheck], i: Any = 0) -> Fault:
    """The first of step `i`'s checks that does not hold."""
    code, state = jnp.int32(0), jnp.int32(_NO_STATE)
    for cause, holds, blamed in reversed(checks):
        code = jnp.where(holds, code, jnp.int32(i * _CAUSES + cause.value))
        state = state if blamed is None else jnp.where(holds, state, blamed)
    return Fault(code, state)


def nan_on_fault(reward: jax.Array, fault: Fault) -> jax.Array:
    """The reward, or NaN at a fault."""
    if is_jax_option_on("debug_nans") and not is_traced(fault):  # which would blame the line below
        if fault.found:
            raise RunError(describe_fault(int(fault.code), int(fault.state)))
        return reward
    return jnp.where(fault.found, jnp.nan, reward)


def describe_fault(code: int, state: Any, more: str = "") -> str:
    """The state is its index, or its numbers."""
    return _WHAT_HAPPENED[FaultCause(code % _CAUSES)].format(describe_state(state) + more)


def describe_state(state: Any) -> str:
    if not np.ndim(state):
        return "a state" if state == _NO_STATE else f"state {state}"
    numbers = ", ".join(f"{x:.7g}" for x in state)
    return f"state {numbers}" if len(state) == 1 else f"state [{numbers}]"
