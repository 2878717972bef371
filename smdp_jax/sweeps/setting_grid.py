"""A sweep's grid: the names that it may vary, and the learners and processes that its values give.

A grid such as `{"theta": [0, 0.1], "fare": [100, 200, 300]}` has a setting for each combination of
values, numbered with the last name varying fastest. Each name belongs to the learner or to the
process. These six settings need only two learners and three processes, so those are built once, and
each setting holds an index into both lists.
"""

import copy
import dataclasses
import functools
import itertools
import math
import numbers
from collections.abc import Callable, Collection, Iterable, Mapping
from types import EllipsisType
from typing import Generic, NamedTuple, TypeAlias, TypeVar

import jax
import numpy as np

from smdp_jax.base.errors import InputError
from smdp_jax.base.host_types import IntArray
from smdp_jax.base.pytrees import as_pytree
from smdp_jax.core.domain import Domain
from smdp_jax.core.learner import Learner
from smdp_jax.core.process import Process
from smdp_jax.learners.recipes import Recipe
from smdp_jax.processes.user_process import UserProcess
from smdp_jax.sweeps.run_metrics import COLUMNS

T = TypeVar("T")
Problem: TypeAlias = Process | Domain

MAX_SETTINGS = 100_000  # each is built and checked on the host
_MAX_NAMED_ENTRIES = 1_000  # of one vector in a process's `params`
_MAX_EXAMPLE_NAMES = 4  # in a message


class SettingGrid(NamedTuple):
    """The distinct learners and processes of a grid, and which of them each setting has."""

    values: dict[str, list[float]]  # for each name
    learners: list[Learner]
    problems: list[Problem]
    learner_index: IntArray  # [settings]
    problem_index: IntArray  # [settings]

    @property
    def size(self) -> int:
        """The number of settings."""
        return len(self.learner_index)

    @property
    def first_setting(self) -> tuple[Problem, Learner]:
        """The process and the learner of setting 0, whose structure every setting shares."""
        return self.problems[0], self.learners[0]


@dataclasses.dataclass(frozen=True)
class _Tunable(Generic[T]):
    """What a grid can change in a learner or a process."""

    names: list[str]
    with_settings: Callable[[dict[str, float]], T]  # from new values for some of the names


def expand_grid(problem: Problem, learner: Learner, grid: Mapping[str, object]) -> SettingGrid:
    """Build the learner and the process of every setting, each checked as its constructor would.

    Args:
        problem: The process or the domain, as the user gave it.
        learner: The learner, as the user gave it.
        grid: For each name, a number or several.

    Raises:
        InputError: If a name is unknown, a value is refused, or there are too many settings.
    """
    of_learner, of_problem = _tunables(problem, learner)
    for name in grid:
        if name not in of_learner.names and name not in of_problem.names:
            choices = _describe_names(of_learner.names, of_problem.names)
            raise InputError(f"unknown setting {name!r} in the grid: {choices}")
    values = {name: _read_values(name, listed) for name, listed in grid.items()}
    if math.prod(map(len, values.values())) > MAX_SETTINGS:
        raise InputError(f"the grid has over {MAX_SETTINGS:,} settings, which is the limit")

    learners = [as_pytree(variant) for variant in _build_variants(of_learner, values)]
    problems = _build_variants(of_problem, values)
    if isinstance(problem, Domain):
        problems = problem.share_structure(problems)  # type: ignore[arg-type, assignment]
    return SettingGrid(
        values=values,
        learners=learners,
        problems=problems,
        learner_index=_variant_of_each_setting(values, of_learner.names),
        problem_index=_variant_of_each_setting(values, of_problem.names),
    )


def applicable_grid(
    problem: Problem, learner: Learner, grid: Mapping[str, object]
) -> dict[str, object]:
    """Return the part of a grid whose names belong to this learner or to the process."""
    of_learner, of_problem = _tunables(problem, learner)
    known = {*of_learner.names, *of_problem.names}
    return {name: values for name, values in grid.items() if name in known}


def _read_values(name: str, listed: object) -> list[float]:
    """Return the values that the grid gives for a name, as a number, a sequence or an array."""
    if hasattr(listed, "tolist"):
        listed = listed.tolist()
    entries = list(listed) if isinstance(listed, Iterable) else [listed]
    finite = [x for x in entries if isinstance(x, numbers.Real) and math.isfinite(x)]
    if not entries or len(finite) < len(entries):
        raise InputError(f"the grid's {name} must list finite numbers, not {listed!r:.60}")
    if len(set(finite)) < len(finite):
        raise InputError(f"the grid's {name} repeats a value: list each once")
    return [float(value) for value in finite]


