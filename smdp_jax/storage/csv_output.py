"""Writing CSV that is safe to open in a spreadsheet, and never over an input.

A spreadsheet computes a cell that starts with =, +, - or @, and users' names may. Such text is
written with an apostrophe before it, which the readers take off again.
"""

import csv
import io
import itertools
import os
import re
from collections.abc import Iterable, Sequence

from smdp_jax.base.errors import InputError
from smdp_jax.base.host_types import PathLike
from smdp_jax.storage.atomic import write_text
from smdp_jax.storage.workbooks import is_workbook, write_workbook

# Text that already starts with apostrophes gets one more, so that the escape can be undone.
_FORMULA = re.compile(r"'*(?:\s*[=+\-@＝＋－＠]|[\t\r])")
_FORMULA_IN_JOINED_CELLS = re.compile("\0" + _FORMULA.pattern)  # each cell follows a NUL
# Rows that are searched at once: enough to be quick, and few enough that one hit costs little.
_CHUNK_ROWS = 256
_SIGNED_NUMBER = re.compile(r"\s*[+-][\d.,\s]*(?:[eE][+-]?\d+)?")


def write_csv(
    path: PathLike,
    header: Sequence[str],
    rows: Iterable[Iterable[object]],
    *,
    for_system: bool = False,
) -> None:
    """Write UTF-8 CSV, whole or not at all. None becomes an empty cell.

    Args:
        path: The file. One that ends in .xlsx gets a workbook instead.
        header: The names of the columns.
        rows: The cells of each row.
        for_system: Whether a booking system will load the file. Excel garbles all but ASCII unless
            a byte-order mark comes first, but a system may take the mark for part of the header.
    """
    if is_workbook(path):
        return write_workbook(path, {"table": (header, rows)})
    text = io.StringIO(newline="")
    writer = csv.writer(text)
    writer.writerow(map(escape_formula, header))
    remaining = map(tuple, rows)
    while chunk := list(itertools.islice(remaining, _CHUNK_ROWS)):
        # One search of many cells is far quicker than a look at each.
        cells = "\0".join(map(str, itertools.chain([""], *chunk)))
        escaped = (map(escape_formula, row) for row in chunk)
        writer.writerows(escaped if _FORMULA_IN_JOINED_CELLS.search(cells) else chunk)
    content = text.getvalue()
    write_text(path, content if for_system or content.isascii() else "\ufeff" + content)


def escape_formula(cell: object) -> object:
    """Put an apostrophe before text that a spreadsheet would compute. Numbers stay numbers."""
    if isinstance(cell, str) and _FORMULA.match(cell) and not _SIGNED_NUMBER.fullmatch(cell):
        return "'" + cell
    return cell


def unescape_formula(cell: str) -> str:
    """Undo `escape_formula`."""
    return cell[1:] if cell.startswith("'") and _FORMULA.match(cell) else cell


def refuse_overwrite(outputs: Iterable[PathLike | None], inputs: Iterable[object]) -> None:
    """Refuse an output that is a folder, or is one of the input files under any name.

    An input that is not a path, such as a data frame, is passed over.
    """
    sources = [
        path for path in inputs if isinstance(path, str | os.PathLike) and os.path.isfile(path)
    ]
    for output in filter(None, outputs):
        # A path through a folder that is yet to be made can still lead to an input.
        target = os.path.realpath(output)
        if os.path.isdir(target):
            raise InputError(f"{output} is a folder: give the name of a file to write")
        if os.path.exists(target) and any(os.path.samefile(target, path) for path in sources):
            raise InputError(f"writing {output} would overwrite an input: choose another name")
