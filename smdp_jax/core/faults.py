"""Checks on each step of a process, and the record of the first step that failed one.

Compiled code cannot raise. So a faulty step makes its reward NaN, the loop carries a `Fault` that
says which check failed and where, and the host turns that into an error afterwards.
"""

import enum
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from smdp_jax.base.debugging import is_jax_option_on
from smdp_jax.base.errors import RunError
from smdp_jax.base.pytrees import is_traced, select
from smdp_jax.base.schemas import stored
from smdp_jax.base.types import Array, ArrayLike, Flag, Numeric, SomeArray

_NO_STATE = -(2**31)  # the least int32, as a faulty index may be any other negative number
_CODES_PER_STEP = 16  # above every `FaultCause`. Checkpoints hold codes, so it cannot change


class FaultCause(enum.IntEnum):
    """Which check failed. Checkpoints hold these numbers."""

    OUT_OF_RANGE = 1
    NO_ACTION = 2
    FEATURES = 3
    ACTION = 4
    TIME = 5
    REWARD = 6
    RATE = 7
    NO_EVENT = 8
    SUM = 9
    NO_OPTION = 10  # its `state` is the number of the part


_MESSAGES = {
    FaultCause.OUT_OF_RANGE: (
        "the process reached {}, which is out of range: an index must be at least 0 and below "
        "num_states"
    ),
    FaultCause.NO_ACTION: (
        "the process reached {} with no allowed action: allow one, or end the episode"
    ),
    FaultCause.NO_OPTION: (
        "the process reached {}, in which the mask of part {part} (counting from 0) allows no "
        "action: allow one in every part, such as idling"
    ),
    FaultCause.FEATURES: "the process reached {} with features that are NaN or infinite",
    FaultCause.ACTION: (
        "a forbidden action was taken in {}: take only the actions that `allowed` permits"
    ),
    FaultCause.TIME: "the step from {} took a time that is negative, NaN or infinite",
    FaultCause.REWARD: (
        "the step from {} gave a reward that is NaN or infinite: jax.debug_nans(True) finds the "
        "line that makes a NaN"
    ),
    FaultCause.RATE: (
        "an event from {} has a rate or a probability that is negative, NaN or infinite"
    ),
    FaultCause.NO_EVENT: (
        "nothing can happen in {}, as all rates or probabilities are 0: forbid that action, end "
        "the episode, or add an event that leaves the state unchanged"
    ),
    FaultCause.SUM: (
        "the probabilities of the events from {} do not sum to 1: if you truncated a "
        "distribution, add the remaining probability to the last event"
    ),
}


class StepCheck(NamedTuple):
    """One condition that a step must meet."""

    cause: FaultCause  # what to report if it does not
    holds: Flag  # []
    state: Array | None = None  # [] the index of the state to name, if it has one


@stored("Fault", fields="code state block numbers=state_vector", added=("numbers",))
class Fault(NamedTuple):
    """The first step that failed a check. The defaults stand for no fault."""

    # The step's index in its block and the cause, as one number, which a loop carries faster.
    code: Array | np.int32 = np.int32(0)
    state: Array | np.int32 = np.int32(_NO_STATE)  # the index of the state to name
    block: Array | np.int32 = np.int32(0)  # the index of the step's block
    state_vector: Array | None = None  # the state's own numbers, where those name it

    @property
    def occurred(self) -> Array:
        """Whether this records a fault at all."""
        return self.code > 0  # type: ignore[return-value]

    def or_else(self, later: "Fault") -> "Fault":
        """Return this fault if it occurred, and otherwise the later one."""
        return select(self.occurred, self, later)

    def first(self) -> "Fault":
        """Return the first that occurred in a batch of faults."""
        return jax.tree.map(lambda column: column[jnp.argmax(self.occurred)], self)

    def describe(self, index: int | tuple[int, ...], block_size: int | None) -> str:
        """Say when and how one of a batch of faults happened.

        Args:
            index: Which of the batch.
            block_size: The steps in a block, or `None` if each block is a whole episode. Those are
                what `train` counts with its argument `flights`, so the message calls them that.
        """
        code = int(np.asarray(self.code)[index])
        block = int(np.asarray(self.block)[index])
        number = np.asarray(self.state)[index]
        state = number if self.state_vector is None else np.asarray(self.state_vector)[index]
        step = code // _CODES_PER_STEP
        when = f"{block * block_size + step:,}" if block_size else f"{step:,} of flight {block:,}"
        return f"at step {when}, counting from 0: {describe_fault(code, state, part=number)}"


def first_failed_check(checks: list[StepCheck], step: Array | int = 0) -> Fault:
    """Return the fault of the first check that does not hold, at this step of a block."""
    code, state = jnp.int32(0), jnp.int32(_NO_STATE)
    for check in reversed(checks):
        code = jnp.where(check.holds, code, jnp.int32(step * _CODES_PER_STEP + check.cause.value))
        if check.state is not None:
            state = jnp.where(check.holds, state, check.state)
    return Fault(code, state)


def nan_on_fault(reward: Numeric, fault: Fault) -> Array:
    """Return the reward, or NaN if the fault occurred, so that no sum of rewards looks sound."""
    # `jax.debug_nans` would blame the NaN on this function, so give it the true cause.
    if is_jax_option_on("debug_nans") and not is_traced(fault):
        if fault.occurred:
            raise RunError(describe_fault(int(fault.code), int(fault.state), part=int(fault.state)))
        return jnp.asarray(reward)
    return jnp.where(fault.occurred, jnp.nan, reward)


def describe_fault(code: int, state: SomeArray | int, detail: str = "", part: int = 0) -> str:
    """Say what went wrong, and how to mend it.

    Args:
        code: A `Fault`'s code, or a `FaultCause`.
        state: The state's index, or its vector of numbers.
        detail: Text to follow the name of the state.
        part: The part of the action, where the fault is that one has no option.
    """
    cause = FaultCause(code % _CODES_PER_STEP)
    if cause == FaultCause.NO_OPTION and not np.ndim(state):  # the number is the part's
        state = _NO_STATE
    return _MESSAGES[cause].format(describe_state(state) + detail, part=part)


def describe_state(state: ArrayLike) -> str:
    """Name a state in a message, given its index or its vector of numbers."""
    values = np.asarray(state)
    if not values.ndim:
        return "a state" if values == _NO_STATE else f"state {values}"
    numbers = ", ".join(f"{value:.7g}" for value in values)
    return f"state {numbers}" if len(values) == 1 else f"state [{numbers}]"
