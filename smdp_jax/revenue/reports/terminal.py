"""Printing: results go to standard output, and everything else to standard error.

Names come from users' files, so no text is ever read as markup, and control characters are escaped.
"""

from __future__ import annotations

import contextlib
import json
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from rich import box
from rich.console import Console
from rich.progress import (
    BarColumn,
    Progress,
    TaskID,
    TaskProgressColumn,
    TextColumn,
    TimeRemainingColumn,
)
from rich.table import Table
from rich.text import Text

from smdp_jax.base.host_types import Json, JsonObject
from smdp_jax.revenue.reports.formatting import Printout, TextTable, escape_unprintable
from smdp_jax.storage.atomic import is_open_as

if TYPE_CHECKING:
    from smdp_jax.tables.table import TableReading

_UNLIMITED_WIDTH = 10_000  # characters: a narrow terminal wraps a row, and no number is cut short

# Messages and progress bars share one console, so that a message appears above the bars.
_stderr = Console(stderr=True, markup=False, highlight=False, emoji=False)

# The warnings of the running command, which its JSON and its page repeat.
warnings_shown: list[str] = []


def print_text(
    printout: Printout, reading: TableReading | None = None, written: Path | None = None
) -> None:
    """Print a result for people.

    Args:
        printout: The lines and tables.
        reading: How the input table was read, which is said first.
        written: A file that the command has written. If that is standard output itself, as
            /dev/stdout is, the text goes to standard error so as not to mix with it.
    """
    stdout_is_taken = written is not None and is_open_as(written)
    with contextlib.redirect_stdout(sys.stderr if stdout_is_taken else sys.stdout):
        if reading is not None:
            print_reading(reading, as_json=False)
        for part in printout:
            if isinstance(part, TextTable):
                _print_table(part)
            else:
                print(_make_printable(part))


def print_json(document: JsonObject, reading: TableReading | None = None) -> None:
    """Print a result for programs: one JSON object, whose `warnings` has all that were shown."""
    if reading is not None:
        print_reading(reading, as_json=True)
    warnings = list(dict.fromkeys([*document.get("warnings", ()), *warnings_shown]))
    print(json.dumps(document | {"warnings": warnings}, indent=2, allow_nan=False, default=_encode))


def print_reading(reading: TableReading, as_json: bool) -> None:
    """Say how a table was read. With `--json`, standard output is kept for the JSON alone."""
    text = "\n".join(reading.lines())
    if as_json:
        print_message(text)
    else:
        print(_make_printable(f"{text}\n"))


def print_message(text: str) -> None:
    """Print a line on standard error."""
    _stderr.print(escape_unprintable(text), soft_wrap=True)


def print_warning(text: str) -> None:
    """Print a warning on standard error, and add it to `warnings_shown`."""
    warnings_shown.append(text)
    print_message(f"warning: {text}")


@contextlib.contextmanager
def progress_bars() -> Iterator[Callable[[str, float], None]]:
    """Yield a workflow's `on_progress`, which draws a bar for each job.

    A job's first report only announces it, and its clock starts with the second. Where standard
    error is not a terminal, the bars are printed once, at the end.
    """
    bars = Progress(
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        TaskProgressColumn(),
        TimeRemainingColumn(elapsed_when_finished=True),
        console=_stderr,
        redirect_stdout=False,
    )
    tasks: dict[str, TaskID] = {}

    def on_progress(job: str, fraction: float) -> None:
        if job in tasks:
            bars.start_task(tasks[job])
            bars.update(tasks[job], completed=fraction)
        else:
            tasks[job] = bars.add_task(job, total=1, start=False)
            bars.start()

    try:
        yield on_progress
    finally:
        if tasks:
            bars.stop()


def _print_table(text: TextTable) -> None:
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False, collapse_padding=True)
    for index, title in enumerate(text.header):
        heading = Text(_make_printable(title))
        table.add_column(heading, justify="right" if index else "left", no_wrap=True)
    for row in text.rows:
        table.add_row(*(Text(_make_printable(cell)) for cell in row))
    Console(width=_UNLIMITED_WIDTH).print(table)


def _make_printable(text: str) -> str:
    """Escape control characters, and letters that standard output's encoding lacks."""
    encoding = sys.stdout.encoding or "utf-8"
    return escape_unprintable(text).encode(encoding, "backslashreplace").decode(encoding)


def _encode(value: object) -> Json:
    """Convert what `json` does not know: an array to lists, and a date or a path to its text."""
    return np.asarray(value).tolist() if hasattr(value, "__array__") else str(value)
