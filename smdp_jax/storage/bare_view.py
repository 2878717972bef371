"""How a saved policy sees a user's process, whose functions a file cannot hold."""

from typing import Literal

import jax
import jax.numpy as jnp

from smdp_jax.base.errors import InputError
from smdp_jax.base.pytrees import flatten_to_vector, pytree, static
from smdp_jax.base.schemas import stored
from smdp_jax.base.types import PyTree
from smdp_jax.core.actions import ActionSpace
from smdp_jax.core.process import Process
from smdp_jax.core.records import Observation
from smdp_jax.processes.user_process import UserProcess

# The JAX primitives that change none of an array's numbers.
_COPYING_PRIMITIVES = {"reshape", "convert_element_type", "copy"}


@stored("BareView", fields="state_is actions=count space", kind="bare-view", added=("space",))
@pytree
class BareView(Process):
    """A stand-in for a process, which can only observe. It allows every action."""

    # What a state stands for as it is. None if only the user's functions could observe it.
    state_is: Literal["row", "features"] | None = static()
    count: int = static()  # of actions
    space: ActionSpace | None = None  # None for plain whole numbers

    @property
    def actions(self) -> ActionSpace:
        return self.space or ActionSpace()

    @property
    def num_actions(self) -> int:
        return self.count

    def observe(self, state: PyTree) -> Observation:
        allowed = self.actions.all_allowed(self.count)
        if self.state_is == "row":
            return Observation(allowed, state=jnp.asarray(state))
        if self.state_is == "features":
            return Observation(allowed, features=flatten_to_vector(state))
        raise InputError(
            "this policy sees a state through your process's functions, which its file cannot "
            "hold: open it with load_policy(path, process)"
        )


def make_bare_view(process: Process) -> BareView:
    """Return as much of how a process is observed as needs none of its functions."""
    if isinstance(process, BareView):
        return process
    is_plain = isinstance(process, UserProcess) and _features_are_the_state(process)
    space = getattr(process, "space", None)
    return BareView("features" if is_plain else None, process.num_actions, space)


def _features_are_the_state(process: UserProcess) -> bool:
    """Whether every action is allowed, and the features are only the state's own numbers."""
    if process.allowed_fn or process.state_count:
        return False
    if not process.features_fn:
        return True
    # A function such as `from_gymnax`'s only copies a vector. Follow its input through the trace.
    vector = jnp.zeros(process.num_features)
    try:
        traced = jax.make_jaxpr(lambda state: process.observe(state).features)(vector).jaxpr
    except Exception:  # the user's function, on a state of a form that it does not expect
        return False
    (carried,) = traced.invars
    for equation in traced.eqns:
        if equation.primitive.name in _COPYING_PRIMITIVES and equation.invars[0] is carried:
            (carried,) = equation.outvars
    return carried is traced.outvars[0]
