"""`sweep` and `load_sweep`, of one learner or of several."""

import json
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import jax

from smdp_jax.api import index_states_for, prepare_training, training_schedule
from smdp_jax.base.errors import InputError
from smdp_jax.base.host_types import PathLike
from smdp_jax.core.learner import Learner
from smdp_jax.storage.atomic import write_text
from smdp_jax.sweeps.hosts import together
from smdp_jax.sweeps.manifest import MANIFEST
from smdp_jax.sweeps.one_learner import load_one, read_seeds, sweep_one
from smdp_jax.sweeps.progress_meter import SweepProgressCallback
from smdp_jax.sweeps.run_lengths import evaluation_size
from smdp_jax.sweeps.run_register import fresh_seeds
from smdp_jax.sweeps.setting_grid import expand_grid, own_part
from smdp_jax.sweeps.sweep_folder import RESULTS_FILE, write_tables
from smdp_jax.sweeps.sweep_result import Sweep
from smdp_jax.training.train import blocks_per_round

_LEARNERS, _FORMAT = "learners.json", {"format": "smdp-jax sweeps", "format_version": 1}
_POINTS = 10  # at which several learners are compared during training


def sweep(
    process: Any,
    learner: Learner | Mapping[str, Learner],
    *,
    seeds: int | Iterable[int],
    grid: Mapping[str, Any] | None = None,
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
    """Train every seed under every setting, and evaluate them all on the same requests.

    It uses all local devices and, after `join_hosts`, all hosts.

    Args:
        learner: One, or several by name. A name in the grid then applies to each that has it.
        seeds: How many, from 0 on, or which. Seed s trains as `train(jax.random.key(s), ...)`.
        grid: Values for numeric settings of the learner, of the scenario ("fare", or "fare.Q" for
            one class or leg), or of the `params` of your own process. Every combination is run.
        steps: As in `train`.
        flights: As in `train`.
        out: A folder for results and checkpoints. The same call resumes from it.
        eval_steps: For a process that never ends, how long to evaluate: by default a fifth of
            training, from 20,000 to a million. For one that ends, as `steps` in `evaluate`.
        eval_flights: By default a fifth of the training flights, from 100 to 10,000.
        eval_episodes: For a process that ends. By default one for each 1,280 steps of training,
            from 100 to 4,000.
        eval_seed: Runs are evaluated as by `evaluate(jax.random.key(eval_seed), ...)`.
        eval_every: The steps between two brief evaluations during training, for `plot`.
        rank_by: "reward", or "objective" for what the learner was told to maximise, with its
            `theta`, `risk_aversion` and `discount_rate`.
        keep_policies: Whether the result, and the folder, hold each run's policy and critic.
        chunk_size: The most runs that a host holds at once. On a CPU it changes no result.
        lanes: How many runs a device trains side by side under `vmap`. By default up to 128 on a
            CPU, and elsewhere up to 1,024.
        checkpoint_seconds: The time between saves of runs that are under way.
        progress: True to print to standard error, or a function of the share that is done and the
            seconds left, which are None at first.
    """
    given = {name: x for name, x in locals().items() if name not in ("process", "learner")}
    if not isinstance(learner, Mapping):
        return sweep_one(process, learner, **given)
    if not learner or not all(isinstance(name, str) for name in learner):
        raise InputError("give several learners by name, as in {'ours': ..., 'theirs': ...}")
    given["seeds"], blocks, trained = read_seeds(seeds, 1), 0, {}
    grids = {name: own_part(process, one, grid or {}) for name, one in learner.items()}
    for setting in (grid or {}).keys() - {x for own in grids.values() for x in own}:
        raise InputError(
            f"unknown setting {setting!r} in the grid: no learner has it, nor the process"
        )
    for name, one in learner.items():  # so that none is refused after another has run
        seen, rule = prepare_training(own := index_states_for(one, process), one)
        expand_grid(own, one, grids[name])
        count = training_schedule(own, one, steps, flights).rounds * blocks_per_round(rule)
        blocks, trained[name] = max(blocks, count), count * seen.typical_steps
    # All meet the same requests, however long each trains.
    lengths = evaluation_size(seen, blocks, eval_steps, eval_flights, eval_episodes)
    given |= {f"eval_{unit}": count for unit, count in lengths.items()}
    if out is not None:
        _claim(Path(out), list(learner))

    def run(name: str, part: str, **changes: Any) -> Sweep:
        changes |= {
            "out": out and Path(out, part),
            "eval_every": eval_every or -(-trained[name] // _POINTS),
        }
        changes = given | {"grid": grids[name]} | changes
        return sweep_one(process, learner[name], **changes)

    parts = {name: run(name, f"learner-{at}") for at, name in enumerate(learner, start=1)}
    result = Sweep.joined(parts)
    if (winner := _lacks_fresh_runs(result, parts)) is not None:
        anew = {"seeds": fresh_seeds(given["seeds"]), "eval_seed": (eval_seed + 1) % 2**32}
        result = Sweep.joined(parts, run(winner, "fresh", **anew))
    with together():
        if out is not None and jax.process_index() == 0:
            write_tables(Path(out), result)
    return result


def load_sweep(path: PathLike, process: Any = None, learner: Any = None) -> Sweep:
    """The results in the folder of a finished sweep. This writes nothing.

    A folder holds numbers and no code. For policies and critics that are not plain arrays, give the
    sweep's process and learner too.
    """
    if not Path(path, _LEARNERS).exists():
        return load_one(path, process, learner)
    names = _names(Path(path))
    if learner is not None and (not isinstance(learner, Mapping) or set(learner) != set(names)):
        raise InputError(f"the sweep in {path} is of several learners: give {names} by name")
    parts = {
        name: load_one(Path(path, f"learner-{at}"), process, learner and learner[name])
        for at, name in enumerate(names, start=1)
    }
    lacking = _lacks_fresh_runs(Sweep.joined(parts), parts) is not None
    return Sweep.joined(parts, load_one(Path(path, "fresh")) if lacking else None)


def _lacks_fresh_runs(result: Sweep, parts: Mapping[str, Sweep]) -> str | None:
    """The best learner, if it was selected and its own sweep had nothing to select."""
    if result.best is None or len(result.settings) == 1:
        return None
    name = result.settings[result.best]["learner"]
    return name if parts[name].fresh is None else None


def _claim(folder: Path, names: list[str]) -> None:
    if (folder / _LEARNERS).exists():
        if _names(folder) != names:
            raise InputError(f"{folder} holds a sweep of {_names(folder)}: choose another folder")
    elif folder.is_file() or any((folder / name).exists() for name in (MANIFEST, RESULTS_FILE)):
        raise InputError(f"{folder} holds something else than this sweep: choose another folder")
    elif jax.process_index() == 0:
        folder.mkdir(parents=True, exist_ok=True)
        write_text(folder / _LEARNERS, json.dumps(_FORMAT | {"learners": names}))


def _names(folder: Path) -> list[str]:
    try:
        document = json.loads((folder / _LEARNERS).read_bytes())
        if _FORMAT.items() <= document.items():
            return list(document["learners"])
    except (ValueError, KeyError, TypeError, AttributeError):
        pass
    raise InputError(f"{folder / _LEARNERS} is damaged, or newer than this release reads")
