"""The sweep of one learner: its settings, its folder and its runs."""

import contextlib
import json
import time
import warnings
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import jax
import numpy as np

from smdp_jax.api import index_states_for, prepare_training, training_schedule
from smdp_jax.base.argument_checks import check_choice, check_count, check_number
from smdp_jax.base.errors import InputError, RunError
from smdp_jax.base.host_types import PathLike
from smdp_jax.core.domain import Domain
from smdp_jax.core.learner import Learner
from smdp_jax.sweeps import digests as identity
from smdp_jax.sweeps import kept_policies as learned
from smdp_jax.sweeps import manifest as version1
from smdp_jax.sweeps.chunks import Arrays, ChunkRunner
from smdp_jax.sweeps.compiled_runs import EvaluationSpec
from smdp_jax.sweeps.hosts import together
from smdp_jax.sweeps.manifest import MANIFEST, SweepManifest
from smdp_jax.sweeps.progress_meter import ProgressMeter, SweepProgressCallback
from smdp_jax.sweeps.run_lengths import (
    evaluation_size,
    keeps_its_length,
    milestones,
    steps_or_flights,
)
from smdp_jax.sweeps.run_register import RunRegister, pack_seeds
from smdp_jax.sweeps.setting_grid import expand_grid
from smdp_jax.sweeps.sweep_folder import SweepFolder, write_tables
from smdp_jax.sweeps.sweep_result import Sweep
from smdp_jax.training.train import blocks_per_round

MAX_RUNS = 10_000_000
RANKINGS = ("reward", "objective")
_NUMERICS = ("jax_enable_x64", "jax_default_prng_impl")
_FRESH = 3  # what the evaluation key is folded with; `train` and `evaluate` use the numbers below


