"""What the neural learners of batches share: λ-returns, and descent on minibatches.

A batch is [steps, blocks] transitions, where a block is one chain's next steps or one whole
episode. From each batch, a learner

1. computes a sample for every transition, such as a target for the critic (`make_samples`), and
2. takes several steps of the optimiser, each on a random minibatch of those samples (`losses`).

Targets are λ-returns. With δ the temporal-difference errors and d the discounts,

    A(t) = δ(t) + λ d(t) A(t + 1),    target(t) = J(t) + A(t)

References:
    Sutton and Barto (2018), "Reinforcement Learning: An Introduction", chapter 12.
"""

from collections.abc import Callable
from typing import Generic, NamedTuple, TypeVar

import chex
import jax
import jax.numpy as jnp

from smdp_jax.base.argument_checks import not_none
from smdp_jax.base.pytrees import pytree, static
from smdp_jax.base.types import Array, Numeric, PRNGKey, PyTree
from smdp_jax.core.learner import BatchLearner
from smdp_jax.core.process import BLOCK_SIZE, Process
from smdp_jax.core.randomness import uniforms
from smdp_jax.core.records import Outcome, Transition
from smdp_jax.learners.neural.neural_learner import (
    ActorCriticWeights,
    Losses,
    NeuralLearner,
    NeuralState,
    PendingBatch,
)

_MINIBATCH_SIZE = 256  # samples
# The share of the running means that is kept from one batch to the next. They then describe the
# last few policies, and not all of training.
_RUNNING_MEAN_DECAY = 0.8

SampleT = TypeVar("SampleT")
ResultT = TypeVar("ResultT")


class _Picks(NamedTuple):
    """Where in a batch the samples of minibatches lie."""

    step: Array  # [..., picks] int32
    group: Array  # [..., picks] int32, which group of replicas


@pytree
class MinibatchLearner(NeuralLearner, BatchLearner, Generic[SampleT]):
    """The base of the rules that learn from batches. A subclass has `make_samples` and `losses`.

    Attributes:
        trace_decay: λ.
        batch: The blocks in a batch.
        replicas: How many neighbouring blocks share their noise, each exploring on its own. A
            minibatch takes the same step from all of them.
        updates_per_batch: The steps of the optimiser for each batch.
    """

    trace_decay: Numeric
    batch: int = static()
    replicas: int = static()
    updates_per_batch: int = static()

    def make_samples(
        self, state: NeuralState, transitions: Transition, valid: Array
    ) -> tuple[NeuralState, SampleT]:
        """Turn a batch into samples to learn from.

        Args:
            state: The learner's.
            transitions: [steps, blocks] of them.
            valid: [steps, blocks] bool, false for the padding at the end of a block.

        Returns:
            The state with its statistics brought up to date, and [steps, blocks] samples.
        """
        raise NotImplementedError

    def losses(self, state: NeuralState, weights: ActorCriticWeights, minibatch: SampleT) -> Losses:
        """The losses of these weights on [picks, replicas] samples."""
        raise NotImplementedError

    def init(self, key: PRNGKey, process: Process) -> NeuralState:
        shapes = process.transition_shapes()
        observation, outcome = jax.tree.map(lambda x: jnp.zeros(x.shape, x.dtype), shapes)
        blank = Transition(observation, process.actions.default_action(), outcome, observation)
        blank = self._conform(blank, like=blank)
        block = jax.tree.map(lambda x: jnp.zeros((BLOCK_SIZE, 1, *x.shape), x.dtype), blank)
        return super().init(key, process)._replace(pending=PendingBatch(block, jnp.int32(0), key))

    def update_batch(
        self, state: NeuralState, transitions: Transition, lengths: Array, key: PRNGKey
    ) -> NeuralState:
        valid = jnp.arange(len(transitions.action))[:, None] < lengths
        decayed = jax.tree.map(lambda sums: _RUNNING_MEAN_DECAY * sums, state.tracked)
        tracked = self.objective.track(decayed, transitions.outcome, valid)
        state, samples = self.make_samples(state._replace(tracked=tracked), transitions, valid)
        replicas = min(self.replicas, len(lengths))
        shape = self.updates_per_batch, _MINIBATCH_SIZE // replicas
        picks = _pick_transitions(key, lengths[::replicas], shape)

        def descend(state: NeuralState, picks: _Picks) -> tuple[NeuralState, None]:
            blocks = picks.group[:, None] * replicas + jnp.arange(replicas)
            minibatch = jax.tree.map(lambda column: column[picks.step[:, None], blocks], samples)
            return self.descend(state, lambda weights: self.losses(state, weights, minibatch)), None

        state, _ = jax.lax.scan(descend, state, picks)
        return state

    def update(self, state: NeuralState, transition: Transition) -> NeuralState:
        """For a user's own loop: keep the transition, and learn whenever a block is full."""
        block, index, key = not_none(state.pending)
        new = self._conform(transition, like=block)
        block = jax.tree.map(lambda column, x: column.at[index, 0].set(x), block, new)
        full = index == BLOCK_SIZE - 1
        state = _learn_if_full(full, self, state._replace(pending=None), block, key)
        return state._replace(pending=PendingBatch(block, jnp.where(full, 0, index + 1), key))

    def _conform(self, transition: Transition, like: Transition) -> Transition:
        """A transition with the fields and the types of `like`, whichever the caller left out."""
        observation, action, outcome, next_observation = transition
        log_probability = None
        if like.outcome.log_probability is not None:
            given = outcome.log_probability
            log_probability = jnp.asarray(0.0) if given is None else given
        outcome = Outcome(
            reward=jnp.asarray(outcome.reward, float),
            time=jnp.asarray(outcome.time, float),
            done=jnp.asarray(outcome.done, bool),
            truncated=jnp.asarray(outcome.truncated, bool),
            rate=jnp.asarray(outcome.rate, float),
            credit=jnp.asarray(outcome.signal, float),
            luck=jnp.asarray(outcome.luck, float),
            log_probability=log_probability,
        )
        if self.model is None:  # only a rule that looks ahead needs the state behind an observation
            observation = observation._replace(context=None)
            next_observation = next_observation._replace(context=None)
        action = jnp.asarray(action, like.action.dtype)
        return Transition(observation, action, outcome, next_observation)


