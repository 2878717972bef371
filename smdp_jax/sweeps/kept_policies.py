"""Each run's policy and critic, as named arrays that a folder can hold."""

from collections.abc import Mapping
from typing import Any

import jax
import numpy as np

from smdp_jax.api import prepare_training
from smdp_jax.base.errors import InputError
from smdp_jax.base.schemas import stored_leaves
from smdp_jax.sweeps.chunks import with_arrays
from smdp_jax.sweeps.compiled_runs import learned
from smdp_jax.training.train import start_run


def kept_shapes(process: Any, learner: Any) -> dict[str, Any]:
    """The shapes of a run's policy and critic, in their pytrees."""

    def untrained(key: jax.Array) -> dict[str, Any]:
        pair = prepare_training(process, learner)
        return learned(key, *pair, start_run(key, *pair))

    return jax.eval_shape(untrained, jax.random.key(0))


def rebuild(part: str, arrays: Mapping[str, np.ndarray], run: int, shapes: Any) -> Any:
    """A run's "policy" or "critic", given its `form`. A plain array needs none."""
    stored = {name: rows[run] for name, rows in arrays.items() if name.split(".")[0] == part}
    if stored.keys() <= {part}:
        return stored.get(part)
    if shapes is None:
        raise InputError(
            f"this {part} is a function, of which the folder holds the numbers: give load_sweep "
            "the process and the learner too"
        )
    tree = {part: shapes[part]}
    if stored.keys() != {leaf.name for leaf in stored_leaves(tree)}:
        raise InputError(f"this {part} has another form than this release's: sweep again to get it")
    return jax.device_put(with_arrays(tree, stored)[part])
