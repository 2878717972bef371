"""Slopes of what a policy earns, in numbers that move chances.

A draw's score, the slope of its log-probability, counts for all that follows it (Glynn, 1990). Over
a long run that sum is too noisy, so a critic stands in for most of it: each step's TD error counts
by a fading trace of the scores before it (Kimura and Kobayashi, 1998). In episodes the trace does
not fade, and the critic is only a baseline.
"""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from smdp_jax.base.pytrees import flatten_to_vector, gradient_only, pytree
from smdp_jax.core.networks import RunningMoments
from smdp_jax.core.policy import Policy
from smdp_jax.core.process import Process
from smdp_jax.core.randomness import as_threefry_key
from smdp_jax.core.records import Observation, Outcome
from smdp_jax.loops import plain_loop
from smdp_jax.processes.process_wrapper import ProcessWrapper, WrappedState
from smdp_jax.training.rollout import RolloutState, collect_transitions

_CHAINS, _PILOT = 32, 5  # the second is what the key is folded with
_MOST_ROWS, _MOST_SQUARED, _KNOTS = 128, 12, 8  # in the critic's basis
_SHORTEST_TRACE, _LONGEST_TRACE = 20, 2_000  # steps


class LinearCritic(NamedTuple):
    """For each of M signals: the reward, the time, and the figures of `info`."""

    spread: RunningMoments
    weights: Any  # [K, M]
    means: Any  # [M] a step; 0 in episodes
    decay: Any  # of the trace, each step


@pytree
class ScoreFunctionProcess(ProcessWrapper):
    """Its steps pay what they did, with slopes that also count how their chances move."""

    critic: LinearCritic

    def initial(self, key: jax.Array) -> WrappedState:
        return WrappedState(self.inner.initial(key), (jnp.zeros(()), jnp.int32(0)))

    def transition_shapes(self) -> tuple[Observation, Outcome]:
        return self.inner.transition_shapes()

    def after_action_drawn(self, state: WrappedState, log_probability: jax.Array) -> WrappedState:
        return state._replace(
            memory=(state.memory[0] + gradient_only(log_probability), state.memory[1])
        )

    def step(self, state: Any, action: jax.Array, noise: Any, i: jax.Array) -> tuple[Any, Outcome]:
        following, outcome = self.inner.step(state.inner, action, noise, i)
        (inner, (trace, age)), (spread, weights, means, decay) = state, self.critic
        if outcome.log_probability is not None:
            trace += gradient_only(outcome.log_probability)
        now, ahead = (_basis(self.inner, spread, self.inner.observe(x)) for x in (inner, following))
        ended = outcome.done | outcome.truncated | (age + 1 == (self.max_episode_steps or -1))
        rise = jnp.where(ended, 0, ahead) - now
        signals = _signals(outcome)
        errors = jax.lax.stop_gradient(signals - means + rise @ weights)
        leaves, structure = jax.tree.flatten((outcome.reward, outcome.time, outcome.info))
        moved = (x + gradient_only(trace * error) for x, error in zip(leaves, errors, strict=True))
        reward, time, info = jax.tree.unflatten(structure, moved)
        outcome = outcome._replace(reward=reward, time=time, info=info)
        return WrappedState(following, (decay * trace, age + 1)), outcome


