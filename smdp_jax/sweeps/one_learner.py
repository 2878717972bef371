"""The sweep of one learner, from its options to its result.

First everything is checked and planned, before any file is touched. Then the folder is claimed, and
the runs that it already holds are read. The hosts share out the rest of the grid's runs, and do
them chunk by chunk. Last come the fresh runs of the best setting, and the tables.
"""

import contextlib
import time
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import jax
import numpy as np

from smdp_jax.api.train import index_states_for, prepare_training, training_schedule
from smdp_jax.base.errors import InputError, RunError
from smdp_jax.base.host_types import IntArray, JsonObject, PathLike, ProgressCallback
from smdp_jax.base.types import PRNGKey
from smdp_jax.core.domain import Domain
from smdp_jax.core.learner import Learner
from smdp_jax.core.process import Process
from smdp_jax.sweeps.chunks import ChunkRunner
from smdp_jax.sweeps.digests import (
    as_stored,
    describe_environment,
    describe_subject,
    digest_user_code,
)
from smdp_jax.sweeps.hosts import barrier_after, is_leader
from smdp_jax.sweeps.kept_policies import kept_shapes
from smdp_jax.sweeps.manifest import (
    MANIFEST_FILE,
    SweepManifest,
    TrainingLength,
    as_version_1,
    describe_design,
    learner_to_resume,
    length_to_resume,
)
from smdp_jax.sweeps.named_arrays import NamedArrays
from smdp_jax.sweeps.progress_meter import ProgressMeter
from smdp_jax.sweeps.run_lengths import (
    EvaluationSchedule,
    EvaluationSpec,
    final_evaluation,
    periodic_evaluations,
)
from smdp_jax.sweeps.run_register import RunRegister, encode_seeds
from smdp_jax.sweeps.setting_grid import SettingGrid, expand_grid
from smdp_jax.sweeps.sweep_folder import SweepFolder, write_tables
from smdp_jax.sweeps.sweep_options import SweepOptions, count_runs
from smdp_jax.sweeps.sweep_result import Sweep
from smdp_jax.training.key_streams import FRESH_EVALUATION_STREAM
from smdp_jax.training.train import TrainingSchedule, blocks_per_round, steps_per_round

# JAX's options that change every result, so that a folder must be resumed under the same.
_NUMERICS_OPTIONS = ("jax_enable_x64", "jax_default_prng_impl")
_TRAINING_FRACTION = 0.95  # of a run, in a report of progress. Evaluating it is the rest
_MIN_TRAINING_PER_SAVING = 10  # in time, so that saving large tables never takes most of it


def sweep_one_learner(problem: Process | Domain, learner: Learner, options: SweepOptions) -> Sweep:
    """Run or resume the sweep of one learner, as `sweep` describes it."""
    options = options.checked()
    if options.out is None and jax.process_count() > 1:
        raise InputError("a sweep over several hosts needs out, a folder that they all share")
    stored = None
    if options.out is not None and Path(options.out, MANIFEST_FILE).exists():
        stored = SweepManifest.read(Path(options.out))
    plan = _plan_sweep(problem, learner, options, stored)

    register = RunRegister(plan.settings)
    folder = None
    if options.out is not None:
        folder = SweepFolder(options.out, _manifest_for(plan, options, stored))
    # Every host calls the user's function, but only one prints.
    listener = options.progress if is_leader() or callable(options.progress) else False
    on_progress = ProgressMeter(listener, len(register.done))
    worker = _HostWorker(plan, options, register, folder, on_progress)

    with _resuming(folder, register):
        key = jax.random.key(options.eval_seed)
        worker.complete(register.grid_runs, key)
        worker.complete(register.fresh_runs(), jax.random.fold_in(key, FRESH_EVALUATION_STREAM))
        shapes = kept_shapes(*plan.grid.first_setting) if options.keep_policies else None
        result = register.result(shapes)
        with barrier_after():
            if folder and is_leader():
                write_tables(folder.path, result)
                folder.delete_states()
    on_progress(1.0)

    if np.any(result.table.get("unfinished_share", 0) > 0):
        message = (
            "some episodes were cut off before they ended, and count with their reward so far (see "
            "unfinished_share): set max_episode_steps, or raise eval_steps"
        )
        warnings.warn(message, RuntimeWarning, stacklevel=2)
    return result


