"""The learner protocol: four pure functions of a state, which are init, act, update and policy."""

from collections.abc import Callable
from typing import TypeAlias

from smdp_jax.base.pytrees import pytree
from smdp_jax.base.types import Array, PRNGKey, PyTree
from smdp_jax.core.policy import Policy
from smdp_jax.core.process import Process
from smdp_jax.core.records import Observation, Transition
from smdp_jax.core.settling import Settling

LearnedPolicy: TypeAlias = Policy | Callable[[Observation], Array]
LearnedCritic: TypeAlias = Array | Callable[[Array], Array] | None

# For a learner that names no length. A tuning constant: more steps learn more, and take longer.
_DEFAULT_STEPS = 1_000_000


class Learner:
    """A learning rule. Subclass this to write your own, with `init`, `act`, `update` and `policy`.

    The methods are pure functions of the learner's state, which is any pytree of arrays. `train`
    calls them under `jit`, and perhaps under `vmap` and `grad`. Attributes that are floats or
    arrays are the learner's settings: they are traced, so `grad` and `sweep` can vary them. Other
    attributes are static.

    Attributes:
        tabular: Whether it reads an observation's `state`, rather than its `features`. It is `True`
            by default. To use features, set it to `False` in the class or in `__init__`.

    Example:
        Q-learning that explores at random, on a model where action 1 earns more:

        >>> import jax
        >>> import jax.numpy as jnp
        >>> import smdp_jax as sj
        >>> class QLearning(sj.Learner):
        ...     def __init__(self, step_size):
        ...         self.step_size = step_size
        ...
        ...     def init(self, key, process):
        ...         return jnp.zeros((process.num_states, process.num_actions))
        ...
        ...     def act(self, q, observation, key):
        ...         return jax.random.randint(key, (), 0, q.shape[1])
        ...
        ...     def update(self, q, transition):
        ...         before, action, outcome, after = transition
        ...         target = outcome.reward + jnp.exp(-outcome.time) * q[after.state].max()
        ...         error = target - q[before.state, action]
        ...         return q.at[before.state, action].add(self.step_size * error)
        ...
        ...     def policy(self, q, process):
        ...         return sj.TablePolicy(q)
        >>> model = sj.finite_smdp([[[1.0]], [[1.0]]], [[[1.0]], [[2.0]]])
        >>> sj.train(jax.random.key(0), model, QLearning(0.1), steps=500).policy.tolist()
        [1]
    """

    tabular: bool = True

    def init(self, key: PRNGKey, process: Process) -> PyTree:
        """Return the learner's state before any experience."""
        raise NotImplementedError

    def act(self, state: PyTree, observation: Observation, key: PRNGKey) -> Array:
        """Return an allowed action, exploration included."""
        raise NotImplementedError

    def update(self, state: PyTree, transition: Transition) -> PyTree:
        """Return the learner's state after learning from one more transition."""
        raise NotImplementedError

    def policy(self, state: PyTree, process: Process) -> LearnedPolicy:
        """Return what was learned: a `Policy`, or a function from an observation to an action."""
        raise NotImplementedError

    def critic(self, state: PyTree, process: Process) -> LearnedCritic:
        """Return the learned values, if any: a [states] array, or a function of the features."""
        return None

    def critic_error(self, state: PyTree, transition: Transition) -> Array | None:
        """Return [] the critic's TD error on one transition, if it has one, for learning curves."""
        return None

    def settling_record(self, state: PyTree) -> Settling | None:
        """Return the record from which a run warns that it has not settled, if there is one."""
        return None

    def training_forms(self, process: Process) -> tuple[Process, "Learner"]:
        """Return the forms of the process and of this learner that `train` runs."""
        return process, self

    def resumed(self, state: PyTree, process: Process) -> PyTree:
        """Return an earlier run's state, made ready to go on under this process."""
        return state

    def for_changing_rewards(self) -> "Learner":
        """Return a learner with the same state, for a run under constraints, whose prices move."""
        return self

    def default_steps(self, process: Process) -> int:
        """Return how many transitions to train for when the caller does not say."""
        return _DEFAULT_STEPS


class BatchLearner(Learner):
    """A learner that can also take many transitions at once, which `train` then prefers."""

    batch: int  # how many blocks are explored side by side between updates
    replicas: int  # how many neighbouring blocks share their noise, each exploring on its own

    def update_batch(
        self, state: PyTree, transitions: Transition, lengths: Array, key: PRNGKey
    ) -> PyTree:
        """Return the state after learning from a batch of blocks.

        Args:
            state: The learner's state.
            transitions: Each leaf is [steps, blocks, ...].
            lengths: [blocks], how many of each block's steps are real. The rest are padding.
            key: For the learner's own draws, such as the order of its minibatches.
        """
        raise NotImplementedError


@pytree
class LearnerWrapper(Learner):
    """A learner that changes part of another. Its state holds the other's in a field `inner`."""

    inner: Learner

    def act(self, state: PyTree, observation: Observation, key: PRNGKey) -> Array:
        return self.inner.act(state.inner, observation, key)

    def policy(self, state: PyTree, process: Process) -> LearnedPolicy:
        return self.inner.policy(state.inner, process)

    def critic(self, state: PyTree, process: Process) -> LearnedCritic:
        return self.inner.critic(state.inner, process)

    def settling_record(self, state: PyTree) -> Settling | None:
        return self.inner.settling_record(state.inner)

    def critic_error(self, state: PyTree, transition: Transition) -> Array | None:
        return self.inner.critic_error(state.inner, transition)
