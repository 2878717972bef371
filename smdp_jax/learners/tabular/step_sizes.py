"""Step-size rules: how far an entry of a table moves for a given error.

With k the steps of the run so far, and n the visits to the entry, this one included:

    Logarithmic   size · log(k + 1) / (k + 1)
    Harmonic      size / (k + 1)
    ByVisits      size / (1 + (n − 1) / patience)^decay, and at most 1
    Normalised    size / n^decay / (the entry's root mean square error)

To add a rule:

1. Subclass `StepSize` here, and decorate it with `@pytree`. It needs no `@stored`. The update rules
   take any `StepSize`, and need no change.
2. Pass it to the learner in `presets/tabular_presets.py`: in the `build` of `QLearningSettings` for
   `sm_disc`, or of `ActorCriticSettings` for `sm_dcac` and `sm_ac2`.
3. If it has no use for a setting such as `critic_decay`, refuse that in the public function, or it
   would be ignored in silence.
4. Scenarios use the same `build`, with other numbers from `revenue/learning/flight_learners.py`.
   There `CornerInterpolation.policy` expects the critic's memory to be an array of visit counts,
   shaped like the table, as that of `ByVisits` is.
"""

import jax
import jax.numpy as jnp

from smdp_jax.base.pytrees import pytree
from smdp_jax.base.types import Array, Numeric, PyTree

TableIndex = Array | tuple[Array, Array]  # a state, or a state and an action

_MAX_STEP_COUNT = 2**31 - 1  # the largest int32


class StepSize:
    """A step-size rule, which may keep a memory for each entry. Subclasses are pytrees."""

    def init(self, shape: tuple[int, ...]) -> PyTree:
        """The memory at the start, for a table of this shape."""
        return ()

    def __call__(
        self, memory: PyTree, index: TableIndex, k: Array, error: Array
    ) -> tuple[Numeric, PyTree]:
        """The step size for one update.

        Args:
            memory: As `init` or the last call gave it.
            index: The entry that is about to move.
            k: [] int32, the steps of the run, this one included.
            error: [] The error that the step size will multiply.

        Returns:
            The [] step size, and the new memory.
        """
        raise NotImplementedError


@pytree
class Logarithmic(StepSize):
    """size · log(k + 1) / (k + 1), the critic's μ in Gosavi (2007)."""

    size: Numeric

    def __call__(
        self, memory: tuple[()], index: TableIndex, k: Array, error: Array
    ) -> tuple[Numeric, tuple[()]]:
        return self.size * jnp.log(k + 1.0) / (k + 1.0), memory


@pytree
class Harmonic(StepSize):
    """size / (k + 1), the actor's η in Gosavi (2007)."""

    size: Numeric

    def __call__(
        self, memory: tuple[()], index: TableIndex, k: Array, error: Array
    ) -> tuple[Numeric, tuple[()]]:
        return self.size / (k + 1.0), memory


@pytree
class ByVisits(StepSize):
    """size / (1 + earlier visits / patience)^decay, and at most 1.

    Each entry counts its own visits, so one that is first met late in a run still learns quickly.
    """

    size: Numeric
    decay: Numeric
    patience: Numeric  # visits

    def init(self, shape: tuple[int, ...]) -> Array:
        return jnp.zeros(shape)

    def __call__(
        self, visits: Array, index: TableIndex, k: Array, error: Array
    ) -> tuple[Array, Array]:
        age = 1 + visits[index] / self.patience
        return jnp.minimum(self.size * _power(age, -self.decay), 1), visits.at[index].add(1)


@pytree
class Normalised(StepSize):
    """size / visits^decay, over the entry's typical error, so the units of reward do not matter.

    The memory holds an entry's visits and its mean squared error side by side, so that a step
    makes one write.
    """

    size: Numeric
    decay: Numeric

    def init(self, shape: tuple[int, ...]) -> Array:
        return jnp.zeros((*shape, 2))

    def __call__(
        self, memory: Array, index: TableIndex, k: Array, error: Array
    ) -> tuple[Array, Array]:
        visits, mean_square = memory[index][0] + 1, memory[index][1]
        mean_square += jax.lax.rsqrt(visits) * (error**2 - mean_square)
        # Where every error has been 0, the inverse must be finite, and so must its gradient.
        tiny = jnp.finfo(mean_square.dtype).tiny
        inverse_error = jax.lax.rsqrt(jax.lax.stop_gradient(mean_square) + tiny)
        step_size = self.size * _power(visits, -self.decay) * inverse_error
        return step_size, memory.at[index].set(jnp.where(jnp.arange(2) == 0, visits, mean_square))


def increment_step_count(k: Array) -> Array:
    """k + 1, which stops short of overflowing."""
    return jnp.minimum(k, _MAX_STEP_COUNT - 1) + 1


def _power(base: Array, exponent: Numeric) -> Array:
    # XLA vectorises `exp` and `log` on a CPU, and not `**`.
    return jnp.exp(exponent * jnp.log(base))
