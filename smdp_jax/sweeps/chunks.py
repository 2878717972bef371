"""Training and evaluating a chunk of runs on this host's devices, in slices of about a second."""

import math
import time
from collections.abc import Iterator, Mapping
from typing import Any

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from smdp_jax.api import prepare_training
from smdp_jax.base.errors import RunError
from smdp_jax.base.schemas import stored_leaves
from smdp_jax.core.randomness import is_key
from smdp_jax.sweeps import compiled_runs as kernels
from smdp_jax.sweeps import device_layout as widths
from smdp_jax.sweeps.compiled_runs import Variants
from smdp_jax.sweeps.run_metrics import MetricAccumulator
from smdp_jax.sweeps.setting_grid import SettingGrid
from smdp_jax.sweeps.sweep_result import metric_of
from smdp_jax.training.devices import replicate
from smdp_jax.training.evaluate import episodes_per_batch
from smdp_jax.training.run import OVERFLOW_MESSAGE
from smdp_jax.training.train import TrainingProgress, TrainingSchedule, blocks_per_round, start_run

Arrays = dict[str, np.ndarray]

_SCORES = "milestones"  # in a saved state
_SLICE_SECONDS = 1.5  # between chances to report, save, or answer Ctrl-C
_FIRST_SLICE_STEPS = 100_000
# For each device. A chunk of short runs is large, and one of long runs is a single run.
_CHUNK_STEPS, _CHUNK_BYTES, _CHUNK_RUNS = 20_000_000, 2**24, 256


