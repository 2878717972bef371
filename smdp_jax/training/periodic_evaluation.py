"""The policy's own score during training, without exploration, and the critic's error."""

import functools
from typing import Any

import jax
import jax.numpy as jnp

from smdp_jax.core.learner import Learner
from smdp_jax.core.policy import Policy
from smdp_jax.core.process import Process
from smdp_jax.core.randomness import as_threefry_key
from smdp_jax.loops.plain_loop import map_batched
from smdp_jax.training.evaluate import evaluate_policy
from smdp_jax.training.rollout import RolloutState, collect_transitions
from smdp_jax.training.run import PeriodicEvaluations

_MILESTONES = 4  # what a key is folded with
_CHAINS, _BLOCKS = 8, 2  # on which the critic's error is measured


def evaluation_size(process: Process, steps: int) -> tuple[int | None, int | None]:
    """The episodes, or else the steps, of an evaluation that follows so many of training."""
    if process.block_is_episode or process.ends:
        return min(max(steps // process.typical_steps, 100), 4_000), None
    return None, min(max(steps, 50_000), 1_000_000)


@functools.partial(jax.jit, static_argnums=6)
def milestone(
    key: jax.Array,
    process: Process,
    learner: Learner,
    learned: Any,
    policy: Policy,
    steps: Any,
    size: Any,
) -> PeriodicEvaluations:
    """Every milestone of a run meets the same draws, which are none of `evaluate`'s."""
    key = jax.random.fold_in(as_threefry_key(key), _MILESTONES)
    process, learner, learned, policy = jax.lax.stop_gradient((process, learner, learned, policy))
    found = evaluate_policy(key, process, policy, *size)

    def errors(key: jax.Array) -> Any:
        place = RolloutState(process.initial(key), jnp.int32(0), jnp.zeros(()))
        play = functools.partial(collect_transitions, process, policy)
        met = jax.lax.scan(play, place, jax.random.split(key, _BLOCKS))[1]
        return jax.vmap(jax.vmap(functools.partial(learner.critic_error, learned)))(met)

    error = (
        None if process.block_is_episode else map_batched(errors, jax.random.split(key, _CHAINS))
    )
    returns = found.mean if process.block_is_episode or process.ends else None
    error = None if error is None else jnp.sqrt(jnp.mean(error**2))
    return PeriodicEvaluations(steps, found.gain, found.gain_stderr, returns, error)
