"""Process-wide settings that make the library fast on a CPU. Nothing calls this on import.

Running under a mesh whose axes are explicit, as those of `jax.make_mesh` are.
"""

import contextlib
import math
import os
import re
from collections.abc import Callable, Iterator
from pathlib import Path, PurePosixPath
from typing import Any, TypeVar

import jax
import numpy as np
from jax.sharding import PartitionSpec

from smdp_jax.base.argument_checks import check_count
from smdp_jax.base.errors import InputError, RunError
from smdp_jax.loops.dispatch import is_fast

_EXTRA_OPTIONS = "--xla_backend_extra_options="
# XLA makes one kernel of a loop whose body touches fewer bytes than this, and otherwise dispatches
# each operation of each pass. Its own threshold is too low for a training step.
_SMALL_LOOP = "xla_cpu_small_while_loop_byte_threshold"
_SMALL_LOOP_BYTES = 65_536
_OWN_GROUPS, _ALL_GROUPS = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")


def configure_cpu(devices: int | None = None) -> None:
    """Give JAX a CPU device for each core, and let XLA compile a training loop as one kernel.

    Call it before JAX computes anything. Settings in `XLA_FLAGS` or `JAX_NUM_CPU_DEVICES` win. A
    container's CPU quota limits the cores.
    """
    flags = _xla_flags()
    unset = jax.config.values["jax_num_cpu_devices"] < 0
    if unset and "host_platform_device_count" not in flags:
        count = usable_cores() if devices is None else check_count("devices", devices)
        try:
            jax.config.update("jax_num_cpu_devices", count)
        except RuntimeError:
            raise RunError("call configure_cpu() before JAX computes anything") from None
    if is_fast() and _SMALL_LOOP not in flags:
        option = f"{_SMALL_LOOP}={_SMALL_LOOP_BYTES}"
        merged, found = re.subn(f"{_EXTRA_OPTIONS}[\"']?", rf"\g<0>{option},", flags)
        os.environ["XLA_FLAGS"] = merged if found else f"{flags} {_EXTRA_OPTIONS}{option}".strip()


def _xla_flags() -> str:
    """XLA takes a value that does not start with a dash for the name of a file of flags."""
    value = os.environ.get("XLA_FLAGS", "")
    if value.strip()[:1] in ("", "-"):
        return value
    try:
        return Path(value).read_text().strip()
    except (OSError, UnicodeError):
        raise InputError(
            f"XLA_FLAGS is {value!r}, which is no readable file of flags. A flag starts with --"
        ) from None


def usable_cores() -> int:
    """The cores that this process may run on, or fewer if its CPU quota cannot keep them busy."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min([cores or 1, *map(math.ceil, _quotas())])


def _quotas() -> Iterator[float]:
    """In cores, the limits on this process's control groups and on those above them."""
    try:
        memberships = [line.split(":", 2) for line in _OWN_GROUPS.read_text().splitlines()]
    except OSError:
        return
    for _, controllers, path in memberships:
        if not controllers:  # version 2
            mounts, files = {""}, ["cpu.max"]
        elif "cpu" in controllers.split(","):
            mounts, files = {"cpu", controllers}, ["cpu.cfs_quota_us", "cpu.cfs_period_us"]
        else:
            continue
        # A container may see its own group at the top, whatever its path says.
        group = PurePosixPath(path.lstrip("/"))
        for folder in (_ALL_GROUPS / m / g for m in mounts for g in (group, *group.parents)):
            with contextlib.suppress(OSError, ValueError):  # no such group, or a quota of "max"
                quota, period = map(int, " ".join((folder / f).read_text() for f in files).split())
                if quota > 0:
                    yield quota / period


def replicate(tree: Any, sharding: jax.sharding.Sharding) -> Any:
    """`jax.device_put` onto every device. CPU devices share one copy of each array."""

    def aligned(leaf: Any) -> Any:
        # A device borrows a NumPy array only if it has JAX's own precision and alignment.
        plain = np.ndim(leaf) and not jax.dtypes.issubdtype(leaf.dtype, jax.dtypes.prng_key)
        return np.asarray(jax.device_put(leaf)) if plain else leaf

    on_cpu = jax.default_backend() == "cpu"
    return jax.device_put(jax.tree.map(aligned, tree) if on_cpu else tree, sharding)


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