def _build_variants(tunable: _Tunable[T], values: dict[str, list[float]]) -> list[T]:
    """Build a variant for each combination of the values of its own names."""
    names = [name for name in values if name in tunable.names]
    variants = []
    for combination in itertools.product(*(values[name] for name in names)):
        changes = dict(zip(names, combination, strict=True))
        try:
            variants.append(tunable.with_settings(changes))
        except InputError as error:
            setting = ", ".join(f"{name}={value:g}" for name, value in changes.items())
            raise InputError(f"the grid's setting {setting}: {error}") from None
    return variants


def _variant_of_each_setting(values: dict[str, list[float]], own_names: list[str]) -> IntArray:
    """Return [settings] the index of each one's variant, among those of `_build_variants`."""
    grid_shape = [len(listed) for listed in values.values()]
    own_shape = [len(listed) if name in own_names else 1 for name, listed in values.items()]
    return np.broadcast_to(np.arange(math.prod(own_shape)).reshape(own_shape), grid_shape).ravel()


def _describe_names(of_learner: list[str], of_problem: list[str]) -> str:
    """List the names that a grid may use, with only a few of those for single entries."""
    entries = [name for name in of_problem if "." in name and name.partition(".")[0] in of_problem]
    wholes = [name for name in of_problem if name not in entries]
    text = f"the learner has {', '.join(of_learner) or 'none'}"
    if wholes:
        text += f"; the process has {', '.join(wholes)}"
    if entries:
        text += f"; or name one entry, as in {', '.join(entries[:_MAX_EXAMPLE_NAMES])}"
    return text


# What can be changed


def _tunables(problem: Problem, learner: Learner) -> tuple[_Tunable[Learner], _Tunable[Problem]]:
    of_learner = _learner_tunable(learner)
    return of_learner, _problem_tunable(problem, taken={*of_learner.names, *COLUMNS})


def _learner_tunable(learner: Learner) -> _Tunable[Learner]:
    """A built-in learner offers its numeric arguments, and a user's own its numeric attributes."""
    if isinstance(learner, Recipe):
        return _Tunable(list(learner.settings), lambda changes: learner.with_settings(**changes))

    def with_attributes(changes: dict[str, float]) -> Learner:
        variant = copy.copy(learner)
        for name, value in changes.items():
            object.__setattr__(variant, name, value)  # which works on a frozen dataclass too
        return variant

    fields = getattr(learner, "__dataclass_fields__", {})
    static_names = {name for name, field in fields.items() if field.metadata.get("static")}
    names = [
        name
        for name, value in vars(learner).items()
        if name not in static_names and (value is None or isinstance(value, numbers.Real))
    ]
    return _Tunable(names, with_attributes)


def _problem_tunable(problem: Problem, taken: Collection[str]) -> _Tunable[Problem]:
    """A domain says what it offers, a user's process offers its `params`, and a model nothing."""
    if isinstance(problem, Domain):
        return _Tunable(problem.setting_names(), problem.with_settings)
    if isinstance(problem, UserProcess):
        locations = _locate_params(problem, taken)
        return _Tunable(list(locations), functools.partial(_with_params, problem, locations))
    return _Tunable([], lambda changes: problem)


class _ParamLocation(NamedTuple):
    leaf: int  # among the leaves of `params`
    entry: int | EllipsisType  # one entry of a vector, or `...` for the whole leaf


def _locate_params(process: UserProcess, taken: Collection[str]) -> dict[str, _ParamLocation]:
    """Name each leaf of `params` by its path, as "shop.prices", and each entry as "shop.prices.1".

    A name that is taken, or does not start with a letter, gets "params." in front.
    """
    locations = {}
    for index, (path, leaf) in enumerate(jax.tree.leaves_with_path(process.params)):
        name = jax.tree_util.keystr(path, simple=True, separator=".")
        if name in taken or not name[:1].isalpha():
            name = f"params.{name}".rstrip(".")
        locations[name] = _ParamLocation(index, ...)
        if np.ndim(leaf) == 1:
            for entry in range(min(len(leaf), _MAX_NAMED_ENTRIES)):
                locations[f"{name}.{entry}"] = _ParamLocation(index, entry)
    return locations


def _with_params(
    process: UserProcess, locations: dict[str, _ParamLocation], changes: dict[str, float]
) -> UserProcess:
    leaves, structure = jax.tree.flatten(process.params)
    for name, value in sorted(changes.items()):  # so that "prices.1" is applied after "prices"
        location = locations[name]
        array = np.array(leaves[location.leaf])
        # An integer stays one if it can, since the user's functions may index with it.
        if array.dtype.kind != "f" and array.dtype.type(np.float64(value)) != value:
            array = array.astype(float)
        array[location.entry] = value
        leaves[location.leaf] = array
    return dataclasses.replace(process, params=jax.tree.unflatten(structure, leaves))
