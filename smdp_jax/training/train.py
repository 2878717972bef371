"""Training: any learner on any process, in rounds of one block or one batch of blocks."""

import dataclasses
import functools
import itertools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from smdp_jax.base.argument_checks import check_count
from smdp_jax.base.debugging import shapes_of
from smdp_jax.base.errors import InputError
from smdp_jax.base.pytrees import any_entry, is_traced, pytree, static
from smdp_jax.base.schemas import stored
from smdp_jax.core.faults import Fault
from smdp_jax.core.learner import BatchLearner, Learner
from smdp_jax.core.policy import FunctionPolicy, Policy
from smdp_jax.core.process import Process
from smdp_jax.core.randomness import as_threefry_key, fold_in_each
from smdp_jax.loops.dispatch import scan
from smdp_jax.loops.plain_loop import map_batched
from smdp_jax.training.devices import on_any_mesh
from smdp_jax.training.periodic_evaluation import evaluation_size, milestone
from smdp_jax.training.rollout import RolloutState, StepTotals, draw_blocks, explore
from smdp_jax.training.run import LearningCurve, Run, TrainState

CURVE_POINTS = 100
MAX_ROUNDS, MAX_EVALUATIONS = 1_000_000_000, 10_000

_LEAST_ROOM = 2_048  # rounds, so that short runs of all lengths share a compilation
_REPORTS = 40
_START, _ROUNDS = 0, 1  # what a key is folded with; `evaluate` uses a third number


