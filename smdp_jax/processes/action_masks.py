"""Reading what a user's `allowed` returns: one joint mask, or a list with a mask for each part."""

import functools
import warnings
from collections.abc import Sequence
from typing import NamedTuple

import jax.numpy as jnp

from smdp_jax.base.errors import InputError, InputWarning
from smdp_jax.base.phrases import format_count
from smdp_jax.base.types import Array, PyTree
from smdp_jax.core.actions import ActionSpace, PartsSpace, VectorSpace
from smdp_jax.core.faults import FaultCause, StepCheck


class PartMasks(NamedTuple):
    """A mask for each part of an action."""

    rows: Array  # [parts, options] bool, padded with False


def read_masks(returned: PyTree, space: ActionSpace, num_actions: int) -> Array | PartMasks:
    """Return the masks of the parts, or else the joint mask, with an axis for each part.

    Raises:
        InputError: If `returned` has neither form.
    """
    if not isinstance(space, VectorSpace | PartsSpace):
        return _read_joint_mask(returned, (num_actions,))
    sizes = space.sizes
    if isinstance(returned, list | tuple) and not _lists_rows_of_joint_mask(returned, sizes):
        return _read_part_masks(returned, sizes)
    if isinstance(space, PartsSpace):
        raise InputError(
            f"num_actions={list(sizes)} has too many combinations for one mask: allowed must "
            "return a list, with a mask for each part"
        )
    return _read_joint_mask(returned, sizes)


def to_allowed(masks: Array | PartMasks | None, space: ActionSpace, num_actions: int) -> Array:
    """Return an observation's `allowed`, in the form that the space's learners take."""
    if masks is None:
        return space.all_allowed(num_actions)
    if not isinstance(masks, PartMasks):
        return masks.ravel()
    if not isinstance(space, VectorSpace):
        return masks.rows
    parts = [row[:size] for row, size in zip(masks.rows, space.sizes, strict=True)]
    return functools.reduce(lambda joint, part: (joint[:, None] & part).ravel(), parts)


def check_every_part(allowed: Array) -> StepCheck:
    """Return the check that each row of [parts, options] flags allows something."""
    has_option = allowed.any(axis=1)
    return StepCheck(FaultCause.NO_OPTION, has_option.all(), has_option.argmin().astype("int32"))


def _lists_rows_of_joint_mask(returned: Sequence[PyTree], sizes: tuple[int, ...]) -> bool:
    """Whether a list is a joint mask that was not made an array. Only 2 × 2 is ambiguous."""
    shapes = [jnp.asarray(entry).shape for entry in returned]
    if shapes != [sizes[1:]] * sizes[0]:
        return False
    if sizes != (2, 2):
        return True
    is_nested = all(isinstance(entry, list | tuple) for entry in returned)
    if is_nested:
        message = (
            "allowed returns nested lists, which are read as one joint mask of 2 × 2 actions. Say "
            "which you mean: one array for a joint mask, or a list of two arrays for the parts"
        )
        warnings.warn(message, InputWarning, stacklevel=2)
    return is_nested


def _read_part_masks(returned: Sequence[PyTree], sizes: tuple[int, ...]) -> PartMasks:
    if len(returned) != len(sizes):
        raise InputError(
            f"allowed returns a list of {format_count(len(returned), 'mask')}, but the action has "
            f"{format_count(len(sizes), 'part')}: give a mask for each"
        )
    rows = []
    for part, (mask, size) in enumerate(zip(returned, sizes, strict=True)):
        mask = jnp.asarray(mask, bool)
        if mask.shape != (size,):
            raise InputError(
                f"the mask of part {part} (counting from 0) has shape {mask.shape}, but the part "
                f"has {format_count(size, 'option')}"
            )
        rows.append(jnp.pad(mask, (0, max(sizes) - size)) if size < max(sizes) else mask)
    return PartMasks(jnp.stack(rows))


def _read_joint_mask(returned: PyTree, shape: tuple[int, ...]) -> Array:
    mask = jnp.asarray(returned, bool)
    if mask.shape != shape:
        wanted = " × ".join(map(str, shape))
        other_form = ", or a list with a mask for each part" if len(shape) > 1 else ""
        raise InputError(f"allowed must return {wanted} flags{other_form}, not {mask.shape}")
    return mask
