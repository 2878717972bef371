"""The actor and the critic of `hdp` for large processes.

Far from any boundary, the value of a network of queues is about quadratic in their lengths. What
decides a policy is the correction near the boundaries, where a server is about to run out of work.
It falls off exponentially with the work at that server, and its size is the cost of idling there,
which is about linear in the rest of the state. The critic has a term of each shape. With x the
features, counted in steps from their least values,

    J(x) = scale · (xᵀ M x + Σₖ exp(−θₖ · x) (aₖ · x + bₖ) + size(x)² · MLP(x))

Each gate θₖ ≥ 0 starts with a few features chosen at random, and learns which belong together. So
it finds the local structure without being told of it. The MLP takes up any other shape.

The critic may see more features than the actor, such as the phases of clocks. They come last.

References:
    Veatch (2015), "Approximate linear programming for networks: Average cost bounds", whose basis
    functions are quadratics and such products with exponentials.
"""

import dataclasses

import jax
import jax.numpy as jnp

from smdp_jax.base.argument_checks import not_none
from smdp_jax.base.products import matmul
from smdp_jax.base.pytrees import pytree
from smdp_jax.base.schemas import stored
from smdp_jax.base.types import Array, PRNGKey, PyTree
from smdp_jax.core.lookahead import QuadraticArchitecture
from smdp_jax.core.networks import mlp_apply, mlp_init
from smdp_jax.core.records import Observation

# These are tuning constants. Saved policies depend on those of the inputs and the actor.
_ACTOR_HIDDEN = (64, 64)
_CRITIC_HIDDEN = (32, 32)
_GATES = 128
_FEATURES_PER_GATE = 3  # at first, on average
_GATE_DECAY = 2.0  # at first, over a typical count of one of its own features, or of all the rest
_GATE_DECAY_SPREAD = 0.5  # of the logarithms of those
_CONSTANT_ENTRY = 0.3  # beside the features, which gives the forms their terms of lower degree
_MAX_COUNT = 1e5  # steps from the least value, which keeps the square finite
# An optimiser moves all weights by about as much, so these set how fast each part learns.
_FORM_MULTIPLIER = 10
_LOG_MULTIPLIER = 3
_LOGIT_MULTIPLIER = 2


@stored(
    "GatedArchitecture",
    fields="moments unit outputs network bounds least spacing hidden_at_start",
    kind="gated-network",
)
@pytree
class GatedArchitecture(QuadraticArchitecture):
    """The critic above, and an actor that is an MLP plus a linear map.

    Its statistics are of all the features, the hidden ones included.

    Attributes:
        hidden_at_start: [hidden] The hidden features of a first state.
    """

    hidden_at_start: Array = dataclasses.field(kw_only=True)

    def init(self, key: PRNGKey, hidden: tuple[int, ...] | None) -> tuple[PyTree, PyTree]:
        actor_key, critic_key, own_key, spread_key = jax.random.split(key, 4)
        features, actor_inputs = len(self.least), 2 * self._visible
        actor = {
            "network": self._init(actor_key, actor_inputs, hidden, _ACTOR_HIDDEN, self.outputs),
            "linear": jnp.zeros((actor_inputs, self.outputs)),
        }
        is_own = jax.random.uniform(own_key, (features, _GATES)) < min(
            _FEATURES_PER_GATE / features, 0.5
        )
        log_decays = jnp.log(jnp.where(is_own, _GATE_DECAY, _GATE_DECAY / max(features, 30)))
        log_decays += _GATE_DECAY_SPREAD * jax.random.normal(spread_key, log_decays.shape)
        critic = {
            "network": self._init(critic_key, features + self._visible, hidden, _CRITIC_HIDDEN, 1),
            "form": jnp.zeros((features + 1, features + 1)),
            "gates": log_decays / _LOG_MULTIPLIER,
            "gated": jnp.zeros((features + 1, _GATES)),
            "gain": jnp.zeros(()),
        }
        return actor, critic

    def logits(self, actor: PyTree, observation: Observation) -> Array:
        inputs = self._visible_inputs(self._signed_counts(not_none(observation.features)))
        return _LOGIT_MULTIPLIER * (
            self._network(actor["network"], inputs) + matmul(inputs, actor["linear"])
        )

    def value(self, critic: PyTree, features: Array) -> Array:
        """[] the value of the visible features, with the hidden ones as they are at the start."""
        return self.full_value(critic, jnp.append(features, self.hidden_at_start))

    def full_value(self, critic: PyTree, features: Array) -> Array:
        """[] the value of [visible + hidden] features."""
        counts = self._signed_counts(features)
        visible, hidden = jnp.split(counts, [self._visible])
        mean_visible, mean_hidden = jnp.split(self._mean_counts, [self._visible])

        x = jnp.append(counts / self.mean_distance, _CONSTANT_ENTRY)
        decays = jnp.exp(_LOG_MULTIPLIER * critic["gates"])
        typical = 1 + jnp.maximum(self._mean_counts, mean_visible.mean())
        gates = jnp.exp(matmul(-(jnp.maximum(counts, 0) / typical), decays))
        inputs = jnp.append(
            self._visible_inputs(visible), (hidden - mean_hidden) / (1 + mean_hidden)
        )
        return jnp.exp(_LOG_MULTIPLIER * critic["gain"]) * (
            _FORM_MULTIPLIER * jnp.sum(matmul(x, critic["form"]) * x)
            + jnp.sum(matmul(x, critic["gated"]) * gates)
            + self.size(features) ** 2 * self._network(critic["network"], inputs)[0]
        )

    @property
    def mean_distance(self) -> Array:
        return 1 + self._mean_counts[: self._visible].sum()

    def size(self, features: Array) -> Array:
        counts = self._signed_counts(features[: self._visible])
        return (1 + jnp.maximum(counts, 0).sum() / self.mean_distance) / 2

    @property
    def _visible(self) -> int:
        return self.least.shape[-1] - self.hidden_at_start.shape[-1]

    def _signed_counts(self, features: Array) -> Array:
        """The first so many features in steps from their least values, and negative below them."""
        count = len(features)
        # An event that never happens may list any state, and must not spoil the others' sums.
        distances = jnp.where(jnp.isfinite(features), features - self.least[:count], 0)
        return jnp.clip(distances * (1 / self._step[:count]), -_MAX_COUNT, _MAX_COUNT)

    def _visible_inputs(self, counts: Array) -> Array:
        """[2 · visible] one input that tells apart the first few counts, and one that is linear."""
        mean = self._mean_counts[: self._visible]
        nearness = 2 / (1 + jnp.maximum(counts, 0)) - 2 * jax.lax.rsqrt(1 + mean)
        return jnp.append(nearness, (counts - mean) * (0.5 / (1 + mean + mean.mean())))

    def _init(
        self,
        key: PRNGKey,
        inputs: int,
        hidden: tuple[int, ...] | None,
        default_hidden: tuple[int, ...],
        outputs: int,
    ) -> PyTree:
        if self.network:
            return self.network.checked_init(key, inputs, outputs)
        return mlp_init(key, (inputs, *(default_hidden if hidden is None else hidden), outputs))

    def _network(self, weights: PyTree, inputs: Array) -> Array:
        if self.network:
            return self.network.apply(weights, inputs)
        return mlp_apply(weights, inputs, activation=_smooth_ramp)


def _smooth_ramp(x: Array) -> Array:
    """Much like SiLU, with a square root in place of its exponential, which costs a CPU more."""
    return x * (0.5 + 0.5 * x * jax.lax.rsqrt(x * x + 2))
