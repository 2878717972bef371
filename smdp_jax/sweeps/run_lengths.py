"""How long a sweep's runs are trained and evaluated."""

import warnings
from typing import Any

import numpy as np

from smdp_jax.base.argument_checks import check_count
from smdp_jax.base.errors import InputError, InputWarning
from smdp_jax.core.process import Process
from smdp_jax.sweeps import manifest as version1
from smdp_jax.sweeps.compiled_runs import EvaluationSpec, Milestones
from smdp_jax.sweeps.manifest import SweepManifest
from smdp_jax.training.evaluate import MAX_EPISODES
from smdp_jax.training.train import MAX_EVALUATIONS


def keeps_its_length(
    stored: SweepManifest, training: Any, asked: Any, process: Process, learner: dict[str, Any]
) -> bool:
    """Whether a folder has another length only because the same call once meant that."""
    if stored.settings["training"] == training:
        return False
    if stored.version > 1:
        return stored.asked == asked
    if asked:
        return stored.settings["training"] == version1.version_1_training_length(
            asked, process, learner
        )
    steps, flights = steps_or_flights(stored.settings["training"], process)
    length = f"{flights:,} flights" if flights else f"{steps:,} steps"
    message = f"the folder's runs train for {length}, which is taken in place of today's default"
    warnings.warn(message, InputWarning, stacklevel=3)
    return True


def steps_or_flights(training: dict[str, Any], process: Process) -> tuple[Any, Any]:
    if process.block_is_episode:
        return None, training["blocks"]
    return (training["blocks"] - 1) * process.block_size + (training["last_steps"] or 1), None


def evaluation_size(
    process: Process, blocks: int, steps: Any, flights: Any, episodes: Any
) -> dict[str, int]:
    """The default ignores the number of runs, so that a row does not change with its company."""
    if (steps if process.block_is_episode else flights) is not None:
        raise InputError("give eval_flights for a scenario, and eval_steps for any other process")
    if episodes is not None and (process.block_is_episode or not process.ends):
        raise InputError(
            "eval_episodes is for a process that ends: give eval_flights or eval_steps"
        )
    lengths = {} if steps is None else {"steps": check_count("eval_steps", steps, most=1e12)}
    if not process.block_is_episode and not process.ends:
        return {"steps": min(max(blocks * process.block_size // 5, 20_000), 1_000_000)} | lengths
    name, count, most = (
        ("flights", flights, 10_000) if process.block_is_episode else ("episodes", episodes, 4_000)
    )
    count = min(max(blocks // 5, 100), most) if count is None else count
    lengths[name] = check_count(f"eval_{name}", count, most=MAX_EPISODES)
    if count < 2:
        raise InputError(f"eval_{name} must be at least 2, to give a standard error")
    return lengths


def milestones(
    process: Process, rounds: int, batch: int, trial: EvaluationSpec, every: int | None
) -> Milestones:
    """By default they add about a tenth to the work, and on a scenario there are none."""
    brief = trial._replace(steps=max((trial.steps or 0) // 8, 16_384))
    work = brief.steps or 1
    if trial.episodes:
        brief = trial._replace(episodes=min(max(trial.episodes // 8, 64), trial.episodes))
        work = (brief.episodes or 1) * process.typical_steps
    steps = batch * process.typical_steps
    if every is None:
        every = rounds * steps if process.block_is_episode else max(8 * work, rounds * steps // 10)
    check_count("steps ÷ eval_every", -(-rounds * steps // every), most=MAX_EVALUATIONS)
    marks = np.unique(np.rint(np.arange(every, rounds * steps, every) / steps).astype(int))
    return Milestones(marks[(marks > 0) & (marks < rounds)].tolist(), brief)
