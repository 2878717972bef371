"""Turning what a user gives as a policy, which may be a function or a table, into a `Policy`."""

import inspect
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from smdp_jax.base.argument_checks import not_none
from smdp_jax.base.debugging import is_jit_disabled
from smdp_jax.base.errors import InputError
from smdp_jax.base.pytrees import is_traced, pytree, static
from smdp_jax.base.schemas import stored
from smdp_jax.base.types import Array, PRNGKey, PyTree, SomeArray
from smdp_jax.core.actions import ActionSpace, BoxSpace, PartsSpace, VectorSpace
from smdp_jax.core.events import SUM_TOLERANCE
from smdp_jax.core.lookahead import LookaheadPolicy
from smdp_jax.core.policy import (
    DrawnAction,
    MixturePolicy,
    Policy,
    PolicyLike,
    TablePolicy,
    needs_key,
)
from smdp_jax.core.process import PolicyView, Process
from smdp_jax.core.randomness import sample_index, uniform
from smdp_jax.core.records import Observation


class Answer(NamedTuple):
    """What a user's policy says in one state. One of the two fields is `None`."""

    action: Array | None  # in the learner's form
    probabilities: Array | None  # [actions]


class UserPolicy(Policy):
    """A policy that answers with an action, or with each action's probability."""

    def answer(self, observation: Observation, key: PRNGKey | None = None) -> Answer:
        """Return what the user's function or table says."""
        raise NotImplementedError

    def act(self, observation: Observation) -> Array:
        action = self.answer(observation).action
        if action is None:
            raise needs_key()
        return action

    def action_probabilities(self, observation: Observation) -> Array:
        action, probabilities = self.answer(observation)
        if probabilities is None:
            return jax.nn.one_hot(action, len(observation.allowed))
        return probabilities

    def draw(self, memory: PyTree, observation: Observation, key: PRNGKey) -> DrawnAction:
        action, probabilities = self.answer(observation, key)
        if probabilities is None:
            return DrawnAction(memory, not_none(action), None)
        action = sample_index(jax.lax.stop_gradient(probabilities), uniform(key))
        is_distribution = jnp.all(probabilities >= 0) & (
            jnp.abs(probabilities.sum() - 1) <= SUM_TOLERANCE
        )
        # No process allows the action −1, so probabilities that are wrong end in an error.
        checked = jnp.where(is_distribution, action, -1)
        return DrawnAction(memory, checked, jnp.log(probabilities[action] / probabilities.sum()))


@pytree
class UserFunctionPolicy(UserPolicy):
    """A user's `function(state)`, or `function(key, state)` if it draws for itself."""

    function: Callable[..., PyTree] = static()
    actions: ActionSpace
    # Whether it is given the observation in place of the state, which would show it the future.
    takes_observation: bool = static()
    view: PolicyView | None = None

    @property
    def takes_key(self) -> bool:
        """Whether the function has two positional parameters without defaults."""
        try:
            parameters = inspect.signature(self.function).parameters.values()
        except (TypeError, ValueError):  # some built-in functions have no signature
            return False
        positional = (inspect.Parameter.POSITIONAL_ONLY, inspect.Parameter.POSITIONAL_OR_KEYWORD)
        return sum(p.kind in positional and p.default is p.empty for p in parameters) == 2

    def answer(self, observation: Observation, key: PRNGKey | None = None) -> Answer:
        state = observation.state if observation.context is None else observation.context
        argument = observation if self.takes_observation else state
        if self.takes_key and key is None:
            raise InputError(
                "a policy that takes a key cannot be tabulated: return each action's probability "
                "instead"
            )
        returned = self.function(key, argument) if self.takes_key else self.function(argument)
        returned = jnp.asarray(returned)
        are_probabilities = (
            jnp.issubdtype(returned.dtype, jnp.floating)
            and not isinstance(self.actions, BoxSpace | PartsSpace)
            and returned.ndim > 0
            and returned.size == observation.allowed.size
        )
        if are_probabilities:
            return Answer(None, returned.ravel())
        return Answer(self.actions.encode(returned), None)


@stored("ProbabilityTablePolicy", fields="probabilities view", kind="probability-table")
@pytree
class ProbabilityTablePolicy(UserPolicy):
    """Draws its action from the state's row of a table."""

    probabilities: SomeArray  # [states, actions]
    view: PolicyView | None = None

    def answer(self, observation: Observation, key: PRNGKey | None = None) -> Answer:
        return Answer(None, jnp.asarray(self.probabilities)[observation.state])


@pytree
class ReindexedPolicy(Policy):
    """Observes each state again through its own process, which numbers things differently.

    A table that was learned on a process of events has a row for each state that training could
    reach. The process that it is evaluated on may have no rows, or other ones. And a policy may
    choose in parts where an exact solver counts combinations.
    """

    inner: Policy
    view: Process
    actions: ActionSpace  # of the process that it runs on

    def act(self, observation: Observation) -> Array:
        action = self.inner.act(self.view.observe(observation.context))
        return self.actions.encode(self.view.actions.decode(action))


