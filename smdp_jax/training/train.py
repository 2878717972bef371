"""The training loop, for any learner on any process.

A run is a sequence of rounds. In a round, an online learner explores one block of noise and updates
after each step. A `BatchLearner` explores a batch of blocks side by side, and then updates once.

The loop is three pure functions, so that a caller can pause it to report, evaluate or save:

    progress = start_run(key, process, learner)
    progress = advance_run(key, process, learner, schedule, progress, 0, schedule.rounds)
    run = finish_run(key, process, learner, progress, schedule.points)

Each round's random numbers come from the key and the round's own number, so pauses never change the
result. `stages` joins the three for `train`, and sweeps call them on many runs at once.
"""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp

from smdp_jax.base.argument_checks import check_count
from smdp_jax.base.debugging import shapes_of
from smdp_jax.base.errors import InputError
from smdp_jax.base.pytrees import any_entry, pytree, static
from smdp_jax.base.schemas import stored
from smdp_jax.base.types import Array, PRNGKey, PyTree
from smdp_jax.core.faults import Fault
from smdp_jax.core.learner import BatchLearner, Learner
from smdp_jax.core.policy import FunctionPolicy, Policy
from smdp_jax.core.process import Process
from smdp_jax.core.randomness import as_threefry_key, fold_in_each
from smdp_jax.core.records import Observation
from smdp_jax.loops.dispatch import scan
from smdp_jax.loops.plain_loop import map_batched
from smdp_jax.training.key_streams import INITIAL_STATE_STREAM, TRAINING_STREAM
from smdp_jax.training.rollout import (
    ExploredBlock,
    RolloutState,
    StepTotals,
    draw_blocks,
    explore,
    initial_rollout_state,
)
from smdp_jax.training.run import LearningCurve, Run, TrainState

CURVE_POINTS = 100  # at most, so that a run's memory does not grow with its length
MAX_ROUNDS = 1_000_000_000  # they are counted in an int32

_MIN_ROUND_BOUND = 2_048  # so that short runs of all lengths share one compilation


