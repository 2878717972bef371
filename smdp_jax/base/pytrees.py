"""Records as pytrees, and operations on any pytree.

The library's rule is that numbers are traced and structure is static. A `pytree` class keeps
rates, rewards and step sizes as leaves, so one compilation serves all their values and `grad`
reaches them. Sizes, names and functions are `static` fields.
"""

import dataclasses
from collections.abc import Callable, Iterable
from types import ModuleType
from typing import NamedTuple, TypeVar, dataclass_transform

import jax
import jax.numpy as jnp
import numpy as np

from smdp_jax.base.argument_checks import is_tracer
from smdp_jax.base.types import Array, ArrayLike, PyTree

T = TypeVar("T")

# Leaves of up to this size are tested as one array, since each reduction is a kernel to compile.
# A larger one is tested in place, to save the copy.
_MAX_CONCATENATED_SIZE = 16_384
# An array of more entries than this prints as its type and shape.
_MAX_PRINTED_SIZE = 6


def static(*, default: object = dataclasses.MISSING) -> PyTree:
    """Mark a field of a `pytree` as structure: it must be hashable, and changing it recompiles."""
    return dataclasses.field(default=default, metadata={"static": True})


@dataclass_transform(frozen_default=True, field_specifiers=(static, dataclasses.field))
def pytree(cls: type[T]) -> type[T]:
    """Make `cls` a frozen dataclass that passes through `jit`, `vmap` and `grad`.

    Unless it has or inherits a `__repr__`, it prints its public fields, with large arrays as their
    shapes.
    """
    record = dataclasses.dataclass(frozen=True, eq=False, repr=False)(cls)
    if record.__repr__ is object.__repr__:
        record.__repr__ = _describe_record  # type: ignore[method-assign, assignment]
    _register(record)
    return record


def _register(record: type) -> None:
    """As `register_dataclass`, under which two classes with the same fields compare as one.

    `jit` could then run a program that it compiled for the other class.
    """
    fields = dataclasses.fields(record)
    static_names = [field.name for field in fields if field.metadata.get("static")]
    leaf_names = [field.name for field in fields if field.name not in static_names]
    keys = list(map(jax.tree_util.GetAttrKey, leaf_names))

    def flatten(node: object) -> tuple[list[PyTree], tuple[object, ...]]:
        statics = tuple([getattr(node, name) for name in static_names])
        return [getattr(node, name) for name in leaf_names], statics

    def flatten_with_keys(node: object) -> tuple[list[PyTree], tuple[object, ...]]:
        children, statics = flatten(node)
        return list(zip(keys, children, strict=True)), statics

    def unflatten(statics: tuple[object, ...], children: Iterable[PyTree]) -> object:
        return record(**dict(zip([*static_names, *leaf_names], [*statics, *children], strict=True)))

    jax.tree_util.register_pytree_with_keys(record, flatten_with_keys, unflatten, flatten)


def describe_value(value: object) -> str:
    """Return a short text for a field: a few numbers in full, and a large array as `float32[9,2]`.

    It works on traced values too.
    """
    if isinstance(value, np.ndarray | np.generic | jax.Array):
        is_readable = not is_tracer(value) and not jnp.issubdtype(value.dtype, jax.dtypes.extended)
        if is_readable and value.size <= _MAX_PRINTED_SIZE:
            return np.array2string(np.asarray(value), precision=4, separator=", ").replace("\n", "")
        return f"{value.dtype}[{','.join(map(str, value.shape))}]"
    if isinstance(value, dict | list | tuple):
        leaves = jax.tree.leaves(value)
        has_arrays = any(np.ndim(leaf) for leaf in leaves if hasattr(leaf, "shape"))
        if has_arrays or len(leaves) > _MAX_PRINTED_SIZE:
            return f"<{type(value).__name__} of {len(leaves)} leaves>"
    if callable(value) and hasattr(value, "__name__"):
        return value.__name__
    return repr(value)


