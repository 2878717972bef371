"""Telling whether training has settled, from the chains that a learner runs side by side.

A learner does not know how long its run will be. So it keeps two polynomial-decay averages for each
chain, whose windows grow with the run: one of about its last tenth, and one of its last third. The
chains are independent, which gives every comparison a standard error. There are three signs:

- The gain falls from the long window to the short one. Queues are growing without bound.
- The gain rises. The policy is still improving.
- The chains' means of a feature differ nearly as much as its values do. They have not mixed, so
  training has not yet met the states of the long run. This is Gelman and Rubin's test.

References:
    Gelman and Rubin (1992), "Inference from iterative simulation using multiple sequences".
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from smdp_jax.base.argument_checks import not_none
from smdp_jax.base.schemas import stored
from smdp_jax.base.types import Array
from smdp_jax.core.process import BLOCK_SIZE
from smdp_jax.core.records import Transition

_SHORT_WINDOW, _LONG_WINDOW = 20, 4  # the c of an average whose step size is c / (batches + c)
_MIN_CHAINS = 8  # for a standard error

# The gain counts as changing if the change passes all of these.
_STANDARD_ERRORS = 4.0
_FRACTION_OF_GAIN = 0.03
_FRACTION_OF_DEVIATION = 0.02  # of a step's reward per unit time, for a gain that is near 0
# The share of a feature's variance that may lie between the chains. At this, each chain has had
# about two independent looks at it.
_MAX_SHARE_BETWEEN_CHAINS = 0.5


@stored("ChainMeans", fields="reward time squared_reward features feature_variance")
class _ChainMeans(NamedTuple):
    """Means over the steps of each chain."""

    reward: Array  # [chains]
    time: Array  # [chains]
    squared_reward: Array  # [chains]
    features: Array  # [chains, features]
    feature_variance: Array  # [chains, features] about the chain's own mean


@stored("Settling", fields="batches min_batches short long")
class Settling(NamedTuple):
    """The two averages."""

    batches: Array  # []
    min_batches: Array  # [] before which the learner is still starting up
    short: _ChainMeans
    long: _ChainMeans

    @staticmethod
    def empty(chains: int, features: int, min_batches: int) -> "Settling":
        """Return the record of no batches."""
        means = _ChainMeans(*jnp.zeros((3, chains)), *jnp.zeros((2, chains, features)))
        return Settling(jnp.zeros(()), jnp.asarray(min_batches, float), means, means)

    def add(self, transitions: Transition) -> "Settling":
        """Count a batch of [steps, chains] transitions."""
        features, outcomes = not_none(transitions.observation.features), transitions.outcome
        rewards = jnp.asarray(outcomes.reward)
        batch = _ChainMeans(
            rewards.mean(0),
            jnp.mean(outcomes.time, 0),
            jnp.mean(rewards**2, 0),
            features.mean(0),
            features.var(0),
        )

        def averaged(old: _ChainMeans, window: int) -> _ChainMeans:
            step = window / (self.batches + window)
            between = (1 - step) * (batch.features - old.features) ** 2
            new = batch._replace(feature_variance=batch.feature_variance + between)
            return jax.tree.map(lambda old, new: old + step * (new - old), old, new)

        short, long = averaged(self.short, _SHORT_WINDOW), averaged(self.long, _LONG_WINDOW)
        return self._replace(batches=self.batches + 1, short=short, long=long)

    def describe(self) -> str | None:
        """Say why one run may not have settled, if there is a sign. This runs on the host."""
        short, long = jax.tree.map(lambda x: np.asarray(x, float), (self.short, self.long))
        chains = len(long.time)
        if self.batches < self.min_batches:
            steps = int(self.min_batches) * chains * BLOCK_SIZE
            return f"training has not settled, as it needs at least {steps:,} steps: raise steps"
        if chains < _MIN_CHAINS or not short.time.mean() > 0:
            return None
        earlier, latest = (means.reward.sum() / means.time.sum() for means in (long, short))
        short_error = (short.reward - latest * short.time) / short.time.mean()
        long_error = (long.reward - earlier * long.time) / long.time.mean()
        deviation = np.sqrt(long.squared_reward.mean()) / long.time.mean()
        least_change = max(
            _STANDARD_ERRORS * np.std(short_error - long_error, ddof=1) / chains**0.5,
            _FRACTION_OF_GAIN * abs(earlier),
            _FRACTION_OF_DEVIATION * deviation,
        )
        change = f"from {earlier:.4g} to {latest:.4g} over the last part of training"
        if earlier - latest > least_change:
            return (
                f"the gain is falling, {change}: the process may be unstable under every policy, "
                "or training has not settled. Check its load, or raise steps"
            )
        if latest - earlier > least_change:
            return f"training has not settled, as the gain still rises, {change}: raise steps"

        between, within = long.features.var(0, ddof=1), long.feature_variance.mean(0)
        # A feature that no chain changes is a constant of that chain, such as a random parameter.
        is_slow = (within > 0) & (between > _MAX_SHARE_BETWEEN_CHAINS * (between + within))
        if is_slow.any():
            return (
                f"training has not settled, as feature {is_slow.argmax()} changes too slowly for "
                "a run of this length: raise steps, or check that the process is stable. If some "
                "events are far faster than the rest, they use up the steps"
            )
        return None