def pair_for_simulation(process: Process, policy: PolicyLike) -> tuple[Process, Policy]:
    """As `as_policy`, but with the process's actions in parts if the policy gives them so.

    A step then costs the sum of the parts' options, and not their product.
    """
    if not isinstance(process.actions, VectorSpace):
        return process, as_policy(process, policy)
    if isinstance(policy, Policy):
        gives_parts = chooses_in_parts(policy)
    else:
        gives_parts = callable(policy) and _gives_actions(process, as_policy(process, policy))
    process = process.in_parts() if gives_parts else process
    return process, as_policy(process, policy)


def chooses_in_parts(policy: Policy) -> bool:
    """Whether a learned policy's actions are in parts."""
    if isinstance(policy, MixturePolicy):
        return chooses_in_parts(policy.members[0])
    holder = policy if isinstance(policy, ReindexedPolicy) else policy.view
    return isinstance(getattr(holder, "actions", None), PartsSpace)


def _gives_actions(process: Process, policy: Policy) -> bool:
    """Whether a user's function is known to give an action, and not probabilities."""
    if is_jit_disabled():  # the function may then count on never being traced
        return False
    observation, _ = process.transition_shapes()
    drawn = jax.eval_shape(policy.draw, (), observation, jax.random.key(0))
    return drawn.log_probability is None


def as_policy(process: Process, policy: PolicyLike) -> Policy:
    """Return a `Policy` that acts on the observations of `process`.

    Args:
        process: Where the policy is to run.
        policy: A `Policy`; a function of the state; or a table with each state's action, of shape
            [states], or its probabilities, of shape [states, actions].

    Raises:
        InputError: If a table has another shape, or holds an action that is not allowed.
    """
    if isinstance(policy, Policy):
        return _fit_to_process(policy, process)
    if callable(policy):
        return UserFunctionPolicy(policy, process.actions, process.block_is_episode)
    table = _with_joint_actions(process, policy)
    if np.shape(table) == (process.num_states, process.num_actions):
        return ProbabilityTablePolicy(table)
    if np.shape(table) != (process.num_states,):
        raise InputError(
            f"expected a policy, a function, or one action for each of {process.num_states} states"
        )
    _check_actions_allowed(process, table)
    actions = jnp.asarray(table)
    one_hot = jax.nn.one_hot(actions, process.num_actions)
    # A run that diverged marks its actions as −1, and must not look like a sound policy.
    return TablePolicy(jnp.where(actions[:, None] < 0, jnp.nan, one_hot))


def _fit_to_process(policy: Policy, process: Process) -> Policy:
    if isinstance(policy, MixturePolicy):
        return policy.map(lambda member: _fit_to_process(member, process))
    view = policy.view
    if chooses_in_parts(policy) and not isinstance(process.actions, PartsSpace):
        return ReindexedPolicy(policy, view_in_parts(process), process.actions)
    has_events = isinstance(view, Process) and view.lists_events
    if isinstance(policy, LookaheadPolicy) and not has_events:  # as a file gives it
        return policy.with_view(process.view)
    if has_events and process.lists_events and not isinstance(policy, ProbabilityTablePolicy):
        assert isinstance(view, Process)
        if view.num_states != process.num_states:
            return ReindexedPolicy(policy, view, process.actions)
    return policy


def view_in_parts(process: Process) -> Process:
    """Return how a policy that chooses in parts observes this process."""
    view = process.in_parts().view
    if not (isinstance(view, Process) and isinstance(view.actions, PartsSpace)):
        raise InputError(
            "this policy chooses its action part by part, so it needs a process with several "
            "parts, whose allowed returns a list of masks"
        )
    return view


def _with_joint_actions(process: Process, table: PyTree) -> PyTree:
    """Return a table whose actions are vectors with each action as one number."""
    if type(process.actions) is ActionSpace or np.ndim(table) < 2:
        return table
    table = jnp.asarray(table)
    if jnp.issubdtype(table.dtype, jnp.floating):  # probabilities, with an axis for each part
        return table.reshape(len(table), -1)
    return jax.vmap(process.actions.encode)(table)


def _check_actions_allowed(process: Process, actions: SomeArray) -> None:
    allowed = _allowed_in_each_state(process)
    if is_traced((actions, allowed)):
        return
    is_taken = np.asarray(actions)[:, None] == np.arange(process.num_actions)  # [states, actions]
    if allowed is not None:
        # A state that allows no action, such as a terminal one, may be given any.
        is_taken &= np.asarray(allowed) | ~np.any(allowed, axis=1)[:, None]
    is_valid = is_taken.any(axis=1)
    if not is_valid.all():
        state = int(np.argmin(is_valid))
        raise InputError(f"action {actions[state]} is not allowed in state {state}")


@jax.jit
def _allowed_in_each_state(process: Process) -> Array | None:
    observations = process.all_observations()
    return None if observations is None else observations.allowed
