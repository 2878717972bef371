"""The operations that the fast loop knows. A step with any other is left to the plain loop.

The rewrites reorder, repeat and batch a step's operations, which is safe only for pure functions of
ordinary arrays. Listing the safe primitives by name means that one which a later JAX adds costs
speed, and never correctness.
"""

from collections.abc import Container
from pathlib import Path

import jax
import jax.numpy as jnp

from smdp_jax.loops.fast_loop.internals import Jaxpr, JaxprEqn, ShapedArray, jaxprs_in_params
from smdp_jax.loops.fast_loop.jaxprs import types_of


def _names(text: str) -> frozenset[str]:
    return frozenset(text.split())


# These always end, and `vmap` only repeats them, so they may be done ahead, for all steps at once.
# With no explicit mesh, `reshard` changes nothing. `zeros_like` makes one under `shard_map`.
ELEMENTWISE = _names("""
abs add add_any and atan2 cbrt ceil clamp complex convert_element_type copy cos div eq erf erf_inv
exp exp2 expm1 floor ge gt imag integer_pow is_finite le lgamma log log1p logistic lt max min mul ne
neg not or pow real rem round rsqrt select_n shift_left shift_right_arithmetic shift_right_logical
sign sin sqrt square stop_gradient sub tan tanh xor
""")
SIMPLE = ELEMENTWISE | _names("""
argmax argmin bitcast_convert_type broadcast_in_dim concatenate cummax cummin cumsum dynamic_slice
dynamic_update_slice fence gather iota pad random_bits random_fold_in random_gamma random_seed
random_split random_unwrap random_wrap reduce_and reduce_or reshape reshard rev slice split squeeze
stack take threefry2x32 transpose unstack
""")
REDUCTIONS = _names("reduce_max reduce_min reduce_prod reduce_sum")
SCATTERS = _names("scatter scatter-add scatter-sub scatter-mul scatter-min scatter-max")
# The same holds for these, which are rarer or need XLA's runtime, so no single kernel gets them.
_OTHER_SIMPLE = _names("""
acos acosh asin asinh atan atanh bessel_i0e bessel_i1e cholesky clz conj conv_general_dilated cosh
cumlogsumexp cumprod digamma dot_general eigh empty eq_to erfc fft householder_product le_to log2
lt_to lu lu_pivots_to_permutation name nextafter one_minus_square optimization_barrier polygamma
polynomial population_count qr random_clone reduce_precision reduce_window_max reduce_window_min
reduce_window_sum reduce_xor sinh sort svd tile top_k triangular_solve
""")
# These hold other operations, which must be known too.
CALLS = _names("closed_call custom_jvp_call custom_vjp_call eval_jaxpr jit remat2")
# And these stay in the step, as they may never end, or have a rule of their own for lanes.
CONTROL = _names("custom_vmap_call scan while")
_OTHER_FIXED = _names("""
buffer_callback call_hi_primitive cond custom_linear_solve device_put igamma igammac loop
platform_index pure_callback random_poisson regularized_incomplete_beta
""")

_MOVABLE = SIMPLE | REDUCTIONS | SCATTERS | _OTHER_SIMPLE | CALLS
_KNOWN = _MOVABLE | CONTROL | _OTHER_FIXED
_PACKAGE_FOLDER = str(Path(__file__).parents[2])


def is_known(step: Jaxpr) -> bool:
    """Whether a step is a pure function of ordinary arrays, in known operations alone."""
    inputs = types_of([*step.constvars, *step.invars])
    return all(map(_is_ordinary_array, inputs)) and all(
        _consists_of(_KNOWN, equation) for equation in step.eqns
    )


def is_movable(equation: JaxprEqn) -> bool:
    """Whether an equation may be computed ahead of the loop, even for steps that are not taken."""
    return _consists_of(_MOVABLE, equation)


def _consists_of(names: Container[str], equation: JaxprEqn) -> bool:
    """Whether an equation, and all that it holds, are pure uses of the primitives named."""
    nested = (x for jaxpr in jaxprs_in_params(equation.params) for x in jaxpr.eqns)
    return (
        equation.primitive.name in names
        and not equation.effects
        and not _has_foreign_batching_rule(equation)
        and all(map(_is_ordinary_array, types_of(equation.outvars)))
        and all(_consists_of(names, x) for x in nested)
    )


def _has_foreign_batching_rule(equation: JaxprEqn) -> bool:
    """Whether its rule for `vmap` is a user's own, which may mix the lanes or be missing."""
    name, params = equation.primitive.name, equation.params
    if name == "custom_vmap_call":
        return _PACKAGE_FOLDER not in params["call"].jaxpr.debug_info.func_src_info
    if name == "pure_callback":
        return params["vmap_method"] is None
    if name == "call_hi_primitive":
        return not type(params.get("_prim")).__module__.startswith("jax._src.numpy")
    return False


def _is_ordinary_array(aval: ShapedArray) -> bool:
    """Whether a type is an array of fixed shape, with no mesh in it.

    Of random keys only Threefry's count, as the others' draws depend on the neighbouring lanes.
    """
    if type(aval).__name__ != "ShapedArray" or aval.sharding.mesh.explicit_axes:
        return False
    is_special = jnp.issubdtype(aval.dtype, jax.dtypes.extended) and str(aval.dtype) != "key<fry>"
    return not is_special and all(isinstance(size, int) for size in aval.shape)
