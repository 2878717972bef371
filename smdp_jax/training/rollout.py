"""Stepping through one block of noise, with a learner or with a fixed policy."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from smdp_jax.core.indexing import row_at
from smdp_jax.core.learner import Learner
from smdp_jax.core.process import Process
from smdp_jax.core.records import Transition


class Totals(NamedTuple):
    """Sums over steps."""

    reward: Any
    time: Any
    steps: Any


def learn_online(
    process: Process,
    learner: Learner,
    learned: Any,
    carry: Any,
    noise: Any,
    uniforms: jax.Array,
    length: jax.Array,
) -> tuple[Any, Any, Totals]:
    """Act and update through the first `length` steps of a block, of which there is at least one.

    Each pass of the loop learns from the step before and then takes its own. With the write to the
    tables ahead of every other read, XLA updates them in place rather than copying them.
    """

    def cue(i: Any) -> Any:
        return jax.tree.map(lambda column: row_at(column, i), cues)

    def advance(learned: Any, state: Any, observation: Any, i: jax.Array) -> tuple[Any, Transition]:
        action = learner.act(learned, observation, cue(i))
        state, outcome = process.step(state, action, noise, i)
        return state, Transition(observation, action, outcome, process.observe(state))

    def body(i: jax.Array, loop: Any) -> Any:
        learned, state, last, reward, time = loop
        learned = learner.update(learned, last, cue(i - 1))
        state, new = advance(learned, state, last.next_observation, i)
        return learned, state, new, reward + last.outcome.reward, time + last.outcome.time

    cues = learner.cues(learned, uniforms, process.num_actions)
    state = process.open(carry, noise)
    state, first = advance(learned, state, process.observe(state), jnp.int32(0))
    start = learned, state, first, jnp.zeros(()), jnp.zeros(())
    learned, state, last, reward, time = jax.lax.fori_loop(jnp.int32(1), length, body, start)
    totals = Totals(reward + last.outcome.reward, time + last.outcome.time, length.astype(float))
    return learner.update(learned, last, cue(length - 1)), process.close(state), totals
