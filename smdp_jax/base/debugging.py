from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp

from smdp_jax.base.pytrees import is_traced


def is_jax_option_on(option: str) -> bool:
    return getattr(jax.config, f"jax_{option}", False)


def is_debugging() -> bool:
    """Whether a user has asked to see inside, and operations are run now rather than compiled."""
    asked = any(map(is_jax_option_on, ("disable_jit", "debug_nans", "debug_infs")))
    return asked and not is_traced(jnp.arange(1))


def is_jit_disabled() -> bool:
    """Whether a user's function may count on never being traced."""
    return is_jax_option_on("disable_jit") and is_debugging()


def shapes_of(function: Callable[..., Any], *arguments: Any) -> Any:
    """As `jax.eval_shape`, but under `jax.disable_jit` the function sees numbers here too."""
    if not is_jit_disabled():
        return jax.eval_shape(function, *arguments)
    with jax.debug_nans(False), jax.debug_infs(False):  # as this is only a trial
        results = function(*arguments)
    return jax.eval_shape(lambda: results)
