"""Running a policy in long independent chains, and choosing how much of their start to leave out.

Every chain first runs for a tenth more than it is asked to count. The rest is cut into up to 16
segments. A leading segment is then left out too if, over all chains, it differs significantly from
their second halves. A bias too small to detect may still matter, so twice as many go, up to half.
"""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from smdp_jax.base.types import Array, PRNGKey, PyTree
from smdp_jax.core.faults import Fault, nan_on_fault
from smdp_jax.core.policy import Policy
from smdp_jax.core.process import Process
from smdp_jax.loops import plain_loop
from smdp_jax.training.diagnostics import ROUNDING, Segments, count_chains
from smdp_jax.training.episodes import initial_carry, run_numbered_block
from smdp_jax.training.rollout import InfoSums, StepTotals

_BLOCKS_PER_WARM_UP_BLOCK = 10
_MAX_SEGMENTS = 16
_SIGNIFICANT = 2.5  # standard errors, which noise alone passes about once in fifty


class ChainResults(NamedTuple):
    """What a policy did in N chains, after their warm-up. The first three have [N] leaves."""

    totals: StepTotals
    info: InfoSums
    fault: Fault
    last_states: PyTree  # of [N, ...]
    segments: Segments


class Sums(NamedTuple):
    """What a stretch of a chain adds up to."""

    totals: StepTotals
    info: InfoSums


class _Carry(NamedTuple):
    process_carry: PyTree
    fault: Fault


def layout_of_chains(steps: int, block_size: int) -> tuple[int, int]:
    """Return the chains among which to divide so many steps, and the blocks of each."""
    chains = count_chains(steps)
    return chains, -(-steps // (chains * block_size))


def run_chains(keys: PRNGKey, process: Process, policy: Policy, blocks: int) -> ChainResults:
    """Run a chain from each of [N] keys, for `blocks` after the least warm-up."""
    first_counted = blocks // _BLOCKS_PER_WARM_UP_BLOCK + 1
    count = min(blocks, _MAX_SEGMENTS)
    edges = first_counted + np.arange(count + 1) * blocks // count

    def run_chain(key: PRNGKey) -> tuple[_Carry, Sums]:
        first = initial_carry(process, key)
        last, by_block = run_blocks(process, policy, first_counted + blocks, key, first)
        return last, jax.tree.map(functools.partial(_sum_segments, edges), by_block)

    last, by_segment = plain_loop.map_batched(run_chain, keys)
    totals, info = jax.lax.stop_gradient(by_segment)
    left_out = _unsettled_segments(totals.time, [totals.reward, *info.amounts.values()])
    is_counted = jnp.arange(count) >= left_out
    sums = jax.tree.map(lambda x: jnp.where(is_counted, x, 0).sum(axis=1), by_segment)
    # A fault in the warm-up spoils the chain too, though its reward is not counted.
    reward = nan_on_fault(sums.totals.reward, last.fault)
    warm_up = jnp.asarray(edges, float)[left_out] * process.block_size
    segments = Segments(
        totals.reward, totals.time, info.amounts, totals.steps[0], left_out, warm_up
    )
    return ChainResults(
        sums.totals._replace(reward=reward), sums.info, last.fault, last.process_carry, segments
    )


def run_blocks(
    process: Process, policy: Policy, blocks: int, key: PRNGKey, first: PyTree
) -> tuple[_Carry, Sums]:
    """Run one chain from a state, and return where it ends and its [blocks] sums."""

    def next_block(carry: _Carry, number: Array) -> tuple[_Carry, Sums]:
        block = run_numbered_block(process, policy, key, carry.process_carry, number)
        return _Carry(block.carry, carry.fault.or_else(block.fault)), Sums(block.totals, block.info)

    return plain_loop.scan(next_block, _Carry(first, process.fault()), blocks, blocks)


def _sum_segments(edges: np.ndarray, by_block: Array) -> Array:
    """[segments] sums. Each is a reduction, which loses fewer digits than adding one by one."""
    blocks = edges[:-1, None] + np.arange(np.diff(edges).max())
    return jnp.where(blocks < edges[1:, None], by_block[blocks.clip(max=edges[-1] - 1)], 0).sum(1)


def _unsettled_segments(times: Array, signals: list[Array]) -> Array:
    """[] how many leading segments to leave out, given [N, segments] times and totals."""
    chains, half = len(times), times.shape[1] // 2
    totals = jnp.stack(signals)  # [signals, N, segments]
    late_rates = totals[..., half:].sum(axis=(1, 2)) / times[:, half:].sum()
    excess = totals - late_rates[:, None, None] * times
    differences = excess[..., :half] - excess[..., half:].mean(axis=2, keepdims=True)
    noise = _SIGNIFICANT * differences.std(axis=1) / (chains - 1) ** 0.5
    rounding = ROUNDING * abs(totals).mean(axis=(1, 2))[:, None]
    is_unsettled = (abs(differences.mean(axis=1)) > noise + rounding).any(axis=0)
    leading = jnp.cumprod(is_unsettled.astype(jnp.int32)).sum()
    return jnp.minimum(2 * leading, half)
