"""Every name that the fast loop needs and JAX does not promise. If one is gone, importing fails.

The classes at the end serve only as annotations. They are never imported when the program runs, so
a JAX that moves them does not cost the user the fast loop.
"""

# ruff: noqa: F401
from typing import TYPE_CHECKING

from jax._src.checkify import checkify_jaxpr, error_checks
from jax.custom_derivatives import SymbolicZero
from jax.experimental.layout import Layout, with_layout_constraint
from jax.experimental.xla_metadata import set_xla_metadata
from jax.extend.core import (
    ClosedJaxpr,
    Jaxpr,
    JaxprEqn,
    Literal,
    Primitive,
    Var,
    jaxpr_as_fun,
    jaxprs_in_params,
)
from jax.interpreters.ad import Zero, deflinear2, primitive_jvps
from jax.interpreters.batching import fancy_primitive_batchers
from jax.interpreters.mlir import lower_fun, register_lowering
from jax.interpreters.partial_eval import dce_jaxpr, dce_rules

if TYPE_CHECKING:
    from jax._src.core import ShapedArray
    from jax._src.interpreters.batching import AxisData
    from jax._src.interpreters.mlir import IrValues, LoweringRuleContext
else:
    ShapedArray = AxisData = IrValues = LoweringRuleContext = object
