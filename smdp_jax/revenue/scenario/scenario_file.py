"""Scenarios by name, from a file or from a file's keys, and back to a file.

The warnings that `fit` leaves in the comments of a scenario file.
"""

import json
import os
import re
import tomllib
import unicodedata
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from smdp_jax.base.errors import InputError, InputWarning
from smdp_jax.base.host_types import PathLike
from smdp_jax.revenue.scenario.builtin import BUILTIN_SCENARIOS
from smdp_jax.revenue.scenario.scenario import Scenario, scenario_from_dict, scenario_to_dict
from smdp_jax.revenue.scenario.topaloglu import read_topaloglu
from smdp_jax.storage.atomic import write_text
from smdp_jax.storage.text_files import decode_text, read_bytes

MAX_SCENARIO_BYTES = 50_000_000

_SECTIONS = ("classes", "legs", "products", "segments")
_ROW = 10  # entries on one line of a long list
_LEFT_OUT = {
    "demand_cv": 0,
    "demand_sd": 0,
    "cancel_probability": 0,
    "cancel_fee": 0,
    "no_show_probability": 0,
    "booking_curve": [1],
    "overbooking": True,
}
# Topaloglu's files start with a bare count of periods, which is never TOML.
_TOPALOGLU = re.compile(r"(?:[ \t]*(?:#.*)?\n)*+[ \t]*\d+[ \t]*(?:#.*)?(?:\n|$)")
_TOML_LINE = re.compile(r"^[ \t]*(?:\w+[ \t]*=|\[\[)", re.MULTILINE)


def load_scenario(source: PathLike | Mapping[str, Any]) -> Scenario:
    """A flight or a network: a built-in name, a file, or a dict with a scenario file's keys.

    A file is TOML, or a network in Topaloglu's format. A built-in name wins over a file of that
    name, which `./name` reaches.

    >>> load_scenario("gosavi-2007").class_names
    ('Y', 'M', 'Q')
    """
    if isinstance(source, Mapping):
        return scenario_from_dict(_plain(source))
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"a scenario is a name, a path or a dict, not {type(source).__name__}")
    if isinstance(source, str) and source in BUILTIN_SCENARIOS:
        # Some have a bump cost under their fares, as published, which is not the user's to mend.
        with warnings.catch_warnings(action="ignore", category=InputWarning):
            return scenario_from_dict(BUILTIN_SCENARIOS[source])
    name = os.fspath(source)
    if not os.path.exists(name):
        raise InputError(
            f"{name!r} is neither a file nor a built-in scenario: check the path, or choose from "
            + ", ".join(BUILTIN_SCENARIOS)
        )
    text = decode_text(read_bytes(name, MAX_SCENARIO_BYTES), name)
    if _TOPALOGLU.match(text) or (name.lower().endswith(".txt") and not _TOML_LINE.search(text)):
        return read_topaloglu(text, name)
    document = {"name": Path(name).stem[:200]} | _parse_toml(text, name)
    try:
        return scenario_from_dict(document)
    except InputError as error:
        line = _find_line(text, error.location)
        place = f"{name}, line {line}" if line else name
        raise InputError(f"{place}: {error}", error.location) from None


def save_scenario(path: PathLike, scenario: Scenario) -> None:
    """Write a scenario file that loads as this scenario."""
    write_text(path, scenario_text(scenario))


def scenario_text(scenario: Scenario, comments: Sequence[str] = ()) -> str:
    """TOML for people to edit: a table for each class, and no key that is at its default."""
    document = scenario_to_dict(scenario)
    if not scenario.overbooking and not document.get("bump_cost"):
        document.pop("bump_cost", None)
    lines = [
        "# " + "".join(char if char.isprintable() else " " for char in comment)
        for comment in comments
    ]
    lines += [""] * bool(lines)
    lines += _assignments({key: value for key, value in document.items() if key not in _SECTIONS})
    for section in _SECTIONS:
        for entry in document.get(section, ()):
            lines += ["", f"[[{section}]]", *_assignments(entry)]
    return "".join(line.rstrip() + "\n" for line in lines)


def _assignments(table: Mapping[str, Any]) -> list[str]:
    kept = {key: value for key, value in table.items() if value != _LEFT_OUT.get(key)}
    return [f"{key} = {_toml_value(value)}" for key, value in kept.items()]


