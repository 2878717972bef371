"""Which numbers of a state a user's `features` leave out.

A policy must not act on them, while a critic that is to solve Bellman's equation has to see them.
They are found by finite differences, in some made-up states. A number is hidden if raising it by 1
moves the features only as the numbers before it can: not at all, for example, or just as another
term of the same sum does.

The answer must be the same however the process is traced, so `params` are replaced by ones. Where
the function closes over a traced value, or the state is very large, the numbers beyond the length
of the features count as hidden.
"""

import functools
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np

from smdp_jax.base.host_types import IntArray
from smdp_jax.base.pytrees import is_traced
from smdp_jax.base.types import Array, ArrayLike, PyTree
from smdp_jax.core.randomness import is_key

_MAX_TRIED_NUMBERS = 512  # in a state. The trials take memory as its square
_TRIAL_STATES = 16
_TRIAL_VALUES = 4  # each number of a trial state is a whole number below this
# A move counts as new if this fraction of it is left when the earlier ones are taken off.
_INDEPENDENCE = 1e-3


def find_hidden_entries(
    features: Callable[..., ArrayLike], state: PyTree, params: PyTree
) -> IntArray:
    """Return the indices, in `flatten_to_vector(state)`, of the numbers that `features` hide.

    Args:
        features: The user's function.
        state: A state, of which only the shapes and types are read.
        params: The function's last argument, or None. Likewise.
    """
    leaves, structure = jax.tree.flatten(jax.eval_shape(lambda: (_zeros_like(state), params)))
    return _find(features, structure, tuple(leaves))


@functools.lru_cache(maxsize=32)
def _find(
    features: Callable[..., ArrayLike],
    structure: jax.tree_util.PyTreeDef,
    leaves: tuple[jax.ShapeDtypeStruct, ...],
) -> IntArray:
    state, params = jax.tree.unflatten(structure, leaves)
    size = sum(leaf.size for leaf in jax.tree.leaves(state) if not is_key(leaf))

    def features_of(numbers: Array) -> Array:
        ones = jax.tree.map(lambda leaf: leaf if is_key(leaf) else leaf + 1, _zeros_like(params))
        last = () if params is None else (ones,)
        return jnp.asarray(features(_with_numbers(state, numbers), *last), float).ravel()

    by_length = np.arange(min(jax.eval_shape(features_of, np.zeros(size)).size, size), size)
    if size > _MAX_TRIED_NUMBERS:
        return by_length
    trials = np.random.default_rng(0).integers(_TRIAL_VALUES, size=(_TRIAL_STATES, size))
    trials[0] = 0
    moved = trials + np.eye(size + 1, size, k=-1)[:, None]  # [1 + numbers, trials, numbers]
    with jax.ensure_compile_time_eval():
        seen = jax.jit(jax.vmap(jax.vmap(features_of)))(moved)
    if is_traced(seen):
        return by_length

    seen = np.nan_to_num(np.asarray(seen, float), posinf=0, neginf=0)
    moves = (seen[1:] - seen[0]).reshape(size, -1)
    basis, hidden = np.zeros((0, moves.shape[1])), []
    for index, move in enumerate(moves):  # Gram and Schmidt's orthogonalisation
        new = move - (basis @ move) @ basis
        if np.linalg.norm(new) > _INDEPENDENCE * np.linalg.norm(move):
            basis = np.vstack([basis, new / np.linalg.norm(new)])
        else:
            hidden.append(index)
    return np.array(hidden, int)


def _zeros_like(tree: PyTree) -> PyTree:
    return jax.tree.map(lambda leaf: jnp.zeros(leaf.shape, leaf.dtype), tree)


def _with_numbers(state: PyTree, numbers: Array) -> PyTree:
    """Undo `flatten_to_vector`, for a state of these shapes and types."""
    leaves, structure = jax.tree.flatten(_zeros_like(state))
    start = 0
    for position, leaf in enumerate(leaves):
        if not is_key(leaf):
            own = numbers[start : start + leaf.size]
            leaves[position], start = own.reshape(leaf.shape).astype(leaf.dtype), start + leaf.size
    return jax.tree.unflatten(structure, leaves)
