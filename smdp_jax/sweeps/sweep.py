"""`sweep` and `load_sweep`, as users call them: for one learner, or for several by name.

Several learners have programs of their own, so each gets a sweep of its own, in a folder within the
user's. Their results are then joined into one table:

    learners.json               the names, in order
    learner-1/, learner-2/ ...  the sweep of each
    fresh/                      the best learner on fresh seeds, if its own sweep has no such runs
    results.csv, summary.csv    the joined tables
"""

import dataclasses
import json
from collections.abc import Iterable, Mapping
from pathlib import Path

from smdp_jax.api.train import index_states_for, prepare_training, training_schedule
from smdp_jax.base.errors import InputError
from smdp_jax.base.host_types import PathLike
from smdp_jax.core.domain import Domain
from smdp_jax.core.learner import Learner
from smdp_jax.core.process import Process
from smdp_jax.storage.atomic import write_text
from smdp_jax.sweeps.hosts import barrier_after, is_leader
from smdp_jax.sweeps.manifest import MANIFEST_FILE
from smdp_jax.sweeps.one_learner import load_one_learner, sweep_one_learner
from smdp_jax.sweeps.progress_meter import SweepProgressCallback
from smdp_jax.sweeps.run_lengths import PLOTTED_POINTS, final_evaluation
from smdp_jax.sweeps.run_register import fresh_seeds
from smdp_jax.sweeps.setting_grid import applicable_grid, expand_grid
from smdp_jax.sweeps.sweep_folder import RESULTS_FILE, write_tables
from smdp_jax.sweeps.sweep_options import SEED_LIMIT, SweepOptions, read_seeds
from smdp_jax.sweeps.sweep_result import Sweep, join_sweeps
from smdp_jax.training.train import blocks_per_round

_LEARNERS_FILE = "learners.json"
_LEARNERS_HEADER = {"format": "smdp-jax sweeps", "format_version": 1}
_FRESH_FOLDER = "fresh"


