"""Kinds of action. Learners see one whole number, or real numbers; a user may see a vector."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from smdp_jax.base.argument_checks import check_count
from smdp_jax.base.errors import InputError
from smdp_jax.base.pytrees import array_namespace, is_traced, pytree, static
from smdp_jax.base.schemas import stored

MAX_JOINT_ACTIONS = 1_000_000


@pytree
class ActionSpace:
    """Whole numbers from 0."""

    def first(self) -> jax.Array:
        """An action as learners see it."""
        return jnp.int32(0)

    def checked(self, action: Any) -> jax.Array:
        """A learner's action, which must have the form of `first`."""
        action = jnp.asarray(action)
        if action.shape or jnp.issubdtype(action.dtype, jnp.floating):
            raise InputError(f"a policy gives one whole number, not {jax.typeof(action)}")
        return action.astype(jnp.int32)

    def encode(self, action: Any) -> jax.Array:
        """A user's action as learners see it."""
        return self.checked(action)

    def decode(self, actions: Any) -> Any:
        """Learners' actions as the user sees them."""
        return actions


@stored("Vectors", fields="sizes", kind="vectors")
@pytree
class VectorSpace(ActionSpace):
    """Several choices at once, which learners see as one among all their combinations."""

    sizes: tuple[int, ...] = static()

    def encode(self, action: Any) -> jax.Array:
        action, sizes = jnp.asarray(action), np.array(self.sizes)
        if action.shape != sizes.shape or jnp.issubdtype(action.dtype, jnp.floating):
            raise InputError(f"a policy gives {len(sizes)} whole numbers, not {jax.typeof(action)}")
        joint = jnp.sum(action * self._strides, dtype=jnp.int32)
        return jnp.where(jnp.all((action >= 0) & (action < sizes)), joint, -1)

    def decode(self, actions: Any) -> Any:
        joint = actions[..., None]
        parts = joint // self._strides % np.array(self.sizes, np.int32)
        return (np if isinstance(joint, np.ndarray) else jnp).where(joint < 0, -1, parts)

    @property
    def _strides(self) -> np.ndarray:
        return np.cumprod([1, *self.sizes[:0:-1]], dtype=np.int32)[::-1]


@stored("Box", fields="low high", kind="box")
@pytree
class BoxSpace(ActionSpace):
    """Real numbers between bounds, both included."""

    low: Any
    high: Any

    def first(self) -> jax.Array:
        return jnp.asarray((self.low + self.high) / 2, float)

    def checked(self, action: Any) -> jax.Array:
        action, shape = jnp.asarray(action, float), jnp.shape(self.low)
        if action.size != jnp.size(self.low):
            raise InputError(f"a policy gives an action of shape {shape}, not {action.shape}")
        return action.reshape(shape)

    def from_unit(self, unit: jax.Array) -> jax.Array:
        """The action that a flat vector stands for, in which −1 and 1 are the bounds."""
        unit = unit.reshape(jnp.shape(self.low))
        return jnp.clip(self.first() + unit * (self.high - self.low) / 2, self.low, self.high)


def make_action_space(num_actions: Any, bounds: Any) -> tuple[int, ActionSpace | None]:
    """How many flags `allowed` has for a learner, and the kind of action if it is not plain."""
    if (num_actions is None) == (bounds is None):
        raise InputError("give num_actions, or action_bounds for continuous actions, but not both")
    if bounds is not None:
        xp = array_namespace(bounds)
        try:
            low, high = xp.broadcast_arrays(*(xp.asarray(x, float) for x in bounds))
        except (TypeError, ValueError):
            raise InputError("action_bounds is (low, high): two arrays of one shape") from None
        if not is_traced((low, high)) and not np.all(np.isfinite(high - low) & (low < high)):
            raise InputError(
                f"action_bounds must be finite, with low under high, not {low}, {high}"
            )
        return 1, BoxSpace(xp.array(low), xp.array(high))
    if not np.ndim(num_actions):
        return check_count("num_actions", num_actions), None
    sizes = tuple(check_count("num_actions", size) for size in num_actions)
    count = np.prod(sizes, dtype=float) if sizes else 0
    return check_count("the product of num_actions", count, most=MAX_JOINT_ACTIONS), VectorSpace(
        sizes
    )
