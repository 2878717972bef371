"""What a policy earns, on draws that training never saw."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from smdp_jax.core.errors import InputError, RunError, check_count
from smdp_jax.core.policy import Policy, TablePolicy
from smdp_jax.core.process import Environment, Process
from smdp_jax.core.pytree import is_traced, numerics_for, pytree
from smdp_jax.core.randomness import fold_each
from smdp_jax.training.risk import Risk, risk_figures
from smdp_jax.training.rollout import follow_policy
from smdp_jax.training.run import OVERFLOW_MESSAGE

MAX_FLIGHTS = 10_000_000
_CHAINS = 32
DRAWS = 2  # what a key is folded with; `train` uses the numbers below it
_MOST_LANES = 128
_NUMBERS_IN_FLIGHT = 2**24


@pytree
class Evaluation:
    """Totals of N independent flights or, for a process that never ends, of N long chains."""

    rewards: Any  # [N]
    times: Any  # [N]
    statistics: dict[str, Any]  # for flights, "load_factor" and "denied", each [N, legs]
    overflowed: Any  # [] bool
    _likelihood_ratio: Any  # [N] all 0, but with the gradient of each draw's log-likelihood

    @property
    def mean(self) -> Any:
        """The mean revenue of a flight."""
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
        """The spread and the worst `tail` of a flight's revenue, with 95% intervals."""
        denied = self.statistics.get("denied")
        bumped = None if denied is None else self._wide(denied).sum(-1) > 0
        return risk_figures(self._wide(self.rewards), bumped, target, tail)

    def check(self) -> None:
        """Raise `RunError` if a result is unsound. `evaluate` does so, except under a transform."""
        if np.any(self.overflowed):
            raise RunError(OVERFLOW_MESSAGE)
        if not np.isfinite(self.rewards).all():
            raise RunError("the rewards are not finite: the policy diverged or the process failed")

    def _wide(self, values: Any) -> Any:
        """In double precision, where the host can do the sums."""
        return numerics_for(self).asarray(values, dtype=float)


def evaluate(
    key: jax.Array,
    process: Environment,
    policy: Any,
    *,
    flights: int | None = None,
    steps: int | None = None,
) -> Evaluation:
    """Run a policy without exploration. This works under `jit`, `vmap` and `grad`.

    One key gives every policy the same requests, and none of those that `train` draws from it.

    Args:
        policy: A `Policy`, a loaded policy file, or an action for each state.
        flights: For a scenario, how many departures. By default 10,000.
        steps: For any other process, about how many transitions. By default a million, spread
            over 32 chains that each warm up for a further tenth.
    """
    policy = getattr(policy, "policy", policy)
    prepared = process.prepare(policy.view if isinstance(policy, Policy) else None)
    if not isinstance(policy, Policy):
        policy = _listed_policy(prepared, policy)
    if (steps if prepared.episodic else flights) is not None:
        raise InputError("give flights for a scenario, and steps for any other process")
    if prepared.episodic:
        count = check_count("flights", 10_000 if flights is None else flights, most=MAX_FLIGHTS)
        evaluation = _episodes(key, prepared, policy, count)
    else:
        count = check_count("steps", 1_000_000 if steps is None else steps, most=1e12)
        evaluation = _chains(key, prepared, policy, -(-count // (_CHAINS * prepared.block_size)))
    if not is_traced(evaluation):
        evaluation.check()
    return evaluation


def _listed_policy(process: Process, actions: Any) -> TablePolicy:
    states, choices = process.num_states, process.num_actions
    if np.shape(actions) != (states,):
        raise InputError(f"expected a policy, or one action for each of {states} states")
    observations = process.all_observations()
    if not is_traced((actions, observations)):
        possible = np.asarray(actions)[:, None] == np.arange(choices)
        if observations is not None:
            possible &= np.asarray(observations.allowed)
        if not possible.any(axis=1).all():
            state = int(np.argmin(possible.any(axis=1)))
            raise InputError(f"action {actions[state]} is not allowed in state {state}")
    actions = jnp.asarray(actions)
    return TablePolicy(jnp.where(actions[:, None] < 0, jnp.nan, jax.nn.one_hot(actions, choices)))


@functools.partial(jax.jit, static_argnums=3)
def _episodes(key: jax.Array, process: Process, policy: Policy, count: int) -> Evaluation:
    key = jax.random.fold_in(key, DRAWS)

    def side_by_side(numbers: jax.Array) -> Any:
        keys = fold_each(key, numbers)
        noise = jax.vmap(process.draw)(keys)
        longest = jax.vmap(process.length)(noise).max()

        def one(key: jax.Array, noise: Any) -> Any:
            block = follow_policy(process, policy, process.initial(key), noise, longest)
            chance = process.overflowed(noise), process.log_likelihood(noise)
            return block.totals, block.statistics, *chance

        return jax.vmap(one)(keys, noise)

    batches = -(-count // episode_lanes(key, process))
    numbers = jnp.arange(count + -count % batches).reshape(batches, -1)
    # Differentiating then keeps the steps of one batch at a time.
    results = jax.lax.map(jax.checkpoint(side_by_side), numbers)
    totals, statistics, overflowed, log_likelihood = jax.tree.map(
        lambda x: x.reshape(-1, *x.shape[2:])[:count], results
    )
    ratio = log_likelihood - jax.lax.stop_gradient(log_likelihood)
    rewards = _poisoned(totals.reward, policy)
    return Evaluation(rewards, totals.time, statistics, overflowed.any(), ratio)


@functools.partial(jax.jit, static_argnums=3)
def _chains(key: jax.Array, process: Process, policy: Policy, blocks: int) -> Evaluation:
    warm_up = blocks // 10 + 1

    def chain(key: jax.Array) -> Any:
        def block(carry: Any, number: jax.Array) -> Any:
            ran = follow_policy(
                process, policy, carry, process.draw(jax.random.fold_in(key, number + 1))
            )
            return ran.carry, ran.totals

        first = process.initial(jax.random.fold_in(key, jnp.int32(0)))
        _, totals = jax.lax.scan(block, first, jnp.arange(warm_up + blocks))
        return jax.tree.map(lambda column: column[warm_up:].sum(), totals)

    totals = jax.vmap(chain)(jax.random.split(jax.random.fold_in(key, DRAWS), _CHAINS))
    rewards = _poisoned(totals.reward, policy)
    return Evaluation(rewards, totals.time, {}, jnp.bool_(False), jnp.zeros(_CHAINS))


def episode_lanes(key: jax.Array, process: Process) -> int:
    """How many episodes run side by side within a fixed amount of memory."""

    def working_set() -> Any:
        noise = process.draw(key)
        return noise, process.open(process.initial(key), noise)

    numbers = sum(leaf.size for leaf in jax.tree.leaves(jax.eval_shape(working_set)))
    return min(max(_NUMBERS_IN_FLIGHT // numbers, 1), _MOST_LANES)


def _poisoned(rewards: jax.Array, policy: Policy) -> jax.Array:
    """A policy of NaNs still picks actions, but must not seem to earn anything."""
    broken = jnp.array([jnp.isnan(leaf).any() for leaf in jax.tree.leaves(policy)], bool).any()
    return jnp.where(broken, jnp.nan, rewards)


def _stderr(values: Any) -> Any:
    return values.std(-1) / max(values.shape[-1] - 1, 1) ** 0.5
