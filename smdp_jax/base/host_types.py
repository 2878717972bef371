"""Type aliases for code that runs on the host. Importing them does not load JAX."""

import os
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

FloatArray: TypeAlias = NDArray[np.floating[Any]]
IntArray: TypeAlias = NDArray[np.integer[Any]]
BoolArray: TypeAlias = NDArray[np.bool_]

PathLike: TypeAlias = str | os.PathLike[str]

Json: TypeAlias = Any
"""A value as JSON or TOML holds it: nested dicts and lists of text, numbers, flags and None."""

JsonObject: TypeAlias = dict[str, Json]

Foreign: TypeAlias = Any
"""An object of a library that we do not import, such as an environment or a data frame."""

ProgressCallback: TypeAlias = Callable[[float], None]
"""Called now and then with the fraction of a job that is done, from 0 to 1."""


def ignore_progress(fraction: float) -> None:
    """Do nothing: the `ProgressCallback` of a caller who gave none."""
