"""What `forecast`, `controls`, `quote`, `backtest` and `accuracy` write with `--out`."""

import os
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any

from smdp_jax.base.errors import InputError
from smdp_jax.base.host_types import PathLike
from smdp_jax.revenue.workflows.control_changes import CHANGE_TABLES
from smdp_jax.revenue.workflows.output_tables import TableRows
from smdp_jax.storage.atomic import replace_together, write_text
from smdp_jax.storage.csv_output import refuse_overwrite, write_csv
from smdp_jax.storage.workbooks import is_workbook, write_workbook

# By command, the tables that it may write. Its page has its own name.
_TABLES = {
    "forecast": ("forecast", "demand"),
    "controls": (*CHANGE_TABLES, *(name for name, _ in CHANGE_TABLES.values())),
}


def prepare_out(out: Path | None, command: str, others: Sequence[PathLike | None]) -> None:
    """Fail before the work if the files could not be written, or would replace any `others`."""
    if out is None:
        return
    names = [f"{table}.csv" for table in _TABLES.get(command, [command])] + [f"{command}.html"]
    paths = [out] if is_workbook(out) else [out / name for name in names]
    refuse_overwrite(paths, others)
    if taken := {*map(os.path.realpath, paths)} & {os.path.realpath(x) for x in others if x}:
        raise InputError(f"{taken.pop()} would be written twice: choose another name")
    paths[0].parent.mkdir(parents=True, exist_ok=True)


def save(
    out: Path | None, command: str, result: Any, render: Callable[[Any], str] | None
) -> list[str]:
    """Write a workbook, or else a folder of CSV files and a page, and return the paths."""
    if out is None:
        return []
    tables = result.tables()
    sheets = {name: _sheet(name, tables) for name in tables}
    if is_workbook(out):
        told = getattr(result, "forecast", result)
        notes = [("warning", x) for x in told.warnings]
        notes += [("assumption", x) for x in (*told.reading.lines(), *told.assumptions)]
        write_workbook(out, sheets | {"notes": (("kind", "note"), notes)})
        return [str(out)]
    paths = [str(out / f"{name}.csv") for name in sheets]
    with replace_together():
        for path, sheet in zip(paths, sheets.values(), strict=True):
            write_csv(path, *sheet, for_system=command == "controls")
        if render:
            # The page comes third, where programs that read the list of files have found it.
            paths.insert(2, str(out / f"{command}.html"))
            write_text(out / f"{command}.html", render(result))
    return paths


def _sheet(
    name: str, tables: dict[str, TableRows]
) -> tuple[Sequence[str], Iterable[Iterable[Any]]]:
    if rows := tables[name]:
        return list(rows[0]), (row.values() for row in rows)
    changed = (tables[table] for table, (own, _) in CHANGE_TABLES.items() if own == name)
    return [*next(iter(next(changed, [])), ()), "change", "reload"], []
