"""Devices: the settings that make a CPU fast, and running on several devices at once.

`configure_cpu` is the one function of the library that changes the whole process, and nothing calls
it on import.
"""

import contextlib
import math
import os
import re
from collections.abc import Callable, Iterator
from pathlib import Path, PurePosixPath
from typing import TypeVar

import jax
import numpy as np
from jax.sharding import PartitionSpec

from smdp_jax.base.argument_checks import check_count
from smdp_jax.base.errors import InputError, RunError
from smdp_jax.base.types import PyTree
from smdp_jax.core.randomness import is_key
from smdp_jax.loops.dispatch import is_fast

T = TypeVar("T")

_EXTRA_OPTIONS_FLAG = "--xla_backend_extra_options="
# XLA makes one kernel of a loop whose body touches fewer bytes than this, and otherwise dispatches
# each operation of each pass. Its own threshold is too low for a training step.
_SMALL_LOOP_OPTION = "xla_cpu_small_while_loop_byte_threshold"
_SMALL_LOOP_BYTES = 65_536

# Where Linux lists this process's control groups, and where it keeps the limits of every group.
_CGROUP_MEMBERSHIPS = Path("/proc/self/cgroup")
_CGROUP_ROOT = Path("/sys/fs/cgroup")


def configure_cpu(devices: int | None = None) -> None:
    """Give JAX a CPU device for each core, and let XLA compile a training loop as one kernel.

    With this, a `sweep` uses every core, and small steps run without the cost of dispatching each
    operation. Call it once, before JAX computes anything. It changes JAX's configuration and the
    environment variable `XLA_FLAGS` for the whole process. What you have set yourself, in
    `XLA_FLAGS` or `JAX_NUM_CPU_DEVICES`, is left as it is.

    It runs on the host only, outside any transform.

    Args:
        devices: How many CPU devices to make. By default one for each core that the process may
            use, within any CPU quota of its container.

    Raises:
        InputError: If `devices` is not a positive whole number, or `XLA_FLAGS` names a file that
            cannot be read.
        RunError: If JAX has already started, so that its devices are fixed.

    Example:
        It must come first in a program, so this example starts a new one:

        >>> import os, subprocess, sys
        >>> program = "import jax, smdp_jax as sj; sj.configure_cpu(3); print(len(jax.devices()))"
        >>> plain = os.environ | {"JAX_PLATFORMS": "cpu", "XLA_FLAGS": ""}
        >>> int(subprocess.check_output([sys.executable, "-c", program], env=plain))
        3
    """
    flags = _read_xla_flags()
    count_is_set = (
        jax.config.values["jax_num_cpu_devices"] >= 0 or "host_platform_device_count" in flags
    )
    if not count_is_set:
        count = usable_cores() if devices is None else check_count("devices", devices)
        try:
            jax.config.update("jax_num_cpu_devices", count)
        except RuntimeError:
            raise RunError("call configure_cpu() before JAX computes anything") from None
    if is_fast() and _SMALL_LOOP_OPTION not in flags:
        option = f"{_SMALL_LOOP_OPTION}={_SMALL_LOOP_BYTES}"
        os.environ["XLA_FLAGS"] = _with_extra_option(flags, option)


def _read_xla_flags() -> str:
    """Return XLA's flags. As in XLA, a value that does not start with a dash names a file."""
    value = os.environ.get("XLA_FLAGS", "")
    if value.strip()[:1] in ("", "-"):
        return value
    try:
        return Path(value).read_text().strip()
    except (OSError, UnicodeError):
        raise InputError(
            f"XLA_FLAGS is {value!r}, which is no readable file of flags. A flag starts with --"
        ) from None


def _with_extra_option(flags: str, option: str) -> str:
    """Add an option to the flag that lists XLA's extra options, or add that flag."""
    if _EXTRA_OPTIONS_FLAG not in flags:
        return f"{flags} {_EXTRA_OPTIONS_FLAG}{option}".strip()
    return re.sub(f"{_EXTRA_OPTIONS_FLAG}[\"']?", rf"\g<0>{option},", flags)


def usable_cores() -> int:
    """Return the cores that this process may run on, or fewer if its CPU quota is less."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min([cores or 1, *map(math.ceil, _cpu_quotas())])


def _cpu_quotas() -> Iterator[float]:
    """Yield the quota, in cores, of each of this process's control groups and of those above."""
    try:
        memberships = [line.split(":", 2) for line in _CGROUP_MEMBERSHIPS.read_text().splitlines()]
    except OSError:
        return
    for _, controllers, path in memberships:
        if not controllers:  # version 2 of control groups
            mounts, files = {""}, ["cpu.max"]
        elif "cpu" in controllers.split(","):  # version 1
            mounts, files = {"cpu", controllers}, ["cpu.cfs_quota_us", "cpu.cfs_period_us"]
        else:
            continue
        # A container may see its own group at the root, whatever its path says.
        group = PurePosixPath(path.lstrip("/"))
        for mount in mounts:
            for ancestor in (group, *group.parents):
                if quota := _read_quota(_CGROUP_ROOT / mount / ancestor, files):
                    yield quota


def _read_quota(folder: Path, files: list[str]) -> float | None:
    """Return a group's quota in cores, from files that together hold a quota and a period."""
    with contextlib.suppress(OSError, ValueError):  # there is no such group, or the quota is "max"
        quota, period = map(int, " ".join((folder / name).read_text() for name in files).split())
        if quota > 0:
            return quota / period
    return None


def replicate(tree: T, sharding: jax.sharding.Sharding) -> T:
    """Put a pytree on every device of a sharding. CPU devices share one copy of each array."""

    def shareable(leaf: PyTree) -> PyTree:
        # A device borrows a NumPy array only if it has JAX's own precision and alignment, which it
        # gets from a trip through JAX.
        return np.asarray(jax.device_put(leaf)) if np.ndim(leaf) and not is_key(leaf) else leaf

    if jax.default_backend() == "cpu":
        tree = jax.tree.map(shareable, tree)
    return jax.device_put(tree, sharding)


def on_any_mesh(function: Callable[..., T], *arguments: PyTree) -> T:
    """Call a function so that it also works under a mesh with explicit axes.

    `jax.make_mesh` makes such a mesh. Under it, each indexing operation and branch must say how its
    result is sharded, which no user's step does. So the axes are made automatic for the call, and
    XLA divides the work. The results are replicated on every device, except along the batch axis of
    an enclosing `vmap`, which stays sharded.
    """
    arrays = (leaf for leaf in jax.tree.leaves(arguments) if isinstance(leaf, jax.Array))
    meshes = [jax.sharding.get_abstract_mesh(), *(jax.typeof(x).sharding.mesh for x in arrays)]
    mesh = next((mesh for mesh in meshes if mesh.explicit_axes), None)
    if mesh is None:
        return function(*arguments)
    with jax.sharding.use_abstract_mesh(mesh):
        sharded_by_xla = jax.sharding.auto_axes(
            function, axes=mesh.explicit_axes, out_sharding=PartitionSpec()
        )
        return sharded_by_xla(*arguments)
