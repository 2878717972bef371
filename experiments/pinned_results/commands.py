"""Run `smdp-jax` commands as cases."""

import contextlib
import io
import json
import re
import shlex

from experiments.pinned_results.inputs import INPUTS, write_input
from experiments.pinned_results.records import Prose


def run_command(line: str) -> dict[str, object]:
    """Run a command in this process, which saves loading JAX again for each."""
    from smdp_jax.cli.main import run

    printed, errors = io.StringIO(), io.StringIO()
    with contextlib.redirect_stdout(printed), contextlib.redirect_stderr(errors):
        code = run(shlex.split(line))
    is_json = "--json" in line and printed.getvalue()
    messages = [x for x in errors.getvalue().splitlines() if not re.search(r"\d+%.*[\d-]:[\d-]", x)]
    return {
        "code": code,
        "stdout": json.loads(printed.getvalue()) if is_json else Prose(printed.getvalue()),
        "stderr": Prose("\n".join(messages)),
    }


def commands(*lines: str) -> list[object]:
    """Run each line. Whatever they write must be under `out/`, which is recorded."""
    for name in sorted(set(re.findall(r"[\w-]+\.\w+", " ".join(lines))) & set(INPUTS)):
        write_input(name)
    return [run_command(line) for line in lines]


def both_ways(line: str) -> list[object]:
    """Run a command with `--json`, and again for its terminal text."""
    return commands(f"{line} --json", line)
