"""Action spaces: whole numbers, vectors of whole numbers, and real numbers between bounds.

A learner sees a discrete action as one whole number. A user may write it as a vector, such as a
choice at each of several stations. The space translates: `encode` goes from the user's form to the
learner's, and `decode` goes back.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple, cast

import jax
import jax.numpy as jnp
import numpy as np

from smdp_jax.base.argument_checks import check_count
from smdp_jax.base.errors import InputError
from smdp_jax.base.pytrees import array_namespace, is_traced, pytree, static
from smdp_jax.base.schemas import stored
from smdp_jax.base.types import Array, ArrayLike, SomeArray

# Every observation holds a flag for each joint action, and a network an output for each.
MAX_JOINT_ACTIONS = 1_000_000


@pytree
class ActionSpace:
    """Whole numbers from 0, which users and learners see alike. The other spaces extend it."""

    def default_action(self) -> Array:
        """Return some action in the learner's form, for its shape and type."""
        return jnp.int32(0)

    def checked(self, action: ArrayLike) -> Array:
        """Return a learner's action as an array, or raise `InputError` if its form is wrong."""
        action = jnp.asarray(action)
        if action.shape or jnp.issubdtype(action.dtype, jnp.floating):
            raise InputError(f"a policy gives one whole number, not {jax.typeof(action)}")
        return action.astype(jnp.int32)

    def encode(self, action: ArrayLike) -> Array:
        """Return one action of the user's in the learner's form."""
        return self.checked(action)

    def decode(self, actions: Array) -> Array:
        """Return a learner's actions, with any leading axes, in the user's form."""
        return actions


@stored("Vectors", fields="sizes", kind="vectors")
@pytree
class VectorSpace(ActionSpace):
    """Several discrete choices at once. A learner sees the row-major index of their combination."""

    sizes: tuple[int, ...] = static()  # the number of options of each part

    def encode(self, action: ArrayLike) -> Array:
        """Return the index of a [parts] action, or −1 if a part is out of range."""
        parts, sizes = jnp.asarray(action), np.array(self.sizes)
        if parts.shape != sizes.shape or jnp.issubdtype(parts.dtype, jnp.floating):
            raise InputError(f"a policy gives {len(sizes)} whole numbers, not {jax.typeof(parts)}")
        joint = jnp.sum(parts * self._strides, dtype=jnp.int32)
        return jnp.where(jnp.all((parts >= 0) & (parts < sizes)), joint, -1)

    def decode(self, actions: Array) -> Array:
        """Return [..., parts] for [...] indices. A NumPy array stays one, and −1 stays −1."""
        joint = actions[..., None]
        parts = joint // self._strides % np.array(self.sizes, np.int32)
        xp = np if isinstance(joint, np.ndarray) else jnp
        return xp.where(joint < 0, -1, parts)

    @property
    def _strides(self) -> np.ndarray:
        return np.cumprod([1, *self.sizes[:0:-1]], dtype=np.int32)[::-1]


@stored("Box", fields="low high", kind="box")
@pytree
class BoxSpace(ActionSpace):
    """Real numbers between bounds, both included."""

    low: SomeArray  # of the shape of an action
    high: SomeArray  # likewise

    def default_action(self) -> Array:
        """Return the centre of the box."""
        return jnp.asarray((self.low + self.high) / 2, float)

    def checked(self, action: ArrayLike) -> Array:
        action, shape = jnp.asarray(action, float), jnp.shape(self.low)
        if action.size != jnp.size(self.low):
            raise InputError(f"a policy gives an action of shape {shape}, not {action.shape}")
        return action.reshape(shape)

    def from_unit(self, unit: Array) -> Array:
        """Return the action for a flat vector in which −1 and 1 stand for the bounds."""
        unit = unit.reshape(jnp.shape(self.low))
        action = self.default_action() + unit * (self.high - self.low) / 2
        return jnp.clip(action, self.low, self.high)


class ActionSpec(NamedTuple):
    """The actions of a process."""

    num_actions: int  # the length of an observation's `allowed`, which is 1 for a box
    space: ActionSpace | None  # None for plain whole numbers


def make_action_space(
    num_actions: int | Sequence[int] | None, bounds: Sequence[ArrayLike] | None
) -> ActionSpec:
    """Check the `num_actions` and `action_bounds` of `smdp_jax.process`, of which one is given."""
    if num_actions is not None and bounds is not None:
        raise InputError("give num_actions, or action_bounds for continuous actions, but not both")
    if bounds is not None:
        return ActionSpec(1, _make_box(bounds))
    if num_actions is None:
        raise InputError("a process needs num_actions, or action_bounds for continuous actions")
    if not np.ndim(num_actions):
        return ActionSpec(check_count("num_actions", num_actions), None)
    sizes = tuple(check_count("num_actions", size) for size in cast(Sequence[int], num_actions))
    count = math.prod(sizes) if sizes else 0
    if not 1 <= count <= MAX_JOINT_ACTIONS:
        raise InputError(
            f"num_actions={list(sizes)} gives {count:,} joint actions: the product of num_actions "
            f"must be at least 1 and at most {MAX_JOINT_ACTIONS:,}"
        )
    return ActionSpec(count, VectorSpace(sizes))


def _make_box(bounds: Sequence[ArrayLike]) -> BoxSpace:
    xp = array_namespace(bounds)
    try:
        low, high = xp.broadcast_arrays(*(xp.asarray(bound, float) for bound in bounds))
    except (TypeError, ValueError):
        raise InputError("action_bounds is (low, high): two arrays of one shape") from None
    if not is_traced((low, high)) and not np.all(np.isfinite(high - low) & (low < high)):
        raise InputError(f"action_bounds must be finite, with low under high, not {low}, {high}")
    return BoxSpace(xp.array(low), xp.array(high))
