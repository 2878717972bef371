"""A whole run of training, in stages: it pauses to evaluate, to report, or to look at the clock.

Under a transform there is no clock, and the stages are the steps of a `scan`.
"""

import dataclasses
import itertools
import time
from collections.abc import Callable
from typing import TypeVar

import jax
import jax.numpy as jnp
import numpy as np

from smdp_jax.base.argument_checks import check_count
from smdp_jax.base.errors import InputError
from smdp_jax.base.host_types import IntArray, ProgressCallback
from smdp_jax.base.progress import StatusLine, TimeLeft, describe_time_left
from smdp_jax.base.pytrees import is_traced
from smdp_jax.base.types import Array, PRNGKey, PyTree
from smdp_jax.core.learner import Learner
from smdp_jax.core.process import Process
from smdp_jax.training.periodic_evaluation import (
    evaluate_during_training,
    periodic_evaluation_length,
)
from smdp_jax.training.run import PeriodicEvaluations, Run, TrainState
from smdp_jax.training.train import (
    CURVE_POINTS,
    TrainingProgress,
    TrainingSchedule,
    advance_run,
    finish_run,
    learned_policy,
    start_run,
    steps_per_round,
)

Carry = TypeVar("Carry")

MAX_EVALUATIONS = 10_000  # during one run. More is taken for a mistake in `eval_every`
_PROGRESS_REPORTS = 40  # to a callback, and too few for the pauses to cost anything
# On the host, training goes in bursts of about this many seconds, each at most so many times as
# long as the one before.
_BURST_SECONDS, _BURST_GROWTH = 0.5, 16


