"""Monte Carlo evaluation of a policy, on noise that training never saw.

A process with episodes is run for independent `episodes`, and one that never ends as long `chains`.
The result is an `evaluation`.
"""

import functools
import warnings
from typing import NamedTuple

import jax
import jax.numpy as jnp

from smdp_jax.base.argument_checks import check_count
from smdp_jax.base.errors import InputError
from smdp_jax.base.pytrees import (
    any_entry,
    is_traced,
)
from smdp_jax.base.types import Array, PRNGKey, PyTree
from smdp_jax.core.policy import Policy
from smdp_jax.core.process import Process
from smdp_jax.core.randomness import as_threefry_key
from smdp_jax.loops import plain_loop
from smdp_jax.processes.user_policies import pair_for_simulation
from smdp_jax.training.chains import layout_of_chains, run_chains
from smdp_jax.training.devices import on_any_mesh
from smdp_jax.training.episodes import (
    EpisodeResult,
    episode_keys,
    episodes_per_batch,
    is_brief,
    run_drawn_episode,
    run_episode_until_done,
)
from smdp_jax.training.evaluation import Evaluation
from smdp_jax.training.key_streams import EVALUATION_STREAM
from smdp_jax.training.rare_events import doubt_of_rare_events

# Limits on arguments. An `Evaluation` holds every episode's totals, so episodes take memory.
MAX_EPISODES = 10_000_000
MAX_STEPS = 1e12
_MAX_STEPS_PER_EPISODE = 2**31 - 1  # they are counted in an int32

# Default lengths. A longer evaluation has a smaller standard error, and takes more time.
DEFAULT_BLOCK_EPISODES = 10_000  # where a block is an episode
DEFAULT_EPISODES = 4_000  # for any other process that ends
DEFAULT_STEPS = 1_000_000  # over all the chains of a process that never ends
_DEFAULT_STEPS_PER_EPISODE = 10_000  # after which one with no limit of its own is given up on


class EvaluationLength(NamedTuple):
    """How long an evaluation is, in the terms of `evaluate_policy`."""

    episodes: int | None = None
    steps: int | None = None


def evaluate_policy(
    key: PRNGKey,
    process: Process,
    policy: Policy,
    episodes: int | None = None,
    steps: int | None = None,
) -> Evaluation:
    """Run a policy without exploration. This is `smdp_jax.evaluate` for a plain process.

    Args:
        key: One random key.
        process: The process to run.
        policy: Chooses the actions.
        episodes: How many, for a process that has them.
        steps: For a process that never ends, about how many over all the chains. For one that
            `ends`, about how many an episode may take before it is given up on.

    Returns:
        The evaluation, which has passed its `check` unless it is traced.
    """
    process, policy = pair_for_simulation(process.original(), policy)
    if steps is not None:
        steps = check_count("steps", steps, most=MAX_STEPS)
    if episodes is not None:
        episodes = check_count("episodes", episodes, most=MAX_EPISODES)

    if process.block_is_episode:
        count = episodes or DEFAULT_BLOCK_EPISODES
        simulate = functools.partial(_evaluate_episodes, count=count, max_blocks=1)
    elif process.ends:
        count, max_blocks = episodes or DEFAULT_EPISODES, _blocks_per_episode(process, steps)
        simulate = functools.partial(_evaluate_episodes, count=count, max_blocks=max_blocks)
    elif episodes is None:
        return _evaluate_long_run(key, process, policy, steps or DEFAULT_STEPS)
    else:
        raise InputError("this process has no episodes: give steps")

    evaluation = on_any_mesh(simulate, key, process, policy)
    if not is_traced(evaluation):
        evaluation.check()
    return evaluation


def _evaluate_long_run(key: PRNGKey, process: Process, policy: Policy, steps: int) -> Evaluation:
    chains, blocks = layout_of_chains(steps, process.block_size)
    simulate = functools.partial(_evaluate_chains, count=chains, blocks=blocks)
    evaluation, last_states = on_any_mesh(simulate, key, process, policy)
    if is_traced(evaluation):
        return evaluation
    # Rare events are looked into by more simulation, which `check` alone could not do.
    evaluation.raise_if_unsound()
    doubt = evaluation.doubt() or doubt_of_rare_events(
        key, process, policy, last_states, evaluation
    )
    if doubt:
        warnings.warn(doubt, RuntimeWarning, stacklevel=4)
    return evaluation


def _blocks_per_episode(process: Process, steps: int | None) -> int:
    """Return the blocks after which an episode is given up on."""
    own_limit = process.max_episode_steps
    limit = min(steps or own_limit or _DEFAULT_STEPS_PER_EPISODE, _MAX_STEPS_PER_EPISODE)
    if own_limit:
        limit = min(limit, own_limit)
    return -(-limit // process.block_size)


@functools.partial(jax.jit, static_argnames=("count", "max_blocks"))
def _evaluate_episodes(
    key: PRNGKey, process: Process, policy: Policy, count: int, max_blocks: int
) -> Evaluation:
    """Run `count` episodes, in equal batches that are each small enough for the memory."""
    key = as_threefry_key(key)

    def run_episode(episode_key: PRNGKey) -> EpisodeResult:
        if not process.block_is_episode:
            return run_episode_until_done(process, policy, episode_key, max_blocks)
        noise = process.draw(episode_key)
        episode = run_drawn_episode(process, policy, episode_key, noise, is_brief(process, count))
        log_probability = episode.log_probability + process.log_likelihood(noise)
        return episode._replace(log_probability=log_probability, actions=None)

    def run_batch(numbers: Array) -> EpisodeResult:
        return plain_loop.map_batched(run_episode, episode_keys(key, numbers))

    batches = -(-count // episodes_per_batch(process))
    padded_count = count + -count % batches
    by_batch = plain_loop.map_sequentially(run_batch, jnp.arange(padded_count).reshape(batches, -1))
    episodes = jax.tree.map(lambda leaf: leaf.reshape(-1, *leaf.shape[2:])[:count], by_batch)
    return Evaluation.from_episodes(episodes, any_entry(jnp.isnan, policy))


@functools.partial(jax.jit, static_argnames=("count", "blocks"))
def _evaluate_chains(
    key: PRNGKey, process: Process, policy: Policy, count: int, blocks: int
) -> tuple[Evaluation, PyTree]:
    """Run independent chains, and return where each ends too."""
    key = jax.random.fold_in(as_threefry_key(key), EVALUATION_STREAM)
    chains = run_chains(jax.random.split(key, count), process, policy, blocks)
    return Evaluation.from_chains(chains, any_entry(jnp.isnan, policy)), chains.last_states
