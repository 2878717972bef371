"""How far an entry of a table moves for an error."""

from typing import Any

import jax
import jax.numpy as jnp

from smdp_jax.base.pytrees import pytree

_LAST_STEP = 2**31 - 2


class StepSize:
    """A step size with a memory of its own. Subclasses are pytrees."""

    def init(self, shape: tuple[int, ...]) -> Any:
        """The memory, for a table of this shape."""
        return ()

    def __call__(self, memory: Any, place: Any, k: jax.Array, error: Any) -> tuple[Any, Any]:
        """The step size at this place of the table, at step k of the run, and the new memory."""
        raise NotImplementedError


@pytree
class Logarithmic(StepSize):
    """size · log(k + 1) / (k + 1), the paper's μ."""

    size: Any

    def __call__(self, memory: Any, place: Any, k: jax.Array, error: Any) -> tuple[Any, Any]:
        return self.size * jnp.log(k + 1.0) / (k + 1.0), memory


@pytree
class Harmonic(StepSize):
    """size / (k + 1), the paper's η."""

    size: Any

    def __call__(self, memory: Any, place: Any, k: jax.Array, error: Any) -> tuple[Any, Any]:
        return self.size / (k + 1.0), memory


@pytree
class ByVisits(StepSize):
    """size / (1 + earlier visits / patience)^decay, and at most 1."""

    size: Any
    decay: Any
    patience: Any

    def init(self, shape: tuple[int, ...]) -> jax.Array:
        return jnp.zeros(shape)

    def __call__(self, memory: Any, place: Any, k: jax.Array, error: Any) -> tuple[Any, Any]:
        age = 1 + memory[place] / self.patience
        return jnp.minimum(self.size * _power(age, -self.decay), 1), memory.at[place].add(1)


@pytree
class Normalised(StepSize):
    """size / visits^decay, over the place's typical error, so units of reward do not matter."""

    size: Any
    decay: Any

    def init(self, shape: tuple[int, ...]) -> jax.Array:
        return jnp.zeros((*shape, 2))  # the visits and the mean squared error

    def __call__(self, memory: Any, place: Any, k: jax.Array, error: Any) -> tuple[Any, Any]:
        visits, squared = memory[place][0] + 1, memory[place][1]
        squared += jax.lax.rsqrt(visits) * (error**2 - squared)
        # Without an error there is no step to take, and no slope to take of one.
        unit = jax.lax.rsqrt(jax.lax.stop_gradient(squared) + jnp.finfo(squared.dtype).tiny)
        step = self.size * _power(visits, -self.decay) * unit
        return step, memory.at[place].set(jnp.where(jnp.arange(2) == 0, visits, squared))


def next_step(k: jax.Array) -> jax.Array:
    """k + 1, which stops short of overflowing."""
    return jnp.minimum(k, _LAST_STEP) + 1


def _power(base: jax.Array, exponent: Any) -> jax.Array:
    # XLA vectorises these two on a CPU, and not `**`.
    return jnp.exp(exponent * jnp.log(base))
