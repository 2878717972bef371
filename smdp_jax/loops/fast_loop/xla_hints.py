"""Two hints to XLA's CPU compiler. Neither changes a result, and other platforms see neither."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp

from smdp_jax.loops.fast_loop.internals import (
    Layout,
    Primitive,
    deflinear2,
    fancy_primitive_batchers,
    lower_fun,
    register_lowering,
    set_xla_metadata,
    with_layout_constraint,
)

fence_p = Primitive("fence")


def fence(value: Any) -> Any:
    """See `hints.fence`."""
    return jax.tree.map(fence_p.bind, value)


def as_one_kernel(function: Callable[..., list[Any]], *arguments: Any, kept: int) -> list[Any]:
    """Call a function as one piece of machine code, with no dispatch for each of its operations.

    XLA does this itself for the smallest loops. Only a lowering that `takes_hints` may ask for it,
    and only for what `kernels.fits` accepts.

    XLA aborts on a kernel that has no use for an argument. So the first `kept` are handed back, and
    the function must use the rest; and no argument may be empty, or be known to be a constant.
    """

    def kernel(*given: Any) -> Any:
        pairs = zip(given, arguments, strict=True)
        whole = (jnp.zeros(like.shape, like.dtype) if x is None else x for x, like in pairs)
        # Without the barrier, `jit` would itself hand back whatever is unchanged.
        return jax.lax.optimization_barrier((function(*whole), given[:kept]))

    hidden = jax.lax.optimization_barrier([x if x.size else None for x in arguments])
    (first, *others), _ = jax.jit(kernel)(*hidden)
    return [set_xla_metadata(first, inlineable="false", xla_cpu_small_call="true"), *others]


def takes_hints(context: Any) -> bool:
    """Whether a CPU's lowering is for this XLA and no other, and is not split among devices."""
    if context.module_context.lowering_parameters.for_export:
        return False
    axes = context.module_context.axis_context
    if hasattr(axes, "manual_axes"):
        return all(size == 1 or name in axes.manual_axes for name, size in axes.mesh.shape.items())
    return getattr(axes, "num_devices", 1) == 1


# JAX 0.10 drops a barrier before it fuses, but a call that is not inlined stays.
_barrier = jax.jit(jax.lax.optimization_barrier)


def _lower_fence(context: Any, value: Any) -> Any:
    def called(value: Any) -> Any:
        if sum(size > 1 for size in value.shape) > 1 and not jnp.issubdtype(
            value.dtype, jax.dtypes.extended
        ):
            value = with_layout_constraint(value, Layout(tuple(range(value.ndim))))
        return set_xla_metadata(_barrier(value), inlineable="false")

    return lower_fun(called, False)(context, value) if takes_hints(context) else [value]


def _lanes_last(_: Any, values: Any, axes: Any) -> tuple[jax.Array, int | None]:
    if axes[0] is None:
        return fence_p.bind(values[0]), None
    return fence_p.bind(jnp.moveaxis(values[0], axes[0], -1)), values[0].ndim - 1


fence_p.def_impl(lambda value: value)
fence_p.def_abstract_eval(lambda value: value)
deflinear2(fence_p, lambda cotangent, _: [cotangent])
fancy_primitive_batchers[fence_p] = _lanes_last
register_lowering(fence_p, lambda _, value: [value])
register_lowering(fence_p, _lower_fence, platform="cpu")
