"""The process-wide settings of JAX under the command line, and the line that names the devices.

None of them changes a result, so a command does without any that a later JAX has dropped.
"""

import atexit
import contextlib
import gc
import importlib.util
import logging
import os
import threading

from smdp_jax.cli.compilation_cache import MAX_CACHE_BYTES, make_cache_folder, prune_cache
from smdp_jax.revenue.reports.terminal import print_message

_COMMANDS_WITHOUT_JAX = ("limits",)
_COMMANDS_THAT_MOSTLY_COMPILE = ("solve", "frontier")
# Tracing makes many objects that live long, so Python's default collects far too often.
_GC_THRESHOLDS = 100_000, 50, 50
# What a later JAX may raise for an option or a function that it has dropped.
_DROPPED_API_ERRORS = (AttributeError, ImportError, RuntimeError, TypeError, ValueError)


def configure_for(command: str) -> None:
    """Use every core, and keep compiled code in `JAX_COMPILATION_CACHE_DIR` or the user's cache."""
    if command in _COMMANDS_WITHOUT_JAX:
        return
    import jax

    from smdp_jax.loops.dispatch import is_fast
    from smdp_jax.training.devices import configure_cpu

    has_fast_loop = is_fast()
    with contextlib.suppress(AttributeError, KeyError):  # an option that is gone
        configure_cpu()
    if has_fast_loop and command in _COMMANDS_THAT_MOSTLY_COMPILE:
        _compile_sooner(jax.__version__)
    gc.set_threshold(*_GC_THRESHOLDS)
    atexit.register(gc.freeze)  # or Python would search every object for cycles as it exits
    # Recording the whole traceback of each operation slows tracing.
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
    """Set an option, unless the user's environment does. Return whether it was set."""
    return option.upper() not in os.environ and _set(option, value)


def _set(option: str, value: object) -> bool:
    """Set an option, if this JAX has it. Return whether it was set."""
    import jax

    try:
        jax.config.update(option, value)
    except _DROPPED_API_ERRORS:
        return False
    return True


def _keep_compiled_code() -> None:
    """Turn JAX's persistent cache on, in our own folder unless the user has named one."""
    import jax

    _prefer("jax_persistent_cache_min_compile_time_secs", 0)
    if getattr(jax.config, "jax_compilation_cache_dir", None) is not None:
        return
    if not (folder := make_cache_folder()) or not _set("jax_compilation_cache_dir", str(folder)):
        return
    max_bytes, option = MAX_CACHE_BYTES, "jax_compilation_cache_max_size"
    if option.upper() in os.environ:
        max_bytes = getattr(jax.config, option, max_bytes)
        _set(option, -1)  # we keep to the user's number, but by `prune_cache` and not by JAX's way
    if max_bytes >= 0:
        atexit.register(prune_cache, folder, max_bytes)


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
    # A value that does not start with a dash names a file of flags, which cannot be added to.
    if flags[:1] in ("", "-") and flag not in flags:
        os.environ["XLA_FLAGS"] = f"{flags} --{flag}={value}".strip()


def _announce_devices() -> None:
    """Name the devices when the first program is lowered.

    Asking for them any sooner would start JAX, which must wait until a sweep has joined its hosts.
    """
    import jax

    announced = threading.Lock()  # taken once, by whichever thread lowers first

    def announce(event: object = "", *_: object, **__: object) -> None:
        is_lowering = str(event).startswith("/jax/core/compile/jaxpr_to_mlir")
        if is_lowering and announced.acquire(blocking=False):
            devices = jax.local_devices()
            platform, plural = devices[0].platform.upper(), "s" * (len(devices) > 1)
            kind = "" if platform == "CPU" else f" ({devices[0].device_kind})"
            description = f"{len(devices)} {platform} device{plural}{kind}"
            print_message(f"Running on {description}, with JAX {jax.__version__}.")

    with contextlib.suppress(*_DROPPED_API_ERRORS):
        jax.monitoring.register_event_duration_secs_listener(announce)