@pytree
class TrainingSchedule:
    """How long a run is. Its numbers are traced, so that one compilation serves many lengths."""

    rounds: int
    rounds_per_point: int  # of the learning curve
    last_length: int  # the most steps that the last round's block may take
    round_bound: int = static()  # at least `rounds`. Reverse mode needs a static bound on a loop

    @property
    def points(self) -> int:
        """The points of the learning curve."""
        return -(-self.rounds // self.rounds_per_point)


def blocks_per_round(learner: Learner) -> int:
    """Return how many blocks a learner explores in one round."""
    return learner.batch if isinstance(learner, BatchLearner) else 1


def steps_per_round(process: Process, learner: Learner) -> int:
    """Return about how many steps a learner takes in one round."""
    return process.typical_steps * blocks_per_round(learner)


def make_schedule(
    process: Process, learner: Learner, steps: int | None, blocks: int | None = None
) -> TrainingSchedule:
    """Return the schedule for a number of blocks, or else of steps, or else the learner's default.

    Raises:
        InputError: If `steps` is not a whole number, or is too large.
    """
    last_length = process.block_size
    if blocks is None:
        if steps is None:
            steps = learner.default_steps(process)
        steps = check_count("steps", steps, most=MAX_ROUNDS * process.typical_steps)
        blocks = -(-steps // process.typical_steps)
        if not process.block_is_episode:
            last_length = steps - (blocks - 1) * process.block_size
    rounds = max(blocks // blocks_per_round(learner), 1)
    next_power_of_two = 1 << (rounds - 1).bit_length()
    return TrainingSchedule(
        rounds=rounds,
        rounds_per_point=-(-rounds // CURVE_POINTS),
        last_length=last_length,
        round_bound=max(next_power_of_two, _MIN_ROUND_BOUND),
    )


@stored("Progress", fields="state done=rounds_done totals overflowed fault", added=("fault",))
class TrainingProgress(NamedTuple):
    """A run that is under way."""

    state: TrainState
    rounds_done: Array  # [] int32, of this schedule. `state.rounds` counts earlier runs too
    totals: StepTotals  # each [CURVE_POINTS], for the stretches of the learning curve
    overflowed: Array  # [] bool
    fault: Fault


# Starting


@jax.jit
def start_run(
    key: PRNGKey, process: Process, learner: Learner, state: TrainState | None = None
) -> TrainingProgress:
    """Return a run before its first round: a new one, or one that goes on from `state`.

    Raises:
        InputError: If `state` does not have the form that this learner and process need.
    """
    if state is None:
        state = _initial_state(key, process, learner)
    else:
        state = state._replace(learner=learner.resumed(state.learner, process))
        expected = shapes_of(lambda: start_run(key, process, learner).state)
        if not _have_same_shapes(state, expected):
            raise InputError("state comes from another kind of learner or process than these")
    progress = TrainingProgress(
        state=state,
        rounds_done=jnp.int32(0),
        totals=StepTotals.zeros(CURVE_POINTS),
        overflowed=jnp.bool_(False),
        fault=process.fault(),
    )
    # Without weak types, `advance_run` returns the types that it was given, and compiles once.
    return jax.tree.map(lambda leaf: jnp.asarray(leaf, jnp.result_type(leaf)), progress)


def _initial_state(key: PRNGKey, process: Process, learner: Learner) -> TrainState:
    key = jax.random.fold_in(as_threefry_key(key), INITIAL_STATE_STREAM)
    learner_key, process_key = jax.random.split(key)
    if isinstance(learner, BatchLearner):  # which explores several copies of the process
        keys = jax.random.split(process_key, learner.batch)
        rollout = map_batched(functools.partial(initial_rollout_state, process), keys)
    else:
        rollout = initial_rollout_state(process, process_key)
    return TrainState(learner.init(learner_key, process), rollout, jnp.int32(0))


def _have_same_shapes(first: PyTree, second: PyTree) -> bool:
    def layout(tree: PyTree) -> object:
        return jax.tree.structure(tree), [jnp.shape(leaf) for leaf in jax.tree.leaves(tree)]

    return layout(first) == layout(second)


# Advancing


class _TrainingCarry(NamedTuple):
    learner_state: PyTree
    rollout: RolloutState
    totals: StepTotals  # each [CURVE_POINTS]
    overflowed: Array
    fault: Fault


class _RoundResult(NamedTuple):
    learner_state: PyTree
    rollout: RolloutState
    totals: StepTotals  # each [], over all the round's blocks
    fault: Fault  # whose `block` counts within the round
    overflowed: Array


@jax.jit
def advance_run(
    key: PRNGKey,
    process: Process,
    learner: Learner,
    schedule: TrainingSchedule,
    progress: TrainingProgress,
    start: Array | int,
    stop: Array | int,
) -> TrainingProgress:
    """Train from round `start` of the schedule until just before round `stop`.

    `start` is the value of `progress.rounds_done`. It is an argument of its own so that, under
    `vmap`, the loop has one length for all the runs.
    """
    key = jax.random.fold_in(as_threefry_key(key), TRAINING_STREAM)
    state = progress.state

    def next_round(carry: _TrainingCarry, i: Array) -> tuple[_TrainingCarry, None]:
        number = start + i
        round_key = jax.random.fold_in(key, state.rounds + i)
        if isinstance(learner, BatchLearner):
            result = _batch_round(round_key, process, learner, carry)
        else:
            is_last = number == schedule.rounds - 1
            max_steps = jnp.where(is_last, schedule.last_length, process.block_size)
            result = _online_round(round_key, process, learner, carry, max_steps)

        # A message counts episodes through the whole run, and other blocks within their own copy
        # of the process.
        block = number
        if process.block_is_episode:
            block = number * blocks_per_round(learner) + result.fault.block
        point = number // schedule.rounds_per_point
        carry = _TrainingCarry(
            learner_state=result.learner_state,
            rollout=result.rollout,
            totals=jax.tree.map(
                lambda column, total: column.at[point].add(total), carry.totals, result.totals
            ),
            overflowed=carry.overflowed | result.overflowed,
            fault=carry.fault.or_else(result.fault._replace(block=block)),
        )
        return carry, None

    count = jnp.int32(jnp.maximum(stop - start, 0))
    first = _TrainingCarry(
        state.learner, state.process, progress.totals, progress.overflowed, progress.fault
    )
    last, _ = scan(next_round, first, count, schedule.round_bound, large_steps=True)
    return TrainingProgress(
        state=TrainState(last.learner_state, last.rollout, state.rounds + count),
        rounds_done=start + count,
        totals=last.totals,
        overflowed=last.overflowed,
        fault=last.fault,
    )


def _online_round(
    key: PRNGKey, process: Process, learner: Learner, carry: _TrainingCarry, max_steps: Array
) -> _RoundResult:
    """Explore one block, and update after each step."""
    noise = process.draw(key)
    length = process.length(noise) if process.block_is_episode else max_steps
    block = explore(
        process, learner, carry.learner_state, carry.rollout, noise, key, length, learn_online=True
    )
    return _RoundResult(
        block.learner_state, block.rollout, block.totals, block.fault, process.overflowed(noise)
    )


def _batch_round(
    key: PRNGKey, process: Process, learner: BatchLearner, carry: _TrainingCarry
) -> _RoundResult:
    """Explore a batch of whole blocks side by side, and then update on all their transitions."""
    batch, replicas = learner.batch, learner.replicas
    keys = fold_in_each(key, jnp.arange(batch + 1))
    block_keys, update_key = keys[:batch], keys[batch]
    # Each group of `replicas` neighbouring blocks shares the noise of its first.
    noise = draw_blocks(process, block_keys[::replicas])
    noise = jax.tree.map(lambda leaf: jnp.repeat(leaf, replicas, axis=0), noise)

    def explore_block(
        rollout: RolloutState, noise: PyTree, key: PRNGKey
    ) -> tuple[ExploredBlock, Array, Array]:
        length = process.length(noise)
        block = explore(
            process, learner, carry.learner_state, rollout, noise, key, length, learn_online=False
        )
        # The learner's state is unchanged, and returning it would copy it for each block.
        return block._replace(learner_state=None), jnp.asarray(length), process.overflowed(noise)

    blocks, lengths, overflowed = map_batched(explore_block, carry.rollout, noise, block_keys)
    time_major = jax.tree.map(lambda leaf: leaf.swapaxes(0, 1), blocks.transitions)
    return _RoundResult(
        learner_state=learner.update_batch(carry.learner_state, time_major, lengths, update_key),
        rollout=blocks.rollout,
        totals=jax.tree.map(jnp.sum, blocks.totals),
        fault=blocks.fault._replace(block=jnp.arange(batch, dtype=jnp.int32)).first(),
        overflowed=overflowed.any(),
    )


# Finishing


@functools.partial(jax.jit, static_argnames="points")
def finish_run(
    key: PRNGKey, process: Process, learner: Learner, progress: TrainingProgress, points: int
) -> Run:
    """Return the result of a run, whose learning curve has the schedule's `points`."""
    learner_state = progress.state.learner
    policy = learned_policy(process, learner, learner_state)
    critic = learner.critic(learner_state, process)
    # A learner's state may hold infinities on purpose, such as an optimiser's best loss so far.
    diverged = any_entry(jnp.isnan, learner_state) | any_entry(
        lambda values: ~jnp.isfinite(values), (critic, progress.totals)
    )
    totals = jax.tree.map(lambda column: column[:points], progress.totals)
    has_episodes = process.ends or process.block_is_episode
    return Run(
        _policy=_list_actions_if_possible(process, policy, diverged),
        critic=critic,
        state=progress.state,
        curve=_learning_curve(totals),
        returns=_mean_returns(totals) if has_episodes else None,
        diverged=diverged,
        overflowed=progress.overflowed,
        _key_data=jax.random.key_data(key)[-2:],
        _fault=progress.fault,
        _block_size=fault_block_size(process),
        _settling=learner.settling_record(learner_state),
    )


def fault_block_size(process: Process) -> int | None:
    """Return the `block_size` with which `Fault.describe` counts the steps of a training run."""
    return None if process.block_is_episode else process.block_size


def learned_policy(process: Process, learner: Learner, learner_state: PyTree) -> Policy:
    """Return what a learner has learned, as a `Policy` that knows its process."""
    policy = learner.policy(learner_state, process)
    if isinstance(policy, Policy):
        return policy if policy.view is not None else policy.with_view(process.view)
    # A closure cannot leave compiled code, so keep what it is made of, and make it at each use.
    return FunctionPolicy(_act_as_learned, (process, learner, learner_state), process.view)


def _act_as_learned(
    observation: Observation, process: Process, learner: Learner, learner_state: PyTree
) -> Array:
    policy = learner.policy(learner_state, process)
    act = getattr(policy, "act", policy)
    if not callable(act):
        raise InputError("a learner's policy must be a function from an observation to an action")
    return process.actions.checked(act(observation))


def _list_actions_if_possible(process: Process, policy: Policy, diverged: Array) -> Array | Policy:
    """Return each state's action if the states can be listed, and otherwise the policy itself."""
    observations = process.all_observations()
    if observations is None:
        return policy
    return process.actions.decode(jnp.where(diverged, -1, map_batched(policy.act, observations)))


def _learning_curve(totals: StepTotals) -> LearningCurve:
    took_time = totals.time > 0
    # The inner `where` keeps a division by 0 out of the gradient.
    gain = jnp.where(took_time, totals.reward / jnp.where(took_time, totals.time, 1), 0)
    return LearningCurve(jnp.cumsum(totals.steps), gain)


def _mean_returns(totals: StepTotals) -> Array:
    """Return [points] the mean return in each stretch, or in the last where an episode ended."""
    points = jnp.arange(len(totals.episodes))
    last_with_episodes = jax.lax.cummax(jnp.where(totals.episodes > 0, points, 0))
    return (totals.returns / jnp.maximum(totals.episodes, 1))[last_with_episodes]
