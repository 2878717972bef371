"""The policy protocol, and the kinds of policy that learners return."""

import dataclasses
from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple, Self, TypeAlias, cast

import jax
import jax.numpy as jnp

from smdp_jax.base.errors import InputError
from smdp_jax.base.pytrees import pytree, static
from smdp_jax.base.schemas import stored
from smdp_jax.base.types import Array, Numeric, PRNGKey, PyTree, SomeArray
from smdp_jax.core.constraints import Prices
from smdp_jax.core.networks import Architecture, PlainArchitecture
from smdp_jax.core.process import PolicyView, Process
from smdp_jax.core.randomness import sample_index, uniform
from smdp_jax.core.records import Observation, Preview

# The preference of an action that is not allowed. It is finite, so that differences and gradients
# of masked preferences are never NaN.
FORBIDDEN = -1e30


def mask_preferences(preferences: Array, allowed: Array) -> Array:
    """Return [..., actions] preferences, with `FORBIDDEN` for the actions that are not allowed."""
    return jnp.where(allowed, preferences, FORBIDDEN)


def greedy_action(preferences: Array, allowed: Array) -> Array:
    """Return the allowed action with the highest preference, and the first of them on a tie."""
    if preferences.shape == (2,):  # a comparison fuses with its neighbours, and a search does not
        return (allowed[1] & ((preferences[1] > preferences[0]) | ~allowed[0])).astype(jnp.int32)
    return jnp.argmax(mask_preferences(preferences, allowed), axis=-1).astype(jnp.int32)


def require_single_policy(is_single: bool) -> None:
    """Refuse a policy whose arrays have a batch axis, as those of a run under `vmap` do."""
    if not is_single:
        raise InputError("this is a batch of policies: use jax.vmap, or pick one with jax.tree.map")


class DrawnAction(NamedTuple):
    """What a policy gives at one step of an episode."""

    memory: PyTree  # for its next step
    action: Array
    log_probability: Array | None  # [] of the action, if it was drawn from known probabilities


class Policy:
    """A rule for acting, as `train`, `plan` and `load_policy` return it.

    Pass it to `evaluate` or `save_policy`. A policy that was learned on a process can also be
    called on one of its states. It is a pytree whose tables or weights are leaves, so it passes
    through `jit`, `vmap` and `grad`.

    Attributes:
        view: The part of its process or scenario that the policy keeps, so that it can observe
            states as it did in training.

    Example:
        >>> import jax
        >>> import jax.numpy as jnp
        >>> import smdp_jax as sj
        >>> guess = sj.process(  # it pays to name the side that the coin shows
        ...     init=lambda key: jnp.zeros(1),
        ...     step=lambda key, coin, action: (1 - coin, 1.0 * (action == coin[0]), 1.0),
        ...     num_actions=2,
        ...     num_states=2,
        ...     index=lambda coin: coin[0].astype(int),
        ... )
        >>> policy = sj.train(jax.random.key(0), guess, sj.sm_disc(), steps=2_000).policy
        >>> isinstance(policy, sj.Policy), int(policy(jnp.ones(1)))
        (True, 1)
        >>> jax.vmap(policy)(jnp.array([[0.0], [1.0]])).tolist()
        [0, 1]
    """

    if TYPE_CHECKING:  # a subclass may have it as a field or as a property

        @property
        def view(self) -> PolicyView | None: ...

    def __call__(self, state: PyTree, key: PRNGKey | None = None) -> Array:
        """Return the action in one state of the process that the policy was learned on.

        A random policy, as constraints lead to, draws its action from `key`.

        Raises:
            InputError: If the policy holds no process, if it is random and has no key, or if
                `state` is a batch of states.
        """
        process = self.view
        if not isinstance(process, Process):
            raise InputError(
                "this policy has no process, so it cannot take a state: use act(observation)"
            )

        def decide(state: PyTree) -> Array:
            seen = process.observe(state)
            action = self.act(seen) if key is None else self.draw(self.start(), seen, key).action
            return process.actions.decode(action)

        try:
            return decide(state)
        except (TypeError, ValueError, IndexError) as error:
            if not _works_on_each_row(decide, state):
                raise
            shapes = jax.tree.map(jnp.shape, state)
            raise InputError(
                f"a policy takes one state, and this is a batch of them, of shape {shapes}: use "
                "jax.vmap(policy)(states)"
            ) from error

    def act(self, observation: Observation) -> Array:
        """Return the action for one observation: [] int32, or an array if it is continuous."""
        raise NotImplementedError

    def action_probabilities(self, observation: Observation) -> Array:
        """Return [actions], the probability of each action."""
        return jax.nn.one_hot(self.act(observation), len(observation.allowed))

    def start(self) -> PyTree:
        """Return the memory that the policy carries through an episode. Most have none."""
        return ()

    def step(self, memory: PyTree, observation: Observation) -> tuple[PyTree, Array]:
        """Return the next memory and the action. Only a policy with memory overrides this."""
        return memory, self.act(observation)

    def draw(self, memory: PyTree, observation: Observation, key: PRNGKey) -> DrawnAction:
        """Act within an episode. Only a random policy overrides this."""
        memory, action = self.step(memory, observation)
        return DrawnAction(memory, action, None)

    def with_view(self, view: PolicyView) -> Self:
        """Return a copy of a policy that has a field `view`, with this one in its place."""
        return dataclasses.replace(self, view=view)  # type: ignore[type-var]

    def learned_at(self, prices: Prices, view: PolicyView) -> "Policy":
        """Return a policy that was learned at these prices, with a view that has none."""
        return self.with_view(view)