def sweep_one(
    process: Any,
    learner: Learner,
    *,
    seeds: Any,
    grid: Mapping[str, Any] | None,
    steps: int | None,
    flights: int | None,
    out: PathLike | None,
    eval_steps: int | None,
    eval_flights: int | None,
    eval_episodes: int | None,
    eval_seed: int,
    eval_every: int | None,
    rank_by: str,
    keep_policies: bool,
    chunk_size: int | None,
    lanes: int | None,
    checkpoint_seconds: float,
    progress: SweepProgressCallback | bool,
) -> Sweep:
    """As `sweep` says."""
    if isinstance(process, Domain):
        process.check_sweepable()
    process = index_states_for(learner, process)
    prepare_training(process, learner)
    expanded = expand_grid(process, learner, grid or {})
    pair = expanded.processes[0], expanded.learners[0]
    (first, rule), plan = prepare_training(*pair), training_schedule(*pair, steps, flights)
    blocks = plan.rounds * blocks_per_round(rule)
    training = {
        "blocks": blocks,
        "last_steps": None if first.block_is_episode else plan.last_length,
    }
    asked = {name: int(n) for name, n in (("steps", steps), ("flights", flights)) if n is not None}
    subject = _subject(process, learner)
    stored = (
        SweepManifest.read(Path(out)) if out is not None and Path(out, MANIFEST).exists() else None
    )
    if stored and keeps_its_length(stored, training, asked, first, subject["learner"]):
        training = stored.settings["training"]
        plan = training_schedule(*pair, *steps_or_flights(training, first))
    lengths = evaluation_size(first, training["blocks"], eval_steps, eval_flights, eval_episodes)
    check_choice("rank_by", rank_by, RANKINGS)
    episodes = lengths.get("flights") or lengths.get("episodes")
    trial = EvaluationSpec(episodes, lengths.get("steps"), scored=rank_by == "objective")
    seeds = read_seeds(seeds, len(expanded.pairs))
    eval_seed = int(read_seeds([eval_seed], 1)[0])
    check_number("checkpoint_seconds", checkpoint_seconds)
    chunk_size = None if chunk_size is None else check_count("chunk_size", chunk_size)
    lanes = None if lanes is None else check_count("lanes", lanes, most=2**20)
    if out is None and jax.process_count() > 1:
        raise InputError("a sweep over several hosts needs out, a folder that they all share")

    eval_every = None if eval_every is None else check_count("eval_every", eval_every)
    marks = milestones(first, plan.rounds, blocks_per_round(rule), trial, eval_every)
    runner = ChunkRunner(expanded, plan, len(seeds) * len(expanded.pairs), chunk_size, lanes, marks)
    settings = {
        **subject,
        "grid": [[name, values] for name, values in expanded.values.items()],
        "seeds": pack_seeds(seeds),
        "training": training,
        "evaluation": lengths | {"seed": eval_seed},
        "numerics": {name: jax.config.values[name] for name in _NUMERICS},
    }
    # Left out at their defaults, as they are in a folder of version 1.
    settings |= {"rank_by": rank_by} if trial.scored else {}
    settings |= {"keep_policies": True} if keep_policies else {}
    settings |= {"eval_every": eval_every} if eval_every else {}
    settings = json.loads(json.dumps(settings))
    folder, register = None, RunRegister(settings)
    if out is not None:
        programs = {identity.describe_environment(): identity.digest_user_code(expanded, plan)}
        manifest = SweepManifest(settings, asked, programs)
        if stored and stored.version == 1:
            manifest = version1.as_version_1(manifest, stored)
        folder = SweepFolder(out, manifest)
    leader = jax.process_index() == 0
    meter = ProgressMeter(progress if leader or callable(progress) else False, len(register.done))
    worker = _Worker(runner, register, folder, meter, trial, keep_policies, checkpoint_seconds)
    with contextlib.ExitStack() as held:
        with together():
            if folder and leader:
                held.enter_context(folder.claimed())
        with together():
            if folder:
                _read_finished(folder, register)
            if folder and leader:
                folder.take_over(register.finished)
        key = jax.random.key(eval_seed)
        worker.complete(register.grid_runs, key)
        worker.complete(register.fresh_runs(), jax.random.fold_in(key, _FRESH))
        result = register.result(learned.kept_shapes(*pair) if keep_policies else None)
        with together():
            if folder and leader:
                write_tables(folder.path, result)
                folder.drop_states()
    meter.report(len(register.done))
    if np.any(result.table.get("unfinished_share", 0) > 0):
        message = (
            "some episodes were given up on, and count as they stood (see unfinished_share): set "
            "max_episode_steps, or raise eval_steps"
        )
        warnings.warn(message, RuntimeWarning, stacklevel=2)
    return result


def load_one(path: PathLike, process: Any = None, learner: Any = None) -> Sweep:
    manifest = SweepManifest.read(Path(path))
    register = RunRegister(manifest.settings)
    register.add_all(SweepFolder(path, manifest).finished_runs())
    if not register.finished:
        raise InputError(
            f"the sweep in {path} has finished {register.done.sum():,} of "
            f"{len(register.done):,} runs: "
            "run it again to resume"
        )
    if (process is None and learner is None) or "keep_policies" not in manifest.settings:
        return register.result(None)
    process = index_states_for(learner, process)
    prepare_training(process, learner)
    if differing := [n for n, x in _subject(process, learner).items() if manifest.settings[n] != x]:
        raise InputError(f"the sweep in {path} is of another {' and '.join(differing)}")
    expanded = expand_grid(process, learner, dict(manifest.settings["grid"]))
    return register.result(learned.kept_shapes(expanded.processes[0], expanded.learners[0]))