def sweep(
    process: Process | Domain,
    learner: Learner | Mapping[str, Learner],
    *,
    seeds: int | Iterable[int],
    grid: Mapping[str, object] | None = None,
    steps: int | None = None,
    flights: int | None = None,
    out: PathLike | None = None,
    eval_steps: int | None = None,
    eval_flights: int | None = None,
    eval_episodes: int | None = None,
    eval_seed: int = 0,
    eval_every: int | None = None,
    rank_by: str = "reward",
    keep_policies: bool = False,
    chunk_size: int | None = None,
    lanes: int | None = None,
    checkpoint_seconds: float = 10,
    progress: SweepProgressCallback | bool = True,
) -> Sweep:
    """Train every seed under every setting of a grid, and evaluate them all on the same draws.

    The evaluations use common random numbers. The whole grid is compiled once. The runs are shared
    among all local devices and, after `join_hosts`, among all hosts. Call `configure_cpu` first to
    use every core of a CPU. The best setting is then run again on new seeds, to estimate its score
    without selection bias.

    It runs on the host, and cannot be called under `jit`, `vmap` or `grad`. To differentiate
    through many runs, use `jax.vmap` of `train`.

    Args:
        process: A finite model, a process of your own, or a `Domain` such as a scenario.
        learner: One learner, or a dict of learners by name. With several, a name in the grid
            applies to every learner that has that argument.
        seeds: The number of seeds, which then count from 0, or a sequence of seeds. Seed s trains
            as `train(jax.random.key(s), ...)` does.
        grid: A dict with a list of numbers for each name. Every combination is run. A name is a
            numeric argument of the learner, a setting of a scenario ("fare", or "fare.Q" for one
            class or leg), or a path in the `params` of your own process.
        steps: How many transitions each run learns from, as in `train`.
        flights: For a scenario, how many departures each run learns from, in place of `steps`.
        out: A folder for results and checkpoints. Repeating the call resumes the sweep from this
            folder.
        eval_steps: For a process that never ends, the number of steps on which each run is
            evaluated. By default it is a fifth of the training steps, but from 20,000 to a million.
            For a process with episodes, it has the meaning of `steps` in `evaluate`.
        eval_flights: For a scenario, the number of departures on which each run is evaluated. By
            default it is a fifth of the training flights, but from 100 to 10,000.
        eval_episodes: For a process with episodes, the number on which each run is evaluated. By
            default it is one per 1,280 training steps, but from 100 to 4,000.
        eval_seed: The seed of the evaluation. Every run is evaluated as by
            `evaluate(jax.random.key(eval_seed), ...)`.
        eval_every: The number of steps between brief evaluations during training, which
            `Sweep.plot` shows.
        rank_by: "reward" ranks the settings by what they earn. "objective" ranks them by the
            learner's own objective, which includes its `theta`, `risk_aversion` and
            `discount_rate`.
        keep_policies: Whether the result, and the folder, hold each run's policy and critic.
        chunk_size: The largest number of runs that a host holds in memory at once. On a CPU it does
            not affect the results.
        lanes: How many runs a device trains side by side under `vmap`. By default up to 128 on a
            CPU, and elsewhere up to 1,024. It can change rounding.
        checkpoint_seconds: The number of seconds between saves of the runs that are under way.
        progress: True to print progress to standard error, or a function to call with the fraction
            that is done and the seconds left. The seconds left are `None` at first.

    Returns:
        A `Sweep`, with a `table` of the runs, a `summary` of each setting, and the `best` of them.
        A run that diverges is marked in the table, and does not stop the others.

    Raises:
        InputError: If an argument is wrong, a name in the grid is unknown or one of its values is
            refused, or `out` holds something else or is in use.
        RunError: If an episode overflows its arrays, or another host fails.

    Example:
        The two-state model of Gosavi (2007), where a penalty on variance costs some gain:

        >>> import smdp_jax as sj
        >>> P = [[[0.7, 0.3], [0.4, 0.6]], [[0.9, 0.1], [0.1, 0.9]]]  # [action][from][to]
        >>> R = [[[6, -5], [7, 12]], [[5, 68], [-2, 12]]]
        >>> model, grid = sj.finite_smdp(P, R), {"theta": [0, 0.15]}
        >>> result = sj.sweep(model, sj.sm_ac2(), seeds=4, grid=grid, steps=20_000, progress=False)
        >>> result.settings[result.best]
        {'theta': 0.0}
        >>> [round(row["median"]) for row in result.summary]
        [11, 9]

    References:
        Agarwal et al. (2021), "Deep reinforcement learning at the edge of the statistical
        precipice".
    """
    options = SweepOptions(
        seeds=read_seeds(seeds),
        grid=grid or {},
        steps=steps,
        flights=flights,
        out=out,
        eval_steps=eval_steps,
        eval_flights=eval_flights,
        eval_episodes=eval_episodes,
        eval_seed=eval_seed,
        eval_every=eval_every,
        rank_by=rank_by,
        keep_policies=keep_policies,
        chunk_size=chunk_size,
        lanes=lanes,
        checkpoint_seconds=checkpoint_seconds,
        progress=progress,
    )
    if isinstance(learner, Mapping):
        return _sweep_several_learners(process, learner, options)
    return sweep_one_learner(process, learner, options)


def load_sweep(
    path: PathLike,
    process: Process | Domain | None = None,
    learner: Learner | Mapping[str, Learner] | None = None,
) -> Sweep:
    """Read the results in the folder of a finished sweep, from this release or an earlier one.

    It writes nothing, and runs no code from the folder, which holds only numbers. It runs on the
    host, outside any transform.

    Args:
        path: The folder that was given to `sweep` as `out`.
        process: The sweep's process. It and `learner` are needed only to read back kept policies
            and critics that are not plain arrays, such as neural networks.
        learner: The sweep's learner, or its learners by name.

    Returns:
        The `Sweep` that `sweep` returned.

    Raises:
        InputError: If the folder holds no sweep, or an unfinished one, or one of a newer format, or
            one whose process or learner differs from those given.

    Example:
        >>> import smdp_jax as sj
        >>> model = sj.finite_smdp([[[1.0]], [[1.0]]], [[[1.0]], [[2.0]]])
        >>> _ = sj.sweep(model, sj.sm_disc(), seeds=2, steps=2_000, out="study", progress=False)
        >>> sj.load_sweep("study").table["gain"].tolist()
        [2.0, 2.0]
    """
    folder = Path(path)
    if not (folder / _LEARNERS_FILE).exists():
        return load_one_learner(path, process, learner)  # type: ignore[arg-type]
    names = _read_names(folder)
    learners = learner if isinstance(learner, Mapping) else {}
    if learner is not None and set(learners) != set(names):
        raise InputError(f"the sweep in {path} is of several learners: give {names} by name")
    parts = {
        name: load_one_learner(_learner_folder(folder, index), process, learners.get(name))
        for index, name in enumerate(names)
    }
    result = join_sweeps(parts)
    if _winner_without_fresh_runs(result, parts) is None:
        return result
    return join_sweeps(parts, load_one_learner(folder / _FRESH_FOLDER))


