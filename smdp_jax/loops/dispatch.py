"""Whether loops are rewritten for speed, or run as `lax.scan` runs them.

The loop under training, evaluating and simulating: a `lax.scan` that stops early.

Two hints that make a CPU quicker. Neither changes a result, and the plain loop gives neither.
"""

import functools
import os
import re
import warnings
from types import ModuleType
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import jaxlib

from smdp_jax.base.argument_checks import check_choice
from smdp_jax.base.debugging import is_debugging
from smdp_jax.base.errors import InputError
from smdp_jax.loops import plain_loop
from smdp_jax.loops.plain_loop import Step

NEWEST_TESTED = (0, 12, 1)
_SWITCH = "SMDP_JAX_LOOP"


def fast_loop() -> ModuleType | None:
    """`core.fast_loop`, unless the plain loop is asked for. If it is unfit, this warns once."""
    return _chosen(os.environ.get(_SWITCH, "").strip().lower())


def is_fast() -> bool:
    return fast_loop() is not None


@functools.cache
def _chosen(asked: str) -> ModuleType | None:
    check_choice(_SWITCH, asked or "fast", ("plain", "fast"))
    if asked == "plain":
        return None
    obstacle = None if asked else _untested_version()
    if not obstacle:
        try:
            from smdp_jax.loops import fast_loop
        except (ImportError, AttributeError) as error:
            obstacle = f"JAX {jax.__version__} lacks something that the fast loop needs ({error})"
        else:
            return fast_loop
    warnings.warn(
        f"{obstacle}, so smdp_jax uses its plain loop, which is slower. Set {_SWITCH}=plain to "
        "choose it with no warning",
        RuntimeWarning,
        stacklevel=2,
    )
    return None


def _untested_version() -> str | None:
    for package in (jax, jaxlib):
        if tuple(map(int, re.findall(r"\d+", package.__version__)[:3])) > NEWEST_TESTED:
            return f"{package.__name__} {package.__version__} is newer than any that was tested"
    return None


def scan(
    step: Step, carry: Any, count: Any, most: int, *, large_steps: bool = False, brief: bool = False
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
    fast = None if is_debugging() else fast_loop()
    results = fast and fast.scan(typed_step, carry, count, most, large_steps, brief)
    return results or plain_loop.scan(typed_step, carry, count, most, large_steps)


def _of_one_type(old: jax.Array, new: Any) -> jax.Array:
    """A loop needs one type throughout. A Python number takes that of the place where it stands."""
    exact = getattr(new, "dtype", None) == old.dtype
    if jnp.shape(new) != old.shape or not (exact or jnp.result_type(new, old) == old.dtype):
        raise InputError(
            f"a step turns a state's {jax.typeof(old)} into {jax.typeof(new)}: start it as that"
        )
    return new if exact and not jax.typeof(new).weak_type else jnp.asarray(new, old.dtype)


T = TypeVar("T")


def fence(value: T) -> T:
    """The value, worked out in full and stored before anything uses it.

    Otherwise XLA repeats cheap arithmetic in every loop that uses its result, and vectorises no
    loop into which it has fused a scattered read. Under `vmap` the lanes are stored side by side.
    """
    fast = fast_loop()
    return fast.fence(value) if fast else value


def take(table: jax.Array, places: Any) -> jax.Array:
    """`table[places]` of a flat table, for places in range, and with no slope."""
    fast = fast_loop()
    return fast.take(table, places)[0] if fast else jnp.asarray(table)[places]
