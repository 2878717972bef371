"""The warnings that `fit` leaves in the comments of a scenario file."""

import re

from smdp_jax.files.stored.scenario_file import MAX_SCENARIO_BYTES
from smdp_jax.files.tables.text import PathLike, decode, read_bytes

_WARNINGS = re.compile(r"^# Warnings:\n((?:# [- ] .*\n)+)", re.MULTILINE)


def read_warnings(path: PathLike) -> list[str]:
    """Each as one line. Those that the user has deleted from the file are dealt with."""
    found = _WARNINGS.search(decode(read_bytes(path, MAX_SCENARIO_BYTES), str(path)))
    # Lines were wrapped at a space, or after a hyphen within a word.
    joined = re.sub(r"(?<=\w-)\n#   ", "", found[1]).replace("\n#   ", " ") if found else ""
    return [line.removeprefix("# - ") for line in joined.splitlines()]
