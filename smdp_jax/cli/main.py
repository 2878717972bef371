"""The `smdp-jax` command: its subcommands, its process-wide settings and its exit codes."""

import contextlib
import importlib
import os
import sys
import warnings
from collections.abc import Sequence
from pathlib import Path

import typer

from smdp_jax.cli.output import note
from smdp_jax.core.errors import InputError, InputWarning, RunError

# Each is a function in the module of its name.
COMMANDS = ("solve", "frontier", "replay", "sweep", "limits", "fit")


def main() -> None:
    if sys.argv[1:2] != ["limits"]:
        _configure_jax()
    sys.exit(run(sys.argv[1:]))


def run(arguments: Sequence[str]) -> int:
    """Run one command. The exit code is 2 for bad input, 1 for a failed run and 130 for Ctrl-C."""
    with warnings.catch_warnings():
        warnings.simplefilter("default", InputWarning)
        # A cache that cannot be used costs time, but is nothing to act on.
        warnings.filterwarnings("ignore", "Error (reading|writing) persistent compilation cache")
        warnings.showwarning = lambda message, *_, **__: note(f"warning: {message}")
        try:
            _app(arguments)(list(arguments), prog_name="smdp-jax")
        except SystemExit as stop:
            return int(stop.code or 0)
        except (InputError, RunError) as error:
            note(f"error: {error}")
            return 2 if isinstance(error, InputError) else 1
        except OSError as error:
            place = f"{error.filename}: " if error.filename else ""
            note(f"error: {place}{error.strerror or error}")
            return 2
    return 0


def _app(arguments: Sequence[str]) -> typer.Typer:
    """Only the command that is asked for is loaded, so that a quick one starts quickly."""
    app = typer.Typer(
        help="Seat control for flights and networks: what to sell, what it earns, at what risk.",
        add_completion=False,
        no_args_is_help=True,
        pretty_exceptions_enable=False,
        # Boxed help cuts long flags short on a terminal of 80 columns.
        rich_markup_mode=None,
    )
    app.callback()(lambda: None)
    for name in [name for name in COMMANDS if name in arguments[:1]] or COMMANDS:
        command = getattr(importlib.import_module(f"smdp_jax.cli.{name}"), name)
        app.command(short_help=command.__doc__)(command)
    return app


def _configure_jax() -> None:
    """Use every core, and keep compiled code in `JAX_COMPILATION_CACHE_DIR` or the user's cache."""
    import jax

    from smdp_jax.training.cpu import configure_cpu

    configure_cpu()
    # Each thread then runs its own computations, rather than queueing them for one device.
    jax.config.update("jax_cpu_enable_async_dispatch", False)
    if jax.config.values["jax_compilation_cache_dir"] is None:
        with contextlib.suppress(OSError, RuntimeError):
            folder = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "smdp-jax"
            folder.mkdir(parents=True, exist_ok=True)
            jax.config.update("jax_compilation_cache_dir", str(folder))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
    # On some CPUs, XLA logs a long false alarm for each program that it loads (jax issue 38445).
    if "JAX_LOGGING_LEVEL" not in os.environ:
        jax.config.update("jax_logging_level", "CRITICAL")
