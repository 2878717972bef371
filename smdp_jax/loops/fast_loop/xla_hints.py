"""Two hints to XLA's CPU compiler: the fence, and the single kernel.

Neither changes a result, and other platforms see neither. Both rest on attributes that XLA does not
document.
"""

from collections.abc import Callable, Sequence
from typing import TypeVar

import jax
import jax.numpy as jnp

from smdp_jax.base.types import Array
from smdp_jax.loops.fast_loop.internals import (
    AxisData,
    IrValues,
    Layout,
    LoweringRuleContext,
    Primitive,
    deflinear2,
    fancy_primitive_batchers,
    lower_fun,
    register_lowering,
    set_xla_metadata,
    with_layout_constraint,
)

T = TypeVar("T")

fence_p = Primitive("fence")


def fence(value: T) -> T:
    """See `dispatch.fence`."""
    return jax.tree.map(fence_p.bind, value)


def call_as_kernel(
    function: Callable[..., list[Array]], *arguments: Array, num_maybe_unused: int
) -> list[Array]:
    """Call a function as one piece of machine code, with no dispatch for each of its operations.

    XLA does this itself for the smallest loops. Only a lowering that `accepts_hints` may ask for
    it, and only for what `cpu_kernels.fits_in_kernel` accepts.

    XLA aborts on a kernel that has no use for an argument. So the first `num_maybe_unused` are
    handed back, and the function must use the rest. Empty arguments are not passed at all, and
    constants are hidden behind a barrier, or XLA would fold them in and leave them unused.
    """

    def kernel(*passed: Array | None) -> tuple[list[Array], tuple[Array | None, ...]]:
        pairs = zip(passed, arguments, strict=True)
        restored = (jnp.zeros(like.shape, like.dtype) if x is None else x for x, like in pairs)
        # Without the barrier, `jit` would itself hand back whatever is unchanged.
        return jax.lax.optimization_barrier((function(*restored), passed[:num_maybe_unused]))

    hidden = jax.lax.optimization_barrier([x if x.size else None for x in arguments])
    (first, *others), _ = jax.jit(kernel)(*hidden)
    # Metadata on one result marks the call that made it.
    return [set_xla_metadata(first, inlineable="false", xla_cpu_small_call="true"), *others]


def accepts_hints(context: LoweringRuleContext) -> bool:
    """Whether a CPU's lowering is for this XLA and no other, and is not split among devices."""
    if context.module_context.lowering_parameters.for_export:
        return False
    axes = context.module_context.axis_context
    if hasattr(axes, "manual_axes") and hasattr(axes, "mesh"):  # under `shard_map`
        return all(size == 1 or name in axes.manual_axes for name, size in axes.mesh.shape.items())
    return getattr(axes, "num_devices", 1) == 1


# JAX 0.10 drops a barrier before it fuses, but a call that is not inlined stays.
_barrier = jax.jit(jax.lax.optimization_barrier)


def _lower_fence_on_cpu(context: LoweringRuleContext, operand: IrValues) -> Sequence[IrValues]:
    def store(value: Array) -> Array:
        is_key = jnp.issubdtype(value.dtype, jax.dtypes.extended)
        if sum(size > 1 for size in value.shape) > 1 and not is_key:
            # Row-major, so that the lanes, which come last, lie side by side.
            value = with_layout_constraint(value, Layout(tuple(range(value.ndim))))
        return set_xla_metadata(_barrier(value), inlineable="false")

    if not accepts_hints(context):
        return [operand]
    return lower_fun(store, multiple_results=False)(context, operand)


def _batch_fence(
    _: AxisData, values: Sequence[Array], batch_axes: Sequence[int | None]
) -> tuple[Array, int | None]:
    """The rule for `vmap`, which puts the lanes last."""
    (value,), (axis,) = values, batch_axes
    if axis is None:
        return fence_p.bind(value), None
    return fence_p.bind(jnp.moveaxis(value, axis, -1)), value.ndim - 1


fence_p.def_impl(lambda value: value)
fence_p.def_abstract_eval(lambda value: value)
deflinear2(fence_p, lambda cotangent, _: [cotangent])
fancy_primitive_batchers[fence_p] = _batch_fence
register_lowering(fence_p, lambda _, value: [value])
register_lowering(fence_p, _lower_fence_on_cpu, platform="cpu")
