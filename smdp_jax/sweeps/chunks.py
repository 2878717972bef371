"""Training and evaluating a chunk: as many of a sweep's runs as one host holds at a time.

This is the host's side of `compiled_runs`. It deals the runs to the devices, and trains them in
slices of a second or two, between which the caller can report progress, save, or answer Ctrl-C.
"""

import math
import time
from collections.abc import Iterator, Mapping

import jax
import numpy as np

from smdp_jax.api.train import prepare_training
from smdp_jax.base.errors import RunError
from smdp_jax.base.host_types import IntArray
from smdp_jax.base.schemas import stored_leaves
from smdp_jax.base.types import PRNGKey
from smdp_jax.sweeps import compiled_runs
from smdp_jax.sweeps.compiled_runs import RunId, RunMeasurement, Slots, SweepInputs, Variants
from smdp_jax.sweeps.device_layout import DeviceLayout, lanes_for_training, layout_for_evaluation
from smdp_jax.sweeps.named_arrays import (
    NamedArrays,
    from_named_arrays,
    select_rows,
    to_named_arrays,
)
from smdp_jax.sweeps.run_lengths import EvaluationSchedule, EvaluationSpec
from smdp_jax.sweeps.run_metrics import MetricAccumulator, ranking_metric
from smdp_jax.sweeps.setting_grid import SettingGrid
from smdp_jax.training.devices import replicate
from smdp_jax.training.episodes import episodes_per_batch
from smdp_jax.training.run import OVERFLOW_MESSAGE
from smdp_jax.training.train import (
    TrainingProgress,
    TrainingSchedule,
    fault_block_size,
    start_run,
    steps_per_round,
)

# A device's share of a chunk is at most this much training, state and runs. So a chunk of short
# runs is large enough to hide the host's work, and long runs finish and are saved one by one.
_MAX_DEVICE_STEPS = 20_000_000
_MAX_DEVICE_BYTES = 2**24
_MAX_DEVICE_RUNS = 256

_SLICE_SECONDS = 1.5
_FIRST_SLICE_STEPS = 100_000  # few enough for the slowest learner, until its pace is known
# The factor by which one slice's time may change the next one's length. It shrinks slowly, since a
# slow slice may have been compiling.
_MIN_SLICE_FACTOR = 0.5
_MAX_SLICE_FACTOR = 8

_PERIODIC_SCORES = "milestones"  # their name in a checkpoint


