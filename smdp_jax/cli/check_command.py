"""The command `check`, which shows how an export is read, and writes that down as settings."""

from pathlib import Path
from typing import Annotated

import typer

from smdp_jax.base.host_types import JsonObject
from smdp_jax.cli import flags
from smdp_jax.cli.dated_commands import History, SeatsOrRooms
from smdp_jax.cli.flag_groups import HistoryFlags
from smdp_jax.cli.settings_file import check_settings_path, save_settings
from smdp_jax.revenue.reports import terminal
from smdp_jax.storage.csv_output import refuse_overwrite


def check(
    history: History,
    capacity: SeatsOrRooms = None,
    as_of: Annotated[
        str | None,
        typer.Option(
            "--as-of",
            metavar="DATE",
            help="Count only what was recorded by the end of this day, such as 2025-02-28 or "
            "yesterday. By default everything counts.",
        ),
    ] = None,
    settings: Annotated[
        Path | None,
        typer.Option(
            "--out",
            metavar="FILE.toml",
            help="Write this reading to a settings file, which the other commands take as "
            "--config. If the file exists, its other settings are kept.",
        ),
    ] = None,
    as_json: flags.AsJson = False,
    *,
    options: HistoryFlags,
) -> None:
    """Show how an export is read, with totals by month. Run this first.

    Says what each column was taken to be, and which rows were set aside and why. If the totals
    agree with your booking system's own report, the other commands will read the file correctly.

    Example: smdp-jax check hotel.csv --capacity 24 --out hotel.toml
    """
    from smdp_jax.revenue.reports import check_report
    from smdp_jax.revenue.workflows import export_check

    keywords = options.parse()
    if settings:
        refuse_overwrite([settings], [history, options.inventory, options.events])
        check_settings_path(settings)
    result = export_check.check(history, flags.parse_capacity(capacity), as_of, **keywords)
    if settings:
        given: JsonObject = {"history": history, "capacity": capacity} | _list_flags(options)
        found = {"column": result.options["columns"], "status": result.options["statuses"]}
        save_settings(settings, {key: value for key, value in (given | found).items() if value})
    files = [str(settings)] if settings else []
    if as_json:
        terminal.print_json(check_report.build_json(result, files), result.reading)
    else:
        terminal.print_text(check_report.build_text(result, files), result.reading)


def _list_flags(options: HistoryFlags) -> JsonObject:
    """Return the values of a group's flags as they were typed, by their keys in a settings file."""
    names = {flag.name: flag.opts[0].lstrip("-") for flag in options.context.command.params}
    return {names[x]: value for x, value in vars(options).items() if x not in ("config", "context")}