def _describe_record(record: PyTree) -> str:
    values = {field.name: getattr(record, field.name) for field in dataclasses.fields(record)}
    shown = (
        f"{name}={describe_value(value)}"
        for name, value in values.items()
        if value is not None and not name.startswith("_")
    )
    return f"{type(record).__name__}({', '.join(shown)})"


class _ObjectStructure(NamedTuple):
    """What is static in an object that `as_pytree` has registered."""

    traced_names: tuple[str, ...]
    static_attributes: tuple[tuple[str, object], ...]


def as_pytree(instance: T) -> T:
    """Register an object's class as a pytree, so that users need not, and return the object.

    Its attributes that are floats, arrays or pytrees of those become leaves, and the rest are
    static. A class that JAX already knows is left as it is.
    """
    cls = type(instance)
    if not jax.tree_util.all_leaves([instance]):
        return instance

    def flatten(node: T) -> tuple[list[PyTree], _ObjectStructure]:
        # JAX may fill the leaves with placeholders, so a rebuilt object remembers which they are.
        names = getattr(node, "_traced", None)
        attributes = {name: value for name, value in vars(node).items() if name != "_traced"}
        if names is None:
            names = tuple(name for name, value in attributes.items() if _is_numeric(value))
        leaves = [attributes.pop(name) for name in names]
        return leaves, _ObjectStructure(names, tuple(attributes.items()))

    def unflatten(structure: _ObjectStructure, leaves: Iterable[PyTree]) -> T:
        node = object.__new__(cls)
        vars(node).update(structure.static_attributes)
        vars(node).update(zip(structure.traced_names, leaves, strict=True))
        vars(node)["_traced"] = structure.traced_names
        return node

    jax.tree_util.register_pytree_node(cls, flatten, unflatten)
    return instance


def _is_numeric(tree: PyTree) -> bool:
    leaves = jax.tree.leaves(tree)
    numeric = float | np.floating | np.ndarray | jax.Array
    return bool(leaves) and all(isinstance(leaf, numeric) for leaf in leaves)


def is_traced(tree: PyTree) -> bool:
    """Whether any leaf is under a JAX transform, so that the host cannot look at it."""
    return any(map(is_tracer, jax.tree.leaves(tree)))


def array_namespace(*trees: PyTree) -> ModuleType:
    """Return `jax.numpy` if a leaf is traced, and otherwise NumPy.

    NumPy needs no compiling and has double precision.
    """
    return jnp if is_traced(trees) else np


def any_entry(test: Callable[[Array], Array], tree: PyTree) -> Array:
    """Whether `test`, such as `jnp.isnan`, holds anywhere among the floating-point leaves."""
    floats = [
        leaf
        for leaf in jax.tree.leaves(tree)
        if jnp.issubdtype(jnp.result_type(leaf), jnp.floating)
    ]
    small = [jnp.ravel(leaf) for leaf in floats if jnp.size(leaf) <= _MAX_CONCATENATED_SIZE]
    large = [leaf for leaf in floats if jnp.size(leaf) > _MAX_CONCATENATED_SIZE]
    arrays = [*large, jnp.concatenate([*small, jnp.zeros(1)])]
    return jnp.array([test(array).any() for array in arrays]).any()


def select(condition: ArrayLike, if_true: T, if_false: T) -> T:
    """Apply `jnp.where` to each pair of leaves of two pytrees of one structure."""
    return jax.tree.map(lambda a, b: jnp.where(condition, a, b), if_true, if_false)


def flatten_to_vector(tree: PyTree) -> Array:
    """Return every number in a pytree, apart from random keys, as one vector of floats."""
    leaves = (jnp.asarray(leaf) for leaf in jax.tree.leaves(tree))
    numeric = (leaf for leaf in leaves if not jnp.issubdtype(leaf.dtype, jax.dtypes.extended))
    return jnp.concatenate([jnp.zeros(0), *(leaf.astype(float).ravel() for leaf in numeric)])