def load_one_learner(
    path: PathLike, problem: Process | Domain | None = None, learner: Learner | None = None
) -> Sweep:
    """Read the finished sweep of one learner, as `load_sweep` describes it."""
    manifest = SweepManifest.read(Path(path))
    register = RunRegister(manifest.settings)
    register.add_checkpoints(SweepFolder(path, manifest).read_finished())
    if not register.finished:
        raise InputError(
            f"the sweep in {path} has finished {register.done.sum():,} of "
            f"{len(register.done):,} runs: run it again to resume"
        )
    if (problem is None and learner is None) or "keep_policies" not in manifest.settings:
        return register.result()

    # If only one of the two was given, this names the other as wrong.
    problem, learner = _check_subject(problem, learner)  # type: ignore[arg-type]
    subject = describe_subject(problem, learner)
    if differing := [name for name in subject if manifest.settings[name] != subject[name]]:
        raise InputError(f"the sweep in {path} was run with another {' and '.join(differing)}")
    learner = learner_to_resume(manifest, learner, subject)
    grid = expand_grid(problem, learner, dict(manifest.settings["grid"]))
    return register.result(kept_shapes(*grid.first_setting))


def _check_subject(problem: Process | Domain, learner: Learner) -> tuple[Process | Domain, Learner]:
    """Return the two ready to be traced, or raise `InputError` if they cannot train together."""
    problem = index_states_for(learner, problem)
    prepare_training(problem, learner)
    return problem, learner


# Planning


class _SweepPlan(NamedTuple):
    """What a call of `sweep` comes to, with every default filled in."""

    grid: SettingGrid
    grid_runs: int
    schedule: TrainingSchedule
    final: EvaluationSpec
    periodic: EvaluationSchedule
    settings: JsonObject  # for the manifest


def _plan_sweep(
    problem: Process | Domain, learner: Learner, options: SweepOptions, stored: SweepManifest | None
) -> _SweepPlan:
    """Check a call, and work out its runs. `stored` is its folder's manifest, if it has one."""
    if isinstance(problem, Domain):
        problem.check_sweepable()
    problem, learner = _check_subject(problem, learner)
    subject = describe_subject(problem, learner)
    if stored:
        learner = learner_to_resume(stored, learner, subject)
    grid = expand_grid(problem, learner, options.grid)
    grid_runs = count_runs(len(options.seeds), grid.size)

    process, rule = prepare_training(*grid.first_setting)
    schedule = training_schedule(*grid.first_setting, options.steps, options.flights)
    length = TrainingLength(
        blocks=schedule.rounds * blocks_per_round(rule),
        last_steps=None if process.block_is_episode else schedule.last_length,
    )
    if stored:
        resumed = length_to_resume(stored, length, _asked(options), process, subject["learner"])
        if resumed != length:
            length = resumed
            schedule = training_schedule(*grid.first_setting, *length.as_arguments(process))

    final = final_evaluation(process, length.blocks, options)
    periodic = periodic_evaluations(
        process, schedule.rounds, steps_per_round(process, rule), final, options.eval_every
    )
    runs = _describe_runs(process, grid, length, final, options)
    settings = subject | describe_design(process, rule) | runs
    return _SweepPlan(grid, grid_runs, schedule, final, periodic, as_stored(settings))


def _describe_runs(
    process: Process,
    grid: SettingGrid,
    length: TrainingLength,
    final: EvaluationSpec,
    options: SweepOptions,
) -> JsonObject:
    """Return all but the subject that decides a sweep's results, as its manifest holds it."""
    evaluation = {
        "steps": final.steps,
        "flights" if process.block_is_episode else "episodes": final.episodes,
        "seed": options.eval_seed,
    }
    settings: JsonObject = {
        "grid": list(grid.values.items()),
        "seeds": encode_seeds(options.seeds),
        "training": length._asdict(),
        "evaluation": {name: value for name, value in evaluation.items() if value is not None},
        "numerics": {name: jax.config.values[name] for name in _NUMERICS_OPTIONS},
    }
    # These are left out at their defaults, as they are in a folder of version 1.
    if final.with_objective:
        settings["rank_by"] = options.rank_by
    if options.keep_policies:
        settings["keep_policies"] = True
    if options.eval_every:
        settings["eval_every"] = options.eval_every
    return settings


def _asked(options: SweepOptions) -> dict[str, int]:
    """Return the length of training as the caller gave it."""
    lengths = {"steps": options.steps, "flights": options.flights}
    return {unit: int(count) for unit, count in lengths.items() if count is not None}


def _manifest_for(
    plan: _SweepPlan, options: SweepOptions, stored: SweepManifest | None
) -> SweepManifest:
    user_code = digest_user_code(*plan.grid.first_setting, plan.schedule)
    manifest = SweepManifest(plan.settings, _asked(options), {describe_environment(): user_code})
    return as_version_1(manifest, stored) if stored and stored.version == 1 else manifest


# Running


