"""What a loop means, in JAX's documented functions alone. The fast loop is tested against it.

While a user is debugging (see `base.debugging`), all the loops here are Python's own, so that the
user's step sees concrete values and an error points to its line.
"""

import contextlib
import math
from collections.abc import Callable
from typing import TypeAlias, TypeVar

import jax
import jax.numpy as jnp

from smdp_jax.base.debugging import is_debugging
from smdp_jax.base.pytrees import is_traced
from smdp_jax.base.types import Array, Numeric, PyTree

Carry = TypeVar("Carry")
Output = TypeVar("Output")
# From the carry and the step's number, to the next carry and the step's output.
StepFunction: TypeAlias = Callable[[Carry, Array], tuple[Carry, Output]]


def scan(
    step: StepFunction[Carry, Output],
    carry: Carry,
    count: Numeric,
    max_count: int,
    large_steps: bool = False,
) -> tuple[Carry, Output]:
    """As `dispatch.scan`, for a step that keeps the types of its carry."""
    step = jax.jit(step)  # so that it is traced once, and debugging opens only the step that fails
    if is_debugging() and not is_traced(count) and count > 0:
        outputs = []
        for i in range(min(int(count), max_count)):
            carry, output = step(carry, jnp.int32(i))
            outputs.append(output)
        outputs += [jax.tree.map(jnp.zeros_like, output)] * (max_count - len(outputs))
        return carry, _stack(outputs)
    with jax.disable_jit(False):  # or a traced loop would be written out, step by step
        return _compiled_scan(step, carry, count, max_count, large_steps)


def _compiled_scan(
    step: StepFunction[Carry, Output],
    carry: Carry,
    count: Numeric,
    max_count: int,
    large_steps: bool,
) -> tuple[Carry, Output]:
    """A `lax.scan` over all `max_count` steps, which skips those from `count` on."""
    if not large_steps and isinstance(count, int) and count >= max_count:
        return jax.lax.scan(step, carry, jnp.arange(max_count, dtype=jnp.int32))
    _, output_types = jax.eval_shape(step, carry, jnp.int32(0))
    count = jnp.minimum(count, max_count)

    def skip(carry: Carry, i: Array) -> tuple[Carry, Output]:
        return carry, jax.tree.map(lambda x: jnp.zeros(x.shape, x.dtype), output_types)

    def body(carry: Carry, i: Array) -> tuple[Carry, Output]:
        return jax.lax.cond(i < count, step, skip, carry, i)

    if not large_steps:
        return jax.lax.scan(body, carry, jnp.arange(max_count, dtype=jnp.int32))

    # Two levels of checkpoints, over √n segments of √n steps, so that reverse mode keeps about √n
    # carries and not n.
    def segment(carry: Carry, steps: Array) -> tuple[Carry, Output]:
        return jax.lax.scan(jax.checkpoint(body, prevent_cse=False), carry, steps)

    length = math.isqrt(max_count - 1) + 1
    segments = math.ceil(max_count / length)
    steps = jnp.arange(segments * length, dtype=jnp.int32).reshape(-1, length)
    carry, outputs = jax.lax.scan(jax.checkpoint(segment, prevent_cse=False), carry, steps)
    return carry, jax.tree.map(lambda x: x.reshape(steps.size, *x.shape[2:])[:max_count], outputs)


def apply_if(condition: Numeric, change: Callable[[Carry], Carry], state: Carry) -> Carry:
    """`change(state)` if the [] condition holds, and else the state, as by `lax.cond`."""
    if is_traced(condition):
        return jax.lax.cond(condition, change, lambda state: state, state)
    return change(state) if condition else state


def map_sequentially(function: Callable[..., Output], *batches: PyTree) -> Output:
    """Map over the arguments' leading axis, as `lax.map`. Reverse mode keeps one item's work."""
    if not is_debugging():
        return jax.lax.map(jax.checkpoint(lambda items: function(*items)), batches)
    function, size = jax.jit(function), len(jax.tree.leaves(batches)[0])
    return _stack([function(*jax.tree.map(lambda x, i=i: x[i], batches)) for i in range(size)])


def map_batched(function: Callable[..., Output], *batches: PyTree) -> Output:
    """Map over the arguments' leading axis, by `jax.vmap` if it can, and else sequentially."""
    if not is_debugging():
        # Some operations have no rule for `vmap`, such as a user's call to the host.
        with contextlib.suppress(NotImplementedError):
            return jax.vmap(function)(*batches)
    return map_sequentially(function, *batches)


def _stack(items: list[Output]) -> Output:
    return jax.tree.map(lambda *leaves: jnp.stack(leaves), *items)
