"""Frozen dataclasses whose numbers are traced and whose structure is static."""

import dataclasses
from collections.abc import Callable
from typing import Any, TypeVar, dataclass_transform

import jax
import jax.numpy as jnp
import numpy as np

from smdp_jax.base.argument_checks import is_tracer

T = TypeVar("T")

_SMALL = 16_384


def static(*, default: Any = dataclasses.MISSING) -> Any:
    """Mark a field as structure: it must be hashable, and changing it compiles anew."""
    return dataclasses.field(default=default, metadata={"static": True})


@dataclass_transform(frozen_default=True, field_specifiers=(static,))
def pytree(cls: type[T]) -> type[T]:
    """Make `cls` a frozen dataclass that passes through `jit`, `vmap` and `grad`."""
    return jax.tree_util.register_dataclass(dataclasses.dataclass(frozen=True, eq=False)(cls))


def is_traced(tree: Any) -> bool:
    """Whether any leaf is under a JAX transform, so that the host cannot look at it."""
    return any(map(is_tracer, jax.tree.leaves(tree)))


def array_namespace(*trees: Any) -> Any:
    """NumPy, which needs no compiling and has double precision, unless a leaf is traced."""
    return jnp if is_traced(trees) else np


def as_pytree(thing: T) -> T:
    """An object of any class as a pytree, whose leaves are its floats, arrays and pytrees of those.

    A class that JAX knows already is left as it is.
    """
    kind = type(thing)
    if not jax.tree_util.all_leaves([thing]):
        return thing

    def flatten(thing: Any) -> tuple[list[Any], Any]:
        names = getattr(thing, "_traced", None)
        fields = {name: x for name, x in vars(thing).items() if name != "_traced"}
        if names is None:
            names = tuple(name for name, x in fields.items() if _is_numeric(x))
        return [fields.pop(name) for name in names], (names, tuple(fields.items()))

    def unflatten(structure: Any, leaves: Any) -> Any:
        names, fixed = structure
        thing = object.__new__(kind)
        vars(thing).update(fixed, **dict(zip(names, leaves, strict=True)), _traced=names)
        return thing

    jax.tree_util.register_pytree_node(kind, flatten, unflatten)
    return thing


def _is_numeric(tree: Any) -> bool:
    leaves = jax.tree.leaves(tree)
    kinds = float | np.floating | np.ndarray | jax.Array
    return bool(leaves) and all(isinstance(leaf, kinds) for leaf in leaves)


def any_entry(test: Callable[[Any], Any], tree: Any) -> jax.Array:
    """Whether `test`, such as `jnp.isnan`, holds anywhere among the floating-point leaves."""
    floats = [x for x in jax.tree.leaves(tree) if jnp.issubdtype(jnp.result_type(x), jnp.floating)]
    # The small ones as one array, since each reduction is a kernel to compile.
    small = [jnp.ravel(x) for x in floats if jnp.size(x) <= _SMALL]
    arrays = [x for x in floats if jnp.size(x) > _SMALL] + [jnp.concatenate([*small, jnp.zeros(1)])]
    return jnp.array([test(x).any() for x in arrays]).any()


def select(condition: Any, if_true: T, if_false: T) -> T:
    """`jnp.where` over two pytrees of one structure."""
    return jax.tree.map(lambda a, b: jnp.where(condition, a, b), if_true, if_false)


@jax.custom_jvp
def gradient_only(x: jax.Array) -> jax.Array:
    """0, with the slope of `x`. Where no slope is asked for, `jit` drops all that made `x`."""
    # A plain 0 would have no lanes under `vmap`, where its slope has them.
    return jax.lax.select(np.False_, x, jnp.zeros(jnp.shape(x), jnp.result_type(x)))


gradient_only.defjvp(lambda primals, tangents: (gradient_only(*primals), tangents[0]))


def flatten_to_vector(tree: Any) -> jax.Array:
    """All that a pytree holds but its keys, as one vector."""
    leaves = (jnp.asarray(leaf) for leaf in jax.tree.leaves(tree))
    plain = (x for x in leaves if not jnp.issubdtype(x.dtype, jax.dtypes.extended))
    return jnp.concatenate([jnp.zeros(0), *(x.astype(float).ravel() for x in plain)])