class Pace:
    """Advances a run in short bursts, to show how far it is and to stop in time.

    Args:
        status: Where to show a progress bar.
        on_progress: The user's own callback, if any.
        max_seconds: The time that the run may take from now, if there is a limit.
    """

    def __init__(
        self, status: StatusLine, on_progress: ProgressCallback | None, max_seconds: float | None
    ) -> None:
        self.status = status
        self.on_progress = on_progress
        self.max_seconds = max_seconds
        self._started, self._time_left = time.monotonic(), TimeLeft()
        self._burst = 1  # rounds
        self._rounds_per_point: int | None = None

    def advance(
        self,
        key: PRNGKey,
        process: Process,
        learner: Learner,
        schedule: TrainingSchedule,
        progress: TrainingProgress,
        span: tuple[Array | int, Array | int],
        share_of_time: Array | float = 1.0,
    ) -> TrainingProgress:
        """Train through a span of rounds, or until this share of `max_seconds` has passed."""
        if is_traced(progress):
            if self.max_seconds is not None:
                raise InputError("max_seconds needs a clock, which jit, vmap and grad do not have")
            return advance_run(key, process, learner, schedule, progress, *span)
        done, stop = int(progress.rounds_done), int(span[1])
        while done < stop:
            began = time.monotonic()
            most = max(schedule.rounds // _PROGRESS_REPORTS, 1) if self.on_progress else stop
            end = min(done + min(self._burst, most), stop)
            progress, own_schedule = self._with_room_in_curve(progress, schedule, end)
            progress = advance_run(key, process, learner, own_schedule, progress, done, end)
            jax.block_until_ready(progress)
            seconds = time.monotonic() - began
            fitting = (end - done) * self._burst_seconds() / max(seconds, 1e-6)
            self._burst, done = max(int(min(fitting, _BURST_GROWTH * self._burst)), 1), end
            self._report(done / schedule.rounds)
            if self._share_of_time() >= share_of_time:
                break
        return progress

    def is_out_of_time(self) -> bool:
        return self._share_of_time() >= 1

    def finish(
        self,
        key: PRNGKey,
        process: Process,
        learner: Learner,
        schedule: TrainingSchedule,
        progress: TrainingProgress,
    ) -> Run:
        """Return the result of the run, as far as it has got."""
        if not self._rounds_per_point:
            return finish_run(key, process, learner, progress, schedule.points)
        done = int(progress.rounds_done)
        run = finish_run(key, process, learner, progress, -(-done // self._rounds_per_point))
        return dataclasses.replace(run, timed_out=done < schedule.rounds)

    def _with_room_in_curve(
        self, progress: TrainingProgress, schedule: TrainingSchedule, rounds: int
    ) -> tuple[TrainingProgress, TrainingSchedule]:
        """A run of unknown length starts with a fine curve, and merges its points as it grows."""
        if self.max_seconds is None:
            return progress, schedule
        self._rounds_per_point = self._rounds_per_point or 1
        while rounds > CURVE_POINTS * self._rounds_per_point:
            progress = progress._replace(totals=jax.tree.map(_merge_pairs, progress.totals))
            self._rounds_per_point *= 2
        return progress, dataclasses.replace(schedule, rounds_per_point=self._rounds_per_point)

    def _burst_seconds(self) -> float:
        return min(_BURST_SECONDS, (self.max_seconds or np.inf) / _PROGRESS_REPORTS)

    def _share_of_time(self) -> float:
        return (time.monotonic() - self._started) / (self.max_seconds or np.inf)

    def _report(self, fraction: float) -> None:
        if self.on_progress:
            self.on_progress(fraction)
        fraction = min(max(fraction, self._share_of_time()), 1)
        left = describe_time_left(self._time_left.after(fraction))
        self.status.show(f"train: {fraction:.0%}{left}", fraction)


def scan_stages(
    stage: Callable[[Carry, tuple[Array | int, Array | int], Array | int], tuple[Carry, PyTree]],
    carry: Carry,
    pauses: IntArray,
    is_over: Callable[[], bool] = lambda: False,
) -> tuple[Carry, PyTree]:
    """Call `stage(carry, (start, stop), number)` between each two pauses, and stack its results."""
    if is_traced(carry) and len(pauses) > 2:  # a Python loop would put every stage in the program
        inputs = (jnp.asarray(pauses[:-1]), jnp.asarray(pauses[1:])), jnp.arange(len(pauses) - 1)
        return jax.lax.scan(lambda carry, own: stage(carry, *own), carry, inputs)
    results = []
    for number, span in enumerate(itertools.pairwise(pauses.tolist())):
        carry, result = stage(carry, span, number)
        results.append(result)
        if is_over():
            break
    return carry, jax.tree.map(lambda *column: jnp.stack(column), *results)


def train_in_stages(
    key: PRNGKey,
    process: Process,
    learner: Learner,
    state: TrainState | None,
    *,
    schedule: TrainingSchedule,
    pace: Pace,
    eval_every: int | None,
) -> Run:
    """Start, advance and finish a run, with a pause for each evaluation."""

    def run_stage(
        progress: TrainingProgress, span: tuple[Array | int, Array | int], _: Array | int
    ) -> tuple[TrainingProgress, PeriodicEvaluations | None]:
        progress = pace.advance(key, process, learner, schedule, progress, span)
        if not eval_every:
            return progress, None
        learner_state = progress.state.learner
        evaluation = evaluate_during_training(
            key,
            process,
            learner,
            learner_state,
            policy=learned_policy(process, learner, learner_state),
            steps_trained=progress.totals.steps.sum(),
            length=periodic_evaluation_length(process, eval_every),
        )
        return progress, evaluation

    pauses = _pauses(schedule.rounds, steps_per_round(process, learner), eval_every)
    first = start_run(key, process, learner, state)
    progress, evaluations = scan_stages(run_stage, first, pauses, pace.is_out_of_time)
    run = pace.finish(key, process, learner, schedule, progress)
    return dataclasses.replace(run, evaluations=evaluations)


def _pauses(rounds: int, round_steps: int, eval_every: int | None) -> IntArray:
    """Return the rounds at which training pauses, in order, from 0 to `rounds`."""
    pauses = np.zeros(1)
    if eval_every:
        count = -(-rounds * round_steps // eval_every)
        check_count("steps ÷ eval_every", count, most=MAX_EVALUATIONS)
        pauses = np.rint(np.arange(count + 1) * eval_every / round_steps).clip(max=rounds)
    return np.unique([*pauses, rounds]).astype(np.int32)


def _merge_pairs(column: Array) -> np.ndarray:
    merged = np.asarray(column).reshape(-1, 2).sum(axis=1)
    return np.append(merged, np.zeros_like(merged))
