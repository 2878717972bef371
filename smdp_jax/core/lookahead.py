"""One-step lookahead with a critic, and a quadratic-plus-MLP critic for states with no bound.

Where a process lists its events, the Bellman residual of a critic J under an action is an exact sum
over them:

    residual(i, a) = E[r − ψ t + exp(−γ t) J(j)] − J(i)

`bellman_backup` computes it, and `LookaheadPolicy` takes the action for which it is largest.

The value of a queue grows as the square of its length, which an MLP alone cannot extrapolate. So
`QuadraticArchitecture` adds the two. With x the features, counted in steps from their least values,

    J(x) = scale · (xᵀ M x + size(x)² · MLP(log(1 + x), shares of x))

The matrix M, the MLP and the scale are all learned.
"""

import dataclasses
from collections.abc import Callable
from typing import NamedTuple, Self

import jax
import jax.numpy as jnp

from smdp_jax.base.argument_checks import not_none
from smdp_jax.base.errors import InputError
from smdp_jax.base.products import matmul
from smdp_jax.base.pytrees import pytree
from smdp_jax.base.schemas import stored
from smdp_jax.base.types import Array, Numeric, PRNGKey, PyTree
from smdp_jax.core.constraints import Prices
from smdp_jax.core.events import Successors
from smdp_jax.core.networks import PlainArchitecture, mlp_apply
from smdp_jax.core.policy import Policy, greedy_action, require_single_policy
from smdp_jax.core.process import PolicyView, Process
from smdp_jax.core.records import Observation

NO_SPACING = 1e30  # the spacing of a feature that has not yet been seen to change

# A feature that is not on a lattice is counted in steps of its standard deviation over this.
_STEPS_PER_DEVIATION = 30
_MAX_COUNT = 1e5  # steps from the least value, which keeps the square finite

# The rest are tuning constants. Saved policies depend on them, so they cannot change.
# A constant entry beside the features gives the quadratic form its linear and constant terms.
_CONSTANT_ENTRY = 0.3
# An optimiser moves all weights by about as much, so these set how much faster than the MLP the
# quadratic form and the logarithm of the overall scale learn.
_FORM_MULTIPLIER = 10
_LOG_SCALE_MULTIPLIER = 3
# The share of the mean state's logarithm that is taken off the MLP's inputs, to centre them.
_LOG_CENTRING = 0.7
# Each feature's share of the total is damped in states that hold less than the mean over this.
_SHARE_DAMPING = 4


@stored(
    "GrowingArchitecture",
    fields="spread=moments unit outputs network bounds least spacing",
    kind="growing-network",
)
@pytree
class QuadraticArchitecture(PlainArchitecture):
    """The quadratic-plus-MLP critic above. Its actor is that of `PlainArchitecture`.

    Each feature is counted in its own steps from its least value, so units do not matter. The
    logarithms of these counts tell apart the first few jobs in a queue, where a policy changes
    most, and stay small in a long queue.

    The critic's weights are a dict, whose keys files store: "network" is the MLP, "form" is M, and
    "gain" sets the scale.

    Attributes:
        least: [features] The least value of each so far.
        spacing: [features] The smallest change of each so far.
    """

    least: Array = dataclasses.field(kw_only=True)
    spacing: Array = dataclasses.field(kw_only=True)

    def init(self, key: PRNGKey, hidden: tuple[int, ...] | None) -> tuple[PyTree, PyTree]:
        actor, network = super().init(key, hidden)
        side = len(self.least) + 1
        return actor, {"network": network, "form": jnp.zeros((side, side)), "gain": jnp.zeros(())}

    def value(self, critic: PyTree, features: Array) -> Array:
        x = jnp.append(self._counts(features) / self.mean_distance, _CONSTANT_ENTRY)
        correction = self._apply(critic["network"], features)[0] * self.size(features) ** 2
        scale = jnp.exp(_LOG_SCALE_MULTIPLIER * critic["gain"])
        return scale * (matmul(matmul(_FORM_MULTIPLIER * x, critic["form"]), x) + correction)

    @property
    def mean_distance(self) -> Array:
        """[] 1 plus the steps from the least state to the mean one."""
        return 1 + self._mean_counts.sum()

    def size(self, features: Array) -> Array:
        """[] how large a state is: 1/2 at the least one, and about 1 at the mean."""
        return (1 + self._counts(features).sum() / self.mean_distance) / 2

    def update_statistics(self, features: Array, valid: Array) -> Self:
        """As in the base class. The first axis of `features` must be successive steps."""
        rows = features.reshape(-1, len(self.least))
        changes = jnp.abs(jnp.diff(features, axis=0)).reshape(-1, len(self.least))
        least_so_far = jnp.where(self.moments.count > 0, self.least, jnp.inf)
        smallest_change = changes.min(0, where=changes > 0, initial=NO_SPACING)
        return dataclasses.replace(
            super().update_statistics(features, valid),
            least=jnp.minimum(least_so_far, rows.min(0)),
            spacing=jnp.minimum(self.spacing, smallest_change),
        )

    @property
    def _mean_counts(self) -> Array:
        return self._counts(self.moments.mean)

    @property
    def _step(self) -> Array:
        """[features] the unit in which each is counted."""
        return jnp.maximum(self.spacing, jnp.sqrt(self.moments.variance) / _STEPS_PER_DEVIATION)

    def _counts(self, features: Array) -> Array:
        """[features] in steps from their least values."""
        # An event that never happens may list any state, and must not spoil the others' sums.
        counts = jnp.where(jnp.isfinite(features), features - self.least, 0) / self._step
        return jnp.where(counts < 0, 0, jnp.minimum(counts, _MAX_COUNT))

    def _apply(self, weights: PyTree, features: Array) -> Array:
        if self.network:
            return self.network.apply(weights, self._inputs(features))
        return mlp_apply(weights, self._inputs(features), activation=jax.nn.silu)

    def _inputs(self, features: Array) -> Array:
        """[2 · features] the logarithm of each count, and then its share of their total."""
        counts, mean_counts = self._counts(features), self._mean_counts
        total = 1 + counts.sum() + mean_counts.sum() / _SHARE_DAMPING
        shares = len(counts) ** 0.5 * 2 * counts / total
        logarithms = jnp.log1p(counts) - _LOG_CENTRING * jnp.log1p(mean_counts)
        return jnp.concatenate([logarithms, shares - shares.mean()])


