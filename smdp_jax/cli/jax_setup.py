"""The process-wide settings of JAX under the command line, and word of the device that runs.

None of them changes a result, so a command does without any that a later JAX has dropped.
"""

import atexit
import contextlib
import gc
import importlib.util
import logging
import os
import threading

from smdp_jax.cli.compilation_cache import MOST_BYTES, own_folder, prune_cache
from smdp_jax.cli.output import note

_WITHOUT_JAX = ("limits",)
_MOSTLY_COMPILING = ("solve", "frontier")
_GONE = (AttributeError, ImportError, RuntimeError, TypeError, ValueError)


def configure_for(command: str) -> None:
    """Use every core, and keep compiled code in `JAX_COMPILATION_CACHE_DIR` or the user's cache."""
    if command in _WITHOUT_JAX:
        return
    import jax

    from smdp_jax.loops.dispatch import is_fast
    from smdp_jax.training.devices import configure_cpu

    hints = is_fast()
    with contextlib.suppress(AttributeError, KeyError):  # an option that is gone
        configure_cpu()
    if hints and command in _MOSTLY_COMPILING:
        _compile_sooner(jax.__version__)
    # Tracing makes many objects that live long, and notes where each operation came from.
    gc.set_threshold(100_000, 50, 50)
    atexit.register(gc.freeze)  # or Python would search them all for cycles as it exits
    _prefer("jax_include_full_tracebacks_in_locations", False)
    # Each thread then runs its own computations, rather than queueing them for one device.
    _prefer("jax_cpu_enable_async_dispatch", False)
    _keep_compiled_code()
    # On some CPUs, XLA logs a long false alarm for each program that it loads (jax issue 38445).
    # JAX's own warnings, such as that it fell back from a GPU, must still show.
    if _prefer("jax_logging_level", "CRITICAL"):
        logging.getLogger("jax").setLevel(logging.WARNING)
    _announce_devices()


def _prefer(option: str, value: object) -> bool:
    """Set an option, unless the user's environment does. Returns whether it was set."""
    return option.upper() not in os.environ and _set(option, value)


def _set(option: str, value: object) -> bool:
    import jax

    try:
        jax.config.update(option, value)
    except _GONE:
        return False
    return True


def _keep_compiled_code() -> None:
    import jax

    _prefer("jax_persistent_cache_min_compile_time_secs", 0)
    if getattr(jax.config, "jax_compilation_cache_dir", None) is not None:
        return
    if not (folder := own_folder()) or not _set("jax_compilation_cache_dir", str(folder)):
        return
    most, limit = MOST_BYTES, "jax_compilation_cache_max_size"
    if limit.upper() in os.environ:
        most = getattr(jax.config, limit, most)
        _set(limit, -1)  # the user's number, but not JAX's way of keeping to it
    if most >= 0:
        atexit.register(prune_cache, folder, most)


def _compile_sooner(version: str) -> None:
    """Give up a little of the compiled code's speed. What the user has set wins.

    XLA aborts on a flag that it does not know, so each is for the versions that are known to.
    """
    series = ".".join(version.split(".")[:2])
    if series == "0.10":  # which still has the older code generator
        flag, value = "xla_cpu_use_fusion_emitters", "false"
    elif series in ("0.11", "0.12") and not importlib.util.find_spec("jax_plugins"):
        flag, value = "xla_backend_optimization_level", "1"  # which would slow a GPU's code too
    else:
        return
    flags = os.environ.get("XLA_FLAGS", "").strip()
    # Anything else names a file of flags.
    if flags[:1] in ("", "-") and flag not in flags:
        os.environ["XLA_FLAGS"] = f"{flags} --{flag}={value}".strip()


def _announce_devices() -> None:
    """At the first lowering. Asking starts JAX, which must wait until a sweep has its hosts."""
    import jax

    first = threading.Lock()

    def announce(event: object = "", *_: object, **__: object) -> None:
        if str(event).startswith("/jax/core/compile/jaxpr_to_mlir") and first.acquire(False):
            devices = jax.local_devices()
            platform, plural = devices[0].platform.upper(), "s" * (len(devices) > 1)
            kind = "" if platform == "CPU" else f" ({devices[0].device_kind})"
            found = f"{len(devices)} {platform} device{plural}{kind}"
            note(f"Running on {found}, with JAX {jax.__version__}.")

    with contextlib.suppress(*_GONE):
        jax.monitoring.register_event_duration_secs_listener(announce)
