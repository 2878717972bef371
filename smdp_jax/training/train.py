"""Training: any learner on any process, in rounds of one block or one batch of blocks."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from smdp_jax.core.errors import InputError, check_count
from smdp_jax.core.indexing import row_at, with_row
from smdp_jax.core.learner import Learner
from smdp_jax.core.process import Environment, Process
from smdp_jax.core.pytree import all_finite, is_traced
from smdp_jax.core.randomness import fold_each, uniforms
from smdp_jax.training.rollout import Totals, collect, learn_online
from smdp_jax.training.run import Curve, Run, TrainState

CURVE_POINTS = 100
MAX_ROUNDS = 1_000_000_000

# Drawing several blocks at once keeps the draws vectorised, and these few stay in the cache.
_STEPS_DRAWN_TOGETHER = 4_096
_EXPLORATION_STREAM = 7
_REPORTS = 40
_START, _ROUNDS = 0, 1  # what a key is folded with; `evaluate` uses a third number


class Schedule(NamedTuple):
    """How long a run is. The numbers are traced, so that one compilation serves every length."""

    rounds: Any
    rounds_per_point: Any
    last_length: Any  # the most steps that the last block may take

    @property
    def points(self) -> int:
        return -(-self.rounds // self.rounds_per_point)


class Progress(NamedTuple):
    """A run that is under way."""

    state: TrainState
    done: Any  # [] int32, rounds of this schedule
    totals: Any  # [CURVE_POINTS, 3] of reward, time and steps
    overflowed: Any  # [] bool


def train(
    key: jax.Array,
    process: Environment,
    learner: Learner,
    *,
    steps: int | None = None,
    flights: int | None = None,
    state: TrainState | None = None,
    on_progress: Callable[[float], None] | None = None,
) -> Run:
    """Train a learner. This is a pure function, which works under `jit` and `vmap`.

    Args:
        key: The run's random numbers depend on this alone.
        process: A finite model, a scenario, or a process of your own.
        learner: From `sm_dcac`, `sm_disc`, `sm_ac2` or `neural_ac`.
        steps: How many transitions to learn from. The default follows the learner and the process.
            A scenario takes whole flights, and a learner of batches whole batches.
        flights: For a scenario, how many departures to learn from, in place of `steps`.
        state: An earlier run's `state`, to go on from. It holds that run's numeric settings.
        on_progress: Called now and then with the share that is done, unless under a transform.

    Raises:
        RunError: If the run diverges. Under a transform, call `check()` on the result instead.
    """
    prepared = prepare(process, learner)
    plan = schedule(prepared, learner, steps, flights)
    progress = start(key, prepared, learner, state)
    stages = min(_REPORTS, plan.rounds) if on_progress and not is_traced(progress) else 1
    for stage in range(1, stages + 1):
        progress = advance(key, prepared, learner, plan, progress, plan.rounds * stage // stages)
        if on_progress and not is_traced(jax.block_until_ready(progress)):
            on_progress(stage / stages)
    run = finish(key, prepared, learner, progress, plan.points)
    if not is_traced(run):
        run.check()
    return run


def prepare(process: Environment, learner: Learner) -> Process:
    """The process as this learner sees it."""
    if not isinstance(process, Environment):
        raise InputError(f"expected a model, scenario or process, not {type(process).__name__}")
    if not isinstance(learner, Learner):
        raise InputError(f"expected a learner such as sm_dcac(), not {type(learner).__name__}")
    return process.prepare(learner.view)


def schedule(process: Process, learner: Learner, steps: Any, flights: Any) -> Schedule:
    """The rounds that make up a number of steps or flights, or else the learner's default."""
    last_length = process.block_size
    if flights is not None:
        if steps is not None or not process.episodic:
            raise InputError("flights is for scenarios, in place of steps: give one of them")
        blocks = check_count("flights", flights, most=MAX_ROUNDS)
    else:
        steps = learner.default_steps(process) if steps is None else steps
        steps = check_count("steps", steps, most=MAX_ROUNDS * process.typical_steps)
        blocks = -(-steps // process.typical_steps)
        if not process.episodic:
            last_length = steps - (blocks - 1) * process.block_size
    rounds = max(blocks // (learner.batch_size(process) or 1), 1)
    return Schedule(rounds, -(-rounds // CURVE_POINTS), last_length)


@jax.jit
def start(key: jax.Array, process: Process, learner: Learner, state: Any = None) -> Progress:
    """A run before its first round."""
    if state is None:
        learner_key, process_key = jax.random.split(jax.random.fold_in(key, _START))
        batch = learner.batch_size(process)
        if batch is None:
            carry = process.initial(process_key)
        else:
            carry = jax.vmap(process.initial)(jax.random.split(process_key, batch))
        state = TrainState(learner.init(learner_key, process), carry, jnp.int32(0))
    else:
        fresh = jax.eval_shape(lambda: start(key, process, learner).state)
        if jax.tree.flatten(_shapes(fresh)) != jax.tree.flatten(_shapes(state)):
            raise InputError("state comes from another kind of learner or process than these")
    return Progress(state, jnp.int32(0), jnp.zeros((CURVE_POINTS, 3)), jnp.bool_(False))


@jax.jit
def advance(
    key: jax.Array,
    process: Process,
    learner: Learner,
    plan: Schedule,
    progress: Progress,
    until: Any,
) -> Progress:
    """Train until `until` rounds are done. Where a run pauses has no effect on its result."""
    key = jax.random.fold_in(key, _ROUNDS)
    rounds = _online_rounds if learner.batch_size(process) is None else _batch_round
    return jax.lax.while_loop(
        lambda progress: progress.done < until,
        functools.partial(rounds, key, process, learner, plan, until),
        progress,
    )


@functools.partial(jax.jit, static_argnums=4)
def finish(
    key: jax.Array, process: Process, learner: Learner, progress: Progress, points: int
) -> Run:
    """The result of a run, whose curve has the schedule's `points`."""
    learned = progress.state.learner
    diverged = ~all_finite((learned, progress.totals))
    policy: Any = learner.policy(learned, process)
    observations = process.all_observations()
    if observations is not None:
        policy = jnp.where(diverged, -1, jax.vmap(policy.act)(observations))
    reward, time, steps = progress.totals[:points].T
    curve = Curve(jnp.cumsum(steps), jnp.where(time > 0, reward / jnp.where(time > 0, time, 1), 0))
    critic, seed = learner.critic(learned, process), jax.random.key_data(key)[-2:]
    return Run(policy, critic, progress.state, curve, diverged, progress.overflowed, seed)


def _online_rounds(
    key: jax.Array,
    process: Process,
    learner: Learner,
    plan: Schedule,
    until: Any,
    progress: Progress,
) -> Progress:
    together = max(_STEPS_DRAWN_TOGETHER // process.block_size, 1)
    keys = fold_each(key, progress.state.rounds + jnp.arange(together))
    drawn = jax.vmap(lambda key: (process.draw(key), _exploration(key, process)))(keys)

    def one_round(i: jax.Array, progress: Progress) -> Progress:
        noise, exploration = jax.tree.map(lambda column: row_at(column, i), drawn)
        length = process.length(noise)
        if not process.episodic:
            length = jnp.where(progress.done == plan.rounds - 1, plan.last_length, length)
        learned, carry, _ = progress.state
        stepped = learn_online(process, learner, learned, carry, noise, exploration, length)
        return _record(plan, progress, *stepped, process.overflowed(noise))

    count = jnp.minimum(until - progress.done, together).astype(jnp.int32)
    return jax.lax.fori_loop(jnp.int32(0), count, one_round, progress)


def _batch_round(
    key: jax.Array,
    process: Process,
    learner: Learner,
    plan: Schedule,
    until: Any,
    progress: Progress,
) -> Progress:
    learned, carry, rounds = progress.state
    batch, replicas = learner.batch_size(process) or 1, learner.replicas(process)
    keys = fold_each(jax.random.fold_in(key, rounds), jnp.arange(batch + 1))
    noise = jax.vmap(process.draw)(keys[:batch:replicas])
    noise = jax.tree.map(lambda column: jnp.repeat(column, replicas, axis=0), noise)
    lengths = jax.vmap(process.length)(noise)

    def explore(carry: Any, noise: Any, key: jax.Array, length: jax.Array) -> Any:
        exploration = _exploration(key, process)
        return collect(process, learner, learned, carry, noise, exploration, length, lengths.max())

    carry, transitions, totals = jax.vmap(explore, out_axes=(0, 1, 0))(
        carry, noise, keys[:batch], lengths
    )
    learned = learner.update_batch(learned, transitions, lengths, keys[batch])
    overflowed = jax.vmap(process.overflowed)(noise).any()
    return _record(plan, progress, learned, carry, jax.tree.map(jnp.sum, totals), overflowed)


def _exploration(key: jax.Array, process: Process) -> jax.Array:
    return uniforms(key, process.block_size, _EXPLORATION_STREAM)


def _record(
    plan: Schedule, progress: Progress, learned: Any, carry: Any, totals: Totals, overflowed: Any
) -> Progress:
    point = jax.lax.div(progress.done, jnp.int32(plan.rounds_per_point))
    return Progress(
        TrainState(learned, carry, progress.state.rounds + 1),
        progress.done + 1,
        with_row(progress.totals, point, row_at(progress.totals, point) + jnp.stack(totals)),
        progress.overflowed | overflowed,
    )


def _shapes(tree: Any) -> Any:
    return jax.tree.map(lambda leaf: str(jnp.shape(leaf)), tree)
