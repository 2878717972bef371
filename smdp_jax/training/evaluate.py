"""What a policy earns, on draws that training never saw."""

import dataclasses
import functools
import warnings
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.custom_batching import custom_vmap

from smdp_jax.core import plain_loop
from smdp_jax.core.errors import InputError, RunError, check_count
from smdp_jax.core.faults import Fault, poisoned
from smdp_jax.core.policy import FunctionPolicy, Policy, TablePolicy
from smdp_jax.core.process import BLOCK_SIZE, Process
from smdp_jax.core.pytree import any_entry, is_traced, numerics_for, pytree, select
from smdp_jax.core.randomness import fold_each, portable
from smdp_jax.core.records import Observation
from smdp_jax.training.meshes import on_any_mesh
from smdp_jax.training.rollout import Block, Totals, follow_policy
from smdp_jax.training.run import OVERFLOW_MESSAGE

MAX_EPISODES = 10_000_000
_LONGEST_EPISODE = 10_000
_CHAINS = 32
DRAWS = 2  # what a key is folded with; `train` uses the numbers below it
_BRIEF_STEPS = 10_000_000
_MOST_LANES = 128
_NUMBERS_AT_ONCE = 2**24


@pytree
class Evaluation:
    """Totals of N independent episodes or, for a process that never ends, of N long chains."""

    rewards: Any  # [N]
    times: Any  # [N]
    statistics: dict[str, Any]  # the process's own, each [N, ...]
    overflowed: Any  # [] bool
    _likelihood_ratio: Any  # [N] all 0, but with the gradient of each draw's log-likelihood
    unfinished: Any = 0.0  # [] the share of episodes that were given up on
    _faults: Fault = dataclasses.field(default_factory=Fault)  # each [N]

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

    def check(self) -> None:
        """Raise `RunError` if a result is unsound. `evaluate` does so, except under a transform."""
        if np.any(self.overflowed):
            raise RunError(OVERFLOW_MESSAGE)
        if len(places := np.argwhere(jax.device_get(self._faults).found)):
            where, what = places[0].tolist(), self._faults.described(tuple(places[0]), BLOCK_SIZE)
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

    def _wide(self, values: Any) -> Any:
        """In double precision, where the host can do the sums."""
        return numerics_for(self).asarray(values, dtype=float)


def evaluate(
    key: jax.Array, process: Process, policy: Any, episodes: Any = None, steps: Any = None
) -> Evaluation:
    """Run a policy without exploration. `smdp_jax.evaluate` has the details."""
    policy = as_policy(process, policy)
    if steps is not None:
        steps = check_count("steps", steps, most=1e12)
    if episodes is not None:
        episodes = check_count("episodes", episodes, most=MAX_EPISODES)
    if process.whole_episodes:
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


def as_policy(process: Process, policy: Any) -> Policy:
    """A policy, an action for each state, or a function of a state, as a `Policy`."""
    if isinstance(policy, Policy):
        return policy
    if callable(policy):
        return FunctionPolicy(_Plain(policy, process.whole_episodes))
    states, choices = process.num_states, process.num_actions
    if np.shape(policy) != (states,):
        raise InputError(
            f"expected a policy, a function, or one action for each of {states} states"
        )
    allowed = _allowed(process)
    if not is_traced((policy, allowed)):
        possible = np.asarray(policy)[:, None] == np.arange(choices)
        possible &= True if allowed is None else np.asarray(allowed) | ~np.any(allowed, 1)[:, None]
        if not possible.any(axis=1).all():
            state = int(np.argmin(possible.any(axis=1)))
            raise InputError(f"action {policy[state]} is not allowed in state {state}")
    actions = jnp.asarray(policy)
    return TablePolicy(jnp.where(actions[:, None] < 0, jnp.nan, jax.nn.one_hot(actions, choices)))


@dataclasses.dataclass(frozen=True)
class _Plain:
    """A user's function. The state of a whole episode holds its future, so that is kept from it."""

    function: Callable[[Any], Any]
    observes: bool

    def __call__(self, seen: Observation) -> Any:
        if self.observes:
            return self.function(seen)
        return self.function(seen.state if seen.context is None else seen.context)


