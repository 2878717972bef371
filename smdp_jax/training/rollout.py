"""Stepping through one block of noise, with a learner or with a fixed policy."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from smdp_jax.core.indexing import row_at
from smdp_jax.core.learner import Learner
from smdp_jax.core.policy import Policy
from smdp_jax.core.process import Process
from smdp_jax.core.pytree import select
from smdp_jax.core.randomness import step_keys
from smdp_jax.core.records import Observation, Outcome, Transition
from smdp_jax.training.loops import longest, scan

_ACTING, _RESTARTING = 1, 2  # streams of step keys; a process draws from stream 0


class Totals(NamedTuple):
    """Sums over steps."""

    reward: Any
    time: Any
    steps: Any
    episodes: Any  # that ended


class Place(NamedTuple):
    """Where a process stands."""

    state: Any
    age: Any = 0  # steps since the episode began, where it has a limit


class Block(NamedTuple):
    """What a policy did in one block."""

    carry: Any
    totals: Totals
    statistics: dict[str, jax.Array]
    actions: jax.Array  # [steps], 0 past the block's end


def explore(
    process: Process,
    learner: Learner,
    learned: Any,
    place: Place,
    noise: Any,
    key: jax.Array,
    length: Any,
    *,
    learning: bool,
) -> tuple[Any, Place, Totals, Any]:
    """Act through the first `length` steps of a block, and start anew whenever an episode ends.

    The learner learns from each transition or, without `learning`, they are returned.
    """
    size = process.block_size
    acting, restarting = (step_keys(key, size, stream) for stream in (_ACTING, _RESTARTING))

    def step(loop: Any, i: jax.Array) -> tuple[Any, Any]:
        state, (at, age), here, sums = loop
        action = learner.act(state if learning else learned, here, row_at(acting, i))
        action = jnp.asarray(action, jnp.int32)
        at, outcome = process.step(at, action, noise, i)
        transition = Transition(here, action, _limited(process, outcome, age), process.observe(at))
        there, ended = transition.next_observation, transition.outcome.done
        if process.ends:
            ended |= transition.outcome.truncated
            fresh = Place(process.initial(row_at(restarting, i)))
            at, age = select(ended, fresh, Place(at, age + 1))
            there = process.observe(at)
        reward = outcome.reward if process.episodic else _checked(outcome.reward, here, action)
        new = (
            learner.update(state, transition) if learning else state,
            (sums[0] + reward, sums[1] + outcome.time, sums[2] + (ended if process.ends else 0)),
        )
        # Under `vmap`, a short episode waits for the longest.
        state, sums = select(i < length, new, (state, sums)) if process.episodic else new
        return (state, (at, age), there, sums), None if learning else transition

    at = process.open(place.state, noise)
    start = learned if learning else None, (at, place.age), process.observe(at)
    count = longest(length) if process.episodic else length
    (state, (at, age), _, sums), transitions = scan(step, (*start, (0.0,) * 3), count, size)
    totals = Totals(
        sums[0], sums[1], jnp.asarray(length, float), 1.0 if process.episodic else sums[2]
    )
    return state if learning else learned, Place(process.close(at), age), totals, transitions


def follow_policy(process: Process, policy: Policy, carry: Any, noise: Any, age: Any = 0) -> Block:
    """Run a policy through one block, or as much of it as an episode of this age has left.

    Past the end it takes action 0, which must change no statistic.
    """
    length = process.length(noise)

    def step(loop: Any, i: jax.Array) -> tuple[Any, jax.Array]:
        state, memory, totals = loop
        live = (i < length) & (totals.episodes == 0 if process.ends else True)
        here = process.observe(state)
        memory, action = policy.step(memory, here)
        action = jnp.where(live, action, 0).astype(jnp.int32)
        state, outcome = process.step(state, action, noise, i)
        outcome = _limited(process, outcome, age + i)
        ended = outcome.done | outcome.truncated
        new = Totals(_checked(outcome.reward, here, action), outcome.time, 1, ended)
        totals = jax.tree.map(lambda sum, x: sum + jnp.where(live, x, 0), totals, new)
        return (state, memory, totals), action

    start = process.open(carry, noise), policy.start(), Totals(0.0, 0.0, 0.0, 0.0)
    count = longest(length) if process.episodic else length
    (state, _, totals), actions = scan(step, start, count, process.room(noise))
    return Block(process.close(state), totals, process.statistics(state), actions)


def _limited(process: Process, outcome: Outcome, age: Any) -> Outcome:
    if process.max_episode_steps is None:
        return outcome
    return outcome._replace(truncated=outcome.truncated | (age + 1 >= process.max_episode_steps))


def _checked(reward: jax.Array, observation: Observation, action: jax.Array) -> jax.Array:
    """Jitted code cannot raise, so a forbidden action poisons the reward and the result says so."""
    if action.ndim:  # a set of choices, which its process checks
        return reward
    allowed = observation.allowed & (jnp.arange(len(observation.allowed)) == action)
    return jnp.where(
        allowed[0] | allowed[1] if len(allowed) == 2 else allowed.any(), reward, jnp.nan
    )
