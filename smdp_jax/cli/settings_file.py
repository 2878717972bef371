"""`--config`: a TOML file that holds flags of the commands on dated resources.

Its keys are flags without their dashes. Each command takes those that it has, and a section that is
named for a command is that command's alone:

    capacity = 24
    column = { fare = "ADR" }

    [controls]
    rules = "rules.csv"
"""

import difflib
import os
import re
import tomllib
from collections.abc import Collection
from pathlib import Path
from typing import NamedTuple

import tomli_w
import typer
from typer.core import TyperGroup

from smdp_jax.base.errors import InputError
from smdp_jax.base.host_types import Json, JsonObject
from smdp_jax.storage.atomic import write_text
from smdp_jax.storage.text_files import decode_text, read_bytes

_MAX_BYTES = 1_000_000
_HEADING = "# Written by `smdp-jax check`. Give it to the other commands with --config."
# A string, a comment, or a number with a plus sign.
_TOKEN = re.compile(
    r""" "(?:\\.|[^"\\\n])*" | '[^'\n]*' | \#.* | (?<=[=\[,\s]) \+\d[\d.]* (?![\w%]) """, re.VERBOSE
)
# No flag takes a tab or a line break, so only a quote or a code point is escaped on purpose.
_ESCAPED_LETTER = re.compile(r"""\\(?!"|u[0-9a-fA-F]{4}|U[0-9a-fA-F]{8})""")
# The keys whose values are paths, which count from the settings file's folder.
PATH_KEYS = "history", "inventory", "events", "closures", "rules", "since", "out", "decisions"


class _FlagSpec(NamedTuple):
    parameter: str  # its name in Python
    is_repeatable: bool


def load_settings(context: typer.Context, path: Path | None) -> Path | None:
    """Make a file's values the defaults of the running command. It is the callback of `--config`.

    Raises:
        InputError: If the file is not TOML, has a key that is no flag, or has several values for a
            flag that takes one.
    """
    if path is None:
        return None
    document, command = _read_toml(path), str(context.info_name)
    flags_by_command = _list_flags(context)
    sections = {
        name: document.pop(name)
        for name in flags_by_command
        if isinstance(document.get(name), dict)
    }

    # Other commands' keys are checked too, so that a slip shows at the first use of the file.
    every_flag = [flag for flags in flags_by_command.values() for flag in flags]
    _check_keys(path, document, every_flag, section=None)
    for name, section in sections.items():
        _check_keys(path, section, flags_by_command[name], section=name)

    if command == "check":  # Its --out is a settings file, and that of the others a folder.
        document = {key: value for key, value in document.items() if _to_flag(key) != "out"}
    defaults: dict[str, str | list[str]] = {}
    for key, value in [*document.items(), *sections.get(command, {}).items()]:
        if (flag := flags_by_command[command].get(_to_flag(key))) is None:
            continue
        texts = _as_typed(value)
        if _to_flag(key) in PATH_KEYS:
            texts = [str(path.parent / Path(text).expanduser()) for text in texts]
        if not flag.is_repeatable and len(texts) != 1:
            raise InputError(f"{path}: {key} takes one value, not {len(texts)}")
        defaults[flag.parameter] = texts if flag.is_repeatable else texts[0]
    context.default_map = defaults
    return path


def check_settings_path(path: Path) -> None:
    """Refuse a path that `save_settings` could not write to, before any work is done."""
    if path.is_dir() or path.suffix.lower() != ".toml":
        raise InputError(
            f"--out {path}: name a settings file that ends in .toml, such as hotel.toml"
        )
    if path.exists():
        _read_toml(path)


def save_settings(path: Path, settings: JsonObject) -> None:
    """Write flags to a settings file, whose other settings and comments are kept.

    Args:
        path: The file.
        settings: The flags' values by key. Paths count from the working folder.
    """

    def as_value(value: Json) -> Json:
        if isinstance(value, Path):
            if value.is_absolute():
                return value.as_posix()
            try:
                return Path(os.path.relpath(value, path.parent)).as_posix()
            except ValueError:  # on another drive
                return value.resolve().as_posix()
        if isinstance(value, list | tuple):
            return as_value(value[0]) if len(value) == 1 else list(value)
        return (
            int(value) if isinstance(value, str) and re.fullmatch(r"[1-9]\d{0,8}", value) else value
        )

    document: JsonObject = {}
    comments = [_HEADING]
    if path.exists():
        document = {_to_flag(key): value for key, value in _read_toml(path).items()}
        comments = [token for token in _TOKEN.findall(_read_text(path)) if token.startswith("#")]
    for key, value in settings.items():
        are_tables = isinstance(value, dict) and isinstance(document.get(key), dict)
        document[key] = document[key] | value if are_tables else as_value(value)
    write_text(path, "".join(f"{line}\n" for line in comments) + tomli_w.dumps(document))


def _read_text(path: Path) -> str:
    return decode_text(read_bytes(path, _MAX_BYTES), str(path))


def _read_toml(path: Path) -> JsonObject:
    def check_token(token: re.Match[str]) -> str:
        text = token[0]
        if text.startswith('"') and _ESCAPED_LETTER.search(text.replace("\\\\", "")):
            raise InputError(
                f"{path}: in {text}, each backslash changes the letter after it. Write a path "
                "between single quotes, or with / in place of the backslashes"
            )
        # TOML would drop the sign of +30, which tells a change from an amount.
        return f'"{text}"' if text.startswith("+") else text

    try:
        return tomllib.loads(_TOKEN.sub(check_token, _read_text(path)))
    except tomllib.TOMLDecodeError as error:
        hint = "Put text in quotes, as in 'PT'"
        if "\\" in _read_text(path):
            hint += ", and a path that has backslashes in single quotes"
        raise InputError(f"{path} is not TOML: {error}. {hint}") from None


def _list_flags(context: typer.Context) -> dict[str, dict[str, _FlagSpec]]:
    """Return the other flags of each command that has `--config`, by their names without dashes."""
    app = context.find_root().command
    assert isinstance(app, TyperGroup)
    flags_by_command = {}
    for name, command in app.commands.items():
        flags = {
            flag.opts[0].lstrip("-"): _FlagSpec(str(flag.name), flag.multiple)
            for flag in command.params
        }
        if flags.pop("config", None):
            flags_by_command[name] = flags
    return flags_by_command


def _check_keys(
    path: Path, settings: JsonObject, flags: Collection[str], section: str | None
) -> None:
    for key in settings:
        if _to_flag(key) not in flags:
            similar = difflib.get_close_matches(_to_flag(key), flags, 1)
            remedy = (
                f"did you mean {similar[0]!r}?"
                if similar
                else "keys are flags without their dashes"
            )
            where = f" in [{section}]" if section else ""
            raise InputError(f"{path}: unknown key {key!r}{where}: {remedy}")


def _to_flag(key: str) -> str:
    """Accept `bump_cost` and `--bump-cost` for `bump-cost`."""
    return key.lstrip("-").replace("_", "-")


def _as_typed(value: Json) -> list[str]:
    """Return a value as it would be typed. A list repeats the flag; a table gives name=value."""
    if isinstance(value, dict):
        return [f"{name}={text}" for name, entry in value.items() for text in _as_typed(entry)]
    if isinstance(value, list):
        return [text for entry in value for text in _as_typed(entry)]
    return [str(value)]
