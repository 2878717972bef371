"""What a loop means, in JAX's promised functions alone. The fast loop answers to this one.

Under `jax.disable_jit`, and when `jax.debug_nans` runs a function again to find its NaN, these are
Python's loops, so that a user's step sees numbers and an error points to its line.
"""

import contextlib
import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp

from smdp_jax.base.debugging import is_debugging
from smdp_jax.base.pytrees import is_traced

Step = Callable[[Any, jax.Array], tuple[Any, Any]]  # from the carry and the step's number


def scan(step: Step, carry: Any, count: Any, most: int, long: bool = False) -> tuple[Any, Any]:
    """As `loops.scan`, for a step that keeps the types of its carry."""
    step = jax.jit(step)  # so that it is traced once, and debugging opens only the step that fails
    if is_debugging() and not is_traced(count) and count > 0:
        outputs = []
        for i in range(min(int(count), most)):
            carry, output = step(carry, jnp.int32(i))
            outputs.append(output)
        outputs += [jax.tree.map(jnp.zeros_like, output)] * (most - len(outputs))
        return carry, _stacked(outputs)
    with jax.disable_jit(False):  # or a traced loop would be written out, step by step
        return _compiled_scan(step, carry, count, most, long)


def _compiled_scan(step: Step, carry: Any, count: Any, most: int, long: bool) -> tuple[Any, Any]:
    if not long and isinstance(count, int) and count >= most:
        return jax.lax.scan(step, carry, jnp.arange(most, dtype=jnp.int32))
    types, count = jax.eval_shape(step, carry, jnp.int32(0))[1], jnp.minimum(count, most)

    def skip(carry: Any, i: jax.Array) -> tuple[Any, Any]:
        return carry, jax.tree.map(lambda x: jnp.zeros(x.shape, x.dtype), types)

    def body(carry: Any, i: jax.Array) -> tuple[Any, Any]:
        return jax.lax.cond(i < count, step, skip, carry, i)

    def stretch(carry: Any, steps: jax.Array) -> tuple[Any, Any]:
        return jax.lax.scan(jax.checkpoint(body, prevent_cse=False), carry, steps)

    if not long:
        return jax.lax.scan(body, carry, jnp.arange(most, dtype=jnp.int32))
    # In stretches, so that reverse mode keeps as many carries as the root of the steps.
    root = math.isqrt(most - 1) + 1
    steps = jnp.arange(root * -(-most // root), dtype=jnp.int32).reshape(-1, root)
    carry, outputs = jax.lax.scan(jax.checkpoint(stretch, prevent_cse=False), carry, steps)
    return carry, jax.tree.map(lambda x: x.reshape(steps.size, *x.shape[2:])[:most], outputs)


def apply_if(condition: Any, change: Callable[[Any], Any], state: Any) -> Any:
    """The state, changed if the condition holds, as by `lax.cond`."""
    if is_traced(condition):
        return jax.lax.cond(condition, change, lambda state: state, state)
    return change(state) if condition else state


def map_sequentially(function: Callable[..., Any], *columns: Any) -> Any:
    """`function` of each row, as `lax.map`. Reverse mode keeps the work of one row at a time."""
    if not is_debugging():
        return jax.lax.map(jax.checkpoint(lambda row: function(*row)), columns)
    function, rows = jax.jit(function), range(len(jax.tree.leaves(columns)[0]))
    return _stacked([function(*jax.tree.map(lambda x, i=i: x[i], columns)) for i in rows])


def map_batched(function: Callable[..., Any], *columns: Any) -> Any:
    """`function` of each row, as `jax.vmap`, unless it holds something that has no rule for it."""
    if not is_debugging():
        with contextlib.suppress(NotImplementedError):  # such as a user's call to the host
            return jax.vmap(function)(*columns)
    return map_sequentially(function, *columns)


def _stacked(rows: list[Any]) -> Any:
    return jax.tree.map(lambda *leaves: jnp.stack(leaves), *rows)