@jax.jit
def _allowed(process: Process) -> Any:
    return getattr(process.all_observations(), "allowed", None)


@functools.partial(jax.jit, static_argnums=(3, 4))
def _episodes(
    key: jax.Array, process: Process, policy: Policy, count: int, blocks: int
) -> Evaluation:
    key = jax.random.fold_in(portable(key), DRAWS)

    def whole(key: jax.Array) -> Any:
        noise = process.draw(key)
        block = follow_policy(
            process, policy, process.initial(key), noise, brief=is_brief(process, count)
        )
        chance = process.overflowed(noise), process.log_likelihood(noise)
        return block.totals._replace(episodes=1.0), block.fault, block.statistics, *chance

    def until_the_end(key: jax.Array) -> Any:
        def one_block(loop: Any, number: jax.Array) -> tuple[Any, None]:
            def play(loop: Any) -> Any:
                carry, totals, fault = loop
                noise = process.draw(jax.random.fold_in(key, number + 1))
                block = follow_policy(process, policy, carry, noise, number * process.block_size)
                added = jax.tree.map(jnp.add, totals, block.totals), _first(fault, block, number)
                return block.carry, *select(totals.episodes > 0, (totals, fault), added)

            return plain_loop.only_if(_in_any_lane(loop[1].episodes == 0), play, loop), None

        start = process.initial(jax.random.fold_in(key, 0)), Totals(*jnp.zeros(5)), Fault()
        return *plain_loop.scan(one_block, start, blocks, blocks)[0][1:], {}, False, 0.0

    def side_by_side(numbers: jax.Array) -> Any:
        episode = whole if process.whole_episodes else until_the_end
        return plain_loop.in_lanes(episode, fold_each(key, numbers))

    batches = -(-count // episode_lanes(process))
    numbers = jnp.arange(count + -count % batches).reshape(batches, -1)
    results = plain_loop.in_turn(side_by_side, numbers)
    totals, faults, statistics, overflowed, log_likelihood = jax.tree.map(
        lambda x: x.reshape(-1, *x.shape[2:])[:count], results
    )
    ratio = log_likelihood - jax.lax.stop_gradient(log_likelihood)
    rewards, unfinished = _unless_diverged(totals.reward, policy), jnp.mean(totals.episodes == 0)
    return Evaluation(rewards, totals.time, statistics, overflowed.any(), ratio, unfinished, faults)


@functools.partial(jax.jit, static_argnums=3)
def _chains(key: jax.Array, process: Process, policy: Policy, blocks: int) -> Evaluation:
    key, warm_up = jax.random.fold_in(portable(key), DRAWS), blocks // 10 + 1

    def chain(key: jax.Array) -> Any:
        def one_block(loop: Any, number: jax.Array) -> Any:
            noise = process.draw(jax.random.fold_in(key, number + 1))
            block = follow_policy(process, policy, loop[0], noise)
            return (block.carry, _first(loop[1], block, number)), block.totals

        start = process.initial(jax.random.fold_in(key, jnp.int32(0))), Fault()
        (_, fault), totals = plain_loop.scan(one_block, start, warm_up + blocks, warm_up + blocks)
        totals = jax.tree.map(lambda column: column[warm_up:].sum(), totals)
        return totals._replace(reward=poisoned(totals.reward, fault)), fault  # in the warm-up too

    totals, faults = plain_loop.in_lanes(chain, jax.random.split(key, _CHAINS))
    rewards = _unless_diverged(totals.reward, policy)
    return Evaluation(rewards, totals.time, {}, jnp.bool_(False), jnp.zeros(_CHAINS), 0.0, faults)


def _first(fault: Fault, block: Block, number: jax.Array) -> Fault:
    return fault.or_else(block.fault._replace(block=number))


def is_brief(process: Process, episodes: int) -> bool:
    """Whether so many whole episodes take less time to run than to compile."""
    return episodes * process.typical_steps <= _BRIEF_STEPS


def episode_lanes(process: Process) -> int:
    """How many episodes run side by side within a fixed amount of memory."""
    numbers = sum(x.size for x in jax.tree.leaves(plain_loop.shapes_of(_working_set, process)))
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
