"""Monte Carlo evaluation of a policy, on noise that training never saw.

A process with episodes is run for N independent episodes. One that never ends is run as N
independent long chains, each after a warm-up. Either way, with total rewards Rₙ and times Tₙ:

    mean = Σ Rₙ / N        gain = Σ Rₙ / Σ Tₙ

The gain is a ratio estimator, so its standard error is that of the mean of Rₙ − gain · Tₙ, divided
by the mean time (the delta method).
"""

import dataclasses
import functools
import warnings
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from smdp_jax.base.argument_checks import check_count
from smdp_jax.base.errors import InputError, RunError
from smdp_jax.base.host_types import FloatArray
from smdp_jax.base.pytrees import (
    any_entry,
    array_namespace,
    describe_value,
    is_traced,
    pytree,
    static,
)
from smdp_jax.base.types import Array, Flag, Numeric, PRNGKey, PyTree, SomeArray
from smdp_jax.core.faults import Fault, nan_on_fault
from smdp_jax.core.policy import Policy
from smdp_jax.core.process import BLOCK_SIZE, Process
from smdp_jax.core.randomness import as_threefry_key
from smdp_jax.loops import plain_loop
from smdp_jax.processes.user_policies import pair_for_simulation
from smdp_jax.training.devices import on_any_mesh
from smdp_jax.training.episodes import (
    EpisodeResult,
    episode_keys,
    episodes_per_batch,
    initial_carry,
    is_brief,
    run_drawn_episode,
    run_episode_until_done,
    run_numbered_block,
)
from smdp_jax.training.key_streams import EVALUATION_STREAM
from smdp_jax.training.printing import describe_number, describe_result, is_readable
from smdp_jax.training.risk import Risk, compute_risk
from smdp_jax.training.rollout import InfoSums, StepTotals
from smdp_jax.training.run import OVERFLOW_MESSAGE

# Limits on arguments. An `Evaluation` holds every episode's totals, so episodes take memory.
MAX_EPISODES = 10_000_000
MAX_STEPS = 1e12
_MAX_STEPS_PER_EPISODE = 2**31 - 1  # they are counted in an int32

# Default lengths. A longer evaluation has a smaller standard error, and takes more time.
DEFAULT_BLOCK_EPISODES = 10_000  # where a block is an episode
DEFAULT_EPISODES = 4_000  # for any other process that ends
DEFAULT_STEPS = 1_000_000  # over all the chains of a process that never ends
_DEFAULT_STEPS_PER_EPISODE = 10_000  # after which one with no limit of its own is given up on

# More chains give a surer standard error, but each is shorter and has its own warm-up to run.
# A long evaluation has up to the second number, which fills a CPU's vectors better.
_MIN_CHAINS, _MAX_CHAINS = 32, 128
_STEPS_PER_ADDED_CHAIN = 125_000
_BLOCKS_PER_WARM_UP_BLOCK = 10

# The gain counts as drifting if its change between the halves of the chains passes both of these.
_DRIFT_STANDARD_ERRORS = 3.7  # with 32 chains, noise alone passes this about once in a thousand
_DRIFT_FRACTION = 0.03  # of the gain, so that a slight change in a precise estimate is let pass

# The statistic from which `Risk.bump_chance` is computed, where a process reports it.
_DENIALS_STATISTIC = "denied"


class EvaluationLength(NamedTuple):
    """How long an evaluation is, in the terms of `evaluate_policy`."""

    episodes: int | None = None
    steps: int | None = None


