"""`scan` and two hints for speed, and the choice between the fast loop and the plain one.

The fast loop rests on parts of JAX that are not promised to stay. So it is used only if this JAX
has them all and is no newer than `NEWEST_TESTED`. Otherwise the plain loop gives the same results,
after one warning. The environment variable SMDP_JAX_LOOP, "plain" or "fast", overrides the version.
"""

import functools
import os
import re
import warnings
from types import ModuleType
from typing import TypeVar

import jax
import jax.numpy as jnp
import jaxlib

from smdp_jax.base.argument_checks import check_choice
from smdp_jax.base.debugging import is_debugging
from smdp_jax.base.errors import InputError
from smdp_jax.base.types import Array, Numeric, SomeArray
from smdp_jax.loops import plain_loop
from smdp_jax.loops.plain_loop import Carry, Output, StepFunction

T = TypeVar("T")

# docs/development/fast-loop.md lists the checks to run before raising this.
NEWEST_TESTED = (0, 12, 1)
_ENVIRONMENT_VARIABLE = "SMDP_JAX_LOOP"


def scan(
    step: StepFunction[Carry, Output],
    carry: Carry,
    count: Numeric,
    max_count: int,
    *,
    large_steps: bool = False,
    brief: bool = False,
    on_vectors: bool = False,
) -> tuple[Carry, Output]:
    """As `lax.scan(step, carry, arange(max_count))`, but for the first `count` steps only.

    It works under `jit`, `vmap` and `grad`. Under `vmap`, each item may have a count of its own.

    Args:
        step: `step(carry, i)` gives the next carry and the step's output, both pytrees.
        carry: The first carry.
        count: [] the number of steps to take, which may be traced.
        max_count: The most that it may be.
        large_steps: Whether a step is a large piece of work, such as a whole inner loop. Nothing is
            then computed ahead for all steps at once, and reverse mode keeps only some carries.
        brief: Whether compiling will take longer than all the work. A CPU then takes the items of a
            `vmap` one after another, which compiles sooner.
        on_vectors: Whether a step is mostly arithmetic on short vectors, such as a list of events.
            A CPU then runs each operation across the items of a `vmap`.

    Returns:
        The last carry, and the outputs stacked as [max_count, ...], with 0 from `count` on.

    Raises:
        InputError: If the step changes the shape or the type of a leaf of the carry.
    """

    def typed_step(carry: Carry, i: Array) -> tuple[Carry, Output]:
        new_carry, output = step(carry, i)
        return jax.tree.map(_match_type, carry, new_carry), output

    carry = jax.tree.map(lambda leaf: jnp.asarray(leaf, jnp.result_type(leaf)), carry)
    if not is_debugging() and (fast := fast_loop()):
        results = fast.scan(typed_step, carry, count, max_count, large_steps, brief, on_vectors)
        if results is not None:
            return results
    return plain_loop.scan(typed_step, carry, count, max_count, large_steps)


def _match_type(old: Array, new: Array) -> Array:
    """Give a leaf of the new carry the old one's type, as a Python number may have none yet."""
    same_dtype = getattr(new, "dtype", None) == old.dtype
    if jnp.shape(new) != old.shape or not (same_dtype or jnp.result_type(new, old) == old.dtype):
        raise InputError(
            f"a step turns a state's {jax.typeof(old)} into {jax.typeof(new)}: give the initial "
            "state that type and shape"
        )
    return new if same_dtype and not jax.typeof(new).weak_type else jnp.asarray(new, old.dtype)


# Two hints that make a CPU quicker. Neither changes a result, and the plain loop gives neither.


def fence(value: T) -> T:
    """The same pytree, but computed in full and stored before anything uses it.

    Otherwise XLA repeats cheap arithmetic in every loop that uses its result, and vectorises no
    loop into which it has fused a scattered read. Under `vmap`, the batch axis is stored last.
    """
    fast = fast_loop()
    return fast.fence(value) if fast else value


def take(table: SomeArray, indices: Numeric) -> Array:
    """`table[indices]` of a flat table. The indices must be in range, and it has no gradient."""
    fast = fast_loop()
    return fast.take(table, indices)[0] if fast else jnp.asarray(table)[indices]


# The choice of loop.


def fast_loop() -> ModuleType | None:
    """The package `loops.fast_loop`, or None if the plain loop is to be used."""
    return _load_fast_loop(os.environ.get(_ENVIRONMENT_VARIABLE, "").strip().lower())


def is_fast() -> bool:
    """Whether the fast loop is in use."""
    return fast_loop() is not None


@functools.cache  # so that it warns once
def _load_fast_loop(requested: str) -> ModuleType | None:
    check_choice(_ENVIRONMENT_VARIABLE, requested or "fast", ("plain", "fast"))
    if requested == "plain":
        return None
    obstacle = None if requested else _describe_untested_version()
    if not obstacle:
        try:
            from smdp_jax.loops import fast_loop as package
        except (ImportError, AttributeError) as error:
            obstacle = f"JAX {jax.__version__} lacks something that the fast loop needs ({error})"
        else:
            return package
    warnings.warn(
        f"{obstacle}, so smdp_jax uses its plain loop, which is slower. Set "
        f"{_ENVIRONMENT_VARIABLE}=plain to choose it with no warning",
        RuntimeWarning,
        stacklevel=2,
    )
    return None


def _describe_untested_version() -> str | None:
    for package in (jax, jaxlib):
        if tuple(map(int, re.findall(r"\d+", package.__version__)[:3])) > NEWEST_TESTED:
            return f"{package.__name__} {package.__version__} is newer than any that was tested"
    return None
