"""How long a sweep's runs are evaluated: at the end of training, and more briefly during it.

The defaults follow the length of training and ignore the number of runs. So a row of the table is
the same whatever other rows the sweep has.
"""

from typing import NamedTuple

import numpy as np

from smdp_jax.base.argument_checks import check_count
from smdp_jax.base.errors import InputError
from smdp_jax.core.process import Process
from smdp_jax.sweeps.sweep_options import SweepOptions
from smdp_jax.training.evaluate import (
    DEFAULT_BLOCK_EPISODES,
    DEFAULT_EPISODES,
    DEFAULT_STEPS,
    MAX_EPISODES,
    MAX_STEPS,
)
from smdp_jax.training.stages import MAX_EVALUATIONS

# The final evaluation is a fifth as long as training. It is no longer than `evaluate` is by
# default, and no shorter than these, below which noise would hide the differences between settings.
_TRAINING_PER_EVALUATION = 5
_MIN_STEPS = 20_000
_MIN_EPISODES = 100

# An evaluation during training only places a point on a plot, so it is an eighth of the final one.
_FINAL_PER_PERIODIC = 8
_MIN_PERIODIC_STEPS = 16_384  # two blocks of each chain
_MIN_PERIODIC_EPISODES = 64
# By default each comes after at least 8 times its own length of training, so that they add about a
# tenth to the work.
_TRAINING_PER_PERIODIC = 8
PLOTTED_POINTS = 10  # enough to show a trend


class EvaluationSpec(NamedTuple):
    """How each run's policy is evaluated. It is a static argument of the compiled programs."""

    episodes: int | None  # where the process has them
    steps: int | None  # as `evaluate` takes them
    with_objective: bool  # whether the learner's own objective is measured too


class EvaluationSchedule(NamedTuple):
    """When runs are evaluated during training, and how."""

    rounds: list[int]  # in order, without the end of training
    spec: EvaluationSpec


def final_evaluation(
    process: Process, training_blocks: int, options: SweepOptions
) -> EvaluationSpec:
    """Return how runs are evaluated after training: as the options say, or else by default.

    Raises:
        InputError: If a length is wrong, or is in a unit that the process does not have.
    """
    steps, flights, episodes = options.eval_steps, options.eval_flights, options.eval_episodes
    if (steps if process.block_is_episode else flights) is not None:
        raise InputError("give eval_flights for a scenario, and eval_steps for any other process")
    if episodes is not None and (process.block_is_episode or not process.ends):
        raise InputError(
            "eval_episodes is for a process that ends: give eval_flights or eval_steps"
        )
    if steps is not None:
        steps = check_count("eval_steps", steps, most=MAX_STEPS)

    if process.block_is_episode:
        episodes = _episode_count("eval_flights", flights, training_blocks, DEFAULT_BLOCK_EPISODES)
    elif process.ends:
        episodes = _episode_count("eval_episodes", episodes, training_blocks, DEFAULT_EPISODES)
    elif steps is None:
        in_proportion = training_blocks * process.block_size // _TRAINING_PER_EVALUATION
        steps = min(max(in_proportion, _MIN_STEPS), DEFAULT_STEPS)
    return EvaluationSpec(episodes, steps, with_objective=options.rank_by == "objective")


def _episode_count(argument: str, given: int | None, training_blocks: int, max_default: int) -> int:
    if given is None:
        return min(max(training_blocks // _TRAINING_PER_EVALUATION, _MIN_EPISODES), max_default)
    count = check_count(argument, given, most=MAX_EPISODES)
    if count < 2:
        raise InputError(f"{argument} must be at least 2, to give a standard error")
    return count


def periodic_evaluations(
    process: Process, rounds: int, round_steps: int, final: EvaluationSpec, eval_every: int | None
) -> EvaluationSchedule:
    """Return the brief evaluations during training. By default a scenario has none.

    Args:
        process: The process, as the learner sees it.
        rounds: The rounds of training.
        round_steps: About how many steps a round takes.
        final: How runs are evaluated after training.
        eval_every: The steps between evaluations, if the user gave them.

    Raises:
        InputError: If that gives too many evaluations.
    """
    if final.episodes:
        episodes = max(final.episodes // _FINAL_PER_PERIODIC, _MIN_PERIODIC_EPISODES)
        episodes = min(episodes, final.episodes)
        spec, cost = final._replace(episodes=episodes), episodes * process.typical_steps
    else:
        steps = max((final.steps or 0) // _FINAL_PER_PERIODIC, _MIN_PERIODIC_STEPS)
        spec, cost = final._replace(steps=steps), steps

    training_steps = rounds * round_steps
    if eval_every is None and process.block_is_episode:
        eval_every = training_steps
    elif eval_every is None:
        eval_every = max(_TRAINING_PER_PERIODIC * cost, training_steps // PLOTTED_POINTS)
    check_count("steps ÷ eval_every", -(-training_steps // eval_every), most=MAX_EVALUATIONS)
    at_steps = np.arange(eval_every, training_steps, eval_every)
    at_rounds = np.unique(np.rint(at_steps / round_steps).astype(int))
    return EvaluationSchedule(at_rounds[(at_rounds > 0) & (at_rounds < rounds)].tolist(), spec)