class Backup(NamedTuple):
    """The terms of the Bellman residual for one state and action, as means over the events.

    A step that lasts until the first of some events is judged for each unit of its time, as in the
    Hamilton-Jacobi-Bellman equation. Otherwise slow actions would gain from the critic's errors.
    """

    td_error: Array  # [] E[r + exp(−γ t) J(j)] − J(i), before the gain is taken off
    time: Array  # [] the time of the step, discounted as it passes
    divisor: Array  # [] that time, where the step is judged for each unit of it, and otherwise 1

    def residual(self, gain: Numeric) -> Array:
        """The Bellman residual, when the gain is ψ."""
        return (self.td_error - gain * self.time) / self.divisor


def bellman_backup(
    process: Process,
    value: Callable[[Array], Array],
    discount_rate: Numeric,
    observation: Observation,
    action: Array,
) -> Backup:
    """Look one event ahead, and take the exact mean over all the events.

    Args:
        process: One that lists its events.
        value: The critic J, from [features] to a value in units of reward.
        discount_rate: γ, for each unit of time. It may be 0.
        observation: Of state i, which its `context` holds.
        action: The action a.
    """

    def value_of(observation: Observation) -> Array:
        return value(not_none(observation.features))

    events = process.successors(observation.context, action)
    own_value = value_of(observation)
    next_values = jax.vmap(lambda state: value_of(process.observe(state)))(events.state)
    return backup_from_values(events, own_value, next_values, discount_rate)


def backup_from_values(
    events: Successors, own_value: Array, next_values: Array, discount_rate: Numeric
) -> Backup:
    """Take the mean over these events, given [] J(i) and [events] J(j)."""
    if events.done is not None:
        next_values = jnp.where(events.done, 0, next_values)
    discounts, times = events.discounting(discount_rate)
    # Values are subtracted before they are summed, since they are large and their differences
    # small. That uses exp(−γ t) = 1 − γ · (discounted time).
    changes = jnp.where(events.probability > 0, discounts * (next_values - own_value), 0)
    td_error = matmul(
        events.probability,
        events.reward + (events.reward_rate - discount_rate * own_value) * times + changes,
    )
    time = matmul(events.probability, times)
    return Backup(td_error, time, jnp.where(events.exponential & (time > 0), time, 1))


@stored(
    "LookaheadPolicy",
    fields="architecture weights scale discount_rate price=gain view prices",
    added=("prices",),
    kind="lookahead",
)
@pytree
class LookaheadPolicy(Policy):
    """Takes the allowed action with the largest Bellman residual under a critic.

    Attributes:
        architecture: The form of the critic.
        weights: The critic's weights.
        scale: [] The reward that a value of 1 from the architecture stands for.
        discount_rate: [] γ, for each unit of time.
        gain: [] ψ, the reward for each unit of time.
        view: The process, whose events it reads. A policy file does not hold it.
        prices: Of the process's amounts, if the critic was learned under constraints.
    """

    architecture: QuadraticArchitecture
    weights: PyTree
    scale: Array
    discount_rate: Numeric
    gain: Numeric
    view: PolicyView | None = None
    prices: Prices | None = None

    @property
    def process(self) -> Process:
        """The view, which must be a process that lists its events."""
        if not (isinstance(self.view, Process) and self.view.lists_events):
            raise InputError(
                "this policy needs its process's events: use load_policy(path, process)"
            )
        return self.view if self.prices is None else self.view.with_prices(self.prices)

    def learned_at(self, prices: Prices, view: PolicyView) -> Policy:
        return dataclasses.replace(self, view=view, prices=prices)

    def act(self, observation: Observation) -> Array:
        require_single_policy(jnp.ndim(self.scale) == 0)
        process = self.process

        def residual(action: Array) -> Array:
            backup = bellman_backup(process, self.value, self.discount_rate, observation, action)
            return backup.residual(self.gain)

        # Where the next states do not depend on the action, `vmap` values them only once.
        residuals = jax.vmap(residual)(jnp.arange(len(observation.allowed)))
        return greedy_action(jnp.nan_to_num(residuals), observation.allowed)

    def backup(self, observation: Observation, action: Array) -> Backup:
        """The terms of the Bellman residual of one action, under this critic."""
        return bellman_backup(self.process, self.value, self.discount_rate, observation, action)

    def value(self, features: Array) -> Array:
        """[] the critic's value of [features], in units of reward."""
        return self.scale * self.architecture.value(self.weights, features)
