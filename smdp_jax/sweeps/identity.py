"""Digests of a process and a learner, by which a folder knows its own sweep."""

import dataclasses
import functools
import hashlib
import inspect
import json
from pathlib import Path
from typing import Any

import jax
import numpy as np
import optax

from smdp_jax.airline.model.scenario import Scenario
from smdp_jax.api import prepare
from smdp_jax.core.loop_choice import is_fast
from smdp_jax.files.stored.schemas import schema_of, stored_fields
from smdp_jax.finite.model import FiniteSMDP
from smdp_jax.finite.sampling import Thresholds
from smdp_jax.learners.presets import CONSTRUCTORS
from smdp_jax.learners.recipes import Recipe
from smdp_jax.sweeps.chunks import plain_array
from smdp_jax.sweeps.grid import Grid
from smdp_jax.training.train import Progress, Schedule, advance, start


def digest(document: Any) -> str:
    return hashlib.sha256(json.dumps(document, sort_keys=True).encode()).hexdigest()[:32]


def content(record: Any) -> Any:
    """The numbers and the structure of a pytree, as JSON. Functions are left to `user_code`."""
    if dataclasses.is_dataclass(record):
        fields = stored_fields(record)
        given = {k: content(v) for k, v in fields.items() if v is not None and k != "structure"}
        # Digests of version 1 count a field that finite models had then.
        retired = {"one_hot": 0.0} if type(record) is FiniteSMDP else {}
        return [schema_of(type(record)).name, given | retired]
    if isinstance(record, Thresholds):  # the fine part follows from the chances
        return content(record.coarse)
    if isinstance(record, str):
        return record
    if isinstance(record, np.ndarray | jax.Array):
        array = np.ascontiguousarray(plain_array(record))
        return [array.dtype.str, array.shape, hashlib.sha256(array.tobytes()).hexdigest()]
    if isinstance(record, int | float | np.number | np.bool_):
        return float(record)
    leaves = jax.tree.leaves(record)
    return [content(leaf) for leaf in leaves if leaf is not record]


def of_learner(learner: Any) -> dict[str, Any]:
    """One of ours is its constructor's name and the arguments that were not left alone, which stay
    the same however its classes change."""
    if not isinstance(learner, Recipe):
        name = schema_of(type(learner)).name
        return {"name": name, "arguments": {"all": digest(content(learner))}}
    arguments = learner.arguments
    defaults = inspect.signature(CONSTRUCTORS[learner.name]).parameters
    given = {name: content(value) for name, value in arguments.items() if value is not None}
    changed = {name: value for name, value in given.items() if value != defaults[name].default}
    return {"name": learner.name, "arguments": changed}


def environment() -> str:
    """All that shapes a training program, but for the user's code."""
    libraries = f"jax {jax.__version__}, optax {optax.__version__}, smdp-jax {_source_digest()}"
    return f"{libraries}, {jax.default_backend()}" + ("" if is_fast() else ", the plain loop")


@functools.cache
def _source_digest() -> str:
    files = sorted(Path(__file__).parents[1].rglob("*.py"))
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).hexdigest()[:8]


def user_code(grid: Grid, plan: Schedule) -> str | None:
    """A digest of the training program, if any of it is the user's.

    The program holds what the functions compute and the values that they close over, and not their
    names or comments. It is comparable only within one `environment`.
    """
    process, learner = grid.processes[0], grid.learners[0]
    ours = isinstance(learner, Recipe) and not any(
        map(callable, jax.tree.leaves(learner.arguments))
    )
    if ours and type(process) in (Scenario, FiniteSMDP):
        return None
    traced = _program.trace(jax.random.key(0), process, learner, plan)
    return digest([traced.lower().as_text(), content(list(traced.jaxpr.consts))])


@jax.jit  # here, so that sweeps of the same functions lower it once
def _program(key: jax.Array, process: Any, learner: Any, plan: Schedule) -> Progress:
    run = key, *prepare(process, learner)
    return advance(*run, plan, start(*run), 0, plan.rounds)
