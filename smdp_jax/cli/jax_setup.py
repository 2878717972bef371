"""The process-wide settings of JAX under the command line, and word of the device that runs."""

import atexit
import contextlib
import gc
import glob
import importlib.util
import logging
import os
import re
import threading
from pathlib import Path

from smdp_jax.cli.output import note

CACHE_WARNING = r"Error (?:writing|reading) persistent compilation cache"
_UNREADABLE_ENTRY = re.compile(r"Error reading persistent compilation cache entry for '([^'/]+)'")


def configure_jax(short_runs: bool = False) -> None:
    """Use every core, and keep compiled code in `JAX_COMPILATION_CACHE_DIR` or the user's cache."""
    import jax

    from smdp_jax.training.cpu import configure_cpu

    configure_cpu()
    if short_runs:
        _compile_sooner(jax.__version__)
    # Tracing makes many objects that live long, and notes where each operation came from.
    gc.set_threshold(100_000, 50, 50)
    atexit.register(gc.freeze)  # or Python would search them all for cycles as it exits
    jax.config.update("jax_include_full_tracebacks_in_locations", False)
    # Each thread then runs its own computations, rather than queueing them for one device.
    jax.config.update("jax_cpu_enable_async_dispatch", False)
    if jax.config.values["jax_compilation_cache_dir"] is None:
        with contextlib.suppress(OSError, RuntimeError):
            folder = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "smdp-jax"
            folder.mkdir(parents=True, exist_ok=True)
            jax.config.update("jax_compilation_cache_dir", str(folder))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
    if "JAX_LOGGING_LEVEL" not in os.environ:
        # On some CPUs, XLA logs a long false alarm for each program that it loads (jax issue
        # 38445). JAX's own warnings, such as that it fell back from a GPU, must still show.
        jax.config.update("jax_logging_level", "CRITICAL")
        logging.getLogger("jax").setLevel(logging.WARNING)

    # Asking for the devices starts JAX, which must wait until a sweep has joined its hosts.
    first = threading.Lock()

    def announce(event: str, duration_secs: float, **kwargs: str | int) -> None:
        if event.startswith("/jax/core/compile/jaxpr_to_mlir") and first.acquire(blocking=False):
            note(f"Running on {_devices()}, with JAX {jax.__version__}.")

    jax.monitoring.register_event_duration_secs_listener(announce)


def _compile_sooner(version: str) -> None:
    """Give up a little of the compiled code's speed. What the user has set wins."""
    if version.startswith("0.10."):  # which still has the older code generator
        flag, value = "xla_cpu_use_fusion_emitters", "false"
    elif importlib.util.find_spec("jax_plugins") is None:  # or a GPU's code would suffer too
        flag, value = "xla_backend_optimization_level", "1"
    else:
        return
    flags = os.environ["XLA_FLAGS"]
    if flags.startswith("-") and flag not in flags:
        os.environ["XLA_FLAGS"] += f" --{flag}={value}"


def _devices() -> str:
    import jax

    devices = jax.local_devices()
    platform, plural = devices[0].platform.upper(), "s" * (len(devices) > 1)
    kind = "" if platform == "CPU" else f" ({devices[0].device_kind})"
    return f"{len(devices)} {platform} device{plural}{kind}"


def repair_cache(warning: str) -> None:
    """Remove what JAX could not read from its cache, since it never writes over an entry.

    Its warning names the function and not the entry, so all of that function's entries go.
    """
    import jax

    folder = jax.config.values["jax_compilation_cache_dir"]
    if folder and (unreadable := _UNREADABLE_ENTRY.match(warning)):
        for entry in Path(folder).glob(f"{glob.escape(unreadable[1])}-*-cache"):
            with contextlib.suppress(OSError):
                entry.unlink()