class ChunkRunner:
    """Trains and evaluates the chunks of one sweep, one after another, with one compilation.

    For each chunk: `start` it, perhaps `restore` runs from a checkpoint, `train`, and `evaluate`.

    Args:
        grid: The sweep's learners and processes.
        schedule: How long each run trains.
        periodic: The evaluations during training.
        total_runs: How many runs the grid has, over all hosts.
        chunk_size: The most runs in a chunk, if the user gave it.
        lanes: How many runs a device takes side by side, if the user gave it.

    Attributes:
        chunk_size: The most runs that `start` takes.
    """

    def __init__(
        self,
        grid: SettingGrid,
        schedule: TrainingSchedule,
        periodic: EvaluationSchedule,
        total_runs: int,
        chunk_size: int | None,
        lanes: int | None,
    ) -> None:
        process, learner = prepare_training(*grid.first_setting)
        self._process, self._grid = process, grid
        self._schedule, self._periodic = schedule, periodic
        self._round_steps = steps_per_round(process, learner)

        shapes = jax.eval_shape(start_run, jax.random.key(0), process, learner)
        state_bytes = sum(leaf.size * leaf.dtype.itemsize for leaf in jax.tree.leaves(shapes))
        max_runs = min(chunk_size or total_runs, math.ceil(total_runs / jax.process_count()))
        lanes = lanes or lanes_for_training(process, learner, state_bytes, max_runs)
        self._layout = DeviceLayout.for_runs(max_runs, lanes)

        # A device has as many slots however few are filled, so other sweeps reuse the compilation.
        slots_per_device = min(_MAX_DEVICE_BYTES // state_bytes, _MAX_DEVICE_RUNS)
        self._groups_per_device = groups = max(slots_per_device // lanes, 1)
        if chunk_size is None:
            group_steps = self._round_steps * schedule.rounds * lanes
            groups = min(groups, max(_MAX_DEVICE_STEPS // group_steps, 1))
        self.chunk_size = min(max_runs, groups * self._layout.mesh.size * lanes)

        inputs = SweepInputs(Variants.stack(grid.learners), Variants.stack(grid.problems), schedule)
        self._inputs = replicate(inputs, self._layout.replicated)
        self._slice_steps = float(_FIRST_SLICE_STEPS)
        self._evaluation_layouts: dict[EvaluationSpec, DeviceLayout] = {}

    def start(self, seeds: IntArray, settings: IntArray) -> None:
        """Take up a new chunk, given each run's seed and the number of its setting."""
        lanes, devices = self._layout.lanes, self._layout.mesh.size
        # Groups of `lanes` runs are dealt to the devices in turn.
        group, lane = np.divmod(np.arange(len(seeds)), lanes)
        turn, device = np.divmod(group, devices)
        self._slot_of_run = (device * self._groups_per_device + turn) * lanes + lane
        # An empty slot repeats the first run, so that a part-filled group has sound inputs.
        run_in_slot = np.zeros(devices * self._groups_per_device * lanes, dtype=int)
        run_in_slot[self._slot_of_run] = np.arange(len(seeds))
        runs = RunId(
            seed=seeds[run_in_slot].astype(np.uint32),
            learner_index=self._grid.learner_index[settings[run_in_slot]].astype(np.int32),
            problem_index=self._grid.problem_index[settings[run_in_slot]].astype(np.int32),
        )
        filled = np.bincount(device, minlength=devices).astype(np.int32)

        self._seeds = seeds
        self._groups_on_busiest_device = math.ceil(filled.max() / lanes)
        self._slots = jax.device_put(Slots(runs, filled), self._layout.sharded)
        self._periodic_scores = np.full((len(seeds), len(self._periodic.rounds)), np.nan)
        self._progress: TrainingProgress = compiled_runs.start_runs(
            self._layout, self._inputs, self._slots
        )

    # Checkpoints

    def state(self) -> NamedArrays:
        """Return the training state of the chunk's runs, for a checkpoint."""
        state = select_rows(to_named_arrays(self._progress), self._slot_of_run)
        if self._periodic_scores.size:
            state[_PERIODIC_SCORES] = self._periodic_scores
        return state

    def restore(self, saved: Mapping[int, NamedArrays]) -> None:
        """Put back runs from a checkpoint, given each one's row of `state` by its index here.

        Another release may have written the checkpoint. A leaf that was added since then keeps the
        value that a new run starts with. A run whose state differs in any other way starts again.
        """
        arrays = {name: rows.copy() for name, rows in to_named_arrays(self._progress).items()}
        types = {name: (rows.shape[1:], rows.dtype) for name, rows in arrays.items()}
        required = {leaf.name for leaf in stored_leaves(self._progress) if not leaf.added}
        for run, row in saved.items():
            leaves = {name: value for name, value in row.items() if name != _PERIODIC_SCORES}
            fits = all(types.get(name) == (x.shape, x.dtype) for name, x in leaves.items())
            if not (fits and required <= leaves.keys()):
                continue
            for name, value in leaves.items():
                arrays[name][self._slot_of_run[run]] = value
            scores = row.get(_PERIODIC_SCORES)
            if scores is not None and scores.shape == self._periodic_scores[run].shape:
                self._periodic_scores[run] = scores
        restored = from_named_arrays(self._progress, arrays)
        self._progress = jax.device_put(restored, self._layout.sharded)

    # Training

    def train(self, evaluation_key: PRNGKey) -> Iterator[float]:
        """Train the chunk to the end, and after each slice yield the fraction that is done."""
        rounds = self._schedule.rounds
        chunk_round_steps = self._round_steps * self._groups_on_busiest_device
        # Runs may have been saved at different rounds. Those ahead wait there for the others.
        rounds_done = np.unique(self._rounds_done()).tolist()
        pauses = [*rounds_done, *self._periodic.rounds]
        start = min(rounds_done)
        while start < rounds:
            slice_rounds = max(int(self._slice_steps / chunk_round_steps), 1)
            # The last slice takes in a remainder that would be too short to stand alone.
            slice_end = rounds if rounds - start < 2 * slice_rounds else start + slice_rounds
            stop = min([slice_end, *(pause for pause in pauses if pause > start)])
            seconds = self._advance(start, stop)
            if stop == slice_end < rounds:  # a slice of the planned length tells the pace
                factor = _SLICE_SECONDS / max(seconds, 1e-6)
                factor = min(max(factor, _MIN_SLICE_FACTOR), _MAX_SLICE_FACTOR)
                self._slice_steps = slice_rounds * chunk_round_steps * factor
            if stop in self._periodic.rounds:
                self._record_periodic_scores(evaluation_key, stop)
            start = stop
            yield stop / rounds

    def _advance(self, start: int, stop: int) -> float:
        """Train from one round to another, and return the seconds that it took."""
        began = time.monotonic()
        progress = compiled_runs.advance_runs(
            self._layout, self._inputs, self._slots, self._progress, np.int32(start), np.int32(stop)
        )
        self._progress = jax.block_until_ready(progress)
        return time.monotonic() - began

    def _rounds_done(self) -> IntArray:
        return np.asarray(self._progress.rounds_done)[self._slot_of_run]

    def _record_periodic_scores(self, key: PRNGKey, at_round: int) -> None:
        metrics = self._measure(key, self._periodic.spec)
        is_there = self._rounds_done() == at_round
        point = self._periodic.rounds.index(at_round)
        self._periodic_scores[is_there, point] = metrics[ranking_metric(metrics)][is_there]

    def describe_first_fault(self) -> str | None:
        """Say what went wrong in the chunk's first run in which a step failed a check, if any."""
        faults = jax.device_get(self._progress.fault)
        faulty = np.flatnonzero(faults.occurred[self._slot_of_run])
        if not len(faulty):
            return None
        run = faulty[0]
        cause = faults.describe(self._slot_of_run[run], fault_block_size(self._process))
        return f"training failed for seed {self._seeds[run]} {cause}"

    # Results

    def evaluate(self, key: PRNGKey, spec: EvaluationSpec) -> NamedArrays:
        """Return the columns of the table, and the curves, for the runs of the trained chunk.

        Raises:
            RunError: If an episode of a run that had not diverged overflowed.
        """
        metrics = self._measure(key, spec)
        steps = self._round_steps * np.array([*self._periodic.rounds, self._schedule.rounds], float)
        if not self._process.block_is_episode:  # the last block may have been cut short
            steps[-1] = min(steps[-1], metrics["curve_steps"].max())
        scores = np.column_stack([self._periodic_scores, metrics[ranking_metric(metrics)]])
        return metrics | {
            "curve_policy": scores,
            "curve_policy_steps": np.tile(steps, (len(scores), 1)),
        }

    def policies_and_critics(self) -> NamedArrays:
        """Return the arrays of each run's policy and critic."""
        kept = compiled_runs.policies_and_critics(
            self._layout, self._inputs, self._slots, self._progress
        )
        return select_rows(to_named_arrays(kept), self._slot_of_run)

    def _measure(self, key: PRNGKey, spec: EvaluationSpec) -> NamedArrays:
        """Return the metrics of each run's policy as it stands, and its learning curves."""
        # Where a block is an episode, they are run in equal batches, whose last may go beyond the
        # count. `evaluate` batches any other process's episodes itself.
        count = batch_size = spec.episodes or 1
        if self._process.block_is_episode:
            batches = math.ceil(count / episodes_per_batch(self._process))
            batch_size = math.ceil(count / batches)
            spec = spec._replace(episodes=batch_size)

        accumulator = MetricAccumulator(self._process)
        for first in range(0, count, batch_size):
            measured = self._evaluate_batch(key, spec, first)
            if measured.sample.overflowed[~measured.diverged].any():
                raise RunError(OVERFLOW_MESSAGE)
            wanted = count - first if self._process.block_is_episode else None
            accumulator.add(measured.sample, wanted)

        diverged = np.asarray(measured.diverged) | ~accumulator.is_finite()
        metrics = {
            name: np.where(diverged, np.nan, column)
            for name, column in accumulator.columns().items()
        }
        curves = {
            name: np.asarray(curve)[:, : self._schedule.points]
            for name, curve in measured.curves.items()
        }
        return metrics | curves | {"diverged": diverged}

    def _evaluate_batch(
        self, key: PRNGKey, spec: EvaluationSpec, first_episode: int
    ) -> RunMeasurement:
        """Call `evaluate_runs`, and return its result on the host, with a row for each run."""
        arguments = spec, self._inputs, self._slots, self._progress, key, np.int32(first_episode)
        if spec not in self._evaluation_layouts:
            self._evaluation_layouts[spec] = layout_for_evaluation(
                self._layout,
                spec,
                lambda layout: compiled_runs.evaluate_runs.lower(layout, *arguments).compile(),
            )
        by_slot = compiled_runs.evaluate_runs(self._evaluation_layouts[spec], *arguments)
        return jax.tree.map(lambda leaf: np.asarray(leaf)[self._slot_of_run], by_slot)
