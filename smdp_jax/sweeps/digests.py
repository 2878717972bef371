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

from smdp_jax.api import prepare_training
from smdp_jax.base.schemas import schema_of, stored_fields
from smdp_jax.core.domain import Domain
from smdp_jax.exact.finite_model import FiniteSMDP
from smdp_jax.exact.thresholds import Thresholds
from smdp_jax.learners.presets import CONSTRUCTORS
from smdp_jax.learners.recipes import Recipe
from smdp_jax.loops.dispatch import is_fast
from smdp_jax.sweeps.chunks import plain_array
from smdp_jax.sweeps.setting_grid import SettingGrid
from smdp_jax.training.train import TrainingProgress, TrainingSchedule, advance_run, start_run


def digest(document: Any) -> str:
    return hashlib.sha256(json.dumps(document, sort_keys=True).encode()).hexdigest()[:32]


def describe_content(record: Any) -> Any:
    """The numbers and the structure of a pytree, as JSON. Functions are left to `user_code`."""
    if dataclasses.is_dataclass(record):
        fields = stored_fields(record)
        given = {
            k: describe_content(v) for k, v in fields.items() if v is not None and k != "structure"
        }
        # Digests of version 1 count a field that finite models had then.
        retired = {"one_hot": 0.0} if type(record) is FiniteSMDP else {}
        return [schema_of(type(record)).name, given | retired]
    if isinstance(record, Thresholds):  # the fine part follows from the chances
        return describe_content(record.coarse)
    if isinstance(record, str):
        return record
    if isinstance(record, np.ndarray | jax.Array):
        array = np.ascontiguousarray(plain_array(record))
        return [array.dtype.str, array.shape, hashlib.sha256(array.tobytes()).hexdigest()]
    if isinstance(record, int | float | np.number | np.bool_):
        return float(record)
    leaves = jax.tree.leaves(record)
    return [describe_content(leaf) for leaf in leaves if leaf is not record]


def describe_learner(learner: Any) -> dict[str, Any]:
    """One of ours is its constructor's name and the arguments that were not left alone, which stay
    the same however its classes change."""
    if not isinstance(learner, Recipe):
        name = schema_of(type(learner)).name
        return {"name": name, "arguments": {"all": digest(describe_content(learner))}}
    arguments = learner.arguments
    defaults = inspect.signature(CONSTRUCTORS[learner.name]).parameters
    given = {
        name: describe_content(value) for name, value in arguments.items() if value is not None
    }
    changed = {name: value for name, value in given.items() if value != defaults[name].default}
    return {"name": learner.name, "arguments": changed}


def describe_environment() -> str:
    """All that shapes a training program, but for the user's code."""
    libraries = f"jax {jax.__version__}, optax {optax.__version__}, smdp-jax {_source_digest()}"
    return f"{libraries}, {jax.default_backend()}" + ("" if is_fast() else ", the plain loop")


@functools.cache
def _source_digest() -> str:
    files = sorted(Path(__file__).parents[1].rglob("*.py"))
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).hexdigest()[:8]


def digest_user_code(grid: SettingGrid, plan: TrainingSchedule) -> str | None:
    """A digest of the training program, if any of it is the user's.

    The program holds what the functions compute and the values that they close over, and not their
    names or comments. It is comparable only within one `environment`.
    """
    process, learner = grid.processes[0], grid.learners[0]
    ours = isinstance(learner, Recipe) and not any(
        map(callable, jax.tree.leaves(learner.arguments))
    )
    package = __name__.partition(".")[0]
    built_in = type(process).__module__.startswith(f"{package}.")
    if ours and built_in and isinstance(process, Domain | FiniteSMDP):
        return None
    traced = _program.trace(jax.random.key(0), process, learner, plan)
    return digest([traced.lower().as_text(), describe_content(list(traced.jaxpr.consts))])


@jax.jit  # here, so that sweeps of the same functions lower it once
def _program(
    key: jax.Array, process: Any, learner: Any, plan: TrainingSchedule
) -> TrainingProgress:
    run = key, *prepare_training(process, learner)
    return advance_run(*run, plan, start_run(*run), 0, plan.rounds)
