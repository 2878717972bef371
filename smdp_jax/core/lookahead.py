"""Looking one event ahead with a critic, and a critic for states that have no bound."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp

from smdp_jax.base.errors import InputError
from smdp_jax.base.pytrees import pytree
from smdp_jax.base.schemas import stored
from smdp_jax.core.networks import PlainArchitecture, mlp_apply
from smdp_jax.core.policy import Policy, greedy_action, require_single_policy
from smdp_jax.core.process import Process
from smdp_jax.core.records import Observation

_FINEST = 30  # steps to a standard deviation, of a feature that is not on a lattice
_FARTHEST = 1e5  # steps from the least value


@stored(
    "GrowingArchitecture",
    fields="spread=moments unit outputs network bounds least spacing",
    kind="growing-network",
)
@pytree
class QuadraticArchitecture(PlainArchitecture):
    """A critic that may grow as the square of the features, as that of a queue does.

    Features are counted in their own steps from their least values. Their logarithms then tell
    apart the first few jobs, where a policy changes most, and stay small in a long queue.
    """

    least: Any = None  # [F]
    spacing: Any = None  # [F] the smallest change of each so far

    def init(self, key: jax.Array, hidden: tuple[int, ...] | None) -> tuple[Any, Any]:
        (actor, critic), side = super().init(key, hidden), len(self.least) + 1
        return actor, {"network": critic, "form": jnp.zeros((side, side)), "gain": jnp.zeros(())}

    def value(self, critic: Any, features: jax.Array) -> jax.Array:
        """A quadratic form has most of a heavy queue's value, and the network has the rest."""
        shares = jnp.append(self._counts(features) / self.reach, 0.3)
        rest = self._apply(critic["network"], features)[0] * self.size(features) ** 2
        return jnp.exp(3 * critic["gain"]) * (10 * shares @ critic["form"] @ shares + rest)

    @property
    def reach(self) -> jax.Array:
        """The steps from the least state to a usual one, and 1."""
        return 1 + self._usual.sum()

    def size(self, features: jax.Array) -> jax.Array:
        """About 1 in a usual state."""
        return (1 + self._counts(features).sum() / self.reach) / 2

    def fitted(self, features: jax.Array, counted: jax.Array) -> Self:
        rows = features.reshape(-1, len(self.least))
        changes = jnp.abs(jnp.diff(features, axis=0)).reshape(-1, len(self.least))
        return dataclasses.replace(
            super().fitted(features, counted),
            least=jnp.minimum(jnp.where(self.moments.count > 0, self.least, jnp.inf), rows.min(0)),
            spacing=jnp.minimum(self.spacing, changes.min(0, where=changes > 0, initial=1e30)),
        )

    @property
    def _usual(self) -> jax.Array:
        return self._counts(self.moments.mean)

    def _counts(self, features: jax.Array) -> jax.Array:
        step = jnp.maximum(self.spacing, jnp.sqrt(self.moments.variance) / _FINEST)
        # An event that never happens may list any state, and must not spoil the others' sums.
        counts = jnp.where(jnp.isfinite(features), features - self.least, 0) / step
        return jnp.where(counts < 0, 0, jnp.minimum(counts, _FARTHEST))

    def _apply(self, weights: Any, features: jax.Array) -> jax.Array:
        apply = functools.partial(mlp_apply, activation=jax.nn.silu)
        return (self.network.apply if self.network else apply)(weights, self._inputs(features))

    def _inputs(self, features: jax.Array) -> jax.Array:
        counts, usual = self._counts(features), self._usual
        shares = len(counts) ** 0.5 * 2 * counts / (1 + counts.sum() + usual.sum() / 4)
        return jnp.concatenate([jnp.log1p(counts) - 0.7 * jnp.log1p(usual), shares - shares.mean()])


class Backup(NamedTuple):
    """What one action is expected to bring."""

    surplus: jax.Array  # its reward and the next state's value, less this state's
    time: jax.Array  # discounted as it passes
    # A step that lasts until the first of some events is judged for each unit of its time, as in
    # the Hamilton-Jacobi-Bellman equation. Or slow actions would gain from the critic's errors.
    span: jax.Array

    def residual(self, gain: Any) -> jax.Array:
        """Of Bellman's equation, where a unit of time has this price."""
        return (self.surplus - gain * self.time) / self.span


def backup(
    process: Any, value: Callable[[jax.Array], jax.Array], rate: Any, seen: Observation, action: Any
) -> Backup:
    """The exact mean over events, under a discount rate and a `value` of the features."""
    events, here = process.successors(seen.context, action), value(seen.features)
    ahead = jax.vmap(lambda state: value(process.observe(state).features))(events.state)
    ahead = ahead if events.done is None else jnp.where(events.done, 0, ahead)
    kept, time = events.discounting(rate)
    rise = jnp.where(events.probability > 0, kept * (ahead - here), 0)
    surplus = events.probability @ (
        events.reward + (events.reward_rate - rate * here) * time + rise
    )
    time = events.probability @ time
    return Backup(surplus, time, jnp.where(events.exponential & (time > 0), time, 1))


@stored(
    "LookaheadPolicy",
    fields="architecture weights scale discount_rate price=gain view",
    kind="lookahead",
)
@pytree
class LookaheadPolicy(Policy):
    """Takes the allowed action that the critic ranks first, over all the events that may follow."""

    architecture: QuadraticArchitecture
    weights: Any
    scale: Any  # of the critic's values
    discount_rate: Any
    gain: Any  # of a unit of time
    view: Any = None

    def act(self, observation: Observation) -> jax.Array:
        require_single_policy(jnp.ndim(self.scale) == 0)
        if not (isinstance(self.view, Process) and self.view.lists_events):
            raise InputError(
                "this policy needs its process's events: use load_policy(path, process)"
            )
        actions = jnp.arange(len(observation.allowed))
        # Where the next states do not depend on the action, `vmap` values them only once.
        ranks = jax.vmap(lambda action: self.backup(observation, action).residual(self.gain))
        return greedy_action(jnp.nan_to_num(ranks(actions)), observation.allowed)

    def backup(self, observation: Observation, action: Any) -> Backup:
        return backup(self.view, self.value, self.discount_rate, observation, action)

    def value(self, features: jax.Array) -> jax.Array:
        return self.scale * self.architecture.value(self.weights, features)