PolicyLike: TypeAlias = Policy | Callable[..., PyTree] | SomeArray | list[int] | list[list[float]]
"""What a user may give as a policy: a `Policy`, a function of the state, or a table by state."""


def unwrap_policy(policy: object) -> PolicyLike:
    """Return the `policy` of a result such as a run, or else the argument itself."""
    return cast(PolicyLike, getattr(policy, "policy", policy))


def _works_on_each_row(decide: Callable[[PyTree], Array], states: PyTree) -> bool:
    try:
        jax.eval_shape(jax.vmap(decide), states)
    except (TypeError, ValueError, IndexError):
        return False
    return True


@stored("TablePolicy", fields="preferences view", kind="table")
@pytree
class TablePolicy(Policy):
    """A policy that takes the allowed action with the highest entry in the state's table row.

    A learner of your own can return one from its `policy` method. It is a pytree, so it passes
    through `jit` and `vmap`. Its action is discrete, and has no gradient.

    Args:
        preferences: [states, actions] a score for each action, such as its Q-value. A tie goes to
            the first action.
        view: The process whose states it is called on. `train` fills this in.

    Example:
        >>> import jax.numpy as jnp
        >>> import smdp_jax as sj
        >>> policy = sj.TablePolicy(jnp.array([[1.0, 3.0], [2.0, 0.0]]))
        >>> int(policy.act(sj.Observation(allowed=jnp.ones(2, bool), state=jnp.int32(0))))
        1
    """

    preferences: Array
    view: PolicyView | None = None

    def act(self, observation: Observation) -> Array:
        require_single_policy(jnp.ndim(self.preferences) == 2)
        row = jnp.asarray(self.preferences)[observation.state]
        # A saved list of actions does not know of any actions beyond the highest that it takes.
        return greedy_action(row, observation.allowed[: len(row)])


@stored("NeuralPolicy", fields="architecture weights penalty view", kind="neural")
@pytree
class NeuralPolicy(Policy):
    """Takes the allowed action that an actor network prefers, or the mean of a continuous one."""

    architecture: Architecture
    weights: PyTree  # the actor's
    # θ and ρ of a variance penalty θ (r − ρ)². Policy files hold the pair as a plain tuple.
    penalty: tuple[Numeric, Numeric] | None = None
    view: PolicyView | None = None

    def act(self, observation: Observation) -> Array:
        preferences = self.preferences(observation)
        if box := self.architecture.box():
            return box.from_unit(preferences)
        return greedy_action(preferences, observation.allowed)

    def preferences(self, observation: Observation) -> Array:
        """Return logits in the shape of `allowed`, or a continuous action from −1 to 1."""
        if isinstance(self.architecture, PlainArchitecture):
            require_single_policy(jnp.ndim(self.architecture.moments.count) == 0)
        if preview := observation.preview:
            penalised = preview._replace(shaped_reward=self.immediate_reward(preview))
            observation = observation._replace(preview=penalised)
        logits = self.architecture.logits(self.weights, observation)
        is_in_parts = observation.allowed.ndim == 2
        return logits.reshape(observation.allowed.shape) if is_in_parts else logits

    def immediate_reward(self, preview: Preview) -> Array:
        """Return [actions], the shaped reward of each action less any variance penalty."""
        if self.penalty is None:
            return preview.shaped_reward
        theta, mean_reward = self.penalty
        return preview.shaped_reward - theta * (preview.reward - mean_reward) ** 2


def needs_key() -> InputError:
    """Return the refusal of a random policy that is asked for one action."""
    return InputError("this policy is random: call it as policy(state, key)")


@stored("MixturePolicy", fields="members weights", kind="mixture")
@pytree
class MixturePolicy(Policy):
    """At each decision, follows one of several deterministic policies, which it draws afresh."""

    members: tuple[Policy, ...]
    weights: Array  # [members] their probabilities

    @property
    def view(self) -> PolicyView | None:
        return self.members[0].view

    def with_view(self, view: PolicyView) -> Self:
        return self.map(lambda member: member.with_view(view))

    def map(self, function: Callable[[Policy], Policy]) -> Self:
        """Return the same mixture of what a function makes of each member."""
        return dataclasses.replace(self, members=tuple(map(function, self.members)))

    def act(self, observation: Observation) -> Array:
        raise needs_key()

    def action_probabilities(self, observation: Observation) -> Array:
        pairs = zip(self.weights, self.members, strict=True)
        return jnp.asarray(sum(w * member.action_probabilities(observation) for w, member in pairs))

    def draw(self, memory: PyTree, observation: Observation, key: PRNGKey) -> DrawnAction:
        require_single_policy(jnp.ndim(self.weights) == 1)
        actions = jnp.stack([member.act(observation) for member in self.members])
        return DrawnAction(
            memory, actions[sample_index(jnp.asarray(self.weights), uniform(key))], None
        )


@stored("FunctionPolicy", fields="function arguments view")
@pytree
class FunctionPolicy(Policy):
    """Takes the action that `function(observation, *arguments)` gives."""

    function: Callable[..., Array] = static()
    arguments: tuple[PyTree, ...] = ()
    view: PolicyView | None = None

    def act(self, observation: Observation) -> Array:
        return self.function(observation, *self.arguments)
