"""Stepping through one block of noise, with a learner or with a fixed policy."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from smdp_jax.core.indexing import row_at, with_row
from smdp_jax.core.learner import Learner
from smdp_jax.core.policy import Policy
from smdp_jax.core.process import Process
from smdp_jax.core.records import Observation, Transition

_STRETCH = 16  # steps between checks of whether a block has ended


class Totals(NamedTuple):
    """Sums over steps."""

    reward: Any
    time: Any
    steps: Any


class Block(NamedTuple):
    """What a policy did in one block."""

    carry: Any
    totals: Totals
    statistics: dict[str, jax.Array]
    actions: jax.Array  # [steps], 0 past the block's end


def learn_online(
    process: Process,
    learner: Learner,
    learned: Any,
    carry: Any,
    noise: Any,
    uniforms: jax.Array,
    length: jax.Array,
) -> tuple[Any, Any, Totals]:
    """Act and update through the first `length` steps of a block.

    Each pass starts with the writes of the pass before. With no read ahead of them, XLA updates the
    tables in place rather than copying them.
    """

    def body(i: jax.Array, loop: Any) -> Any:
        learned, writes, state, observation, reward, time = loop
        learned = learner.commit(learned, writes)
        cue = jax.tree.map(lambda column: row_at(column, i), cues)
        state, new = _explore(process, learner, learned, state, observation, cue, noise, i)
        learned, writes = learner.propose(learned, new, cue)
        reward, time = reward + new.outcome.reward, time + new.outcome.time
        return learned, writes, state, new.next_observation, reward, time

    cues = learner.cues(learned, uniforms, process.num_actions)
    state = process.open(carry, noise)
    first, zero = process.observe(state), jnp.zeros(())
    start = learned, learner.idle_writes(learned, first), state, first, zero, zero
    learned, writes, state, _, reward, time = jax.lax.fori_loop(jnp.int32(0), length, body, start)
    totals = Totals(reward, time, length.astype(float))
    return learner.commit(learned, writes), process.close(state), totals


def _explore(
    process: Process,
    learner: Learner,
    learned: Any,
    state: Any,
    observation: Observation,
    cue: Any,
    noise: Any,
    i: jax.Array,
) -> tuple[Any, Transition]:
    action = learner.act(learned, observation, cue)
    state, outcome = process.step(state, action, noise, i)
    return state, Transition(observation, action, outcome, process.observe(state))


def collect(
    process: Process,
    learner: Learner,
    learned: Any,
    carry: Any,
    noise: Any,
    uniforms: jax.Array,
    length: jax.Array,
    longest: jax.Array,
) -> tuple[Any, Transition, Totals]:
    """Explore through a block without learning. Transitions past `length` mean nothing.

    Under `vmap`, `longest` is the greatest length of the batch, so that all stop together.
    """

    def advance(i: jax.Array, state: Any, observation: Any) -> tuple[Any, Transition]:
        cue = jax.tree.map(lambda column: row_at(column, i), cues)
        return _explore(process, learner, learned, state, observation, cue, noise, i)

    def body(i: jax.Array, loop: Any) -> Any:
        state, observation, record = loop
        state, new = advance(i, state, observation)
        record = jax.tree.map(lambda a, b: with_row(a, i, jnp.asarray(b, a.dtype)), record, new)
        return state, new.next_observation, record

    cues = learner.cues(learned, uniforms, process.num_actions)
    state = process.open(carry, noise)
    observation = process.observe(state)
    shapes = jax.eval_shape(advance, jnp.int32(0), state, observation)[1]
    record = jax.tree.map(lambda x: jnp.zeros((process.block_size, *x.shape), x.dtype), shapes)
    state, _, record = jax.lax.fori_loop(jnp.int32(0), longest, body, (state, observation, record))
    counted = jnp.arange(process.block_size) < length
    reward, time = (jnp.sum(x, where=counted) for x in (record.outcome.reward, record.outcome.time))
    return process.close(state), record, Totals(reward, time, length.astype(float))


def follow_policy(
    process: Process, policy: Policy, carry: Any, noise: Any, longest: Any = None
) -> Block:
    """Run a policy through one block, differentiably.

    Past the block's end it takes action 0, which must change no statistic. Given the `longest`
    length of a batch, steps that the whole batch is past are skipped.
    """
    length, steps = process.length(noise), process.room(noise)

    def step(loop: Any, i: jax.Array) -> tuple[Any, jax.Array]:
        state, memory, reward, time = loop
        memory, action = policy.step(memory, process.observe(state))
        action = jnp.where(i < length, action, 0).astype(jnp.int32)
        state, outcome = process.step(state, action, noise, i)
        reward += jnp.where(i < length, outcome.reward, 0)
        return (state, memory, reward, time + jnp.where(i < length, outcome.time, 0)), action

    def stretch(loop: Any, indices: jax.Array) -> tuple[Any, jax.Array]:
        def run(loop: Any) -> Any:
            return jax.lax.scan(step, loop, indices)

        if longest is None:
            return run(loop)
        return jax.lax.cond(indices[0] < longest, run, lambda loop: (loop, 0 * indices), loop)

    start = process.open(carry, noise), policy.start(), jnp.zeros(()), jnp.zeros(())
    indices = jnp.arange(steps + -steps % _STRETCH, dtype=jnp.int32).reshape(-1, _STRETCH)
    (state, _, reward, time), actions = jax.lax.scan(stretch, start, indices)
    totals = Totals(reward, time, length.astype(float))
    return Block(process.close(state), totals, process.statistics(state), actions.ravel()[:steps])
