"""What a policy earns, on draws that training never saw."""

import dataclasses
import functools
import warnings
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.custom_batching import custom_vmap

from smdp_jax.base.argument_checks import check_count
from smdp_jax.base.debugging import shapes_of
from smdp_jax.base.errors import InputError, RunError
from smdp_jax.base.pytrees import any_entry, array_namespace, is_traced, pytree, select
from smdp_jax.core.faults import Fault, nan_on_fault
from smdp_jax.core.policy import Policy
from smdp_jax.core.process import BLOCK_SIZE, Process
from smdp_jax.core.randomness import as_threefry_key, fold_in_each
from smdp_jax.loops import plain_loop
from smdp_jax.processes.user_policies import as_policy
from smdp_jax.training.devices import on_any_mesh
from smdp_jax.training.risk import Risk, compute_risk
from smdp_jax.training.rollout import BlockResult, StepTotals, follow_policy, no_info
from smdp_jax.training.run import OVERFLOW_MESSAGE

MAX_EPISODES = 10_000_000
_LONGEST_EPISODE = 10_000
_CHAINS = 32
_DRIFT_ERRORS, _DRIFT_SHARE = 3.7, 0.03  # a change between halves must pass both
DRAWS = 2  # what a key is folded with; `train` uses the numbers below it
_BRIEF_STEPS = 10_000_000
_MOST_LANES = 128
_NUMBERS_AT_ONCE = 2**24


@pytree
class Evaluation:
    """Totals of N independent episodes or, for a process that never ends, of N long chains."""

    rewards: Any  # [N]
    times: Any  # [N]
    statistics: dict[str, Any]  # the process's own, each [N, ...]; or the means of `info`
    overflowed: Any  # [] bool
    _likelihood_ratio: Any  # [N] all 0, but with the gradient of each draw's log-likelihood
    unfinished: Any = 0.0  # [] the share of episodes that were given up on
    _faults: Fault = dataclasses.field(default_factory=Fault)  # each [N]
    _halves: Any = None  # [2, N] the gain of each chain's first half, and of its second

    @property
    def mean(self) -> Any:
        """The mean return of an episode."""
        rewards = self._wide(self.rewards)
        mean = rewards.mean(-1)
        return mean + ((rewards - mean[..., None]) * self._wide(self._likelihood_ratio)).mean(-1)

    @property
    def stderr(self) -> Any:
        return _stderr(self._wide(self.rewards))

    @property
    def gain(self) -> Any:
        """Reward per unit of time."""
        return self.mean / self._wide(self.times).mean(-1)

    @property
    def gain_stderr(self) -> Any:
        rewards, times = self._wide(self.rewards), self._wide(self.times)
        return _stderr(rewards - self.gain[..., None] * times) / times.mean(-1)

    def risk(self, target: Any = None, tail: float = 0.05) -> Risk:
        """The spread and the worst `tail` of an episode's return, with 95% intervals."""
        denied = self.statistics.get("denied")
        bumped = None if denied is None else self._wide(denied).sum(-1) > 0
        return compute_risk(self._wide(self.rewards), bumped, target, tail)

    def check(self) -> None:
        """Raise `RunError` if a result is unsound. `evaluate` does so, except under a transform."""
        if np.any(self.overflowed):
            raise RunError(OVERFLOW_MESSAGE)
        if len(places := np.argwhere(jax.device_get(self._faults).occurred)):
            where, what = places[0].tolist(), self._faults.describe(tuple(places[0]), BLOCK_SIZE)
            name = ", ".join(map(str, where))
            raise RunError(f"evaluating failed in episode or chain {name} {what}")
        if not np.isfinite(self.rewards).all():
            raise RunError("the rewards are not finite: the policy has diverged, or they overflow")
        if np.any(self.unfinished):
            message = (
                f"{np.mean(self.unfinished):.1%} of the episodes had not ended when they were "
                "given up on, and count as they stood: set max_episode_steps, or raise steps"
            )
            warnings.warn(message, RuntimeWarning, stacklevel=2)
        if self._halves is not None:
            _warn_of_drift(np.asarray(self._halves, float).reshape(-1, 2, _CHAINS))

    def _wide(self, values: Any) -> Any:
        """In double precision, where the host can do the sums."""
        return array_namespace(self).asarray(values, dtype=float)


