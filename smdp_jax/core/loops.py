"""The loop under training, evaluating and simulating: a `lax.scan` that stops early."""

from typing import Any

import jax
import jax.numpy as jnp

from smdp_jax.core import plain_loop
from smdp_jax.core.errors import InputError
from smdp_jax.core.loop_choice import fast_loop
from smdp_jax.core.plain_loop import Step


def scan(
    step: Step, carry: Any, count: Any, most: int, *, long: bool = False, brief: bool = False
) -> tuple[Any, Any]:
    """As `lax.scan(step, carry, arange(most))`, but for the first `count` steps only.

    The later outputs are 0. Under `vmap`, each lane may have a count of its own.

    Args:
        long: Whether a step is a large piece of work. Nothing is then worked out ahead for all
            steps at once, and reverse mode keeps only some of the carries.
        brief: Whether compiling will take longer than all the work. A CPU then takes its lanes one
            after another, which compiles sooner.
    """

    def typed_step(carry: Any, i: jax.Array) -> tuple[Any, Any]:
        new, outputs = step(carry, i)
        return jax.tree.map(_of_one_type, carry, new), outputs

    carry = jax.tree.map(lambda leaf: jnp.asarray(leaf, jnp.result_type(leaf)), carry)
    fast = None if plain_loop.is_debugging() else fast_loop()
    results = fast and fast.scan(typed_step, carry, count, most, long, brief)
    return results or plain_loop.scan(typed_step, carry, count, most, long)


def _of_one_type(old: jax.Array, new: Any) -> jax.Array:
    """A loop needs one type throughout. A Python number takes that of the place where it stands."""
    exact = getattr(new, "dtype", None) == old.dtype
    if jnp.shape(new) != old.shape or not (exact or jnp.result_type(new, old) == old.dtype):
        raise InputError(
            f"a step turns a state's {jax.typeof(old)} into {jax.typeof(new)}: start it as that"
        )
    return new if exact and not jax.typeof(new).weak_type else jnp.asarray(new, old.dtype)
