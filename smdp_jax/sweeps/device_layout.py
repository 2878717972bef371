"""How the runs of a chunk are laid out on a host's devices.

Each device takes its share of the runs one group after another. The runs of a group go side by side
under `vmap`, and the size of a group is what `sweep` calls `lanes`. More lanes fill the vectors of
the hardware, until their tables no longer fit its cache or its memory.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from smdp_jax.base.argument_checks import not_none
from smdp_jax.core.learner import Learner
from smdp_jax.core.process import Process
from smdp_jax.loops.dispatch import fast_loop
from smdp_jax.sweeps.run_lengths import EvaluationSpec
from smdp_jax.training.train import blocks_per_round

RUNS_AXIS = "runs"  # of the mesh

# The memory that a group may take, and its most lanes.
ACCELERATOR_BYTES = 2**31  # a small part of any current GPU's
_MAX_ACCELERATOR_LANES = 1_024
_CPU_BYTES = 2**26
_MAX_CPU_LANES = 128  # in evaluation, as runs × episodes. In training the fast loop sets the limit

# A rough bound on what training one run takes on an accelerator. Its state is held a few times
# over. A round's transitions, with their targets and gradients, take some tens of numbers for each
# feature of each step, and a step's other fields count as a few more features.
_STATE_COPIES = 3
_BYTES_PER_FEATURE = 128
_OTHER_FIELDS = 4


class DeviceLayout(NamedTuple):
    """The devices that a sweep uses on this host. It is a static argument of compiled programs."""

    mesh: Mesh  # with the one axis RUNS_AXIS
    lanes: int  # the runs of a group. At 1 there is no `vmap`

    @staticmethod
    def for_runs(runs: int, lanes: int) -> "DeviceLayout":
        """Return a layout on as many local devices as so many runs can occupy."""
        devices = jax.local_devices()[: math.ceil(runs / lanes)]
        return DeviceLayout(Mesh(np.array(devices), (RUNS_AXIS,)), lanes)

    @property
    def sharded(self) -> NamedSharding:
        """The sharding that gives each device its own stretch of the leading axis."""
        return NamedSharding(self.mesh, PartitionSpec(RUNS_AXIS))

    @property
    def replicated(self) -> NamedSharding:
        """The sharding that gives every device the whole array."""
        return NamedSharding(self.mesh, PartitionSpec())


def lanes_for_training(process: Process, learner: Learner, state_bytes: int, runs: int) -> int:
    """Return how many runs a device should train side by side.

    Args:
        process: The process, as the learner sees it.
        learner: The learner, as it runs there.
        state_bytes: The size of one run's training state.
        runs: The most runs that this host will hold at once.
    """
    if _on_accelerator():
        features = 0 if learner.tabular else process.num_features
        steps = process.block_size * blocks_per_round(learner)
        experience_bytes = _BYTES_PER_FEATURE * steps * (features + _OTHER_FIELDS)
        fitting = ACCELERATOR_BYTES // (_STATE_COPIES * state_bytes + experience_bytes)
        return max(min(fitting, runs, _MAX_ACCELERATOR_LANES), 1)
    fast = fast_loop()
    # A neural learner's batches fill the vectors already. Under `vmap`, the plain loop would copy
    # whole tables at each step.
    if not learner.tabular or not fast:
        return 1
    runs_per_device = math.ceil(runs / jax.local_device_count())
    return fast.width_for(min(runs_per_device, _CPU_BYTES // state_bytes), state_bytes)


def layout_for_evaluation(
    training: DeviceLayout,
    spec: EvaluationSpec,
    compile_evaluation: Callable[[DeviceLayout], jax.stages.Compiled],
) -> DeviceLayout:
    """Return the layout in which to evaluate runs that were trained in another.

    A run's episodes or chains go side by side too, so fewer runs fit in a group. The new size of a
    group divides the old, so that the runs can stay where they are.

    Args:
        training: The layout of training.
        spec: The evaluation.
        compile_evaluation: Compiles it for a layout, to tell how much memory it takes.
    """
    if training.lanes == 1:
        return training
    if _on_accelerator():
        one_run = not_none(compile_evaluation(training._replace(lanes=1)).memory_analysis())
        max_lanes = ACCELERATOR_BYTES // max(one_run.temp_size_in_bytes, 1)
    else:
        max_lanes = _MAX_CPU_LANES // spec.episodes if spec.episodes else 1
    candidates = range(1, min(max_lanes, training.lanes) + 1)
    divisors = (lanes for lanes in candidates if training.lanes % lanes == 0)
    return training._replace(lanes=max(divisors, default=1))


def _on_accelerator() -> bool:
    return jax.default_backend() != "cpu"
