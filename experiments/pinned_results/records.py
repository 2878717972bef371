"""What is recorded: results and written files, flattened to a text for each leaf."""

from __future__ import annotations  # an older checkout may lack a name that they use

import datetime
import hashlib
import html
import io
import json
import re
import zipfile
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np

import smdp_jax as sj


class Prose(str):
    """Text for people, whose wording may change."""


# Keys whose values depend on the clock or on the text of the source code.
UNSTABLE_KEY = re.compile(r"seconds|^programs$")
SENTENCE = re.compile(r"\S+ \S+ \S+ \S")  # a string of four words or more is prose
NUMBER = re.compile(r"\d[\d,.]*\d|\d")


def digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:16]


def describe_array(array: np.ndarray) -> str:
    if array.dtype.kind in "OU":
        return repr(array.tolist())
    is_numeric = array.dtype.kind in "fiub"
    total = f" sum={np.nansum(array, dtype=float)!r}" if is_numeric else ""
    return f"{array.dtype}{list(array.shape)}{total} {digest(array.tobytes())}"


def flatten(value: object, path: str = "") -> Iterator[tuple[str, str]]:
    """Every leaf of a value, as its path and its exact text."""
    if isinstance(value, str):
        is_prose = isinstance(value, Prose) or SENTENCE.search(value)
        yield path, Prose(value) if is_prose else value
    elif value is None or isinstance(value, bool | int | float | datetime.date | Path):
        yield path, repr(value)
    elif isinstance(value, np.ndarray | np.generic | jax.Array):
        if isinstance(value, jax.Array) and jnp.issubdtype(value.dtype, jax.dtypes.prng_key):
            value = jax.random.key_data(value)
        yield path, describe_array(np.asarray(value))
    elif isinstance(value, Mapping):
        yield f"{path}/(keys)", "|".join(map(str, value))
        for name, entry in value.items():
            if not UNSTABLE_KEY.search(str(name)):
                yield from flatten(entry, f"{path}/{name}")
    elif isinstance(value, list | tuple):
        for index, entry in enumerate(value):
            yield from flatten(entry, f"{path}/{index}")
    else:
        raise TypeError(f"{path}: a case cannot return a {type(value).__name__}")


def attributes(result: object, names: str) -> dict[str, object]:
    return {name: getattr(result, name) for name in names.split()}


def leaves(tree: object) -> list[str]:
    """The arrays of a pytree whose classes are private, sorted so that their order is free."""
    arrays = [x for x in jax.tree.leaves(tree) if isinstance(x, np.ndarray | jax.Array)]
    return sorted(text.replace(" ", "_") for array in arrays for _, text in flatten(array))


def attempt(call: Callable[[], object]) -> object:
    """The result of a call, or else the error that it gives the user."""
    try:
        return call()
    except (sj.InputError, sj.RunError) as error:
        return {"error": type(error).__name__, "message": Prose(error)}


def read_archive(path: Path) -> dict[str, object]:
    with zipfile.ZipFile(path) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    return {
        name: json.loads(data) if name.endswith(".json") else np.load(io.BytesIO(data))
        for name, data in members.items()
    }


def read_page(path: Path) -> dict[str, object]:
    page = path.read_text(encoding="utf-8")
    pictures = [digest(x.encode()) for x in re.findall(r"base64,([^\"')]+)", page)]
    page = re.sub(r"(?s)<(style|script).*?</\1>", "", page)
    page = re.sub(r"</(td|th)>\s*", " | ", page)
    lines = (" ".join(line.split()) for line in re.sub(r"<[^>]*>", "", page).splitlines())
    text = html.unescape("\n".join(filter(None, lines)))
    return {"text": Prose(text), "pictures": Prose(re.sub(r"\d", "", "\n".join(pictures)))}


def read_workbook(path: Path) -> dict[str, object]:
    import openpyxl

    return {sheet.title: list(sheet.values) for sheet in openpyxl.load_workbook(path)}


def read_output(path: Path) -> object:
    """The content of a file or a folder that a case has written."""
    if path.is_dir():
        return {entry.name: read_output(entry) for entry in sorted(path.iterdir())}
    match path.suffix:
        case ".json":
            return json.loads(path.read_text(encoding="utf-8"))
        case ".policy" | ".npz":
            return read_archive(path)
        case ".html":
            return read_page(path)
        case ".xlsx":
            return read_workbook(path)
        case ".png":
            return Prose(re.sub(r"\d", "", digest(path.read_bytes())))
        case ".toml":
            lines = path.read_text(encoding="utf-8").splitlines()
            comments = [line for line in lines if line.startswith("#")]
            content = [line.replace(" ", "_") for line in lines if not line.startswith("#")]
            return {"content": content, "comments": Prose("\n".join(comments))}
        case _:
            return path.read_bytes().decode().replace(" ", "_").splitlines(keepends=True)


CURVE = "steps gain"


def describe_run(run: sj.Run) -> dict[str, object]:
    return attributes(run, "diverged returns") | {
        "curve": attributes(run.curve, CURVE),
        "evaluations": run.evaluations and tuple(run.evaluations),
        "policy": leaves(run.policy),
        "critic": leaves(run.critic),
    }


def describe_evaluation(result: sj.Evaluation) -> dict[str, object]:
    return attributes(result, "mean stderr gain gain_stderr rewards statistics unfinished")


def describe_sweep(result: sj.Sweep) -> dict[str, object]:
    record = attributes(result, "table settings metric best returns summary fresh")
    return record | {"curves": attributes(result.curves, CURVE)}