@pytree
class TrainingSchedule:
    """How long a run is. The numbers are traced, so that one compilation serves many lengths."""

    rounds: Any
    rounds_per_point: Any
    last_length: Any  # the most steps that the last block may take
    room: int = static()  # for the rounds, which reverse mode must know

    @property
    def points(self) -> int:
        return -(-self.rounds // self.rounds_per_point)


@stored("Progress", fields="state done totals overflowed fault", added=("fault",))
class TrainingProgress(NamedTuple):
    """A run that is under way."""

    state: TrainState
    done: Any  # [] int32, rounds of this schedule
    totals: StepTotals  # each [CURVE_POINTS]
    overflowed: Any  # [] bool
    fault: Fault


def run_training(
    key: jax.Array,
    process: Process,
    learner: Learner,
    plan: TrainingSchedule,
    state: TrainState | None = None,
    on_progress: Callable[[float], None] | None = None,
    eval_every: int | None = None,
) -> Run:
    """Start, advance and finish a run. `smdp_jax.train` has the details."""

    def work(key: jax.Array, process: Process, learner: Learner, state: Any) -> Run:
        progress = start_run(key, process, learner, state)
        shown = on_progress if not is_traced(progress) else None
        round_steps = process.typical_steps * blocks_per_round(learner)
        marks = np.arange(_REPORTS + 1) * plan.rounds // _REPORTS if shown else [0, plan.rounds]
        if eval_every:
            count = -(-plan.rounds * round_steps // eval_every)
            check_count("steps ÷ eval_every", count, most=MAX_EVALUATIONS)
            marks = np.rint(np.arange(count + 1) * eval_every / round_steps).clip(max=plan.rounds)
        marks = np.unique([*marks, plan.rounds]).astype(np.int32)

        def stage(progress: TrainingProgress, span: Any) -> tuple[TrainingProgress, Any]:
            progress = advance_run(key, process, learner, plan, progress, *span)
            if not eval_every:
                return progress, None
            learned, size = progress.state.learner, evaluation_size(process, eval_every)
            policy, steps = learned_policy(process, learner, learned), progress.totals.steps.sum()
            return progress, milestone(key, process, learner, learned, policy, steps, size)

        if is_traced(progress) and eval_every:
            progress, evaluations = jax.lax.scan(stage, progress, (marks[:-1], marks[1:]))
        else:
            found = []
            for span in itertools.pairwise(marks.tolist()):
                progress, one = stage(progress, span)
                found.append(one)
                if shown and not is_traced(jax.block_until_ready(progress)):
                    shown(span[1] / plan.rounds)
            evaluations = jax.tree.map(lambda *column: jnp.stack(column), *found)
        run = finish_run(key, process, learner, progress, plan.points)
        return dataclasses.replace(run, evaluations=evaluations)

    run = on_any_mesh(work, key, process, learner, state)
    if not is_traced(run):
        run.check()
    return run


def blocks_per_round(learner: Learner) -> int:
    """The blocks in one round."""
    return learner.batch if isinstance(learner, BatchLearner) else 1


def make_schedule(
    process: Process, learner: Learner, steps: Any, blocks: int | None = None
) -> TrainingSchedule:
    """The rounds that make up a number of steps or blocks, or else the learner's default."""
    last_length = process.block_size
    if blocks is None:
        steps = learner.default_steps(process) if steps is None else steps
        steps = check_count("steps", steps, most=MAX_ROUNDS * process.typical_steps)
        blocks = -(-steps // process.typical_steps)
        if not process.block_is_episode:
            last_length = steps - (blocks - 1) * process.block_size
    rounds = max(blocks // blocks_per_round(learner), 1)
    room = max(1 << (rounds - 1).bit_length(), _LEAST_ROOM)
    return TrainingSchedule(rounds, -(-rounds // CURVE_POINTS), last_length, room)


@jax.jit
def start_run(
    key: jax.Array, process: Process, learner: Learner, state: Any = None
) -> TrainingProgress:
    """A run before its first round."""
    if state is None:
        learner_key, process_key = jax.random.split(
            jax.random.fold_in(as_threefry_key(key), _START)
        )

        def first(key: jax.Array) -> RolloutState:
            return RolloutState(process.initial(key), jnp.int32(0), jnp.zeros(()))

        if isinstance(learner, BatchLearner):
            place = map_batched(first, jax.random.split(process_key, learner.batch))
        else:
            place = first(process_key)
        state = TrainState(learner.init(learner_key, process), place, jnp.int32(0))
    else:
        state = state._replace(learner=learner.resumed(state.learner, process))
        fresh = shapes_of(lambda: start_run(key, process, learner).state)
        if jax.tree.flatten(_shapes(fresh)) != jax.tree.flatten(_shapes(state)):
            raise InputError("state comes from another kind of learner or process than these")
    totals = StepTotals(*jnp.zeros((5, CURVE_POINTS)))
    progress = TrainingProgress(state, jnp.int32(0), totals, False, process.fault())
    return jax.tree.map(lambda leaf: jnp.asarray(leaf, jnp.result_type(leaf)), progress)


@jax.jit
def advance_run(
    key: jax.Array,
    process: Process,
    learner: Learner,
    plan: TrainingSchedule,
    progress: TrainingProgress,
    done: Any,
    until: Any,
) -> TrainingProgress:
    """Train from round `done` until round `until`. Pausing has no effect on the result."""
    key = jax.random.fold_in(as_threefry_key(key), _ROUNDS)
    play = _batch_round if isinstance(learner, BatchLearner) else _online_round
    learned, place, before = progress.state

    def one_round(loop: Any, i: jax.Array) -> tuple[Any, None]:
        (learned, place, totals, overflowed, fault), number = loop, done + i
        most = jnp.where(number == plan.rounds - 1, plan.last_length, process.block_size)
        round_key = jax.random.fold_in(key, before + i)
        learned, place, new, found, full = play(round_key, process, learner, learned, place, most)
        # Flights are numbered one by one, and the copies of any other process each count their own.
        flights = blocks_per_round(learner) * process.block_is_episode
        block = number * flights + found.block if flights else number
        point = number // plan.rounds_per_point
        totals = jax.tree.map(lambda column, x: column.at[point].add(x), totals, new)
        fault = fault.or_else(found._replace(block=block))
        return (learned, place, totals, overflowed | full, fault), None

    loop, count = (learned, place, *progress[2:]), jnp.int32(jnp.maximum(until - done, 0))
    (learned, place, *records), _ = scan(one_round, loop, count, plan.room, large_steps=True)
    return TrainingProgress(TrainState(learned, place, before + count), done + count, *records)


@functools.partial(jax.jit, static_argnums=4)
def finish_run(
    key: jax.Array, process: Process, learner: Learner, progress: TrainingProgress, points: int
) -> Run:
    """The result of a run, whose curve has the schedule's `points`."""
    learned = progress.state.learner
    policy: Any = learned_policy(process, learner, learned)
    critic = learner.critic(learned, process)
    # A state may hold infinities on purpose, as an optimiser's best loss so far.
    diverged = any_entry(jnp.isnan, learned) | any_entry(_not_finite, (critic, progress.totals))
    observations = process.all_observations()
    if observations is not None:
        policy = process.actions.decode(
            jnp.where(diverged, -1, map_batched(policy.act, observations))
        )
    reward, time, steps, episodes, earned = (column[:points] for column in progress.totals)
    curve = LearningCurve(
        jnp.cumsum(steps), jnp.where(time > 0, reward / jnp.where(time > 0, time, 1), 0)
    )
    latest = jax.lax.cummax(jnp.where(episodes > 0, jnp.arange(points), 0))
    ending = process.ends or process.block_is_episode
    returns = (earned / jnp.maximum(episodes, 1))[latest] if ending else None
    flags, seed = (diverged, progress.overflowed), jax.random.key_data(key)[-2:]
    block_size = None if process.block_is_episode else process.block_size
    return Run(
        policy, critic, progress.state, curve, returns, *flags, seed, progress.fault, block_size
    )


def learned_policy(process: Process, learner: Learner, learned: Any) -> Policy:
    """The learner's policy. A function cannot leave jitted code, so it is made at each use."""
    policy = learner.policy(learned, process)
    if isinstance(policy, Policy):
        return policy if policy.view is not None else dataclasses.replace(policy, view=process.view)  # type: ignore[type-var]
    return FunctionPolicy(_ask_learner, (process, learner, learned), process.view)


def _ask_learner(observation: Any, process: Process, learner: Learner, learned: Any) -> Any:
    policy = learner.policy(learned, process)
    if not callable(getattr(policy, "act", policy)):
        raise InputError("a learner's policy must be a function from an observation to an action")
    return process.actions.checked(getattr(policy, "act", policy)(observation))


def _online_round(
    key: jax.Array, process: Process, learner: Any, learned: Any, place: RolloutState, most: Any
) -> tuple[Any, RolloutState, StepTotals, Fault, Any]:
    noise = process.draw(key)
    length = process.length(noise) if process.block_is_episode else most
    stepped = explore(process, learner, learned, place, noise, key, length, learning=True)
    return *stepped[:4], process.overflowed(noise)


def _batch_round(
    key: jax.Array, process: Process, learner: Any, learned: Any, place: RolloutState, most: Any
) -> tuple[Any, RolloutState, StepTotals, Fault, Any]:
    batch, replicas = learner.batch, learner.replicas
    keys = fold_in_each(key, jnp.arange(batch + 1))
    noise = draw_blocks(process, keys[:batch:replicas])
    noise = jax.tree.map(lambda column: jnp.repeat(column, replicas, axis=0), noise)

    def one_block(place: RolloutState, noise: Any, key: jax.Array) -> Any:
        length = process.length(noise)
        explored = explore(process, learner, learned, place, noise, key, length, learning=False)
        return *explored[1:], length, process.overflowed(noise)

    place, totals, faults, transitions, lengths, full = map_batched(
        one_block, place, noise, keys[:batch]
    )
    transitions = jax.tree.map(lambda column: column.swapaxes(0, 1), transitions)
    learned = learner.update_batch(learned, transitions, lengths, keys[batch])
    fault = faults._replace(block=jnp.arange(batch, dtype=jnp.int32)).first()
    return learned, place, jax.tree.map(jnp.sum, totals), fault, full.any()


def _not_finite(x: jax.Array) -> jax.Array:
    return ~jnp.isfinite(x)


def _shapes(tree: Any) -> Any:
    return jax.tree.map(lambda leaf: str(jnp.shape(leaf)), tree)
