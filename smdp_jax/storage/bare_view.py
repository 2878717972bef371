"""How a saved policy sees a process of the user's own, whose functions a file cannot hold."""

from typing import Any

import jax
import jax.numpy as jnp

from smdp_jax.base.errors import InputError
from smdp_jax.base.pytrees import flatten_to_vector, pytree, static
from smdp_jax.base.schemas import stored
from smdp_jax.core.actions import ActionSpace
from smdp_jax.core.process import Process
from smdp_jax.core.records import Observation
from smdp_jax.processes.user_process import UserProcess

_COPYING = {"reshape", "convert_element_type", "copy"}


@stored("BareView", fields="state_is actions=count space", kind="bare-view", added=("space",))
@pytree
class BareView(Process):
    """All actions are allowed, and a state is its own "row" or "features", or None."""

    state_is: str | None = static()
    count: int = static()
    space: ActionSpace | None = None

    @property
    def actions(self) -> ActionSpace:
        return self.space or ActionSpace()

    @property
    def num_actions(self) -> int:
        return self.count

    def observe(self, state: Any) -> Observation:
        allowed = jnp.ones(self.count, bool)
        if self.state_is == "row":
            return Observation(allowed, state=jnp.asarray(state))
        if self.state_is == "features":
            return Observation(allowed, features=flatten_to_vector(state))
        raise InputError(
            "this policy sees a state through your process's functions, which its file cannot "
            "hold: open it with load_policy(path, process)"
        )


def bare_view(process: Process) -> BareView:
    """As much of how a process is observed as needs none of its functions."""
    if isinstance(process, BareView):
        return process
    plain = isinstance(process, UserProcess) and _features_are_the_state(process)
    return BareView(
        "features" if plain else None, process.num_actions, getattr(process, "space", None)
    )


def _features_are_the_state(process: UserProcess) -> bool:
    if process.allowed_fn or process.state_count or not process.features_fn:
        return not (process.allowed_fn or process.state_count)
    size = process.num_features
    try:
        traced = jax.make_jaxpr(lambda state: process.observe(state).features)(jnp.zeros(size))
    except Exception:  # the user's function, on a state of a form that it does not expect
        return False
    (carried,) = traced.jaxpr.invars
    for equation in traced.jaxpr.eqns:
        if equation.primitive.name in _COPYING and equation.invars[0] is carried:
            (carried,) = equation.outvars
    return carried is traced.jaxpr.outvars[0]