# Several learners


def _sweep_several_learners(
    problem: Process | Domain, learners: Mapping[str, Learner], options: SweepOptions
) -> Sweep:
    if not learners or not all(isinstance(name, str) for name in learners):
        raise InputError("give several learners by name, as in {'ours': ..., 'theirs': ...}")
    own_options = _options_of_each_learner(problem, learners, options)
    folder = None if options.out is None else Path(options.out)
    if folder:
        _claim_folder(folder, list(learners))

    parts = {}
    for index, (name, learner) in enumerate(learners.items()):
        out = _learner_folder(folder, index) if folder else None
        parts[name] = sweep_one_learner(
            problem, learner, dataclasses.replace(own_options[name], out=out)
        )
    result = join_sweeps(parts)

    if (winner := _winner_without_fresh_runs(result, parts)) is not None:
        fresh_options = dataclasses.replace(
            own_options[winner],
            out=folder / _FRESH_FOLDER if folder else None,
            seeds=fresh_seeds(options.seeds),
            eval_seed=(options.eval_seed + 1) % SEED_LIMIT,
        )
        result = join_sweeps(parts, sweep_one_learner(problem, learners[winner], fresh_options))
    with barrier_after():
        if folder and is_leader():
            write_tables(folder, result)
    return result


def _options_of_each_learner(
    problem: Process | Domain, learners: Mapping[str, Learner], options: SweepOptions
) -> dict[str, SweepOptions]:
    """Give each learner its part of the grid, and all of them the same evaluation.

    Every learner is checked here, so that none is refused after another has run.
    """
    by_learner, known_names, most_blocks = {}, set[str](), 0
    for name, learner in learners.items():
        indexed = index_states_for(learner, problem)
        process, rule = prepare_training(indexed, learner)
        grid = applicable_grid(problem, learner, options.grid)
        expand_grid(indexed, learner, grid)
        schedule = training_schedule(indexed, learner, options.steps, options.flights)
        blocks = schedule.rounds * blocks_per_round(rule)
        eval_every = options.eval_every or -(-blocks * process.typical_steps // PLOTTED_POINTS)
        by_learner[name] = dataclasses.replace(options, grid=grid, eval_every=eval_every)
        known_names.update(grid)
        most_blocks = max(most_blocks, blocks)
    if unknown := [name for name in options.grid if name not in known_names]:
        raise InputError(
            f"unknown setting {unknown[0]!r} in the grid: no learner has it, nor the process"
        )

    # The default follows the longest training, so that all meet the same noise.
    final = final_evaluation(process, most_blocks, options)
    return {
        name: dataclasses.replace(
            own,
            eval_steps=final.steps,
            eval_flights=final.episodes if process.block_is_episode else None,
            eval_episodes=None if process.block_is_episode else final.episodes,
        )
        for name, own in by_learner.items()
    }


def _winner_without_fresh_runs(result: Sweep, parts: Mapping[str, Sweep]) -> str | None:
    """Return the best learner, if it won a selection and its own sweep has no fresh runs."""
    if result.best is None or len(result.settings) == 1:
        return None
    name = str(result.settings[result.best]["learner"])
    return name if parts[name].fresh is None else None


def _learner_folder(folder: Path, index: int) -> Path:
    """A learner's folder goes by its number, since its name could be any text."""
    return folder / f"learner-{index + 1}"


def _claim_folder(folder: Path, names: list[str]) -> None:
    """Make a folder that of these learners, or raise `InputError` if it holds something else."""
    if (folder / _LEARNERS_FILE).exists():
        if (stored := _read_names(folder)) != names:
            raise InputError(f"{folder} holds a sweep of {stored}: choose another folder")
    elif folder.is_file() or (folder / MANIFEST_FILE).exists() or (folder / RESULTS_FILE).exists():
        raise InputError(f"{folder} holds something other than this sweep: choose another folder")
    elif is_leader():
        folder.mkdir(parents=True, exist_ok=True)
        write_text(folder / _LEARNERS_FILE, json.dumps(_LEARNERS_HEADER | {"learners": names}))


def _read_names(folder: Path) -> list[str]:
    path = folder / _LEARNERS_FILE
    try:
        document = json.loads(path.read_bytes())
        if _LEARNERS_HEADER.items() <= document.items():
            return list(document["learners"])
    except (ValueError, KeyError, TypeError, AttributeError):
        pass
    raise InputError(f"{path} is damaged, or newer than this release reads")