@contextlib.contextmanager
def _resuming(folder: SweepFolder | None, register: RunRegister) -> Iterator[None]:
    """Hold the folder, if there is one, and enter its finished runs in the register."""
    if folder is None:
        yield
        return
    with contextlib.ExitStack() as claim:
        with barrier_after():
            if is_leader():
                claim.enter_context(folder.claim())
        with barrier_after():
            try:
                SweepManifest.read(folder.path)  # which the leader has just made sure of
            except InputError as error:
                raise InputError(f"{error}; every host must see the same folder") from None
            folder.check()
            register.add_checkpoints(folder.read_finished())
            if is_leader():
                folder.note_environment(register.finished)
        yield


class _HostWorker:
    """Does this host's share of a sweep's runs, and enters them in the folder and the register."""

    def __init__(
        self,
        plan: _SweepPlan,
        options: SweepOptions,
        register: RunRegister,
        folder: SweepFolder | None,
        on_progress: ProgressCallback,
    ) -> None:
        self._plan, self._options = plan, options
        self._register, self._folder, self._on_progress = register, folder, on_progress
        self._runner = ChunkRunner(
            plan.grid,
            plan.schedule,
            plan.periodic,
            plan.grid_runs,
            options.chunk_size,
            options.lanes,
        )
        self._has_warned_of_fault = False

    def complete(self, runs: IntArray, evaluation_key: PRNGKey) -> None:
        """Do, with the other hosts, those of these runs that the register lacks."""
        register, folder, hosts = self._register, self._folder, jax.process_count()
        # No host may write before all have read, or they would share out different runs.
        with barrier_after():
            saved_states = folder.read_states() if folder else {}
        remaining, done_before = runs[~register.done[runs]], int(register.done.sum())
        own = remaining[jax.process_index() :: hosts]

        def report(own_done: float) -> None:
            """Report as if the other hosts keep pace with this one."""
            done = done_before + own_done * len(remaining) / len(own)
            self._on_progress(done / len(register.done))

        with barrier_after():
            for first in range(0, len(own), self._runner.chunk_size):
                chunk = own[first : first + self._runner.chunk_size]
                self._start(chunk, saved_states)
                with self._saving_on_interrupt(chunk):
                    for fraction in self._train(chunk, evaluation_key):
                        report(first + _TRAINING_FRACTION * fraction * len(chunk))
                    results = self._results(evaluation_key)
                if folder:
                    folder.save_finished(chunk, results)
                register.add(chunk, results)

        if folder and hosts > 1:
            with barrier_after():
                register.add_checkpoints(folder.read_finished())
                if not register.done[runs].all():
                    raise RunError(f"{folder.path} lacks runs of other hosts: run again to resume")

    def _start(self, chunk: IntArray, saved_states: dict[int, NamedArrays]) -> None:
        """Start a chunk, with any of its runs that were saved taken up where they were."""
        self._runner.start(*self._register.seeds_and_settings(chunk))
        saved = {
            index: saved_states.pop(run)
            for index, run in enumerate(chunk.tolist())
            if run in saved_states
        }
        if saved:
            self._runner.restore(saved)

    def _train(self, chunk: IntArray, evaluation_key: PRNGKey) -> Iterator[float]:
        """Train the chunk, save it now and then, and yield the fraction that is done."""
        interval = self._options.checkpoint_seconds
        next_save = time.monotonic() + interval
        for fraction in self._runner.train(evaluation_key):
            if (began := time.monotonic()) >= next_save:
                self._save(chunk)
                ended = time.monotonic()
                # An interval of 0 asks for a save after every slice, whatever that costs.
                least_wait = _MIN_TRAINING_PER_SAVING * (ended - began) if interval else 0
                next_save = ended + max(interval, least_wait)
            yield fraction

    def _results(self, evaluation_key: PRNGKey) -> NamedArrays:
        """Evaluate the trained chunk. Of all the sweep's faulty runs, warn of the first alone."""
        if not self._has_warned_of_fault and (fault := self._runner.describe_first_fault()):
            self._has_warned_of_fault = True
            message = f"{fault}. The table marks such runs as diverged"
            warnings.warn(message, RuntimeWarning, stacklevel=2)
        results = self._runner.evaluate(evaluation_key, self._plan.final)
        if self._options.keep_policies:
            results |= self._runner.policies_and_critics()
        return results

    @contextlib.contextmanager
    def _saving_on_interrupt(self, chunk: IntArray) -> Iterator[None]:
        try:
            yield
        except KeyboardInterrupt:
            with contextlib.suppress(OSError):  # which must not hide the interruption
                self._save(chunk)
            raise

    def _save(self, chunk: IntArray) -> None:
        if self._folder:
            self._folder.save_state(jax.process_index(), chunk, self._runner.state())
