"""Evaluating a policy at points during its training.

A run's learning curve includes the cost of exploring, so it understates the policy. These
evaluations run the policy alone, and also measure how far the critic is from its own targets.
"""

import functools

import jax
import jax.numpy as jnp

from smdp_jax.base.types import Array, PRNGKey, PyTree
from smdp_jax.core.learner import Learner
from smdp_jax.core.policy import Policy
from smdp_jax.core.process import Process
from smdp_jax.core.randomness import as_threefry_key
from smdp_jax.loops.plain_loop import map_batched
from smdp_jax.training.evaluate import (
    DEFAULT_EPISODES,
    DEFAULT_STEPS,
    EvaluationLength,
    evaluate_policy,
)
from smdp_jax.training.key_streams import PERIODIC_EVALUATION_STREAM
from smdp_jax.training.rollout import collect_transitions, initial_rollout_state
from smdp_jax.training.run import PeriodicEvaluations

# An evaluation is about as long as the training before it, but no shorter than these, below which
# its noise would hide the trend.
_MIN_EPISODES = 100
_MIN_STEPS = 50_000

# The critic's error is measured on about 4,000 transitions, which adds little to an evaluation.
_ERROR_CHAINS = 8
_ERROR_BLOCKS = 2


def periodic_evaluation_length(process: Process, eval_every: int) -> EvaluationLength:
    """Return the length of an evaluation that follows `eval_every` steps of training."""
    if process.block_is_episode or process.ends:
        episodes = eval_every // process.typical_steps
        return EvaluationLength(episodes=min(max(episodes, _MIN_EPISODES), DEFAULT_EPISODES))
    return EvaluationLength(steps=min(max(eval_every, _MIN_STEPS), DEFAULT_STEPS))


@functools.partial(jax.jit, static_argnames="length")
def evaluate_during_training(
    key: PRNGKey,
    process: Process,
    learner: Learner,
    learner_state: PyTree,
    policy: Policy,
    steps_trained: Array,
    length: EvaluationLength,
) -> PeriodicEvaluations:
    """Return one point of a run's evaluations, with a scalar in each field.

    Every point of a run meets the same noise, so that their differences are the policy's. It is
    none of the noise that `evaluate` draws from the run's key.
    """
    key = jax.random.fold_in(as_threefry_key(key), PERIODIC_EVALUATION_STREAM)
    process, learner, learner_state, policy = jax.lax.stop_gradient(
        (process, learner, learner_state, policy)
    )
    evaluation = evaluate_policy(key, process, policy, length.episodes, length.steps)
    return PeriodicEvaluations(
        steps=steps_trained,
        gain=evaluation.gain,
        gain_stderr=evaluation.gain_stderr,
        returns=evaluation.mean if process.block_is_episode or process.ends else None,
        critic_error=_rms_critic_error(key, process, learner, learner_state, policy),
    )


def _rms_critic_error(
    key: PRNGKey, process: Process, learner: Learner, learner_state: PyTree, policy: Policy
) -> Array | None:
    """Return the root mean square of the critic's TD error on the policy's own transitions."""
    if process.block_is_episode:  # its blocks are padded, and `collect_transitions` runs them whole
        return None

    def errors_of_chain(key: PRNGKey) -> Array | None:
        rollout = initial_rollout_state(process, key)
        next_block = functools.partial(collect_transitions, process, policy)
        _, transitions = jax.lax.scan(next_block, rollout, jax.random.split(key, _ERROR_BLOCKS))
        error = functools.partial(learner.critic_error, learner_state)
        return jax.vmap(jax.vmap(error))(transitions)  # [blocks, steps]

    errors = map_batched(errors_of_chain, jax.random.split(key, _ERROR_CHAINS))
    return None if errors is None else jnp.sqrt(jnp.mean(errors**2))