@pytree
class Evaluation:
    """What a policy earned in N independent episodes, or in N long chains if there are no episodes.

    `evaluate` returns it. It is a pytree, so it passes through `jit`, `vmap` and `grad`, and under
    `vmap` every attribute gains a leading axis. Outside a transform its estimates are NumPy
    numbers, summed in double precision.

    Attributes:
        gain: [] the reward per unit time.
        gain_stderr: [] its standard error.
        mean: [] the mean total reward of an episode, or of a chain.
        stderr: [] its standard error.
        rewards: [N] the total reward of each episode or chain.
        times: [N] how long each took, in the process's unit of time.
        statistics: A dict of further metrics. For a scenario it holds the scenario's own metrics,
            each [N, ...]. For any other process it holds the [] mean of each entry of
            `Outcome.info` over all steps.
        averages: A dict with the [] total per unit time of each entry of `info` and `info_rate`.
        unfinished: [] the fraction of the episodes that were abandoned before they ended.
        overflowed: [] bool, whether any episode had more steps than the process's arrays hold.

    Example:
        A task that earns 3 and takes 2 units of time, repeated for ever:

        >>> import jax
        >>> import smdp_jax as sj
        >>> model = sj.finite_smdp([[[1.0]]], [[[3.0]]], [[[2.0]]])
        >>> result = sj.evaluate(jax.random.key(0), model, [0], steps=1_000)
        >>> result
        Evaluation of 32 chains, ± a standard error
          gain: 1.5 ± 0 for each unit of time
        >>> float(result.gain), result.rewards.shape
        (1.5, (32,))
    """

    rewards: SomeArray
    times: SomeArray
    statistics: dict[str, SomeArray]
    overflowed: SomeArray
    # [N] all 0, but with the gradient of each episode's log-likelihood, which is its score.
    _scores: SomeArray
    unfinished: Numeric = 0.0
    _faults: Fault = dataclasses.field(default_factory=Fault)  # each leaf [N]
    _half_gains: Array | None = None  # [2, N] the gain of each chain's first and second half
    averages: dict[str, SomeArray] = dataclasses.field(default_factory=dict)
    _has_episodes: bool = static(default=True)

    @staticmethod
    def from_episodes(episodes: EpisodeResult, policy_has_nan: Flag) -> "Evaluation":
        """Return the evaluation of a batch of episodes, on the host if they are NumPy arrays."""
        totals, log_probability = episodes.totals, episodes.log_probability
        xp = np if isinstance(totals.reward, np.ndarray) else jnp
        return Evaluation(
            rewards=_nan_if(policy_has_nan, totals.reward),
            times=totals.time,
            statistics={**episodes.statistics, **_info_means(episodes.info, totals)},
            overflowed=episodes.overflowed.any(),
            _scores=log_probability - jax.lax.stop_gradient(log_probability),
            unfinished=xp.mean(totals.episodes == 0),
            _faults=episodes.fault,
            averages=_averages(episodes.info, totals),
        )

    @property
    def mean(self) -> SomeArray:
        """The mean total reward of an episode."""
        rewards = self._as_float(self.rewards)
        mean = rewards.mean(-1)
        # This term is 0. Its gradient is the score-function estimate, with the mean as a baseline.
        score_term = ((rewards - mean[..., None]) * self._as_float(self._scores)).mean(-1)
        return mean + score_term

    @property
    def stderr(self) -> SomeArray:
        """The standard error of `mean`."""
        return _standard_error(self._as_float(self.rewards))

    @property
    def gain(self) -> SomeArray:
        """The reward for each unit of time."""
        return self.mean / self._as_float(self.times).mean(-1)

    @property
    def gain_stderr(self) -> SomeArray:
        """The standard error of `gain`."""
        rewards, times = self._as_float(self.rewards), self._as_float(self.times)
        return _standard_error(rewards - self.gain[..., None] * times) / times.mean(-1)

    def risk(self, target: Numeric | None = None, tail: float = 0.05) -> Risk:
        """Estimate how much an episode's total reward varies, and how bad its worst cases are.

        It works under `jit` and `vmap`, with a static `tail`.

        Args:
            target: A total reward. If given, the result has the probability of earning less.
            tail: The fraction of the episodes that count as the worst, above 0 and at most 1.

        Returns:
            A `Risk`, each of whose metrics has a 95% interval.

        Raises:
            InputError: If `tail` is out of range.
        """
        denials = self.statistics.get(_DENIALS_STATISTIC)
        any_denied = None if denials is None else self._as_float(denials).sum(-1) > 0
        return compute_risk(self._as_float(self.rewards), any_denied, target, tail)

    def check(self) -> None:
        """Raise an error if the result is unsound, and warn if it may mislead.

        `evaluate` calls this itself, except under a transform. Call it on what the transform
        returns. It warns of episodes that were abandoned, and of a gain that has not settled.

        Raises:
            RunError: If a step failed a check, an episode overflowed, or a reward is not finite.
        """
        if np.any(self.overflowed):
            raise RunError(OVERFLOW_MESSAGE)
        failed = np.argwhere(jax.device_get(self._faults).occurred).tolist()
        if failed:
            name = ", ".join(map(str, failed[0]))
            cause = self._faults.describe(tuple(failed[0]), BLOCK_SIZE)
            raise RunError(f"evaluating failed in episode or chain {name} {cause}")
        if not np.isfinite(self.rewards).all():
            raise RunError("the rewards are not finite: the policy has diverged, or they overflow")
        if np.any(self.unfinished):
            message = (
                f"{np.mean(self.unfinished):.1%} of the episodes were cut off before they ended, "
                "and count with their reward so far: set max_episode_steps, or raise steps"
            )
            warnings.warn(message, RuntimeWarning, stacklevel=2)
        if self._half_gains is not None:
            half_gains = np.asarray(self._half_gains, float)
            _warn_of_drift(half_gains.reshape(-1, *half_gains.shape[-2:]))

    def __repr__(self) -> str:
        if not is_readable(self.rewards) or is_traced(self):
            return f"Evaluation(rewards={describe_value(self.rewards)})"
        *batch, count = self.rewards.shape
        lines = {}
        with np.errstate(all="ignore"):  # an unsound result must still print
            if self._has_episodes:
                lines["mean"] = f"{_with_error(self.mean, self.stderr)} for each episode"
            lines["gain"] = f"{_with_error(self.gain, self.gain_stderr)} for each unit of time"
        if np.any(self.unfinished):
            lines["unfinished"] = f"{np.mean(self.unfinished):.1%} of the episodes"
        if self.statistics:
            lines["statistics"] = ", ".join(self.statistics)
        unit = "episodes" if self._has_episodes else "chains"
        return describe_result(f"Evaluation of {count:,} {unit}, ± a standard error", lines, batch)

    def _as_float(self, values: SomeArray) -> SomeArray:
        """Return the values in double precision on the host, or as they are under a transform."""
        return array_namespace(self).asarray(values, dtype=float)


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
        steps = steps or DEFAULT_STEPS
        affordable = 1 << max((steps // _STEPS_PER_ADDED_CHAIN).bit_length() - 1, 0)
        chains = min(max(affordable, _MIN_CHAINS), _MAX_CHAINS)
        blocks = -(-steps // (chains * process.block_size))
        simulate = functools.partial(_evaluate_chains, count=chains, blocks=blocks)
    else:
        raise InputError("this process has no episodes: give steps")

    evaluation = on_any_mesh(simulate, key, process, policy)
    if not is_traced(evaluation):
        evaluation.check()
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


class _ChainCarry(NamedTuple):
    process_carry: PyTree
    fault: Fault


class _BlockSums(NamedTuple):
    totals: StepTotals
    info: InfoSums


class _ChainResult(NamedTuple):
    """What a policy did in one chain, after its warm-up."""

    totals: StepTotals
    info: InfoSums
    fault: Fault
    half_gains: Array | None  # [2] in each half of the blocks, if there are at least two


@functools.partial(jax.jit, static_argnames=("count", "blocks"))
def _evaluate_chains(
    key: PRNGKey, process: Process, policy: Policy, count: int, blocks: int
) -> Evaluation:
    """Run independent chains of a process that never ends, each for `blocks` after a warm-up."""
    key = jax.random.fold_in(as_threefry_key(key), EVALUATION_STREAM)
    chains = plain_loop.map_batched(
        functools.partial(_run_chain, process, policy, blocks), jax.random.split(key, count)
    )
    half_gains = None if chains.half_gains is None else jax.lax.stop_gradient(chains.half_gains.T)
    return Evaluation(
        rewards=_nan_if(any_entry(jnp.isnan, policy), chains.totals.reward),
        times=chains.totals.time,
        statistics=_info_means(chains.info, chains.totals),
        overflowed=jnp.bool_(False),
        _scores=jnp.zeros(count),
        _faults=chains.fault,
        _half_gains=half_gains,
        averages=_averages(chains.info, chains.totals),
        _has_episodes=False,
    )


def _run_chain(process: Process, policy: Policy, blocks: int, key: PRNGKey) -> _ChainResult:
    def next_block(carry: _ChainCarry, number: Array) -> tuple[_ChainCarry, _BlockSums]:
        block = run_numbered_block(process, policy, key, carry.process_carry, number)
        carry = _ChainCarry(block.carry, carry.fault.or_else(block.fault))
        return carry, _BlockSums(block.totals, block.info)

    warm_up = blocks // _BLOCKS_PER_WARM_UP_BLOCK + 1
    first = _ChainCarry(initial_carry(process, key), process.fault())
    last, by_block = plain_loop.scan(next_block, first, warm_up + blocks, warm_up + blocks)
    counted = jax.tree.map(lambda column: column[warm_up:], by_block)
    sums = jax.tree.map(jnp.sum, counted)

    half_gains = None
    if blocks > 1:
        rewards = jnp.array_split(counted.totals.reward, 2)
        times = jnp.array_split(counted.totals.time, 2)
        half_gains = jnp.stack([r.sum() / t.sum() for r, t in zip(rewards, times, strict=True)])
    # A fault in the warm-up spoils the chain too, though its reward is not counted.
    totals = sums.totals._replace(reward=nan_on_fault(sums.totals.reward, last.fault))
    return _ChainResult(totals, sums.info, last.fault, half_gains)


def _nan_if(policy_has_nan: Flag, rewards: SomeArray) -> SomeArray:
    """A policy that holds NaNs still picks actions, but must not seem to earn anything."""
    xp = np if isinstance(rewards, np.ndarray) else jnp
    return xp.where(policy_has_nan, xp.nan, rewards)


def _info_means(info: InfoSums, totals: StepTotals) -> dict[str, SomeArray]:
    """Return the mean over all steps of each entry of `Outcome.info`, from its [N] sums."""
    return {name: sums.sum() / totals.steps.sum() for name, sums in info.counted.items()}


def _averages(info: InfoSums, totals: StepTotals) -> dict[str, SomeArray]:
    """Return each named total per unit time, from its [N] sums."""
    return {name: sums.sum() / totals.time.sum() for name, sums in info.amounts.items()}


def _standard_error(values: SomeArray) -> SomeArray:
    """Return the standard error of the mean over the last axis."""
    return values.std(-1) / max(values.shape[-1] - 1, 1) ** 0.5


def _with_error(estimate: SomeArray, error: SomeArray) -> str:
    return f"{describe_number(estimate)} ± {describe_number(error, digits=2)}"


def _warn_of_drift(half_gains: FloatArray) -> None:
    """Warn of the first run whose gain changes between halves, given [runs, 2, chains] gains."""
    first, second = half_gains.mean(axis=2).T
    noise = _DRIFT_STANDARD_ERRORS * _standard_error(half_gains[:, 1] - half_gains[:, 0])
    negligible = _DRIFT_FRACTION * np.abs(first) + 1e-30
    drifting = np.flatnonzero(np.abs(second - first) > np.maximum(noise, negligible))
    if len(drifting):
        run = drifting[0]
        message = (
            f"the gain drifts, from {first[run]:.4g} in the first half of the steps to "
            f"{second[run]:.4g} in the second: the process is unstable under this policy, or it "
            "needs more steps to settle"
        )
        warnings.warn(message, RuntimeWarning, stacklevel=3)