class ChunkRunner:
    """Holds what the chunks of one sweep share, so that each kernel is compiled once."""

    def __init__(
        self,
        grid: SettingGrid,
        plan: TrainingSchedule,
        runs: int,
        chunk_size: int | None,
        lanes: int | None,
        milestones: kernels.Milestones,
    ) -> None:
        process, learner = prepare_training(grid.processes[0], grid.learners[0])
        self._process, self._milestones = process, milestones
        self._pairs, self.plan = grid.pairs, plan
        self._round_steps = process.typical_steps * blocks_per_round(learner)
        state = _bytes(jax.eval_shape(start_run, jax.random.key(0), process, learner))
        devices = jax.local_devices()
        most = min(chunk_size or runs, math.ceil(runs / jax.process_count()))
        lanes = lanes or widths.lanes_for_training(process, learner, state, most)
        devices = devices[: math.ceil(most / lanes)]
        # The arrays are as large whatever the chunk holds, so other sweeps reuse the compilation.
        self._groups = filled = max(min(_CHUNK_BYTES // state, _CHUNK_RUNS) // lanes, 1)
        if chunk_size is None:
            filled = min(filled, max(_CHUNK_STEPS // (self._round_steps * plan.rounds * lanes), 1))
        self.size = min(most, filled * len(devices) * lanes)
        self._layout = kernels.DeviceLayout(Mesh(np.array(devices), (kernels.AXIS,)), lanes)
        self._split = NamedSharding(self._layout.mesh, PartitionSpec(kernels.AXIS))
        self._family = replicate(
            kernels.Family(Variants.of(grid.learners), Variants.of(grid.processes), plan),
            NamedSharding(self._layout.mesh, PartitionSpec()),
        )
        self._slice_steps = float(_FIRST_SLICE_STEPS)
        self._measuring: dict[kernels.EvaluationSpec, kernels.DeviceLayout] = {}

    def start(self, seeds: np.ndarray, settings: np.ndarray) -> None:
        """Take up a new chunk, dealing its groups of lanes to the devices in turn."""
        lanes, devices = self._layout.lanes, self._layout.mesh.size
        group, lane = np.divmod(np.arange(len(seeds)), lanes)
        self._places = (group % devices * self._groups + group // devices) * lanes + lane
        occupant = np.zeros(devices * self._groups * lanes, dtype=int)
        occupant[self._places] = np.arange(len(seeds))
        filled = np.bincount(group % devices, minlength=devices)
        slots = kernels.Slots(
            seeds[occupant].astype(np.uint32),
            self._pairs[settings[occupant]].astype(np.int32),
            filled.astype(np.int32),
        )
        self._busiest = math.ceil(filled.max() / lanes)
        self._slots = jax.device_put(slots, self._split)
        self._scores = np.full((len(seeds), len(self._milestones.rounds)), np.nan)
        self._progress: TrainingProgress = kernels.start_runs(
            self._layout, self._family, self._slots
        )

    def state(self) -> Arrays:
        """The chunk's training state, by each leaf's stored name, with a row for each run."""
        state = {name: rows[self._places] for name, rows in _named(self._progress).items()}
        return state | ({_SCORES: self._scores} if self._scores.size else {})

    def restore(self, saved: Mapping[int, Arrays]) -> None:
        """Put back rows of `state`, by place in the chunk. One of another form starts afresh.

        A leaf that was added since a row was saved keeps the value that it starts with.
        """
        arrays = {name: rows.copy() for name, rows in _named(self._progress).items()}
        form = {name: (rows.shape[1:], rows.dtype) for name, rows in arrays.items()}
        needed = {leaf.name for leaf in stored_leaves(self._progress) if not leaf.added}
        for place, row in saved.items():
            scores = row.pop(_SCORES, np.zeros(0))
            fits = all(form.get(name) == (x.shape, x.dtype) for name, x in row.items())
            if fits and needed <= row.keys():
                self._scores[place] = scores if scores.shape == self._scores.shape[1:] else np.nan
                for name, x in row.items():
                    arrays[name][self._places[place]] = x
        self._progress = jax.device_put(with_arrays(self._progress, arrays), self._split)

    def train(self, key: jax.Array) -> Iterator[float]:
        """Train the chunk to the end, pausing now and then with the share that is done."""
        rounds, steps = self.plan.rounds, self._round_steps * self._busiest
        # Runs that were saved at different rounds wait there for the others.
        waiting = np.unique(np.asarray(self._progress.done)[self._places]).tolist()
        done, marks = waiting[0], self._milestones.rounds
        waiting += marks
        while done < rounds:
            planned = max(int(self._slice_steps / steps), 1)
            until = rounds if rounds - done < 2 * planned else done + planned
            span = np.array([done, min([until, *(n for n in waiting if n > done)])], np.int32)
            done = int(span[1])
            began = time.monotonic()
            self._progress = jax.block_until_ready(
                kernels.advance_runs(self._layout, self._family, self._slots, self._progress, *span)
            )
            if done == until < rounds:
                ratio = _SLICE_SECONDS / max(time.monotonic() - began, 1e-6)
                self._slice_steps = planned * steps * min(max(ratio, 0.5), 8)
            if done in marks:
                found, here = self._figures(key, self._milestones.trial), marks.index(done)
                there = np.asarray(self._progress.done)[self._places] == done
                self._scores[there, here] = found[metric_of(found)][there]
            yield done / rounds

    def measure(self, key: jax.Array, trial: kernels.EvaluationSpec) -> Arrays:
        """The figures and the curves of each run."""
        found = self._figures(key, trial)
        steps = self._round_steps * np.array([*self._milestones.rounds, self.plan.rounds], float)
        steps[-1] -= (
            0 if self._process.block_is_episode else max(steps[-1] - found["curve_steps"].max(), 0)
        )
        scores = np.column_stack([self._scores, found[metric_of(found)]])
        return found | {
            "curve_policy": scores,
            "curve_policy_steps": np.tile(steps, (len(scores), 1)),
        }

    def _figures(self, key: jax.Array, trial: kernels.EvaluationSpec) -> Arrays:
        count = size = trial.episodes or 1
        if self._process.block_is_episode:
            size = math.ceil(count / math.ceil(count / episodes_per_batch(self._process)))
            trial = trial._replace(episodes=size)
        tally, runs = (
            MetricAccumulator(self._process),
            (self._family, self._slots, self._progress, key),
        )
        if trial not in self._measuring:

            def compiled(layout: kernels.DeviceLayout) -> Any:
                return kernels.measure_runs.lower(layout, trial, *runs, np.int32(0)).compile()

            self._measuring[trial] = widths.layout_for_evaluation(self._layout, trial, compiled)
        for skip in range(0, count, size):
            measured = kernels.measure_runs(self._measuring[trial], trial, *runs, np.int32(skip))
            curves, diverged, sample = jax.tree.map(lambda x: np.asarray(x)[self._places], measured)
            if sample.overflowed[~diverged].any():
                raise RunError(OVERFLOW_MESSAGE)
            tally.add(sample, count - skip if self._process.block_is_episode else None)
        diverged = diverged | ~tally.finite
        figures = {name: np.where(diverged, np.nan, x) for name, x in tally.figures().items()}
        curves = {name: points[:, : self.plan.points] for name, points in curves.items()}
        return figures | curves | {"diverged": diverged}

    def first_fault(self) -> str | None:
        """What went wrong in the first run of the chunk in which a step broke a rule."""
        faults = jax.device_get(self._progress.fault)
        broken = self._places[faults.occurred[self._places]]
        if not len(broken):
            return None
        size = None if self._process.block_is_episode else self._process.block_size
        seed = np.asarray(self._slots.seeds)[broken[0]]
        return f"training failed for seed {seed} {faults.describe(broken[0], size)}"

    def learned(self) -> Arrays:
        """The policy and the critic of each run, by each leaf's stored name."""
        found = kernels.learned_by_runs(self._layout, self._family, self._slots, self._progress)
        return {name: rows[self._places] for name, rows in _named(found).items()}


def _named(tree: Any) -> Arrays:
    return {leaf.name: plain_array(leaf.value) for leaf in stored_leaves(tree)}


def with_arrays(tree: Any, arrays: Mapping[str, Any]) -> Any:
    """A tree like this one, whose leaves are the arrays of their stored names."""
    leaves = [
        jax.random.wrap_key_data(arrays[name], dtype=old.dtype) if is_key(old) else arrays[name]
        for name, old, _ in stored_leaves(tree)
    ]
    return jax.tree.unflatten(jax.tree.structure(tree), leaves)


def plain_array(leaf: Any) -> np.ndarray:
    return np.asarray(jax.random.key_data(leaf) if is_key(leaf) else leaf)


def _bytes(shapes: Any) -> int:
    return sum(leaf.size * leaf.dtype.itemsize for leaf in jax.tree.leaves(shapes))