def with_score_function_gradients(
    key: jax.Array, process: Process, policy: Policy, steps: int
) -> ScoreFunctionProcess:
    """The critic is fitted on other draws, of about so many steps."""
    blocks = max(steps // (_CHAINS * process.block_size), 4)
    fixed = jax.lax.stop_gradient((process, policy))
    return ScoreFunctionProcess(process, jax.lax.stop_gradient(_fit(key, *fixed, blocks)))


@functools.partial(jax.jit, static_argnums=3)
def _fit(key: jax.Array, process: Process, policy: Policy, blocks: int) -> LinearCritic:
    """Least-squares TD (Bradtke and Barto, 1996)."""
    key = jax.random.fold_in(as_threefry_key(key), _PILOT)

    def block(places: RolloutState, number: Any) -> tuple[RolloutState, Any]:
        keys = jax.random.split(jax.random.fold_in(key, number), _CHAINS)
        return plain_loop.map_batched(
            functools.partial(collect_transitions, process, policy), places, keys
        )

    def warm(loop: Any, number: jax.Array) -> tuple[Any, None]:
        places, met = block(loop[0], blocks + number)
        numbers = _over_chains(functools.partial(_numbers, process))(met.observation)
        return (places, loop[1].add(numbers, jnp.ones(numbers.shape[:2], bool))), None

    def count(places: RolloutState, number: jax.Array) -> tuple[RolloutState, Any]:
        places, (here, _, outcome, there) = block(places, number)
        now, ahead = map(_over_chains(functools.partial(_basis, process, spread)), (here, there))
        fall = now - jnp.where((outcome.done | outcome.truncated)[..., None], 0, ahead)
        signals = _over_chains(_signals)(outcome)
        z_scores = spread.z_scores(_over_chains(functools.partial(_numbers, process))(here))
        products = [
            jnp.einsum("ctk,ctm->km", now, x) / signals[..., 0].size for x in (fall, signals)
        ]
        means = (x.mean(axis=(0, 1)) for x in (now, fall, signals, z_scores**2))
        return places, (*products, *means, z_scores.mean(axis=1))

    first = plain_loop.map_batched(process.initial, jax.random.split(key, _CHAINS))
    zeros = jnp.zeros(jax.eval_shape(_numbers, process, process.transition_shapes()[0]).shape)
    start = (
        RolloutState(first, jnp.zeros(_CHAINS, jnp.int32), jnp.zeros(_CHAINS)),
        RunningMoments(0.0, zeros, zeros),
    )
    places, spread = jax.lax.scan(warm, start, jnp.arange(blocks // 5 + 1))[0]
    sums = jax.lax.scan(count, places, jnp.arange(blocks))[1]
    falls, paid, usual, drift, means, squares, by_chain = (x.mean(axis=0) for x in sums)
    if process.ends:
        return LinearCritic(spread, _solved(falls, paid), 0 * means, 1.0)
    weights = _solved(falls - jnp.outer(usual, drift), paid - jnp.outer(usual, means))
    # What the critic misses is made up for by a trace that outlasts the process's memory.
    variance = jnp.maximum(squares - by_chain.mean(axis=0) ** 2, 1e-6)
    memory = blocks * process.block_size * jnp.max(by_chain.var(axis=0) / variance, initial=0)
    trace = jnp.clip(0 if _is_table(process) else memory, _SHORTEST_TRACE, _LONGEST_TRACE)
    return LinearCritic(spread, weights, means - drift @ weights, 1 - 1 / trace)


def _solved(matrix: jax.Array, targets: jax.Array) -> jax.Array:
    unit = jax.lax.rsqrt(jnp.abs(jnp.diag(matrix)) + 1e-6 * jnp.abs(matrix).max() + 1e-30)[:, None]
    return jnp.nan_to_num(
        unit * (jnp.linalg.pinv(unit * matrix * unit.T, rtol=1e-5) @ (unit * targets))
    )


def _signals(outcome: Outcome) -> jax.Array:
    return jnp.stack(jax.tree.leaves((outcome.reward, outcome.time, outcome.info)))


def _is_table(process: Process) -> bool:
    return 0 < (process.num_states or 0) <= _MOST_ROWS


def _numbers(process: Process, seen: Observation) -> jax.Array:
    """What the critic reads: the features or, where they are one-hot, the state's own numbers."""
    if len(seen.features) != process.num_states:
        return seen.features
    return flatten_to_vector(seen.state if seen.context is None else seen.context)


def _basis(process: Process, spread: RunningMoments, seen: Observation) -> jax.Array:
    """[K] a table's rows, or else a quadratic with some bends in each number."""
    if _is_table(process):
        return jax.nn.one_hot(seen.state, process.num_states or 0)
    z_scores = spread.z_scores(_numbers(process, seen))
    if len(z_scores) > _MOST_SQUARED:
        return jnp.concatenate([jnp.ones(1), z_scores[:_MOST_ROWS], z_scores[:_MOST_ROWS] ** 2])
    bends = jnp.tanh(2 * (z_scores[:, None] - jnp.linspace(-1.5, 2, _KNOTS)))
    squares = jnp.outer(z_scores, z_scores)[np.triu_indices(len(z_scores))]
    return jnp.concatenate([jnp.ones(1), z_scores, squares, bends.ravel()])


def _over_chains(function: Any) -> Any:
    return jax.vmap(jax.vmap(function))
