"""Running a fixed policy for whole episodes, each from a key of its own.

Episode n of an evaluation depends only on the user's key and on n. So it is the same episode
whether `evaluate` runs it, or a sweep, or a comparison of many policies, and however they batch
their episodes. That gives them all common random numbers.

Where a block is an episode, its noise is drawn apart from running it. A caller with many policies
can then draw once, or compile the drawing once, and call `run_drawn_episode` for each policy.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax.custom_batching import custom_vmap

from smdp_jax.base.debugging import shapes_of
from smdp_jax.base.pytrees import select
from smdp_jax.base.types import Array, PRNGKey, PyTree, SomeArray
from smdp_jax.core.faults import Fault
from smdp_jax.core.policy import Policy
from smdp_jax.core.process import Process
from smdp_jax.core.randomness import fold_in_each
from smdp_jax.loops import plain_loop
from smdp_jax.training.key_streams import EVALUATION_STREAM
from smdp_jax.training.rollout import BlockResult, InfoSums, StepTotals, follow_policy, zero_info

# Up to this many steps in all, an evaluation is taken to spend longer compiling than running.
_MAX_BRIEF_STEPS = 10_000_000
# A larger batch fills a CPU's vectors better, and crowds its cache more.
_MAX_EPISODES_PER_BATCH = 128
# The numbers in a batch's noise and states, which is 64 MB in single precision.
_MAX_NUMBERS_PER_BATCH = 2**24
# Folded into an episode's key for a random policy's draws, to keep them apart from the noise.
_POLICY_STREAM = 2


class EpisodeResult(NamedTuple):
    """What a policy did in one episode. A batch of them has a leading axis on every leaf."""

    totals: StepTotals  # its `episodes` is 1, or 0 if the episode was given up on
    fault: Fault
    statistics: dict[str, Array]  # the process's own, where a block is an episode
    info: InfoSums  # for other processes
    overflowed: Array  # [] bool, whether the episode had more steps than a block holds
    log_probability: Array  # [] of the discrete draws whose gradient is not in the rewards already
    actions: Array | None = None  # [steps, ...], where a block is an episode


def episode_keys(key: PRNGKey, numbers: SomeArray) -> PRNGKey:
    """Return [episodes] keys, for the episodes of these numbers in an evaluation from `key`."""
    return fold_in_each(jax.random.fold_in(key, EVALUATION_STREAM), jnp.asarray(numbers))


def run_drawn_episode(
    process: Process, policy: Policy, key: PRNGKey, noise: PyTree, brief: bool = False
) -> EpisodeResult:
    """Run a policy through an episode of a process whose blocks are episodes.

    Args:
        process: A process with `block_is_episode`.
        policy: Chooses the actions.
        key: One of `episode_keys`.
        noise: `process.draw(key)`.
        brief: From `is_brief`.

    Returns:
        The episode. Its `log_probability` is that of the actions alone, without the noise's.
    """
    policy_key = jax.random.fold_in(key, _POLICY_STREAM)
    block = follow_policy(process, policy, process.initial(key), noise, key=policy_key, brief=brief)
    return EpisodeResult(
        totals=block.totals._replace(episodes=jnp.ones(())),
        fault=block.fault,
        statistics=block.statistics,
        info=block.info,
        overflowed=process.overflowed(noise),
        log_probability=block.log_probability,
        actions=block.actions,
    )


class _EpisodeCarry(NamedTuple):
    process_carry: PyTree
    totals: StepTotals
    info: InfoSums
    fault: Fault


def run_episode_until_done(
    process: Process, policy: Policy, key: PRNGKey, max_blocks: int
) -> EpisodeResult:
    """Run a policy block by block, until its episode ends or `max_blocks` have passed.

    Args:
        process: A process that `ends`.
        policy: Chooses the actions.
        key: One of `episode_keys`.
        max_blocks: The blocks after which the episode is given up on.
    """

    def next_block(carry: _EpisodeCarry, number: Array) -> tuple[_EpisodeCarry, None]:
        def run(carry: _EpisodeCarry) -> _EpisodeCarry:
            steps_so_far = number * process.block_size
            block = run_numbered_block(
                process, policy, key, carry.process_carry, number, steps_so_far
            )
            # Under `vmap` an episode that has ended runs on with the others, and must not count.
            ended = carry.totals.episodes > 0
            return _EpisodeCarry(
                block.carry,
                select(ended, carry.totals, jax.tree.map(jnp.add, carry.totals, block.totals)),
                select(ended, carry.info, jax.tree.map(jnp.add, carry.info, block.info)),
                select(ended, carry.fault, carry.fault.or_else(block.fault)),
            )

        return plain_loop.apply_if(_any_in_batch(carry.totals.episodes == 0), run, carry), None

    first = _EpisodeCarry(
        initial_carry(process, key), StepTotals.zeros(), zero_info(process), process.fault()
    )
    last, _ = plain_loop.scan(next_block, first, max_blocks, max_blocks)
    return EpisodeResult(
        totals=last.totals,
        fault=last.fault,
        statistics={},
        info=last.info,
        overflowed=jnp.bool_(False),
        log_probability=jnp.zeros(()),
    )


def initial_carry(process: Process, key: PRNGKey) -> PyTree:
    """Return what the episode or chain of this key starts from, if it runs in numbered blocks."""
    return process.initial(jax.random.fold_in(key, 0))


def run_numbered_block(
    process: Process,
    policy: Policy,
    key: PRNGKey,
    carry: PyTree,
    number: Array,
    episode_steps: Array | int = 0,
) -> BlockResult:
    """Draw and run block `number` of the episode or chain of this key. A fault names that block."""
    block_key = jax.random.fold_in(key, number + 1)  # 0 is taken by `initial_carry`
    noise = process.draw(block_key)
    block = follow_policy(process, policy, carry, noise, key=block_key, episode_steps=episode_steps)
    return block._replace(fault=block.fault._replace(block=number))


def is_brief(process: Process, episodes: int) -> bool:
    """Whether so many episodes of one block each take less time to run than to compile."""
    return episodes * process.typical_steps <= _MAX_BRIEF_STEPS


def episodes_per_batch(process: Process) -> int:
    """Return how many episodes to run side by side, within a fixed amount of memory."""
    shapes = shapes_of(_noise_and_state, process)
    numbers_per_episode = sum(leaf.size for leaf in jax.tree.leaves(shapes))
    return min(max(_MAX_NUMBERS_PER_BATCH // numbers_per_episode, 1), _MAX_EPISODES_PER_BATCH)


@jax.jit  # so that it is traced once for each kind of process
def _noise_and_state(process: Process) -> tuple[PyTree, PyTree]:
    key = jax.random.key(0)
    noise = process.draw(key)
    return noise, process.open(process.initial(key), noise)


@custom_vmap
def _any_in_batch(condition: Array) -> Array:
    """Return the condition or, under `vmap`, whether it holds for any member of the batch.

    A `cond` on a batched condition always runs both branches. On this one it stays a real branch,
    so the remaining blocks are skipped once every episode of the batch has ended.
    """
    return condition


@_any_in_batch.def_vmap
def _reduce_over_batch(size: int, is_batched: list[bool], condition: Array) -> tuple[Array, bool]:
    return _any_in_batch(condition.any()), False