def _toml_value(value: Any) -> str:
    if isinstance(value, list):
        entries = list(map(_toml_value, value))
        lines = [", ".join(entries[at : at + _ROW]) for at in range(0, len(entries), _ROW)]
        if len(lines) == 1:
            return f"[{lines[0]}]"
        return "[\n" + "".join(f"    {line},\n" for line in lines) + "]"
    if isinstance(value, dict):
        pairs = (f"{_toml_key(key)} = {_toml_value(entry)}" for key, entry in value.items())
        return f"{{ {', '.join(pairs)} }}"
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    # JSON's numbers, booleans and strings are TOML's too, but for this one control character.
    return json.dumps(value, ensure_ascii=False).replace("\x7f", r"\u007f")


def _toml_key(key: str) -> str:
    return key if re.fullmatch(r"[A-Za-z0-9_-]+", key) else _toml_value(key)


def _plain(value: Any) -> Any:
    """NumPy and JAX values and tuples as the lists and numbers that a file would hold."""
    if isinstance(value, Mapping):
        return {key: _plain(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(entry) for entry in value]
    return np.asarray(value).tolist() if hasattr(value, "__array__") else value


def _parse_toml(text: str, name: str) -> dict[str, Any]:
    # No-break spaces and code fences come with text that is copied from a page.
    text = unicodedata.normalize("NFC", text).replace("\xa0", " ")
    text = re.sub(r"\A```\w*$|^```\s*\Z", "", text, flags=re.MULTILINE)
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise InputError(f"{name} is nested too deeply to be a scenario") from None
    except ValueError as error:
        found = re.fullmatch(r"(.*) \(at line (\d+), column \d+\)", str(error))
        lines = text.rstrip().split("\n")
        number = min(int(found[2]), len(lines)) if found else len(lines)
        line, fault = lines[number - 1].strip(), found[1] if found else str(error)
        message = f"{line[:60]!r} is not valid TOML ({fault}): {_cure(line, fault)}"
        raise InputError(f"{name}, line {number}: {message}") from None


def _cure(line: str, fault: str) -> str:
    if "overwrite" in fault or "twice" in fault:
        return "give each key once, and start each class with [[classes]]"
    if re.search("[‘’“”„]", line):
        return 'use straight quotes (")'
    if re.search(r"=\s*[^\s\"'\[]*\d[,%]", line) or re.search(r"=\s*(?:[$€£¥]|\.\d)", line):
        return "write a plain number with a decimal point, such as 1050 or 0.1"
    return 'write key = value, with text in "quotes", and check that the file is whole'


def _find_line(text: str, location: Sequence[str | int]) -> int | None:
    """The line of a key, or else of the table that lacks it. TOML parsers keep no positions."""
    if not location:
        return None
    # Blanking comments keeps their words from matching, and every position as it was.
    code = re.sub(
        r"""("(?:[^"\\\n]|\\.)*"|'[^'\n]*')|#.*""", lambda m: m[1] or " " * len(m[0]), text
    )
    start, end, keys = 0, len(code), list(location)
    if len(keys) > 1 and isinstance(keys[1], int):
        section, row, keys = re.escape(str(keys[0])), keys[1], keys[2:]
        entries = [m.start() for m in re.finditer(rf"\[\[[ \t]*{section}[ \t]*\]\]", code)]
        inline = re.search(rf"^[ \t]*{section}\s*=\s*\[\s*(?={{)", code, re.MULTILINE)
        if not entries and inline:
            entries = [m.start() for m in re.compile("{").finditer(code, inline.end())]
        if row >= len(entries):
            return None
        start, end = [*entries, end][row : row + 2]
    found = None
    if keys:
        key = re.escape(str(keys[0]))
        pattern = rf"""(?<![\w-]){key}["']?[ \t]*=|\[[ \t]*{key}[ \t]*\]"""
        found = re.compile(pattern).search(code, start, end)
    if not found and len(location) == 1:
        return None
    return code.count("\n", 0, found.start() if found else start) + 1


_WARNINGS = re.compile(r"^# Warnings:\n((?:# [- ] .*\n)+)", re.MULTILINE)


def read_fit_warnings(path: PathLike) -> list[str]:
    """Each as one line. Those that the user has deleted from the file are dealt with."""
    found = _WARNINGS.search(decode_text(read_bytes(path, MAX_SCENARIO_BYTES), str(path)))
    # Lines were wrapped at a space, or after a hyphen within a word.
    joined = re.sub(r"(?<=\w-)\n#   ", "", found[1]).replace("\n#   ", " ") if found else ""
    return [line.removeprefix("# - ") for line in joined.splitlines()]
