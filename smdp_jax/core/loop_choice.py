"""Whether loops are rewritten for speed, or run as `lax.scan` runs them."""

import functools
import os
import re
import warnings

import jax
import jaxlib

from smdp_jax.core.errors import check_choice

NEWEST_TESTED = (0, 12, 1)
_SWITCH = "SMDP_JAX_LOOP"


def is_fast() -> bool:
    """Whether the fast loop and its hints to XLA are in use. If they cannot be, it warns once."""
    return _is_fast(os.environ.get(_SWITCH, "").strip().lower())


@functools.cache
def _is_fast(asked: str) -> bool:
    check_choice(_SWITCH, asked or "fast", ("plain", "fast"))
    if asked == "plain":
        return False
    obstacle = None if asked else _untested_version()
    if obstacle:
        message = f"{obstacle}, so smdp_jax uses its plain loop, which is slower on a CPU"
        warnings.warn(f"{message}. {_SWITCH}=plain silences this", RuntimeWarning, stacklevel=3)
    return not obstacle


def _untested_version() -> str | None:
    for package in (jax, jaxlib):
        if tuple(map(int, re.findall(r"\d+", package.__version__)[:3])) > NEWEST_TESTED:
            return f"{package.__name__} {package.__version__} is newer than any that was tested"
    return None
