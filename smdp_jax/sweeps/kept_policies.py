"""Keeping each run's policy and critic, for `sweep(..., keep_policies=True)`.

A folder holds their numbers, as named arrays, and no code. A plain array needs nothing more to be
read back. A neural policy needs the pytree around its weights too, which is found by tracing an
untrained run of the same process and learner.
"""

from collections.abc import Mapping
from typing import Literal, TypeAlias

import jax
import numpy as np

from smdp_jax.api.train import prepare_training
from smdp_jax.base.errors import InputError
from smdp_jax.base.schemas import stored_leaves
from smdp_jax.base.types import PRNGKey, PyTree
from smdp_jax.core.domain import Domain
from smdp_jax.core.learner import Learner
from smdp_jax.core.process import Process
from smdp_jax.sweeps.named_arrays import from_named_arrays
from smdp_jax.training.train import CURVE_POINTS, TrainingProgress, finish_run, start_run

KeptPart: TypeAlias = Literal["policy", "critic"]
Kept: TypeAlias = dict[KeptPart, PyTree]
"""A run's policy and critic. The keys begin the stored names of their arrays."""


def policy_and_critic(
    key: PRNGKey, process: Process, learner: Learner, progress: TrainingProgress
) -> Kept:
    """Return what `train` would give as the policy and the critic of a run."""
    run = finish_run(key, process, learner, progress, CURVE_POINTS)
    return {"policy": run.policy, "critic": run.critic}


def kept_shapes(problem: Process | Domain, learner: Learner) -> Kept:
    """Return the pytrees of a run's policy and critic, with shapes as their leaves."""

    def untrained(key: PRNGKey) -> Kept:
        process, rule = prepare_training(problem, learner)
        return policy_and_critic(key, process, rule, start_run(key, process, rule))

    return jax.eval_shape(untrained, jax.random.key(0))


def rebuild_kept(
    arrays: Mapping[str, np.ndarray], shapes: Kept | None, part: KeptPart, run: int
) -> PyTree:
    """Return one run's policy or critic.

    Args:
        arrays: All that a sweep holds of its runs, by name.
        shapes: From `kept_shapes`, if the process and the learner are known.
        part: Which of the two.
        run: The run's row in the arrays.

    Raises:
        InputError: If the part is not a plain array, and the shapes are missing or do not fit it.
    """
    own = {name: rows[run] for name, rows in arrays.items() if name.split(".")[0] == part}
    if own.keys() <= {part}:  # a plain array, or nothing if the learner has no critic
        return own.get(part)
    if shapes is None:
        raise InputError(
            f"this {part} is a function, and the folder holds only its parameters: give "
            "load_sweep the process and the learner too"
        )
    like = {part: shapes[part]}
    if own.keys() != {leaf.name for leaf in stored_leaves(like)}:
        raise InputError(
            f"this {part} was stored in a form that this release does not use: sweep again to get "
            "it"
        )
    return jax.device_put(from_named_arrays(like, own)[part])
