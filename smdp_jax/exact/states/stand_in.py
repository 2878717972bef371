"""A process with known numbers, in place of one whose numbers `jit` or `vmap` traces.

Rates, probabilities and rewards seldom change which states can be reached. So the states of a
traced process can be listed with any positive numbers in their place. The traced numbers may be its
`params`, or values that its functions close over. Tracing each function brings out both kinds.
"""

import dataclasses
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np

from smdp_jax.base.dependence import results_depending_on
from smdp_jax.base.errors import InputError
from smdp_jax.base.pytrees import is_traced
from smdp_jax.base.types import Array, PyTree
from smdp_jax.core.events import Events
from smdp_jax.processes.user_process import UserProcess

# The states are listed once with each of these in place of every traced number. If the two lists
# agree, the numbers are taken not to matter. They lie either side of 1, and of a small capacity.
PLACEHOLDERS = 0.37, 7.3

LIST_FIRST = (
    "Give the traced numbers as `params`, define the functions once, and first call solve_exact or "
    "evaluate_exact outside the transform, with the params that reach the most states"
)


def cannot_list(reason: str) -> InputError:
    """Return the refusal of a traced process."""
    return InputError(
        f"the states of this process cannot be listed under jit or vmap, as {reason}. {LIST_FIRST}"
    )


def make_stand_in(process: UserProcess) -> UserProcess:
    """Return the process with one number, its `params`, in place of all its traced ones.

    Raises:
        InputError: If it needs a traced whole number or flag, which may well bound its states.
    """
    if not hasattr(jax.core, "eval_jaxpr"):  # which JAX does not promise to keep
        raise cannot_list(f"JAX {jax.__version__} has no means to replace the traced numbers")
    view, key = process.view, jax.random.key(0)
    state = jax.eval_shape(view.initial, key)
    action = jax.eval_shape(view.actions.decode, jnp.int32(0))

    def detach(function: Callable[..., PyTree] | None, *example: PyTree) -> PyTree:
        return function and _with_placeholders(lambda *x: view.call(function, *x), example)

    def structure_of_events(*arguments: PyTree) -> Events:
        events = view.events_fn(*arguments)  # type: ignore[misc]
        weight = events.probability if events.rate is None else events.rate
        # A placeholder may make a probability negative, so any event that is not 0 gets a rate.
        rate = (jnp.asarray(weight) != 0).astype(float)
        return Events(events.state, rate, done=events.done, restart=events.restart)

    return dataclasses.replace(
        process,
        params=PLACEHOLDERS[0],
        init_fn=detach(view.init_fn, key),
        events_fn=detach(structure_of_events, state, action),
        allowed_fn=detach(view.allowed_fn, state),
        index_fn=detach(view.index_fn, state),
        features_fn=detach(view.features_fn, state),
    )


def _with_placeholders(
    function: Callable[..., PyTree], example: tuple[PyTree, ...]
) -> Callable[..., PyTree]:
    """The function with one more argument, which stands for each traced number that it uses."""
    traced, shapes = jax.make_jaxpr(function, return_shape=True)(*example)
    jaxpr = traced.jaxpr
    types = [jax.typeof(constant) for constant in traced.consts]
    known = [None if is_traced(constant) else constant for constant in traced.consts]
    for name, value, kind in zip(jaxpr.constvars, known, types, strict=True):
        is_whole = not jnp.issubdtype(kind.dtype, np.floating)
        if value is None and is_whole and any(results_depending_on(jaxpr, [name])):
            raise cannot_list(f"they may depend on a traced {kind.str_short()}")

    def call(*arguments: PyTree) -> PyTree:
        *own, placeholder = arguments
        constants: list[Array] = [
            jnp.full(kind.shape, placeholder, kind.dtype) if value is None else value
            for value, kind in zip(known, types, strict=True)
        ]
        leaves = jax.core.eval_jaxpr(jaxpr, constants, *jax.tree.leaves(own))
        return jax.tree.unflatten(jax.tree.structure(shapes), leaves)

    return call
