"""How many runs a device takes side by side, as lanes of one loop."""

import math
from collections.abc import Callable
from typing import Any

import jax

from smdp_jax.core.learner import Learner
from smdp_jax.core.process import Process
from smdp_jax.loops.dispatch import fast_loop
from smdp_jax.sweeps.compiled_runs import DeviceLayout, EvaluationSpec
from smdp_jax.training.train import blocks_per_round

ACCELERATOR_BYTES, _ACCELERATOR_LANES = 2**31, 1_024
_CPU_BYTES, _CPU_LANES = 2**26, 128


def lanes_for_training(process: Process, learner: Learner, state_bytes: int, runs: int) -> int:
    if _on_accelerator():
        # Transitions, lessons and their gradients take some tens of numbers for each feature.
        width = 0 if learner.tabular else process.num_features
        steps = process.block_size * blocks_per_round(learner)
        fitting = ACCELERATOR_BYTES // (3 * state_bytes + 128 * steps * (width + 4))
        return max(min(fitting, runs, _ACCELERATOR_LANES), 1)
    fast = fast_loop()
    # Batches are vectorised already, and the plain loop would select whole tables at each step.
    if not learner.tabular or not fast:
        return 1
    share = math.ceil(runs / jax.local_device_count())
    return fast.width_for(min(share, _CPU_BYTES // state_bytes), state_bytes)


def layout_for_evaluation(
    layout: DeviceLayout, trial: EvaluationSpec, compiled: Callable[[DeviceLayout], Any]
) -> DeviceLayout:
    """Each run's episodes or chains are lanes too, so fewer runs fit than in training."""
    if layout.lanes == 1:
        return layout
    if _on_accelerator():
        one_run = compiled(layout._replace(lanes=1)).memory_analysis().temp_size_in_bytes
        most = ACCELERATOR_BYTES // max(one_run, 1)
    else:
        most = _CPU_LANES // (trial.episodes or _CPU_LANES)
    fitting = (n for n in range(1, min(most, layout.lanes) + 1) if layout.lanes % n == 0)
    return layout._replace(lanes=max(fitting, default=1))


def _on_accelerator() -> bool:
    return jax.default_backend() != "cpu"
