"""The settings that a sweep can vary, and the learners and processes that they give."""

import copy
import dataclasses
import functools
import itertools
import math
import numbers
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np

from smdp_jax.base.errors import InputError
from smdp_jax.base.pytrees import as_pytree
from smdp_jax.core.domain import Domain
from smdp_jax.core.learner import Learner
from smdp_jax.learners.presets import CONSTRUCTORS
from smdp_jax.learners.recipes import Recipe
from smdp_jax.processes.user_process import UserProcess
from smdp_jax.sweeps.sweep_result import COLUMNS

MAX_SETTINGS = 100_000


class SettingGrid(NamedTuple):
    """The distinct learners and processes of a grid, whose last name varies fastest."""

    values: dict[str, list[float]]
    learners: list[Any]
    processes: list[Any]
    pairs: np.ndarray  # [settings, 2] the learner and the process of each


def expand_grid(process: Any, learner: Any, grid: Mapping[str, Any]) -> SettingGrid:
    """Every combination of the grid's values, each checked as its constructor would."""
    make, own = _constructor(learner)
    names, change = _process_settings(process, taken={*own, *COLUMNS})
    for name in grid:
        if name not in own and name not in names:
            raise InputError(f"unknown setting {name!r} in the grid: {_choices(own, names)}")
    values = {name: _values(name, listed) for name, listed in grid.items()}
    if math.prod(map(len, values.values())) > MAX_SETTINGS:
        raise InputError(f"the grid has over {MAX_SETTINGS:,} settings, which is the limit")

    learners = _variants(lambda changes: as_pytree(make(**own | changes)), values, own)
    processes = _variants(change, values, names)
    if isinstance(process, Domain):
        processes = process.share_structure(processes)
    shape = [len(listed) for listed in values.values()]

    def numbered(count: int, mine: Any) -> np.ndarray:
        part = [size if name in mine else 1 for name, size in zip(values, shape, strict=True)]
        return np.broadcast_to(np.arange(count).reshape(part), shape).ravel()

    pairs = np.stack([numbered(len(learners), own), numbered(len(processes), names)], axis=1)
    return SettingGrid(values, learners, processes, pairs)


def _variants(build: Callable[[Any], Any], values: dict[str, list[float]], mine: Any) -> list[Any]:
    names = [name for name in values if name in mine]
    built = []
    for combination in itertools.product(*(values[name] for name in names)):
        changes = dict(zip(names, combination, strict=True))
        try:
            built.append(build(changes))
        except InputError as error:
            setting = ", ".join(f"{name}={value:g}" for name, value in changes.items())
            raise InputError(f"the grid's setting {setting}: {error}") from None
    return built


def _values(name: str, listed: Any) -> list[float]:
    if hasattr(listed, "tolist"):
        listed = listed.tolist()
    entries = list(listed) if isinstance(listed, Iterable) else [listed]
    if not entries or not all(isinstance(x, numbers.Real) and math.isfinite(x) for x in entries):
        raise InputError(f"the grid's {name} must list finite numbers, not {listed!r:.60}")
    if len(set(entries)) < len(entries):
        raise InputError(f"the grid's {name} repeats a value: list each once")
    return [float(entry) for entry in entries]


def _choices(own: Iterable[str], names: Sequence[str]) -> str:
    text = f"the learner has {', '.join(own) or 'none'}"
    whole = [name for name in names if name.partition(".")[0] not in names or "." not in name]
    single = [name for name in names if name not in whole]
    if whole:
        text += f"; the process has {', '.join(whole)}"
    if single:
        text += f"; or name one entry, as in {', '.join(single[:4])}"
    return text


def _constructor(learner: Any) -> tuple[Callable[..., Any], dict[str, Any]]:
    """The function that builds a learner of this kind, and the numbers that built this one."""
    if isinstance(learner, Recipe):
        return functools.partial(
            CONSTRUCTORS[learner.name], **dict(learner.options)
        ), learner.settings

    def changed(**settings: Any) -> Any:
        variant = copy.copy(learner)
        for name, value in settings.items():
            object.__setattr__(variant, name, value)  # which a frozen dataclass allows too
        return variant

    fields = getattr(learner, "__dataclass_fields__", {})
    fixed = {name for name, field in fields.items() if field.metadata.get("static")}
    own = {name: x for name, x in vars(learner).items() if name not in fixed}
    return changed, {name: x for name, x in own.items() if x is None or isinstance(x, numbers.Real)}


def _process_settings(process: Any, taken: set[str]) -> tuple[list[str], Callable[[Any], Any]]:
    """The names that a grid may use, and a function from some of them to the changed process."""
    if isinstance(process, Domain):
        return process.setting_names(), process.with_settings
    if not isinstance(process, UserProcess):
        return [], lambda changes: process
    places: dict[str, tuple[int, Any]] = {}
    for number, (path, leaf) in enumerate(jax.tree.leaves_with_path(process.params)):
        name = jax.tree_util.keystr(path, simple=True, separator=".")
        name = f"params.{name}".rstrip(".") if name in taken or not name[:1].isalpha() else name
        places[name] = number, ...
        if np.ndim(leaf) == 1:
            places |= {f"{name}.{i}": (number, i) for i in range(min(len(leaf), 1_000))}
    return list(places), functools.partial(_changed_params, process, places)


def _changed_params(
    process: UserProcess, places: dict[str, tuple[int, Any]], changes: dict[str, float]
) -> UserProcess:
    leaves, structure = jax.tree.flatten(process.params)
    for name, value in sorted(changes.items()):
        number, entry = places[name]
        array = np.array(leaves[number])
        # A whole number stays one, since the user's functions may index with it.
        if array.dtype.kind != "f" and array.dtype.type(np.float64(value)) != value:
            array = array.astype(float)
        array[entry] = value
        leaves[number] = array
    return dataclasses.replace(process, params=jax.tree.unflatten(structure, leaves))


def own_part(process: Any, learner: Any, grid: Mapping[str, Any]) -> dict[str, Any]:
    """The part of a grid whose names this learner or the process has."""
    own = _constructor(learner)[1] if isinstance(learner, Learner) else {}
    names = _process_settings(process, taken={*own, *COLUMNS})[0]
    return {name: values for name, values in grid.items() if name in own or name in names}
