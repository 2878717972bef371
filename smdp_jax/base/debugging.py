"""Telling when a user is debugging with JAX's own switches, so that the library can step aside.

Under `jax.disable_jit`, and when `jax.debug_nans` runs a function again to find its NaN, a user
expects their functions to see concrete values, and an error to point to their own line.
"""

from collections.abc import Callable
from typing import TypeVar

import jax
import jax.numpy as jnp

from smdp_jax.base.pytrees import is_traced
from smdp_jax.base.types import PyTree

T = TypeVar("T")


def is_jax_option_on(option: str) -> bool:
    """Whether a switch such as "debug_nans" is set. One that this JAX lacks is off."""
    return getattr(jax.config, f"jax_{option}", False)


def is_debugging() -> bool:
    """Whether a debugging switch is on, and operations are being run at once and not compiled."""
    asked = any(map(is_jax_option_on, ("disable_jit", "debug_nans", "debug_infs")))
    return asked and not is_traced(jnp.arange(1))


def is_jit_disabled() -> bool:
    """Whether a user's function may count on never being traced."""
    return is_jax_option_on("disable_jit") and is_debugging()


def shapes_of(function: Callable[..., T], *arguments: PyTree) -> T:
    """As `jax.eval_shape`, but under `jax.disable_jit` the function sees concrete values."""
    if not is_jit_disabled():
        return jax.eval_shape(function, *arguments)
    with jax.debug_nans(False), jax.debug_infs(False):  # as this is only a trial
        results = function(*arguments)
    return jax.eval_shape(lambda: results)
