"""Results on standard output, and all else on standard error. Users' text is never markup."""

import contextlib
import json
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Annotated, Any

import numpy as np
import typer
from rich import box
from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeRemainingColumn
from rich.table import Table
from rich.text import Text

from smdp_jax.revenue.reports.text import plain

Json = Annotated[bool, typer.Option("--json", help="Print one JSON object and nothing else.")]
Seed = Annotated[
    int, typer.Option("--seed", min=0, max=2**32 - 1, help="The same seed gives the same result.")
]

# One console, so that messages appear above a progress bar rather than through it.
_errors = Console(stderr=True, markup=False, highlight=False, emoji=False)


# What the command has warned of so far.
warned: list[str] = []


def say(text: str = "") -> None:
    print(_encodable(plain(text)))


def note(text: str) -> None:
    _errors.print(plain(text), soft_wrap=True)


def print_json(document: Mapping[str, Any]) -> None:
    every = list(dict.fromkeys([*document.get("warnings", ()), *warned]))
    print(json.dumps({**document, "warnings": every}, indent=2, allow_nan=False, default=_listed))


def print_table(title: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """The first column is a name and the rest are figures, none of which is ever cut short."""
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False, collapse_padding=True)
    for position, name in enumerate(header):
        table.add_column(_cell(name), justify="right" if position else "left", no_wrap=True)
    for row in rows:
        table.add_row(*map(_cell, row))
    if title:
        say(title)
    Console(width=10_000).print(table)


@contextlib.contextmanager
def progress() -> Iterator[Callable[[str, float], None]]:
    """An `on_progress` with a bar for each job. Off a terminal they print once, at the end."""
    label = TextColumn("{task.description}", markup=False)
    time_left = TimeRemainingColumn(elapsed_when_finished=True)
    columns = label, BarColumn(), TaskProgressColumn(), time_left
    bars = Progress(*columns, console=_errors, redirect_stdout=False)
    tasks: dict[str, Any] = {}

    def show(name: str, share: float) -> None:
        if name in tasks:
            bars.start_task(tasks[name])
            bars.update(tasks[name], completed=share)
        else:
            tasks[name] = bars.add_task(name, total=1, start=False)
            bars.start()

    try:
        yield show
    finally:
        if tasks:
            bars.stop()


def _cell(value: object) -> Text:
    return Text(_encodable(plain(value)))


def _encodable(text: str) -> str:
    encoding = sys.stdout.encoding or "utf-8"
    return text.encode(encoding, "backslashreplace").decode(encoding)


def _listed(value: Any) -> Any:
    return np.asarray(value).tolist() if hasattr(value, "__array__") else str(value)
