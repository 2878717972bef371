"""What `forecast`, `controls`, `quote`, `backtest` and `accuracy` write with `--out`.

A folder gets a CSV file for each of the result's `tables()`, and a page named for the command. A
path that ends in .xlsx gets the same tables as the sheets of one workbook.
"""

import os
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TypeAlias, TypeVar

from smdp_jax.base.errors import InputError
from smdp_jax.revenue.workflows.backtest_results import Backtest
from smdp_jax.revenue.workflows.control_changes import CHANGE_TABLES
from smdp_jax.revenue.workflows.control_outputs import Controls
from smdp_jax.revenue.workflows.control_record import RECORD_TABLE
from smdp_jax.revenue.workflows.earlier_run import RULES_TABLE
from smdp_jax.revenue.workflows.forecast_accuracy import Accuracy
from smdp_jax.revenue.workflows.forecast_demand import Forecast
from smdp_jax.revenue.workflows.group_quote import Quote
from smdp_jax.revenue.workflows.output_tables import header_of
from smdp_jax.storage.atomic import replace_together, write_text
from smdp_jax.storage.csv_output import refuse_overwrite, write_csv
from smdp_jax.storage.workbooks import Worksheet, is_workbook, write_workbook

DatedResult: TypeAlias = Forecast | Controls | Quote | Backtest | Accuracy
ResultT = TypeVar("ResultT", bound=DatedResult)

# The tables that only some runs of `controls` write, and that all belong to one run.
_OCCASIONAL_TABLES = "stays", "od_availability", *CHANGE_TABLES.values(), "review", RULES_TABLE
# The tables that a command may write. Any other command has one, named for itself.
_TABLES = {
    "forecast": ("forecast", "demand"),
    "controls": ("controls", "availability", *_OCCASIONAL_TABLES, RECORD_TABLE),
}
# Left beside the files of a later run, such a table would pass for that run's, so it is removed. No
# other file ever is.
_REMOVED_IF_STALE = {"controls": _OCCASIONAL_TABLES}
_PAGE_INDEX = 2  # programs that read the JSON's list of files find the page third


def prepare_output(out: Path | None, command: str, other_files: Sequence[Path | None]) -> None:
    """Make the folder of `--out`, so that a path that cannot be used fails before the work.

    Args:
        out: The value of `--out`, if there is one.
        command: The command's name.
        other_files: All that the command reads, or writes under another flag.

    Raises:
        InputError: If an output would replace one of `other_files`, or a folder.
    """
    if out is None:
        return
    names = [f"{table}.csv" for table in _TABLES.get(command, [command])] + [f"{command}.html"]
    paths = [out] if is_workbook(out) else [out / name for name in names]
    refuse_overwrite(paths, other_files)
    # Those that do not exist yet are other outputs.
    others = {os.path.realpath(path) for path in other_files if path}
    if clashes := others.intersection(map(os.path.realpath, paths)):
        raise InputError(f"{clashes.pop()} would be written twice: choose another name")
    paths[0].parent.mkdir(parents=True, exist_ok=True)


def write_output(
    out: Path | None,
    command: str,
    result: ResultT,
    build_page: Callable[[ResultT], str] | None = None,
) -> list[str]:
    """Write a result to `--out`, all of its files or none, and return their paths."""
    if out is None:
        return []
    sheets = {
        name: Worksheet(header_of(rows), map(dict.values, rows))
        for name, rows in result.tables().items()
    }
    if is_workbook(out):
        write_workbook(out, sheets | {"notes": _list_notes(result)})
        return [str(out)]

    paths = [out / f"{name}.csv" for name in sheets]
    stale = [name for name in _REMOVED_IF_STALE.get(command, ()) if name not in sheets]
    with replace_together(remove=[out / f"{name}.csv" for name in stale]):
        for path, sheet in zip(paths, sheets.values(), strict=True):
            write_csv(path, sheet.header, sheet.rows, for_system=isinstance(result, Controls))
        if build_page:
            page = out / f"{command}.html"
            write_text(page, build_page(result))
            paths.insert(_PAGE_INDEX, page)
    return [str(path) for path in paths]


def _list_notes(result: DatedResult) -> Worksheet:
    """Return the warnings and assumptions, which a workbook has in place of a page."""
    source = result.forecast if isinstance(result, Controls | Quote) else result
    rows = [("warning", text) for text in source.warnings]
    rows += [("assumption", text) for text in (*source.reading.lines(), *source.assumptions)]
    return Worksheet(("kind", "note"), rows)
