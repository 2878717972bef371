"""Online bin packing, in which each item is put in a bin before the next is seen."""

import jax.numpy as jnp
import numpy as np

from smdp_jax.base.argument_checks import check_count
from smdp_jax.base.types import Array
from smdp_jax.core.events import Events
from smdp_jax.problems.problem import Problem
from smdp_jax.processes.make_process import process

_WEIGHTS = np.array([10, 20, 30, 40, 50], np.int32)
_PROBABILITIES = np.array([0.2, 0.3, 0.25, 0.15, 0.1])
_CAPACITY = 100
_MAX_BINS = 100
_LEAST_COSTS = {3: 0.0688667, 5: 0.000007}  # by the number of bins


def bin_packing(bins: int = 3) -> Problem:
    """Bins that hold a weight of 100, and items that come one at a time.

    An item weighs 10, 20, 30, 40 or 50, with the probabilities 0.2, 0.3, 0.25, 0.15 and 0.1. The
    state is [bins + 1]: the weight in each bin, and then that of the item. The action is the bin to
    put it in. A bin that reaches 100 is emptied, and the weight over 100 is the cost.

    Args:
        bins: The number of bins, at most 100. There are 5 · 10^bins states.

    Returns:
        The problem. Its baseline, "best fit", takes the fullest bin in which the item fits, and
        otherwise the emptiest.

    Raises:
        InputError: If `bins` is out of range.

    Example:
        >>> import smdp_jax as sj
        >>> sj.problems.bin_packing(3).best_known
        -0.0688667

    """
    bins = check_count("bins", bins, most=_MAX_BINS)

    def events(state: Array, chosen: Array) -> Events:
        loads = state[:-1] + state[-1] * (jnp.arange(bins) == chosen)
        kept = jnp.broadcast_to(jnp.where(loads < _CAPACITY, loads, 0), (len(_WEIGHTS), bins))
        return Events(
            state=jnp.column_stack([kept, _WEIGHTS]),
            probability=_PROBABILITIES,
            reward=-jnp.maximum(loads - _CAPACITY, 0).sum(),
        )

    def best_fit(state: Array) -> Array:
        loads = state[:-1] + state[-1]
        return jnp.argmax(jnp.where(loads <= _CAPACITY, loads, -loads))

    first = np.append(np.zeros(bins, np.int32), _WEIGHTS[0])
    model = process(init=lambda key: first, events=events, num_actions=bins)
    if bins not in _LEAST_COSTS:
        return Problem(model, {"best fit": best_fit})
    return Problem(model, {"best fit": best_fit}, -_LEAST_COSTS[bins], "the optimum, from DynaPlex")
