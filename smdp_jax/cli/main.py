"""The `smdp-jax` command: its subcommands, its warnings and its exit codes."""

import importlib
import re
import sys
import warnings
from collections.abc import Sequence

import typer

from smdp_jax.cli.jax_setup import CACHE_WARNING, configure_jax, repair_cache
from smdp_jax.cli.output import note
from smdp_jax.core.errors import InputError, InputWarning, RunError

# Each is a function in the module of its name.
COMMANDS = (
    "solve",
    "frontier",
    "replay",
    "sweep",
    "limits",
    "fit",
    "forecast",
    "controls",
    "backtest",
)


def main() -> None:
    if sys.argv[1:2] != ["limits"]:
        try:
            configure_jax(short_runs=sys.argv[1:2] in (["solve"], ["frontier"]))
        except InputError as error:
            note(f"error: {error}")
            sys.exit(2)
    sys.exit(run(sys.argv[1:]))


def run(arguments: Sequence[str]) -> int:
    """Run one command. The exit code is 2 for bad input, 1 for a failed run and 130 for Ctrl-C."""
    with warnings.catch_warnings():
        warnings.simplefilter("default", InputWarning)
        warnings.filterwarnings("always", CACHE_WARNING)
        warnings.showwarning = _show_warning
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


def _show_warning(message: Warning | str, *_: object, **__: object) -> None:
    # A cache that cannot be used costs time, but is nothing for the user to act on.
    if re.match(CACHE_WARNING, str(message)):
        repair_cache(str(message))
    else:
        note(f"warning: {message}")