def discounted_sums(errors: Array, decays: Numeric, valid: Array) -> Array:
    """A(t) = errors(t) + decays(t) · A(t + 1), summed backwards from the end of each block.

    With TD errors, and decays of λ d, these are the generalised advantage estimates.

    Args:
        errors: [steps, blocks].
        decays: [steps, blocks], 0 where an episode ends.
        valid: [steps, blocks] bool. Padding adds nothing, and passes nothing back.

    Returns:
        [steps, blocks] sums.
    """
    chex.assert_equal_shape([errors, valid])

    def add_step(later: Array, step: tuple[Array, Array]) -> tuple[Array, Array]:
        error, decay = step
        total = error + decay * later
        return total, total

    errors, decays = jnp.where(valid, errors, 0), jnp.where(valid, decays, 0)
    _, sums = jax.lax.scan(add_step, jnp.zeros_like(errors[0]), (errors, decays), reverse=True)
    return sums


def over_batch(function: Callable[..., ResultT]) -> Callable[..., ResultT]:
    """Map a function of one step over two leading axes, such as [steps, blocks]."""
    return jax.vmap(jax.vmap(function))


@jax.jit  # so that a loop in plain Python compiles it once
def _learn_if_full(
    full: Array,
    learner: MinibatchLearner[PyTree],
    state: NeuralState,
    block: Transition,
    key: PRNGKey,
) -> NeuralState:
    def learn(state: NeuralState) -> NeuralState:
        lengths = jnp.full(1, BLOCK_SIZE)
        return learner.update_batch(state, block, lengths, jax.random.fold_in(key, state.updates))

    return jax.lax.cond(full, learn, lambda state: state, state)


def _pick_transitions(key: PRNGKey, lengths: Array, shape: tuple[int, int]) -> _Picks:
    """Draw uniformly from the valid steps of groups that have these [groups] lengths."""
    ends = jnp.cumsum(lengths)
    # An index into all valid steps, laid end to end.
    index = (uniforms(key, shape[0] * shape[1]) * ends[-1]).astype(jnp.int32).reshape(shape)
    group = jnp.minimum(jnp.sum(index[..., None] >= ends, axis=-1), len(ends) - 1)
    step = jnp.minimum(index - (ends - lengths)[group], lengths[group] - 1)
    return _Picks(step, group)