class _Worker:
    """This host's part in the runs of a sweep."""

    def __init__(
        self,
        runner: ChunkRunner,
        register: RunRegister,
        folder: SweepFolder | None,
        meter: ProgressMeter,
        trial: EvaluationSpec,
        keep_policies: bool,
        checkpoint_seconds: float,
    ) -> None:
        self._runner, self._register, self._folder, self._meter = runner, register, folder, meter
        self._trial, self._keep, self._interval = trial, keep_policies, checkpoint_seconds
        self._warned = False

    def complete(self, runs: np.ndarray, key: jax.Array) -> None:
        """See, with the other hosts, that the register holds these runs."""
        register, folder, hosts = self._register, self._folder, jax.process_count()
        # No host may write before all have read, or they would share out different runs.
        with together():
            states = folder.states() if folder else {}
        todo, before = runs[~register.done[runs]], int(register.done.sum())
        mine, size = todo[jax.process_index() :: hosts], self._runner.size
        with together():
            for first in range(0, len(mine), size):
                chunk, scale = mine[first : first + size], len(todo) / len(mine)
                figures = self._run(chunk, states, key, before + first * scale, len(chunk) * scale)
                if folder:
                    folder.save_runs(chunk, figures)
                register.add(chunk, figures)
        if folder and hosts > 1:
            with together():
                register.add_all(folder.finished_runs())
                if not register.done[runs].all():
                    raise RunError(f"{folder.path} lacks runs of other hosts: run again to resume")

    def _run(
        self, runs: np.ndarray, states: dict[int, Arrays], key: Any, before: float, weight: float
    ) -> Arrays:
        runner = self._runner
        runner.start(*self._register.seeds_and_settings(runs))
        if saved := {i: states.pop(run) for i, run in enumerate(runs.tolist()) if run in states}:
            runner.restore(saved)
        due = time.monotonic() + self._interval
        try:
            for share in runner.train(key):
                if time.monotonic() >= due:
                    began = time.monotonic()
                    self._save(runs)
                    # However large the tables, saving them takes a small share of the time.
                    slow = 10 * (time.monotonic() - began) if self._interval else 0
                    due = time.monotonic() + max(self._interval, slow)
                # Evaluating is the last part of a run.
                self._meter.report(before + 0.95 * share * weight)
            if not self._warned and (fault := runner.first_fault()):
                self._warned = True
                message = f"{fault}. The table marks such runs as diverged"
                warnings.warn(message, RuntimeWarning, stacklevel=2)
            return runner.measure(key, self._trial) | (runner.learned() if self._keep else {})
        except KeyboardInterrupt:
            with contextlib.suppress(OSError):
                self._save(runs)
            raise

    def _save(self, runs: np.ndarray) -> None:
        if self._folder:
            self._folder.save_state(jax.process_index(), runs, self._runner.state())


def _subject(process: Any, learner: Any) -> dict[str, Any]:
    """What a folder knows a process and a learner by, as it reads back from JSON."""
    known = identity.digest(identity.describe_content(process)), identity.describe_learner(learner)
    return {"process": known[0], "learner": json.loads(json.dumps(known[1]))}


def _read_finished(folder: SweepFolder, register: RunRegister) -> None:
    try:
        SweepManifest.read(folder.path)
    except InputError as error:
        raise InputError(f"{error}; every host must see the same folder") from None
    folder.check()
    register.add_all(folder.finished_runs())


def read_seeds(seeds: Any, settings: int) -> np.ndarray:
    if isinstance(seeds, Iterable):
        listed = np.asarray(seeds if hasattr(seeds, "__len__") else list(seeds))
    else:
        listed = np.arange(check_count("seeds", seeds, most=MAX_RUNS))
    whole = listed.ndim == 1 and len(listed) and listed.dtype.kind in "iu"
    if not whole or listed.min() < 0 or listed.max() >= 2**32:
        raise InputError(f"a seed is a whole number from 0 to {2**32 - 1:,}, unlike {seeds!r:.60}")
    if len(np.unique(listed)) < len(listed):
        raise InputError("seeds repeats a seed: list each once")
    if len(listed) * settings > MAX_RUNS:
        raise InputError(f"seeds × settings is over {MAX_RUNS:,} runs, which is the limit")
    return listed.astype(np.int64)
