"""Results on standard output, and all else on standard error. Users' text is never markup."""

import json
import math
import sys
from collections.abc import Iterable, Mapping, Sequence
from typing import Annotated, Any

import numpy as np
import typer
from rich import box
from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeRemainingColumn
from rich.table import Table
from rich.text import Text

Json = Annotated[bool, typer.Option("--json", help="Print one JSON object and nothing else.")]
Seed = Annotated[
    int, typer.Option("--seed", min=0, max=2**32 - 1, help="The same seed gives the same result.")
]

# One console, so that messages appear above a progress bar rather than through it.
_errors = Console(stderr=True, markup=False, highlight=False, emoji=False)


def plain(text: object) -> str:
    """Text with its control characters spelt out, so that it cannot steer a terminal."""
    return "".join(c if c.isprintable() or c == "\n" else ascii(c)[1:-1] for c in str(text))


def say(text: str = "") -> None:
    print(_encodable(plain(text)))


def note(text: str) -> None:
    _errors.print(plain(text), soft_wrap=True)


def print_json(document: Mapping[str, Any]) -> None:
    print(json.dumps(document, indent=2, allow_nan=False, default=_listed))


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


def progress() -> Progress:
    """Bars with the time left. Where standard error is no terminal, they print once, at the end."""
    name = TextColumn("{task.description}", markup=False)
    columns = (
        name,
        BarColumn(),
        TaskProgressColumn(),
        TimeRemainingColumn(elapsed_when_finished=True),
    )
    return Progress(*columns, console=_errors, redirect_stdout=False)


def amount(value: float, scale: float) -> str:
    """Money, with the decimals that show about five digits of `scale`."""
    decimals = max(4 - math.floor(math.log10(abs(scale))), 0) if scale else 2
    return f"{value:,.{decimals}f}"


def _cell(value: object) -> Text:
    return Text(_encodable(plain(value)))


def _encodable(text: str) -> str:
    encoding = sys.stdout.encoding or "utf-8"
    return text.encode(encoding, "backslashreplace").decode(encoding)


def _listed(value: Any) -> Any:
    return np.asarray(value).tolist() if hasattr(value, "__array__") else str(value)
