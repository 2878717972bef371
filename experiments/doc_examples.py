"""Run a page's examples, and compare what its commands print with what it shows.

tests/test_docs.py does this for every page, and `long_training` for the slowest at full length.

A page may show only a stretch of an output, which must then be printed word for word. Numbers that
rest on random draws are the exception. A seed gives the same draws everywhere, but rounding, which
differs between processors and versions of JAX, can tip a decision, and with it a whole training.
"""

import contextlib
import io
import re
import shlex
from collections.abc import Callable, Iterator
from pathlib import Path

from smdp_jax.cli.main import run
from smdp_jax.revenue.workflows.method_names import LEARNER_NAMES

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
BLOCK = re.compile(r'^```(\w+)(?: title="([^"]+)")?\n(.*?)^```', re.MULTILINE | re.DOTALL)
NUMBER = re.compile(r"(?<![\w.-])[-+]?\d[\d,]*(?:\.\d+)?")
SAMPLING = ("solve", "frontier", "sweep")  # the commands that simulate
# The relative and the absolute tolerance of a number in their tables, beyond 1 in its last digit.
PLANNED, TRAINED = (1e-4, 0.0), (0.002, 0.25)


def examples(page: Path) -> list[tuple[str, str, str]]:
    """The language, file name and text of each block that is run or written."""
    return [
        (language, title, text)
        for language, title, text in BLOCK.findall(page.read_text())
        if title or language in ("python", "console")
    ]


def commands(text: str) -> Iterator[tuple[str, str]]:
    """Each command of a block, and the output that follows it."""
    for part in re.split(r"(?m)^\$ smdp-jax ", text.replace("\\\n", " "))[1:]:
        command, _, shown = part.partition("\n")
        yield command, shown


def check_command(command: str, shown: str) -> None:
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        assert run(shlex.split(command, comments=True)) == 0, command
    faults = differences(shown, printed.getvalue(), sampled=command.startswith(SAMPLING))
    assert not faults, f"{command} does not print {faults[0]!r}, but:\n{printed.getvalue()}"


def run_blocks(
    blocks: list[tuple[str, str, str]],
    folder: Path,
    check: Callable[[str, str], None] = check_command,
) -> None:
    """In a folder, write a page's files, and then run its code and its commands in order."""
    namespace: dict[str, object] = {}
    with contextlib.chdir(folder):
        for _, title, text in blocks:
            if title:
                Path(title).write_text(text)
        for language, _, text in blocks:
            if language == "python":
                exec(compile(text, "example", "exec"), namespace)
            elif language == "console":
                for example in commands(text):
                    check(*example)


def differences(shown: str, printed: str, sampled: bool) -> list[str]:
    """The lines that are shown and not printed, in the stretch of the output that fits best."""
    wanted, lines = shown.splitlines(), [line.rstrip() for line in printed.splitlines()]

    def missing(first: int) -> list[str]:
        pairs = zip(wanted, lines[first:] + [""] * len(wanted), strict=False)
        return [a for a, b in pairs if a != b and not (sampled and _close(a, b))]

    return min(map(missing, range(len(lines) + 1)), key=len)


def _close(shown: str, printed: str) -> bool:
    """Whether two lines are the same row of a table, whose columns may be of other widths."""
    forms = [re.sub("─+", "─", NUMBER.sub("#", line)).split() for line in (shown, printed)]
    if forms[0] != forms[1] or not ("  " in shown or "─" in shown):
        return False
    relative, absolute = TRAINED if forms[0][0] in LEARNER_NAMES else PLANNED
    for numbers in zip(NUMBER.findall(shown), NUMBER.findall(printed), strict=True):
        old, new = (float(number.replace(",", "")) for number in numbers)
        last_digit = 1.001 * 10.0 ** -len(numbers[0].partition(".")[2])
        if abs(new - old) > last_digit + relative * abs(old) + absolute:
            return False
    return True
