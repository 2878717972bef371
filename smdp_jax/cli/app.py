"""The list of commands, and how their warnings and errors reach the user."""

import functools
import re
import warnings
from collections.abc import Callable, Sequence
from typing import Annotated

import typer

from smdp_jax import __version__
from smdp_jax.base.errors import InputError, InputWarning, RunError
from smdp_jax.cli import (
    check_command,
    dated_commands,
    scenario_commands,
    sweep_command,
    table_commands,
)
from smdp_jax.cli.compilation_cache import CACHE_WARNING, repair_cache
from smdp_jax.cli.flag_groups import Command, expand_flag_groups
from smdp_jax.revenue.reports import terminal

# In the order of the help. A command's docstring is its help, and the first line is its summary.
COMMANDS: dict[str, Command] = {
    "check": check_command.check,
    "solve": scenario_commands.solve,
    "frontier": scenario_commands.frontier,
    "replay": table_commands.replay,
    "sweep": sweep_command.sweep,
    "limits": table_commands.limits,
    "fit": table_commands.fit,
    "forecast": dated_commands.forecast,
    "controls": dated_commands.controls,
    "quote": dated_commands.quote,
    "backtest": dated_commands.backtest,
    "accuracy": dated_commands.accuracy,
}

_RUN_FAILED, _BAD_INPUT = 1, 2  # exit codes


def run_app(arguments: Sequence[str], prepare: Callable[[str], None] | None) -> int:
    """Do what `main.run` says."""
    terminal.warnings_shown.clear()
    with warnings.catch_warnings():
        warnings.simplefilter("default", InputWarning)
        warnings.filterwarnings("always", CACHE_WARNING)
        warnings.showwarning = _show_warning
        try:
            build_app(prepare)(list(arguments), prog_name="smdp-jax")
        except SystemExit as stop:
            return int(stop.code or 0)
        except (InputError, RunError) as error:
            terminal.print_message(f"error: {error}")
            return _BAD_INPUT if isinstance(error, InputError) else _RUN_FAILED
        except OSError as error:
            file = f"{error.filename}: " if error.filename else ""
            terminal.print_message(f"error: {file}{error.strerror or error}")
            return _BAD_INPUT
    return 0


def build_app(prepare: Callable[[str], None] | None = None) -> typer.Typer:
    app = typer.Typer(
        help="Revenue management for airlines and hotels.\n\nTo work from an export of bookings, "
        "start with check, and then run controls. To compare methods on a model of one typical "
        "flight or network, start with solve. Run smdp-jax COMMAND --help for a command's flags.",
        add_completion=False,
        no_args_is_help=True,
        pretty_exceptions_enable=False,
        # Boxed help cuts long flags short on a terminal of 80 columns.
        rich_markup_mode=None,
    )
    app.callback()(_global_flags)
    for name, command in COMMANDS.items():
        before = functools.partial(prepare, name) if prepare else None
        summary = (command.__doc__ or "").partition("\n")[0]
        app.command(name, short_help=summary)(expand_flag_groups(command, before))
    return app


def _show_version(asked: bool) -> None:
    if asked:
        terminal.print_text([f"smdp-jax {__version__}"])
        raise typer.Exit


def _global_flags(
    version: Annotated[
        bool,
        typer.Option(
            "--version", callback=_show_version, is_eager=True, help="Show the version and exit."
        ),
    ] = False,
) -> None:
    """Declare the flags that come before a command. Their callbacks do all the work."""


def _show_warning(message: Warning | str, *_: object, **__: object) -> None:
    """Stand in for `warnings.showwarning`, without the file and the line."""
    # A cache that cannot be used costs time, but is nothing for the user to act on.
    if re.match(CACHE_WARNING, str(message)):
        repair_cache(str(message))
    else:
        terminal.print_warning(str(message))
