"""Process-wide settings that make the library fast on a CPU. Nothing calls this on import."""

import os

import jax

from smdp_jax.core.errors import RunError, check_count

_EXTRA_OPTIONS = "--xla_backend_extra_options="
# XLA makes one kernel of a loop whose body touches fewer bytes than this, and otherwise dispatches
# each operation of each pass. Its own threshold is too low for a training step.
_SMALL_LOOP = "xla_cpu_small_while_loop_byte_threshold"
_SMALL_LOOP_BYTES = 65_536


def configure_cpu(devices: int | None = None) -> None:
    """Give JAX a CPU device for each core, and let XLA compile a training loop as one kernel.

    Call it before JAX computes anything. Settings in `XLA_FLAGS` or `JAX_NUM_CPU_DEVICES` win.
    """
    flags = os.environ.get("XLA_FLAGS", "")
    unset = jax.config.values["jax_num_cpu_devices"] < 0
    if unset and "host_platform_device_count" not in flags:
        count = usable_cores() if devices is None else check_count("devices", devices)
        try:
            jax.config.update("jax_num_cpu_devices", count)
        except RuntimeError:
            raise RunError("call configure_cpu() before JAX computes anything") from None
    if _SMALL_LOOP not in flags:
        option = f"{_EXTRA_OPTIONS}{_SMALL_LOOP}={_SMALL_LOOP_BYTES}"
        merged = flags.replace(_EXTRA_OPTIONS, f"{option},")
        os.environ["XLA_FLAGS"] = merged if merged != flags else f"{flags} {option}".strip()


def usable_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1
