"""Action spaces: whole numbers, vectors of whole numbers, and real numbers between bounds.

A user may write a discrete action as a vector, such as a choice at each of several stations. A
learner sees it in one of two forms. In the *joint* form it is one whole number, which counts all
the combinations, as tables and exact solvers need. *In parts* it stays a vector, so that the cost
grows with the sum of the parts' options and not their product.

The space translates: `encode` goes from the user's form to the learner's, and `decode` goes back.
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

# In the joint form, every observation holds a flag for each combination.
MAX_JOINT_ACTIONS = 1_000_000


@pytree
class ActionSpace:
    """Whole numbers from 0, which users and learners see alike. The other spaces extend it."""

    def default_action(self) -> Array:
        """Return some action in the learner's form, for its shape and type."""
        return jnp.int32(0)

    def all_allowed(self, num_actions: int) -> Array:
        """Return the `allowed` of an observation in which nothing is forbidden."""
        return jnp.ones(num_actions, bool)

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
        parts, sizes = PartsSpace(self.sizes).checked(action), np.array(self.sizes)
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


@stored("Parts", fields="sizes", kind="parts")
@pytree
class PartsSpace(ActionSpace):
    """Several discrete choices at once, which a learner too sees as a vector.

    An observation's `allowed` is then [parts, options]: a row for each part, padded with False.
    """

    sizes: tuple[int, ...] = static()  # the number of options of each part

    def default_action(self) -> Array:
        return jnp.zeros(len(self.sizes), jnp.int32)

    def all_allowed(self, num_actions: int) -> Array:
        return jnp.asarray(np.arange(max(self.sizes)) < np.array(self.sizes)[:, None])

    def checked(self, action: ArrayLike) -> Array:
        parts, count = jnp.asarray(action), len(self.sizes)
        if parts.shape != (count,) or jnp.issubdtype(parts.dtype, jnp.floating):
            raise InputError(f"a policy gives {count} whole numbers, not {jax.typeof(parts)}")
        return parts.astype(jnp.int32)


def require_joint_form(space: ActionSpace, needed_by: str) -> None:
    """Refuse actions that are in parts, as those with too many combinations always are."""
    if isinstance(space, PartsSpace):
        raise InputError(
            f"num_actions={list(space.sizes)} gives {math.prod(space.sizes):,} combinations, and "
            f"{needed_by} can list at most {MAX_JOINT_ACTIONS:,}: use hdp or neural_ac, which "
            "choose part by part"
        )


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

    num_actions: int  # counting every combination of parts. It is 1 for a box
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
    if not sizes:
        raise InputError("num_actions is empty: give the number of options of at least one part")
    count = math.prod(sizes)
    return ActionSpec(count, (VectorSpace if count <= MAX_JOINT_ACTIONS else PartsSpace)(sizes))


def _make_box(bounds: Sequence[ArrayLike]) -> BoxSpace:
    xp = array_namespace(bounds)
    try:
        low, high = xp.broadcast_arrays(*(xp.asarray(bound, float) for bound in bounds))
    except (TypeError, ValueError):
        raise InputError("action_bounds is (low, high): two arrays of one shape") from None
    if not is_traced((low, high)) and not np.all(np.isfinite(high - low) & (low < high)):
        raise InputError(f"action_bounds must be finite, with low under high, not {low}, {high}")
    return BoxSpace(xp.array(low), xp.array(high))