def evaluate_policy(
    key: jax.Array, process: Process, policy: Any, episodes: Any = None, steps: Any = None
) -> Evaluation:
    """Run a policy without exploration. `smdp_jax.evaluate` has the details."""
    policy = as_policy(process, policy)
    if steps is not None:
        steps = check_count("steps", steps, most=1e12)
    if episodes is not None:
        episodes = check_count("episodes", episodes, most=MAX_EPISODES)
    if process.block_is_episode:
        work = functools.partial(_episodes, count=episodes or 10_000, blocks=1)
    elif process.ends:
        most = min(steps or process.max_episode_steps or _LONGEST_EPISODE, 2**31 - 1)
        blocks = -(-min(most, process.max_episode_steps or most) // process.block_size)
        work = functools.partial(_episodes, count=episodes or 4_000, blocks=blocks)
    elif episodes is None:
        blocks = -(-(steps or 1_000_000) // (_CHAINS * process.block_size))
        work = functools.partial(_chains, blocks=blocks)
    else:
        raise InputError("this process has no episodes: give steps")
    evaluation = on_any_mesh(work, key, process, policy)
    if not is_traced(evaluation):
        evaluation.check()
    return evaluation


@functools.partial(jax.jit, static_argnums=(3, 4))
def _episodes(
    key: jax.Array, process: Process, policy: Policy, count: int, blocks: int
) -> Evaluation:
    key = jax.random.fold_in(as_threefry_key(key), DRAWS)

    def whole(key: jax.Array) -> Any:
        noise, brief = process.draw(key), is_brief(process, count)
        own_key = jax.random.fold_in(key, DRAWS)
        block = follow_policy(process, policy, process.initial(key), noise, 0, brief, own_key)
        chance = process.overflowed(noise), process.log_likelihood(noise) + block.log_probability
        return (block.totals._replace(episodes=1.0), None), block.fault, block.statistics, *chance

    def until_the_end(key: jax.Array) -> Any:
        def one_block(loop: Any, number: jax.Array) -> tuple[Any, None]:
            def play(loop: Any) -> Any:
                (carry, sums, fault), age = loop, number * process.block_size
                block = _block(key, process, policy, carry, number, age)
                added = jax.tree.map(jnp.add, sums, (block.totals, block.info))
                new = added, _first(fault, block, number)
                return block.carry, *select(sums[0].episodes > 0, (sums, fault), new)

            return plain_loop.apply_if(_in_any_lane(loop[1][0].episodes == 0), play, loop), None

        nothing = StepTotals(*jnp.zeros(5)), no_info(process)
        start = process.initial(jax.random.fold_in(key, 0)), nothing, process.fault()
        return *plain_loop.scan(one_block, start, blocks, blocks)[0][1:], {}, False, 0.0

    def side_by_side(numbers: jax.Array) -> Any:
        episode = whole if process.block_is_episode else until_the_end
        return plain_loop.map_batched(episode, fold_in_each(key, numbers))

    batches = -(-count // episodes_per_batch(process))
    numbers = jnp.arange(count + -count % batches).reshape(batches, -1)
    results = plain_loop.map_sequentially(side_by_side, numbers)
    (totals, info), faults, statistics, overflowed, log_likelihood = jax.tree.map(
        lambda x: x.reshape(-1, *x.shape[2:])[:count], results
    )
    ratio = log_likelihood - jax.lax.stop_gradient(log_likelihood)
    rewards, unfinished = _unless_diverged(totals.reward, policy), jnp.mean(totals.episodes == 0)
    statistics |= _means(info, totals)
    return Evaluation(rewards, totals.time, statistics, overflowed.any(), ratio, unfinished, faults)


@functools.partial(jax.jit, static_argnums=3)
def _chains(key: jax.Array, process: Process, policy: Policy, blocks: int) -> Evaluation:
    key, warm_up = jax.random.fold_in(as_threefry_key(key), DRAWS), blocks // 10 + 1

    def chain(key: jax.Array) -> Any:
        def one_block(loop: Any, number: jax.Array) -> Any:
            block = _block(key, process, policy, loop[0], number)
            return (block.carry, _first(loop[1], block, number)), (block.totals, block.info)

        start = process.initial(jax.random.fold_in(key, jnp.int32(0))), process.fault()
        (_, fault), sums = plain_loop.scan(one_block, start, warm_up + blocks, warm_up + blocks)
        totals, info = jax.tree.map(lambda column: column[warm_up:].sum(), sums)
        rewards, times = (jnp.array_split(x[warm_up:], 2) for x in sums[0][:2])
        halves = (
            [r.sum() / t.sum() for r, t in zip(rewards, times, strict=True)] if blocks > 1 else None
        )
        totals = totals._replace(reward=nan_on_fault(totals.reward, fault))  # in the warm-up too
        return totals, info, fault, halves

    totals, info, faults, halves = plain_loop.map_batched(chain, jax.random.split(key, _CHAINS))
    figures = _unless_diverged(totals.reward, policy), totals.time, _means(info, totals)
    halves = halves and jax.lax.stop_gradient(jnp.stack(halves))
    return Evaluation(*figures, jnp.bool_(False), jnp.zeros(_CHAINS), 0.0, faults, halves)


def _block(
    key: jax.Array, process: Process, policy: Policy, carry: Any, number: Any, age: Any = 0
) -> BlockResult:
    key = jax.random.fold_in(key, number + 1)
    return follow_policy(process, policy, carry, process.draw(key), age, key=key)


def _means(info: Any, totals: StepTotals) -> dict[str, jax.Array]:
    return {name: sums.sum() / totals.steps.sum() for name, sums in (info or {}).items()}


def _warn_of_drift(halves: np.ndarray) -> None:
    """Of [runs, 2, chains] gains."""
    first, second = halves.mean(axis=2).T
    least = _DRIFT_ERRORS * _stderr(halves[:, 1] - halves[:, 0])
    drifts = np.abs(second - first) > np.maximum(least, _DRIFT_SHARE * np.abs(first) + 1e-30)
    for run in np.flatnonzero(drifts)[:1]:
        message = (
            f"the gain drifts, from {first[run]:.4g} in the first half of the steps to "
            f"{second[run]:.4g} in the second: the process is unstable under this policy, or it "
            "needs more steps to settle"
        )
        warnings.warn(message, RuntimeWarning, stacklevel=3)


def _first(fault: Fault, block: BlockResult, number: jax.Array) -> Fault:
    return fault.or_else(block.fault._replace(block=number))


def is_brief(process: Process, episodes: int) -> bool:
    """Whether so many whole episodes take less time to run than to compile."""
    return episodes * process.typical_steps <= _BRIEF_STEPS


def episodes_per_batch(process: Process) -> int:
    """How many episodes run side by side within a fixed amount of memory."""
    numbers = sum(x.size for x in jax.tree.leaves(shapes_of(_working_set, process)))
    return min(max(_NUMBERS_AT_ONCE // numbers, 1), _MOST_LANES)


@jax.jit  # so that it is traced once for each kind of process
def _working_set(process: Process) -> Any:
    key = jax.random.key(0)
    noise = process.draw(key)
    return noise, process.open(process.initial(key), noise)


@custom_vmap
def _in_any_lane(holds: jax.Array) -> jax.Array:
    """The condition or, under `vmap`, whether it holds in any lane, so that a `cond` stays one."""
    return holds


@_in_any_lane.def_vmap
def _over_lanes(lanes: int, batched: Any, holds: jax.Array) -> tuple[jax.Array, bool]:
    return _in_any_lane(holds.any()), False


def _unless_diverged(rewards: jax.Array, policy: Policy) -> jax.Array:
    """A policy of NaNs still picks actions, but must not seem to earn anything."""
    return jnp.where(any_entry(jnp.isnan, policy), jnp.nan, rewards)


def _stderr(values: Any) -> Any:
    return values.std(-1) / max(values.shape[-1] - 1, 1) ** 0.5
