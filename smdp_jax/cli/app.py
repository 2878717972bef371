"""The subcommands, their warnings and their exit codes."""

import functools
import importlib
import re
import warnings
from collections.abc import Callable, Sequence
from typing import Annotated, Any

import typer

from smdp_jax import __version__
from smdp_jax.base.errors import InputError, InputWarning, RunError
from smdp_jax.cli.compilation_cache import CACHE_WARNING, repair_cache
from smdp_jax.cli.output import note, say, warned

# Each is a function in the module of its name. It imports what does its work only when it is
# called, so that help and usage errors need no JAX.
COMMANDS = (
    "solve",
    "frontier",
    "replay",
    "sweep",
    "limits",
    "fit",
    "forecast",
    "controls",
    "quote",
    "backtest",
    "accuracy",
)


def run_app(arguments: Sequence[str], prepare: Callable[[str], None]) -> int:
    warned.clear()
    with warnings.catch_warnings():
        warnings.simplefilter("default", InputWarning)
        warnings.filterwarnings("always", CACHE_WARNING)
        warnings.showwarning = _show_warning
        try:
            _app(arguments, prepare)(list(arguments), prog_name="smdp-jax")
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


def _app(arguments: Sequence[str], prepare: Callable[[str], None]) -> typer.Typer:
    app = typer.Typer(
        help="Seat control for flights and networks: what to sell, what it earns, at what risk.",
        add_completion=False,
        no_args_is_help=True,
        pretty_exceptions_enable=False,
        # Boxed help cuts long flags short on a terminal of 80 columns.
        rich_markup_mode=None,
    )
    app.callback()(_options)
    for name in [name for name in COMMANDS if name in arguments[:1]] or COMMANDS:
        command = getattr(importlib.import_module(f"smdp_jax.cli.{name}"), name)
        app.command(short_help=command.__doc__)(_prepared(command, prepare))
    return app


def _prepared(command: Callable[..., None], prepare: Callable[[str], None]) -> Callable[..., None]:
    @functools.wraps(command)
    def prepared(**flags: Any) -> None:
        prepare(command.__name__)
        command(**flags)

    return prepared


def _show_version(asked: bool) -> None:
    if asked:
        say(f"smdp-jax {__version__}")
        raise typer.Exit


def _options(
    version: Annotated[
        bool,
        typer.Option(
            "--version", callback=_show_version, is_eager=True, help="Show the version and exit."
        ),
    ] = False,
) -> None:
    pass


def _show_warning(message: Warning | str, *_: object, **__: object) -> None:
    # A cache that cannot be used costs time, but is nothing for the user to act on.
    if re.match(CACHE_WARNING, str(message)):
        repair_cache(str(message))
    else:
        warned.append(str(message))
        note(f"warning: {message}")
