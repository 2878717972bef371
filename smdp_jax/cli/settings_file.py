"""`--config`: a TOML file that holds the flags of the commands that plan open dates."""

import difflib
import importlib
import tomllib
from pathlib import Path
from typing import Any

import typer

from smdp_jax.base.errors import InputError
from smdp_jax.storage.text_files import decode_text, read_bytes

COMMANDS = ("forecast", "controls", "quote", "backtest", "accuracy")
_PATHS = ("history", "inventory", "events", "closures", "rules", "since", "out", "decisions")
_MAX_BYTES = 1_000_000


def load_settings(context: typer.Context, path: Path | None) -> Path | None:
    """Make the file's values the command's defaults. A section named for a command is its alone."""
    if path is None:
        return None
    try:
        document = tomllib.loads(decode_text(read_bytes(path, _MAX_BYTES), str(path)))
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path} is not TOML: {error}. Put text in quotes, as in 'PT'") from None
    flags = {command: _flags(command) for command in COMMANDS}
    sections = {
        name: document.pop(name) for name in COMMANDS if isinstance(document.get(name), dict)
    }
    own, defaults = flags[str(context.info_name)], {}
    for section, settings in [(None, document), *sections.items()]:
        known = [
            key for command in COMMANDS if section in (None, command) for key in flags[command]
        ]
        for written, value in settings.items():
            key = written.lstrip("-").replace("_", "-")
            if key not in known:
                near = difflib.get_close_matches(key, known, 1)
                cure = (
                    f"did you mean {near[0]!r}?" if near else "keys are flags without their dashes"
                )
                raise InputError(
                    f"{path}: unknown key {written!r}{f' in [{section}]' * bool(section)}: {cure}"
                )
            if key in own and section in (None, context.info_name):
                texts = _texts(value)
                texts = (
                    [str(path.parent / Path(x).expanduser()) for x in texts]
                    if key in _PATHS
                    else texts
                )
                if not own[key].multiple and len(texts) != 1:
                    raise InputError(f"{path}: {written} takes one value, not {len(texts)}")
                defaults[own[key].name] = texts if own[key].multiple else texts[0]
    context.default_map = defaults
    return path


def _flags(command: str) -> dict[str, Any]:
    app = typer.Typer(add_completion=False)
    app.command()(getattr(importlib.import_module(f"smdp_jax.cli.{command}"), command))
    found = {x.opts[0].lstrip("-"): x for x in typer.main.get_command(app).params}
    return {key: x for key, x in found.items() if key != "config"}


def _texts(value: Any) -> list[str]:
    """As they would be typed. A table gives name=value."""
    if isinstance(value, dict):
        return [f"{name}={text}" for name, own in value.items() for text in _texts(own)]
    return [text for x in value for text in _texts(x)] if isinstance(value, list) else [str(value)]
