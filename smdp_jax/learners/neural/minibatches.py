"""What the neural learners of batches share: λ-returns, minibatches, and filling a batch singly."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from smdp_jax.base.pytrees import pytree, static
from smdp_jax.base.schemas import stored
from smdp_jax.core.learner import BatchLearner
from smdp_jax.core.process import BLOCK_SIZE, Process
from smdp_jax.core.randomness import uniforms
from smdp_jax.core.records import Outcome, Transition
from smdp_jax.learners.neural.neural_learner import ActorCriticWeights, NeuralLearner, NeuralState

_MINIBATCH = 256
_RETENTION = 0.8  # of the running means, from one batch to the next


@stored("Pending", fields="transitions filled key")
class PendingBatch(NamedTuple):
    transitions: Transition  # [BLOCK_SIZE, 1]
    filled: jax.Array  # [] int32
    key: jax.Array


@pytree
class MinibatchLearner(NeuralLearner, BatchLearner):
    """Turns a batch into `samples`, and descends the `losses` of samples from them."""

    trace_decay: Any
    batch: int = static()
    replicas: int = static()
    descents: int = static()  # for each batch

    def samples(
        self, state: NeuralState, transitions: Transition, counted: jax.Array
    ) -> tuple[NeuralState, Any]:
        """What each of [steps, blocks] transitions teaches."""
        raise NotImplementedError

    def losses(
        self, state: NeuralState, weights: ActorCriticWeights, minibatch: Any
    ) -> tuple[Any, Any]:
        """The critic's and the actor's, on [groups, replicas] samples."""
        raise NotImplementedError

    def init(self, key: jax.Array, process: Process) -> NeuralState:
        shapes = process.transition_shapes()
        seen, outcome = jax.tree.map(lambda x: jnp.zeros(x.shape, x.dtype), shapes)
        one = self._stored(Transition(seen, process.actions.default_action(), outcome, seen))
        empty = jax.tree.map(lambda x: jnp.zeros((BLOCK_SIZE, 1, *x.shape), x.dtype), one)
        return super().init(key, process)._replace(pending=PendingBatch(empty, jnp.int32(0), key))

    def update(self, state: NeuralState, transition: Transition) -> NeuralState:
        """Keep the transition, and learn whenever a block of them is full."""
        (stored, place, key), new = (
            state.pending,
            self._stored(transition, state.pending.transitions),
        )
        stored = jax.tree.map(lambda column, x: column.at[place, 0].set(x), stored, new)
        full = place == BLOCK_SIZE - 1
        learned = _learn_if(full, self, state._replace(pending=None), stored, key)
        return learned._replace(pending=PendingBatch(stored, jnp.where(full, 0, place + 1), key))

    def _stored(self, transition: Transition, like: Any = None) -> Transition:
        """In one form, whichever of its fields the caller left out."""
        here, action, outcome, there = transition
        like, chance = like or transition, outcome.log_probability
        chance = None if like.outcome.log_probability is None else 0.0 if chance is None else chance
        outcome = outcome._replace(credit=outcome.signal)
        types = (bool if name in ("done", "truncated") else float for name in outcome._fields)
        outcome = Outcome(*map(jnp.asarray, outcome[:-2], types))._replace(log_probability=chance)
        if self.model is None:
            here, there = (seen._replace(context=None) for seen in (here, there))
        return Transition(here, jnp.asarray(action, like.action.dtype), outcome, there)

    def update_batch(
        self, state: NeuralState, transitions: Transition, lengths: jax.Array, key: jax.Array
    ) -> NeuralState:
        counted = jnp.arange(len(transitions.action))[:, None] < lengths
        faded = jax.tree.map(lambda sums: _RETENTION * sums, state.tracked)
        tracked = self.objective.track(faded, transitions.outcome, counted)
        state, samples = self.samples(state._replace(tracked=tracked), transitions, counted)
        replicas = min(self.replicas, len(lengths))
        picks = _sample(key, lengths[::replicas], (self.descents, _MINIBATCH // replicas))

        def descend(state: NeuralState, picked: Any) -> tuple[NeuralState, None]:
            step, group = picked
            block = group[:, None] * replicas + jnp.arange(replicas)
            minibatch = jax.tree.map(lambda column: column[step[:, None], block], samples)
            return self.descend(state, lambda weights: self.losses(state, weights, minibatch)), None

        return jax.lax.scan(descend, state, picks)[0]


def accumulate(errors: jax.Array, carried: jax.Array, counted: jax.Array) -> jax.Array:
    """Each of [steps, ...] errors, plus the share of the next one's total that is carried back."""

    def back(later: jax.Array, step: tuple[jax.Array, jax.Array]) -> tuple[jax.Array, jax.Array]:
        total = step[0] + step[1] * later
        return total, total

    steps = jnp.where(counted, errors, 0), jnp.where(counted, carried, 0)
    return jax.lax.scan(back, jnp.zeros_like(steps[0][0]), steps, reverse=True)[1]


def chosen(by_action: jax.Array, action: jax.Array) -> jax.Array:
    """[steps, blocks, ...] from [steps, blocks, A, ...]."""
    index = action.reshape(action.shape + (1,) * (by_action.ndim - 2))
    return jnp.take_along_axis(by_action, index, axis=2, mode="clip")[:, :, 0]


@jax.jit  # so that a loop in plain Python compiles it once
def _learn_if(full: Any, learner: Any, state: NeuralState, block: Transition, key: Any) -> Any:
    def learn(state: NeuralState) -> NeuralState:
        lengths = jnp.full(1, BLOCK_SIZE)
        return learner.update_batch(state, block, lengths, jax.random.fold_in(key, state.updates))

    return jax.lax.cond(full, learn, lambda state: state, state)


def _sample(key: jax.Array, lengths: jax.Array, shape: tuple[int, ...]) -> tuple[Any, Any]:
    """Steps and blocks, uniform over the transitions that count."""
    ends = jnp.cumsum(lengths)
    place = (uniforms(key, shape[0] * shape[1]) * ends[-1]).astype(jnp.int32).reshape(shape)
    block = jnp.minimum(jnp.sum(place[..., None] >= ends, axis=-1), len(ends) - 1)
    return jnp.minimum(place - (ends - lengths)[block], lengths[block] - 1), block
