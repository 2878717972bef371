"""Running under a mesh whose axes are explicit, as those of `jax.make_mesh` are."""

from collections.abc import Callable
from typing import Any, TypeVar

import jax
from jax.sharding import PartitionSpec

T = TypeVar("T")


def on_any_mesh(function: Callable[..., T], *arguments: Any) -> T:
    """`function(*arguments)`, with XLA to split it among devices, rather than the arrays' types.

    Such types demand that each index and branch say where its result lies, which no user's step
    does. The results lie whole on every device, but for the lanes of a `vmap`, which stay split.
    """
    arrays = (leaf for leaf in jax.tree.leaves(arguments) if isinstance(leaf, jax.Array))
    meshes = jax.sharding.get_abstract_mesh(), *(jax.typeof(x).sharding.mesh for x in arrays)
    mesh = next((mesh for mesh in meshes if mesh.explicit_axes), None)
    if mesh is None:
        return function(*arguments)
    with jax.sharding.use_abstract_mesh(mesh):
        split_by_xla = jax.sharding.auto_axes(
            function, axes=mesh.explicit_axes, out_sharding=PartitionSpec()
        )
        return split_by_xla(*arguments)
