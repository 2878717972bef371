"""Whether loops are rewritten for speed, or run as `lax.scan` runs them."""

import functools
import os
import re
import warnings
from types import ModuleType

import jax
import jaxlib

from smdp_jax.core.errors import check_choice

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
            from smdp_jax.core import fast_loop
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
